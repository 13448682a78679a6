//! The API's queries. Each type holds the parameters of one, and names its method, its route and its answer.

mod account_list;
mod bounded;
mod full;
mod moment;

use paxledger_crypto::{Hash, PublicKey};
use paxledger_ledger::Height;
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub use self::account_list::{AccountList, MAX_ACCOUNTS_FOLLOWED};
pub use self::bounded::Bounded;
pub use self::full::{Full, HasFullAnswer};
pub use self::moment::Moment;
use crate::proof::Proof;
use crate::{
    Account, AccountReference, Anchor, Asset, Block, BlockId, Evidence, FullStatus, Governance, Hold, Holder,
    Matches, Opening, OpeningChecks, Page, Posting, Proposal, Receipt, ReferenceChecks, RetirementProof,
    SigningKeyProof, Statement, Stats, Status, Swap, Validators, Wait,
};

const DEFAULT_PAGE_ITEMS: usize = 100;
const MAX_PAGE_ITEMS: usize = 1_000;
/// For one [`CheckReferences`].
pub const MAX_REFERENCES_CHECKED: usize = 1_000;
/// For one [`CheckOpenings`].
pub const MAX_OPENINGS_CHECKED: usize = 10_000;

/// The parameters of a read-only request. The JSON-RPC method, the REST route and the OpenAPI entry follow from it.
///
/// Make one with its `new`, set any optional fields, and pass it to a client's `query`.
pub trait Query: Serialize + DeserializeOwned + JsonSchema + Send + 'static {
    /// The name of its JSON-RPC method.
    const METHOD: &'static str;
    /// Its REST route, with `{name}` for each parameter in the path. The other parameters go in the query string.
    const ROUTE: &'static str;
    /// How a node runs it. The default is the one that cannot hold up consensus, whatever the query does.
    const SCHEDULING: Scheduling = Scheduling::Heavy;
    /// Whether REST takes it by POST, with all parameters in a JSON object. That is for those that hold a list.
    const HAS_BODY: bool = false;
    /// What a node answers with.
    type Answer: Serialize + DeserializeOwned + JsonSchema;

    /// The transaction that the answer must include, and how far the node must wait for it to come.
    fn after(&self) -> Option<(Hash, Wait)> {
        None
    }

    /// The time that the answer is as of. The node must first have a block from then on.
    fn time(&self) -> Option<Moment> {
        None
    }
}

/// What a query costs a node, which decides where the node runs it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Scheduling {
    /// Little work. It runs at once, on an async thread.
    Light,
    /// Work that grows with the answer, as for a page or a proof. It queues for one of a few blocking threads.
    Heavy,
    /// It mostly waits for other nodes. It runs on an async thread, so that slow peers hold up no heavy query.
    Remote,
}

/// A query whose answer is a [`Page`], so that a client can fetch one page after another.
pub trait List: Query<Answer = Page<Self::Item>> {
    /// What the list consists of.
    type Item;

    /// Selects a page. `cursor` is the `next` of the page before, or `None` for the first page.
    fn set_page(&mut self, cursor: Option<String>, limit: Limit);
}

/// The most items on a page: from 1 to 1,000, and 100 by default. Make one with `Limit::try_from(Some(n))`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Option<usize>")]
pub struct Limit(usize);

impl Limit {
    /// The largest page that a node serves.
    pub const MAX: Self = Self(MAX_PAGE_ITEMS);

