//! `backup` and `restore`.

mod increments;
mod pruned;

use std::fs;

use serde_json::json;

use crate::harness::{Network, assert_fails, printed, transfer};

#[test]
fn a_validator_restored_from_anothers_old_backup_rejoins_an_idle_chain_and_votes_again() {
    let mut network = Network::running(4, |_| {});
    let pay =
        |network: &Network, node, nonce| network.submit(node, &transfer("a0", nonce, "empty0", 1), "block");
    let first = pay(&network, 1, 0);
    assert!(printed(network.back_up(1, "old")).contains("transactions  1"));
    (1..4).for_each(|nonce| drop(pay(&network, 0, nonce)));
    network.assert_same_chain(&[0, 1, 2, 3]);

    network.kill(0);
    assert_fails(&network.restore(0, "old"), 1, "never overwrites");
    network.wipe(0);
    assert!(printed(network.restore(0, "old")).contains("votes again by itself"));
    network.start_all(0..1);
    network.wait_for_log(0, "this validator votes again");
    assert_eq!(pay(&network, 0, 0), first);

    // Now every quorum needs it.
    network.kill(3);
    assert_eq!(pay(&network, 0, 4)["status"], "succeeded");
    assert_eq!((network.balance(0, "empty0"), &network.get(0, "/v1/evidence").1["items"]), (5, &json!([])));
    network.stop(0);
    printed(network.verify(0));
}

#[test]
fn a_single_validator_is_restored_from_a_whole_backup_and_from_no_other() {
    let mut network = Network::running(1, |_| {});
    let transfers: Vec<_> = (0..3).map(|nonce| transfer("a0", nonce, "empty0", 1)).collect();
    let receipts: Vec<_> = transfers.iter().map(|sent| network.submit(0, sent, "block")).collect();
    printed(network.back_up(0, "running"));
    assert_fails(&network.back_up(0, "running"), 1, "never overwritten");
    network.kill(0);
    printed(network.back_up(0, "killed"));
    let whole = fs::read(network.file("running")).unwrap();
    assert!(whole == fs::read(network.file("killed")).unwrap());

    network.wipe(0);
    let (middle, other) =
        (whole.len() / 2, Network::running(1, |genesis| genesis["chain_id"] = json!("other")));
    printed(other.back_up(0, "other"));
    for (bytes, cause) in [
        (whole[..whole.len() - 1].to_vec(), "cut short after block 3"),
        ([&whole[..middle], &[!whole[middle]], &whole[middle + 1..]].concat(), "damaged after block 1"),
        (fs::read(other.file("other")).unwrap(), "of the chain with genesis hash"),
        (b"paxledger/backup/3\n".to_vec(), "use a newer release"),
        (Vec::new(), "not a paxledger backup"),
    ] {
        fs::write(network.file("bad"), bytes).unwrap();
        assert_fails(&network.restore(0, "bad"), 1, cause);
    }

    assert!(printed(network.restore(0, "running")).contains("--force-rejoin"));
    network.start_with(0, &[]);
    network.wait_for_log(0, "start it once with --force-rejoin");
    assert!(!network.is_ready(0));
    network.stop(0);
    network.start_with(0, &["--force-rejoin"]);
    assert_eq!(network.submit_all(0, &transfers, "none"), receipts);
    assert_eq!(network.submit(0, &transfer("a0", 3, "empty0", 1), "block")["status"], "succeeded");
    network.stop(0);
    network.start_all(0..1);
    assert_eq!(network.balance(0, "empty0"), 4);
}
