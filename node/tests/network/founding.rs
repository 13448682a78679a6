//! `docs/founding.md`, on four hosts that share only a network.

mod hosts;

use std::collections::BTreeSet;
use std::fs;

use serde_json::{Value, json};

use self::hosts::{Hosts, NAMES};
use crate::guides::matches;
use crate::harness::eventually;

const PAGE: &str = include_str!("../../../docs/founding.md");
const SETTINGS: &str = "--genesis genesis.json --key $NAME-node.key --data data";

/// Runs each command on the host that its prompt names. The lines below it must turn up in its output.
fn follow(hosts: &mut Hosts, page: &str) -> usize {
    let mut steps: Vec<(&str, &str, Vec<&str>)> = Vec::new();
    for line in
        page.split("```console\n").skip(1).flat_map(|block| block.split("```").next().unwrap().lines())
    {
        match line.split_once("$ ") {
            Some((prompt, command)) => steps.push((prompt, command, Vec::new())),
            None => steps.last_mut().unwrap().2.push(line),
        }
    }
    for (prompt, command, expected) in &steps {
        for host in if *prompt == "each" { NAMES.to_vec() } else { vec![*prompt] } {
            let printed = hosts.must(host, command);
            let mut lines = printed.lines();
            for line in expected {
                assert!(lines.any(|printed| matches(line, printed)), "no line like {line:?} in\n{printed}");
            }
        }
        hosts.pass_public_files();
    }
    steps.len()
}

fn status(hosts: &mut Hosts, host: &str) -> Value {
    serde_json::from_str(&hosts.run(host, "paxledger status --json").1).unwrap_or_default()
}

#[test]
fn the_founding_page_holds() {
    let mut hosts = Hosts::make();
    hosts.start_dns();
    assert!(follow(&mut hosts, PAGE) > 10);
    let checked = NAMES.map(|host| hosts.must(host, "paxledger genesis check genesis.json --json"));
    let summary: Value = serde_json::from_str(&checked[0]).unwrap();
    assert_eq!((BTreeSet::from(checked).len(), &summary["warnings"]), (1, &json!([])));
    assert_eq!(status(&mut hosts, "west")["genesis_hash"], summary["genesis_hash"]);
}

#[test]
fn hosts_start_in_any_order_and_find_one_whose_name_resolves_only_later() {
    for order in [["west", "south", "east", "north"], ["east", "north", "west", "south"]] {
        let mut hosts = Hosts::make();
        follow(&mut hosts, PAGE.split("## 3.").next().unwrap());
        // With no address but its own, west dials nobody. A link to it shows that a node has looked it up.
        let path = hosts.file("west", "genesis.json");
        let mut genesis: Value = serde_json::from_slice(&fs::read(&path).unwrap()).unwrap();
        (0..3).for_each(|other| genesis["validators"][other]["addresses"] = json!([]));
        fs::write(path, genesis.to_string()).unwrap();
        for host in order {
            hosts.must(host, &format!("paxledger node {SETTINGS} 2> node.log &"));
            eventually("the node serves", || status(&mut hosts, host)["name"] == host);
        }
        eventually("three have met", || status(&mut hosts, "north")["peers"] == 2);
        let (is_well, findings) = hosts.run("north", &format!("paxledger doctor {SETTINGS}"));
        assert!(
            !is_well && findings.contains("west.example.org:7100: its name does not resolve"),
            "{findings}"
        );
        assert_eq!(status(&mut hosts, "west")["peers"], 0);

        hosts.start_dns();
        for host in order {
            let is_ready = |status: Value| status["ready"] == true && status["peers"] == 3;
            eventually("the node is ready", || is_ready(status(&mut hosts, host)));
        }
        hosts.must("east", "paxledger transfer --key east.key --to west --amount 1 --asset USD");
        eventually("west has it", || hosts.must("west", "paxledger account west").contains("1.00 USD"));
    }
}
