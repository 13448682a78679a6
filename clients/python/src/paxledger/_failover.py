"""Failover, retries and backoff: which node to ask next, and when to give up."""

import math
import os
import re
import ssl
import threading
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Collection, Sequence
from functools import partial
from typing import Any, TypeVar

from ._batching import BatchLimit
from ._encoding import hash_bytes
from ._errors import PaxledgerError, RefusedError, UnavailableError
from ._node import Node, Parameters
from ._transport import NodeError, Transport

T = TypeVar("T")
Ask = Callable[[Node, float], Awaitable[T]]
"""Asks one node, with a timeout in seconds."""

_FIRST_REQUEST_TIMEOUT = 5.0
_MIN_BACKOFF, _MAX_BACKOFF = 0.05, 2.0


async def genesis_hash_of(node: Node, timeout: float) -> str:
    match await node.call("/v1/status", {}, timeout):
        case {"genesis_hash": str(theirs)} if re.fullmatch("[0-9a-f]{64}", theirs):
            return theirs
    raise NodeError(f"{node.url}: its status has no genesis hash")


def _height(answer: dict[str, Any]) -> int:
    return height if isinstance(height := answer.get("height"), int) else 0


class NodePool:
    """A client's nodes, in order of preference. Calls stay with the first until it is demoted."""

    def __init__(
        self,
        transport: Transport,
        urls: Sequence[str],
        token: str | None,
        ca_file: str | os.PathLike[str] | None,
        genesis_hash: str | None,
        timeout: float,
    ) -> None:
        if not urls:
            raise ValueError("give the URL of at least one node")
        if not 0 < timeout < math.inf:
            raise ValueError(f"the timeout must be a number of seconds above zero, not {timeout}")
        headers = {"Content-Type": "application/json"}
        if token is not None:
            if not re.fullmatch(r"[A-Za-z0-9._~+/=-]+", token):
                raise ValueError("a token has only letters, digits and signs of -._~+/=")
            headers["Authorization"] = f"Bearer {token}"
        tls = None if ca_file is None else ssl.create_default_context(cafile=ca_file)
        self.transport, self.timeout = transport, timeout
        self._genesis_hash = None if genesis_hash is None else hash_bytes(genesis_hash, "genesis_hash").hex()
        self.is_closed = False
        self.all = [Node(transport, url, headers, tls) for url in dict.fromkeys(urls)]
        self._order = self.all
        self._lock = threading.Lock()

    async def close(self) -> None:
        self.is_closed = True
        for node in self.all:
            await node.close()

    def next_available(self, but: Collection[Node]) -> Node:
        """The most preferred node that is not in backoff, or else the one whose backoff ends first."""
        now = time.monotonic()
        return min(
            (node for node in self._order if node not in but), key=lambda node: max(node.retry_at, now)
        )

    def demote(self, node: Node, backoff: float = 0) -> None:
        """Moves a node to the end of the order, and keeps requests from it for `backoff` seconds."""
        with self._lock:
            node.retry_at = max(node.retry_at, time.monotonic() + backoff)
            self._order = [*(other for other in self._order if other is not node), node]

    def is_majority(self, count: int) -> bool:
        return 2 * count > len(self.all)

    async def genesis_hash(self) -> str:
        """The genesis hash that the user gave, or else the one that most nodes report."""
        if self._genesis_hash is None:
            reports = await self.poll(
                genesis_hash_of, lambda hashes: self.is_majority(hashes.count(hashes[-1]))
            )
            (first, votes), *others = Counter(reports.values()).most_common()
            if others and others[0][1] == votes:
                listed = "; ".join(f"{node.url} has {theirs}" for node, theirs in reports.items())
                raise UnavailableError(f"the nodes disagree on the genesis hash, so give it: {listed}")
            with self._lock:
                self._genesis_hash = self._genesis_hash or first
            for node, theirs in reports.items():
                node.is_genesis_checked = theirs == self._genesis_hash
        return self._genesis_hash

    async def check_genesis(self, node: Node, timeout: float) -> None:
        """Rules out a node of another ledger, which would call a paid transaction unknown or badly signed."""
        if node.is_genesis_checked:
            return
        if (theirs := await genesis_hash_of(node, timeout)) != self._genesis_hash:
            raise NodeError(f"{node.url}: its genesis hash is {theirs}, not {self._genesis_hash}")
        node.is_genesis_checked = True

    async def ask_all(
        self,
        ask: Ask[T],
        timeout: float,
        is_enough: Callable[[list[T]], bool] = lambda _: False,
        on_error: Callable[[Node, NodeError | RefusedError], None] = lambda *_: None,
    ) -> dict[Node, T]:
        """Asks every node once, in parallel. Gives the answers that come in time, up to `is_enough`."""
        answers: dict[Node, T] = {}
        unanswered = list(self.all)

        async def reply_of(node: Node) -> tuple[Node, T | NodeError | RefusedError]:
            try:
                return node, await ask(node, timeout)
            except (NodeError, RefusedError) as error:
                return node, error

        def on_reply(reply: tuple[Node, T | NodeError | RefusedError]) -> bool:
            node, answer = reply
            unanswered.remove(node)
            if isinstance(answer, NodeError | RefusedError):
                on_error(node, answer)
                return False
            answers[node] = answer
            if is_enough(list(answers.values())):
                unanswered.clear()
            return not unanswered

        await self.transport.race([partial(reply_of, node) for node in self.all], timeout, on_reply)
        for node in unanswered:
            on_error(node, NodeError(f"{node.url}: timed out", timed_out=True))
        return answers

    async def poll(self, ask: Ask[T], is_enough: Callable[[list[T]], bool]) -> dict[Node, T]:
        """As `ask_all`, but retried until at least one node answers."""
        retry = RetryLoop(self)
        while await retry.next_unchecked_node():
            if answers := await self.ask_all(ask, retry.timeout, is_enough, retry.failed):
                return answers
        raise retry.error()

    async def first(self, ask: Callable[[Node, "RetryLoop"], Awaitable[T]]) -> T:
        """Asks node after node. Gives the first answer that is not stale, or else the highest stale one."""
        retry = RetryLoop(self)
        stale: list[Any] = []
        while node := await retry.next_node():
            try:
                answer = await ask(node, retry)
            except (NodeError, RefusedError) as error:
                retry.failed(node, error)
            else:
                if not (isinstance(answer, dict) and answer.get("stale") is True):
                    node.failures = 0
                    return answer
                stale.append(answer)
                retry.exclude(node)
        if not stale:
            raise retry.error()
        highest: T = max(stale, key=_height)
        return highest

    async def get(self, path: str, parameters: Parameters) -> Any:
        return await self.first(lambda node, retry: node.call(path, parameters, retry.timeout))


