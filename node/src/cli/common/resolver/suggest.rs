//! Finding the account that an unknown name may have been meant for.

use paxledger_client::api::Opening;
use paxledger_client::query::{CheckOpenings, Search};
use paxledger_crypto::PublicKey;

use super::Resolver;
use crate::cli::common::output::api_name;

impl Resolver {
    /// "; did you mean ...?", to append to an error. Empty unless an account had the name, or has one that looks like it.
    pub fn suggestion(&self, name: &str) -> String {
        let by_search = || {
            let found = self.client.query(&Search::new(name)).ok()?.items;
            let account = found.into_iter().find(|item| api_name(&item.kind) == "account")?;
            self.client.account(&account.id).ok()?.name
        };
        let by_looks = || {
            let opening = vec![Opening::new(None, Some(name.trim().to_owned()))];
            self.client
                .query(&CheckOpenings::new(PublicKey([0; 32]), opening))
                .ok()?
                .refused
                .pop()?
                .looks_like
        };
        let meant =
            name.trim().parse::<PublicKey>().is_err().then(|| by_search().or_else(by_looks)).flatten();
        meant
            .filter(|meant| meant != name)
            .map(|meant| format!("; did you mean `{meant}`?"))
            .unwrap_or_default()
    }
}
