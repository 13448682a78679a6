"""Checks proofs and receipt certificates, as docs/proofs.md lays them out. None of it needs a node."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from blake3 import blake3

from ._ed25519 import is_valid
from ._encoding import (
    AMOUNT,
    HASH,
    KEY,
    SIGNATURE,
    STRING,
    U8,
    U16,
    U32,
    U64,
    Codec,
    Reader,
    hash_bytes,
    list_of,
    one_of,
    optional,
    struct,
)
from ._errors import InvalidProofError
from ._failures import FAILURES
from ._layouts import SIGNERS, UNSIGNED
from ._signing import from_fields, transaction_message
from ._validation import is_admissible
from ._validators import (
    CERTIFICATE,
    HEADER,
    MEMBERS,
    SET,
    SETS,
    SIGNATURES,
    Pin,
    ValidatorChain,
    ascends,
    check_certified,
    check_signatures,
    hashed,
    require,
    set_of,
    tolerated_faults,
)
from .types import AccountProof, AccountState, CertifiedReceipts, FinalReceipt, ProvenBlock, TransactionProof

_MAX_PROOF_BYTES = 16 << 20
_MAX_RECEIPTS = 10_000

_REGISTRY = hashed(
    b"paxledger/registry/1",
    struct(
        chain_id=STRING,
        first=SET,
        later=list_of(SET),
        observers=MEMBERS,
        addresses=list_of(struct(key=KEY, addresses=list_of(STRING))),
        admin_threshold=U32,
        admins=list_of(KEY),
        registrars=list_of(KEY),
        assets=list_of(
            struct(code=STRING, decimals=U8, issuer=optional(KEY), supply=AMOUNT, frozen_accounts=U64)
        ),
        rules=list_of(U64),
    ),
)
_AMOUNTS = list_of(struct(asset=U32, amount=AMOUNT))
_ACCOUNT_EXTRAS = struct(
    held=_AMOUNTS, frozen=list_of(U32), signers=optional(SIGNERS), cancelled=list_of(U64), records=U32
)
_LEAF = hashed(
    b"paxledger/state-leaf/1",
    struct(
        key=KEY, name=optional(STRING), next_nonce=U64, balances=_AMOUNTS, extras=optional(_ACCOUNT_EXTRAS)
    ),
)
_STATUS = one_of("succeeded", "failed", "never_runs")
_RECEIPT = struct(id=HASH, status=_STATUS, reason=optional(STRING))
_FAILURE = optional(U8)
_CERTIFIED = struct(header=HEADER, certificate=CERTIFICATE)
_STATE = {"sets": SETS, "block": optional(_CERTIFIED), "records_root": HASH, "registry": _REGISTRY}
_TRANSACTION = {"unsigned": UNSIGNED, "signature": SIGNATURE}
_ACCOUNT_PROOF = struct(**_STATE, key=KEY, leaf=optional(_LEAF), branches=list_of(struct(bit=U8, other=HASH)))
_BLOCK_PROOF = struct(
    **_STATE,
    accounts_root=HASH,
    header=HEADER,
    certificate=CERTIFICATE,
    index=U32,
    path=list_of(HASH),
    **_TRANSACTION,
    failure=_FAILURE,
)
_RECEIPT_PROOF = struct(
    **_STATE,
    accounts_root=HASH,
    status=_STATUS,
    reason=optional(STRING),
    signatures=SIGNATURES,
    **_TRANSACTION,
)


@contextmanager
def _as_invalid() -> Iterator[None]:
    """The codecs raise these for bytes and fields that do not fit them."""
    try:
        yield
    except (ValueError, TypeError, RecursionError) as cause:
        raise InvalidProofError(f"it is malformed: {cause!s:.300}") from None


def _envelope(given: str | bytes | Mapping[str, Any], genesis_hash: str) -> Mapping[str, Any]:
    fields = given if isinstance(given, Mapping) else json.loads(given)
    require(isinstance(fields, Mapping), "it is not a JSON object")
    theirs = HASH(fields.get("genesis_hash"), "genesis_hash", bytearray())
    require(theirs == genesis_hash, f"it is of another ledger, whose genesis hash is {theirs}")
    return fields


def _decode(envelope: Mapping[str, Any], field: str, codec: Codec) -> Any:
    text = envelope.get(field)
    if not isinstance(text, str):
        raise TypeError(f"{field} must be a string of hex digits")
    require(len(text) <= 2 * _MAX_PROOF_BYTES, f"{field} has more than {_MAX_PROOF_BYTES} bytes")
    reader = Reader(bytes.fromhex(text))
    value = codec.read(reader)
    require(not reader.left, f"bytes are left over after {field}")
    return value


def _pinned_header(envelope: Mapping[str, Any]) -> Any:
    return None if envelope.get("pinned_header") is None else _decode(envelope, "pinned_header", HEADER)


def _branch(tree: int, bit: int, left: str, right: str) -> str:
    key = b"paxledger/merkle-tree-branch/1" + bytes([tree, bit])
    return blake3(bytes.fromhex(left + right), key=key).hexdigest()


def _accounts_root(proof: Any) -> str:
    root: str = proof["leaf"]["hash"] if proof["leaf"] else "00" * 32
    for branch in proof["branches"]:
        bit, other = branch["bit"], branch["other"]
        is_right = int(proof["key"], 16) >> (255 - bit) & 1
        root = _branch(2, bit, other, root) if is_right else _branch(2, bit, root, other)
    return root


def _transactions_root(leaf: str, index: int, count: int, path: list[str]) -> str | None:
    if index >= count:
        return None
    others = iter(path)
    while count > 1:
        if index % 2 or index + 1 < count:
            if (other := next(others, None)) is None:
                return None
            leaf = _branch(1, 0, other, leaf) if index % 2 else _branch(1, 0, leaf, other)
        index, count = index // 2, (count + 1) // 2
    return leaf if next(others, None) is None else None


class _State:
    """The part that all proofs share: from the genesis hash to the state after one block."""

    def __init__(self, proof: Any, accounts_root: str, genesis_hash: str) -> None:
        self.chain = ValidatorChain(proof["sets"], genesis_hash)
        self.validators, self.header = self.chain.sets[-1], proof["sets"]["genesis"]
        if proof["block"]:
            self.header = proof["block"]["header"]
            check_certified(self.validators, self.header, proof["block"]["certificate"], genesis_hash)
            self.chain.headers.append(self.header)
        registry = proof["registry"]
        self.sets = [registry["first"], *registry["later"]]
        parts = bytes.fromhex(accounts_root + proof["records_root"] + registry["hash"])
        require(
            blake3(b"paxledger/state/1" + parts).hexdigest() == self.header["state_root"]
            and set_of(self.header["height"], self.sets) == self.validators,
            "the state in it is not the one that its block names",
        )
        if (successor := set_of(self.header["height"] + 1, self.sets)) != self.validators:
            self.chain.hand_over(self.header, successor)


def _proven_block(header: Any) -> ProvenBlock:
    return {"height": header["height"], "hash": header["hash"], "time_ms": header["time_ms"]}


def _account(proof: Any) -> AccountState | None:
    if not (leaf := proof["leaf"]) or leaf["key"] != proof["key"]:
        return None
    codes = [asset["code"] for asset in proof["registry"]["assets"]]
    extras = leaf["extras"] or {"held": [], "frozen": [], "signers": None}
    indexes = [each["asset"] for each in leaf["balances"] + extras["held"]] + extras["frozen"]
    require(all(index < len(codes) for index in indexes), "its account has an asset that its registry lacks")
    return {
        "key": leaf["key"],
        "name": leaf["name"],
        "next_nonce": leaf["next_nonce"],
        "balances": dict.fromkeys(codes, 0)
        | {codes[each["asset"]]: each["amount"] for each in leaf["balances"]},
        "held": {codes[each["asset"]]: each["amount"] for each in extras["held"]},
        "frozen": [codes[index] for index in extras["frozen"]],
        "signers": extras["signers"],
    }


def _transaction(proof: Any, genesis_hash: str) -> tuple[str, Any]:
    """Its id and its fields. An id covers neither the signature nor the content of evidence."""
    transaction = {**proof["unsigned"], "signature": proof["signature"]}
    if transaction["action"]["type"] == "evidence":
        is_signed = is_admissible(transaction, genesis_hash)
    else:
        message, _ = transaction_message(transaction, genesis_hash)
        is_signed = is_valid(transaction["sender"], message, transaction["signature"])
    require(is_signed, "the signature of its transaction is wrong")
    return from_fields(transaction, genesis_hash).id, transaction


def _receipt_bytes(receipt: Any) -> bytes:
    has_reason = receipt["reason"] is not None
    require(
        has_reason == (receipt["status"] == "failed"), "a receipt has a reason if and only if it has failed"
    )
    return _RECEIPT.to_bytes(receipt, "receipt")


def _receipts_digest(genesis_hash: str, validators: Any, receipts: list[bytes]) -> bytes:
    start = b"paxledger/receipts/1" + bytes.fromhex(genesis_hash) + U64.to_bytes(validators["epoch"], "epoch")
    return blake3(start + U32.to_bytes(len(receipts), "receipts") + b"".join(receipts)).digest()


def _signed_receipt(proof: Any, id: str, validators: Any, genesis_hash: str) -> FinalReceipt:
    receipt = FinalReceipt(id=id, status=proof["status"], reason=proof["reason"])
    count, needed = len(proof["signatures"]), tolerated_faults(validators) + 1
    require(count >= needed, f"its receipt has {count} signatures where {needed} are needed")
    digest = _receipts_digest(genesis_hash, validators, [_receipt_bytes(receipt)])
    check_signatures(validators, proof["signatures"], [digest] * count, "its receipt")
    return receipt


def _stored_receipt(proof: Any, id: str, validators: Any, genesis_hash: str) -> FinalReceipt:
    header, failure = proof["header"], proof["failure"]
    check_certified(validators, header, proof["certificate"], genesis_hash)
    entry = bytes.fromhex(id + proof["signature"]) + _FAILURE.to_bytes(failure, "outcome")
    leaf = blake3(b"paxledger/entry/1" + entry).hexdigest()
    root = _transactions_root(leaf, proof["index"], header["transaction_count"], proof["path"])
    require(root == header["transactions_root"], "the transaction and outcome in it are not in its block")
    if failure is None:
        return {"id": id, "status": "succeeded", "reason": None}
    reason = FAILURES[failure] if failure < len(FAILURES) else f"failure_{failure}"
    return {"id": id, "status": "failed", "reason": reason}


def _codec_of(envelope: Mapping[str, Any]) -> tuple[Codec, str]:
    """The proof's codec, and the key or id of its subject."""
    match envelope.get("format"), envelope.get("subject"):
        case bool(), _:
            pass
        case 1, {"type": "account", "key": key, **others} if not others:
            return _ACCOUNT_PROOF, HASH(key, "subject.key", bytearray())
        case 1 | 2 as number, {"type": "transaction", "id": id, **others} if not others:
            return _BLOCK_PROOF if number == 1 else _RECEIPT_PROOF, HASH(id, "subject.id", bytearray())
    raise InvalidProofError("its format or subject is not one that this release knows")


