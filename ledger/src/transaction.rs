//! A transaction: what its sender signs, its id, and the signatures that must be verified.

use std::io;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::{Hash, PublicKey, Signature, SignatureSink, Signer};

use crate::limits::MAX_TRANSACTION_BYTES;
use crate::{Action, Cosignature, Decode, Leg, Malformed};

/// A running ledger clears a lapse within a few seconds, so one that is this late shows an outage.
const OVERDUE_LAPSE_MS: u64 = 60_000;

const MESSAGE_PREFIX: &[u8; 14] = b"paxledger/tx/1";
const UNSENT_BYTES: usize = MESSAGE_PREFIX.len() + size_of::<Hash>();

/// A transaction before it is signed.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[doc(alias = "unsigned transaction")]
pub struct Intent {
    /// The account that signs. In evidence, it is the accused validator.
    pub sender: PublicKey,
    /// Counts from 0 for each sender, and transactions run in that order. It must be 0 in an anchor or evidence.
    pub nonce: u64,
    /// When it can no longer run, in Unix milliseconds by the blocks' time. 0 means never.
    pub expires_at: u64,
    /// Free text of up to [`MAX_MEMO_BYTES`](crate::limits::MAX_MEMO_BYTES), which stays on the ledger.
    pub memo: String,
    /// What the transaction does.
    pub action: Action,
}

/// A sender and a nonce. Two transactions with one slot and different ids conflict, as in a double spend: at most
/// one of them runs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Slot {
    /// The account whose nonce it is.
    pub sender: PublicKey,
    /// As in [`Intent::nonce`].
    pub nonce: u64,
}

impl Intent {
    /// The bytes that the sender signs, and of which the id is the hash.
    pub fn message(&self, genesis: &Hash) -> Vec<u8> {
        let mut message = Vec::with_capacity(256);
        (MESSAGE_PREFIX, genesis, self).serialize(&mut message).expect("Borsh writes to memory without fail");
        message
    }

    /// Signs it for the chain with this genesis hash, and checks its form. `signer` must hold the sender's key;
    /// that is not checked.
    pub fn sign(self, genesis: &Hash, signer: &dyn Signer) -> Result<Transaction, Malformed> {
        let signature = signer.sign(&self.message(genesis));
        Transaction::new(self, signature, genesis)
    }
}

/// A well-formed intent with a signature. Holding one does not mean that the signature is right: verify it through
/// [`Self::add_signatures_to`].
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize)]
pub struct Transaction {
    intent: Intent,
    signature: Signature,
    #[borsh(skip)]
    id: Hash,
    #[borsh(skip)]
    size: usize,
}

impl Transaction {
    /// Checks the intent's form, and works out its id on the chain with this genesis hash.
    pub fn new(intent: Intent, signature: Signature, genesis: &Hash) -> Result<Self, Malformed> {
        intent.check()?;
        let message = intent.message(genesis);
        let size = message.len() - UNSENT_BYTES + size_of::<Signature>();
        if size > MAX_TRANSACTION_BYTES {
            return Err(Malformed::TooLarge(size));
        }
        let id = if let Action::Evidence(evidence) = &intent.action {
            if signature != evidence.seal() {
                let cause = "in evidence it must be the seal".into();
                return Err(Malformed::Field { field: "signature".into(), cause });
            }
            evidence.id(&intent.sender, genesis)
        } else {
            Hash::of(&message)
        };
        Ok(Self { intent, signature, id, size })
    }

    /// The hash of the signed message. It leaves out the signature, so signing the same intent again gives the same
    /// id.
    pub fn id(&self) -> Hash {
        self.id
    }

    /// What was signed.
    pub fn intent(&self) -> &Intent {
        &self.intent
    }

    /// The sender's. In evidence, which nobody signs, it is a hash of the proof.
    pub fn signature(&self) -> &Signature {
        &self.signature
    }

    /// Its length in bytes, as sent and stored.
    pub fn size(&self) -> usize {
        self.size
    }

    /// Whether it is an anchor or evidence: see [`Class::Universal`](crate::Class::Universal).
    pub fn is_universal(&self) -> bool {
        self.intent.action.is_universal()
    }

    /// Its sender and nonce. The slot of a universal transaction means nothing, since that conflicts with no other.
    pub fn slot(&self) -> Slot {
        Slot { sender: self.intent.sender, nonce: self.intent.nonce }
    }

    /// The legs of a plain transfer. Empty for any other action, even one that wraps a transfer: see [`Self::effective_action`].
    pub fn legs(&self) -> &[Leg] {
        if let Action::Transfer(legs) = &self.intent.action { legs } else { &[] }
    }

    /// Whether its expiry is `time_ms` or before.
    pub fn is_expired_at(&self, time_ms: u64) -> bool {
        self.intent.expires_at != 0 && self.intent.expires_at <= time_ms
    }

    /// Whether it is too late for the fast path at `time_ms`. The commuting part runs at its parent's time, which is
    /// long past after a pause, so validators go by their clocks here. `first_lapse_ms` is [`Records::first_lapse_ms`] in
    /// the last block.
    ///
    /// [`Records::first_lapse_ms`]: crate::Records::first_lapse_ms
    pub fn is_late_at(&self, time_ms: u64, first_lapse_ms: Option<u64>) -> bool {
        let action = self.intent.action.innermost();
        let is_lapse_overdue =
            first_lapse_ms.is_some_and(|lapse| lapse.saturating_add(OVERDUE_LAPSE_MS) <= time_ms);
        self.is_expired_at(time_ms)
            || matches!(action, Action::Hold { lapses_at, .. } if *lapses_at <= time_ms)
            || (is_lapse_overdue && matches!(action, Action::Capture { .. } | Action::CapturePart { .. }))
    }

    /// Adds the sender's signature and every cosignature to `sink`. The transaction is authentic only if all of
    /// them verify.
    pub fn add_signatures_to(&self, genesis: &Hash, sink: &mut dyn SignatureSink) {
        if let Action::Evidence(evidence) = &self.intent.action {
            return evidence.add_signatures_to(&self.intent.sender, genesis, sink);
        }
        sink.add(&self.intent.sender, &self.intent.message(genesis), &self.signature);
        add_cosignatures(&self.intent.action, genesis, sink);
    }
}

fn add_cosignatures(action: &Action, genesis: &Hash, sink: &mut dyn SignatureSink) {
    if let Some(inner) = action.inner() {
        add_cosignatures(inner, genesis, sink);
    }
    if let Some((id, signatures)) = action.cosignatures(genesis) {
        signatures.iter().for_each(|Cosignature { key, signature }| sink.add(key, &id.0, signature));
    }
}

impl Decode for Transaction {
    fn decode(input: &mut &[u8], genesis: &Hash) -> io::Result<Self> {
        let (intent, signature) = BorshDeserialize::deserialize(input)?;
        Self::new(intent, signature, genesis)
            .map_err(|cause| io::Error::new(io::ErrorKind::InvalidData, cause))
    }
}
