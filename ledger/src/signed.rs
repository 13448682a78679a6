//! What validators sign, alone and in quorums.

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::{Hash, Signature, SignatureSink, Signer};

use crate::{Epoch, Subject, ValidatorSet};

/// A validator's place in the validator set.
pub type Voter = u16;

/// Something a validator says. The signature is over [`Statement::digest`], so that it can pass
/// neither for another kind of message, nor on another chain, nor in another epoch.
pub trait Statement: BorshSerialize + Sized {
    const TAG: &'static str;

    /// Two statements on one subject are [`crate::Evidence`].
    fn subject(&self) -> Option<Subject> {
        None
    }

    fn content(&self) -> Hash {
        Hash::tagged(Self::TAG, self)
    }

    fn digest(&self, genesis: &Hash, epoch: Epoch) -> Hash {
        match self.subject() {
            Some(subject) => subject.digest(&self.content(), genesis, epoch),
            None => Hash::tagged(Self::TAG, &(genesis, epoch, self)),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SignatureError {
    #[error("it is signed in epoch {0}, by another validator set")]
    OtherEpoch(Epoch),
    #[error("signer {0} is not a validator")]
    UnknownSigner(Voter),
    #[error("signers are repeated or out of order")]
    RepeatedSigner,
    #[error("{found} signatures where {needed} are needed")]
    TooFew { found: usize, needed: usize },
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, BorshSerialize, BorshDeserialize)]
pub struct Signed<T> {
    pub statement: T,
    pub epoch: Epoch,
    pub signer: Voter,
    pub signature: Signature,
}

impl<T: Statement> Signed<T> {
    pub fn new(statement: T, genesis: &Hash, epoch: Epoch, signer: Voter, key: &dyn Signer) -> Self {
        let signature = key.sign(&statement.digest(genesis, epoch).0);
        Self { statement, epoch, signer, signature }
    }

    /// Checks all but the signature itself, which goes to `sink`.
    pub fn check(
        &self,
        genesis: &Hash,
        validators: &ValidatorSet,
        sink: &mut dyn SignatureSink,
    ) -> Result<(), SignatureError> {
        require_epoch(self.epoch, validators)?;
        let key = validators.key(self.signer).ok_or(SignatureError::UnknownSigner(self.signer))?;
        sink.add(key, &self.statement.digest(genesis, self.epoch).0, &self.signature);
        Ok(())
    }
}

/// One statement with the signatures of several validators, in ascending order.
#[derive(Debug, Clone, PartialEq, Eq, Hash, BorshSerialize, BorshDeserialize)]
pub struct Quorum<T> {
    pub statement: T,
    pub epoch: Epoch,
    pub signatures: Vec<(Voter, Signature)>,
}

impl<T: Statement> Quorum<T> {
    /// Checks that there are `needed` distinct signers. The signatures go to `sink`.
    pub fn check(
        &self,
        needed: usize,
        genesis: &Hash,
        validators: &ValidatorSet,
        sink: &mut dyn SignatureSink,
    ) -> Result<(), SignatureError> {
        require_epoch(self.epoch, validators)?;
        if self.signatures.len() < needed {
            return Err(SignatureError::TooFew { found: self.signatures.len(), needed });
        }
        if !self.signatures.is_sorted_by(|a, b| a.0 < b.0) {
            return Err(SignatureError::RepeatedSigner);
        }
        let digest = self.statement.digest(genesis, self.epoch);
        for (signer, signature) in &self.signatures {
            sink.add(
                validators.key(*signer).ok_or(SignatureError::UnknownSigner(*signer))?,
                &digest.0,
                signature,
            );
        }
        Ok(())
    }
}

fn require_epoch(epoch: Epoch, validators: &ValidatorSet) -> Result<(), SignatureError> {
    if epoch == validators.epoch { Ok(()) } else { Err(SignatureError::OtherEpoch(epoch)) }
}
