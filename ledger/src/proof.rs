//! Proofs that need no trust in the node that made them. `docs/proofs.md` gives their bytes.

mod lineage;

use std::io;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::{Hash, MapPath, PublicKey, merkle_path, merkle_root_by_path};

pub use self::lineage::Lineage;
use self::lineage::with_bare_quorum;
use crate::{
    Account, Asset, Certificate, CertifiedBlock, Decode, Entry, Header, Registry, State, Uncertified,
};

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ProofError {
    #[error("it does not start from this ledger's genesis")]
    Genesis,
    #[error("block {0} is not shown to be final: {1}")]
    Block(u64, Uncertified),
    #[error("a change of the validators is not shown to be final: {0}")]
    Handover(Uncertified),
    #[error("the state in it is not the one that its block names")]
    State,
    #[error("the transaction and outcome in it are not in the block that it names")]
    Entry,
}

/// What a proof has shown.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Proven {
    /// The block that holds the transaction, or after which the account stood so.
    pub header: Header,
    /// Each at the place of its [`crate::AssetId`]. A code and its decimals never change.
    pub assets: Vec<Asset>,
    pub fact: Fact,
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fact {
    Transaction(Entry),
    /// `None` if the key had no account.
    Account(PublicKey, Option<Account>),
}

/// That a key has a given account, or none, after a block.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct AccountProof {
    lineage: Lineage,
    records_root: Hash,
    registry: Registry,
    key: PublicKey,
    path: MapPath<PublicKey, Account>,
}

impl AccountProof {
    /// `state` is the one after the block to which `lineage` leads.
    pub fn new(lineage: Lineage, state: &State, key: PublicKey) -> Self {
        let (records_root, registry) = (state.records.root(), state.registry().clone());
        Self { lineage, records_root, registry, key, path: state.accounts.path(&key) }
    }

    pub fn check(&self, genesis: &Hash) -> Result<Proven, ProofError> {
        let (accounts_root, account) = self.path.look_up(&self.key);
        let header = self.lineage.check(genesis, accounts_root, self.records_root, &self.registry)?.clone();
        let fact = Fact::Account(self.key, account.cloned());
        Ok(Proven { header, assets: self.registry.assets.clone(), fact })
    }
}

/// That a transaction is in a final block, with a given outcome. A node keeps no old states, so the registry,
/// which gives the assets and the validators of that block, is proven at the newest block.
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
    /// `state` is as for [`AccountProof::new`], and no older than the block. `None` if the block lacks `id`.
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

    pub fn check(&self, genesis: &Hash) -> Result<Proven, ProofError> {
        let Self { header, registry, .. } = self;
        let newest = self.lineage.check(genesis, self.accounts_root, self.records_root, registry)?;
        // An older registry would let a set that has since been replaced vouch for the block.
        if header.height > newest.height {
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
        let fact = Fact::Transaction(self.entry.clone());
        Ok(Proven { header: header.clone(), assets: registry.assets.clone(), fact })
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
