//! A statement as ISO 20022's camt.053.001.08. `docs/books.md` says which element holds what.

use jiff::{SignedDuration, Timestamp};
use paxledger_api::{Party, Statement};
use paxledger_crypto::Hash;
use paxledger_ledger::format_amount;
use quick_xml::escape::escape;

use super::{Row, visible};

const NAMESPACE: &str = "urn:iso:std:iso:20022:tech:xsd:camt.053.001.08";
/// The schema's limits, in characters.
const MAX_ID: usize = 35;
const MAX_LINE: usize = 140;
const MAX_INFORMATION: usize = 500;

/// `inner` within each element of `path`, whose names are separated by slashes.
fn nest(path: &str, inner: &str) -> String {
    path.rsplit('/').fold(inner.to_owned(), |inner, name| format!("<{name}>{inner}</{name}>"))
}

/// Users' text, in an element for each `limit` characters.
fn lines(path: &str, text: &str, limit: usize) -> impl Iterator<Item = String> {
    let characters: Vec<_> = visible(text).chars().collect();
    let line = |part: &[char]| nest(path, &escape(String::from_iter(part)));
    characters.chunks(limit).map(line).collect::<Vec<_>>().into_iter()
}

/// The same, for an element that cannot be repeated.
fn first_line(path: &str, text: &str, limit: usize) -> String {
    lines(path, text, limit).next().unwrap_or_default()
}

/// The schema has room for only half of a key or a hash.
fn short_id(hex: impl ToString) -> String {
    hex.to_string()[..32].to_owned()
}

/// ISO 4217 has `XXX` for what is no currency.
fn currency(statement: &Statement) -> &str {
    let code = &statement.asset;
    if code.len() == 3 && code.bytes().all(|byte| byte.is_ascii_uppercase()) { code } else { "XXX" }
}

fn amount(statement: &Statement, base_units: u128, is_debit: bool) -> String {
    let amount = format_amount(base_units, statement.decimals);
    let side = nest("CdtDbtInd", if is_debit { "DBIT" } else { "CRDT" });
    format!(r#"<Amt Ccy="{}">{amount}</Amt>{side}"#, currency(statement))
}

fn name(path: &str, party: &Party) -> String {
    first_line(path, party.name.as_deref().unwrap_or(&party.key.to_string()), MAX_LINE)
}

pub(super) fn head(statement: &Statement) -> String {
    let Statement { genesis_hash, account, asset, opening, closing, .. } = statement;
    let id = short_id(Hash::tagged(
        "statement",
        &(genesis_hash, account.key, asset, &opening.time, &closing.time),
    ));
    // The standard's periods include their end.
    let just_before = |end: Timestamp| end.checked_sub(SignedDuration::from_millis(1)).ok();
    let last = closing.time.parse().ok().and_then(just_before).filter(|_| closing.time != opening.time);
    let last = last.map_or_else(|| closing.time.clone(), |last| format!("{last:.3}"));
    let time = |path, time: &str| first_line(path, time, MAX_ID);
    let balance = |code, units, at| {
        nest(
            "Bal",
            &[nest("Tp/CdOrPrtry/Cd", code), amount(statement, units, false), time("Dt/DtTm", at)].concat(),
        )
    };
    let account = [
        nest("Id/Othr/Id", &short_id(account.key)),
        nest("Ccy", currency(statement)),
        name("Ownr/Nm", account),
    ];
    [
        format!(
            r#"<?xml version="1.0" encoding="UTF-8"?>{}<Document xmlns="{NAMESPACE}"><BkToCstmrStmt>"#,
            '\n'
        ),
        nest("GrpHdr", &(nest("MsgId", &id) + &time("CreDtTm", &closing.time))),
        format!("<Stmt>{}{}", nest("Id", &id), time("CreDtTm", &closing.time)),
        nest("FrToDt", &(time("FrDtTm", &opening.time) + &time("ToDtTm", &last))),
        nest("Acct", &account.concat()),
        balance("OPBD", opening.balance.0, &opening.time),
        balance("CLBD", closing.balance.0, &last),
        String::new(),
    ]
    .join("\n")
}

pub(super) fn entry(statement: &Statement, &Row { posting, is_debit, amount: units }: &Row) -> String {
    let (id, amount) = (posting.id.to_string(), amount(statement, units, is_debit));
    let reference = posting.reference.as_deref().unwrap_or_default();
    // A reference that is too long for its own element goes before the memo, since a part of it would match nothing.
    let (own, long) =
        if visible(reference).chars().count() <= MAX_ID { (reference, "") } else { ("", reference) };
    let remittance: String =
        [long, &posting.memo].iter().flat_map(|text| lines("Ustrd", text, MAX_LINE)).collect();
    let role = if is_debit { "Cdtr" } else { "Dbtr" };
    let other = posting.counterparty.as_ref().map(|party| {
        let account = nest(&format!("{role}Acct/Id/Othr/Id"), &short_id(party.key));
        nest("RltdPties", &(name(&format!("{role}/Pty/Nm"), party) + &account))
    });
    let details = [
        nest("Refs", &(nest("AcctSvcrRef", &id) + &first_line("EndToEndId", own, MAX_ID))),
        amount.clone(),
        other.unwrap_or_default(),
        if remittance.is_empty() { remittance } else { nest("RmtInf", &remittance) },
        posting.transaction.map(|id| nest("AddtlTxInf", &id.to_string())).unwrap_or_default(),
    ];
    let entry = [
        nest("NtryRef", &id),
        amount,
        nest("Sts/Cd", "BOOK"),
        first_line("BookgDt/DtTm", &posting.time, MAX_ID),
        first_line("ValDt/DtTm", &posting.time, MAX_ID),
        nest("AcctSvcrRef", &id),
        nest("BkTxCd/Prtry/Cd", posting.kind.into()),
        nest("NtryDtls/TxDtls", &details.concat()),
    ];
    nest("Ntry", &entry.concat()) + "\n"
}

pub(super) fn tail(Statement { chain_id, genesis_hash, account, asset, .. }: &Statement) -> String {
    let about =
        format!("Account {}, asset {asset}, genesis hash {genesis_hash}, ledger {chain_id}", account.key);
    first_line("AddtlStmtInf", &about, MAX_INFORMATION) + "\n</Stmt></BkToCstmrStmt></Document>\n"
}
