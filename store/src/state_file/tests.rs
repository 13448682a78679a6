use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;
use std::sync::Arc;

use paxledger_crypto::{Hash, PublicKey, SecretKey, Signer};
use paxledger_ledger::*;

use super::files::{Files, Saved};
use super::saver::{MAX_DELTAS, StateSaver};
use crate::folder::{STATE, STATE_DELTAS, entries};
use crate::{CertifiedState, DataFolder, checksummed_file};

const ACCOUNTS: u32 = 2_000;

fn payee(number: u32) -> PublicKey {
    PublicKey(Hash::of(&number.to_le_bytes()).0)
}

/// A ledger whose block 0 has been saved.
struct Ledger {
    last: Snapshot,
    saver: StateSaver,
    folder: DataFolder,
    _dir: tempfile::TempDir,
}

impl Ledger {
    fn payer() -> SecretKey {
        SecretKey::from_seed(&[1; 32])
    }

    fn with_accounts(count: u32) -> Self {
        let key = Self::payer().public_key();
        let validators =
            ValidatorSets::founded_by(vec![Member { name: "v".into(), key }], Parameters::default());
        let (mut asset, mut payer) = (Asset::new("USD", 0, None), Account::default());
        asset.supply = 1 << 40;
        payer.set_balance(0, asset.supply);
        let registry = Registry { assets: vec![asset], ..Registry::new("test", validators.unwrap()) };
        let accounts = (0..count).map(|number| (payee(number), Account::default())).chain([(key, payer)]);
        let last = Snapshot::genesis(State::new(registry, accounts.collect()), 0);
        let dir = tempfile::tempdir().unwrap();
        let folder = DataFolder::open_for(dir.path(), last.hash, key).unwrap();
        let saver = StateSaver::of(&folder);
        saver.save(Saved { snapshot: last.clone(), certificate: None }).unwrap();
        Self { last, saver, folder, _dir: dir }
    }

    /// Makes a block that pays so many accounts.
    fn pay(&mut self, payees: u32) {
        let (header, payer) = (&self.last.header, Self::payer());
        let legs =
            (0..payees).map(|number| Leg { to: payee(number), asset: "USD".into(), amount: 1 }).collect();
        let (sender, action) = (payer.public_key(), Action::Transfer(legs));
        let intent = Intent { sender, nonce: header.height, expires_at: 0, memo: String::new(), action };
        let transaction = Arc::new(intent.sign(&self.last.genesis, &payer).unwrap());
        let consumed = [Consumed { transaction, certified: false }];
        let (block, next) = self.last.derive(header.cut.clone(), header.time_ms + 1, &consumed);
        assert_eq!(block.entries[0].outcome, Outcome::Succeeded);
        self.last = next;
        self.saver.follow(&self.last.state);
    }

    fn saved(&self) -> Saved {
        let statement = Commit { view: 0, height: self.last.header.height, block: self.last.hash };
        let certificate = Certificate { statement, epoch: FIRST_EPOCH, signatures: Vec::new() };
        Saved { snapshot: self.last.clone(), certificate: Some(certificate) }
    }

    fn pay_and_save(&mut self, payees: u32) {
        self.pay(payees);
        self.saver.save(self.saved()).unwrap();
        while self.saver.is_rewriting() {
            std::thread::yield_now();
        }
    }

    /// Starts as a node would, and gives the height of the state that it finds.
    fn restart(&mut self) -> Option<Height> {
        self.saver = StateSaver::of(&self.folder);
        Some(self.saver.resume(self.last.genesis).unwrap()?.height())
    }

    fn deltas(&self) -> BTreeMap<PathBuf, Vec<u8>> {
        let files = entries(&self.folder.join(STATE_DELTAS)).unwrap_or_default();
        files.into_iter().map(|path| (path.clone(), fs::read(path).unwrap())).collect()
    }

    fn base(&self) -> Vec<u8> {
        fs::read(self.folder.join(STATE)).unwrap()
    }
}

