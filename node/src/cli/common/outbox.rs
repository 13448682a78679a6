//! The outbox: transactions that a key has sent without learning their outcome. They are kept in a file beside
//! the key file, so that the next command sends them again and takes a later nonce.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;
use paxledger_client::Wallet;

use super::signed_file::SignedFile;
use crate::files::NewFile;

pub struct Outbox {
    path: PathBuf,
}

impl Outbox {
    /// Hands `wallet` the transactions that earlier commands have left unfinished.
    pub fn open(key_file: &Path, wallet: &Wallet) -> Result<Self> {
        let key_file = key_file.canonicalize().unwrap_or_else(|_| key_file.to_owned());
        let path = key_file.with_added_extension(format!("{:.8}.outbox", wallet.genesis_hash()));
        if path.exists() {
            for transaction in SignedFile::read(&path, wallet.genesis_hash())? {
                drop(wallet.adopt(transaction));
            }
            if let [first, rest @ ..] = &wallet.unfinished()[..] {
                let more = if rest.is_empty() { String::new() } else { format!(" and {} more", rest.len()) };
                tracing::warn!(
                    "an earlier call has left {}{more} with no outcome; what has not been cancelled goes along with this call",
                    first.id()
                );
            }
        }
        Ok(Self { path })
    }

    /// Saves the wallet's unfinished transactions. A failure is only a warning, since the caller still has an
    /// outcome to report.
    pub fn save(&self, wallet: &Wallet) {
        let unfinished = wallet.unfinished();
        if unfinished.is_empty() {
            // If the removal fails, the next command only resends what has already run, which is harmless.
            let _ = fs::remove_file(&self.path);
            return;
        }
        let file = SignedFile::new(wallet.genesis_hash(), &unfinished);
        if let Err(cause) = NewFile::in_place_of(&self.path).and_then(|new| new.write_json(&file)) {
            tracing::warn!(
                "{cause:#}; so the next call with this key may take the nonce of what still waits"
            );
        }
    }
}
