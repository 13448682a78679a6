//! Every way that one height can go at a small scope, on the real replica.
//!
//! Validator 0 is Byzantine and leads both views, 0 and 4, so it can do all that a correct leader
//! could. It votes for everything. Two rival transfers are in two correct lanes, or on two forks
//! of its own. Sent messages stay deliverable for ever, so the order of steps at *different* nodes
//! does not matter: the search takes the protocol's phases in turn, and in each it tries every
//! combination of what the three correct nodes can be given. Two states of a node are one if its
//! journal is the same in both.

mod menu;
mod nodes;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use paxledger_consensus::{Message, Phase};
use paxledger_crypto::Hash;
use paxledger_ledger::{Parameters, Tip, Transaction, View};

use self::menu::Menu;
use self::nodes::{Input, NodeState, Nodes};
use crate::{Chain, Scheme};

const Z: usize = 0;
const CORRECT: [usize; 3] = [1, 2, 3];
const VIEWS: [View; 2] = [0, 4];

/// One state of each correct node.
type World = [NodeState; 3];

/// Where the two rival transfers of an exhaustive search are proposed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Rivals {
    /// Each in the lane of a different correct validator.
    InTwoLanes,
    /// On two forks of the faulty validator's lane.
    OnTwoForks,
}

/// How much an exhaustive search has covered. A world is one state of each correct node.
#[derive(Debug, Default)]
pub struct Explored {
    /// The distinct worlds that it reached.
    pub worlds: usize,
    /// The distinct states of single nodes in those worlds.
    pub node_states: usize,
    /// The final worlds in which a transfer was learned.
    pub with_learned: usize,
    /// The final worlds in which the first view decided a block.
    pub with_decided: usize,
    /// The votes of the second view that were checked against what was learned or decided.
    pub late_votes: usize,
}

struct Search {
    nodes: Nodes,
    menu: Menu,
    worlds: BTreeSet<World>,
    explored: Explored,
}

/// Panics if two rivals are learned, a learned transfer is missing from a block that a correct node
/// votes for, or a correct node votes for another block than one that an earlier view decided.
pub fn explore(rivals: Rivals) -> Explored {
    let chain = Arc::new(Chain::new(4, Parameters::default(), Scheme::StandIn));
    let transfers = [1, 2].map(|amount| chain.transfer(0, 0, amount));
    let owners = if rivals == Rivals::InTwoLanes { [1, 2] } else { [Z, Z] };
    let mut pens = owners.map(|owner| chain.founder(owner));
    if rivals == Rivals::OnTwoForks {
        // Evidence would put batches in the correct lanes, which are outside this scope.
        pens[1] = pens[1].postdated();
    }
    let batches = [0, 1].map(|rival| pens[rival].batch(Tip::default(), &transfers[rival..=rival]));
    let mut nodes = Nodes::default();
    let start = CORRECT.map(|node| {
        let own: Vec<Arc<Transaction>> =
            (0..2).filter(|rival| owners[*rival] == node).map(|rival| transfers[rival].clone()).collect();
        nodes.start(&chain, node, &own)
    });
    let mut search = Search {
        nodes,
        menu: Menu::new(chain, batches),
        worlds: BTreeSet::from([start]),
        explored: Explored::default(),
    };
    for _ in 0..2 {
        search.phase(|menu, nodes, _| menu.batches(nodes));
    }
    search.phase(Menu::verify_quorums);
    // A promise only gives the leader more to choose from, so every node makes one.
    let prepare = search.menu.prepare(&mut search.nodes, VIEWS[0]);
    search.worlds =
        search.worlds.iter().map(|world| world.map(|state| search.nodes.after(state, prepare))).collect();
    search.phase(|menu, nodes, world| menu.proposals(nodes, world, VIEWS[0]));
    search.phase(Menu::block_vote_quorums);
    search.finish()
}

impl Search {
    /// Gives each node, in each world, nothing or any one of the inputs on offer there.
    fn phase(&mut self, offer: impl Fn(&mut Menu, &mut Nodes, &World) -> Vec<Input>) {
        let mut next = BTreeSet::new();
        for world in &self.worlds {
            let inputs = offer(&mut self.menu, &mut self.nodes, world);
            let [a, b, c] = world.map(|state| {
                inputs
                    .iter()
                    .map(|input| self.nodes.after(state, *input))
                    .chain([state])
                    .collect::<BTreeSet<_>>()
            });
            for (a, b) in a.iter().flat_map(|a| b.iter().map(move |b| (a, b))) {
                next.extend(c.iter().map(|c| [*a, *b, *c]));
            }
        }
        self.explored.worlds += next.len();
        self.worlds = next;
    }

    /// The last view needs no combinations: each vote in it is checked alone, and all nodes promise.
    fn finish(mut self) -> Explored {
        let prepare = self.menu.prepare(&mut self.nodes, VIEWS[1]);
        for world in std::mem::take(&mut self.worlds) {
            let (learned, decided) = (self.learned(&world), self.decided(&world));
            self.explored.with_learned += usize::from(learned.is_some());
            self.explored.with_decided += usize::from(decided.is_some());
            if learned.is_none() && decided.is_none() {
                continue;
            }
            let promised = world.map(|state| self.nodes.after(state, prepare));
            let proposals = self.menu.proposals(&mut self.nodes, &promised, VIEWS[1]);
            for state in promised {
                let ends: BTreeSet<_> = proposals
                    .iter()
                    .map(|proposal| self.nodes.after(state, *proposal))
                    .chain([state])
                    .collect();
                for derived in ends.iter().flat_map(|end| &self.nodes.get(*end).derived) {
                    let is_late = derived.vote.view == VIEWS[1];
                    self.explored.late_votes += usize::from(is_late);
                    assert!(
                        !is_late || decided.is_none_or(|block| block == derived.vote.block),
                        "a vote against a decided block"
                    );
                    let certified = self.menu.rivals_in(&derived.recipe.certified);
                    assert!(
                        learned.is_none_or(|rival| certified == [rival]),
                        "a block does not certify the learned transfer alone"
                    );
                }
            }
        }
        Explored { node_states: self.nodes.len(), ..self.explored }
    }

    /// With the Byzantine validator's, two correct P2Bs are a quorum.
    fn learned(&self, world: &World) -> Option<usize> {
        let has_proven = |state: &NodeState, rival: usize| {
            self.nodes
                .fast_votes(*state, Phase::P2b)
                .any(|p2b| self.menu.rivals_in(&p2b.statement.positions).contains(&rival))
        };
        let provers = [0, 1].map(|rival| world.iter().filter(|state| has_proven(state, rival)).count());
        assert!(provers.contains(&0), "two rivals are proven");
        provers.iter().position(|count| *count >= 2)
    }

    fn decided(&self, world: &World) -> Option<Hash> {
        let mut commits: BTreeMap<Hash, usize> = BTreeMap::new();
        for message in world.iter().flat_map(|state| &self.nodes.get(*state).sent) {
            if let Message::Commit(commit) = message {
                *commits.entry(commit.statement.block).or_default() += 1;
            }
        }
        assert!(commits.len() <= 1, "two blocks are locked in one view");
        commits.into_iter().find(|(_, count)| *count >= 2).map(|(block, _)| block)
    }
}