#[test]
fn a_save_writes_as_much_with_many_accounts_as_with_few() {
    let written = [100, ACCOUNTS].map(|accounts| {
        let mut ledger = Ledger::with_accounts(accounts);
        let base = ledger.base();
        assert_eq!(
            (ledger.restart(), CertifiedState::saved_header(&ledger.folder).unwrap()),
            (Some(0), None)
        );
        ledger.pay(3);
        ledger.pay_and_save(2);
        assert_eq!((ledger.restart(), ledger.base()), (Some(2), base));
        assert_eq!(CertifiedState::saved_header(&ledger.folder).unwrap().as_ref(), Some(&ledger.last.header));
        ledger.deltas().values().map(Vec::len).sum::<usize>()
    });
    assert_eq!(written[0], written[1]);
}

#[test]
fn deltas_are_merged_into_the_base_and_a_kill_at_any_step_loses_nothing() {
    let mut ledger = Ledger::with_accounts(ACCOUNTS);
    let mut bases = vec![ledger.base()];
    for height in 1..=12 {
        let old_deltas = ledger.deltas();
        ledger.pay_and_save(150);
        let (base, deltas) = (ledger.base(), ledger.deltas());
        assert!(deltas.values().map(Vec::len).sum::<usize>() < base.len() / 2);
        // As if killed before the new base was in place, or before the old deltas were deleted, with drafts left.
        let drafts = [ledger.folder.join("state.draft"), ledger.folder.join(STATE_DELTAS).join("99.draft")];
        for (base, deltas) in [(&bases[bases.len() - 1], &deltas), (&base, &old_deltas), (&base, &deltas)] {
            fs::write(ledger.folder.join(STATE), base).unwrap();
            deltas.iter().for_each(|(path, bytes)| fs::write(path, bytes).unwrap());
            drafts.iter().for_each(|draft| fs::write(draft, b"torn").unwrap());
            assert_eq!(
                StateSaver::of(&ledger.folder).load(ledger.last.genesis).unwrap().unwrap().height(),
                height
            );
        }
        if height % 5 == 0 {
            assert_eq!((ledger.restart(), drafts[0].exists()), (Some(height), false));
        }
        bases.push(base);
    }
    bases.dedup();
    assert!((3..=6).contains(&bases.len()), "{} bases", bases.len());
}

#[test]
fn small_deltas_are_merged_once_they_are_many() {
    let mut ledger = Ledger::with_accounts(20_000);
    (0..=MAX_DELTAS).for_each(|_| ledger.pay_and_save(1));
    assert_eq!((ledger.deltas().len(), ledger.restart()), (1, Some(MAX_DELTAS as u64 + 1)));
}

#[test]
fn a_damaged_or_lost_delta_gives_the_state_before_it_until_the_next_save() {
    for is_lost in [false, true] {
        let mut ledger = Ledger::with_accounts(ACCOUNTS);
        (0..3).for_each(|_| ledger.pay_and_save(1));
        let (path, bytes) = ledger.deltas().into_iter().nth(1).unwrap();
        for place in (0..bytes.len()).step_by(41) {
            let mut changed = bytes.clone();
            changed[place] ^= 1;
            for harmed in [&changed, &bytes[..place]] {
                fs::write(&path, harmed).unwrap();
                assert_eq!(ledger.restart(), Some(1));
            }
        }
        if is_lost {
            fs::remove_file(path).unwrap();
        }
        assert_eq!(ledger.restart(), Some(1));
        ledger.pay_and_save(1);
        assert_eq!((ledger.restart(), ledger.deltas().len()), (Some(4), 2));
    }
}

#[test]
fn a_delta_that_does_not_give_its_blocks_root_is_refused() {
    let mut ledger = Ledger::with_accounts(ACCOUNTS);
    ledger.pay_and_save(1);
    let stale = ledger.last.state.clone();
    ledger.pay(1);
    let mut saved = ledger.saved();
    saved.snapshot.state = stale;
    ledger.saver.save(saved).unwrap();
    assert_eq!(ledger.restart(), Some(1));
}

