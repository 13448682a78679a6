//! Proof that a validator has signed two things where a correct one signs one.

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::{Hash, PublicKey, Signature, SignatureSink};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Action, Epoch, Height, Intent, Signed, Statement, Transaction, View};

/// Something on which a correct validator speaks once in an epoch.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize, Deserialize, JsonSchema,
)]
#[borsh(use_discriminant = true)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
#[repr(u8)]
#[non_exhaustive]
pub enum Subject {
    /// With the signer's last block, since one that has lost its disk may use a number again, but only some blocks later.
    Batch {
        number: u64,
        height: Height,
    } = 0,
    Proposal {
        view: View,
        height: Height,
    } = 1,
    BlockVote {
        view: View,
        height: Height,
    } = 2,
    Commit {
        view: View,
        height: Height,
    } = 3,
}

impl Subject {
    /// What is signed. It holds the statement by its hash, so evidence is small whatever it is about.
    pub(crate) fn digest(&self, content: &Hash, genesis: &Hash, epoch: Epoch) -> Hash {
        Hash::tagged("paxledger/once/1", &(genesis, epoch, self, content))
    }
}

#[derive(
    Debug, Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize, Deserialize, JsonSchema,
)]
#[serde(deny_unknown_fields)]
pub struct Saying {
    pub content: Hash,
    pub signature: Signature,
}

#[derive(
    Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize, Deserialize, JsonSchema,
)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Conflict")]
pub struct Evidence {
    pub epoch: Epoch,
    pub subject: Subject,
    pub sayings: [Saying; 2],
}

impl Evidence {
    /// `None` unless the two conflict.
    pub fn of<T: Statement>(first: &Signed<T>, second: &Signed<T>) -> Option<Self> {
        let about = |signed: &Signed<T>| (signed.epoch, signed.signer, signed.statement.subject());
        let (epoch, _, subject) = Some(about(first)).filter(|first| *first == about(second))?;
        let saying =
            |signed: &Signed<T>| Saying { content: signed.statement.content(), signature: signed.signature };
        let evidence = Self { epoch, subject: subject?, sayings: [saying(first), saying(second)] };
        evidence.shows_a_conflict().then_some(evidence)
    }

    pub fn against(self, accused: PublicKey, genesis: &Hash) -> Transaction {
        let seal = self.seal();
        let action = Action::Evidence(Box::new(self));
        let intent = Intent { sender: accused, nonce: 0, expires_at: 0, memo: String::new(), action };
        Transaction::new(intent, seal, genesis).expect("evidence of a conflict is well formed")
    }

    pub(crate) fn shows_a_conflict(&self) -> bool {
        self.sayings[0].content != self.sayings[1].content
    }

    /// All proofs against one validator in one epoch share an id, so the chain takes one of them.
    pub(crate) fn id(&self, accused: &PublicKey, genesis: &Hash) -> Hash {
        Hash::tagged("paxledger/evidence/1", &(genesis, accused, self.epoch))
    }

    /// Stands where a signature would. Batches and blocks cover that field, and through it the proof.
    pub(crate) fn seal(&self) -> Signature {
        let mut seal = [0; 64];
        seal[..32].copy_from_slice(&Hash::tagged("paxledger/evidence-seal/1", self).0);
        Signature(seal)
    }

    pub(crate) fn add_signatures_to(
        &self,
        accused: &PublicKey,
        genesis: &Hash,
        sink: &mut dyn SignatureSink,
    ) {
        for Saying { content, signature } in &self.sayings {
            sink.add(accused, &self.subject.digest(content, genesis, self.epoch).0, signature);
        }
    }
}
