//! Each test breaks an engine's state as a bug would, and then lets the real rules run.

use std::collections::VecDeque;
use std::sync::Arc;

use paxledger_crypto::{Hash, SecretKey, Signer};
use paxledger_ledger::{
    Action, Certificate, Commit, Intent, Leg, Member, NEWEST_RULES, Parameters, Quorum, Registry, Snapshot,
    State, ValidatorSets,
};

use crate::lane::Lane;
use crate::slots::Slots;
use crate::{Config, Consensus, Message, Now, Output, Phase, Record, ViewChange};

/// A sole validator, which is its own quorum. It hears only those of its own messages that a test lets through.
struct Node {
    engine: Consensus,
    genesis: Snapshot,
    now: Now,
    journal: Vec<Record>,
    /// The hash that it gives for any block that it is asked to execute.
    block: Hash,
}

fn fast_votes(message: &Message) -> bool {
    matches!(message, Message::FastVote(_))
}

fn up_to_the_p1a(message: &Message) -> bool {
    fast_votes(message) || matches!(message, Message::Prepare(_))
}

fn up_to_the_p2a(message: &Message) -> bool {
    up_to_the_p1a(message) || matches!(message, Message::Promise(_) | Message::Proposal(_))
}

fn up_to_the_lock(message: &Message) -> bool {
    up_to_the_p2a(message) || matches!(message, Message::BlockVote(_))
}

impl Node {
    /// It has voted for one transfer and has started a checkpoint, as far as `heard` lets that go.
    fn in_a_checkpoint(heard: fn(&Message) -> bool) -> Self {
        let mut node = Self::after_one_transfer();
        node.now.steady_ms += Parameters::default().block_interval_ms;
        node.run(heard);
        node
    }

    fn after_one_transfer() -> Self {
        let key = SecretKey::from_seed(&[1; 32]);
        let members = vec![Member { name: "v".into(), key: key.public_key() }];
        let sets = ValidatorSets::founded_by(members, Parameters::default()).unwrap();
        let genesis = Snapshot::genesis(State::new(Registry::new("test", sets.clone()), Vec::new()), 0);
        let config = Config {
            genesis: genesis.hash,
            signer: Arc::new(key),
            start_id: 1,
            force_rejoin: false,
            expects_peers: false,
            longest_trigger_wait_ms: None,
            fast_path: true,
            newest_rules: NEWEST_RULES,
        };
        let now = Now { steady_ms: 0, clock_ms: 1 };
        let engine = Consensus::new(config, (&genesis.header, &sets), None, Vec::new(), now);
        let mut node = Self { engine, genesis, now, journal: Vec::new(), block: Hash([1; 32]) };
        node.run(fast_votes);
        node.propose(0, 1);
        node.run(fast_votes);
        assert!(node.engine.has_learned());
        node
    }

    /// Two amounts for one nonce make rivals.
    fn propose(&mut self, nonce: u64, amount: u128) {
        let payer = SecretKey::from_seed(&[2; 32]);
        let leg = Leg { to: self.engine.key_of(0), asset: "USD".into(), amount };
        let action = Action::Transfer([leg].into_iter().collect());
        let intent = Intent { sender: payer.public_key(), nonce, expires_at: 0, memo: String::new(), action };
        let transfer = Arc::new(intent.sign(&self.genesis.hash, &payer).unwrap());
        self.engine.propose(&mut VecDeque::from([transfer]), self.now);
    }

    fn run(&mut self, heard: fn(&Message) -> bool) {
        loop {
            self.engine.advance(self.now, false);
            let outputs = self.engine.take_outputs_executing(|_| self.block);
            if outputs.is_empty() {
                return;
            }
            for output in outputs {
                match output {
                    Output::Write(record) => self.journal.push(record),
                    Output::Send(_, message) if heard(&message) => {
                        self.engine.receive(self.engine.key_of(0), message, self.now)
                    }
                    _ => {}
                }
            }
        }
    }

