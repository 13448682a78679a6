"""The chain of validator sets from a genesis hash: steps 1 and 2 of docs/proofs.md, and pins."""

import re
import threading
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from blake3 import blake3

from ._ed25519 import is_valid
from ._encoding import HASH, KEY, SIGNATURE, STRING, U16, U32, U64, Codec, Reader, list_of, struct
from ._errors import InvalidProofError
from ._validation import vote_digest


def require(holds: object, problem: str) -> None:
    if not holds:
        raise InvalidProofError(problem)


def hashed(tag: bytes, codec: Codec) -> Codec:
    """Reads a struct, and adds its hash as the field `hash`."""

    def read(reader: Reader) -> Any:
        start, fields = reader.index, codec.read(reader)
        return {**fields, "hash": blake3(tag + reader.data[start : reader.index]).hexdigest()}

    return Codec(codec.write, read)


MEMBERS = list_of(struct(name=STRING, key=KEY))
SET = hashed(b"paxledger/validators/1", struct(epoch=U64, members=MEMBERS, parameters=list_of(U64, 4)))
HEADER = hashed(
    b"paxledger/block/1",
    struct(
        genesis=HASH,
        height=U64,
        parent=HASH,
        time_ms=U64,
        cut=list_of(struct(number=U64, digest=HASH)),
        transaction_count=U32,
        commuting_count=U32,
        transactions_root=HASH,
        state_root=HASH,
        next_validators=list_of(HASH, 2),
    ),
)
SIGNATURES = list_of(struct(signer=U16, signature=SIGNATURE))
CERTIFICATE = struct(view=U64, height=U64, block=HASH, epoch=U64, signatures=SIGNATURES)
SETS = struct(
    genesis=HEADER, first=SET, handovers=list_of(struct(header=HEADER, certificate=CERTIFICATE, next=SET))
)
_COMMIT = struct(view=U64, height=U64, block=HASH)


@dataclass(frozen=True)
class Pin:
    """A block that the user vouches for."""

    height: int
    hash: str

    @staticmethod
    def parse(trust: str | None) -> "Pin | None":
        if trust is None:
            return None
        if not (match := re.fullmatch("([0-9]{1,19}):(?:0[xX])?([0-9a-fA-F]{64})", trust)):
            raise ValueError(f"trust must be a block's HEIGHT:HASH, not {trust!r}")
        return Pin(int(match[1]), match[2].lower())

    def names(self, header: Any) -> bool:
        return header is not None and (header["height"], header["hash"]) == (self.height, self.hash)


def tolerated_faults(validators: Any) -> int:
    return max(0, len(validators["members"]) - 1) // 3


def set_of(height: int, sets: Sequence[Any]) -> Any:
    return next((each for each in reversed(sets) if each["epoch"] <= height), sets[0])


def ascends(numbers: Iterable[int]) -> bool:
    return all(earlier < later for earlier, later in pairwise(numbers))


def check_signatures(validators: Any, signatures: Sequence[Any], digests: Iterable[bytes], of: str) -> None:
    """Each signature must be its signer's, over the digest at the same index."""
    members = validators["members"]
    require(
        ascends(each["signer"] for each in signatures), f"the signers of {of} are repeated or out of order"
    )
    for each, digest in zip(signatures, digests, strict=False):
        require(each["signer"] < len(members), f"a signer of {of} is not a validator")
        require(
            is_valid(members[each["signer"]]["key"], digest, each["signature"]),
            f"a signature of {of} is wrong",
        )


def check_certified(validators: Any, header: Any, certificate: Any, genesis_hash: str) -> None:
    block, signatures = f"block {header['height']}", certificate["signatures"]
    require(header["genesis"] == genesis_hash, f"{block} is of another ledger")
    is_its_own = (certificate["height"], certificate["block"]) == (header["height"], header["hash"])
    require(is_its_own, f"{block} comes with the certificate of another block")
    require(certificate["epoch"] == validators["epoch"], f"{block} is signed by another validator set")
    quorum = max(1, len(validators["members"]) - tolerated_faults(validators))
    require(len(signatures) >= quorum, f"{block} has {len(signatures)} signatures where {quorum} are needed")
    commit = {"view": certificate["view"], "height": header["height"]}
    content = blake3(
        b"paxledger/classic-p2b/1" + _COMMIT.to_bytes({**commit, "block": header["hash"]}, "commit")
    )
    vote = vote_digest(genesis_hash, validators["epoch"], {"type": "commit", **commit}, content.hexdigest())
    check_signatures(validators, signatures, [vote] * len(signatures), block)


class ValidatorChain:
    """The validator sets that follow from a genesis hash, oldest first, and the headers met on the way."""

    def __init__(self, sets: Any, genesis_hash: str) -> None:
        genesis, first = sets["genesis"], sets["first"]
        is_ours = genesis["hash"] == genesis_hash and genesis["next_validators"][0] == first["hash"]
        require(is_ours, "it does not start from this ledger's genesis")
        self.sets, self.headers = [first], [genesis]
        for handover in sets["handovers"]:
            check_certified(self.sets[-1], handover["header"], handover["certificate"], genesis_hash)
            self.hand_over(handover["header"], handover["next"])

    def hand_over(self, header: Any, successor: Any) -> None:
        is_named = header["next_validators"][0] == successor["hash"]
        is_next = successor["epoch"] == header["height"] + 1 > self.sets[-1]["epoch"]
        require(is_named and is_next, "it has a validator set that the set before has not named")
        self.sets.append(successor)
        self.headers.append(header)

    @property
    def hashes(self) -> list[str]:
        return [each["hash"] for each in self.sets]

    def check_pin(self, pin: Pin, pinned_header: Any, blocks: Iterable[Any]) -> None:
        """The chain must pass through the pin, and no set before the pinned one may have decided `blocks`."""
        header: Any = next(filter(pin.names, [pinned_header, *self.headers]), None)
        require(header, f"it does not hold the trusted block {pin.height}")
        pinned = set_of(pin.height + 1, self.sets)
        is_named = pinned["hash"] == header["next_validators"][0]
        require(is_named, "its validators are not those of the trusted block")
        are_recent = all(pin.names(block) or block["height"] >= pinned["epoch"] for block in blocks)
        require(are_recent, "it rests on validators from before the trusted block")


class KnownValidatorSets:
    """The longest valid chain of sets that a client has seen. Retired keys cannot extend it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._longest: list[str] = []
        self._has_forked = False

    def note(self, chain: list[str]) -> None:
        with self._lock:
            # Compare only the last sets, since retired keys can forge another path to a true set.
            if not self._longest or self._longest[-1] in chain[:-1]:
                self._longest = chain
            elif chain[-1] not in self._longest:
                self._has_forked = True

    def require_newest(self, signed_by: str) -> None:
        with self._lock:
            require(
                not self._has_forked, "the nodes show two histories of the validators; give `trust` a block"
            )
            require(self._longest[-1:] == [signed_by], "it is signed by validators that have been replaced")
