"""Follows the stream of blocks from node to node."""

import re
import time
from collections.abc import Generator, Iterator

import urllib3
from urllib3.exceptions import ReadTimeoutError

from ._nodes import Attempts, NodeError, Nodes
from .types import BlockEvent


def _block_data(response: urllib3.BaseHTTPResponse, quiet: float) -> Iterator[bytes]:
    """Ends when no block has come for a while, since a node that is cut off still sends keep-alives."""
    line, kind = bytearray(), b""
    data: list[bytes] = []
    until = time.monotonic() + quiet
    while time.monotonic() < until:
        try:
            chunk = response.read1(1 << 16)
        except ReadTimeoutError:
            return
        if not chunk:
            raise ConnectionError("the stream of events has ended")
        for piece in re.split(b"(\n)", chunk):
            if piece != b"\n":
                line += piece
                continue
            name, colon, value = bytes(line).removesuffix(b"\r").partition(b":")
            line.clear()
            if name == b"event":
                kind = value.strip()
            elif name == b"data":
                data.append(value)
            elif not name and not colon:
                if kind == b"block":
                    yield b"\n".join(data)
                    until = time.monotonic() + quiet
                kind, data = b"", []
        if line.startswith(b"data:"):
            # A large event may take longer than a quiet spell.
            until = time.monotonic() + quiet


def follow(nodes: Nodes, height: int, account: str | None) -> Generator[BlockEvent, None, None]:
    attempts = Attempts(nodes)
    for node in attempts:
        try:
            quiet = attempts.timeout
            with node.open("/v1/events", {"from": height, "account": account}, quiet) as response:
                if not response.headers.get("Content-Type", "").startswith("text/event-stream"):
                    raise NodeError(f"{node.url}: the answer is not a stream of events")
                for data in _block_data(response, quiet):
                    block: BlockEvent = node.parse(data)
                    if block["height"] > height and account is None:
                        raise NodeError(f"{node.url}: its events skip block {height}")
                    if block["height"] >= height:
                        height, node.failures = block["height"] + 1, 0
                        yield block
                        if nodes.is_closed:
                            return

                        attempts.renew()
            attempts.renew()
            nodes.pass_over(node)
        except NodeError as error:
            attempts.failed(node, error)
    if not nodes.is_closed:
        raise attempts.unavailable()
