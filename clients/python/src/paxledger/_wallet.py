"""The wallet: each key's nonces, submitting and recovery. The client documents each call."""

from collections.abc import Iterable
from contextlib import suppress

from ._accounts import Preflight, waiting
from ._errors import OutcomeUnknownError, PaxledgerError, RefusedError
from ._failover import NodePool
from ._key import Key
from ._nonces import MAX_AHEAD, NonceManager
from ._proof_fetcher import ProofFetcher
from ._senders import BARS, SenderState, next_nonce, own_account, sender_state
from ._signing import SignedTransaction, is_signed_for_ledger
from ._submitter import Submitter, submit_best_effort
from ._tracking import Result, TrackedTransaction
from .types import Wait


class Wallet:
    """A client's sending side. It keeps a NonceManager for each key that it has signed with."""

    def __init__(self, nodes: NodePool, proofs: ProofFetcher, verify: bool) -> None:
        self.nodes, self._proofs, self._verify = nodes, proofs, verify
        self._preflight = Preflight(nodes, proofs)
        self._nonces: dict[str, NonceManager] = {}
        self._senders: dict[str, SenderState] = {}
        self._accounts: dict[str, str] = {}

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
        return await self.deliver(items, wait)

    async def open(self, key: Key) -> tuple[NonceManager, SenderState]:
        """Readies a key for signing. It asks the nodes unless the key was able to send when last seen."""
        await self._proofs.check_pin()
        known = self._senders.get(key.public_key)
        nonces, state = (self._nonces[key.public_key], known) if known else await self.refresh(key)
        if nonces.needs_resync:
            await self._resync(nonces)
        return nonces, state

    async def account_of(self, key: Key, state: SenderState) -> str:
        if (account := self._accounts.get(key.public_key)) is None:
            account = await own_account(self.nodes, self._proofs, key.public_key, state)
            self._accounts[key.public_key] = account
        return account

    async def refresh(self, key: Key) -> tuple[NonceManager, SenderState]:
        state = await sender_state(self.nodes, self._proofs, key.public_key)
        nonces = await self._nonces_from(key, state.next_nonce)
        if not state.barred_by:
            self._senders[key.public_key] = state
        else:
            self.forget(key.public_key)
        return nonces, state

    def forget(self, key: str) -> None:
        """Has the nodes asked again, before its next transaction, whether the key may send and for whom."""
        self._senders.pop(key, None)
        self._accounts.pop(key, None)
        self._preflight.forget(key)

    def track(self, transaction: SignedTransaction, nonces: NonceManager, wait: Wait) -> TrackedTransaction:
        """Starts to track a transaction that has just been signed."""
        return TrackedTransaction(transaction, nonces, wait, verify=self._verify, was_sent=False)

    async def recover(self, key: Key, saved: Iterable[SignedTransaction]) -> list[Result]:
        items = [await self._track_given(transaction, "final", was_sent=True) for transaction in saved]
        first = await next_nonce(self.nodes, self._proofs, key.public_key)
        nonces = await self._nonces_from(key, first)
        own = [item for item in items if item.transaction.sender == key.public_key and item.result is None]
        given = {item.transaction.id: item.transaction for item in own}
        if any(each.nonce is not None and each.nonce >= first for each in given.values()):
            others = {
                each.nonce
                for each in await waiting(self.nodes, key.public_key)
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
            for result in await Submitter(self.nodes, self._proofs, "final").run(tracked):
                if isinstance(result, PaxledgerError):
                    cause = f"another transaction of its key waits, and could not be cancelled: {result}"
                    return [OutcomeUnknownError(item.transaction, cause) for item in items]
            nonces.adopt([*cancellations, *given.values()])
        for item in own:
            item.nonces = nonces
        return await self.deliver(items, "final")

    async def _resync(self, nonces: NonceManager) -> None:
        """Takes the next nonce from the nodes again, unless a transaction runs meanwhile and shows no gap."""
        first = await next_nonce(self.nodes, self._proofs, nonces.key.public_key)
        if nonces.needs_resync:
            nonces.rewind(first)
        nonces.advance(first)

    async def _nonces_from(self, key: Key, first: int) -> NonceManager:
        fresh = NonceManager(key, await self.nodes.genesis_hash())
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
        genesis_hash = await self.nodes.genesis_hash()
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

    async def deliver(self, items: list[TrackedTransaction], wait: Wait) -> list[Result]:
        try:
            results = await Submitter(self.nodes, self._proofs, wait).run(items)
        except BaseException:
            # A caller that always cancels before the timeout would never reach the check for a gap below.
            for item in items:
                if item.nonces and item.nonces.is_abandoned(item.transaction):
                    item.nonces.needs_resync = True
            raise
        for item in items:
            if item.barred_at or (item.receipt and item.receipt["reason"] in (*BARS, "not_controller")):
                self.forget(item.transaction.sender)
        for sender in {item.transaction.sender for item in items if item.is_expiry_doubted}:
            with suppress(PaxledgerError):
                first = await next_nonce(self.nodes, self._proofs, sender)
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
                nonces.rewind(await next_nonce(self.nodes, self._proofs, nonces.key.public_key))
        for nonces in {item.nonces for item in items if item.nonces and item.pruned_at}:
            # Its nonce was used long ago, and so may the next ones be.
            with suppress(PaxledgerError):
                await self.refresh(nonces.key)
        for nonces in {item.nonces for item in items if item.nonces}:
            # If this fails, the next call with a later nonce sends the cancellations.
            await submit_best_effort(self.nodes, nonces.cancel_gaps())
        return [item.result or result for item, result in zip(items, results, strict=True)]
