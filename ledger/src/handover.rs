//! Following the validator sets from the genesis file to a later block, with no block in between.

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::{Hash, SignatureBatch};

use crate::{Certificate, Header, SignatureError, ValidatorSet};

/// A set's last block, which names the set that follows.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Handover {
    pub header: Header,
    pub certificate: Certificate,
    pub next: ValidatorSet,
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Uncertified {
    #[error("it is of another chain")]
    OtherChain,
    #[error("its certificate is for another block")]
    OtherBlock,
    #[error("its certificate is wrong: {0}")]
    Signers(#[from] SignatureError),
    #[error("a signature in its certificate is wrong")]
    Signature,
    #[error("it comes with a validator set that the set before has not named")]
    Handover,
}

impl ValidatorSet {
    /// Whether this set has made `header` final. The caller must know that it is the set of that height.
    pub fn check_certified(
        &self,
        header: &Header,
        certificate: &Certificate,
        genesis: &Hash,
    ) -> Result<(), Uncertified> {
        if header.genesis != *genesis {
            return Err(Uncertified::OtherChain);
        }
        if !certificate.statement.names(header) {
            return Err(Uncertified::OtherBlock);
        }
        let mut signatures = SignatureBatch::default();
        certificate.check(self.quorum(), genesis, self, &mut signatures)?;
        signatures.all_valid().then_some(()).ok_or(Uncertified::Signature)
    }

    /// The set that `handovers`, oldest first, lead to from this one.
    pub fn follow<'a>(&'a self, handovers: &'a [Handover], genesis: &Hash) -> Result<&'a Self, Uncertified> {
        handovers.iter().try_fold(self, |set, Handover { header, certificate, next }| {
            set.check_certified(header, certificate, genesis)?;
            let is_named = header.next_validators[0] == next.hash()
                && next.epoch > set.epoch
                && next.epoch - 1 == header.height;
            is_named.then_some(next).ok_or(Uncertified::Handover)
        })
    }
}
