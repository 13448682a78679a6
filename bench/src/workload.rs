//! The requests of a step, signed before it begins.

use anyhow::{Context, Result, anyhow, ensure};
use paxledger_api::Receipt;
use paxledger_crypto::{Hash, Signer};
use paxledger_ledger::{Action, Intent, Leg, TransactionJson};
use rayon::prelude::*;
use serde_json::json;

use crate::accounts::Accounts;
use crate::args::Mix;
use crate::http::Nodes;

/// A prime, so that recipients come in no order that a cache would like.
const STRIDE: usize = 15_485_863;
/// The last transfers of a step, whose blocks are waited for.
const LAST_WATCHED: usize = 64;

pub struct Request {
    pub body: Vec<u8>,
    /// The body of a request with the conflicting transfers, and the index in `body` that each conflicts with.
    pub rivals: Option<(Vec<u8>, Vec<usize>)>,
    pub transfers: usize,
    /// The size of its transfers in the binary form that nodes send and store.
    pub binary_bytes: usize,
    last_id: Hash,
}

pub struct Workload {
    pub accounts: Accounts,
    mix: Mix,
    sent: usize,
    last_ids: Vec<Hash>,
}

impl Workload {
    pub fn new(accounts: Accounts, mix: Mix) -> Self {
        Self { accounts, mix, sent: 0, last_ids: Vec::new() }
    }

    pub fn sign(&mut self, count: usize) -> Result<Vec<Request>> {
        tracing::info!(count, "signing");
        let salt = getrandom::u64().map_err(|cause| anyhow!("the system gave no random bytes: {cause}"))?;
        let intents = (0..count).map(|_| self.plan(salt)).collect::<Result<Vec<_>>>()?;
        let requests = intents
            .par_chunks(self.mix.request_size())
            .map(|part| self.request(part))
            .collect::<Result<Vec<_>>>()?;
        self.last_ids = requests.iter().rev().take(LAST_WATCHED).map(|request| request.last_id).collect();
        Ok(requests)
    }

    /// The next transaction and its sender's index. The expected balances count it as done.
    fn plan(&mut self, salt: u64) -> Result<(usize, Intent)> {
        let (Accounts { keys, states, asset, .. }, number) = (&mut self.accounts, self.sent);
        self.sent += 1;
        let from = if self.mix.hot_sender { 0 } else { number % keys.len() };
        let to = if self.mix.hot_recipient { 1 } else { (number % keys.len() * STRIDE + 1) % keys.len() };
        let (nonce, action) = if self.mix.anchors {
            (0, Action::Anchor(Hash::tagged("paxledger/bench-anchor/1", &(salt, number as u64))))
        } else {
            states[from].balance =
                states[from].balance.checked_sub(1).context("an account would run dry; raise --funds")?;
            states[to].balance += 1;
            states[from].next_nonce += 1;
            (
                states[from].next_nonce - 1,
                Action::Transfer(vec![Leg { to: keys[to].public_key(), asset: asset.clone(), amount: 1 }]),
            )
        };
        Ok((
            from,
            Intent { sender: keys[from].public_key(), nonce, expires_at: 0, memo: String::new(), action },
        ))
    }

    fn request(&self, part: &[(usize, Intent)]) -> Result<Request> {
        let (mut transfers, mut rivals, mut places) = (Vec::new(), Vec::new(), Vec::new());
        let (mut binary_bytes, mut last_id) = (0, Hash::ZERO);
        for (place, (from, intent)) in part.iter().enumerate() {
            let sign = |intent: Intent| intent.sign(&self.accounts.genesis, &self.accounts.keys[*from]);
            let transfer = sign(intent.clone())?;
            (binary_bytes, last_id) = (binary_bytes + transfer.size(), transfer.id());
            transfers.push(TransactionJson::from(&transfer));
            // It pays the same, so the balances do not depend on which of the two wins.
            if from * STRIDE % 100 < self.mix.conflicts.into() {
                rivals.push(TransactionJson::from(&sign(Intent {
                    memo: "rival".to_owned(),
                    ..intent.clone()
                })?));
                places.push(place);
            }
        }
        let rivals = (!places.is_empty()).then_some((serde_json::to_vec(&rivals)?, places));
        Ok(Request {
            body: serde_json::to_vec(&transfers)?,
            rivals,
            transfers: part.len(),
            binary_bytes,
            last_id,
        })
    }

    pub fn wait_for_blocks(&self, nodes: &Nodes) -> Result<()> {
        let wait = |id| json!({ "id": id, "wait": "block", "timeout_ms": 300_000 });
        let (parameters, connection): (Vec<_>, _) =
            (self.last_ids.iter().map(wait).collect(), nodes.connect());
        for node in 0..nodes.count() {
            let receipts = connection.call_each::<Receipt>(node, "get_transaction", &parameters)?;
            ensure!(receipts.iter().all(Option::is_some), "a node has not got the last transfers");
        }
        Ok(())
    }
}
