//! From the ledger's types to the API's.

use paxledger_api as api;
use paxledger_crypto::PublicKey;
use paxledger_ledger::{Certificate, Failure, Header, State, TransactionWithStatus, ValidatorSet};
use paxledger_store::StoreError;

use crate::view::ChainView;

/// Adds the transaction, its time and its parties' names, which queries give and submissions do not. It may read the disk.
pub fn described(
    mut receipt: api::Receipt,
    TransactionWithStatus { transaction, .. }: &TransactionWithStatus,
    chain: &ChainView,
    state: &State,
) -> Result<api::Receipt, StoreError> {
    let names = transaction.named_keys().into_iter().filter_map(|key| Some((key, party(&key, state).name?)));
    receipt.transaction = Some((&**transaction).into());
    receipt.time = Some(receipt.block.map(|height| chain.time_of(height)).transpose()?.map(time));
    receipt.names = Some(names.collect());
    Ok(receipt)
}

pub fn stored(
    found: &TransactionWithStatus,
    chain: &ChainView,
    state: &State,
) -> Result<api::Receipt, StoreError> {
    described(api::Receipt::of(found), found, chain, state)
}

pub fn party(key: &PublicKey, state: &State) -> api::Party {
    api::Party {
        key: *key,
        name: state.account(key).and_then(|account| account.name.as_deref()).map(str::to_owned),
    }
}

/// `check` is what the records say of a sender.
pub fn sender_status(check: Result<(), Failure>) -> api::SenderStatus {
    match check {
        Ok(()) => api::SenderStatus::Active,
        Err(Failure::Suspended) => api::SenderStatus::Suspended,
        Err(_) => api::SenderStatus::KeyReplaced,
    }
}

/// Formats a time as RFC 3339.
pub fn time(unix_ms: u64) -> String {
    let time = i64::try_from(unix_ms).ok().and_then(|ms| jiff::Timestamp::from_millisecond(ms).ok());
    time.unwrap_or(jiff::Timestamp::MAX).to_string()
}

pub fn block(header: &Header, certificate: Option<&Certificate>, validators: &ValidatorSet) -> api::Block {
    let signed = |&(voter, signature): &(u16, _)| {
        let member = validators.members().get(usize::from(voter))?;
        Some(api::ValidatorSignature { name: member.name.clone(), key: member.key, signature })
    };
    api::Block {
        height: header.height,
        hash: header.hash(),
        parent: header.parent,
        time: time(header.time_ms),
        state_root: header.state_root,
        transactions_root: header.transactions_root,
        transaction_count: header.transaction_count,
        commuting_count: header.commuting_count,
        certificate: certificate.map(|certificate| api::Certificate {
            epoch: certificate.epoch,
            view: certificate.statement.view,
            signatures: certificate.signatures.iter().filter_map(signed).collect(),
        }),
    }
}
