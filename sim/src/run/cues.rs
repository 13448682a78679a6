//! Submissions that wait for the chain, as a client does that needs an account, a key or new rules first.

use paxledger_ledger::Height;

use super::{Event, Run};
use crate::workload::{Cue, Submission};

#[derive(Default)]
pub(super) struct Cues {
    pub waiting: Vec<Submission>,
    /// The height at which those were last looked through.
    height: Height,
    /// How many have had their cue, and have not reached a node yet.
    unsent: usize,
    /// When the last of them was due, or reached a node.
    pub last_ms: u64,
}

impl Cues {
    pub fn note_sent(&mut self, now_ms: u64) {
        self.unsent -= 1;
        self.last_ms = self.last_ms.max(now_ms);
    }
}

impl Run {
    /// Runs after every event.
    pub(super) fn follow_cues(&mut self) {
        let blocks = &self.cluster.checker.blocks;
        let height = blocks.height();
        if std::mem::replace(&mut self.cues.height, height) == height {
            return;
        }
        let has_come = |submission: &mut Submission| match submission.cue {
            Some(Cue::Ran(slot)) => blocks.taker(&slot).is_some(),
            Some(Cue::Block(awaited)) => awaited <= height,
            None => true,
        };
        let due: Vec<_> = self.cues.waiting.extract_if(.., has_come).collect();
        for Submission { at_ms, pause_ms, transactions, .. } in due {
            let at_ms = at_ms.max(self.cluster.time_ms + pause_ms);
            (self.cues.unsent, self.cues.last_ms) = (self.cues.unsent + 1, self.cues.last_ms.max(at_ms));
            self.schedule(at_ms, Event::Submit(transactions, Some(height)));
        }
    }

    pub(super) fn unsent_submission(&self) -> Option<String> {
        let is_on_its_way = self.cluster.time_ms < self.cues.last_ms + self.time_to_show_ms();
        (self.cues.unsent > 0 || is_on_its_way).then(|| "a submission that has had its cue".into())
    }
}