def check_proof(
    proof: str | bytes | Mapping[str, Any], genesis_hash: str, *, trust: str | None = None
) -> TransactionProof | AccountProof:
    """What a proof file shows, or an InvalidProofError. It may show a failure, so look at `status`.

    Take `genesis_hash` from your own genesis file. `trust` pins a block, as "HEIGHT:HASH".
    """
    genesis_hash, pin = hash_bytes(genesis_hash, "genesis_hash").hex(), Pin.parse(trust)
    with _as_invalid():
        envelope = _envelope(proof, genesis_hash)
        codec, subject = _codec_of(envelope)
        for name in envelope.keys() - {"format", "genesis_hash", "subject", "proof", "pinned_header"}:
            raise ValueError(f"it has the unknown field {name!r}")
        fields = _decode(envelope, "proof", codec)
        accounts_root = _accounts_root(fields) if codec is _ACCOUNT_PROOF else fields["accounts_root"]
        state = _State(fields, accounts_root, genesis_hash)
        result: Any
        if codec is _ACCOUNT_PROOF:
            require(fields["key"] == subject, "it is about another key than its subject")
            header, signers = state.header, state.validators
            result = {"type": "account", "key": subject, "account": _account(fields)}
        else:
            id, transaction = _transaction(fields, genesis_hash)
            require(id == subject, "it is about another transaction than its subject")
            if codec is _RECEIPT_PROOF:
                header, signers = None, state.chain.sets[-1]
                receipt = _signed_receipt(fields, id, signers, genesis_hash)
            else:
                header, signers = fields["header"], set_of(fields["header"]["height"], state.sets)
                is_covered = header["height"] <= state.header["height"] and signers in state.chain.sets
                require(is_covered, "its state does not show the validators of the transaction's block")
                receipt = _stored_receipt(fields, id, signers, genesis_hash)
                state.chain.headers.append(header)
            result = {"type": "transaction", **receipt, "transaction": transaction}
        pinned_header = _pinned_header(envelope)
        if pin:
            state.chain.check_pin(pin, pinned_header, [state.header, header or state.header])
        proven: TransactionProof | AccountProof = result | {
            "block": header and _proven_block(header),
            "assets": fields["registry"]["assets"],
            "validator_sets": state.chain.hashes,
            "signed_by": signers["hash"],
            "json": json.dumps(dict(envelope)),
        }
        return proven


