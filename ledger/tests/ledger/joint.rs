use paxledger_crypto::PublicKey;
use paxledger_ledger::Failure::*;
use paxledger_ledger::*;

use crate::chain::*;

fn opened() -> (Chain, PublicKey) {
    let mut chain = Chain::new();
    let account = chain.open_joint_account();
    (chain, account)
}

#[test]
fn spending_takes_the_threshold_and_an_order_runs_once() {
    let (mut chain, joint) = opened();
    chain.fails(ALICE, chain.order(joint, pay(BANK, 20), &[BOB]), MissingSignature);
    chain.fails(ALICE, chain.order(joint, pay(BANK, 20), &[ALICE, CAROL]), MissingSignature);
    let order = chain.order(joint, pay(BANK, 20), &[ALICE, STRANGER]);
    chain.succeeds(CAROL, order.clone());
    assert_eq!((chain.last.state.account(&joint).unwrap().balance(USD), chain.dollars(BANK)), (30, 20));
    chain.fails(CAROL, order, WrongOrderNonce);
}

#[test]
fn an_order_needs_a_joint_account_its_next_nonce_and_time_to_run() {
    let (mut chain, joint) = opened();
    let order = Order { account: joint, nonce: 0, lapses_at: LATER, action: pay(BANK, 1) };
    for (order, failure) in [
        (Order { account: key(STRANGER), ..order.clone() }, UnknownAccount),
        (Order { account: key(ALICE), ..order.clone() }, NotJoint),
        (Order { nonce: 1, ..order.clone() }, WrongOrderNonce),
        (Order { lapses_at: 1, ..order }, Lapsed),
    ] {
        chain.fails(CAROL, chain.signed_order(order, &[ALICE, BOB]), failure);
    }
}

#[test]
fn an_order_whose_action_fails_uses_its_nonce_and_nothing_else() {
    let (mut chain, joint) = opened();
    let [overdraft, cancel] =
        [pay(BANK, 51), Action::Cancel].map(|action| chain.order(joint, action, &[ALICE, BOB]));
    chain.fails_like(CAROL, overdraft.clone(), InsufficientFunds, cancel);
    chain.succeeds(CAROL, Action::Transfer(vec![leg(joint, "USD", 1)]));
    chain.fails(CAROL, overdraft, WrongOrderNonce);
}

#[test]
fn an_order_has_the_roles_of_its_account_and_not_of_its_sender() {
    let (mut chain, joint) = opened();
    let mint = Action::Mint(leg(joint, "USD", 1));
    let cancel = chain.order(joint, Action::Cancel, &[ALICE, BOB]);
    chain.fails_like(BANK, chain.order(joint, mint.clone(), &[ALICE, BOB]), NotPermitted, cancel);
    chain.enact(&[Change::SetIssuer { asset: "USD".into(), issuer: Some(joint) }]);
    chain.succeeds(CAROL, chain.order(joint, mint, &[ALICE, BOB]));
}

#[test]
fn replaced_keys_speak_for_it_no_more() {
    let (mut chain, joint) = opened();
    let (replace, terms) = (Action::SetSigners(signers(1, &[CAROL])), trade(joint, 10, 1));
    chain.fails(ALICE, replace.clone(), NotJoint);
    chain.fails(BOB, chain.swap(&terms, &[BOB]), MissingSignature);
    chain.clone().succeeds(BOB, chain.swap(&terms, &[ALICE, BOB]));
    chain.succeeds(ALICE, chain.order(joint, replace, &[ALICE, BOB]));
    chain.fails(ALICE, chain.order(joint, pay(BANK, 1), &[ALICE, BOB]), MissingSignature);
    chain.fails(BOB, chain.swap(&terms, &[ALICE, BOB]), MissingSignature);
    chain.succeeds(ALICE, chain.order(joint, pay(BANK, 1), &[CAROL]));
}

#[test]
fn a_joint_account_cannot_be_a_signer() {
    let mut chain = Chain::new();
    // The others are not points on the curve, and are refused as malformed.
    let joint = (0..40)
        .map(|_| {
            let open = Action::OpenJointAccount { name: None, signers: signers(1, &[ALICE]) };
            joint_account_key(&chain.succeeds(BANK, open))
        })
        .find(PublicKey::is_sound)
        .unwrap();
    let signers = Signers { threshold: 1, keys: vec![joint] };
    chain.fails(BANK, Action::OpenJointAccount { name: None, signers: signers.clone() }, UnusableSigner);
    let cancel = chain.order(joint, Action::Cancel, &[ALICE]);
    chain.fails_like(BOB, chain.order(joint, Action::SetSigners(signers), &[ALICE]), UnusableSigner, cancel);
}

#[test]
fn only_a_registrar_opens_one_and_under_a_free_name() {
    let mut chain = Chain::new();
    let open = |name: &str| Action::OpenJointAccount { name: Some(name.into()), signers: signers(1, &[BOB]) };
    chain.fails(ALICE, open("club"), NotPermitted);
    chain.fails(BANK, open("alice"), NameTaken);
    let id = chain.succeeds(BANK, open("club"));
    assert_eq!(chain.last.state.key_of("club"), Some(joint_account_key(&id)));
}
