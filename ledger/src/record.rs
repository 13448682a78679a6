//! What the state keeps beside accounts: holds, swaps, proposals and evidence, each under its id.

use std::collections::BTreeSet;
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::{Hash, MerkleMap, PublicKey};

use crate::limits::{CLOSED_HOLDS_KEPT, CLOSED_PROPOSALS_KEPT, MAX_LAPSES_PER_BLOCK};
use crate::{AssetId, Change, Evidence, Height};

#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Hold {
    pub from: PublicKey,
    pub to: PublicKey,
    pub asset: AssetId,
    pub amount: u128,
    pub lapses_at: u64,
    pub status: HoldStatus,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[borsh(use_discriminant = true)]
#[repr(u8)]
pub enum HoldStatus {
    Open = 0,
    Captured(u128) = 1,
    Released = 2,
    Lapsed = 3,
}

/// A swap that can no longer run. It is kept until it has lapsed.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[non_exhaustive]
pub struct EndedSwap {
    /// Who sent it, or backed out.
    pub by: PublicKey,
    pub has_run: bool,
    pub height: Height,
    pub lapses_at: u64,
}

#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Proposal {
    pub proposer: PublicKey,
    pub height: Height,
    pub changes: Vec<Change>,
    pub lapses_at: u64,
    /// All who have ever approved. Only those who are still admins count.
    pub approvals: BTreeSet<PublicKey>,
    pub status: ProposalStatus,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[borsh(use_discriminant = true)]
#[repr(u8)]
pub enum ProposalStatus {
    Open = 0,
    /// In this block.
    Executed(Height) = 1,
    Withdrawn = 2,
    Lapsed = 3,
}

#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[non_exhaustive]
pub struct Offence {
    pub accused: PublicKey,
    /// Of the block that holds the evidence.
    pub height: Height,
    pub evidence: Evidence,
}

#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[borsh(use_discriminant = true)]
#[repr(u8)]
pub(crate) enum Record {
    Hold(Hold) = 0,
    Swap(EndedSwap) = 1,
    Proposal(Arc<Proposal>) = 2,
    Offence(Arc<Offence>) = 3,
}

#[derive(Debug, Clone, BorshSerialize, BorshDeserialize)]
pub(crate) struct Filed {
    record: Record,
    /// How many of its kind were closed before it.
    closed: Option<u64>,
}

/// The first byte of an index key.
#[derive(Clone, Copy)]
enum Shelf {
    ByLapse,
    HoldsByParty,
    Proposals,
    OpenProposals,
    Offences,
    ClosedHolds,
    ClosedProposals,
}

fn prefix(shelf: Shelf, rank: &[u8]) -> Vec<u8> {
    [&[shelf as u8], rank].concat()
}

/// Hashed, since whoever picks a key could pick its first bytes. It is short, so that an index key has
/// room for more of the id than anyone can make collide. Two parties may share one, so lists check the key.
fn party(key: &PublicKey) -> [u8; 7] {
    let hash = Hash::of(&key.0);
    std::array::from_fn(|place| hash.0[place])
}

impl Filed {
    /// Each is a shelf, a rank within it, and as much of the id as fits.
    fn index_keys(&self, id: &Hash) -> Vec<Hash> {
        let lapse = |time_ms: u64| prefix(Shelf::ByLapse, &time_ms.to_be_bytes());
        let newest_first = |shelf, height: Height| prefix(shelf, &(!height).to_be_bytes());
        let prefixes = match (&self.record, self.closed.map(u64::to_be_bytes)) {
            (Record::Hold(hold), None) => vec![
                lapse(hold.lapses_at),
                prefix(Shelf::HoldsByParty, &party(&hold.from)),
                prefix(Shelf::HoldsByParty, &party(&hold.to)),
            ],
            (Record::Hold(_), Some(number)) => vec![prefix(Shelf::ClosedHolds, &number)],
            (Record::Proposal(proposal), None) => vec![
                lapse(proposal.lapses_at),
                newest_first(Shelf::Proposals, proposal.height),
                prefix(Shelf::OpenProposals, &party(&proposal.proposer)),
            ],
            (Record::Proposal(proposal), Some(number)) => {
                vec![newest_first(Shelf::Proposals, proposal.height), prefix(Shelf::ClosedProposals, &number)]
            }
            (Record::Swap(swap), _) => vec![lapse(swap.lapses_at)],
            (Record::Offence(offence), _) => vec![newest_first(Shelf::Offences, offence.height)],
        };
        let key = |prefix: Vec<u8>| {
            Hash(std::array::from_fn(|place| {
                prefix.get(place).copied().unwrap_or_else(|| id.0[place - prefix.len()])
            }))
        };
        prefixes.into_iter().map(key).collect()
    }
}

/// A clone shares them, so it costs nothing.
#[derive(Clone, Default)]
pub struct Records {
    by_id: MerkleMap<Hash, Filed>,
    /// How many holds and proposals have ever been closed.
    closed: [u64; 2],
    /// Follows from `by_id`, and is outside the state root.
    index: MerkleMap<Hash, Hash>,
}

/// A record in a list, with the key by which the list is ordered.
#[non_exhaustive]
pub struct Listed<'a, T> {
    pub cursor: Hash,
    pub id: Hash,
    pub record: &'a T,
}

impl Records {
    pub(crate) fn from_parts(records: Vec<(Hash, Filed)>, closed: [u64; 2]) -> Self {
        let by_id = MerkleMap::default().with(records);
        let keys =
            |(id, filed): (&Hash, &Filed)| filed.index_keys(id).into_iter().zip(std::iter::repeat(*id));
        Self { index: MerkleMap::default().with(by_id.entries().flat_map(keys)), by_id, closed }
    }

