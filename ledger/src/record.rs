//! What the state keeps beside accounts: holds, swaps, proposals and evidence, each under its id.

use std::collections::BTreeSet;
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::{Hash, MerkleMap, PublicKey};

use crate::limits::{CLOSED_HOLDS_KEPT, CLOSED_PROPOSALS_KEPT, MAX_LAPSES_PER_BLOCK};
use crate::{AssetId, Change, Evidence, Height};

/// Money that a payer has set aside for a recipient. Its id is that of the transaction that placed it.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Hold {
    /// The payer, in whose held balance the money is while the hold is open.
    pub from: PublicKey,
    /// The only account that it can be paid to.
    pub to: PublicKey,
    /// An index into [`Registry::assets`](crate::Registry::assets).
    pub asset: AssetId,
    /// What was set aside, in base units. It stays the same after the hold has closed.
    pub amount: u128,
    /// Once a block has reached this time, in Unix milliseconds, it can no longer be captured.
    pub lapses_at: u64,
    /// Whether it is open, or how it closed.
    pub status: HoldStatus,
}

/// A hold starts open, and closes once.
#[derive(Debug, Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[borsh(use_discriminant = true)]
#[repr(u8)]
pub enum HoldStatus {
    /// It may be past its `lapses_at`, if no block has cleared it yet.
    Open = 0,
    /// The recipient got this amount, and the payer the rest.
    Captured(u128) = 1,
    /// The recipient gave it all back.
    Released = 2,
    /// Its time ran out, and the payer got it all back.
    Lapsed = 3,
}

/// A swap that has run, or that a party has backed out of. It is kept until its terms lapse, so that they cannot
/// run again.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[non_exhaustive]
pub struct EndedSwap {
    /// The account that sent the swap or backed out. The record counts against that account's limit.
    pub by: PublicKey,
    /// False if a party backed out.
    pub has_run: bool,
    /// The block in which it ended.
    pub height: Height,
    /// That of its terms, in Unix milliseconds.
    pub lapses_at: u64,
}

/// A governance proposal. Its id is that of the transaction that opened it.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Proposal {
    /// The admin that opened it, which alone may withdraw it.
    pub proposer: PublicKey,
    /// The block in which it was opened.
    pub height: Height,
    /// They run in order, all or none.
    pub changes: Vec<Change>,
    /// When it can no longer be approved, in Unix milliseconds.
    pub lapses_at: u64,
    /// All who have ever approved. Only those who are still admins count.
    pub approvals: BTreeSet<PublicKey>,
    /// Whether it is open, or how it closed.
    pub status: ProposalStatus,
}

/// A proposal starts open, and closes once.
#[derive(Debug, Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[borsh(use_discriminant = true)]
#[repr(u8)]
pub enum ProposalStatus {
    /// It may be past its `lapses_at`, if no block has cleared it yet.
    Open = 0,
    /// Its changes ran, in the block at this height.
    Executed(Height) = 1,
    /// Its proposer closed it.
    Withdrawn = 2,
    /// Its time ran out before enough admins had approved.
    Lapsed = 3,
}

