//! Issuers under version 2 of the rules: their replacement, their assets' policies, and freezes of payments out.

use paxledger_crypto::Hash;
use paxledger_ledger::Failure::*;
use paxledger_ledger::limits::ISSUER_DELAY_MS;
use paxledger_ledger::*;

use crate::chain::*;

fn set_issuer(asset: &str, issuer: Option<Who>) -> Change {
    Change::SetIssuer { asset: asset.into(), issuer: issuer.map(key) }
}

fn consent(issuer: Option<Who>) -> Action {
    Action::ConsentToIssuer { asset: "USD".into(), issuer: issuer.map(key) }
}

fn mint(to: Who, asset: &str, amount: u128) -> Action {
    Action::Mint(leg(key(to), asset, amount))
}

fn with_policy(policy: AssetPolicy) -> Chain {
    let mut chain = Chain::under_rules(2);
    chain.last.state = chain.last.state.with_policy(USD, policy);
    chain
}

fn seize(from: Who, parts: &[(Option<Hash>, u128)]) -> Action {
    let parts = parts.iter().map(|(hold, amount)| SeizedPart::new(*hold, *amount)).collect();
    Action::Seize(Box::new(Seizure::new(key(from), key(BANK), "USD", parts)))
}

fn approve(who: Who, approved: bool) -> Action {
    Action::SetApproval { asset: "USD".into(), holders: vec![key(who)], approved }
}

#[test]
fn a_new_issuer_waits_for_consent_or_for_the_delay() {
    let mut chain = Chain::under_rules(2);
    chain.fails(BANK, consent(Some(ALICE)), NoSuchChange);
    chain.enact(&[set_issuer("USD", Some(ALICE)), set_issuer("GOLD", Some(ALICE))]);
    let due_at = chain.last.header.time_ms + ISSUER_DELAY_MS;
    assert_eq!(chain.records().pending_issuer(USD).unwrap().due_at, due_at);
    chain.fails(ALICE, consent(Some(ALICE)), NotPermitted);
    chain.fails(BANK, consent(Some(BOB)), NoSuchChange);

    let mut agreed = chain.clone();
    agreed.succeeds(BANK, consent(Some(ALICE)));
    agreed.succeeds(ALICE, mint(ALICE, "USD", 1));
    let mut called_off = chain.clone();
    called_off.enact(&[set_issuer("USD", Some(BANK))]);
    called_off.wait_until(due_at);
    called_off.fails(ALICE, mint(ALICE, "USD", 1), NotPermitted);

    chain.wait_until(due_at - 3);
    // An asset with holders and no issuer has nobody to consent, and so always waits.
    chain.fails(ALICE, mint(ALICE, "GOLD", 1), NotPermitted);
    chain.fails(ALICE, mint(ALICE, "USD", 1), NotPermitted);
    chain.succeeds(ALICE, mint(ALICE, "USD", 1));
    chain.succeeds(ALICE, mint(ALICE, "GOLD", 1));
}

#[test]
fn an_issuer_that_approves_the_proposal_has_consented() {
    let mut chain = Chain::under_rules(2);
    chain.enact(&[Change::AddAsset { code: "EUR".into(), decimals: 2, issuer: None }]);
    chain.enact(&[set_issuer("EUR", Some(ADMINS[1]))]);
    chain.enact(&[set_issuer("EUR", Some(ADMINS[2]))]);
    chain.enact(&[set_issuer("EUR", Some(ALICE))]);
    assert_eq!(chain.registry().assets[2].issuer, Some(key(ADMINS[2])));
}

#[test]
fn a_policy_is_set_only_while_nobody_holds_the_asset() {
    let (mut chain, all) = (Chain::under_rules(2), AssetPolicy::new(true, true));
    let set = |asset: &str, policy| Change::SetAssetPolicy { asset: asset.into(), policy };
    chain.fails(BANK, seize(ALICE, &[(None, 1)]), NotInPolicy);
    chain.fails(BANK, approve(ALICE, true), NotInPolicy);
    chain.fails(ADMINS[0], propose(&[set("USD", all)]), HasHolders);
    chain.enact(&[new_asset("EUR"), set("EUR", all)]);
    assert_eq!(chain.records().policy(2), all);
    let proposal = chain.succeeds(ADMINS[0], propose(&[set("EUR", AssetPolicy::default())]));
    chain.succeeds(ALICE, mint(ALICE, "EUR", 1));
    chain.fails(ADMINS[1], Action::Approve { proposal }, HasHolders);
}