def _objects(envelope: Mapping[str, Any], field: str, codec: Codec, *names: str) -> list[Any]:
    """A list in an answer, checked, and without the fields that later nodes may add."""
    listed: Any = envelope.get(field)
    require(isinstance(listed, list) and len(listed) <= _MAX_RECEIPTS, f"{field} is no list, or too long")
    require(all(isinstance(each, Mapping) for each in listed), f"{field} must be objects")
    known = [{name: each.get(name) for name in names} for each in listed]
    return [dict.fromkeys(names) | each for each in list_of(codec)(known, field, bytearray())]


def check_certificate(
    certificate: str | bytes | Mapping[str, Any], genesis_hash: str, *, trust: str | None = None
) -> CertifiedReceipts:
    """The receipts that enough validators have signed in an answer of `POST /v1/certificates`."""
    genesis_hash, pin = hash_bytes(genesis_hash, "genesis_hash").hex(), Pin.parse(trust)
    with _as_invalid():
        envelope = _envelope(certificate, genesis_hash)
        chain = ValidatorChain(_decode(envelope, "validator_sets", SETS), genesis_hash)
        validators, pinned_header = chain.sets[-1], _pinned_header(envelope)
        if pin:
            chain.check_pin(pin, pinned_header, [])
        receipts = _objects(envelope, "receipts", _RECEIPT, "id", "status", "reason")
        codec = struct(signer=U16, skipped=list_of(U32), signature=SIGNATURE)
        signatures = _objects(envelope, "signatures", codec, "signer", "skipped", "signature")
        for each in signatures:
            require(ascends([*each["skipped"], len(receipts)]), "a signer skips receipts that are not there")
        encoded = [_receipt_bytes(receipt) for receipt in receipts]
        skips = [set(each["skipped"]) for each in signatures]
        signed = ([part for index, part in enumerate(encoded) if index not in skipped] for skipped in skips)
        digests = (_receipts_digest(genesis_hash, validators, parts) for parts in signed)
        check_signatures(validators, signatures, digests, "the receipts")
        certified = [
            receipt
            for index, receipt in enumerate(receipts)
            if sum(index not in skipped for skipped in skips) > tolerated_faults(validators)
        ]
        return {"receipts": certified, "validator_sets": chain.hashes}
