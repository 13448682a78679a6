//! The API's queries. Each type holds the parameters of one, and names its method, its route and its answer.

use paxledger_crypto::Hash;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::api::{
    Account, Anchor, Asset, Block, BlockId, Evidence, Governance, Hold, Page, Proposal, Receipt, Status,
    Swap, Validators,
};

pub const DEFAULT_PAGE_ITEMS: usize = 100;
pub const MAX_PAGE_ITEMS: usize = 1_000;

pub trait Query: Serialize + DeserializeOwned + Send + 'static {
    /// In JSON-RPC.
    const METHOD: &'static str;
    /// In REST. The parameters that it does not name go in the query string.
    const ROUTE: &'static str;
    type Answer: Serialize + DeserializeOwned;
}

/// A query whose answer is a page.
pub trait List: Query<Answer = Page<Self::Item>> {
    type Item;

    fn set_page(&mut self, cursor: Option<String>, limit: Limit);
}

/// The most items on a page.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Option<usize>")]
pub struct Limit(usize);

impl Limit {
    pub const MAX: Self = Self(MAX_PAGE_ITEMS);

    pub fn get(self) -> usize {
        self.0
    }
}

impl Default for Limit {
    fn default() -> Self {
        Self(DEFAULT_PAGE_ITEMS)
    }
}

impl TryFrom<Option<usize>> for Limit {
    type Error = String;

    fn try_from(limit: Option<usize>) -> Result<Self, String> {
        match limit.unwrap_or(DEFAULT_PAGE_ITEMS) {
            limit @ 1..=MAX_PAGE_ITEMS => Ok(Self(limit)),
            _ => Err(format!("it must be from 1 to {MAX_PAGE_ITEMS}")),
        }
    }
}

/// Declares a query. Its constructor takes the parameters, so that later releases can add optional ones.
macro_rules! query {
    ($(#[$doc:meta])* $name:ident { $($field:ident: $type:ty),* } = $method:literal, $route:literal -> Page<$item:ty>) => {
        query!(@declare $(#[$doc])* $name { $($field: $type),* } { cursor: Option<String>, limit: Limit } $method $route Page<$item>);

        impl List for $name {
            type Item = $item;

            fn set_page(&mut self, cursor: Option<String>, limit: Limit) {
                (self.cursor, self.limit) = (cursor, limit);
            }
        }
    };
    ($(#[$doc:meta])* $name:ident { $($field:ident: $type:ty),* } = $method:literal, $route:literal -> $answer:ty) => {
        query!(@declare $(#[$doc])* $name { $($field: $type),* } {} $method $route $answer);
    };
    (@declare $(#[$doc:meta])* $name:ident { $($field:ident: $type:ty),* } { $($option:ident: $option_type:ty),* } $method:literal $route:literal $answer:ty) => {
        $(#[$doc])*
        #[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
        #[serde(deny_unknown_fields)]
        #[non_exhaustive]
        pub struct $name {
            $(pub $field: $type,)*
            $(#[serde(default)] pub $option: $option_type,)*
        }

        impl $name {
            #[allow(clippy::new_without_default, reason = "all queries are made in one way")]
            pub fn new($($field: impl Into<$type>),*) -> Self {
                Self { $($field: $field.into(),)* $($option: Default::default(),)* }
            }
        }

        impl Query for $name {
            const METHOD: &'static str = $method;
            const ROUTE: &'static str = $route;
            type Answer = $answer;
        }
    };
}

query! {
    /// Where the node stands.
    GetStatus {} = "status", "/v1/status" -> Status
}
query! {
    /// An account, by its name or its key, counting all that the node has reported final.
    GetAccount { account: String } = "get_account", "/v1/accounts/{account}" -> Account
}
query! {
    /// The assets, in the order in which they were added.
    ListAssets {} = "list_assets", "/v1/assets" -> Page<Asset>
}
query! {
    /// An asset and its supply, by its code.
    GetAsset { asset: String } = "get_asset", "/v1/assets/{asset}" -> Asset
}
query! {
    /// A block, by its height, its hash or "latest".
    GetBlock { block: BlockId } = "get_block", "/v1/blocks/{block}" -> Block
}
query! {
    /// A block's transactions, in order.
    ListBlockTransactions { block: BlockId } = "list_block_transactions", "/v1/blocks/{block}/transactions" -> Page<Receipt>
}
query! {
    /// A hold, by the id of the transaction that placed it.
    GetHold { id: Hash } = "get_hold", "/v1/holds/{id}" -> Hold
}
query! {
    /// The open holds that an account has placed, or that are placed for it.
    ListAccountHolds { account: String } = "list_account_holds", "/v1/accounts/{account}/holds" -> Page<Hold>
}
query! {
    /// A swap that has run or been backed out of. It is kept until it lapses.
    GetSwap { id: Hash } = "get_swap", "/v1/swaps/{id}" -> Swap
}
query! {
    /// The admins, the registrars and the parameters.
    GetGovernance {} = "get_governance", "/v1/governance" -> Governance
}
query! {
    /// A proposal, by the id of the transaction that made it.
    GetProposal { id: Hash } = "get_proposal", "/v1/proposals/{id}" -> Proposal
}
query! {
    /// The proposals, newest first.
    ListProposals {} = "list_proposals", "/v1/proposals" -> Page<Proposal>
}
query! {
    /// The validators and observers, and what this node sees of each.
    GetValidators {} = "get_validators", "/v1/validators" -> Validators
}
query! {
    /// Who has anchored a digest and when, oldest first.
    ListAnchors { digest: Hash } = "list_anchors", "/v1/anchors/{digest}" -> Page<Anchor>
}
query! {
    /// The evidence against validators, newest first.
    ListEvidence {} = "list_evidence", "/v1/evidence" -> Page<Evidence>
}
query! {
    /// A proof that a transaction, with its outcome, is in a certified block.
    GetTransactionProof { id: Hash } = "get_transaction_proof", "/v1/proofs/transactions/{id}" -> crate::Proof
}
query! {
    /// A proof of an account's state after the newest block, or that a key has no account.
    GetAccountProof { account: String } = "get_account_proof", "/v1/proofs/accounts/{account}" -> crate::Proof
}
