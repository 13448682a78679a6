//! What validators sign beside transactions' statuses. Each claim is signed as a receipt with an id of its own.

use borsh::{BorshDeserialize, BorshSerialize};
use paxledger_crypto::PublicKey;
use paxledger_ledger::{FinalReceipt, Height, SigningKey, State, UnusedReference, retirement_receipt};

use crate::view::ReferenceSearch;

#[derive(Clone, BorshSerialize, BorshDeserialize)]
#[borsh(use_discriminant = true)]
#[repr(u8)]
pub enum Claim {
    Unused(UnusedReference) = 0,
    /// The key has been appointed for the account, in the block at this height or before.
    SigningKey {
        key: PublicKey,
        account: PublicKey,
        height: Height,
    } = 1,
    /// The key has been replaced, in the block at this height or before, and had not used this nonce.
    Retired {
        key: PublicKey,
        next_nonce: u64,
        height: Height,
    } = 2,
}

impl Claim {
    pub fn receipt(&self) -> FinalReceipt {
        match self {
            Self::Unused(claim) => claim.receipt(),
            Self::SigningKey { key, account, .. } => SigningKey::receipt(key, account),
            Self::Retired { key, next_nonce, .. } => retirement_receipt(key, *next_nonce),
        }
    }

    /// The block that a validator needs in order to judge it.
    pub fn height(&self) -> Height {
        let (Self::Unused(UnusedReference { height, .. })
        | Self::SigningKey { height, .. }
        | Self::Retired { height, .. }) = self;
        *height
    }

    /// It may read the disk. `last` is the state after the last block.
    pub fn is_true(&self, search: &ReferenceSearch<'_>, last: &State) -> bool {
        match self {
            // A signing key's references are its account's, so a claim about the key would mislead.
            Self::Unused(UnusedReference { account, reference, since_ms, height, .. }) => {
                *height <= search.height
                    && search.records.signing_key(account).is_none()
                    && matches!(search.use_since(account, reference, *since_ms), Ok(None))
            }
            Self::SigningKey { key, account, .. } => {
                search.records.signing_key(key).is_some_and(|it| it.account == *account)
            }
            Self::Retired { key, next_nonce, .. } => {
                last.records().is_retired(key)
                    && last.account(key).is_some_and(|it| it.next_nonce <= *next_nonce)
            }
        }
    }
}
