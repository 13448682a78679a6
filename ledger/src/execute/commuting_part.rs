//! Running a block's commuting part. No sender's result depends on another's, so senders are shared out among the cores.

use std::sync::Arc;

use paxledger_crypto::{PARALLEL_SHARE, PublicKey};
use rayon::prelude::*;

use super::executor::Executor;
use super::{Consumed, Snapshot};
use crate::action::effects::Effects;
use crate::{Account, Commuting, Slot, Transaction};

type Certified<'a> = (Slot, &'a Arc<Transaction>);

/// One core's result: the transfers of its senders that commute, and those senders' accounts after paying them.
struct Debits {
    transfers: Vec<(Arc<Transaction>, Effects)>,
    senders: Vec<(PublicKey, Account)>,
}

impl Executor {
    /// Runs the commuting part, which must come first in a block. Returns how many transfers it holds.
    pub(super) fn pay_commuting_part(&mut self, parent: &Snapshot, consumed: &[Consumed]) -> u32 {
        let certified = consumed.iter().filter(|position| position.certified);
        let mut certified: Vec<_> =
            certified.map(|Consumed { transaction, .. }| (transaction.slot(), transaction)).collect();
        // A block stores its commuting part by sender, and then by nonce.
        certified.sort_by_key(|(slot, _)| *slot);
        let mut debits: Vec<_> =
            shares(&certified).into_par_iter().map(|share| debit(parent, share)).collect();

        self.reserve(certified.len());
        // All senders go in before any credit, since one may be another's recipient.
        for (key, debited) in debits.iter_mut().flat_map(|share| share.senders.drain(..)) {
            self.put(key, debited);
        }
        let changes = debits.iter().flat_map(|share| &share.transfers).flat_map(|(_, changes)| changes);
        self.load(changes.filter(|change| change.available.gain() > 0).map(|credit| credit.account));
        let mut count = 0;
        for (transfer, changes) in debits.into_iter().flat_map(|share| share.transfers) {
            self.enter_debited(transfer, &changes);
            count += 1;
        }
        count
    }
}

/// Splits sorted transactions into pieces for the cores, with all of a sender's in one piece.
fn shares<'a>(mut rest: &'a [Certified<'a>]) -> Vec<&'a [Certified<'a>]> {
    let mut shares = Vec::new();
    while let Some((last, _)) = rest.get(PARALLEL_SHARE).or(rest.last()) {
        let (share, later) = rest.split_at(rest.partition_point(|(slot, _)| slot.sender <= last.sender));
        shares.push(share);
        rest = later;
    }
    shares
}

fn debit(parent: &Snapshot, certified: &[Certified<'_>]) -> Debits {
    let mut commuting = Commuting::after(parent);
    let transfers = commuting.add(certified.iter().map(|(_, transaction)| *transaction));
    let senders = transfers.chunk_by(|a, b| a.intent().sender == b.intent().sender).filter_map(|own| {
        let key = own[0].intent().sender;
        Some((key, commuting.sender(key)?.clone()))
    });
    let senders = senders.collect();
    let with_changes = |transfer: Arc<Transaction>| {
        let changes = transfer.intent().action.effects(&transfer.intent().sender, None, &parent.state);
        (transfer, changes)
    };
    Debits { senders, transfers: transfers.into_iter().map(with_changes).collect() }
}
