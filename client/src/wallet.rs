//! One key's transactions: their nonces, their delivery, and the nonce gaps that they could leave.

mod nonces;
mod operation;
mod sender;

use paxledger_api::{Receipt, ReceiptStatus, SenderStatus, Wait};
use paxledger_crypto::{Hash, PublicKey, Signer};
use paxledger_ledger::{Failure, Transaction};

use self::operation::SendOperation;
pub use self::sender::Reserved;
use self::sender::Sender;
use crate::client::AsyncClient;
use crate::draft::Draft;
use crate::error::ClientError;
use crate::random::now_ms;
use crate::references::ReferenceStatus;
use crate::retry::RetryLoop;

/// How many times [`AsyncWallet::send`] signs one draft while other programs keep taking its nonce.
const MAX_SIGNINGS: usize = 100;

/// Whether the transaction has failed only because its reference was looked up too early.
fn needs_a_new_check(receipt: &Receipt) -> bool {
    matches!(
        receipt.reason.as_deref().map(str::parse),
        Some(Ok(Failure::ReferenceUsed | Failure::ReferenceUnchecked))
    )
}

/// The async form of [`Wallet`](crate::Wallet). It signs and sends for one account, and hands out that account's nonces.
///
/// Share one, in an `Arc`, among all tasks that use the key. The [`Signer`] is called on the async thread, so it should
/// not block for long.
///
/// # Cancellation
///
/// Dropping a call of [`Self::send`] or [`Self::settle`] stops the waiting, but does not recall the payment. Once the
/// call has been polled, its transaction is in doubt: it keeps its nonce, is listed by [`Self::unfinished`], and is sent
/// along with the wallet's later transactions, so that they are not stuck behind it. The wallet never signs it again.
///
/// To finish it, [`adopt`](Self::adopt) and settle the same transaction. **Sending the draft again is a second
/// payment**, unless it has a reference. If a call may be dropped, use [`Self::sign`] and [`Self::settle`], which tell you the transaction first.
///
/// ```no_run
/// # use paxledger_client::{AsyncWallet, ClientError, Draft};
/// # async fn pay(wallet: &AsyncWallet, draft: &Draft) -> Result<(), ClientError> {
/// let reserved = wallet.sign(draft)?;
/// let transaction = reserved.transaction().clone();
/// let limit = std::time::Duration::from_secs(1);
/// if tokio::time::timeout(limit, wallet.settle(vec![reserved])).await.is_err() {
///     // The same signed bytes, so at most one payment.
///     let receipt = wallet.settle(vec![wallet.adopt(transaction)]).await.remove(0)?;
/// }
/// # Ok(())
/// # }
/// ```
pub struct AsyncWallet(Sender);

impl AsyncWallet {
    /// Asks the nodes for the [genesis hash](AsyncClient::genesis_hash) and the account's
    /// [next nonce](AsyncClient::next_nonce). It fails if the key has no account.
    pub async fn open(client: AsyncClient, signer: impl Signer + 'static) -> Result<Self, ClientError> {
        let (genesis, key) = (client.genesis_hash().await?, signer.public_key());
        let client = client.with_genesis_hash(genesis);
        if client.pin.is_some() {
            // The pinned block belongs to one ledger, so any proof that passes through it confirms the hash.
            client.account_proof(&key.to_string()).await?;
        }
        let (next_nonce, reports) = client.sender_state(&key).await?;
        let are_signing: Vec<_> = reports.iter().map(|report| report.acts_for.is_some()).collect();
        let account = match are_signing.contains(&true) {
            false => key,
            // One liar must not stop the wallet. To take a signing key for an account only makes its transactions fail.
            true => (client.account_of_signing_key(genesis, key).await)
                .or_else(|cause| if are_signing.contains(&false) { Ok(key) } else { Err(cause) })?,
        };
        let mut sender = Sender::new(client, Box::new(signer), genesis, account, next_nonce);
        sender.may_be_barred = reports.iter().any(|report| report.sender_status != SenderStatus::Active);
        Ok(Self(sender))
    }

    /// The id of the account that it sends from. That differs from [`Self::public_key`] once the account's first key has
    /// been replaced by this one.
    pub fn account(&self) -> PublicKey {
        self.0.account
    }

