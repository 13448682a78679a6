//! Preflight checks: finding out, before a transaction is sent, whether a node would refuse it.
//!
//! A node that has the signed bytes may pass them on whatever it answers, so its refusal proves nothing.
//! A refusal that is known before the bytes have left does show that nothing was paid.

use std::collections::BTreeMap;
use std::time::Duration;

use paxledger_api::query::GetAccount;
use paxledger_api::{AsOf, FullAccount, SenderStatus, Wait};
use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Action, Failure, Transaction};

use crate::client::AsyncClient;
use crate::error::ClientError;
use crate::genesis::is_signed_for;
use crate::requests::route_of;

/// How far past a sender's next nonce a node admits a transaction.
const MAX_NONCES_AHEAD: u64 = 65_536;
/// How many senders are looked up for one request. The others' transactions are sent unchecked.
const MAX_LOOKUPS: usize = 16;

impl AsyncClient {
    /// Fails unless the current node accepts submissions with this client's token. It asks once, with an empty batch.
    pub(crate) async fn check_access(&self) -> Result<(), ClientError> {
        if !self.cache().accepts_submissions.contains(self.url()) {
            self.clone().with_timeout(Duration::ZERO).submit_all(&[], Wait::None).await?;
            self.cache().accepts_submissions.insert(self.url().to_owned());
        }
        Ok(())
    }

    /// For each transaction, the refusal that the current node would give for its ledger, sender, key or nonce.
    pub(crate) async fn preflight(
        &self,
        genesis: &Hash,
        transactions: Vec<&Transaction>,
    ) -> Result<Vec<Option<ClientError>>, ClientError> {
        let (mut senders, mut refusals) = (BTreeMap::new(), Vec::new());
        for transaction in transactions {
            refusals.push(self.preflight_one(genesis, transaction, &mut senders).await?);
        }
        Ok(refusals)
    }

    async fn preflight_one(
        &self,
        genesis: &Hash,
        transaction: &Transaction,
        senders: &mut BTreeMap<PublicKey, Option<AsOf<FullAccount>>>,
    ) -> Result<Option<ClientError>, ClientError> {
        let refusal = |reason, message: String| Ok(Some(ClientError::refused(reason, message)));
        if !is_signed_for(transaction, genesis) {
            return refusal("bad_signature", format!("it was signed for another ledger than {genesis}"));
        }
        let (intent, sender) = (transaction.intent(), transaction.intent().sender);
        let is_near = |next_nonce: u64| intent.nonce.saturating_sub(next_nonce) <= MAX_NONCES_AHEAD;
        // Evidence needs no account.
        if matches!(intent.action, Action::Evidence(_))
            || self.cache().nonce_seen(&sender).is_some_and(is_near)
        {
            return Ok(None);
        }
        if !senders.contains_key(&sender) && senders.len() < MAX_LOOKUPS {
            senders.insert(sender, self.look_up_sender(sender).await?);
        }
        let account = match senders.get(&sender) {
            Some(None) => {
                return refusal("unknown_sender", "the sender has no account on this ledger".to_owned());
            }
            Some(Some(AsOf { answer, stale: false, .. })) => answer,
            _ => return Ok(None),
        };
        // It may have been sent while its key could still act, and a cancellation is taken even now.
        let is_new = account.sender_status != SenderStatus::Active
            && intent.action != Action::Cancel
            && (transaction.is_universal() || intent.nonce >= account.next_nonce)
            && self
                .claimed_receipt(&transaction.id(), Wait::None)
                .await
                .is_err_and(|cause| cause.reason() == Some("not_found") || cause.is_pruned());
        let barred = |cause: Failure| refusal(cause.reason(), cause.to_string());
        match account.sender_status {
            SenderStatus::KeyReplaced if is_new => barred(Failure::KeyReplaced),
            SenderStatus::Suspended if is_new => barred(Failure::Suspended),
            _ if is_near(account.next_nonce) => Ok(None),
            _ => refusal(
                "nonce_too_far_ahead",
                format!(
                    "the nonce is more than {MAX_NONCES_AHEAD} past the sender's next one, which is {}",
                    account.next_nonce
                ),
            ),
        }
    }

    async fn look_up_sender(&self, sender: PublicKey) -> Result<Option<AsOf<FullAccount>>, ClientError> {
        match self
            .get::<AsOf<FullAccount>>(&route_of(&GetAccount::new(sender.to_string())), Duration::ZERO)
            .await
        {
            Ok(found) => {
                if found.answer.sender_status == SenderStatus::Active {
                    self.cache().see_nonce(sender, found.answer.next_nonce);
                }
                Ok(Some(found))
            }
            Err(cause) if cause.reason() == Some("not_found") => Ok(None),
            Err(cause) => Err(cause),
        }
    }
}
