//! A node's disk: a journal that is synced write by write, and an archive that is synced now and then.

use std::collections::BTreeMap;
use std::sync::Arc;

use paxledger_consensus::Record;
use paxledger_crypto::Hash;
use paxledger_ledger::{
    CommittedBlock, Snapshot, TransactionStatus, TransactionWithStatus, decode_exact, encode,
};
use paxledger_replica::{JournalRecord, Write};
use paxledger_store::Framing;

use crate::dice::Dice;
use crate::{Chain, Scheme};

#[derive(Clone)]
enum Segment {
    Records(Vec<JournalRecord>),
    Bytes(Framing, Vec<u8>),
}

#[derive(Clone)]
pub struct Disk {
    segments: Vec<Segment>,
    /// Each with the state after it.
    pub blocks: Vec<(Arc<CommittedBlock>, Snapshot)>,
    synced_blocks: usize,
    index: BTreeMap<Hash, TransactionWithStatus>,
}

impl Segment {
    fn new(scheme: Scheme) -> Self {
        let framing = Framing::new([7; 32]);
        match scheme {
            Scheme::StandIn => Self::Records(Vec::new()),
            Scheme::Real => Self::Bytes(framing.clone(), framing.segment_head()),
        }
    }
}

impl Disk {
    pub fn new(scheme: Scheme) -> Self {
        Self {
            segments: vec![Segment::new(scheme)],
            blocks: Vec::new(),
            synced_blocks: 0,
            index: BTreeMap::new(),
        }
    }

    pub fn write(&mut self, write: Write, scheme: Scheme) {
        if write.restates.is_some() {
            self.segments.push(Segment::new(scheme));
        }
        match self.segments.last_mut().expect("there is always a segment") {
            Segment::Records(records) => records.extend(write.records),
            Segment::Bytes(framing, bytes) => {
                bytes.extend(framing.frame(bytes.len(), &encode(&write.records)))
            }
        }
    }

    pub fn note_wholeness(&mut self, is_whole: bool, scheme: Scheme) {
        self.write(
            Write { records: vec![JournalRecord::Consensus(Record::Whole(is_whole))], restates: None },
            scheme,
        );
    }

    /// A power cut: the write in flight lands whole, torn or not at all, and unsynced blocks may go.
    pub fn cut_power(&mut self, in_flight: Option<Write>, scheme: Scheme, dice: &mut Dice) {
        match (in_flight, self.segments.last_mut()) {
            (Some(write), _) if dice.percent(30) => self.write(write, scheme),
            (Some(write), Some(Segment::Bytes(framing, bytes))) if write.restates.is_none() => {
                let mut frame = framing.frame(bytes.len(), &encode(&write.records));
                let place = dice.below(frame.len());
                if dice.percent(50) {
                    frame.truncate(place)
                } else {
                    frame[place] ^= 0xff
                }
                bytes.extend(frame);
            }
            _ => {}
        }
        self.lose_blocks_past(self.synced_blocks + dice.below(self.blocks.len() - self.synced_blocks + 1));
    }

    pub fn lose_unsynced_blocks(&mut self) {
        self.lose_blocks_past(self.synced_blocks);
    }

    fn lose_blocks_past(&mut self, height: usize) {
        let kept: Vec<_> = self.blocks.drain(..).take(height).collect();
        self.index.clear();
        kept.into_iter().for_each(|(settled, snapshot)| self.archive(settled, snapshot));
    }

    pub fn read_journal(&mut self, chain: &Chain) -> Vec<JournalRecord> {
        let mut records = Vec::new();
        for segment in &mut self.segments {
            match segment {
                Segment::Records(kept) => records.extend(kept.iter().cloned()),
                Segment::Bytes(_, bytes) => {
                    let scan = Framing::scan(bytes).expect("a torn write is no damage");
                    for payload in scan.payloads {
                        records.extend(
                            decode_exact::<Vec<JournalRecord>>(payload, &chain.genesis.hash)
                                .expect("a write decodes"),
                        );
                    }
                    bytes.truncate(scan.last_frame.end);
                }
            }
        }
        records
    }

    pub fn archive(&mut self, settled: Arc<CommittedBlock>, snapshot: Snapshot) {
        assert_eq!(settled.height(), self.blocks.len() as u64 + 1, "blocks are published in order");
        for found in settled.found() {
            // A verdict may be on a repeat of what has run, and a block may repeat an anchor.
            let may_be_a_repeat =
                matches!(found.standing, TransactionStatus::LeftOut(_)) || found.transaction.is_universal();
            if !may_be_a_repeat || !self.index.contains_key(&found.transaction.id()) {
                self.index.insert(found.transaction.id(), found);
            }
        }
        self.blocks.push((settled, snapshot));
    }

    pub fn sync_and_trim(&mut self) {
        self.synced_blocks = self.blocks.len();
        self.segments.drain(..self.segments.len() - 1);
    }

    pub fn find(&self, id: &Hash) -> Option<TransactionWithStatus> {
        self.index.get(id).cloned()
    }
}
