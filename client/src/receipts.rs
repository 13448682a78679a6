//! Looking up a transaction by its id, and demanding proof of what a node says about it.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use paxledger_api::{Receipt, ReceiptStatus, Wait};
use paxledger_crypto::Hash;

use crate::certifying::PROOF_WAIT;
use crate::client::AsyncClient;
use crate::error::ClientError;
use crate::failover::NotFound;
use crate::proving::Subject;
use crate::submission::{calls_off_a_payment, proven_receipt, unproven_claim};

impl AsyncClient {
    /// A transaction's receipt, once `wait` is over or the timeout has passed.
    ///
    /// `failed`, `superseded` and `expired` are returned only with proof. So is `succeeded` for a cancellation or a
    /// back-out, or after [`Self::with_verification`]. Neither `not_found` nor `pruned` shows that it has not
    /// run, or never will.
    pub async fn transaction(&self, id: &Hash, wait: Wait) -> Result<Receipt, ClientError> {
        // A node waits for an id that it does not know. The nodes share one timeout, so that the wait is not repeated.
        let waited_ms = &AtomicU64::new(0);
        let ask = |node| async move {
            let left = self.timeout.saturating_sub(Duration::from_millis(waited_ms.load(Ordering::Relaxed)));
            let asked = Instant::now();
            let claim = self.only(node).with_timeout(left).claimed_receipt(id, wait).await;
            if claim.as_ref().is_err_and(ClientError::is_lasting) {
                waited_ms.fetch_add(asked.elapsed().as_millis() as u64, Ordering::Relaxed);
            }
            self.confirm(node, claim?).await
        };
        self.first_answer(NotFound::FromAllNodes, ask).await
    }

    /// Returns the claim of `node` if it needs no proof, and else the receipt that a proof shows.
    async fn confirm(&self, node: usize, claim: Receipt) -> Result<Receipt, ClientError> {
        if claim.status == ReceiptStatus::Pending {
            return Ok(claim);
        }
        // An id covers the genesis hash, so the transaction that has this id shows which ledger it belongs to.
        let id = claim.id;
        let on_ledger = |genesis: Hash| {
            claim.transaction.clone()?.into_transaction(&genesis).ok().filter(|shown| shown.id() == id)
        };
        let known = self.genesis.or_else(|| self.cache().last_ledger);
        let genesis = match known.filter(|known| on_ledger(*known).is_some()) {
            Some(genesis) => genesis,
            None => self.genesis_hash().await?,
        };
        let transaction = on_ledger(genesis);
        match &transaction {
            Some(transaction) => {
                self.cache().last_ledger = Some(genesis);
                let is_believed =
                    !self.verifies_successes && !calls_off_a_payment(&transaction.intent().action);
                if claim.status == ReceiptStatus::Succeeded && is_believed {
                    return Ok(claim);
                }
            }
            // A later release's action cannot be read here, so the ledger must be known in some other way.
            None if claim.transaction.is_none() && (known == Some(genesis) || self.pin.is_some()) => {}
            None => {
                let cause = "it has shown another transaction, or one that this release cannot read; \
                             give the client the genesis hash";
                return Err(ClientError::unproven(self.url_of(node), cause));
            }
        }
        let subject = Subject { id, transaction: transaction.clone() };
        match self.gather_proof(node, genesis, vec![subject], PROOF_WAIT).await.0.remove(&id) {
            Some(proof) => Ok(proven_receipt(Some(claim), proof, transaction.as_ref())),
            None => Err(unproven_claim(self.url_of(node), Some(claim.status))),
        }
    }
}
