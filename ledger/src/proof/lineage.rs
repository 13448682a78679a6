//! The part that all proofs share: from the genesis hash to the state after one block.

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::Hash;

use super::ProofError;
use crate::state::state_root;
use crate::{Certificate, FIRST_EPOCH, Handover, Header, Registry, ValidatorSet};

/// Shows one block to be final, to someone who knows only the genesis hash.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct Lineage {
    genesis: Header,
    first: ValidatorSet,
    handovers: Vec<Handover>,
    /// `None` for block 0, which nobody signs.
    block: Option<(Header, Certificate)>,
}

/// With a signature to spare, a proof would still hold after losing one.
pub(super) fn with_bare_quorum(mut certificate: Certificate, registry: &Registry) -> Certificate {
    certificate.signatures.truncate(registry.validators.at(certificate.epoch).quorum());
    certificate
}

impl Lineage {
    /// `handovers` lead to the set that decided `block`, and `registry` is the one after it.
    pub fn new(
        genesis: Header,
        handovers: Vec<Handover>,
        block: Option<(Header, Certificate)>,
        registry: &Registry,
    ) -> Self {
        let bare = |handover: Handover| Handover {
            certificate: with_bare_quorum(handover.certificate, registry),
            ..handover
        };
        Self {
            genesis,
            first: registry.validators.at(FIRST_EPOCH).clone(),
            handovers: handovers.into_iter().map(bare).collect(),
            block: block.map(|(header, certificate)| (header, with_bare_quorum(certificate, registry))),
        }
    }

    /// The block's header, if it is final and its state has these three parts.
    pub(super) fn check(
        &self,
        genesis: &Hash,
        accounts_root: Hash,
        records_root: Hash,
        registry: &Registry,
    ) -> Result<&Header, ProofError> {
        if self.genesis.hash() != *genesis || self.genesis.next_validators[0] != self.first.hash() {
            return Err(ProofError::Genesis);
        }
        let validators = self.first.follow(&self.handovers, genesis).map_err(ProofError::Handover)?;
        let header = match &self.block {
            Some((header, certificate)) => validators
                .check_certified(header, certificate, genesis)
                .map(|()| header)
                .map_err(|cause| ProofError::Block(header.height, cause))?,
            None => &self.genesis,
        };
        let holds = header.state_root == state_root(accounts_root, records_root, registry.hash())
            && registry.validators.at(header.height) == validators;
        holds.then_some(header).ok_or(ProofError::State)
    }
}
