//! What has been signed for a list, and what came of it: one JSON record a line, only ever added to.

use std::collections::{HashMap, HashSet};
use std::fs::{self, File};
use std::io::{ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use paxledger_crypto::{Hash, PublicKey, SignatureBatch, Signer};
use paxledger_ledger::{Transaction, TransactionJson};
use serde::{Deserialize, Serialize};

use super::list::{Payment, Row};
use crate::cli::sending::Session;
use crate::files::sync_folder_of;

const FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Record {
    Begun {
        format: u32,
        genesis_hash: Hash,
        sender: PublicKey,
    },
    Signed(Box<TransactionJson>),
    Paid {
        id: Hash,
    },
    /// It never will be, so its row may be signed again.
    NotPaid {
        id: Hash,
        cause: String,
    },
    Finished {
        unix_ms: u64,
    },
}

#[derive(PartialEq)]
enum State {
    Open,
    Paid,
    NotPaid,
}

pub struct Journal {
    path: PathBuf,
    /// Locked. `None` until there is something to write.
    file: Option<File>,
    /// The bytes of its whole lines.
    length: u64,
    lacks_line_end: bool,
    genesis: Hash,
    sender: PublicKey,
    signed: Vec<(Transaction, Payment, State)>,
    places: HashMap<Hash, usize>,
    finished_ms: Option<u64>,
}

fn lock(file: File) -> Result<File> {
    file.try_lock().map_err(|cause| anyhow!("another call is using it ({cause})"))?;
    Ok(file)
}

impl Journal {
    fn empty(path: PathBuf, genesis: Hash, sender: PublicKey) -> Self {
        let (signed, places) = (Vec::new(), HashMap::new());
        Self {
            path,
            file: None,
            length: 0,
            lacks_line_end: false,
            genesis,
            sender,
            signed,
            places,
            finished_ms: None,
        }
    }

    pub fn open(path: PathBuf, session: &Session<'_>) -> Result<Self> {
        let mut journal = Self::empty(path, session.genesis, session.key.public_key());
        let mut open = || match File::options().read(true).append(true).open(&journal.path) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(()),
            file => {
                let (mut file, mut bytes) = (lock(file?)?, Vec::new());
                file.read_to_end(&mut bytes)?;
                journal.file = Some(file);
                journal.load(&bytes)
            }
        };
        open().with_context(|| format!("cannot use the journal {}", journal.path.display()))?;
        Ok(journal)
    }

    fn load(&mut self, bytes: &[u8]) -> Result<()> {
        // A last line with no end was cut short by a crash, before anything was done on the strength of it.
        // But if it is a whole record, an editor may have dropped the end of one that has been sent.
        let (lines, tail) =
            bytes.split_at(bytes.iter().rposition(|byte| *byte == b'\n').map_or(0, |last| last + 1));
        self.lacks_line_end = serde_json::from_slice::<Record>(tail).is_ok();
        let whole = if self.lacks_line_end { bytes } else { lines };
        let start = br#"{"begun":"#;
        ensure!(bytes.iter().zip(start).all(|(found, expected)| found == expected), "it is not a journal");
        self.length = whole.len() as u64;
        for (line, number) in whole.split_inclusive(|byte| *byte == b'\n').zip(1..) {
            let record = serde_json::from_slice(line).map_err(Into::into);
            record.and_then(|record| self.apply(record)).with_context(|| format!("line {number}"))?;
        }
        // Changed in any way, it would have another id, and its refusal would pass for "not paid".
        let mut signatures = SignatureBatch::default();
        self.open_transactions().for_each(|open| open.add_signatures_to(&self.genesis, &mut signatures));
        ensure!(signatures.all_valid(), "a transaction in it has been changed since it was signed");
        Ok(())
    }

    fn apply(&mut self, record: Record) -> Result<()> {
        let (id, state) = match record {
            Record::Begun { format, genesis_hash, sender } => {
                ensure!(format == FORMAT, "it has format {format}, and this release reads {FORMAT}");
                let advice = "to pay the file afresh, give --run a new name";
                ensure!(genesis_hash == self.genesis, "it is for the ledger {genesis_hash}; {advice}");
                ensure!(sender == self.sender, "it is for payments by the key {sender}; {advice}");
                return Ok(());
            }
            Record::Signed(json) => {
                let transaction = json.into_transaction(&self.genesis)?;
                let payment = Payment::of(&transaction).context("it is not a transfer with one leg")?;
                let is_new = self.places.insert(transaction.id(), self.signed.len()).is_none();
                ensure!(is_new, "an earlier line has the same transaction");
                self.signed.push((transaction, payment, State::Open));
                self.finished_ms = None;
                return Ok(());
            }
            Record::Finished { unix_ms } => {
                self.finished_ms = Some(unix_ms);
                return Ok(());
            }
            Record::Paid { id } => (id, State::Paid),
            Record::NotPaid { id, .. } => (id, State::NotPaid),
        };
        let place =
            self.places.get(&id).with_context(|| format!("no earlier line has the transaction {id}"))?;
        self.signed[*place].2 = state;
        Ok(())
    }

    /// Returns once they are on disk.
    pub fn append(&mut self, records: Vec<Record>) -> Result<()> {
        if !records.is_empty() {
            self.write(&records)
                .with_context(|| format!("cannot write the journal {}", self.path.display()))?;
        }
        records.into_iter().try_for_each(|record| self.apply(record))
    }

    fn write(&mut self, records: &[Record]) -> Result<()> {
        let begun = Record::Begun { format: FORMAT, genesis_hash: self.genesis, sender: self.sender };
        let mut bytes = Vec::from_iter(self.lacks_line_end.then_some(b'\n'));
        for record in (self.length == 0).then_some(&begun).into_iter().chain(records) {
            serde_json::to_writer(&mut bytes, record)?;
            bytes.push(b'\n');
        }
        let file = match self.file.take() {
            Some(file) => file,
            None => lock(File::options().append(true).create_new(true).open(&self.path)?)?,
        };
        let file = self.file.insert(file);
        file.set_len(self.length)?;
        file.write_all(&bytes)?;
        file.sync_all()?;
        sync_folder_of(&self.path)?;
        (self.length, self.lacks_line_end) = (self.length + bytes.len() as u64, false);
        Ok(())
    }

    /// Notes that every row is paid.
    pub fn finish(&mut self) -> Result<()> {
        let unix_ms = jiff::Timestamp::now().as_millisecond().unsigned_abs();
        self.append(self.finished_ms.is_none().then_some(Record::Finished { unix_ms }).into_iter().collect())
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn is_new(&self) -> bool {
        self.signed.is_empty()
    }

    pub fn finished_ms(&self) -> Option<u64> {
        self.finished_ms
    }

    /// Those whose outcome is unknown.
    pub fn open_transactions(&self) -> impl Iterator<Item = &Transaction> {
        self.signed.iter().filter(|(.., state)| *state == State::Open).map(|(transaction, ..)| transaction)
    }

    /// Those that have been made, or still may be.
    pub fn payments(&self) -> impl Iterator<Item = &Payment> {
        self.signed.iter().filter(|(.., state)| *state != State::NotPaid).map(|(_, payment, _)| payment)
    }

    /// A half-paid list that was saved under another name, or run under another, has no journal of its own.
    /// Nor has a list that is paid by named runs, if this run `is_unnamed`.
    pub fn refuse_to_repeat_a_neighbour(&self, rows: &[Row], is_unnamed: bool) -> Result<()> {
        let listed: HashSet<_> = rows.iter().map(|row| &row.payment).collect();
        let own = std::path::absolute(&self.path)?;
        let neighbours = own.parent().and_then(|folder| fs::read_dir(folder).ok()).into_iter().flatten();
        for path in neighbours.flatten().map(|entry| entry.path()) {
            let is_journal = path.extension().is_some_and(|end| end == "journal") && path.is_file();
            let is_of_this_file = path.with_extension("").with_extension("") == own.with_extension("");
            let mut other = Self::empty(path, self.genesis, self.sender);
            if is_journal
                && fs::read(&other.path).is_ok_and(|bytes| other.load(&bytes).is_ok())
                && other.payments().any(|payment| listed.contains(payment))
            {
                let shown = other.path.display();
                ensure!(
                    other.finished_ms.is_some(),
                    "nothing was paid: the unfinished journal {shown} has paid rows like these; \
                     to go on with it, give --journal {shown} and no --run, or to pay all of this file, give --afresh"
                );
                ensure!(
                    !(is_unnamed && is_of_this_file),
                    "nothing was paid: by the journal {shown}, a named run has paid this file; \
                     to pay it once more, give --run a new name"
                );
            }
        }
        Ok(())
    }
}
