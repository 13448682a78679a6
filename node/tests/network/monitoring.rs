//! Metrics, logs and the API's description.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::governed::governed;
use crate::harness::{Network, eventually, text, transfer};

const ALERTS: &str = include_str!("../../../monitoring/alerts.yml");
const DASHBOARD: &str = include_str!("../../../monitoring/dashboard.json");
const MANUAL: &str = include_str!("../../../docs/monitoring.md");

fn metrics_in(text: &str) -> BTreeSet<&str> {
    let words = text.split(|letter: char| !letter.is_ascii_alphanumeric() && letter != '_');
    words.filter(|word| word.starts_with("paxledger_")).collect()
}

#[test]
fn metrics_count_what_happened_and_hold_all_that_the_alerts_and_the_dashboard_name() {
    let mut network = Network::prepare(4, governed);
    network.variables.push((1, "PAXLEDGER_LOG_FORMAT", "json".into()));
    network.start_all(0..4);
    let reading = |network: &Network, name: &str| -> f64 {
        let metrics = network.get_bytes(1, "/metrics").1;
        let value = text(&metrics).lines().find_map(|line| line.strip_prefix(&format!("paxledger_{name} ")));
        value.unwrap_or_else(|| panic!("no {name}")).parse().unwrap()
    };
    let transfers = [transfer("a0", 0, "a1", 1), transfer("a1", 0, "a2", 1), transfer("empty0", 0, "a1", 1)];
    let receipts = network.submit_all(1, &transfers, "block");
    network.get(1, "/v1/accounts/nobody");
    for path in ["fast", "classic"] {
        let count = receipts.iter().filter(|receipt| receipt["path"] == path).count() as f64;
        assert_eq!(reading(&network, &format!("transactions_total{{path=\"{path}\"}}")), count);
        assert_eq!(reading(&network, &format!("finality_seconds_count{{path=\"{path}\"}}")), count);
    }
    assert_eq!(reading(&network, r#"http_request_seconds_count{route="/v1/accounts/{account}"}"#), 1.0);
    assert_eq!(reading(&network, r#"http_responses_total{status="404"}"#), 1.0);
    assert_eq!((reading(&network, "peers"), reading(&network, "waiting_transactions")), (3.0, 0.0));
    assert!(reading(&network, "journal_sync_seconds_count") > 0.0);

    let leader: usize = network.status(1)["leader"].as_str().unwrap()[1..].parse().unwrap();
    let views = reading(&network, "view_changes_total");
    if leader != 1 {
        network.kill(leader);
        network.submit(1, &transfer("a2", 0, "a1", 1), "block");
        eventually("the view change is counted", || reading(&network, "view_changes_total") > views);
    }
    assert!(reading(&network, "view_changes_total") > 0.0);
    assert!(reading(&network, r#"ballots_total{kind="classic"}"#) > 0.0);

    let metrics = network.get_bytes(1, "/metrics").1;
    let samples: String =
        text(&metrics).split_inclusive('\n').filter(|line| !line.starts_with('#')).collect();
    let served = metrics_in(&samples);
    for named in [ALERTS, DASHBOARD].map(metrics_in) {
        assert!(!named.is_empty() && named.is_subset(&served), "{:?}", named.difference(&served));
    }
    let without_part = |name| ["_bucket", "_sum", "_count"].into_iter().fold(name, str::trim_end_matches);
    assert_eq!(served.into_iter().map(without_part).collect::<BTreeSet<_>>(), metrics_in(MANUAL));

    network.stop(1);
    let log: Vec<Value> = network.log(1).lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(log.iter().all(|line| line["timestamp"].is_string() && line["level"].is_string()));
    assert_eq!(log.last().unwrap()["message"], "stopped");
}

#[test]
fn a_node_describes_every_route_and_logs_nothing_while_all_is_well() {
    let network = Network::running(1, governed);
    let at_start = network.log(0);
    let (document, page) = (network.get(0, "/openapi.json").1, network.get_bytes(0, "/docs").1);
    let manual = include_str!("../../../docs/api.md");
    for (route, verbs) in document["paths"].as_object().unwrap() {
        for verb in verbs.as_object().unwrap().keys().map(|verb| verb.to_uppercase()) {
            assert!(text(&page).contains(&format!("<h3>{verb} {route} ")), "{route}");
            assert!(manual.contains(&format!("`{verb} {route}`")), "docs/api.md lacks {verb} {route}");
        }
    }
    for reference in document.to_string().split(r##""$ref":"#"##).skip(1) {
        assert!(document.pointer(reference.split('"').next().unwrap()).is_some(), "{reference:.60}");
    }
    assert!(!text(&page).contains("://"), "the page needs nothing from outside");

    (0..3).for_each(|nonce| drop(network.submit(0, &transfer("a0", nonce, "a1", 1), "block")));
    assert_eq!(network.get(0, "/v1/accounts/a0/transactions?limit=0").0, 400);
    assert_eq!(network.log(0), at_start);
}