    fn restart(&mut self) {
        let (config, sets) = ((*self.engine.config).clone(), &self.genesis.state.registry().validators);
        self.engine =
            Consensus::new(config, (&self.genesis.header, sets), None, self.journal.clone(), self.now);
    }

    /// Commits an empty block that consumes the whole lane, after `spoil` has had its way with the certificate.
    fn commit(&mut self, spoil: fn(&mut Certificate)) {
        let (_, next) = self.genesis.derive(vec![self.engine.lanes[0].tip()], 1, &[]);
        let statement = Commit { view: 0, height: 1, block: next.hash };
        let mut certificate = Quorum { statement, epoch: self.engine.epoch(), signatures: Vec::new() };
        spoil(&mut certificate);
        self.engine.commit((&next.header, &next.state.registry().validators), certificate);
    }

    fn enter_view(&mut self, view: u64) {
        let changes =
            Quorum { statement: ViewChange { view }, epoch: self.engine.epoch(), signatures: Vec::new() };
        self.engine.receive(self.engine.key_of(0), Message::NewView(Arc::new(changes)), self.now);
    }
}

#[test]
fn an_unbroken_engine_passes_a_restart_a_view_change_and_a_block() {
    let mut node = Node::in_a_checkpoint(up_to_the_lock);
    node.restart();
    node.propose(0, 2);
    node.run(up_to_the_lock);
    node.enter_view(1);
    node.run(up_to_the_lock);
    assert_eq!(node.engine.locked_commit().map(|commit| commit.view), Some(1));
    node.commit(|_| {});
    node.propose(1, 1);
    node.run(fast_votes);
    assert!(node.engine.height == 1 && node.engine.has_learned());
}

#[test]
fn a_claim_in_a_later_view_need_not_cover_a_p2b_for_the_next_height() {
    let mut node = Node::in_a_checkpoint(up_to_the_p1a);
    node.propose(1, 1);
    node.run(fast_votes);
    node.enter_view(1);
    node.run(up_to_the_p1a);
    let promise = &node.engine.classic.promise.as_ref().unwrap().promise.statement;
    let p2b = &node.engine.fast.last_p2b.as_ref().unwrap().statement;
    assert_eq!((promise.view, promise.height, promise.claim[0].tip.number), (1, 1, 1));
    assert_eq!((p2b.height, p2b.positions[0].tip.number), (2, 2));
}

#[test]
#[should_panic(expected = "a seal was lost")]
fn a_lost_seal_stops_the_node() {
    let mut node = Node::in_a_checkpoint(up_to_the_p1a);
    node.engine.classic.sealed = 0;
    node.run(fast_votes);
}

#[test]
#[should_panic(expected = "a lock was lost")]
fn a_lost_lock_stops_the_node() {
    let mut node = Node::in_a_checkpoint(up_to_the_lock);
    node.engine.classic.lock = None;
    node.enter_view(1);
    node.run(up_to_the_p1a);
}

#[test]
#[should_panic(expected = "the view went back")]
fn an_earlier_view_stops_the_node() {
    let mut node = Node::after_one_transfer();
    node.enter_view(1);
    node.run(fast_votes);
    node.engine.views.proof = None;
    node.run(fast_votes);
}

#[test]
#[should_panic(expected = "the height went back")]
fn an_earlier_height_stops_the_node() {
    let mut node = Node::after_one_transfer();
    node.commit(|_| {});
    node.engine.height = 0;
    node.run(fast_votes);
}

#[test]
#[should_panic(expected = "has shrunk since the last P2B")]
fn no_p2b_is_signed_on_a_tally_that_has_shrunk() {
    let mut node = Node::after_one_transfer();
    let older_vote = node.engine.fast.last_verify.clone().unwrap();
    node.propose(1, 1);
    node.run(fast_votes);
    node.engine.fast.tallies.remove(&(Phase::Verify, 1));
    node.engine.receive_fast_vote(&older_vote);
    node.run(fast_votes);
}

