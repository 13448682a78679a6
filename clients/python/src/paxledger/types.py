"""The shapes of actions and answers: the API's JSON, with amounts as ints of base units.

Keys, ids and hashes are hex. `expires_at` and `lapses_at` are Unix milliseconds, and `time` is RFC 3339.
Later nodes may add fields, and kinds of action.
"""

from typing import Any, Literal, NotRequired, TypedDict

__all__ = [
    "Account",
    "AccountProof",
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
    "Leg",
    "NewAccount",
    "Order",
    "Page",
    "ProvenBlock",
    "Receipt",
    "Signers",
    "Status",
    "SwapLeg",
    "Terms",
    "Transaction",
    "TransactionProof",
    "Wait",
]

Wait = Literal["none", "final", "block"]
"""How long a call waits: not at all, until the transaction is final, or until it is in a block."""


class Leg(TypedDict):
    """One payment of a transfer: `amount` base units of `asset` to the account with the key `to`."""

    to: str
    asset: str
    amount: int


SwapLeg = TypedDict("SwapLeg", {"from": str, "to": str, "asset": str, "amount": int})
"""One payment of a swap, between two accounts' keys."""


class Terms(TypedDict):
    """What the parties to a swap agree on. `salt` is 32 bytes in hex that tell like swaps apart."""

    salt: str
    lapses_at: int
    legs: list[SwapLeg]


class Cosignature(TypedDict):
    """A party's signature of a swap's or an order's id, from `Key.cosign`."""

    key: str
    signature: str


class Signers(TypedDict):
    """Who controls a joint account: any `threshold` of `keys`."""

    threshold: int
    keys: list[str]


class NewAccount(TypedDict):
    """An account for `open_accounts` to create."""

    key: str
    name: NotRequired[str | None]


class Order(TypedDict):
    """An action for a joint account to take, once enough of its signers have cosigned it."""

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
"""One change to the ledger's members, assets or settings, in a proposal of its admins."""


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
"""What a transaction does. Accounts are named by key."""


class Intent(TypedDict):
    """One item for `send_many`."""

    action: Action
    memo: NotRequired[str]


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
    stale: NotRequired[bool]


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


class Account(AccountState, Freshness):
    """An account as one node reports it. `balances` and `held` are base units by asset code."""


class Asset(Freshness):
    """An asset. One unit of it is 10^`decimals` base units, and `supply` is in base units."""

    code: str
    decimals: int
    issuer: str | None
    supply: int
    frozen_accounts: int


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


class BlockEvent(Block):
    """`transactions` is there when one account is followed, and has those that concern it."""

    transactions: NotRequired[list[Entry]]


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
