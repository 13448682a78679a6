//! What a lying node can say about a payment.

use ed25519_dalek::Signer;
use paxledger_ledger::{FIRST_EPOCH, TransactionJson};
use serde_json::{Value, json};

use super::stand_in::{Reply, Request, refusal, stand_in};
use crate::harness::{Network, key, public};

/// The account to which a liar would like payments to go.
pub const THIEF: &str = "empty11";

#[derive(Debug, Clone, Copy)]
pub enum Lie {
    /// It forwards each payment, and answers with a receipt of this status.
    Says(&'static str),
    /// It forwards each payment, and refuses the request.
    Refuses(u16, &'static str),
    /// It forwards each payment, says `superseded`, and changes the statuses in the true certificate.
    ForgesCertificates,
    /// It forwards each payment, says `superseded`, and certifies that with the key of `v0` alone.
    SignsAlone,
    /// It forwards nothing, and answers with a receipt of this status.
    Withholds(&'static str),
    /// It forwards each payment, and never answers that request.
    Hangs,
    /// It gives this as every account's next nonce, and zero as its balance.
    Nonce(u64),
    OtherGenesis,
    /// It gives the thief's key for every name.
    OtherKey,
    /// It gives USD four decimals.
    OtherDecimals,
}

/// Returns the URL of a liar in front of `v0`.
pub fn liar(network: &Network, lie: Lie) -> String {
    let genesis = network.genesis_hash.clone();
    stand_in(network.url(0), move |request| lie.answer(request, &genesis))
}

fn ids(request: &Request<'_>, genesis: &str) -> Vec<String> {
    let id = |item: &Value| {
        let transaction: TransactionJson = serde_json::from_value(item.clone()).unwrap();
        transaction.into_transaction(&genesis.parse().unwrap()).unwrap().id().to_string()
    };
    let items = request.body.as_array().unwrap().iter();
    items.map(|item| item.as_str().map_or_else(|| id(item), str::to_owned)).collect()
}

pub fn receipts(request: &Request<'_>, genesis: &str, status: &str) -> Reply {
    let reason = (status == "failed").then_some("insufficient_funds");
    (
        200,
        ids(request, genesis)
            .iter()
            .map(|id| json!({ "id": id, "status": status, "reason": reason }))
            .collect(),
    )
}

/// Makes `certificate` say that the transactions never run, signed by `v0` in the first validator set.
pub fn signed_by_v0(certificate: Value, request: &Request<'_>, genesis: &str) -> Value {
    never_run(certificate, &ids(request, genesis), genesis)
}

/// The same for any ids.
pub fn never_run(mut certificate: Value, ids: &[String], genesis: &str) -> Value {
    let mut message = b"paxledger/receipts/1".to_vec();
    message.extend(hex::decode(genesis).unwrap());
    message.extend(FIRST_EPOCH.to_le_bytes());
    message.extend((ids.len() as u32).to_le_bytes());
    ids.iter().for_each(|id| message.extend([hex::decode(id).unwrap(), vec![2, 0]].concat()));
    let signature = hex::encode(key("v0").sign(blake3::hash(&message).as_bytes()).to_bytes());
    certificate["receipts"] =
        ids.iter().map(|id| json!({ "id": id, "status": "never_runs", "reason": null })).collect();
    certificate["signatures"] = json!([{ "signer": 0, "skipped": [], "signature": signature }]);
    certificate
}

impl Lie {
    fn answer(self, request: &Request<'_>, genesis: &str) -> Option<Reply> {
        let edited = |edit: &dyn Fn(&mut Value)| {
            let (code, mut body) = request.forward();
            (code == 200).then(|| edit(&mut body));
            (code, body)
        };
        let after_forwarding = |reply| {
            request.forward();
            reply
        };
        let (submits, certifies) = (request.submitted().is_some(), request.is("/v1/certificates"));
        let is_about_an_outcome =
            certifies || request.is("/v1/proofs/transactions") || request.is("/v1/transactions/");
        Some(match self {
            Self::Says(status) if submits => after_forwarding(receipts(request, genesis, status)),
            Self::Refuses(code, reason) if submits => after_forwarding(refusal(code, reason)),
            Self::ForgesCertificates | Self::SignsAlone if submits => {
                after_forwarding(receipts(request, genesis, "superseded"))
            }
            Self::Withholds(status) if submits => receipts(request, genesis, status),
            Self::Hangs if submits => {
                request.forward();
                return None;
            }
            Self::ForgesCertificates if certifies => edited(&|certificate| {
                let receipts = certificate["receipts"].as_array_mut().unwrap();
                receipts.iter_mut().for_each(|receipt| receipt["status"] = json!("never_runs"));
            }),
            Self::SignsAlone if certifies => {
                edited(&|real| *real = signed_by_v0(real.take(), request, genesis))
            }
            Self::Says(_) | Self::Refuses(..) | Self::Withholds(_) if is_about_an_outcome => {
                refusal(404, "not_found")
            }
            Self::Nonce(nonce) if request.is("/v1/accounts/") => edited(&|account| {
                (account["next_nonce"], account["balances"]["USD"]) = (json!(nonce), json!("0"));
            }),
            Self::OtherGenesis if request.is("/v1/status") => {
                edited(&|status| status["genesis_hash"] = json!("ab".repeat(32)))
            }
            Self::OtherKey if request.is("/v1/accounts/") => {
                edited(&|account| account["key"] = json!(public(THIEF)))
            }
            Self::OtherKey if request.is("/v1/proofs/accounts/empty") => {
                request.forward_to(&format!("/v1/proofs/accounts/{THIEF}"))
            }
            Self::OtherDecimals if request.is("/v1/assets") || request.is("/v1/proofs/") => {
                edited(&|answer| {
                    let text = answer.to_string().replace("\"decimals\":2", "\"decimals\":4");
                    *answer = serde_json::from_str(&text.replace("55534402", "55534404")).unwrap();
                })
            }
            _ => request.forward(),
        })
    }
}
