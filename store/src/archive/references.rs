//! Finding payments by their references.

use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::Height;

use super::Archive;
use crate::StoreError;
use crate::index::notes::Subject;

impl Archive {
    /// The height and id of the account's first success with this reference. **`None` says nothing of pruned blocks**:
    /// read [`Self::oldest_height`] afterwards. It fails in place of `None` while any block is missing.
    pub fn first_use_of(
        &self,
        account: &PublicKey,
        reference: &str,
    ) -> Result<Option<(Height, Hash)>, StoreError> {
        // Asked first, since a block's rows are in the index before it stops being missing.
        let missing = self.missing();
        match self.noted(&Subject::Paid(account, reference), (0, Hash::ZERO), 1)?.pop() {
            None if !missing.is_empty() => Err(StoreError::Missing(missing)),
            found => Ok(found),
        }
    }

    /// The heights and ids of up to `limit` transfers, holds and mints to the account that carried this reference and come
    /// after `after`, oldest first. It fails while any block is missing, and if a pruned block comes after `after`.
    pub fn received_with(
        &self,
        account: &PublicKey,
        reference: &str,
        after: (Height, Hash),
        limit: usize,
    ) -> Result<Vec<(Height, Hash)>, StoreError> {
        self.require_none_missing()?;
        let found = self.noted(&Subject::Received(account, reference), after, limit);
        self.require_retained_after(after)?;
        found
    }

    fn noted(
        &self,
        subject: &Subject<'_>,
        after: (Height, Hash),
        limit: usize,
    ) -> Result<Vec<(Height, Hash)>, StoreError> {
        // After a crash, the index may be ahead of the blocks.
        let stored = self.oldest_height()..=self.height();
        let found = self.index.notes(subject, after).map(|row| row.map(|(key, _)| (key.height, key.id)));
        found
            .filter(|found| !matches!(found, Ok((height, _)) if !stored.contains(height)))
            .take(limit)
            .collect()
    }
}
