//! Each metric moves when what it measures happens.
//!
//! In the tables, `rule=vote` stands for `protocol_steps_total{rule=vote}`, and a histogram goes by its `_count`.

use std::collections::BTreeSet;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use serde_json::{Value, json};

use crate::governed::{ADMIN, governed};
use crate::harness::{
    Metrics, NEVER_MS, Network, PATIENCE, SUBMIT_AND_WAIT, Transfer, clock_ms, eventually, public, transfer,
};

const OBSERVER: usize = 4;

struct Stage {
    what: &'static str,
    act: Act,
    /// The series that some node must then show to have changed, with spaces between them.
    moves: &'static str,
}

enum Act {
    Once(fn(&mut Network)),
    /// Traffic that goes on until the series have moved, for what not every transaction brings about.
    Traffic(fn(&mut Network)),
}

use Act::{Once, Traffic};

/// Four validators and an observer, of which only `v0` runs at first.
const IN_A_NETWORK: &[Stage] = &[
    Stage {
        what: "the other nodes start",
        act: Once(|network| network.start_all(1..5)),
        moves: "open_files memory_bytes peers validators_in_touch ready http_request_seconds_count http_responses_total rule=vouch-for-observer",
    },
    Stage {
        what: "transfers are paid",
        act: Traffic(|network| drop(pay(network, 1, "a0"))),
        moves: "transactions_total{path=fast} finality_seconds_count{path=fast} ballots_total{kind=fast} \
                ballots_total{kind=classic} height last_block_timestamp_seconds journal_sync_seconds_count \
                block_store_seconds_count disk_free_bytes folder_bytes rule=propose rule=vote rule=prove rule=learn rule=final \
                rule=trigger-on-interval rule=seal rule=pick-new-block rule=justify rule=lock rule=decide",
    },
    Stage {
        what: "overdrafts need ordering",
        act: Traffic(|network| drop(pay(network, 1, "empty0"))),
        moves: "transactions_total{path=classic} finality_seconds_count{path=classic}",
    },
    Stage {
        what: "digests are anchored",
        act: Traffic(|network| {
            let anchor = network.must(1, "a1", &format!("anchor --digest {:064x}", clock_ms()));
            let id = anchor["id"].as_str().unwrap();
            network.get(1, &format!("/v1/transactions/{id}?wait=block&timeout_ms=60000"));
        }),
        moves: "transactions_total{path=universal} finality_seconds_count{path=universal} rule=learn-universal",
    },
    Stage {
        what: "a transfer waits behind a gap",
        act: Once(|network| drop(network.submit(1, &transfer("a2", 1, "a0", 1), "none"))),
        moves: "waiting_transactions rule=hold-behind-gap",
    },
    Stage {
        what: "the gap is filled",
        act: Once(|network| drop(network.submit(2, &transfer("a2", 0, "a0", 1), "block"))),
        moves: "waiting_transactions rule=propose-again",
    },
    Stage {
        what: "two transfers have one nonce",
        act: Traffic(|network| {
            let nonce = next_nonce(network, 1, "a3");
            network.submit_all(1, &[1, 2].map(|amount| transfer("a3", nonce, "a0", amount)), "block");
        }),
        moves: "rule=refuse-rival rule=superseded",
    },
    Stage {
        what: "transfers expire on their way",
        act: Traffic(|network| {
            let sent = Transfer { expires_at: clock_ms(), ..transfer("a4", 0, "a0", 1) };
            network.post(1, SUBMIT_AND_WAIT, &network.sign(&sent).to_string());
        }),
        moves: "rule=refuse-expired rule=expired",
    },
    Stage {
        what: "the observer takes a transfer",
        act: Once(|network| drop(pay(network, OBSERVER, "a5"))),
        moves: "rule=forward",
    },
    Stage {
        what: "the leader dies",
        act: Traffic(|network| {
            start_the_dead(network);
            let leader: usize = network.status(OBSERVER)["leader"].as_str().unwrap()[1..].parse().unwrap();
            network.kill(leader);
            pay(network, (leader + 1) % 4, "a6");
        }),
        moves: "view view_changes_total rule=change-view rule=enter-view rule=trigger-on-new-view \
                rule=suspect-absent-leader",
    },
    Stage {
        what: "it starts again, behind the others",
        act: Once(start_the_dead),
        moves: "rule=fetch-blocks rule=catch-up",
    },
    Stage {
        what: "a validator loses its disk",
        act: Once(|network| {
            pay(network, 3, "a8");
            network.kill(3);
            network.wipe(3);
            start_the_dead(network);
        }),
        moves: "rule=lost-state rule=rejoin",
    },
    Stage {
        what: "the observer takes the place of two validators",
        act: Once(|network| {
            let change = "proposal new --promote v4 --remove-validator v2 --remove-validator v3 --force";
            network.wait_for_new_set(0, &network.must(0, ADMIN, change));
        }),
        moves: "epoch validators rule=change-epoch rule=join-the-set rule=leave-the-set rule=propose-empty-batch",
    },
    Stage {
        what: "the set shrinks to one",
        act: Once(|network| {
            network.must(0, ADMIN, "proposal new --remove-validator v1 --remove-validator v4 --force");
        }),
        moves: "quorum",
    },
];

