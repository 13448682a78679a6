//! Printing an answer about the ledger's state, with how fresh it is.

use anyhow::Result;
use paxledger_client::query::Query;

use crate::cli::common::output::{Fields, print_stderr};
use crate::cli::common::resolver::Resolver;
use crate::cli::common::target::Target;

/// Asks about the ledger's state, and prints the answer with its height.
pub fn show_state<Q: Query>(
    query: &Q,
    target: &Target,
    fields: impl FnOnce(&Q::Answer, &Resolver) -> Fields,
) -> Result<()> {
    let client = target.client()?;
    let found = client.query_as_of(query)?;
    // `stale` is set only after a few seconds, and never by a node of an older release, so check readiness too.
    if !found.stale
        && let Some(cause) = client.status()?.not_ready_because
    {
        print_stderr(&format!("warning: the node is not ready, so this may be out of date: {cause}"));
    }
    let resolver = Resolver::unproven(client)?;
    target.show(&found, |found| {
        let height = found.height.map(|height| ("as of block", height.to_string()));
        fields(&found.answer, &resolver).into_iter().chain(height).collect()
    })
}
