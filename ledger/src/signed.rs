//! What validators sign, alone and in quorums.

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::{Hash, Signature, SignatureSink, Signer};

use crate::{Epoch, Subject, ValidatorSet};

/// A validator's index in its validator set. It can differ from one epoch to the next.
#[doc(alias = "validator index")]
pub type Voter = u16;

/// A message that a validator signs. The signature is over [`Statement::digest`], so it cannot be replayed as
/// another kind of message, on another chain or in another epoch.
pub trait Statement: BorshSerialize + Sized {
    /// The domain separator. Each kind needs its own, and no tag may be a prefix of another.
    const TAG: &'static str;

    /// For a message that a correct validator signs only once, the occasion. Two different messages with one
    /// subject are [`crate::Evidence`].
    fn subject(&self) -> Option<Subject> {
        None
    }

    /// The message's hash, by which evidence refers to it.
    fn content(&self) -> Hash {
        Hash::tagged(Self::TAG, self)
    }

    /// The 32 bytes that are signed.
    fn digest(&self, genesis: &Hash, epoch: Epoch) -> Hash {
        match self.subject() {
            Some(subject) => subject.digest(&self.content(), genesis, epoch),
            None => Hash::tagged(Self::TAG, &(genesis, epoch, self)),
        }
    }
}

/// Why a signed message or a quorum is refused before any signature in it is verified.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SignatureError {
    /// It holds the epoch that the message claims.
    #[error("it is signed in epoch {0}, by another validator set")]
    OtherEpoch(Epoch),
    /// The index is past the end of the validator set.
    #[error("signer {0} is not a validator")]
    UnknownSigner(Voter),
    /// A quorum's signers must be strictly ascending.
    #[error("signers are repeated or out of order")]
    RepeatedSigner,
    /// There are not enough signers.
    #[error("{found} signatures where {needed} are needed")]
    TooFew {
        /// How many there are.
        found: usize,
        /// How many the caller asked for.
        needed: usize,
    },
}

/// A statement with one validator's signature, which is unverified until [`Self::check`] and its sink have passed
/// it.
#[derive(Debug, Clone, PartialEq, Eq, Hash, BorshSerialize, BorshDeserialize)]
pub struct Signed<T> {
    /// What is signed.
    pub statement: T,
    /// Names the validator set that `signer` is an index into.
    pub epoch: Epoch,
    /// Who signed.
    pub signer: Voter,
    /// Over [`Statement::digest`].
    pub signature: Signature,
}

impl<T: Statement> Signed<T> {
    /// Signs `statement`. `key` must be that of validator `signer` in `epoch`.
    pub fn new(statement: T, genesis: &Hash, epoch: Epoch, signer: Voter, key: &dyn Signer) -> Self {
        let signature = key.sign(&statement.digest(genesis, epoch).0);
        Self { statement, epoch, signer, signature }
    }

    /// Checks the epoch and the signer, and adds the signature to `sink`. The caller must then verify the sink.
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

/// One statement with the signatures of several validators. Whether they are enough is for [`Self::check`] to say.
#[derive(Debug, Clone, PartialEq, Eq, Hash, BorshSerialize, BorshDeserialize)]
#[doc(alias = "quorum certificate")]
pub struct Quorum<T> {
    /// What all of them signed.
    pub statement: T,
    /// Names the validator set that the signers are indexes into.
    pub epoch: Epoch,
    /// In strictly ascending order of signer.
    pub signatures: Vec<(Voter, Signature)>,
}

impl<T: Statement> Quorum<T> {
    /// Checks that there are at least `needed` distinct signers of this set, and adds their signatures to `sink`.
    /// The caller must then verify the sink.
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
