//! Proofs that need no trust in the node that made them. `docs/proofs.md` gives their bytes.

mod lineage;
mod receipt;
mod trust;

use std::io;
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::{Hash, MapPath, PublicKey, merkle_path, merkle_root_by_path};

use self::lineage::with_bare_quorum;
pub use self::lineage::{Lineage, ValidatorChain};
pub use self::receipt::ReceiptProof;
pub use self::trust::{Pin, Trust};
use crate::{
    Account, Asset, Certificate, CertifiedBlock, Decode, Entry, FinalReceipt, Header, Registry, State,
    Transaction, Uncertified,
};

/// Why a proof is refused. It says nothing of whether the claim is true: another node may give a sound proof.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ProofError {
    /// Its block 0 or its first validator set is another chain's.
    #[error("it does not start from this ledger's genesis")]
    Genesis,
    /// The certificate of the block at this height does not hold.
    #[error("block {0} is not shown to be final: {1}")]
    Block(u64, Uncertified),
    /// One of the steps from the first validator set to the newest does not hold.
    #[error("a change of the validators is not shown to be final: {0}")]
    Handover(Uncertified),
    /// The account or the registry does not match the header's state root, or the signers do not match the
    /// registry.
    #[error("the state in it is not the one that its block names")]
    State,
    /// The Merkle path does not lead to the header's transactions root.
    #[error("the transaction and outcome in it are not in the block that it names")]
    Entry,
    /// A receipt certificate is malformed, wrongly signed or short of signers. The text says which.
    #[error("its receipt does not hold: {0}")]
    Receipt(&'static str),
    /// The proof cannot be linked to the [`Pin`] at this height.
    #[error(
        "it does not pass through the trusted block {0}; it is of another history, or was made without that pin"
    )]
    Pin(u64),
    /// The proof is signed by a validator set that the [`Pin`] at this height no longer trusts.
    #[error("it rests on validators from before the trusted block {0}; ask for a new proof with that pin")]
    BeforePin(u64),
}

/// What a proof has shown.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Proven {
    /// The block that holds the transaction, or after which the account was as shown. For a receipt, it is only the
    /// block from which the signers and the assets are known.
    pub header: Header,
    /// Indexed by [`crate::AssetId`]. An asset's code and decimals never change.
    pub assets: Vec<Asset>,
    /// The caller must check that it is about the transaction or the account that was asked for.
    pub fact: Fact,
    /// The hashes of the validator sets from the first to the one that has signed the fact. A reader that knows
    /// of a later set can refuse the proof, since retired keys may have leaked.
    pub validator_sets: Vec<Hash>,
}

/// The claim that a proof establishes.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fact {
    /// The block holds this transaction, with this outcome.
    Transaction(Entry),
    /// The key had this account after the block, or with `None` had no account.
    Account(PublicKey, Option<Account>),
    /// The transaction has this final status, whether or not a block holds it.
    Receipt(Arc<Transaction>, FinalReceipt),
}

/// Proof that a key has a given account, or none, after a block.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct AccountProof {
    lineage: Lineage,
    records_root: Hash,
    registry: Registry,
    key: PublicKey,
    path: MapPath<PublicKey, Account>,
}

impl AccountProof {
    /// Proves what `state` holds under `key`. `state` must be the one after the block to which `lineage` leads.
    pub fn new(lineage: Lineage, state: &State, key: PublicKey) -> Self {
        let (records_root, registry) = (state.records.root(), state.registry().clone());
        Self { lineage, records_root, registry, key, path: state.accounts.path(&key) }
    }

    /// Verifies the proof, trusting every validator set that follows from this genesis hash.
    pub fn check(&self, genesis: &Hash) -> Result<Proven, ProofError> {
        self.check_with(&Trust::genesis(*genesis))
    }

    /// The same as [`Self::check`], under a pin if `trust` has one.
    pub fn check_with(&self, trust: &Trust) -> Result<Proven, ProofError> {
        let (accounts_root, account) = self.path.look_up(&self.key);
        let path = self.lineage.check(&trust.genesis, accounts_root, self.records_root, &self.registry)?;
        trust.check_block(&path, path.newest())?;
        let signers = self.registry.validators.at(path.newest().height);
        path.proven(path.newest(), signers, &self.registry, Fact::Account(self.key, account.cloned()))
    }
}

/// Proof that a transaction is in a final block, with a given outcome.
///
/// The reader needs the registry, for the assets and for that block's validators. A node keeps no old states, so
/// the registry is proven at the newest block.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize)]
pub struct TransactionProof {
    lineage: Lineage,
    records_root: Hash,
    registry: Registry,
    accounts_root: Hash,
    header: Header,
    certificate: Certificate,
    place: u32,
    path: Vec<Hash>,
    entry: Entry,
}

impl TransactionProof {
    /// Proves the entry with this `id`, or gives `None` if the block has none. `state` must be the one after the
    /// block to which `lineage` leads, and no older than `certified`.
    pub fn new(lineage: Lineage, state: &State, certified: &CertifiedBlock, id: &Hash) -> Option<Self> {
        let CertifiedBlock { block, certificate } = certified;
        let place = block.entries.iter().position(|entry| entry.transaction.id() == *id)?;
        let registry = state.registry().clone();
        Some(Self {
            lineage,
            records_root: state.records.root(),
            accounts_root: state.accounts.root(),
            header: block.header.clone(),
            certificate: with_bare_quorum(certificate.clone(), &registry),
            registry,
            place: place as u32,
            path: merkle_path(block.entries.iter().map(Entry::leaf).collect(), place),
            entry: block.entries[place].clone(),
        })
    }

    /// Verifies the proof, trusting every validator set that follows from this genesis hash.
    pub fn check(&self, genesis: &Hash) -> Result<Proven, ProofError> {
        self.check_with(&Trust::genesis(*genesis))
    }

    /// The same as [`Self::check`], under a pin if `trust` has one.
    pub fn check_with(&self, trust: &Trust) -> Result<Proven, ProofError> {
        let (Self { header, registry, .. }, genesis) = (self, &trust.genesis);
        let path = self.lineage.check(genesis, self.accounts_root, self.records_root, registry)?;
        // An older registry would let a set that has since been replaced vouch for the block.
        if header.height > path.newest().height {
            return Err(ProofError::State);
        }
        let validators = registry.validators.at(header.height);
        validators
            .check_certified(header, &self.certificate, genesis)
            .map_err(|cause| ProofError::Block(header.height, cause))?;
        let count = header.transaction_count as usize;
        let root = merkle_root_by_path(self.entry.leaf(), self.place as usize, count, &self.path);
        if root != Some(header.transactions_root) {
            return Err(ProofError::Entry);
        }
        trust.check_block(&path, path.newest()).and(trust.check_block(&path, header))?;
        path.proven(header, validators, registry, Fact::Transaction(self.entry.clone()))
    }
}

impl Decode for TransactionProof {
    fn decode(input: &mut &[u8], genesis: &Hash) -> io::Result<Self> {
        let (lineage, records_root, registry, accounts_root, header, certificate, place, path) =
            BorshDeserialize::deserialize(input)?;
        let entry = Entry::decode(input, genesis)?;
        Ok(Self { lineage, records_root, registry, accounts_root, header, certificate, place, path, entry })
    }
}

impl Decode for AccountProof {
    fn decode(input: &mut &[u8], _: &Hash) -> io::Result<Self> {
        Self::deserialize(input)
    }
}
