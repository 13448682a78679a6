"""The asyncio client: the coroutines of `_calls`, run over aiohttp."""

import asyncio
import os
from collections.abc import AsyncGenerator, AsyncIterator, Iterable
from contextlib import closing
from typing import Any, Self, TypeVar

from ._calls import Calls, history_path, incoming_path, items_of
from ._events import Follower
from ._references import DEFAULT_WINDOW
from ._topics import Blocks, Finals, Postings, Topic, posting_filter
from .types import Account, BlockEvent, Entry, Notice, Page, Posting

T = TypeVar("T")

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

    async def pages(self, path: str, /, **parameters: str | int | list[str] | None) -> AsyncIterator[Page]:
        """The pages of any paged route, such as "/v1/blocks". They are fetched as they are needed."""
        while True:
            page = await self.get(path, **parameters)
            yield page
            if page["next"] is None:
                return
            parameters["cursor"] = page["next"]

    async def items(self, path: str, /, **parameters: str | int | list[str] | None) -> AsyncIterator[Any]:
        """The items of a paged route. Each item of a stale page has `stale` set."""
        async for page in self.pages(path, **parameters):
            for item in items_of(page):
                yield item

    def accounts(
        self,
        *,
        opened_by: str | None = None,
        height: int | None = None,
        time: str | None = None,
        after: str | None = None,
    ) -> AsyncIterator[Account]:
        """All accounts, or those that one registrar has opened, sorted by key and as in `account`."""
        return self.items("/v1/accounts", opened_by=opened_by, height=height, time=time, after=after)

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

    async def list_postings(
        self,
        *,
        accounts: str | Iterable[str] | None = None,
        asset: str | None = None,
        opened_by: str | None = None,
        from_height: int | None = None,
        to_height: int | None = None,
        since: str | None = None,
        until: str | None = None,
        cursor: str | None = None,
        after: str | None = None,
    ) -> AsyncIterator[Posting]:
        """The balance changes so far, oldest first. Both heights are included, and `until` is not.

        `cursor` is the id of a posting to go on after. `after` is the id of a transaction to wait for.
        """
        filters = posting_filter(accounts, asset, opened_by)
        bounds = {
            "from": from_height,
            "to": to_height,
            "since": since,
            "until": until,
            "cursor": cursor,
            "after": after,
        }
        genesis_hash = await self.genesis_hash()
        async for posting in self.items("/v1/postings", genesis_hash=genesis_hash, **filters, **bounds):
            yield posting

    def events(self, from_height: int, *, account: str | None = None) -> AsyncGenerator[BlockEvent, None]:
        """Each block from a height on, once and in order. With `account`, only those that concern it."""
        return self._follow(Blocks(from_height, account))

    def finals(
        self, accounts: str | Iterable[str], *, from_height: int | None = None
    ) -> AsyncGenerator[Notice, None]:
        """The accounts' receipts as soon as they are final, their holds' lapses, and heights to resume after.

        Without `from_height`, it begins with what is in no block yet when it is first read. It drops repeats,
        but a new iterator may repeat what an old one gave.
        """
        return self._follow(Finals(accounts, from_height))

    def postings(
        self,
        *,
        accounts: str | Iterable[str] | None = None,
        asset: str | None = None,
        opened_by: str | None = None,
        from_height: int | None = None,
        cursor: str | None = None,
    ) -> AsyncGenerator[Posting, None]:
        """Each balance change, once and in order: those so far, and then each new one once it is in a block.

        To resume, give the `id` of the last one handled as `cursor`.
        """
        return self._follow(Postings(posting_filter(accounts, asset, opened_by), from_height, cursor))

    async def _follow(self, topic: Topic[T]) -> AsyncGenerator[T, None]:
        with closing(Follower(self._nodes, topic)) as follower:
            while (item := await follower.next()) is not None:
                yield item
