"""A client for the paxledger permissioned ledger.

`Client` blocks, and `AsyncClient` is the same for asyncio. Keys, signing and the checking of proofs need no
node. `paxledger.types` has the shapes of actions and answers.
"""

from . import types
from ._amounts import format_amount, parse_amount
from ._async_client import AsyncClient
from ._client import Client
from ._errors import (
    InvalidProofError,
    OutcomeUnknownError,
    PaxledgerError,
    PrunedError,
    ReferenceConflictError,
    ReferenceUnknownError,
    RefusedError,
    UnavailableError,
)
from ._key import Key
from ._proofs import check_certificate, check_proof
from ._signing import (
    SignedTransaction,
    appointment_id,
    joint_account_key,
    keyless_account_key,
    net_swap_id,
    order_id,
    sign,
    swap_id,
)

__all__ = [
    "AsyncClient",
    "Client",
    "InvalidProofError",
    "Key",
    "OutcomeUnknownError",
    "PaxledgerError",
    "PrunedError",
    "ReferenceConflictError",
    "ReferenceUnknownError",
    "RefusedError",
    "SignedTransaction",
    "UnavailableError",
    "appointment_id",
    "check_certificate",
    "check_proof",
    "format_amount",
    "joint_account_key",
    "keyless_account_key",
    "net_swap_id",
    "order_id",
    "parse_amount",
    "sign",
    "swap_id",
    "types",
]
