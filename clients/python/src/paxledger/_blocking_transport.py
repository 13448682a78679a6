"""The I/O of `Client`, over urllib3. Its coroutines block and never suspend, so `run` needs no event loop."""

import ssl
import threading
import time
from collections.abc import Callable, Coroutine, Iterator, Sequence
from concurrent.futures import Future, as_completed
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

import urllib3
from urllib3.exceptions import ConnectTimeoutError, HTTPError, ReadTimeoutError

from ._transport import Job, NodeError

T = TypeVar("T")

_IDLE_CONNECTIONS = 64


def run(coroutine: Coroutine[Any, Any, T]) -> T:
    """Runs to its end a coroutine that waits only through a `BlockingTransport`."""
    try:
        coroutine.send(None)
    except StopIteration as end:
        return cast(T, end.value)
    coroutine.close()
    raise RuntimeError("a blocking call has tried to wait on an event loop")


def _in_background(job: Job[T]) -> Future[T]:
    """Runs a job on a daemon thread. An executor's threads would keep the program from ending."""
    future: Future[T] = Future()

    def work() -> None:
        try:
            future.set_result(run(job()))
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return future


@contextmanager
def _as_node_error(url: str) -> Iterator[None]:
    try:
        yield
    except (HTTPError, OSError) as cause:
        # To urllib3, a refused connection is a kind of ConnectTimeoutError.
        sent = not isinstance(cause, ConnectTimeoutError)
        # It reports a timeout during the upload as an aborted connection, with the timeout as an argument.
        timed_out = isinstance(cause, ReadTimeoutError) or any(
            isinstance(each, TimeoutError) for each in cause.args
        )
        raise NodeError(f"{url}: {cause}", sent=sent, timed_out=timed_out) from cause


class _Response:
    def __init__(self, url: str, response: urllib3.BaseHTTPResponse) -> None:
        self._url, self._response, self.status = url, response, response.status

    def header(self, name: str) -> str:
        return self._response.headers.get(name, "")

    async def read(self) -> bytes:
        with _as_node_error(self._url):
            return self._response.read1(1 << 16)

    def close(self) -> None:
        # A connection whose answer was read to the end is already back in the pool, and stays open.
        self._response.close()
        self._response.release_conn()


class _ConnectionPool:
    def __init__(self, url: str, headers: dict[str, str], tls: ssl.SSLContext | None) -> None:
        self._url, self._headers = url, headers
        options = {} if tls is None else {"ssl_context": tls}
        self._pool = urllib3.connection_from_url(url, maxsize=_IDLE_CONNECTIONS, retries=False, **options)

    async def request(self, target: str, body: str | None, timeout: float) -> _Response:
        with _as_node_error(self._url):
            response = self._pool.urlopen(
                "GET" if body is None else "POST",
                target,
                body=body,
                headers=self._headers,
                timeout=timeout,
                redirect=False,
                preload_content=False,
            )
        return _Response(self._url, response)

    async def close(self) -> None:
        self._pool.close()


class BlockingTransport:
    """A `Transport` that blocks the calling thread. A job that runs out of time is left to end by itself."""

    def connect(self, url: str, headers: dict[str, str], tls: ssl.SSLContext | None) -> _ConnectionPool:
        return _ConnectionPool(url, headers, tls)

    async def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    async def with_timeout(self, job: Job[T], timeout: float) -> T:
        # A socket's timeout starts anew with each byte, so a node could hold the calling thread for ever.
        return _in_background(job).result(timeout)

    async def race(self, jobs: Sequence[Job[T]], timeout: float, on_result: Callable[[T], bool]) -> None:
        with suppress(TimeoutError):
            for future in as_completed([_in_background(job) for job in jobs], timeout):
                if on_result(future.result()):
                    return
