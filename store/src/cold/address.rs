//! `cold/bucket.json`: where this folder's objects are, so that commands find them without a flag.

use std::io::Write;
use std::path::Path;

use paxledger_crypto::Hash;
use serde::{Deserialize, Serialize};

use super::{BucketUrl, random_id};
use crate::StoreError;
use crate::error::At;
use crate::folder::{read_if_present, write_atomically};

pub(super) const ADDRESS: &str = "bucket.json";

/// It has no checksum, so that an operator can edit it. A wrong address only looks like an outage.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Address {
    pub url: String,
    /// Only to remind whoever forgets the variable. Requests never go to it: a folder may be a stranger's.
    pub endpoint: Option<String>,
    /// Random, so that no other data folder writes to the same place, even one with the same node key.
    pub folder_id: String,
}

impl Address {
    pub fn new(url: &BucketUrl, endpoint: Option<&str>, known: Option<&Self>) -> std::io::Result<Self> {
        let folder_id = known.map_or_else(random_id, |known| Ok(known.folder_id.clone()))?;
        Ok(Self { url: url.to_string(), endpoint: endpoint.map(str::to_owned), folder_id })
    }

    pub fn read(folder: &Path) -> Result<Option<Self>, StoreError> {
        let path = folder.join(ADDRESS);
        let address = read_if_present(&path)?.map(|bytes| serde_json::from_slice(&bytes)).transpose();
        address.map_err(|cause| StoreError::Damaged { path, cause: cause.to_string() })
    }

    pub fn write(&self, folder: &Path) -> Result<(), StoreError> {
        let bytes = serde_json::to_vec_pretty(self).map_err(std::io::Error::from).at(folder)?;
        write_atomically(&folder.join(ADDRESS), |file| file.write_all(&bytes))
    }

    /// What the keys of all this folder's objects begin with.
    pub fn root(&self, url: &BucketUrl, genesis: Hash) -> object_store::path::Path {
        format!("{}/{genesis}/{}", url.prefix, self.folder_id).into()
    }
}
