//! `anchor`: records a file's hash on the ledger, or shows who has recorded it.

use std::fs::File;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use paxledger_client::Client;
use paxledger_client::api::{FullAnchor, SenderStatus};
use paxledger_client::query::{Full, ListAnchors};
use paxledger_crypto::Hash;
use paxledger_ledger::Action;

use crate::cli::common::output::{paragraphs, print_stderr};
use crate::cli::common::sending::Options;

#[derive(clap::Args)]
pub struct Args {
    /// The file. Only its BLAKE3 hash leaves this machine
    #[arg(required_unless_present = "digest")]
    file: Option<PathBuf>,
    /// A hash of 64 hex digits, in place of a file
    #[arg(long, conflicts_with = "file")]
    digest: Option<Hash>,
    /// The key file of the account that anchors it
    #[arg(long, value_name = "FILE", required_unless_present = "check")]
    key: Option<PathBuf>,
    /// Record nothing: show who has anchored it and when, and fail unless a key has that spoke for its account
    #[arg(long, conflicts_with = "key")]
    check: bool,
    #[command(flatten)]
    options: Options,
}

/// All of them if some node has every block, and otherwise those in the blocks that are left, with a warning.
fn anchors_of(digest: Hash, client: &Client) -> Result<Vec<FullAnchor>> {
    let mut query = ListAnchors::new(digest);
    let failure = match client.list_all(Full(query.clone())) {
        Ok(anchors) => return Ok(anchors),
        Err(failure) => failure,
    };
    let Some(oldest) = failure.oldest_height() else { return Err(failure.into()) };
    query.from = Some(oldest);
    let anchors = client.list_all(Full(query))?;
    ensure!(!anchors.is_empty(), failure);
    print_stderr(&format!("warning: the blocks before {oldest} are pruned, and may hold earlier anchors"));
    Ok(anchors)
}

pub fn run(Args { file, digest, key, options, .. }: &Args) -> Result<()> {
    let hash = |path: &PathBuf| {
        let hashed =
            File::open(path).and_then(|file| Ok(blake3::Hasher::new().update_reader(file)?.finalize()));
        hashed.map(|hash| Hash(hash.into())).with_context(|| format!("cannot read {}", path.display()))
    };
    let digest = file.as_ref().map(hash).transpose()?.or(*digest).context("give a file or --digest")?;
    if let Some(key) = key {
        let session = options.open(key.clone())?;
        return session.report(
            &session.send_draft(&session.options.draft(&Action::Anchor(digest)), Some(0))?,
            vec![("digest", digest.to_string())],
        );
    }
    let anchors = anchors_of(digest, &options.target.client()?)?;
    ensure!(!anchors.is_empty(), "nobody has anchored the digest {digest}");
    options.target.show(&anchors, |anchors| {
        paragraphs("anchors", anchors, |anchor| {
            let stored = anchor
                .block
                .zip(anchor.time.as_ref())
                .map(|(block, time)| format!("{time}, in block {block}"));
            let mut fields = vec![
                ("digest", digest.to_string()),
                ("anchored by", anchor.sender.to_string()),
                ("at", stored.unwrap_or_else(|| "final, and in no block yet".to_owned())),
                ("id", anchor.id.to_string()),
            ];
            fields.extend((!anchor.memo.is_empty()).then(|| ("memo", anchor.memo.clone())));
            fields.extend(why_void(anchor).map(|cause| ("VOID", cause.to_owned())));
            fields
        })
    })?;
    ensure!(
        anchors.iter().any(|anchor| why_void(anchor).is_none()),
        "no account vouches for the digest {digest}: each key that has anchored it did not speak for its account"
    );
    Ok(())
}

/// A block takes an anchor from any key that the ledger knows, since the anchor may be final already.
fn why_void(anchor: &FullAnchor) -> Option<&'static str> {
    match anchor.sender_status {
        SenderStatus::Active => None,
        SenderStatus::Suspended => Some("the account was suspended at that time (suspended)"),
        _ => Some("the key did not speak for the account at that time (key_replaced)"),
    }
}
