//! Proofs of transactions and accounts.

use std::sync::Arc;

use paxledger_client::Proof;
use paxledger_client::query::{GetAccountProof, GetTransactionProof};
use paxledger_ledger::{AccountProof, Lineage, Snapshot, Standing, TransactionProof};
use paxledger_replica::Books;
use paxledger_rpc::{Failure, Reason};

use super::NodeBackend;

fn lacks_a_block() -> Failure {
    Reason::Unavailable
        .because("this node lacks a block that the proof needs; try again, or ask another node")
}

impl NodeBackend {
    pub(super) async fn get_transaction_proof(
        self: Arc<Self>,
        GetTransactionProof { id, .. }: GetTransactionProof,
    ) -> Result<Proof, Failure> {
        let was_caught_up = self.require_caught_up();
        // As for its receipt, so that a repeated anchor is proven in its first block.
        let recent = self.reports.books().recent(&id);
        let found =
            self.read_disk(move |reports| Books::complete(recent, || reports.archive.find(&id))).await?;
        let height = match found.map(|found| found.standing) {
            Some(Standing::Stored { height, .. }) => height,
            Some(Standing::Pending | Standing::Learned) => {
                let cause = "no block holds the transaction yet; wait for one with wait=block, and ask again";
                return Err(Reason::NotFound.because(cause));
            }
            Some(Standing::LeftOut(_)) => {
                let cause = "the transaction was superseded or has expired, so no block holds it";
                return Err(Reason::NotFound.because(cause));
            }
            None => {
                was_caught_up?;
                return Err(Reason::NotFound.because(format!("this node knows no transaction {id}")));
            }
        };
        let last = self.last();
        let lineage = self.lineage(&last).await?;
        let proof = self.read_disk(move |reports| {
            let prove = |certified| TransactionProof::new(lineage, &last.state, certified, &id);
            let settled = reports.block(height)?;
            let proof = settled.as_ref().and_then(|settled| prove(&settled.certified));
            Ok(proof.map(|proof| Proof::of_transaction(last.genesis, id, &proof)))
        });
        proof.await?.ok_or_else(lacks_a_block)
    }

    pub(super) async fn get_account_proof(self: Arc<Self>, query: GetAccountProof) -> Result<Proof, Failure> {
        let (last, account) = (self.last(), query.account.trim());
        let key = account.parse().ok().or_else(|| last.state.key_of(account)).ok_or_else(|| {
            let cause =
                format!("no account has the name {account:?}; absence is proven of a key, not a name");
            Reason::NotFound.because(cause)
        })?;
        let proof = AccountProof::new(self.lineage(&last).await?, &last.state, key);
        Ok(Proof::of_account(last.genesis, key, &proof))
    }

    async fn lineage(&self, last: &Snapshot) -> Result<Lineage, Failure> {
        let (height, registry) = (last.header.height, last.state.registry());
        let (handovers, block) = match height {
            0 => (Vec::new(), None),
            _ => {
                self.read_disk(move |reports| Ok((reports.handovers(height)?, reports.header(height)?)))
                    .await?
            }
        };
        let changes = registry.validators.all().skip(1).filter(|set| set.epoch <= height).count();
        if handovers.len() != changes || (height > 0 && block.is_none()) {
            return Err(lacks_a_block());
        }
        Ok(Lineage::new(self.genesis.clone(), handovers, block, registry))
    }
}
