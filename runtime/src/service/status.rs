//! The node's own status, and its recent activity.

use paxledger_api::{FullStatus, Stats, Status};

use super::Service;
use crate::peers::role_of;
use crate::upgrade;

impl Service {
    pub(crate) fn get_status(&self) -> FullStatus {
        let (last, view) = (self.chain.last(), self.telemetry.consensus.lock().view);
        let (registry, validators, waiting_for) = (
            last.state.registry(),
            last.validators(),
            self.health.check().err().map(|cause| cause.to_string()),
        );
        let status = Status {
            chain_id: registry.chain_id.clone(),
            genesis_hash: last.genesis,
            height: last.header.height,
            block_hash: last.hash,
            state_root: last.header.state_root,
            role: role_of(&self.me, &last),
            name: registry.member(&self.me).map(|member| member.name.clone()),
            epoch: validators.epoch,
            view,
            leader: validators.members()[usize::from(validators.leader(view))].name.clone(),
            peers: self.links.count(),
            ready: waiting_for.is_none(),
            not_ready_because: waiting_for,
            version: env!("CARGO_PKG_VERSION").to_owned(),
            protocol_version: *paxledger_p2p::PROTOCOL_VERSIONS.end(),
            rules_version: last.rules().version_at(last.header.height + 1),
            newest_rules_version: upgrade::newest_rules(),
        };
        FullStatus::new(status, self.chain.archive.oldest_height())
    }

    pub(super) fn get_stats(&self) -> Stats {
        let seconds = self.telemetry.activity.lock().seconds();
        Stats { seconds, accounts: self.chain.state().account_count() }
    }
}
