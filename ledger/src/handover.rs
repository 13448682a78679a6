//! Following the validator sets from the genesis to a later block, as a light client does. It takes one header for
//! each change of the set, and none of the blocks in between.

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::{Hash, SignatureBatch};

use crate::{Certificate, Header, SignatureError, ValidatorSet};

/// Proof of one change of the validator set: the outgoing set's last block, which names the set that follows.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[doc(alias = "epoch change")]
#[doc(alias = "validator set change")]
pub struct Handover {
    /// Of the outgoing set's last block.
    pub header: Header,
    /// The outgoing set's, for that block.
    pub certificate: Certificate,
    /// The incoming set, whose hash the header holds.
    pub next: ValidatorSet,
}

/// Why a header is not shown to be final.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Uncertified {
    /// The header has another genesis hash.
    #[error("it is of another chain")]
    OtherChain,
    /// The certificate names another height or hash.
    #[error("its certificate is for another block")]
    OtherBlock,
    /// The signers are not a quorum of this set.
    #[error("its certificate is wrong: {0}")]
    Signers(#[from] SignatureError),
    /// The signers are a quorum, but a signature does not verify.
    #[error("a signature in its certificate is wrong")]
    Signature,
    /// A [`Handover`]'s next set is not the one that its header names for the next height.
    #[error("it comes with a validator set that the set before has not named")]
    Handover,
}

impl ValidatorSet {
    /// Checks that a quorum of this set has signed `header`, signatures included. The caller must know that this is
    /// the set of that height.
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

    /// Checks `handovers`, oldest first and starting from this set, and returns the set that they lead to.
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
