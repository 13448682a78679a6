//! The guard against a wall clock that jumps ahead.
//!
//! Block time never goes back, so a time server that misleads most validators for a moment could spoil the chain for
//! good. A clock that is behind does no lasting harm. So the node follows every jump back, and every return to a time
//! that it has gone by before, but ignores any other jump ahead until half of the validators vouch for it.
//!
//! The guard works on the *offset*: the wall clock less the time since boot, which changes only when the clock is set.

/// A clock that jumps by more, or differs from its peers' by more, is taken to be wrong.
pub const MAX_CLOCK_ERROR_MS: i64 = 60_000;
/// Smaller steps ahead may add up to that much, and to a further 1 ms in each so many.
const MS_FOR_EACH_MS_OF_DRIFT: i64 = 100;

pub struct Guard {
    /// The size of the validator set. Until it is known, no number of peers is enough.
    pub validators: usize,
    /// The highest offset that is trusted, and the time since boot when it was last allowed to drift up.
    ceiling: (i64, i64),
    /// The offset that the node goes by.
    followed: i64,
    /// How far the wall clock is ahead of `followed`; 0 unless a jump is ignored.
    jump_ms: i64,
    /// How far each linked validator's time is ahead of the one that this node goes by.
    leads_ms: Vec<i64>,
}

impl Guard {
    pub fn new(since_boot_ms: i64, offset: i64) -> Self {
        Self {
            validators: usize::MAX,
            ceiling: (offset, since_boot_ms),
            followed: offset,
            jump_ms: 0,
            leads_ms: Vec::new(),
        }
    }

    /// The offset to go by, given the wall clock's.
    pub fn read(&mut self, since_boot_ms: i64, offset: i64) -> i64 {
        // A clock that was known to be fast has been mended, so a return to its old time would be a fault.
        if offset < self.followed - MAX_CLOCK_ERROR_MS && self.lead_over_most_ms() > Some(0) {
            self.ceiling.0 = offset;
        }
        let (ceiling, drifted_at) = &mut self.ceiling;
        let drift = (since_boot_ms - *drifted_at) / MS_FOR_EACH_MS_OF_DRIFT;
        *drifted_at += drift * MS_FOR_EACH_MS_OF_DRIFT;
        if offset <= *ceiling + MAX_CLOCK_ERROR_MS {
            (*ceiling, self.followed) = (offset.clamp(*ceiling, *ceiling + drift), offset);
        }
        self.jump_ms = offset - self.followed;
        self.followed
    }

    /// Accepts an ignored jump if half of all validators go by the new time. With this node's own clock they are a
    /// majority. Validators that are down count against it, or one restarted peer could be half of those that are left.
    pub fn note_leads(&mut self, leads_ms: Vec<i64>) {
        let agrees = |lead: &&i64| lead.abs_diff(self.jump_ms) <= MAX_CLOCK_ERROR_MS as u64 && **lead > 0;
        if self.jump_ms > 0 && leads_ms.iter().filter(agrees).count() >= (self.validators / 2).max(1) {
            self.followed += std::mem::take(&mut self.jump_ms);
            self.ceiling.0 = self.followed;
            self.leads_ms.clear();
        } else {
            self.leads_ms = leads_ms;
        }
    }

    pub fn ignored_jump_ms(&self) -> Option<i64> {
        (self.jump_ms > 0).then_some(self.jump_ms)
    }

    /// How far this node is ahead of most linked validators, or with a minus behind them, if that is too far.
    pub fn lead_over_most_ms(&self) -> Option<i64> {
        // This node's own clock has a vote too, unless it has jumped back.
        let clocks = self.leads_ms.len() + usize::from(self.followed >= self.ceiling.0 - MAX_CLOCK_ERROR_MS);
        [1, -1].into_iter().find_map(|sign: i64| {
            let errors = self.leads_ms.iter().map(|lead| lead.saturating_mul(-sign));
            let errors: Vec<_> = errors.filter(|error| *error > MAX_CLOCK_ERROR_MS).collect();
            errors.iter().min().filter(|_| 2 * errors.len() > clocks).map(|least| sign * least)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: i64 = 3_600_000;

    fn one_of_four() -> Guard {
        Guard { validators: 4, ..Guard::new(0, 0) }
    }

    #[test]
    fn a_jump_ahead_is_ignored_until_the_clock_returns() {
        let mut guard = one_of_four();
        assert_eq!((guard.read(0, 500), guard.read(0, HOUR)), (500, 500));
        guard.note_leads(vec![0, 0, HOUR]);
        assert_eq!((guard.read(1_000 * HOUR, HOUR), guard.ignored_jump_ms()), (500, Some(HOUR - 500)));
        assert_eq!((guard.read(1_000 * HOUR, 0), guard.ignored_jump_ms()), (0, None));
    }

    #[test]
    fn a_slow_clock_that_is_mended_is_followed_once_half_of_the_validators_agree() {
        let mut guard = one_of_four();
        assert_eq!(guard.read(0, HOUR), 0);
        guard.note_leads(vec![HOUR, HOUR]);
        assert_eq!((guard.read(0, HOUR), guard.ignored_jump_ms()), (HOUR, None));
    }

    #[test]
    fn one_peer_of_four_cannot_vouch_for_a_jump_though_the_others_are_down() {
        for leads in [vec![], vec![HOUR], vec![HOUR, 0]] {
            let mut guard = one_of_four();
            guard.read(0, HOUR);
            guard.note_leads(leads);
            assert_eq!(guard.read(0, HOUR), 0);
        }
    }

    #[test]
    fn the_return_from_a_jump_back_is_followed_however_many_peers_jumped_too() {
        for (leads, lead) in [(vec![HOUR, HOUR, 0], Some(-HOUR)), (vec![0, 0, 0], None)] {
            let mut guard = one_of_four();
            assert_eq!(guard.read(0, -HOUR), -HOUR);
            guard.note_leads(leads);
            assert_eq!((guard.read(HOUR, -HOUR), guard.lead_over_most_ms()), (-HOUR, lead));
            assert_eq!((guard.read(HOUR, 0), guard.ignored_jump_ms()), (0, None));
        }
    }

    #[test]
    fn a_fast_clock_that_is_mended_may_not_return_to_its_old_time() {
        let mut guard = one_of_four();
        guard.note_leads(vec![-HOUR; 3]);
        assert_eq!((guard.read(0, -HOUR), guard.read(0, 0)), (-HOUR, -HOUR));
    }

    #[test]
    fn small_steps_ahead_do_not_add_up_faster_than_a_clock_drifts() {
        let mut guard = one_of_four();
        assert_eq!((guard.read(1_000, 50_000), guard.read(2_000, 100_000)), (50_000, 50_000));
        let mut guard = one_of_four();
        assert!((1..1_000).all(|hours| guard.read(hours * HOUR, hours * 30_000) == hours * 30_000));
    }

    #[test]
    fn a_minority_of_wrong_clocks_is_no_fault_of_this_one() {
        let mut guard = one_of_four();
        guard.note_leads(vec![i64::MIN, i64::MIN, 0]);
        assert_eq!(guard.lead_over_most_ms(), None);
        guard.note_leads(vec![-HOUR, -HOUR, i64::MIN]);
        assert_eq!(guard.lead_over_most_ms(), Some(HOUR));
    }
}
