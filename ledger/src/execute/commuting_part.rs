//! Running a block's commuting part.

use std::sync::Arc;

use paxledger_crypto::{PARALLEL_SHARE, PublicKey};
use rayon::prelude::*;

use super::executor::Executor;
use super::{Consumed, Snapshot};
use crate::action::effects::Effects;
use crate::commuting::{FixedPoint, OwnFunds};
use crate::{Account, Slot, Transaction};

type Certified<'a> = (Slot, &'a Arc<Transaction>);

/// One core's result: the transfers of its senders that commute, and those senders' accounts after paying them.
struct Debits {
    transfers: Vec<(Arc<Transaction>, Effects)>,
    senders: Vec<(PublicKey, Account)>,
}

/// Begins the block after `parent` with its commuting part.
pub(super) fn run(parent: &Snapshot, consumed: &[Consumed]) -> Executor {
    let certified = consumed.iter().filter(|position| position.certified);
    let mut certified: Vec<_> =
        certified.map(|Consumed { transaction, .. }| (transaction.slot(), transaction)).collect();
    certified.sort_by_key(|(slot, _)| *slot);
    if !parent.next_rules().counts_credits() {
        return pay_from_own_funds(parent, &certified);
    }
    let mut commuting = FixedPoint::after(parent);
    commuting.run.reserve(certified.len());
    commuting.add(certified.iter().map(|(_, transaction)| *transaction));
    commuting.run
}

/// Under version 1 of the rules no sender's result depends on another's, so senders are shared out among the cores.
fn pay_from_own_funds(parent: &Snapshot, certified: &[Certified<'_>]) -> Executor {
    let mut debits: Vec<_> = shares(certified).into_par_iter().map(|share| debit(parent, share)).collect();
    let mut run = Executor::after(parent);
    run.reserve(certified.len());
    // All senders go in before any credit, since one may be another's recipient.
    for (key, debited) in debits.iter_mut().flat_map(|share| share.senders.drain(..)) {
        run.put(key, debited);
    }
    let changes = debits.iter().flat_map(|share| &share.transfers).flat_map(|(_, changes)| changes);
    run.load(changes.filter(|change| change.available.gain() > 0).map(|credit| credit.account));
    for (transfer, changes) in debits.into_iter().flat_map(|share| share.transfers) {
        run.enter_debited(transfer, &changes);
    }
    run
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
    let mut commuting = OwnFunds::after(parent);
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
