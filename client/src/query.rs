//! The API's queries. Each type holds the parameters of one, and names its method, its route and its answer.

mod moment;

use paxledger_crypto::Hash;
use paxledger_ledger::Height;
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub use self::moment::Moment;
use crate::api::{
    Account, Anchor, Asset, Block, BlockId, Evidence, Governance, Hold, Holder, Matches, Page, Proposal,
    Receipt, Stats, Status, Swap, Validators,
};

const DEFAULT_PAGE_ITEMS: usize = 100;
const MAX_PAGE_ITEMS: usize = 1_000;

pub trait Query: Serialize + DeserializeOwned + JsonSchema + Send + 'static {
    /// In JSON-RPC.
    const METHOD: &'static str;
    /// In REST. The parameters that it does not name go in the query string.
    const ROUTE: &'static str;
    type Answer: Serialize + DeserializeOwned + JsonSchema;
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
    /// The most that a node takes.
    pub const MAX: Self = Self(MAX_PAGE_ITEMS);

    pub fn get(self) -> usize {
        self.0
    }
}

impl JsonSchema for Limit {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "Limit".into()
    }

    fn inline_schema() -> bool {
        true
    }

    fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
        schemars::json_schema!({ "type": "integer", "minimum": 1, "maximum": MAX_PAGE_ITEMS })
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
/// Those stand in square brackets.
macro_rules! query {
    ($(#[$doc:meta])* $name:ident { $($field:ident: $type:ty),* } $([$($(#[$about:meta])* $option:ident: $option_type:ty),*])? = $method:literal, $route:literal -> Page<$item:ty>) => {
        query!(@declare $(#[$doc])* $name { $($field: $type),* } {
            $($($(#[$about])* $option: Option<$option_type>,)*)?
            /// The `next` of the page before.
            cursor: Option<String>,
            /// The most items on the page.
            limit: Limit,
        } $method $route Page<$item>);

        impl List for $name {
            type Item = $item;

            fn set_page(&mut self, cursor: Option<String>, limit: Limit) {
                (self.cursor, self.limit) = (cursor, limit);
            }
        }
    };
    ($(#[$doc:meta])* $name:ident { $($field:ident: $type:ty),* } $([$($(#[$about:meta])* $option:ident: $option_type:ty),*])? = $method:literal, $route:literal -> $answer:ty) => {
        query!(@declare $(#[$doc])* $name { $($field: $type),* } { $($($(#[$about])* $option: Option<$option_type>,)*)? } $method $route $answer);
    };
    (@declare $(#[$doc:meta])* $name:ident { $($field:ident: $type:ty),* } { $($(#[$about:meta])* $option:ident: $option_type:ty,)* } $method:literal $route:literal $answer:ty) => {
        $(#[$doc])*
        #[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
        #[serde(deny_unknown_fields)]
        #[non_exhaustive]
        pub struct $name {
            $(pub $field: $type,)*
            $($(#[$about])* #[serde(default)] pub $option: $option_type,)*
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
    GetAccount { account: String } [
        /// Give `balances` and `held` as of this block.
        height: Height
    ] = "get_account", "/v1/accounts/{account}" -> Account
}
query! {
    /// The accounts, in the order of their keys.
    ListAccounts {} = "list_accounts", "/v1/accounts" -> Page<Account>
}
query! {
    /// The stored transactions that concern an account, newest first, each with its `changes`.
    ListAccountTransactions { account: String } [
        /// Only those that concern its share of the asset with this code.
        asset: String,
        /// Only blocks from this time on.
        since: Moment,
        /// Only blocks before this time.
        until: Moment
    ] = "list_account_transactions", "/v1/accounts/{account}/transactions" -> Page<Receipt>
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
    /// The accounts that have any of an asset as of the last block, in the order of their keys.
    ListAssetHolders { asset: String } = "list_asset_holders", "/v1/assets/{asset}/holders" -> Page<Holder>
}
query! {
    /// The blocks, newest first.
    ListBlocks {} = "list_blocks", "/v1/blocks" -> Page<Block>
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
    /// The stored transactions, newest first.
    ListTransactions {} = "list_transactions", "/v1/transactions" -> Page<Receipt>
}
query! {
    /// The transactions that are pending on this node, by sender and nonce.
    ListWaitingTransactions {} [
        /// Only those that this account has sent.
        account: String
    ] = "list_waiting_transactions", "/v1/waiting" -> Page<Receipt>
}
query! {
    /// What a text names: a height, a hash, an id, a key, a name, an asset's code or an anchored digest.
    Search { q: String } = "search", "/v1/search" -> Matches
}
query! {
    /// The last five minutes, as this node saw them.
    GetStats {} = "get_stats", "/v1/stats" -> Stats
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
