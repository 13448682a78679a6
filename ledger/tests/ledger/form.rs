//! What is refused before any ledger sees it.

use paxledger_crypto::{Hash, PublicKey, SignatureBatch};
use paxledger_ledger::limits::*;
use paxledger_ledger::*;
use serde_json::json;

use crate::chain::*;

fn intent(action: Action) -> Intent {
    Intent { sender: key(ALICE), nonce: 0, expires_at: 0, memo: String::new(), action }
}

fn refusal(intent: Intent) -> String {
    intent.sign(&Hash::ZERO, &secret(ALICE)).unwrap_err().to_string()
}

#[test]
fn a_malformed_action_is_refused_with_its_cause() {
    let (chain, terms, weak) = (Chain::new(), trade(key(ALICE), 1, 1), PublicKey([0; 32]));
    let new = |key, name: &str| NewAccount { key, name: Some(name.into()) };
    let order = |action| chain.order(key(BOB), action, &[ALICE]);
    let observer = |addresses| propose(&[Change::AddObserver(NewMember { addresses, ..node(21) })]);
    let parameters = |parameters| propose(&[Change::SetParameters(parameters)]);
    let far = NewMember { addresses: vec!["a".repeat(MAX_ADDRESS_BYTES); MAX_ADDRESSES], ..node(21) };
    for (action, cause) in [
        (Action::Transfer(vec![]), "1 to 256 legs"),
        (Action::Transfer(vec![leg(key(BOB), "USD", 1); MAX_LEGS + 1]), "1 to 256 legs"),
        (Action::Transfer(vec![leg(key(BOB), &"X".repeat(33), 1)]), "asset code longer"),
        (pay(BOB, 0), "amount of zero"),
        (hold(BOB, 0), "above zero"),
        (Action::Hold { leg: leg(key(BOB), "USD", 1), lapses_at: 0 }, "lapses_at"),
        (Action::Capture { hold: Hash::ZERO, amount: Some(0) }, "above zero"),
        (Action::Mint(leg(key(BOB), "USD", 0)), "above zero"),
        (Action::Burn { asset: "USD".into(), amount: 0 }, "above zero"),
        (chain.swap(&terms, &[]), "signatures: there must be"),
        (chain.swap(&terms, &[ALICE, ALICE]), "stands twice"),
        (chain.swap(&trade(key(BOB), 1, 1), &[BOB]), "two or more parties"),
        (chain.swap(&trade(key(ALICE), 1, 0), &[BOB]), "amount of zero"),
        (Action::BackOut { terms: Box::new(SwapTerms { legs: vec![], ..terms }) }, "legs: there must be"),
        (Action::OpenAccounts(vec![]), "accounts: there must be"),
        (Action::OpenAccounts(vec![new(key(30), "a"), new(key(30), "b")]), "stands twice"),
        (Action::OpenAccounts(vec![new(key(30), "a"), new(key(31), "a")]), "stands twice"),
        (Action::OpenAccounts(vec![new(weak, "a")]), "not a usable"),
        (Action::OpenAccounts(vec![new(key(30), &key(BOB).to_string())]), "read as a key"),
        (Action::SetSigners(signers(0, &[ALICE])), "threshold"),
        (Action::SetSigners(signers(2, &[ALICE])), "threshold"),
        (Action::SetSigners(signers(2, &[ALICE, ALICE])), "stands twice"),
        (Action::SetSigners(Signers { threshold: 1, keys: vec![weak] }), "not a usable"),
        (chain.order(key(BOB), Action::Cancel, &[ALICE, ALICE]), "stands twice"),
        (order(order(Action::Cancel)), "another order"),
        (order(Action::Anchor(Hash::ZERO)), "cannot be an anchor"),
        (order(pay(BOB, 0)), "amount of zero"),
        (propose(&[]), "changes: there must be"),
        (propose(&[Change::SetAdmins { threshold: 2, accounts: vec![key(BOB); 2] }]), "stands twice"),
        (propose(&[Change::AddValidator(NewMember { key: weak, ..node(21) })]), "not a usable"),
        (propose(&[Change::AddAsset { code: "X".into(), decimals: 39, issuer: None }]), "decimals"),
        (observer(vec!["a:1".into(); MAX_ADDRESSES + 1]), "there may be 8"),
        (observer(vec!["\u{1b}[2J".into()]), "printable"),
        (parameters(NewParameters { block_interval_ms: Some(0), ..Default::default() }), "block_interval_ms"),
        (parameters(NewParameters { view_timeout_ms: Some(99), ..Default::default() }), "view_timeout_ms"),
        (parameters(NewParameters { lane_window_bytes: Some(1), ..Default::default() }), "lane_window_bytes"),
        (propose(&vec![Change::AddObserver(far); 13]), "the limit is 30720"),
    ] {
        let refusal = refusal(intent(action));
        assert!(refusal.contains(cause), "{refusal:?} lacks {cause:?}");
    }
}

