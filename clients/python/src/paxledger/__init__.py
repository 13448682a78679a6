"""A client for the paxledger permissioned ledger. `paxledger.types` has the shapes of actions and answers."""

from . import types
from ._amounts import format_amount, parse_amount
from ._client import Client
from ._errors import OutcomeUnknownError, PaxledgerError, RefusedError, UnavailableError
from ._key import Key
from ._signing import SignedTransaction, joint_account_key, order_id, sign, swap_id

__all__ = [
    "Client",
    "Key",
    "OutcomeUnknownError",
    "PaxledgerError",
    "RefusedError",
    "SignedTransaction",
    "UnavailableError",
    "format_amount",
    "joint_account_key",
    "order_id",
    "parse_amount",
    "sign",
    "swap_id",
    "types",
]