/// Four validators.
const WITHOUT_A_QUORUM: &[Stage] = &[
    Stage {
        what: "an anchor comes while the leader and another are down",
        act: Once(|network| {
            [3, 0].into_iter().for_each(|node| network.kill(node));
            network.must(1, "a0", &format!("anchor --digest {}", "ab".repeat(32)));
        }),
        moves: "ready rule=inherit-after-timeout rule=suspect-owed-batch",
    },
    Stage { what: "they return, and lack its batch", act: Once(start_the_dead), moves: "rule=fetch-batches" },
];

/// Two validators.
const IN_A_BALLOT: &[Stage] = &[
    Stage {
        what: "the leader opens a ballot that it cannot finish",
        act: Once(|network| {
            network.kill(1);
            network.submit(0, &transfer("a0", 0, "a1", 1), "none");
        }),
        moves: "rule=seal rule=resend",
    },
    Stage {
        what: "it is stopped and started",
        act: Once(|network| {
            network.stop(0);
            network.start_with(0, &[]);
        }),
        moves: "rule=recover-seal",
    },
];

/// One validator, with a small window, that makes a block only when it must.
const ON_A_LONE_NODE: &[Stage] = &[
    Stage {
        what: "it is killed between a transfer and its block",
        act: Once(|network| {
            network.submit(0, &transfer("a0", 0, "a1", 1), "final");
            network.kill(0);
        }),
        moves: "",
    },
    Stage {
        what: "it starts again, as a newer release",
        act: Once(|network| {
            network.variables.push((0, "PAXLEDGER_TEST_NEWEST_RULES", "3".into()));
            network.start_all(0..1);
        }),
        moves: "newest_rules_version rule=recover-proof rule=recover-learned",
    },
    Stage {
        what: "new rules are scheduled",
        act: Once(|network| drop(network.must(0, ADMIN, "proposal new --set-rules 3,1000000"))),
        moves: "rules_version rule=trigger-early rule=prove-during-checkpoint",
    },
    Stage {
        what: "an account is opened",
        act: Once(|network| {
            std::fs::write(network.file("new.csv"), format!("name,key\nnew,{}", public("new"))).unwrap();
            network.must(0, ADMIN, &format!("open --file {}", network.file("new.csv").display()));
        }),
        moves: "accounts",
    },
    Stage {
        what: "large transfers come in bulk",
        act: Traffic(|network| {
            let (network, senders) = (&*network, ["a2", "a3", "a4", "a5"]);
            std::thread::scope(|scope| {
                for sender in senders {
                    scope.spawn(move || {
                        let first = next_nonce(network, 0, sender);
                        let large = |nonce| Transfer {
                            legs: vec![(sender.into(), "USD".into(), 1); 256],
                            ..transfer(sender, nonce, sender, 1)
                        };
                        network.submit_all(0, &(first..first + 10).map(large).collect::<Vec<_>>(), "final");
                    });
                }
            });
        }),
        moves: "queue_length{queue=unchecked} queue_length{queue=driver} \
                queue_length{queue=network} queue_length{queue=archiver} rule=window-full",
    },
];

