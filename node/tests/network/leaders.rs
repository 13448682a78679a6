//! Leaders that are dead or slow.

use serde_json::json;

use crate::harness::{Network, transfer};

#[test]
fn dead_leaders_in_a_row_are_passed_over_without_a_longer_timeout() {
    let mut network =
        Network::running(7, |genesis| genesis["parameters"] = json!({ "view_timeout_ms": 3_000 }));
    (0..2).for_each(|node| network.kill(node));
    assert_eq!(network.submit(6, &transfer("a0", 0, "empty0", 1), "block")["block"], 1);
    assert_eq!(network.status(6)["leader"], "v2");
    assert_eq!(network.metrics(6).steps("back-off"), 0.0);
}
