"""HTTP to a list of nodes: which to ask, when, and what counts as an answer."""

import json
import math
import os
import re
import ssl
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.parse import urlencode, urlsplit

import urllib3
from urllib3.exceptions import ConnectTimeoutError, HTTPError, ReadTimeoutError

from ._amounts import with_amounts
from ._encoding import hash_bytes
from ._errors import RefusedError, UnavailableError

Parameters = Mapping[str, str | int | None]

_MAX_PATIENCE = 5.0
_FIRST_REST, _LONGEST_REST = 0.05, 2.0
_IDLE_CONNECTIONS = 64


class NodeError(Exception):
    """This node gave no answer. Another one may, or this one later."""

    def __init__(self, cause: str, *, sent: bool = True, rest: float = 0, was_slow: bool = False) -> None:
        super().__init__(cause)
        self.sent, self.rest, self.was_slow = sent, rest, was_slow


def _retry_after(header: str) -> float:
    if re.fullmatch("[0-9]+", header):
        return float(header)
    try:
        return parsedate_to_datetime(header).timestamp() - time.time()
    except ValueError:
        return 0


class Node:
    def __init__(self, url: str, headers: dict[str, str], tls: ssl.SSLContext | None) -> None:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.query or "@" in parts.netloc:
            raise ValueError("a node's URL must be http[s]://host[:port][/prefix]")
        self.url = url
        self.is_checked = False
        self.failures = 0
        self.rests_until = 0.0
        self._prefix = parts.path.rstrip("/")
        self._headers = headers
        options = {"ssl_context": tls} if parts.scheme == "https" else {}
        self._pool = urllib3.connection_from_url(url, maxsize=_IDLE_CONNECTIONS, retries=False, **options)

    def close(self) -> None:
        self._pool.close()

    @contextmanager
    def open(
        self, path: str, parameters: Parameters, timeout: float, body: str | None = None
    ) -> Iterator[urllib3.BaseHTTPResponse]:
        """Yields a successful response, with its body unread."""
        query = urlencode({name: value for name, value in parameters.items() if value is not None})
        response = None
        try:
            response = self._pool.urlopen(
                "GET" if body is None else "POST",
                self._prefix + path + ("?" + query if query else ""),
                body=body,
                headers=self._headers,
                timeout=timeout,
                redirect=False,
                preload_content=False,
            )
            if response.status not in (200, 202):
                raise self._error_in(response)
            yield response
        except (HTTPError, OSError) as cause:
            sent, was_slow = not isinstance(cause, ConnectTimeoutError), isinstance(cause, ReadTimeoutError)
            raise NodeError(f"{self.url}: {cause}", sent=sent, was_slow=was_slow) from cause
        finally:
            # A connection whose answer was read to the end is back in the pool, and stays open.
            if response is not None:
                response.close()
                response.release_conn()

    def _error_in(self, response: urllib3.BaseHTTPResponse) -> Exception:
        rest = _retry_after(response.headers.get("Retry-After", ""))
        try:
            error = json.loads(response.read())["error"]
            refusal = RefusedError(error["reason"], error["message"])
            if error["retryable"] is False and 400 <= response.status < 500:
                return refusal
            return NodeError(f"{self.url}: {refusal}", rest=rest)
        except (ValueError, KeyError, TypeError):
            # A proxy speaks, and it cannot say what the node has done.
            return NodeError(f"{self.url}: HTTP status {response.status}", rest=rest)

    def call(self, path: str, parameters: Parameters, timeout: float, body: str | None = None) -> Any:
        with self.open(path, parameters, timeout, body) as response:
            answer = self.parse(response.read())
        self.failures = 0
        return answer

    def parse(self, text: bytes) -> Any:
        try:
            return with_amounts(json.loads(text))
        except ValueError:
            raise NodeError(f"{self.url}: the answer is not the API's JSON") from None


