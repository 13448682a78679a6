//! The history index, against blocks that the ledger has run.
#![expect(clippy::unwrap_used, reason = "a helper that fails should fail its test")]

use std::sync::Arc;

use paxledger_crypto::{PublicKey, Signature};
use paxledger_ledger::*;
use paxledger_store::{Archive, DataFolder, HistoryQuery, Holding};

const PAYER: PublicKey = PublicKey([1; 32]);
const PAYEE: PublicKey = PublicKey([2; 32]);
const LAPSE_MS: u64 = 3;

fn genesis() -> Snapshot {
    let validators =
        ValidatorSets::founded_by(vec![Member { name: "v".into(), key: PAYER }], Parameters::default());
    let (mut registry, mut payer) = (Registry::new("test", validators.unwrap()), Account::default());
    registry.assets.push(Asset::new("USD", 0, None));
    registry.assets[0].supply = 100;
    registry.rules = RulesSchedule::starting_with(2).unwrap();
    payer.set_balance(0, 100);
    Snapshot::genesis(State::new(registry, vec![(PAYER, payer), (PAYEE, Account::default())]), 0)
}

fn sent(sender: PublicKey, nonce: u64, action: Action) -> Consumed {
    let intent = Intent { sender, nonce, expires_at: 0, memo: String::new(), action };
    let transaction = Arc::new(Transaction::new(intent, Signature([0; 64]), &genesis().genesis).unwrap());
    Consumed { transaction, certified: false }
}

fn hold(amount: u128) -> Action {
    Action::Hold { leg: Leg { to: PAYEE, asset: "USD".into(), amount }, lapses_at: LAPSE_MS }
}

/// The payer holds 30 and 5 of its 100 in block 1. The payee captures 20 of the first in block 2, and the second
/// lapses in block 3. `kept` gives the states that the archive sees.
fn check_history(kept: fn(&State) -> State) {
    let mut last = genesis();
    let dir = tempfile::tempdir().unwrap();
    let folder = DataFolder::open_for(dir.path(), last.genesis, PAYER).unwrap();
    let archive = Archive::open(&folder).unwrap();

    let holds = vec![sent(PAYER, 0, hold(30)), sent(PAYER, 1, hold(5))];
    let capture = sent(PAYEE, 0, Action::Capture { hold: holds[0].transaction.id(), amount: Some(20) });
    for (consumed, time_ms) in [holds, vec![capture.clone()], vec![]].iter().zip(1..=LAPSE_MS) {
        let (block, next) = last.derive(vec![Tip::default()], time_ms, consumed);
        archive.add_to_history(&kept(&last.state), &block, &kept(&next.state)).unwrap();
        last = next;
    }

    let before = |account, height| archive.holdings_before(&account, height..=height).unwrap().remove(&0);
    let holding = |available, held| Some(Holding { available, held });
    assert_eq!(
        [1, 2, 3].map(|height| before(PAYER, height)),
        [holding(100, 0), holding(65, 35), holding(75, 5)]
    );
    assert_eq!([2, 3].map(|height| before(PAYEE, height)), [holding(0, 0), None]);
    let places = (1, 0)..=(3, u32::MAX);
    let query = HistoryQuery { account: PAYER, asset: Some(0), places, newest_first: false, limit: 9 };
    assert!(archive.history(&query).unwrap().iter().map(|location| location.height).eq([1, 1, 2]));
    let stakes = archive.stakes(&capture.transaction, Outcome::Succeeded, &last.state).unwrap();
    assert!(stakes.iter().map(|it| (it.account, it.gain, it.loss)).eq([(PAYER, 0, 20), (PAYEE, 20, 0)]));
}

#[test]
fn a_hold_its_capture_and_a_lapse_each_get_their_rows() {
    check_history(State::clone);
}

#[test]
fn states_that_were_decoded_give_the_same_rows() {
    check_history(|state| borsh::from_slice(&encode(state)).unwrap());
}

#[test]
fn the_capture_of_what_parts_have_left_keeps_its_amount_once_the_state_has_forgotten_the_hold() {
    let (first, dir) = (genesis(), tempfile::tempdir().unwrap());
    let folder = DataFolder::open_for(dir.path(), first.genesis, PAYER).unwrap();
    let (archive, placed) = (Archive::open(&folder).unwrap(), sent(PAYER, 0, hold(30)));
    let hold = placed.transaction.id();
    let [part, rest] =
        [(0, Action::CapturePart { hold, amount: 12 }), (1, Action::Capture { hold, amount: None })]
            .map(|(nonce, action)| sent(PAYEE, nonce, action));
    let (block, next) = first.derive(vec![Tip::default()], 1, &[placed, part.clone(), rest.clone()]);
    let statement = Commit { view: 0, height: 1, block: next.hash };
    let certificate = Certificate { statement, epoch: FIRST_EPOCH, signatures: Vec::new() };
    let certified = Arc::new(CertifiedBlock { block: block.clone(), certificate });
    archive.append(&CommittedBlock { certified, left_out: Vec::new() }).unwrap();
    archive.add_to_history(&first.state, &block, &next.state).unwrap();
    archive.sync().unwrap();

    for state in [&next.state, &first.state] {
        let paid =
            |it: &Consumed| archive.stakes(&it.transaction, Outcome::Succeeded, state).unwrap()[1].gain;
        assert_eq!([&part, &rest].map(paid), [12, 18]);
    }
}
