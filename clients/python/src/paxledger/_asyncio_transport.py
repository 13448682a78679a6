"""The I/O of `AsyncClient`, over aiohttp. Only this module needs the `asyncio` extra."""

import asyncio
import io
import math
import os
import ssl
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TypeVar
from urllib.parse import quote

import aiohttp
from aiohttp.http import HttpProcessingError
from yarl import URL

from ._transport import Job, NodeError

T = TypeVar("T")


@contextmanager
def _as_node_error(url: str) -> Iterator[None]:
    try:
        yield
    except aiohttp.ConnectionTimeoutError as cause:
        raise NodeError(f"{url}: timed out while connecting", sent=False) from cause
    except aiohttp.ClientConnectorError as cause:
        # asyncio words every such failure as "Connect call failed".
        number = cause.os_error.errno if isinstance(cause.os_error, ConnectionError) else None
        raise NodeError(f"{url}: {os.strerror(number) if number else cause}", sent=False) from cause
    except TimeoutError as cause:
        raise NodeError(f"{url}: timed out", timed_out=True) from cause
    except (aiohttp.ClientError, HttpProcessingError, OSError) as cause:
        raise NodeError(f"{url}: {cause}") from cause


class _Response:
    def __init__(self, url: str, response: aiohttp.ClientResponse, timeout: float) -> None:
        self._url, self._response, self._timeout, self.status = url, response, timeout, response.status

    def header(self, name: str) -> str:
        return self._response.headers.get(name, "")

    async def read(self) -> bytes:
        with _as_node_error(self._url):
            try:
                async with asyncio.timeout(self._timeout):
                    return await self._response.content.readany()
            except RuntimeError as cause:
                # aiohttp raises this for a read after its session was closed.
                raise ConnectionError(str(cause)) from cause

    def close(self) -> None:
        # A connection whose answer was read to the end is already back in the pool, and stays open.
        self._response.close()


class _ConnectionPool:
    def __init__(self, url: str, headers: dict[str, str], tls: ssl.SSLContext | None) -> None:
        self._url, self._origin, self._tls = url, str(URL(url).origin()), tls
        self._headers = {**headers, "Accept-Encoding": "identity"}
        self._opened: aiohttp.ClientSession | None = None
        self._is_closed = False

    def _session(self) -> aiohttp.ClientSession:
        if self._is_closed:
            raise NodeError(f"{self._url}: the client is closed", sent=False)
        if self._opened is None:
            self._opened = aiohttp.ClientSession(
                # No limit: requests with later nonces could take every connection, while they wait on the
                # node for an earlier nonce that cannot get one. `AsyncClient` limits the sends instead.
                connector=aiohttp.TCPConnector(limit=0, ssl=self._tls or True),
                headers=self._headers,
                cookie_jar=aiohttp.DummyCookieJar(),
                auto_decompress=False,
            )
        return self._opened

    async def request(self, target: str, body: str | None, timeout: float) -> _Response:
        # `encoded` keeps yarl from rewriting an escaped name, such as one with a slash in it.
        url = URL(self._origin + quote(target, safe="%/?:@!$&'()*+,;="), encoded=True)
        with _as_node_error(self._url):
            # The limit on connecting is the shorter, so that a request that never left is known as such.
            async with asyncio.timeout(timeout):
                response = await self._session().request(
                    "GET" if body is None else "POST",
                    url,
                    data=None if body is None else io.BytesIO(body.encode()),
                    allow_redirects=False,
                    timeout=aiohttp.ClientTimeout(connect=0.9 * timeout, ceil_threshold=math.inf),
                )
        return _Response(self._url, response, timeout)

    async def close(self) -> None:
        self._is_closed = True
        if self._opened:
            await self._opened.close()


class AsyncioTransport:
    """A `Transport` on the running event loop. A job that is no longer wanted is cancelled."""

    def __init__(self) -> None:
        self._loop: asyncio.AbstractEventLoop | None = None

    def connect(self, url: str, headers: dict[str, str], tls: ssl.SSLContext | None) -> _ConnectionPool:
        return _ConnectionPool(url, headers, tls)

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    async def with_timeout(self, job: Job[T], timeout: float) -> T:
        self._loop = self._loop or asyncio.get_running_loop()
        if self._loop is not asyncio.get_running_loop():
            raise RuntimeError("an AsyncClient works only on the event loop that it was first used on")
        async with asyncio.timeout(timeout):
            return await job()

    async def race(self, jobs: Sequence[Job[T]], timeout: float, on_result: Callable[[T], bool]) -> None:
        tasks = [asyncio.create_task(job()) for job in jobs]
        running = set(tasks)
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(timeout):
                    while running:
                        done, running = await asyncio.wait(running, return_when=asyncio.FIRST_COMPLETED)
                        if any(on_result(task.result()) for task in done):
                            return
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
