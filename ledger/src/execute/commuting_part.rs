//! Running a block's commuting part. No sender's result depends on another's, so senders are shared out among the cores.

use std::sync::Arc;

use paxledger_crypto::{PARALLEL_SHARE, PublicKey};
use rayon::prelude::*;

use super::run::Run;
use super::{Consumed, Snapshot};
use crate::{Account, Commuting, Slot, Transaction};

type Certified<'a> = (Slot, &'a Arc<Transaction>);

/// What commutes of some senders' transactions, and their accounts less what they pay in it.
struct Debits {
    transfers: Vec<Arc<Transaction>>,
    senders: Vec<(PublicKey, Account)>,
}

impl Run {
    /// It must come first in a block. Returns how many transfers have run.
    pub(super) fn pay_commuting_part(&mut self, parent: &Snapshot, consumed: &[Consumed]) -> u32 {
        let certified = consumed.iter().filter(|position| position.certified);
        let mut certified: Vec<_> =
            certified.map(|Consumed { transaction, .. }| (transaction.slot(), transaction)).collect();
        // So the result is in the order of the slots.
        certified.sort_by_key(|(slot, _)| *slot);
        let debits: Vec<_> = shares(&certified).into_par_iter().map(|share| debit(parent, share)).collect();

        let mut transfers = Vec::with_capacity(certified.len());
        self.reserve(certified.len());
        for share in debits {
            transfers.extend(share.transfers);
            share.senders.into_iter().for_each(|(key, debited)| self.put(key, debited));
        }
        self.load(transfers.iter().flat_map(|transfer| transfer.legs()).map(|leg| leg.to));
        for (to, asset, amount) in
            transfers.iter().flat_map(|transfer| parent.state.payments(transfer.legs()))
        {
            self.touch(to).credit(asset, amount);
        }
        let count = transfers.len() as u32;
        self.enter_as_succeeded(transfers);
        count
    }
}

/// Cuts only between senders.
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
    let (mut commuting, mut transfers) = (Commuting::after(parent), Vec::with_capacity(certified.len()));
    commuting.load(certified.iter().map(|(slot, _)| slot.sender));
    certified.iter().for_each(|(_, transaction)| commuting.add(transaction, &mut transfers));
    let senders = transfers.chunk_by(|a, b| a.intent().sender == b.intent().sender).filter_map(|own| {
        let key = own[0].intent().sender;
        Some((key, commuting.sender(key)?.clone()))
    });
    Debits { senders: senders.collect(), transfers }
}
