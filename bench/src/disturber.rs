//! One account that keeps asking for checkpoints, beside the measured load.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Result, ensure};
use paxledger_api::{Receipt, ReceiptStatus};
use paxledger_crypto::Signer;
use paxledger_ledger::{Action, Intent, Leg, TransactionJson};
use serde_json::json;

use crate::accounts::Accounts;
use crate::args::Disturbance;
use crate::http::Nodes;

/// It waits for no outcome, so that one of its transactions always needs ordering.
const INTERVAL: Duration = Duration::from_millis(20);

/// Sends from the last of `accounts` until `is_over`, and returns how many nonces that has used. Its balance stays the same.
pub fn run(how: Disturbance, nodes: &Nodes, accounts: &Accounts, is_over: &AtomicBool) -> Result<u64> {
    let (key, state) = (&accounts.keys[accounts.keys.len() - 1], accounts.states[accounts.keys.len() - 1]);
    let (amount, memos) = match how {
        Disturbance::Overdraft => (u128::MAX, &["first"][..]),
        Disturbance::DoubleSpend => (1, &["first", "second"][..]),
    };
    let (connection, sender) = (nodes.connect(), key.public_key());
    let action = Action::Transfer(vec![Leg { to: sender, asset: accounts.asset.clone(), amount }]);
    let send = |nonce, node: usize, wait: &str| {
        let intent =
            Intent { sender, nonce, expires_at: 0, memo: memos[node].into(), action: action.clone() };
        let transaction = TransactionJson::from(&intent.sign(&accounts.genesis, key)?);
        let parameters = json!({ "transaction": transaction, "wait": wait, "timeout_ms": 60_000 });
        connection.call::<Receipt>(node, "submit_transaction", parameters)
    };
    let mut nonce = state.next_nonce;
    while !is_over.load(Ordering::Relaxed) {
        (0..memos.len()).try_for_each(|node| send(nonce, node, "none").map(drop))?;
        nonce += 1;
        std::thread::sleep(INTERVAL);
    }
    for node in 0..nodes.count() {
        let (last, parameters) =
            (send(nonce, 0, "block")?, |id| json!({ "id": id, "wait": "block", "timeout_ms": 60_000 }));
        let receipt: Receipt = connection.call(node, "get_transaction", parameters(last.id))?;
        ensure!(
            receipt.status != ReceiptStatus::Pending,
            "the disturbing account's transactions have no outcome"
        );
    }
    Ok(nonce + 1 - state.next_nonce)
}
