//! Proof of transactions' outcomes, by receipt certificates from whichever node gives them.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use paxledger_api::proof::{CertifiedReceipts, ReceiptCertificate};
use paxledger_crypto::Hash;
use paxledger_ledger::{FinalReceipt, Transaction, TransactionJson};
use serde_json::json;

use crate::client::AsyncClient;
use crate::error::ClientError;
use crate::failover::NotFound;
use crate::fan_out::HedgedCall;
use crate::genesis::is_signed_for;
use crate::proving::{ANY_KEY, Subject};
use crate::uplink::{Extensions, Uplink};

/// How long a node may wait to learn an outcome that another node has claimed.
pub(crate) const PROOF_WAIT: Duration = Duration::from_secs(2);
/// How long a node may take on top of that wait, to gather signatures.
const SIGNING_TIME: Duration = Duration::from_secs(2);
/// How long a node has to give a certificate before the next one is asked too.
const HEAD_START: Duration = Duration::from_millis(500);
pub(crate) const PAUSE: Duration = Duration::from_millis(100);

/// The JSON that asks for a certificate on these transactions.
fn request_body(subjects: &[Subject]) -> String {
    let item = |Subject { id, transaction }: &Subject| {
        transaction
            .as_ref()
            .map_or_else(|| json!(id), |transaction| json!(TransactionJson::from(transaction)))
    };
    serde_json::Value::from_iter(subjects.iter().map(item)).to_string()
}

impl AsyncClient {
    /// A transaction's final status, checked by a proof. It submits nothing, and waits up to the timeout for an outcome.
    /// An error leaves open whether the transaction has run, or will.
    pub async fn prove_outcome(&self, transaction: &Transaction) -> Result<FinalReceipt, ClientError> {
        self.prove_outcomes(std::slice::from_ref(transaction)).await.remove(0)
    }

    /// Like [`Self::prove_outcome`] for any number of transactions, with a result for each, in order. Up to 1,000
    /// share one certificate.
    pub async fn prove_outcomes(
        &self,
        transactions: &[Transaction],
    ) -> Vec<Result<FinalReceipt, ClientError>> {
        let (mut results, mut rest) = (Vec::new(), transactions);
        while !rest.is_empty() {
            let (batch, later) = rest.split_at(Uplink::default().request_length(rest.iter()));
            let mut proven = HashMap::new();
            let failure = self.prove_batch(batch, &mut proven).await.err();
            results.extend(batch.iter().map(|transaction| {
                let receipt = proven.get(&transaction.id()).cloned();
                receipt.ok_or_else(|| failure.clone().expect("all are proven unless there is a failure"))
            }));
            rest = later;
        }
        results
    }

    async fn prove_batch(
        &self,
        batch: &[Transaction],
        proven: &mut HashMap<Hash, FinalReceipt>,
    ) -> Result<(), ClientError> {
        let (genesis, mut deadline) = (self.ledger_for(&batch[0]).await?, Instant::now() + self.timeout);
        // Any node can sign what it likes about an id on a ledger that it has made up.
        if !batch.iter().all(|each| is_signed_for(each, &genesis)) {
            return Err(ClientError::unproven(
                self.url(),
                "it runs another ledger than a transaction is signed for",
            ));
        }
        let mut extensions = Extensions::new(&self.cache().uplink);
        loop {
            let mut open: Vec<_> = batch.iter().filter(|each| !proven.contains_key(&each.id())).collect();
            let later = open.split_off(self.cache().uplink.request_length(open.iter().copied()));
            let subjects = open.into_iter().map(Subject::from).collect();
            let (found, result) =
                self.gather_proof(self.current_node(), genesis, subjects, PROOF_WAIT.min(self.timeout)).await;
            if !found.is_empty() || extensions.grant(&self.cache().uplink) {
                deadline = Instant::now() + self.timeout;
            }
            proven.extend(found);
            match result {
                Ok(()) if later.is_empty() => return Ok(()),
                Ok(()) => {}
                Err(cause) if Instant::now() >= deadline => return Err(cause),
                Err(_) => self.transport.sleep(PAUSE).await,
            }
        }
    }

    /// One checked certificate for all of these ids, at most 10,000, to keep or to pass on. It waits up to the
    /// timeout for them to be final. [`ReceiptCertificate::check`] gives the receipts in it.
    pub async fn certificate(&self, ids: &[Hash]) -> Result<ReceiptCertificate, ClientError> {
        let genesis = self.genesis_hash().await?;
        let subjects: Vec<_> = ids.iter().map(|id| Subject { id: *id, transaction: None }).collect();
        let body = &request_body(&subjects);
        self.first_answer(NotFound::FromAllNodes, |node| async move {
            let (certificate, certified) =
                self.only(node).fetch_certificate(&genesis, body, self.timeout).await?;
            let unproven = |cause: &str| ClientError::unproven(self.url_of(node), cause);
            self.require_newest_signers(genesis, &certified.validator_sets).await.map_err(unproven)?;
            let covered: HashSet<_> = certified.receipts.iter().map(|receipt| receipt.id).collect();
            match ids.iter().find(|id| !covered.contains(id)) {
                Some(id) => Err(unproven(&format!("its certificate lacks transaction {id}"))),
                None => Ok(certificate),
            }
        })
        .await
    }