class RetryLoop:
    """The attempts of one call. `next_node` gives a node for each, until the client's timeout has passed.

    A node whose answer would not change, such as one that refuses, is excluded. After the first exclusion the
    loop ends as soon as each other node has been tried, or with `is_persistent` when all are excluded.
    With `is_best_effort` the whole loop gets only the time of one request.
    """

    def __init__(self, nodes: NodePool, *, is_best_effort: bool = False, is_persistent: bool = False) -> None:
        self._nodes = nodes
        self._request_timeout = min(_FIRST_REQUEST_TIMEOUT, nodes.timeout / 3)
        self._call_timeout = self._request_timeout if is_best_effort else nodes.timeout
        self._is_persistent = is_persistent
        self._causes: dict[Node, str] = {}
        self._excluded: set[Node] = set()
        self._refusals: list[RefusedError] = []
        self._attempt_deadline = math.inf
        self.batch = BatchLimit()
        self.reset_deadline()

    def reset_deadline(self) -> None:
        """Starts the client's timeout anew. Call it on progress."""
        self._deadline = time.monotonic() + self._call_timeout

    @property
    def timeout(self) -> float:
        """Seconds for the next request: few enough that a node that hangs leaves time for another."""
        left = min(self._deadline, self._attempt_deadline) - time.monotonic()
        return max(0.001, min(self._request_timeout, left))

    @property
    def wait_ms(self) -> int:
        """How long a node may hold a request open while it waits for an outcome: 40% of `timeout`."""
        return math.ceil(self.timeout * 400)

    async def next_node(self) -> Node | None:
        """The node for the next attempt, after any backoff, or None when the call should give up."""
        await self._nodes.genesis_hash()
        while node := await self.next_unchecked_node():
            try:
                await self._nodes.check_genesis(node, self.timeout)
            except (NodeError, RefusedError) as error:
                self.failed(node, error)
            else:
                return node
        return None

    async def next_unchecked_node(self) -> Node | None:
        """As `next_node`, but the node may be of another ledger."""
        while not self._nodes.is_closed and (now := time.monotonic()) < self._deadline:
            if self._is_exhausted():
                break
            node = self._nodes.next_available(but=self._excluded)
            if node.retry_at <= now:
                # An attempt may take several requests. A node that is slow at each must not use up the call.
                self._attempt_deadline = now + 2 * self._request_timeout
                return node
            await self._nodes.transport.sleep(min(node.retry_at, self._deadline) - now)
        return None

    def _is_exhausted(self) -> bool:
        others = [node for node in self._nodes.all if node not in self._excluded]
        if self._is_persistent or not self._excluded:
            return not others
        soon = time.monotonic() + self._request_timeout
        return all(node in self._causes or node.retry_at > soon for node in others)

    def failed(self, node: Node, error: NodeError | RefusedError) -> None:
        """Records a failed attempt. A refusal excludes the node, and any other failure puts it in backoff."""
        if isinstance(error, RefusedError):
            self._refusals.append(error)
            self.exclude(node)
            return
        if error.timed_out:
            self._request_timeout *= 2
            self.batch.shrink()
        node.failures += 1
        backoff = min(_MAX_BACKOFF, _MIN_BACKOFF * 2 ** min(node.failures - 1, 10))
        # A timeout may only mean that the deadline was near, so an earlier cause is the better one to report.
        if node not in self._causes or not error.timed_out:
            self._causes[node] = str(error)
        self._nodes.demote(node, max(error.retry_after, backoff))

    def exclude(self, node: Node) -> None:
        """Asks this node no more in this call."""
        self._excluded.add(node)
        self._nodes.demote(node)

    def error(self) -> PaxledgerError:
        """What the call raises when it gives up: the commonest refusal, or else UnavailableError."""
        if self._nodes.is_closed:
            return UnavailableError("the client is closed")
        if self._refusals:
            reasons = Counter(refusal.reason for refusal in self._refusals)
            return max(self._refusals, key=lambda refusal: reasons[refusal.reason])
        causes = "; ".join(self._causes.values()) or "every node is in backoff after an earlier failure"
        return UnavailableError(f"no answer in {self._nodes.timeout:g} s: {causes}")
