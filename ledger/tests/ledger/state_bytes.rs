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

#[test]
fn a_large_states_bytes_can_be_read_from_any_offset_and_decoded_again() {
    let hash = |number: u32| paxledger_crypto::Hash::of(&number.to_le_bytes());
    let named =
        |number| (paxledger_crypto::PublicKey(hash(number).0), Account::named(Some(&format!("n{number}"))));
    let hold = Hold {
        from: key(ALICE),
        to: key(BOB),
        asset: USD,
        amount: 1,
        lapses_at: LATER,
        status: HoldStatus::Open,
    };
    let state = Chain::founded(|_, accounts| accounts.extend((0..20_000).map(named))).last.state;
    let state = state.with_holds((0..1_200).map(|number| (hash(number), hold.clone())).collect());
    let (whole, bytes) = (encode(&state), StateBytes::of(state.clone()));
    assert_eq!(bytes.size(), whole.len() as u64);
    for length in [9_973, 1 << 20] {
        for (place, chunk) in whole.chunks(length).enumerate() {
            assert_eq!(bytes.read((place * length) as u64, length), chunk);
        }
    }
    assert_eq!(
        (bytes.read(u64::MAX, usize::MAX).len(), bytes.read(1, usize::MAX).len()),
        (0, whole.len() - 1)
    );
    let read: State = borsh::from_slice(&whole).unwrap();
    assert_eq!(read.root(), state.root());
    assert!((0..20_000).map(named).all(|(key, account)| read.key_of(&account.name.unwrap()) == Some(key)));
}

#[test]
fn a_delta_leads_to_the_later_state_with_its_indexes() {
    let mut chain = Chain::new();
    chain.succeeds(ALICE, chain.swap(&trade(key(ALICE), 1, 1), &[ALICE, BOB]));
    let released = chain.succeeds(ALICE, hold(BOB, 1));
    let mut states = vec![Chain::new().last.state, chain.last.state.clone()];
    chain.succeeds(BOB, Action::Release { hold: released });
    chain.succeeds(BANK, Action::OpenAccounts(vec![NewAccount { key: key(30), name: Some("Dan".into()) }]));
    chain.enact(&[new_asset("EUR")]);
    states.push(chain.last.state.clone());
    // The swap lapses, and its record is removed.
    chain.wait_until(LATER);
    chain.block(&[]);
    states.push(chain.last.state.clone());

    let answers = |state: &State| {
        let (records, dan) = (state.records(), state.keys_in_any_case("dan").next());
        let lists =
            (records.holds_of(&key(BOB)).count(), records.proposals().count(), records.lapsed_by(LATER));
        (encode(state), state.root(), lists, dan, state.asset_id("EUR"))
    };
    for (place, first) in states.iter().enumerate() {
        let mut delta = StateDelta::starting_at(first.clone());
        for later in &states[place..] {
            delta.advance_to(later);
            let applied = first.clone().with_delta(&mut &encode(&delta)[..]).unwrap();
            assert_eq!(answers(&applied), answers(later));
        }
    }
}

#[test]
fn an_account_with_more_balances_than_there_can_be_assets_is_refused() {
    let read = |assets: usize| {
        let balances = Vec::from_iter((0..assets as AssetId).map(|asset| (asset, 1u128)));
        borsh::from_slice::<Account>(&encode(&(None::<String>, 0u64, balances, None::<u8>)))
    };
    assert!(read(limits::MAX_ASSETS).is_ok() && read(limits::MAX_ASSETS + 1).is_err());
}
