//! `genesis export`: writes the genesis file of a successor, for a chain that has lost more than f validators
//! for good.

use std::collections::BTreeSet;
use std::path::PathBuf;

use anyhow::{Result, bail, ensure};
use paxledger_crypto::{Hash, PublicKey};
use paxledger_genesis::Genesis;
use paxledger_ledger::{Height, ProposalStatus, State, Transaction, TransactionJson};
use paxledger_runtime::recovery::{LastState, NodeFolder};
use serde::Serialize;

use super::draft::{Account, Draft};
use super::successor::{self, label};
use super::summary::Summary;
use crate::cli::common::output::{Fields, print_fields, print_json};
use crate::cli::common::resolver::Resolver;
use crate::cli::common::usage_error::UsageError;
use crate::cli::founders::card::Card;
use crate::files::{NewFile, read_genesis};
use crate::progress;
use crate::spelling::{normalized, suggestion};
use paxledger_runtime::operator::seconds_ahead;

#[derive(clap::Args)]
pub struct Args {
    /// The old chain's genesis file
    #[arg(long, value_name = "FILE")]
    genesis: PathBuf,
    /// The data folder of a node that is not running
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// The successor's name, which must be a new one
    #[arg(long, value_name = "NAME")]
    chain_id: String,
    /// A validator or observer to leave out; may be repeated. Its account stays
    #[arg(long, value_name = "NAME")]
    without: Vec<String>,
    /// The card of a node to add; may be repeated. A new member gets an empty account
    #[arg(long, value_name = "FILE")]
    card: Vec<PathBuf>,
    /// Also count the transactions that this node had reported final, but that no block holds yet
    #[arg(long)]
    include_final: bool,
    /// The genesis file to write. It is never overwritten
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Print JSON, with amounts in base units
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Report {
    /// The height of the old chain's last block.
    height: Height,
    block_hash: Hash,
    final_transactions: Vec<Final>,
    includes_final: bool,
    pending_transactions: usize,
    open_proposals: Vec<Hash>,
    evidence: Vec<Hash>,
    /// The accounts whose recovery is under way.
    pending_recoveries: Vec<PublicKey>,
    /// The codes of the assets whose change of issuer waits.
    pending_issuers: Vec<String>,
    successor: Summary,
}

#[derive(Serialize)]
struct Final {
    id: Hash,
    transaction: TransactionJson,
}

pub fn run(args: &Args) -> Result<()> {
    let first = read_genesis(&args.genesis)?;
    ensure!(
        normalized(&args.chain_id) != first.registry().chain_id,
        UsageError("--chain-id: give the successor a new name, so that people can tell the two apart".into())
    );
    let file = NewFile::begin(&args.out)?;
    let bar = progress::bar("reading blocks", None);
    let found =
        NodeFolder::new(&first, &args.data).on_progress(|height| bar.set_position(height)).last_state()?;
    bar.finish_and_clear();
    let last = found.last_block();
    let state = if args.include_final { found.reported_state() } else { last.state.clone() };
    let has_run_on =
        args.include_final && found.final_transactions.iter().any(|transaction| !transaction.is_universal());
    let rules_height = last.header.height + Height::from(has_run_on);
    let mut draft = successor::draft(&normalized(&args.chain_id), &first, last, &state, rules_height);
    args.change_members(&mut draft, &last.state)?;
    let (text, genesis) = draft.finish()?;
    successor::require_nothing_lost(&state, &genesis.block().state)?;
    file.publish(&text)?;

    let report = Report::of(&found, &genesis, args.include_final);
    if args.json {
        return print_json(&report);
    }
    print_fields(&report.to_fields(&found, &genesis))?;
    report.successor.print_stderr();
    Ok(())
}

impl Args {
    fn change_members(&self, draft: &mut Draft, state: &State) -> Result<()> {
        for name in &self.without {
            let names = || draft.validators.iter().chain(&draft.observers).map(|node| node.name.as_str());
            if !names().any(|known| known == name) {
                bail!(UsageError(format!(
                    "--without: no node has the name {name:?}{}",
                    suggestion(name, names())
                )));
            }
        }
        for nodes in [&mut draft.validators, &mut draft.observers] {
            nodes.retain(|node| !self.without.contains(&node.name));
        }
        for path in &self.card {
            let (card, source) = (Card::read(path)?, format!("the card {}", path.display()));
            draft.add_node(&card, source.clone());
            match state.key_of(&card.name) {
                None => draft.accounts.push(Account::new(Some(card.name), card.account_key, source)),
                Some(key) => ensure!(
                    key == card.account_key,
                    "{source}: the account {:?} has another key, and keeps it; \
                     make the card beside that key's file, or under another name",
                    card.name
                ),
            }
        }
        Ok(())
    }
}

impl Report {
    fn of(found: &LastState, genesis: &Genesis, includes_final: bool) -> Self {
        let last = found.last_block();
        let (records, mut successor) = (last.state.records(), Summary::of(genesis));
        let transfers =
            found.final_transactions.iter().filter(|transaction| !transaction.is_universal()).count();
        if transfers > 0 && !includes_final {
            successor.warnings.push(format!(
                "the balances lack transactions that were reported final ({transfers}), so those payments are undone; \
                 export with --include-final to count them"
            ));
        }
        successor.warnings.extend(seconds_ahead(last.header.time_ms).map(|seconds| {
            format!("the old chain's time is {seconds} s ahead of this machine's clock, so the successor does not start from it")
        }));
        let accused: BTreeSet<_> = records.offences().map(|listed| listed.record.accused).collect();
        let kept = genesis.block().validators().members().iter().filter(|node| accused.contains(&node.key));
        successor
            .warnings
            .extend(kept.map(|node| format!("the old chain holds evidence against {}", node.name)));
        let listed =
            |transaction: &Transaction| Final { id: transaction.id(), transaction: transaction.into() };
        let open = records.proposals().filter(|listed| listed.record.status == ProposalStatus::Open);
        let recovering = records.signing_keys().map(|signing| signing.account);
        let recovering: BTreeSet<_> =
            recovering.filter(|account| records.pending_key(account).is_some()).collect();
        let changing = last
            .state
            .registry()
            .assets
            .iter()
            .zip(0..)
            .filter(|(_, id)| records.pending_issuer(*id).is_some());
        Self {
            height: last.header.height,
            block_hash: last.hash,
            final_transactions: found
                .final_transactions
                .iter()
                .map(|transaction| listed(transaction))
                .collect(),
            includes_final,
            pending_transactions: found.pending_count,
            open_proposals: open.map(|listed| listed.id).collect(),
            evidence: records.offences().map(|listed| listed.id).collect(),
            pending_recoveries: recovering.into_iter().collect(),
            pending_issuers: changing.map(|(asset, _)| asset.code.clone()).collect(),
            successor,
        }
    }