#[test]
fn a_memo_is_short_and_an_anchor_has_no_nonce_or_expiry() {
    let anchor = intent(Action::Anchor(Hash::ZERO));
    assert!(refusal(Intent { memo: "é".repeat(129), ..anchor.clone() }).contains("258 bytes"));
    assert!(refusal(Intent { nonce: 1, ..anchor.clone() }).starts_with("nonce"));
    assert!(refusal(Intent { expires_at: 1, ..anchor }).starts_with("expires_at"));
}

#[test]
fn nested_wrappers_do_not_overflow_the_decoders_stack() {
    let wrappers =
        [encode(&(15u8, key(BOB), 0u64, LATER)), encode(&(20u8, key(BOB))), encode(&(21u8, "r", 0u64))];
    for (outer, inner) in wrappers.iter().flat_map(|outer| wrappers.iter().map(move |inner| (outer, inner))) {
        let error = borsh::from_slice::<Action>(&[&outer[..], inner].concat().repeat(50_000)).unwrap_err();
        assert_eq!(error.to_string(), "an action is wrapped in one that cannot hold it");
    }
}

/// Or a node could admit, as JSON, what no other can read.
#[test]
fn the_checks_of_form_allow_just_the_nestings_that_the_decoder_does() {
    let chain = Chain::new();
    let wrap = |action: Action, kind| match kind {
        0 => chain.order(key(BOB), action, &[BOB]),
        1 => action.for_account(key(BOB)),
        _ => referenced("r", 0, action),
    };
    let (mut actions, mut allowed) = (vec![pay(BOB, 1)], 0);
    for _ in 0..5 {
        actions = actions.iter().flat_map(|action| (0..3).map(|kind| wrap(action.clone(), kind))).collect();
        for action in &actions {
            assert_eq!(
                action.check().is_ok(),
                borsh::from_slice::<Action>(&encode(action)).is_ok(),
                "{action:?}"
            );
            allowed += usize::from(action.check().is_ok());
        }
    }
    assert_eq!(allowed, 2 * 3 * 2 - 1);
}

#[test]
fn json_with_a_field_too_many_or_too_few_is_refused() {
    let proposal = |change| json!({ "type": "propose", "lapses_at": 1, "changes": [change] });
    for (action, cause) in [
        (json!({ "type": "burn", "asset": "USD" }), "needs `amount`"),
        (json!({ "type": "burn", "asset": "USD", "amount": 1 }), "invalid type"),
        (json!({ "type": "cancel", "amount": "1" }), "belongs to another type"),
        (json!({ "type": "capture", "hold": Hash::ZERO, "amuont": "1" }), "unknown field"),
        (proposal(json!({ "type": "set_parameters", "timeout": 1 })), "unknown field"),
        (proposal(json!({ "type": "set_issuer", "asset": "USD", "isuer": key(BOB) })), "unknown field"),
    ] {
        let error = serde_json::from_value::<Action>(action).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_cosignature_holds_for_one_chain_and_one_swap_or_order() {
    let (chain, other_chain) =
        (Chain::new(), Chain::founded(|registry, _| registry.chain_id = "other".into()));
    let (genesis, terms) = (chain.last.genesis, trade(key(ALICE), 1, 1));
    let holds = |action| {
        let mut batch = SignatureBatch::default();
        intent(action).sign(&genesis, &secret(ALICE)).unwrap().add_signatures_to(&genesis, &mut batch);
        batch.all_valid()
    };
    let order = Order { account: key(CAROL), nonce: 0, lapses_at: LATER, action: chain.swap(&terms, &[BOB]) };
    assert!(holds(chain.swap(&terms, &[BOB])) && holds(chain.signed_order(order.clone(), &[BOB])));
    let [for_swap, for_order] = [terms.id(&genesis), order.id(&genesis)].map(|id| cosign(id, &[BOB]));
    for forged in [
        other_chain.swap(&terms, &[BOB]),
        other_chain.signed_order(order.clone(), &[BOB]),
        chain.order(key(CAROL), other_chain.swap(&terms, &[BOB]), &[BOB]),
        Action::Swap { terms: Box::new(trade(key(ALICE), 1, 2)), signatures: for_swap.clone() },
        Action::Swap { terms: Box::new(terms.clone()), signatures: for_order.clone() },
        Action::Joint { order: Box::new(order.clone()), signatures: for_swap },
        Action::Joint { order: Box::new(Order { nonce: 1, ..order }), signatures: for_order },
    ] {
        assert!(!holds(forged));
    }
}
