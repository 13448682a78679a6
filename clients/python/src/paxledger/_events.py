"""Follows the server-sent stream of blocks, and resumes on another node when it breaks or stalls."""

import re
import time
from collections import deque
from typing import cast

from ._errors import RefusedError
from ._failover import NodePool, RetryLoop
from ._node import MAX_ANSWER_BYTES, Node, Parameters
from ._transport import NodeError, Response
from .types import BlockEvent


class _EventStream:
    """The `block` events of one response."""

    def __init__(self, node: Node, response: Response, idle_timeout: float) -> None:
        self.node, self.response, self._idle_timeout = node, response, idle_timeout
        self._line, self._kind, self._data = bytearray(), b"", bytearray()
        self._parsed: deque[bytes] = deque()

    async def next(self) -> BlockEvent | None:
        """The next block, or None if none comes for a while. A node that is cut off sends keep-alives too."""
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
        match block := self.node.parse(self._parsed.popleft()):
            case {"height": int()}:
                return cast(BlockEvent, block)
        raise NodeError(f"{self.node.url}: its event is not a block")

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
                self._kind = value.strip()
            elif name == b"data":
                self._data += value + b"\n"
            elif not name and not colon:
                if self._kind == b"block":
                    self._parsed.append(bytes(self._data))
                self._kind, self._data = b"", bytearray()
        if len(self._line) + len(self._data) > MAX_ANSWER_BYTES:
            raise NodeError(f"{self.node.url}: an event has more than {MAX_ANSWER_BYTES} bytes")


class BlockFollower:
    """Each block from a height on, once and in order, from whichever node serves them. Close it after use."""

    def __init__(self, nodes: NodePool, height: int, account: str | None) -> None:
        self._nodes, self._height, self._account = nodes, height, account
        self._retry = RetryLoop(nodes)
        self._stream: _EventStream | None = None

    async def next(self) -> BlockEvent | None:
        """Waits for the next block. It gives None once the client is closed."""
        self._retry.reset_deadline()
        while not self._nodes.is_closed:
            node = self._stream.node if self._stream else await self._retry.next_node()
            if node is None:
                break
            try:
                if block := await self._next_from(node):
                    return block
                # The ledger may just be idle, so this is no failure. But the node may be cut off.
                self._retry.reset_deadline()
                self._nodes.demote(node)
            except (NodeError, RefusedError) as error:
                self._retry.failed(node, error)
            self.close()
        if self._nodes.is_closed:
            return None
        raise self._retry.error()

    def close(self) -> None:
        if self._stream:
            self._stream.response.close()
            self._stream = None

    async def _next_from(self, node: Node) -> BlockEvent | None:
        if self._stream is None:
            parameters: Parameters = {"from": self._height, "account": self._account}
            timeout = self._retry.timeout
            self._stream = _EventStream(node, await node.stream("/v1/events", parameters, timeout), timeout)
        while block := await self._stream.next():
            if block["height"] > self._height and self._account is None:
                raise NodeError(f"{node.url}: its events skip block {self._height}")
            if block["height"] >= self._height:
                self._height, node.failures = block["height"] + 1, 0
                return block
        return None
