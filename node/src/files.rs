//! Key and genesis files, with errors that name the file.

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use paxledger_crypto::SecretKey;
use paxledger_genesis::{Genesis, decode_text};
use zeroize::Zeroizing;

pub fn read_genesis(path: &Path) -> Result<Genesis> {
    let bytes = fs::read(path).with_context(|| format!("cannot read the genesis file {}", path.display()))?;
    let genesis = Genesis::from_bytes(&bytes)
        .with_context(|| format!("the genesis file {} is wrong", path.display()))?;
    if i128::from(genesis.block().header.time_ms) > jiff::Timestamp::now().as_millisecond().into() {
        tracing::warn!(
            "genesis_time is in the future: no block can be earlier, so whatever expires before it is refused"
        );
    }
    Ok(genesis)
}

pub fn read_key(path: &Path) -> Result<SecretKey> {
    let bytes = Zeroizing::new(
        fs::read(path).with_context(|| format!("cannot read the key file {}", path.display()))?,
    );
    let text = Zeroizing::new(decode_text(&bytes));
    // A key that was pasted often has spaces around its lines, which PEM does not allow.
    let key =
        SecretKey::from_pem(&Zeroizing::new(text.lines().map(str::trim).collect::<Vec<_>>().join("\n")))
            .with_context(|| format!("cannot use the key file {}", path.display()))?;
    if fs::metadata(path).is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o077 != 0) {
        tracing::warn!("others can read the key file; run: chmod 600 {}", path.display());
    }
    Ok(key)
}

/// Makes a key file that only its owner can read. It never overwrites one.
pub fn create_key(path: &Path) -> Result<SecretKey> {
    let mut seed = Zeroizing::new([0; 32]);
    getrandom::fill(&mut *seed).map_err(|cause| anyhow!("the system gave no random bytes: {cause}"))?;
    let key = SecretKey::from_seed(&seed);
    let created = File::options().write(true).create_new(true).mode(0o600).open(path);
    if created.as_ref().is_err_and(|cause| cause.kind() == ErrorKind::AlreadyExists) {
        bail!("{} exists already, and a key file is never overwritten; choose another name", path.display());
    }
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    created
        .and_then(|mut file| file.write_all(key.to_pem().as_bytes()).and_then(|()| file.sync_all()))
        .and_then(|()| File::open(folder)?.sync_all())
        .with_context(|| format!("cannot write the key file {}", path.display()))?;
    Ok(key)
}
