//! The links between nodes, and all that can go wrong on them.

mod slow_link;
mod toll;

use paxledger_consensus::Request;
use strum::VariantArray;

pub use self::slow_link::{Carried, SlowLink, bytes_of};
use self::toll::Toll;
use crate::Kind;
use crate::dice::{Dice, has};

/// Cuts the links from one group of nodes to another, for one kind of message or for all.
#[derive(Debug, Clone, Copy)]
struct Cut {
    from: u64,
    to: u64,
    kind: Option<Kind>,
}

#[derive(Debug, Clone)]
pub struct Network {
    delay_ms: u64,
    jitter_ms: u64,
    loss_percent: u64,
    duplicate_percent: u64,
    straggler_percent: u64,
    straggler_ms: u64,
    cuts: Vec<Cut>,
    /// It stays slow when the network heals.
    pub slow_link: Option<SlowLink>,
    pub toll: Toll,
    /// Those whose answers have yet to come: who has asked whom for what.
    pub fetches: Vec<(usize, usize, Request)>,
}

impl Network {
    pub fn steady(delay_ms: u64) -> Self {
        Self {
            delay_ms,
            jitter_ms: 0,
            loss_percent: 0,
            duplicate_percent: 0,
            straggler_percent: 0,
            straggler_ms: 0,
            cuts: Vec::new(),
            slow_link: None,
            toll: Toll::default(),
            fetches: Vec::new(),
        }
    }

    pub fn rough(delay_ms: u64, timeout_ms: u64, dice: &mut Dice) -> Self {
        Self {
            jitter_ms: delay_ms * dice.pick(&[0, 1, 3]),
            loss_percent: dice.pick(&[0, 0, 2, 10, 30]),
            duplicate_percent: dice.pick(&[0, 0, 10]),
            straggler_percent: dice.pick(&[0, 0, 2, 15]),
            straggler_ms: timeout_ms * dice.within(1..=3) / 2,
            slow_link: dice.percent(15).then(|| SlowLink::draw(timeout_ms, dice)),
            ..Self::steady(delay_ms)
        }
    }

    /// Messages still overtake each other, but each arrives within two delays.
    pub fn heal(&mut self) {
        self.slow_link.iter_mut().for_each(|link| link.is_down = false);
        *self = Self {
            jitter_ms: self.jitter_ms.min(self.delay_ms),
            slow_link: self.slow_link.take(),
            toll: std::mem::take(&mut self.toll),
            fetches: std::mem::take(&mut self.fetches),
            ..Self::steady(self.delay_ms)
        };
    }

    pub fn shift(&mut self, nodes: usize, dice: &mut Dice) {
        if self.cuts.len() > 3 || dice.percent(40) {
            self.cuts.clear();
        }
        let (group, one) = (dice.group(), 1 << dice.below(nodes));
        let late_in_a_ballot =
            dice.pick(&[Kind::Commit, Kind::Commit, Kind::BlockVote, Kind::Proposal, Kind::P2b]);
        let cut = |from, to, kind| Cut { from, to, kind };
        self.cuts.extend(match dice.below(8) {
            0 => vec![cut(group, !group, None), cut(!group, group, None)],
            1 => vec![cut(one, !one, None), cut(!one, one, None)],
            2 => vec![cut(group, dice.group(), None)],
            3 => vec![cut(dice.group() | group, dice.group() | one, Some(dice.pick(Kind::VARIANTS)))],
            4 => vec![cut(u64::MAX, u64::MAX, Some(late_in_a_ballot))],
            5 => vec![cut(u64::MAX, !one, Some(late_in_a_ballot)), cut(one, u64::MAX, Some(Kind::Blocks))],
            _ => Vec::new(),
        });
    }

    /// After how long each copy of a message arrives. A fetch has no kind.
    pub fn delays(&self, from: usize, to: usize, kind: Option<Kind>, dice: &mut Dice) -> [Option<u64>; 2] {
        let is_cut = self.cuts.iter().any(|cut| {
            has(cut.from, from) && has(cut.to, to) && cut.kind.is_none_or(|only| Some(only) == kind)
        });
        let copies =
            [!is_cut && !dice.percent(self.loss_percent), !is_cut && dice.percent(self.duplicate_percent)];
        copies.map(|arrives| {
            let spread_ms =
                if dice.percent(self.straggler_percent) { self.straggler_ms } else { self.jitter_ms };
            arrives.then(|| self.delay_ms + dice.within(0..=spread_ms))
        })
    }
}
