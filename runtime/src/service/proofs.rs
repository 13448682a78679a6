//! Proofs of transactions and accounts.

use std::sync::Arc;

use paxledger_api::proof::Proof;
use paxledger_api::query::{GetAccountProof, GetTransactionProof};
use paxledger_api::service::{Failure, Reason};
use paxledger_crypto::Hash;
use paxledger_ledger::{
    AccountProof, Handover, Header, Height, Lineage, Snapshot, TransactionProof, TransactionStatus,
};

use super::Service;

fn lacks_a_block() -> Failure {
    Reason::Unavailable
        .because("this node lacks a block that the proof needs; try again, or ask another node")
}

pub(super) fn unknown(id: Hash) -> Failure {
    Reason::NotFound.because(format!("this node knows no transaction {id}"))
}

impl Service {
    pub(super) async fn get_transaction_proof(
        self: Arc<Self>,
        GetTransactionProof { id, pin, .. }: GetTransactionProof,
    ) -> Result<Proof, Failure> {
        let height = match self.find_if_level(id).await?.map(|found| found.standing) {
            Some(TransactionStatus::Stored { height, .. }) => height,
            Some(TransactionStatus::Pending | TransactionStatus::Learned) => {
                let cause = "no block holds the transaction yet; wait for one with wait=block and ask again, or ask for its receipt proof";
                return Err(Reason::NotFound.because(cause));
            }
            Some(TransactionStatus::LeftOut(_)) => {
                let cause = "the transaction was superseded or has expired, so no block holds it";
                return Err(Reason::NotFound.because(cause));
            }
            None => return Err(unknown(id)),
        };
        let last = self.chain.last();
        let lineage = self.lineage(&last).await?;
        let proof = self.chain.read_disk(move |chain| {
            let prove = |certified| TransactionProof::new(lineage, &last.state, certified, &id);
            let settled = chain.block(height)?;
            let proof = settled.as_ref().and_then(|settled| prove(&settled.certified));
            Ok(proof.map(|proof| Proof::of_transaction(last.genesis, id, &proof)))
        });
        Ok(proof
            .await?
            .ok_or_else(lacks_a_block)?
            .with_pinned_header(self.pinned_header(pin).await?.as_ref()))
    }

    pub(super) async fn get_account_proof(self: Arc<Self>, query: GetAccountProof) -> Result<Proof, Failure> {
        let (last, account) = (self.chain.last(), query.account.trim());
        let key = account.parse().ok().or_else(|| last.state.key_of(account)).ok_or_else(|| {
            let cause =
                format!("no account has the name {account:?}; absence is proven of a key, not a name");
            Reason::NotFound.because(cause)
        })?;
        let proof = AccountProof::new(self.lineage(&last).await?, &last.state, key);
        Ok(Proof::of_account(last.genesis, key, &proof)
            .with_pinned_header(self.pinned_header(query.pin).await?.as_ref()))
    }

    pub(super) async fn lineage(&self, last: &Snapshot) -> Result<Lineage, Failure> {
        let height = last.header.height;
        let block = match height {
            0 => None,
            _ => Some(
                self.chain.read_disk(move |chain| chain.header(height)).await?.ok_or_else(lacks_a_block)?,
            ),
        };
        Ok(Lineage::new(
            self.genesis.clone(),
            self.handovers(last, height).await?,
            block,
            last.state.registry(),
        ))
    }

    /// The proof of each change of validators, up to the set that decides `height`. That is at most one past `last`.
    pub(super) async fn handovers(&self, last: &Snapshot, height: Height) -> Result<Vec<Handover>, Failure> {
        let changes =
            last.state.registry().validators.all().skip(1).filter(|set| set.epoch <= height).count();
        let handovers = self.chain.read_disk(move |chain| chain.handovers(height)).await?;
        Some(handovers).filter(|handovers| handovers.len() == changes).ok_or_else(lacks_a_block)
    }

    /// The header that a client with a pin on that height has asked for.
    pub(super) async fn pinned_header(&self, pin: Option<Height>) -> Result<Option<Header>, Failure> {
        let Some(height) = pin.filter(|height| *height > 0) else {
            return Ok(pin.map(|_| self.genesis.clone()));
        };
        let (header, _) =
            self.chain.read_disk(move |chain| chain.lasting_header(height)).await?.ok_or_else(|| {
                Reason::Unavailable.because(format!(
                    "pin: this node has no block {height} yet; check the pin, or ask another node"
                ))
            })?;
        Ok(Some(header))
    }
}
