//! The tree of records, with its secondary indexes.

use std::collections::BTreeSet;

use paxledger_crypto::{Hash, MerkleMap, PublicKey};

use super::index::{IndexKind, lapse_in, party_prefix};
use super::{Drawn, EndedSwap, Hold, HoldStatus, Offence, Proposal, Record, StoredRecord};
use crate::limits::{CLOSED_HOLDS_KEPT, CLOSED_PROPOSALS_KEPT, MAX_LAPSES_PER_BLOCK};

/// All that the state keeps beside the accounts and the registry. A clone shares it, so it is cheap.
#[derive(Clone, Default)]
pub struct Records {
    pub(crate) by_id: MerkleMap<Hash, StoredRecord>,
    /// How many holds and proposals have ever been closed.
    pub(crate) closed: [u64; 2],
    /// The secondary indexes, from an index key to a record's id. They and `counts` follow from `by_id`, and are
    /// outside the state root.
    index: MerkleMap<Hash, Hash>,
    pub(crate) counts: Counts,
}

/// How many records there are of some kinds.
#[derive(Clone, Copy, Default)]
pub(crate) struct Counts {
    pub executed_swaps: usize,
    pub open_holds: usize,
    pub policies: usize,
    pub references: usize,
    pub signing_keys: usize,
}

impl Counts {
    fn of(&mut self, record: &Record) -> Option<&mut usize> {
        match record {
            Record::Swap(swap) => swap.has_run.then_some(&mut self.executed_swaps),
            Record::Policy(_) => Some(&mut self.policies),
            Record::Reference(_) => Some(&mut self.references),
            Record::SigningKey(_) => Some(&mut self.signing_keys),
            Record::Hold(_) | Record::DrawnHold(_) => {
                (record.hold()?.status == HoldStatus::Open).then_some(&mut self.open_holds)
            }
            Record::Proposal(_)
            | Record::Offence(_)
            | Record::Profile(_)
            | Record::PendingKey(_)
            | Record::FormerNames(_)
            | Record::PendingIssuer(_)
            | Record::Prefix(_)
            | Record::ForgottenThrough(_) => None,
        }
    }

    fn add(&mut self, record: &Record) {
        self.of(record).into_iter().for_each(|count| *count += 1);
    }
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

/// Makes equal profiles share their memory. A bank's customers all have the same one.
pub(crate) fn share_profiles(batch: &mut [(Hash, StoredRecord)]) {
    let mut distinct = BTreeSet::new();
    for (_, stored) in batch {
        if let Record::Profile(profile) = &mut stored.record {
            match distinct.get(profile) {
                Some(shared) => profile.clone_from(shared),
                None => _ = distinct.insert(profile.clone()),
            }
        }
    }
}

impl Records {
    pub(crate) fn from_parts(by_id: MerkleMap<Hash, StoredRecord>, closed: [u64; 2]) -> Self {
        let mut counts = Counts::default();
        let keys = |(id, stored): (&Hash, &StoredRecord)| {
            counts.add(&stored.record);
            stored.index_keys(id).into_iter().zip(std::iter::repeat(*id))
        };
        Self { index: MerkleMap::default().with(by_id.entries().flat_map(keys)), by_id, closed, counts }
    }

    pub(crate) fn root(&self) -> Hash {
        Hash::tagged("paxledger/records/1", &(self.by_id.root(), self.closed))
    }

