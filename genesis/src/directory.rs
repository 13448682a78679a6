//! The names and keys of a file's accounts, or of its nodes.

use std::fmt::Display;

use curve25519_dalek::edwards::CompressedEdwardsY;
use paxledger_crypto::{LookupMap, PARALLEL_SHARE, PublicKey};
use paxledger_ledger::limits::MAX_NAME_BYTES;

use crate::{GenesisError, Result, file};

pub(crate) fn check_name(place: impl Display, name: &str, max_bytes: usize) -> Result<()> {
    paxledger_ledger::check_name(name, max_bytes).map_err(|cause| GenesisError::at(place.to_string(), cause))
}

/// Names and keys, each of which may stand once.
#[derive(Default)]
pub(crate) struct Directory<'a> {
    keys: LookupMap<&'a PublicKey, ()>,
    names: LookupMap<&'a str, &'a PublicKey>,
}

impl<'a> Directory<'a> {
    pub fn of(accounts: &'a [file::Account]) -> Result<Self> {
        let (mut directory, unusable) = (Self::default(), first_unusable(accounts));
        directory.keys.reserve(accounts.len());
        directory.names.reserve(accounts.iter().filter(|account| account.name.is_some()).count());
        for (place, account) in accounts.iter().enumerate() {
            let is_usable = Some(place) != unusable;
            directory.add(
                format_args!("accounts[{place}]"),
                account.name.as_deref(),
                &account.key,
                is_usable,
            )?;
        }
        Ok(directory)
    }

    pub fn add(
        &mut self,
        place: impl Display,
        name: Option<&'a str>,
        key: &'a PublicKey,
        is_usable: bool,
    ) -> Result<()> {
        if !is_usable {
            let cause = "not a usable Ed25519 public key; `paxledger key show FILE` prints one";
            return Err(GenesisError::at(format!("{place}.key"), cause));
        }
        if self.keys.insert(key, ()).is_some() {
            return Err(GenesisError::at(format!("{place}.key"), format!("duplicate key {key}")));
        }
        let Some(name) = name else { return Ok(()) };
        check_name(format_args!("{place}.name"), name, MAX_NAME_BYTES)?;
        match self.names.insert(name, key) {
            Some(_) => Err(GenesisError::at(format!("{place}.name"), format!("duplicate name {name:?}"))),
            None => Ok(()),
        }
    }

    pub fn has_key(&self, key: &PublicKey) -> bool {
        self.keys.contains_key(key)
    }

    pub fn has_name(&self, name: &str) -> bool {
        self.names.contains_key(name)
    }

    /// The key of the account that the file refers to, by key or by name. `place` is for the error.
    pub fn find(&self, place: String, account: &str) -> Result<PublicKey> {
        let by_key = account.parse::<PublicKey>().ok().filter(|key| self.keys.contains_key(key));
        let found = by_key.or_else(|| self.names.get(account).map(|key| **key));
        found.ok_or_else(|| {
            GenesisError::at(place, format!("{account:?} is not the name or key of an account"))
        })
    }
}

/// The place of the first account whose key is not usable. The check is most of the cost of reading a large file, so
/// the cores share it.
fn first_unusable(accounts: &[file::Account]) -> Option<usize> {
    let is_unusable = |account @ file::Account { key, .. }: &file::Account| {
        // The key of a joint or keyless account is a hash, and half of all hashes are no point of the curve.
        !key.is_sound() && (!account.is_run_by_others() || CompressedEdwardsY(key.0).decompress().is_some())
    };
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let share = accounts.len().div_ceil(cores).max(PARALLEL_SHARE);
    let search =
        move |first: usize| Some(first + accounts[first..].iter().take(share).position(is_unusable)?);
    std::thread::scope(|scope| {
        let others: Vec<_> =
            (share..accounts.len()).step_by(share).map(|first| scope.spawn(move || search(first))).collect();
        search(0)
            .or_else(|| others.into_iter().find_map(|other| other.join().expect("a search does not panic")))
    })
}
