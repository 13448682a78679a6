//! One transaction for each action, and for each version of the rules a state on which they succeed.

mod new_rules;

use std::sync::Arc;

use paxledger_crypto::Hash;
use paxledger_ledger::{
    Action, Block, Change, Commit, Consumed, Cosignature, Evidence, Failure, Leg, NewAccount, NewParameters,
    Order, Outcome, Signers, Snapshot, State, SwapLeg, SwapTerms, Transaction, joint_account_key,
};

use crate::Chain;
use crate::chain::{ADMINS, DISTANT_MS, NEWCOMER, REGISTRAR, TOMORROW_MS};
use crate::checker::Reference;

/// A chain as the real ledger has it, and as the reference ledger does.
struct World {
    last: Snapshot,
    reference: Reference,
}

pub struct Commands {
    /// Before and after a change of rules.
    worlds: [World; 2],
    pub samples: Vec<Arc<Transaction>>,
}

fn block_of(last: &Snapshot, transactions: &[Arc<Transaction>]) -> (Block, Snapshot) {
    let position =
        |transaction: &Arc<Transaction>| Consumed { transaction: transaction.clone(), certified: true };
    let consumed: Vec<_> = transactions.iter().map(position).collect();
    last.derive(last.header.cut.clone(), last.header.time_ms + 1, &consumed)
}

impl World {
    fn after(&self, transactions: &[Arc<Transaction>]) -> Self {
        let (block, last) = block_of(&self.last, transactions);
        Self { last, reference: self.reference.after(&block) }
    }

    /// With the sender's next nonce.
    fn command(&self, chain: &Chain, from: usize, action: Action) -> Arc<Transaction> {
        chain.command(from, self.reference.next_nonce(chain.key(from)), action)
    }

    /// Whether it succeeds. Its block must replay, and agree with the reference ledger, which lacks most limits and
    /// most look-alikes.
    fn run(&self, transaction: &Arc<Transaction>) -> bool {
        let (block, next) = block_of(&self.last, std::slice::from_ref(transaction));
        assert_eq!(self.last.replay(&block).map(|replayed| replayed.hash), Ok(next.hash));
        let outcome = block.entries.first().map(|entry| entry.outcome);
        if !matches!(
            outcome,
            Some(Outcome::Failed(Failure::LimitReached | Failure::LookAlike | Failure::NameReserved))
        ) {
            self.reference.after(&block).check_state(&next.state);
        }
        outcome == Some(Outcome::Succeeded)
    }
}

impl Commands {
    pub fn new(chain: &Chain) -> Self {
        let (key, lapses_at, usd) = (|client| chain.key(client), DISTANT_MS, || "USD".to_owned());
        let cosign = |id: Hash| [0, 1].map(|client| Cosignature::new(&id, &*chain.clients[client])).to_vec();
        let signers = Signers { threshold: 2, keys: vec![key(0), key(1)] };
        let mut changes = chain.reseating(&[chain.size], &[0]);
        changes.extend([
            Change::AddAsset { code: "TIN".into(), decimals: 2, issuer: Some(key(0)) },
            Change::SetIssuer { asset: usd(), issuer: None },
            Change::AddRegistrar { account: key(0) },
            Change::RemoveRegistrar { account: key(REGISTRAR) },
            Change::AddObserver(chain.member(0)),
            Change::RemoveObserver { key: chain.member(0).key },
            Change::SetParameters(NewParameters { view_timeout_ms: Some(900), ..NewParameters::default() }),
            Change::SetRules { version: 2, from_height: 1_000 },
        ]);
        let hold = Action::Hold { leg: chain.leg(1, "USD", 9), lapses_at };
        let opening = Action::OpenJointAccount { name: None, signers: signers.clone() };
        let groundwork = [
            chain.command(0, 0, hold.clone()),
            chain.command(REGISTRAR, 0, opening.clone()),
            chain.proposal(
                0,
                vec![
                    Change::SetAdmins { threshold: 2, accounts: ADMINS.map(key).into() },
                    Change::SetRules { version: 2, from_height: 3 },
                ],
            ),
            chain.proposal(1, changes.clone()),
        ];
        let old = World { last: chain.genesis.clone(), reference: Reference::new(chain) }.after(&groundwork);
        let [held, opened, _, proposal] = groundwork.map(|transaction| transaction.id());
        let (account, genesis) = (joint_account_key(&opened), chain.genesis.hash);
        let leg = |from, to| SwapLeg { from: key(from), to: key(to), asset: usd(), amount: 5 };
        let terms = Box::new(SwapTerms {
            salt: Hash::ZERO,
            lapses_at: TOMORROW_MS,
            legs: vec![leg(0, 1), leg(1, 0)],
        });
        let order = Box::new(Order { account, nonce: 0, lapses_at, action: Action::SetSigners(signers) });
        let actions = [
            (1, Action::Transfer(vec![Leg { to: account, asset: usd(), amount: 1 }])),
            (1, Action::Anchor(Hash::ZERO)),
            (1, Action::Cancel),
            (1, hold),
            (1, Action::Capture { hold: held, amount: Some(4) }),
            (1, Action::Release { hold: held }),
            (1, Action::Swap { signatures: cosign(terms.id(&genesis)), terms: terms.clone() }),
            (1, Action::BackOut { terms: terms.clone() }),
            (
                REGISTRAR,
                Action::OpenAccounts(vec![NewAccount { key: key(NEWCOMER), name: Some("new".into()) }]),
            ),
            (REGISTRAR, opening),
            (1, Action::Mint(chain.leg(0, "USD", 7))),
            (1, Action::Burn { asset: usd(), amount: 7 }),
            (1, Action::Freeze { account, asset: usd() }),
            (1, Action::Unfreeze { account, asset: usd() }),
            (1, Action::Joint { signatures: cosign(order.id(&genesis)), order }),
            (ADMINS[1], Action::Propose { changes, lapses_at }),
            (ADMINS[1], Action::Approve { proposal }),
            (ADMINS[0], Action::Withdraw { proposal }),
        ];
        let mut samples = actions.map(|(from, action)| old.command(chain, from, action)).to_vec();
        let (new, more) = new_rules::world_and_samples(chain, old.after(&[]), held, terms);
        samples.extend(more);
        let [first, second] =
            [held, opened].map(|block| chain.founder(0).sign(Commit { view: 0, height: 1, block }));
        samples.extend(
            Evidence::of(&first, &second)
                .map(|evidence| Arc::new(evidence.against(chain.member(0).key, &genesis))),
        );
        Self { worlds: [old, new], samples }
    }

    /// With every kind of record that a sample needs.
    pub fn states(&self) -> impl Iterator<Item = &State> {
        self.worlds.iter().map(|world| &world.last.state)
    }

    /// Whether it succeeds under either version of the rules.
    pub fn run(&self, transaction: Transaction) -> bool {
        let transaction = Arc::new(transaction);
        self.worlds.iter().filter(|world| world.run(&transaction)).count() > 0
    }
}
