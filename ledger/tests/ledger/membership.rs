use paxledger_ledger::*;

use crate::chain::*;

fn epochs(chain: &Chain) -> Vec<(Epoch, usize)> {
    chain.registry().validators.all().map(|set| (set.epoch, set.size())).collect()
}

#[test]
fn a_quorum_is_all_but_f() {
    let quorum = |size: u8| {
        let members = (0..size).map(|who| Member { name: who.to_string(), key: key(who) }).collect();
        ValidatorSets::founded_by(members, Parameters::default()).unwrap().newest().quorum()
    };
    assert_eq!([1, 2, 3, 4, 5, 6, 7, 10].map(quorum), [1, 2, 3, 3, 4, 5, 5, 7]);
}

#[test]
fn a_new_set_decides_from_two_heights_on_and_headers_announce_it() {
    let mut chain = Chain::new();
    chain.enact(&[Change::AddValidator(node(21))]);
    assert_eq!((chain.last.header.height, epochs(&chain)), (2, vec![(1, 1), (4, 2)]));
    let [old, new] = [1, 4].map(|epoch| chain.registry().validators.of(epoch).unwrap().hash());
    assert_eq!((chain.last.validators().size(), chain.last.header.next_validators), (1, [old, new]));
    chain.block(&[]);
    assert_eq!((chain.last.validators().size(), chain.last.header.next_validators), (2, [new, new]));
}

#[test]
fn changes_in_one_block_give_sets_that_each_decide_two_blocks() {
    let mut chain = Chain::founded(|registry, _| registry.admins.threshold = 1);
    let add = |nonce, who| chain.at_nonce(ADMINS[0], nonce, propose(&[Change::AddValidator(node(who))]));
    chain.block(&[add(0, 21), add(1, 22)]);
    assert_eq!(epochs(&chain), [(1, 1), (3, 2), (5, 3)]);
}

#[test]
fn the_only_validator_can_change_its_key() {
    let mut chain = Chain::new();
    let renewed = NewMember { key: key(21), ..node(VALIDATOR) };
    chain.enact(&[Change::RemoveValidator { key: key(VALIDATOR) }, Change::AddValidator(renewed.clone())]);
    assert_eq!(chain.registry().validators.newest().members(), [Member { name: renewed.name, key: key(21) }]);
}

#[test]
fn parameters_start_an_epoch_only_if_they_differ() {
    let mut chain = Chain::new();
    let change = NewParameters { view_timeout_ms: Some(900), ..NewParameters::default() };
    for _ in 0..2 {
        chain.enact(&[Change::SetParameters(change)]);
        assert_eq!(epochs(&chain), [(1, 1), (4, 1)]);
    }
    assert_eq!(
        chain.last.validators().parameters,
        Parameters { view_timeout_ms: 900, ..Parameters::default() }
    );
}

#[test]
fn an_observer_is_promoted_and_addresses_are_kept_while_they_are_needed() {
    let mut chain = Chain::new();
    let observer = |who| Change::AddObserver(NewMember { addresses: vec!["node:7100".into()], ..node(who) });
    let with_addresses = |chain: &Chain| chain.registry().addresses.keys().copied().collect::<Vec<_>>();
    chain.enact(&[observer(21), observer(22)]);
    assert_eq!((chain.registry().observers.len(), epochs(&chain).len()), (2, 1));
    chain.enact(&[Change::AddValidator(node(21)), Change::RemoveObserver { key: key(22) }]);
    assert_eq!((chain.registry().observers.len(), with_addresses(&chain)), (0, vec![key(21)]));
    chain.enact(&[Change::RemoveValidator { key: key(21) }]);
    assert_eq!(with_addresses(&chain), [key(21)]);
    chain.enact(&[new_asset("EUR")]);
    assert!(with_addresses(&chain).is_empty());
}
