//! The checks of form: what makes a transaction well formed, whatever the state holds. They come before any
//! signature is verified, and a transaction that fails one never reaches a block.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use paxledger_crypto::PublicKey;

use crate::limits::{
    BLOCK_INTERVAL_MS, LANE_WINDOW_BYTES, MAX_ACCOUNTS_OPENED_AT_ONCE, MAX_ADDRESS_BYTES, MAX_ADDRESSES,
    MAX_ADMINS, MAX_ASSET_CODE_BYTES, MAX_CHANGES, MAX_COSIGNATURES, MAX_DECIMALS, MAX_JOINT_KEYS, MAX_LEGS,
    MAX_LISTED, MAX_MEMO_BYTES, MAX_NAME_BYTES, MAX_REFERENCE_BYTES, MAX_SWAP_LEGS, MAX_TRANSACTION_BYTES,
    RECOVERY_DELAY_MS, VIEW_TIMEOUT_MS,
};
use crate::{
    Action, Change, Cosignature, Intent, NewMember, NewParameters, NotInForce, Rules, Seizure, Signers,
    SwapTerms, Transaction,
};

/// Why an intent can never be a transaction.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Malformed {
    /// It holds the memo's length in bytes.
    #[error("the memo has {0} bytes; the limit is {MAX_MEMO_BYTES}")]
    MemoTooLong(usize),
    /// It holds the transfer's number of legs.
    #[error("a transfer has 1 to {MAX_LEGS} legs, not {0}")]
    LegCount(usize),
    /// It holds the index of the leg.
    #[error("legs[{0}] has an amount of zero")]
    ZeroAmount(usize),
    /// It holds the index of the leg.
    #[error("legs[{0}] has an asset code longer than {MAX_ASSET_CODE_BYTES} bytes")]
    AssetCodeTooLong(usize),
    /// It holds the length of the encoded transaction, in bytes.
    #[error("the transaction has {0} bytes; the limit is {MAX_TRANSACTION_BYTES}")]
    TooLarge(usize),
    /// Any other fault in one field.
    #[error("{field}: {cause}")]
    Field {
        /// The field's name in JSON.
        field: String,
        /// What is wrong with it, for a person to read.
        cause: String,
    },
}

type Result = std::result::Result<(), Malformed>;

fn require(holds: bool, field: &str, cause: impl FnOnce() -> String) -> Result {
    if holds { Ok(()) } else { Err(Malformed::Field { field: field.to_owned(), cause: cause() }) }
}

/// Checks the name of a chain, an account or a node, or an asset's code. The error is for a person to read.
pub fn check_name(name: &str, max_bytes: usize) -> std::result::Result<(), String> {
    check_text(name, max_bytes)?;
    if name.parse::<PublicKey>().is_ok() {
        Err("a name of 64 hex digits would be read as a key".to_owned())
    } else {
        Ok(())
    }
}

/// Checks a reference. The error is for a person to read.
pub fn check_reference(reference: &str) -> std::result::Result<(), String> {
    check_text(reference, MAX_REFERENCE_BYTES)?;
    // Or two spellings of one text would be two references, and pay twice.
    if !unicode_normalization::is_nfc(reference) {
        return Err(format!("{reference:?} is not in Unicode's form NFC"));
    }
    // No URL can hold these as a part of its path.
    if [".", ".."].contains(&reference) { Err(format!("it cannot be {reference:?}")) } else { Ok(()) }
}

fn check_text(text: &str, max_bytes: usize) -> std::result::Result<(), String> {
    if text.is_empty() || text.len() > max_bytes {
        Err(format!("it must have 1 to {max_bytes} bytes, and has {}", text.len()))
    } else if text.trim() != text || text.chars().any(char::is_control) {
        Err(format!("{text:?} has a control character, or a space at its start or end"))
    } else {
        Ok(())
    }
}

fn name(field: &str, name: &str, max_bytes: usize) -> Result {
    check_name(name, max_bytes).map_err(|cause| Malformed::Field { field: field.to_owned(), cause })
}

