"""Requests to one node: which responses count as an answer, as a refusal, or as the node's failure."""

import json
import re
import ssl
import time
from collections.abc import Mapping
from contextlib import closing
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.parse import urlencode, urlsplit

from ._amounts import with_amounts
from ._errors import PrunedError, RefusedError
from ._transport import NodeError, Response, Transport

Parameters = Mapping[str, str | int | list[str] | None]
"""A list repeats its parameter, and None leaves it out."""

MAX_ANSWER_BYTES = 256 << 20
# Lets the connection's own timeout fire first, since only that one tells whether the request was sent.
_GRACE = 0.1


def error_in(answer: Any) -> tuple[RefusedError, bool] | None:
    """The API error that an answer holds and whether it is retryable, or None if it holds none."""
    match answer:
        case {"error": {"reason": "pruned", "message": str(message), "oldest_height": int(oldest_height)}}:
            return PrunedError(message, oldest_height), True
        case {"error": {"reason": str(reason), "message": str(message), "retryable": bool(is_retryable)}}:
            return RefusedError(reason, message), is_retryable
    return None


def _parse_or_none(text: bytes) -> Any:
    try:
        return with_amounts(json.loads(text))
    except (ValueError, RecursionError):
        return None


def _retry_after(header: str) -> float:
    if re.fullmatch("[0-9]+", header):
        return float(header)
    try:
        return parsedate_to_datetime(header).timestamp() - time.time()
    except (ValueError, OverflowError):
        return 0


class Node:
    """One node, with the state that failover keeps about it. Requests raise NodeError or RefusedError."""

    def __init__(
        self, transport: Transport, url: str, headers: dict[str, str], tls: ssl.SSLContext | None
    ) -> None:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.query or "@" in parts.netloc:
            raise ValueError("a node's URL must be http[s]://host[:port][/prefix]")
        self.url = url
        self.is_genesis_checked = False
        self.accepts_submissions = False
        self.failures = 0
        """Failures in a row, which set the length of the backoff."""
        self.retry_at = 0.0
        """When the backoff ends, by `time.monotonic`."""
        self._prefix = parts.path.rstrip("/")
        self._transport = transport
        self._connections = transport.connect(url, headers, tls if parts.scheme == "https" else None)

    async def close(self) -> None:
        await self._connections.close()

    async def call(self, path: str, parameters: Parameters, timeout: float, body: str | None = None) -> Any:
        """The parsed answer of a GET, or with a body of a POST. `timeout` bounds the whole request."""

        async def fetch() -> bytes:
            deadline = time.monotonic() + timeout
            with closing(await self._open(path, parameters, timeout, body)) as response:
                return await self._read(response, deadline)

        try:
            return self.parse(await self._transport.with_timeout(fetch, timeout + _GRACE))
        except TimeoutError:
            raise NodeError(f"{self.url}: timed out", timed_out=True) from None

    async def stream(self, path: str, parameters: Parameters, timeout: float) -> Response:
        """A successful response, for the caller to read and close. `timeout` bounds each read."""
        return await self._open(path, parameters, timeout, None)

    def parse(self, text: bytes) -> Any:
        if (answer := _parse_or_none(text)) is None:
            raise NodeError(f"{self.url}: the answer is not the API's JSON")
        return answer

    async def _open(self, path: str, parameters: Parameters, timeout: float, body: str | None) -> Response:
        query = urlencode(
            {name: value for name, value in parameters.items() if value is not None}, doseq=True
        )
        target, deadline = self._prefix + path + ("?" + query if query else ""), time.monotonic() + timeout
        response = await self._connections.request(target, body, timeout)
        if response.status in (200, 202):
            return response
        with closing(response):
            raise self._error_of(response, await self._read(response, deadline))

    async def _read(self, response: Response, deadline: float) -> bytes:
        text = bytearray()
        while chunk := await response.read():
            text += chunk
            if len(text) > MAX_ANSWER_BYTES:
                raise NodeError(f"{self.url}: the answer has more than {MAX_ANSWER_BYTES} bytes")
            if time.monotonic() > deadline:
                raise NodeError(f"{self.url}: timed out", timed_out=True)
        return bytes(text)

    def _error_of(self, response: Response, text: bytes) -> Exception:
        retry_after = _retry_after(response.header("Retry-After"))
        if not (error := error_in(_parse_or_none(text))):
            # This comes from a proxy, which cannot say what the node has done with the request.
            return NodeError(f"{self.url}: HTTP status {response.status}", retry_after=retry_after)
        refusal, is_retryable = error
        # Only another node can answer what this one has pruned, so it is not asked again.
        if isinstance(refusal, PrunedError) or (not is_retryable and 400 <= response.status < 500):
            return refusal
        return NodeError(f"{self.url}: {refusal}", retry_after=retry_after)
