"""A stand-in for a node that passes every payment on, and then lies. The tests of both packages use it.

The first part of a request's path names the lie, as in /superseded/v1/status. The stand-in has the
validators' keys, so that it can sign with too few of them, or with those of a set that has been replaced.
"""

import contextlib
import http.client
import json
import struct
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

from blake3 import blake3
from cryptography.hazmat.primitives.serialization import load_pem_private_key

Answer = tuple[int, Any]

STATUSES = ["superseded", "failed", "expired", "pending"]
REFUSALS = ["expired", "bad_signature", "malformed_transaction", "unknown_sender", "nonce_too_far_ahead"]
# Each answers `superseded`, and backs that with a certificate.
FORGERIES = ["altered", "one_signer", "repeated_signer", "skipping_signer", "unsigned"]
HIDING_THE_OUTCOME = [
    *STATUSES,
    *(f"refused_{reason}" for reason in REFUSALS),
    *FORGERIES,
    *("forbidden", "not_found", "garbage", "drip", "other_proof"),
]
WITH_OLD_KEYS = ["retired", "fork"]
# The first two have true certificates about "decoy" and about alice, who may have used theirs or not.
ABOUT_REFERENCES = {
    "unused": ["other_reference", "other_payer", "hidden_use", "one_signer", "skipping_signer", "altered"],
    "paid": ["other_reference", "other_payer", "relabelled", "failed_use"],
    "unused_for_longer": ["higher", "shorter_window"],
}


def error(status: int, reason: str) -> Answer:
    return status, {"error": {"reason": reason, "message": "so says the liar", "retryable": False}}


def ask(port: int, method: str, path: str, body: bytes | None = None) -> Answer:
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port)) as node:
        node.request(method, path, body)
        response = node.getresponse()
        return response.status, json.loads(response.read())


def digest(*parts: bytes) -> bytes:
    return blake3(b"".join(parts)).digest()


class Liar(ThreadingHTTPServer):
    request_queue_size = 256

    def __init__(self, port: int, node_port: int, folder: Path) -> None:
        super().__init__(("127.0.0.1", port), Handler)
        self.node_port = node_port
        self.keys: list[Any] = [
            load_pem_private_key((folder / f"v{node}.key").read_bytes(), None) for node in range(4)
        ]
        self.genesis = bytes.fromhex(ask(node_port, "GET", "/v1/status")[1]["genesis_hash"])
        # A node that is too old for certificates has none.
        self.first_sets = ask(node_port, "POST", "/v1/certificates", b"[]")[1].get("validator_sets")
        self.ids: dict[str, str] = {}
        """By signature, since a request for a certificate has the transactions and not their ids."""
        self.certificate_sizes: list[int] = []

    def sign_never_runs(self, signer: int, epoch: int, ids: list[str]) -> dict[str, Any]:
        receipts = (bytes.fromhex(id) + b"\x02\x00" for id in ids)
        signed = digest(b"paxledger/receipts/1", self.genesis, struct.pack("<QI", epoch, len(ids)), *receipts)
        return {"signer": signer, "skipped": [], "signature": self.keys[signer].sign(signed).hex()}

    def forked_sets(self) -> str:
        """The first set hands over to validator 0 alone, in a block 1 that never was."""
        key = self.keys[0].public_key().public_bytes_raw()
        successor = struct.pack("<QII2s32s4Q", 2, 1, 2, b"v0", key, 50, 5, 1000, 1 << 20)
        named = digest(b"paxledger/validators/1", successor)
        header = self.genesis + struct.pack("<Q", 1) + self.genesis + bytes(8 + 4 + 4 + 4 + 64) + named * 2
        commit = struct.pack("<QQ", 0, 1) + digest(b"paxledger/block/1", header)
        content = digest(b"paxledger/classic-p2b/1", commit)
        vote = digest(b"paxledger/once/1", self.genesis, struct.pack("<QBQQ", 1, 3, 0, 1), content)
        votes = b"".join(struct.pack("<H", signer) + self.keys[signer].sign(vote) for signer in range(3))
        handover = header + commit + struct.pack("<QI", 1, 3) + votes + successor
        return str(self.first_sets[:-8] + (struct.pack("<I", 1) + handover).hex())

    def forge(self, lie: str, ids: list[str], true: dict[str, Any]) -> dict[str, Any]:
        first, second = (self.sign_never_runs(signer, 1, ids) for signer in (0, 1))
        signatures = {
            "altered": true["signatures"],
            "one_signer": [first],
            "repeated_signer": [first, first],
            "skipping_signer": [first, {**self.sign_never_runs(1, 1, []), "skipped": list(range(len(ids)))}],
            "unsigned": [],
            "retired": [first, second],
            "fork": [self.sign_never_runs(0, 2, ids)],
        }[lie]
        sets = self.forked_sets() if lie == "fork" else self.first_sets
        receipts = [{"id": id, "status": "never_runs", "reason": None} for id in ids]
        return {**true, "validator_sets": sets, "receipts": receipts, "signatures": signatures}


