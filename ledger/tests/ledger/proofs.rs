use borsh::BorshSerialize;
use paxledger_crypto::{Hash, Signer};
use paxledger_ledger::*;

use crate::chain::*;

/// Every block, and the chain after it. The one validator makes way for four at height 3, and they for another at 6.
pub struct History {
    pub blocks: Vec<CertifiedBlock>,
    pub after: Vec<Snapshot>,
}

pub fn certify(header: &Header, set: &ValidatorSet) -> Certificate {
    let statement = Commit { view: 2, height: header.height, block: header.hash() };
    let digest = statement.digest(&header.genesis, set.epoch);
    let signed = (VALIDATOR..VALIDATOR + 6)
        .filter_map(|who| Some((set.voter(&key(who))?, secret(who).sign(&digest.0))));
    Quorum { statement, epoch: set.epoch, signatures: signed.collect() }
}

impl History {
    pub fn new() -> Self {
        let mut chain = Chain::founded(|registry, _| registry.admins.threshold = 1);
        let mut history = Self { blocks: Vec::new(), after: vec![chain.last.clone()] };
        let (add, remove) =
            (|who| Change::AddValidator(node(who)), |who| Change::RemoveValidator { key: key(who) });
        let actions = [
            vec![(ADMINS[0], propose(&[add(21), add(22), add(23), add(24), remove(VALIDATOR)]))],
            vec![(ALICE, hold(BOB, 7)), (BANK, freeze(CAROL))],
            vec![(ALICE, pay(BOB, 1)), (BOB, pay(ALICE, 5_000)), (CAROL, Action::Cancel)],
            vec![(
                ADMINS[0],
                propose(&[add(25), remove(21), remove(22), remove(23), remove(24), new_asset("EUR")]),
            )],
            vec![],
            vec![(BOB, pay(ALICE, 2))],
        ];
        for actions in actions {
            let set = chain.last.validators().clone();
            let transactions: Vec<_> =
                actions.into_iter().map(|(who, action)| chain.next(who, action)).collect();
            let block = chain.block_at(chain.last.header.time_ms + 1, &transactions);
            history.blocks.push(CertifiedBlock { certificate: certify(&block.header, &set), block });
            history.after.push(chain.last.clone());
        }
        history
    }

    pub fn genesis(&self) -> Hash {
        self.after[0].genesis
    }

    fn head(&self, height: usize) -> Option<(Header, Certificate)> {
        let certified = &self.blocks[height.checked_sub(1)?];
        Some((certified.block.header.clone(), certified.certificate.clone()))
    }

    pub fn handovers(&self, height: usize) -> Vec<Handover> {
        let sets = self.after[height].state.registry().validators.all().skip(1);
        let handover = |next: &ValidatorSet| {
            let (header, certificate) = self.head(next.epoch as usize - 1).unwrap();
            Handover { header, certificate, next: next.clone() }
        };
        sets.filter(|set| set.epoch <= height as u64).map(handover).collect()
    }

    pub fn lineage(&self, height: usize) -> Lineage {
        let registry = self.after[height].state.registry();
        Lineage::new(self.after[0].header.clone(), self.handovers(height), self.head(height), registry)
    }

    pub fn account(&self, height: usize, who: Who) -> AccountProof {
        AccountProof::new(self.lineage(height), &self.after[height].state, key(who))
    }

    pub fn transaction(&self, height: usize, block: &CertifiedBlock, place: usize) -> TransactionProof {
        let id = block.block.entries[place].transaction.id();
        TransactionProof::new(self.lineage(height), &self.after[height].state, block, &id).unwrap()
    }
}

#[test]
fn every_account_and_transaction_is_proven_at_every_height() {
    let history = History::new();
    assert_eq!(history.handovers(6).len(), 2);
    for (height, last) in history.after.iter().enumerate() {
        for who in [ALICE, BOB, CAROL, STRANGER] {
            let proven = history.account(height, who).check(&history.genesis()).unwrap();
            assert_eq!(proven.fact, Fact::Account(key(who), last.state.account(&key(who)).cloned()));
            assert_eq!((&proven.header, &proven.assets), (&last.header, &last.state.registry().assets));
        }
        for certified in &history.blocks[..height] {
            for (place, entry) in certified.block.entries.iter().enumerate() {
                let proven = history.transaction(height, certified, place).check(&history.genesis()).unwrap();
                assert_eq!(
                    (&proven.header, proven.fact),
                    (&certified.block.header, Fact::Transaction(entry.clone()))
                );
            }
        }
    }
    assert_eq!(history.account(6, ALICE).check(&Hash::ZERO), Err(ProofError::Genesis));
}

/// What the proof shows once one byte is changed, dropped or added, wherever it still holds.
pub fn survivors<P: BorshSerialize + Decode>(
    proof: &P,
    genesis: &Hash,
    check: fn(&P, &Hash) -> Result<Proven, ProofError>,
) -> Vec<Fact> {
    let bytes = encode(proof);
    let read = |bytes: &[u8]| Some(check(&decode_exact(bytes, genesis).ok()?, genesis).ok()?.fact);
    assert!(read(&bytes).is_some());
    let changed = (0..bytes.len()).flat_map(|place| {
        let with = |middle: &[u8]| [&bytes[..place], middle, &bytes[place + 1..]].concat();
        [with(&[bytes[place] ^ 1]), with(&[bytes[place] ^ 0x80]), with(&[]), with(&[bytes[place], 0])]
    });
    changed.filter_map(|bytes| read(&bytes)).collect()
}

#[test]
fn a_proof_fails_if_any_byte_of_it_changes() {
    let (history, genesis) = (History::new(), History::new().genesis());
    assert_eq!(
        survivors(&history.transaction(6, &history.blocks[2], 1), &genesis, TransactionProof::check),
        []
    );
    // The path to one key shows that keys near it are absent. A proof's file names its subject a second time,
    // so that it cannot turn into one of those.
    for (height, who) in [(0, ALICE), (4, ALICE), (1, STRANGER)] {
        for fact in survivors(&history.account(height, who), &genesis, AccountProof::check) {
            let Fact::Account(other, None) = fact else { panic!("{fact:?}") };
            assert!(other != key(who) && history.after[height].state.account(&other).is_none());
        }
    }
}

#[test]
fn only_the_set_of_its_height_vouches_for_a_block() {
    let history = History::new();
    let (genesis, state) = (history.genesis(), &history.after[6].state);
    let retired = state.registry().validators.at(3);
    let mut forged = history.blocks[5].clone();
    forged.certificate = certify(&forged.block.header, retired);
    for height in [3, 6] {
        assert!(history.transaction(height, &forged, 0).check(&genesis).is_err());
    }
    let head = Some((forged.block.header, forged.certificate));
    let lineage = Lineage::new(history.after[0].header.clone(), history.handovers(3), head, state.registry());
    assert_eq!(AccountProof::new(lineage, state, key(BOB)).check(&genesis), Err(ProofError::State));

    let mut short = history.blocks[2].clone();
    short.certificate.signatures.truncate(2);
    let too_few = Uncertified::Signers(SignatureError::TooFew { found: 2, needed: 3 });
    assert_eq!(history.transaction(6, &short, 0).check(&genesis), Err(ProofError::Block(3, too_few)));
}
