//! Where the node stands.

use paxledger_client::api::{Role, Stats, Status};
use paxledger_client::query::GetStats;
use paxledger_ledger::Snapshot;
use paxledger_rpc::Failure;

use super::NodeBackend;
use crate::shell::upgrade;

impl NodeBackend {
    pub(super) fn get_status(&self) -> Status {
        let (last, view) = (self.last(), self.reports.view());
        let (registry, validators, waiting_for) =
            (last.state.registry(), last.validators(), self.waiting_for());
        Status {
            chain_id: registry.chain_id.clone(),
            genesis_hash: last.genesis,
            height: last.header.height,
            block_hash: last.hash,
            state_root: last.header.state_root,
            role: self.role(&last),
            name: registry.member(&self.me).map(|member| member.name.clone()),
            epoch: validators.epoch,
            view,
            leader: validators.members()[usize::from(validators.leader(view))].name.clone(),
            peers: self.reports.links.lock().len(),
            ready: waiting_for.is_none(),
            not_ready_because: waiting_for,
            version: env!("CARGO_PKG_VERSION").to_owned(),
            protocol_version: *paxledger_p2p::PROTOCOL_VERSIONS.end(),
            rules_version: last.rules().version_at(last.header.height + 1),
            newest_rules_version: upgrade::newest_rules(),
        }
    }

    pub(super) fn get_stats(&self, _: GetStats) -> Result<Stats, Failure> {
        let seconds = self.reports.activity.lock().seconds();
        Ok(Stats { seconds, accounts: self.state().account_count() })
    }

    pub(super) fn role(&self, last: &Snapshot) -> Role {
        let registry = last.state.registry();
        let is_joining = registry.validators.newest().voter(&self.me).is_some();
        match last.validators().voter(&self.me) {
            Some(_) => Role::Validator,
            None if is_joining || registry.observers.iter().any(|observer| observer.key == self.me) => {
                Role::Observer
            }
            None => Role::Unlisted,
        }
    }

    /// Says so if this node was a validator, and is no member now.
    fn removal(&self) -> Option<String> {
        let last = self.last();
        let is_removed =
            self.role(&last) == Role::Unlisted && last.state.registry().member(&self.me).is_some();
        is_removed.then(|| {
            format!("as of block {}, this node has been removed from the ledger", last.header.height)
        })
    }

    /// Why the node is not ready, if so.
    pub(super) fn waiting_for(&self) -> Option<String> {
        let last = self.last();
        if let Some(cause) = self.removal().or_else(|| upgrade::obstacle(&last)) {
            return Some(cause);
        }
        let validators = last.validators();
        let in_touch = self.reports.validators_in_touch(&self.me);
        let needed = validators.quorum();
        match self.reports.silence() {
            _ if in_touch < needed => {
                Some(format!("this node is in touch with {in_touch} validators, and a quorum is {needed}"))
            }
            None => self.reports.lag().or_else(|| self.reports.gaps()),
            Some(silence) => {
                Some(self.reports.lag().map_or(silence.clone(), |lag| format!("{silence}; {lag}")))
            }
        }
    }
}
