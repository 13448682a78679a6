//! The system's randomness and clock.

use std::time::SystemTime;

use paxledger_crypto::SecretKey;
use zeroize::Zeroizing;

use crate::error::ClientError;

const MONTH_MS: u64 = 30 * 24 * 3_600_000;

fn failed(cause: getrandom::Error) -> ClientError {
    ClientError::NoRandomness(cause.to_string())
}

/// A new key, from the system's random source. [`SecretKey::to_pem`] gives its key file.
pub fn generate_key() -> Result<SecretKey, ClientError> {
    let mut seed = Zeroizing::new([0; 32]);
    getrandom::fill(&mut *seed).map_err(failed)?;
    Ok(SecretKey::from_seed(&seed))
}

/// A random time 30 to 60 days ahead, which makes each transaction's id unique. Without it, a repeated payment that got
/// an old nonce from a lagging node would have the first payment's id, and be reported as paid.
pub(crate) fn distant_expiry() -> Result<u64, ClientError> {
    Ok(now_ms() + MONTH_MS + getrandom::u64().map_err(failed)? % MONTH_MS)
}

/// This machine's clock, in Unix milliseconds.
pub(crate) fn now_ms() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64
}
