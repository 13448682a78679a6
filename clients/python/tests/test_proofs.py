"""Proofs and certificates from a ledger whose validators have changed."""

import json
import subprocess
import time
from types import SimpleNamespace

import pytest
import urllib3
from conftest import BINARY

from paxledger import (
    Client,
    InvalidProofError,
    Key,
    OutcomeUnknownError,
    RefusedError,
    UnavailableError,
    check_certificate,
    check_proof,
)
from paxledger.types import AccountState

KINDS = ["receipt", "in_block", "account", "absence"]


def pin_of(bed, block):
    return "{height}:{hash}".format(**bed.client.block(block))


@pytest.fixture(scope="module")
def story(bed):
    """A payment, the removal of validator 3, and another payment."""
    client, payer = bed.client, bed.payer()
    early = client.send(payer, bed.pay(1), wait="block")
    early_proof = client.transaction_proof(early["id"])["json"]
    removal = {"type": "remove_validator", "key": bed.key("v3").public_key}
    proposal = {"type": "propose", "changes": [removal], "lapses_at": int(time.time() + 600) * 1000}
    change = client.send(bed.key("treasury"), proposal, wait="block")
    for url in bed.urls:
        next(Client(url).events(change["block"] + 2))
    late = client.send_many(payer, [{"action": bed.pay(10), "memo": "März"}] * 3, wait="block")[2]
    proofs = {
        "receipt": client.transaction_proof(late["id"]),
        "in_block": client.transaction_proof(late["id"], in_block=True),
        "account": client.account_proof(payer.public_key, after=late["id"]),
        "absence": client.account_proof(Key.generate().public_key),
    }
    pin = pin_of(bed, late["block"])
    return SimpleNamespace(
        payer=payer, early=early, early_proof=early_proof, late=late, proofs=proofs, pin=pin
    )


def test_a_file_from_the_cli_shows_the_payment(bed, story, tmp_path):
    file = tmp_path / "proof"
    subprocess.run([BINARY, "proof", "tx", story.late["id"], "--rpc", bed.urls[1], "--out", file], check=True)
    shown = check_proof(file.read_bytes(), bed.genesis_hash)
    assert (shown["id"], shown["status"], shown["reason"]) == (story.late["id"], "succeeded", None)
    assert shown["transaction"] == bed.client.transaction(story.late["id"])["transaction"]
    assert [(asset["code"], asset["decimals"]) for asset in shown["assets"]] == [("GOLD", 0), ("USD", 2)]
    assert len(shown["validator_sets"]) == 2


def test_only_a_block_proof_names_the_block(story):
    receipt, in_block = story.proofs["receipt"], story.proofs["in_block"]
    assert (receipt["block"], in_block["block"]["height"]) == (None, story.late["block"])
    assert (in_block["status"], in_block["transaction"]) == ("succeeded", receipt["transaction"])


def test_an_account_and_an_absence_are_shown(bed, story):
    account = bed.client.account(story.payer.public_key)
    account = {name: account[name] for name in AccountState.__annotations__}
    assert check_proof(story.proofs["account"]["json"], bed.genesis_hash)["account"] == account
    assert check_proof(story.proofs["absence"]["json"], bed.genesis_hash)["account"] is None


def test_what_has_not_paid_is_shown_as_such(bed, story, payer):
    failed, rival, unsent = bed.sign(payer, 10**9, 0), bed.sign(payer, 1, 0), bed.sign(payer, 1, 5)
    assert [bed.client.submit(each)["status"] for each in (failed, rival)] == ["failed", "superseded"]
    for in_block in (False, True):
        shown = bed.client.transaction_proof(failed.id, in_block=in_block)
        assert (shown["status"], shown["reason"]) == ("failed", "insufficient_funds")
    certified = bed.client.certify([failed.id, rival, unsent])
    assert [each and each["status"] for each in certified] == ["failed", "never_runs", None]


@pytest.mark.parametrize("kind", KINDS)
def test_a_changed_proof_is_refused(bed, story, kind):
    envelope = json.loads(story.proofs[kind]["json"])
    proof = bytes.fromhex(envelope["proof"])
    flipped = [proof[:at] + bytes([proof[at] ^ 1 << at % 8]) + proof[at + 1 :] for at in range(len(proof))]
    for changed in [
        *flipped[::3],
        *flipped[-300:],
        *(proof[:at] for at in range(0, len(proof), 17)),
        proof + b"\0",
    ]:
        with pytest.raises(InvalidProofError):
            check_proof({**envelope, "proof": changed.hex()}, bed.genesis_hash)


