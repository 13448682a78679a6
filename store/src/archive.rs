//! The chain on disk: each block with its certificate and what it ruled out.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::Hash;
use paxledger_ledger::{
    Block, Certificate, CertifiedBlock, Decode, Entry, Found, Header, Height, LeftOut, Settled, Standing,
    decode_exact, encode,
};

use crate::chunks::{Chunks, Part};
use crate::folder::{read_if_present, write_atomically};
use crate::index::{Index, Kind, Place};
use crate::{DataFolder, StoreError, Trim};

/// A page starts reading at the last mark before it.
const ENTRIES_BETWEEN_MARKS: usize = 64;

/// What is known of a stored block without reading its transactions.
#[derive(Debug, Clone, BorshSerialize, BorshDeserialize)]
pub struct BlockHead {
    pub header: Header,
    pub certificate: Certificate,
    left_out_count: u32,
    marks: Vec<u32>,
}

/// One thread appends, and any may read.
pub struct Archive {
    genesis: Hash,
    chunks: Chunks,
    index: Index,
    synced_path: PathBuf,
    height: AtomicU64,
}

impl Archive {
    /// It serves no block until [`Self::load_next`] has read it or [`Self::append`] has written it.
    pub fn open(folder: &DataFolder) -> Result<Self, StoreError> {
        Ok(Self {
            genesis: folder.genesis(),
            chunks: Chunks::open(&folder.join("blocks"))?,
            index: Index::open(&folder.join("index"))?,
            synced_path: folder.join("synced"),
            height: AtomicU64::new(0),
        })
    }

    pub fn height(&self) -> Height {
        self.height.load(Ordering::Acquire)
    }

    /// The height up to which blocks are known to have reached the disk. Past it, a crash may have cut them short.
    pub fn synced_height(&self) -> Result<Height, StoreError> {
        let Some(bytes) = read_if_present(&self.synced_path)? else { return Ok(0) };
        let height = std::str::from_utf8(&bytes).ok().and_then(|text| text.trim().parse().ok());
        height.ok_or_else(|| StoreError::Damaged {
            path: self.synced_path.clone(),
            cause: "not a height".into(),
        })
    }

    /// Reads the stored block after the last one served, and indexes it if the index lacks it.
    pub fn load_next(&self) -> Result<Option<Settled>, StoreError> {
        let height = self.height() + 1;
        if !self.chunks.has(height, Part::Head)? {
            return Ok(None);
        }
        let settled = self.read(height)?;
        if self.index.height()? < height {
            self.index.add(height, &Layout::of(&settled).rows)?;
        }
        self.height.store(height, Ordering::Release);
        Ok(Some(settled))
    }

    /// The head goes last, so a block without one was never whole.
    pub fn append(&self, settled: &Settled) -> Result<(), StoreError> {
        let Layout { body, marks, rows } = Layout::of(settled);
        let CertifiedBlock { block, certificate } = &*settled.certified;
        let left_out_count = settled.left_out.len() as u32;
        let head = BlockHead {
            header: block.header.clone(),
            certificate: certificate.clone(),
            left_out_count,
            marks,
        };
        self.chunks.put(settled.height(), Part::Body, &body)?;
        self.chunks.put(settled.height(), Part::Head, &encode(&head))?;
        self.index.add(settled.height(), &rows)?;
        self.height.store(settled.height(), Ordering::Release);
        Ok(())
    }

    pub fn sync(&self) -> Result<(), StoreError> {
        let height = self.height();
        self.chunks.sync()?;
        write_atomically(&self.synced_path, format!("{height}\n").as_bytes())
    }

    /// Deletes old journal segments, once the blocks in them are safe here.
    pub fn sync_and_trim(&self, trim: Trim) -> Result<(), StoreError> {
        self.sync()?;
        trim.run()
    }

    pub fn head(&self, height: Height) -> Result<Option<BlockHead>, StoreError> {
        self.serves(height).then(|| self.read_head(height)).transpose()
    }

    pub fn block(&self, height: Height) -> Result<Option<Settled>, StoreError> {
        self.serves(height).then(|| self.read(height)).transpose()
    }

    pub fn height_of(&self, block: &Hash) -> Result<Option<Height>, StoreError> {
        Ok(self.place_of(block)?.filter(|place| place.kind == Kind::Block).map(|place| place.height))
    }

    /// Up to `limit` of a block's transactions, from place `first` on.
    pub fn page(&self, head: &BlockHead, first: usize, limit: usize) -> Result<Vec<Found>, StoreError> {
        let height = head.header.height;
        let end = first.saturating_add(limit).min(head.header.transaction_count as usize);
        let Some(start) = head.marks.get(first / ENTRIES_BETWEEN_MARKS).filter(|_| first < end) else {
            return Ok(Vec::new());
        };
        let stop = head.marks.get(end.div_ceil(ENTRIES_BETWEEN_MARKS)).or(head.marks.last()).unwrap_or(start);
        let bytes = self.chunks.get(height, Part::Body, *start as usize..*stop as usize)?;
        let marked = first - first % ENTRIES_BETWEEN_MARKS;
        let entries: Vec<Entry> = self.decode_many(&mut &bytes[..], end - marked).map_err(damaged(height))?;
        let found =
            entries.iter().zip(marked as u32..).map(|(entry, place)| entry.found_at(&head.header, place));
        Ok(found.skip(first - marked).collect())
    }

