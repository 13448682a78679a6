//! Pays one base unit from four threads, and checks a proof of each payment.
//!
//! `cargo run --example pay -- 127.0.0.1:7200 devnet/alice.key bob USD GENESIS_HASH`

use std::error::Error;

use paxledger_client::api::Wait;
use paxledger_client::{Client, Draft, SecretKey, Wallet};

fn main() -> Result<(), Box<dyn Error>> {
    let args: Vec<String> = std::env::args().skip(1).collect();
    let [urls, key_file, to, asset, genesis_hash] = &args[..] else {
        return Err("usage: pay URLS KEY_FILE TO ASSET GENESIS_HASH".into());
    };
    let client = Client::new(urls).with_genesis_hash(genesis_hash.parse()?);
    let wallet = Wallet::open(client.clone(), SecretKey::from_pem(&std::fs::read_to_string(key_file)?)?)?;
    let draft = Draft::transfer(client.key_of(to)?, asset, 1);

    let results = std::thread::scope(|scope| {
        let threads = [(); 4].map(|()| scope.spawn(|| wallet.send(&draft)));
        threads.map(|thread| thread.join().expect("sending does not panic"))
    });
    for receipt in results {
        let receipt = receipt?;
        let (_, proven) = client.transaction_proof(&receipt.id, Wait::Block)?;
        println!(
            "{} is {:?}, and proven to be in block {}",
            receipt.id, receipt.status, proven.header.height
        );
    }
    Ok(())
}
