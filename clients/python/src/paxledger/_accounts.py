"""What the client reads before it submits: whether a node would refuse, and a key's pending transactions."""

from ._errors import RefusedError
from ._failover import NodePool
from ._node import Node
from ._nonces import MAX_AHEAD
from ._proof_fetcher import ProofFetcher, entries_in
from ._senders import sender_state, state_on
from ._signing import SignedTransaction, fields_of, from_fields
from ._transport import NodeError
from ._validation import is_admissible

_WAITING_PAGES = 100
_REMEMBERED_SENDERS = 10_000


class Preflight:
    """Checks before a transaction is sent that its sender may send, and that its nonce is in range.

    A refusal after sending proves nothing: the node may have relayed it, and can prove an outdated state.
    """

    def __init__(self, nodes: NodePool, proofs: ProofFetcher) -> None:
        self._nodes, self._proofs = nodes, proofs
        self._next_nonces: dict[str, int] = {}

    def forget(self, sender: str) -> None:
        """Has the sender read again before its next transaction."""
        self._next_nonces.pop(sender, None)

    async def refusal_of(self, transaction: SignedTransaction) -> RefusedError | None:
        sender, nonce = transaction.sender, transaction.nonce or 0
        if transaction.nonce is None and fields_of(transaction)["action"]["type"] == "evidence":
            return None
        try:
            is_barred = False
            if (first := self._next_nonces.get(sender)) is None:
                state = await self._nodes.first(lambda node, retry: state_on(node, sender, retry.timeout))
                first, is_barred = state.next_nonce, state.barred_by is not None
            if is_barred or nonce > first + MAX_AHEAD:
                state = await sender_state(self._nodes, self._proofs, sender)
                first = state.next_nonce
                if state.barred_by:
                    return state.refusal() if await self._is_new(transaction, first) else None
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

    async def _is_new(self, transaction: SignedTransaction, next_nonce: int) -> bool:
        """Whether a bar on its key stops it. A cancel gets past that, and so does what was sent before."""
        is_nonce_used = transaction.nonce is not None and transaction.nonce < next_nonce
        if is_nonce_used or fields_of(transaction)["action"]["type"] == "cancel":
            return False
        try:
            await self._nodes.get(f"/v1/transactions/{transaction.id}", {})
        except RefusedError:
            return True
        return False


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
