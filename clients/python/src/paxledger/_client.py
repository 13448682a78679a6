"""The client: queries, submissions, and sending under nonces that it hands out."""

import math
import os
import secrets
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from functools import partial
from typing import Any, Literal, Self, cast
from urllib.parse import quote

from ._delivery import Delivery, Result, is_over
from ._errors import PaxledgerError, RefusedError
from ._events import follow
from ._key import Key
from ._nodes import Attempts, NodeError, Nodes
from ._nonces import Nonces
from ._signing import UNIVERSAL, SignedTransaction, from_fields, sign
from .types import Account, Action, Asset, Block, BlockEvent, Entry, Intent, Receipt, Status, Wait

_DEFAULT_LIFETIME = 60 * 24 * 3600
_MAX_SIGNINGS = 100


def _segment(name: str | int) -> str:
    if name == "":
        raise ValueError("a name, code or id cannot be empty")
    return quote(str(name), safe="")


def _receipt(results: list[Result]) -> Receipt:
    if isinstance(results[0], PaxledgerError):
        raise results[0]
    return results[0]


class Client:
    """A ledger, reached through any of its nodes. Threads may share one, and should if they share a key.

    A call gives up once `timeout` seconds have passed with no progress. `ca_file` holds the authorities to
    trust for https, in place of the system's. Without `genesis_hash`, the first node to answer gives it.
    """

    def __init__(
        self,
        urls: str | Iterable[str],
        *,
        token: str | None = None,
        ca_file: str | os.PathLike[str] | None = None,
        genesis_hash: str | None = None,
        timeout: float = 30,
    ) -> None:
        listed = [urls] if isinstance(urls, str) else list(urls)
        self._nodes = Nodes(listed, token, ca_file, genesis_hash, timeout)
        self._senders: dict[str, Nonces] = {}

    def close(self) -> None:
        """Closes the connections. Calls under way end at their next attempt."""
        self._nodes.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def get(self, path: str, /, **parameters: str | int | None) -> Any:
        """The answer of any REST route, such as "/v1/validators"."""
        return self._nodes.get(path, parameters)

    def items(self, path: str, /, **parameters: str | int | None) -> Iterator[Any]:
        """The items of any paged route, such as "/v1/blocks". Pages are fetched as they are needed."""
        while True:
            page = self._nodes.get(path, parameters)
            yield from page["items"]
            if page["next"] is None:
                return
            parameters["cursor"] = page["next"]

    def status(self) -> Status:
        """Where the node in use stands."""
        return cast(Status, self.get("/v1/status"))

    def account(self, account: str, *, height: int | None = None) -> Account:
        """An account by its name or key, now or as of a block."""
        return cast(Account, self.get(f"/v1/accounts/{_segment(account)}", height=height))

    def asset(self, code: str) -> Asset:
        """An asset, with its decimals and supply."""
        return cast(Asset, self.get(f"/v1/assets/{_segment(code)}"))

    def block(self, block: int | str = "latest") -> Block:
        """A block by its height or hash."""
        return cast(Block, self.get(f"/v1/blocks/{_segment(block)}"))

    def history(
        self, account: str, *, asset: str | None = None, since: str | None = None, until: str | None = None
    ) -> Iterator[Entry]:
        """What an account has sent and received, newest first. Times are RFC 3339."""
        path = f"/v1/accounts/{_segment(account)}/transactions"
        return self.items(path, asset=asset, since=since, until=until)

    def transaction(self, id: str, *, wait: Wait = "none") -> Entry:
        """A transaction by its id. A wait that runs out gives it as it stands."""
        attempts = Attempts(self._nodes)
        entry: Entry | None = None
        unknown = None
        for node in attempts:
            options = {"wait": wait, "timeout_ms": str(attempts.wait_ms)}
            try:
                entry = cast(Entry, node.call(f"/v1/transactions/{_segment(id)}", options, attempts.timeout))
                if is_over(entry, wait):
                    break
            except NodeError as error:
                attempts.failed(node, error)
            except RefusedError as error:
                if error.reason != "not_found" or wait == "none":
                    raise
                unknown = error
            self._nodes.pass_over(node)
        if entry is None:
            raise unknown or attempts.unavailable()
        return entry

    def events(self, from_height: int, *, account: str | None = None) -> Generator[BlockEvent, None, None]:
        """Each block from a height on, once and in order. With `account`, only those that concern it."""
        return follow(self._nodes, from_height, account)

    def submit(self, transaction: SignedTransaction, *, wait: Wait = "final") -> Receipt:
        """Sends what is signed already. It is safe to repeat."""
        return _receipt(self.submit_many([transaction], wait=wait))

    def submit_many(
        self, transactions: Iterable[SignedTransaction], *, wait: Wait = "final"
    ) -> list[Receipt | PaxledgerError]:
        """As `submit`, with a receipt or an error for each, in order."""
        return self._deliver(list(transactions), wait)

    def send(
        self,
        key: Key,
        action: Action,
        *,
        memo: str = "",
        wait: Literal["final", "block"] = "final",
        expires_in: float = _DEFAULT_LIFETIME,
        on_signed: Callable[[SignedTransaction], object] | None = None,
    ) -> Receipt:
        """Signs an action under a free nonce, sends it and waits. Look at the receipt's `status`.

        It expires at a random moment in the last half of `expires_in` seconds. `on_signed` can store it
        before it is sent, and is called again if it has lost its nonce and is signed anew.
        """
        store = None if on_signed is None else lambda signed: on_signed(signed[0])
        intent: Intent = {"action": action, "memo": memo}
        return _receipt(self.send_many(key, [intent], wait=wait, expires_in=expires_in, on_signed=store))

    def send_many(
        self,
        key: Key,
        intents: Iterable[Intent],
        *,
        wait: Literal["final", "block"] = "final",
        expires_in: float = _DEFAULT_LIFETIME,
        on_signed: Callable[[dict[int, SignedTransaction]], object] | None = None,
    ) -> list[Receipt | PaxledgerError]:
        """As `send`, with a receipt or an error for each, in order. `on_signed` gets them by their places."""
        if wait not in ("final", "block"):
            raise ValueError(f'wait must be "final" or "block", not {wait!r}')
        if not 0 < expires_in < math.inf:
            raise ValueError(f"expires_in must be a number of seconds above zero, not {expires_in}")
        unsent = dict(enumerate(intents))
        nonces = self._senders.get(key.public_key) or self._refresh(key)
        genesis_hash, started_ms = self._genesis_hash(), time.time_ns() // 1_000_000
        half_ms = math.ceil(expires_in * 500)

        def sign_at(intent: Intent, nonce: int | None) -> SignedTransaction:
            # Chance gives each call its own id. Otherwise a payment under a stale nonce could be the very
            # bytes of an earlier one like it, and pass for paid.
            expiry = 0 if nonce is None else started_ms + 2 * half_ms - secrets.randbelow(half_ms)
            return sign(key, **intent, genesis_hash=genesis_hash, nonce=nonce or 0, expires_at=expiry)

        results: dict[int, Result] = {}
        for _ in range(_MAX_SIGNINGS):
            signed: dict[int, SignedTransaction] = {}
            try:
                for place, intent in unsent.items():
                    is_universal = intent["action"].get("type") in UNIVERSAL
                    signer = partial(sign_at, intent)
                    signed[place] = signer(None) if is_universal else nonces.take(signer)
                if on_signed and signed:
                    on_signed(dict(signed))
            except BaseException:
                for transaction in signed.values():
                    nonces.give_back(transaction)
                self._fill_gaps(key.public_key)
                raise
            results.update(zip(signed, self._deliver(list(signed.values()), wait), strict=True))
            # Only this outcome proves both that it will never run, and that another try can do better.
            unsent = {
                place: intent
                for place, intent in unsent.items()
                if isinstance(result := results[place], dict) and result["status"] == "superseded"
            }
            if not unsent:
                break
            try:
                self._refresh(key)
            except PaxledgerError:
                break
        return list(results.values())

    def recover(self, key: Key, saved: Iterable[SignedTransaction] = ()) -> list[Receipt | PaxledgerError]:
        """Finishes what an earlier run has left, and gives a receipt or an error for each of `saved`.

        It sends those again, with what still waits on the node, and cancels the unused nonces before them.
        """
        saved = list(saved)
        nonces = self._refresh(key)
        waiting = [
            from_fields(entry["transaction"], self._genesis_hash())
            for entry in self.items("/v1/waiting", account=key.public_key, limit=1_000)
            if entry["transaction"]["sender"] == key.public_key
        ]
        ids = {transaction.id for transaction in saved}
        transactions = saved + [transaction for transaction in waiting if transaction.id not in ids]
        nonces.adopt(transaction for transaction in transactions if transaction.sender == key.public_key)
        return self._deliver(transactions, "final", sent_before=True)[: len(saved)]

    def _genesis_hash(self) -> str:
        return self._nodes.genesis_hash or self.status()["genesis_hash"]

    def _refresh(self, key: Key) -> Nonces:
        next_nonce = self.account(key.public_key)["next_nonce"]
        fresh = Nonces(key, self._genesis_hash())
        # Before another thread can see it.
        fresh.advance(next_nonce)
        nonces = self._senders.setdefault(key.public_key, fresh)
        nonces.advance(next_nonce)
        return nonces

    def _deliver(
        self, transactions: list[SignedTransaction], wait: Wait, *, sent_before: bool = False
    ) -> list[Result]:
        results = Delivery(self._nodes, self._senders, wait).run(transactions, sent_before=sent_before)
        for sender in {transaction.sender for transaction in transactions}:
            self._fill_gaps(sender)
        return results

    def _fill_gaps(self, sender: str) -> None:
        """If this fails, the cancellations go along with whatever waits behind them."""
        if nonces := self._senders.get(sender):
            Delivery(self._nodes, self._senders, "none", is_brief=True).run(nonces.cancel_gaps())
