"""The layouts of docs/transactions.md."""

import re
from collections.abc import Iterable
from typing import Any

from ._encoding import (
    AMOUNT,
    BOOL,
    HASH,
    KEY,
    SIGNATURE,
    STRING,
    U8,
    U32,
    U64,
    Codec,
    Reader,
    list_of,
    optional,
    struct,
    tagged,
    with_default,
)


def may_nest(wrappers: Iterable[str]) -> bool:
    """Whether actions of these types, from the outside in, may wrap each other."""
    return bool(re.fullmatch("(joint)?(act_for){0,2}(referenced)?", "".join(wrappers)))


def _action_within(wrapper: str) -> Codec:
    """Reading checks the nesting, which bounds its depth."""

    def read(reader: Reader) -> Any:
        reader.wrappers.append(wrapper)
        if not may_nest(reader.wrappers):
            raise ValueError("an action in it is wrapped in one that cannot hold it")
        action = ACTION.read(reader)
        reader.wrappers.pop()
        return action

    return Codec(lambda value, path, out: ACTION(value, path, out), read)


_PAYMENT = {"to": KEY, "asset": STRING, "amount": AMOUNT}
_COSIGNATURE = struct(key=KEY, signature=SIGNATURE)
_COSIGNATURES = list_of(_COSIGNATURE)
_OFF_UNLESS_GIVEN = with_default(BOOL, False)
SIGNERS = struct(threshold=U32, keys=list_of(KEY))
_MEMBER = struct(name=STRING, key=KEY, addresses=with_default(list_of(STRING), []))
_ROUND = struct(view=U64, height=U64)

TERMS = struct(salt=HASH, lapses_at=U64, legs=list_of(struct(**{"from": KEY}, **_PAYMENT)))
ORDER = struct(
    account=KEY,
    nonce=U64,
    lapses_at=U64,
    action=_action_within("joint"),
)

_CHANGE = tagged(
    set_admins=struct(threshold=U32, accounts=list_of(KEY)),
    add_validator=_MEMBER,
    remove_validator=struct(key=KEY),
    add_observer=_MEMBER,
    remove_observer=struct(key=KEY),
    add_asset=struct(code=STRING, decimals=U8, issuer=optional(KEY)),
    set_issuer=struct(asset=STRING, issuer=optional(KEY)),
    add_registrar=struct(account=KEY),
    remove_registrar=struct(account=KEY),
    set_parameters=struct(
        block_interval_ms=optional(U64),
        min_block_gap_ms=optional(U64),
        view_timeout_ms=optional(U64),
        lane_window_bytes=optional(U64),
    ),
    set_rules=struct(version=U32, from_height=U64),
    set_asset_policy=struct(
        asset=STRING, policy=struct(seizable=_OFF_UNLESS_GIVEN, approved_holders_only=_OFF_UNLESS_GIVEN)
    ),
    reserve_prefix=struct(prefix=STRING, registrar=optional(KEY)),
    set_suspended=struct(account=KEY, suspended=BOOL),
    rename_account=struct(account=KEY, name=STRING),
)

SUBJECT = tagged(batch=struct(number=U64, height=U64), proposal=_ROUND, block_vote=_ROUND, commit=_ROUND)
EVIDENCE = struct(
    epoch=U64,
    subject=SUBJECT,
    sayings=list_of(struct(content=HASH, signature=SIGNATURE), length=2),
)

ACTION: Codec = tagged(
    transfer=struct(legs=list_of(struct(**_PAYMENT))),
    anchor=struct(digest=HASH),
    cancel=struct(),
    hold=struct(**_PAYMENT, lapses_at=U64),
    capture=struct(hold=HASH, amount=optional(AMOUNT)),
    release=struct(hold=HASH),
    swap=struct(terms=TERMS, signatures=_COSIGNATURES),
    back_out=struct(terms=TERMS),
    open_accounts=struct(accounts=list_of(struct(key=KEY, name=optional(STRING)))),
    open_joint_account=struct(name=optional(STRING), signers=SIGNERS),
    set_signers=struct(signers=SIGNERS),
    mint=struct(**_PAYMENT),
    burn=struct(asset=STRING, amount=AMOUNT),
    freeze=struct(account=KEY, asset=STRING),
    unfreeze=struct(account=KEY, asset=STRING),
    joint=struct(order=ORDER, signatures=_COSIGNATURES),
    propose=struct(changes=list_of(_CHANGE), lapses_at=U64),
    approve=struct(proposal=HASH),
    withdraw=struct(proposal=HASH),
    evidence=struct(evidence=EVIDENCE),
    act_for=struct(account=KEY, action=_action_within("act_for")),
    referenced=struct(reference=STRING, checked_height=U64, action=_action_within("referenced")),
    replace_key=struct(account=KEY, new_key=_COSIGNATURE),
    set_recovery=struct(recovery=optional(struct(account=KEY, delay_ms=U64))),
    open_keyless_accounts=struct(custodian=KEY, names=list_of(STRING)),
    rename=struct(account=KEY, name=STRING),
    capture_part=struct(hold=HASH, amount=AMOUNT),
    net_swap=struct(terms=TERMS, signatures=_COSIGNATURES),
    freeze_outgoing=struct(account=KEY, asset=STRING),
    set_approval=struct(asset=STRING, holders=list_of(KEY), approved=BOOL),
    seize=struct(
        account=KEY, to=KEY, asset=STRING, parts=list_of(struct(hold=optional(HASH), amount=AMOUNT))
    ),
    consent_to_issuer=struct(asset=STRING, issuer=optional(KEY)),
)

UNSIGNED = struct(
    sender=KEY, nonce=U64, expires_at=with_default(U64, 0), memo=with_default(STRING, ""), action=ACTION
)
