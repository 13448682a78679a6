//! Notes on payments, each filed under the hash of its subject.
//!
//! ```text
//! key    4 | subject hash | height u64 | transaction id     big-endian
//! value  nothing for a reference, and a `HoldNote` in Borsh for a hold
//! ```

use borsh::{BorshDeserialize, BorshSerialize};
use fjall::Slice;
use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Action, Height, Hold, Transaction, encode};

use super::table::Key;
use super::{Index, NOTES};
use crate::StoreError;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct NoteKey {
    subject: Hash,
    pub height: Height,
    pub id: Hash,
}

/// A transaction's memo and reference.
#[derive(Debug, Clone, Default, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(crate) struct Texts {
    pub memo: String,
    pub reference: Option<String>,
}

impl Texts {
    pub fn of(transaction: &Transaction) -> Self {
        Self {
            memo: transaction.intent().memo.clone(),
            reference: transaction.reference().map(|it| it.text.to_owned()),
        }
    }
}

/// Each note has all that a posting needs, since the state forgets a closed hold, and pruning forgets its placing.
#[derive(Clone, BorshSerialize, BorshDeserialize)]
pub(crate) struct HoldNote {
    pub hold: Hold,
    /// Those of the transaction that placed it. `None` if the index did not have them.
    pub texts: Option<Texts>,
}

/// In place of a transaction's id, in the note for a lapse.
pub(crate) const LAPSE: Hash = Hash::ZERO;

/// What notes are about.
pub(crate) enum Subject<'a> {
    /// The successes of this account that carried this reference.
    Paid(&'a PublicKey, &'a str),
    /// The transfers, holds and mints to this account that carried this reference.
    Received(&'a PublicKey, &'a str),
    /// The hold with this id, as it was for each transaction that placed it or drew on it, and for its lapse.
    Hold(&'a Hash),
}

impl Subject<'_> {
    fn hash(&self) -> Hash {
        match self {
            Self::Paid(account, reference) => Hash::tagged("paid", &(account, reference)),
            Self::Received(account, reference) => Hash::tagged("received", &(account, reference)),
            Self::Hold(id) => Hash::tagged("hold", id),
        }
    }
}

impl Key for NoteKey {
    fn bytes(&self) -> impl AsRef<[u8]> {
        [&[NOTES][..], &self.subject.0, &self.height.to_be_bytes(), &self.id.0].concat()
    }

    fn of(bytes: &[u8]) -> Option<Self> {
        let (subject, rest) = bytes.strip_prefix(&[NOTES])?.split_first_chunk()?;
        let (height, id) = rest.split_first_chunk()?;
        Some(Self {
            subject: Hash(*subject),
            height: Height::from_be_bytes(*height),
            id: Hash(id.try_into().ok()?),
        })
    }
}

/// The notes on the reference of a transaction that has succeeded in block `height`.
pub(crate) fn on_reference(transaction: &Transaction, height: Height) -> Vec<NoteKey> {
    let Some(reference) = transaction.reference() else { return Vec::new() };
    let legs = match transaction.effective_action().1 {
        Action::Transfer(legs) => &legs[..],
        Action::Hold { leg, .. } | Action::Mint(leg) => std::slice::from_ref(leg),
        _ => &[],
    };
    let received = legs.iter().map(|leg| Subject::Received(&leg.to, reference.text));
    let subjects = received.chain([Subject::Paid(reference.account, reference.text)]);
    subjects.map(|subject| NoteKey { subject: subject.hash(), height, id: transaction.id() }).collect()
}

impl Index {
    /// A subject's notes past this height and id, oldest first.
    pub fn notes(
        &self,
        subject: &Subject<'_>,
        after: (Height, Hash),
    ) -> impl Iterator<Item = Result<(NoteKey, Slice), StoreError>> {
        let (subject, (height, id)) = (subject.hash(), after.max((self.floor(), Hash::ZERO)));
        let (first, last) = (
            NoteKey { subject, height, id },
            NoteKey { subject, height: Height::MAX, id: Hash([u8::MAX; 32]) },
        );
        let rows = self.notes.range(first..=last, height..=Height::MAX, false).map(|row| self.watching(row));
        rows.filter(move |row| !matches!(row, Ok((key, _)) if (key.height, key.id) == after))
    }

    /// Each note goes with the id of its hold, and that of its transaction.
    pub fn add_hold_notes(
        &self,
        height: Height,
        notes: Vec<(Hash, Hash, HoldNote)>,
    ) -> Result<(), StoreError> {
        let row = |(hold, id, note)| {
            (NoteKey { subject: Subject::Hold(&hold).hash(), height, id }, encode(&note).into())
        };
        self.change(|| self.notes.insert(notes.into_iter().map(row)))
    }

    /// The note on a hold for the transaction with this id, in that block.
    pub fn hold_note(&self, hold: &Hash, height: Height, id: Hash) -> Result<Option<HoldNote>, StoreError> {
        let row =
            self.watching(self.notes.get(&NoteKey { subject: Subject::Hold(hold).hash(), height, id }))?;
        self.watching(row.map(|bytes| borsh::from_slice(&bytes)).transpose())
    }

    /// The first note on a hold after this block.
    pub fn hold_note_after(&self, hold: &Hash, height: Height) -> Result<Option<HoldNote>, StoreError> {
        let row = self.notes(&Subject::Hold(hold), (height, Hash([u8::MAX; 32]))).next().transpose()?;
        self.watching(row.map(|(_, bytes)| borsh::from_slice(&bytes)).transpose())
    }
}
