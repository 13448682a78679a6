//! The benchmark runs and counts rightly. How fast anything is, no test says.

use serde_json::{Value, json};

use crate::governed::{ADMIN, governed};
use crate::harness::{Network, assert_fails, path, paxledger, text};

fn bench(flags: &str, more: &[&str]) -> Value {
    let words = ["bench", "--json", "--accounts=40", "--request-size=10"].into_iter().chain(flags.split(' '));
    let output = paxledger(&words.chain(more.iter().copied()).collect::<Vec<_>>());
    assert!(output.status.success(), "{}", text(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

fn of_each_step(report: &Value, field: &str) -> Value {
    report["steps"].as_array().unwrap().iter().map(|step| step[field].clone()).collect()
}

#[test]
fn on_its_own_network_it_counts_one_of_two_rivals_and_runs_the_baseline() {
    let dir = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let plot = dir.path().join("plot.svg");
    let report = bench(
        "--rate=max,100 --transfers=200 --seconds=1 --conflicts=20 --delay-ms=5 --baseline",
        &["--dir", path(dir.path()), "--svg", path(&plot)],
    );
    assert_eq!(of_each_step(&report, "succeeded"), json!([200, 100, 200, 100]));
    assert_eq!(of_each_step(&report, "fast_path"), json!([true, true, false, false]));
    assert_eq!(report["steps"][3]["fast_share"], 0.0);
    // Nothing is final in fewer than three delays, and each validator must receive each transfer.
    let paced = &report["steps"][1];
    assert!(paced["p50_ms"].as_f64().unwrap() >= 15.0);
    assert!(paced["each_validator"]["received_bytes"].as_f64() > paced["transaction_bytes"].as_f64());
    assert_eq!(std::fs::read_to_string(plot).unwrap().matches("<circle").count(), 8);
    assert_eq!(dir.path().read_dir().unwrap().count(), 1, "the nodes' data is deleted");
}

#[test]
fn on_given_nodes_it_opens_its_accounts_once_and_goes_on_from_their_nonces() {
    let network = Network::running(1, governed);
    let (url, key) = (network.url(0), network.key_file(ADMIN));
    for mix in ["--hot-sender", "--hot-recipient", "--anchors"] {
        let report =
            bench("--rate=max --transfers=60 --asset=USD", &[mix, "--url", &url, "--key", path(&key)]);
        assert_eq!(of_each_step(&report, "succeeded"), json!([60]));
    }
    assert_fails(&paxledger(&["bench", "--rate=50%"]), 2, "a share must come after max");
}

#[test]
fn a_mixed_load_reports_each_kind_and_keeps_the_books_beside_a_disturbing_account() {
    for (rules, how) in [(1, "overdraft"), (2, "double-spend")] {
        let flags = format!("--rate=max --transfers=200 --mixed --disturb={how} --rules-version={rules}");
        let report = bench(&flags, &["--dir", env!("CARGO_TARGET_TMPDIR")]);
        let kinds = &report["steps"][0]["by_kind"];
        let counts = ["transfer", "hold", "capture", "spend"].map(|kind| kinds[kind]["succeeded"].clone());
        assert_eq!(counts, [160, 40, 40, 40]);
        assert!(rules == 2 || kinds["capture"]["fast_share"] == 0.0);
    }
}
