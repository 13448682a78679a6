//! The keys that stand in a transaction, so that an answer can name them.

use paxledger_crypto::PublicKey;
use paxledger_ledger::{Action, Change, Cosignature, SwapTerms, Transaction, joint_account_key};

/// A key may come twice.
pub fn mentions(transaction: &Transaction) -> Vec<PublicKey> {
    let mut keys = vec![transaction.intent().sender];
    add(&transaction.intent().action, transaction, &mut keys);
    keys
}

fn parties(terms: &SwapTerms) -> impl Iterator<Item = PublicKey> {
    terms.legs.iter().flat_map(|leg| [leg.from, leg.to])
}

fn signers(signatures: &[Cosignature]) -> impl Iterator<Item = PublicKey> {
    signatures.iter().map(|signed| signed.key)
}

fn add(action: &Action, transaction: &Transaction, keys: &mut Vec<PublicKey>) {
    match action {
        Action::Transfer(legs) => keys.extend(legs.iter().map(|leg| leg.to)),
        Action::Hold { leg, .. } | Action::Mint(leg) => keys.push(leg.to),
        Action::Swap { terms, signatures } => keys.extend(parties(terms).chain(signers(signatures))),
        Action::BackOut { terms } => keys.extend(parties(terms)),
        Action::OpenAccounts(accounts) => keys.extend(accounts.iter().map(|new| new.key)),
        Action::OpenJointAccount { signers, .. } => {
            keys.extend(signers.keys.iter().chain([&joint_account_key(&transaction.id())]))
        }
        Action::SetSigners(signers) => keys.extend(&signers.keys),
        Action::Freeze { account, .. } | Action::Unfreeze { account, .. } => keys.push(*account),
        Action::Joint { order, signatures } => {
            keys.extend(signers(signatures).chain([order.account]));
            add(&order.action, transaction, keys);
        }
        Action::Propose { changes, .. } => keys.extend(changes.iter().flat_map(accounts_in)),
        _ => {}
    }
}

fn accounts_in(change: &Change) -> &[PublicKey] {
    match change {
        Change::SetAdmins { accounts, .. } => accounts,
        Change::AddAsset { issuer, .. } | Change::SetIssuer { issuer, .. } => issuer.as_slice(),
        Change::AddRegistrar { account } | Change::RemoveRegistrar { account } => {
            std::slice::from_ref(account)
        }
        _ => &[],
    }
}
