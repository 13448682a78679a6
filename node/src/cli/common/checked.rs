//! Saying what `verify` and `restore` have checked, and what they could not.

use paxledger_ledger::Height;
use paxledger_runtime::recovery::ChainSummary;
use paxledger_store::Heights;

use super::output::Fields;

/// A phrase such as "blocks 3 to 7".
pub fn blocks(first: Height, last: Height) -> String {
    let mut heights = Heights::default();
    heights.insert(first..=last);
    heights.to_string()
}

pub fn what_was_checked(chain: &ChainSummary) -> Fields {
    const EVERYTHING: &str = "every certificate, signature, outcome and hash holds";
    let (oldest, base) = (chain.oldest_height, chain.base_height);
    if base == 0 {
        return vec![("verified", EVERYTHING.to_owned())];
    }
    let (pruned, unexecuted) = (blocks(1, oldest - 1), blocks(oldest, base));
    let lines = [
        (
            true,
            "verified",
            format!("the validator sets from the genesis on, and the certified state after block {base}"),
        ),
        (oldest <= base, "verified", format!("{unexecuted}: every certificate, signature and hash holds")),
        (base < chain.height, "verified", format!("{}: {EVERYTHING}", blocks(base + 1, chain.height))),
        (true, "not checked", format!("{pruned}: pruned")),
        (
            oldest <= base,
            "not checked",
            format!("{unexecuted}: the outcomes, which need a state from before"),
        ),
    ];
    lines.into_iter().filter_map(|(applies, label, text)| applies.then_some((label, text))).collect()
}