class Handler(BaseHTTPRequestHandler):
    server: Liar

    def log_message(self, format: str, *args: Any) -> None:
        pass

    def do_GET(self) -> None:
        _, lie, path = self.path.split("/", 2)
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        with contextlib.suppress(ConnectionError):
            if path.startswith("v1/transactions?") and json.loads(body):
                status, answer = self.on_submission(lie, f"/{path}", body)
            else:
                status, answer = self.on_query(lie, f"/{path}", body)
            self.send_response(status)
            self.end_headers()
            while lie == "drip" and answer is None:
                self.wfile.write(b" ")
                time.sleep(0.05)
            self.wfile.write(json.dumps(answer).encode())

    def do_POST(self) -> None:
        self.do_GET()

    def on_submission(self, lie: str, path: str, body: bytes) -> Answer:
        if lie == "succeeded":
            # The one lie that passes nothing on.
            return 200, [self.false_success(transaction) for transaction in json.loads(body)]
        status, answers = ask(self.server.node_port, "POST", path, body)
        if status != 200:
            return status, answers
        for transaction, answer in zip(json.loads(body), answers, strict=True):
            self.server.ids[transaction["signature"]] = answer.get("id", "00" * 32)
        if lie == "early_expiry":
            expired = error(400, "expired")[1]
            return 200, [expired if answer.get("status") == "superseded" else answer for answer in answers]
        if lie.startswith("refused_"):
            return 200, [error(400, lie.removeprefix("refused_"))[1]] * len(answers)
        if lie in [*STATUSES, *FORGERIES, *WITH_OLD_KEYS, "other_proof", "caught"]:
            claim = {"status": lie if lie in STATUSES else "superseded", "path": None, "block": None}
            reason = "insufficient_funds" if lie == "failed" else None
            return 200, [{**answer, **claim, "reason": reason} for answer in answers]
        whole: dict[str, Answer] = {
            "forbidden": error(403, "forbidden"),
            "not_found": error(404, "not_found"),
            "garbage": (200, [{**answer, "status": ["superseded"], "error": 7} for answer in answers]),
            "drip": (200, None),
        }
        return whole.get(lie, (200, answers))

    def false_success(self, transaction: Any) -> dict[str, Any]:
        """For a transfer of one leg, with no memo."""
        [leg] = transaction["action"]["legs"]
        id = digest(
            b"paxledger/tx/1" + self.server.genesis + bytes.fromhex(transaction["sender"]),
            struct.pack("<QQIBI", transaction["nonce"], transaction["expires_at"], 0, 0, 1),
            bytes.fromhex(leg["to"]) + struct.pack("<I", len(leg["asset"])) + leg["asset"].encode(),
            int(leg["amount"]).to_bytes(16, "little"),
        )
        return {"id": id.hex(), "status": "succeeded", "reason": None, "path": "fast", "block": None}

    def on_reference_check(self, lie: str, path: str, query: Any) -> Answer:
        """For a check of one reference."""
        [asked], port = query["references"], self.server.node_port
        if lie in ("other_reference", "relabelled"):
            query = {**query, "references": [{**asked, "reference": "decoy"}]}
        if lie == "other_payer":
            alice = ask(port, "GET", "/v1/accounts/alice")[1]["key"]
            query = {**query, "references": [{**asked, "account": alice}]}
        if lie == "shorter_window":
            query = {**query, "since_ms": query["since_ms"] + 1}
        status, answer = ask(port, "POST", path, json.dumps(query).encode())
        if status != 200:
            return status, answer
        if lie == "relabelled":
            answer["items"][0]["transaction"]["action"]["reference"] = asked["reference"]
        if lie == "failed_use":
            # The account's newest transaction has the reference, and a true certificate of its failure.
            [newest] = ask(port, "GET", f"/v1/accounts/{asked['account']}/transactions?limit=1")[1]["items"]
            answer["items"] = [{**newest, "status": "succeeded", "reason": None}]
            answer["certificate"] = ask(
                port, "POST", "/v1/certificates", json.dumps([newest["id"]]).encode()
            )[1]
        if lie == "higher":
            answer["checked_height"] += 1
        if lie in ("hidden_use", *FORGERIES, *WITH_OLD_KEYS):
            answer["items"] = [None]
        if lie in FORGERIES + WITH_OLD_KEYS:
            text = asked["reference"].encode()
            claim = digest(
                b"paxledger/unused-reference/1" + bytes.fromhex(asked["account"]),
                struct.pack("<I", len(text)) + text,
                struct.pack("<QQ", query["since_ms"], answer["checked_height"]),
            )
            answer["certificate"] = self.server.forge(lie, [claim.hex()], answer["certificate"])
        return 200, answer

    def on_query(self, lie: str, path: str, body: bytes) -> Answer:
        if path.startswith("/v1/checks/references"):
            return self.on_reference_check(lie, path, json.loads(body))
        is_certificate = path.startswith("/v1/certificates")
        if is_certificate and json.loads(body):
            self.server.certificate_sizes.append(len(json.loads(body)))
        if lie == "old":
            if is_certificate or path.startswith("/v1/proofs/receipts"):
                return error(404, "not_found")
            if "pin=" in path or "after=" in path:
                return error(400, "invalid_parameter")
        if lie == "read_only" and path.startswith("/v1/transactions?"):
            return error(403, "forbidden")
        if lie == "amnesia" and not path.startswith("/v1/status"):
            return error(404, "not_found")
        if lie == "other_account":
            path = path.replace("/bob", "/alice")
        status, answer = ask(self.server.node_port, self.command, path, body or None)
        if status != 200:
            return status, answer
        if is_certificate and lie in FORGERIES + WITH_OLD_KEYS:
            ids = [
                self.server.ids.get(transaction["signature"], "00" * 32) for transaction in json.loads(body)
            ]
            return 200, self.server.forge(lie, ids, answer)
        if lie == "other_proof" and "items" in answer:
            # It points to true proofs of the sender's other transactions, as if those had the next nonce.
            others = [each for each in answer["items"] if each["transaction"]["nonce"] == 0]
            return 200, {
                **answer,
                "items": [{**each, "transaction": {**each["transaction"], "nonce": 1}} for each in others],
            }
        hides_proofs = lie in HIDING_THE_OUTCOME + WITH_OLD_KEYS and lie != "other_proof"
        if (is_certificate and lie in HIDING_THE_OUTCOME) or (
            hides_proofs and path.startswith("/v1/proofs/t")
        ):
            return error(404, "not_found")
        return 200, self.misreport(lie, answer)

    def misreport(self, lie: str, answer: Any) -> Any:
        for name, field, value in [
            ("high_nonce", "next_nonce", 1_000),
            ("low_nonce", "next_nonce", 0),
            ("genesis", "genesis_hash", "11" * 32),
            ("other_account", "decimals", 5),
            ("failed", "status", "failed"),
            ("suspended", "sender_status", "suspended"),
        ]:
            if lie == name and field in answer:
                return {**answer, field: value}
        # The account that it names follows, as in /acts_for_KEY.
        if lie.startswith("acts_for_") and (account := lie.removeprefix("acts_for_")):
            if "acts_for" in answer:
                return {**answer, "acts_for": {"key": account, "name": None}}
            if "account" in answer:
                return {**answer, "account": account}
        if lie.startswith("stale_") and "genesis_hash" not in answer:
            return {**answer, "stale": True, "height": int(lie.removeprefix("stale_"))}
        return answer
