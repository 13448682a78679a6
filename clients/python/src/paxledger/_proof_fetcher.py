"""Fetches certificates and proofs from a node, and accepts those that the newest validators have signed."""

import math
import time
from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from ._errors import InvalidProofError, RefusedError
from ._failover import NodePool, RetryLoop
from ._node import Node, Parameters
from ._proofs import check_certificate, check_proof
from ._signing import UNIVERSAL, SignedTransaction, fields_of, has_expired
from ._transport import NodeError
from ._validators import KnownValidatorSets, Pin
from .types import AccountProof, CertifiedReceipts, FinalReceipt, TransactionProof

T = TypeVar("T")

# A proof that this key has no account still shows the validators and the assets.
NO_KEY = "00" * 32
_SETS_REFRESH_TIMEOUT = 1.0
_SETS_REFRESH_INTERVAL = 5.0
_HISTORY_PAGES = 10


@contextmanager
def _as_node_error(node: Node) -> Iterator[None]:
    """Treats an invalid proof as that node's failure, so that another node is tried."""
    try:
        yield
    except InvalidProofError as cause:
        raise NodeError(f"{node.url}: its proof is invalid: {cause}") from cause


def _slot(transaction: Any) -> tuple[str, int] | None:
    match transaction:
        case {"sender": str(sender), "nonce": int(nonce), "action": {"type": kind}} if kind not in UNIVERSAL:
            return sender, nonce
    return None


def _shows_expiry(proof: AccountProof, transaction: SignedTransaction) -> bool:
    """Whether a block is past the expiry with the nonce not yet reached. A cancel may have run early."""
    return (
        proof["key"] == transaction.sender
        and proof["account"] is not None
        and proof["account"]["next_nonce"] <= (transaction.nonce or 0)
        and has_expired(transaction, proof["block"]["time_ms"])
        and fields_of(transaction)["action"]["type"] != "cancel"
    )


def _settled_by(proof: TransactionProof, transactions: list[SignedTransaction]) -> Iterator[FinalReceipt]:
    """The outcomes that a block proof shows: of its own transaction, and of any other with the same nonce."""
    for transaction in transactions:
        if transaction.id == proof["id"]:
            yield {"id": proof["id"], "status": proof["status"], "reason": proof["reason"]}
        elif _slot(proof["transaction"]) == (transaction.sender, transaction.nonce):
            yield {"id": transaction.id, "status": "never_runs", "reason": None}


