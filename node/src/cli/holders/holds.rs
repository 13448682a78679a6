//! `hold`: two-phase transfers, in which an amount is set aside and later captured or released.

use anyhow::{Context, Result, bail, ensure};
use paxledger_client::api::{FullHold, Wait};
use paxledger_client::query::{Full, GetHold, ListAccountHolds};
use paxledger_crypto::Hash;
use paxledger_ledger::Action;

use crate::cli::common::acting_account::{ActingAccount, Paying};
use crate::cli::common::args::{AccountArgs, IdArgs, PaymentArgs};
use crate::cli::common::output::{Fields, api_name, paragraphs};
use crate::cli::common::resolver::{Resolver, parse_deadline, time};
use crate::cli::common::sending::Session;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Set an amount aside for a recipient. The hold's id is this transaction's id
    #[command(
        after_help = "Example:\n  paxledger hold place --key alice.key --to bob --amount 40 --asset USD --lapses 2h"
    )]
    Place {
        #[command(flatten)]
        payment: PaymentArgs,
        /// When the amount goes back to the payer: how long from now, or a time
        #[arg(long, value_name = "WHEN", default_value = "7d", value_parser = parse_deadline)]
        lapses: u64,
        #[command(flatten)]
        paying: Paying,
    },
    /// Pay a hold to its recipient. The recipient may take just a part, and the rest goes back to the payer
    #[command(after_help = "Example:\n  paxledger hold capture ID --key bob.key --amount 25")]
    Capture {
        /// The hold's id
        id: Hash,
        /// How much to take, such as 10.50 [default: all of it]
        #[arg(long, allow_negative_numbers = true)]
        amount: Option<String>,
        /// Leave the rest on hold, to capture later
        #[arg(long, requires = "amount")]
        part: bool,
        #[command(flatten)]
        paying: Paying,
    },
    /// As its recipient, give all of a hold back
    #[command(after_help = "Example:\n  paxledger hold release ID --key bob.key")]
    Release {
        /// The hold's id
        id: Hash,
        #[command(flatten)]
        acting: ActingAccount,
    },
    /// Show a hold
    #[command(after_help = "Example:\n  paxledger hold show ID")]
    Show(IdArgs),
    /// Show the open holds of an account, as payer or as recipient
    #[command(after_help = "Example:\n  paxledger hold list alice")]
    List(AccountArgs),
}

pub fn run(command: &Command) -> Result<()> {
    match command {
        Command::Place { payment, lapses, paying } => {
            paying.run(|session| Ok(Action::Hold { leg: session.resolver.leg(payment)?, lapses_at: *lapses }))
        }
        Command::Capture { id, amount, part, paying } => paying.run(|session| {
            let in_base_units = |amount: &String| session.resolver.amount(amount, &asset_of(id, session)?);
            Ok(match amount.as_ref().map(in_base_units).transpose()? {
                Some(amount) if *part => Action::CapturePart { hold: *id, amount },
                amount => Action::Capture { hold: *id, amount },
            })
        }),
        Command::Release { id, acting } => acting.run(|_| Ok(Action::Release { hold: *id })),
        Command::Show(IdArgs { id, target }) => {
            let resolver = Resolver::unproven(target.client()?)?;
            target.show(&resolver.client.query(&Full(GetHold::new(*id)))?, |hold| fields(hold, &resolver))
        }
        Command::List(AccountArgs { account, after, target }) => {
            let resolver = Resolver::unproven(target.client()?)?;
            let mut query = ListAccountHolds::new(account);
            query.after = *after;
            let holds = resolver.client.list_all(Full(query))?;
            target.show(&holds, |holds| paragraphs("holds", holds, |hold| fields(hold, &resolver)))
        }
    }
}

/// The hold's asset, read from the transaction that placed it, which the hold's id authenticates. A node that
/// could name another asset, with other decimals, could change the amount that is signed.
fn asset_of(hold: &Hash, session: &Session<'_>) -> Result<String> {
    let client = &session.resolver.client;
    let Ok(placed) = client.transaction(hold, Wait::None) else {
        // A hold that a successor chain has carried over has no transaction, so the nodes must agree on it.
        let found = client
            .query_several(&GetHold::new(*hold))
            .with_context(|| format!("cannot find the hold {hold}"))?;
        ensure!(
            found.iter().all(|each| each.asset == found[0].asset),
            "the nodes disagree on the asset of the hold {hold}"
        );
        return Ok(found[0].asset.clone());
    };
    let placed = session.checked_transaction(placed)?;
    let action = placed.effective_action().1;
    let Action::Hold { leg, .. } = action else { bail!("no hold has the id {hold}") };
    Ok(leg.asset.clone())
}

fn fields(hold: &FullHold, resolver: &Resolver) -> Fields {
    let mut fields = vec![
        ("id", hold.id.to_string()),
        ("status", api_name(&hold.status)),
        (
            "holds",
            format!("{} from {} for {}", resolver.money(hold.amount.0, &hold.asset), hold.from, hold.to),
        ),
        ("lapses", time(hold.lapses_at)),
    ];
    let sums = [("captured", hold.captured), ("seized", hold.seized), ("remaining", hold.remaining)];
    fields.extend(
        sums.into_iter().filter_map(|(label, sum)| Some((label, resolver.money(sum?.0, &hold.asset)))),
    );
    fields
}
