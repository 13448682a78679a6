//! Whether an account has used a reference: by the state if that remembers, and otherwise by the index.

use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Height, Records, Transaction};
use paxledger_store::{Heights, StoreError};

use super::chain::ChainView;

/// A search of the references up to one block. It reads the disk, and holds no lock.
pub struct ReferenceSearch<'a> {
    chain: &'a ChainView,
    /// With what has become final since that block.
    pub records: Records,
    pub height: Height,
}

impl ChainView {
    pub fn search_references(&self) -> ReferenceSearch<'_> {
        let recent = self.recent();
        ReferenceSearch {
            chain: self,
            records: recent.overlay().records().clone(),
            height: recent.last().header.height,
        }
    }

    /// The height and id of an earlier use of the transaction's reference, in a block that its sender claims to have
    /// searched. The state might forget that use before the transaction runs, so only admission can stop it. A later use
    /// makes it fail in a block, which is better for its sender, whose nonces then go on.
    pub fn overlooked_use(&self, transaction: &Transaction) -> Result<Option<(Height, Hash)>, StoreError> {
        let Some(reference) = transaction.reference() else { return Ok(None) };
        let first = self.search_references().known_use(reference.account, reference.text)?;
        Ok(first.filter(|(height, _)| *height <= reference.checked_height))
    }
}

impl ReferenceSearch<'_> {
    /// The height and id of the reference's use. `None` only if there has been none from the time `since_ms` on, and this
    /// node knows of no earlier one.
    pub fn use_since(
        &self,
        account: &PublicKey,
        reference: &str,
        since_ms: u64,
    ) -> Result<Option<(Height, Hash)>, StoreError> {
        let (found, archive) = (self.known_use(account, reference)?, &self.chain.archive);
        // Read afterwards, since blocks may be pruned during the search.
        let oldest = archive.oldest_height();
        let is_certain = found.is_some()
            || oldest == 1
            || self.records.references_forgotten_through(account) == 0
            || archive.time_of(oldest)?.is_some_and(|time_ms| time_ms <= since_ms);
        if is_certain { Ok(found) } else { archive.require_retained(1).map(|()| found) }
    }

    fn known_use(&self, account: &PublicKey, reference: &str) -> Result<Option<(Height, Hash)>, StoreError> {
        if let Some(used) = self.records.used_reference(account, reference) {
            return Ok(Some((used.height, used.transaction)));
        }
        let (forgotten, indexed) =
            (self.records.references_forgotten_through(account), self.chain.archive.height());
        if forgotten > indexed {
            let mut unindexed = Heights::default();
            unindexed.insert(indexed + 1..=forgotten);
            return Err(StoreError::Unindexed(unindexed));
        }
        if forgotten == 0 { Ok(None) } else { self.chain.archive.first_use_of(account, reference) }
    }
}
