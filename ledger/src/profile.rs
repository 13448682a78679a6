//! What version 2 of the rules keeps about an account: who runs it, who opened it, and what it may do.
//!
//! It is among the records and not in [`Account`](crate::Account), whose bytes every proof holds and released programs read.

use std::collections::BTreeSet;
use std::sync::Arc;

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::{Hash, PublicKey};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::record::Record;
use crate::{AssetId, Failure, FinalReceipt, FinalStatus, Height, Records};

static PLAIN: Profile = Profile {
    controller: None,
    opened_by: None,
    recovery: None,
    suspended_since: None,
    approved_for: BTreeSet::new(),
    may_receive: BTreeSet::new(),
    own_key_until: None,
    resumed_in: None,
    key_count: 0,
    back_out_count: 0,
};

/// An account's settings. One that has never had any has the default.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, BorshSerialize, BorshDeserialize)]
#[non_exhaustive]
pub struct Profile {
    /// `None` while its own key acts for it or, for a joint account, its signers do.
    pub controller: Option<Controller>,
    /// The registrar that opened it. `None` if it is from the genesis file, or from version 1 of the rules.
    pub opened_by: Option<PublicKey>,
    /// Who may replace its key, if that is lost.
    pub recovery: Option<Recovery>,
    /// The block in which the admins suspended it, if it is suspended now.
    pub suspended_since: Option<Height>,
    /// The assets whose issuers have approved it as a holder.
    pub approved_for: BTreeSet<AssetId>,
    /// Those of its frozen assets for which the freeze stops only payments out.
    pub may_receive: BTreeSet<AssetId>,
    /// The block in which its key was first replaced.
    pub own_key_until: Option<Height>,
    /// The block in which its last suspension was lifted.
    pub(crate) resumed_in: Option<Height>,
    /// How many keys have been appointed for it, which `MAX_KEYS_PER_ACCOUNT` limits.
    pub(crate) key_count: u32,
    /// How many of its back-outs the state remembers, which `MAX_BACK_OUTS_PER_ACCOUNT` limits.
    pub(crate) back_out_count: u32,
}

/// The one sender or account that may act for an account, with [`Action::ActFor`](crate::Action::ActFor).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, BorshSerialize, BorshDeserialize)]
#[borsh(use_discriminant = true)]
#[repr(u8)]
#[non_exhaustive]
pub enum Controller {
    /// A [`SigningKey`] that has replaced the account's earlier key.
    Key(PublicKey) = 0,
    /// Another account, which has no custodian itself.
    Custodian(PublicKey) = 1,
}

impl Controller {
    /// The signing key, or the custodian's key.
    pub fn key(self) -> PublicKey {
        let (Self::Key(key) | Self::Custodian(key)) = self;
        key
    }
}

/// The account that may replace another's key, and how long that other has to object.
#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    BorshSerialize,
    BorshDeserialize,
    Serialize,
    Deserialize,
    JsonSchema,
)]
#[serde(deny_unknown_fields, expecting = "a recovery object")]
#[non_exhaustive]
pub struct Recovery {
    /// Any other account, such as a joint one.
    pub account: PublicKey,
    /// From a second to a year, in milliseconds.
    pub delay_ms: u64,
}

impl Recovery {
    /// It checks nothing.
    pub fn new(account: PublicKey, delay_ms: u64) -> Self {
        Self { account, delay_ms }
    }
}

/// A key that has been appointed for an account. It has nonces, and so an entry among the accounts, but can hold no
/// money. It is kept for good, so that its nonces are never used twice.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[non_exhaustive]
pub struct SigningKey {
    /// The key itself.
    pub key: PublicKey,
    /// The only account that it can ever act for.
    pub account: PublicKey,
    /// The block in which it took over. `None` while its recovery waits, and for good if that is called off.
    pub since: Option<Height>,
    /// The block in which it was replaced.
    pub until: Option<Height>,
}

impl SigningKey {
    /// The claim that `key` is a signing key of `account`, as a certificate lists it. That never stops being true.
    pub fn receipt(key: &PublicKey, account: &PublicKey) -> FinalReceipt {
        let id = Hash::tagged("paxledger/signing-key/1", &(key, account));
        FinalReceipt { id, status: FinalStatus::Succeeded, reason: None }
    }
}

