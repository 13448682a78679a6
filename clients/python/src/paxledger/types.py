"""The shapes of actions and answers: the API's JSON, with amounts as ints of base units.

Keys, ids and hashes are hex. `expires_at` and `lapses_at` are Unix milliseconds, and `time` is RFC 3339.
Later nodes may add fields, and kinds of action.
"""

from typing import Any, Literal, NotRequired, TypedDict

__all__ = [
    "Account",
    "Action",
    "Asset",
    "Block",
    "BlockEvent",
    "Change",
    "Cosignature",
    "Entry",
    "Intent",
    "Leg",
    "NewAccount",
    "Order",
    "Receipt",
    "Signers",
    "Status",
    "SwapLeg",
    "Terms",
    "Transaction",
    "Wait",
]

Wait = Literal["none", "final", "block"]


class Leg(TypedDict):
    to: str
    asset: str
    amount: int


SwapLeg = TypedDict("SwapLeg", {"from": str, "to": str, "asset": str, "amount": int})


class Terms(TypedDict):
    salt: str
    lapses_at: int
    legs: list[SwapLeg]


class Cosignature(TypedDict):
    key: str
    signature: str


class Signers(TypedDict):
    threshold: int
    keys: list[str]


class NewAccount(TypedDict):
    key: str
    name: NotRequired[str | None]


class Order(TypedDict):
    account: str
    nonce: int
    lapses_at: int
    action: "Action"


class _SetAdmins(TypedDict):
    type: Literal["set_admins"]
    threshold: int
    accounts: list[str]


class _AddMember(TypedDict):
    type: Literal["add_validator", "add_observer"]
    name: str
    key: str
    addresses: NotRequired[list[str]]


class _RemoveMember(TypedDict):
    type: Literal["remove_validator", "remove_observer"]
    key: str


class _AddAsset(TypedDict):
    type: Literal["add_asset"]
    code: str
    decimals: int
    issuer: NotRequired[str | None]


class _SetIssuer(TypedDict):
    type: Literal["set_issuer"]
    asset: str
    issuer: NotRequired[str | None]


class _ChangeRegistrar(TypedDict):
    type: Literal["add_registrar", "remove_registrar"]
    account: str


class _SetParameters(TypedDict):
    type: Literal["set_parameters"]
    block_interval_ms: NotRequired[int | None]
    min_block_gap_ms: NotRequired[int | None]
    view_timeout_ms: NotRequired[int | None]
    lane_window_bytes: NotRequired[int | None]


class _SetRules(TypedDict):
    type: Literal["set_rules"]
    version: int
    from_height: int


Change = (
    _SetAdmins
    | _AddMember
    | _RemoveMember
    | _AddAsset
    | _SetIssuer
    | _ChangeRegistrar
    | _SetParameters
    | _SetRules
)


class _Transfer(TypedDict):
    type: Literal["transfer"]
    legs: list[Leg]


class _Anchor(TypedDict):
    type: Literal["anchor"]
    digest: str


class _Cancel(TypedDict):
    type: Literal["cancel"]


class _Hold(TypedDict):
    type: Literal["hold"]
    to: str
    asset: str
    amount: int
    lapses_at: int


class _Capture(TypedDict):
    type: Literal["capture"]
    hold: str
    amount: NotRequired[int | None]


class _Release(TypedDict):
    type: Literal["release"]
    hold: str


class _Swap(TypedDict):
    type: Literal["swap"]
    terms: Terms
    signatures: list[Cosignature]


class _BackOut(TypedDict):
    type: Literal["back_out"]
    terms: Terms


class _OpenAccounts(TypedDict):
    type: Literal["open_accounts"]
    accounts: list[NewAccount]


class _OpenJointAccount(TypedDict):
    type: Literal["open_joint_account"]
    name: NotRequired[str | None]
    signers: Signers


class _SetSigners(TypedDict):
    type: Literal["set_signers"]
    signers: Signers


class _Mint(TypedDict):
    type: Literal["mint"]
    to: str
    asset: str
    amount: int


class _Burn(TypedDict):
    type: Literal["burn"]
    asset: str
    amount: int


class _Freeze(TypedDict):
    type: Literal["freeze", "unfreeze"]
    account: str
    asset: str


class _Joint(TypedDict):
    type: Literal["joint"]
    order: Order
    signatures: list[Cosignature]


class _Propose(TypedDict):
    type: Literal["propose"]
    changes: list[Change]
    lapses_at: int


class _Decide(TypedDict):
    type: Literal["approve", "withdraw"]
    proposal: str


class _Evidence(TypedDict):
    type: Literal["evidence"]
    evidence: dict[str, Any]


Action = (
    _Transfer
    | _Anchor
    | _Cancel
    | _Hold
    | _Capture
    | _Release
    | _Swap
    | _BackOut
    | _OpenAccounts
    | _OpenJointAccount
    | _SetSigners
    | _Mint
    | _Burn
    | _Freeze
    | _Joint
    | _Propose
    | _Decide
    | _Evidence
)


class Intent(TypedDict):
    """One item for `send_many`."""

    action: Action
    memo: NotRequired[str]


class Transaction(TypedDict):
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


class Status(TypedDict):
    chain_id: str
    genesis_hash: str
    height: int
    block_hash: str
    state_root: str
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


class Account(TypedDict):
    key: str
    name: str | None
    next_nonce: int
    balances: dict[str, int]
    held: dict[str, int]
    frozen: list[str]
    signers: Signers | None


class Asset(TypedDict):
    code: str
    decimals: int
    issuer: str | None
    supply: int
    frozen_accounts: int


class Block(TypedDict):
    height: int
    hash: str
    parent: str
    time: str
    state_root: str
    transactions_root: str
    transaction_count: int
    commuting_count: int
    certificate: dict[str, Any] | None


class BlockEvent(Block):
    """`transactions` is there when one account is followed, and has those that concern it."""

    transactions: NotRequired[list[Entry]]
