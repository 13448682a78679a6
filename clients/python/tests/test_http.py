"""Both clients against a server that gives one fixed response, with no node behind it."""

import asyncio
import json
import socket
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from paxledger import UnavailableError
from paxledger._asyncio_transport import AsyncioTransport
from paxledger._blocking_transport import BlockingTransport
from paxledger._node import Node
from paxledger._transport import NodeError

GENESIS = "ab" * 32
EVENTS = b"HTTP/1.0 200 OK\r\nContent-Type: text/event-stream\r\n\r\n"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.paths.append(self.path)
        status = b"HTTP/1.0 200 OK\r\n\r\n" + json.dumps({"genesis_hash": GENESIS}).encode()
        with suppress(ConnectionError):
            self.wfile.write(status if self.path == "/v1/status" else self.server.response)


@pytest.fixture
def server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url, server.paths = f"http://127.0.0.1:{server.server_port}", []
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture(autouse=True)
def small_limit(monkeypatch):
    for module in ("_node", "_events"):
        monkeypatch.setattr(f"paxledger.{module}.MAX_ANSWER_BYTES", 1_000)


@pytest.mark.parametrize(
    ("response", "cause"),
    [
        (b"HTTP/1.0 200 OK\r\n\r\n" + b" " * 1_000 + b"{}", "more than 1000 bytes"),
        (b"HTTP/1.0 307 Moved\r\nLocation: /v1/status\r\n\r\n", "HTTP status 307"),
        (b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\n{}\r\nzz\r\n", "127.0.0.1"),
    ],
    ids=["too_long", "redirect", "broken_chunk"],
)
def test_a_bad_response_is_no_answer(connect, server, response, cause):
    server.response = response
    with pytest.raises(UnavailableError, match=cause):
        connect(server.url, genesis_hash=GENESIS, timeout=1).block()


@pytest.mark.parametrize(
    ("response", "cause"),
    [
        (EVENTS + b"data:" + b" " * 1_000, "more than 1000 bytes"),
        (EVENTS + b"event: block\ndata: [1]\n\n", "not a block"),
    ],
    ids=["too_long", "no_block"],
)
def test_a_bad_event_is_no_answer(connect, server, response, cause):
    server.response = response
    with pytest.raises(UnavailableError, match=cause):
        next(connect(server.url, genesis_hash=GENESIS, timeout=1).events(1))


def test_a_request_goes_to_the_node_as_written_whatever_the_proxy_variables(connect, server, monkeypatch):
    server.response = b"HTTP/1.0 200 OK\r\n\r\n{}"
    monkeypatch.setenv("http_proxy", server.url)
    monkeypatch.setenv("no_proxy", "")
    client = connect(server.url, genesis_hash=GENESIS)
    client.account("a/b?ä%", after="x y")
    client.get("/v1/a b")
    assert server.paths[1:] == ["/v1/accounts/a%2Fb%3F%C3%A4%25?after=x+y", "/v1/a%20b"]


def test_a_refused_connection_is_named(connect):
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        with pytest.raises(UnavailableError, match="refused"):
            connect(f"http://127.0.0.1:{not_listening.getsockname()[1]}", timeout=1).status()


@pytest.mark.parametrize("transport", [BlockingTransport, AsyncioTransport])
def test_an_upload_that_stalls_counts_as_a_timeout(transport):
    async def upload(url):
        node = Node(transport(), url, {}, None)
        try:
            await node.call("/", {}, 1, " " * (16 << 20))
        finally:
            await node.close()

    with socket.create_server(("127.0.0.1", 0)) as never_reads, pytest.raises(NodeError) as error:
        asyncio.run(upload(f"http://127.0.0.1:{never_reads.getsockname()[1]}"))
    assert (error.value.timed_out, error.value.sent) == (True, True)
