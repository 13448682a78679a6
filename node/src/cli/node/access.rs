//! Reading the settings that say who may use the API.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use paxledger_genesis::decode_text;
use paxledger_rpc::limits::MAX_CONNECTIONS;
use paxledger_rpc::{Origin, Tls, Tokens};
use rustix::process::{Resource, getrlimit};
use zeroize::Zeroizing;

use crate::cli::WrongCall;
use crate::files::is_readable_by_others;

pub fn tls(certificate: Option<PathBuf>, key: Option<PathBuf>) -> Result<Option<Tls>> {
    let (certificate, key) = match (certificate, key) {
        (None, None) => return Ok(None),
        (Some(certificate), Some(key)) => (certificate, key),
        _ => bail!(WrongCall("give both --tls-cert and --tls-key, or neither".to_owned())),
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

pub fn origins(texts: &[String]) -> Result<Vec<Origin>, WrongCall> {
    texts
        .iter()
        .map(|text| text.parse().map_err(|cause| WrongCall(format!("--cors-origin: {cause}"))))
        .collect()
}

/// Clients get at most half of the files that the process may open: the journal and the peers need theirs.
pub fn max_connections() -> usize {
    getrlimit(Resource::Nofile)
        .current
        .map_or(MAX_CONNECTIONS, |files| (files as usize / 2).clamp(1, MAX_CONNECTIONS))
}

pub fn read_pem(flag: &str, path: &Path) -> Result<String> {
    let bytes = fs::read(path).with_context(|| format!("{flag}: cannot read {}", path.display()))?;
    Ok(trim_lines(&decode_text(&bytes)))
}

/// A file that cannot be read is not named, since the name may be the secret, given by mistake.
pub fn read_secret(flag: &str, path: &Path) -> Result<Zeroizing<String>> {
    let bytes =
        Zeroizing::new(fs::read(path).with_context(|| format!("cannot read the file that {flag} names"))?);
    if is_readable_by_others(path) {
        tracing::warn!("others can read the file that {flag} names; run: chmod 600 {}", path.display());
    }
    Ok(Zeroizing::new(decode_text(&bytes)))
}

/// What was pasted often has spaces around its lines, which PEM does not allow.
fn trim_lines(text: &str) -> String {
    text.lines().map(str::trim).collect::<Vec<_>>().join("\n")
}