/// One validator that closes its live database after almost every block.
const WITH_TINY_RANGES: &[Stage] = &[Stage {
    what: "blocks move to archive files",
    act: Traffic(|network| drop(pay(network, 0, "a0"))),
    moves: "archive_bytes",
}];

/// The series that no stage is sure to move, each with the reason. The simulator's tests demand that every rule runs.
const NOT_STAGED: &[(&str, &str)] = &[
    ("build_info", "it is constant"),
    ("disk_size_bytes", "it is constant; `monitoring.rs` compares it with the system's figure"),
    ("memory_limit_bytes", "it is constant; `monitoring.rs` compares it with the system's figure"),
    ("open_files_limit", "it is constant; `monitoring.rs` compares it with the system's figure"),
    ("oldest_height", "it needs a pruned node; `backups/pruned.rs` checks it"),
    (
        "unconverted_databases",
        "a conversion must outlast a scrape; `monitoring.rs` makes one fail, and checks this",
    ),
    ("cold_files", "it needs a bucket; `cold_storage.rs` checks it"),
    ("cold_bytes", "it needs a bucket; `cold_storage.rs` checks it"),
    ("cold_cache_bytes", "it needs a bucket; `cold_storage.rs` checks it"),
    ("cold_waiting_files", "it needs a bucket; `cold_storage.rs` checks it"),
    ("cold_failures_total", "it needs a bucket; `cold_storage.rs` checks it"),
    ("evidence_total", "it needs a validator that equivocates; `universal.rs` has one, and checks this"),
    ("missing_blocks", "it needs a snapshot whose old blocks nobody serves; `snapshots.rs` checks it"),
    ("unindexed_blocks", "`snapshots.rs` checks it along with `missing_blocks`"),
    (
        "state_save_seconds_count",
        "the journal must fill a segment; `faults.rs` has it do so, and checks this",
    ),
    ("rule=restate", "`faults.rs` checks it along with `state_save_seconds_count`"),
    ("dropped_messages_total", "the network's thread must stall while the driver fills its whole queue"),
    // A Byzantine validator.
    ("rule=accuse", "a validator must sign conflicting messages"),
    ("rule=learn-on-fork", "a validator must sign two chains of batches"),
    ("rule=cut-on-fork", "a validator must sign two chains of batches"),
    ("rule=chain-died", "a block must take another chain of a lane than this node has followed"),
    ("rule=inherit-from-dead-chain", "an anchor must be on a chain of batches that dies"),
    ("rule=sweep", "a lane must hold more batches than a correct validator sends"),
    ("rule=vote-does-not-cover", "a validator's vote must take back a part of its earlier one"),
    ("rule=vote-past-share", "a validator's votes must take more room than a correct one's"),
    ("rule=claim-not-proven", "a validator must claim what its proof does not show"),
    ("rule=proposal-refused", "a leader must propose what its promises do not justify"),
    ("rule=suspect-slow-leader", "a leader must delay block after block, each just within the timeout"),
    // Wrong clocks.
    ("rule=refuse-time", "a proposal's time must be far ahead of this node's clock"),
    ("rule=hold-back", "the node's clock must be ahead of a quorum's"),
    ("rule=report-parent-time", "several ballots for one block must fail"),
    ("rule=pick-earliest-clocks", "the validators' clocks must be far apart"),
    // Slow links.
    ("rule=vote-queue-full", "many votes must arrive before the batch that they name"),
    ("rule=fetch-waits", "a fetch must fall due while the answer to another is under way"),
    ("rule=try-another-source", "a peer must be slow to answer a fetch"),
    ("rule=drop-slower-source", "two peers must answer one fetch at different speeds"),
    ("rule=narrow-fetch", "two peers must name different tips of a lane that a node lacks, a tick apart"),
    ("rule=spare-lagging-peer", "a linked peer must stay behind for longer than a view timeout"),
    // Orders of messages that loopback gives only by chance.
    ("rule=vote-waits", "a vote must overtake its batch"),
    ("rule=seal-on-proposal", "a leader's P2A must overtake its P1A"),
    ("rule=proof-with-links", "the votes of a proof must name different batches of one lane"),
    (
        "rule=pick-union-of-unnested-claims",
        "two validators must seal with proofs of which neither holds the other",
    ),
    ("rule=answer-with-certificate", "a leader must ask about a height that this node has decided"),
    ("rule=slot-still-held", "a block must take one copy of a transaction and leave another"),
    ("rule=skip-views", "a node must miss two view changes in a row"),
    // A failure within one ballot.
    ("rule=suspect-after-seal", "a ballot must stall after its P1A, and before any batch is overdue"),
    ("rule=pick-locked-block", "a leader must fail between a lock and the decision"),
    ("rule=back-off", "a leader that is up must fail to decide a block in its view"),
    ("rule=fall-back", "it undoes a back-off"),
    ("rule=recover-lock", "a node must crash between its lock and the block"),
    (
        "rule=decide-from-recipe",
        "a node must learn of a decision after it has lost the block that it voted for",
    ),
];

