//! Pruning, against blocks that the ledger has run.
#![expect(clippy::unwrap_used, reason = "a helper that fails should fail its test")]

use std::fs;
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use paxledger_crypto::{Hash, PublicKey, Signature};
use paxledger_ledger::*;
use paxledger_store::{
    Archive, CertifiedState, DataFolder, HistoryQuery, Retention, StoreError, StoreOptions,
};

const SENDERS: [PublicKey; 3] = [PublicKey([1; 32]), PublicKey([2; 32]), PublicKey([3; 32])];
const HEIGHT: Height = 30;

/// Blocks 1 ms apart, in which the senders pay, fail to pay and cancel at random.
struct Chain {
    /// By height, from 0.
    states: Vec<Snapshot>,
    blocks: Vec<CommittedBlock>,
    /// Each has a rival or two with its nonce.
    signed: Vec<Arc<Transaction>>,
}

impl Chain {
    fn new(seed: u64) -> Self {
        let members = vec![Member { name: "v".into(), key: SENDERS[0] }];
        let mut registry =
            Registry::new("test", ValidatorSets::founded_by(members, Parameters::default()).unwrap());
        let mut account = Account::default();
        for (code, asset) in ["USD", "EUR"].into_iter().zip(0..) {
            registry.assets.push(Asset::new(code, 0, None));
            registry.assets[asset as usize].supply = 300;
            account.set_balance(asset, 100);
        }
        let genesis =
            Snapshot::genesis(State::new(registry, SENDERS.map(|key| (key, account.clone())).into()), 0);
        let (mut chain, mut dice) =
            (Self { states: vec![genesis], blocks: Vec::new(), signed: Vec::new() }, (seed, 0u64));
        let mut roll = |sides: u64| {
            dice.1 += 1;
            u64::from(Hash::of(&encode(&dice)).0[0]) % sides
        };
        for height in 1..=HEIGHT {
            let (last, sender) = (chain.states.last().unwrap(), SENDERS[roll(3) as usize]);
            let is_cancel = roll(4) == 0;
            let nonce = last.state.account(&sender).unwrap().next_nonce + if is_cancel { roll(3) } else { 0 };
            let asset = ["USD", "EUR"][roll(2) as usize].into();
            let leg = Leg { to: SENDERS[roll(3) as usize], asset, amount: [1, 1_000][roll(2) as usize] };
            let mut actions = [Action::Transfer(vec![leg]), Action::Cancel];
            actions.swap(0, is_cancel.into());
            let [winner, rival] = actions.map(|action| {
                let intent = Intent { sender, nonce, expires_at: 0, memo: height.to_string(), action };
                Arc::new(Transaction::new(intent, Signature([0; 64]), &last.genesis).unwrap())
            });
            let consumed = [Consumed { transaction: winner.clone(), certified: false }];
            let (block, next) = last.derive(vec![Tip::default()], height, &consumed);
            let statement = Commit { view: 0, height, block: next.hash };
            let certificate = Certificate { statement, epoch: FIRST_EPOCH, signatures: Vec::new() };
            // As a replica does, it calls the first transaction superseded whenever that is sent again.
            let repeat = chain.signed.first().cloned();
            let left_out =
                repeat.map(|transaction| LeftOut { transaction, verdict: LeftOutReason::Superseded });
            let certified = Arc::new(CertifiedBlock { block, certificate });
            chain.blocks.push(CommittedBlock { certified, left_out: left_out.into_iter().collect() });
            chain.states.push(next);
            chain.signed.extend([winner, rival]);
        }
        chain
    }

    fn last(&self) -> &Snapshot {
        &self.states[HEIGHT as usize]
    }

