//! Reads from nodes that are behind.

use paxledger_client::Client;
use paxledger_client::query::GetAccount;
use serde_json::json;

use super::run;
use super::stand_in::stand_in;
use crate::governed::governed;
use crate::harness::{Network, assert_fails, text, transfer};

/// A node that is cut off, and has `empty0` as it is now.
fn cut_off(network: &Network) -> String {
    let mut account = network.get(0, "/v1/accounts/empty0").1;
    account["stale"] = json!(true);
    stand_in(network.url(0), move |request| {
        Some(if request.is("/v1/accounts/") { (200, account.clone()) } else { request.forward() })
    })
}

#[test]
fn a_read_takes_a_fresh_answer_or_else_the_highest() {
    let network = Network::running(1, governed);
    let [older, newer] = [0, 1].map(|nonce| {
        let node = cut_off(&network);
        network.submit(0, &transfer("a0", nonce, "empty0", 1), "block");
        node
    });
    let read = |urls: &str| {
        let found = Client::new(urls).query_as_of(&GetAccount::new("empty0")).unwrap();
        (found.answer.balances["USD"].0, found.stale)
    };
    assert_eq!(read(&format!("{older},{newer},{}", network.url(0))), (2, false));
    assert_eq!([read(&format!("{older},{newer}")), read(&format!("{newer},{older}"))], [(1, true); 2]);
    assert_fails(&run(&network, &older, "account empty0"), 0, "may be out of date");
}

#[test]
fn account_after_waits_for_that_transaction() {
    let network = Network::running(1, governed);
    let payment = transfer("a0", 0, "empty0", 100);
    let (asked, is_asked) = std::sync::mpsc::channel();
    let node = stand_in(network.url(0), move |request| {
        let _ = asked.send(());
        Some(request.forward())
    });
    let shown = std::thread::scope(|scope| {
        let reading =
            scope.spawn(|| run(&network, &node, &format!("account empty0 --after {}", network.id(&payment))));
        is_asked.recv().unwrap();
        network.submit(0, &payment, "none");
        reading.join().unwrap()
    });
    assert!(["1.00 USD", "as of block"].iter().all(|words| text(&shown.stdout).contains(words)), "{shown:?}");
}
