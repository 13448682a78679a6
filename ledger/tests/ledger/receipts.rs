//! Receipt certificates, and pins against retired keys.

use paxledger_crypto::Hash;
use paxledger_ledger::*;

use crate::chain::*;
use crate::proofs::{History, certify, survivors};

fn sign(
    history: &History,
    set: &ValidatorSet,
    who: Who,
    receipts: &[FinalReceipt],
    skipped: &[u32],
) -> ReceiptSignature {
    let seat = set.voter(&key(who)).unwrap();
    ReceiptSignature::new(receipts, skipped.to_vec(), &history.genesis(), set.epoch, seat, &secret(who))
}

/// Of a payment that never runs, made after block `height` and signed by `signers`.
fn receipt_proof(history: &History, height: usize, signers: &[Who]) -> ReceiptProof {
    let intent =
        Intent { sender: key(ALICE), nonce: 0, expires_at: 0, memo: String::new(), action: pay(BOB, 9) };
    let transaction = intent.sign(&history.genesis(), &secret(ALICE)).unwrap();
    let (last, receipts) = (&history.after[height], [FinalReceipt::never_runs(transaction.id())]);
    let signatures: Vec<_> =
        signers.iter().map(|who| sign(history, last.validators(), *who, &receipts, &[])).collect();
    ReceiptProof::new(
        history.lineage(height),
        &last.state,
        transaction.into(),
        receipts[0].clone(),
        &signatures,
    )
}

fn pinned(history: &History, height: usize) -> Trust {
    let last = &history.after[height];
    Trust::genesis(history.genesis()).pinned(Pin::new(height as u64, last.hash), Some(last.header.clone()))
}

#[test]
fn a_receipt_counts_only_with_more_than_f_signers_that_have_not_skipped_it() {
    let history = History::new();
    let (set, genesis) = (history.after[3].validators(), history.genesis());
    let receipts = [1, 2, 3].map(|byte| FinalReceipt::never_runs(Hash([byte; 32])));
    let by = |who, skipped: &[u32]| sign(&history, set, who, &receipts, skipped);
    let certified = |signatures: &[ReceiptSignature]| set.certified_receipts(&receipts, signatures, &genesis);
    assert_eq!(certified(&[by(21, &[])]), Ok(Vec::new()));
    assert_eq!(
        certified(&[by(21, &[]), by(22, &[0, 1]), by(24, &[1])]).unwrap(),
        [receipts[0].clone(), receipts[2].clone()]
    );

    let mut unskipped = by(22, &[1]);
    unskipped.skipped.clear();
    let mut of_another_epoch = set.clone();
    of_another_epoch.epoch += 1;
    for second in [
        by(21, &[]),
        unskipped,
        by(22, &[3]),
        by(22, &[1, 1]),
        sign(&history, &of_another_epoch, 22, &receipts, &[]),
    ] {
        assert!(matches!(certified(&[by(21, &[]), second]), Err(ProofError::Receipt(_))));
    }
}

#[test]
fn a_receipt_proof_needs_f_plus_one_signers_and_fails_if_any_byte_changes() {
    let history = History::new();
    let check = |proof: &ReceiptProof, genesis: &Hash| proof.check_with(&Trust::genesis(*genesis));
    // Block 2 is the first set's last, so the signers are of the set that it names.
    let proof = receipt_proof(&history, 2, &[21, 23]);
    let proven = check(&proof, &history.genesis()).unwrap();
    assert!(matches!(proven.fact, Fact::Receipt(_, receipt) if receipt.status == FinalStatus::NeverRuns));
    assert_eq!(proven.validator_sets, [0, 2].map(|height| history.after[height].validators().hash()));
    assert_eq!(survivors(&proof, &history.genesis(), check), []);
    assert_eq!(
        check(&receipt_proof(&history, 2, &[21]), &history.genesis()),
        Err(ProofError::Receipt("too few have signed"))
    );
}

#[test]
fn under_a_pin_only_the_pinned_set_and_later_ones_are_believed() {
    let history = History::new();
    let trust = pinned(&history, 5);
    for height in [5, 6] {
        assert!(history.account(height, BOB).check_with(&trust).is_ok());
        assert!(receipt_proof(&history, height, &[25]).check_with(&trust).is_ok());
    }
    assert!(history.transaction(6, &history.blocks[5], 0).check_with(&trust).is_ok());
    assert_eq!(
        history.transaction(6, &history.blocks[2], 0).check_with(&trust),
        Err(ProofError::BeforePin(5))
    );
    assert_eq!(history.account(4, BOB).check_with(&trust), Err(ProofError::Pin(5)));
    assert_eq!(receipt_proof(&history, 4, &[21, 22]).check_with(&trust), Err(ProofError::Pin(5)));
    let chain = |height| ValidatorChain::claimed(&history.after[0], history.handovers(height));
    assert_eq!(chain(6).check(&trust).unwrap().len(), 3);
    assert_eq!(chain(4).check(&trust), Err(ProofError::Pin(5)));
}

#[test]
fn a_history_that_a_retired_key_signs_passes_without_a_pin_and_fails_with_one() {
    let history = History::new();
    let mut forged = Chain { last: history.after[0].clone() };
    let block = (0..7).map(|_| forged.block_at(forged.last.header.time_ms + 1, &[])).last().unwrap();
    let head = Some((block.header.clone(), certify(&block.header, history.after[0].validators())));
    let lineage = Lineage::new(history.after[0].header.clone(), Vec::new(), head, forged.registry());
    let proof = AccountProof::new(lineage, &forged.last.state, key(ALICE));
    assert!(proof.check(&history.genesis()).is_ok());
    for height in 2..=6 {
        assert_eq!(proof.check_with(&pinned(&history, height)), Err(ProofError::Pin(height as u64)));
    }
}

#[test]
fn a_pin_on_a_sets_last_block_needs_no_header_of_its_own() {
    let history = History::new();
    let bare = |height: usize| {
        Trust::genesis(history.genesis()).pinned(Pin::new(height as u64, history.after[height].hash), None)
    };
    assert!(history.account(6, BOB).check_with(&bare(2)).is_ok());
    assert_eq!(history.account(6, BOB).check_with(&bare(3)), Err(ProofError::Pin(3)));
}
