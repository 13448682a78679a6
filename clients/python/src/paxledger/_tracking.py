"""What a client concludes about one transaction from answers and proofs. Nothing here does any I/O.

One node's answer is enough for "pending", and by default for "succeeded": a false one never causes a second
payment. Any answer that means "not paid" is a claim, which counts only once it is proven.
"""

from typing import Any, Literal

from ._errors import OutcomeUnknownError, PaxledgerError, PrunedError, RefusedError
from ._nonces import NonceManager
from ._senders import BARS
from ._signing import SignedTransaction, fields_of, has_expired
from ._validation import is_admissible
from ._wrappers import reference_of
from .types import FinalReceipt, Receipt, Wait

Result = Receipt | PaxledgerError

# How far the ledger's time may be ahead of this machine's, at most. Past that, an expiry is doubted.
_MAX_CLOCK_LEAD_MS = 600_000


def is_receipt(answer: Any, id: str) -> bool:
    match answer:
        case {
            "status": "pending" | "succeeded" | "failed" | "superseded" | "expired",
            "reason": str() | None,
            "block": int() | None,
        }:
            return bool(answer.get("id") == id)
    return False


def is_wait_over(receipt: Receipt, wait: Wait) -> bool:
    lacks_block = wait == "block" and receipt["status"] == "succeeded" and receipt["block"] is None
    return wait == "none" or not (receipt["status"] == "pending" or lacks_block)


def is_refused_everywhere(transaction: SignedTransaction, refusal: RefusedError, genesis_hash: str) -> bool:
    """Whether a node's refusal is for the transaction's form or signatures, and the client's check agrees."""
    is_of_form = refusal.reason in ("bad_signature", "malformed_transaction")
    return is_of_form and not is_admissible(fields_of(transaction), genesis_hash)


def repeats_a_reference(transaction: SignedTransaction, refusal: RefusedError) -> bool:
    """Whether a node calls its reference used. If that is true, no node takes it, so its nonce is a gap."""
    return refusal.reason == "reference_used" and reference_of(fields_of(transaction)) is not None


