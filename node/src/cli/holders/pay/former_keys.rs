//! Finishing the transfers that an earlier run signed with a key that has since been replaced.

use std::collections::HashMap;

use paxledger_client::api::{Receipt, ReceiptStatus, Wait};
use paxledger_client::{Client, ClientError};
use paxledger_ledger::{Failure, Transaction};

/// As a wallet's `settle`, which cannot serve since their nonces are not its own.
pub fn settle(transactions: &[Transaction], client: &Client) -> Vec<Result<Receipt, ClientError>> {
    let mut first_unused = HashMap::new();
    let finish = |(result, transaction): (Result<Receipt, ClientError>, &Transaction)| {
        let cause = match result {
            Err(cause)
                if !matches!(cause, ClientError::InDoubt { .. }) && cause.reason() != Some("expired") =>
            {
                cause
            }
            result => return result,
        };
        // A refusal is only a node's word.
        let intent = transaction.intent();
        let unused =
            first_unused.entry(intent.sender).or_insert_with(|| client.retirement_nonce(&intent.sender).ok());
        if unused.is_some_and(|unused| unused <= intent.nonce) {
            let mut receipt = Receipt::new(transaction.id(), ReceiptStatus::Failed);
            receipt.reason = Some(Failure::KeyReplaced.reason().to_owned());
            return Ok(receipt);
        }
        Err(ClientError::InDoubt { id: transaction.id(), cause: Box::new(cause) })
    };
    client.deliver_all(transactions, Wait::Final).into_iter().zip(transactions).map(finish).collect()
}
