//! The live batches of one lane: the chain that this node follows and votes for, and any forks of it that a faulty
//! owner has signed.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use paxledger_crypto::Hash;
use paxledger_ledger::Tip;

use crate::limits::HELD_WINDOWS;
use crate::{Batch, Exceptions, LaneSet};

#[derive(Clone)]
pub(crate) struct Lane {
    /// `lane_window_bytes`: the most that the followed chain may weigh.
    window: u64,
    /// The tip up to which the last block has consumed this lane.
    base: Tip,
    /// The followed batches after the base, each with the weight of the chain up to it.
    followed: VecDeque<(Arc<Batch>, u64)>,
    /// The positions on the followed chain that this node does not vote for.
    pub refused: Exceptions,
    /// Followed batches with universal commands that lack f+1 votes.
    pub unlearned: VecDeque<Arc<Batch>>,
    /// *pause*: no further batch is followed while this is set.
    pub is_paused: bool,
    newest_empty_batch: u64,
    /// Every batch that this node has past the base, on the followed chain or not.
    held: BTreeMap<Tip, Held>,
    held_weight: u64,
    sweep_above_weight: u64,
}

#[derive(Clone)]
struct Held {
    batch: Arc<Batch>,
    journaled: bool,
}

/// The way from the base to a tip: along the followed chain up to `shared`, then along `fork`.
#[derive(Clone)]
pub(crate) struct Path {
    shared: u64,
    pub fork: Vec<Arc<Batch>>,
    pub weight: u64,
}

/// Why there is no path from the base to a tip.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum LocateError {
    /// The tip is consumed, or on a chain that does not extend the cut.
    Dead,
    /// This node lacks this batch on the way.
    Missing(Tip),
    /// The tip is more than [`HELD_WINDOWS`] windows past the base.
    TooFar,
}

impl Path {
    pub fn number(&self) -> u64 {
        self.shared + self.fork.len() as u64
    }

    /// The number of the last batch that the two have in common.
    pub fn meet(&self, other: &Self) -> u64 {
        if self.shared != other.shared {
            return self.shared.min(other.shared);
        }
        self.shared + self.fork.iter().zip(&other.fork).take_while(|(a, b)| a.tip() == b.tip()).count() as u64
    }

    pub fn extends(&self, other: &Self) -> bool {
        self.meet(other) == other.number()
    }

    pub fn is_in_line_with(&self, other: &Self) -> bool {
        self.meet(other) == self.number().min(other.number())
    }
}

impl Lane {
    pub fn new(base: Tip, window: u64) -> Self {
        Self {
            window,
            base,
            followed: VecDeque::new(),
            refused: Exceptions::default(),
            unlearned: VecDeque::new(),
            is_paused: false,
            newest_empty_batch: 0,
            held: BTreeMap::new(),
            held_weight: 0,
            sweep_above_weight: HELD_WINDOWS * window,
        }
    }

    pub fn base(&self) -> Tip {
        self.base
    }

    pub fn tip(&self) -> Tip {
        self.followed.back().map_or(self.base, |(batch, _)| batch.tip())
    }

    /// The positions that this node votes for.
    pub fn accepted(&self) -> LaneSet {
        LaneSet { tip: self.tip(), except: self.refused.clone() }
    }

    pub fn followed(&self) -> impl DoubleEndedIterator<Item = &Arc<Batch>> {
        self.followed.iter().map(|(batch, _)| batch)
    }

    pub fn followed_weight(&self) -> u64 {
        self.followed.back().map_or(0, |(_, weight)| *weight)
    }

    pub fn followed_count(&self) -> u64 {
        self.followed.len() as u64
    }

    /// Whether a followed batch asks for a block.
    pub fn holds_empty_batch(&self) -> bool {
        self.newest_empty_batch > self.base.number
    }

    pub fn held_weight(&self) -> u64 {
        self.held_weight
    }

    pub fn get(&self, tip: &Tip) -> Option<&Arc<Batch>> {
        self.held.get(tip).map(|held| &held.batch)
    }

    pub fn hold(&mut self, batch: Arc<Batch>, journaled: bool) {
        if batch.tip().number > self.base.number && !self.held.contains_key(&batch.tip()) {
            self.held_weight += batch.weight();
            self.held.insert(batch.tip(), Held { batch, journaled });
        }
    }

    /// Notes that a held batch goes to the journal. False if it is there already.
    pub fn mark_journaled(&mut self, tip: &Tip) -> bool {
        self.held.get_mut(tip).is_some_and(|held| !std::mem::replace(&mut held.journaled, true))
    }

    pub fn held(&self) -> impl Iterator<Item = &Arc<Batch>> {
        self.held.values().map(|held| &held.batch)
    }

    pub fn journaled(&self) -> impl Iterator<Item = &Arc<Batch>> {
        self.held.values().filter(|held| held.journaled).map(|held| &held.batch)
    }

    /// *one-chain*: a held batch that extends the followed chain within the window.
    pub fn next_to_follow(&self) -> Option<Arc<Batch>> {
        let tip = Some(self.tip()).filter(|_| !self.is_paused)?;
        let room = self.window.saturating_sub(self.followed_weight());
        let mut next = self.numbered(tip.number + 1);
        next.find(|batch| batch.header().parent == tip.digest && batch.weight() <= room).cloned()
    }

