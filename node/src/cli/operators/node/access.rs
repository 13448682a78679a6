//! Reading the settings that say who may use the API.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use paxledger_rpc::limits::MAX_CONNECTIONS;
use paxledger_rpc::{Origin, Tls, Tokens};
use rustix::process::{Resource, getrlimit};
use zeroize::Zeroizing;

use crate::cli::common::usage_error::UsageError;
use crate::files::{read_pem, read_secret, trim_lines};

pub fn tls(certificate: Option<PathBuf>, key: Option<PathBuf>) -> Result<Option<Tls>> {
    let (certificate, key) = match (certificate, key) {
        (None, None) => return Ok(None),
        (Some(certificate), Some(key)) => (certificate, key),
        _ => bail!(UsageError("give both --tls-cert and --tls-key, or neither".to_owned())),
    };
    let key_text = Zeroizing::new(trim_lines(&read_secret("--tls-key", &key)?));
    let tls = Tls::from_pem(&read_pem("--tls-cert", &certificate)?, &key_text)
        .with_context(|| format!("cannot serve TLS with {} and {}", certificate.display(), key.display()))?;
    Ok(Some(tls))
}

pub fn tokens(path: &Path) -> Result<Tokens> {
    read_secret("--tokens", path)?
        .parse()
        .with_context(|| format!("the tokens file {} is wrong", path.display()))
}

pub fn origins(texts: &[String]) -> Result<Vec<Origin>, UsageError> {
    texts
        .iter()
        .map(|text| text.parse().map_err(|cause| UsageError(format!("--cors-origin: {cause}"))))
        .collect()
}

/// Clients get at most half of the files that the process may open: the journal and the peers need theirs.
pub fn max_connections() -> usize {
    getrlimit(Resource::Nofile)
        .current
        .map_or(MAX_CONNECTIONS, |files| (files as usize / 2).clamp(1, MAX_CONNECTIONS))
}
