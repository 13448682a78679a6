"""Submits signed transactions, and retries with the same bytes until each has an outcome.

This module makes the requests. What an answer or a proof means is decided in `_tracking`.
"""

import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from ._errors import PrunedError, RefusedError
from ._failover import NodePool, RetryLoop
from ._node import Node, error_in
from ._nonces import NonceManager
from ._proof_fetcher import ProofFetcher
from ._signing import SignedTransaction
from ._tracking import Result, TrackedTransaction, is_receipt, is_refused_everywhere, repeats_a_reference
from ._transport import NodeError
from .types import FinalReceipt, Wait

# The Retry-After that a busy node gives. An item of a batch has no headers to carry it.
_BUSY_BACKOFF = 1.0


def now_ms() -> int:
    return time.time_ns() // 1_000_000


async def _post(
    node: Node, retry: RetryLoop, transactions: Sequence[SignedTransaction], wait: Wait
) -> list[Any]:
    body = "[" + ",".join(transaction.json for transaction in transactions) + "]"
    answers = await node.call(
        "/v1/transactions", {"wait": wait, "timeout_ms": retry.wait_ms}, retry.timeout, body
    )
    if not (
        isinstance(answers, list)
        and len(answers) == len(transactions)
        and all(
            error_in(answer) or is_receipt(answer, each.id)
            for answer, each in zip(answers, transactions, strict=True)
        )
    ):
        raise NodeError(f"{node.url}: the answer does not match the submission")
    return answers


async def submit_best_effort(nodes: NodePool, transactions: Sequence[SignedTransaction]) -> None:
    """Tries briefly to hand transactions to any node. It ignores failure, and awaits no outcome."""
    retry = RetryLoop(nodes, is_best_effort=True)
    while transactions and (node := await retry.next_node()):
        try:
            while count := retry.batch.length(transactions):
                await _post(node, retry, transactions[:count], "none")
                transactions = transactions[count:]
        except (NodeError, RefusedError) as error:
            retry.failed(node, error)


async def prove(
    proofs: ProofFetcher, node: Node, retry: RetryLoop, items: Iterable[TrackedTransaction]
) -> None:
    """Has a node prove its claims about these items, in one certificate. It raises if any is unproven."""
    claimed = [item for item in items if item.claim]
    if not claimed:
        return
    by_id = defaultdict(list)
    for item in claimed:
        by_id[item.transaction.id].append(item)

    def on_proven(proven: FinalReceipt) -> None:
        for item in by_id[proven["id"]]:
            item.on_proof(proven, now_ms())

    cause = NodeError(f"{node.url}: it has no proof")
    try:
        claims = {item.transaction: item.claim["status"] for item in claimed if item.claim}
        await proofs.outcomes(node, retry, claims, on_proven)
    except NodeError as error:
        cause = error
    for item in claimed:
        item.on_no_proof(now_ms())
    if claim := next((item.claim for item in claimed if item.claim), None):
        raise NodeError(f"{cause}, for its answer `{claim['status']}`", timed_out=cause.timed_out)


class Submitter:
    """The retries of one call that submits transactions."""

    def __init__(self, nodes: NodePool, proofs: ProofFetcher, wait: Wait) -> None:
        self._nodes, self._proofs, self._wait = nodes, proofs, wait
        self._retry = RetryLoop(nodes, is_persistent=True)
        # Predecessors that each node has called final. That is unproven, so other nodes still get them.
        self._settled_on: dict[Node, set[str]] = defaultdict(set)

    async def run(self, items: Sequence[TrackedTransaction]) -> list[Result]:
        try:
            await self._send([item for item in items if item.result is None])
        finally:
            # After an interrupt too, or their nonces would be gaps that nobody fills.
            error = self._retry.error()
            results = [item.finish(error) for item in items]
        return results

    async def _send(self, items: list[TrackedTransaction]) -> None:
        while items and (node := await self._retry.next_node()):
            items = sorted(items, key=lambda item: (item.tries, item.transaction.nonce or 0))
            own = items[: self._retry.batch.length(item.transaction for item in items)]
            quick_until = time.monotonic() + self._retry.timeout / 4
            try:
                await self._exchange(node, own)
                node.failures = 0
                if time.monotonic() < quick_until:
                    self._retry.batch.grow()
            except (NodeError, RefusedError) as error:
                self._retry.failed(node, error)
            finished = sum(item.result is not None for item in own)
            if finished:
                self._retry.reset_deadline()
            if 2 * finished < len(own):
                # The node may be cut off from its peers, or be stalling on purpose.
                self._nodes.demote(node)
            items = [item for item in items if item.result is None]

    def _predecessors_of(self, node: Node, own: list[TrackedTransaction]) -> list[SignedTransaction]:
        by_sender: dict[NonceManager, list[SignedTransaction]] = defaultdict(list)
        for item in own:
            if item.nonces and item.transaction.nonce is not None:
                by_sender[item.nonces].append(item.transaction)
        ahead = [
            transaction
            for nonces, transactions in by_sender.items()
            for transaction in nonces.predecessors_of(transactions, now_ms())
            if transaction.id not in self._settled_on[node]
        ]
        return ahead[: self._retry.batch.length(ahead)]

    async def _exchange(self, node: Node, items: list[TrackedTransaction]) -> None:
        if not node.accepts_submissions:
            # An empty batch tests the token. If that is refused, no transaction can have been relayed.
            await _post(node, self._retry, [], "none")
            node.accepts_submissions = True
        ahead = self._predecessors_of(node, items)
        never_sent = [item for item in items if not item.may_be_sent]
        for item in never_sent:
            item.may_be_sent = True
        try:
            answers = await _post(node, self._retry, ahead + [item.transaction for item in items], self._wait)
        except NodeError as error:
            for item in never_sent:
                item.may_be_sent = error.sent
            raise
        except RefusedError:
            node.accepts_submissions = False
            raise
        genesis_hash = await self._nodes.genesis_hash()
        for transaction, answer in zip(ahead, answers, strict=False):
            if answer.get("status") in ("succeeded", "failed", "superseded"):
                self._settled_on[node].add(transaction.id)
            elif (refused := error_in(answer)) and (
                is_refused_everywhere(transaction, refused[0], genesis_hash)
                or repeats_a_reference(transaction, refused[0])
            ):
                for nonces in {item.nonces for item in items if item.nonces}:
                    nonces.cancel(transaction)
        busy = None
        for item, answer in zip(items, answers[len(ahead) :], strict=True):
            item.tries += 1
            match error_in(answer):
                case None:
                    item.on_receipt(answer)
                case PrunedError() as pruned, _:
                    item.on_pruned(pruned, node.url, len(self._nodes.all))
                case refusal, False:
                    item.on_refusal(refusal, genesis_hash)
                    item.on_bar(node.url, len(self._nodes.all))
                case refusal, _:
                    busy = NodeError(f"{node.url}: {refusal}", retry_after=_BUSY_BACKOFF)
        await prove(self._proofs, node, self._retry, items)
        if busy:
            raise busy
        if unproven := next((item.refusal for item in items if item.refusal and item.result is None), None):
            if isinstance(unproven, PrunedError):
                raise NodeError(f"{node.url}: {unproven}")
            raise NodeError(f"{node.url}: {unproven}, but it may have passed the transaction on")
