//! The block store with tiny ranges. This file has what the tests share.

mod cold;
mod crashes;
mod damage;
mod ranges;

use std::fs;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use itertools::Itertools;
use paxledger_crypto::{Hash, PublicKey, Signature};
use paxledger_ledger::*;

use super::*;
use crate::Archive;
use crate::chunks::Chunks;
use crate::folder::{ARCHIVE, LABEL, entries};
use crate::layout::Layout;

const NODE: PublicKey = PublicKey([1; 32]);
const ACCOUNTS: u64 = 2_000;

/// Bytes that do not compress.
fn noise<const N: usize>(seed: impl borsh::BorshSerialize) -> [u8; N] {
    let mut bytes = [0; N];
    blake3::Hasher::new().update(&encode(&seed)).finalize_xof().fill(&mut bytes);
    bytes
}

/// Blocks of plain transfers between many accounts, each with a certificate of three signatures.
struct Chain {
    genesis: Hash,
    blocks: Vec<CommittedBlock>,
}

impl Chain {
    fn new(blocks: u64, transfers_in_each: u64, interval_ms: u64) -> Self {
        let key = |number: u64| PublicKey(noise(number % ACCOUNTS));
        let validators =
            ValidatorSets::founded_by(vec![Member { name: "v".into(), key: NODE }], Parameters::default());
        let (mut registry, mut account) = (Registry::new("test", validators.unwrap()), Account::default());
        registry.assets.push(Asset::new("USD", 0, None));
        registry.assets[0].supply = u128::from(ACCOUNTS) << 40;
        account.set_balance(0, 1 << 40);
        let accounts = (0..ACCOUNTS).map(|number| (key(number), account.clone())).collect::<Vec<_>>();
        let mut last = Snapshot::genesis(State::new(registry, accounts), 0);
        let genesis = last.genesis;
        let transfer = |number: u64| {
            let (to, amount) = (key(number * 7 + 1_000), u16::from_le_bytes(noise(number)));
            let action =
                Action::Transfer(vec![Leg { to, asset: "USD".into(), amount: u128::from(amount) + 1 }]);
            let (sender, nonce) = (key(number), number / ACCOUNTS);
            let intent = Intent { sender, nonce, expires_at: 0, memo: String::new(), action };
            let transaction = Transaction::new(intent, Signature(noise(("signature", number))), &genesis);
            Consumed { transaction: Arc::new(transaction.unwrap()), certified: false }
        };
        let block = |height: Height| {
            let numbers = (height - 1) * transfers_in_each..height * transfers_in_each;
            let cut = vec![Tip { number: height, digest: Hash(noise(("batch", height))) }];
            let (block, next) = last.derive(cut, height * interval_ms, &numbers.map(transfer).collect_vec());
            assert_eq!(block.entries.len() as u64, transfers_in_each);
            let signatures = (0..3).map(|voter| (voter, Signature(noise((height, voter))))).collect();
            let statement = Commit { view: 0, height, block: next.hash };
            let certificate = Quorum { statement, epoch: 0, signatures };
            last = next;
            CommittedBlock {
                certified: Arc::new(CertifiedBlock { block, certificate }),
                left_out: Vec::new(),
            }
        };
        Self { genesis, blocks: (1..=blocks).map(block).collect() }
    }

    fn height(&self) -> Height {
        self.blocks.len() as u64
    }

    fn block(&self, height: Height) -> &CommittedBlock {
        &self.blocks[height as usize - 1]
    }

    fn bytes(&self, height: Height) -> BlockBytes {
        let Layout { head, body, .. } = Layout::of(self.block(height));
        BlockBytes { head: encode(&head), body }
    }

    /// Options with which a range has this many blocks.
    fn ranges_of(&self, blocks: u64) -> StoreOptions {
        let BlockBytes { head, body } = self.bytes(1);
        StoreOptions { range_bytes: blocks * (head.len() + body.len()) as u64, ..StoreOptions::default() }
    }

    fn folder(&self, path: &Path) -> DataFolder {
        DataFolder::open_for(path, self.genesis, NODE).unwrap()
    }

    /// An archive with all the blocks, and every finished range in a file.
    fn stored(&self, folder: &DataFolder, options: &StoreOptions) -> Archive {
        let archive = Archive::open_with(folder, options).unwrap();
        for block in &self.blocks {
            archive.append(block).unwrap();
            if archive.block_store_status().closed_databases > 0 {
                archive.finish_conversion().unwrap();
            }
        }
        archive.finish_conversion().unwrap();
        archive
    }

    fn resumed(&self, folder: &DataFolder, options: &StoreOptions) -> Archive {
        let archive = Archive::open_with(folder, options).unwrap();
        assert!(archive.resume_after(self.height(), |_| ControlFlow::Continue(())).unwrap().is_continue());
        archive.start_upkeep().unwrap();
        archive
    }

    fn assert_served_by(&self, archive: &Archive) {
        for block in &self.blocks {
            assert_eq!(archive.block(block.height()).unwrap().as_ref(), Some(block));
        }
        assert!(archive.missing().is_empty());
    }

    /// Writes a folder as format 1 did, with the blocks up to `height` and without its `synced` file.
    fn write_format_1(&self, path: &Path, height: Height) {
        drop(self.folder(path));
        let label = fs::read_to_string(path.join(LABEL)).unwrap();
        fs::write(path.join(LABEL), label.replace(r#""format": 2"#, r#""format": 1"#)).unwrap();
        let chunks = Chunks::open(&path.join(BLOCKS)).unwrap();
        for height in 1..=height {
            let BlockBytes { head, body } = self.bytes(height);
            chunks.put(height, &body, &head).unwrap();
        }
        chunks.sync().unwrap();
    }
}

/// These tests sync thousands of times, and cut no power.
fn folder_in_memory() -> tempfile::TempDir {
    tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap()
}

fn read(blocks: &Blocks, height: Height) -> Result<BlockBytes, StoreError> {
    let whole = |part| blocks.get(height, part, 0..usize::MAX);
    Ok(BlockBytes { head: whole(Part::Head)?, body: whole(Part::Body)? })
}

/// Lowest first.
fn archive_files(path: &Path) -> Vec<PathBuf> {
    entries(&path.join(ARCHIVE)).unwrap().into_iter().sorted().collect()
}

/// The first and last height of each archive file.
fn file_heights(path: &Path) -> Vec<(Height, Height)> {
    let parse = |file: PathBuf| name::FileName::parse(file.file_name()?.to_str()?);
    archive_files(path).into_iter().filter_map(parse).map(|name| (name.first, name.last)).collect()
}

fn count_databases(path: &Path) -> usize {
    entries(&path.join(BLOCKS)).unwrap().iter().filter(|path| path.is_dir()).count()
}

fn wait_until(mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < Duration::from_secs(120));
        std::thread::sleep(Duration::from_millis(5));
    }
}
