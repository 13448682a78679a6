//! The acceptor's part in a classic ballot, which closes a block: *seal*, *justify* and *lock*. The last two play
//! the parts of CometBFT's prevote and precommit.
//!
//! Each rule applies only to the height after the last block. A node that is past a height has dropped its lock
//! there, so it must never send a P1B for that height again.

use std::sync::Arc;

use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Certificate, Commit, Height, Signed};

use crate::newest::{Ballot, Newest};
use crate::pick::PickError;
use crate::{
    BlockVote, Consensus, Derived, Lock, Message, Output, Phase, PositionSet, Prepare, Promise, Promised,
    Proof, ProofBuilder, Proposal, Recipe, Record, Rule,
};

/// The acceptor's state for the next block.
#[derive(Clone)]
pub(crate) struct Classic {
    /// The highest height ever sealed.
    pub sealed: Height,
    /// This node's newest P1B at the next height, kept so that it can be sent again.
    pub promise: Option<Arc<Promised>>,
    /// The blocks that this node has executed at the next height, by ascending view. All are kept, since another
    /// node may have locked any of them.
    pub derived: Vec<Arc<Derived>>,
    /// The recipe that the host has been asked to execute, until it answers.
    pub deriving: Option<Recipe>,
    /// This node's newest lock at the next height.
    pub lock: Option<Arc<Lock>>,
    /// The next block's certificate, kept until the host commits that block.
    pub certificate: Option<Certificate>,
    pub prepares: Newest<()>,
    pub proposals: Newest<Signed<Proposal>>,
    pub block_votes: Newest<Signed<BlockVote>>,
    pub commits: Newest<Signed<Commit>>,
}

impl Classic {
    pub fn new(validators: usize) -> Self {
        Self {
            sealed: 0,
            promise: None,
            derived: Vec::new(),
            deriving: None,
            lock: None,
            certificate: None,
            prepares: Newest::new(validators),
            proposals: Newest::new(validators),
            block_votes: Newest::new(validators),
            commits: Newest::new(validators),
        }
    }

    /// Drops all that concerned `height`, whose block has been committed.
    pub fn close(&mut self, height: Height) {
        (self.promise, self.lock, self.certificate) = (None, None, None);
        self.derived.clear();
        self.prepares.drop_through_height(height);
        self.proposals.drop_through_height(height);
        self.block_votes.drop_through_height(height);
        self.commits.drop_through_height(height);
    }
}

impl Consensus {
    /// The classic ballot that this node is in: the next height, and the current view.
    pub(crate) fn ballot(&self) -> Ballot {
        (self.next_height(), self.view())
    }

    /// Whether this node has stopped sending fast votes for the next height.
    pub(crate) fn is_sealed(&self) -> bool {
        self.classic.sealed > self.height
    }

    pub(crate) fn receive_prepare(
        &mut self,
        from: PublicKey,
        prepare: &Signed<Prepare>,
        parent: Option<&Certificate>,
    ) {
        let Prepare { view, height } = prepare.statement;
        parent.into_iter().for_each(|certificate| self.receive_certificate(certificate));
        if self.keeps_messages_for(height) {
            self.classic.prepares.offer(prepare.signer, (height, view), Arc::new(()));
        } else if height <= self.height
            && let Some(certificate) = self.last_certificate.clone()
        {
            self.send(from, Message::Certificate(certificate));
            self.rules.hit(Rule::AnswerWithCertificate);
        }
    }

    pub(crate) fn receive_proposal(&mut self, proposal: Arc<Signed<Proposal>>) {
        let Proposal { view, height, .. } = proposal.statement;
        if self.keeps_messages_for(height) {
            if let Some(earlier) = self.classic.proposals.of(proposal.signer).cloned() {
                self.compare(&earlier, &proposal);
            }
            self.classic.proposals.offer(proposal.signer, (height, view), proposal);
        }
    }

    pub(crate) fn receive_block_vote(&mut self, vote: Arc<Signed<BlockVote>>) {
        let BlockVote { view, height, .. } = vote.statement;
        if self.keeps_messages_for(height) {
            if let Some(earlier) = self.classic.block_votes.of(vote.signer).cloned() {
                self.compare(&earlier, &vote);
            }
            self.clocks.note_vote(&vote);
            self.classic.block_votes.offer(vote.signer, (height, view), vote);
        }
    }

    /// *seal*: answers this view's P1A, once.
    pub(crate) fn answer_prepare(&mut self) {
        let (height, view) = self.ballot();
        let is_asked = self.classic.prepares.get(self.current_leader(), (height, view)).is_some();
        if !is_asked || self.me().is_none() || self.current_promise().is_some() {
            return;
        }
        self.seal(Rule::Seal);
        let claim = self.tally_result(Phase::Verify, height);
        let proof = self.proof_of(&claim);
        let lock = self.classic.lock.as_deref().cloned();
        let promise =
            Promise { view, height, claim, lock, clock_ms: self.clock_to_report(), proof: proof.hash() };
        let Some(promise) = self.sign(promise) else { return };
        let promised = Arc::new(Promised { promise, proof });
        self.write(Record::Promise(promised.clone()));
        self.classic.promise = Some(promised);
        self.send_promise();
    }

    fn current_promise(&self) -> Option<&Arc<Promised>> {
        self.classic.promise.as_ref().filter(|promised| promised.promise.statement.view == self.view())
    }

