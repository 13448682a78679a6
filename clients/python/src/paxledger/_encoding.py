"""The layouts of docs/transactions.md.

A layout checks a value, appends its Borsh bytes and returns its JSON, so the two cannot differ.
Limits of form, such as the number of legs, are left to the node.
"""

import re
from collections.abc import Callable, Mapping
from typing import Any

Layout = Callable[[Any, str, bytearray], Any]


def _integer(size: int) -> Layout:
    def write(value: Any, path: str, out: bytearray) -> int:
        if type(value) is not int:
            raise TypeError(f"{path} must be an int, not {value!r}")
        if not 0 <= value < 256**size:
            raise ValueError(f"{path} must be from 0 to 2^{8 * size} - 1, not {value}")
        out += value.to_bytes(size, "little")
        return value

    return write


def _hex(size: int) -> Layout:
    pattern = re.compile(f"(?:0[xX])?([0-9a-fA-F]{{{2 * size}}})")

    def write(value: Any, path: str, out: bytearray) -> str:
        match = pattern.fullmatch(value) if isinstance(value, str) else None
        if not match:
            raise ValueError(f"{path} must be {2 * size} hex digits, not {value!r}")
        out += bytes.fromhex(match[1])
        return match[1].lower()

    return write


U8, U32, U64, _U128 = _integer(1), _integer(4), _integer(8), _integer(16)
HASH = KEY = _hex(32)
SIGNATURE = _hex(64)


def hash_bytes(value: str, path: str) -> bytes:
    out = bytearray()
    HASH(value, path, out)
    return bytes(out)


def _amount(value: Any, path: str, out: bytearray) -> str:
    return str(_U128(value, path, out))


def _string(value: Any, path: str, out: bytearray) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{path} must be a string, not {value!r}")
    try:
        encoded = value.encode()
    except UnicodeEncodeError:
        raise ValueError(f"{path} is not valid Unicode") from None
    U32(len(encoded), path, out)
    out += encoded
    return value


def _list(item: Layout, counted: bool = True) -> Layout:
    def write(value: Any, path: str, out: bytearray) -> list[Any]:
        if not isinstance(value, list | tuple):
            raise TypeError(f"{path} must be a list, not {value!r}")
        if counted:
            U32(len(value), path, out)
        return [item(each, f"{path}[{place}]", out) for place, each in enumerate(value)]

    return write


def _optional(inner: Layout) -> Layout:
    def write(value: Any, path: str, out: bytearray) -> Any:
        out.append(value is not None)
        return None if value is None else inner(value, path, out)

    return write


def _default(inner: Layout, default: Any) -> Layout:
    return lambda value, path, out: inner(default if value is None else value, path, out)


def _struct(**fields: Layout) -> Layout:
    def write(value: Any, path: str, out: bytearray) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            raise TypeError(f"{path} must be a dict, not {value!r}")
        for name in value:
            if name not in fields:
                raise ValueError(f"{path} has the unknown field {name!r}")
        written = {name: field(value.get(name), f"{path}.{name}", out) for name, field in fields.items()}
        return {name: item for name, item in written.items() if item is not None}

    return write


def _tagged(**variants: Layout) -> Layout:
    """The tags count from 0, in the order given."""
    tags = {name: tag for tag, name in enumerate(variants)}

    def write(value: Any, path: str, out: bytearray) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            raise TypeError(f"{path} must be a dict, not {value!r}")
        fields = dict(value)
        kind = fields.pop("type", None)
        if kind not in tags:
            raise ValueError(f"{path}.type must be one of {', '.join(tags)}, not {kind!r}")
        out.append(tags[kind])
        return {"type": kind, **variants[kind](fields, path, out)}

    return write


_PAYMENT = {"to": KEY, "asset": _string, "amount": _amount}
_COSIGNATURES = _list(_struct(key=KEY, signature=SIGNATURE))
_SIGNERS = _struct(threshold=U32, keys=_list(KEY))
_MEMBER = _struct(name=_string, key=KEY, addresses=_default(_list(_string), []))
_ROUND = _struct(view=U64, height=U64)

TERMS = _struct(salt=HASH, lapses_at=U64, legs=_list(_struct(**{"from": KEY}, **_PAYMENT)))
ORDER = _struct(
    account=KEY, nonce=U64, lapses_at=U64, action=lambda value, path, out: _ACTION(value, path, out)
)

_CHANGE = _tagged(
    set_admins=_struct(threshold=U32, accounts=_list(KEY)),
    add_validator=_MEMBER,
    remove_validator=_struct(key=KEY),
    add_observer=_MEMBER,
    remove_observer=_struct(key=KEY),
    add_asset=_struct(code=_string, decimals=U8, issuer=_optional(KEY)),
    set_issuer=_struct(asset=_string, issuer=_optional(KEY)),
    add_registrar=_struct(account=KEY),
    remove_registrar=_struct(account=KEY),
    set_parameters=_struct(
        block_interval_ms=_optional(U64),
        min_block_gap_ms=_optional(U64),
        view_timeout_ms=_optional(U64),
        lane_window_bytes=_optional(U64),
    ),
    set_rules=_struct(version=U32, from_height=U64),
)

_EVIDENCE = _struct(
    epoch=U64,
    subject=_tagged(batch=_struct(number=U64, height=U64), proposal=_ROUND, block_vote=_ROUND, commit=_ROUND),
    sayings=_list(_struct(content=HASH, signature=SIGNATURE), counted=False),
)

_ACTION: Layout = _tagged(
    transfer=_struct(legs=_list(_struct(**_PAYMENT))),
    anchor=_struct(digest=HASH),
    cancel=_struct(),
    hold=_struct(**_PAYMENT, lapses_at=U64),
    capture=_struct(hold=HASH, amount=_optional(_amount)),
    release=_struct(hold=HASH),
    swap=_struct(terms=TERMS, signatures=_COSIGNATURES),
    back_out=_struct(terms=TERMS),
    open_accounts=_struct(accounts=_list(_struct(key=KEY, name=_optional(_string)))),
    open_joint_account=_struct(name=_optional(_string), signers=_SIGNERS),
    set_signers=_struct(signers=_SIGNERS),
    mint=_struct(**_PAYMENT),
    burn=_struct(asset=_string, amount=_amount),
    freeze=_struct(account=KEY, asset=_string),
    unfreeze=_struct(account=KEY, asset=_string),
    joint=_struct(order=ORDER, signatures=_COSIGNATURES),
    propose=_struct(changes=_list(_CHANGE), lapses_at=U64),
    approve=_struct(proposal=HASH),
    withdraw=_struct(proposal=HASH),
    evidence=_struct(evidence=_EVIDENCE),
)

UNSIGNED = _struct(
    sender=KEY, nonce=U64, expires_at=_default(U64, 0), memo=_default(_string, ""), action=_ACTION
)
