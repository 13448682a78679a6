//! Runs a ledger of one validator inside this process, with no HTTP, and makes a payment on it.
//!
//! `cargo run --example embedded`

use std::path::Path;

use anyhow::{Context, Result, ensure};
use paxledger_runtime::api::query::GetAccount;
use paxledger_runtime::api::{ReceiptStatus, Wait};
use paxledger_runtime::ledger::{Action, Intent, Leg};
use paxledger_runtime::{Genesis, Node, SecretKey, Settings, Signer};

/// Returns the payee's balance in cents, and the height of the block that holds the payment.
async fn pay_bob(data: &Path) -> Result<(u128, u64)> {
    // Anyone can guess these keys, so they are for a throwaway ledger only.
    let [validator, alice, bob] = [1, 2, 3].map(|seed| SecretKey::from_seed(&[seed; 32]));
    let genesis = serde_json::json!({
        "chain_id": "embedded",
        "genesis_time": "2026-01-01T00:00:00Z",
        "validators": [{ "name": "v0", "key": validator.public_key() }],
        "assets": [{ "code": "USD", "decimals": 2 }],
        "accounts": [
            { "name": "alice", "key": alice.public_key(), "balances": { "USD": "100.00" } },
            { "name": "bob", "key": bob.public_key() },
        ],
    });
    let mut settings = Settings::new(Genesis::from_bytes(genesis.to_string().as_bytes())?, validator, data);
    settings.listen = "/ip4/127.0.0.1/tcp/0".parse()?;
    let node = Node::start(settings).await?;
    node.ready().await?;
    let mut blocks = node.blocks(None);

    let nonce = node.query(GetAccount::new("alice")).await?.answer.next_nonce;
    let action = Action::Transfer(vec![Leg { to: bob.public_key(), asset: "USD".to_owned(), amount: 1050 }]);
    let intent = Intent { sender: alice.public_key(), nonce, expires_at: 0, memo: "rent".to_owned(), action };
    let receipt = node.submit(&intent.sign(&node.genesis_hash(), &alice)?, Wait::Final).await?;
    ensure!(receipt.status == ReceiptStatus::Succeeded, "the payment is {:?}", receipt.status);

    // The payment is final, and in the balance, before its block is made.
    let balance = node.query(GetAccount::new("bob")).await?.answer.balances["USD"];
    let block = blocks.next().await.context("the node has stopped")??;
    node.shutdown().await?;
    Ok((balance.0, block.height))
}

#[tokio::main]
async fn main() -> Result<()> {
    let data = tempfile::tempdir()?;
    let (cents, height) = pay_bob(data.path()).await?;
    println!("bob has {cents} cents, and block {height} holds the payment");
    Ok(())
}

#[tokio::test]
async fn the_payment_is_made_and_gets_a_block() {
    assert_eq!(pay_bob(tempfile::tempdir().unwrap().path()).await.unwrap(), (1050, 1));
}
