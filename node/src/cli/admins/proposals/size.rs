//! Warns if the number of validators and `lane_window_bytes` after a change allow messages too large to send.

use anyhow::Result;
use paxledger_client::Client;
use paxledger_client::query::{GetGovernance, GetValidators};
use paxledger_consensus::limits::oversizes;
use paxledger_ledger::Change;

use super::readiness::{changes_validators, set_after};

pub fn warn(changes: &[Change], client: &Client) -> Result<()> {
    let new_window = changes.iter().rev().find_map(|change| match change {
        Change::SetParameters(parameters) => parameters.lane_window_bytes,
        _ => None,
    });
    let window = match new_window {
        Some(window) => window,
        None if changes_validators(changes) => {
            client.query(&GetGovernance::new())?.parameters.lane_window_bytes
        }
        None => return Ok(()),
    };
    let size = set_after(changes, &client.query(&GetValidators::new())?).len();
    for oversize in oversizes(size, window) {
        tracing::warn!("the validator set would not be safe: {oversize}");
    }
    Ok(())
}
