//! Which validators are running, judged by when this node last heard from each.

use paxledger_crypto::PublicKey;
use paxledger_ledger::Voter;

use crate::{Consensus, Message};

impl Consensus {
    /// A relayed message comes from the relayer, so the signers of the usual ones count as well.
    pub(crate) fn note_presence(&mut self, from: &PublicKey, message: &Message) {
        let signer = match message {
            Message::FastVote(vote) => Some(vote.signer),
            Message::Prepare(prepare) => Some(prepare.0.signer),
            Message::BlockVote(vote) => Some(vote.signer),
            Message::ViewChange(change) => Some(change.0.signer),
            _ => None,
        };
        for voter in [self.validators.voter(from), signer].into_iter().flatten() {
            self.heard_at_ms[usize::from(voter)] = self.now.steady_ms;
        }
    }

    /// Whether a quorum has been heard from a whole timeout later than this validator. A running one
    /// sends its status twice in that time. A pause of this node makes nobody absent, and at most f ever are.
    pub(crate) fn is_absent(&self, voter: Voter) -> bool {
        let due_ms = self.heard_at_ms[usize::from(voter)].saturating_add(self.timeout_ms());
        self.seat != Some(voter)
            && self.heard_at_ms.iter().filter(|at_ms| **at_ms >= due_ms).count() >= self.quorum()
    }
}
