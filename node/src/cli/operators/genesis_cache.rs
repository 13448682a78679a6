//! Reading the genesis file for a node's start or a backup. Its accounts are read only if the data folder has no summary of it.

use std::fs::File;
use std::path::Path;

use anyhow::Result;
use paxledger_crypto::Hash;
use paxledger_genesis::Genesis;
use paxledger_store::GenesisSummary;

use crate::files::{future_time_warning, parse_genesis, read_genesis};

/// Also gives the summary to write, if the folder lacks it. With `from_snapshot` the accounts are let go of at once,
/// so that they are not in memory beside the snapshot's.
pub fn read(path: &Path, data: &Path, from_snapshot: bool) -> Result<(Genesis, Option<GenesisSummary>)> {
    let Some(file_hash) = hash_of(path) else { return Ok((read_genesis(path)?, None)) };
    let kept = GenesisSummary::read(data).filter(|summary| summary.file_hash == file_hash);
    if let Some(genesis) = kept.and_then(|summary| deferred(&summary, path)) {
        future_time_warning(&genesis).inspect(|warning| tracing::warn!("{warning}"));
        return Ok((genesis, None));
    }
    let genesis = read_genesis(path)?;
    // A file that was replaced meanwhile must not have its summary kept under the old one's hash.
    if hash_of(path) != Some(file_hash) {
        return Ok((genesis, None));
    }
    let summary = summary_of(&genesis, file_hash);
    Ok((deferred(&summary, path).filter(|_| from_snapshot).unwrap_or(genesis), Some(summary)))
}

/// `None` for a file that cannot be read, or that can be read only once, such as a pipe.
fn hash_of(path: &Path) -> Option<Hash> {
    let file = path.is_file().then(|| File::open(path))?.ok()?;
    Some(Hash(blake3::Hasher::new().update_reader(file).ok()?.finalize().into()))
}

fn summary_of(genesis: &Genesis, file_hash: Hash) -> GenesisSummary {
    let registry = genesis.registry().clone();
    let nodes = registry.validators.newest().members().iter().chain(&registry.observers);
    let addresses = nodes
        .map(|node| (node.key, genesis.addresses(&node.key).iter().map(ToString::to_string).collect()))
        .collect();
    GenesisSummary { file_hash, header: genesis.outline().header.clone(), registry, addresses }
}

fn deferred(summary: &GenesisSummary, path: &Path) -> Option<Genesis> {
    let parsed = |texts: &[String]| texts.iter().map(|text| text.parse().ok()).collect::<Option<Vec<_>>>();
    let addresses = summary.addresses.iter().map(|(node, texts)| Some((*node, parsed(texts)?)));
    let (addresses, path) = (addresses.collect::<Option<_>>()?, path.to_owned());
    let read_again = move || parse_genesis(&path).map_err(|cause| format!("{cause:#}"));
    Some(Genesis::deferred(summary.header.clone(), summary.registry.clone(), addresses, read_again))
}
