"""Signing, and the ids of what is signed. None of it needs a node."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from blake3 import blake3

from ._amounts import with_amounts
from ._encoding import SIGNATURE, STRING, U32, U64, Codec, hash_bytes
from ._key import Key
from ._layouts import ORDER, TERMS, UNSIGNED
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


def _message(prefix: bytes, genesis_hash: str, codec: Codec, value: Any, path: str) -> tuple[bytes, Any]:
    out = bytearray(prefix + hash_bytes(genesis_hash, "genesis_hash"))
    written = codec(value, path, out)
    return bytes(out), written


def transaction_message(transaction: Mapping[str, Any], genesis_hash: str) -> tuple[bytes, Any]:
    """The bytes that its sender signs, and its JSON. Both are without the signature."""
    unsigned = {name: value for name, value in transaction.items() if name != "signature"}
    return _message(b"paxledger/tx/1", genesis_hash, UNSIGNED, unsigned, "transaction")


def _signed(message: bytes, fields: dict[str, Any], signature: str) -> SignedTransaction:
    return SignedTransaction(
        id=blake3(message).hexdigest(),
        sender=fields["sender"],
        nonce=None if fields["action"]["type"] in UNIVERSAL else fields["nonce"],
        expires_at=fields["expires_at"],
        json=json.dumps({**fields, "signature": signature}, separators=(",", ":")),
    )


def from_fields(transaction: Mapping[str, Any], genesis_hash: str) -> SignedTransaction:
    signature = SIGNATURE(transaction.get("signature"), "transaction.signature", bytearray())
    message, fields = transaction_message(transaction, genesis_hash)
    if fields["action"]["type"] == "evidence":
        prefix = b"paxledger/evidence/1" + hash_bytes(genesis_hash, "genesis_hash")
        accusation = bytearray(prefix + bytes.fromhex(fields["sender"]))
        U64(fields["action"]["evidence"]["epoch"], "epoch", accusation)
        message = bytes(accusation)
    return _signed(message, fields, signature)


def fields_of(transaction: SignedTransaction) -> Any:
    return with_amounts(json.loads(transaction.json))


def is_signed_for_ledger(transaction: SignedTransaction, genesis_hash: str) -> bool:
    """Whether its id is the one that it has on this ledger."""
    return SignedTransaction.from_json(transaction.json, genesis_hash).id == transaction.id


def has_expired(transaction: SignedTransaction, time_ms: int) -> bool:
    return 0 < transaction.expires_at <= time_ms


def sign(
    key: Key, action: Action, *, genesis_hash: str, nonce: int, expires_at: int = 0, memo: str = ""
) -> SignedTransaction:
    """Signs offline, with a nonce of your own choosing. `Client.send` chooses one for you."""
    unsigned = dict(sender=key.public_key, nonce=nonce, expires_at=expires_at, memo=memo, action=action)
    message, fields = transaction_message(unsigned, genesis_hash)
    if fields["action"]["type"] == "evidence":
        raise ValueError("nobody signs evidence; read it with SignedTransaction.from_json")
    return _signed(message, fields, key._sign(message))


def swap_id(terms: Terms, genesis_hash: str) -> str:
    """The id of a swap's terms, which each party passes to `Key.cosign`."""
    return blake3(_message(b"paxledger/swap/1", genesis_hash, TERMS, terms, "terms")[0]).hexdigest()


def net_swap_id(terms: Terms, genesis_hash: str) -> str:
    """The id that each party cosigns for a `net_swap`. Queries still know it by its `swap_id`."""
    return blake3(_message(b"paxledger/net-swap/1", genesis_hash, TERMS, terms, "terms")[0]).hexdigest()


def appointment_id(account: str, new_key: str, genesis_hash: str) -> str:
    """The id that a new key cosigns for `replace_key`. Both the account and the key are public keys."""
    parts = (
        hash_bytes(genesis_hash, "genesis_hash")
        + hash_bytes(account, "account")
        + hash_bytes(new_key, "new_key")
    )
    return blake3(b"paxledger/appointment/1" + parts).hexdigest()


def order_id(order: Order, genesis_hash: str) -> str:
    """The id of a joint account's order, which each of its signers passes to `Key.cosign`."""
    return blake3(_message(b"paxledger/order/1", genesis_hash, ORDER, order, "order")[0]).hexdigest()


def joint_account_key(transaction_id: str) -> str:
    """The key of the joint account that this transaction opens."""
    return blake3(b"paxledger/joint-account/1" + hash_bytes(transaction_id, "transaction_id")).hexdigest()


def keyless_account_key(transaction_id: str, index: int) -> str:
    """The key of the keyless account that this transaction opens for the name at `index`, from 0."""
    parts = hash_bytes(transaction_id, "transaction_id") + U32.to_bytes(index, "index")
    return blake3(b"paxledger/keyless-account/1" + parts).hexdigest()


def unused_reference_id(account: str, reference: str, since_ms: int, checked_height: int) -> str:
    """The id for which validators sign `never_runs` to say that a reference is unused."""
    subject = hash_bytes(account, "account") + STRING.to_bytes(reference, "reference")
    span = U64.to_bytes(since_ms, "since_ms") + U64.to_bytes(checked_height, "checked_height")
    return blake3(b"paxledger/unused-reference/1" + subject + span).hexdigest()


def signing_key_id(key: str, account: str) -> str:
    """The id for which validators sign `succeeded` to say that a key was appointed for an account."""
    return blake3(
        b"paxledger/signing-key/1" + hash_bytes(key, "key") + hash_bytes(account, "account")
    ).hexdigest()