    fn open(&self, path: &Path) -> (Archive, DataFolder) {
        let (folder, mut options) =
            (DataFolder::open_for(path, self.last().genesis, SENDERS[0]).unwrap(), StoreOptions::default());
        options.range_bytes = 1 << 10;
        let archive = Archive::open_with(&folder, &options).unwrap();
        let saved = archive.load_state(&self.states[0]).unwrap().map_or(0, |it| it.snapshot.header.height);
        assert!(archive.resume_after(saved, |_| ControlFlow::Continue(())).unwrap().is_continue());
        while archive.load_next().unwrap().is_some() {}
        (archive, folder)
    }

    /// An archive with every block in it, and the state of block `saved`.
    fn stored(&self, path: &Path, saved: Height) -> (Archive, DataFolder) {
        let (archive, folder) = self.open(path);
        for (committed, states) in self.blocks.iter().zip(self.states.windows(2)) {
            archive.append(committed).unwrap();
            archive.add_to_history(&states[0].state, &committed.certified.block, &states[1].state).unwrap();
            if committed.height() == saved {
                let certificate = committed.certified.certificate.clone();
                archive.save_state(&CertifiedState { snapshot: states[1].clone(), certificate }).unwrap();
            }
        }
        archive.finish_conversion().unwrap();
        (archive, folder)
    }

    fn height_of(&self, transaction: &Transaction) -> Option<Height> {
        let holds = |block: &&CommittedBlock| {
            block.certified.block.entries.iter().any(|entry| entry.transaction.id() == transaction.id())
        };
        self.blocks.iter().find(holds).map(CommittedBlock::height)
    }
}

#[track_caller]
fn oldest_in<T>(result: Result<T, StoreError>) -> Height {
    match result.err() {
        Some(StoreError::Pruned { oldest, .. }) => oldest,
        other => panic!("it is not pruned: {other:?}"),
    }
}

fn history_from(archive: &Archive, first: Height) -> Result<usize, StoreError> {
    let places = (first, 0)..=(HEIGHT, u32::MAX);
    let query = HistoryQuery { account: SENDERS[0], asset: None, places, newest_first: true, limit: 99 };
    archive.history(&query).map(|locations| locations.len())
}

#[test]
fn what_has_run_is_never_ruled_out_and_a_transfer_that_lost_to_a_retained_block_always_is() {
    for seed in 0..3 {
        let (chain, dir) = (Chain::new(seed), tempfile::tempdir().unwrap());
        let (archive, _folder) = chain.stored(dir.path(), HEIGHT);
        for floor in (2..=HEIGHT).step_by(2) {
            archive.prune_below(floor).unwrap();
            for transaction in &chain.signed {
                let (intent, ruled_out) =
                    (transaction.intent(), archive.rule_out_pruned(transaction, chain.last()));
                let sender = chain.states[floor as usize - 1].state.account(&intent.sender).unwrap();
                match chain.height_of(transaction) {
                    Some(height) if height < floor => {
                        assert_eq!(
                            [oldest_in(ruled_out), oldest_in(archive.find(&transaction.id()))],
                            [floor; 2]
                        );
                    }
                    Some(_) => assert!(archive.find(&transaction.id()).unwrap().is_some()),
                    None if sender.has_used(intent.nonce) || intent.action == Action::Cancel => {}
                    None => assert!(ruled_out.is_ok(), "seed {seed}, floor {floor}: {intent:?}"),
                }
            }
        }
    }
}

