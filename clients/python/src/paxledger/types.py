"""The shapes of actions and answers: the API's JSON, with amounts as ints of base units.

Keys, ids and hashes are hex. `expires_at` and `lapses_at` are Unix milliseconds, and `time` is RFC 3339.
Later nodes may add fields, and kinds of action.
"""

from typing import Any, Literal, NotRequired, TypedDict

from ._actions import (
    Action,
    Change,
    Cosignature,
    Leg,
    NewAccount,
    Order,
    Part,
    Policy,
    Recovery,
    Signers,
    SwapLeg,
    Terms,
)

__all__ = [
    "Account",
    "AccountProof",
    "AccountReference",
    "AccountState",
    "Action",
    "Asset",
    "Block",
    "BlockEvent",
    "CertifiedReceipts",
    "Change",
    "Cosignature",
    "Entry",
    "FinalReceipt",
    "Freshness",
    "Intent",
    "LapseNotice",
    "Leg",
    "NewAccount",
    "NextIssuer",
    "Notice",
    "Opening",
    "OpeningChecks",
    "Order",
    "Page",
    "Part",
    "Party",
    "PeriodEnd",
    "Policy",
    "Posting",
    "ProgressNotice",
    "ProvenBlock",
    "Receipt",
    "ReceiptNotice",
    "Recovery",
    "RecoveryStatus",
    "ReferenceStatus",
    "RefusedOpening",
    "Signers",
    "Statement",
    "Status",
    "SwapLeg",
    "Terms",
    "Transaction",
    "TransactionProof",
    "Wait",
]

Wait = Literal["none", "final", "block"]
"""How long a call waits: not at all, until the transaction is final, or until it is in a block."""


class Intent(TypedDict):
    """One item for `send_many`. Its fields are those of `send`."""

    action: Action
    memo: NotRequired[str]
    reference: NotRequired[str | None]
    for_account: NotRequired[str | None]


class Transaction(TypedDict):
    """A signed transaction, as the API shows it. An `expires_at` of 0 means never."""

    sender: str
    nonce: int
    expires_at: int
    memo: str
    action: Action
    signature: str


class Receipt(TypedDict):
    """Every status but "pending" is final, and only "succeeded" has done what was asked."""

    id: str
    status: Literal["pending", "succeeded", "failed", "superseded", "expired"]
    reason: str | None
    path: str | None
    block: int | None


class Entry(Receipt):
    """A receipt in the answer to a query. `changes` is in an account's history: what it gained, by asset."""

    transaction: Transaction
    time: str | None
    names: dict[str, str]
    changes: NotRequired[dict[str, int]]
    accounts: NotRequired[dict[str, dict[str, int]]]
    """In `finals`: the `changes` of each followed account that it concerns, by key."""
    stale: NotRequired[bool]


class AccountReference(TypedDict):
    """A reference, with the key of the account that pays."""

    account: str
    reference: str


class ReferenceStatus(TypedDict):
    """What validators have signed: the `receipt` of its use, or that it is unused to `checked_height`."""

    receipt: Entry | None
    checked_height: int | None


class Opening(TypedDict):
    """An account that a registrar means to open. A keyless one has no `key`."""

    key: NotRequired[str | None]
    name: NotRequired[str | None]


class RefusedOpening(TypedDict):
    """The failure that the opening at `index` would give, and any name that its own looks like."""

    index: int
    reason: str
    looks_like: str | None


class Status(TypedDict):
    """A node's report on itself and on its newest block."""

    chain_id: str
    genesis_hash: str
    height: int
    block_hash: str
    state_root: str
    oldest_height: NotRequired[int]
    name: str | None
    role: str
    epoch: int
    view: int
    leader: str
    peers: int
    ready: bool
    not_ready_because: str | None
    version: str
    protocol_version: int
    rules_version: int
    newest_rules_version: int


class Freshness(TypedDict):
    """The last block that an answer about state includes, and whether its node may be behind.

    Older nodes send neither.
    """

    height: NotRequired[int]
    stale: NotRequired[bool]


class Page(Freshness):
    """One page of a list. `next` is the cursor of the page after it, or None on the last."""

    items: list[Any]
    next: str | None


class AccountState(TypedDict):
    """An account. `balances` and `held` are base units by asset code; `frozen` lists asset codes."""

    key: str
    name: str | None
    next_nonce: int
    balances: dict[str, int]
    held: dict[str, int]
    frozen: list[str]
    signers: Signers | None


class Party(TypedDict):
    """An account that an answer mentions."""

    key: str
    name: str | None