/// The claim that `key` has been replaced for good, and that nothing but a `cancel` or an anchor which it has signed with `next_nonce` or
/// a later one has succeeded or ever will. It is given as a certificate lists it.
pub fn retirement_receipt(key: &PublicKey, next_nonce: u64) -> FinalReceipt {
    let id = Hash::tagged("paxledger/retired-key/1", &(key, next_nonce));
    FinalReceipt { id, status: FinalStatus::Succeeded, reason: None }
}

/// A recovery that waits out its delay.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
#[non_exhaustive]
pub struct PendingKey {
    /// The account that is being recovered.
    pub account: PublicKey,
    /// The key that will act for it.
    pub key: PublicKey,
    /// The block in which the recovery began.
    pub height: Height,
    /// The key takes over in the first block with this time or a later one, in Unix milliseconds.
    pub due_at: u64,
}

/// The names that an account has had before its present one. No other account is ever given one of them.
#[derive(Debug, Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub(crate) struct FormerNames {
    pub account: PublicKey,
    pub names: Vec<String>,
}

/// What a new key signs to agree to act for `account`. It covers the genesis hash, so it holds on one chain only.
pub fn appointment_id(genesis: &Hash, account: &PublicKey, key: &PublicKey) -> Hash {
    Hash::tagged("paxledger/appointment/1", &(genesis, account, key))
}

/// The key of the keyless account that the transaction with id `opening` opens as number `index`, counted from 0. It is
/// a hash, so nobody has a secret key for it.
pub fn keyless_account_key(opening: &Hash, index: u32) -> PublicKey {
    PublicKey(Hash::tagged("paxledger/keyless-account/1", &(opening, index)).0)
}

/// A key has a profile or is a signing key, never both, so one look-up tells all about a sender.
fn key_record_id(key: &PublicKey) -> Hash {
    Hash::tagged("paxledger/profile/1", key)
}

fn pending_key_id(account: &PublicKey) -> Hash {
    Hash::tagged("paxledger/pending-key/1", account)
}

fn former_names_id(account: &PublicKey) -> Hash {
    Hash::tagged("paxledger/former-names/1", account)
}

