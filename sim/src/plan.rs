//! What a seed picks: the size, the parameters, the Byzantine validators, the faults and the reforms.

mod reforms;

use paxledger_ledger::Parameters;

pub use self::reforms::Reform;
use crate::Scheme;
use crate::dice::Dice;

/// Five minutes, three hours, a year and ten years.
pub const CLOCK_ERRORS_MS: [i64; 4] = [300_000, 10_800_000, 31_536_000_000, 315_360_000_000];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    /// Two real replicas with one key, each shown to some peers.
    Twins,
    /// A real replica whose messages are altered on the way out.
    Liar,
}

#[derive(Debug, Clone)]
pub struct Plan {
    pub size: usize,
    pub parameters: Parameters,
    pub scheme: Scheme,
    /// The version of the rules at genesis.
    pub first_rules: u32,
    /// The height from which the admins try to move to the next version.
    pub next_rules_from: Option<u64>,
    /// How many nodes start as observers.
    pub spares: usize,
    /// The spares whose journals are new, and must be vouched for.
    pub unvouched: Vec<usize>,
    pub reforms: Vec<Reform>,
    /// By validator.
    pub byzantine: Vec<(usize, Fault)>,
    /// A correct validator that loses its disk now and then, or gets an old copy back. With the Byzantine ones, it is one of f.
    pub wiped: Option<usize>,
    /// Whether the run has no faults at all, and counts message delays instead.
    pub is_calm: bool,
    /// Whether clocks jump by [`CLOCK_ERRORS_MS`]. Some of those are never mended.
    pub has_wrong_clocks: bool,
    /// When the network, the disks and the clocks heal. The Byzantine validators go on.
    pub heals_at_ms: u64,
    pub delay_ms: u64,
    pub sync_ms: u64,
    pub archive_lag: usize,
    pub client_acts: u64,
    pub disturbances: u64,
    /// The chance in a thousand that a node crashes at the start or the end of a write.
    pub crashes_per_mille: u64,
    pub compaction_percent: u64,
}

impl Plan {
    pub fn new(dice: &mut Dice) -> Self {
        let size = dice.weighted(&[(2, 1), (4, 2), (6, 3), (65, 4), (14, 5), (7, 7), (2, 10)]);
        let view_timeout_ms = dice.within(200..=500);
        let block_interval_ms = dice.pick(&[1, 20, 50, 100, 200]);
        let parameters = Parameters {
            block_interval_ms,
            min_block_gap_ms: dice.within(0..=block_interval_ms.min(30)),
            view_timeout_ms,
            lane_window_bytes: dice.pick(&[2_000, 4_000, 16_000, 1 << 20]),
        };
        let is_calm = dice.percent(2);
        let (first_rules, changes_rules) =
            dice.weighted(&[(20, (1, false)), (25, (1, true)), (55, (2, false))]);
        let tolerated = if is_calm { 0 } else { (size - 1) / 3 };
        let mut byzantine: Vec<(usize, Fault)> = Vec::new();
        for _ in 0..tolerated {
            // The first leaders, most of the time: that is where a liar does most harm.
            let node = if dice.percent(60) { dice.below(tolerated) } else { dice.below(size) };
            if dice.percent(80) && byzantine.iter().all(|(taken, _)| *taken != node) {
                byzantine.push((node, if dice.percent(30) { Fault::Twins } else { Fault::Liar }));
            }
        }
        let has_room = byzantine.len() < tolerated && dice.percent(60);
        let wiped = Some(dice.below(size))
            .filter(|node| has_room && byzantine.iter().all(|(taken, _)| taken != node));
        let faulty: Vec<_> = byzantine.iter().map(|(node, _)| *node).chain(wiped).collect();
        let reforms = reforms::draw(dice.weighted(&[(70, 0), (15, 1), (8, 2), (7, 3)]), size, &faulty, dice);
        let joiners =
            reforms.iter().flat_map(|reform| &reform.joins).map(|node| (node + 1).saturating_sub(size));
        let joiners = joiners.max().unwrap_or(0);
        let spares = joiners + usize::from(dice.percent(10));
        // One that gets a seat before it is vouched for may have to rejoin, and is a fault until it has.
        let may_join_unvouched = faulty.is_empty() && reforms.len() == 1;
        let first_unvouched = size + if may_join_unvouched { 0 } else { joiners };
        Self {
            size,
            wiped,
            spares,
            unvouched: (first_unvouched..size + spares).collect(),
            reforms,
            parameters,
            first_rules,
            next_rules_from: changes_rules.then(|| dice.within(3..=9)),
            scheme: if size <= 4 && dice.percent(1) { Scheme::Real } else { Scheme::StandIn },

            byzantine,
            is_calm,
            heals_at_ms: view_timeout_ms * dice.within(1..=6),
            delay_ms: dice.within(1..=20),
            sync_ms: dice.pick(&[0, 1, 3, 10]),
            archive_lag: dice.below(3),
            client_acts: dice.within(3..=30),
            disturbances: dice.within(0..=14),
            crashes_per_mille: dice.pick(&[0, 0, 5, 20, 50]),
            compaction_percent: dice.pick(&[0, 3, 25]),
            has_wrong_clocks: dice.percent(15),
        }
    }
}
