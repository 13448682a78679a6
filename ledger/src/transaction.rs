use std::io;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::{Hash, PublicKey, Signature, SignatureSink, Signer};

use crate::limits::MAX_TRANSACTION_BYTES;
use crate::{Action, Cosignature, Decode, Leg, Malformed};

const MESSAGE_PREFIX: &[u8; 14] = b"paxledger/tx/1";
const UNSENT_BYTES: usize = MESSAGE_PREFIX.len() + size_of::<Hash>();

/// What a sender signs.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Intent {
    pub sender: PublicKey,
    pub nonce: u64,
    /// Unix milliseconds; 0 is never.
    pub expires_at: u64,
    pub memo: String,
    pub action: Action,
}

/// Two transactions with one slot and different ids conflict: at most one of them runs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Slot {
    pub sender: PublicKey,
    pub nonce: u64,
}

impl Intent {
    /// The bytes that the sender signs, and of which the id is the hash.
    pub fn message(&self, genesis: &Hash) -> Vec<u8> {
        let mut message = Vec::with_capacity(256);
        (MESSAGE_PREFIX, genesis, self).serialize(&mut message).expect("Borsh writes to memory without fail");
        message
    }

    pub fn sign(self, genesis: &Hash, signer: &dyn Signer) -> Result<Transaction, Malformed> {
        let signature = signer.sign(&self.message(genesis));
        Transaction::new(self, signature, genesis)
    }
}

/// A well-formed intent with a signature, which may still be a wrong one.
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
    pub fn new(intent: Intent, signature: Signature, genesis: &Hash) -> Result<Self, Malformed> {
        intent.check()?;
        let message = intent.message(genesis);
        let size = message.len() - UNSENT_BYTES + size_of::<Signature>();
        if size > MAX_TRANSACTION_BYTES {
            return Err(Malformed::TooLarge(size));
        }
        let id = match &intent.action {
            Action::Evidence(evidence) if signature == evidence.seal() => {
                evidence.id(&intent.sender, genesis)
            }
            Action::Evidence(_) => {
                return Err(Malformed::Field {
                    field: "signature".into(),
                    cause: "in evidence it must be the seal".into(),
                });
            }
            _ => Hash::of(&message),
        };
        Ok(Self { intent, signature, id, size })
    }

    pub fn id(&self) -> Hash {
        self.id
    }

    pub fn intent(&self) -> &Intent {
        &self.intent
    }

    pub fn signature(&self) -> &Signature {
        &self.signature
    }

    /// Its length in bytes, as sent and stored.
    pub fn size(&self) -> usize {
        self.size
    }

    /// An anchor or evidence.
    pub fn is_universal(&self) -> bool {
        self.intent.action.is_universal()
    }

    /// It means nothing for a universal command, which conflicts with none.
    pub fn slot(&self) -> Slot {
        Slot { sender: self.intent.sender, nonce: self.intent.nonce }
    }

    /// Empty unless it is a plain transfer.
    pub fn legs(&self) -> &[Leg] {
        match &self.intent.action {
            Action::Transfer(legs) => legs,
            _ => &[],
        }
    }

    pub fn is_expired_at(&self, time_ms: u64) -> bool {
        self.intent.expires_at != 0 && self.intent.expires_at <= time_ms
    }

    /// The sender's, and all that the action carries.
    pub fn add_signatures_to(&self, genesis: &Hash, sink: &mut dyn SignatureSink) {
        if let Action::Evidence(evidence) = &self.intent.action {
            return evidence.add_signatures_to(&self.intent.sender, genesis, sink);
        }
        sink.add(&self.intent.sender, &self.intent.message(genesis), &self.signature);
        add_cosignatures(&self.intent.action, genesis, sink);
    }
}

fn add_cosignatures(action: &Action, genesis: &Hash, sink: &mut dyn SignatureSink) {
    let (id, signatures) = match action {
        Action::Swap { terms, signatures } => (terms.id(genesis), signatures),
        Action::Joint { order, signatures } => {
            add_cosignatures(&order.action, genesis, sink);
            (order.id(genesis), signatures)
        }
        _ => return,
    };
    signatures.iter().for_each(|Cosignature { key, signature }| sink.add(key, &id.0, signature));
}

impl Decode for Transaction {
    fn decode(input: &mut &[u8], genesis: &Hash) -> io::Result<Self> {
        let (intent, signature) = BorshDeserialize::deserialize(input)?;
        Self::new(intent, signature, genesis)
            .map_err(|cause| io::Error::new(io::ErrorKind::InvalidData, cause))
    }
}
