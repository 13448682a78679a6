//! Evidence of equivocation: proof that a validator has signed two messages where a correct one signs only one.

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::{Hash, PublicKey, Signature, SignatureSink};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Action, Epoch, Height, Intent, Signed, Statement, Transaction, View};

/// An occasion on which a correct validator signs at most one message in an epoch.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize, Deserialize, JsonSchema,
)]
#[borsh(use_discriminant = true)]
#[serde(tag = "type", rename_all = "snake_case", deny_unknown_fields)]
#[repr(u8)]
#[non_exhaustive]
pub enum Subject {
    /// A batch in the signer's own lane.
    Batch {
        /// The batch's number in that lane.
        number: u64,
        /// The signer's last block at the time. A validator that has lost its disk may use a number again, but only
        /// some blocks later.
        height: Height,
    } = 0,
    /// The leader's proposal of a block.
    Proposal {
        /// The view that it leads.
        view: View,
        /// The block's height.
        height: Height,
    } = 1,
    /// The first vote for a block, like a prevote.
    BlockVote {
        /// The view in which the block was proposed.
        view: View,
        /// The block's height.
        height: Height,
    } = 2,
    /// The second vote for a block, like a precommit.
    Commit {
        /// The view in which the block was proposed.
        view: View,
        /// The block's height.
        height: Height,
    } = 3,
}

impl Subject {
    /// What a validator signs on this subject. It holds the message only by its hash, so evidence is small however
    /// large the messages were.
    pub(crate) fn digest(&self, content: &Hash, genesis: &Hash, epoch: Epoch) -> Hash {
        Hash::tagged("paxledger/once/1", &(genesis, epoch, self, content))
    }
}

/// One of the two signed messages in a piece of evidence.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize, Deserialize, JsonSchema,
)]
#[serde(deny_unknown_fields)]
#[doc(alias = "signed message")]
pub struct Saying {
    /// The message's hash.
    pub content: Hash,
    /// The accused validator's, over the epoch, the subject and `content`.
    pub signature: Signature,
}

/// Two different messages that one validator signed on the same subject.
#[derive(
    Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize, Serialize, Deserialize, JsonSchema,
)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Conflict")]
#[doc(alias = "equivocation")]
pub struct Evidence {
    /// The epoch in which both were signed.
    pub epoch: Epoch,
    /// What both messages are about.
    pub subject: Subject,
    /// The two messages, whose contents must differ.
    pub sayings: [Saying; 2],
}

impl Evidence {
    /// `None` unless the two have the same signer, epoch and subject, and different contents. The caller must have
    /// verified both signatures.
    pub fn of<T: Statement>(first: &Signed<T>, second: &Signed<T>) -> Option<Self> {
        let about = |signed: &Signed<T>| (signed.epoch, signed.signer, signed.statement.subject());
        let (epoch, _, subject) = Some(about(first)).filter(|first| *first == about(second))?;
        let saying =
            |signed: &Signed<T>| Saying { content: signed.statement.content(), signature: signed.signature };
        let evidence = Self { epoch, subject: subject?, sayings: [saying(first), saying(second)] };
        evidence.shows_a_conflict().then_some(evidence)
    }

    /// The transaction that puts this evidence on the chain.
    ///
    /// # Panics
    /// If the two contents are equal, which they never are in the result of [`Self::of`].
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

    /// What an evidence transaction has in place of a signature: the hash of the proof. Its id does not cover the
    /// proof, so batches and blocks commit to it through this field.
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