class ProofFetcher:
    """Each call raises NodeError or RefusedError if the node has no proof that holds."""

    def __init__(self, nodes: NodePool, trust: str | None) -> None:
        self._nodes, self._trust, self._pin = nodes, trust, Pin.parse(trust)
        self._known = KnownValidatorSets()
        self._sets_refreshed_at = -math.inf
        self._is_pin_checked = self._pin is None

    @property
    def pinned_height(self) -> int | None:
        return self._pin.height if self._pin else None

    async def check_pin(self) -> None:
        """Requires that some node can prove the pinned block. Otherwise no outcome could be proven later."""

        async def ask(node: Node, retry: RetryLoop) -> None:
            try:
                await self._note_sets_of(node, retry.timeout)
            except NodeError as error:
                if isinstance(error.__cause__, InvalidProofError):
                    raise RefusedError("invalid_parameter", f"check `trust`: {error}") from None
                raise

        if not self._is_pin_checked:
            await self._nodes.first(ask)
            self._is_pin_checked = True

    async def certify(
        self, node: Node, retry: RetryLoop, transactions: Sequence[SignedTransaction | str]
    ) -> list[FinalReceipt]:
        """The certified receipts of those that are final, from one certificate."""
        certified = await self._certificate(node, retry.timeout, transactions, retry.wait_ms)
        if certified["receipts"]:
            await self._require_newest(node, certified["validator_sets"][-1])
        return certified["receipts"]

    async def receipts_in(self, node: Node, certificate: Any) -> list[FinalReceipt]:
        """The certified receipts of a certificate that came within another answer."""
        certified = await self._checked(node, certificate)
        await self._require_newest(node, certified["validator_sets"][-1])
        return certified["receipts"]

    async def account(
        self, node: Node, timeout: float, path_segment: str, after: str | None = None
    ) -> AccountProof:
        proof = await self._proof(node, timeout, f"accounts/{path_segment}", {"after": after})
        if proof["type"] != "account":
            raise NodeError(f"{node.url}: its proof is about something else")
        await self._require_newest(node, proof["signed_by"])
        return proof

    async def transaction(self, node: Node, timeout: float, route: str, id: str) -> TransactionProof:
        """`route` is "receipts" or "transactions". By the second, an older set may have signed."""
        proof = await self._proof(node, timeout, f"{route}/{id}", {})
        if (
            proof["type"] != "transaction"
            or proof["id"] != id
            or (route != "receipts" and not proof["block"])
        ):
            raise NodeError(f"{node.url}: its proof is about something else")
        await self._require_newest(node, proof["validator_sets"][-1])
        return proof

    async def outcomes(
        self,
        node: Node,
        retry: RetryLoop,
        claims: Mapping[SignedTransaction, str],
        on_proven: Callable[[FinalReceipt], None],
    ) -> None:
        """Has a node prove the status that it claims for each transaction, and reports each proven outcome.

        It may prove some, and then raise. A proven outcome may differ from the claim.
        """
        try:
            for receipt in await self.certify(node, retry, list(claims)):
                on_proven(receipt)
            return
        except NodeError as error:
            if error.timed_out:
                raise
            cause: Exception = error
        except RefusedError as refusal:
            cause = NodeError(f"{node.url}: it gives no certificate: {refusal}")
        # The node or its peers may be too old to sign receipts.
        try:
            await self._outcomes_in_blocks(node, retry, claims, on_proven)
        except (NodeError, RefusedError):
            raise cause from None

    async def _outcomes_in_blocks(
        self,
        node: Node,
        retry: RetryLoop,
        claims: Mapping[SignedTransaction, str],
        on_proven: Callable[[FinalReceipt], None],
    ) -> None:
        """Proves by blocks: a transaction's own, one past its expiry, or that of another with its nonce."""
        stored = [each for each, status in claims.items() if status in ("succeeded", "failed")]
        for transaction in stored:
            proof = await self._in_block(node, retry, transaction.id)
            on_proven({"id": proof["id"], "status": proof["status"], "reason": proof["reason"]})
        left_out = claims.keys() - stored
        for sender in {each.sender for each in left_out}:
            own = [each for each in left_out if each.sender == sender and each.nonce is not None]
            if any(claims[each] == "expired" for each in own):
                state = await self.account(node, retry.timeout, sender)
                for transaction in [each for each in own if _shows_expiry(state, each)]:
                    own.remove(transaction)
                    on_proven({"id": transaction.id, "status": "never_runs", "reason": None})
            nonces, cursor = {each.nonce or 0 for each in own}, None
            for _ in range(_HISTORY_PAGES if nonces else 0):
                options = {"limit": 1_000, "cursor": cursor}
                page = await node.call(f"/v1/accounts/{sender}/transactions", options, retry.timeout)
                for entry in entries_in(node, page):
                    slot = _slot(entry["transaction"])
                    if slot and slot[0] == sender and slot[1] in nonces:
                        nonces.remove(slot[1])
                        for receipt in _settled_by(await self._in_block(node, retry, entry["id"]), own):
                            on_proven(receipt)
                if not nonces or not isinstance(cursor := page.get("next"), str):
                    break

    async def _in_block(self, node: Node, retry: RetryLoop, id: str) -> TransactionProof:
        proof = await self.transaction(node, retry.timeout, "transactions", id)
        await self._require_newest(node, proof["signed_by"])
        return proof

    async def _with_pin(self, ask: Callable[[int | None], Awaitable[T]]) -> T:
        """An older node knows no `pin`. Its proof can still hold, if it has the pinned header anyway."""
        try:
            return await ask(self.pinned_height)
        except RefusedError as refusal:
            if self._pin is None or refusal.reason != "invalid_parameter":
                raise
            return await ask(None)

    async def _proof(
        self, node: Node, timeout: float, path: str, options: Parameters
    ) -> TransactionProof | AccountProof:
        answer = await self._with_pin(
            lambda pin: node.call(f"/v1/proofs/{path}", {**options, "pin": pin}, timeout)
        )
        with _as_node_error(node):
            proof = check_proof(answer, await self._nodes.genesis_hash(), trust=self._trust)
        self._known.note(proof["validator_sets"])
        return proof

    async def _certificate(
        self,
        node: Node,
        timeout: float,
        transactions: Sequence[SignedTransaction | str],
        wait_ms: int | None = None,
    ) -> CertifiedReceipts:
        body = ",".join(f'"{each}"' if isinstance(each, str) else each.json for each in transactions)
        options = {"timeout_ms": wait_ms, "pin": self.pinned_height}
        return await self._checked(node, await node.call("/v1/certificates", options, timeout, f"[{body}]"))

    async def _checked(self, node: Node, answer: Any) -> CertifiedReceipts:
        with _as_node_error(node):
            certified = check_certificate(answer, await self._nodes.genesis_hash(), trust=self._trust)
        self._known.note(certified["validator_sets"])
        return certified

    async def _note_sets_of(self, node: Node, timeout: float) -> None:
        try:
            await self._certificate(node, timeout, [])
        except RefusedError:
            await self._proof(node, timeout, f"accounts/{NO_KEY}", {})

    async def _require_newest(self, node: Node, signed_by: str) -> None:
        """Requires the newest validator set. One node could hide a change of set, so all nodes are asked."""
        if (now := time.monotonic()) > self._sets_refreshed_at + _SETS_REFRESH_INTERVAL:
            await self._nodes.ask_all(self._note_sets_of, min(_SETS_REFRESH_TIMEOUT, self._nodes.timeout / 6))
            self._sets_refreshed_at = now
        with _as_node_error(node):
            self._known.require_newest(signed_by)


def entries_in(node: Node, page: Any) -> list[Any]:
    """The items of a page of transactions, each with an `id` that is fit for a path."""
    match page:
        case {"items": list(items)} if all(_is_entry(item) for item in items):
            return items
    raise NodeError(f"{node.url}: the answer is not a page of transactions")


def _is_entry(item: Any) -> bool:
    match item:
        case {"id": str(id), "transaction": dict()}:
            return id.isascii() and id.isalnum()
    return False