#[test]
fn only_approved_accounts_receive_and_one_that_loses_approval_can_still_pay() {
    let mut chain = with_policy(AssetPolicy::new(false, true));
    chain.fails(ALICE, approve(BOB, true), NotPermitted);
    let ways = |chain: &Chain| {
        [
            (ALICE, pay(BOB, 1)),
            (ALICE, hold(BOB, 1)),
            (BANK, mint(BOB, "USD", 1)),
            (BOB, chain.swap(&trade(key(ALICE), 1, 1), &[ALICE, BOB])),
        ]
    };
    ways(&chain).into_iter().for_each(|(who, action)| chain.fails(who, action, NotApproved));
    chain.succeeds(BANK, approve(BOB, true));
    let ids = ways(&chain).map(|(who, action)| chain.succeeds(who, action));
    chain.succeeds(BANK, approve(BOB, false));
    chain.fails(BOB, Action::Capture { hold: ids[1], amount: None }, NotApproved);
    chain.succeeds(BOB, pay(BANK, 1));
}

#[test]
fn a_seizure_reaches_frozen_and_held_funds_all_or_none() {
    let mut chain = with_policy(AssetPolicy::new(true, false));
    let [first, second] = [30, 20].map(|amount| Some(chain.succeeds(ALICE, hold(BOB, amount))));
    let foreign = Some(chain.succeeds(CAROL, hold(ALICE, 9)));
    let gold = Some(chain.succeeds(ALICE, Action::Hold { leg: leg(key(BOB), "GOLD", 9), lapses_at: LATER }));
    chain.succeeds(BANK, freeze(ALICE));
    chain.fails(BOB, seize(ALICE, &[(None, 1)]), NotPermitted);
    for (last, failure) in [
        ((None, 51), InsufficientFunds),
        ((second, 21), ExceedsHold),
        ((foreign, 1), UnknownHold),
        ((gold, 1), UnknownHold),
    ] {
        chain.fails(BANK, seize(ALICE, &[(first, 30), last]), failure);
    }
    assert!(seize(ALICE, &[(first, 1), (first, 1)]).check().is_err());
    chain.succeeds(BANK, seize(ALICE, &[(None, 50), (first, 30), (second, 5)]));
    assert_eq!([chain.dollars(BANK), chain.dollars(ALICE), chain.account(ALICE).held(USD)], [85, 0, 15]);
    chain.fails(BANK, seize(ALICE, &[(first, 1)]), HoldClosed);
    chain.succeeds(BANK, unfreeze(ALICE));
    chain.succeeds(BOB, Action::Capture { hold: second.unwrap(), amount: None });
    assert_eq!(chain.dollars(BOB), OPENING + 15);
}

#[test]
fn a_freeze_of_payments_out_lets_payments_in_until_it_is_replaced() {
    let mut chain = Chain::under_rules(2);
    let outgoing = Action::FreezeOutgoing { account: key(ALICE), asset: "USD".into() };
    let [placed, offered] = [(ALICE, BOB), (BOB, ALICE)].map(|(from, to)| chain.succeeds(from, hold(to, 1)));
    chain.succeeds(BANK, outgoing.clone());
    chain.fails(ALICE, pay(BOB, 1), Frozen);
    chain.fails(BOB, Action::Capture { hold: placed, amount: None }, Frozen);
    chain.succeeds(ALICE, Action::Capture { hold: offered, amount: None });
    chain.succeeds(BOB, pay(ALICE, 1));
    chain.succeeds(BANK, freeze(ALICE));
    chain.fails(BOB, pay(ALICE, 1), Frozen);
    chain.succeeds(BANK, outgoing);
    chain.succeeds(BANK, unfreeze(ALICE));
    chain.succeeds(ALICE, pay(BOB, 1));
    assert_eq!(*chain.records().profile(&key(ALICE)), Profile::default());
}