    /// The key that it signs with.
    pub fn public_key(&self) -> PublicKey {
        self.0.public_key()
    }

    /// The ledger that it signs for. Its signatures are void on any other.
    pub fn genesis_hash(&self) -> Hash {
        self.0.genesis
    }

    /// Signs a draft, sends it and waits for the outcome, as [`Self::settle`] does. Each call is a payment of its own,
    /// unless the draft has a [reference](Draft::with_reference). If that is used, the call gives the first receipt, or
    /// [`ClientError::ReferenceConflict`] if the terms differ.
    ///
    /// If another program takes its nonce, it signs again, but only on proof that the first transaction can never run.
    pub async fn send(&self, draft: &Draft) -> Result<Receipt, ClientError> {
        let (mut draft, reference) = (draft.clone(), draft.reference(self.account()));
        // Or a malformed draft would be reported as a node's refusal of the check.
        reference.iter().try_for_each(|_| draft.to_action().check())?;
        let mut signings = 1;
        loop {
            if let Some(reference) = &reference {
                let checked = self.0.client.check_references(std::slice::from_ref(reference)).await;
                match checked.map_err(|cause| ClientError::ReferenceUnknown(Box::new(cause)))?.remove(0) {
                    ReferenceStatus::Unused(height) => draft = draft.checked_to(height),
                    ReferenceStatus::Used(first, receipt) if draft.matches(&first) => return Ok(*receipt),
                    ReferenceStatus::Used(_, receipt) => return Err(ClientError::ReferenceConflict(receipt)),
                }
            }
            let (checked_by, reserved) = (self.0.client.current_node(), self.sign(&draft)?);
            let transaction = reserved.transaction().clone();
            let receipt = self.settle(vec![reserved]).await.remove(0)?;
            let has_lost_a_race = match receipt.status {
                ReceiptStatus::Superseded => !transaction.is_expired_at(now_ms()),
                ReceiptStatus::Failed => reference.is_some() && needs_a_new_check(&receipt),
                _ => false,
            };
            if !has_lost_a_race || signings == MAX_SIGNINGS {
                return Ok(receipt);
            }
            if receipt.status == ReceiptStatus::Failed {
                // Its answer may have been true, but too old.
                self.0.client.fail_over_from(checked_by);
            }
            signings += 1;
        }
    }

    /// Signs with the lowest free nonce, and sends nothing. To survive a crash, store the transaction before you
    /// settle it, and [`Self::adopt`] it after the restart.
    pub fn sign(&self, draft: &Draft) -> Result<Reserved<'_>, ClientError> {
        self.0.sign(draft)
    }

    /// Takes over a transaction that this key signed earlier, and that may have been sent, so that you can settle it.
    pub fn adopt(&self, transaction: Transaction) -> Reserved<'_> {
        self.0.adopt(transaction)
    }

    /// The transactions that hold a nonce, have no known outcome, and that no call is waiting for. They may still run.
    pub fn unfinished(&self) -> Vec<Transaction> {
        self.0.nonces().abandoned(u64::MAX).cloned().collect()
    }

    /// Sends signed transactions as [`AsyncClient::deliver_all`] does, with a result for each, in order. Only a
    /// `pending` receipt and [`ClientError::InDoubt`] leave open whether one will run.
    ///
    /// [Unfinished](Self::unfinished) transactions with lower nonces are sent too. If a transaction was never sent, or
    /// is proven to have expired, its nonce goes to the next one that is signed. If a later transaction already waits
    /// for that nonce, the wallet uses it up with a cancellation.
    pub async fn settle(&self, transactions: Vec<Reserved<'_>>) -> Vec<Result<Receipt, ClientError>> {
        let mut operation = SendOperation::new(&self.0, transactions);
        let mut retries = match self.0.may_be_barred {
            true => RetryLoop::new(&self.0.client, Wait::Final),
            false => RetryLoop::for_own_account(&self.0.client, self.0.genesis),
        };
        while operation.prepare() && retries.has_time() {
            retries.round(operation.submissions()).await;
            operation.update_nonces().await;
        }
        operation.into_results()
    }
}
