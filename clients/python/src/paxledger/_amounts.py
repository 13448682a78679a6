"""Amounts, between base units and text."""

import re
from decimal import Decimal
from typing import Any

_MAX_DECIMALS = 38
_AMOUNT_FIELDS = frozenset(
    {
        "accounts",
        "amount",
        "balance",
        "balances",
        "captured",
        "change",
        "changes",
        "held",
        "held_change",
        "remaining",
        "seized",
        "supply",
    }
)


def _check_decimals(decimals: int) -> None:
    if type(decimals) is not int or not 0 <= decimals <= _MAX_DECIMALS:
        raise ValueError(f"decimals must be from 0 to {_MAX_DECIMALS}, not {decimals!r}")


def parse_amount(text: str | Decimal, decimals: int) -> int:
    """The base units of an amount such as "10.50". What would need rounding is an error."""
    _check_decimals(decimals)
    if isinstance(text, Decimal):
        text = format(text, "f")
    if not isinstance(text, str):
        raise TypeError(f'an amount must be text such as "10.50", or a Decimal, not {text!r}')
    match = re.fullmatch(r"([0-9]+)(?:\.([0-9]+))?", text)
    if not match:
        raise ValueError(f'{text!r} is not an amount such as "10.50"')
    fraction = (match[2] or "").rstrip("0")
    if len(fraction) > decimals:
        raise ValueError(f"{text} has more than {decimals} decimals")
    units = int(match[1] + fraction.ljust(decimals, "0"))
    if units >> 128:
        raise ValueError(f"{text} is more than 2^128 - 1 base units")
    return units


def format_amount(units: int, decimals: int) -> str:
    """Base units as text with all of the asset's decimals."""
    _check_decimals(decimals)
    if type(units) is not int:
        raise TypeError(f"base units must be an int, not {units!r}")
    whole, fraction = divmod(abs(units), 10**decimals)
    sign = "-" if units < 0 else ""
    return f"{sign}{whole}.{fraction:0{decimals}}" if decimals else f"{sign}{whole}"


def with_amounts(value: Any, is_amount: bool = False) -> Any:
    """The API's JSON, with its decimal strings as ints."""
    if isinstance(value, dict):
        return {name: with_amounts(item, is_amount or name in _AMOUNT_FIELDS) for name, item in value.items()}
    if isinstance(value, list):
        # A proposal's `changes` are a list, as are all `accounts` but a receipt's, and are no amounts.
        return [with_amounts(item) for item in value]
    return int(value) if is_amount and isinstance(value, str) else value
