//! The part that all proofs share: from the genesis hash to a validator set, and on to the state after one block.

use std::io;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::Hash;

use super::{Fact, ProofError, Proven, Trust};
use crate::state::state_root;
use crate::{Certificate, Decode, FIRST_EPOCH, Handover, Header, Registry, Snapshot, ValidatorSet};

/// Shows that a validator set was in force, to someone who knows only the genesis hash.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct ValidatorChain {
    genesis: Header,
    first: ValidatorSet,
    handovers: Vec<Handover>,
}

/// Shows one block to be final, to someone who knows only the genesis hash: a [`ValidatorChain`], and the block's
/// header and certificate.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[doc(alias = "light block")]
pub struct Lineage {
    chain: ValidatorChain,
    /// `None` for block 0, which nobody signs.
    block: Option<(Header, Certificate)>,
}

/// The headers and the validator sets that a checked proof passes through, oldest first. Neither list is empty.
pub(super) struct Path<'a> {
    pub headers: Vec<&'a Header>,
    pub sets: Vec<&'a ValidatorSet>,
}

impl<'a> Path<'a> {
    pub fn newest(&self) -> &'a Header {
        self.headers[self.headers.len() - 1]
    }

    pub fn newest_set(&self) -> &'a ValidatorSet {
        self.sets[self.sets.len() - 1]
    }

    /// Builds a proof's result. `signers` is the set that signed the fact, which must be on this path.
    pub fn proven(
        &self,
        header: &Header,
        signers: &ValidatorSet,
        registry: &Registry,
        fact: Fact,
    ) -> Result<Proven, ProofError> {
        let place = self.sets.iter().position(|set| *set == signers).ok_or(ProofError::State)?;
        let validator_sets = self.sets[..=place].iter().map(|set| set.hash()).collect();
        Ok(Proven { header: header.clone(), assets: registry.assets.clone(), fact, validator_sets })
    }
}

/// Drops the signatures beyond a quorum. With one to spare, a proof would still verify after being tampered with.
pub(super) fn with_bare_quorum(mut certificate: Certificate, registry: &Registry) -> Certificate {
    certificate.signatures.truncate(registry.validators.at(certificate.epoch).quorum());
    certificate
}

impl ValidatorChain {
    /// `handovers` lead from the first set to the one that is to be shown, and `registry` lists them all.
    pub fn new(genesis: Header, handovers: Vec<Handover>, registry: &Registry) -> Self {
        let bare = |handover: Handover| Handover {
            certificate: with_bare_quorum(handover.certificate, registry),
            ..handover
        };
        Self {
            genesis,
            first: registry.validators.at(FIRST_EPOCH).clone(),
            handovers: handovers.into_iter().map(bare).collect(),
        }
    }

    /// Wraps `handovers` from an untrusted source, which should start at block 0. Call [`Self::check`] before
    /// relying on them.
    pub fn claimed(genesis: &Snapshot, handovers: Vec<Handover>) -> Self {
        Self { genesis: genesis.header.clone(), first: genesis.validators().clone(), handovers }
    }

    /// Verifies each handover, and returns the validator sets, oldest first. Under a pin, the last is the pinned
    /// set or a later one.
    pub fn check(&self, trust: &Trust) -> Result<Vec<&ValidatorSet>, ProofError> {
        let path = self.follow(&trust.genesis)?;
        trust.check_newest_set(&path)?;
        Ok(path.sets)
    }

    fn follow(&self, genesis: &Hash) -> Result<Path<'_>, ProofError> {
        if self.genesis.hash() != *genesis || self.genesis.next_validators[0] != self.first.hash() {
            return Err(ProofError::Genesis);
        }
        self.first.follow(&self.handovers, genesis).map_err(ProofError::Handover)?;
        let later = self.handovers.iter().map(|handover| (&handover.header, &handover.next));
        let (headers, sets) = std::iter::once((&self.genesis, &self.first)).chain(later).unzip();
        Ok(Path { headers, sets })
    }
}

impl Decode for ValidatorChain {
    fn decode(input: &mut &[u8], _: &Hash) -> io::Result<Self> {
        Self::deserialize(input)
    }
}

impl Lineage {
    /// `handovers` must lead to the set that decided `block`, and `registry` must be the one after that block.
    /// `block` is `None` for block 0.
    pub fn new(
        genesis: Header,
        handovers: Vec<Handover>,
        block: Option<(Header, Certificate)>,
        registry: &Registry,
    ) -> Self {
        Self {
            chain: ValidatorChain::new(genesis, handovers, registry),
            block: block.map(|(header, certificate)| (header, with_bare_quorum(certificate, registry))),
        }
    }

    /// Checks that the block is final, and that its state root is made of these three parts. The path that it
    /// returns ends at the block, and at the validator set of the height after it.
    pub(super) fn check<'a>(
        &'a self,
        genesis: &Hash,
        accounts_root: Hash,
        records_root: Hash,
        registry: &'a Registry,
    ) -> Result<Path<'a>, ProofError> {
        let mut path = self.chain.follow(genesis)?;
        let validators = path.newest_set();
        let header = match &self.block {
            Some((header, certificate)) => validators
                .check_certified(header, certificate, genesis)
                .map(|()| header)
                .map_err(|cause| ProofError::Block(header.height, cause))?,
            None => &self.chain.genesis,
        };
        if header.state_root != state_root(accounts_root, records_root, registry.hash())
            || registry.validators.at(header.height) != validators
        {
            return Err(ProofError::State);
        }
        path.headers.push(header);
        let next = registry.validators.at(header.height.saturating_add(1));
        if next != validators {
            // Retired keys could sign a registry whose sets are out of order, to slip the pinned set onto the path.
            if next.epoch.checked_sub(1) != Some(header.height) {
                return Err(ProofError::State);
            }
            path.sets.push(next);
        }
        Ok(path)
    }
}
