//! Controllers: replacing a key, recovery, custody and suspension.

use paxledger_crypto::Hash;
use paxledger_ledger::Failure::*;
use paxledger_ledger::*;

use crate::chain::*;

const NEW: Who = 40;
const NEWER: Who = 41;
const DELAY_MS: u64 = 5_000;

fn as_alice(action: Action) -> Action {
    action.for_account(key(ALICE))
}

fn recover_by(who: Who) -> Action {
    Action::SetRecovery(Some(Recovery::new(key(who), DELAY_MS)))
}

#[test]
fn a_new_key_takes_over_the_money_the_name_and_the_roles() {
    let mut chain = Chain::under_rules(2);
    chain.succeeds(BANK, Action::Mint(leg(key(BANK), "USD", 9)));
    chain.succeeds(BANK, chain.replace_key(key(BANK), NEW));
    chain.fails(BANK, pay(BOB, 1), KeyReplaced);
    chain.fails(BANK, pay(BOB, 1).for_account(key(BANK)), KeyReplaced);
    chain.fails(NEW, pay(BOB, 1), NotController);
    chain.fails(NEW, as_alice(pay(BOB, 1)), NotController);
    chain.succeeds(NEW, pay(BOB, 4).for_account(key(BANK)));
    chain.succeeds(NEW, Action::Mint(leg(key(BANK), "USD", 1)).for_account(key(BANK)));
    assert_eq!([chain.dollars(BANK), chain.dollars(BOB)], [6, OPENING + 4]);

    chain.succeeds(NEW, chain.replace_key(key(BANK), NEWER).for_account(key(BANK)));
    chain.fails(NEW, pay(BOB, 1).for_account(key(BANK)), KeyReplaced);
    chain.succeeds(NEWER, pay(BOB, 1).for_account(key(BANK)));
}

#[test]
fn a_signing_key_is_no_account_and_never_becomes_one() {
    let mut chain = Chain::under_rules(2);
    let accounts = chain.last.state.account_count();
    chain.succeeds(ALICE, chain.replace_key(key(ALICE), NEW));
    assert_eq!(chain.last.state.account_count(), accounts);
    chain.fails(BOB, pay(NEW, 1), UnknownRecipient);
    chain.fails(BANK, freeze(NEW), UnknownAccount);
    chain.fails(BANK, Action::OpenAccounts(vec![NewAccount { key: key(NEW), name: None }]), AccountExists);
    chain.fails(BANK, Action::OpenJointAccount { name: None, signers: signers(1, &[NEW]) }, UnusableSigner);
    chain.fails(ADMINS[0], propose(&[Change::AddRegistrar { account: key(NEW) }]), UnknownAccount);
    for taken in [NEW, ALICE, CAROL] {
        chain.fails(BOB, chain.replace_key(key(BOB), taken), AccountExists);
    }
    chain.fails(BOB, chain.replace_key(key(CAROL), NEWER), NotPermitted);
}

#[test]
fn only_the_present_key_cosigns_for_an_account_or_as_a_signer() {
    let mut chain = Chain::under_rules(2);
    let joint = chain.open_joint_account();
    chain.succeeds(ALICE, chain.replace_key(key(ALICE), NEW));
    let terms = trade(key(ALICE), 1, 1);
    chain.fails(BOB, chain.swap(&terms, &[ALICE, BOB]), MissingSignature);
    chain.succeeds(BOB, chain.swap(&terms, &[NEW, BOB]));
    chain.fails(BOB, chain.order(joint, pay(BOB, 1), &[ALICE, BOB]), MissingSignature);
    chain.succeeds(NEW, chain.order(joint, pay(BOB, 1), &[NEW, BOB]));
}

#[test]
fn a_recovery_takes_effect_after_its_delay() {
    let mut chain = Chain::under_rules(2);
    chain.fails(ALICE, recover_by(ALICE), NotPermitted);
    chain.fails(ALICE, recover_by(STRANGER), UnknownAccount);
    chain.succeeds(ALICE, recover_by(BOB));
    chain.fails(CAROL, chain.replace_key(key(ALICE), NEW), NotPermitted);
    chain.succeeds(BOB, chain.replace_key(key(ALICE), NEW));
    let due_at = chain.last.header.time_ms + DELAY_MS;
    assert_eq!(chain.records().first_lapse_ms(), Some(due_at));
    chain.fails(BOB, chain.replace_key(key(ALICE), NEWER), RecoveryPending);
    chain.wait_until(due_at - 3);
    chain.fails(NEW, as_alice(pay(BOB, 1)), KeyReplaced);
    chain.succeeds(ALICE, pay(BOB, 1));
    chain.fails(ALICE, pay(BOB, 1), KeyReplaced);
    chain.succeeds(NEW, as_alice(pay(BOB, 1)));
    assert_eq!(chain.records().pending_key(&key(ALICE)), None);
}

