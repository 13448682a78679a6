//! Reading and writing text, key and genesis files, with errors that name the file.

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use paxledger_crypto::SecretKey;
use paxledger_genesis::{Genesis, check_encoding, decode_text};
use serde::Serialize;
use zeroize::Zeroizing;

use crate::random;
use crate::spelling::with_suggestion;

const MAX_GUESSED_WORDS_SHOWN: usize = 8;

/// Reads a text file in any supported encoding, with line ends turned into LF. `kind` names the file in errors,
/// such as "the card".
pub fn read_text(path: &Path, kind: &str) -> Result<String> {
    let named = format!("{kind} {}", path.display());
    let bytes = fs::read(path).with_context(|| format!("cannot read {named}"))?;
    let mut guessed = check_encoding(&bytes).map_err(|cause| anyhow!("{named}, {cause}"))?;
    if !guessed.is_empty() {
        guessed.dedup();
        guessed.truncate(MAX_GUESSED_WORDS_SHOWN);
        tracing::warn!(
            "{named} is read as Windows-1252, with words such as {guessed:?}; if they look wrong, save it as UTF-8"
        );
    }
    // A genesis file may have gigabytes, so no more than two copies are alive at once.
    let mut text = decode_text(&bytes);
    drop(bytes);
    for line_end in ["\r\n", "\r"] {
        if text.contains('\r') {
            text = text.replace(line_end, "\n");
        }
    }
    Ok(text)
}

pub fn parse_genesis(path: &Path) -> Result<Genesis> {
    Genesis::from_text(read_text(path, "the genesis file")?)
        .map_err(|cause| anyhow!("the genesis file {} is wrong: {}", path.display(), with_suggestion(cause)))
}

/// Like [`parse_genesis`], and warns if `genesis_time` is in the future.
pub fn read_genesis(path: &Path) -> Result<Genesis> {
    let genesis = parse_genesis(path)?;
    if let Some(warning) = future_time_warning(&genesis) {
        tracing::warn!("{warning}");
    }
    Ok(genesis)
}

pub fn future_time_warning(genesis: &Genesis) -> Option<&'static str> {
    (i128::from(genesis.outline().header.time_ms) > jiff::Timestamp::now().as_millisecond().into()).then_some(
        "genesis_time is in the future: no block can be earlier, so whatever expires before it is refused",
    )
}

pub fn is_readable_by_others(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o077 != 0)
}

pub fn read_key(path: &Path) -> Result<SecretKey> {
    let bytes = Zeroizing::new(
        fs::read(path).with_context(|| format!("cannot read the key file {}", path.display()))?,
    );
    let text = Zeroizing::new(decode_text(&bytes));
    let key = SecretKey::from_pem(&Zeroizing::new(trim_lines(&text)))
        .with_context(|| format!("cannot use the key file {}", path.display()))?;
    if is_readable_by_others(path) {
        tracing::warn!("others can read the key file; run: chmod 600 {}", path.display());
    }
    Ok(key)
}

/// Reads the PEM file that `flag` names.
pub fn read_pem(flag: &str, path: &Path) -> Result<String> {
    let bytes = fs::read(path).with_context(|| format!("{flag}: cannot read {}", path.display()))?;
    Ok(trim_lines(&decode_text(&bytes)))
}

/// Reads the secret file that `flag` names. An error leaves out the path, which may be the secret itself, given
/// by mistake.
pub fn read_secret(flag: &str, path: &Path) -> Result<Zeroizing<String>> {
    let bytes =
        Zeroizing::new(fs::read(path).with_context(|| format!("cannot read the file that {flag} names"))?);
    if is_readable_by_others(path) {
        tracing::warn!("others can read the file that {flag} names; run: chmod 600 {}", path.display());
    }
    Ok(Zeroizing::new(decode_text(&bytes)))
}

/// Removes the spaces that pasted text often has around its lines, which PEM does not allow.
pub fn trim_lines(text: &str) -> String {
    text.lines().map(str::trim).collect::<Vec<_>>().join("\n")
}

/// Makes a key file that only its owner can read. It never overwrites one.
pub fn create_key(path: &Path) -> Result<SecretKey> {
    let mut seed = Zeroizing::new([0; 32]);
    random::fill(&mut *seed)?;
    let key = SecretKey::from_seed(&seed);
    let created = File::options().write(true).create_new(true).mode(0o600).open(path);
    if created.as_ref().is_err_and(|cause| cause.kind() == ErrorKind::AlreadyExists) {
        bail!("{} exists already, and a key file is never overwritten; choose another name", path.display());
    }
    created
        .and_then(|mut file| file.write_all(key.to_pem().as_bytes()).and_then(|()| file.sync_all()))
        .and_then(|()| sync_folder_of(path))
        .with_context(|| format!("cannot write the key file {}", path.display()))?;
    Ok(key)
}

/// Reads the key file, or makes it if there is none.
pub fn read_or_create_key(path: &Path) -> Result<SecretKey> {
    if path.exists() { read_key(path) } else { create_key(path) }
}

/// Syncs the folder that holds `path`, so that the file's name survives a power cut.
pub fn sync_folder_of(path: &Path) -> std::io::Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    File::open(folder)?.sync_all()
}

/// A file that is written under a temporary name, and renamed once it is complete and on disk. Only its owner can
/// read it, unless it is [published](Self::publish).
pub struct NewFile {
    path: PathBuf,
    draft_path: PathBuf,
    draft: File,
    may_replace: bool,
}

impl NewFile {
    /// Starts a file that must not exist yet.
    pub fn begin(path: &Path) -> Result<Self> {
        refuse_to_overwrite(path)?;
        let mut file = Self::in_place_of(path)?;
        file.may_replace = false;
        Ok(file)
    }

    /// Starts a file that replaces any other at `path`.
    pub fn in_place_of(path: &Path) -> Result<Self> {
        let draft_path = path.with_added_extension(format!("{:08x}.partial", random::number()? as u32));
        let draft = File::options().write(true).create_new(true).mode(0o600).open(&draft_path);
        let draft = draft.with_context(|| format!("cannot write {}", path.display()))?;
        Ok(Self { path: path.to_owned(), draft_path, draft, may_replace: true })
    }

    pub fn draft(&self) -> &File {
        &self.draft
    }

    /// Writes `text`, and finishes the file so that anyone may read it, such as a service's user.
    pub fn publish(self, text: &str) -> Result<()> {
        writeln!(self.draft(), "{text}")
            .and_then(|()| self.draft.set_permissions(fs::Permissions::from_mode(0o644)))
            .with_context(|| format!("cannot write {}", self.path.display()))?;
        self.finish()
    }

    /// Writes `value` as indented JSON, and finishes the file.
    pub fn write_json(self, value: &impl Serialize) -> Result<()> {
        writeln!(self.draft(), "{}", serde_json::to_string_pretty(value)?)
            .with_context(|| format!("cannot write {}", self.path.display()))?;
        self.finish()
    }

    pub fn finish(self) -> Result<()> {
        let unwritable = || format!("cannot write {}", self.path.display());
        self.draft.sync_all().with_context(unwritable)?;
        if !self.may_replace {
            refuse_to_overwrite(&self.path)?;
        }
        fs::rename(&self.draft_path, &self.path)
            .and_then(|()| sync_folder_of(&self.path))
            .with_context(unwritable)
    }
}

impl Drop for NewFile {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.draft_path);
    }
}

fn refuse_to_overwrite(path: &Path) -> Result<()> {
    ensure!(
        path.symlink_metadata().is_err(),
        "{} exists already, and is never overwritten; choose another name",
        path.display()
    );
    Ok(())
}
