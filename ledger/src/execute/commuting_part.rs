//! Running a block's commuting part. No sender's result depends on another's, so senders are shared out among the cores.

use std::sync::Arc;

use paxledger_crypto::{PARALLEL_SHARE, PublicKey};
use rayon::prelude::*;

use super::run::Run;
use super::{Consumed, Snapshot};
use crate::{Account, AssetId, Commuting, Slot, Transaction};

type Certified<'a> = (Slot, &'a Arc<Transaction>);

/// What commutes of some senders' transactions, and their accounts less what they pay in it.
struct Debits {
    transfers: Vec<Arc<Transaction>>,
    senders: Vec<(PublicKey, Account)>,
    credits: Vec<(PublicKey, AssetId, u128)>,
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

        let (mut transfers, mut credits) =
            (Vec::with_capacity(certified.len()), Vec::with_capacity(certified.len()));
        self.reserve(certified.len());
        for share in debits {
            transfers.extend(share.transfers);
            share.senders.into_iter().for_each(|(key, debited)| self.put(key, debited));
            credits.extend(share.credits);
        }
        self.load(credits.iter().map(|(to, ..)| *to));
        credits.iter().for_each(|(to, asset, amount)| self.touch(to).credit(*asset, *amount));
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
    let mut commuting = Commuting::after(parent);
    let transfers = commuting.add(certified.iter().map(|(_, transaction)| *transaction));
    let payments = transfers.iter().flat_map(|transfer| parent.state.payments(transfer.legs()));
    let credits = payments.map(|(to, asset, amount)| (*to, asset, amount)).collect();
    let senders = transfers.chunk_by(|a, b| a.intent().sender == b.intent().sender).filter_map(|own| {
        let key = own[0].intent().sender;
        Some((key, commuting.sender(key)?.clone()))
    });
    Debits { senders: senders.collect(), credits, transfers }
}
