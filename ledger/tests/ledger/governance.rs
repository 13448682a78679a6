use paxledger_crypto::Hash;
use paxledger_ledger::Failure::*;
use paxledger_ledger::limits::*;
use paxledger_ledger::*;

use crate::chain::*;

const FIRST: Who = ADMINS[0];
const SECOND: Who = ADMINS[1];
const THIRD: Who = ADMINS[2];

fn euro_proposed() -> (Chain, Hash) {
    let mut chain = Chain::new();
    let proposal = chain.succeeds(THIRD, propose(&[new_asset("EUR")]));
    (chain, proposal)
}

fn status(chain: &Chain, proposal: Hash) -> ProposalStatus {
    chain.records().proposal(&proposal).unwrap().status
}

fn set_admins(threshold: u32, admins: &[Who]) -> Change {
    Change::SetAdmins { threshold, accounts: admins.iter().copied().map(key).collect() }
}

#[test]
fn a_proposal_runs_once_at_the_threshold() {
    let (mut chain, proposal) = euro_proposed();
    chain.fails(ALICE, propose(&[new_asset("YEN")]), NotPermitted);
    chain.fails(ALICE, Action::Approve { proposal }, NotPermitted);
    chain.fails(THIRD, Action::Approve { proposal }, AlreadyApproved);
    chain.fails(FIRST, Action::Approve { proposal: Hash::ZERO }, UnknownProposal);
    assert_eq!(chain.last.state.asset_id("EUR"), None);
    chain.succeeds(FIRST, Action::Approve { proposal });
    assert_eq!(status(&chain, proposal), ProposalStatus::Executed(chain.last.header.height));
    chain.succeeds(ALICE, Action::Mint(leg(key(BOB), "EUR", 1)));
    chain.fails(SECOND, Action::Approve { proposal }, ProposalClosed);
    chain.fails(THIRD, Action::Withdraw { proposal }, ProposalClosed);
}

#[test]
fn only_its_proposer_withdraws_it() {
    let (mut chain, proposal) = euro_proposed();
    chain.fails(FIRST, Action::Withdraw { proposal }, NotPermitted);
    chain.succeeds(THIRD, Action::Withdraw { proposal });
    assert_eq!(status(&chain, proposal), ProposalStatus::Withdrawn);
    chain.fails(FIRST, Action::Approve { proposal }, ProposalClosed);
}

#[test]
fn a_proposal_lapses() {
    let (mut chain, proposal) = euro_proposed();
    chain.wait_until(LATER - 1);
    chain.fails(FIRST, Action::Approve { proposal }, Lapsed);
    assert_eq!(status(&chain, proposal), ProposalStatus::Lapsed);
    chain.fails(FIRST, propose(&[new_asset("YEN")]), Lapsed);
}

#[test]
fn the_approval_of_a_former_admin_does_not_count() {
    let (mut chain, proposal) = euro_proposed();
    chain.enact(&[set_admins(2, &[FIRST, SECOND])]);
    chain.succeeds(FIRST, Action::Approve { proposal });
    assert_eq!(status(&chain, proposal), ProposalStatus::Open);
    chain.succeeds(SECOND, Action::Approve { proposal });
    assert_eq!(chain.last.state.asset_id("EUR"), Some(2));
}

#[test]
fn once_the_threshold_has_fallen_an_approval_can_be_given_again() {
    let (mut chain, proposal) = euro_proposed();
    chain.enact(&[set_admins(1, &ADMINS)]);
    assert_eq!(status(&chain, proposal), ProposalStatus::Open);
    chain.succeeds(THIRD, Action::Approve { proposal });
    chain.succeeds(THIRD, propose(&[new_asset("YEN")]));
    assert_eq!(["EUR", "YEN"].map(|code| chain.last.state.asset_id(code)), [Some(2), Some(3)]);
}

#[test]
fn changes_that_no_longer_fit_all_fail_at_the_threshold() {
    let mut chain = Chain::new();
    let proposal = chain.succeeds(THIRD, propose(&[new_asset("YEN"), new_asset("EUR")]));
    chain.enact(&[new_asset("EUR")]);
    chain.fails(FIRST, Action::Approve { proposal }, AssetExists);
    assert_eq!((status(&chain, proposal), chain.last.state.asset_id("YEN")), (ProposalStatus::Open, None));
}