fn next_nonce(network: &Network, node: usize, sender: &str) -> u64 {
    network.get(node, &format!("/v1/accounts/{sender}")).1["next_nonce"].as_u64().unwrap()
}

fn pay(network: &Network, node: usize, sender: &str) -> Value {
    network.submit(node, &transfer(sender, next_nonce(network, node, sender), "a18", 1), "block")
}

fn start_the_dead(network: &mut Network) {
    let dead: Vec<_> = (0..4).filter(|node| network.try_get(*node, "/healthz").is_none()).collect();
    network.start_all(dead.into_iter());
}

/// The name under which the tables list a sample, if they do. Labels whose values need not each move are left out.
fn listed_as(series: &str) -> Option<&str> {
    let name = series.split('{').next()?;
    match name {
        _ if name.ends_with("_bucket") || name.ends_with("_sum") => None,
        "protocol_steps_total" => series.strip_prefix("protocol_steps_total{")?.strip_suffix('}'),
        "http_request_seconds_count" | "http_responses_total" | "build_info" | "folder_bytes" => Some(name),
        _ => Some(series),
    }
}

/// Scrapes the nodes as Prometheus would, and notes which series have moved.
struct Scraper {
    agent: ureq::Agent,
    /// Each node's URL, and its last sample of each series.
    nodes: Vec<(String, Option<Metrics>)>,
    moved: BTreeSet<String>,
}

impl Scraper {
    fn scrape(&mut self) {
        for (url, last) in &mut self.nodes {
            let answer =
                self.agent.get(&*url).call().and_then(|mut answer| answer.body_mut().read_to_string());
            let metrics = answer.ok().map(|exposition| Metrics::parse(&exposition));
            let is_counter = |series: &str| series.contains("_total") || series.contains("_count");
            let Some(metrics) = metrics else {
                // It is down, and its counters will start from zero.
                last.iter_mut().for_each(|last| last.0.retain(|series, _| !is_counter(series)));
                continue;
            };
            for (series, value) in &metrics.0 {
                let before = last.as_ref().and_then(|last| last.0.get(series));
                let has_moved = match is_counter(series) {
                    true => value > before.unwrap_or(&0.0),
                    false => before.is_some_and(|before| before != value),
                };
                self.moved.extend(listed_as(series).filter(|_| has_moved).map(str::to_owned));
            }
            *last = Some(metrics);
        }
    }
}

