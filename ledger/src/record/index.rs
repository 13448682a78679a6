//! The keys under which records stand in the secondary indexes.

use paxledger_crypto::{Hash, PublicKey};

use super::{Record, StoredRecord};
use crate::{Height, Hold};

/// Which of the secondary indexes a key belongs to. They share one tree, and this is the key's first byte.
#[derive(Clone, Copy)]
pub(crate) enum IndexKind {
    ByLapse,
    HoldsByParty,
    Proposals,
    OpenProposals,
    Offences,
    ClosedHolds,
    ClosedProposals,
    Prefixes,
    References,
}

fn prefix(index: IndexKind, rank: &[u8]) -> Vec<u8> {
    [&[index as u8], rank].concat()
}

/// The prefix of an account's keys in an index. The account's key is hashed, since whoever picks a key could pick its
/// first bytes. The hash is cut short, to leave room for more of the record's id than anyone can make collide. Two
/// accounts may share a prefix, so lists check the key too.
pub(super) fn party_prefix(index: IndexKind, key: &PublicKey) -> Vec<u8> {
    prefix(index, &Hash::of(&key.0).0[..7])
}

/// The time in a key of [`IndexKind::ByLapse`].
pub(super) fn lapse_in(key: &Hash) -> u64 {
    u64::from_be_bytes(std::array::from_fn(|place| key.0[1 + place]))
}

impl StoredRecord {
    /// The record's keys in the secondary indexes. Each is an [`IndexKind`], a sort key, and as much of the id as
    /// fits in 32 bytes.
    pub(super) fn index_keys(&self, id: &Hash) -> Vec<Hash> {
        let ascending = |index, number: u64| prefix(index, &number.to_be_bytes());
        let lapse = |time_ms| ascending(IndexKind::ByLapse, time_ms);
        let newest_first = |index, height: Height| ascending(index, !height);
        let of_hold = |hold: &Hold| match self.closed {
            None => vec![
                lapse(hold.lapses_at),
                party_prefix(IndexKind::HoldsByParty, &hold.from),
                party_prefix(IndexKind::HoldsByParty, &hold.to),
            ],
            Some(number) => vec![ascending(IndexKind::ClosedHolds, number)],
        };
        let prefixes = match &self.record {
            Record::Hold(hold) => of_hold(hold),
            Record::DrawnHold(drawn) => of_hold(&drawn.0),
            Record::Proposal(proposal) => {
                let listed = newest_first(IndexKind::Proposals, proposal.height);
                let by_proposer = party_prefix(IndexKind::OpenProposals, &proposal.proposer);
                match self.closed {
                    None => vec![listed, lapse(proposal.lapses_at), by_proposer],
                    Some(number) => vec![listed, ascending(IndexKind::ClosedProposals, number)],
                }
            }
            Record::Swap(swap) => vec![lapse(swap.lapses_at)],
            Record::Offence(offence) => vec![newest_first(IndexKind::Offences, offence.height)],
            Record::PendingKey(pending) => vec![lapse(pending.due_at)],
            Record::PendingIssuer(pending) => vec![lapse(pending.due_at)],
            Record::Prefix(_) => vec![prefix(IndexKind::Prefixes, &[])],
            Record::Reference(used) => vec![ascending(IndexKind::References, used.height)],
            Record::Profile(_)
            | Record::SigningKey(_)
            | Record::FormerNames(_)
            | Record::Policy(_)
            | Record::ForgottenThrough(_) => Vec::new(),
        };
        let key = |prefix: Vec<u8>| {
            Hash(std::array::from_fn(|place| {
                prefix.get(place).copied().unwrap_or_else(|| id.0[place - prefix.len()])
            }))
        };
        prefixes.into_iter().map(key).collect()
    }
}
