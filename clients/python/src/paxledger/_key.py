"""Secret keys and their files."""

import os
from pathlib import Path
from typing import Self

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from ._encoding import hash_bytes
from .types import Cosignature


class Key:
    """An Ed25519 secret key, from its seed of 32 bytes."""

    def __init__(self, seed: bytes) -> None:
        self._secret = Ed25519PrivateKey.from_private_bytes(seed)
        self._public_key = self._secret.public_key().public_bytes_raw().hex()

    @classmethod
    def generate(cls) -> Self:
        """A new random key."""
        return cls(os.urandom(32))

    @classmethod
    def from_pem(cls, pem: str) -> Self:
        """Reads the text of a key file."""
        try:
            secret = serialization.load_pem_private_key(pem.encode(), password=None)
        except (ValueError, TypeError, UnsupportedAlgorithm):
            secret = None
        if not isinstance(secret, Ed25519PrivateKey):
            raise ValueError("this is not an unencrypted Ed25519 secret key in PKCS#8 PEM")
        return cls(secret.private_bytes_raw())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Reads a key file, such as `paxledger key new` writes."""
        try:
            return cls.from_pem(Path(path).read_text(encoding="utf-8-sig", errors="replace"))
        except ValueError as cause:
            raise ValueError(f"{os.fspath(path)}: {cause}") from None

    @property
    def public_key(self) -> str:
        """The account, as 64 hex digits."""
        return self._public_key

    def to_pem(self) -> str:
        """The secret, as the text of a key file."""
        return self._secret.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        ).decode()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a key file that only its owner can read. It never overwrites."""
        with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(self.to_pem().encode())
            file.flush()
            os.fsync(file.fileno())

    def cosign(self, id: str) -> Cosignature:
        """Agrees to a swap or an order. Work out its id yourself, with `swap_id` or `order_id`."""
        return {"key": self.public_key, "signature": self._sign(hash_bytes(id, "id"))}

    def _sign(self, message: bytes) -> str:
        return self._secret.sign(message).hex()

    def __repr__(self) -> str:
        return f"<Key {self.public_key}>"