class TrackedTransaction:
    """The state of one submitted transaction. It updates the sender's `nonces`, if the client has them."""

    def __init__(
        self,
        transaction: SignedTransaction,
        nonces: NonceManager | None,
        wait: Wait,
        *,
        verify: bool,
        was_sent: bool,
    ) -> None:
        self.transaction, self.nonces, self._wait = transaction, nonces, wait
        self.was_sent = self.may_be_sent = was_sent
        self.tries = 0
        self.claim: Receipt | None = None
        """The last node's final answer, while that lacks proof."""
        self.refusal: RefusedError | None = None
        """The last node's refusal, which proves nothing by itself."""
        self.receipt: Receipt | None = None
        self.result: Result | None = None
        self.pruned_at: set[str] = set()
        """The URLs of the nodes that have pruned the blocks which may hold it."""
        self.barred_at: set[str] = set()
        """The URLs of the nodes that refuse it for its key, its account or its reference."""
        self.is_expiry_doubted = False
        """It is called expired, but is not by this clock: the ledger's time is ahead, or a node has lied."""
        # The success of a cancel or back_out means that another payment is not made, so it needs proof.
        self._needs_proof = verify or any(
            f'"type":"{kind}"' in transaction.json for kind in ("cancel", "back_out")
        )

    @property
    def is_final(self) -> bool:
        return self.receipt is not None and self.receipt["status"] != "pending"

    @property
    def is_behind_gap(self) -> bool:
        """Whether its outcome is unknown, and a node says that an earlier nonce is unused."""
        waits = self.receipt is not None and self.receipt["reason"] == "waiting_for_nonce"
        is_far = self.refusal is not None and self.refusal.reason == "nonce_too_far_ahead"
        return self.result is None and (waits or is_far)

    @property
    def is_called_a_repeat(self) -> bool:
        return self.refusal is not None and repeats_a_reference(self.transaction, self.refusal)

    def on_receipt(self, receipt: Receipt) -> None:
        self.claim = self.refusal = None
        if self.receipt and self.is_final:
            # The outcome is known, and only its block is still awaited.
            if receipt["status"] == self.receipt["status"]:
                self._accept(receipt)
        elif receipt["status"] == "pending" or (receipt["status"] == "succeeded" and not self._needs_proof):
            self._accept(receipt)
        else:
            # From now on a success needs proof too, since it would contradict this node.
            self.claim, self._needs_proof = receipt, True

    def on_refusal(self, refusal: RefusedError, genesis_hash: str) -> None:
        self.claim = None
        if self.is_final:
            return
        if refusal.reason == "expired":
            self.on_receipt(
                Receipt(id=self.transaction.id, status="expired", reason=None, path=None, block=None)
            )
        self.refusal = refusal
        if is_refused_everywhere(self.transaction, refusal, genesis_hash):
            self.refuse(refusal)

    def on_bar(self, url: str, node_count: int) -> None:
        """Follows `on_refusal`. Once most nodes bar it, sending it again is unlikely to settle it."""
        if not (self.refusal and (self.refusal.reason in BARS or self.is_called_a_repeat)):
            return
        self.barred_at.add(url)
        if 2 * len(self.barred_at) > node_count:
            self.result = OutcomeUnknownError(self.transaction, str(self.refusal))
            # At once, since later transactions of the same call may wait behind it.
            if self.nonces and self.is_called_a_repeat:
                self.nonces.cancel(self.transaction)

    def on_pruned(self, error: PrunedError, url: str, node_count: int) -> None:
        """It may have run long ago. Once every node says so, sending it again cannot settle that."""
        self.claim, self.refusal = None, error
        self.pruned_at.add(url)
        if len(self.pruned_at) == node_count:
            unknown = OutcomeUnknownError(self.transaction, str(error))
            self.result = self.receipt if self.is_final else unknown

    def on_proof(self, proven: FinalReceipt, now_ms: int) -> None:
        claim, self.claim = self.claim, None
        if claim is None:
            return
        status: Literal["succeeded", "failed", "superseded", "expired"]
        if proven["status"] != "never_runs":
            status = proven["status"]
        else:
            # The proof does not say why, nor whether the nonce is used. If unsure, reuse the nonce.
            may_have_expired = has_expired(self.transaction, now_ms + _MAX_CLOCK_LEAD_MS)
            is_expired = self.transaction.expires_at != 0 and claim["status"] != "superseded"
            status = "expired" if is_expired else "superseded"
            self.is_expiry_doubted = is_expired and not may_have_expired
            if self.nonces and (may_have_expired or claim["status"] != "superseded"):
                self.nonces.release(self.transaction)
        path, block = (claim.get("path"), claim["block"]) if claim["status"] == status else (None, None)
        self._accept({**claim, "status": status, "reason": proven["reason"], "path": path, "block": block})
        if status == "expired" and self.refusal and self.tries == 1 and not self.was_sent:
            self.result = self.refusal

    def on_next_nonce(self, next_nonce: int) -> None:
        """Settles a doubted expiry. If the sender has used the nonce, the transaction was superseded."""
        if self.is_expiry_doubted and self.receipt and (self.transaction.nonce or 0) < next_nonce:
            self.result = self.receipt = {**self.receipt, "status": "superseded"}

    def on_no_proof(self, now_ms: int) -> None:
        """Older nodes cannot prove an expiry while the ledger is idle, but they can prove a cancellation."""
        if self.nonces and self.claim and has_expired(self.transaction, now_ms):
            self.nonces.cancel(self.transaction)

    def refuse(self, refusal: RefusedError) -> None:
        """Ends with a refusal that the client has confirmed by itself, and frees the nonce."""
        self.result = refusal
        if self.nonces:
            self.nonces.release(self.transaction)

    def _accept(self, receipt: Receipt) -> None:
        self.receipt = receipt
        if is_wait_over(receipt, self._wait):
            self.result = receipt
        if self.nonces and receipt["status"] != "pending":
            self.nonces.mark_used(self.transaction, has_run=receipt["status"] in ("succeeded", "failed"))

    def finish(self, error: PaxledgerError) -> Result:
        """The call's result for this transaction. `error` is the cause to give if it has no outcome."""
        if self.nonces and self.is_called_a_repeat:
            self.nonces.cancel(self.transaction)
        elif self.nonces and self.may_be_sent:
            self.nonces.abandon(self.transaction)
        elif self.nonces:
            self.nonces.release(self.transaction)
        if self.result is not None:
            return self.result
        if self.receipt and self.is_final:
            return self.receipt
        if not self.may_be_sent:
            return error
        if self.receipt and not (self.claim or self.refusal):
            return OutcomeUnknownError(self.transaction, f"it is {self.receipt['reason'] or 'pending'}")
        return OutcomeUnknownError(self.transaction, str(error))
