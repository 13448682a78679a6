//! `evidence`: lists the validators that are proven to have signed conflicting messages.

use anyhow::Result;
use paxledger_client::query::ListEvidence;

use crate::cli::common::output::paragraphs;
use crate::cli::common::target::Target;

pub fn run(target: &Target) -> Result<()> {
    target.show(&target.client()?.list_all(ListEvidence::new())?, |all| {
        paragraphs("evidence", all, |evidence| {
            vec![
                ("id", evidence.id.to_string()),
                ("against", evidence.accused.to_string()),
                ("signed twice", format!("{:?} in epoch {}", evidence.subject, evidence.epoch)),
                ("block", evidence.block.to_string()),
            ]
        })
    })
}
