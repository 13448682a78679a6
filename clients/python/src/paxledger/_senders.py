"""What the nodes report about a key: its next nonce, its account, and whether it may send."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from statistics import median_low

from ._errors import PaxledgerError, RefusedError
from ._failover import NodePool, RetryLoop
from ._node import Node
from ._proof_fetcher import ProofFetcher
from ._signing import signing_key_id
from ._transport import NodeError

# No account gets this far, and a false nonce near 2^64 would leave no room to count on.
_MAX_NONCE = 2**52
_KEY = re.compile("[0-9a-f]{64}")
_PAYEE_CHECK_TIMEOUT = 1.0
BARS = {
    "key_replaced": "the sender's key has been replaced, or has not taken over yet",
    "suspended": "the admins have suspended the sender's account",
}
"""Why a node takes no transaction of a key but `cancel`, by the API's reason."""


@dataclass(frozen=True)
class SenderState:
    next_nonce: int
    accounts: frozenset[str]
    """Those that nodes say it stands for: the key itself, unless it is a signing key."""
    barred_by: str | None

    def refusal(self) -> RefusedError | None:
        return RefusedError(self.barred_by, BARS[self.barred_by]) if self.barred_by else None


async def state_on(node: Node, key: str, timeout: float) -> SenderState:
    match await node.call(f"/v1/accounts/{key}", {}, timeout):
        case {"next_nonce": int(nonce), **others} if 0 <= nonce <= _MAX_NONCE:
            status = None if others.get("stale") else others.get("sender_status")
            barred_by = status if isinstance(status, str) and status in BARS else None
            match others.get("acts_for"):
                case None:
                    return SenderState(nonce, frozenset([key]), barred_by)
                case {"key": str(account)} if _KEY.fullmatch(account):
                    return SenderState(nonce, frozenset([account]), barred_by)
    raise NodeError(f"{node.url}: the answer is not an account")


def _by_majority(reports: list[str | None]) -> str | None:
    return next((value for value, count in Counter(reports).items() if 2 * count > len(reports)), None)


def _is_decided(nodes: NodePool, states: list[SenderState]) -> bool:
    return nodes.is_majority(sum(each.accounts == states[-1].accounts for each in states))


async def sender_state(nodes: NodePool, proofs: ProofFetcher, key: str) -> SenderState:
    """What most nodes say. The nonce is the lower median: too low costs a round trip, too high stalls."""

    async def ask(node: Node, timeout: float) -> SenderState:
        await nodes.check_genesis(node, timeout)
        return await state_on(node, key, timeout)

    await nodes.genesis_hash()
    answers = await nodes.poll(ask, lambda states: _is_decided(nodes, states))
    nonce = median_low(each.next_nonce for each in answers.values())
    highest = max(answers, key=lambda node: answers[node].next_nonce)
    if answers[highest].next_nonce > nonce:
        # The median may be far behind, so the node with the highest nonce is asked to prove it.
        with suppress(NodeError, RefusedError):
            proof = await proofs.account(highest, min(1.0, nodes.timeout / 6), key)
            if proof["key"] == key and proof["account"]:
                nonce = max(nonce, proof["account"]["next_nonce"])
    accounts = frozenset(account for each in answers.values() for account in each.accounts)
    return SenderState(nonce, accounts, _by_majority([each.barred_by for each in answers.values()]))


async def next_nonce(nodes: NodePool, proofs: ProofFetcher, key: str) -> int:
    return (await sender_state(nodes, proofs, key)).next_nonce


async def own_account(nodes: NodePool, proofs: ProofFetcher, key: str, state: SenderState) -> str:
    """The account that a key stands for. On a node's word, a custodian could be made to pay as a customer."""

    async def ask(node: Node, retry: RetryLoop) -> str:
        match await node.call(f"/v1/proofs/keys/{key}", {"pin": proofs.pinned_height}, retry.timeout):
            case {"account": str(account), "certificate": dict(certificate)} if _KEY.fullmatch(account):
                claim = {"id": signing_key_id(key, account), "status": "succeeded", "reason": None}
                if any(receipt == claim for receipt in await proofs.receipts_in(node, certificate)):
                    return account
        raise NodeError(f"{node.url}: it has not shown whose signing key this is")

    try:
        return key if state.accounts == {key} else await nodes.first(ask)
    except PaxledgerError:
        # One liar must not stop the key. To take a signing key for an account only makes its actions fail.
        if key in state.accounts:
            return key
        raise


async def refuse_signing_key(nodes: NodePool, key: str) -> None:
    """Raises if most nodes that answer quickly call it a signing key. Paying one would only fail."""
    answers = await nodes.ask_all(
        lambda node, timeout: state_on(node, key, timeout),
        min(_PAYEE_CHECK_TIMEOUT, nodes.timeout / 6),
        lambda states: _is_decided(nodes, states),
    )
    if (account := _by_majority([min(each.accounts) for each in answers.values()])) not in (None, key):
        raise RefusedError("not_found", f"{key} is no account, but a signing key of {account}")
