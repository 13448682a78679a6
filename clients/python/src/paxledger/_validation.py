"""Whether every correct node refuses a transaction, whatever the ledger holds.

A node that refuses a transaction may have passed it on. So its answer `malformed_transaction` or
`bad_signature` counts only when these checks agree. They must never be stricter than a node's.
"""

import re
from collections.abc import Sequence
from typing import Any

from blake3 import blake3

from ._ed25519 import is_usable_key, is_valid
from ._encoding import EVIDENCE, SUBJECT, U64
from ._signing import UNIVERSAL, order_id, swap_id, transaction_message

_MAX_BYTES = 30_720
_PARAMETERS = {
    "block_interval_ms": (1, 3_600_000),
    "view_timeout_ms": (100, 3_600_000),
    "lane_window_bytes": (65_536, 16_777_216),
}


def _is_name(name: str | None, max_bytes: int = 64) -> bool:
    return name is None or (
        1 <= len(name.encode()) <= max_bytes
        and name == name.strip()
        and not re.search(r"[\x00-\x1f\x7f-\x9f]|^[0-9a-fA-F]{64}$", name)
    )


def _are_distinct(values: Sequence[str], least: int, most: int) -> bool:
    return least <= len(values) == len(set(values)) <= most


def _has_valid_fields(part: Any) -> bool:
    """Checks the fields that have the same rule in every action."""
    signers = part.get("signers")
    return (
        part.get("amount") != 0
        and part.get("lapses_at") != 0
        and len(part.get("asset", "").encode()) <= 32
        and _is_name(part.get("name"))
        and ("signatures" not in part or _are_distinct([each["key"] for each in part["signatures"]], 1, 128))
        and (
            signers is None
            or (
                signers["threshold"] >= 1
                and _are_distinct(signers["keys"], signers["threshold"], 32)
                and all(map(is_usable_key, signers["keys"]))
            )
        )
    )


def _is_well_formed(part: Any) -> bool:
    """For an action or a change."""
    if not _has_valid_fields(part):
        return False
    match part["type"]:
        case "transfer":
            return 1 <= len(part["legs"]) <= 256 and all(map(_has_valid_fields, part["legs"]))
        case "swap" | "back_out":
            legs = part["terms"]["legs"]
            payers = {leg["from"] for leg in legs}
            return (
                len(legs) <= 64 and len(payers) >= 2 and all(map(_has_valid_fields, [part["terms"], *legs]))
            )
        case "open_accounts":
            keys = [account["key"] for account in part["accounts"]]
            names = [account["name"] for account in part["accounts"] if account.get("name") is not None]
            are_distinct = _are_distinct(keys, 1, 256) and _are_distinct(names, 0, 256)
            return are_distinct and all(map(_is_name, names)) and all(map(is_usable_key, keys))
        case "joint":
            action = part["order"]["action"]
            is_plain = action["type"] not in (*UNIVERSAL, "joint")
            return is_plain and _has_valid_fields(part["order"]) and _is_well_formed(action)
        case "propose":
            return 1 <= len(part["changes"]) <= 128 and all(map(_is_well_formed, part["changes"]))
        case "evidence":
            return _are_distinct([statement["content"] for statement in part["evidence"]["sayings"]], 2, 2)
        case "set_admins":
            return _are_distinct(part["accounts"], 0, 256)
        case "add_validator" | "add_observer":
            are_plain = all(re.fullmatch("[!-~]{1,300}", address) for address in part["addresses"])
            return are_plain and len(part["addresses"]) <= 8 and is_usable_key(part["key"])
        case "add_asset":
            return _is_name(part["code"], 32) and part["decimals"] <= 38
        case "set_parameters":
            given = ((part.get(name), *limits) for name, limits in _PARAMETERS.items())
            return all(value is None or least <= value <= most for value, least, most in given)
    return True


def _is_cosigned(action: Any, genesis_hash: str) -> bool:
    if action["type"] == "swap":
        signed = swap_id(action["terms"], genesis_hash)
    elif action["type"] == "joint":
        if not _is_cosigned(action["order"]["action"], genesis_hash):
            return False
        signed = order_id(action["order"], genesis_hash)
    else:
        return True
    return all(
        is_valid(each["key"], bytes.fromhex(signed), each["signature"]) for each in action["signatures"]
    )


def vote_digest(genesis_hash: str, epoch: int, subject: Any, content: str) -> bytes:
    """The digest that a validator signs for a vote, of which it may cast one per subject and epoch."""
    about = U64.to_bytes(epoch, "epoch") + SUBJECT.to_bytes(subject, "subject")
    return blake3(b"paxledger/once/1" + bytes.fromhex(genesis_hash) + about + bytes.fromhex(content)).digest()


def _shows_a_conflict(transaction: Any, genesis_hash: str) -> bool:
    evidence = transaction["action"]["evidence"]
    seal = blake3(b"paxledger/evidence-seal/1" + EVIDENCE.to_bytes(evidence, "evidence")).hexdigest()
    return (transaction["signature"], transaction["memo"]) == (seal + "00" * 32, "") and all(
        is_valid(
            transaction["sender"],
            vote_digest(genesis_hash, evidence["epoch"], evidence["subject"], statement["content"]),
            statement["signature"],
        )
        for statement in evidence["sayings"]
    )


def is_admissible(transaction: Any, genesis_hash: str) -> bool:
    """Whether a transaction is well formed, and all its signatures are valid."""
    action = transaction["action"]
    message, _ = transaction_message(transaction, genesis_hash)
    size = len(message) - len("paxledger/tx/1") - 32 + 64
    if size > _MAX_BYTES or len(transaction["memo"].encode()) > 256 or not _is_well_formed(action):
        return False
    if action["type"] in UNIVERSAL and (transaction["nonce"] or transaction["expires_at"]):
        return False
    if action["type"] == "evidence":
        return _shows_a_conflict(transaction, genesis_hash)
    return is_valid(transaction["sender"], message, transaction["signature"]) and _is_cosigned(
        action, genesis_hash
    )
