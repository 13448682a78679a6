//! Fetching single proofs, and checking them against the client's genesis hash and pin.

use paxledger_api::proof::{Proof, ProofSubject, ReceiptCertificate};
use paxledger_api::query::{
    Full, GetAccount, GetAccountProof, GetReceiptProof, GetRetirementProof, GetSigningKeyProof,
    GetTransactionProof, Query,
};
use paxledger_api::{ReceiptStatus, RetirementProof, SigningKeyProof, Wait};
use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Asset, Fact, FinalReceipt, Proven, SigningKey, Transaction, retirement_receipt};

use crate::client::AsyncClient;
use crate::error::ClientError;
use crate::failover::NotFound;
use crate::requests::{QueryRequest, route_of, wait_of};

/// A key to ask about when only the assets or the validator sets are wanted, which every account proof includes.
pub(crate) const ANY_KEY: &str = "0000000000000000000000000000000000000000000000000000000000000000";

/// A transaction whose outcome is to be proven. With only the id, a node that lacks the transaction cannot tell that it never runs.
#[derive(Clone)]
pub(crate) struct Subject {
    pub id: Hash,
    pub transaction: Option<Transaction>,
}

impl From<&Transaction> for Subject {
    fn from(transaction: &Transaction) -> Self {
        Self { id: transaction.id(), transaction: Some(transaction.clone()) }
    }
}

impl AsyncClient {
    /// The key of the account with this name, checked by a proof, so that no node can substitute its own key.
    /// Given a key, it returns that key if a node has an account for it.
    pub async fn key_of(&self, account: &str) -> Result<PublicKey, ClientError> {
        if let Ok(key) = account.trim().parse() {
            return match self.query(&Full(GetAccount::new(account))).await?.acts_for {
                None => Ok(key),
                Some(owner) => Err(ClientError::refused(
                    "not_found",
                    format!("{key} is no account, but a signing key of {owner}"),
                )),
            };
        }
        // A name is never given to another account, so a proof of any age will do.
        let genesis = self.genesis_hash().await?;
        self.first_answer(NotFound::FromTwoNodes, |node| async move {
            let node = self.only(node);
            match node.fetch_account_proof(&genesis, account).await?.1.fact {
                Fact::Account(key, _) => Ok(key),
                _ => Err(node.unexpected()),
            }
        })
        .await
    }

    /// The account for which this signing key has been appointed, on the signatures of f+1 validators. On a node's word, a
    /// custodian's wallet could be made to pay from a customer's account.
    pub(crate) async fn account_of_signing_key(
        &self,
        genesis: Hash,
        key: PublicKey,
    ) -> Result<PublicKey, ClientError> {
        let mut query = GetSigningKeyProof::new(key);
        query.pin = self.pin.map(|pin| pin.height);
        let request = &QueryRequest::of(&query);
        self.first_answer(NotFound::FromAllNodes, |node| async move {
            let SigningKeyProof { account, certificate, .. } = self.only(node).ask(request).await?;
            let claim = SigningKey::receipt(&key, &account);
            self.require_claim(
                node,
                genesis,
                &certificate,
                &claim,
                "it has not shown whose signing key this is",
            )
            .await?;
            Ok(account)
        })
        .await
    }

    /// For a key that has been replaced, the nonce from which on none of its payments was made or ever will be, on the
    /// signatures of f+1 validators. Such a payment may be signed again with the new key.
    pub async fn retirement_nonce(&self, key: &PublicKey) -> Result<u64, ClientError> {
        let (genesis, mut query) = (self.genesis_hash().await?, GetRetirementProof::new(*key));
        query.pin = self.pin.map(|pin| pin.height);
        let request = &QueryRequest::of(&query);
        self.first_answer(NotFound::FromAllNodes, |node| async move {
            let RetirementProof { next_nonce, certificate, .. } = self.only(node).ask(request).await?;
            let claim = retirement_receipt(key, next_nonce);
            self.require_claim(
                node,
                genesis,
                &certificate,
                &claim,
                "it has not shown that the key was replaced",
            )
            .await?;
            Ok(next_nonce)
        })
        .await
    }

    /// Fails with `cause` unless this node's certificate holds, and has the claim.
    async fn require_claim(
        &self,
        node: usize,
        genesis: Hash,
        certificate: &ReceiptCertificate,
        claim: &FinalReceipt,
        cause: &str,
    ) -> Result<(), ClientError> {
        let is_signed = self.certified(node, genesis, certificate).await?.contains(claim);
        is_signed.then_some(()).ok_or_else(|| ClientError::unproven(self.url_of(node), cause))
    }

    /// The ledger's assets, checked by a proof, so that no node can misstate their decimals.
    pub async fn proven_assets(&self) -> Result<Vec<Asset>, ClientError> {
        Ok(self.account_proof(ANY_KEY).await?.1.assets)
    }

    /// A checked proof of an account's state, by name or by key, and what it shows. It is the newest of those
    /// that a majority of the nodes give.
    pub async fn account_proof(&self, account: &str) -> Result<(Proof, Proven), ClientError> {
        self.newest_account_proof(GetAccountProof::new(account)).await
    }

    /// Like [`Self::account_proof`], but waits until a block holds the transaction with this id.
    pub async fn account_proof_after(
        &self,
        account: &str,
        id: &Hash,
    ) -> Result<(Proof, Proven), ClientError> {
        let mut query = GetAccountProof::new(account);
        query.after = Some(*id);
        self.newest_account_proof(query).await
    }

