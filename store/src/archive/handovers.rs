//! What outlives the blocks on the local disk: the last header of each validator set, and the trusted block.

use std::collections::BTreeMap;
use std::path::PathBuf;

use borsh::{BorshDeserialize, BorshSerialize};
use parking_lot::Mutex;
use paxledger_crypto::Hash;
use paxledger_ledger::{Certificate, Handover, Header, Height, Pin, ValidatorSet, ValidatorSets};

use super::Archive;
use crate::folder::HANDOVERS;
use crate::{DataFolder, StoreError, checksummed_file};

const MAGIC: &[u8] = b"paxledger/handovers/1\n";

#[derive(Clone, Default, PartialEq, BorshSerialize, BorshDeserialize)]
struct Contents {
    heads: BTreeMap<Height, (Header, Certificate)>,
    trusted: Option<(Height, Hash)>,
}

pub(super) struct HandoverFile {
    path: PathBuf,
    contents: Mutex<Contents>,
}

impl HandoverFile {
    pub fn open(folder: &DataFolder) -> Result<Self, StoreError> {
        let path = folder.join(HANDOVERS);
        let contents = match checksummed_file::read(&path, MAGIC, |bytes| borsh::from_slice(bytes).ok()) {
            Err(cause) if cause.is_damage() => {
                tracing::warn!("{cause}, so it is made again from the blocks, or else from peers");
                None
            }
            read => read?,
        };
        Ok(Self { path, contents: Mutex::new(contents.unwrap_or_default()) })
    }

    fn change(&self, edit: impl FnOnce(&mut Contents)) -> Result<(), StoreError> {
        let mut contents = self.contents.lock();
        let mut edited = contents.clone();
        edit(&mut edited);
        if edited != *contents {
            checksummed_file::write(&self.path, MAGIC, &edited)?;
            *contents = edited;
        }
        Ok(())
    }
}

impl Archive {
    /// The proof of each change in `sets`, from the first set to the one that decides block `height`. It leaves out
    /// those whose block is above [`Self::height`].
    pub fn handovers(&self, sets: &ValidatorSets, height: Height) -> Result<Vec<Handover>, StoreError> {
        let handover = |next: &ValidatorSet| {
            let head = self.lasting_header(next.epoch - 1).transpose()?;
            Some(head.map(|(header, certificate)| Handover { header, certificate, next: next.clone() }))
        };
        sets.all().skip(1).filter(|set| set.epoch <= height).filter_map(handover).collect()
    }

    /// Like [`Self::head`], but it also has the pruned blocks that were the last of their validator sets.
    pub fn lasting_header(&self, height: Height) -> Result<Option<(Header, Certificate)>, StoreError> {
        let kept = || self.handover_file.contents.lock().heads.get(&height).cloned();
        match kept() {
            Some(head) => Ok(Some(head)),
            None => match self.head(height) {
                Ok(head) => Ok(head.map(|head| (head.header, head.certificate))),
                // It may have been kept and pruned just now.
                Err(cause) => kept().map(Some).ok_or(cause),
            },
        }
    }

    /// Keeps these handovers for ever, whether or not it has their blocks. The caller must have verified them.
    pub fn keep_handovers(&self, handovers: &[Handover]) -> Result<(), StoreError> {
        let heads =
            handovers.iter().map(|it| (it.header.height, (it.header.clone(), it.certificate.clone())));
        self.handover_file.change(|contents| contents.heads.extend(heads))
    }

    /// Keeps for ever the handovers up to the set that decided the last block. It fails if a block that it needs is
    /// missing, and stops at one that is pruned already.
    pub fn keep_stored_handovers(&self) -> Result<(), StoreError> {
        let (last, mut heads) = (self.height(), Vec::new());
        // A certificate names its set's first height, and the block before that is the handover to that set.
        let mut height = last;
        while height > 0 {
            let head = match self.lasting_header(height) {
                Err(StoreError::Pruned { .. }) => break,
                read => read?.ok_or(StoreError::DamagedBlock(height))?,
            };
            let earlier = head.1.epoch.min(height).saturating_sub(1);
            heads.extend((height < last).then_some((height, head)));
            height = earlier;
        }
        self.handover_file.change(|contents| contents.heads.extend(heads))
    }

    /// Records that the chain is known to pass through `pin`, which can no longer be checked once that block is pruned.
    pub fn note_passed(&self, pin: Pin) -> Result<(), StoreError> {
        self.handover_file.change(|contents| contents.trusted = Some((pin.height, pin.hash)))
    }

    /// Whether `pin` is the last that [`Self::note_passed`] was given.
    pub fn has_passed(&self, pin: Pin) -> bool {
        self.handover_file.contents.lock().trusted == Some((pin.height, pin.hash))
    }
}