#[test]
fn the_owner_can_call_a_recovery_off() {
    let mut chain = Chain::under_rules(2);
    chain.succeeds(ALICE, recover_by(BOB));
    chain.succeeds(BOB, chain.replace_key(key(ALICE), NEW));
    for objection in [Action::SetRecovery(None), recover_by(BOB), chain.replace_key(key(ALICE), NEWER)] {
        let mut chain = chain.clone();
        chain.succeeds(ALICE, objection);
        chain.wait_until(LATER);
        chain.fails(NEW, as_alice(pay(BOB, 1)), KeyReplaced);
    }
}

#[test]
fn a_suspension_of_any_length_stops_a_recovery_since_the_owner_cannot_object() {
    let mut chain = Chain::under_rules(2);
    let customer = chain.open_customer("bank/1", 1);
    chain.succeeds(ALICE, recover_by(BOB));
    chain.succeeds(BANK, recover_by(BOB).for_account(customer));
    for (account, silenced) in [(key(ALICE), key(ALICE)), (customer, key(BANK))] {
        let mut chain = chain.clone();
        chain.succeeds(BOB, chain.replace_key(account, NEW));
        chain.enact(&[suspend(silenced, true)]);
        let mut lifted = chain.clone();
        lifted.enact(&[suspend(silenced, false)]);
        for chain in [&mut chain, &mut lifted] {
            chain.wait_until(2 * DELAY_MS);
            chain.fails(NEW, pay(BOB, 1).for_account(account), KeyReplaced);
        }
        chain.fails(BOB, chain.replace_key(account, NEWER), Suspended);
        lifted.succeeds(BOB, lifted.replace_key(account, NEWER));
        lifted.wait_until(4 * DELAY_MS);
        lifted.succeeds(NEWER, pay(BOB, 1).for_account(account));
    }
}

#[test]
fn a_customer_that_leaves_custody_has_no_recovery_account() {
    let mut chain = Chain::under_rules(2);
    let customer = chain.open_customer("bank/1", 1);
    chain.succeeds(BANK, recover_by(BANK).for_account(customer));
    chain.succeeds(BANK, chain.replace_key(customer, NEW).for_account(customer));
    chain.fails(BANK, chain.replace_key(customer, NEWER), NotPermitted);
}

#[test]
fn a_key_that_stands_for_two_signers_counts_once() {
    let mut chain = Chain::under_rules(2);
    let joint = chain.open_joint_account();
    chain.succeeds(ALICE, chain.replace_key(key(ALICE), STRANGER));
    chain.fails(BOB, chain.order(joint, pay(BOB, 1), &[STRANGER]), MissingSignature);
    chain.succeeds(BOB, chain.order(joint, pay(BOB, 1), &[STRANGER, BOB]));
}

#[test]
fn the_approval_of_a_suspended_admin_does_not_count() {
    let mut chain = Chain::under_rules(2);
    let proposal = chain.succeeds(ADMINS[2], propose(&[new_asset("EUR")]));
    chain.enact(&[suspend(key(ADMINS[2]), true)]);
    chain.succeeds(ADMINS[0], Action::Approve { proposal });
    assert_eq!(chain.last.state.asset_id("EUR"), None);
}

#[test]
fn a_joint_account_that_is_recovered_loses_its_signers() {
    let mut chain = Chain::under_rules(2);
    let joint = chain.open_joint_account();
    chain.succeeds(BOB, chain.order(joint, recover_by(CAROL), &[ALICE, BOB]));
    chain.succeeds(CAROL, chain.replace_key(joint, NEW));
    chain.wait_until(2 * DELAY_MS);
    chain.fails(BOB, chain.order(joint, pay(BOB, 1), &[ALICE, BOB]), NotJoint);
    chain.succeeds(NEW, pay(BOB, 50).for_account(joint));
}

#[test]
fn a_custodian_runs_its_customers_with_its_present_key() {
    let mut chain = Chain::under_rules(2);
    let customer = chain.open_customer("bank/1", 10);
    let spend = || pay(BOB, 1).for_account(customer);
    assert_eq!(chain.records().profile(&customer).opened_by, Some(key(BANK)));
    chain.fails(ALICE, spend(), NotController);
    chain.succeeds(BANK, spend());
    chain.succeeds(BANK, chain.replace_key(key(BANK), NEW));
    chain.fails(BANK, spend(), KeyReplaced);
    chain.fails(NEW, spend(), NotController);
    chain.succeeds(NEW, spend().for_account(key(BANK)));
    chain.succeeds(BOB, chain.swap(&trade(customer, 1, 1), &[NEW, BOB]));

    chain.succeeds(NEW, chain.replace_key(customer, NEWER).for_account(customer).for_account(key(BANK)));
    chain.fails(NEW, spend().for_account(key(BANK)), NotController);
    chain.succeeds(NEWER, spend());
    assert_eq!(chain.last.state.account(&customer).unwrap().balance(USD), 6);
}