    async fn newest_account_proof(&self, query: GetAccountProof) -> Result<(Proof, Proven), ClientError> {
        let genesis = self.genesis_hash().await?;
        let fetch = move |node: Self| {
            let query = query.clone();
            async move { node.fetch_account_proof_by(&genesis, &query).await }
        };
        let proofs = self.ask_all(fetch, |proofs| self.is_majority(proofs.len())).await?;
        Ok(proofs
            .into_iter()
            .max_by_key(|(_, proven)| proven.header.height)
            .expect("`ask_all` gives an answer"))
    }

    /// A checked proof of a transaction's outcome, and what it shows. A pending transaction is waited for.
    ///
    /// With [`Wait::Block`], it waits for the proof that a block holds the transaction. Otherwise it returns that proof
    /// if there is one already, and else the validators' signatures on the receipt. Only those signatures can show
    /// that a transaction never runs.
    pub async fn transaction_proof(&self, id: &Hash, wait: Wait) -> Result<(Proof, Proven), ClientError> {
        let genesis = self.genesis_hash().await?;
        let ask = |node| async move { self.only(node).await_proof(&genesis, id, wait).await };
        self.first_answer(NotFound::FromAllNodes, ask).await
    }

    async fn await_proof(
        &self,
        genesis: &Hash,
        id: &Hash,
        wait: Wait,
    ) -> Result<(Proof, Proven), ClientError> {
        let mut claim = self.claimed_receipt(id, Wait::None).await?;
        if claim.status == ReceiptStatus::Pending {
            claim = self.claimed_receipt(id, Wait::Final).await?;
        }
        let has_run = match claim.status {
            ReceiptStatus::Pending => return Err(ClientError::unproven(self.url(), "it has no outcome yet")),
            ReceiptStatus::Succeeded | ReceiptStatus::Failed => true,
            ReceiptStatus::Superseded | ReceiptStatus::Expired => false,
        };
        if wait != Wait::Block {
            if claim.block.is_some()
                && let Ok(found) = self.fetch_block_proof(genesis, id).await
            {
                return Ok(found);
            }
            let found =
                self.fetch_proof(genesis, &GetReceiptProof::new(*id), |subject, _| is_of(subject, id)).await;
            // Nodes of an older release sign no receipts, and then only the block can show it.
            if found.is_ok() || !has_run {
                return found;
            }
        }
        if !has_run {
            let cause = "no block holds the transaction, which was superseded or has expired";
            return Err(ClientError::unproven(self.url(), cause));
        }
        self.claimed_receipt(id, Wait::Block).await?;
        self.fetch_block_proof(genesis, id).await
    }

    /// Asks only the current node, as the other `fetch_` methods do.
    pub(crate) async fn fetch_block_proof(
        &self,
        genesis: &Hash,
        id: &Hash,
    ) -> Result<(Proof, Proven), ClientError> {
        self.fetch_proof(genesis, &GetTransactionProof::new(*id), |subject, fact| {
            is_of(subject, id) && matches!(fact, Fact::Transaction(_))
        })
        .await
    }

    pub(crate) async fn fetch_account_proof(
        &self,
        genesis: &Hash,
        account: &str,
    ) -> Result<(Proof, Proven), ClientError> {
        self.fetch_account_proof_by(genesis, &GetAccountProof::new(account)).await
    }

    async fn fetch_account_proof_by(
        &self,
        genesis: &Hash,
        query: &GetAccountProof,
    ) -> Result<(Proof, Proven), ClientError> {
        let account = query.account.trim();
        self.fetch_proof(genesis, query, |_, fact| match (fact, account.parse::<PublicKey>()) {
            (Fact::Account(key, _), Ok(asked)) => *key == asked,
            (Fact::Account(_, Some(found)), Err(_)) => found.name.as_deref() == Some(account),
            _ => false,
        })
        .await
    }

    async fn fetch_proof(
        &self,
        genesis: &Hash,
        query: &impl Query<Answer = Proof>,
        is_asked_for: impl Fn(ProofSubject, &Fact) -> bool,
    ) -> Result<(Proof, Proven), ClientError> {
        let (route, waited) = (route_of(query), wait_of(query));
        let pinned = match self.pin {
            Some(pin) => Some(self.get(&format!("{route}&pin={}", pin.height), waited).await),
            None => None,
        };
        // An older node does not know `pin`. Its proof holds all the same if it passes through that block.
        let is_known = |answer: &Result<Proof, ClientError>| {
            !answer.as_ref().is_err_and(|cause| cause.reason() == Some("invalid_parameter"))
        };
        let proof = match pinned.filter(is_known) {
            Some(answer) => answer?,
            None => self.get(&route, waited).await?,
        };
        let proven = proof.check_pinned(genesis, self.pin.as_ref());
        let proven = proven.map_err(|cause| ClientError::unproven(self.url(), cause))?;
        if !is_asked_for(proof.subject, &proven.fact) {
            return Err(ClientError::unproven(self.url(), "it has sent a proof of something else"));
        }
        Ok((proof, proven))
    }
}

fn is_of(subject: ProofSubject, id: &Hash) -> bool {
    subject == ProofSubject::Transaction { id: *id }
}
