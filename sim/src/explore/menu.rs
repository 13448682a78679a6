//! What the network and the Byzantine validator can hand a node in each phase.

use std::collections::BTreeMap;
use std::sync::Arc;

use paxledger_consensus::{
    Batch, LaneSet, Message, Phase, Prepare, Promise, Promised, ProofBuilder, Proposal, ViewChange,
};
use paxledger_ledger::{FIRST_EPOCH, Quorum, Tip, View};

use super::nodes::{Input, Nodes};
use super::{World, Z};
use crate::Chain;

pub struct Menu {
    chain: Arc<Chain>,
    /// One for each rival.
    batches: [Arc<Batch>; 2],
    /// Every set of tips that the batches allow.
    tip_sets: Vec<Vec<LaneSet>>,
    /// By the signatures of the promises that they are made of.
    proposals: BTreeMap<Vec<[u8; 64]>, Vec<Input>>,
}

impl Menu {
    pub fn new(chain: Arc<Chain>, batches: [Arc<Batch>; 2]) -> Self {
        let [first, second] = &batches;
        let mut tip_sets = [&[][..], &[first], &[second], &[first, second]]
            .map(|batches| chain.founder(Z).positions(batches))
            .to_vec();
        tip_sets.dedup();
        Self { chain, batches, tip_sets, proposals: BTreeMap::new() }
    }

    /// Both batches, or either if they are forks of one lane.
    fn fullest_tip_sets(&self) -> &[Vec<LaneSet>] {
        let are_forks = self.batches[0].lane() == self.batches[1].lane();
        &self.tip_sets[self.tip_sets.len() - 1 - usize::from(are_forks)..]
    }

    pub fn rivals_in(&self, positions: &[LaneSet]) -> Vec<usize> {
        let holds =
            |batch: &Batch| positions[batch.lane()].tip == batch.tip() && positions[batch.lane()].holds(1, 0);
        (0..2).filter(|rival| holds(&self.batches[*rival])).collect()
    }

    pub fn batches(&self, nodes: &mut Nodes) -> Vec<Input> {
        self.batches.iter().map(|batch| nodes.input(vec![Message::Batch(batch.clone())])).collect()
    }

    /// Any one VERIFY of each of some correct validators, with or without one of the Byzantine validator's.
    pub fn verify_quorums(&mut self, nodes: &mut Nodes, world: &World) -> Vec<Input> {
        let byzantine = self
            .fullest_tip_sets()
            .iter()
            .map(|tips| self.chain.founder(Z).vote(Phase::Verify, 1, tips.clone()))
            .collect();
        let correct = world.map(|state| {
            nodes.fast_votes(state, Phase::Verify).cloned().map(Message::FastVote).collect::<Vec<_>>()
        });
        let mut bundles = vec![Vec::new()];
        for votes in correct.into_iter().chain([byzantine]) {
            let with_one: Vec<_> = bundles
                .iter()
                .flat_map(|bundle| {
                    votes.iter().map(move |vote| [bundle, std::slice::from_ref(vote)].concat())
                })
                .collect();
            bundles.extend(with_one);
        }
        bundles.into_iter().map(|bundle| nodes.input(bundle)).collect()
    }

    /// With proof of the view, in the correct validators' names: any of them may time out at any moment.
    pub fn prepare(&self, nodes: &mut Nodes, view: View) -> Input {
        let signatures = (0..3)
            .map(|node| (node as u16, self.chain.founder(node).sign(ViewChange { view }).signature))
            .collect();
        let new_view = Message::NewView(Arc::new(Quorum {
            statement: ViewChange { view },
            epoch: FIRST_EPOCH,
            signatures,
        }));
        nodes.input(vec![
            new_view,
            Message::Prepare(Arc::new((self.chain.founder(Z).sign(Prepare { view, height: 1 }), None))),
        ])
    }

    /// Each cut with each quorum of the promises. The leader's own hides any lock, and claims
    /// nothing, or everything on the strength of another's proof.
    pub fn proposals(&mut self, nodes: &mut Nodes, world: &World, view: View) -> Vec<Input> {
        let correct: Vec<Arc<Promised>> =
            world.iter().filter_map(|state| nodes.promise(*state, view).cloned()).collect();
        let key: Vec<_> = correct.iter().map(|promised| promised.promise.signature.0).collect();
        if let Some(known) = self.proposals.get(&key) {
            return known.clone();
        }
        let own = |claim: &[LaneSet], proof: &paxledger_consensus::Proof| {
            let promise = Promise {
                view,
                height: 1,
                claim: claim.to_vec(),
                lock: None,
                clock_ms: 1,
                proof: proof.hash(),
            };
            self.chain.founder(Z).promised(promise, proof.clone())
        };
        let mut quorums = if correct.len() == 3 { vec![correct.clone()] } else { Vec::new() };
        for (first, second) in
            [(0, 1), (0, 2), (1, 2)].into_iter().filter(|(_, second)| *second < correct.len())
        {
            let everything = &self.tip_sets[self.tip_sets.len() - 1];
            for own in [
                own(&self.tip_sets[0], &self.chain.founder(Z).empty_proof()),
                own(everything, &correct[first].proof),
            ] {
                quorums.push(vec![own, correct[first].clone(), correct[second].clone()]);
            }
        }
        let mut inputs = Vec::new();
        for (quorum, cut) in
            quorums.iter().flat_map(|quorum| self.tip_sets.iter().map(move |cut| (quorum, cut)))
        {
            inputs.push(nodes.input(self.proposal(view, quorum, cut.iter().map(|lane| lane.tip).collect())));
        }
        self.proposals.insert(key, inputs.clone());
        inputs
    }

    /// With the batches of its cut.
    fn proposal(&self, view: View, quorum: &[Arc<Promised>], cut: Vec<Tip>) -> Vec<Message> {
        let mut proof = ProofBuilder::default();
        for promised in quorum {
            proof.add_claim((0..cut.len()).map(|lane| promised.proof.votes_for(0, lane)));
            proof.add_links(promised.proof.links_by_tip(&self.chain.genesis.hash, FIRST_EPOCH));
        }
        let mut messages: Vec<_> = self
            .batches
            .iter()
            .filter(|batch| cut.contains(&batch.tip()))
            .cloned()
            .map(Message::Batch)
            .collect();
        let promises = quorum.iter().map(|promised| promised.promise.clone()).collect();
        messages.push(Message::Proposal(Arc::new(self.chain.founder(Z).sign(Proposal {
            view,
            height: 1,
            cut,
            promises,
            proof: proof.finish(),
        }))));
        messages
    }

    /// For each block that has correct votes: all of them, and the Byzantine validator's.
    pub fn block_vote_quorums(&mut self, nodes: &mut Nodes, world: &World) -> Vec<Input> {
        let mut by_recipe = BTreeMap::new();
        for message in world.iter().flat_map(|state| &nodes.get(*state).sent) {
            if let Message::BlockVote(vote) = message {
                let byzantine =
                    || vec![Message::BlockVote(Arc::new(self.chain.founder(Z).sign(vote.statement)))];
                by_recipe.entry(vote.statement.recipe).or_insert_with(byzantine).push(message.clone());
            }
        }
        by_recipe.into_values().map(|votes| nodes.input(votes)).collect()
    }
}
