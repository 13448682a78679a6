"""Signing, and the ids of what is signed. None of it needs a node."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from blake3 import blake3

from ._amounts import with_amounts
from ._encoding import ORDER, SIGNATURE, TERMS, U64, UNSIGNED, Layout, hash_bytes
from ._key import Key
from .types import Action, Order, Terms

UNIVERSAL = ("anchor", "evidence")


@dataclass(frozen=True, kw_only=True)
class SignedTransaction:
    """A transaction that can be sent any number of times, and runs once at most. To keep it, store `json`."""

    id: str
    sender: str
    nonce: int | None
    """None for an anchor or evidence, which use none."""
    expires_at: int
    json: str = field(repr=False)

    @staticmethod
    def from_json(text: str, genesis_hash: str) -> "SignedTransaction":
        """Reads what `json` held. The signature is left for a node to check."""
        fields = json.loads(text)
        if not isinstance(fields, dict):
            raise ValueError("a transaction must be a JSON object")
        return from_fields(with_amounts(fields), genesis_hash)


def _message(prefix: bytes, genesis_hash: str, layout: Layout, value: Any, path: str) -> tuple[bytes, Any]:
    out = bytearray(prefix + hash_bytes(genesis_hash, "genesis_hash"))
    written = layout(value, path, out)
    return bytes(out), written


def _signed(message: bytes, fields: dict[str, Any], signature: str) -> SignedTransaction:
    return SignedTransaction(
        id=blake3(message).hexdigest(),
        sender=fields["sender"],
        nonce=None if fields["action"]["type"] in UNIVERSAL else fields["nonce"],
        expires_at=fields["expires_at"],
        json=json.dumps({**fields, "signature": signature}, separators=(",", ":")),
    )


def from_fields(transaction: Mapping[str, Any], genesis_hash: str) -> SignedTransaction:
    unsigned = dict(transaction)
    signature = SIGNATURE(unsigned.pop("signature", None), "transaction.signature", bytearray())
    message, fields = _message(b"paxledger/tx/1", genesis_hash, UNSIGNED, unsigned, "transaction")
    if fields["action"]["type"] == "evidence":
        prefix = b"paxledger/evidence/1" + hash_bytes(genesis_hash, "genesis_hash")
        accusation = bytearray(prefix + bytes.fromhex(fields["sender"]))
        U64(fields["action"]["evidence"]["epoch"], "epoch", accusation)
        message = bytes(accusation)
    return _signed(message, fields, signature)


def sign(
    key: Key, action: Action, *, genesis_hash: str, nonce: int, expires_at: int = 0, memo: str = ""
) -> SignedTransaction:
    """Signs offline, with a nonce of your own choosing. `Client.send` chooses one for you."""
    unsigned = dict(sender=key.public_key, nonce=nonce, expires_at=expires_at, memo=memo, action=action)
    message, fields = _message(b"paxledger/tx/1", genesis_hash, UNSIGNED, unsigned, "transaction")
    if fields["action"]["type"] == "evidence":
        raise ValueError("nobody signs evidence; read it with SignedTransaction.from_json")
    return _signed(message, fields, key._sign(message))


def swap_id(terms: Terms, genesis_hash: str) -> str:
    """What each party to a swap cosigns."""
    return blake3(_message(b"paxledger/swap/1", genesis_hash, TERMS, terms, "terms")[0]).hexdigest()


def order_id(order: Order, genesis_hash: str) -> str:
    """What the signers of a joint account cosign."""
    return blake3(_message(b"paxledger/order/1", genesis_hash, ORDER, order, "order")[0]).hexdigest()


def joint_account_key(transaction_id: str) -> str:
    """The key of the joint account that this transaction opens."""
    return blake3(b"paxledger/joint-account/1" + hash_bytes(transaction_id, "transaction_id")).hexdigest()
