"""One call of `send_many`: it checks references, signs, and signs again what has lost a race."""

import math
import secrets
from asyncio import CancelledError
from collections.abc import Awaitable, Callable, Iterable
from functools import partial

from ._drafts import Draft
from ._errors import (
    PaxledgerError,
    ReferenceConflictError,
    ReferenceUnknownError,
    RefusedError,
    UnavailableError,
)
from ._key import Key
from ._nonces import NonceManager
from ._references import ReferenceChecker
from ._signing import UNIVERSAL, SignedTransaction, from_fields, has_expired, sign
from ._submitter import now_ms, submit_best_effort
from ._tracking import Result, TrackedTransaction
from ._wallet import Wallet
from .types import AccountReference, Entry, Intent, Wait

_MAX_SIGNINGS = 100
# A long list is signed in parts, so that other tasks on the event loop get to run.
_SIGNINGS_PER_YIELD = 200
_EXPIRED_UNSENT = "the transaction expired before it was sent"
_EXPIRED_WHILE_RESIGNING = "the transaction was superseded, and expired before it could be sent again"


def _has_lost_a_race(draft: Draft, result: Result) -> bool:
    """Whether it is proven to have done nothing, for a cause that a new nonce or a new check can mend."""
    if not isinstance(result, dict):
        return False
    was_checked_early = result["status"] == "failed" and result["reason"] in (
        "reference_used",
        "reference_unchecked",
    )
    return result["status"] == "superseded" or (draft.reference is not None and was_checked_early)


