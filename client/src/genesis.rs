//! Finding out which ledger the nodes run. No proof can show that, so the nodes' reports are counted.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use paxledger_crypto::Hash;
use paxledger_ledger::Transaction;

use crate::client::AsyncClient;
use crate::error::ClientError;

/// Each hash with the number of nodes that report it, the most reported first.
fn tally(reports: &[Hash]) -> Vec<(Hash, usize)> {
    let mut counts = BTreeMap::new();
    reports.iter().for_each(|hash| *counts.entry(*hash).or_default() += 1);
    let mut counts = Vec::from_iter(counts);
    counts.sort_by_key(|(_, count)| Reverse(*count));
    counts
}

fn most_reported(reports: &[Hash]) -> Result<Hash, ClientError> {
    match tally(reports)[..] {
        [(first, most), (second, next), ..] if most == next => Err(ClientError::TwoLedgers(first, second)),
        ref counts => Ok(counts[0].0),
    }
}

/// An id covers the genesis hash, so a transaction shows which ledger it was signed for.
pub(crate) fn is_signed_for(transaction: &Transaction, genesis: &Hash) -> bool {
    Transaction::new(transaction.intent().clone(), *transaction.signature(), genesis)
        .is_ok_and(|there| there.id() == transaction.id())
}

impl AsyncClient {
    /// The ledger's genesis hash: the one [given](Self::with_genesis_hash), or else the one that most of the
    /// nodes that answer report. A tie is an error.
    pub async fn genesis_hash(&self) -> Result<Hash, ClientError> {
        match self.genesis {
            Some(genesis) => Ok(genesis),
            None => most_reported(&self.reported_ledgers(|_| false).await?),
        }
    }

    /// Like [`Self::genesis_hash`], but one node is enough if it reports the ledger that `transaction` was signed for.
    pub(crate) async fn ledger_for(&self, transaction: &Transaction) -> Result<Hash, ClientError> {
        let fits = |genesis: &Hash| is_signed_for(transaction, genesis);
        if let Some(genesis) = self.genesis.or_else(|| self.cache().last_ledger.filter(fits)) {
            return Ok(genesis);
        }
        let reports = self.reported_ledgers(fits).await?;
        let genesis = reports.iter().copied().find(fits).map_or_else(|| most_reported(&reports), Ok)?;
        if fits(&genesis) {
            self.cache().last_ledger = Some(genesis);
        }
        Ok(genesis)
    }

    async fn reported_ledgers(&self, is_wanted: impl Fn(&Hash) -> bool) -> Result<Vec<Hash>, ClientError> {
        let ask = |node: Self| async move { Ok(node.status().await?.genesis_hash) };
        let is_enough =
            |reports: &[Hash]| reports.iter().any(&is_wanted) || self.is_majority(tally(reports)[0].1);
        self.ask_all(ask, is_enough).await
    }
}
