//! The acceptor's part in a classic ballot: *seal*, *justify* and *lock*.
//!
//! Each rule applies only to the height after the last block. A node that is past a height has
//! dropped its lock, and must never promise there again.

use std::sync::Arc;

use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Certificate, Commit, Height, Signed};

use crate::newest::{Newest, Rank};
use crate::pick::Unpicked;
use crate::{
    BlockVote, Consensus, Derived, Lock, Message, Output, Phase, PositionSet, Prepare, Promise, Promised,
    Proof, ProofBuilder, Proposal, Recipe, Record, Rule,
};

#[derive(Clone)]
pub(crate) struct Classic {
    /// The highest height ever sealed.
    pub sealed: Height,
    pub promise: Option<Arc<Promised>>,
    /// At this height, by ascending view. Each stays, since its block may be locked elsewhere.
    pub derived: Vec<Arc<Derived>>,
    pub lock: Option<Arc<Lock>>,
    /// For the next block, until that is in.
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
            lock: None,
            certificate: None,
            prepares: Newest::new(validators),
            proposals: Newest::new(validators),
            block_votes: Newest::new(validators),
            commits: Newest::new(validators),
        }
    }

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
    pub(crate) fn ballot(&self) -> Rank {
        (self.next_height(), self.view())
    }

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
        let promise = Promise { view, height, claim, lock, clock_ms: self.now.clock_ms, proof: proof.hash() };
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

    /// *proof*. The claimed batches go to the journal, since the leader may ask for them.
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

    /// *justify*: redoes *pick* from the P2A's own P1Bs, for one block at most in each ballot.
    pub(crate) fn justify(&mut self) {
        let leader = self.current_leader();
        let Some(proposal) = self.classic.proposals.get(leader, self.ballot()).cloned() else { return };
        if self.derived_in_this_view().is_some() {
            return;
        }
        match self.recipe_of(&proposal.statement).and_then(|recipe| self.derivation(recipe)) {
            Ok(derivation) => self.outputs.push(Output::Derive(derivation)),
            Err(Unpicked::NotYet) => {}
            Err(Unpicked::Never) => {
                self.classic.proposals.remove(leader);
                self.rules.hit(Rule::ProposalRefused);
            }
        }
    }

    /// Finishes *justify* with the hash of the block that [`Output::Derive`] asked for.
    pub fn derived(&mut self, recipe: Recipe, block: Hash) {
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
        if let Some(vote) = self.derived_in_this_view().and_then(|derived| self.sign(derived.vote)) {
            self.broadcast(Message::BlockVote(Arc::new(vote)));
        }
    }

    /// *lock*: only while still in the view of the votes.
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

    pub(crate) fn send_commit(&mut self) {
        let Some(lock) = &self.classic.lock else { return };
        let BlockVote { view, height, block, .. } = lock.votes.statement;
        if let Some(commit) = self.sign(Commit { view, height, block }) {
            self.broadcast(Message::Commit(Arc::new(commit)));
        }
    }
}
