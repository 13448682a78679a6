//! Checking old blocks, which come from peers and files and not through consensus.

use anyhow::{Result, ensure};
use paxledger_ledger::{CertifiedBlock, Snapshot};

/// `known` is a state no older than the block's parent. The transactions root covers the
/// transactions' signatures, so the certificate vouches for those.
pub fn check_block(CertifiedBlock { block, certificate }: &CertifiedBlock, known: &Snapshot) -> Result<()> {
    ensure!(block.is_whole(), "its transactions are not those that its header names");
    let validators = known.state.registry().validators.at(block.header.height);
    Ok(validators.check_certified(&block.header, certificate, &known.genesis)?)
}
