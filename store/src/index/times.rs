//! Each block's time, which every receipt in a history and every search by time needs. Here hundreds share a page,
//! while each block's head is a read of its own, perhaps from cold storage.
//!
//! ```text
//! key    3 | height u64     big-endian
//! value  Unix milliseconds u64     big-endian
//! ```

use paxledger_ledger::Height;

use super::table::Key;
use super::{Index, TIMES};
use crate::StoreError;

impl Key for Height {
    fn bytes(&self) -> impl AsRef<[u8]> {
        let mut bytes = [TIMES; 9];
        bytes[1..].copy_from_slice(&self.to_be_bytes());
        bytes
    }

    fn of(bytes: &[u8]) -> Option<Self> {
        bytes.strip_prefix(&[TIMES])?.try_into().ok().map(Self::from_be_bytes)
    }
}

impl Index {
    /// `None` for a block that is dropped or not indexed, or that a release of format 1 has indexed.
    pub fn time_of(&self, height: Height) -> Result<Option<u64>, StoreError> {
        if height < self.floor() {
            return Ok(None);
        }
        let row =
            self.watching(self.times.range(height..=height, height..=height, false).next().transpose())?;
        Ok(row.and_then(|(_, value)| Some(u64::from_be_bytes(*value.first_chunk()?))))
    }
}
