//! Which rules this node knows, and what its operator is told when the chain names newer ones, or
//! a validator set that is too large.

use paxledger_consensus::limits::oversizes;
use paxledger_ledger::{NEWEST_RULES, Snapshot};

/// The newest version of the rules that this node knows. A debug build can be told to claim a later one, since tests
/// need a release to upgrade to.
pub fn newest_rules() -> u32 {
    let pretended =
        cfg!(debug_assertions).then(|| std::env::var("PAXLEDGER_TEST_NEWEST_RULES").ok()?.parse().ok());
    pretended.flatten().unwrap_or(NEWEST_RULES)
}

/// Why a node whose last block is `last` can go no further, if so.
pub fn obstacle(last: &Snapshot) -> Option<String> {
    let unknown = last.rules().check(last.header.height + 1, newest_rules()).err()?;
    Some(format!("this node waits for an upgrade: {unknown}"))
}

/// Logs it if the node can go no further. With `tells_ahead`, it also warns of unknown rules that are yet to begin,
/// and of a validator set that is too large.
pub fn warn(last: &Snapshot, tells_ahead: bool) {
    if tells_ahead {
        let set = last.state.registry().validators.newest();
        for oversize in oversizes(set.size(), set.parameters.lane_window_bytes) {
            tracing::warn!(epoch = set.epoch, "the validator set is not safe: {oversize}");
        }
    }
    if let Some(obstacle) = obstacle(last) {
        tracing::error!("{obstacle}");
    } else if tells_ahead && let Some(unknown) = last.rules().unknown_to(newest_rules()) {
        tracing::warn!(height = last.header.height, "this node needs an upgrade soon: {unknown}");
    }
}
