//! One call of [`Wallet::settle`]: the caller's transactions, and whatever must go with them.

use std::collections::BTreeMap;

use paxledger_crypto::Hash;

use super::{Reserved, Wallet};
use crate::api::{Receipt, ReceiptStatus, Wait};
use crate::courier::Parcel;
use crate::{Client, ClientError};

pub struct Errand<'a> {
    wallet: &'a Wallet,
    own: Vec<Own<'a>>,
    /// Abandoned transactions and cancellations.
    chores: BTreeMap<Hash, Parcel>,
}

struct Own<'a> {
    reserved: Reserved<'a>,
    parcel: Parcel,
    /// A node has called it expired, though an earlier copy may have got in. Whether this runs will tell.
    cancellation: Option<Parcel>,
    is_over: bool,
}

fn has_expired(parcel: &Parcel) -> bool {
    parcel.status() == Some(ReceiptStatus::Expired)
        || parcel.refusal().is_some_and(|refusal| refusal.reason() == Some("expired"))
}

fn is_nonce_used(parcel: &Parcel) -> bool {
    use ReceiptStatus::{Failed, Succeeded, Superseded};
    !parcel.transaction.is_universal() && matches!(parcel.status(), Some(Succeeded | Failed | Superseded))
}

impl<'a> Errand<'a> {
    pub fn new(wallet: &'a Wallet, transactions: Vec<Reserved<'a>>) -> Self {
        let own = |mut reserved: Reserved<'a>| {
            let parcel = Parcel::new(reserved.transaction.clone(), reserved.may_have_arrived);
            reserved.may_have_arrived = true;
            Own { reserved, parcel, cancellation: None, is_over: false }
        };
        Self { wallet, own: transactions.into_iter().map(own).collect(), chores: BTreeMap::new() }
    }

    /// Gathers the chores. Returns whether anything is left to send.
    pub fn prepare(&mut self) -> bool {
        let waiting = || self.own.iter().filter(|own| !own.is_over).map(|own| &own.parcel);
        let highest = waiting().map(|parcel| parcel.transaction.intent().nonce).max();
        let mut nonces = self.wallet.nonces();
        // Whoever makes a gap fills it, since those behind it may have no caller left.
        let has_made_a_gap = self
            .own
            .iter()
            .any(|own| own.is_over && !own.parcel.transaction.is_universal() && !is_nonce_used(&own.parcel));
        let below = highest.max(nonces.highest_open().filter(|_| has_made_a_gap)).unwrap_or(0);
        nonces.fill_gaps(below, waiting().any(Parcel::is_behind_a_gap), |nonce| {
            self.wallet.cancellation(nonce)
        });
        for transaction in nonces.abandoned(below) {
            self.chores.entry(transaction.id()).or_insert_with(|| Parcel::new(transaction.clone(), true));
        }
        highest.is_some() || (has_made_a_gap && !self.chores.values().all(Parcel::is_done))
    }

    pub fn parcels(&mut self) -> impl Iterator<Item = &mut Parcel> {
        let own = self.own.iter_mut().filter(|own| !own.is_over);
        own.map(|own| own.cancellation.as_mut().unwrap_or(&mut own.parcel)).chain(self.chores.values_mut())
    }

    /// Draws the conclusions from what `node` has just said.
    pub fn review(&mut self, node: &Client) {
        let (wallet, mut is_overtaken) = (self.wallet, false);
        for own in self.own.iter_mut().filter(|own| !own.is_over) {
            own.review(wallet, node);
            is_overtaken |= own.parcel.status() == Some(ReceiptStatus::Superseded);
        }
        for chore in self.chores.values() {
            let nonce = chore.transaction.intent().nonce;
            if is_nonce_used(chore) {
                wallet.nonces().close(nonce);
            } else if has_expired(chore) {
                wallet.nonces().replace(&chore.transaction, wallet.cancellation(nonce));
            }
        }
        // Without an answer, the next transaction only finds out the slow way.
        if is_overtaken && let Ok(account) = node.account(&wallet.public_key().to_string()) {
            wallet.nonces().catch_up(account.next_nonce);
        }
    }

    pub fn into_results(self) -> Vec<Result<Receipt, ClientError>> {
        self.own.into_iter().map(|own| own.parcel.into_result(&self.wallet.client)).collect()
    }
}

impl Own<'_> {
    fn review(&mut self, wallet: &Wallet, node: &Client) {
        let (transaction, parcel) = (&self.reserved.transaction, &mut self.parcel);
        let nonce = transaction.intent().nonce;
        match &self.cancellation {
            Some(cancellation) if !cancellation.is_done() => return,
            Some(cancellation) if is_nonce_used(cancellation) => {
                wallet.nonces().close(nonce);
                // The node knows what took the nonce, so it knows whether that was this transaction.
                match node.transaction(&transaction.id(), Wait::None) {
                    Ok(receipt) => parcel.note(Ok(Receipt { transaction: None, ..receipt }), Wait::Final),
                    Err(cause) => parcel.may_have_arrived = cause.reason() != Some("not_found"),
                }
            }
            Some(_) => {}
            None if !parcel.is_done() => return,
            None if is_nonce_used(parcel) => wallet.nonces().close(nonce),
            None if parcel.status() == Some(ReceiptStatus::Expired) || !parcel.may_have_arrived => {
                wallet.nonces().let_go(transaction, false);
            }
            None if has_expired(parcel) => {
                let cancellation = wallet.cancellation(nonce);
                wallet.nonces().replace(transaction, cancellation.clone());
                self.cancellation = Some(Parcel::new(cancellation, true));
                return;
            }
            None => {}
        }
        self.is_over = true;
    }
}