fn within(field: &str, value: u64, range: RangeInclusive<u64>) -> Result {
    require(range.contains(&value), field, || {
        format!("it must be from {} to {}, not {value}", range.start(), range.end())
    })
}

fn count(field: &str, count: usize, most: usize) -> Result {
    require((1..=most).contains(&count), field, || format!("there must be 1 to {most}, not {count}"))
}

fn usable(field: &str, key: &PublicKey) -> Result {
    require(key.is_sound(), field, || format!("{key} is not a usable Ed25519 public key"))
}

fn distinct<'a>(field: &str, keys: impl IntoIterator<Item = &'a PublicKey>) -> Result {
    let mut seen = BTreeSet::new();
    keys.into_iter().try_for_each(|key| require(seen.insert(key), field, || format!("{key} stands twice")))
}

fn new_names<'a>(field: &str, mut names: impl Iterator<Item = &'a String>) -> Result {
    let mut seen = BTreeSet::new();
    names.try_for_each(|given| {
        name("name", given, MAX_NAME_BYTES)?;
        require(seen.insert(given), field, || format!("{given:?} stands twice"))
    })
}

fn asset_code(code: &str) -> Result {
    require(code.len() <= MAX_ASSET_CODE_BYTES, "asset", || {
        format!("it is longer than {MAX_ASSET_CODE_BYTES} bytes")
    })
}

fn sum(asset: &str, amount: u128) -> Result {
    require(amount > 0, "amount", || "it must be above zero".into())?;
    asset_code(asset)
}

fn lapse(lapses_at: u64) -> Result {
    require(lapses_at > 0, "lapses_at", || "it must be a time, in Unix milliseconds".into())
}

fn legs<'a>(legs: impl Iterator<Item = (&'a String, u128)>) -> Result {
    legs.enumerate().try_for_each(|(place, (asset, amount))| match amount {
        0 => Err(Malformed::ZeroAmount(place)),
        _ if asset.len() > MAX_ASSET_CODE_BYTES => Err(Malformed::AssetCodeTooLong(place)),
        _ => Ok(()),
    })
}

fn cosignatures(signatures: &[Cosignature]) -> Result {
    count("signatures", signatures.len(), MAX_COSIGNATURES)?;
    distinct("signatures", signatures.iter().map(|signed| &signed.key))
}

impl Transaction {
    /// The checks of form that depend on the version of the rules. [`Self::new`] has made all the others.
    ///
    /// A transaction that fails them is refused at admission, and no block under `rules` may hold it. It uses no
    /// nonce, and may be sent again once its version is in force.
    pub fn check_under(&self, rules: Rules) -> std::result::Result<(), NotInForce> {
        let (first_version, in_force) = (rules.first_version_of(&self.intent().action), rules.version());
        if first_version <= in_force { Ok(()) } else { Err(NotInForce { first_version, in_force }) }
    }
}

impl Intent {
    pub(crate) fn check(&self) -> Result {
        if self.memo.len() > MAX_MEMO_BYTES {
            return Err(Malformed::MemoTooLong(self.memo.len()));
        }
        if self.action.is_universal() {
            require(self.nonce == 0, "nonce", || "it must be 0 in an anchor or evidence".into())?;
            require(self.expires_at == 0, "expires_at", || "it must be 0 in an anchor or evidence".into())?;
        }
        let is_evidence = matches!(self.action, Action::Evidence(_));
        require(!is_evidence || self.memo.is_empty(), "memo", || "evidence has none".into())?;
        self.action.check()
    }
}

