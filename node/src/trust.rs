//! Checking old blocks and snapshots, which come from peers and files and not through consensus.

use anyhow::{Result, ensure};
use paxledger_crypto::{Hash, SignatureBatch};
use paxledger_genesis::Genesis;
use paxledger_ledger::{Certificate, CertifiedBlock, Header, Height, ValidatorSet};

#[derive(Clone)]
pub struct Trust {
    genesis: Hash,
    validators: ValidatorSet,
}

impl Trust {
    pub fn of(genesis: &Genesis) -> Self {
        Self { genesis: genesis.hash(), validators: genesis.registry().validators.clone() }
    }

    pub fn genesis(&self) -> Hash {
        self.genesis
    }

    /// Whether the validators of `height` have made `block` final there.
    fn check_certificate(&self, height: Height, block: Hash, certificate: &Certificate) -> Result<()> {
        let statement = &certificate.statement;
        ensure!(
            (statement.height, statement.block) == (height, block),
            "its certificate is for another block"
        );
        let mut signatures = SignatureBatch::default();
        certificate.check(self.validators.quorum(), &self.genesis, &self.validators, &mut signatures)?;
        ensure!(signatures.all_valid(), "a signature in its certificate is wrong");
        Ok(())
    }

    /// The transactions root covers the transactions' signatures, so the certificate vouches for those.
    pub fn check_block(&self, CertifiedBlock { block, certificate }: &CertifiedBlock) -> Result<()> {
        ensure!(block.is_whole(), "its transactions are not those that its header names");
        self.check_certificate(block.header.height, block.header.hash(), certificate)
    }

    /// Whether a node that knows only the genesis file may start from the state that `header` names.
    pub fn check_snapshot_header(&self, header: &Header, certificate: &Certificate) -> Result<()> {
        ensure!(header.genesis == self.genesis, "it is of another chain");
        self.check_certificate(header.height, header.hash(), certificate)
    }
}
