//! How one block is laid out in the block store.

use std::io;
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::Hash;
use paxledger_ledger::{
    Action, Block, Certificate, CertifiedBlock, CommittedBlock, Decode, Header, Height, Outcome,
};

use crate::StoreError;
use crate::blocks::Blocks;
use crate::chunks::Part;
use crate::index::{Kind, Place, Rows, notes};

/// A block's head records the offset of one entry in this many, so that a page can be read without decoding all
/// before it.
pub(crate) const ENTRIES_BETWEEN_MARKS: usize = 64;

/// What is known of a stored block without reading its transactions.
#[derive(Debug, Clone, BorshSerialize, BorshDeserialize)]
pub struct BlockHead {
    /// Its hash is the block's.
    pub header: Header,
    /// The one with which this node committed or fetched the block.
    pub certificate: Certificate,
    pub(crate) left_out_count: u32,
    /// The offset of every 64th entry, and last the end of the entries.
    pub(crate) marks: Vec<u32>,
}

/// A block's bytes, and where each thing stands in them.
pub(crate) struct Layout {
    pub head: BlockHead,
    pub body: Vec<u8>,
    pub rows: Rows,
}

impl Layout {
    pub fn of(committed: &CommittedBlock) -> Self {
        let CertifiedBlock { block: Block { header, entries }, certificate } = &*committed.certified;
        let head = BlockHead {
            header: header.clone(),
            certificate: certificate.clone(),
            left_out_count: committed.left_out.len() as u32,
            marks: Vec::new(),
        };
        let block_row =
            (header.hash(), Place { height: header.height, kind: Kind::Block, offset: 0, length: 0 });
        let body_bytes = entries.iter().map(|entry| entry.transaction.size() + size_of::<Outcome>()).sum();
        let mut layout = Self {
            head,
            body: Vec::with_capacity(body_bytes),
            rows: Rows {
                places: vec![block_row],
                anchors: Vec::new(),
                references: Vec::new(),
                time: Some((header.height, header.time_ms)),
            },
        };
        for (place, entry) in entries.iter().enumerate() {
            if place % ENTRIES_BETWEEN_MARKS == 0 {
                layout.head.marks.push(layout.body.len() as u32);
            }
            if let Action::Anchor(digest) = entry.transaction.intent().action {
                layout.rows.anchors.push((digest, (header.height, entry.transaction.id())));
            }
            if entry.outcome == Outcome::Succeeded {
                layout.rows.references.extend(notes::on_reference(&entry.transaction, header.height));
            }
            let kind = match entry.transaction.is_universal() {
                true => Kind::Universal,
                false if place < header.commuting_count as usize => Kind::Commuting,
                false => Kind::Ordered,
            };
            layout.add(entry.transaction.id(), kind, entry);
        }
        layout.head.marks.push(layout.body.len() as u32);
        for left_out in &committed.left_out {
            layout.add(left_out.transaction.id(), Kind::LeftOut, left_out);
        }
        layout
    }

    fn add(&mut self, id: Hash, kind: Kind, record: &impl BorshSerialize) {
        let (height, offset) = (self.head.header.height, self.body.len() as u32);
        record.serialize(&mut self.body).expect("Borsh writes to memory without fail");
        self.rows.places.push((id, Place { height, kind, offset, length: self.body.len() as u32 - offset }));
    }
}

pub(crate) fn read_head(blocks: &Blocks, height: Height) -> Result<BlockHead, StoreError> {
    borsh::from_slice(&blocks.get(height, Part::Head, 0..usize::MAX)?).map_err(damaged(height))
}

pub(crate) fn read_block(
    blocks: &Blocks,
    height: Height,
    genesis: &Hash,
) -> Result<CommittedBlock, StoreError> {
    assemble_block(|part| blocks.get(height, part, 0..usize::MAX), height, genesis)
}

pub(crate) fn assemble_block(
    read: impl Fn(Part) -> Result<Vec<u8>, StoreError>,
    height: Height,
    genesis: &Hash,
) -> Result<CommittedBlock, StoreError> {
    let BlockHead { header, certificate, left_out_count, .. } =
        borsh::from_slice(&read(Part::Head)?).map_err(damaged(height))?;
    let body = read(Part::Body)?;
    let mut input = &body[..];
    let entries =
        decode_many(&mut input, header.transaction_count as usize, genesis).map_err(damaged(height))?;
    let left_out = decode_many(&mut input, left_out_count as usize, genesis).map_err(damaged(height))?;
    let block = Block { header, entries };
    if !block.is_whole() || !certificate.statement.names(&block.header) {
        return Err(StoreError::DamagedBlock(height));
    }
    Ok(CommittedBlock { certified: Arc::new(CertifiedBlock { block, certificate }), left_out })
}

pub(crate) fn decode_many<T: Decode>(input: &mut &[u8], count: usize, genesis: &Hash) -> io::Result<Vec<T>> {
    (0..count).map(|_| T::decode(input, genesis)).collect()
}

pub(crate) fn damaged(height: Height) -> impl Fn(io::Error) -> StoreError {
    move |_| StoreError::DamagedBlock(height)
}