    pub fn find(&self, id: &Hash) -> Result<Option<Found>, StoreError> {
        let Some(Place { height, kind, offset, length }) =
            self.place_of(id)?.filter(|place| place.kind != Kind::Block)
        else {
            return Ok(None);
        };
        let bytes =
            self.chunks.get(height, Part::Body, offset as usize..offset as usize + length as usize)?;
        let found = if kind == Kind::LeftOut {
            let LeftOut { transaction, verdict } =
                decode_exact(&bytes, &self.genesis).map_err(damaged(height))?;
            Found { transaction, standing: Standing::LeftOut(verdict) }
        } else {
            let Entry { transaction, outcome } =
                decode_exact(&bytes, &self.genesis).map_err(damaged(height))?;
            Found {
                transaction,
                standing: Standing::Stored { height, commuting: kind == Kind::Commuting, outcome },
            }
        };
        if found.transaction.id() == *id { Ok(Some(found)) } else { Err(StoreError::DamagedBlock(height)) }
    }

    pub(crate) fn state_path(&self) -> PathBuf {
        self.synced_path.with_file_name("state")
    }

    pub(crate) fn skip_to(&self, height: Height) -> Result<(), StoreError> {
        self.height.store(height.min(self.index.height()?), Ordering::Release);
        Ok(())
    }

    fn serves(&self, height: Height) -> bool {
        (1..=self.height()).contains(&height)
    }

    /// After a crash, the index may be ahead of the blocks.
    fn place_of(&self, hash: &Hash) -> Result<Option<Place>, StoreError> {
        Ok(self.index.get(hash)?.filter(|place| self.serves(place.height)))
    }

    fn read_head(&self, height: Height) -> Result<BlockHead, StoreError> {
        borsh::from_slice(&self.chunks.get(height, Part::Head, 0..usize::MAX)?).map_err(damaged(height))
    }

    pub(crate) fn read(&self, height: Height) -> Result<Settled, StoreError> {
        let BlockHead { header, certificate, left_out_count, .. } = self.read_head(height)?;
        let body = self.chunks.get(height, Part::Body, 0..usize::MAX)?;
        let mut input = &body[..];
        let entries =
            self.decode_many(&mut input, header.transaction_count as usize).map_err(damaged(height))?;
        let left_out = self.decode_many(&mut input, left_out_count as usize).map_err(damaged(height))?;
        let block = Block { header, entries };
        if !block.is_whole() || !certificate.statement.names(&block.header) {
            return Err(StoreError::DamagedBlock(height));
        }
        Ok(Settled { certified: Arc::new(CertifiedBlock { block, certificate }), left_out })
    }

    fn decode_many<T: Decode>(&self, input: &mut &[u8], count: usize) -> io::Result<Vec<T>> {
        (0..count).map(|_| T::decode(input, &self.genesis)).collect()
    }
}

fn damaged(height: Height) -> impl Fn(io::Error) -> StoreError {
    move |_| StoreError::DamagedBlock(height)
}

/// A block's body, and where each thing stands in it.
struct Layout {
    body: Vec<u8>,
    /// The offset of every 64th entry, and last the end of the entries.
    marks: Vec<u32>,
    rows: Vec<(Hash, Place)>,
}

impl Layout {
    fn of(settled: &Settled) -> Self {
        let Block { header, entries } = &settled.certified.block;
        let block_row =
            (header.hash(), Place { height: header.height, kind: Kind::Block, offset: 0, length: 0 });
        let mut layout = Self { body: Vec::new(), marks: Vec::new(), rows: vec![block_row] };
        for (place, entry) in entries.iter().enumerate() {
            if place % ENTRIES_BETWEEN_MARKS == 0 {
                layout.marks.push(layout.body.len() as u32);
            }
            let kind = if place < header.commuting_count as usize { Kind::Commuting } else { Kind::Ordered };
            layout.add(entry.transaction.id(), header.height, kind, entry);
        }
        layout.marks.push(layout.body.len() as u32);
        for left_out in &settled.left_out {
            layout.add(left_out.transaction.id(), header.height, Kind::LeftOut, left_out);
        }
        layout
    }

    fn add(&mut self, id: Hash, height: Height, kind: Kind, record: &impl BorshSerialize) {
        let offset = self.body.len() as u32;
        record.serialize(&mut self.body).expect("Borsh writes to memory without fail");
        self.rows.push((id, Place { height, kind, offset, length: self.body.len() as u32 - offset }));
    }
}
