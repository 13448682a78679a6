"""How many transactions go in one request."""

from collections.abc import Iterable

from ._signing import SignedTransaction

_MAX_TRANSACTIONS = 1_000
_MIN_BYTES, _MAX_BYTES = 16 << 10, 4 << 20


class BatchLimit:
    """One call's limit on a request. A timeout lowers it, since the upload may be what took the time."""

    def __init__(self) -> None:
        self._bytes = _MAX_BYTES
        self._largest = 0

    def length(self, transactions: Iterable[SignedTransaction | str]) -> int:
        """How many transactions from the start of the list fit in one request. The first always does."""
        count = size = 0
        for transaction in transactions:
            size += len(transaction if isinstance(transaction, str) else transaction.json)
            if count == _MAX_TRANSACTIONS or (count and size > self._bytes):
                break
            count, self._largest = count + 1, max(self._largest, size)
        return count

    def shrink(self) -> None:
        if self._largest:
            self._bytes = max(_MIN_BYTES, min(self._bytes, self._largest) // 4)

    def grow(self) -> None:
        self._bytes = min(_MAX_BYTES, 2 * self._bytes)
