"""The shapes of actions and changes, which `types` exports."""

from typing import Any, Literal, NotRequired, TypedDict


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


class Recovery(TypedDict):
    """The account that may replace another's key, and how long it must then wait."""

    account: str
    delay_ms: int


class Part(TypedDict):
    """One part of a seizure: from this open hold or, with none, from the available balance."""

    hold: NotRequired[str | None]
    amount: int


class Policy(TypedDict):
    """The further powers of an asset's issuer. One that is left out is false."""

    seizable: NotRequired[bool]
    approved_holders_only: NotRequired[bool]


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


class _SetAssetPolicy(TypedDict):
    type: Literal["set_asset_policy"]
    asset: str
    policy: Policy


class _ReservePrefix(TypedDict):
    type: Literal["reserve_prefix"]
    prefix: str
    registrar: NotRequired[str | None]


class _SetSuspended(TypedDict):
    type: Literal["set_suspended"]
    account: str
    suspended: bool


class _RenameAccount(TypedDict):
    type: Literal["rename_account"]
    account: str
    name: str


Change = (
    _SetAdmins
    | _AddMember
    | _RemoveMember
    | _AddAsset
    | _SetIssuer
    | _ChangeRegistrar
    | _SetParameters
    | _SetRules
    | _SetAssetPolicy
    | _ReservePrefix
    | _SetSuspended
    | _RenameAccount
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
    type: Literal["swap", "net_swap"]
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
    type: Literal["freeze", "freeze_outgoing", "unfreeze"]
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


class _ActFor(TypedDict):
    type: Literal["act_for"]
    account: str
    action: "Action"


class _Referenced(TypedDict):
    type: Literal["referenced"]
    reference: str
    checked_height: int
    action: "Action"


class _ReplaceKey(TypedDict):
    type: Literal["replace_key"]
    account: str
    new_key: Cosignature


class _SetRecovery(TypedDict):
    type: Literal["set_recovery"]
    recovery: NotRequired[Recovery | None]


class _OpenKeylessAccounts(TypedDict):
    type: Literal["open_keyless_accounts"]
    custodian: str
    names: list[str]


class _Rename(TypedDict):
    type: Literal["rename"]
    account: str
    name: str


class _CapturePart(TypedDict):
    type: Literal["capture_part"]
    hold: str
    amount: int


class _SetApproval(TypedDict):
    type: Literal["set_approval"]
    asset: str
    holders: list[str]
    approved: bool


class _Seize(TypedDict):
    type: Literal["seize"]
    account: str
    to: str
    asset: str
    parts: list[Part]


class _ConsentToIssuer(TypedDict):
    type: Literal["consent_to_issuer"]
    asset: str
    issuer: NotRequired[str | None]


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
    | _ActFor
    | _Referenced
    | _ReplaceKey
    | _SetRecovery
    | _OpenKeylessAccounts
    | _Rename
    | _CapturePart
    | _SetApproval
    | _Seize
    | _ConsentToIssuer
)
"""What a transaction does. Accounts are named by key."""