#[test]
fn a_change_that_cannot_run_is_refused_when_it_is_proposed() {
    let (mut chain, stranger) = (Chain::new(), key(STRANGER));
    let slow_gap = NewParameters { min_block_gap_ms: Some(501), ..NewParameters::default() };
    for (change, failure) in [
        (set_admins(0, &ADMINS), Ungovernable),
        (set_admins(4, &ADMINS), Ungovernable),
        (set_admins(0, &[]), Ungovernable),
        (set_admins(1, &[STRANGER]), UnknownAccount),
        (Change::RemoveValidator { key: key(VALIDATOR) }, NoValidators),
        (Change::RemoveValidator { key: stranger }, UnknownMember),
        (Change::RemoveObserver { key: key(VALIDATOR) }, UnknownMember),
        (Change::AddValidator(node(VALIDATOR)), MemberExists),
        (Change::AddObserver(node(VALIDATOR)), MemberExists),
        (Change::AddValidator(NewMember { key: stranger, ..node(VALIDATOR) }), NameTaken),
        (new_asset("USD"), AssetExists),
        (Change::AddAsset { code: "YEN".into(), decimals: 0, issuer: Some(stranger) }, UnknownAccount),
        (Change::SetIssuer { asset: "YEN".into(), issuer: None }, UnknownAsset),
        (Change::SetIssuer { asset: "USD".into(), issuer: Some(stranger) }, UnknownAccount),
        (Change::AddRegistrar { account: stranger }, UnknownAccount),
        (Change::RemoveRegistrar { account: key(ALICE) }, UnknownAccount),
        (Change::SetParameters(slow_gap), InvalidParameters),
    ] {
        chain.fails(FIRST, propose(&[new_asset("EUR"), change]), failure);
    }
    let too_many: Vec<_> = (100..).take(MAX_VALIDATORS).map(|who| Change::AddValidator(node(who))).collect();
    chain.fails(FIRST, propose(&too_many), LimitReached);
}

#[test]
fn roles_pass_from_one_account_to_another() {
    let mut chain = Chain::new();
    chain.enact(&[
        Change::AddRegistrar { account: key(ALICE) },
        Change::RemoveRegistrar { account: key(BANK) },
        Change::SetIssuer { asset: "USD".into(), issuer: Some(key(ALICE)) },
    ]);
    for action in [freeze(BOB), Action::OpenAccounts(vec![NewAccount { key: key(STRANGER), name: None }])] {
        chain.fails(BANK, action.clone(), NotPermitted);
        chain.succeeds(ALICE, action);
    }
}

#[test]
fn an_admin_has_only_so_many_proposals_open() {
    let (mut chain, proposal) = euro_proposed();
    for _ in 1..MAX_OPEN_PROPOSALS_PER_ADMIN {
        chain.succeeds(THIRD, propose(&[new_asset("EUR")]));
    }
    chain.fails(THIRD, propose(&[new_asset("EUR")]), LimitReached);
    chain.succeeds(FIRST, propose(&[new_asset("EUR")]));
    chain.succeeds(THIRD, Action::Withdraw { proposal });
    let newest = chain.succeeds(THIRD, propose(&[new_asset("EUR")]));
    let listed: Vec<_> = chain.records().proposals().map(|listed| listed.id).collect();
    assert_eq!((listed.first(), listed.last()), (Some(&newest), Some(&proposal)));
}

#[test]
fn only_the_newest_closed_proposals_are_kept() {
    let mut chain = Chain::founded(|registry, _| registry.admins.threshold = 1);
    let action = propose(&[Change::AddRegistrar { account: key(ALICE) }]);
    let all: Vec<_> =
        (0..=CLOSED_PROPOSALS_KEPT).map(|nonce| chain.at_nonce(FIRST, nonce, action.clone())).collect();
    chain.block(&all);
    assert_eq!(chain.records().proposals().count() as u64, CLOSED_PROPOSALS_KEPT);
    chain.fails(FIRST, Action::Approve { proposal: all[0].id() }, UnknownProposal);
}
