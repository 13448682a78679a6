//! Pays one base unit from four tokio tasks, and follows the payee's blocks until they hold all four payments.
//!
//! `cargo run --example pay_async -- 127.0.0.1:7200 devnet/alice.key bob USD GENESIS_HASH`

use std::collections::HashSet;
use std::error::Error;
use std::sync::Arc;

use paxledger_client::api::ReceiptStatus;
use paxledger_client::{AsyncClient, AsyncWallet, Draft, SecretKey};
use tokio::task::JoinSet;

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let args: Vec<String> = std::env::args().skip(1).collect();
    let [urls, key_file, to, asset, genesis_hash] = &args[..] else {
        return Err("usage: pay_async URLS KEY_FILE TO ASSET GENESIS_HASH".into());
    };
    let client = AsyncClient::new(urls).with_genesis_hash(genesis_hash.parse()?);
    let key = SecretKey::from_pem(&std::fs::read_to_string(key_file)?)?;
    let wallet = Arc::new(AsyncWallet::open(client.clone(), key).await?);
    let draft = Draft::transfer(client.key_of(to).await?, asset, 1);
    let mut events = client.events(client.status().await?.height + 1, Some(to));

    let mut payments = JoinSet::new();
    for _ in 0..4 {
        let (wallet, draft) = (wallet.clone(), draft.clone());
        payments.spawn(async move { wallet.send(&draft).await });
    }
    let mut unseen = HashSet::new();
    for receipt in payments.join_all().await {
        let receipt = receipt?;
        println!("{} is {:?}", receipt.id, receipt.status);
        if receipt.status == ReceiptStatus::Succeeded {
            unseen.insert(receipt.id);
        }
    }
    while !unseen.is_empty() {
        let event = events.recv().await?;
        for receipt in event.transactions.iter().filter(|receipt| unseen.remove(&receipt.id)) {
            println!("{} is in block {}", receipt.id, event.block.height);
        }
    }
    Ok(())
}
