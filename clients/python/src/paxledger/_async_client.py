"""The asyncio client: the coroutines of `_calls`, run over aiohttp."""

import asyncio
import os
from collections.abc import AsyncGenerator, AsyncIterator, Iterable
from contextlib import closing
from typing import Any, Self

from ._calls import Calls, history_path, incoming_path, items_of
from ._references import DEFAULT_WINDOW
from .types import Account, BlockEvent, Entry, Page

# Tasks are cheap and sockets are not. Further sends wait before they take a nonce, so they hold up no other.
_MAX_SENDS = 128


class AsyncClient(Calls):
    """`Client` for asyncio, with the same arguments and calls. It needs the extra `paxledger[asyncio]`.

    Tasks of one event loop may share it, and should if they share a key. Close it, or use `async with`.
    `on_signed` may be a coroutine function, and is awaited before anything is sent.

    Any call may be cancelled, and the client stays usable. But cancelling a `send` does not recall its
    payment, which may still run, once at most. Keep the transaction in `on_signed`, and settle it with
    `recover`. A second `send` would be a second payment, unless both have the same `reference`.
    """

    def __init__(
        self,
        urls: str | Iterable[str],
        *,
        token: str | None = None,
        ca_file: str | os.PathLike[str] | None = None,
        genesis_hash: str | None = None,
        timeout: float = 30,
        verify: bool = False,
        trust: str | None = None,
        reference_window: float = DEFAULT_WINDOW,
    ) -> None:
        try:
            from ._asyncio_transport import AsyncioTransport
        except ModuleNotFoundError as cause:
            raise ImportError(
                "AsyncClient needs aiohttp: install paxledger with its extra [asyncio]"
            ) from cause
        super().__init__(
            AsyncioTransport(), urls, token, ca_file, genesis_hash, timeout, verify, trust, reference_window
        )
        self._send_slot = asyncio.Semaphore(_MAX_SENDS)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def pages(self, path: str, /, **parameters: str | int | None) -> AsyncIterator[Page]:
        """The pages of any paged route, such as "/v1/blocks". They are fetched as they are needed."""
        while True:
            page = await self.get(path, **parameters)
            yield page
            if page["next"] is None:
                return
            parameters["cursor"] = page["next"]

    async def items(self, path: str, /, **parameters: str | int | None) -> AsyncIterator[Any]:
        """The items of a paged route. Each item of a stale page has `stale` set."""
        async for page in self.pages(path, **parameters):
            for item in items_of(page):
                yield item

    def accounts(self, *, opened_by: str | None = None, after: str | None = None) -> AsyncIterator[Account]:
        """All accounts, or those that one registrar has opened, sorted by key."""
        return self.items("/v1/accounts", opened_by=opened_by, after=after)

    def incoming_payments(
        self, account: str, reference: str, *, from_height: int | None = None, after: str | None = None
    ) -> AsyncIterator[Entry]:
        """Payments to an account with this reference, oldest first. Check each one's payer and amount."""
        return self.items(incoming_path(account, reference), after=after, **{"from": from_height})

    def history(
        self,
        account: str,
        *,
        asset: str | None = None,
        since: str | None = None,
        until: str | None = None,
        after: str | None = None,
    ) -> AsyncIterator[Entry]:
        """What an account has sent and received, newest first. Times are RFC 3339."""
        return self.items(history_path(account), asset=asset, since=since, until=until, after=after)

    async def events(
        self, from_height: int, *, account: str | None = None
    ) -> AsyncGenerator[BlockEvent, None]:
        """Each block from a height on, once and in order. With `account`, only those that concern it."""
        with closing(self._follow(from_height, account)) as follower:
            while block := await follower.next():
                yield block
