"""What a client can follow: blocks, final receipts and postings. Each knows its place, and what may come."""

import re
from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple, Protocol, TypeVar, cast

from ._node import Node, Parameters
from ._transport import NodeError
from .types import BlockEvent, Notice, Posting

Item = TypeVar("Item", covariant=True)

KINDS = frozenset({"block", "lapse", "posting", "progress", "receipt"})
"""A later release may add others, which do not show that a node keeps up."""

# A node repeats at most one block's worth, and what it has sent before that block.
_MAX_NOTICES_REMEMBERED = 262_144


class Message(NamedTuple):
    """One event, as it was sent."""

    kind: str
    id: str
    data: bytes


class Topic(Protocol[Item]):
    """One kind of stream, and a place in it."""

    @property
    def place(self) -> object:
        """Changes whenever the stream has moved on, even if that gave no item."""

    def query(self) -> Parameters:
        """The parameters that go on from this place."""

    def take(self, node: Node, message: Message) -> Item | None:
        """Moves the place on. It gives None for a repeat, or for another topic's kind.

        It raises NodeError for what no correct node sends.
        """


def account_list(accounts: str | Iterable[str]) -> list[str]:
    listed = [accounts] if isinstance(accounts, str) else list(accounts)
    if not listed:
        # In a query, no account would mean every account.
        raise ValueError("give at least one account")
    return listed


def posting_filter(
    accounts: str | Iterable[str] | None, asset: str | None, opened_by: str | None
) -> Parameters:
    listed = None if accounts is None else account_list(accounts)
    return {"account": listed, "asset": asset, "opened_by": opened_by}


def _position(posting_id: Any) -> tuple[int, int] | None:
    """The block and index in a posting's id, if it is one."""
    match = isinstance(posting_id, str) and re.fullmatch("([0-9]{1,20})-([0-9]{1,10})", posting_id)
    return (int(match[1]), int(match[2])) if match else None


def _with_id(node: Node, message: Message) -> Any:
    match data := node.parse(message.data):
        case {"id": str(id)} if len(id) <= 64:
            return data
    raise NodeError(f"{node.url}: its event is not a {message.kind}")


class Blocks:
    """The place is the next height."""

    def __init__(self, from_height: int, account: str | None) -> None:
        self.place, self._account = from_height, account

    def query(self) -> Parameters:
        return {"from": self.place, "account": self._account}

    def take(self, node: Node, message: Message) -> BlockEvent | None:
        if message.kind != "block":
            return None
        match block := node.parse(message.data):
            case {"height": int(height)}:
                if height > self.place and self._account is None:
                    raise NodeError(f"{node.url}: its events skip block {self.place}")
                if height < self.place:
                    return None
                self.place = height + 1
                return cast(BlockEvent, block)
        raise NodeError(f"{node.url}: its event is not a block")


class Finals:
    """The place is the first height that is not finished, or None until a node has said where it begins."""

    def __init__(self, accounts: str | Iterable[str], from_height: int | None) -> None:
        self.place, self._accounts = from_height, account_list(accounts)
        self._given: set[str] = set()
        self._oldest_first: deque[str] = deque()

    def query(self) -> Parameters:
        return {"on": "final", "from": self.place, "account": self._accounts}

    def take(self, node: Node, message: Message) -> Notice | None:
        if message.kind in ("receipt", "lapse"):
            data = _with_id(node, message)
            if self._is_new(data["id"]):
                return cast(Notice, {"type": message.kind, message.kind: data})
        elif message.kind == "progress":
            if not re.fullmatch("[0-9]{1,20}", message.id):
                raise NodeError(f"{node.url}: its progress is not a height")
            height = int(message.id)
            if self.place is None or height >= self.place:
                self.place = height + 1
                return {"type": "progress", "height": height}
        return None

    def _is_new(self, id: str) -> bool:
        if id in self._given:
            return False
        self._given.add(id)
        self._oldest_first.append(id)
        if len(self._oldest_first) > _MAX_NOTICES_REMEMBERED:
            self._given.remove(self._oldest_first.popleft())
        return True


class Postings:
    """The place is the block and index of the last posting that has been passed, if there is one."""

    def __init__(self, filters: Parameters, from_height: int | None, cursor: str | None) -> None:
        self.place, self._filters, self._from_height = _position(cursor), filters, from_height
        if cursor is not None and self.place is None:
            raise ValueError(f'a cursor must be the id of a posting, such as "12-0", not {cursor!r}')

    def query(self) -> Parameters:
        cursor = None if self.place is None else "{}-{}".format(*self.place)
        from_height = self._from_height if cursor else self._from_height or 0
        return {"on": "posting", "from": from_height, "cursor": cursor, **self._filters}

    def take(self, node: Node, message: Message) -> Posting | None:
        if message.kind not in ("posting", "progress"):
            return None
        posting = _with_id(node, message) if message.kind == "posting" else None
        if (position := _position(posting["id"] if posting else message.id)) is None:
            raise NodeError(f"{node.url}: its {message.kind} does not have a posting's id")
        if self.place is None or position > self.place:
            self.place = position
        elif posting:
            raise NodeError(f"{node.url}: its posting {posting['id']} is out of order")
        return posting
