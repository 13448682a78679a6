//! `statement`: an account's statement in one asset, as a file.

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use jiff::civil::Date;
use paxledger_client::query::{AccountList, GetStatement, Limit, ListPostings, Moment};
use paxledger_rpc::statement::{Format, Writer};

use crate::cli::common::output::print_json;
use crate::cli::common::target::Target;
use crate::cli::common::usage_error::UsageError;
use crate::files::NewFile;

#[derive(clap::Args)]
pub struct Args {
    /// The account's name or key
    account: String,
    /// The asset's code, such as USD
    #[arg(long, value_name = "CODE")]
    asset: String,
    /// The first day in UTC, or the first moment, such as 2027-01-01T00:00:00+01:00 [default: the genesis]
    #[arg(long, value_name = "DAY|TIME", value_parser = |text: &str| parse_moment(text, 0))]
    from: Option<Moment>,
    /// The last day in UTC, or the moment just before which the period ends [default: the last block]
    #[arg(long, value_name = "DAY|TIME", value_parser = |text: &str| parse_moment(text, 1))]
    to: Option<Moment>,
    /// csv, or camt053 for ISO 20022
    #[arg(long, default_value = "csv", value_parser = |text: &str| text.parse::<Format>().or(Err("write csv or camt053")))]
    format: Format,
    /// A new file, which appears only if the statement is whole [default: standard output]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    #[command(flatten)]
    target: Target,
}

/// A day stands for its start, `days_later` days on.
fn parse_moment(text: &str, days_later: i64) -> Result<Moment, String> {
    let day = || {
        // A time without an offset would be read as its day.
        let day: Date = text.parse().ok().filter(|_| text.len() == "2027-01-31".len())?;
        jiff::tz::Offset::UTC
            .to_timestamp(day.checked_add(jiff::Span::new().days(days_later)).ok()?.into())
            .ok()
    };
    let time = text.parse().ok().or_else(day).ok_or(
        "write a day that exists, such as 2027-01-31, or a time with its offset, such as 2027-01-31T17:00:00+01:00",
    )?;
    Ok(Moment(time.as_millisecond().try_into().unwrap_or(0)))
}

pub fn run(args: &Args) -> Result<()> {
    ensure!(
        !(args.target.json && args.out.is_some()),
        UsageError("--json prints only the balances, and takes no --out".into())
    );
    let file = args.out.as_deref().map(NewFile::begin).transpose()?;
    let (client, mut query) = (args.target.client()?, GetStatement::new(&args.account, &args.asset));
    (query.from, query.to) = (args.from, args.to);
    let statement = client.query(&query)?;
    if args.target.json {
        return print_json(&statement);
    }
    let mut list = ListPostings::new();
    list.account = Some(AccountList::from_iter([statement.account.key.to_string()]));
    (list.asset, list.genesis_hash) = (Some(statement.asset.clone()), Some(statement.genesis_hash));
    (list.from, list.to) = (Some(statement.opening.block + 1), Some(statement.closing.block));
    let write = |text: String| match &file {
        Some(file) => file.draft().write_all(text.as_bytes()),
        None => std::io::stdout().write_all(text.as_bytes()),
    };
    let (mut writer, head) = Writer::begin(statement, args.format);
    write(head)?;
    for page in client.pages(list, Limit::MAX) {
        write(writer.rows(&page?)?)?;
    }
    write(writer.finish()?)?;
    file.map_or(Ok(()), NewFile::finish)
}
