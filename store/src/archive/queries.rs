//! Reading blocks and transactions. If a missing or pruned block could change an answer, the answer is
//! [`StoreError::Missing`] or [`StoreError::Pruned`], and never "there is none".

use paxledger_crypto::Hash;
use paxledger_ledger::{
    CommittedBlock, Entry, Height, LeftOut, TransactionStatus, TransactionWithStatus, decode_exact,
};

use super::{Archive, lock};
use crate::chunks::Part;
use crate::index::{Anchored, Kind, Place};
use crate::layout::{ENTRIES_BETWEEN_MARKS, damaged, decode_many, read_block, read_head};
use crate::{BlockHead, StoreError};

impl Archive {
    /// A block's header and certificate. `None` for block 0 and above [`Self::height`], and an error if it is
    /// missing or pruned.
    pub fn head(&self, height: Height) -> Result<Option<BlockHead>, StoreError> {
        self.serves(height).then(|| self.watching(height, || read_head(&self.blocks, height))).transpose()
    }

    /// A whole block, checked against its header. `None` for block 0 and above [`Self::height`], and an error if it
    /// is missing or pruned.
    pub fn block(&self, height: Height) -> Result<Option<CommittedBlock>, StoreError> {
        let read = || read_block(&self.blocks, height, &self.genesis);
        self.serves(height).then(|| self.watching(height, read)).transpose()
    }

    /// A block's time in Unix milliseconds. It is quicker than [`Self::head`], since the index has it.
    pub fn time_of(&self, height: Height) -> Result<Option<u64>, StoreError> {
        match self.index.time_of(height)?.filter(|_| self.serves(height)) {
            None => Ok(self.head(height)?.map(|head| head.header.time_ms)),
            indexed => Ok(indexed),
        }
    }

    /// The height of the stored block with this hash. Block 0 is not stored.
    pub fn height_of(&self, block: &Hash) -> Result<Option<Height>, StoreError> {
        match self.place_of(block)? {
            Some(place) => Ok((place.kind == Kind::Block).then_some(place.height)),
            None => self.require_retained(1).map(|()| None),
        }
    }

    /// Up to `limit` of a block's transactions, from index `first` on. It reads only that part of the block.
    pub fn page(
        &self,
        head: &BlockHead,
        first: usize,
        limit: usize,
    ) -> Result<Vec<TransactionWithStatus>, StoreError> {
        let height = head.header.height;
        let end = first.saturating_add(limit).min(head.header.transaction_count as usize);
        let Some(start) = head.marks.get(first / ENTRIES_BETWEEN_MARKS).filter(|_| first < end) else {
            return Ok(Vec::new());
        };
        let stop = head.marks.get(end.div_ceil(ENTRIES_BETWEEN_MARKS)).or(head.marks.last()).unwrap_or(start);
        let marked = first - first % ENTRIES_BETWEEN_MARKS;
        let entries: Vec<Entry> = self.watching(height, || {
            let bytes = self.blocks.get(height, Part::Body, *start as usize..*stop as usize)?;
            decode_many(&mut &bytes[..], end - marked, &self.genesis).map_err(damaged(height))
        })?;
        let found =
            entries.iter().zip(marked as u32..).map(|(entry, place)| entry.found_at(&head.header, place));
        Ok(found.skip(first - marked).collect())
    }

    /// The transaction with this id, whether a block holds it or has ruled it out. `None` means that it is in no
    /// stored block. If blocks are missing or pruned, both that and a verdict are errors instead.
    pub fn find(&self, id: &Hash) -> Result<Option<TransactionWithStatus>, StoreError> {
        let found = self.find_retained(id)?;
        let has_run =
            found.as_ref().is_some_and(|it| matches!(it.standing, TransactionStatus::Stored { .. }));
        if has_run { Ok(found) } else { self.require_retained(1).map(|()| found) }
    }

    /// Whether a retained block holds the transaction. It reads only the index, and fails if a missing block may.
    pub fn holds(&self, id: &Hash) -> Result<bool, StoreError> {
        Ok(self.place_of(id)?.is_some_and(|place| !matches!(place.kind, Kind::Block | Kind::LeftOut)))
    }

    /// Whether a retained block holds the transaction or a verdict on it. It reads only the index, and fails if a
    /// missing block may.
    pub fn mentions(&self, id: &Hash) -> Result<bool, StoreError> {
        Ok(self.place_of(id)?.is_some_and(|place| place.kind != Kind::Block))
    }

