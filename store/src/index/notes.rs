//! Notes on payments, each filed under the hash of its subject.
//!
//! ```text
//! key    4 | subject hash | height u64 | transaction id     big-endian
//! value  nothing for a reference, and an amount in LEB128 for a remainder
//! ```

use fjall::Slice;
use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Action, Height, Transaction};

use super::table::Key;
use super::{Index, NOTES, undecodable, varint};
use crate::StoreError;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct NoteKey {
    subject: Hash,
    pub height: Height,
    pub id: Hash,
}

/// What notes are about.
pub(crate) enum Subject<'a> {
    /// The successes of this account that carried this reference.
    Paid(&'a PublicKey, &'a str),
    /// The transfers, holds and mints to this account that carried this reference.
    Received(&'a PublicKey, &'a str),
    /// What was left of a hold when the transaction with this id closed it, if some had been drawn before.
    Remainder(&'a Hash),
}

impl Subject<'_> {
    fn hash(&self) -> Hash {
        match self {
            Self::Paid(account, reference) => Hash::tagged("paid", &(account, reference)),
            Self::Received(account, reference) => Hash::tagged("received", &(account, reference)),
            Self::Remainder(id) => Hash::tagged("remainder", id),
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

    /// Notes each closing transaction's id, with what was left of its hold.
    pub fn add_remainders(&self, height: Height, remainders: Vec<(Hash, u128)>) -> Result<(), StoreError> {
        let row = |(id, amount): (Hash, u128)| {
            let mut value = Vec::new();
            varint::put(&mut value, amount);
            (NoteKey { subject: Subject::Remainder(&id).hash(), height, id }, Slice::from(value))
        };
        self.change(|| self.notes.insert(remainders.into_iter().map(row)))
    }

    pub fn remainder(&self, closing: &Hash) -> Result<Option<u128>, StoreError> {
        let row = self.notes(&Subject::Remainder(closing), (0, Hash::ZERO)).next().transpose()?;
        self.watching(row.map(|(_, value)| varint::take(&mut &value[..]).ok_or_else(undecodable)).transpose())
    }
}
