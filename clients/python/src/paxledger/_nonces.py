"""One key's nonces.

Each nonce from the last one known to be used up to the next new one is either free or out, with one
transaction. Giving a nonce to a second transaction is always safe, since the ledger runs only one of them.
"""

import threading
from collections.abc import Callable, Iterable

from ._key import Key
from ._signing import SignedTransaction, sign

_MAX_AHEAD = 65_536


class Nonces:
    def __init__(self, key: Key, genesis_hash: str) -> None:
        self._key, self._genesis_hash = key, genesis_hash
        self._lock = threading.Lock()
        self._used_below = 0
        self._next = 0
        self._free: set[int] = set()
        self._out: dict[int, SignedTransaction] = {}
        # Those that are out with no caller to see them through. Whoever waits behind one sends it along.
        self._left: set[int] = set()

    def advance(self, next_nonce: int) -> None:
        """Takes a node's word for the account's next nonce. One that lags cannot move it back."""
        with self._lock:
            self._used_below = max(self._used_below, next_nonce)
            self._next = max(self._next, next_nonce)
            self._free = {nonce for nonce in self._free if nonce >= next_nonce}
            for nonce in [nonce for nonce in self._left if nonce < next_nonce]:
                self._forget(nonce)

    def take(self, sign_at: Callable[[int], SignedTransaction]) -> SignedTransaction:
        with self._lock:
            nonce = min(self._free, default=self._next)
            transaction = sign_at(nonce)
            self._free.discard(nonce)
            self._next = max(self._next, nonce + 1)
            self._out[nonce] = transaction
            return transaction

    def adopt(self, transactions: Iterable[SignedTransaction]) -> None:
        """Takes on what an earlier run has signed. The nonces between those are gaps."""
        with self._lock:
            for transaction in transactions:
                nonce = transaction.nonce
                if nonce is None or nonce in self._out or not 0 <= nonce - self._used_below <= _MAX_AHEAD:
                    continue
                self._free.update(range(self._next, nonce))
                self._free.discard(nonce)
                self._next = max(self._next, nonce + 1)
                self._out[nonce] = transaction
                self._left.add(nonce)

    def is_left(self, transaction: SignedTransaction) -> bool:
        with self._lock:
            return self._nonce_of(transaction) in self._left

    def spend(self, transaction: SignedTransaction) -> None:
        """Its nonce is used, by it or by another."""
        with self._lock:
            if (nonce := self._nonce_of(transaction)) is not None:
                self._forget(nonce)

    def give_back(self, transaction: SignedTransaction) -> None:
        """It will never run, and has not used its nonce."""
        with self._lock:
            if (nonce := self._nonce_of(transaction)) is None:
                return
            self._forget(nonce)
            if nonce >= self._used_below:
                self._free.add(nonce)
            while self._next - 1 in self._free:
                self._next -= 1
                self._free.remove(self._next)

    def leave(self, transaction: SignedTransaction) -> None:
        """Its caller has gone, and it may still run."""
        with self._lock:
            if (nonce := self._nonce_of(transaction)) is not None:
                self._left.add(nonce)

    def cancel(self, transaction: SignedTransaction) -> None:
        """One node refuses it and another may have it, so a rival has to settle its nonce."""
        with self._lock:
            if (nonce := self._nonce_of(transaction)) is not None:
                self._cancel(nonce)

    def cancel_gaps(self) -> list[SignedTransaction]:
        with self._lock:
            gaps, self._free = sorted(self._free), set()
            return [self._cancel(nonce) for nonce in gaps]

    def left_up_to(self, last: int) -> list[SignedTransaction]:
        with self._lock:
            return [self._out[nonce] for nonce in sorted(self._left) if nonce <= last]

    def _nonce_of(self, transaction: SignedTransaction) -> int | None:
        holder = None if transaction.nonce is None else self._out.get(transaction.nonce)
        return transaction.nonce if holder and holder.id == transaction.id else None

    def _forget(self, nonce: int) -> None:
        del self._out[nonce]
        self._left.discard(nonce)

    def _cancel(self, nonce: int) -> SignedTransaction:
        self._out[nonce] = sign(self._key, {"type": "cancel"}, genesis_hash=self._genesis_hash, nonce=nonce)
        self._left.add(nonce)
        return self._out[nonce]
