//! Seeded blocks of mixed actions. `Chain` checks that each conserves money, replays, and is the
//! same on a node that has only the state's bytes.

use std::collections::BTreeMap;

use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::*;

use crate::chain::*;

pub const KINDS: u64 = 14;

pub struct Dice(pub Hash);

impl Dice {
    pub fn below(&mut self, bound: u64) -> u64 {
        self.0 = Hash::of(&self.0.0);
        u64::from(self.0.0[0]) % bound
    }

    pub fn one_of<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len() as u64) as usize]
    }
}

pub fn any_action(kind: u64, dice: &mut Dice, chain: &Chain, joint: PublicKey) -> (Who, Action) {
    let people = [ALICE, BOB, CAROL, BANK];
    let (who, other, amount) = (dice.one_of(&people), dice.one_of(&people), 1 + u128::from(dice.below(60)));
    let lapses_at = chain.last.header.time_ms + 1 + dice.below(5);
    let hold = chain.records().holds_of(&key(who)).next().map_or(Hash::ZERO, |listed| listed.id);
    let proposal = chain.records().proposals().next().map_or(Hash::ZERO, |listed| listed.id);
    let terms = SwapTerms { lapses_at, ..trade(dice.one_of(&[key(ALICE), joint]), amount, 1) };
    let changes = vec![Change::AddValidator(node(100 + dice.below(30) as u8))];
    match kind {
        0 => (who, Action::Hold { leg: leg(key(other), "USD", amount), lapses_at }),
        1 => (who, Action::Capture { hold, amount: dice.one_of(&[None, Some(amount)]) }),
        2 => (who, Action::Release { hold }),
        3 => (who, chain.swap(&terms, &[ALICE, BOB])),
        4 => (who, Action::BackOut { terms: Box::new(terms) }),
        5 => (who, chain.order(joint, pay(other, amount), &[ALICE, BOB])),
        6 => (BANK, Action::Mint(leg(dice.one_of(&[key(other), joint]), "USD", amount))),
        7 => (BANK, Action::Burn { asset: "USD".into(), amount }),
        8 => (BANK, freeze(other)),
        9 => (BANK, unfreeze(other)),
        10 => (ADMINS[0], Action::Propose { changes, lapses_at }),
        11 => (ADMINS[1], Action::Approve { proposal }),
        12 => (who, Action::Cancel),
        _ => (who, pay(other, amount)),
    }
}

#[test]
fn mixed_blocks_keep_the_books_and_every_final_transfer() {
    let (mut successes, mut finals) = ([0; KINDS as usize], 0);
    for seed in 0..30 {
        let (mut chain, mut dice) =
            (Chain::under_rules(1 + u32::from(seed) % NEWEST_RULES), Dice(Hash([seed; 32])));
        let joint = chain.open_joint_account();
        for _ in 0..20 {
            let (mut consumed, mut kinds, mut sent) =
                (Vec::<Consumed>::new(), BTreeMap::new(), BTreeMap::new());
            let (mut learner, mut reported) = (Commuting::after(&chain.last), Vec::new());
            for _ in 0..10 {
                let kind = dice.below(KINDS + 5).min(KINDS - 1);
                let (who, action) = any_action(kind, &mut dice, &chain, joint);
                let nonce = sent.entry(who).or_insert(chain.account(who).next_nonce);
                let transaction = chain.at_nonce(who, *nonce, action);
                // Now and then a rival or a gap.
                *nonce += dice.one_of(&[0, 1, 1, 1, 1, 1, 1, 2]);
                let has_rival = consumed.iter().any(|other| other.transaction.slot() == transaction.slot());
                let certified = !has_rival && dice.below(4) > 0;
                if certified && dice.below(4) > 0 {
                    reported.extend(learner.add([&transaction].into_iter()));
                }
                kinds.insert(transaction.id(), kind as usize);
                consumed.insert(
                    dice.below(consumed.len() as u64 + 1) as usize,
                    Consumed { transaction, certified },
                );
            }
            let block = chain.block_of(chain.last.header.time_ms + 1, &consumed);
            let succeeded = block.entries.iter().filter(|entry| entry.outcome == Outcome::Succeeded);
            let succeeded: Vec<_> = succeeded.map(|entry| entry.transaction.id()).collect();
            assert!(reported.iter().all(|transfer| succeeded.contains(&transfer.id())), "seed {seed}");
            finals += reported.len();
            for id in succeeded {
                successes[kinds[&id]] += 1;
            }
        }
        chain.wait_until(LATER);
        assert!(chain.last.state.accounts().all(|(_, account)| account.held(USD) == 0), "seed {seed}");
    }
    assert!(finals > 50 && successes.iter().all(|count| *count > 0), "{finals} {successes:?}");
}

#[test]
fn what_is_undone_leaves_no_trace_in_the_root() {
    let (mut chain, mut idle) = (Chain::new(), Chain::new());
    let steps = [
        (BANK, freeze(ALICE)),
        (BANK, unfreeze(ALICE)),
        (BANK, Action::Mint(leg(key(BANK), "USD", 5))),
        (BANK, Action::Burn { asset: "USD".into(), amount: 5 }),
        (ALICE, chain.swap(&trade(key(ALICE), OPENING, 1), &[ALICE, BOB])),
        (BOB, pay(ALICE, OPENING)),
        (ALICE, Action::Transfer(vec![leg(key(BOB), "GOLD", 1)])),
    ];
    for (who, action) in steps {
        chain.succeeds(who, action);
        idle.succeeds(who, Action::Cancel);
    }
    chain.wait_until(LATER);
    assert_eq!(chain.last.state.root(), idle.last.state.root());
}
