"""Hands out one key's nonces, and keeps gaps in them from holding up later transactions.

Each nonce from the last one known to be used up to the next new one is either free, or in flight with one
transaction. Giving a nonce to a second transaction is always safe, since the ledger runs only one of them.
"""

import threading
from collections.abc import Callable, Iterable

from ._key import Key
from ._signing import SignedTransaction, fields_of, has_expired, sign

MAX_AHEAD = 65_536


class NonceManager:
    """The state of one key's nonces. Calls that run at the same time share it."""

    def __init__(self, key: Key, genesis_hash: str) -> None:
        self.key, self._genesis_hash = key, genesis_hash
        self._lock = threading.Lock()
        self._used_below = 0
        self._next = 0
        self._free: set[int] = set()
        self._in_flight: dict[int, SignedTransaction] = {}
        # In flight with no call waiting for them. A call with a later nonce resends them with its own.
        self._abandoned: set[int] = set()
        self.needs_resync = False
        """A call was interrupted while it waited, perhaps behind a gap, and no transaction has run since."""

    def advance(self, next_nonce: int) -> None:
        """Marks all nonces below this one as used. A node that lags cannot move that mark back."""
        with self._lock:
            self._used_below = max(self._used_below, next_nonce)
            self._next = max(self._next, next_nonce)
            self._free = {nonce for nonce in self._free if nonce >= next_nonce}
            for nonce in [nonce for nonce in self._abandoned if nonce < next_nonce]:
                self._forget(nonce)

    def rewind(self, next_nonce: int) -> None:
        """Undoes a false answer: frees every nonce from this one on that is not in flight."""
        with self._lock:
            self._used_below, self.needs_resync = next_nonce, False
            for nonce in [nonce for nonce in self._in_flight if nonce > next_nonce + MAX_AHEAD]:
                self._forget(nonce)
            self._next = max(next_nonce, max(self._in_flight, default=-1) + 1)
            self._free = set(range(next_nonce, self._next)) - self._in_flight.keys()

    def reserve(self, sign_at: Callable[[int], SignedTransaction]) -> SignedTransaction:
        with self._lock:
            nonce = min(self._free, default=self._next)
            transaction = sign_at(nonce)
            self._free.discard(nonce)
            self._next = max(self._next, nonce + 1)
            self._in_flight[nonce] = transaction
            return transaction

    def adopt(self, transactions: Iterable[SignedTransaction]) -> None:
        """Tracks what an earlier run has signed. The nonces between those are gaps."""
        with self._lock:
            for transaction in transactions:
                nonce = transaction.nonce
                if (
                    nonce is None
                    or nonce in self._in_flight
                    or not 0 <= nonce - self._used_below <= MAX_AHEAD
                ):
                    continue
                self._free.update(range(self._next, nonce))
                self._free.discard(nonce)
                self._next = max(self._next, nonce + 1)
                self._in_flight[nonce] = transaction
                self._abandoned.add(nonce)

    def holds(self, transaction: SignedTransaction) -> bool:
        with self._lock:
            return self._nonce_of(transaction) is not None

    def is_abandoned(self, transaction: SignedTransaction) -> bool:
        with self._lock:
            return self._nonce_of(transaction) in self._abandoned

    def mark_used(self, transaction: SignedTransaction, *, has_run: bool) -> None:
        """The transaction or a rival has used its nonce. If it ran in order, all lower ones are used too."""
        with self._lock:
            if (nonce := self._nonce_of(transaction)) is None:
                return
            self._forget(nonce)
            self.needs_resync &= not has_run
            has_earlier = any(earlier < nonce for earlier in self._abandoned)
        if has_run and has_earlier and fields_of(transaction)["action"]["type"] != "cancel":
            self.advance(nonce)

    def release(self, transaction: SignedTransaction) -> None:
        """Frees the nonce of a transaction that will never run and has not used it."""
        with self._lock:
            if (nonce := self._nonce_of(transaction)) is None:
                return
            self._forget(nonce)
            if nonce >= self._used_below:
                self._free.add(nonce)
            while self._next - 1 in self._free:
                self._next -= 1
                self._free.remove(self._next)

    def abandon(self, transaction: SignedTransaction) -> None:
        """Notes that no call waits for this transaction any more, though it may still run."""
        with self._lock:
            if (nonce := self._nonce_of(transaction)) is not None:
                self._abandoned.add(nonce)

    def cancel(self, transaction: SignedTransaction) -> None:
        """Replaces a transaction that seems unable to run with a cancellation, which settles its nonce."""
        with self._lock:
            if (nonce := self._nonce_of(transaction)) is not None:
                self._cancel(nonce)

    def cancel_gaps(self) -> list[SignedTransaction]:
        with self._lock:
            gaps, self._free = sorted(self._free), set()
            return [self._cancel(nonce) for nonce in gaps]

    def predecessors_of(self, own: Iterable[SignedTransaction], now_ms: int) -> list[SignedTransaction]:
        """Abandoned transactions that `own` would wait behind, with cancellations for gaps and expiries."""
        self.cancel_gaps()
        own = list(own)
        ids, last = {each.id for each in own}, max(each.nonce or 0 for each in own)
        with self._lock:
            left = [
                nonce
                for nonce in sorted(self._abandoned)
                if nonce <= last and self._in_flight[nonce].id not in ids
            ]
            return [
                self._cancel(nonce) if has_expired(self._in_flight[nonce], now_ms) else self._in_flight[nonce]
                for nonce in left
            ]

    def cancellation(self, nonce: int) -> SignedTransaction:
        return sign(self.key, {"type": "cancel"}, genesis_hash=self._genesis_hash, nonce=nonce)

    def _nonce_of(self, transaction: SignedTransaction) -> int | None:
        holder = None if transaction.nonce is None else self._in_flight.get(transaction.nonce)
        return transaction.nonce if holder and holder.id == transaction.id else None

    def _forget(self, nonce: int) -> None:
        del self._in_flight[nonce]
        self._abandoned.discard(nonce)

    def _cancel(self, nonce: int) -> SignedTransaction:
        self._in_flight[nonce] = self.cancellation(nonce)
        self._abandoned.add(nonce)
        return self._in_flight[nonce]
