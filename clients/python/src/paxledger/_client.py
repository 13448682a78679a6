"""The blocking client: the coroutines of `_calls`, run over a transport that blocks."""

import os
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from typing import Any, Literal, Self, TypeVar

from ._blocking_transport import BlockingTransport, run
from ._calls import DEFAULT_LIFETIME, Calls, history_path, incoming_path, items_of
from ._errors import PaxledgerError
from ._events import Follower
from ._key import Key
from ._references import DEFAULT_WINDOW
from ._signing import SignedTransaction
from ._topics import Blocks, Finals, Postings, Topic, posting_filter
from .types import (
    Account,
    AccountProof,
    AccountReference,
    Action,
    Asset,
    Block,
    BlockEvent,
    Entry,
    FinalReceipt,
    Intent,
    Notice,
    Opening,
    OpeningChecks,
    Page,
    Posting,
    Receipt,
    ReferenceStatus,
    Statement,
    Status,
    TransactionProof,
    Wait,
)

T = TypeVar("T")


def _without_result(on_signed: Callable[[T], object] | None) -> Callable[[T], None]:
    """`Calls` would await what a callback returns, and a blocking call has no event loop for that."""

    def call(signed: T) -> None:
        if on_signed:
            on_signed(signed)

    return call


class Client:
    """A blocking client of one ledger. Threads may share one, and should if they share a key.

    `urls` are nodes' API addresses, and `token` is a bearer token for all of them. `ca_file` holds the
    authorities to trust for https, in place of the system's. Without `genesis_hash`, most of the nodes must
    agree on it. A call gives up once `timeout` seconds have passed with no progress.

    An outcome that means "not paid" is always proven. With `verify`, so is each success. `trust` pins a
    block, as "HEIGHT:HASH": signatures of validators that had retired by then are not accepted.

    A reference does not succeed twice within `reference_window` seconds, even if validators prune.
    """

    def __init__(
        self,
        urls: str | Iterable[str],
        *,
        token: str | None = None,
        ca_file: str | os.PathLike[str] | None = None,
        genesis_hash: str | None = None,
        timeout: float = 30,
        verify: bool = False,
        trust: str | None = None,
        reference_window: float = DEFAULT_WINDOW,
    ) -> None:
        self._calls = Calls(
            BlockingTransport(), urls, token, ca_file, genesis_hash, timeout, verify, trust, reference_window
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Closes the connections. Calls under way end at their next attempt."""
        run(self._calls.close())

    def genesis_hash(self) -> str:
        """The hash that identifies the ledger: the one that was given, or else what most nodes report."""
        return run(self._calls.genesis_hash())

    def get(self, path: str, /, **parameters: str | int | list[str] | None) -> Any:
        """The answer of any REST route, such as "/v1/validators". It is `stale` only if no node is fresh."""
        return run(self._calls.get(path, **parameters))

    def status(self) -> Status:
        """The height, role and readiness of the node in use."""
        return run(self._calls.status())

    def account(
        self, account: str, *, height: int | None = None, time: str | None = None, after: str | None = None
    ) -> Account:
        """An account by its name or key. Its amounts are as of now, of `height`, or of just before `time`.

        With `after`, a transaction's id, the answer includes that transaction's effects.
        """
        return run(self._calls.account(account, height=height, time=time, after=after))

    def asset(self, code: str, *, height: int | None = None, time: str | None = None) -> Asset:
        """An asset, with its decimals and its supply: now, as of `height`, or just before `time`."""
        return run(self._calls.asset(code, height=height, time=time))

    def statement(
        self, account: str, asset: str, *, since: str | None = None, until: str | None = None
    ) -> Statement:
        """The balances at both ends of a period that is complete. It includes `since`, and not `until`."""
        return run(self._calls.statement(account, asset, since=since, until=until))

    def block(self, block: int | str = "latest") -> Block:
        """A block by its height or hash."""
        return run(self._calls.block(block))

    def reference(self, account: str, reference: str) -> Entry:
        """The receipt of the transaction with which an account has used a reference, on one node's word."""
        return run(self._calls.reference(account, reference))

    def check_references(self, references: Iterable[AccountReference]) -> list[ReferenceStatus]:
        """Whether each reference is used, as validators have signed it. `send` does this by itself."""
        return run(self._calls.check_references(references))

    def check_openings(
        self, registrar: str, accounts: Iterable[Opening], *, custodian: str | None = None
    ) -> OpeningChecks:
        """Which of up to 10,000 accounts are open already, and which the registrar could not open.

        With `custodian`, a key, a keyless account counts as open only if it is in that account's custody.
        """
        return run(self._calls.check_openings(registrar, accounts, custodian=custodian))

    def transaction(self, id: str, *, wait: Wait = "none") -> Entry:
        """A transaction by its id. If `wait` runs out, it gives the transaction's present status.

        A status that means "not paid" is proven. `not_found` and `pruned` are not: it may have run.
        """
        return run(self._calls.transaction(id, wait=wait))

    def certify(self, transactions: Iterable[SignedTransaction | str]) -> list[FinalReceipt | None]:
        """For each transaction or id, the outcome that validators have signed, or None if no node shows one.

        It submits nothing. Prefer transactions to ids: only a node that has a transaction can show that it
        will never run.
        """
        return run(self._calls.certify(transactions))

    def transaction_proof(self, id: str, *, in_block: bool = False) -> TransactionProof:
        """A checked proof of a final transaction, whose `json` can be saved.

        It is a receipt that validators have signed, or with `in_block` a proof of inclusion in a block.
        """
        return run(self._calls.transaction_proof(id, in_block=in_block))

    def account_proof(self, account: str, *, after: str | None = None) -> AccountProof:
        """A checked proof of an account after some block, or that a key had none. Its `json` can be saved."""
        return run(self._calls.account_proof(account, after=after))

    def key_of(self, account: str) -> str:
        """The key of the named account, from a proof. Use it for what you sign: `account` is unverified.

        Given a key, it returns that, unless the nodes call it a signing key, which cannot be paid.
        """
        return run(self._calls.key_of(account))

    def decimals_of(self, code: str) -> int:
        """An asset's decimals, from a proof. Use it for what you sign: `asset` is unverified."""
        return run(self._calls.decimals_of(code))

    def submit(self, transaction: SignedTransaction, *, wait: Wait = "final") -> Receipt:
        """Sends a transaction that is already signed, and waits for its receipt. It is safe to repeat."""
        return run(self._calls.submit(transaction, wait=wait))

    def submit_many(
        self, transactions: Iterable[SignedTransaction], *, wait: Wait = "final"
    ) -> list[Receipt | PaxledgerError]:
        """As `submit`, with a receipt or an error for each, in order."""
        return run(self._calls.submit_many(transactions, wait=wait))

    def send(
        self,
        key: Key,
        action: Action,
        *,
        memo: str = "",
        reference: str | None = None,
        for_account: str | None = None,
        wait: Literal["final", "block"] = "final",
        expires_in: float = DEFAULT_LIFETIME,
        on_signed: Callable[[SignedTransaction], object] | None = None,
    ) -> Receipt:
        """Signs an action under a free nonce, sends it and waits. Look at the receipt's `status`.

        It expires at a random moment in the last half of `expires_in` seconds. `on_signed` can store it
        before it is sent, or veto it by raising. It is called again if the transaction is proven to have lost
        its nonce, and is signed anew.

        With a `reference` the call may be repeated, by any process that has the key: if the account has used
        it, this gives the first receipt, or raises ReferenceConflictError if the terms differ. `for_account`
        is the key of a keyless account in the sender's custody, which then takes the action.
        """
        return run(
            self._calls.send(
                key,
                action,
                memo=memo,
                reference=reference,
                for_account=for_account,
                wait=wait,
                expires_in=expires_in,
                on_signed=_without_result(on_signed),
            )
        )

    def send_many(
        self,
        key: Key,
        intents: Iterable[Intent],
        *,
        wait: Literal["final", "block"] = "final",
        expires_in: float = DEFAULT_LIFETIME,
        on_signed: Callable[[dict[int, SignedTransaction]], object] | None = None,
    ) -> list[Receipt | PaxledgerError]:
        """As `send`, with a receipt or an error for each, in order. `on_signed` gets a dict by index."""
        return run(
            self._calls.send_many(
                key, intents, wait=wait, expires_in=expires_in, on_signed=_without_result(on_signed)
            )
        )

    def replace_key(
        self, key: Key, new_key: Key, *, for_account: str | None = None, recovering: str | None = None
    ) -> Receipt:
        """Makes `new_key` the key of the account that `key` stands for. Save it before you call this.

        With `for_account`, that keyless account gets the key and leaves the custody of the sender. With
        `recovering`, the sender is that account's recovery account, and the key takes over after the delay.
        """
        return run(self._calls.replace_key(key, new_key, for_account=for_account, recovering=recovering))

    def recover(self, key: Key, saved: Iterable[SignedTransaction] = ()) -> list[Receipt | PaxledgerError]:
        """Settles transactions that an earlier run has signed, and gives a receipt or an error for each.

        It submits `saved` again, and cancels the unused nonces before them. It signs no payment anew. Filling
        those nonces would let the key's other waiting transactions run, so it cancels those first.
        """
        return run(self._calls.recover(key, saved))

    def pages(self, path: str, /, **parameters: str | int | list[str] | None) -> Iterator[Page]:
        """The pages of any paged route, such as "/v1/blocks". They are fetched as they are needed."""
        while True:
            page = self.get(path, **parameters)
            yield page
            if page["next"] is None:
                return
            parameters["cursor"] = page["next"]

    def items(self, path: str, /, **parameters: str | int | list[str] | None) -> Iterator[Any]:
        """The items of a paged route. Each item of a stale page has `stale` set."""
        for page in self.pages(path, **parameters):
            yield from items_of(page)

    def accounts(
        self,
        *,
        opened_by: str | None = None,
        height: int | None = None,
        time: str | None = None,
        after: str | None = None,
    ) -> Iterator[Account]:
        """All accounts, or those that one registrar has opened, sorted by key and as in `account`."""
        return self.items("/v1/accounts", opened_by=opened_by, height=height, time=time, after=after)

    def incoming_payments(
        self, account: str, reference: str, *, from_height: int | None = None, after: str | None = None
    ) -> Iterator[Entry]:
        """Payments to an account with this reference, oldest first. Check each one's payer and amount."""
        return self.items(incoming_path(account, reference), after=after, **{"from": from_height})

    def history(
        self,
        account: str,
        *,
        asset: str | None = None,
        since: str | None = None,
        until: str | None = None,
        after: str | None = None,
    ) -> Iterator[Entry]:
        """What an account has sent and received, newest first. Times are RFC 3339."""
        return self.items(history_path(account), asset=asset, since=since, until=until, after=after)

    def list_postings(
        self,
        *,
        accounts: str | Iterable[str] | None = None,
        asset: str | None = None,
        opened_by: str | None = None,
        from_height: int | None = None,
        to_height: int | None = None,
        since: str | None = None,
        until: str | None = None,
        cursor: str | None = None,
        after: str | None = None,
    ) -> Iterator[Posting]:
        """The balance changes so far, oldest first. Both heights are included, and `until` is not.

        `cursor` is the id of a posting to go on after. `after` is the id of a transaction to wait for.
        """
        filters = posting_filter(accounts, asset, opened_by)
        bounds = {
            "from": from_height,
            "to": to_height,
            "since": since,
            "until": until,
            "cursor": cursor,
            "after": after,
        }
        yield from self.items("/v1/postings", genesis_hash=self.genesis_hash(), **filters, **bounds)

    def events(self, from_height: int, *, account: str | None = None) -> Generator[BlockEvent, None, None]:
        """Each block from a height on, once and in order. With `account`, only those that concern it."""
        return self._follow(Blocks(from_height, account))

    def finals(
        self, accounts: str | Iterable[str], *, from_height: int | None = None
    ) -> Generator[Notice, None, None]:
        """The accounts' receipts as soon as they are final, their holds' lapses, and heights to resume after.

        Without `from_height`, it begins with what is in no block yet when it is first read. It drops repeats,
        but a new iterator may repeat what an old one gave.
        """
        return self._follow(Finals(accounts, from_height))

    def postings(
        self,
        *,
        accounts: str | Iterable[str] | None = None,
        asset: str | None = None,
        opened_by: str | None = None,
        from_height: int | None = None,
        cursor: str | None = None,
    ) -> Generator[Posting, None, None]:
        """Each balance change, once and in order: those so far, and then each new one once it is in a block.

        To resume, give the `id` of the last one handled as `cursor`.
        """
        return self._follow(Postings(posting_filter(accounts, asset, opened_by), from_height, cursor))

    def _follow(self, topic: Topic[T]) -> Generator[T, None, None]:
        with closing(Follower(self._calls._nodes, topic)) as follower:
            while (item := run(follower.next())) is not None:
                yield item
