//! Receipt certificates, for a batch and as the proof of one transaction.

use std::sync::Arc;

use paxledger_api::proof::{Proof, ReceiptCertificate};
use paxledger_api::query::{GetReceiptProof, GetRetirementProof, GetSigningKeyProof};
use paxledger_api::service::{Failure, Reason, Waiting};
use paxledger_api::{RetirementProof, SigningKeyProof, Wait};
use paxledger_ledger::{FinalReceipt, Height, ReceiptProof, ReceiptSignature, Snapshot, ValidatorChain};
use tokio::time::Instant;

use super::{Service, stopping, unreadable};
use crate::certifier::{Claim, Final, Status};

/// Keeps the statuses that are final. If none is, and missing or pruned blocks may be the cause, it fails.
fn finals(statuses: Vec<Status>) -> Result<Vec<Final>, Failure> {
    let (mut finals, mut obstacle) = (Vec::new(), None);
    for status in statuses {
        match status {
            Ok(status) => finals.extend(status),
            Err(cause) => obstacle = Some(cause),
        }
    }
    obstacle.filter(|_| finals.is_empty()).map_or(Ok(finals), |cause| Err(unreadable(&cause)))
}

impl Service {
    pub(super) async fn certify_receipts(
        &self,
        subjects: Vec<paxledger_api::service::Subject>,
        pin: Option<Height>,
        waiting: Waiting,
    ) -> Result<ReceiptCertificate, Failure> {
        let subjects: Vec<_> =
            subjects.into_iter().map(|subject| (subject.id, subject.transaction)).collect();
        let until = if waiting.wait == Wait::None { Instant::now() } else { waiting.until };
        let finals = finals(self.certifier.final_statuses(&subjects, until).await)?;
        if finals.is_empty() {
            let bare_ids: Vec<_> = subjects.iter().filter(|it| it.1.is_none()).map(|it| it.0).collect();
            if self.chain.look_up(&bare_ids).await?.iter().any(Option::is_none) {
                self.chain.require_whole_chain()?;
            }
        }
        self.certificate(&finals, Vec::new(), pin).await
    }

    /// A certificate on statuses and claims that this node knows to be true.
    pub(super) async fn certificate(
        &self,
        finals: &[Final],
        claims: Vec<Claim>,
        pin: Option<Height>,
    ) -> Result<ReceiptCertificate, Failure> {
        let last = self.chain.last();
        let (pinned, handovers) =
            (self.pinned_header(pin).await?, self.handovers(&last, last.header.height + 1).await?);
        let (receipts, signatures) = self.signed(finals, claims, &last).await?;
        let chain = ValidatorChain::new(self.genesis.clone(), handovers, last.state.registry());
        Ok(ReceiptCertificate::new(self.chain.genesis, &chain, pinned.as_ref(), receipts, signatures))
    }

    pub(super) async fn get_signing_key_proof(
        self: Arc<Self>,
        GetSigningKeyProof { key, pin, .. }: GetSigningKeyProof,
    ) -> Result<SigningKeyProof, Failure> {
        let Snapshot { header, state, .. } = self.chain.last();
        let unknown = || Reason::NotFound.because(format!("{key} is no account's signing key"));
        let account = state.records().signing_key(&key).ok_or_else(unknown)?.account;
        let claim = Claim::SigningKey { key, account, height: header.height };
        Ok(SigningKeyProof::new(account, self.certificate(&[], vec![claim], pin).await?))
    }

    pub(super) async fn get_retirement_proof(
        self: Arc<Self>,
        GetRetirementProof { key, pin, .. }: GetRetirementProof,
    ) -> Result<RetirementProof, Failure> {
        let Snapshot { header, state, .. } = self.chain.last();
        let retired = state.account(&key).filter(|_| state.records().is_retired(&key));
        let next_nonce = retired
            .ok_or_else(|| Reason::NotFound.because(format!("{key} has not been replaced")))?
            .next_nonce;
        let claim = Claim::Retired { key, next_nonce, height: header.height };
        Ok(RetirementProof::new(next_nonce, self.certificate(&[], vec![claim], pin).await?))
    }

    pub(super) async fn get_receipt_proof(
        self: Arc<Self>,
        GetReceiptProof { id, pin, .. }: GetReceiptProof,
    ) -> Result<Proof, Failure> {
        let found = self.find_if_level(id).await?.ok_or_else(|| super::proofs::unknown(id))?;
        let receipt = FinalReceipt::of(id, found.standing).ok_or_else(|| {
            Reason::NotFound.because("the transaction is not final yet; wait with wait=final, and ask again")
        })?;
        let last = self.chain.last();
        let (pinned, lineage) = (self.pinned_header(pin).await?, self.lineage(&last).await?);
        let (_, signatures) =
            self.signed(&[(receipt.clone(), Some(found.transaction.clone()))], Vec::new(), &last).await?;
        let proof = ReceiptProof::new(lineage, &last.state, found.transaction, receipt, &signatures);
        Ok(Proof::of_receipt(self.chain.genesis, id, &proof).with_pinned_header(pinned.as_ref()))
    }

    /// The receipts, with signatures by the set that follows `last`. It fails if there are receipts, and none has f+1.
    async fn signed(
        &self,
        finals: &[Final],
        claims: Vec<Claim>,
        last: &Snapshot,
    ) -> Result<(Vec<FinalReceipt>, Vec<ReceiptSignature>), Failure> {
        let (validators, needed) = (last.validators(), last.validators().tolerated_faults() + 1);
        let gathered = self.chain.stop.run_until_cancelled(self.certifier.gather(finals, claims, validators));
        let (receipts, signatures) = gathered.await.ok_or_else(stopping)?;
        let signers =
            |place| signatures.iter().filter(|by| by.skipped.binary_search(&place).is_err()).count();
        match (0..receipts.len() as u32).map(signers).max() {
            Some(most) if most < needed => Err(Reason::Unavailable.because(format!(
                "a certificate needs {needed} validators' signatures, and this node could get {most}: the others are \
                 cut off, behind, pruned, or of an older release; try again, or ask another node"
            ))),
            _ => Ok((receipts, signatures)),
        }
    }
}
