//! Replacing the leader: *suspect*, *pass over*, *change* and *back off*. A leader keeps its view across heights
//! until f+1 validators suspect it.

use std::collections::VecDeque;
use std::sync::Arc;

use paxledger_ledger::{Quorum, Signed, Tip, View, Voter};

use crate::limits::{max_doublings, prompt_block_ms};
use crate::message::Vote;
use crate::newest::Newest;
use crate::term::Term;
use crate::{Consensus, Message, Now, Record, Rule, Suspicion, ViewChange};

#[derive(Clone)]
pub(crate) struct Views {
    /// The quorum of VIEW_CHANGEs that began the current view. `None` in view 0.
    pub proof: Option<Arc<Quorum<ViewChange>>>,
    suspicions: Newest<Signed<Suspicion>>,
    changes: Newest<Signed<ViewChange>>,
    suspected: Option<View>,
    /// The f+1 suspicions behind this node's newest VIEW_CHANGE.
    leaving: Option<Quorum<Suspicion>>,
    /// How often `view_timeout_ms` is doubled at present.
    doublings: u32,
    has_decided: bool,
    term: Term,
    entered_at_ms: u64,
    pub sealed_at_ms: u64,
    /// Each validator's latest VERIFY, of any height.
    verifies: Vec<Option<Vote>>,
    /// For each lane: followed batches that the leader must put in a block, each with the time at which it became
    /// owed.
    owed: Vec<VecDeque<(Tip, u64)>>,
}

impl Views {
    pub fn new(validators: usize, now: Now) -> Self {
        Self {
            proof: None,
            suspicions: Newest::new(validators),
            changes: Newest::new(validators),
            suspected: None,
            leaving: None,
            doublings: 0,
            has_decided: true,
            term: Term::default(),
            entered_at_ms: now.steady_ms,
            sealed_at_ms: now.steady_ms,
            verifies: vec![None; validators],
            owed: vec![VecDeque::new(); validators],
        }
    }

    pub fn current(&self) -> View {
        self.proof.as_ref().map_or(0, |proof| proof.statement.view)
    }

    pub fn is_leaving(&self) -> bool {
        self.leaving.as_ref().is_some_and(|suspicions| suspicions.statement.view >= self.current())
    }

    pub fn latest_verify(&self, voter: Voter) -> Option<&Vote> {
        self.verifies[usize::from(voter)].as_ref()
    }

    pub fn latest_verifies(&self) -> impl Iterator<Item = &Vote> {
        self.verifies.iter().flatten()
    }

    pub fn note_verify(&mut self, vote: &Vote) {
        // A replay of an old vote must not hide a newer one.
        let progress = |vote: &Vote| (vote.statement.height, vote.statement.sequence);
        let latest = &mut self.verifies[usize::from(vote.signer)];
        if latest.as_ref().is_none_or(|latest| progress(latest) <= progress(vote)) {
            *latest = Some(vote.clone());
        }
    }
}

impl Consensus {
    pub(crate) fn timeout_ms(&self) -> u64 {
        self.validators.parameters.view_timeout_ms.saturating_mul(1 << self.views.doublings)
    }

    /// Starts the clock for followed batches that are this node's own, or that f+1 have voted for.
    pub(crate) fn note_owed_batches(&mut self) {
        for (place, lane) in self.lanes.iter().enumerate().filter(|(_, lane)| lane.followed_weight() > 0) {
            let Ok(followed) = lane.locate(lane.tip()) else { continue };
            let is_own = self.me().map(usize::from) == Some(place);
            let number = if is_own { Some(followed.number()) } else { self.reach_of_a_correct_voter(place) };
            let owed = &mut self.views.owed[place];
            if let Some(batch) = number.and_then(|number| lane.batch_on(&followed, number))
                && owed.back().is_none_or(|(newest, _)| newest.number < batch.tip().number)
            {
                owed.push_back((batch.tip(), self.now.steady_ms));
            }
        }
    }

    /// Runs for each block. It stops the timers of the batches that the block consumed or killed, and of no others,
    /// or a leader could censor a lane for ever.
    pub(crate) fn note_block_in_view(&mut self) {
        let delay_ms = self.delay_of_block_ms();
        self.views.term.note_block(delay_ms, self.now.steady_ms, &self.validators);
        for (owed, lane) in self.views.owed.iter_mut().zip(&self.lanes) {
            owed.retain(|(tip, _)| tip.number > lane.base().number && tip.number <= lane.tip().number);
        }
        let took_ms =
            self.now.steady_ms.saturating_sub(self.views.sealed_at_ms.max(self.views.entered_at_ms));
        if self.views.doublings > 0 && took_ms <= self.timeout_ms() / 4 {
            self.views.doublings -= 1;
            self.rules.hit(Rule::FallBack);
        }
        self.views.has_decided = true;
    }

    /// How long this view's leader has taken over the block that is being committed. Owed batches
    /// count too, since a leader can stop the fast path by sealing too few acceptors to replace it.
    fn delay_of_block_ms(&self) -> u64 {
        let elapsed = |since: u64| self.now.steady_ms.saturating_sub(since.max(self.views.entered_at_ms));
        let sealed_ms = if self.is_sealed() { elapsed(self.views.sealed_at_ms) } else { 0 };
        let consumed = self.views.owed.iter().zip(&self.lanes).filter_map(|(owed, lane)| {
            owed.front().filter(|(tip, _)| tip.number <= lane.base().number).map(|(_, since)| elapsed(*since))
        });
        // A batch may rightly wait for the ballot that it has just missed, and then for the interval.
        let rightful_ms = prompt_block_ms(&self.validators) + self.validators.parameters.block_interval_ms;
        sealed_ms.max(consumed.max().unwrap_or(0).saturating_sub(rightful_ms))
    }