impl Action {
    /// The checks of form for the action alone. [`Transaction::new`] makes them too, so call this only to find
    /// a mistake before anything is signed.
    pub fn check(&self) -> Result {
        match self {
            Self::Transfer(all) if !(1..=MAX_LEGS).contains(&all.len()) => {
                Err(Malformed::LegCount(all.len()))
            }
            Self::Transfer(all) => legs(all.iter().map(|leg| (&leg.asset, leg.amount))),
            Self::Hold { leg, lapses_at } => sum(&leg.asset, leg.amount).and(lapse(*lapses_at)),
            Self::Capture { amount, .. } => amount.map_or(Ok(()), |amount| sum("", amount)),
            Self::CapturePart { amount, .. } => sum("", *amount),
            Self::Swap { terms, signatures } => terms.check().and(cosignatures(signatures)),
            Self::NetSwap { terms, signatures } => {
                terms.check().and(cosignatures(signatures)).and(terms.check_totals())
            }
            Self::BackOut { terms } => terms.check(),
            Self::OpenAccounts(accounts) => {
                count("accounts", accounts.len(), MAX_ACCOUNTS_OPENED_AT_ONCE)?;
                distinct("accounts", accounts.iter().map(|account| &account.key))?;
                new_names("accounts", accounts.iter().filter_map(|account| account.name.as_ref()))?;
                accounts.iter().try_for_each(|account| usable("key", &account.key))
            }
            Self::OpenJointAccount { name: given, signers } => {
                given.iter().try_for_each(|given| name("name", given, MAX_NAME_BYTES)).and(signers.check())
            }
            Self::SetSigners(signers) => signers.check(),
            Self::Mint(leg) => sum(&leg.asset, leg.amount),
            Self::Burn { asset, amount } => sum(asset, *amount),
            Self::Freeze { asset, .. }
            | Self::FreezeOutgoing { asset, .. }
            | Self::Unfreeze { asset, .. }
            | Self::ConsentToIssuer { asset, .. } => asset_code(asset),
            Self::SetApproval { asset, holders, .. } => asset_code(asset)
                .and(count("holders", holders.len(), MAX_LISTED))
                .and(distinct("holders", holders)),
            Self::Seize(seizure) => seizure.check(),
            Self::ActFor { action, .. } => {
                let is_third = action.wrapped().is_some_and(|(_, inner)| inner.wrapped().is_some());
                require(action.needs_account() && !is_third, "action", || {
                    "act_for cannot hold an anchor, evidence, a cancellation, an order, or more than one act_for".into()
                })?;
                action.check()
            }
            Self::Referenced { reference, action, .. } => {
                check_reference(reference)
                    .map_err(|cause| Malformed::Field { field: "reference".into(), cause })?;
                require(action.needs_account() && action.inner().is_none(), "action", || {
                    "a reference cannot be for an anchor, evidence, a cancellation, or an action that wraps another".into()
                })?;
                action.check()
            }
            Self::ReplaceKey { new_key, .. } => usable("new_key", &new_key.key),
            Self::SetRecovery(recovery) => {
                recovery.map_or(Ok(()), |recovery| within("delay_ms", recovery.delay_ms, RECOVERY_DELAY_MS))
            }
            Self::OpenKeylessAccounts { names, .. } => {
                count("names", names.len(), MAX_ACCOUNTS_OPENED_AT_ONCE).and(new_names("names", names.iter()))
            }
            Self::Rename { name: given, .. } => name("name", given, MAX_NAME_BYTES),
            Self::Joint { order, signatures } => {
                let is_plain = !order.action.is_universal() && !matches!(order.action, Self::Joint { .. });
                require(is_plain, "order", || {
                    "its action cannot be an anchor, evidence or another order".into()
                })?;
                lapse(order.lapses_at).and(cosignatures(signatures)).and(order.action.check())
            }
            Self::Propose { changes, lapses_at } => {
                count("changes", changes.len(), MAX_CHANGES).and(lapse(*lapses_at))?;
                changes.iter().try_for_each(Change::check)
            }
            Self::Evidence(evidence) => {
                require(evidence.shows_a_conflict(), "sayings", || "they do not differ".into())
            }
            Self::Anchor(_)
            | Self::Cancel
            | Self::Release { .. }
            | Self::Approve { .. }
            | Self::Withdraw { .. } => Ok(()),
        }
    }
}

impl SwapTerms {
    /// The checks of form for the terms alone, so that a mistake is found before the parties sign.
    pub fn check(&self) -> Result {
        count("legs", self.legs.len(), MAX_SWAP_LEGS).and(lapse(self.lapses_at))?;
        let has_two_parties = self.legs.iter().any(|leg| leg.from != self.legs[0].from);
        require(has_two_parties, "legs", || "a swap has two or more parties who pay".into())?;
        legs(self.legs.iter().map(|leg| (&leg.asset, leg.amount)))
    }

