//! Metrics, logs and the API's description.

mod movement;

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
fn metrics_count_exactly_what_happened() {
    let network = Network::running(4, governed);
    let transfers = [transfer("a0", 0, "a1", 1), transfer("a1", 0, "a2", 1), transfer("empty0", 0, "a1", 1)];
    let receipts = network.submit_all(1, &transfers, "block");
    network.get(1, "/v1/accounts/nobody");
    let metrics = network.metrics(1);
    for path in ["fast", "classic"] {
        let count = receipts.iter().filter(|receipt| receipt["path"] == path).count() as f64;
        assert_eq!(metrics.get(&format!("transactions_total{{path={path}}}")), count);
        assert_eq!(metrics.get(&format!("finality_seconds_count{{path={path}}}")), count);
    }
    assert_eq!(metrics.get("http_request_seconds_count{route=/v1/accounts/{account}}"), 1.0);
    assert_eq!(metrics.get("http_responses_total{status=404}"), 1.0);
    assert_eq!((metrics.get("peers"), metrics.get("waiting_transactions")), (3.0, 0.0));
    assert_eq!(metrics.get(concat!("build_info{version=", env!("CARGO_PKG_VERSION"), "}")), 1.0);
}

#[test]
fn a_node_serves_the_metrics_of_the_manual_and_all_that_the_alerts_and_the_dashboard_name() {
    let network = Network::running(1, governed);
    let metrics = network.get_bytes(0, "/metrics").1;
    let samples: String =
        text(&metrics).split_inclusive('\n').filter(|line| !line.starts_with('#')).collect();
    let served = metrics_in(&samples);
    for named in [ALERTS, DASHBOARD].map(metrics_in) {
        assert!(!named.is_empty() && named.is_subset(&served), "{:?}", named.difference(&served));
    }
    let without_part = |name| ["_bucket", "_sum", "_count"].into_iter().fold(name, str::trim_end_matches);
    assert_eq!(served.into_iter().map(without_part).collect::<BTreeSet<_>>(), metrics_in(MANUAL));
}

#[test]
fn the_metrics_of_resources_are_the_systems_figures() {
    let mut network = Network::prepare(1, |_| {});
    network.spawn(0, &mut network.command_under(&["sh", "-c", "ulimit -n 4321 && exec \"$@\"", "sh"], 0));
    network.wait_until_serving(0);
    let (metrics, disk) = (network.metrics(0), rustix::fs::statvfs(network.folder(0)).unwrap());
    assert_eq!(metrics.get("open_files_limit"), 4321.0);
    assert_eq!(metrics.get("disk_size_bytes"), (disk.f_blocks * disk.f_frsize) as f64);
    assert!(metrics.get("disk_free_bytes") < metrics.get("disk_size_bytes"));
    let memory = std::fs::read_to_string("/proc/meminfo").unwrap();
    let machine = memory.split_whitespace().nth(1).unwrap().parse::<f64>().unwrap() * 1024.0;
    assert!((1e6..metrics.get("memory_limit_bytes")).contains(&metrics.get("memory_bytes")));
    assert!(metrics.get("memory_limit_bytes") <= machine);
    eventually("the folder is measured", || network.metrics(0).get("folder_bytes{part=journal}") > 0.0);
}

#[test]
fn a_conversion_that_fails_shows_in_the_metrics() {
    let mut network = Network::prepare(1, |_| {});
    network.start_with(0, &["--range-size", "1KiB"]);
    network.wait_until_ready(0, 0);
    std::fs::remove_dir(network.file("v0/archive")).unwrap();
    std::fs::write(network.file("v0/archive"), "no file can be made in here").unwrap();
    let mut nonces = 0..;
    eventually("closed databases pile up", || {
        network.submit(0, &transfer("a0", nonces.next().unwrap(), "a1", 1), "block");
        network.metrics(0).get("unconverted_databases") >= 2.0
    });
    assert_eq!(network.metrics(0).get("archive_bytes"), 0.0);
}

#[test]
fn each_line_of_a_json_log_is_an_object() {
    let mut network = Network::prepare(2, governed);
    network.variables.push((1, "PAXLEDGER_LOG_FORMAT", "json".into()));
    network.start_all(0..2);
    network.submit(1, &transfer("a0", 0, "a1", 1), "block");
    network.stop(0);
    network.stop(1);
    let log: Vec<Value> = network.log(1).lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(log.iter().all(|line| line["timestamp"].is_string() && line["level"].is_string()));
    assert_eq!(log.last().unwrap()["message"], "stopped");
}

#[test]
fn a_node_describes_every_route() {
    let network = Network::running(1, governed);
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
}

#[test]
fn a_node_logs_nothing_while_all_is_well() {
    let network = Network::running(1, governed);
    network.wait_for_log(0, "serving the API");
    let at_start = network.log(0);
    assert_eq!(["/openapi.json", "/docs"].map(|route| network.get_bytes(0, route).0), [200; 2]);
    (0..3).for_each(|nonce| drop(network.submit(0, &transfer("a0", nonce, "a1", 1), "block")));
    assert_eq!(network.get(0, "/v1/accounts/a0/transactions?limit=0").0, 400);
    assert_eq!(network.log(0), at_start);
}