#[test]
#[should_panic(expected = "leaves out part of this node's P2B")]
fn no_claim_leaves_out_what_a_p2b_held() {
    let mut node = Node::after_one_transfer();
    node.engine.fast.tallies.clear();
    node.now.steady_ms += Parameters::default().block_interval_ms;
    node.run(up_to_the_p1a);
}

#[test]
#[should_panic(expected = "takes back part of the last one")]
fn no_verify_refuses_what_an_earlier_one_accepted() {
    let mut node = Node::after_one_transfer();
    node.engine.lanes[0].refused.insert(1, 0);
    node.propose(1, 1);
    node.run(fast_votes);
}

#[test]
#[should_panic(expected = "does not hold its slot")]
fn no_verify_holds_two_rivals() {
    let mut node = Node::after_one_transfer();
    node.propose(0, 2);
    node.engine.lanes[0].refused = Default::default();
    node.run(fast_votes);
}

#[test]
#[should_panic(expected = "was accepted, but does not hold its slot")]
fn a_slot_that_was_freed_too_early_stops_the_node_at_the_next_block() {
    let mut node = Node::after_one_transfer();
    node.engine.slots = Slots::default();
    node.commit(|_| {});
}

#[test]
#[should_panic(expected = "a second batch 1 at height 0")]
fn no_batch_number_is_used_twice_at_one_height() {
    let mut node = Node::after_one_transfer();
    node.engine.lanes[0] = Lane::new(Default::default(), node.engine.window());
    node.propose(1, 1);
}

#[test]
#[should_panic(expected = "does not extend the followed chain")]
fn no_batch_is_followed_out_of_turn() {
    let mut node = Node::after_one_transfer();
    let first = node.engine.lanes[0].followed().next().unwrap().clone();
    node.engine.lanes[0].follow(first);
}

#[test]
#[should_panic(expected = "a second P1B")]
fn no_ballot_gets_two_p1bs() {
    let mut node = Node::in_a_checkpoint(up_to_the_p1a);
    node.engine.classic.promise = None;
    node.run(up_to_the_p1a);
}

#[test]
#[should_panic(expected = "a second P2A")]
fn no_ballot_gets_two_p2as() {
    let mut node = Node::in_a_checkpoint(up_to_the_p2a);
    node.engine.leader.proposal = None;
    node.run(up_to_the_p2a);
}

#[test]
#[should_panic(expected = "a vote for a second block")]
fn no_ballot_gets_votes_for_two_blocks_across_a_restart() {
    let mut node = Node::in_a_checkpoint(up_to_the_p2a);
    node.restart();
    node.engine.classic.derived.clear();
    node.block = Hash([2; 32]);
    node.run(up_to_the_p2a);
}

#[test]
#[should_panic(expected = "block 1 was committed after block 1")]
fn no_block_is_committed_twice() {
    let mut node = Node::after_one_transfer();
    node.commit(|_| {});
    node.commit(|_| {});
}

#[test]
#[should_panic(expected = "another block's certificate")]
fn no_block_is_committed_without_its_own_certificate() {
    Node::after_one_transfer().commit(|certificate| certificate.statement.block = Hash::ZERO);
}

#[test]
#[should_panic(expected = "the host must answer Output::Derive")]
fn a_host_cannot_pass_over_a_derivation() {
    let mut node =
        Node::in_a_checkpoint(|message| up_to_the_p1a(message) || matches!(message, Message::Promise(_)));
    let proposal = node.engine.leader.proposal.clone().unwrap();
    node.engine.receive_proposal(proposal);
    node.engine.advance(node.now, false);
    assert!(node.engine.take_outputs().iter().any(|output| matches!(output, Output::Derive(_))));
    node.engine.advance(node.now, false);
}

#[test]
#[should_panic(expected = "a recipe that Output::Derive did not ask for")]
fn a_host_cannot_answer_a_derivation_twice() {
    let mut node = Node::in_a_checkpoint(up_to_the_p2a);
    let recipe = node.engine.classic.derived[0].recipe.clone();
    node.engine.derived(recipe, node.block);
}