    pub(crate) fn get(&self, id: &Hash) -> Option<&Record> {
        self.by_id.get(id).map(|stored| &stored.record)
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = &Record> {
        self.by_id.entries().map(|(_, stored)| &stored.record)
    }

    pub(crate) fn ids_in(&self, index: IndexKind) -> impl Iterator<Item = &Hash> {
        self.index.starting_with(&[index as u8]).map(|(_, id)| id)
    }

    /// An open or recently closed hold, by the id of the transaction that placed it.
    pub fn hold(&self, id: &Hash) -> Option<&Hold> {
        self.get(id)?.hold()
    }

    /// What has been drawn from that hold. It is zero for an unknown one.
    pub fn drawn(&self, id: &Hash) -> Drawn {
        if let Some(Record::DrawnHold(drawn)) = self.get(id) { drawn.1 } else { Drawn::default() }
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
        self.list(&party_prefix(IndexKind::HoldsByParty, &account), cursor, Self::hold)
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
        self.list(&party_prefix(IndexKind::OpenProposals, proposer), None, Self::proposal)
            .filter(|listed| listed.record.proposer == *proposer)
            .count()
    }

    /// Each record that lapses or falls due, earliest first, with that time.
    fn lapses(&self) -> impl Iterator<Item = (u64, &Hash)> {
        self.index.starting_with(&[IndexKind::ByLapse as u8]).map(|(key, id)| (lapse_in(key), id))
    }

    /// The id of the record that lapses or falls due first, if that is at `time_ms` or before.
    pub fn lapsed_by(&self, time_ms: u64) -> Option<Hash> {
        self.lapses().next().filter(|(lapse, _)| *lapse <= time_ms).map(|(_, id)| *id)
    }

    /// When the first record lapses or falls due, of those that no block has cleared yet.
    pub fn first_lapse_ms(&self) -> Option<u64> {
        self.lapses().next().map(|(lapse, _)| lapse)
    }

    /// The ids of all open holds.
    pub fn open_holds(&self) -> impl Iterator<Item = &Hash> {
        self.lapses().map(|(_, id)| id).filter(|id| self.hold(id).is_some())
    }

    /// The holds that lapse in the next block, if its time is `time_ms`.
    pub fn holds_lapsing_by(&self, time_ms: u64) -> impl Iterator<Item = &Hold> {
        let due = self.lapses().take(MAX_LAPSES_PER_BLOCK).take_while(move |(lapse, _)| *lapse <= time_ms);
        due.filter_map(|(_, id)| self.hold(id))
    }

    pub(crate) fn put(&mut self, id: Hash, record: Record) {
        self.put_all(vec![(id, record)]);
    }

    /// The ids must be distinct. It is much quicker than one at a time.
    pub(crate) fn put_all(&mut self, records: Vec<(Hash, Record)>) {
        self.store(
            records.into_iter().map(|(id, record)| (id, StoredRecord { record, closed: None })).collect(),
        );
    }

    pub(crate) fn set(&mut self, id: Hash, record: Option<Record>) {
        match record {
            Some(record) => self.put(id, record),
            None => self.remove(&id),
        }
    }

    /// Keeps a hold or a proposal as it ended, in place of the one that ended longest ago.
    pub(crate) fn close(&mut self, id: Hash, record: Record) {
        let (kind, index, kept) = match record.hold() {
            Some(_) => (0, IndexKind::ClosedHolds, CLOSED_HOLDS_KEPT),
            None => (1, IndexKind::ClosedProposals, CLOSED_PROPOSALS_KEPT),
        };
        self.store(vec![(id, StoredRecord { record, closed: Some(self.closed[kind]) })]);
        self.closed[kind] += 1;
        let oldest = self.ids_in(index).next().copied();
        if let Some(oldest) = oldest.filter(|_| self.closed[kind] > kept) {
            self.remove(&oldest);
        }
    }

    /// The ids must be distinct.
    pub(crate) fn store(&mut self, mut batch: Vec<(Hash, StoredRecord)>) {
        share_profiles(&mut batch);
        let mut keys = Vec::new();
        for (id, stored) in &batch {
            self.unlist(id);
            self.counts.add(&stored.record);
            keys.extend(stored.index_keys(id).into_iter().map(|key| (key, *id)));
        }
        self.index = self.index.with(keys);
        self.by_id = self.by_id.with(batch);
    }

    pub(crate) fn remove(&mut self, id: &Hash) {
        if self.unlist(id) {
            self.by_id.remove(id);
        }
    }

    /// Takes a record out of the indexes and the counts. False if there is none.
    fn unlist(&mut self, id: &Hash) -> bool {
        let Some(stored) = self.by_id.get(id) else { return false };
        stored.index_keys(id).iter().for_each(|key| self.index.remove(key));
        self.counts.of(&stored.record).into_iter().for_each(|count| *count -= 1);
        true
    }
}
