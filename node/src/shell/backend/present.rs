//! From the ledger's types to the API's.

use paxledger_client::api;
use paxledger_crypto::PublicKey;
use paxledger_ledger::{Account, Asset, BaseUnits, Certificate, Found, Header, Registry, ValidatorSet};

pub fn receipt(found: &Found, with_transaction: bool) -> api::Receipt {
    let transaction = with_transaction.then(|| (&*found.transaction).into());
    api::Receipt { transaction, ..api::Receipt::new(found.transaction.id(), found.standing) }
}

pub fn asset(Asset { code, decimals, issuer, supply }: &Asset) -> api::Asset {
    api::Asset { code: code.clone(), decimals: *decimals, issuer: *issuer, supply: BaseUnits(*supply) }
}

/// Every asset is listed, those of which the account has none too.
pub fn account(key: PublicKey, account: &Account, registry: &Registry) -> api::Account {
    let balances = registry
        .assets
        .iter()
        .zip(0..)
        .map(|(asset, id)| (asset.code.clone(), BaseUnits(account.balance(id))));
    api::Account {
        key,
        name: account.name.as_deref().map(str::to_owned),
        next_nonce: account.next_nonce,
        balances: balances.collect(),
    }
}

pub fn block(header: &Header, certificate: Option<&Certificate>, validators: &ValidatorSet) -> api::Block {
    let time = i64::try_from(header.time_ms).ok().and_then(|ms| jiff::Timestamp::from_millisecond(ms).ok());
    let signed = |&(voter, signature): &(u16, _)| {
        let member = validators.members().get(usize::from(voter))?;
        Some(api::ValidatorSignature { name: member.name.clone(), key: member.key, signature })
    };
    api::Block {
        height: header.height,
        hash: header.hash(),
        parent: header.parent,
        time: time.unwrap_or(jiff::Timestamp::MAX).to_string(),
        state_root: header.state_root,
        transactions_root: header.transactions_root,
        transaction_count: header.transaction_count,
        commuting_count: header.commuting_count,
        certificate: certificate.map(|certificate| api::Certificate {
            view: certificate.statement.view,
            signatures: certificate.signatures.iter().filter_map(signed).collect(),
        }),
    }
}