    /// The number of items, which is never 0.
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

/// Declares a query:
///
/// ```text
/// Name { required parameters } [ optional parameters ] = Scheduling, "method", "/route" -> Answer, after Wait
/// ```
///
/// The constructor takes only the required parameters, so that later releases can add optional ones. An answer of
/// `Page<_>` adds the parameters `cursor` and `limit`. A closing `after Final` or `after Block` adds `after`, and a
/// closing `with body` sets [`Query::HAS_BODY`].
macro_rules! query {
    ($(#[$doc:meta])* $name:ident { $($(#[$field_doc:meta])* $field:ident: $type:ty),* } $([$($(#[$about:meta])* $option:ident: $option_type:ty),*])? = $scheduling:ident, $method:literal, $route:literal -> $answer:ident, with body) => {
        query!(@declare $(#[$doc])* $name { $($(#[$field_doc])* $field: $type),* } { $($($(#[$about])* $option: Option<$option_type>,)*)? } $scheduling $method $route $answer {
            const HAS_BODY: bool = true;
        });
    };
    ($(#[$doc:meta])* $name:ident { $($(#[$field_doc:meta])* $field:ident: $type:ty),* } $([$($(#[$about:meta])* $option:ident: $option_type:ty),*])? = $scheduling:ident, $method:literal, $route:literal -> Page<$item:ty> $(, after $wait:ident)? $(; as of $time:ident)?) => {
        query!(@declare $(#[$doc])* $name { $($(#[$field_doc])* $field: $type),* } {
            $($($(#[$about])* $option: Option<$option_type>,)*)?
            /// The `next` of the page before.
            cursor: Option<String>,
            /// The most items on the page.
            limit: Limit,
        } $scheduling $method $route Page<$item> $(, $wait)? $(; $time)?);

        impl List for $name {
            type Item = $item;

            fn set_page(&mut self, cursor: Option<String>, limit: Limit) {
                (self.cursor, self.limit) = (cursor, limit);
            }
        }
    };
    ($(#[$doc:meta])* $name:ident { $($(#[$field_doc:meta])* $field:ident: $type:ty),* } $([$($(#[$about:meta])* $option:ident: $option_type:ty),*])? = $scheduling:ident, $method:literal, $route:literal -> $answer:ty $(, after $wait:ident)?) => {
        query!(@declare $(#[$doc])* $name { $($(#[$field_doc])* $field: $type),* } { $($($(#[$about])* $option: Option<$option_type>,)*)? } $scheduling $method $route $answer $(, $wait)?);
    };
    (@declare $(#[$doc:meta])* $name:ident { $($(#[$field_doc:meta])* $field:ident: $type:ty),* } { $($options:tt)* } $scheduling:ident $method:literal $route:literal $answer:ty, $wait:ident $(; $time:ident)?) => {
        query!(@declare $(#[$doc])* $name { $($(#[$field_doc])* $field: $type),* } {
            $($options)*
            /// Wait until the answer includes the transaction with this id.
            after: Option<Hash>,
        } $scheduling $method $route $answer {
            fn after(&self) -> Option<(Hash, Wait)> {
                Some((self.after?, Wait::$wait))
            }
            $(fn time(&self) -> Option<Moment> {
                self.$time
            })?
        });
    };
    (@declare $(#[$doc:meta])* $name:ident $fields:tt $options:tt $scheduling:ident $method:literal $route:literal $answer:ty; $time:ident) => {
        query!(@declare $(#[$doc])* $name $fields $options $scheduling $method $route $answer {
            fn time(&self) -> Option<Moment> {
                self.$time
            }
        });
    };
    (@declare $(#[$doc:meta])* $name:ident { $($(#[$field_doc:meta])* $field:ident: $type:ty),* } { $($(#[$about:meta])* $option:ident: $option_type:ty,)* } $scheduling:ident $method:literal $route:literal $answer:ty $({ $($function:item)* })?) => {
        $(#[$doc])*
        #[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
        #[serde(deny_unknown_fields)]
        #[non_exhaustive]
        pub struct $name {
            $($(#[$field_doc])* pub $field: $type,)*
            $($(#[$about])* #[serde(default)] pub $option: $option_type,)*
        }

        impl $name {
            /// Takes the required parameters. Set the optional ones as fields afterwards.
            #[allow(clippy::new_without_default, reason = "all queries are made in one way")]
            pub fn new($($field: impl Into<$type>),*) -> Self {
                Self { $($field: $field.into(),)* $($option: Default::default(),)* }
            }
        }

        impl Query for $name {
            const METHOD: &'static str = $method;
            const ROUTE: &'static str = $route;
            const SCHEDULING: Scheduling = Scheduling::$scheduling;
            type Answer = $answer;
            $($($function)*)?
        }
    };
}

query! {
    /// The node's height, role and readiness.
    GetFullStatus {} = Light, "status", "/v1/status" -> FullStatus
}
query! {
    /// The same request as [`GetFullStatus`], of whose answer it reads only a part.
    GetStatus {} = Light, "status", "/v1/status" -> Status
}
query! {
    /// An account, by its name or its key, counting all that the node has reported final.
    GetAccount {
        /// The account's name or key.
        account: String
    } [
        /// Give `balances` and `held` as of this block.
        height: Height,
        /// The same, as of the last block before this time.
        time: Moment
    ] = Light, "get_account", "/v1/accounts/{account}" -> Account, after Final
}
query! {
    /// The accounts, in the order of their keys. Without `after`, all pages are as of one block.
    ListAccounts {} [
        /// Only those that this registrar has opened, by its name or key.
        opened_by: String,
        /// Give the accounts, with their `balances` and `held`, as of this block.
        height: Height,
        /// The same, as of the last block before this time.
        time: Moment
    ] = Heavy, "list_accounts", "/v1/accounts" -> Page<Account>, after Final; as of time
}
query! {
    /// The stored transactions that concern an account, newest first, each with its `changes`.
    ListAccountTransactions {
        /// The account's name or key.
        account: String
    } [
        /// Only those that concern its holding of the asset with this code.
        asset: String,
        /// Only blocks from this time on.
        since: Moment,
        /// Only blocks before this time.
        until: Moment
    ] = Heavy, "list_account_transactions", "/v1/accounts/{account}/transactions" -> Page<Receipt>, after Block
}
query! {
    /// Every balance change, oldest first, from the genesis balances on.
    ListPostings {} [
        /// Only those of these accounts.
        account: AccountList,
        /// Only those in the asset with this code.
        asset: String,
        /// Only those of the accounts that this registrar has opened.
        opened_by: String,
        /// Only blocks from this time on.
        since: Moment,
        /// Only blocks before this time.
        until: Moment,
        /// Only blocks from this height on.
        from: Height,
        /// Only blocks up to this height.
        to: Height,
        /// Refuse unless the node runs this ledger. Give it with a stored cursor.
        genesis_hash: Hash
    ] = Heavy, "list_postings", "/v1/postings" -> Page<Posting>, after Block
}
query! {
    /// An account's opening and closing balances in one asset, for a period that is known to be complete.
    GetStatement {
        /// The account's name or key.
        account: String,
        /// The asset's code, such as `USD`.
        asset: String
    } [
        /// The period's first moment. The default is the genesis.
        from: Moment,
        /// The period ends just before this time. The default is just after the last block.
        to: Moment
    ] = Remote, "get_statement", "/v1/accounts/{account}/statement" -> Statement
}
query! {
    /// The transactions that are final on this node and in no block yet, newest first.
    ListFinalTransactions {} = Heavy, "list_final_transactions", "/v1/final" -> Page<Receipt>
}
query! {
    /// The receipt of the transaction with which an account has used a reference.
    GetReference {
        /// The name or key of the account that has paid.
        account: String,
        /// The reference, exactly as it was signed.
        reference: String
    } = Remote, "get_reference", "/v1/accounts/{account}/references/{reference}" -> Receipt
}
query! {
    /// The stored transfers, holds and mints to an account that have carried a reference, oldest first.
    ListIncomingPayments {
        /// The name or key of the account that was paid.
        account: String,
        /// The reference, exactly as it was signed.
        reference: String
    } [
        /// Only those from this block on. A pruned node can list no others.
        from: Height
    ] = Heavy, "list_incoming_payments", "/v1/accounts/{account}/incoming/{reference}" -> Page<Receipt>, after Block
}
query! {
    /// Which of some references are used, with the validators' signatures on that. Ask before you sign one.
    CheckReferences {
        /// Each with the account that would pay.
        references: Bounded<AccountReference, MAX_REFERENCES_CHECKED>,
        /// The search must reach back at least to this time, in Unix milliseconds. It covers all that a node keeps.
        since_ms: u64
    } [
        /// Add the header of the block at this height to the certificate, for a reader that has pinned it.
        pin: Height
    ] = Remote, "check_references", "/v1/checks/references" -> ReferenceChecks, with body
}
query! {
    /// Which of some accounts are open already, and which a registrar could not open.
    CheckOpenings {
        /// The key of the registrar that would open them.
        registrar: PublicKey,
        /// Names are compared with each other too.
        accounts: Bounded<Opening, MAX_OPENINGS_CHECKED>
    } [
        /// A keyless account counts as open only if it is in this account's custody. The default is anybody's.
        custodian: PublicKey
    ] = Heavy, "check_openings", "/v1/checks/openings" -> OpeningChecks, with body
}
query! {
    /// The assets, in the order in which they were added.
    ListAssets {} [
        /// Give `supply` as of this block.
        height: Height,
        /// The same, as of the last block before this time.
        time: Moment
    ] = Heavy, "list_assets", "/v1/assets" -> Page<Asset>; as of time
}
query! {
    /// An asset and its supply, by its code.
    GetAsset {
        /// The asset's code, such as `USD`.
        asset: String
    } [
        /// Give `supply` as of this block.
        height: Height,
        /// The same, as of the last block before this time.
        time: Moment
    ] = Light, "get_asset", "/v1/assets/{asset}" -> Asset
}
query! {
    /// The accounts that have any of an asset in the order of their keys. All pages are as of one block.
    ListAssetHolders {
        /// The asset's code, such as `USD`.
        asset: String
    } [
        /// Give the holders and their amounts as of this block.
        height: Height,
        /// The same, as of the last block before this time.
        time: Moment
    ] = Heavy, "list_asset_holders", "/v1/assets/{asset}/holders" -> Page<Holder>, after Block; as of time
}
query! {
    /// The blocks, newest first.
    ListBlocks {} = Heavy, "list_blocks", "/v1/blocks" -> Page<Block>
}
query! {
    /// A block, by its height, its hash or "latest".
    GetBlock {
        /// A height, a block's hash, or `latest`.
        block: BlockId
    } = Light, "get_block", "/v1/blocks/{block}" -> Block
}
query! {
    /// A block's transactions, in order.
    ListBlockTransactions {
        /// A height, a block's hash, or `latest`.
        block: BlockId
    } = Heavy, "list_block_transactions", "/v1/blocks/{block}/transactions" -> Page<Receipt>
}
query! {
    /// The stored transactions, newest first.
    ListTransactions {} = Heavy, "list_transactions", "/v1/transactions" -> Page<Receipt>
}
query! {
    /// The transactions that are pending on this node, by sender and nonce.
    ListWaitingTransactions {} [
        /// Only those that this account has sent.
        account: String
    ] = Heavy, "list_waiting_transactions", "/v1/waiting" -> Page<Receipt>
}
query! {
    /// What a text names: a height, a hash, an id, a key, a name, an asset's code or an anchored digest.
    Search {
        /// The whole text to look for. Names and codes match in upper or lower case.
        q: String
    } = Heavy, "search", "/v1/search" -> Matches
}
query! {
    /// Throughput and latency in the last five minutes, as this node saw them.
    GetStats {} = Light, "get_stats", "/v1/stats" -> Stats
}
query! {
    /// A hold, by the id of the transaction that placed it.
    GetHold {
        /// The id of the transaction that placed the hold.
        id: Hash
    } = Light, "get_hold", "/v1/holds/{id}" -> Hold
}
query! {
    /// The open holds that an account has placed, or that are placed for it.
    ListAccountHolds {
        /// The account's name or key.
        account: String
    } = Heavy, "list_account_holds", "/v1/accounts/{account}/holds" -> Page<Hold>, after Final
}
query! {
    /// A swap that has run or been backed out of. It is kept until it lapses.
    GetSwap {
        /// The hash that identifies the swap's terms.
        id: Hash
    } = Light, "get_swap", "/v1/swaps/{id}" -> Swap
}
query! {
    /// The admins, the registrars and the parameters.
    GetGovernance {} = Light, "get_governance", "/v1/governance" -> Governance
}
query! {
    /// A proposal, by the id of the transaction that made it.
    GetProposal {
        /// The id of the transaction that made the proposal.
        id: Hash
    } = Light, "get_proposal", "/v1/proposals/{id}" -> Proposal
}
query! {
    /// The proposals, newest first.
    ListProposals {} = Heavy, "list_proposals", "/v1/proposals" -> Page<Proposal>
}
query! {
    /// The validators and observers, and what this node sees of each.
    GetValidators {} = Light, "get_validators", "/v1/validators" -> Validators
}
query! {
    /// Who has anchored a digest and when, oldest first.
    ListAnchors {
        /// The 32 bytes that were anchored.
        digest: Hash
    } [
        /// Only the anchors from this block on. A pruned node can list no others.
        from: Height
    ] = Heavy, "list_anchors", "/v1/anchors/{digest}" -> Page<Anchor>
}
query! {
    /// The evidence against validators, newest first.
    ListEvidence {} = Heavy, "list_evidence", "/v1/evidence" -> Page<Evidence>
}
query! {
    /// A proof that a transaction, with its outcome, is in a certified block.
    GetTransactionProof {
        /// The id of the transaction.
        id: Hash
    } [
        /// Add the header of the block at this height, for a reader that has pinned it.
        pin: Height
    ] = Heavy, "get_transaction_proof", "/v1/proofs/transactions/{id}" -> Proof
}
query! {
    /// A proof of an account's state after the newest block, or that a key has no account.
    GetAccountProof {
        /// The account's name or key.
        account: String
    } [
        /// Add the header of the block at this height, for a reader that has pinned it.
        pin: Height
    ] = Heavy, "get_account_proof", "/v1/proofs/accounts/{account}" -> Proof, after Block
}
query! {
    /// A proof of a transaction's final status, signed by f+1 validators. It needs no block.
    GetReceiptProof {
        /// The id of the transaction.
        id: Hash
    } [
        /// Add the header of the block at this height, for a reader that has pinned it.
        pin: Height
    ] = Remote, "get_receipt_proof", "/v1/proofs/receipts/{id}" -> Proof
}
query! {
    /// The account for which a signing key has been appointed, signed by f+1 validators.
    GetSigningKeyProof {
        /// The signing key.
        key: PublicKey
    } [
        /// Add the header of the block at this height, for a reader that has pinned it.
        pin: Height
    ] = Remote, "get_signing_key_proof", "/v1/proofs/keys/{key}" -> SigningKeyProof
}
query! {
    /// That a key has been replaced, and from which nonce on its transactions never succeed, signed by f+1 validators.
    GetRetirementProof {
        /// An account's first key, or a signing key.
        key: PublicKey
    } [
        /// Add the header of the block at this height, for a reader that has pinned it.
        pin: Height
    ] = Remote, "get_retirement_proof", "/v1/proofs/keys/{key}/retirement" -> RetirementProof
}
