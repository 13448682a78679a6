"""Checks signatures by the ZIP-215 rule, as the nodes do.

OpenSSL accepts a part of what ZIP-215 does, and nothing else: it wants a canonical R, and does not multiply
by the cofactor. With that alone, one faulty validator could make a block's certificate unreadable here, so
what OpenSSL refuses is checked again in full. Nothing here is secret, so it need not run in constant time.
"""

import hashlib

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

# In the extended coordinates of RFC 8032, section 5.1.4.
_Point = tuple[int, int, int, int]

_P = 2**255 - 19
_ORDER = 2**252 + 27742317777372353535851937790883648493
_D = -121665 * pow(121666, -1, _P) % _P
_ROOT_OF_MINUS_ONE = pow(2, (_P - 1) // 4, _P)
_BASE = bytes([0x58] + [0x66] * 31)


def _decompress(encoded: bytes) -> _Point | None:
    """It takes encodings that are not canonical, too."""
    is_odd, y = divmod(int.from_bytes(encoded, "little"), 2**255)
    square = (y * y - 1) * pow(_D * y * y + 1, -1, _P) % _P
    x = pow(square, (_P + 3) // 8, _P)
    if x * x % _P != square:
        x = x * _ROOT_OF_MINUS_ONE % _P
    if x * x % _P != square:
        return None
    if x % 2 != is_odd:
        x = -x % _P
    return x, y % _P, 1, x * y % _P


def _add(p: _Point, q: _Point) -> _Point:
    a, b = (p[1] - p[0]) * (q[1] - q[0]) % _P, (p[1] + p[0]) * (q[1] + q[0]) % _P
    c, d = 2 * _D * p[3] * q[3] % _P, 2 * p[2] * q[2] % _P
    e, f, g, h = b - a, d - c, d + c, b + a
    return e * f % _P, g * h % _P, f * g % _P, e * h % _P


def _times(scalar: int, point: _Point) -> _Point:
    total = (0, 1, 1, 0)
    for bit in f"{scalar:b}":
        total = _add(total, total)
        if bit == "1":
            total = _add(total, point)
    return total


def _has_small_order(point: _Point) -> bool:
    x, y, z, _ = _times(8, point)
    return x == 0 and y == z


def _holds_with_cofactor(key: bytes, message: bytes, signature: bytes) -> bool:
    base, public, r = _decompress(_BASE), _decompress(key), _decompress(signature[:32])
    s = int.from_bytes(signature[32:], "little")
    if base is None or public is None or r is None or s >= _ORDER:
        return False
    k = int.from_bytes(hashlib.sha512(signature[:32] + key + message).digest(), "little") % _ORDER
    return _has_small_order(_add(_add(r, _times(k, public)), _times(_ORDER - s, base)))


def is_valid(key: str, message: bytes, signature: str) -> bool:
    key_bytes, signature_bytes = bytes.fromhex(key), bytes.fromhex(signature)
    try:
        Ed25519PublicKey.from_public_bytes(key_bytes).verify(signature_bytes, message)
    except (InvalidSignature, ValueError):
        return _holds_with_cofactor(key_bytes, message, signature_bytes)
    return True


def is_usable_key(key: str) -> bool:
    """Whether it is a canonical curve point that is not of small order."""
    encoded = bytes.fromhex(key)
    point = _decompress(encoded)
    return (
        point is not None and int.from_bytes(encoded, "little") % 2**255 < _P and not _has_small_order(point)
    )