def test_a_malformed_file_gets_a_clear_error(bed, story):
    envelope = json.loads(story.proofs["receipt"]["json"])
    for file, message in [
        (b"\xff\x00", "malformed"),
        ("[" * 100_000, "malformed"),
        ("[]", "not a JSON object"),
        ({**envelope, "format": 3}, "format or subject"),
        ({**envelope, "note": 1}, "unknown field"),
        ({**envelope, "proof": None}, "hex digits"),
        ({**envelope, "proof": "ff" * 1_000}, "end too soon"),
        ({**envelope, "genesis_hash": "00" * 32}, "another ledger"),
        ({**envelope, "subject": {"type": "transaction", "id": story.early["id"]}}, "another transaction"),
    ]:
        with pytest.raises(InvalidProofError, match=message):
            check_proof(file, bed.genesis_hash)
    with pytest.raises(InvalidProofError, match="this ledger's genesis"):
        check_proof({**envelope, "genesis_hash": "00" * 32}, "00" * 32)


def test_a_pin_accepts_what_the_pinned_validators_sign(bed, story, payer):
    client = Client(bed.urls[1], trust=story.pin, verify=True)
    assert client.send(payer, bed.pay(1))["status"] == "succeeded"
    for proof in (client.transaction_proof(story.early["id"]), client.account_proof("bob")):
        assert check_proof(proof["json"], bed.genesis_hash, trust=story.pin) == proof


def test_a_wrong_pin_is_refused_before_anything_is_signed(bed, story, payer):
    client, signed = Client(bed.urls, trust=f"{story.late['block']}:{'00' * 32}", verify=True), []
    with pytest.raises(RefusedError, match=r"check `trust`.*does not hold the trusted block"):
        client.send(payer, bed.pay(1), on_signed=signed.append)
    assert signed == []


def test_a_pin_refuses_earlier_validators_and_other_blocks(bed, story):
    header = bed.client.get("/v1/proofs/accounts/bob", pin=story.late["block"])["pinned_header"]
    early_block = bed.client.get(f"/v1/proofs/transactions/{story.early['id']}", pin=story.late["block"])
    assert check_proof(early_block, bed.genesis_hash)["status"] == "succeeded"
    for proof, pin, message in [
        (early_block, story.pin, "from before the trusted block"),
        ({**json.loads(story.early_proof), "pinned_header": header}, story.pin, "not those of the trusted"),
        (early_block, f"{story.late['block']}:{'00' * 32}", "does not hold the trusted block"),
    ]:
        with pytest.raises(InvalidProofError, match=message):
            check_proof(proof, bed.genesis_hash, trust=pin)


@pytest.mark.parametrize("lie", ["retired", "fork"])
def test_a_forgery_by_retired_keys_holds_only_without_a_pin(bed, story, payer, lie):
    transaction = bed.sign(payer, 1, 0)
    assert Client(bed.liar(lie)).submit(transaction)["status"] == "superseded"
    with pytest.raises(OutcomeUnknownError, match="trusted block"):
        Client(bed.liar(lie), trust=story.pin, timeout=3).submit(transaction)


def test_a_sound_node_shows_that_the_signers_have_retired(bed, story, payer):
    assert Client([bed.liar("retired"), *bed.urls]).send(payer, bed.pay(10))["status"] == "succeeded"
    assert bed.spent(payer) == (10, 1)


def test_retired_keys_cannot_call_a_used_reference_unused(bed, story, payer):
    first = bed.settle(bed.client.send(payer, bed.pay(10), reference="INV-7"))
    asked = [{"account": payer.public_key, "reference": "INV-7"}]
    assert Client(bed.liar("retired")).check_references(asked)[0]["receipt"] is None
    for client in (Client([bed.liar("retired"), *bed.urls]), Client(bed.urls, trust=story.pin)):
        assert client.check_references(asked)[0]["receipt"]["id"] == first["id"]
    with pytest.raises(UnavailableError, match="trusted block"):
        Client(bed.liar("retired"), trust=story.pin, timeout=3).check_references(asked)


def test_two_histories_leave_it_in_doubt_unless_a_pin_decides(bed, story, payer):
    urls = [bed.liar("fork"), *bed.urls]
    with pytest.raises(OutcomeUnknownError, match="two histories") as unknown:
        Client(urls, timeout=6).send(payer, bed.pay(10))
    assert Client(urls, trust=story.pin).submit(unknown.value.transaction)["status"] == "succeeded"
    assert bed.spent(payer) == (10, 1)


def test_a_certificate_is_checked_offline(bed, story):
    answer = urllib3.request("POST", f"{bed.urls[1]}/v1/certificates", json=[story.late["id"]]).json()
    receipt = {"id": story.late["id"], "status": "succeeded", "reason": None}
    assert check_certificate(answer, bed.genesis_hash)["receipts"] == [receipt]
    assert check_certificate({**answer, "signatures": []}, bed.genesis_hash)["receipts"] == []
    signature = answer["signatures"][0]
    for change, message in [
        ({"receipts": [{**receipt, "status": "never_runs"}]}, "signature of the receipts is wrong"),
        ({"receipts": [None]}, "must be objects"),
        ({"signatures": [{**signature, "signer": 9}]}, "not a validator"),
        ({"signatures": [{**signature, "skipped": [1]}]}, "not there"),
    ]:
        with pytest.raises(InvalidProofError, match=message):
            check_certificate(answer | change, bed.genesis_hash)