    /// No balance bounds the legs of a net swap, so their sums could overflow.
    fn check_totals(&self) -> Result {
        let mut totals = BTreeMap::<_, u128>::new();
        self.legs.iter().try_for_each(|leg| {
            let total = totals.entry(&leg.asset).or_default();
            let added = total.checked_add(leg.amount).map(|sum| *total = sum);
            require(added.is_some(), "legs", || {
                "the amounts of one asset add up to more than 2^128 - 1".into()
            })
        })
    }
}

impl Seizure {
    fn check(&self) -> Result {
        count("parts", self.parts.len(), MAX_LISTED)?;
        require(self.account != self.to, "to", || "it is the account that the money is taken from".into())?;
        let mut sources = BTreeSet::new();
        self.parts.iter().try_for_each(|part| {
            require(sources.insert(part.hold), "parts", || "two of them have the same source".into())?;
            sum(&self.asset, part.amount)
        })
    }
}

impl Signers {
    fn check(&self) -> Result {
        count("keys", self.keys.len(), MAX_JOINT_KEYS)?;
        within("threshold", self.threshold.into(), 1..=self.keys.len() as u64)?;
        distinct("keys", &self.keys)?;
        self.keys.iter().try_for_each(|key| usable("keys", key))
    }
}

impl Change {
    fn check(&self) -> Result {
        match self {
            Self::SetAdmins { accounts, .. } => {
                within("the number of admins", accounts.len() as u64, 0..=MAX_ADMINS as u64)?;
                distinct("accounts", accounts)
            }
            Self::AddValidator(member) | Self::AddObserver(member) => member.check(),
            Self::AddAsset { code, decimals, .. } => {
                name("code", code, MAX_ASSET_CODE_BYTES)?;
                within("decimals", (*decimals).into(), 0..=MAX_DECIMALS.into())
            }
            Self::SetIssuer { asset, .. } | Self::SetAssetPolicy { asset, .. } => asset_code(asset),
            Self::ReservePrefix { prefix, .. } => name("prefix", prefix, MAX_NAME_BYTES),
            Self::RenameAccount { name: given, .. } => name("name", given, MAX_NAME_BYTES),
            Self::SetParameters(parameters) => parameters.check(),
            Self::RemoveValidator { .. }
            | Self::RemoveObserver { .. }
            | Self::AddRegistrar { .. }
            | Self::RemoveRegistrar { .. }
            | Self::SetSuspended { .. }
            | Self::SetRules { .. } => Ok(()),
        }
    }
}

impl NewMember {
    fn check(&self) -> Result {
        name("name", &self.name, MAX_NAME_BYTES)?;
        usable("key", &self.key)?;
        let fit = self.addresses.len() <= MAX_ADDRESSES
            && self.addresses.iter().all(|address| address.len() <= MAX_ADDRESS_BYTES);
        require(fit, "addresses", || {
            format!("there may be {MAX_ADDRESSES}, of {MAX_ADDRESS_BYTES} bytes each")
        })?;
        // Admins read them before they approve, and nodes log them.
        let is_plain =
            |address: &String| !address.is_empty() && address.bytes().all(|byte| byte.is_ascii_graphic());
        require(self.addresses.iter().all(is_plain), "addresses", || {
            "each must be printable ASCII with no spaces".into()
        })
    }
}

impl NewParameters {
    /// Checks each parameter against its own range. Whether they fit together depends on the parameters that stay
    /// as they are, so that is checked when the change runs.
    pub fn check(&self) -> Result {
        let ranges = [
            ("block_interval_ms", self.block_interval_ms, BLOCK_INTERVAL_MS),
            ("view_timeout_ms", self.view_timeout_ms, VIEW_TIMEOUT_MS),
            ("lane_window_bytes", self.lane_window_bytes, LANE_WINDOW_BYTES),
        ];
        ranges
            .into_iter()
            .try_for_each(|(field, value, range)| value.map_or(Ok(()), |value| within(field, value, range)))
    }
}
