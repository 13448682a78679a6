"""The wallet: submitting, signing under managed nonces, and recovery. The client documents each call."""

import math
import secrets
from asyncio import CancelledError
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from functools import partial

from ._accounts import Preflight, next_nonce, waiting
from ._errors import OutcomeUnknownError, PaxledgerError, RefusedError
from ._failover import NodePool
from ._key import Key
from ._nonces import MAX_AHEAD, NonceManager
from ._proof_fetcher import ProofFetcher
from ._signing import UNIVERSAL, SignedTransaction, has_expired, is_signed_for_ledger, sign
from ._submitter import Submitter, now_ms, submit_best_effort
from ._tracking import Result, TrackedTransaction
from .types import Intent, Wait

_MAX_SIGNINGS = 100
# A long list is signed in parts, so that other tasks on the event loop get to run.
_SIGNINGS_PER_YIELD = 200
_EXPIRED_UNSENT = "the transaction expired before it was sent"
_EXPIRED_WHILE_RESIGNING = "the transaction was superseded, and expired before it could be sent again"


class Wallet:
    """A client's sending side. It keeps a NonceManager for each key that it has signed with."""

    def __init__(self, nodes: NodePool, proofs: ProofFetcher, verify: bool) -> None:
        self._nodes, self._proofs, self._verify = nodes, proofs, verify
        self._preflight = Preflight(nodes, proofs)
        self._nonces: dict[str, NonceManager] = {}

    async def submit(self, transactions: Iterable[SignedTransaction], wait: Wait) -> list[Result]:
        transactions = list(transactions)
        try:
            items = [
                await self._track_given(transaction, wait, was_sent=False) for transaction in transactions
            ]
            for item in items:
                if not (item.result or item.was_sent) and (
                    refusal := await self._preflight.refusal_of(item.transaction)
                ):
                    item.refuse(refusal)
        except PaxledgerError as error:
            return [
                OutcomeUnknownError(each, str(error)) if self._is_abandoned(each) else error
                for each in transactions
            ]
        return await self._deliver(items, wait)

    async def send(
        self,
        key: Key,
        intents: Iterable[Intent],
        wait: Wait,
        expires_in: float,
        on_signed: Callable[[dict[int, SignedTransaction]], Awaitable[None]] | None,
    ) -> list[Result]:
        if wait not in ("final", "block"):
            raise ValueError(f'wait must be "final" or "block", not {wait!r}')
        if not 0 < expires_in < math.inf:
            raise ValueError(f"expires_in must be a number of seconds above zero, not {expires_in}")
        unsent = dict(enumerate(intents))
        await self._proofs.check_pin()
        nonces = self._nonces.get(key.public_key) or await self._refresh(key)
        if nonces.needs_resync:
            await self._resync(nonces)
        genesis_hash, started_ms = await self._nodes.genesis_hash(), now_ms()
        half_ms = math.ceil(expires_in * 500)

        def sign_at(intent: Intent, nonce: int | None) -> SignedTransaction:
            # A random expiry gives each call its own id. Otherwise a payment under a stale nonce could have
            # the same bytes as an earlier one, and be mistaken for paid.
            expiry = 0 if nonce is None else started_ms + 2 * half_ms - secrets.randbelow(half_ms)
            return sign(key, **intent, genesis_hash=genesis_hash, nonce=nonce or 0, expires_at=expiry)

        results: dict[int, Result] = {}
        for signing in range(_MAX_SIGNINGS):
            signed: dict[int, SignedTransaction] = {}
            try:
                for index, intent in unsent.items():
                    is_universal = intent["action"].get("type") in UNIVERSAL
                    signer = partial(sign_at, intent)
                    signed[index] = signer(None) if is_universal else nonces.reserve(signer)
                    if len(signed) % _SIGNINGS_PER_YIELD == 0:
                        await self._nodes.transport.sleep(0)
                if on_signed and signed:
                    await on_signed(dict(signed))
            except BaseException as error:
                for transaction in signed.values():
                    nonces.release(transaction)
                # A cancelled task ends at once. Whichever call waits behind these gaps then fills them.
                if not isinstance(error, CancelledError | GeneratorExit):
                    await submit_best_effort(self._nodes, nonces.cancel_gaps())
                raise
            items = [
                TrackedTransaction(each, nonces, wait, verify=self._verify, was_sent=False)
                for each in signed.values()
            ]
            for item in items:
                if has_expired(item.transaction, now_ms()):
                    item.refuse(
                        RefusedError("expired", _EXPIRED_WHILE_RESIGNING if signing else _EXPIRED_UNSENT)
                    )
            results.update(zip(signed, await self._deliver(items, wait), strict=True))
            # Sign again only after `superseded`: it will never run, and a new nonce can do better.
            unsent = {
                index: intent
                for index, intent in unsent.items()
                if isinstance(result := results[index], dict) and result["status"] == "superseded"
            }
            if not unsent:
                break
            try:
                await self._refresh(key)
            except PaxledgerError:
                break
        return list(results.values())

    async def recover(self, key: Key, saved: Iterable[SignedTransaction]) -> list[Result]:
        items = [await self._track_given(transaction, "final", was_sent=True) for transaction in saved]
        first = await next_nonce(self._nodes, self._proofs, key.public_key)
        nonces = await self._nonces_from(key, first)
        own = [item for item in items if item.transaction.sender == key.public_key and item.result is None]
        given = {item.transaction.id: item.transaction for item in own}
        if any(each.nonce is not None and each.nonce >= first for each in given.values()):
            others = {
                each.nonce
                for each in await waiting(self._nodes, key.public_key)
                if each.id not in given
                and each.nonce is not None
                and not nonces.holds(each)
                # A transaction with the account's next nonce runs whatever this call does.
                and first < each.nonce <= first + MAX_AHEAD
            }
            # A cancellation needs no earlier nonce. With no NonceManager, sending these fills no gap.
            cancellations = [nonces.cancellation(nonce) for nonce in sorted(others)]
            tracked = [
                TrackedTransaction(each, None, "final", verify=True, was_sent=True) for each in cancellations
            ]
            for result in await Submitter(self._nodes, self._proofs, "final").run(tracked):
                if isinstance(result, PaxledgerError):
                    cause = f"another transaction of its key waits, and could not be cancelled: {result}"
                    return [OutcomeUnknownError(item.transaction, cause) for item in items]
            nonces.adopt([*cancellations, *given.values()])
        for item in own:
            item.nonces = nonces
        return await self._deliver(items, "final")

    async def _refresh(self, key: Key) -> NonceManager:
        return await self._nonces_from(key, await next_nonce(self._nodes, self._proofs, key.public_key))

    async def _resync(self, nonces: NonceManager) -> None:
        """Takes the next nonce from the nodes again, unless a transaction runs meanwhile and shows no gap."""
        first = await next_nonce(self._nodes, self._proofs, nonces.key.public_key)
        if nonces.needs_resync:
            nonces.rewind(first)
        nonces.advance(first)

    async def _nonces_from(self, key: Key, first: int) -> NonceManager:
        fresh = NonceManager(key, await self._nodes.genesis_hash())
        # Before another thread can see it.
        fresh.advance(first)
        nonces = self._nonces.setdefault(key.public_key, fresh)
        nonces.advance(first)
        return nonces

    def _is_abandoned(self, transaction: SignedTransaction) -> bool:
        nonces = self._nonces.get(transaction.sender)
        return nonces is not None and nonces.is_abandoned(transaction)

    async def _track_given(
        self, transaction: SignedTransaction, wait: Wait, *, was_sent: bool
    ) -> TrackedTransaction:
        """Starts to track a transaction that the caller has signed or stored."""
        genesis_hash = await self._nodes.genesis_hash()
        nonces = self._nonces.get(transaction.sender)
        was_sent = was_sent or self._is_abandoned(transaction)
        item = TrackedTransaction(transaction, nonces, wait, verify=self._verify, was_sent=was_sent)
        # Do not send it: a lying node may have supplied our genesis hash, and could relay it.
        if not is_signed_for_ledger(transaction, genesis_hash):
            cause = f"it is not signed for the ledger with the genesis hash {genesis_hash}"
            item.result = (
                OutcomeUnknownError(transaction, cause) if was_sent else RefusedError("bad_signature", cause)
            )
        return item

    async def _deliver(self, items: list[TrackedTransaction], wait: Wait) -> list[Result]:
        try:
            results = await Submitter(self._nodes, self._proofs, wait).run(items)
        except BaseException:
            # A caller that always cancels before the timeout would never reach the check for a gap below.
            for item in items:
                if item.nonces and item.nonces.is_abandoned(item.transaction):
                    item.nonces.needs_resync = True
            raise
        for sender in {item.transaction.sender for item in items if item.is_expiry_doubted}:
            with suppress(PaxledgerError):
                first = await next_nonce(self._nodes, self._proofs, sender)
                for item in items:
                    if item.transaction.sender == sender:
                        item.on_next_nonce(first)
        stuck = {
            item.nonces
            for item in items
            if item.nonces and item.is_behind_gap and item.nonces.holds(item.transaction)
        }
        for nonces in stuck:
            with suppress(PaxledgerError):
                nonces.rewind(await next_nonce(self._nodes, self._proofs, nonces.key.public_key))
        for nonces in {item.nonces for item in items if item.nonces and item.pruned_at}:
            # Its nonce was used long ago, and so may the next ones be.
            with suppress(PaxledgerError):
                await self._refresh(nonces.key)
        for nonces in {item.nonces for item in items if item.nonces}:
            # If this fails, the next call with a later nonce sends the cancellations.
            await submit_best_effort(self._nodes, nonces.cancel_gaps())
        return [item.result or result for item, result in zip(items, results, strict=True)]
