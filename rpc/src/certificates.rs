//! Requests for receipt certificates.

use paxledger_api::Wait;
use paxledger_api::proof::ReceiptCertificate;
use paxledger_crypto::Hash;
use paxledger_ledger::Height;
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::limits::ITEM_CHARGE_BYTES;
use crate::methods::{Api, Reservation, WaitOptions, parse_list};
use crate::{Backend, Failure, Reason, Subject};

#[derive(Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct CertifyOptions {
    /// How long to wait for all of them to be final. The default is 10,000.
    pub timeout_ms: Option<u64>,
    /// Add the header of the block at this height, for a reader that has pinned it.
    pub pin: Option<Height>,
}

pub(crate) fn held_bytes(subjects: &[Subject]) -> usize {
    let size = |subject: &Subject| subject.transaction.as_ref().map_or(0, |transaction| transaction.size());
    subjects.iter().map(|subject| size(subject) + ITEM_CHARGE_BYTES).sum()
}

impl<B: Backend> Api<B> {
    pub fn parse_subjects(&self, list: &RawValue) -> Result<Vec<Subject>, Failure> {
        let parse = |item: &RawValue| {
            if item.get().starts_with('"') {
                let id: Hash = serde_json::from_str(item.get())
                    .map_err(|cause| Reason::InvalidParameter.because(format!("an id: {cause}")))?;
                return Ok(id.into());
            }
            self.parse_transaction(item).map(Subject::from)
        };
        parse_list(list, parse)?.into_iter().collect()
    }

    pub async fn certify_receipts(
        &self,
        subjects: Vec<Subject>,
        CertifyOptions { timeout_ms, pin }: CertifyOptions,
        reservation: &Reservation,
    ) -> Result<ReceiptCertificate, Failure> {
        self.backend
            .certify(subjects, pin, WaitOptions { wait: None, timeout_ms }.or(Wait::Final, reservation))
            .await
    }
}