    fn to_fields(&self, found: &LastState, genesis: &Genesis) -> Fields {
        let (resolver, state) =
            (Resolver::from_genesis(genesis, &genesis.registry().assets), &genesis.block().state);
        let mut fields = vec![
            ("genesis hash", genesis.hash().to_string()),
            ("from block", format!("{} {}", self.height, self.block_hash)),
            ("final past it", self.final_transactions.len().to_string()),
            ("pending", format!("{}, which will never run", self.pending_transactions)),
        ];
        for listed in found.last_block().state.records().proposals() {
            if self.open_proposals.contains(&listed.id) {
                let proposer = label(state, &listed.record.proposer);
                fields.push(("left behind", format!("the open proposal {} by {proposer}", listed.id)));
            }
        }
        fields.extend(self.evidence.iter().map(|id| ("left behind", format!("the evidence {id}"))));
        let recoveries =
            self.pending_recoveries.iter().map(|key| format!("the recovery of {}", label(state, key)));
        let issuers = self.pending_issuers.iter().map(|code| format!("the change of {code}'s issuer"));
        fields.extend(recoveries.chain(issuers).map(|waiting| ("left behind", waiting)));
        for transaction in &found.final_transactions {
            let is_counted = self.includes_final && !transaction.is_universal();
            fields.push(("", String::new()));
            fields.extend(resolver.transaction(transaction));
            fields.push(("carried over", if is_counted { "yes" } else { "NO" }.to_owned()));
        }
        fields
    }
}