    pub(crate) fn send_promise(&mut self) {
        if let Some(promised) = self.current_promise().cloned() {
            self.send(self.key_of(self.current_leader()), Message::Promise(promised));
        }
    }

    fn seal(&mut self, rule: Rule) {
        if !self.is_sealed() {
            self.classic.sealed = self.next_height();
            self.views.sealed_at_ms = self.now.steady_ms;
            self.write(Record::Sealed(self.classic.sealed));
            self.rules.hit(rule);
        }
    }

    /// *proof*: collects the votes behind `claim`. The claimed batches go to the journal, since the leader may ask
    /// for them.
    fn proof_of(&mut self, claim: &PositionSet) -> Proof {
        let mut builder = ProofBuilder::default();
        let mut relied = vec![Vec::new(); claim.len()];
        for (place, claim) in claim.iter().enumerate() {
            let Ok(path) = self.lanes[place].locate(claim.tip) else { continue };
            self.journal_path(&path);
            let (lane, chain) = (&self.lanes[place], self.claimed_chain(place, &path, claim));
            for vote in self.fast.tallies[&(Phase::Verify, self.next_height())][place].kept() {
                let held_header = |tip: &_| lane.get(tip).map(|batch| *batch.header());
                if let Some((_, links)) = chain.reach(vote.statement.positions[place].tip, held_header) {
                    builder.add_links(links);
                    relied[place].push(vote.clone());
                }
            }
        }
        builder.add_claim(relied.iter());
        let proof = builder.finish();
        if !proof.links.is_empty() {
            self.rules.hit(Rule::ProofWithLinks);
        }
        proof
    }

    /// *justify*: repeats the leader's *pick* from the P1Bs in its P2A, and asks the host to execute the result.
    /// That happens once at most in each ballot.
    pub(crate) fn justify(&mut self) {
        let leader = self.current_leader();
        let Some(proposal) = self.classic.proposals.get(leader, self.ballot()).cloned() else { return };
        if self.derived_in_this_view().is_some() {
            return;
        }
        if !self.accepts_time_of(&proposal.statement) {
            return;
        }
        match self.recipe_of(&proposal.statement).and_then(|recipe| self.derivation(recipe)) {
            Ok(derivation) => {
                self.classic.deriving = Some(derivation.recipe.clone());
                self.outputs.push(Output::Derive(derivation));
            }
            Err(PickError::MissingBatch) => {}
            Err(PickError::Invalid) => {
                self.classic.proposals.remove(leader);
                self.rules.hit(Rule::ProposalRefused);
            }
        }
    }

    /// Finishes *justify* with the hash of the block that [`Output::Derive`] asked for.
    ///
    /// # Panics
    ///
    /// Unless `recipe` is that of an [`Output::Derive`] which has not been answered yet.
    pub fn derived(&mut self, recipe: Recipe, block: Hash) {
        let asked = self.classic.deriving.take();
        assert!(
            asked.as_ref() == Some(&recipe),
            "the host executed a recipe that Output::Derive did not ask for"
        );
        for (place, tip) in recipe.cut.iter().enumerate() {
            if let Ok(path) = self.lanes[place].locate(*tip) {
                self.journal_path(&path);
            }
        }
        self.seal(Rule::SealOnProposal);
        let (height, view) = self.ballot();
        let derived =
            Arc::new(Derived { vote: BlockVote { view, height, block, recipe: recipe.hash() }, recipe });
        self.write(Record::Derived(derived.clone()));
        self.classic.derived.push(derived);
        self.send_block_vote();
        self.rules.hit(Rule::Justify);
    }

    fn derived_in_this_view(&self) -> Option<&Arc<Derived>> {
        self.classic.derived.last().filter(|derived| derived.vote.view == self.view())
    }

    pub(crate) fn send_block_vote(&mut self) {
        let vote = self.derived_in_this_view().map(|derived| derived.vote);
        if let Some(vote) = vote.and_then(|vote| self.sign(vote)) {
            self.broadcast(Message::BlockVote(Arc::new(vote)));
        }
    }

    /// *lock*: once a quorum has voted for the block that this node executed in this view, stores those votes and
    /// sends P2B.
    pub(crate) fn lock(&mut self) {
        let Some(derived) = self.derived_in_this_view() else { return };
        if self.classic.lock.as_ref().is_some_and(|lock| lock.votes.statement == derived.vote) {
            return;
        }
        let Some(votes) = self.classic.block_votes.quorum(self.quorum(), |vote| *vote == derived.vote) else {
            return;
        };
        let lock = Arc::new(Lock { recipe: derived.recipe.clone(), votes });
        self.write(Record::Lock(lock.clone()));
        self.classic.lock = Some(lock);
        self.send_commit();
        self.rules.hit(Rule::Lock);
    }

    /// The classic P2B that this node's lock calls for, if it has a lock.
    pub(crate) fn locked_commit(&self) -> Option<Commit> {
        let BlockVote { view, height, block, .. } = self.classic.lock.as_ref()?.votes.statement;
        Some(Commit { view, height, block })
    }

    pub(crate) fn send_commit(&mut self) {
        if let Some(commit) = self.locked_commit().and_then(|commit| self.sign(commit)) {
            self.broadcast(Message::Commit(Arc::new(commit)));
        }
    }
}
