//! The state as the disk and peers give it.

use paxledger_ledger::*;

use crate::chain::*;
use crate::universal::accusation;

/// With something of every kind in it.
fn busy_state() -> State {
    let mut chain = Chain::new();
    chain.open_joint_account();
    let released = chain.succeeds(ALICE, hold(BOB, 1));
    chain.succeeds(BOB, Action::Release { hold: released });
    chain.succeeds(ALICE, hold(BOB, 2));
    chain.succeeds(ALICE, chain.swap(&trade(key(ALICE), 1, 1), &[ALICE, BOB]));
    chain.succeeds(BANK, freeze(CAROL));
    chain.succeeds(ADMINS[2], propose(&[new_asset("EUR")]));
    chain.block(&[chain.at_nonce(BOB, 9, Action::Cancel), accusation(&chain, VALIDATOR, FIRST_EPOCH, 0)]);
    let addresses = vec!["node:7100".into()];
    chain.enact(&[Change::AddValidator(node(21)), Change::AddObserver(NewMember { addresses, ..node(22) })]);
    chain.last.state
}

#[test]
fn a_state_reads_back_with_its_root_and_its_indexes() {
    let state = busy_state();
    let read: State = borsh::from_slice(&encode(&state)).unwrap();
    let answers = |state: &State| {
        let records = state.records();
        let holds = records.holds_of(&key(BOB)).map(|listed| listed.id);
        let proposals = records.proposals().map(|listed| listed.id);
        let ids: Vec<_> = holds.chain(proposals).chain(records.offences().map(|listed| listed.id)).collect();
        (ids, state.root(), records.lapsed_by(LATER), state.key_of("bob"), state.asset_id("GOLD"))
    };
    assert_eq!((answers(&read), encode(&read)), (answers(&state), encode(&state)));
    assert_eq!(answers(&read).0.len(), 4);
}

#[test]
fn a_change_to_any_byte_is_refused_or_gives_another_root() {
    let state = busy_state();
    let bytes = encode(&state);
    for place in 0..bytes.len() {
        assert!(borsh::from_slice::<State>(&bytes[..place]).is_err());
        for flip in [1, u8::MAX] {
            let mut changed = bytes.clone();
            changed[place] ^= flip;
            let root = borsh::from_slice::<State>(&changed).ok().map(|read| read.root());
            assert_ne!(root, Some(state.root()), "byte {place}");
        }
    }
}

#[test]
fn repeated_or_unsorted_accounts_are_refused() {
    let state = Chain::new().last.state;
    let no_records = (Vec::<u8>::new(), [0u64; 2]);
    let read =
        |accounts: &[_]| borsh::from_slice::<State>(&encode(&(state.registry(), accounts, &no_records)));
    let mut accounts: Vec<_> = state.accounts().collect();
    assert_eq!(read(&accounts).unwrap().root(), state.root());
    assert!(read(&[&accounts[..1], &accounts[..]].concat()).is_err());
    accounts.reverse();
    assert!(read(&accounts).is_err());
}
