//! The requests of a step, signed before it begins.

use anyhow::{Result, anyhow, ensure};
use paxledger_api::Receipt;
use paxledger_crypto::Hash;
use paxledger_ledger::{Intent, TransactionJson};
use rayon::prelude::*;
use serde_json::json;

use crate::accounts::Accounts;
use crate::args::Mix;
use crate::http::Nodes;
use crate::plan::{Kind, Part, Planner, STRIDE};

/// The last transfers of a step, whose blocks are waited for.
const LAST_WATCHED: usize = 64;

pub struct Request {
    pub kind: Kind,
    pub body: Vec<u8>,
    /// The body of a request with the conflicting transfers, and the index in `body` that each conflicts with.
    pub rivals: Option<(Vec<u8>, Vec<usize>)>,
    pub transfers: usize,
    /// The size of its transfers in the binary form that nodes send and store.
    pub binary_bytes: usize,
    last_id: Hash,
    /// It is sent to the same node, once this one is final.
    follow_up: Option<Box<Request>>,
}

impl Request {
    pub fn with_follow_up(&self) -> impl Iterator<Item = &Self> {
        std::iter::once(self).chain(self.follow_up.as_deref())
    }
}

pub struct Workload {
    planner: Planner,
    mix: Mix,
    last_ids: Vec<Hash>,
}

impl Workload {
    pub fn new(accounts: Accounts, mix: Mix) -> Result<Self> {
        let salt = getrandom::u64().map_err(|cause| anyhow!("the system gave no random bytes: {cause}"))?;
        Ok(Self { planner: Planner::new(accounts, mix, salt), mix, last_ids: Vec::new() })
    }

    pub fn accounts(&mut self) -> &mut Accounts {
        &mut self.planner.accounts
    }

    pub fn sign(&mut self, count: usize) -> Result<Vec<Request>> {
        tracing::info!(count, "signing");
        let size = self.mix.request_size();
        let plans = (0..count).step_by(size).map(|first| self.planner.plan(size.min(count - first)));
        let plans = plans.collect::<Result<Vec<_>>>()?;
        let request = |(first, second): &(Part, Option<Part>)| {
            let follow_up = second.as_ref().map(|part| self.request(part).map(Box::new)).transpose()?;
            Ok(Request { follow_up, ..self.request(first)? })
        };
        let requests = plans.par_iter().map(request).collect::<Result<Vec<_>>>()?;
        let last = requests.iter().rev().take(LAST_WATCHED).flat_map(Request::with_follow_up);
        self.last_ids = last.map(|request| request.last_id).collect();
        Ok(requests)
    }

    fn request(&self, Part { kind, intents: part }: &Part) -> Result<Request> {
        let accounts = &self.planner.accounts;
        let (mut transfers, mut rivals, mut places) = (Vec::new(), Vec::new(), Vec::new());
        let (mut binary_bytes, mut last_id) = (0, Hash::ZERO);
        for (place, (from, intent)) in part.iter().enumerate() {
            let sign = |intent: Intent| intent.sign(&accounts.genesis, &accounts.keys[*from]);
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
            kind: *kind,
            follow_up: None,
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
