//! Showing that a transaction has not run in any pruned block.
//!
//! Once a nonce is used, the state does not say by which transaction, so an old payment whose block is pruned looks
//! just like one that was superseded. What tells them apart is a retained block before which the nonce was still
//! free. Each row of an account's history records the account's nonces before its block, for that purpose.

use paxledger_crypto::PublicKey;
use paxledger_ledger::{Account, Action, Height, Snapshot, Transaction};

use super::Archive;
use crate::StoreError;
use crate::index::history::{Row, RowPrefix};

/// A sender's earliest retained nonces, by the heights that were searched. Finding them costs a seek for each of the
/// sender's assets, which one request must not be able to ask for thousands of times.
pub(super) type NonceCache = quick_cache::sync::Cache<(PublicKey, Height, Height), Option<Nonces>>;
pub(super) const CACHED_SENDERS: usize = 16_384;

/// Which of an account's nonces are free, as a history row holds it: twice the next nonce, plus one if the account
/// has cancelled a later one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Nonces(pub u64);

impl Nonces {
    pub fn of(account: Option<&Account>) -> Option<Self> {
        let (next, has_cancelled) =
            account.map_or((0, false), |it| (it.next_nonce, it.has_cancelled_ahead()));
        Some(Self(next.checked_mul(2)? + u64::from(has_cancelled)))
    }

    /// Whether they show that the transaction had not run yet. Only a cancellation runs ahead of its turn.
    fn precede(self, transaction: &Transaction) -> bool {
        let (next, has_cancelled, intent) = (self.0 / 2, self.0 % 2 == 1, transaction.intent());
        let may_have_run_ahead = has_cancelled && matches!(intent.action, Action::Cancel);
        intent.nonce == next || (intent.nonce > next && !may_have_run_ahead)
    }
}

impl Archive {
    /// Fails with [`StoreError::Pruned`] unless it can show that `transaction` is in no pruned block. It reads only
    /// the index. `stored` is the state after any block that is in the histories, and best after the newest.
    ///
    /// Call it *after* [`Self::find_retained`] has found no block with the transaction. Together they show that it has
    /// not run.
    pub fn rule_out_pruned(&self, transaction: &Transaction, stored: &Snapshot) -> Result<(), StoreError> {
        let oldest = self.oldest_height();
        if oldest == 1 {
            return Ok(());
        }
        let free_before =
            if transaction.is_universal() { None } else { self.free_before(transaction, oldest, stored)? };
        self.require_retained(free_before.unwrap_or(1))
    }

    /// A height from `oldest` on before which the transaction had not run, if the nonces show one.
    fn free_before(
        &self,
        transaction: &Transaction,
        oldest: Height,
        stored: &Snapshot,
    ) -> Result<Option<Height>, StoreError> {
        let (intent, last) = (transaction.intent(), stored.header.height);
        if stored.state.account(&intent.sender).is_none_or(|account| !account.has_used(intent.nonce)) {
            return Ok(Some(last + 1));
        }
        let earliest = self.nonce_cache.get_or_insert_with(&(intent.sender, oldest, last), || {
            let mut of_assets = Vec::new();
            for prefix in self.index.prefixes(&intent.sender, oldest..=last)? {
                of_assets.extend(self.first_nonces(prefix, oldest, last)?);
            }
            Ok::<_, StoreError>(of_assets.into_iter().min())
        })?;
        Ok(earliest.filter(|nonces| nonces.precede(transaction)).map(|_| oldest))
    }

    /// The earliest nonces that the rows from `oldest` to `last` record.
    fn first_nonces(
        &self,
        prefix: RowPrefix,
        oldest: Height,
        last: Height,
    ) -> Result<Option<Nonces>, StoreError> {
        let first_from = |height| self.index.rows(prefix, height..=last, false).next().transpose();
        let mut row = first_from(oldest)?;
        // Rows of format 1 record none, so search for where those end.
        if matches!(row, Some(Row { nonces: None, .. })) {
            let (mut low, mut high) = (oldest, last + 1);
            while low + 1 < high {
                let middle = low.midpoint(high);
                match first_from(middle)? {
                    Some(Row { nonces: None, .. }) => low = middle,
                    later => (high, row) = (middle, later),
                }
            }
        }
        Ok(row.and_then(|row| row.nonces).map(Nonces))
    }
}

#[cfg(test)]
mod tests {
    use paxledger_crypto::Hash;

    use super::*;
    use crate::DataFolder;

    #[test]
    fn rows_of_format_1_are_passed_over() {
        let (dir, account) = (tempfile::tempdir().unwrap(), PublicKey([1; 32]));
        let folder = DataFolder::open_for(dir.path(), Hash::ZERO, account).unwrap();
        let (archive, prefix) = (Archive::open(&folder).unwrap(), RowPrefix::of(&account, None));
        for (height, nonces) in [(3, None), (9, None), (10, Some(4)), (11, Some(6)), (700, Some(8))] {
            let row = Row { nonces, ..Row::default() };
            archive.index.add_history(height, [(prefix, row)].into_iter()).unwrap();
        }
        let first = |(oldest, last)| archive.first_nonces(prefix, oldest, last).unwrap().map(|it| it.0);
        assert_eq!([(2, 1_000), (9, 10), (2, 9), (11, 1_000)].map(first), [Some(4), Some(4), None, Some(6)]);
    }
}
