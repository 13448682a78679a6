"""Borsh, from which `_layouts` and the proofs are built.

Calling a codec checks a value, appends its bytes and returns its JSON, so the two cannot differ.
Its `read` goes the other way. Limits, such as the number of legs, are in `_validation`.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any


class Reader:
    """A cursor over untrusted bytes. Whatever is wrong with them is a ValueError."""

    def __init__(self, data: bytes) -> None:
        self.data, self.index = data, 0
        self.wrappers: list[str] = []
        """The types of the actions around the one that is being read."""

    @property
    def left(self) -> int:
        return len(self.data) - self.index

    def take(self, size: int) -> bytes:
        if size > self.left:
            raise ValueError("its bytes end too soon")
        self.index += size
        return self.data[self.index - size : self.index]


@dataclass(frozen=True)
class Codec:
    write: Callable[[Any, str, bytearray], Any]
    read: Callable[[Reader], Any]

    def __call__(self, value: Any, path: str, out: bytearray) -> Any:
        return self.write(value, path, out)

    def to_bytes(self, value: Any, path: str) -> bytes:
        out = bytearray()
        self.write(value, path, out)
        return bytes(out)


def _integer(size: int) -> Codec:
    def write(value: Any, path: str, out: bytearray) -> int:
        if type(value) is not int:
            raise TypeError(f"{path} must be an int, not {value!r}")
        if not 0 <= value < 256**size:
            raise ValueError(f"{path} must be from 0 to 2^{8 * size} - 1, not {value}")
        out += value.to_bytes(size, "little")
        return value

    return Codec(write, lambda reader: int.from_bytes(reader.take(size), "little"))


def _hex(size: int) -> Codec:
    pattern = re.compile(f"(?:0[xX])?([0-9a-fA-F]{{{2 * size}}})")

    def write(value: Any, path: str, out: bytearray) -> str:
        match = pattern.fullmatch(value) if isinstance(value, str) else None
        if not match:
            raise ValueError(f"{path} must be {2 * size} hex digits, not {value!r}")
        out += bytes.fromhex(match[1])
        return match[1].lower()

    return Codec(write, lambda reader: reader.take(size).hex())


U8, U16, U32, U64, _U128 = map(_integer, (1, 2, 4, 8, 16))
HASH = KEY = _hex(32)
SIGNATURE = _hex(64)
AMOUNT = Codec(lambda value, path, out: str(_U128(value, path, out)), _U128.read)


def hash_bytes(value: str, path: str) -> bytes:
    return HASH.to_bytes(value, path)


def _write_string(value: Any, path: str, out: bytearray) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{path} must be a string, not {value!r}")
    try:
        encoded = value.encode()
    except UnicodeEncodeError:
        raise ValueError(f"{path} is not valid Unicode") from None
    U32(len(encoded), path, out)
    out += encoded
    return value


def _read_string(reader: Reader) -> str:
    try:
        return reader.take(U32.read(reader)).decode()
    except UnicodeDecodeError:
        raise ValueError("a text in it is not UTF-8") from None


STRING = Codec(_write_string, _read_string)


def list_of(item: Codec, length: int | None = None) -> Codec:
    """A list of a fixed `length` has no count before it."""

    def write(value: Any, path: str, out: bytearray) -> list[Any]:
        if not isinstance(value, list | tuple):
            raise TypeError(f"{path} must be a list, not {value!r}")
        if length is None:
            U32(len(value), path, out)
        return [item(each, f"{path}[{index}]", out) for index, each in enumerate(value)]

    def read(reader: Reader) -> list[Any]:
        count = U32.read(reader) if length is None else length
        if count > reader.left:
            raise ValueError("its bytes end too soon")
        return [item.read(reader) for _ in range(count)]

    return Codec(write, read)


def _read_tag(reader: Reader, count: int) -> int:
    if (tag := reader.take(1)[0]) >= count:
        raise ValueError(f"byte {reader.index - 1} is the unknown tag {tag}")
    return tag


def _write_bool(value: Any, path: str, out: bytearray) -> bool:
    if not isinstance(value, bool):
        raise TypeError(f"{path} must be True or False, not {value!r}")
    out.append(value)
    return value


BOOL = Codec(_write_bool, lambda reader: bool(_read_tag(reader, 2)))


def optional(inner: Codec) -> Codec:
    def write(value: Any, path: str, out: bytearray) -> Any:
        out.append(value is not None)
        return None if value is None else inner(value, path, out)

    return Codec(write, lambda reader: inner.read(reader) if _read_tag(reader, 2) else None)


def one_of(*names: str) -> Codec:
    """An enum of names, encoded as the name's index in one byte."""

    def write(value: Any, path: str, out: bytearray) -> Any:
        if value not in names:
            raise ValueError(f"{path} must be one of {', '.join(names)}, not {value!r}")
        out.append(names.index(value))
        return value

    return Codec(write, lambda reader: names[_read_tag(reader, len(names))])


def with_default(inner: Codec, default: Any) -> Codec:
    return Codec(lambda value, path, out: inner(default if value is None else value, path, out), inner.read)


def struct(**fields: Codec) -> Codec:
    def write(value: Any, path: str, out: bytearray) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            raise TypeError(f"{path} must be a dict, not {value!r}")
        for name in value:
            if name not in fields:
                raise ValueError(f"{path} has the unknown field {name!r}")
        written = {name: field(value.get(name), f"{path}.{name}", out) for name, field in fields.items()}
        return {name: item for name, item in written.items() if item is not None}

    return Codec(write, lambda reader: {name: field.read(reader) for name, field in fields.items()})


def tagged(**variants: Codec) -> Codec:
    """The tags count from 0, in the order given."""
    tag = one_of(*variants)

    def write(value: Any, path: str, out: bytearray) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            raise TypeError(f"{path} must be a dict, not {value!r}")
        fields = dict(value)
        kind = tag(fields.pop("type", None), f"{path}.type", out)
        return {"type": kind, **variants[kind](fields, path, out)}

    def read(reader: Reader) -> dict[str, Any]:
        kind = tag.read(reader)
        return {"type": kind, **variants[kind].read(reader)}

    return Codec(write, read)