class Nodes:
    """Stays with one node until it fails."""

    def __init__(
        self,
        urls: Sequence[str],
        token: str | None,
        ca_file: str | os.PathLike[str] | None,
        genesis_hash: str | None,
        timeout: float,
    ) -> None:
        if not urls:
            raise ValueError("give the URL of at least one node")
        if not 0 < timeout < math.inf:
            raise ValueError(f"the timeout must be a number of seconds above zero, not {timeout}")
        headers = {"Content-Type": "application/json"}
        if token is not None:
            if not re.fullmatch(r"[A-Za-z0-9._~+/=-]+", token):
                raise ValueError("a token has only letters, digits and signs of -._~+/=")
            headers["Authorization"] = f"Bearer {token}"
        tls = None if ca_file is None else ssl.create_default_context(cafile=ca_file)
        self.timeout = timeout
        self.genesis_hash = None if genesis_hash is None else hash_bytes(genesis_hash, "genesis_hash").hex()
        self.is_closed = False
        self._order = [Node(url, headers, tls) for url in urls]
        self._lock = threading.Lock()

    def close(self) -> None:
        self.is_closed = True
        for node in self._order:
            node.close()

    def soonest(self) -> Node:
        now = time.monotonic()
        return min(self._order, key=lambda node: max(node.rests_until, now))

    def pass_over(self, node: Node, rest: float = 0) -> None:
        with self._lock:
            node.rests_until = max(node.rests_until, time.monotonic() + rest)
            self._order = [*(other for other in self._order if other is not node), node]

    def check(self, node: Node, timeout: float) -> None:
        """A node of another ledger would call a good transaction wrongly signed, or a paid one unknown."""
        if node.is_checked:
            return
        try:
            status = node.call("/v1/status", {}, timeout)
        except NodeError as error:
            error.sent = False
            raise
        theirs = status.get("genesis_hash") if isinstance(status, dict) else None
        with self._lock:
            self.genesis_hash = self.genesis_hash or theirs
        if theirs is None or theirs != self.genesis_hash:
            raise NodeError(f"{node.url}: its genesis hash is {theirs}, not {self.genesis_hash}", sent=False)
        node.is_checked = True

    def get(self, path: str, parameters: Parameters) -> Any:
        attempts = Attempts(self)
        for node in attempts:
            try:
                return node.call(path, parameters, attempts.timeout)
            except NodeError as error:
                attempts.failed(node, error)
        raise attempts.unavailable()


class Attempts:
    """Yields a node to try, again and again, until the client's timeout has passed."""

    def __init__(self, nodes: Nodes, *, is_brief: bool = False) -> None:
        self._nodes = nodes
        self._patience = min(_MAX_PATIENCE, nodes.timeout / 3)
        self._span = self._patience if is_brief else nodes.timeout

        self._causes: dict[str, str] = {}
        self.renew()

    def renew(self) -> None:
        self._deadline = time.monotonic() + self._span

    @property
    def timeout(self) -> float:
        """For one request, so that a node that hangs leaves time for the next."""
        return max(0.001, min(self._patience, self._deadline - time.monotonic()))

    @property
    def wait_ms(self) -> int:
        """How long a node may hold back its answer."""
        return math.ceil(self.timeout * 400)

    def __iter__(self) -> Iterator[Node]:
        while not self._nodes.is_closed and (now := time.monotonic()) < self._deadline:
            node = self._nodes.soonest()
            if node.rests_until > now:
                time.sleep(min(node.rests_until, self._deadline) - now)
                continue
            try:
                self._nodes.check(node, self.timeout)
            except NodeError as error:
                self.failed(node, error)
                continue
            yield node

    def failed(self, node: Node, error: NodeError) -> None:
        if error.was_slow:
            self._patience *= 2
        node.failures += 1
        backoff = min(_LONGEST_REST, _FIRST_REST * 2 ** min(node.failures - 1, 10))
        # An attempt that the deadline has cut short says less than an earlier one.
        if node.url not in self._causes or time.monotonic() < self._deadline:
            self._causes[node.url] = str(error)
        self._nodes.pass_over(node, max(error.rest, backoff))

    def unavailable(self) -> UnavailableError:
        if self._nodes.is_closed:
            return UnavailableError("the client is closed")
        causes = "; ".join(self._causes.values()) or "every node is left to rest after an earlier failure"
        return UnavailableError(f"no answer in {self._nodes.timeout:g} s: {causes}")
