"""Whether every correct node refuses a transaction, whatever the ledger holds.

A node that refuses a transaction may have passed it on. So its answer `malformed_transaction` or
`bad_signature` counts only when these checks agree. They must never be stricter than a node's.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Any

from blake3 import blake3

from ._ed25519 import is_usable_key, is_valid
from ._encoding import U64
from ._layouts import EVIDENCE, SUBJECT, may_nest
from ._signing import UNIVERSAL, appointment_id, net_swap_id, order_id, swap_id, transaction_message
from ._wrappers import layers_of, needs_account

_MAX_BYTES = 30_720
_MAX_RECOVERY_DELAY_MS = 366 * 24 * 3_600_000
_PARAMETERS = {
    "block_interval_ms": (1, 3_600_000),
    "view_timeout_ms": (100, 3_600_000),
    "lane_window_bytes": (65_536, 16_777_216),
}


def _is_plain_text(text: str, max_bytes: int) -> bool:
    is_trimmed = text == text.strip()
    return (
        1 <= len(text.encode()) <= max_bytes and is_trimmed and not re.search(r"[\x00-\x1f\x7f-\x9f]", text)
    )


def _is_name(name: str | None, max_bytes: int = 64) -> bool:
    return name is None or (_is_plain_text(name, max_bytes) and not re.fullmatch("[0-9a-fA-F]{64}", name))


def is_reference(text: str) -> bool:
    return _is_plain_text(text, 128) and text not in (".", "..") and unicodedata.is_normalized("NFC", text)


def _are_distinct(values: Sequence[str | None], least: int, most: int) -> bool:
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


def _totals_fit(legs: Any) -> bool:
    totals: Counter[str] = Counter()
    for leg in legs:
        totals[leg["asset"]] += leg["amount"]
    return all(total < 2**128 for total in totals.values())


def _is_well_formed(part: Any) -> bool:
    """For an action or a change."""
    if not _has_valid_fields(part):
        return False
    match part["type"]:
        case "transfer":
            return 1 <= len(part["legs"]) <= 256 and all(map(_has_valid_fields, part["legs"]))
        case "net_swap" if not _totals_fit(part["terms"]["legs"]):
            return False
        case "swap" | "net_swap" | "back_out":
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
        case "referenced" if not is_reference(part["reference"]):
            return False
        case "act_for" | "referenced":
            return needs_account(part["action"]) and _is_well_formed(part["action"])
        case "replace_key":
            return is_usable_key(part["new_key"]["key"])
        case "set_recovery":
            return not part.get("recovery") or 1_000 <= part["recovery"]["delay_ms"] <= _MAX_RECOVERY_DELAY_MS
        case "open_keyless_accounts":
            return _are_distinct(part["names"], 1, 256) and all(map(_is_name, part["names"]))
        case "set_approval":
            return _are_distinct(part["holders"], 1, 256)
        case "seize":
            are_distinct = _are_distinct([each.get("hold") for each in part["parts"]], 1, 256)
            return (
                are_distinct and part["account"] != part["to"] and all(map(_has_valid_fields, part["parts"]))
            )
        case "reserve_prefix":
            return _is_name(part["prefix"])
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
    """For the action itself, and not one within it."""
    match action["type"]:
        case "swap":
            signed = swap_id(action["terms"], genesis_hash)
        case "net_swap":
            signed = net_swap_id(action["terms"], genesis_hash)
        case "joint":
            signed = order_id(action["order"], genesis_hash)
        case "replace_key":
            signed = appointment_id(action["account"], action["new_key"]["key"], genesis_hash)
        case _:
            return True
    signatures = [action["new_key"]] if action["type"] == "replace_key" else action["signatures"]
    return all(is_valid(each["key"], bytes.fromhex(signed), each["signature"]) for each in signatures)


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
    layers = layers_of(action)
    if not may_nest(layer["type"] for layer in layers[:-1]):
        return False
    if action["type"] in UNIVERSAL and (transaction["nonce"] or transaction["expires_at"]):
        return False
    if action["type"] == "evidence":
        return _shows_a_conflict(transaction, genesis_hash)
    return is_valid(transaction["sender"], message, transaction["signature"]) and all(
        _is_cosigned(layer, genesis_hash) for layer in layers
    )