class RecoveryStatus(TypedDict):
    """An account's recovery account. `new_key` and `due_at` are set while a recovery is under way."""

    account: Party
    delay_ms: int
    new_key: str | None
    due_at: int | None


class Account(AccountState, Freshness):
    """An account as one node reports it. Older nodes send none of the fields below."""

    sender_status: NotRequired[Literal["active", "key_replaced", "suspended"]]
    signing_key: NotRequired[str | None]
    custodian: NotRequired[Party | None]
    acts_for: NotRequired[Party | None]
    """Set if `key` is no account, but a signing key of this one."""
    opened_by: NotRequired[Party | None]
    recovery: NotRequired[RecoveryStatus | None]
    suspended: NotRequired[bool]
    former_names: NotRequired[list[str]]
    approved_for: NotRequired[list[str]]
    may_receive: NotRequired[list[str]]


class OpeningChecks(Freshness):
    """The indexes of the openings that are `open` already, and those that would be `refused`."""

    open: list[int]
    refused: list[RefusedOpening]


class NextIssuer(TypedDict):
    """A change of issuer that waits for consent, or until `due_at`."""

    issuer: Party | None
    due_at: int


class Asset(Freshness):
    """An asset. One unit of it is 10^`decimals` base units, and `supply` is in base units."""

    code: str
    decimals: int
    issuer: str | None
    supply: int
    frozen_accounts: int
    policy: NotRequired[Policy]
    """Proofs and older nodes give neither this nor `next_issuer`."""
    next_issuer: NotRequired[NextIssuer | None]


class Block(TypedDict):
    """A block's header and commit certificate, without its transactions."""

    height: int
    hash: str
    parent: str
    time: str
    state_root: str
    transactions_root: str
    transaction_count: int
    commuting_count: int
    certificate: dict[str, Any] | None


class Posting(TypedDict):
    """One change to what one account has of one asset. `change` and `balance` count held money too."""

    id: str
    """The same on every node. Pass it as `cursor` to go on after this posting."""
    kind: str
    account: Party
    counterparty: Party | None
    asset: str
    change: int
    balance: int
    held_change: int
    block: int
    time: str
    transaction: str | None
    hold: str | None
    memo: str
    reference: str | None
    stale: NotRequired[bool]


class PeriodEnd(TypedDict):
    """An account's available and held money at one end of a period, which is as of `block`."""

    block: int
    time: str
    balance: int


class Statement(TypedDict):
    """A complete period. Its rows are the postings after the opening's block, up to the closing's."""

    chain_id: str
    genesis_hash: str
    account: Party
    asset: str
    decimals: int
    opening: PeriodEnd
    closing: PeriodEnd


class BlockEvent(Block):
    """When one account is followed, it has that account's `transactions`, and any `lapses` of its holds."""

    transactions: NotRequired[list[Entry]]
    lapses: NotRequired[list[Posting]]


class ReceiptNotice(TypedDict):
    """A transaction is final, and need not have succeeded. Its `block` is None if it comes before that."""

    type: Literal["receipt"]
    receipt: Entry


class LapseNotice(TypedDict):
    """A hold has lapsed."""

    type: Literal["lapse"]
    lapse: Posting


class ProgressNotice(TypedDict):
    """All up to the block at `height` has been given. Store it, and resume from the next."""

    type: Literal["progress"]
    height: int


Notice = ReceiptNotice | LapseNotice | ProgressNotice
"""What `finals` gives."""


class FinalReceipt(TypedDict):
    """An outcome that validators have signed. "never_runs" stands for both "superseded" and "expired"."""

    id: str
    status: Literal["succeeded", "failed", "never_runs"]
    reason: str | None


class CertifiedReceipts(TypedDict):
    """What a certificate shows. `validator_sets` are hashes, oldest first, and the last set has signed."""

    receipts: list[FinalReceipt]
    validator_sets: list[str]


class ProvenBlock(TypedDict):
    """The block that a proof rests on. `time_ms` is Unix milliseconds."""

    height: int
    hash: str
    time_ms: int


class _Proof(TypedDict):
    assets: list[Asset]
    validator_sets: list[str]
    """The hashes of the sets that the proof leads through, oldest first."""
    signed_by: str
    """The one of those that has signed what is proven."""
    json: str
    """The proof as a file."""


class TransactionProof(_Proof, FinalReceipt):
    """A transaction and its outcome, which need not be success. `block` is None in a receipt proof."""

    type: Literal["transaction"]
    transaction: Transaction
    block: ProvenBlock | None


class AccountProof(_Proof):
    """An account after a block, which need not be the newest. `account` is None if the key had none."""

    type: Literal["account"]
    key: str
    account: AccountState | None
    block: ProvenBlock
