//! What a client finds out before it signs: about references, its key and new accounts.

use paxledger_crypto::PublicKey;
use paxledger_ledger::Height;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Receipt;
use super::full::part;
use crate::proof::ReceiptCertificate;

/// One account's reference.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "an object with an account and a reference")]
#[non_exhaustive]
pub struct AccountReference {
    /// The key of the account that pays.
    pub account: PublicKey,
    /// Such as an invoice's number.
    pub reference: String,
}

impl AccountReference {
    /// It checks nothing.
    pub fn new(account: PublicKey, reference: &str) -> Self {
        Self { account, reference: reference.to_owned() }
    }
}

part! {
    /// Which of some references are used. Believe nothing in it that the certificate does not bear out.
    ReferenceChecks {
        /// The last block that was searched. Sign it as the `checked_height` of each unused reference.
        checked_height: Height,
        /// For each reference in order: the receipt of its use with the transaction, or null if it is unused. The list ends
        /// early if the transactions are large; ask again for the rest.
        items: Vec<Option<Receipt>>,
        /// It has `succeeded` for each receipt's id, and `never_runs` for the id of each claim that a reference is unused.
        certificate: ReceiptCertificate,
    }
}

part! {
    /// The account for which a key has been appointed. Believe it only if the certificate bears it out.
    SigningKeyProof {
        /// The only account that the key can ever act for.
        account: PublicKey,
        /// It has `succeeded` for the id of that claim.
        certificate: ReceiptCertificate,
    }
}

part! {
    /// Where a replaced key's transactions end. Believe it only if the certificate bears it out.
    RetirementProof {
        /// From this nonce on, none of the key's transactions but a `cancel` or an anchor has succeeded or ever will.
        next_nonce: u64,
        /// It has `succeeded` for the id of that claim.
        certificate: ReceiptCertificate,
    }
}

/// An account that a registrar means to open.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, expecting = "an object with a key, a name or both")]
#[non_exhaustive]
pub struct Opening {
    /// Left out for a keyless account.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key: Option<PublicKey>,
    /// Left out for a nameless account.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
}

impl Opening {
    /// It checks nothing.
    pub fn new(key: Option<PublicKey>, name: Option<String>) -> Self {
        Self { key, name }
    }
}

part! {
    /// What stands in the way of opening some accounts. One that is in neither list could be opened.
    OpeningChecks {
        /// The indexes of those that are open already: with that key and name or, if keyless, with that name and by this
        /// registrar.
        open: Vec<usize>,
        /// The others that cannot be opened.
        refused: Vec<RefusedOpening>,
    }
}

part! {
    /// An account that cannot be opened.
    RefusedOpening {
        /// Its place in the list, from 0.
        index: usize,
        /// The failure that opening it would give, such as `name_taken`.
        reason: String,
        /// The name of an existing account that looks like it. Null if that is not the cause.
        looks_like: Option<String>,
    }
}