    /// [`Self::find`], as if the chain began at [`Self::oldest_height`]. **Neither `None` nor a verdict shows that the
    /// transaction has not run**: a verdict may be on a repeat of a pruned payment. See [`Self::rule_out_pruned`].
    pub fn find_retained(&self, id: &Hash) -> Result<Option<TransactionWithStatus>, StoreError> {
        let Some(place) = self.place_of(id)?.filter(|place| place.kind != Kind::Block) else {
            return Ok(None);
        };
        self.watching(place.height, || {
            (!self.is_lost(place)?).then(|| self.read_found(id, place)).transpose()
        })
    }

    /// Up to `limit` of a digest's anchors that come after `after`, oldest first. Start with `(0, Hash::ZERO)`. It
    /// fails while any block is missing, and if a pruned block comes after `after`.
    pub fn anchors(&self, digest: &Hash, after: Anchored, limit: usize) -> Result<Vec<Anchored>, StoreError> {
        self.require_none_missing()?;
        let unless_repeat = |(height, id): Anchored| {
            Ok(self.place_of(&id)?.filter(|first| first.height == height).map(|_| (height, id)))
        };
        let rows = self.index.anchors(digest, after);
        let anchors = rows.filter_map(|row| row.and_then(unless_repeat).transpose()).take(limit).collect();
        self.require_retained_after(after)?;
        anchors
    }

    pub(super) fn require_none_missing(&self) -> Result<(), StoreError> {
        Some(self.missing())
            .filter(|missing| !missing.is_empty())
            .map_or(Ok(()), |missing| Err(StoreError::Missing(missing)))
    }

    /// Fails if a pruned block may hold a transaction that sorts after this height and id.
    pub(super) fn require_retained_after(&self, (height, id): (Height, Hash)) -> Result<(), StoreError> {
        self.require_retained(height.saturating_add((id == Hash([u8::MAX; 32])).into()))
    }

    fn read_found(&self, id: &Hash, place: Place) -> Result<TransactionWithStatus, StoreError> {
        let Place { height, kind, offset, length } = place;
        let bytes =
            self.blocks.get(height, Part::Body, offset as usize..offset as usize + length as usize)?;
        let found = if kind == Kind::LeftOut {
            let LeftOut { transaction, verdict } =
                decode_exact(&bytes, &self.genesis).map_err(damaged(height))?;
            TransactionWithStatus { transaction, standing: TransactionStatus::LeftOut(verdict) }
        } else {
            let Entry { transaction, outcome } =
                decode_exact(&bytes, &self.genesis).map_err(damaged(height))?;
            TransactionWithStatus {
                transaction,
                standing: TransactionStatus::Stored { height, commuting: kind == Kind::Commuting, outcome },
            }
        };
        if found.transaction.id() == *id { Ok(found) } else { Err(StoreError::DamagedBlock(height)) }
    }

    fn serves(&self, height: Height) -> bool {
        (1..=self.height()).contains(&height)
    }

    fn place_of(&self, hash: &Hash) -> Result<Option<Place>, StoreError> {
        // Asked first, since a block's rows are in the index before it stops being missing.
        let missing = self.missing();
        // After a crash, the index may be ahead of the blocks.
        let place = self.index.get(hash)?;
        let place = place.filter(|place| (self.oldest_height()..=self.height()).contains(&place.height));
        // A verdict or a universal command may be a repeat of something in a missing block.
        let is_first = |place: Place| match place.kind {
            Kind::LeftOut => false,
            Kind::Universal => missing.up_to(place.height).is_empty(),
            Kind::Block | Kind::Commuting | Kind::Ordered => true,
        };
        if missing.is_empty() || place.is_some_and(is_first) {
            Ok(place)
        } else {
            Err(StoreError::Missing(missing))
        }
    }

    /// Reads from one block, which is missing from then on if it turns out to be damaged.
    pub(super) fn watching<T>(
        &self,
        height: Height,
        read: impl FnOnce() -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let is_missing = lock(&self.missing).contains(height);
        let failure = match (!is_missing).then(read) {
            Some(Ok(read)) => return Ok(read),
            failed => failed.and_then(Result::err),
        };
        // Its file may have been deleted during the read, which is no damage.
        self.require_retained(height)?;
        match failure {
            Some(StoreError::DamagedBlock(_)) => self.note_damage(height..=height)?,
            Some(cause) => return Err(cause),
            None => {}
        }
        Err(StoreError::Missing(self.missing()))
    }
}