#[test]
fn a_custodian_is_the_registrars_own_and_may_be_joint() {
    let mut chain = Chain::under_rules(2);
    let (customer, joint) = (chain.open_customer("bank/1", 1), chain.open_joint_account());
    let open = |custodian| Action::OpenKeylessAccounts { custodian, names: vec!["x".into(), "y".into()] };
    chain.fails(ALICE, open(key(ALICE)), NotPermitted);
    chain.fails(BANK, open(key(ALICE)), UnusableCustodian);
    chain.fails(BANK, open(customer), UnusableCustodian);
    chain.fails(BANK, open(key(STRANGER)), UnknownAccount);
    let second = keyless_account_key(&chain.succeeds(BANK, open(joint)), 1);
    assert_eq!(chain.last.state.key_of("y"), Some(second));
    chain.succeeds(CAROL, Action::Transfer(vec![leg(second, "USD", 5)]));
    chain.fails(BANK, pay(BOB, 5).for_account(second), NotController);
    chain.succeeds(BOB, chain.order(joint, pay(BOB, 5).for_account(second), &[ALICE, BOB]));
}

#[test]
fn a_suspended_account_and_its_customers_can_only_be_paid() {
    let mut chain = Chain::under_rules(2);
    let (customer, joint) = (chain.open_customer("bank/1", 10), chain.open_joint_account());
    let mut only_the_customer = chain.clone();
    only_the_customer.enact(&[suspend(customer, true)]);
    only_the_customer.fails(BANK, pay(BOB, 1).for_account(customer), Suspended);

    chain.enact(&[suspend(key(BANK), true), suspend(joint, true)]);
    chain.fails(BANK, freeze(BOB), Suspended);
    chain.fails(BANK, pay(BOB, 1).for_account(customer), Suspended);
    chain.fails(BOB, chain.swap(&trade(customer, 1, 1), &[BANK, BOB]), Suspended);
    let void = chain.order(joint, Action::Cancel, &[ALICE, BOB]);
    chain.fails_like(BOB, chain.order(joint, pay(BOB, 1), &[ALICE, BOB]), Suspended, void);
    chain.succeeds(ALICE, pay(BANK, 1));
    chain.enact(&[suspend(key(BANK), false)]);
    chain.succeeds(BANK, pay(BOB, 1).for_account(customer));
}

#[test]
fn the_admins_cannot_suspend_their_own_quorum() {
    let mut chain = Chain::under_rules(2);
    chain.enact(&[suspend(key(ADMINS[2]), true)]);
    chain.fails(ADMINS[0], propose(&[suspend(key(ADMINS[1]), true)]), Ungovernable);
    chain.fails(
        ADMINS[0],
        propose(&[Change::SetAdmins { threshold: 3, accounts: ADMINS.map(key).into() }]),
        Ungovernable,
    );
}

#[test]
fn a_block_takes_anchors_from_keys_that_cannot_act_and_the_records_tell_which() {
    let mut chain = Chain::under_rules(2);
    chain.succeeds(ALICE, chain.replace_key(key(ALICE), NEW));
    let replaced_in = chain.last.header.height;
    chain.enact(&[suspend(key(BOB), true)]);
    let anchors = [ALICE, NEW, BOB].map(|who| chain.at_nonce(who, 0, Action::Anchor(Hash::ZERO)));
    assert_eq!(chain.block(&anchors), [Outcome::Succeeded; 3]);
    let at = |height| [ALICE, NEW, BOB].map(|who| chain.records().check_sender_at(&key(who), height));
    assert_eq!(at(replaced_in - 1), [Ok(()), Err(KeyReplaced), Ok(())]);
    assert_eq!(at(chain.last.header.height), [Err(KeyReplaced), Ok(()), Err(Suspended)]);
}

#[test]
fn a_failure_enters_no_history_of_an_account_that_has_not_authorised_it() {
    let mut chain = Chain::under_rules(2);
    let (customer, joint) = (chain.open_customer("bank/1", 1), chain.open_joint_account());
    let early = Order { account: joint, nonce: 7, lapses_at: LATER, action: as_alice(pay(BOB, 1)) };
    let cases = [
        (CAROL, as_alice(pay(BOB, 1)), vec![key(CAROL)]),
        (CAROL, chain.signed_order(early, &[ALICE, BOB]), vec![key(CAROL), joint]),
        (BANK, pay(BOB, 2).for_account(customer), vec![customer, key(BANK)]),
    ];
    for (who, action, expected) in cases {
        let transaction = chain.next(who, action);
        let outcome = chain.block(std::slice::from_ref(&transaction))[0];
        assert_ne!(outcome, Outcome::Succeeded);
        assert_eq!(
            Vec::from_iter(transaction.parties(outcome, None, &chain.last.state).map(|it| it.account)),
            expected
        );
    }
}

#[test]
fn an_account_has_a_limited_number_of_keys() {
    let mut chain = Chain::under_rules(2);
    let past = (1..limits::MAX_KEYS_PER_ACCOUNT).map(|n| paxledger_crypto::PublicKey(Hash::tagged("", &n).0));
    chain.last.state = chain.last.state.with_signing_keys(past.map(|past| (past, key(ALICE))).collect());
    chain.succeeds(ALICE, chain.replace_key(key(ALICE), NEW));
    chain.fails(NEW, as_alice(chain.replace_key(key(ALICE), NEWER)), LimitReached);
}
