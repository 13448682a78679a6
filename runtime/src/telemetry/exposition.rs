//! `/metrics`, for Prometheus. `docs/monitoring.md` lists them.

use std::sync::atomic::AtomicU64;

use paxledger_consensus::{Rule, RuleCounts};
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::registry::Registry;

use super::disk::FOLDER_PARTS;
use super::health::Health;
use super::process;
use crate::upgrade;

fn counters(
    label: &'static str,
    counts: impl IntoIterator<Item = (&'static str, u64)>,
) -> Family<[(&'static str, &'static str); 1], Counter> {
    let family = Family::<_, Counter>::default();
    counts.into_iter().for_each(|(name, count)| _ = family.get_or_create(&[(label, name)]).inc_by(count));
    family
}

/// All metrics, in the OpenMetrics text format. `unchecked` is how many submitted transactions wait for admission.
pub fn render_metrics(node: &Health, unchecked: usize) -> String {
    let (mut registry, metrics) = (Registry::with_prefix("paxledger"), &node.telemetry.metrics);
    metrics.queues.unchecked.set(unchecked as i64);
    metrics.queues.archiver.set(node.chain.recent().unarchived().count() as i64);
    metrics.register(&mut registry);
    register_status(node, &mut registry);
    register_resources(node, &mut registry);
    register_cold_storage(node, &mut registry);
    let rules = node.telemetry.consensus.lock().rule_counts.clone();
    register_protocol(&rules, &mut registry);
    let mut text = String::new();
    encode(&mut text, &registry).expect("a string takes all that is written to it");
    text
}

fn register_status(node: &Health, registry: &mut Registry) {
    let (last, archive, view) =
        (node.chain.last(), &node.chain.archive, node.telemetry.consensus.lock().view);
    let (validators, in_touch) = (last.validators(), node.links.in_touch(last.validators()));
    let unindexed = archive.posting_gaps(1..=archive.height().saturating_sub(1)).count();
    let blocks = archive.block_store_status();
    let waiting = node.telemetry.activity.lock().waiting.len();
    for (name, help, value) in [
        ("height", "The last block", last.header.height),
        ("oldest_height", "The first block that is not pruned", archive.oldest_height()),
        ("last_block_timestamp_seconds", "The last block's time", last.header.time_ms / 1_000),
        ("epoch", "The first height of the present validator set", validators.epoch),
        ("view", "The view within the epoch", view),
        ("validators", "The size of the validator set", validators.size() as u64),
        ("validators_in_touch", "Validators to which this node has a link, itself included", in_touch as u64),
        ("quorum", "How many validators make a quorum", validators.quorum() as u64),
        ("peers", "Nodes to which this one has a link", node.links.count() as u64),
        ("ready", "1 if the node is ready", node.check().is_ok().into()),
        (
            "rules_version",
            "The rules that the chain has or is set to take",
            last.rules().version_at(u64::MAX).into(),
        ),
        ("newest_rules_version", "The newest rules that this release knows", upgrade::newest_rules().into()),
        ("accounts", "How many accounts the ledger has", last.state.account_count() as u64),
        ("waiting_transactions", "Transactions that are pending here", waiting as u64),
        ("missing_blocks", "Older blocks that this node lacks", archive.missing().count()),
        ("unindexed_blocks", "Older blocks that the histories of accounts lack", unindexed),
        (
            "unconverted_databases",
            "Closed block databases that wait to become archive files",
            blocks.closed_databases as u64,
        ),
        ("archive_bytes", "The size of all archive files, wherever they are kept", blocks.file_bytes),
    ] {
        registry.register(name, help, ConstGauge::new(value));
    }
    // A gauge, since readers of the older Prometheus format refuse the type `info`.
    let build = Family::<_, Gauge<u64, AtomicU64>>::default();
    build.get_or_create(&[("version", env!("CARGO_PKG_VERSION"))]).set(1);
    registry.register("build_info", "Always 1, with the release as a label", build);
    let evidence = ConstCounter::new(last.state.records().offences().count() as u64);
    registry.register(
        "evidence",
        "Proofs on the chain that a validator has signed conflicting messages",
        evidence,
    );
}

/// A figure that the system does not give is left out, since a zero would set off alerts.
fn register_resources(node: &Health, registry: &mut Registry) {
    let space = node.disk.space();
    for (name, help, value) in [
        ("disk_free_bytes", "Room left on the data folder's disk", space.map(|space| space.free)),
        ("disk_size_bytes", "The size of the data folder's disk", space.map(|space| space.total)),
        ("memory_bytes", "Resident memory", process::resident_bytes()),
        ("memory_limit_bytes", "The cgroup's limit, or the machine's memory", process::memory_limit_bytes()),
        ("open_files", "Open files and sockets", process::open_files()),
        ("open_files_limit", "How many files and sockets may be open", process::open_files_limit()),
    ] {
        value.into_iter().for_each(|value| registry.register(name, help, ConstGauge::new(value)));
    }
    let folder = Family::<_, Gauge<u64, AtomicU64>>::default();
    for (part, bytes) in FOLDER_PARTS.into_iter().zip(node.disk.folder_bytes()) {
        folder.get_or_create(&[("part", part)]).set(bytes);
    }
    registry.register("folder_bytes", "What each part of the data folder takes up", folder);
}

fn register_cold_storage(node: &Health, registry: &mut Registry) {
    let cold = node.chain.archive.cold_status();
    for (name, help, value) in [
        ("cold_files", "Archive files in cold storage", cold.files),
        ("cold_bytes", "The size of the files in cold storage", cold.bytes),
        ("cold_waiting_files", "Archive files that are due to move to cold storage", cold.waiting_files),
        ("cold_cache_bytes", "Memory that holds pieces of files from cold storage", cold.cache_bytes),
    ] {
        registry.register(name, help, ConstGauge::new(value));
    }
    let failures = ConstCounter::new(cold.failures);
    registry.register("cold_failures", "Uploads, deletions and reads of cold storage that failed", failures);
}

fn register_protocol(rules: &RuleCounts, registry: &mut Registry) {
    let ballots = [("fast", rules.get(Rule::Learn)), ("classic", rules.get(Rule::Decide))];
    registry.register(
        "ballots",
        "Fast ballots learned and classic ballots decided here",
        counters("kind", ballots),
    );
    registry.register(
        "view_changes",
        "Views entered after a leader was suspected",
        ConstCounter::new(rules.get(Rule::EnterView) + rules.get(Rule::SkipViews)),
    );
    registry.register(
        "protocol_steps",
        "How often each rule of consensus has run",
        counters("rule", rules.named()),
    );
}
