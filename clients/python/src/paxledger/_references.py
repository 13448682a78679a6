"""Finds out whether references are used, on the signatures of f+1 validators and never on a node's word."""

import json
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

from ._failover import NodePool, RetryLoop
from ._node import Node
from ._proof_fetcher import ProofFetcher
from ._signing import fields_of, from_fields, unused_reference_id
from ._submitter import now_ms
from ._tracking import is_receipt
from ._transport import NodeError
from ._validation import is_admissible
from ._wrappers import reference_of
from .types import AccountReference, ReferenceStatus

DEFAULT_WINDOW = 40 * 24 * 3600
_MAX_PER_REQUEST = 1_000


def _use_in(
    item: Any, asked: AccountReference, signed: Mapping[str, str], genesis_hash: str
) -> ReferenceStatus | None:
    """The use that a node shows, if that transaction has this very reference and is certified."""
    transaction = from_fields(item["transaction"], genesis_hash)
    fields = fields_of(transaction)
    if (
        signed.get(transaction.id) == "succeeded"
        and is_receipt(item, transaction.id)
        and reference_of(fields) == (asked["account"], asked["reference"])
        and is_admissible(fields, genesis_hash)
    ):
        receipt: Any = {**item, "status": "succeeded", "reason": None}
        return {"receipt": receipt, "checked_height": None}
    return None


class ReferenceChecker:
    def __init__(self, nodes: NodePool, proofs: ProofFetcher, window: float) -> None:
        if not 0 < window < math.inf:
            raise ValueError(f"reference_window must be a number of seconds above zero, not {window}")
        self._nodes, self._proofs, self._window_ms = nodes, proofs, math.ceil(window * 1000)

    async def check(self, references: Sequence[AccountReference]) -> list[ReferenceStatus]:
        """Accounts must be in lower-case hex, and references in their normal form."""
        found: dict[int, ReferenceStatus] = {}
        while len(found) < len(references):
            unknown = ((index, each) for index, each in enumerate(references) if index not in found)
            found |= await self._nodes.first(partial(self._check_on, dict(islice(unknown, _MAX_PER_REQUEST))))
        return [found[index] for index in range(len(references))]

    async def _check_on(
        self, asked: dict[int, AccountReference], node: Node, retry: RetryLoop
    ) -> dict[int, ReferenceStatus]:
        """Those that one node's certificate bears out. It lacks any that were used meanwhile."""
        genesis_hash, since_ms = await self._nodes.genesis_hash(), max(0, now_ms() - self._window_ms)
        query = {"references": list(asked.values()), "since_ms": since_ms, "pin": self._proofs.pinned_height}
        match await node.call("/v1/checks/references", {}, retry.timeout, json.dumps(query)):
            case {"checked_height": int(height), "items": list(items), "certificate": dict(certificate)}:
                receipts = await self._proofs.receipts_in(node, certificate)
            case _:
                raise NodeError(f"{node.url}: the answer is not a check of references")
        signed = {receipt["id"]: receipt["status"] for receipt in receipts}
        found: dict[int, ReferenceStatus] = {}
        for (index, each), item in zip(asked.items(), items, strict=False):
            with suppress(ValueError, TypeError, LookupError, AttributeError, RecursionError):
                if item is None:
                    claim = unused_reference_id(each["account"], each["reference"], since_ms, height)
                    if signed.get(claim) == "never_runs":
                        found[index] = {"receipt": None, "checked_height": height}
                elif use := _use_in(item, each, signed, genesis_hash):
                    found[index] = use
        if not found:
            raise NodeError(f"{node.url}: its certificate does not show whether the reference is used")
        return found
