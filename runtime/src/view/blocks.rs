//! Reading blocks, whether or not the archiver has stored them yet. All of this may touch the disk.

use std::sync::Arc;

use paxledger_api::BlockId;
use paxledger_consensus::limits::FETCH_REPLY_BYTES;
use paxledger_ledger::{
    Certificate, CertifiedBlock, CommittedBlock, Handover, Header, Height, TransactionWithStatus,
    ValidatorSet,
};
use paxledger_store::StoreError;

use super::chain::{ChainView, log_unless_missing};
use crate::limits::{BLOCK_TIMES_KEPT, MAX_BLOCKS_IN_ANSWER};

impl ChainView {
    /// The time of a committed block other than block 0.
    pub fn time_of(&self, height: Height) -> Result<u64, StoreError> {
        let place = (height % BLOCK_TIMES_KEPT) as usize;
        let (known, time_ms) = self.block_times.lock()[place];
        if known == height {
            return Ok(time_ms);
        }
        let time_ms = match self.unarchived_at(height) {
            Some(settled) => settled.certified.block.header.time_ms,
            None => self.archive.time_of(height)?.ok_or(StoreError::DamagedBlock(height))?,
        };
        self.block_times.lock()[place] = (height, time_ms);
        Ok(time_ms)
    }

    /// The first block up to `last` whose time is `time_ms` or later, or else the one after `last`. It fails if
    /// that may be a pruned one.
    pub fn first_block_from(&self, time_ms: u64, last: Height) -> Result<Height, StoreError> {
        let oldest = self.archive.oldest_height();
        // Block time rises strictly, so the oldest block's own time is the earliest that it can place.
        if oldest > 1 && time_ms < self.time_of(oldest)? {
            self.archive.require_retained(1)?;
        }
        let (mut low, mut high) = (oldest, last + 1);
        while low < high {
            let middle = low.midpoint(high);
            (low, high) = if self.time_of(middle)? < time_ms { (middle + 1, high) } else { (low, middle) };
        }
        Ok(low)
    }

    /// Look here before the archive, or a block that moves meanwhile would be missed: it leaves memory only
    /// once the archive has it.
    fn unarchived(&self, is_wanted: impl Fn(&Certificate) -> bool) -> Option<Arc<CommittedBlock>> {
        self.recent().unarchived().find(|settled| is_wanted(&settled.certified.certificate)).cloned()
    }

    fn unarchived_at(&self, height: Height) -> Option<Arc<CommittedBlock>> {
        self.unarchived(|certificate| certificate.statement.height == height)
    }

    pub fn height_of(&self, block: BlockId) -> Result<Option<Height>, StoreError> {
        match block {
            BlockId::Height(height) => Ok(Some(height)),
            BlockId::Latest => Ok(Some(self.height())),
            BlockId::Hash(hash) if hash == self.genesis => Ok(Some(0)),
            BlockId::Hash(hash) => match self.unarchived(|certificate| certificate.statement.block == hash) {
                Some(settled) => Ok(Some(settled.height())),
                None => self.archive.height_of(&hash),
            },
        }
    }

    pub fn header(&self, height: Height) -> Result<Option<(Header, Certificate)>, StoreError> {
        match self.unarchived_at(height) {
            Some(settled) => {
                Ok(Some((settled.certified.block.header.clone(), settled.certified.certificate.clone())))
            }
            None => Ok(self.archive.head(height)?.map(|head| (head.header, head.certificate))),
        }
    }

    /// Like [`Self::header`], with the last block of each validator set even if it is pruned.
    pub fn lasting_header(&self, height: Height) -> Result<Option<(Header, Certificate)>, StoreError> {
        match self.unarchived_at(height) {
            Some(_) => self.header(height),
            None => self.archive.lasting_header(height),
        }
    }

    pub fn page(
        &self,
        height: Height,
        first: usize,
        limit: usize,
    ) -> Result<Vec<TransactionWithStatus>, StoreError> {
        match self.unarchived_at(height) {
            Some(settled) => Ok(settled
                .found()
                .take(settled.certified.block.entries.len())
                .skip(first)
                .take(limit)
                .collect()),
            None => self
                .archive
                .head(height)?
                .map_or(Ok(Vec::new()), |head| self.archive.page(&head, first, limit)),
        }
    }

    pub fn block(&self, height: Height) -> Result<Option<Arc<CommittedBlock>>, StoreError> {
        match self.unarchived_at(height) {
            Some(settled) => Ok(Some(settled)),
            None => Ok(self.archive.block(height)?.map(Arc::new)),
        }
    }

    /// As many of `heights` as one answer holds, up to the first that this node cannot give. They are of one
    /// epoch, since the peer may not know the next set yet.
    pub fn blocks_for_peer(&self, heights: impl Iterator<Item = Height>) -> Vec<Arc<CertifiedBlock>> {
        let (mut blocks, mut bytes) = (Vec::<Arc<CertifiedBlock>>::new(), 0);
        for height in heights.take(MAX_BLOCKS_IN_ANSWER) {
            let Ok(Some(settled)) = self.block(height).inspect_err(log_unless_missing) else { break };
            if blocks
                .first()
                .is_some_and(|first| first.certificate.epoch != settled.certified.certificate.epoch)
            {
                break;
            }
            bytes += borsh::object_length(&settled.certified).unwrap_or_default() as u64;
            blocks.push(settled.certified.clone());
            if bytes > FETCH_REPLY_BYTES {
                break;
            }
        }
        blocks
    }

    /// The proof of each change of validators, from the first set to the one that decided block `height`.
    pub fn handovers(&self, height: Height) -> Result<Vec<Handover>, StoreError> {
        let state = self.state();
        let handover = |next: &ValidatorSet| {
            let head = self.lasting_header(next.epoch - 1).transpose()?;
            Some(head.map(|(header, certificate)| Handover { header, certificate, next: next.clone() }))
        };
        state
            .registry()
            .validators
            .all()
            .skip(1)
            .filter(|set| set.epoch <= height)
            .filter_map(handover)
            .collect()
    }
}