    pub(crate) fn parts(&self) -> (Vec<(&Hash, &Filed)>, [u64; 2]) {
        (self.by_id.entries().collect(), self.closed)
    }

    pub(crate) fn root(&self) -> Hash {
        Hash::tagged("paxledger/records/1", &(self.by_id.root(), self.closed))
    }

    pub(crate) fn get(&self, id: &Hash) -> Option<&Record> {
        self.by_id.get(id).map(|filed| &filed.record)
    }

    pub fn hold(&self, id: &Hash) -> Option<&Hold> {
        if let Record::Hold(hold) = self.get(id)? { Some(hold) } else { None }
    }

    pub fn swap(&self, id: &Hash) -> Option<&EndedSwap> {
        if let Record::Swap(swap) = self.get(id)? { Some(swap) } else { None }
    }

    pub fn proposal(&self, id: &Hash) -> Option<&Proposal> {
        if let Record::Proposal(proposal) = self.get(id)? { Some(proposal) } else { None }
    }

    pub fn offence(&self, id: &Hash) -> Option<&Offence> {
        if let Record::Offence(offence) = self.get(id)? { Some(offence) } else { None }
    }

    fn list<'a, T: 'a>(
        &'a self,
        prefix: &[u8],
        after: Option<Hash>,
        get: fn(&'a Self, &Hash) -> Option<&'a T>,
    ) -> impl Iterator<Item = Listed<'a, T>> + use<'a, T> {
        let listed = move |(cursor, id): (&Hash, &Hash)| {
            Some(Listed { cursor: *cursor, id: *id, record: get(self, id)? })
        };
        self.index.starting_with_after(prefix, after).filter_map(listed)
    }

    /// The open holds that an account has placed, or that are placed for it.
    pub fn holds_of<'a>(&'a self, account: &PublicKey) -> impl Iterator<Item = Listed<'a, Hold>> + use<'a> {
        self.holds_after(account, None)
    }

    /// The same, from past a [`Listed::cursor`]. A client can make the list long, so pages must not walk it.
    pub fn holds_after<'a>(
        &'a self,
        account: &PublicKey,
        cursor: Option<Hash>,
    ) -> impl Iterator<Item = Listed<'a, Hold>> + use<'a> {
        let account = *account;
        self.list(&prefix(Shelf::HoldsByParty, &party(&account)), cursor, Self::hold)
            .filter(move |listed| listed.record.from == account || listed.record.to == account)
    }

    /// Newest first.
    pub fn proposals(&self) -> impl Iterator<Item = Listed<'_, Proposal>> {
        self.list(&[Shelf::Proposals as u8], None, Self::proposal)
    }

    /// Newest first.
    pub fn offences(&self) -> impl Iterator<Item = Listed<'_, Offence>> {
        self.list(&[Shelf::Offences as u8], None, Self::offence)
    }

    pub(crate) fn open_proposals_by(&self, proposer: &PublicKey) -> usize {
        self.list(&prefix(Shelf::OpenProposals, &party(proposer)), None, Self::proposal)
            .filter(|listed| listed.record.proposer == *proposer)
            .count()
    }

    /// The id of the record that lapses first, if it has by `time_ms`.
    pub fn lapsed_by(&self, time_ms: u64) -> Option<Hash> {
        let (key, id) = self.index.starting_with(&[Shelf::ByLapse as u8]).next()?;
        (key.0[1..9] <= time_ms.to_be_bytes()[..]).then_some(*id)
    }

    /// The holds that lapse in the next block, if its time is `time_ms`.
    pub fn holds_lapsing_by(&self, time_ms: u64) -> impl Iterator<Item = &Hold> {
        let due = self.index.starting_with(&[Shelf::ByLapse as u8]).take(MAX_LAPSES_PER_BLOCK);
        due.take_while(move |(key, _)| key.0[1..9] <= time_ms.to_be_bytes()[..])
            .filter_map(|(_, id)| self.hold(id))
    }

    pub(crate) fn put(&mut self, id: Hash, record: Record) {
        self.file(id, Filed { record, closed: None });
    }

    /// Keeps a hold or a proposal as it ended, in place of the one that ended longest ago.
    pub(crate) fn close(&mut self, id: Hash, record: Record) {
        let (kind, shelf, kept) = match record {
            Record::Hold(_) => (0, Shelf::ClosedHolds, CLOSED_HOLDS_KEPT),
            _ => (1, Shelf::ClosedProposals, CLOSED_PROPOSALS_KEPT),
        };
        self.file(id, Filed { record, closed: Some(self.closed[kind]) });
        self.closed[kind] += 1;
        let oldest = self.index.starting_with(&[shelf as u8]).next().map(|(_, id)| *id);
        if let Some(oldest) = oldest.filter(|_| self.closed[kind] > kept) {
            self.remove(&oldest);
        }
    }

    fn file(&mut self, id: Hash, filed: Filed) {
        self.remove(&id);
        self.index = self.index.with(filed.index_keys(&id).into_iter().map(|key| (key, id)));
        self.by_id.insert(id, filed);
    }

    pub(crate) fn remove(&mut self, id: &Hash) {
        if let Some(keys) = self.by_id.get(id).map(|filed| filed.index_keys(id)) {
            keys.iter().for_each(|key| self.index.remove(key));
            self.by_id.remove(id);
        }
    }
}
