//! Text, key, genesis and backup files, with errors that name the file.

use std::fs::{self, File};
use std::io::{BufReader, ErrorKind, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use paxledger_crypto::SecretKey;
use paxledger_genesis::{Genesis, check_encoding, decode_text};
use paxledger_ledger::Settled;
use paxledger_store::BackupReader;
use zeroize::Zeroizing;

use crate::random;
use crate::spelling::with_suggestion;

const MAX_GUESSED_WORDS_SHOWN: usize = 8;

/// With every line ending in LF. `kind` is for errors, such as "the card".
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
    Ok(decode_text(&bytes).replace("\r\n", "\n").replace('\r', "\n"))
}

pub fn parse_genesis(path: &Path) -> Result<Genesis> {
    Genesis::from_bytes(read_text(path, "the genesis file")?.as_bytes())
        .map_err(|cause| anyhow!("the genesis file {} is wrong: {}", path.display(), with_suggestion(cause)))
}

/// The same, for a command that shows no warnings of its own.
pub fn read_genesis(path: &Path) -> Result<Genesis> {
    let genesis = parse_genesis(path)?;
    if let Some(warning) = future_time_warning(&genesis) {
        tracing::warn!("{warning}");
    }
    Ok(genesis)
}

pub fn future_time_warning(genesis: &Genesis) -> Option<&'static str> {
    (i128::from(genesis.block().header.time_ms) > jiff::Timestamp::now().as_millisecond().into()).then_some(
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
    // A key that was pasted often has spaces around its lines, which PEM does not allow.
    let key =
        SecretKey::from_pem(&Zeroizing::new(text.lines().map(str::trim).collect::<Vec<_>>().join("\n")))
            .with_context(|| format!("cannot use the key file {}", path.display()))?;
    if is_readable_by_others(path) {
        tracing::warn!("others can read the key file; run: chmod 600 {}", path.display());
    }
    Ok(key)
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

pub fn sync_folder_of(path: &Path) -> std::io::Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    File::open(folder)?.sync_all()
}

/// A file that takes its name only once it is whole and on disk. Only its owner can read it.
pub struct NewFile {
    path: PathBuf,
    draft_path: PathBuf,
    draft: File,
    may_replace: bool,
}

impl NewFile {
    pub fn begin(path: &Path) -> Result<Self> {
        refuse_to_overwrite(path)?;
        let mut file = Self::in_place_of(path)?;
        file.may_replace = false;
        Ok(file)
    }

    pub fn in_place_of(path: &Path) -> Result<Self> {
        let draft_path = path.with_added_extension(format!("{:08x}.partial", random::number()? as u32));
        let draft = File::options().write(true).create_new(true).mode(0o600).open(&draft_path);
        let draft = draft.with_context(|| format!("cannot write {}", path.display()))?;
        Ok(Self { path: path.to_owned(), draft_path, draft, may_replace: true })
    }

    pub fn draft(&self) -> &File {
        &self.draft
    }

    /// Finishes it with a text that anyone may read, such as the user of a service.
    pub fn publish(self, text: &str) -> Result<()> {
        writeln!(self.draft(), "{text}")
            .and_then(|()| self.draft.set_permissions(fs::Permissions::from_mode(0o644)))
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

pub struct BackupFile {
    reader: BackupReader<BufReader<File>>,
    unusable: String,
}

impl BackupFile {
    pub fn open(path: &Path, genesis: &Genesis) -> Result<Self> {
        let unusable = format!("cannot use the backup {}", path.display());
        let file = File::open(path).with_context(|| unusable.clone())?;
        let reader =
            BackupReader::open(BufReader::new(file), genesis.hash()).with_context(|| unusable.clone())?;
        Ok(Self { reader, unusable })
    }

    pub fn next_block(&mut self) -> Result<Option<Settled>> {
        self.reader.next_block().with_context(|| self.unusable.clone())
    }
}
