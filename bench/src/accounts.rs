//! The accounts that pay each other, and what each should hold.

use anyhow::{Context, Result, ensure};
use paxledger_api::{Account, Receipt, ReceiptStatus, Status};
use paxledger_crypto::{Hash, SecretKey, Signer};
use paxledger_ledger::limits::{MAX_ACCOUNTS_OPENED_AT_ONCE, MAX_LEGS};
use paxledger_ledger::{Action, Intent, Leg, NewAccount, TransactionJson};
use rayon::prelude::*;
use serde_json::json;

use crate::http::Nodes;

pub struct Accounts {
    pub genesis: Hash,
    pub asset: String,
    pub keys: Vec<SecretKey>,
    /// The expected state of each account, in the order of `keys`.
    pub states: Vec<AccountState>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct AccountState {
    pub next_nonce: u64,
    pub balance: u128,
}

/// Derives `count` keys from `seed`. The same seed always gives the same accounts.
pub fn keys(seed: &[u8; 32], count: usize) -> Vec<SecretKey> {
    (0..count as u64)
        .into_par_iter()
        .map(|number| SecretKey::from_seed(&Hash::tagged("paxledger/bench-account/1", &(seed, number)).0))
        .collect()
}

impl Accounts {
    /// Opens the accounts that a running network lacks, and tops each up to `funds`.
    pub fn open(nodes: &Nodes, funder: &SecretKey, count: usize, asset: &str, funds: u128) -> Result<Self> {
        let connection = nodes.connect();
        let genesis = connection.call::<Status>(0, "status", json!({}))?.genesis_hash;
        let mut accounts =
            Self { genesis, asset: asset.to_owned(), keys: keys(&funder.seed(), count), states: Vec::new() };
        let (mut unopened, mut legs) = (Vec::new(), Vec::new());
        for (key, state) in accounts.keys.iter().map(Signer::public_key).zip(accounts.read(nodes, 0)?) {
            unopened.extend(state.is_none().then_some(NewAccount { key, name: None }));
            let AccountState { next_nonce, balance } =
                state.unwrap_or(AccountState { next_nonce: 0, balance: 0 });
            legs.extend((balance < funds).then(|| Leg {
                to: key,
                asset: asset.to_owned(),
                amount: funds - balance,
            }));
            accounts.states.push(AccountState { next_nonce, balance: balance.max(funds) });
        }
        tracing::info!(to_open = unopened.len(), to_fund = legs.len(), "preparing the accounts");
        let openings =
            unopened.chunks(MAX_ACCOUNTS_OPENED_AT_ONCE).map(|part| Action::OpenAccounts(part.to_vec()));
        let actions = openings.chain(legs.chunks(MAX_LEGS).map(|part| Action::Transfer(part.to_vec())));
        let sender = funder.public_key();
        let account = connection.call::<Account>(0, "get_account", json!({ "account": sender }));
        for (action, nonce) in actions.zip(account.context("--key has no account")?.next_nonce..) {
            let transaction = Intent { sender, nonce, expires_at: 0, memo: String::new(), action }
                .sign(&genesis, funder)?;
            let parameters = json!({ "transaction": TransactionJson::from(&transaction), "wait": "block", "timeout_ms": 60_000 });
            let receipt: Receipt = connection.call(0, "submit_transaction", parameters)?;
            ensure!(
                receipt.status == ReceiptStatus::Succeeded,
                "cannot open and fund the accounts: {}",
                json!(receipt)
            );
        }
        Ok(accounts)
    }

    fn read(&self, nodes: &Nodes, node: usize) -> Result<Vec<Option<AccountState>>> {
        let parameters: Vec<_> = self.keys.iter().map(|key| json!({ "account": key.public_key() })).collect();
        let state = |account: Account| AccountState {
            next_nonce: account.next_nonce,
            balance: account.balances.get(&self.asset).map_or(0, |amount| amount.0),
        };
        Ok(nodes
            .connect()
            .call_each(node, "get_account", &parameters)?
            .into_iter()
            .map(|account| account.map(state))
            .collect())
    }

    /// Fails unless the last node shows the expected balance and nonce for every account.
    pub fn check_balances(&self, nodes: &Nodes) -> Result<()> {
        tracing::info!("checking the balances");
        for ((found, expected), key) in
            self.read(nodes, nodes.count() - 1)?.into_iter().zip(&self.states).zip(&self.keys)
        {
            ensure!(
                found == Some(*expected),
                "the account {} has {found:?}, and should have {expected:?}",
                key.public_key()
            );
        }
        Ok(())
    }
}