#[test]
fn it_deletes_whole_files_below_the_window_and_nothing_from_the_saved_state_on() {
    let (chain, dir) = (Chain::new(0), tempfile::tempdir().unwrap());
    let (archive, _folder) = chain.stored(dir.path(), 20);
    let (files, window) = (archive.block_store_status().files, Retention::Time(Duration::from_millis(15)));
    let floor = archive.prunable_below(window, HEIGHT).unwrap().unwrap();
    assert!((2..=15).contains(&floor));
    let held = archive.hold_pruning();
    archive.prune_below(floor).unwrap();
    assert_eq!(archive.oldest_height(), 1);
    drop(held);

    let history = history_from(&archive, floor).unwrap();
    archive.prune_below(floor).unwrap();
    assert!(archive.block_store_status().files < files && archive.missing().is_empty());
    assert_eq!(archive.prunable_below(window, HEIGHT).unwrap(), None);
    assert_eq!(history_from(&archive, floor).unwrap(), history);
    archive.mend(&chain.blocks[0]).unwrap();
    let pruned = [
        oldest_in(archive.block(1)),
        oldest_in(archive.head(floor - 1)),
        oldest_in(archive.height_of(&chain.states[1].hash)),
        oldest_in(history_from(&archive, floor - 1)),
        oldest_in(archive.holdings_before(&SENDERS[0], floor - 1..=HEIGHT)),
    ];
    assert_eq!(pruned, [floor; 5]);

    for wanted in [Height::MAX, 2] {
        archive.prune_below(wanted).unwrap();
        assert_eq!(archive.oldest_height(), 20);
    }
    assert!(
        (20..=HEIGHT).all(|height| archive.block(height).unwrap().is_some()) && !archive.has_found_damage()
    );
}

#[test]
fn a_kill_or_a_lost_file_never_makes_a_pruned_payment_look_unpaid() {
    let (chain, floor) = (Chain::new(0), 15);
    let first = &chain.signed[0];
    let pruned = |lost: &[&str]| {
        let dir = tempfile::tempdir().unwrap();
        chain.stored(dir.path(), HEIGHT).0.prune_below(floor).unwrap();
        for path in lost.iter().map(|name| dir.path().join(name)) {
            fs::remove_file(&path).or_else(|_| fs::remove_dir_all(&path)).unwrap();
        }
        dir
    };
    // Killed when only the floor was on disk.
    let killed = tempfile::tempdir().unwrap();
    drop(chain.stored(killed.path(), HEIGHT));
    fs::copy(pruned(&[]).path().join("pruned"), killed.path().join("pruned")).unwrap();
    let (archive, _folder) = chain.open(killed.path());
    assert_eq!(oldest_in(archive.find(&first.id())), floor);
    assert_eq!(archive.prunable_below(Retention::Bytes(u64::MAX), 0).unwrap(), Some(floor));
    archive.prune_below(floor).unwrap();
    assert_eq!(archive.prunable_below(Retention::Bytes(u64::MAX), 0).unwrap(), None);

    for lost in [&["pruned"][..], &["synced"], &["index"]] {
        let dir = pruned(lost);
        let (archive, _folder) = chain.open(dir.path());
        assert_eq!(oldest_in(archive.find(&first.id())), floor, "{lost:?}");
        assert_eq!(oldest_in(archive.rule_out_pruned(first, chain.last())), floor, "{lost:?}");
        assert!(archive.missing().is_empty(), "{lost:?}");
        if lost == ["index"] {
            assert_eq!(oldest_in(history_from(&archive, floor)), HEIGHT + 1);
        }
    }
    for lost in [&["pruned", "index"][..], &["pruned", "index", "synced"]] {
        let dir = pruned(lost);
        let (archive, _folder) = chain.open(dir.path());
        assert!(matches!(archive.find(&first.id()), Err(StoreError::Missing(_))), "{lost:?}");
    }
}

#[test]
fn blocks_that_are_away_with_their_index_are_told_from_blocks_that_were_never_here() {
    let (chain, [whole, joined]) = (Chain::new(0), [(); 2].map(|()| tempfile::tempdir().unwrap()));
    drop(chain.stored(whole.path(), HEIGHT));
    ["archive", "index"].iter().for_each(|part| fs::remove_dir_all(whole.path().join(part)).unwrap());
    let (archive, _folder) = chain.open(whole.path());
    assert!(archive.missing().contains(1) && archive.has_ever_stored(1));

    let (archive, _folder) = chain.open(joined.path());
    archive.skip_to(9);
    archive.append(&chain.blocks[9]).unwrap();
    archive.mend(&chain.blocks[8]).unwrap();
    archive.sync().unwrap();
    assert_eq!([8, 9].map(|height| archive.has_ever_stored(height)), [false, true]);
}