class SendOperation:
    def __init__(
        self,
        wallet: Wallet,
        references: ReferenceChecker,
        key: Key,
        wait: Wait,
        expires_in: float,
        on_signed: Callable[[dict[int, SignedTransaction]], Awaitable[None]],
    ) -> None:
        if wait not in ("final", "block"):
            raise ValueError(f'wait must be "final" or "block", not {wait!r}')
        if not 0 < expires_in < math.inf:
            raise ValueError(f"expires_in must be a number of seconds above zero, not {expires_in}")
        self._wallet, self._references, self._key = wallet, references, key
        self._wait, self._on_signed, self._half_life_ms = wait, on_signed, math.ceil(expires_in * 500)
        self._results: dict[int, Result] = {}

    async def run(self, intents: Iterable[Intent]) -> list[Result]:
        unsent: dict[int, Draft] = {}
        for index, intent in enumerate(intents):
            unsent[index] = Draft(intent)
            await self._yield_after(len(unsent))
        nonces, state = await self._wallet.open(self._key)
        own = await self._wallet.account_of(self._key, state)
        latest_ms = now_ms() + 2 * self._half_life_ms
        cause: PaxledgerError = UnavailableError("other senders with this key keep taking its nonces")
        for signing in range(_MAX_SIGNINGS):
            # This comes first, since a key that can no longer send still gets the receipt of what is paid.
            unsent = await self._without_used(unsent, own)
            checked_by = self._wallet.nodes.next_available(but=())
            if refusal := state.refusal():
                barred = [index for index, draft in unsent.items() if draft.action["type"] != "cancel"]
                for index in barred:
                    self._results[index] = refusal
                    del unsent[index]
            signed = await self._sign(unsent, nonces, own, latest_ms)
            items = {index: self._wallet.track(each, nonces, self._wait) for index, each in signed.items()}
            for item in items.values():
                if has_expired(item.transaction, now_ms()):
                    item.refuse(
                        RefusedError("expired", _EXPIRED_WHILE_RESIGNING if signing else _EXPIRED_UNSENT)
                    )
            self._results.update(
                zip(items, await self._wallet.deliver(list(items.values()), self._wait), strict=True)
            )
            # A refusal proves nothing, so these are looked up again, but not signed again.
            refused = {index: unsent[index] for index, item in items.items() if item.is_called_a_repeat}
            await self._without_used(refused, own, may_have_paid=True)
            unsent = {
                index: draft
                for index, draft in unsent.items()
                if _has_lost_a_race(draft, self._results[index])
            }
            if not unsent:
                break
            if any(
                item.receipt and item.receipt["reason"] == "reference_unchecked" for item in items.values()
            ):
                # Its answer may have been true, but too old.
                self._wallet.nodes.demote(checked_by)
            try:
                nonces, state = await self._wallet.refresh(self._key)
            except PaxledgerError as error:
                cause = error
                break
        # Their last receipts would read as "not paid", though the winner of the race may have paid.
        self._results.update(
            (index, ReferenceUnknownError(cause)) for index, draft in unsent.items() if draft.reference
        )
        return [self._results[index] for index in sorted(self._results)]

    async def _without_used(
        self, drafts: dict[int, Draft], own: str, *, may_have_paid: bool = False
    ) -> dict[int, Draft]:
        """The drafts that may be signed. Each other gets its result."""
        asked: dict[int, AccountReference] = {
            index: {"account": draft.payer(own), "reference": draft.reference}
            for index, draft in drafts.items()
            if draft.reference
        }
        left = {index: draft for index, draft in drafts.items() if index not in asked}
        try:
            statuses = await self._references.check(list(asked.values()))
        except PaxledgerError as error:
            if not may_have_paid:
                self._results.update(dict.fromkeys(asked, ReferenceUnknownError(error)))
            return left
        paid: dict[int, Entry] = {}
        for index, status in zip(asked, statuses, strict=True):
            if (first := status["receipt"]) is None:
                left[index] = drafts[index]
                left[index].checked_height = status["checked_height"] or 0
            elif drafts[index].has_terms_of(first["transaction"]):
                self._results[index] = paid[index] = first
            else:
                self._results[index] = ReferenceConflictError(first)
        if self._wait == "block":
            await self._await_blocks(
                {index: first for index, first in paid.items() if first["block"] is None}
            )
        return dict(sorted(left.items()))

    async def _await_blocks(self, paid: dict[int, Entry]) -> None:
        """Sends each first transaction again, which gives its receipt once a block has it."""
        genesis_hash, items = await self._wallet.nodes.genesis_hash(), []
        for first in paid.values():
            transaction = from_fields(first["transaction"], genesis_hash)
            items.append(TrackedTransaction(transaction, None, "block", verify=False, was_sent=True))
            items[-1].on_receipt(first)
        self._results.update(zip(paid, await self._wallet.deliver(items, "block"), strict=True))

    async def _sign(
        self, drafts: dict[int, Draft], nonces: NonceManager, own: str, latest_ms: int
    ) -> dict[int, SignedTransaction]:
        key, genesis_hash = self._key, await self._wallet.nodes.genesis_hash()

        def sign_at(draft: Draft, nonce: int | None) -> SignedTransaction:
            # A random expiry gives each call its own id. Otherwise a payment under a stale nonce could have
            # the same bytes as an earlier one, and be mistaken for paid.
            expiry = 0 if nonce is None else latest_ms - secrets.randbelow(self._half_life_ms)
            action = draft.as_sent_by(key.public_key, own)
            return sign(
                key, action, memo=draft.memo, genesis_hash=genesis_hash, nonce=nonce or 0, expires_at=expiry
            )

        signed: dict[int, SignedTransaction] = {}
        try:
            for index, draft in drafts.items():
                signer = partial(sign_at, draft)
                signed[index] = signer(None) if draft.action["type"] in UNIVERSAL else nonces.reserve(signer)
                await self._yield_after(len(signed))
            if signed:
                await self._on_signed(dict(signed))
        except BaseException as error:
            for transaction in signed.values():
                nonces.release(transaction)
            # A cancelled task ends at once. Whichever call waits behind these gaps then fills them.
            if not isinstance(error, CancelledError | GeneratorExit):
                await submit_best_effort(self._wallet.nodes, nonces.cancel_gaps())
            raise
        return signed

    async def _yield_after(self, count: int) -> None:
        if count % _SIGNINGS_PER_YIELD == 0:
            await self._wallet.nodes.transport.sleep(0)
