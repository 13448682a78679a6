//! `governance` and `validators`: who holds each role, and how each node is doing.

use anyhow::Result;
use paxledger_client::api::Member;
use paxledger_client::query::{Full, GetGovernance, GetValidators};

use crate::cli::common::target::Target;

pub fn governance(target: &Target) -> Result<()> {
    target.show(&target.client()?.query(&Full(GetGovernance::new()))?, |governance| {
        let mut fields =
            vec![("threshold", format!("{} of {} admins", governance.threshold, governance.admins.len()))];
        fields.extend(governance.admins.iter().map(|admin| ("admin", admin.to_string())));
        fields.extend(governance.registrars.iter().map(|registrar| ("registrar", registrar.to_string())));
        let prefixes = governance.reserved_prefixes.iter();
        fields.extend(prefixes.map(|it| ("reserved prefix", format!("{} for {}", it.prefix, it.registrar))));
        let parameters = governance.parameters;
        fields.extend([
            ("block_interval_ms", parameters.block_interval_ms.to_string()),
            ("min_block_gap_ms", parameters.min_block_gap_ms.to_string()),
            ("view_timeout_ms", parameters.view_timeout_ms.to_string()),
            ("lane_window_bytes", parameters.lane_window_bytes.to_string()),
            ("rules", format!("version {}", governance.rules_version)),
        ]);
        let next = governance.next_rules.iter();
        fields.extend(
            next.map(|next| {
                ("next rules", format!("version {} from block {}", next.version, next.from_height))
            }),
        );
        fields
    })
}

fn describe(member: &Member) -> String {
    let health = match (member.connected, member.height) {
        (false, _) => "not connected".to_owned(),
        (true, None) => "connected".to_owned(),
        (true, Some(height)) => format!("at block {height}"),
    };
    let evidence = if member.evidence > 0 { ", with evidence against it" } else { "" };
    let release = member.version.as_ref().zip(member.newest_rules_version);
    let release =
        release.map_or(String::new(), |(version, rules)| format!(", release {version}, rules up to {rules}"));
    format!("{} {} ({health}{release}{evidence})", member.key, member.name)
}

pub fn validators(target: &Target) -> Result<()> {
    target.show(&target.client()?.query(&GetValidators::new())?, |set| {
        let mut fields = vec![
            ("epoch", format!("since block {}", set.epoch)),
            (
                "quorum",
                format!(
                    "{} of {}, so {} may be faulty",
                    set.quorum,
                    set.validators.len(),
                    set.tolerated_faults
                ),
            ),
            ("leader", format!("{} (view {})", set.leader, set.view)),
        ];
        fields.extend(set.validators.iter().map(|member| ("validator", describe(member))));
        fields.extend(set.observers.iter().map(|member| ("observer", describe(member))));
        fields.extend(set.next.iter().map(|next| {
            let names: Vec<_> = next.validators.iter().map(|member| member.name.as_str()).collect();
            ("next", format!("from block {}: {}", next.epoch, names.join(", ")))
        }));
        fields
    })
}
