"""What the client reads before it signs or submits: an account's next nonce and pending transactions."""

from contextlib import suppress
from statistics import median_low

from ._errors import RefusedError
from ._failover import NodePool
from ._node import Node
from ._nonces import MAX_AHEAD
from ._proof_fetcher import ProofFetcher, entries_in
from ._signing import SignedTransaction, fields_of, from_fields
from ._transport import NodeError
from ._validation import is_admissible

# No account gets this far, and a false nonce near 2^64 would leave no room to count on.
_MAX_NONCE = 2**52
_WAITING_PAGES = 100
_REMEMBERED_SENDERS = 10_000


async def _next_nonce_on(node: Node, key: str, timeout: float) -> int:
    match await node.call(f"/v1/accounts/{key}", {}, timeout):
        case {"next_nonce": int(nonce)} if 0 <= nonce <= _MAX_NONCE:
            return int(nonce)
    raise NodeError(f"{node.url}: the answer is not an account")


async def next_nonce(nodes: NodePool, proofs: ProofFetcher, key: str) -> int:
    """The lower median of the nodes' answers: a low nonce costs a round trip, but a high one stalls."""

    async def ask(node: Node, timeout: float) -> int:
        await nodes.check_genesis(node, timeout)
        return await _next_nonce_on(node, key, timeout)

    await nodes.genesis_hash()
    answers = await nodes.poll(ask, lambda answers: nodes.is_majority(len(answers)))
    nonce, highest = median_low(answers.values()), max(answers, key=lambda node: answers[node])
    if answers[highest] > nonce:
        # The median may be far behind, so the node with the highest nonce is asked to prove it.
        with suppress(NodeError, RefusedError):
            proof = await proofs.account(highest, min(1.0, nodes.timeout / 6), key)
            if proof["key"] == key and proof["account"]:
                return max(nonce, proof["account"]["next_nonce"])
    return nonce


class Preflight:
    """Checks before a transaction is sent that its sender exists, and that its nonce is in range.

    A refusal after sending proves nothing: the node may have relayed it, and can prove an outdated state.
    """

    def __init__(self, nodes: NodePool, proofs: ProofFetcher) -> None:
        self._nodes, self._proofs = nodes, proofs
        self._next_nonces: dict[str, int] = {}

    async def refusal_of(self, transaction: SignedTransaction) -> RefusedError | None:
        sender, nonce = transaction.sender, transaction.nonce or 0
        if transaction.nonce is None and fields_of(transaction)["action"]["type"] == "evidence":
            return None
        try:
            if (first := self._next_nonces.get(sender)) is None:
                first = await self._nodes.first(
                    lambda node, retry: _next_nonce_on(node, sender, retry.timeout)
                )
            if nonce > first + MAX_AHEAD:
                first = await next_nonce(self._nodes, self._proofs, sender)
        except RefusedError as refusal:
            if refusal.reason != "not_found":
                raise
            return RefusedError("unknown_sender", f"the sender {sender} has no account")
        if len(self._next_nonces) >= _REMEMBERED_SENDERS:
            self._next_nonces.clear()
        self._next_nonces[sender] = first
        if nonce > first + MAX_AHEAD:
            return RefusedError(
                "nonce_too_far_ahead", f"its nonce is {nonce}, and the sender's next is {first}"
            )
        return None


async def waiting(nodes: NodePool, key: str) -> set[SignedTransaction]:
    """This key's transactions that are pending on any node, except cancellations."""
    genesis_hash = await nodes.genesis_hash()

    async def ask(node: Node, timeout: float) -> set[SignedTransaction]:
        await nodes.check_genesis(node, timeout)
        found, cursor = set(), None
        for _ in range(_WAITING_PAGES):
            page = await node.call("/v1/waiting", {"account": key, "limit": 1_000, "cursor": cursor}, timeout)
            for entry in entries_in(node, page):
                try:
                    transaction = from_fields(entry["transaction"], genesis_hash)
                except (ValueError, TypeError, RecursionError):
                    continue
                fields = fields_of(transaction)
                if transaction.sender != key or fields["action"]["type"] == "cancel":
                    continue
                if not is_admissible(fields, genesis_hash):
                    raise NodeError(f"{node.url}: it lists a transaction that the key has not signed")
                found.add(transaction)
            if not isinstance(cursor := page.get("next"), str):
                break
        return found

    answers = await nodes.poll(ask, lambda _: False)
    return {transaction for found in answers.values() for transaction in found}
