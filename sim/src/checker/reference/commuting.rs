//! What a block's commuting part may hold, and that its order does not matter.

use paxledger_ledger::{Action, Entry, Outcome};

use super::{Reference, unwrapped};

impl Reference {
    pub(super) fn after_commuting_part(self, part: &[Entry]) -> Self {
        let (height, mut stored) = (self.height, self.clone());
        for entry in part {
            assert!(
                stored.may_commute(entry),
                "block {height}: something in the commuting part does not commute"
            );
            stored.run(entry);
        }
        if self.rules_version() == 1 {
            self.check_paid_from_own_funds(part);
        } else {
            let other = self.fixed_point(part);
            assert!(
                (&other.used_nonces, &other.owned, &other.holds, &other.references)
                    == (&stored.used_nonces, &stored.owned, &stored.holds, &stored.references),
                "block {height}: the commuting part ends otherwise in another order"
            );
        }
        stored
    }

    fn may_commute(&self, Entry { transaction, outcome }: &Entry) -> bool {
        let (actor, action) = unwrapped(transaction.intent().sender, &transaction.intent().action);
        let is_allowed = match action {
            Action::Transfer(_) => true,
            Action::Hold { .. } | Action::Mint(_) | Action::Burn { .. } => self.rules_version() > 1,
            Action::Capture { hold, .. } | Action::CapturePart { hold, .. } | Action::Release { hold } => {
                self.rules_version() > 1 && self.recipient_of(hold) == Some(actor)
            }
            _ => false,
        };
        is_allowed && *outcome == Outcome::Succeeded
    }

    /// Keeps running any sender's next transaction that succeeds. Senders take turns from the highest key down,
    /// which is the other way round from a block.
    fn fixed_point(mut self, part: &[Entry]) -> Self {
        let mut waiting: Vec<_> = part.iter().map(|entry| &entry.transaction).collect();
        waiting.sort_by_key(|waits| (std::cmp::Reverse(waits.slot().sender), waits.slot().nonce));
        loop {
            let before = waiting.len();
            waiting.retain(|transaction| {
                let slot = transaction.slot();
                let has_run = slot.nonce == self.next_nonce(slot.sender)
                    && self
                        .objections_to(slot.sender, &transaction.intent().action, transaction.id())
                        .is_empty();
                if has_run {
                    self.use_nonce(slot);
                }
                !has_run
            });
            if waiting.len() == before {
                return self;
            }
        }
    }

    fn check_paid_from_own_funds(mut self, part: &[Entry]) {
        let height = self.height;
        assert!(
            part.is_sorted_by_key(|entry| entry.transaction.slot()),
            "block {height}: the commuting part is not sorted"
        );
        for Entry { transaction, .. } in part {
            for leg in transaction.legs() {
                self.pay_out(transaction.intent().sender, leg.to, &leg.asset, leg.amount);
            }
        }
        assert!(self.objections.is_empty(), "block {height}: the commuting part spends its own credits");
    }
}
