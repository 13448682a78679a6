//! Finding what a pasted text names.

use std::sync::Arc;

use paxledger_api::query::Search;
use paxledger_api::service::Failure;
use paxledger_api::{BlockId, Match, MatchKind, Matches};
use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::{Height, Snapshot};

use super::Service;
use super::accounts::owner_of;

/// Spaces and invisible characters, which pasted text often has.
fn is_blank(character: char) -> bool {
    character.is_whitespace() || matches!(character, '\u{200b}' | '\u{feff}')
}

fn in_state(text: &str, packed: &str, last: &Snapshot) -> Vec<(MatchKind, String)> {
    let (state, key) = (&last.state, packed.parse::<PublicKey>().ok());
    let height = packed.trim_start_matches('#').replace(',', "").parse::<Height>().ok();
    let (mut found, lower) = (Vec::new(), text.to_lowercase());
    found.extend(
        height
            .filter(|height| *height <= last.header.height)
            .map(|height| (MatchKind::Block, height.to_string())),
    );
    found.extend(
        key.map(|key| owner_of(key, state))
            .filter(|key| state.is_account(key))
            .map(|key| (MatchKind::Account, key.to_string())),
    );
    found.extend(state.keys_in_any_case(text).map(|key| (MatchKind::Account, key.to_string())));
    let had_the_name =
        |key: &PublicKey| state.records().former_names(key).iter().any(|name| name.to_lowercase() == lower);
    found.extend(
        state.look_alikes(text).filter(had_the_name).map(|key| (MatchKind::Account, key.to_string())),
    );
    let assets = state.registry().assets.iter().filter(|asset| asset.code.to_lowercase() == lower);
    found.extend(assets.map(|asset| (MatchKind::Asset, asset.code.clone())));
    let validators = last.validators().members().iter();
    let named = validators.filter(|member| Some(member.key) == key || member.name.to_lowercase() == lower);
    found.extend(named.map(|member| (MatchKind::Validator, member.name.clone())));
    found
}

impl Service {
    pub(super) async fn search(self: Arc<Self>, query: Search) -> Result<Matches, Failure> {
        let text = query.q.trim_matches(is_blank);
        let packed = text.replace(is_blank, "");
        let mut found = in_state(text, &packed, &self.chain.last());
        if let Ok(hash) = packed.parse() {
            let (stored, failures): (Vec<_>, Vec<_>) =
                self.in_chain(hash).await.into_iter().partition(Result::is_ok);
            found.extend(stored.into_iter().flatten().flatten());
            // A node that lacks or has pruned blocks can tell what it has found, but not that there is nothing.
            if let Some(Err(failure)) = failures.into_iter().next().filter(|_| found.is_empty()) {
                return Err(failure);
            }
        }
        if found.is_empty() {
            if packed.parse::<Hash>().is_ok() {
                self.chain.require_whole_chain()?;
            }
            self.require_caught_up()?;
        }
        let mut items = Vec::new();
        for item in found.into_iter().map(|(kind, id)| Match { kind, id }) {
            if !items.contains(&item) {
                items.push(item);
            }
        }
        Ok(Matches { items })
    }

    async fn in_chain(&self, hash: Hash) -> [Result<Option<(MatchKind, String)>, Failure>; 3] {
        let block = self.chain.read_disk(move |chain| chain.height_of(BlockId::Hash(hash))).await;
        let (transaction, anchored) = (self.chain.look_up(&[hash]).await, self.is_anchored(hash).await);
        [
            block.map(|height| height.map(|height| (MatchKind::Block, height.to_string()))),
            transaction.map(|found| found[0].as_ref().map(|_| (MatchKind::Transaction, hash.to_string()))),
            anchored.map(|is_anchored| is_anchored.then(|| (MatchKind::Anchor, hash.to_string()))),
        ]
    }
}
