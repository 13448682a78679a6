use std::sync::Arc;

use paxledger_crypto::{Hash, SignatureBatch};
use paxledger_ledger::Outcome::Succeeded;
use paxledger_ledger::*;

use crate::chain::*;

fn commit(chain: &Chain, who: Who, epoch: Epoch, view: View, block: u8) -> Signed<Commit> {
    let commit = Commit { view, height: 1, block: Hash([block; 32]) };
    Signed::new(commit, &chain.last.genesis, epoch, 0, &secret(who))
}

pub fn accusation(chain: &Chain, who: Who, epoch: Epoch, view: View) -> Arc<Transaction> {
    let [first, second] = [1, 2].map(|block| commit(chain, who, epoch, view, block));
    Arc::new(Evidence::of(&first, &second).unwrap().against(key(who), &chain.last.genesis))
}

#[test]
fn an_anchor_stands_once_in_a_block_and_changes_no_state() {
    let mut chain = Chain::new();
    let root = chain.last.state.root();
    let [known, unknown] = [ALICE, STRANGER].map(|who| chain.at_nonce(who, 0, Action::Anchor(Hash::ZERO)));
    assert_eq!(chain.block(&[known.clone(), unknown, known]), [Succeeded]);
    assert_eq!(chain.last.state.root(), root);
}

#[test]
fn the_chain_takes_one_proof_against_a_validator_in_an_epoch() {
    let mut chain = Chain::new();
    let proofs = [0, 1].map(|view| accusation(&chain, VALIDATOR, FIRST_EPOCH, view));
    assert_eq!(chain.block(&proofs), [Succeeded]);
    assert!(chain.block(&proofs).is_empty());
    let offences: Vec<_> =
        chain.records().offences().map(|listed| (listed.id, listed.record.accused)).collect();
    assert_eq!(offences, [(proofs[1].id(), key(VALIDATOR))]);
}

#[test]
fn evidence_against_no_validator_of_that_epoch_is_left_out() {
    let mut chain = Chain::new();
    let proofs = [accusation(&chain, ALICE, FIRST_EPOCH, 0), accusation(&chain, VALIDATOR, 2, 0)];
    assert!(chain.block(&proofs).is_empty());
}

#[test]
fn what_a_correct_validator_signs_cannot_be_made_into_evidence() {
    let chain = Chain::new();
    let holds = |evidence: Evidence| {
        let mut batch = SignatureBatch::default();
        evidence
            .against(key(VALIDATOR), &chain.last.genesis)
            .add_signatures_to(&chain.last.genesis, &mut batch);
        batch.all_valid()
    };
    let first = commit(&chain, VALIDATOR, 1, 0, 1);
    let real = Evidence::of(&first, &commit(&chain, VALIDATOR, 1, 0, 2)).unwrap();
    assert!(holds(real.clone()));
    assert_eq!(Evidence::of(&first, &first), None);
    for innocent in [commit(&chain, VALIDATOR, 1, 1, 2), commit(&chain, VALIDATOR, 3, 0, 2)] {
        assert_eq!(Evidence::of(&first, &innocent), None);
        let saying = Saying { content: innocent.statement.content(), signature: innocent.signature };
        assert!(!holds(Evidence { sayings: [real.sayings[0], saying], ..real.clone() }));
    }
    assert!(!holds(Evidence { subject: Subject::BlockVote { view: 0, height: 1 }, ..real }));
}

#[test]
fn evidence_has_one_form() {
    let chain = Chain::new();
    let [proof, other] = [0, 1].map(|view| accusation(&chain, VALIDATOR, FIRST_EPOCH, view));
    let with_memo = Intent { memo: "x".into(), ..proof.intent().clone() };
    for (intent, seal) in [(proof.intent().clone(), other.signature()), (with_memo, proof.signature())] {
        assert!(Transaction::new(intent, *seal, &chain.last.genesis).is_err());
    }
}
