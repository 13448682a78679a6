//! Keys that follow from names, and transfers that are signed without the product's code.

use ed25519_dalek::{Signer, SigningKey};
use paxledger_crypto::SecretKey;
use serde_json::{Value, json};

pub fn key(name: &str) -> SigningKey {
    SigningKey::from_bytes(blake3::hash(name.as_bytes()).as_bytes())
}

pub fn public(name: &str) -> String {
    hex::encode(key(name).verifying_key())
}

/// The same key, for the product's own libraries.
pub fn secret_key(name: &str) -> SecretKey {
    SecretKey::from_seed(key(name).as_bytes())
}

#[derive(Clone)]
pub struct Transfer {
    pub from: String,
    pub nonce: u64,
    pub expires_at: u64,
    pub memo: String,
    pub legs: Vec<(String, String, u128)>,
}

pub fn transfer(from: &str, nonce: u64, to: &str, amount: u128) -> Transfer {
    Transfer {
        from: from.into(),
        nonce,
        expires_at: 0,
        memo: String::new(),
        legs: vec![(to.into(), "USD".into(), amount)],
    }
}

impl Transfer {
    /// The signed bytes, put together by hand from `docs/api.md`. Returns the id and the JSON.
    pub fn sign(&self, genesis_hash: &str) -> (String, Value) {
        let string = |text: &str| [&(text.len() as u32).to_le_bytes(), text.as_bytes()].concat();
        let sender = key(&self.from);
        let mut message = b"paxledger/tx/1".to_vec();
        message.extend(hex::decode(genesis_hash).unwrap());
        message.extend(sender.verifying_key().to_bytes());
        message.extend(self.nonce.to_le_bytes());
        message.extend(self.expires_at.to_le_bytes());
        message.extend(string(&self.memo));
        message.push(0);
        message.extend((self.legs.len() as u32).to_le_bytes());
        let mut legs = Vec::new();
        for (to, asset, amount) in &self.legs {
            let to = key(to).verifying_key();
            message.extend(to.to_bytes());
            message.extend(string(asset));
            message.extend(amount.to_le_bytes());
            legs.push(json!({ "to": hex::encode(to), "asset": asset, "amount": amount.to_string() }));
        }
        let transaction = json!({
            "sender": hex::encode(sender.verifying_key()), "nonce": self.nonce, "expires_at": self.expires_at, "memo": self.memo,
            "action": { "type": "transfer", "legs": legs },
            "signature": hex::encode(sender.sign(&message).to_bytes()),
        });
        (blake3::hash(&message).to_string(), transaction)
    }
}
