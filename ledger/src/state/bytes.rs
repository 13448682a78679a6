//! A state's bytes, as the disk and peers hold them. They can be gigabytes, so nothing here holds them whole.
//!
//! ```text
//! state = registry | count u32 | (key | account)... | count u32 | (id | record)... | closed holds u64 | closed proposals u64
//! ```

use std::io;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::{Hash, MapKey, MerkleMap, PublicKey};

use crate::record::{StoredRecord, share_profiles};
use crate::{Account, Records, Registry, State};

/// How many entries go into a tree at once: enough to share among the cores, and few enough to cost no memory.
pub(super) const BATCH_ENTRIES: usize = 16_384;
/// About how far apart the places are from which [`StateBytes::read`] can begin to encode.
const MARK_BYTES: u64 = 64 << 10;

/// The parts of the bytes, in their order.
#[derive(Clone, Copy)]
enum Part<'a> {
    Head,
    Account(&'a PublicKey, &'a Account),
    RecordCount,
    Record(&'a Hash, &'a StoredRecord),
    Tail,
}

/// A place between two parts.
#[derive(Clone, Copy)]
enum Cursor {
    Start,
    AfterAccount(PublicKey),
    AfterRecord(Hash),
}

impl State {
    fn parts_from(&self, cursor: Cursor) -> impl Iterator<Item = Part<'_>> {
        let after = |key| self.accounts.starting_with_after(&[], key);
        let (head, accounts, last_record) = match cursor {
            Cursor::Start => (Some(Part::Head), Some(after(None)), None),
            Cursor::AfterAccount(key) => (None, Some(after(Some(key))), None),
            Cursor::AfterRecord(id) => (None, None, Some(id)),
        };
        let accounts = accounts.into_iter().flat_map(|accounts| {
            accounts.map(|(key, account)| Part::Account(key, account)).chain([Part::RecordCount])
        });
        let records = self.records.by_id.starting_with_after(&[], last_record);
        head.into_iter()
            .chain(accounts)
            .chain(records.map(|(id, record)| Part::Record(id, record)))
            .chain([Part::Tail])
    }

    fn write_part(&self, part: Part<'_>, writer: &mut impl io::Write) -> io::Result<()> {
        match part {
            Part::Head => {
                let entries = self.account_count() + self.records.counts.signing_keys;
                (self.registry(), count(entries)?).serialize(writer)
            }
            Part::Account(key, account) => (key, account).serialize(writer),
            Part::RecordCount => count(self.records.by_id.entries().count())?.serialize(writer),
            Part::Record(id, record) => (id, record).serialize(writer),
            Part::Tail => self.records.closed.serialize(writer),
        }
    }
}

pub(super) fn count(entries: usize) -> io::Result<u32> {
    entries.try_into().map_err(io::Error::other)
}

impl BorshSerialize for State {
    fn serialize<W: io::Write>(&self, writer: &mut W) -> io::Result<()> {
        self.parts_from(Cursor::Start).try_for_each(|part| self.write_part(part, writer))
    }
}

/// The caller must compare [`State::root`] with a certified header's before it uses a decoded state for anything
/// else.
impl BorshDeserialize for State {
    fn deserialize_reader<R: io::Read>(reader: &mut R) -> io::Result<Self> {
        let (registry, accounts) = (Registry::deserialize_reader(reader)?, read_map(reader, |_| {})?);
        let records = read_map(reader, share_profiles)?;
        let records = Records::from_parts(records, BorshDeserialize::deserialize_reader(reader)?);
        let mut keys = std::collections::BTreeSet::new();
        // Or the count of entries that it writes would be wrong.
        if !records
            .signing_keys()
            .all(|signing| accounts.get(&signing.key).is_some() && keys.insert(signing.key))
        {
            return Err(io::Error::new(io::ErrorKind::InvalidData, "a signing key has no entry of its own"));
        }
        Ok(Self::from_parts(registry, accounts, records))
    }
}

fn read_map<K, V>(reader: &mut impl io::Read, prepare: fn(&mut [(K, V)])) -> io::Result<MerkleMap<K, V>>
where
    K: MapKey + BorshDeserialize,
    V: Clone + Send + Sync + BorshSerialize + BorshDeserialize,
{
    let mut map = MerkleMap::default();
    read_batches(reader, |mut batch| {
        prepare(&mut batch);
        map = map.with(batch);
    })?;
    Ok(map)
}

/// Reads a list of entries, a batch at a time. It refuses a repeated key: the tree would drop it, and so give the
/// right root for bytes that no node wrote.
pub(super) fn read_batches<K: MapKey + BorshDeserialize, V: BorshDeserialize>(
    reader: &mut impl io::Read,
    mut each: impl FnMut(Vec<(K, V)>),
) -> io::Result<()> {
    let (mut left, mut last) = (u32::deserialize_reader(reader)? as usize, None);
    while left > 0 {
        let mut batch = Vec::with_capacity(left.min(BATCH_ENTRIES));
        for _ in 0..left.min(BATCH_ENTRIES) {
            let (key, value) = <(K, V)>::deserialize_reader(reader)?;
            if last.replace(key) >= Some(key) {
                return Err(io::Error::new(io::ErrorKind::InvalidData, "keys are repeated or out of order"));
            }
            batch.push((key, value));
        }
        left -= batch.len();
        each(batch);
    }
    Ok(())
}

/// Random access to a state's Borsh bytes, which are encoded only as they are read.
#[derive(Clone)]
pub struct StateBytes {
    state: State,
    /// Ascending by offset, and the first is at 0.
    marks: Vec<(u64, Cursor)>,
    size: u64,
}

struct Counter(u64);

impl io::Write for Counter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0 += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl StateBytes {
    /// Walks the whole state once, to measure it.
    pub fn of(state: State) -> Self {
        let (mut marks, mut size, mut next_mark) = (vec![(0, Cursor::Start)], Counter(0), MARK_BYTES);
        for part in state.parts_from(Cursor::Start) {
            state.write_part(part, &mut size).expect("a state has fewer than 2^32 entries");
            let cursor = match part {
                _ if size.0 < next_mark => continue,
                Part::Account(key, _) => Cursor::AfterAccount(*key),
                Part::Record(id, _) => Cursor::AfterRecord(*id),
                Part::Head | Part::RecordCount | Part::Tail => continue,
            };
            marks.push((size.0, cursor));
            next_mark = size.0 + MARK_BYTES;
        }
        Self { state, marks, size: size.0 }
    }

    /// How many bytes there are.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// `length` bytes from `offset` on, or fewer where the bytes end.
    pub fn read(&self, offset: u64, length: usize) -> Vec<u8> {
        let offset = offset.min(self.size);
        let (start, cursor) = self.marks[self.marks.partition_point(|(start, _)| *start <= offset) - 1];
        let (skipped, mut bytes) = ((offset - start) as usize, Vec::new());
        for part in self.state.parts_from(cursor) {
            if bytes.len() >= skipped.saturating_add(length) {
                break;
            }
            self.state.write_part(part, &mut bytes).expect("Borsh writes to memory without fail");
        }
        bytes.drain(..skipped);
        bytes.truncate(length);
        bytes
    }
}
