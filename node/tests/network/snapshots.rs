//! Starting from a peer's state, and serving old blocks.

use std::sync::mpsc;
use std::time::Duration;

use paxledger_consensus::Request;
use paxledger_ledger::encode;
use paxledger_p2p::{Command, Event};
use serde_json::json;

use crate::folders::place_of;
use crate::harness::{Network, Transfer, eventually, printed, public, transfer};
use crate::mock::{Mock, public_key};

const HEIGHT: u64 = 5;
const MEMO: &str = "in an old block";

// The bytes of `docs/storage.md`: a tag, the question's number, and the kind of question.
const QUESTION: u8 = 128;
const ANSWER: u8 = 129;
const HEAD_BYTES: usize = 9;
const OFFER: u8 = 1;
const PIECE: u8 = 2;
const BLOCKS_DOWN: u8 = 3;

fn payment(nonce: u64) -> Transfer {
    Transfer { memo: MEMO.into(), ..transfer("a0", nonce, "empty0", 1) }
}

/// The validator `v0` with some blocks, and the observers `v1` to `v4`, which are not running.
fn chain() -> Network {
    let observer = |node| json!({ "name": format!("v{node}"), "key": public(&format!("v{node}")) });
    let network = Network::running(1, |genesis| genesis["observers"] = (1..=4).map(observer).collect());
    (0..HEIGHT).for_each(|nonce| drop(network.submit(0, &payment(nonce), "block")));
    network
}

/// What `v0` answers to the three kinds of question.
fn true_answers(network: &Network) -> [Vec<u8>; 3] {
    let (heard, answers) = mpsc::channel();
    let mock = Mock::join(network, 2, &[0], move |event| {
        if let Event::Message { bytes, .. } = event
            && bytes[0] == ANSWER
        {
            heard.send(bytes[HEAD_BYTES..].to_vec()).unwrap();
        }
        None
    });
    [vec![OFFER], encode(&(PIECE, HEIGHT, 0u32)), encode(&(BLOCKS_DOWN, HEIGHT, 1u64))].map(|question| {
        let request = [encode(&(QUESTION, 0u64)), question].concat();
        mock.order(Command::Fetch { from: public_key(0), request });
        answers.recv_timeout(Duration::from_secs(60)).unwrap()
    })
}

/// It gives `v1` these answers to the three kinds of question, and stalls where it has none.
fn source(network: &Network, node: usize, answers: &[&Vec<u8>]) -> Mock {
    let answers: Vec<_> = answers.iter().copied().cloned().collect();
    Mock::join(network, node, &[1], move |event| {
        let Event::Request { bytes, responder, .. } = event else { return None };
        let kind = bytes.get(HEAD_BYTES).filter(|_| bytes[0] == QUESTION)?;
        let answer = answers.get(usize::from(kind.checked_sub(OFFER)?))?;
        Some(Command::Answer(responder, [&[ANSWER], &bytes[1..HEAD_BYTES], answer].concat()))
    })
}

fn with_a_changed(part: &[u8], mut bytes: Vec<u8>) -> Vec<u8> {
    let place = place_of(part, &bytes).unwrap();
    bytes[place] ^= 1;
    bytes
}

#[test]
fn a_node_starts_from_a_snapshot_and_drops_peers_that_lie_or_stall() {
    let mut network = chain();
    let [offer, state, blocks] = true_answers(&network);
    let richer = with_a_changed(&u128::from(HEIGHT).to_le_bytes(), state.clone());
    let rewritten = with_a_changed(MEMO.as_bytes(), blocks);
    network.stop(0);
    let listen = network.peer_address(1);
    network.spawn(1, network.command(1).args(["--from-snapshot", "--listen", &listen]));
    let wait_until_dropped = |network: &Network, node: usize, cause: &str| {
        let says_so = |line: &str| line.contains(cause) && line.contains(&format!("\"v{node}\""));
        eventually(cause, || network.log(1).lines().any(says_so));
    };

    let others = [source(&network, 2, &[&offer, &richer]), source(&network, 3, &[&offer])];
    wait_until_dropped(&network, 2, "the state does not have the certified root");
    wait_until_dropped(&network, 3, "it does not answer in time");
    drop(others);
    let _forger = source(&network, 4, &[&offer, &state, &rewritten]);
    wait_until_dropped(&network, 4, "as a source of old blocks, since what it sent is wrong");

    network.wait_until_serving(1);
    assert_eq!((network.balance(1, "empty0"), &network.status(1)["height"]), (HEIGHT.into(), &json!(HEIGHT)));
    assert_eq!(network.receipt(1, &payment(0), "none")["error"]["reason"], "unavailable");
    let gaps =
        |network: &Network| ["missing_blocks", "unindexed_blocks"].map(|name| network.metrics(1).get(name));
    assert!(gaps(&network).iter().all(|blocks| *blocks > 0.0), "{:?}", gaps(&network));

    // A kill leaves it knowing what it lacks.
    network.kill(1);
    network.start_with(1, &["--from-snapshot", "--listen", &listen]);
    network.start_with(0, &[]);
    eventually("it has the old blocks", || network.is_ready(1));
    eventually("the metrics show no gap", || gaps(&network) == [0.0; 2]);
    assert_eq!(network.receipt(1, &payment(0), "none"), network.receipt(0, &payment(0), "none"));
    assert_eq!(network.submit(1, &payment(HEIGHT), "block")["status"], "succeeded");
    network.assert_same_chain(&[0, 1]);
    network.stop(1);
    printed(network.verify(1));
}

#[test]
fn a_wiped_validator_starts_from_a_snapshot_and_votes_again() {
    let mut network = Network::running(4, |_| {});
    (0..HEIGHT).for_each(|nonce| drop(network.submit(2, &payment(nonce), "block")));
    network.kill(2);
    network.wipe(2);
    network.start_with(2, &["--from-snapshot"]);
    network.wait_until_ready(2, 3);
    assert!(
        ["starting from a snapshot", "votes again only after"]
            .iter()
            .all(|step| network.log(2).contains(step))
    );
    network.kill(3);
    assert_eq!(network.submit(2, &payment(HEIGHT), "block")["status"], "succeeded");
    network.assert_same_chain(&[0, 1, 2]);
}

#[test]
fn a_peer_that_asks_for_the_same_blocks_without_end_is_throttled_and_named() {
    let mut network = chain();
    let again = || Command::Fetch { from: public_key(0), request: encode(&Request::Blocks { from: 1 }) };
    let mock = Mock::join(&network, 2, &[0], move |event| matches!(event, Event::Message { .. }).then(again));
    eventually("it is named", || {
        mock.order(again());
        network
            .log(0)
            .lines()
            .any(|line| line.contains("asks for the same blocks") && line.contains("\"v2\""))
    });
    assert_eq!(network.submit(0, &payment(HEIGHT), "block")["status"], "succeeded");
    network.start_with(1, &[]);
    network.assert_same_chain(&[0, 1]);
}