    /// The held batches with this number, on any fork.
    pub fn numbered(&self, number: u64) -> impl Iterator<Item = &Arc<Batch>> {
        let from = self.held.range(Tip { number, digest: Hash::ZERO }..);
        from.take_while(move |(tip, _)| tip.number == number).map(|(_, held)| &held.batch)
    }

    pub fn follow(&mut self, batch: Arc<Batch>) {
        let weight = self.followed_weight() + batch.weight();
        assert!(
            batch.header().parent_tip() == self.tip() && weight <= self.window,
            "batch {} does not extend the followed chain within the window",
            batch.tip().number
        );
        if batch.transactions().is_empty() {
            self.newest_empty_batch = batch.tip().number;
        }
        if batch.transactions().iter().any(|transaction| transaction.is_universal()) {
            self.unlearned.push_back(batch.clone());
        }
        self.followed.push_back((batch, weight));
    }

    /// The weight up to `tip`, if it is the base or on the followed chain.
    fn weight_if_followed(&self, tip: &Tip) -> Option<u64> {
        let Some(place) = tip.number.checked_sub(self.base.number + 1) else {
            return (*tip == self.base).then_some(0);
        };
        let (batch, weight) = self.followed.get(usize::try_from(place).ok()?)?;
        (batch.tip() == *tip).then_some(*weight)
    }

    /// The held batches from `tip` downwards.
    pub fn ancestry(&self, tip: Tip) -> impl Iterator<Item = &Arc<Batch>> {
        std::iter::successors(self.get(&tip), |batch| self.get(&batch.header().parent_tip()))
    }

    /// The path from the base to `tip`, over the batches that this node holds.
    pub fn locate(&self, mut tip: Tip) -> Result<Path, LocateError> {
        let mut fork = Vec::new();
        let mut weight = 0;
        while weight <= HELD_WINDOWS * self.window {
            if let Some(shared_weight) = self.weight_if_followed(&tip) {
                fork.reverse();
                // The followed part counts too: a vote further out than this could not be linked in a proof.
                let path = Path { shared: tip.number, fork, weight: weight + shared_weight };
                return if path.weight <= HELD_WINDOWS * self.window {
                    Ok(path)
                } else {
                    Err(LocateError::TooFar)
                };
            }
            if tip.number <= self.base.number {
                return Err(LocateError::Dead);
            }
            let batch = self.get(&tip).ok_or(LocateError::Missing(tip))?;
            weight += batch.weight();
            tip = batch.header().parent_tip();
            fork.push(batch.clone());
        }
        Err(LocateError::TooFar)
    }

    /// The batch with this number on `path`, if it is past the base.
    pub fn batch_on<'a>(&'a self, path: &'a Path, number: u64) -> Option<&'a Arc<Batch>> {
        match number.checked_sub(path.shared + 1) {
            Some(place) => path.fork.get(usize::try_from(place).ok()?),
            None => {
                self.followed.get(number.checked_sub(self.base.number + 1)? as usize).map(|(batch, _)| batch)
            }
        }
    }

    pub fn batches_on<'a>(&'a self, path: &'a Path) -> impl Iterator<Item = &'a Arc<Batch>> {
        self.followed().take((path.shared - self.base.number) as usize).chain(&path.fork)
    }

    /// Moves the base to a committed cut. Returns the followed batches that it consumed or killed.
    pub fn advance(&mut self, cut: Tip) -> Vec<Arc<Batch>> {
        let (left, left_weight) = match self.weight_if_followed(&cut) {
            Some(weight) => ((cut.number - self.base.number) as usize, weight),
            None => (self.followed.len(), 0),
        };
        let left = self.followed.drain(..left).map(|(batch, _)| batch).collect();
        self.followed.iter_mut().for_each(|(_, weight)| *weight -= left_weight);
        self.base = cut;
        self.refused.drop_through(cut.number);
        self.unlearned.retain(|batch| batch.tip().number > cut.number);
        if self.followed.is_empty() {
            (self.refused, self.unlearned, self.newest_empty_batch) = Default::default();
        }
        self.retain(|tip| tip.number > cut.number);
        left
    }

    pub fn needs_sweeping(&self) -> bool {
        self.held_weight > self.sweep_above_weight
    }

    /// *bounds*: drops each batch that is neither followed nor within reach of one of `roots`.
    pub fn sweep(&mut self, roots: impl Iterator<Item = Tip>) {
        let mut kept: BTreeSet<Tip> = self.followed().map(|batch| batch.tip()).collect();
        for root in roots.collect::<BTreeSet<_>>() {
            let mut weight = 0;
            for batch in
                self.ancestry(root).take_while(|batch| self.weight_if_followed(&batch.tip()).is_none())
            {
                if weight > HELD_WINDOWS * self.window {
                    break;
                }
                weight += batch.weight();
                kept.insert(batch.tip());
            }
        }
        self.retain(|tip| kept.contains(tip));
        self.sweep_above_weight = self.held_weight + HELD_WINDOWS * self.window;
    }

    fn retain(&mut self, keep: impl Fn(&Tip) -> bool) {
        self.held.retain(|tip, _| keep(tip));
        self.held_weight = self.held.values().map(|held| held.batch.weight()).sum();
        self.sweep_above_weight = self.sweep_above_weight.min(self.held_weight + HELD_WINDOWS * self.window);
    }
}
