use std::io;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::{Hash, PublicKey, Signature, SignatureSink, Signer};

use crate::Decode;
use crate::limits::{MAX_ASSET_CODE_BYTES, MAX_LEGS, MAX_MEMO_BYTES};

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

#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[borsh(use_discriminant = true)]
#[repr(u8)]
#[non_exhaustive]
pub enum Action {
    Transfer(Vec<Leg>) = 0,
    /// Has its bytes and its id, but no node accepts it: see [`Malformed::UnsupportedAction`].
    Anchor(Hash) = 1,
}

#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Leg {
    pub to: PublicKey,
    pub asset: String,
    pub amount: u128,
}

/// Two transactions with one slot and different ids conflict: at most one of them runs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Slot {
    pub sender: PublicKey,
    pub nonce: u64,
}

/// Why an intent can never be a transaction, whatever the ledger holds.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Malformed {
    #[error("the memo has {0} bytes; the limit is {MAX_MEMO_BYTES}")]
    MemoTooLong(usize),
    #[error("a transfer has 1 to {MAX_LEGS} legs, not {0}")]
    LegCount(usize),
    #[error("legs[{0}] has an amount of zero")]
    ZeroAmount(usize),
    #[error("legs[{0}] has an asset code longer than {MAX_ASSET_CODE_BYTES} bytes")]
    AssetCodeTooLong(usize),
    #[error("this release runs transfers only")]
    UnsupportedAction,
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

    fn check(&self) -> Result<(), Malformed> {
        if self.memo.len() > MAX_MEMO_BYTES {
            return Err(Malformed::MemoTooLong(self.memo.len()));
        }
        let Action::Transfer(legs) = &self.action else {
            return Err(Malformed::UnsupportedAction);
        };
        if !(1..=MAX_LEGS).contains(&legs.len()) {
            return Err(Malformed::LegCount(legs.len()));
        }
        if let Some(leg) = legs.iter().position(|leg| leg.amount == 0) {
            return Err(Malformed::ZeroAmount(leg));
        }
        match legs.iter().position(|leg| leg.asset.len() > MAX_ASSET_CODE_BYTES) {
            Some(leg) => Err(Malformed::AssetCodeTooLong(leg)),
            None => Ok(()),
        }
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
        Ok(Self { intent, signature, id: Hash::of(&message), size })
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

    pub fn slot(&self) -> Slot {
        Slot { sender: self.intent.sender, nonce: self.intent.nonce }
    }

    pub fn legs(&self) -> &[Leg] {
        match &self.intent.action {
            Action::Transfer(legs) => legs,
            Action::Anchor(_) => &[],
        }
    }

    pub fn is_expired_at(&self, time_ms: u64) -> bool {
        self.intent.expires_at != 0 && self.intent.expires_at <= time_ms
    }

    pub fn add_signature_to(&self, genesis: &Hash, sink: &mut dyn SignatureSink) {
        sink.add(&self.intent.sender, &self.intent.message(genesis), &self.signature);
    }
}

impl Decode for Transaction {
    fn decode(input: &mut &[u8], genesis: &Hash) -> io::Result<Self> {
        let (intent, signature) = BorshDeserialize::deserialize(input)?;
        Self::new(intent, signature, genesis)
            .map_err(|cause| io::Error::new(io::ErrorKind::InvalidData, cause))
    }
}