#[test]
fn a_damaged_base_gives_no_state_until_the_next_save() {
    let mut ledger = Ledger::with_accounts(ACCOUNTS);
    ledger.pay_and_save(1);
    let mut base = ledger.base();
    base[5_000] ^= 1;
    fs::write(ledger.folder.join(STATE), base).unwrap();
    assert_eq!(ledger.restart(), None);
    ledger.pay_and_save(1);
    assert_eq!((ledger.restart(), ledger.deltas().len()), (Some(2), 0));
}

#[test]
fn a_write_that_fails_keeps_the_state_that_was_saved_before() {
    let mut ledger = Ledger::with_accounts(ACCOUNTS);
    // A folder in a draft's place makes its write fail.
    let (base, obstacle) = (ledger.base(), ledger.folder.join("state.draft"));
    fs::create_dir(&obstacle).unwrap();
    (0..5).for_each(|_| ledger.pay_and_save(200));
    assert_eq!((ledger.base(), ledger.deltas().len()), (base.clone(), 5));
    ledger.pay(1);
    assert!(StateSaver::of(&ledger.folder).save(ledger.saved()).is_err());
    fs::remove_dir(obstacle).unwrap();
    assert_eq!(ledger.restart(), Some(5));
    ledger.pay_and_save(1);
    assert_ne!(ledger.base(), base);
    assert_eq!(ledger.restart(), Some(7));
}

#[test]
fn damage_is_mended_while_the_state_is_still_in_memory() {
    for harm in ["lost delta", "delta, while running", "base, while running", "base, at a stop"] {
        let mut ledger = Ledger::with_accounts(ACCOUNTS);
        ledger.pay_and_save(1);
        let (delta, _) = ledger.deltas().pop_first().unwrap();
        let file = if harm.contains("delta") { delta } else { ledger.folder.join(STATE) };
        let mut bytes = fs::read(&file).unwrap();
        bytes[100] ^= 1;
        if harm == "lost delta" { fs::remove_file(file) } else { fs::write(file, bytes) }.unwrap();
        if harm.ends_with("running") {
            ledger.saver.make_check_due();
        } else if harm.ends_with("stop") {
            ledger.saver.check();
        }
        ledger.pay_and_save(1);
        assert_eq!(ledger.restart(), Some(2), "{harm}");
    }
}

#[test]
fn a_check_leaves_intact_files_as_they_are() {
    let mut ledger = Ledger::with_accounts(ACCOUNTS);
    let base = ledger.base();
    ledger.pay_and_save(1);
    ledger.saver.check();
    ledger.saver.make_check_due();
    ledger.pay_and_save(1);
    assert_eq!((ledger.base(), ledger.restart()), (base, Some(2)));
}

#[test]
fn no_base_is_begun_that_could_fill_the_disk() {
    let mut ledger = Ledger::with_accounts(ACCOUNTS);
    let base = ledger.base();
    ledger.pay_and_save(1);
    // A sparse file stands for a delta that is as large as the free space.
    let (delta, _) = ledger.deltas().pop_first().unwrap();
    let free = Files::of(&ledger.folder).free_bytes();
    fs::File::options().write(true).open(delta).unwrap().set_len(free).unwrap();
    ledger.pay_and_save(1);
    assert_eq!(ledger.base(), base);
}

#[test]
fn a_state_file_of_format_1_serves_as_the_base() {
    let mut ledger = Ledger::with_accounts(ACCOUNTS);
    ledger.pay(1);
    let CertifiedState { snapshot, certificate } = ledger.saved().certified().unwrap();
    let accounts = Vec::from_iter(snapshot.state.accounts());
    let state = (snapshot.state.registry(), accounts, Vec::<u8>::new(), [0u64; 2]);
    let contents = (&snapshot.header, certificate, state);
    checksummed_file::write(&ledger.folder.join(STATE), b"paxledger/state-file/1\n", &contents).unwrap();
    assert_eq!(ledger.restart(), Some(1));
    ledger.pay_and_save(1);
    assert_eq!((ledger.restart(), ledger.deltas().len()), (Some(2), 1));
}
