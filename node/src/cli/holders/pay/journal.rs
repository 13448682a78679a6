//! The journal of `pay`: each transaction that was signed for a list, and its outcome. It is an append-only
//! file with one JSON record on each line.

use std::collections::{HashMap, HashSet};
use std::fs::{self, File};
use std::io::{ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use paxledger_crypto::{Hash, PublicKey, SignatureBatch};
use paxledger_ledger::{Transaction, TransactionJson};
use serde::{Deserialize, Serialize};

use super::list::{Payment, Row};
use crate::cli::common::output::print_stderr;
use crate::cli::common::resolver::time;
use crate::cli::common::sending::Session;
use crate::files::sync_folder_of;

const FORMAT: u32 = 1;
/// For this long, a list like one that was paid is taken for a copy of it. A daily list comes later.
const COPY_WINDOW_MS: u64 = 12 * 60 * 60 * 1_000;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Record {
    Begun {
        format: u32,
        genesis_hash: Hash,
        /// The account, which stays the same when its key is replaced.
        sender: PublicKey,
    },
    Signed(Box<TransactionJson>),
    Paid {
        id: Hash,
    },
    /// The transaction will never pay, so its row may be signed again.
    NotPaid {
        id: Hash,
        cause: String,
        /// Whether that is proven. Absent in records of an earlier release, which trusted a single node's answer.
        #[serde(default)]
        certain: bool,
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
    /// A node has reported it as not paid, without proof.
    UnprovenNotPaid,
}

pub struct Journal {
    path: PathBuf,
    /// The open file, locked against other commands. `None` until there is something to write.
    file: Option<File>,
    /// The length in bytes of the file's complete lines.
    length: u64,
    lacks_line_end: bool,
    genesis: Hash,
    sender: PublicKey,
    signed: Vec<(Transaction, Payment, State)>,
    places: HashMap<Hash, usize>,
    finished_ms: Option<u64>,
    /// The indexes in `signed` of the transactions that have a `paid` record.
    noted_paid: HashSet<usize>,
    /// Those of them that have been proven not to pay after all, since the last `finished` record.
    disproven: Vec<usize>,
}

fn lock(file: File) -> Result<File> {
    file.try_lock().map_err(|cause| anyhow!("another call is using it ({cause})"))?;
    Ok(file)
}

impl Record {
    /// For a transaction that is proven not to pay, or that has never left this machine.
    pub fn not_paid(id: Hash, cause: &str) -> Self {
        Self::NotPaid { id, cause: cause.to_owned(), certain: true }
    }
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
            noted_paid: HashSet::new(),
            disproven: Vec::new(),
        }
    }

    pub fn open(path: PathBuf, session: &Session<'_>) -> Result<Self> {
        let mut journal = Self::empty(path, session.genesis, session.wallet()?.account());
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
        // An unterminated last line was cut short by a crash before anything was sent for it, so it is dropped.
        // But a complete record is kept: an editor may have removed the newline after one that was sent.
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
        self.require_unchanged(self.open_transactions().chain(self.unproven_not_paid()))
    }

    /// For those that may be sent again. A node's refusal of an edited one would be mistaken for "not paid".
    fn require_unchanged<'a>(&self, transactions: impl Iterator<Item = &'a Transaction>) -> Result<()> {
        let mut signatures = SignatureBatch::default();
        transactions.for_each(|transaction| transaction.add_signatures_to(&self.genesis, &mut signatures));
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
                self.disproven.clear();
                return Ok(());
            }
            Record::Paid { id } => (id, State::Paid),
            Record::NotPaid { id, certain: true, .. } => (id, State::NotPaid),
            Record::NotPaid { id, certain: false, .. } => (id, State::UnprovenNotPaid),
        };
        let place =
            self.places.get(&id).with_context(|| format!("no earlier line has the transaction {id}"))?;
        if state == State::Paid {
            self.noted_paid.insert(*place);
        } else if self.noted_paid.remove(place) {
            self.disproven.push(*place);
        }
        self.signed[*place].2 = state;
        Ok(())
    }

    /// Appends the records, and returns once they are on disk.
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
            None => match File::options().append(true).create_new(true).open(&self.path) {
                Err(cause) if cause.kind() == ErrorKind::AlreadyExists => {
                    bail!("another call has begun it meanwhile; let that one finish, then run this again")
                }
                file => lock(file?)?,
            },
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

    /// The transactions whose outcome is unknown.
    pub fn open_transactions(&self) -> impl Iterator<Item = &Transaction> {
        self.in_state(State::Open)
    }

    /// The transactions that an earlier release has recorded as not paid, without proof.
    pub fn unproven_not_paid(&self) -> impl Iterator<Item = &Transaction> {
        self.in_state(State::UnprovenNotPaid)
    }

    /// The transactions that are recorded as paid, with their signatures checked.
    pub fn paid_transactions(&self) -> Result<Vec<Transaction>> {
        self.require_unchanged(self.in_state(State::Paid))
            .with_context(|| format!("cannot use the journal {}", self.path.display()))?;
        Ok(self.in_state(State::Paid).cloned().collect())
    }

    /// The payments that were recorded as paid and then proven not to be, since the list was last finished.
    pub fn disproven_payments(&self) -> impl Iterator<Item = &Payment> {
        self.disproven.iter().map(|place| &self.signed[*place].1)
    }

    fn in_state(&self, wanted: State) -> impl Iterator<Item = &Transaction> {
        self.signed.iter().filter(move |(.., state)| *state == wanted).map(|(transaction, ..)| transaction)
    }

    /// Treats a transaction's outcome as unknown for this run, whatever the journal has recorded.
    pub fn reopen(&mut self, id: &Hash) {
        self.signed[self.places[id]].2 = State::Open;
    }

    /// The payments that have been made, or still may be.
    pub fn payments(&self) -> impl Iterator<Item = &Payment> {
        let counts = |state: &State| matches!(state, State::Open | State::Paid);
        self.signed.iter().filter(move |(.., state)| counts(state)).map(|(_, payment, _)| payment)
    }

    /// Guards a new journal against paying twice, by looking at the other journals in its folder. It fails if an
    /// unfinished one has paid rows like these, as happens when a half-paid list is renamed or given another
    /// --run. It also fails if most of the rows have just been paid, unless `run` is a new name, and if a named run has
    /// paid the same file and this one has no name and no chosen journal.
    pub fn check_other_journals(&self, rows: &[Row], run: Option<&str>, is_chosen: bool) -> Result<()> {
        let is_unnamed = run.is_none() && !is_chosen;
        // A payment with a reference matches none of these. It needs no guard, since the ledger pays it only once.
        let listed: HashSet<_> = rows.iter().map(|row| row.payment.without_reference()).collect();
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
                if run.is_none_or(|run| {
                    other.path.with_extension("").extension().is_some_and(|name| name == run)
                }) {
                    other.refuse_a_copy(rows)?;
                }
            }
        }
        Ok(())
    }

    /// Fails if this journal has just paid most of the rows, or they hold most of its payments. Later it only warns.
    fn refuse_a_copy(&self, rows: &[Row]) -> Result<()> {
        let paid: HashSet<_> = self.payments().collect();
        let listed: HashSet<_> = rows.iter().map(|row| row.payment.without_reference()).collect();
        let repeated = listed.iter().filter(|payment| paid.contains(payment)).count();
        let is_most = 2 * repeated > listed.len().min(paid.len());
        let Some(finished_ms) = self.finished_ms.filter(|_| is_most) else { return Ok(()) };
        let found = format!(
            "by the journal {}, {repeated} rows like these were paid at {}",
            self.path.display(),
            time(finished_ms)
        );
        ensure!(
            jiff::Timestamp::now().as_millisecond().unsigned_abs().saturating_sub(finished_ms)
                > COPY_WINDOW_MS,
            "nothing was paid: {found}; to pay them again, give --afresh"
        );
        print_stderr(&format!("warning: {found}"));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn of_two_calls_that_begin_one_journal_the_second_is_told_of_the_first() {
        let dir = tempfile::tempdir().unwrap();
        let [mut first, mut second] =
            [(); 2].map(|()| Journal::empty(dir.path().join("l.journal"), Hash::ZERO, PublicKey([1; 32])));
        first.finish().unwrap();
        let error = format!("{:#}", second.finish().unwrap_err());
        assert!(error.contains("another call has begun it"), "{error}");
    }
}
