//! The states of single nodes, each worked out once however many worlds it is in.

use std::collections::BTreeMap;
use std::sync::Arc;

use paxledger_consensus::{Derived, FastVote, Message, Now, Phase, Promised, Record};
use paxledger_crypto::{Hash, LookupMap, PublicKey};
use paxledger_ledger::{Signed, Transaction};
use paxledger_replica::{Effect, JournalRecord, Replica};

use crate::Chain;

/// No time passes, so no timer fires: the search itself changes the view.
const NOW: Now = Now { steady_ms: 0, clock_ms: 1 };

pub type NodeState = u32;
/// Messages that arrive together.
pub type Input = u32;

#[derive(Clone)]
pub struct Node {
    replica: Replica,
    journal: Hash,
    pub sent: Vec<Message>,
    pub derived: Vec<Arc<Derived>>,
}

#[derive(Default)]
pub struct Nodes {
    states: Vec<Node>,
    by_journal: BTreeMap<Hash, NodeState>,
    inputs: Vec<Vec<Message>>,
    by_content: BTreeMap<Hash, Input>,
    transitions: LookupMap<(NodeState, Input), NodeState>,
}

impl Node {
    fn run(&mut self) {
        let mut effects = self.replica.step(NOW);
        while !effects.is_empty() {
            for effect in std::mem::take(&mut effects) {
                match effect {
                    Effect::Write(write) => {
                        self.journal = Hash::tagged("journal", &(self.journal, &write.records));
                        self.derived.extend(write.records.into_iter().filter_map(|record| match record {
                            JournalRecord::Consensus(Record::Derived(derived)) => Some(derived),
                            _ => None,
                        }));
                        effects = self.replica.on_durable(NOW);
                        effects.extend(self.replica.step(NOW));
                    }
                    Effect::Send(_, message) => self.sent.push(message),
                    _ => {}
                }
            }
        }
    }
}

impl Nodes {
    pub fn start(&mut self, chain: &Chain, node: usize, own: &[Arc<Transaction>]) -> NodeState {
        let mut replica = Replica::start(chain.config(node), chain.genesis.clone(), None, Vec::new(), NOW)
            .expect("an empty journal is whole");
        for peer in 0..chain.size {
            let reply = Message::Witness(Arc::new(
                chain.founder(peer).sign(chain.hello_reply(node, chain.config(node).start_id)),
            ));
            replica.receive(chain.nodes[peer].public_key(), reply, NOW);
        }
        replica.submit(0, own);
        self.add(Node {
            replica,
            journal: Hash::tagged("node", &(node as u64)),
            sent: Vec::new(),
            derived: Vec::new(),
        })
    }

    fn add(&mut self, mut node: Node) -> NodeState {
        node.run();
        *self.by_journal.entry(node.journal).or_insert_with(|| {
            self.states.push(node);
            self.states.len() as NodeState - 1
        })
    }

    pub fn input(&mut self, messages: Vec<Message>) -> Input {
        *self.by_content.entry(Hash::tagged("input", &messages)).or_insert_with(|| {
            self.inputs.push(messages);
            self.inputs.len() as Input - 1
        })
    }

    pub fn after(&mut self, state: NodeState, input: Input) -> NodeState {
        if let Some(next) = self.transitions.get(&(state, input)) {
            return *next;
        }
        let mut node = self.get(state).clone();
        for message in &self.inputs[input as usize] {
            node.replica.receive(PublicKey([0; 32]), message.clone(), NOW);
        }
        let next = self.add(node);
        self.transitions.insert((state, input), next);
        next
    }

    pub fn get(&self, state: NodeState) -> &Node {
        &self.states[state as usize]
    }

    pub fn len(&self) -> usize {
        self.states.len()
    }

    /// Those of the one height that is explored.
    pub fn fast_votes(&self, state: NodeState, phase: Phase) -> impl Iterator<Item = &Arc<Signed<FastVote>>> {
        self.get(state).sent.iter().filter_map(move |message| match message {
            Message::FastVote(vote) if vote.statement.phase == phase && vote.statement.height == 1 => {
                Some(vote)
            }
            _ => None,
        })
    }

    pub fn promise(&self, state: NodeState, view: u64) -> Option<&Arc<Promised>> {
        self.get(state).sent.iter().find_map(|message| match message {
            Message::Promise(promised) if promised.promise.statement.view == view => Some(promised),
            _ => None,
        })
    }
}