    /// When this node will suspect the leader unless a block comes first, and on what ground.
    pub(crate) fn suspicion_deadline(&self) -> Option<(u64, Rule)> {
        if self.me().is_none() || self.views.suspected == Some(self.view()) {
            return None;
        }
        if self.views.term.is_over(&self.validators) {
            return Some((0, Rule::SuspectSlowLeader));
        }
        let after = |since: u64| since.max(self.views.entered_at_ms).saturating_add(self.timeout_ms());
        let sealed = self.is_sealed().then(|| (after(self.views.sealed_at_ms), Rule::SuspectAfterSeal));
        let oldest_owed =
            self.views.owed.iter().filter_map(|owed| owed.front()).map(|(_, since)| *since).min();
        let interval = self.validators.parameters.block_interval_ms;
        let owed = oldest_owed.map(|since| (after(since).saturating_add(interval), Rule::SuspectOwedBatch));
        let first = sealed.into_iter().chain(owed).min_by_key(|(deadline, _)| *deadline)?;
        // *pass over*
        let is_early = first.0 > self.now.steady_ms && self.is_absent(self.current_leader());
        Some(if is_early { (0, Rule::SuspectAbsentLeader) } else { first })
    }

    /// *suspect*: sends SUSPICION once the deadline has passed. The acceptor goes on working in the view.
    pub(crate) fn suspect(&mut self) {
        if let Some((_, rule)) =
            self.suspicion_deadline().filter(|(deadline, _)| *deadline <= self.now.steady_ms)
        {
            self.views.suspected = Some(self.view());
            self.send_suspicion();
            self.rules.hit(rule);
        }
    }

    pub(crate) fn send_suspicion(&mut self) {
        let view = self.view();
        if let Some(suspicion) =
            self.views.suspected.filter(|of| *of == view).and_then(|_| self.sign(Suspicion { view }))
        {
            self.broadcast(Message::Suspicion(Arc::new(suspicion)));
        }
    }

    pub(crate) fn receive_suspicion(&mut self, suspicion: Arc<Signed<Suspicion>>) {
        self.views.suspicions.offer(suspicion.signer, (0, suspicion.statement.view), suspicion);
    }

    pub(crate) fn receive_view_change(
        &mut self,
        change: &Signed<ViewChange>,
        suspicions: &Quorum<Suspicion>,
    ) {
        self.views.changes.offer(change.signer, (0, change.statement.view), Arc::new(change.clone()));
        if self.has_yet_to_leave(suspicions.statement.view) {
            self.leave(suspicions.clone());
        }
    }

    pub(crate) fn receive_new_view(&mut self, changes: Arc<Quorum<ViewChange>>) {
        if changes.statement.view > self.view() {
            self.enter(changes);
        }
    }

    /// *change*: sends VIEW_CHANGE on f+1 suspicions, and enters a view on a quorum of VIEW_CHANGEs.
    pub(crate) fn change_view(&mut self) {
        let needed = self.validators.tolerated_faults() + 1;
        if let Some(suspicions) =
            self.views.suspicions.quorum(needed, |suspicion| self.has_yet_to_leave(suspicion.view))
        {
            self.leave(suspicions);
        }
        if let Some(changes) = self.views.changes.quorum(self.quorum(), |change| change.view > self.view()) {
            let changes = Arc::new(changes);
            self.enter(changes.clone());
            self.send(self.key_of(self.current_leader()), Message::NewView(changes));
        }
    }

    fn has_yet_to_leave(&self, view: View) -> bool {
        view >= self.view() && self.views.leaving.as_ref().is_none_or(|left| left.statement.view < view)
    }

    fn leave(&mut self, suspicions: Quorum<Suspicion>) {
        self.views.leaving = Some(suspicions);
        self.send_view_change();
        self.rules.hit(Rule::ChangeView);
    }

    pub(crate) fn send_view_change(&mut self) {
        let Some(suspicions) = self.views.leaving.clone().filter(|_| self.views.is_leaving()) else { return };
        if let Some(change) = self.sign(ViewChange { view: suspicions.statement.view.saturating_add(1) }) {
            self.broadcast(Message::ViewChange(Arc::new((change, suspicions))));
        }
    }

    fn enter(&mut self, changes: Arc<Quorum<ViewChange>>) {
        self.rules.hit(if changes.statement.view - self.view() > 1 {
            Rule::SkipViews
        } else {
            Rule::EnterView
        });
        // A leader that spoke in its view and then fell silent may be stuck behind its own large P2A.
        let leader = self.current_leader();
        let never_came =
            self.is_absent(leader) && self.heard_at_ms[usize::from(leader)] <= self.views.entered_at_ms;
        self.views.term.note_new_view(self.now.steady_ms, &self.validators);
        if !std::mem::take(&mut self.views.has_decided) && !never_came {
            self.views.doublings = max_doublings(&self.validators).min(self.views.doublings + 1);
            self.rules.hit(Rule::BackOff);
        }
        self.write(Record::View(changes.clone()));
        self.views.proof = Some(changes);
        self.views.entered_at_ms = self.now.steady_ms;
        self.leader.view_is_untried = true;
    }
}
