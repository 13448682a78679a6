//! Random bytes from the operating system.

use anyhow::{Result, anyhow};

pub fn fill(bytes: &mut [u8]) -> Result<()> {
    getrandom::fill(bytes).map_err(|cause| anyhow!("the system gave no random bytes: {cause}"))
}

pub fn number() -> Result<u64> {
    let mut bytes = [0; 8];
    fill(&mut bytes).map(|()| u64::from_le_bytes(bytes))
}