/// Evidence that the chain has accepted. It is kept for good, and carries no penalty by itself.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[non_exhaustive]
pub struct Offence {
    /// The validator's node key.
    pub accused: PublicKey,
    /// The block that holds the evidence.
    pub height: Height,
    /// The first proof against this validator in its epoch.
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
pub(crate) struct StoredRecord {
    record: Record,
    /// For a closed hold or proposal, how many of its kind were closed before it. The lowest is forgotten first.
    closed: Option<u64>,
}

/// Which of the secondary indexes a key belongs to. They share one tree, and this is the key's first byte.
#[derive(Clone, Copy)]
enum IndexKind {
    ByLapse,
    HoldsByParty,
    Proposals,
    OpenProposals,
    Offences,
    ClosedHolds,
    ClosedProposals,
}

fn prefix(index: IndexKind, rank: &[u8]) -> Vec<u8> {
    [&[index as u8], rank].concat()
}

/// An account's prefix in an index key. It is hashed, since whoever picks a key could pick its first bytes. It is
/// short, to leave room for more of the record's id than anyone can make collide. Two accounts may share a prefix,
/// so lists check the key too.
fn party(key: &PublicKey) -> [u8; 7] {
    let hash = Hash::of(&key.0);
    std::array::from_fn(|place| hash.0[place])
}

impl StoredRecord {
    /// The record's keys in the secondary indexes. Each is an [`IndexKind`], a sort key, and as much of the id as
    /// fits in 32 bytes.
    fn index_keys(&self, id: &Hash) -> Vec<Hash> {
        let lapse = |time_ms: u64| prefix(IndexKind::ByLapse, &time_ms.to_be_bytes());
        let newest_first = |index, height: Height| prefix(index, &(!height).to_be_bytes());
        let prefixes = match (&self.record, self.closed.map(u64::to_be_bytes)) {
            (Record::Hold(hold), None) => vec![
                lapse(hold.lapses_at),
                prefix(IndexKind::HoldsByParty, &party(&hold.from)),
                prefix(IndexKind::HoldsByParty, &party(&hold.to)),
            ],
            (Record::Hold(_), Some(number)) => vec![prefix(IndexKind::ClosedHolds, &number)],
            (Record::Proposal(proposal), None) => vec![
                lapse(proposal.lapses_at),
                newest_first(IndexKind::Proposals, proposal.height),
                prefix(IndexKind::OpenProposals, &party(&proposal.proposer)),
            ],
            (Record::Proposal(proposal), Some(number)) => {
                vec![
                    newest_first(IndexKind::Proposals, proposal.height),
                    prefix(IndexKind::ClosedProposals, &number),
                ]
            }
            (Record::Swap(swap), _) => vec![lapse(swap.lapses_at)],
            (Record::Offence(offence), _) => vec![newest_first(IndexKind::Offences, offence.height)],
        };
        let key = |prefix: Vec<u8>| {
            Hash(std::array::from_fn(|place| {
                prefix.get(place).copied().unwrap_or_else(|| id.0[place - prefix.len()])
            }))
        };
        prefixes.into_iter().map(key).collect()
    }
}

/// The state's holds, ended swaps, proposals and offences. A clone shares them, so it is cheap.
#[derive(Clone, Default)]
pub struct Records {
    pub(crate) by_id: MerkleMap<Hash, StoredRecord>,
    /// How many holds and proposals have ever been closed.
    pub(crate) closed: [u64; 2],
    /// The secondary indexes, from an index key to a record's id. They follow from `by_id`, and are outside the
    /// state root.
    index: MerkleMap<Hash, Hash>,
}

/// One item of a list of records.
#[non_exhaustive]
pub struct Listed<'a, T> {
    /// Its position in the list. Pass it back to go on after this item, as to [`Records::holds_after`].
    pub cursor: Hash,
    /// The id under which the record can be looked up.
    pub id: Hash,
    /// As it is in this state.
    pub record: &'a T,
}

impl Records {
    pub(crate) fn from_parts(by_id: MerkleMap<Hash, StoredRecord>, closed: [u64; 2]) -> Self {
        let keys = |(id, stored): (&Hash, &StoredRecord)| {
            stored.index_keys(id).into_iter().zip(std::iter::repeat(*id))
        };
        Self { index: MerkleMap::default().with(by_id.entries().flat_map(keys)), by_id, closed }
    }

    pub(crate) fn root(&self) -> Hash {
        Hash::tagged("paxledger/records/1", &(self.by_id.root(), self.closed))
    }

    pub(crate) fn get(&self, id: &Hash) -> Option<&Record> {
        self.by_id.get(id).map(|stored| &stored.record)
    }

    /// An open or recently closed hold, by the id of the transaction that placed it.
    pub fn hold(&self, id: &Hash) -> Option<&Hold> {
        if let Record::Hold(hold) = self.get(id)? { Some(hold) } else { None }
    }

    /// By [`SwapTerms::id`](crate::SwapTerms::id). `None` if the swap has not ended, or has lapsed and been cleared
    /// since.
    pub fn swap(&self, id: &Hash) -> Option<&EndedSwap> {
        if let Record::Swap(swap) = self.get(id)? { Some(swap) } else { None }
    }

    /// An open or recently closed proposal, by the id of the transaction that opened it.
    pub fn proposal(&self, id: &Hash) -> Option<&Proposal> {
        if let Record::Proposal(proposal) = self.get(id)? { Some(proposal) } else { None }
    }

