//! What a start needs of the genesis file. A file with millions of accounts takes far longer to check than the saved
//! state takes to load, so a node checks it once and keeps this.

use std::collections::BTreeMap;
use std::path::Path;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Header, Registry};

use crate::folder::GENESIS_SUMMARY;
use crate::{StoreError, checksummed_file};

const MAGIC: &[u8] = b"paxledger/genesis-summary/1\n";

/// All of a genesis file but its accounts and holds. It is for the `paxledger` binary alone.
#[doc(hidden)]
#[derive(BorshSerialize, BorshDeserialize)]
pub struct GenesisSummary {
    /// Of the file's bytes. The summary stands for no other file.
    pub file_hash: Hash,
    pub header: Header,
    pub registry: Registry,
    pub addresses: BTreeMap<PublicKey, Vec<String>>,
}

impl GenesisSummary {
    /// The one in this data folder, if it can be read and is intact.
    pub fn read(data: &Path) -> Option<Self> {
        checksummed_file::read(&data.join(GENESIS_SUMMARY), MAGIC, |bytes| borsh::from_slice(bytes).ok())
            .ok()?
    }

    /// This process must have the data folder locked.
    pub fn write(&self, data: &Path) -> Result<(), StoreError> {
        checksummed_file::write(&data.join(GENESIS_SUMMARY), MAGIC, self)
    }
}