/// Whom a sender's key speaks for.
pub(crate) enum Speaker<'a> {
    /// Its own account.
    Owner(&'a Profile),
    /// The account for which it is the present signing key.
    Appointed(&'a Profile),
    Nobody,
}

impl Records {
    /// The default for an account with no settings, and for a key that is no account's.
    pub fn profile(&self, account: &PublicKey) -> &Profile {
        if let Some(Record::Profile(profile)) = self.get(&key_record_id(account)) { profile } else { &PLAIN }
    }

    /// `None` for an account's own key, and for a key that the ledger does not know.
    pub fn signing_key(&self, key: &PublicKey) -> Option<&SigningKey> {
        if let Record::SigningKey(found) = self.get(&key_record_id(key))? { Some(found) } else { None }
    }

    /// Every signing key, past ones included. It walks all records.
    pub fn signing_keys(&self) -> impl Iterator<Item = &SigningKey> {
        self.all().filter_map(|record| if let Record::SigningKey(key) = record { Some(&**key) } else { None })
    }

    /// The recovery of this account that is under way, if any.
    pub fn pending_key(&self, account: &PublicKey) -> Option<&PendingKey> {
        if let Record::PendingKey(found) = self.get(&pending_key_id(account))? { Some(found) } else { None }
    }

    /// Oldest first.
    pub fn former_names(&self, account: &PublicKey) -> &[String] {
        if let Some(Record::FormerNames(of)) = self.get(&former_names_id(account)) { &of.names } else { &[] }
    }

    pub(crate) fn speaker(&self, sender: &PublicKey) -> Speaker<'_> {
        let record = self.get(&key_record_id(sender));
        if let Some(Record::SigningKey(signing)) = record {
            let is_present = signing.since.is_some() && signing.until.is_none();
            return if is_present {
                Speaker::Appointed(self.profile(&signing.account))
            } else {
                Speaker::Nobody
            };
        }
        let profile = if let Some(Record::Profile(profile)) = record { profile } else { &PLAIN };
        if profile.controller.is_none() { Speaker::Owner(profile) } else { Speaker::Nobody }
    }

    /// Fails with [`Failure::KeyReplaced`] or [`Failure::Suspended`] if this key can do nothing now. It does not check
    /// that the ledger knows the key.
    pub fn check_sender(&self, sender: &PublicKey) -> Result<(), Failure> {
        match self.speaker(sender) {
            Speaker::Owner(profile) | Speaker::Appointed(profile) => {
                Failure::Suspended.unless(profile.suspended_since.is_none())
            }
            Speaker::Nobody => Err(Failure::KeyReplaced),
        }
    }

    /// Whether the key has acted for an account, and never will again.
    pub fn is_retired(&self, key: &PublicKey) -> bool {
        self.signing_key(key).map_or(self.profile(key).own_key_until, |signing| signing.until).is_some()
    }

    /// [`Self::check_sender`] for all of an earlier block. Of suspensions it knows only one that still lasts.
    pub fn check_sender_at(&self, sender: &PublicKey, height: Height) -> Result<(), Failure> {
        let signing = self.signing_key(sender);
        let profile = self.profile(signing.map_or(sender, |signing| &signing.account));
        let (since, until) = signing.map_or((Some(0), profile.own_key_until), |key| (key.since, key.until));
        let was_present =
            since.is_some_and(|since| since <= height) && until.is_none_or(|until| height <= until);
        Failure::KeyReplaced.unless(was_present)?;
        Failure::Suspended.unless(profile.suspended_since.is_none_or(|since| height <= since))
    }

    /// Whether the account, or its custodian, is suspended.
    pub fn is_stopped(&self, account: &PublicKey) -> bool {
        self.was_stopped_from(account, Height::MAX)
    }

    /// Whether it has been stopped at any time from that block on.
    pub(crate) fn was_stopped_from(&self, account: &PublicKey, height: Height) -> bool {
        let Profile { suspended_since, resumed_in, controller, .. } = self.profile(account);
        suspended_since.is_some()
            || *resumed_in >= Some(height)
            || matches!(controller, Some(Controller::Custodian(custodian)) if self.was_stopped_from(custodian, height))
    }

    pub(crate) fn edit_profile(&mut self, account: &PublicKey, edit: impl Fn(&mut Profile)) {
        self.edit_profiles(std::slice::from_ref(account), edit);
    }

    /// The accounts must be distinct.
    pub(crate) fn edit_profiles(&mut self, accounts: &[PublicKey], edit: impl Fn(&mut Profile)) {
        let edited = accounts.iter().map(|account| {
            let mut profile = self.profile(account).clone();
            edit(&mut profile);
            (*account, profile)
        });
        self.set_profiles(edited.collect());
    }

    /// The accounts must be distinct.
    pub(crate) fn set_profiles(&mut self, profiles: Vec<(PublicKey, Profile)>) {
        let mut changed = Vec::with_capacity(profiles.len());
        for (account, profile) in profiles {
            match profile == PLAIN {
                true => self.remove(&key_record_id(&account)),
                false => changed.push((key_record_id(&account), Record::Profile(Arc::new(profile)))),
            }
        }
        self.put_all(changed);
    }

    pub(crate) fn set_signing_key(&mut self, signing: SigningKey) {
        self.put(key_record_id(&signing.key), Record::SigningKey(Arc::new(signing)));
    }

    pub(crate) fn set_pending_key(&mut self, pending: PendingKey) {
        self.put(pending_key_id(&pending.account), Record::PendingKey(Arc::new(pending)));
    }

    pub(crate) fn clear_pending_key(&mut self, account: &PublicKey) {
        self.remove(&pending_key_id(account));
    }

    pub(crate) fn set_former_names(&mut self, account: PublicKey, names: Vec<String>) {
        self.put(former_names_id(&account), Record::FormerNames(Arc::new(FormerNames { account, names })));
    }
}
