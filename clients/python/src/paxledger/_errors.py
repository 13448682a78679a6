"""What a call to the ledger raises. A wrong argument is a ValueError or a TypeError instead."""

from ._signing import SignedTransaction
from .types import Entry


class PaxledgerError(Exception):
    """The base class of every error of this package."""


class RefusedError(PaxledgerError):
    """A node has turned the request down, for the API's `reason`. The call has changed nothing."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(reason, message)
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.args[1]} ({self.reason})"


class PrunedError(RefusedError):
    """The answer depends on blocks that the nodes have pruned. It never shows that a payment was not made."""

    def __init__(self, message: str, oldest_height: int) -> None:
        super().__init__("pruned", message)
        self.oldest_height = oldest_height
        """The first block from which on that node can answer such a question."""

    def __reduce__(self) -> tuple[type["PrunedError"], tuple[str, int]]:
        return PrunedError, (self.args[1], self.oldest_height)


class ReferenceConflictError(RefusedError):
    """The account has used the reference for other terms. `receipt` is of that first use, and is proven."""

    def __init__(self, receipt: Entry) -> None:
        message = f"transaction {receipt['id']} has used the reference, with other terms"
        super().__init__("reference_conflict", message)
        self.receipt = receipt

    def __reduce__(self) -> tuple[type["ReferenceConflictError"], tuple[Entry]]:
        return ReferenceConflictError, (self.receipt,)


class UnavailableError(PaxledgerError):
    """No node gave a usable answer in time. The call has changed nothing."""


class ReferenceUnknownError(UnavailableError):
    """Nobody has shown whether the reference is used, so another call may have paid it. Send it again."""

    def __init__(self, cause: PaxledgerError) -> None:
        super().__init__(cause)
        self.cause = cause

    def __str__(self) -> str:
        return f"it is unknown whether the reference has been paid, so send it again: {self.cause}"


class OutcomeUnknownError(PaxledgerError):
    """The transaction may have run, or may yet. Submit `transaction` again; never sign the payment anew."""

    def __init__(self, transaction: SignedTransaction, cause: str) -> None:
        super().__init__(transaction, cause)
        self.transaction = transaction

    def __str__(self) -> str:
        return f"transaction {self.transaction.id} may have run, or may yet; submit it again: {self.args[1]}"


class InvalidProofError(PaxledgerError):
    """A proof or certificate is malformed or does not hold. It shows nothing, either way."""
