//! `hold`.

use anyhow::Result;
use paxledger_client::api::Hold;
use paxledger_client::query::{GetHold, ListAccountHolds};
use paxledger_crypto::Hash;
use paxledger_ledger::Action;

use super::actor::Actor;
use super::output::{Fields, paragraphs, word};
use super::query::{AccountArgs, IdArgs};
use super::words::{Payment, Words, parse_deadline, time};

#[derive(clap::Subcommand)]
pub enum Command {
    /// Set an amount aside for a recipient. The transaction's id is the hold's
    #[command(
        after_help = "Example:\n  paxledger hold place --key alice.key --to bob --amount 40 --asset USD --lapses 2h"
    )]
    Place {
        #[command(flatten)]
        payment: Payment,
        /// When the amount goes back to the payer: how long from now, or a time
        #[arg(long, value_name = "WHEN", default_value = "7d", value_parser = parse_deadline)]
        lapses: u64,
        #[command(flatten)]
        actor: Actor,
    },
    /// Pay a hold out. Its recipient may take a part, and the rest goes back
    #[command(after_help = "Example:\n  paxledger hold capture ID --key bob.key --amount 25")]
    Capture {
        /// The hold's id
        id: Hash,
        /// With the asset's decimals [default: all of it]
        #[arg(long, allow_negative_numbers = true)]
        amount: Option<String>,
        #[command(flatten)]
        actor: Actor,
    },
    /// As its recipient, give all of a hold back
    #[command(after_help = "Example:\n  paxledger hold release ID --key bob.key")]
    Release {
        /// The hold's id
        id: Hash,
        #[command(flatten)]
        actor: Actor,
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
        Command::Place { payment, lapses, actor } => {
            actor.run(|session| Ok(Action::Hold { leg: session.words.leg(payment)?, lapses_at: *lapses }))
        }
        Command::Capture { id, amount, actor } => actor.run(|session| {
            let in_base_units = |amount: &String| {
                session.words.amount(amount, &session.words.client.query(&GetHold::new(*id))?.asset)
            };
            Ok(Action::Capture { hold: *id, amount: amount.as_ref().map(in_base_units).transpose()? })
        }),
        Command::Release { id, actor } => actor.run(|_| Ok(Action::Release { hold: *id })),
        Command::Show(IdArgs { id, target }) => {
            let words = Words::of(target.client()?)?;
            target.show(&words.client.query(&GetHold::new(*id))?, |hold| fields(hold, &words))
        }
        Command::List(AccountArgs { account, target }) => {
            let words = Words::of(target.client()?)?;
            let holds = words.client.list_all(ListAccountHolds::new(account))?;
            target.show(&holds, |holds| paragraphs("holds", holds, |hold| fields(hold, &words)))
        }
    }
}

fn fields(hold: &Hold, words: &Words) -> Fields {
    let mut fields = vec![
        ("id", hold.id.to_string()),
        ("status", word(&hold.status)),
        ("holds", format!("{} from {} for {}", words.money(hold.amount.0, &hold.asset), hold.from, hold.to)),
        ("lapses", time(hold.lapses_at)),
    ];
    fields.extend(hold.captured.map(|amount| ("captured", words.money(amount.0, &hold.asset))));
    fields
}
