"""The calls of both clients, as coroutines. `AsyncClient` inherits them, and `Client` wraps them."""

import inspect
import json
import os
import re
from collections.abc import Callable, Iterable
from contextlib import AbstractAsyncContextManager, nullcontext, suppress
from typing import Any, Literal, cast
from urllib.parse import quote

from ._drafts import normal_reference
from ._encoding import hash_bytes
from ._errors import OutcomeUnknownError, PaxledgerError, RefusedError
from ._failover import NodePool, RetryLoop
from ._key import Key
from ._node import Node
from ._proof_fetcher import NO_KEY, ProofFetcher
from ._references import ReferenceChecker
from ._senders import refuse_signing_key
from ._sending import SendOperation
from ._signing import SignedTransaction, appointment_id, from_fields, is_signed_for_ledger
from ._submitter import prove
from ._tracking import Result, TrackedTransaction, is_receipt, is_wait_over
from ._transport import NodeError, Transport
from ._wallet import Wallet
from .types import (
    Account,
    AccountProof,
    AccountReference,
    Action,
    Asset,
    Block,
    Entry,
    FinalReceipt,
    Intent,
    Opening,
    OpeningChecks,
    Page,
    Receipt,
    ReferenceStatus,
    Statement,
    Status,
    TransactionProof,
    Wait,
)

DEFAULT_LIFETIME = 60 * 24 * 3600


def _segment(name: str | int) -> str:
    if name == "":
        raise ValueError("a name, code or id cannot be empty")
    return quote(str(name), safe="")


def _as_hash(text: str) -> str | None:
    """The text as a key or id in lower-case hex, if it is one."""
    match = re.fullmatch("(?:0[xX])?([0-9a-fA-F]{64})", text)
    return match[1].lower() if match else None


def _receipt(results: list[Result]) -> Receipt:
    if isinstance(results[0], PaxledgerError):
        raise results[0]
    return results[0]


def history_path(account: str) -> str:
    return f"/v1/accounts/{_segment(account)}/transactions"


def incoming_path(account: str, reference: str) -> str:
    return f"/v1/accounts/{_segment(account)}/incoming/{_segment(normal_reference(reference))}"


def items_of(page: Page) -> list[Any]:
    return [{**item, "stale": True} for item in page["items"]] if page.get("stale") else page["items"]