/// Ends the scraping, also when a stage fails.
struct Stop<'a>(&'a AtomicBool);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

fn play(mut network: Network, nodes: usize, stages: &[Stage]) {
    let scraper = Mutex::new(Scraper {
        agent: ureq::Agent::config_builder().proxy(None).timeout_global(Some(PATIENCE)).build().into(),
        nodes: (0..nodes).map(|node| (format!("{}/metrics", network.url(node)), None)).collect(),
        moved: BTreeSet::new(),
    });
    let is_over = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let _stop = Stop(&is_over);
        // A gauge may be back at its old value by the time a stage's action returns.
        scope.spawn(|| {
            while !is_over.load(Ordering::Relaxed) {
                scraper.lock().unwrap().scrape();
                std::thread::sleep(Duration::from_millis(40 * nodes as u64));
            }
        });
        for stage in stages {
            {
                let mut scraper = scraper.lock().unwrap();
                scraper.scrape();
                scraper.moved.clear();
            }
            if let Once(act) = stage.act {
                act(&mut network);
            }
            for series in stage.moves.split_whitespace() {
                eventually(&format!("{series} moves when {}", stage.what), || {
                    let has_moved = scraper.lock().unwrap().moved.contains(series);
                    if let (false, Traffic(act)) = (has_moved, &stage.act) {
                        act(&mut network);
                    }
                    has_moved
                });
            }
        }
    });
}

#[test]
fn metrics_move_with_traffic_a_dead_leader_restarts_and_new_validators() {
    let mut network = Network::prepare(4, |genesis| {
        governed(genesis);
        genesis["observers"] = json!([{ "name": "v4", "key": public("v4") }]);
    });
    network.variables.push((OBSERVER, "PAXLEDGER_LISTEN", network.peer_address(OBSERVER)));
    network.start_with(0, &[]);
    play(network, 5, IN_A_NETWORK);
}

#[test]
fn metrics_move_when_the_quorum_is_lost_and_returns() {
    play(Network::running(4, governed), 4, WITHOUT_A_QUORUM);
}

#[test]
fn metrics_move_with_a_restart_in_the_middle_of_a_ballot() {
    play(Network::running(2, governed), 2, IN_A_BALLOT);
}

#[test]
fn metrics_move_with_a_crash_an_upgrade_and_full_queues() {
    let network = Network::running(1, |genesis| {
        governed(genesis);
        genesis["parameters"] = json!({ "block_interval_ms": NEVER_MS, "lane_window_bytes": 256 << 10 });
    });
    play(network, 1, ON_A_LONE_NODE);
}

#[test]
fn metrics_move_as_ranges_of_blocks_are_finished() {
    let mut network = Network::prepare(1, |_| {});
    network.variables.push((0, "PAXLEDGER_RANGE_SIZE", "1KiB".into()));
    network.start_all(0..1);
    play(network, 1, WITH_TINY_RANGES);
}

#[test]
fn every_series_is_moved_by_a_stage_or_listed_with_the_reason_why_not() {
    let metrics = Network::running(1, |_| {}).metrics(0);
    let served: BTreeSet<_> = metrics.0.keys().filter_map(|series| listed_as(series)).collect();
    let staged: BTreeSet<_> = [IN_A_NETWORK, WITHOUT_A_QUORUM, IN_A_BALLOT, ON_A_LONE_NODE, WITH_TINY_RANGES]
        .into_iter()
        .flatten()
        .flat_map(|stage| stage.moves.split_whitespace())
        .collect();
    let excused: BTreeSet<_> = NOT_STAGED.iter().map(|(series, _)| *series).collect();
    assert_eq!(&staged & &excused, BTreeSet::new(), "these are in both lists");
    let listed = &staged | &excused;
    assert_eq!(&served - &listed, BTreeSet::new(), "add these to a stage, or else to NOT_STAGED");
    assert_eq!(&listed - &served, BTreeSet::new(), "a node does not serve these");
}
