//! References: idempotency keys that the ledger enforces. `docs/references.md` says what is guaranteed.
//!
//! The state remembers only recent references, and for each account the newest block of which it has forgotten one. A
//! transaction signs the height up to which its sender has found its reference unused. It runs only if the state still
//! remembers all that the account has used since, so the sender's search and the state leave no gap between them.

use std::collections::BTreeMap;
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::{Hash, PublicKey};

use crate::limits::{REFERENCES_KEPT, REFERENCES_KEPT_BLOCKS};
use crate::record::{IndexKind, Record};
use crate::{Action, FinalReceipt, Height, Records, Transaction};

/// The reference that a transaction carries.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reference<'a> {
    /// The account that acts, for which the reference succeeds only once.
    pub account: &'a PublicKey,
    /// Such as an invoice's number.
    pub text: &'a str,
    /// The last block in which the sender has looked for an earlier use.
    pub checked_height: Height,
}

/// A reference that has succeeded, and that the state still remembers.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[non_exhaustive]
pub struct UsedReference {
    /// The account that has used it.
    pub account: PublicKey,
    /// The id of the transaction that carried it.
    pub transaction: Hash,
    /// The block that holds that transaction, or will.
    pub height: Height,
}

/// A claim that validators sign as they do a receipt: no block from the time `since_ms` up to `height` holds a success of
/// this account with this reference.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[non_exhaustive]
pub struct UnusedReference {
    /// The account that would pay.
    pub account: PublicKey,
    /// The reference's text.
    pub reference: String,
    /// In Unix milliseconds. A validator that knows of an older use does not sign either.
    pub since_ms: u64,
    /// The last block that the claim covers.
    pub height: Height,
}

impl UnusedReference {
    /// It checks nothing.
    pub fn new(account: PublicKey, reference: &str, since_ms: u64, height: Height) -> Self {
        Self { account, reference: reference.to_owned(), since_ms, height }
    }

    /// The claim as a certificate lists it. Its id has a tag of its own, so it is no transaction's.
    pub fn receipt(&self) -> FinalReceipt {
        FinalReceipt::never_runs(Hash::tagged("paxledger/unused-reference/1", self))
    }
}

impl Transaction {
    /// Its reference, however deeply that is wrapped.
    pub fn reference(&self) -> Option<Reference<'_>> {
        self.layers().find_map(|(account, action)| {
            let Action::Referenced { reference, checked_height, .. } = action else { return None };
            Some(Reference { account, text: reference, checked_height: *checked_height })
        })
    }
}

fn reference_id(account: &PublicKey, reference: &str) -> Hash {
    Hash::tagged("paxledger/reference/1", &(account, reference))
}

fn forgotten_id(account: &PublicKey) -> Hash {
    Hash::tagged("paxledger/forgotten-references/1", account)
}

impl Records {
    /// `None` if the account has not used it since [`Self::references_forgotten_through`].
    pub fn used_reference(&self, account: &PublicKey, reference: &str) -> Option<&UsedReference> {
        self.reference_by_id(&reference_id(account, reference))
    }

    fn reference_by_id(&self, id: &Hash) -> Option<&UsedReference> {
        if let Record::Reference(used) = self.get(id)? { Some(used) } else { None }
    }

    /// The newest block in which the account used a reference that the state has forgotten, or 0 if there is none.
    pub fn references_forgotten_through(&self, account: &PublicKey) -> Height {
        if let Some(Record::ForgottenThrough(height)) = self.get(&forgotten_id(account)) {
            *height
        } else {
            0
        }
    }

    pub(crate) fn use_reference(&mut self, reference: &str, used: UsedReference) {
        self.put(reference_id(&used.account, reference), Record::Reference(Arc::new(used)));
    }

    /// Forgets, in block `height`, the references that are too old or too many. Those are no more than one earlier
    /// block and the newest two have added.
    pub(crate) fn forget_references(&mut self, height: Height) {
        let mut forgotten = BTreeMap::new();
        loop {
            let oldest = self.ids_in(IndexKind::References).next().copied();
            let Some((id, used)) = oldest.and_then(|id| Some((id, self.reference_by_id(&id)?))) else {
                break;
            };
            if self.counts.references <= REFERENCES_KEPT && height - used.height < REFERENCES_KEPT_BLOCKS {
                break;
            }
            forgotten.insert(forgotten_id(&used.account), Record::ForgottenThrough(used.height));
            self.remove(&id);
        }
        self.put_all(forgotten.into_iter().collect());
    }
}
