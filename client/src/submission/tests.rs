use paxledger_crypto::{SecretKey, Signer};
use paxledger_ledger::TransactionStatus;

use super::*;
use crate::draft::Draft;

const GENESIS: Hash = Hash([7; 32]);
const POLICY: Policy = Policy { wait: Wait::Final, verifies_successes: false, node_count: 2 };

fn signed(draft: &Draft) -> Transaction {
    draft.sign(&GENESIS, 0, &SecretKey::from_seed(&[1; 32])).unwrap()
}

fn payment() -> Submission {
    let draft = Draft::transfer(SecretKey::from_seed(&[2; 32]).public_key(), "USD", 1);
    Submission::new(signed(&draft), POLICY, false)
}

fn claims(submission: &Submission) -> [Answer; 4] {
    let receipt = |status| Ok(Receipt::new(submission.transaction.id(), status));
    [
        receipt(ReceiptStatus::Failed),
        receipt(ReceiptStatus::Superseded),
        receipt(ReceiptStatus::Expired),
        Err(ClientError::refused("expired", "")),
    ]
}

#[test]
fn a_claim_without_proof_leaves_it_in_doubt() {
    for kind in 0..4 {
        let mut submission = payment();
        for node in 0..2 {
            submission.note(node, claims(&submission)[kind].clone(), &GENESIS);
            assert_eq!(submission.check_claim("liar", None), ClaimCheck::Unproven);
        }
        assert!(!submission.is_done() && submission.may_run());
        assert!(matches!(submission.into_result(""), Err(ClientError::InDoubt { .. })));
    }
}

#[test]
fn a_proof_outranks_the_claim() {
    for kind in 0..4 {
        let mut submission = payment();
        submission.note(0, claims(&submission)[kind].clone(), &GENESIS);
        let id = submission.transaction.id();
        assert_eq!(
            submission.check_claim("liar", FinalReceipt::of(id, TransactionStatus::Learned)),
            ClaimCheck::Refuted
        );
        assert_eq!(submission.into_result("").unwrap(), Receipt::new(id, ReceiptStatus::Succeeded));
    }
}

#[test]
fn refusals_stand_only_if_the_bytes_have_not_left() {
    for reason in ["forbidden", "unknown_sender", "nonce_too_far_ahead", "bad_signature", "not_found"] {
        let (mut kept, mut sent, refusal) = (payment(), payment(), ClientError::refused(reason, ""));
        kept.note_unsent(0, refusal.clone());
        sent.note(0, Err(refusal.clone()), &GENESIS);
        assert!(!kept.is_done() && !sent.is_done());
        kept.note_unsent(1, refusal.clone());
        sent.note_unsent(1, refusal);
        assert!(kept.is_done() && !kept.may_run() && sent.is_done() && sent.may_run());
        assert_eq!(kept.into_result("").unwrap_err().reason(), Some(reason));
        assert!(matches!(sent.into_result(""), Err(ClientError::InDoubt { .. })));
    }
}

#[test]
fn a_refusal_for_its_signature_stands_if_the_signature_is_wrong() {
    let (intent, signature) =
        (payment().transaction.intent().clone(), *signed(&Draft::new(Action::Cancel)).signature());
    let mut submission =
        Submission::new(Transaction::new(intent, signature, &GENESIS).unwrap(), POLICY, false);
    submission.note(0, Err(ClientError::refused("bad_signature", "")), &GENESIS);
    assert_eq!(submission.into_result("").unwrap_err().reason(), Some("bad_signature"));
}

#[test]
fn the_success_of_a_cancellation_needs_proof() {
    for (mut submission, needs_proof) in
        [(payment(), false), (Submission::new(signed(&Draft::new(Action::Cancel)), POLICY, false), true)]
    {
        submission.note(0, Ok(Receipt::new(submission.transaction.id(), ReceiptStatus::Succeeded)), &GENESIS);
        assert_eq!((submission.awaits_proof(), submission.is_done()), (needs_proof, !needs_proof));
    }
}
