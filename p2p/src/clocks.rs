//! Noticing a clock that is far off, from the peers' answers to the heartbeat.

use std::time::{SystemTime, UNIX_EPOCH};

use crate::limits::MAX_CLOCK_DIFFERENCE;

/// The host's wall clock, which the network compares with the peers' clocks.
pub trait WallClock: Send + Sync {
    /// The time that the node goes by, in Unix milliseconds.
    fn now_ms(&self) -> u64;

    /// Called every 2 s with how many seconds each linked validator's clock is ahead of [`Self::now_ms`].
    /// A difference of up to 5 s counts as 0. It must not block.
    fn note_leads(&self, _seconds: &[i64]) {}
}

impl<F: Fn() -> u64 + Send + Sync> WallClock for F {
    fn now_ms(&self) -> u64 {
        self()
    }
}

pub(crate) fn system_clock_ms() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_millis() as u64)
}

/// How many seconds a peer's clock is ahead of this node's; 0 within the tolerance. The peer read
/// it between `asked_ms` and `answered_ms`, so no delay on the way can pass for a wrong clock.
pub(crate) fn lead_seconds(asked_ms: u64, peer_ms: u64, answered_ms: u64) -> i64 {
    let nearest_ms = peer_ms.max(asked_ms).min(answered_ms);
    let lead_ms = i128::from(peer_ms) - i128::from(nearest_ms);
    if lead_ms.unsigned_abs() > MAX_CLOCK_DIFFERENCE.as_millis() { (lead_ms / 1_000) as i64 } else { 0 }
}

/// What to tell the operator, given the lead of each validator that has answered.
pub(crate) fn complaint(mut leads: Vec<(i64, &str)>) -> Option<String> {
    const HARM: &str = "transactions may expire early or late; keep the clock set with NTP";
    let against = |lead: i64| format!("{} s {}", lead.abs(), if lead > 0 { "ahead of" } else { "behind" });
    leads.sort_unstable();
    let (low, high) = (leads.get(leads.len().checked_sub(1)? / 2)?.0, leads[leads.len() / 2].0);
    if leads.len() > 1 && (low > 0 || high < 0) {
        return Some(format!("this machine's clock is {} most of its peers': {HARM}", against(-low)));
    }
    let (lead, name) = leads.into_iter().max_by_key(|(lead, _)| lead.abs()).filter(|(lead, _)| *lead != 0)?;
    Some(format!(
        "the clock of {name:?} is {} this machine's: on the one that is wrong, {HARM}",
        against(lead)
    ))
}
