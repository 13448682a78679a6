//! Finishing the transfers that an earlier run signed with a key that has since been replaced.

use std::collections::HashMap;

use paxledger_client::api::{Receipt, ReceiptStatus, Wait};
use paxledger_client::{Client, ClientError};
use paxledger_crypto::PublicKey;
use paxledger_ledger::{Fact, Failure, Transaction};

/// As a wallet's `settle`, which cannot serve since their nonces are not its own.
pub fn settle(
    transactions: &[Transaction],
    present_key: &PublicKey,
    client: &Client,
) -> Vec<Result<Receipt, ClientError>> {
    let present_since = proven(present_key, client).map(|(height, _)| height);
    let mut next_nonces = HashMap::new();
    let finish = |(result, transaction): (Result<Receipt, ClientError>, &Transaction)| {
        let cause = match result {
            Err(cause)
                if !matches!(cause, ClientError::InDoubt { .. }) && cause.reason() != Some("expired") =>
            {
                cause
            }
            result => return result,
        };
        // A refusal is only a node's word. A proof must show that the nonce was unused when the present key was known.
        let intent = transaction.intent();
        let former = *next_nonces.entry(intent.sender).or_insert_with(|| proven(&intent.sender, client));
        let is_unused = former
            .zip(present_since)
            .is_some_and(|((height, next), since)| since <= height && next <= intent.nonce);
        if is_unused && cause.reason() == Some(Failure::KeyReplaced.reason()) {
            let mut receipt = Receipt::new(transaction.id(), ReceiptStatus::Failed);
            receipt.reason = Some(Failure::KeyReplaced.reason().to_owned());
            return Ok(receipt);
        }
        Err(ClientError::InDoubt { id: transaction.id(), cause: Box::new(cause) })
    };
    client.deliver_all(transactions, Wait::Final).into_iter().zip(transactions).map(finish).collect()
}

/// A block's height, and the key's next nonce after that block.
fn proven(key: &PublicKey, client: &Client) -> Option<(u64, u64)> {
    let proven = client.account_proof(&key.to_string()).ok()?.1;
    let Fact::Account(_, Some(account)) = proven.fact else { return None };
    Some((proven.header.height, account.next_nonce))
}
