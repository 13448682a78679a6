"""A bank's payment service. Run any number of replicas: they share the bank's key, and store nothing.

    python payment_service.py --key bank.key --genesis-hash HASH --port 8000 NODE_URL...

An order is a POST of {"id": "order-7", "from": "north/ann", "to": "bob", "asset": "USD", "amount": "10.50"}.
Its id becomes the payment's reference, so the order can be sent again, to any replica, and is paid once.
"""

import argparse
import json
from functools import lru_cache
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from paxledger import Client, Key, PaxledgerError, ReferenceConflictError, RefusedError, parse_amount
from paxledger.types import Action

Answer = tuple[HTTPStatus, dict[str, str | None]]
MAX_ORDER_BYTES = 4096


class Bank:
    def __init__(self, client: Client, key: Key) -> None:
        self.client, self.key = client, key
        own = client.account(key.public_key)
        # Once the bank has replaced its first key, the key is no longer the account's id.
        self.account = (own.get("acts_for") or own)["key"]
        # Both come from proofs. A name never passes to another account, and decimals never change.
        self.key_of, self.decimals_of = lru_cache(10_000)(client.key_of), lru_cache(client.decimals_of)

    def refusal(self, payer: str, asset: str, units: int) -> Answer | None:
        """A payment that fails does so only in a block, and holds up all customers' later ones until then."""
        customer = self.client.account(payer)
        custodian = customer.get("custodian")
        if not custodian or custodian["key"] != self.account:
            return HTTPStatus.FORBIDDEN, {"error": "not_a_customer"}
        if customer["balances"].get(asset, 0) < units:
            return HTTPStatus.PAYMENT_REQUIRED, {"error": "insufficient_funds"}
        return None

    def pay(self, id: str, payer: str, payee: str, asset: str, amount: str) -> Answer:
        units = parse_amount(amount, self.decimals_of(asset))
        payer, payee = self.key_of(payer), self.key_of(payee)
        if refusal := self.refusal(payer, asset, units):
            # This very order may have been paid, and taken the money. If so, `send` gives its receipt.
            [status] = self.client.check_references([{"account": payer, "reference": id}])
            if status["receipt"] is None:
                return refusal
        transfer: Action = {"type": "transfer", "legs": [{"to": payee, "asset": asset, "amount": units}]}
        receipt = self.client.send(self.key, transfer, reference=id, for_account=payer)
        if receipt["status"] == "succeeded":
            return HTTPStatus.OK, {"transaction": receipt["id"]}
        return HTTPStatus.PAYMENT_REQUIRED, {"error": receipt["reason"] or receipt["status"]}

    def answer(self, body: bytes) -> Answer:
        try:
            match json.loads(body):
                case {
                    "id": str(id),
                    "from": str(payer),
                    "to": str(payee),
                    "asset": str(asset),
                    "amount": str(amount),
                }:
                    return self.pay(id, payer, payee, asset, amount)
            raise ValueError("an order has the strings id, from, to, asset and amount")
        except ValueError as error:
            return HTTPStatus.BAD_REQUEST, {"error": str(error)}
        except ReferenceConflictError as error:
            return HTTPStatus.CONFLICT, {"error": error.reason, "transaction": error.receipt["id"]}
        except PaxledgerError as error:
            if isinstance(error, RefusedError) and error.reason in ("not_found", "malformed_transaction"):
                return HTTPStatus.BAD_REQUEST, {"error": str(error)}
            # It may have been paid. There is nothing to keep: the caller sends the order again.
            return HTTPStatus.SERVICE_UNAVAILABLE, {"error": str(error)}


def serve(bank: Bank, port: int) -> None:
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            length = self.headers.get("Content-Length", "")
            fits = length.isdecimal() and int(length) <= MAX_ORDER_BYTES
            status, answer = bank.answer(self.rfile.read(int(length)) if fits else b"null")
            body = json.dumps(answer).encode()
            self.send_response(status)
            self.send_header("Content-Type", "application/json")
            # With this, a caller can tell an answer from one that a crash has cut short.
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

    # It does not ask who is calling, so it listens only on this machine.
    ThreadingHTTPServer(("127.0.0.1", port), Handler).serve_forever()


def main() -> None:
    parser = argparse.ArgumentParser(description="One replica of a bank's payment service")
    parser.add_argument("--key", required=True, help="the key file of the customers' custodian")
    parser.add_argument("--genesis-hash", required=True)
    parser.add_argument("--port", required=True, type=int)
    parser.add_argument("nodes", nargs="+", help="the nodes' API addresses")
    options = parser.parse_args()
    # With `verify`, "paid" rests on the validators' signatures too.
    with Client(options.nodes, genesis_hash=options.genesis_hash, verify=True) as client:
        serve(Bank(client, Key.load(options.key)), options.port)


if __name__ == "__main__":
    main()
