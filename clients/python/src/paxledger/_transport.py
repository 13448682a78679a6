"""The boundary between the client's logic and its I/O.

The logic (retries, failover, proofs, nonces) is written once, as coroutines that wait only through a
`Transport`. `_asyncio_transport` suspends them on the event loop. `_blocking_transport` blocks instead and
never suspends, so `Client` runs the same coroutines with no event loop.

So the logic must not await anything of asyncio's, and must not hold a lock across an `await`. Any `await` may
raise CancelledError or KeyboardInterrupt, and has to leave the nonces consistent if it does.
"""

import ssl
from collections.abc import Callable, Coroutine, Sequence
from typing import Any, Protocol, TypeVar

T = TypeVar("T")
Job = Callable[[], Coroutine[Any, Any, T]]


class NodeError(Exception):
    """One node gave no usable answer. Another node may, or this one later.

    `sent` is False only if the request cannot have reached the node. `retry_after` is in seconds.
    """

    def __init__(
        self, cause: str, *, sent: bool = True, retry_after: float = 0, timed_out: bool = False
    ) -> None:
        super().__init__(cause)
        self.sent, self.retry_after, self.timed_out = sent, retry_after, timed_out


class Response(Protocol):
    """An HTTP response whose body is still to be read. The caller must close it."""

    status: int

    def header(self, name: str) -> str:
        """A header's value, or "" if it is absent."""

    async def read(self) -> bytes:
        """The next part of the body, or b"" at its end. Raises NodeError, also if none comes in time."""

    def close(self) -> None:
        """Keeps the connection for reuse if the body was read to its end, and closes it otherwise."""


class ConnectionPool(Protocol):
    """HTTP connections to one node. They use no proxy, follow no redirect and keep no cookie."""

    async def request(self, target: str, body: str | None, timeout: float) -> Response:
        """Sends a GET, or with a body a POST. Raises NodeError.

        `target` is the path and query. `timeout` bounds the connecting, and each later wait for the node.
        """

    async def close(self) -> None:
        """Closes the connections. Later requests fail."""


class Transport(Protocol):
    """Every way in which the client waits."""

    def connect(self, url: str, headers: dict[str, str], tls: ssl.SSLContext | None) -> ConnectionPool:
        """A pool that connects on first use. Without `tls`, https trusts the system's authorities."""

    async def sleep(self, seconds: float) -> None:
        """Waits. With 0, it only lets other tasks run."""

    async def with_timeout(self, job: Job[T], timeout: float) -> T:
        """The job's result, or TimeoutError once `timeout` seconds have passed."""

    async def race(self, jobs: Sequence[Job[T]], timeout: float, on_result: Callable[[T], bool]) -> None:
        """Runs the jobs at once, and passes each result to `on_result` as it comes.

        It ends when `on_result` returns True, all jobs are done, or `timeout` seconds have passed.
        """
