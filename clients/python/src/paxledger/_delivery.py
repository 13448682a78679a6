"""Sends signed transactions, the same bytes again and again, until each has an outcome."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from ._errors import OutcomeUnknownError, PaxledgerError, RefusedError
from ._nodes import Attempts, Node, NodeError, Nodes
from ._nonces import Nonces
from ._signing import SignedTransaction
from .types import Receipt, Wait

Result = Receipt | PaxledgerError

_REQUEST_TRANSACTIONS = 1_000
_REQUEST_BYTES = 4 << 20
# What a node asks for in Retry-After. An item of a batch has no headers.
_BUSY_REST = 1.0
# Every node refuses these alike, so no earlier attempt can have got through.
_REFUSED_EVERYWHERE = ("bad_signature", "malformed_transaction")


def is_over(receipt: Receipt, wait: Wait) -> bool:
    lacks_block = wait == "block" and receipt["status"] == "succeeded" and receipt["block"] is None
    return wait == "none" or not (receipt["status"] == "pending" or lacks_block)


@dataclass
class _Item:
    transaction: SignedTransaction
    nonces: Nonces | None
    may_be_out: bool
    tries: int = 0
    receipt: Receipt | None = None
    result: Result | None = None

    @property
    def is_final(self) -> bool:
        return self.receipt is not None and self.receipt["status"] != "pending"


def _first_request(items: Sequence[_Item]) -> list[_Item]:
    size = 0
    for count, item in enumerate(items):
        size += len(item.transaction.json)
        if count == _REQUEST_TRANSACTIONS or (count and size > _REQUEST_BYTES):
            return list(items[:count])
    return list(items)


def _fits(answer: Any, transaction: SignedTransaction) -> bool:
    if not isinstance(answer, dict):
        return False
    if isinstance(error := answer.get("error"), dict):
        return {"reason", "message", "retryable"} <= error.keys()
    return answer.get("id") == transaction.id and {"status", "reason", "block"} <= answer.keys()


class Delivery:
    def __init__(
        self, nodes: Nodes, senders: Mapping[str, Nonces], wait: Wait, *, is_brief: bool = False
    ) -> None:
        self._nodes, self._senders, self._wait = nodes, senders, wait
        self._attempts = Attempts(nodes, is_brief=is_brief)

    def run(self, transactions: Sequence[SignedTransaction], *, sent_before: bool = False) -> list[Result]:
        items = []
        for transaction in transactions:
            nonces = self._senders.get(transaction.sender)
            is_left = nonces is not None and nonces.is_left(transaction)
            items.append(_Item(transaction, nonces, sent_before or is_left))
        refusal = None
        try:
            self._send(items)
        except RefusedError as error:
            refusal = error
        finally:
            # After an interrupt too, or their nonces would be gaps that nobody fills.
            results = [self._conclude(item, refusal) for item in items]
        return results

    def _send(self, items: list[_Item]) -> None:
        if not items:
            return
        for node in self._attempts:
            items = sorted(items, key=lambda item: (item.tries, item.transaction.nonce or 0))
            own = _first_request(items)
            try:
                self._exchange(node, self._ahead_of(own) + own)
            except NodeError as error:
                self._attempts.failed(node, error)
            if any(item.result is not None for item in own):
                self._attempts.renew()
            elif any(item.receipt for item in own):
                # It may be cut off from the others.
                self._nodes.pass_over(node)
            items = [item for item in items if item.result is None]
            if not items:
                return

    def _ahead_of(self, own: list[_Item]) -> list[_Item]:
        """What these would wait behind, and nobody else is sending."""
        ids = {item.transaction.id for item in own}
        last: dict[Nonces, int] = {}
        for item in own:
            if item.nonces and item.transaction.nonce is not None:
                last[item.nonces] = max(last.get(item.nonces, 0), item.transaction.nonce)
        ahead = []
        for nonces, nonce in last.items():
            nonces.cancel_gaps()
            ahead += [_Item(left, nonces, True) for left in nonces.left_up_to(nonce) if left.id not in ids]
        return _first_request(ahead)

    def _exchange(self, node: Node, items: list[_Item]) -> None:
        body = "[" + ",".join(item.transaction.json for item in items) + "]"
        options = {"wait": self._wait, "timeout_ms": str(self._attempts.wait_ms)}
        were_out = [item.may_be_out for item in items]
        for item in items:
            item.may_be_out = True
        try:
            answers = node.call("/v1/transactions", options, self._attempts.timeout, body)
        except (NodeError, RefusedError) as error:
            if isinstance(error, RefusedError) or not error.sent:
                for item, was_out in zip(items, were_out, strict=True):
                    item.may_be_out = was_out
            raise
        if not (
            isinstance(answers, list)
            and len(answers) == len(items)
            and all(_fits(answer, item.transaction) for answer, item in zip(answers, items, strict=True))
        ):
            raise NodeError(f"{node.url}: the answer does not match the submission")
        doubted = []
        trouble = None
        for item, was_out, answer in zip(items, were_out, answers, strict=True):
            item.tries += 1
            if "error" not in answer:
                self._record(item, answer)
                continue
            refusal = RefusedError(answer["error"]["reason"], answer["error"]["message"])
            if answer["error"]["retryable"]:
                trouble = NodeError(f"{node.url}: {refusal}", rest=_BUSY_REST)
            elif not was_out or refusal.reason in _REFUSED_EVERYWHERE:
                item.result = refusal
                if item.nonces:
                    item.nonces.give_back(item.transaction)
            else:
                trouble = trouble or NodeError(f"{node.url}: {refusal}, but another node may have it")
                doubted.append((item, refusal))
        for item, refusal in doubted:
            if refusal.reason == "expired":
                self._confirm_expiry(node, item)
            if item.nonces and not item.is_final:
                item.nonces.cancel(item.transaction)
        if trouble:
            raise trouble

    def _record(self, item: _Item, receipt: Receipt) -> None:
        if receipt["status"] != "pending" or not item.is_final:
            item.receipt = receipt
        if is_over(receipt, self._wait):
            item.result = item.receipt
        if item.nonces and receipt["status"] == "expired":
            item.nonces.give_back(item.transaction)
        elif item.nonces and receipt["status"] != "pending":
            item.nonces.spend(item.transaction)

    def _confirm_expiry(self, node: Node, item: _Item) -> None:
        """A node refuses by its clock. The proof is a chain that lacks it, and is past its time or nonce."""
        transaction = item.transaction
        block = node.call("/v1/blocks/latest", {}, self._attempts.timeout)
        if datetime.fromisoformat(block["time"]).timestamp() * 1000 <= transaction.expires_at:
            account = node.call(f"/v1/accounts/{transaction.sender}", {}, self._attempts.timeout)
            if account["next_nonce"] <= transaction.nonce:
                return
        try:
            self._record(item, node.call(f"/v1/transactions/{transaction.id}", {}, self._attempts.timeout))
        except RefusedError as error:
            if error.reason != "not_found":
                raise
            self._record(
                item, Receipt(id=transaction.id, status="expired", reason=None, path=None, block=None)
            )

    def _conclude(self, item: _Item, refusal: RefusedError | None) -> Result:
        if item.nonces and item.may_be_out:
            item.nonces.leave(item.transaction)
        elif item.nonces:
            item.nonces.give_back(item.transaction)
        if item.result is not None:
            return item.result
        if item.receipt and item.is_final:
            return item.receipt
        error = refusal or self._attempts.unavailable()
        if not item.may_be_out:
            return error
        if item.receipt:
            return OutcomeUnknownError(item.transaction, f"it is {item.receipt['reason'] or 'pending'}")
        return OutcomeUnknownError(item.transaction, str(error))
