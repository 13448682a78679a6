"""Follows a stream of server-sent events, and resumes on another node when it breaks or stalls."""

import re
import time
from collections import deque
from typing import Generic

from ._errors import RefusedError
from ._failover import NodePool, RetryLoop, genesis_hash_of
from ._node import MAX_ANSWER_BYTES, Node
from ._topics import KINDS, Item, Message, Topic
from ._transport import NodeError, Response


class _EventStream:
    """The events of one response."""

    def __init__(self, node: Node, response: Response, idle_timeout: float) -> None:
        self.node, self.response, self._idle_timeout = node, response, idle_timeout
        self._line, self._kind, self._id, self._data = bytearray(), "", "", bytearray()
        self._parsed: deque[Message] = deque()

    async def next(self) -> Message | None:
        """The next event, or None if none comes for a while. A node that is cut off sends keep-alives too."""
        if not self.response.header("Content-Type").startswith("text/event-stream"):
            raise NodeError(f"{self.node.url}: the answer is not a stream of events")
        deadline = time.monotonic() + self._idle_timeout
        while not self._parsed:
            if time.monotonic() >= deadline or (chunk := await self._read()) is None:
                return None
            self._parse(chunk)
            if self._line.startswith(b"data:"):
                # A large event may take longer than the idle timeout to arrive.
                deadline = time.monotonic() + self._idle_timeout
        return self._parsed.popleft()

    async def _read(self) -> bytes | None:
        try:
            chunk = await self.response.read()
        except NodeError as error:
            if error.timed_out:
                return None
            raise
        if not chunk:
            raise NodeError(f"{self.node.url}: the stream of events has ended")
        return chunk

    def _parse(self, chunk: bytes) -> None:
        for piece in re.split(b"(\n)", chunk):
            if piece != b"\n":
                self._line += piece
                continue
            name, colon, value = bytes(self._line).removesuffix(b"\r").partition(b":")
            self._line.clear()
            if name == b"event":
                self._kind = value.strip().decode(errors="replace")
            elif name == b"id":
                self._id = value.strip().decode(errors="replace")
            elif name == b"data":
                self._data += value + b"\n"
            elif not name and not colon:
                if self._kind in KINDS:
                    self._parsed.append(Message(self._kind, self._id, bytes(self._data)))
                self._kind, self._id, self._data = "", "", bytearray()
        if len(self._line) + len(self._data) > MAX_ANSWER_BYTES:
            raise NodeError(f"{self.node.url}: an event has more than {MAX_ANSWER_BYTES} bytes")


class Follower(Generic[Item]):
    """The items of a topic, once and in order, from whichever node serves them. Close it after use."""

    def __init__(self, nodes: NodePool, topic: Topic[Item]) -> None:
        self._nodes, self._topic = nodes, topic
        self._retry = RetryLoop(nodes)
        self._stream: _EventStream | None = None
        self._of_other_ledgers: set[Node] = set()

    async def next(self) -> Item | None:
        """Waits for the next item. It gives None once the client is closed."""
        self._retry.reset_deadline()
        while not self._nodes.is_closed:
            genesis_hash = await self._nodes.genesis_hash()
            node = self._stream.node if self._stream else await self._retry.next_unchecked_node()
            if node is None:
                break
            try:
                self._stream = self._stream or await self._connect(node, genesis_hash)
                if (item := await self._next_from(self._stream)) is not None:
                    return item
                # The ledger may just be idle, so this is no failure. But the node may be cut off.
                self._forget_failures()
                self._nodes.demote(node)
            except (NodeError, RefusedError) as error:
                self.close()
                self._failed(node, error)
            self.close()
        if self._nodes.is_closed:
            return None
        raise self._retry.error()

    def close(self) -> None:
        if self._stream:
            self._stream.response.close()
            self._stream = None

    def _forget_failures(self) -> None:
        """Once a stream has been served, one node's refusal must not end it when another's stream breaks."""
        self._retry = RetryLoop(self._nodes, is_persistent=True)
        self._of_other_ledgers.clear()

    def _failed(self, node: Node, error: NodeError | RefusedError) -> None:
        if isinstance(error, RefusedError) and error.reason == "other_ledger":
            self._of_other_ledgers.add(node)
            if len(self._of_other_ledgers) == len(self._nodes.all):
                raise error
            # It says nothing about the request, so the other nodes get all the time.
            error = NodeError(f"{node.url}: {error}")
        self._retry.failed(node, error)

    async def _connect(self, node: Node, genesis_hash: str) -> _EventStream:
        query, timeout = self._topic.query(), self._retry.timeout
        try:
            response = await node.stream("/v1/events", {**query, "genesis_hash": genesis_hash}, timeout)
        except RefusedError as refusal:
            if refusal.reason != "invalid_parameter":
                raise
            # A node of the first release does not know that parameter.
            if (theirs := await genesis_hash_of(node, timeout)) != genesis_hash:
                message = f"this node runs the ledger {theirs}, and not {genesis_hash}"
                raise RefusedError("other_ledger", message) from None
            response = await node.stream("/v1/events", query, timeout)
        return _EventStream(node, response, timeout)

    async def _next_from(self, stream: _EventStream) -> Item | None:
        while not self._nodes.is_closed and (message := await stream.next()):
            place = self._topic.place
            item = self._topic.take(stream.node, message)
            if item is not None or self._topic.place != place:
                stream.node.failures = 0
                self._forget_failures()
            if item is not None:
                return item
        return None