    /// Asks the node `first` and then the others, once each. Returns the outcomes that are proven, by id, and
    /// why not all of them are.
    pub(crate) async fn gather_proof(
        &self,
        first: usize,
        genesis: Hash,
        subjects: Vec<Subject>,
        wait: Duration,
    ) -> (HashMap<Hash, FinalReceipt>, Result<(), ClientError>) {
        let (mut open, mut proven): (HashSet<_>, _) =
            (subjects.iter().map(|each| each.id).collect(), HashMap::new());
        let body = request_body(&subjects);
        let (bytes, request) = (body.len(), Arc::new((subjects, body)));
        let fetch = move |node: Self| {
            let request = request.clone();
            async move { node.fetch_outcomes(&genesis, &request.0, &request.1, wait).await }
        };
        let grace = self.cache().uplink.grace(bytes, self.grace);
        // On a slow uplink, uploads to several nodes at once would only hold each other up.
        let (head_start, limit) = if grace > self.grace {
            (wait + grace, (wait + grace) * 2)
        } else {
            (HEAD_START, wait + SIGNING_TIME)
        };
        let mut call = HedgedCall::new(self, first, head_start, limit, fetch);
        while let Some((node, mut answer)) = call.next_answer().await {
            let mut lack = "it shows no final status for the transaction";
            answer.retain(|certified| !certified.receipts.is_empty());
            for certified in answer {
                match self.require_newest_signers(genesis, &certified.validator_sets).await {
                    Ok(()) => {
                        let wanted =
                            certified.receipts.into_iter().filter(|receipt| open.remove(&receipt.id));
                        proven.extend(wanted.map(|receipt| (receipt.id, receipt)));
                    }
                    Err(cause) => lack = cause,
                }
            }
            if open.is_empty() {
                return (proven, Ok(()));
            }
            call.reject(ClientError::unproven(self.url_of(node), lack));
        }
        if call.is_unanswered() {
            self.cache().uplink.note_timeout(bytes, grace);
        }
        (proven, Err(call.into_error()))
    }

    /// The receipts that a certificate from `node` proves.
    pub(crate) async fn certified(
        &self,
        node: usize,
        genesis: Hash,
        certificate: &ReceiptCertificate,
    ) -> Result<Vec<FinalReceipt>, ClientError> {
        let url = self.url_of(node);
        let certified = certificate
            .check(&genesis, self.pin.as_ref())
            .map_err(|cause| ClientError::unproven(url, cause))?;
        let is_newest = self.require_newest_signers(genesis, &certified.validator_sets).await;
        is_newest.map(|()| certified.receipts).map_err(|cause| ClientError::unproven(url, cause))
    }

    /// Refuses signatures by a validator set that any of the nodes shows to have been replaced.
    async fn require_newest_signers(&self, genesis: Hash, chain: &[Hash]) -> Result<(), &'static str> {
        if self.node_count() > 1 && !self.cache().sets(&genesis).is_recent() {
            let learn = move |node: Self| async move {
                let chain = match node.fetch_certificate(&genesis, &request_body(&[]), Duration::ZERO).await {
                    Err(ClientError::Refused(_)) => {
                        node.fetch_account_proof(&genesis, ANY_KEY).await?.1.validator_sets
                    }
                    certificate => certificate?.1.validator_sets,
                };
                node.cache().sets(&genesis).learn(&chain);
                Ok(())
            };
            // Errors do not matter: a node that gives no chain has shown nothing against `chain`.
            let _ = self.ask_all(learn, |_| false).await;
            self.cache().sets(&genesis).asked_at = Some(Instant::now());
        }
        self.cache().sets(&genesis).admit(chain)
    }

    async fn fetch_outcomes(
        &self,
        genesis: &Hash,
        subjects: &[Subject],
        body: &str,
        wait: Duration,
    ) -> Result<Vec<CertifiedReceipts>, ClientError> {
        match self.fetch_certificate(genesis, body, wait).await {
            // This node, or too many of its peers, may be of a release that signs no receipts.
            Err(ClientError::Refused(_)) => {
                Ok(self.outcomes_by_blocks(genesis, subjects, wait.max(PROOF_WAIT)).await)
            }
            certificate => Ok(vec![certificate?.1]),
        }
    }

    async fn fetch_certificate(
        &self,
        genesis: &Hash,
        body: &str,
        wait: Duration,
    ) -> Result<(ReceiptCertificate, CertifiedReceipts), ClientError> {
        let pin = self.pin.map(|pin| format!("&pin={}", pin.height)).unwrap_or_default();
        let route = format!("/v1/certificates?timeout_ms={}{pin}", wait.as_millis());
        let certificate: ReceiptCertificate = self.post(&route, body.as_bytes(), wait).await?;
        let certified = certificate.check(genesis, self.pin.as_ref());
        Ok((certificate, certified.map_err(|cause| ClientError::unproven(self.url(), cause))?))
    }
}