class Calls:
    """Every call that gives one result. Each client has iterators of its own kind, built on these."""

    def __init__(
        self,
        transport: Transport,
        urls: str | Iterable[str],
        token: str | None,
        ca_file: str | os.PathLike[str] | None,
        genesis_hash: str | None,
        timeout: float,
        verify: bool,
        trust: str | None,
        reference_window: float,
    ) -> None:
        listed = [urls] if isinstance(urls, str) else list(urls)
        self._nodes = NodePool(transport, listed, token, ca_file, genesis_hash, timeout)
        self._proofs, self._verify = ProofFetcher(self._nodes, trust), verify
        self._wallet = Wallet(self._nodes, self._proofs, verify)
        self._references = ReferenceChecker(self._nodes, self._proofs, reference_window)
        self._send_slot: AbstractAsyncContextManager[None] = nullcontext()

    async def close(self) -> None:
        """Closes the connections. Calls under way end at their next attempt."""
        await self._nodes.close()

    async def genesis_hash(self) -> str:
        """The hash that identifies the ledger: the one that was given, or else what most nodes report."""
        return await self._nodes.genesis_hash()

    async def get(self, path: str, /, **parameters: str | int | list[str] | None) -> Any:
        """The answer of any REST route, such as "/v1/validators". It is `stale` only if no node is fresh."""
        return await self._nodes.get(path, parameters)

    async def status(self) -> Status:
        """The height, role and readiness of the node in use."""
        return cast(Status, await self.get("/v1/status"))

    async def account(
        self, account: str, *, height: int | None = None, time: str | None = None, after: str | None = None
    ) -> Account:
        """An account by its name or key. Its amounts are as of now, of `height`, or of just before `time`.

        With `after`, a transaction's id, the answer includes that transaction's effects.
        """
        path = f"/v1/accounts/{_segment(account)}"
        return cast(Account, await self.get(path, height=height, time=time, after=after))

    async def asset(self, code: str, *, height: int | None = None, time: str | None = None) -> Asset:
        """An asset, with its decimals and its supply: now, as of `height`, or just before `time`."""
        return cast(Asset, await self.get(f"/v1/assets/{_segment(code)}", height=height, time=time))

    async def statement(
        self, account: str, asset: str, *, since: str | None = None, until: str | None = None
    ) -> Statement:
        """The balances at both ends of a period that is complete. It includes `since`, and not `until`."""
        path = f"/v1/accounts/{_segment(account)}/statement"
        return cast(Statement, await self._nodes.get(path, {"asset": asset, "from": since, "to": until}))

    async def block(self, block: int | str = "latest") -> Block:
        """A block by its height or hash."""
        return cast(Block, await self.get(f"/v1/blocks/{_segment(block)}"))

    async def reference(self, account: str, reference: str) -> Entry:
        """The receipt of the transaction with which an account has used a reference, on one node's word."""
        path = f"/v1/accounts/{_segment(account)}/references/{_segment(normal_reference(reference))}"
        return cast(Entry, await self.get(path))

    async def check_references(self, references: Iterable[AccountReference]) -> list[ReferenceStatus]:
        """Whether each reference is used, as validators have signed it. `send` does this by itself."""
        asked: list[AccountReference] = [
            {
                "account": hash_bytes(each["account"], "account").hex(),
                "reference": normal_reference(each["reference"]),
            }
            for each in references
        ]
        return await self._references.check(asked)

    async def check_openings(
        self, registrar: str, accounts: Iterable[Opening], *, custodian: str | None = None
    ) -> OpeningChecks:
        """Which of up to 10,000 accounts are open already, and which the registrar could not open.

        With `custodian`, a key, a keyless account counts as open only if it is in that account's custody.
        """
        custody = {} if custodian is None else {"custodian": custodian}
        body = json.dumps({"registrar": registrar, "accounts": list(accounts), **custody})
        answer = await self._nodes.first(
            lambda node, retry: node.call("/v1/checks/openings", {}, retry.timeout, body)
        )
        return cast(OpeningChecks, answer)

    async def transaction(self, id: str, *, wait: Wait = "none") -> Entry:
        """A transaction by its id. If `wait` runs out, it gives the transaction's present status.

        A status that means "not paid" is proven. `not_found` and `pruned` are not: it may have run.
        """
        retry = RetryLoop(self._nodes, is_persistent=wait != "none")
        entry: Entry | None = None
        item: TrackedTransaction | None = None
        unknown = None
        while node := await retry.next_node():
            try:
                options: dict[str, str | int] = {"wait": wait, "timeout_ms": retry.wait_ms}
                answer = await node.call(f"/v1/transactions/{_segment(id)}", options, retry.timeout)
                transaction = await self._transaction_in(node, answer, id)
                item = item or TrackedTransaction(transaction, None, wait, verify=self._verify, was_sent=True)
                item.on_receipt(answer)
                await prove(self._proofs, node, retry, [item])
                entry = cast(Entry, item.receipt)
                if is_wait_over(entry, wait):
                    break
            except NodeError as error:
                retry.failed(node, error)
            except RefusedError as refusal:
                if refusal.reason in ("not_found", "pruned") and wait != "none":
                    unknown = refusal
                else:
                    retry.failed(node, refusal)
            self._nodes.demote(node)
        if entry is None and item:
            raise OutcomeUnknownError(item.transaction, str(retry.error()))
        if entry is None:
            raise unknown or retry.error()
        return entry

    async def _transaction_in(self, node: Node, entry: Any, id: str) -> SignedTransaction:
        with suppress(ValueError, TypeError, RecursionError):
            if is_receipt(entry, _as_hash(id) or id) and isinstance(entry.get("transaction"), dict):
                transaction = from_fields(entry["transaction"], await self.genesis_hash())
                if transaction.id == entry["id"]:
                    return transaction
        raise NodeError(f"{node.url}: the answer is not that transaction")

    async def certify(self, transactions: Iterable[SignedTransaction | str]) -> list[FinalReceipt | None]:
        """For each transaction or id, the outcome that validators have signed, or None if no node shows one.

        It submits nothing. Prefer transactions to ids: only a node that has a transaction can show that it
        will never run.
        """
        given = [hash_bytes(each, "id").hex() if isinstance(each, str) else each for each in transactions]
        ids = [each if isinstance(each, str) else each.id for each in given]
        # Any node can sign what it likes about an id on a ledger that it has made up.
        for each in given:
            if not (isinstance(each, str) or is_signed_for_ledger(each, await self.genesis_hash())):
                raise ValueError(f"a transaction is not signed for the ledger {await self.genesis_hash()}")
        certified: dict[str, FinalReceipt] = {}
        retry, is_answered = RetryLoop(self._nodes), not given
        while given and (node := await retry.next_node()):
            missing = [each for each, id in zip(given, ids, strict=True) if id not in certified]
            try:
                while count := retry.batch.length(missing):
                    receipts = await self._proofs.certify(node, retry, missing[:count])
                    certified.update((receipt["id"], receipt) for receipt in receipts)
                    missing, is_answered = missing[count:], True
                retry.exclude(node)
            except (NodeError, RefusedError) as error:
                retry.failed(node, error)
            if certified.keys() >= set(ids):
                break
        if not is_answered:
            raise retry.error()
        return [certified.get(id) for id in ids]

    async def transaction_proof(self, id: str, *, in_block: bool = False) -> TransactionProof:
        """A checked proof of a final transaction, whose `json` can be saved.

        It is a receipt that validators have signed, or with `in_block` a proof of inclusion in a block.
        """
        id = hash_bytes(id, "id").hex()

        async def ask(node: Node, retry: RetryLoop) -> TransactionProof:
            try:
                if not in_block:
                    return await self._proofs.transaction(node, retry.timeout, "receipts", id)
            except (NodeError, RefusedError) as error:
                # The node or its peers may be too old to sign receipts.
                if isinstance(error, NodeError) and error.timed_out:
                    raise
            return await self._proofs.transaction(node, retry.timeout, "transactions", id)

        return await self._nodes.first(ask)

    async def account_proof(self, account: str, *, after: str | None = None) -> AccountProof:
        """A checked proof of an account after some block, or that a key had none. Its `json` can be saved."""
        segment, key = _segment(account), _as_hash(account)

        async def ask(node: Node, retry: RetryLoop) -> AccountProof:
            proof = await self._proofs.account(node, retry.timeout, segment, after)
            if proof["key"] != key and not (proof["account"] and proof["account"]["name"] == account):
                raise NodeError(f"{node.url}: its proof is about another account")
            return proof

        return await self._nodes.first(ask)

    async def key_of(self, account: str) -> str:
        """The key of the named account, from a proof. Use it for what you sign: `account` is unverified.

        Given a key, it returns that, unless the nodes call it a signing key, which cannot be paid.
        """
        if key := _as_hash(account):
            await refuse_signing_key(self._nodes, key)
        return key or (await self.account_proof(account))["key"]

    async def decimals_of(self, code: str) -> int:
        """An asset's decimals, from a proof. Use it for what you sign: `asset` is unverified."""

        async def ask(node: Node, retry: RetryLoop) -> int:
            proof = await self._proofs.account(node, retry.timeout, NO_KEY)
            for asset in proof["assets"]:
                if asset["code"] == code:
                    return asset["decimals"]
            raise RefusedError("not_found", f"there is no asset {code!r}")

        return await self._nodes.first(ask)

    async def submit(self, transaction: SignedTransaction, *, wait: Wait = "final") -> Receipt:
        """Sends a transaction that is already signed, and waits for its receipt. It is safe to repeat."""
        return _receipt(await self.submit_many([transaction], wait=wait))

    async def submit_many(
        self, transactions: Iterable[SignedTransaction], *, wait: Wait = "final"
    ) -> list[Receipt | PaxledgerError]:
        """As `submit`, with a receipt or an error for each, in order."""
        return await self._wallet.submit(transactions, wait)

    async def send(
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
        store = None if on_signed is None else lambda signed: on_signed(signed[0])
        intent: Intent = {"action": action, "memo": memo, "reference": reference, "for_account": for_account}
        return _receipt(
            await self.send_many(key, [intent], wait=wait, expires_in=expires_in, on_signed=store)
        )

    async def send_many(
        self,
        key: Key,
        intents: Iterable[Intent],
        *,
        wait: Literal["final", "block"] = "final",
        expires_in: float = DEFAULT_LIFETIME,
        on_signed: Callable[[dict[int, SignedTransaction]], object] | None = None,
    ) -> list[Receipt | PaxledgerError]:
        """As `send`, with a receipt or an error for each, in order. `on_signed` gets a dict by index."""

        async def store(signed: dict[int, SignedTransaction]) -> None:
            if on_signed and inspect.isawaitable(stored := on_signed(signed)):
                await stored

        async with self._send_slot:
            return await SendOperation(self._wallet, self._references, key, wait, expires_in, store).run(
                intents
            )

    async def replace_key(
        self, key: Key, new_key: Key, *, for_account: str | None = None, recovering: str | None = None
    ) -> Receipt:
        """Makes `new_key` the key of the account that `key` stands for. Save it before you call this.

        With `for_account`, that keyless account gets the key and leaves the custody of the sender. With
        `recovering`, the sender is that account's recovery account, and the key takes over after the delay.
        """
        _, state = await self._wallet.open(key)
        account = recovering or for_account or await self._wallet.account_of(key, state)
        appointment = new_key.cosign(appointment_id(account, new_key.public_key, await self.genesis_hash()))
        action: Action = {"type": "replace_key", "account": account, "new_key": appointment}
        try:
            return await self.send(key, action, for_account=for_account)
        finally:
            self._wallet.forget(key.public_key)

    async def recover(
        self, key: Key, saved: Iterable[SignedTransaction] = ()
    ) -> list[Receipt | PaxledgerError]:
        """Settles transactions that an earlier run has signed, and gives a receipt or an error for each.

        It submits `saved` again, and cancels the unused nonces before them. It signs no payment anew. Filling
        those nonces would let the key's other waiting transactions run, so it cancels those first.
        """
        return await self._wallet.recover(key, saved)
