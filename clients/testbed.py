"""Four real nodes, a proxy that fails on request and a stand-in that lies, for the tests of both packages.

Usage: testbed.py BINARY BASE_PORT. It prints a line of JSON that describes the network, answers each
line of JSON on stdin with another, and stops its nodes when stdin closes.
"""

import contextlib
import http.client
import json
import secrets
import signal
import socket
import ssl
import subprocess
import sys
import tempfile
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from liar import ABOUT_REFERENCES, HIDING_THE_OUTCOME, Liar

PREFIX = "/ledger"
ACCOUNTS = ["treasury", "bob", "alice", *(f"payer{number}" for number in range(120))]


class Proxy(BaseHTTPRequestHandler):
    """Passes requests on to one node. Each fault in the server's list spoils one request, in order.

    A submission never reaches the node with drop (closes), hold (never answers), busy, busy_item or revoke.
    It does with swallow (closes), hang (never answers), bad_gateway or garble. An account's nonce is too low
    with lag, and too high with lead. A stream ends within its second event with cut, within its fourth with
    cut_late, and has no events with stall. One that names its ledger is refused with first_release, for that
    parameter, and with other_ledger.
    """

    def log_message(self, *_):
        pass

    def take(self, *faults):
        with self.server.lock:
            planned = self.server.faults
            return planned.pop(0) if planned and planned[0] in faults else None

    def forward(self, body=None):
        node = http.client.HTTPConnection("127.0.0.1", self.server.node_port)
        assert self.path.startswith(PREFIX)
        node.request(self.command, self.path.removeprefix(PREFIX), body)
        return node.getresponse()

    def answer(self, status, body, content_type="application/json", retry_after=None):
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        if retry_after:
            self.send_header("Retry-After", retry_after)
        self.end_headers()
        self.wfile.write(body)

    def handle(self):
        with contextlib.suppress(ConnectionError):
            super().handle()

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        fault = None
        if "/v1/transactions" in self.path and json.loads(body):
            self.server.submissions.append({"at": time.monotonic(), "body": body.decode()})
            fault = self.take(
                "drop", "hold", "busy", "busy_item", "swallow", "hang", "bad_gateway", "garble", "revoke"
            )
        busy = {"error": {"reason": "overloaded", "message": "full", "retryable": True}}
        if fault == "busy":
            self.answer(503, json.dumps(busy).encode(), retry_after="1")
        elif fault == "busy_item":
            self.answer(200, json.dumps([busy] * len(json.loads(body))).encode())
        elif fault == "revoke":
            error = {"reason": "unauthorized", "message": "no", "retryable": False}
            self.answer(401, json.dumps({"error": error}).encode())
        elif fault == "hold":
            self.rfile.read()
        elif fault != "drop":
            response = self.forward(body)
            text = response.read()
            if fault == "hang":
                self.rfile.read()
            elif fault == "bad_gateway":
                self.answer(502, b"<h1>Bad gateway</h1>", "text/html")
            elif fault == "garble":
                self.answer(200, b"[{}]")
            elif fault != "swallow":
                self.answer(response.status, text)

    def do_GET(self):
        if "genesis_hash=" in self.path and (fault := self.take("first_release", "other_ledger")):
            reason = "invalid_parameter" if fault == "first_release" else fault
            error = {"reason": reason, "message": "genesis_hash", "retryable": False}
            return self.answer(400, json.dumps({"error": error}).encode())
        with self.forward() as response:
            if "/v1/events" in self.path and response.status == 200:
                return self.relay_events(response)
            text = response.read()
        if b'"next_nonce"' in text and (fault := self.take("lag", "lead")):
            text = json.dumps({**json.loads(text), "next_nonce": 0 if fault == "lag" else 3}).encode()
        return self.answer(response.status, text)

    def relay_events(self, response):
        fault = self.take("cut", "cut_late", "stall")
        self.answer(200, b"", "text/event-stream")
        while fault == "stall":
            self.wfile.write(b":\n\n")
            time.sleep(0.05)
        events = 0
        for line in response:
            events += line.startswith(b"data:")
            if (fault, events) in (("cut", 2), ("cut_late", 4)):
                self.wfile.write(line[: len(line) // 2])
                return
            self.wfile.write(line)


class Network:
    """Validators 0 to 2 serve plain HTTP. Validator 3 serves https, and wants a token."""

    def __init__(self, binary, base_port, folder):
        self.binary, self.base_port, self.folder = binary, base_port, folder
        self.nodes = {}
        self.tokens = {"read": secrets.token_hex(16), "submit": secrets.token_hex(16)}

    def run(self, *command):
        done = subprocess.run(command, cwd=self.folder, check=True, capture_output=True, text=True)
        return done.stdout.strip()

    def member(self, name):
        return {"name": name, "key": self.run(self.binary, "key", "new", f"{name}.key")}

    def api_port(self, node):
        return self.base_port + 10 + node

    def write_files(self):
        for port in [*range(self.base_port, self.base_port + 4), *map(self.api_port, range(4))]:
            # Fails if something else listens there, which the tests must not take for a node.
            socket.create_server(("127.0.0.1", port)).close()
        genesis = {
            "chain_id": "clients",
            "genesis_time": "2020-01-01T00:00:00Z",
            "rules_version": 2,
            "validators": [
                {**self.member(f"v{node}"), "addresses": [f"127.0.0.1:{self.base_port + node}"]}
                for node in range(4)
            ],
            "admins": {"threshold": 1, "accounts": ["treasury"]},
            "registrars": ["treasury"],
            "assets": [
                {"code": "USD", "decimals": 2, "issuer": "treasury"},
                {"code": "GOLD", "decimals": 0, "issuer": "treasury"},
            ],
            "accounts": [{**self.member(name), "balances": {"USD": "1000.00"}} for name in ACCOUNTS],
            "parameters": {"block_interval_ms": 50, "min_block_gap_ms": 5, "view_timeout_ms": 1000},
        }
        (self.folder / "genesis.json").write_text(json.dumps(genesis))
        (self.folder / "tokens").write_text("".join(f"{kind} {text}\n" for kind, text in self.tokens.items()))
        certificate = (
            "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=node "
            "-addext subjectAltName=IP:127.0.0.1 -keyout tls.key -out tls.pem"
        )
        self.run(*certificate.split())

    def start(self, node, *more_flags):
        flags = (
            f"node --genesis genesis.json --key v{node}.key --data data{node} "
            f"--listen /ip4/127.0.0.1/tcp/{self.base_port + node} --rpc 127.0.0.1:{self.api_port(node)}"
        )
        if node == 3:
            flags += " --tls-cert tls.pem --tls-key tls.key --tokens tokens"
        with open(self.folder / f"v{node}.log", "ab") as log:
            self.nodes[node] = subprocess.Popen(
                [self.binary, *flags.split(), *more_flags],
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    def await_ready(self, node):
        deadline = time.monotonic() + 60
        while time.monotonic() < deadline and self.nodes[node].poll() is None:
            if node == 3:
                tls = ssl.create_default_context(cafile=self.folder / "tls.pem")
                probe = http.client.HTTPSConnection("127.0.0.1", self.api_port(node), timeout=10, context=tls)
            else:
                probe = http.client.HTTPConnection("127.0.0.1", self.api_port(node), timeout=10)
            with contextlib.closing(probe), contextlib.suppress(OSError):
                probe.request("GET", "/readyz")
                if probe.getresponse().status == 200:
                    return
            time.sleep(0.05)
        sys.exit(f"validator {node} is not ready:\n{(self.folder / f'v{node}.log').read_text()}")

    def kill(self, node):
        self.nodes[node].kill()
        self.nodes[node].wait()


def serve(network):
    network.write_files()
    for node in range(4):
        network.start(node)
    for node in range(4):
        network.await_ready(node)
    ThreadingHTTPServer.request_queue_size = 256
    proxy = ThreadingHTTPServer(("127.0.0.1", network.base_port + 20), Proxy)
    proxy.node_port, proxy.lock, proxy.faults, proxy.submissions = (
        network.api_port(1),
        threading.Lock(),
        [],
        [],
    )
    liar = Liar(network.base_port + 21, network.api_port(1), network.folder)
    for server in (proxy, liar):
        threading.Thread(target=server.serve_forever, daemon=True).start()
    description = {
        "folder": str(network.folder),
        "urls": [f"http://127.0.0.1:{network.api_port(node)}" for node in range(3)],
        "secure_url": f"https://127.0.0.1:{network.api_port(3)}",
        "proxy_url": f"http://127.0.0.1:{proxy.server_port}{PREFIX}/",
        "liar_url": f"http://127.0.0.1:{liar.server_port}",
        "lies": HIDING_THE_OUTCOME,
        "reference_lies": ABOUT_REFERENCES,
        "tokens": network.tokens,
    }
    print(json.dumps(description), flush=True)
    for line in sys.stdin:
        command = json.loads(line)
        # What the proxy has seen since its faults were last set, and those that it has yet to cause.
        seen = {"submissions": proxy.submissions, "faults": proxy.faults}
        report = json.dumps({**seen, "certificate_sizes": liar.certificate_sizes})
        liar.certificate_sizes = []
        if "faults" in command:
            proxy.faults, proxy.submissions = command["faults"], []
        if "kill" in command:
            network.kill(command["kill"])
        if "prune" in command:
            network.kill(command["prune"])
            network.start(command["prune"], "--retain", "2KiB", "--range-size", "1KiB")
            network.await_ready(command["prune"])
        print(report, flush=True)


def main():
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    with tempfile.TemporaryDirectory(prefix="paxledger-clients-") as folder:
        network = Network(sys.argv[1], int(sys.argv[2]), Path(folder))
        try:
            serve(network)
        finally:
            for node in network.nodes:
                network.kill(node)


if __name__ == "__main__":
    main()
