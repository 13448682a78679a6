//! Which rules this node knows, and what its operator is told when the chain names newer ones.

use paxledger_ledger::{NEWEST_RULES, Snapshot};

/// Tests need a later release to upgrade to. Only a debug build can be made to pass for one.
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

/// `tells_ahead` also warns of a height that is yet to come.
pub fn warn(last: &Snapshot, tells_ahead: bool) {
    if let Some(obstacle) = obstacle(last) {
        tracing::error!("{obstacle}");
    } else if tells_ahead && let Some(unknown) = last.rules().unknown_to(newest_rules()) {
        tracing::warn!(height = last.header.height, "this node needs an upgrade soon: {unknown}");
    }
}
