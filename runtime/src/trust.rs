//! Checks for blocks that come from peers or files and not through consensus: that a block is certified, and that a
//! chain passes through a pin, the block that the operator trusts.

use anyhow::{Result, bail, ensure};
use paxledger_ledger::{CertifiedBlock, Pin, Snapshot};

/// Checks that a quorum of the block's validators certified it. `known` must be no older than the block's parent.
/// The transactions' signatures are not verified: the certified header commits to them.
pub fn check_block(CertifiedBlock { block, certificate }: &CertifiedBlock, known: &Snapshot) -> Result<()> {
    ensure!(block.is_whole(), "its transactions are not those that its header names");
    let validators = known.state.registry().validators.at(block.header.height);
    Ok(validators.check_certified(&block.header, certificate, &known.genesis)?)
}

/// Why a chain that has another block at the pin's height is refused.
pub fn other_history(pin: Pin) -> String {
    format!(
        "this chain does not pass through the trusted block {pin}: either --trust is wrong, or the chain is another \
         history, such as retired keys could sign; keep it as evidence, and start from an empty folder with --trust"
    )
}

/// Fails if `last` is at the pin's height, and is another block.
pub fn check_pin(last: &Snapshot, pin: Option<Pin>) -> Result<()> {
    match pin {
        Some(pin) if pin.height == last.header.height && pin.hash != last.hash => bail!(other_history(pin)),
        _ => Ok(()),
    }
}

/// Fails if a chain that ends with `last` stops short of the pin.
pub fn check_pin_reached(last: &Snapshot, pin: Option<Pin>) -> Result<()> {
    match pin {
        Some(pin) if pin.height > last.header.height => bail!(
            "the chain ends at block {}, so nothing ties it to the trusted block {}; pin an earlier block, or use a newer copy",
            last.header.height,
            pin.height
        ),
        _ => Ok(()),
    }
}