    /// By the id of the evidence transaction.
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

    /// [`Self::holds_of`], from just past a [`Listed::cursor`]. It seeks there directly, since a client can make
    /// the list long.
    pub fn holds_after<'a>(
        &'a self,
        account: &PublicKey,
        cursor: Option<Hash>,
    ) -> impl Iterator<Item = Listed<'a, Hold>> + use<'a> {
        let account = *account;
        self.list(&prefix(IndexKind::HoldsByParty, &party(&account)), cursor, Self::hold)
            .filter(move |listed| listed.record.from == account || listed.record.to == account)
    }

    /// The open and recently closed proposals, newest first.
    pub fn proposals(&self) -> impl Iterator<Item = Listed<'_, Proposal>> {
        self.list(&[IndexKind::Proposals as u8], None, Self::proposal)
    }

    /// All evidence that the chain has accepted, newest first.
    pub fn offences(&self) -> impl Iterator<Item = Listed<'_, Offence>> {
        self.list(&[IndexKind::Offences as u8], None, Self::offence)
    }

    pub(crate) fn open_proposals_by(&self, proposer: &PublicKey) -> usize {
        self.list(&prefix(IndexKind::OpenProposals, &party(proposer)), None, Self::proposal)
            .filter(|listed| listed.record.proposer == *proposer)
            .count()
    }

    /// The id of the record with the earliest `lapses_at`, if that is `time_ms` or before.
    pub fn lapsed_by(&self, time_ms: u64) -> Option<Hash> {
        let (key, id) = self.index.starting_with(&[IndexKind::ByLapse as u8]).next()?;
        (key.0[1..9] <= time_ms.to_be_bytes()[..]).then_some(*id)
    }

    /// The earliest `lapses_at` of any record that no block has cleared yet.
    pub fn first_lapse_ms(&self) -> Option<u64> {
        let (key, _) = self.index.starting_with(&[IndexKind::ByLapse as u8]).next()?;
        Some(u64::from_be_bytes(std::array::from_fn(|place| key.0[1 + place])))
    }

    /// The holds that lapse in the next block, if its time is `time_ms`.
    pub fn holds_lapsing_by(&self, time_ms: u64) -> impl Iterator<Item = &Hold> {
        let due = self.index.starting_with(&[IndexKind::ByLapse as u8]).take(MAX_LAPSES_PER_BLOCK);
        due.take_while(move |(key, _)| key.0[1..9] <= time_ms.to_be_bytes()[..])
            .filter_map(|(_, id)| self.hold(id))
    }

    pub(crate) fn put(&mut self, id: Hash, record: Record) {
        self.store(id, StoredRecord { record, closed: None });
    }

    /// Keeps a hold or a proposal as it ended, in place of the one that ended longest ago.
    pub(crate) fn close(&mut self, id: Hash, record: Record) {
        let (kind, index, kept) = match record {
            Record::Hold(_) => (0, IndexKind::ClosedHolds, CLOSED_HOLDS_KEPT),
            Record::Proposal(_) => (1, IndexKind::ClosedProposals, CLOSED_PROPOSALS_KEPT),
            Record::Swap(_) | Record::Offence(_) => unreachable!("only holds and proposals are closed"),
        };
        self.store(id, StoredRecord { record, closed: Some(self.closed[kind]) });
        self.closed[kind] += 1;
        let oldest = self.index.starting_with(&[index as u8]).next().map(|(_, id)| *id);
        if let Some(oldest) = oldest.filter(|_| self.closed[kind] > kept) {
            self.remove(&oldest);
        }
    }

    pub(crate) fn store(&mut self, id: Hash, stored: StoredRecord) {
        self.remove(&id);
        self.index = self.index.with(stored.index_keys(&id).into_iter().map(|key| (key, id)));
        self.by_id.insert(id, stored);
    }

    pub(crate) fn remove(&mut self, id: &Hash) {
        if let Some(keys) = self.by_id.get(id).map(|stored| stored.index_keys(id)) {
            keys.iter().for_each(|key| self.index.remove(key));
            self.by_id.remove(id);
        }
    }
}
