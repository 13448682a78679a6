import inspect
import json
import re
import subprocess
import sys
from decimal import Decimal

import pytest
from conftest import BINARY, ROOT

import paxledger
from paxledger import AsyncClient, Client, Key, SignedTransaction, format_amount, parse_amount, sign
from paxledger._ed25519 import is_valid
from paxledger._encoding import Reader
from paxledger._failures import FAILURES
from paxledger._layouts import UNSIGNED
from paxledger._signing import signing_key_id, unused_reference_id
from paxledger._validation import is_admissible
from paxledger._wrappers import layers_of, reference_of

TEXT = (ROOT / "ledger/vectors/transactions.json").read_text()
VECTORS = json.loads(
    TEXT,
    object_hook=lambda fields: {**fields, "amount": int(fields["amount"])} if "amount" in fields else fields,
)
GENESIS = VECTORS["genesis_hash"]
KEYS = {key["key"]: Key(bytes.fromhex(key["seed"])) for key in VECTORS["keys"]}


def test_the_package_is_installed_and_typed():
    assert "site-packages" in paxledger.__file__
    assert (ROOT / paxledger.__file__).with_name("py.typed").exists()


@pytest.mark.parametrize("place", range(len(VECTORS["cases"])))
def test_vectors(place):
    case, wire = VECTORS["cases"][place], json.loads(TEXT)["cases"][place]["transaction"]
    read = SignedTransaction.from_json(json.dumps(wire), GENESIS)
    assert read.id == case["id"]
    assert json.loads(read.json)["signature"] == case["signature"]
    assert SignedTransaction.from_json(read.json, GENESIS) == read
    action = case["transaction"]["action"]
    if case["sender_seed"]:
        envelope = {name: wire[name] for name in ("nonce", "expires_at", "memo")}
        assert sign(Key(bytes.fromhex(case["sender_seed"])), action, genesis_hash=GENESIS, **envelope) == read
    else:
        assert json.loads(read.json) == wire
    if "order" in case:
        assert paxledger.order_id(action["order"], GENESIS) == case["order"]["id"]
        assert all(KEYS[each["key"]].cosign(case["order"]["id"]) == each for each in action["signatures"])
        action = action["order"]["action"]
    action = layers_of(action)[-1]
    for kind, id_of in [("swap", paxledger.swap_id), ("net_swap", paxledger.net_swap_id)]:
        if kind in case:
            assert id_of(action["terms"], GENESIS) == case[kind]["id"]
            assert all(
                KEYS[each["key"]].cosign(case[kind]["id"]) == each for each in action.get("signatures", [])
            )
    if "appointment" in case:
        key, id = action["new_key"]["key"], case["appointment"]["id"]
        assert paxledger.appointment_id(action["account"], key, GENESIS) == id
        assert KEYS[key].cosign(id) == action["new_key"]
        assert signing_key_id(key, action["account"]) == case["signing_key"]["id"]
    for index, key in enumerate(case.get("keyless_accounts", [])):
        assert paxledger.keyless_account_key(case["id"], index) == key
    if unused := case.get("unused_reference"):
        account, reference = reference_of(wire)
        height = layers_of(wire["action"])[-2]["checked_height"]
        assert unused_reference_id(account, reference, unused["since_ms"], height) == unused["id"]
    if "joint_account" in case:
        assert paxledger.joint_account_key(case["id"]) == case["joint_account"]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"amount": 10.5}, "action.amount must be an int"),
        ({"amount": True}, "action.amount must be an int"),
        ({"amount": -1}, "action.amount must be from 0"),
        ({"amount": 2**128}, "action.amount must be from 0"),
        ({"to": "bob"}, "action.to must be 64 hex digits"),
        ({"asset": "\ud800"}, "action.asset is not valid Unicode"),
        ({"amuont": 1}, "unknown field 'amuont'"),
        ({"type": "print"}, "action.type must be one of"),
    ],
)
def test_a_wrong_field_is_named(fields, message):
    action = {"type": "mint", "to": "0x" + GENESIS.upper(), "asset": "USD", "amount": 1, **fields}
    with pytest.raises((TypeError, ValueError), match=message):
        sign(Key.generate(), action, genesis_hash=GENESIS, nonce=0)


def test_amounts_are_exact():
    largest = "3.40282366920938463463374607431768211455"
    for text, decimals, units in [("10.50", 2, 1050), ("0.05", 2, 5), ("7", 0, 7), (largest, 38, 2**128 - 1)]:
        assert parse_amount(text, decimals) == parse_amount(Decimal(text), decimals) == units
        assert format_amount(units, decimals) == text
    assert parse_amount("10.500", 2) == parse_amount("10.5", 2) == 1050
    assert format_amount(-5, 2) == "-0.05"
    for text in [
        "10.505",
        "",
        "-1",
        "1e3",
        "1,000",
        "1.",
        "1\n",
        "\u0661",
        str(2**128),
        10.5,
        Decimal("NaN"),
    ]:
        with pytest.raises((TypeError, ValueError)):
            parse_amount(text, 2)


def test_key_files_go_both_ways_with_the_cli(tmp_path):
    def cli(*words):
        return subprocess.check_output([BINARY, "key", *words], text=True).strip()

    ours, theirs, key = tmp_path / "ours", tmp_path / "theirs", Key.generate()
    assert cli("new", theirs) == Key.load(theirs).public_key
    key.save(ours)
    with pytest.raises(FileExistsError):
        Key.generate().save(ours)
    assert cli("show", ours) == key.public_key
    assert ours.stat().st_mode & 0o777 == 0o600
    for flags in [["x25519"], ["ed25519", "-aes256", "-pass", "pass:word"]]:
        subprocess.run(["openssl", "genpkey", "-out", theirs, "-algorithm", *flags], check=True)
        with pytest.raises(ValueError, match="theirs: this is not an unencrypted Ed25519"):
            Key.load(theirs)


def test_wrong_settings_are_named():
    with pytest.raises(ValueError, match="at least one node"):
        Client([])
    with pytest.raises(ValueError, match="URL must be"):
        Client("127.0.0.1:7200")
    with pytest.raises(ValueError, match="a token has only"):
        Client("http://127.0.0.1:7200", token="secret\n")
    with pytest.raises(ValueError, match="HEIGHT:HASH"):
        Client("http://127.0.0.1:7200", trust=GENESIS)


@pytest.mark.parametrize("case", VECTORS["cases"], ids=lambda case: case["name"])
def test_every_action_is_read_back_and_found_admissible(case):
    encoded = UNSIGNED.to_bytes(
        {k: v for k, v in case["transaction"].items() if k != "signature"}, "transaction"
    )
    read = UNSIGNED.read(Reader(encoded))
    assert UNSIGNED.to_bytes(read, "transaction") == encoded
    assert is_admissible({**read, "signature": case["signature"]}, GENESIS)
    assert not is_admissible({**read, "signature": "00" * 64}, GENESIS)


def test_failures_have_their_documented_numbers():
    table = (ROOT / "docs/transactions.md").read_text().split("## Failures")[1]
    assert re.findall(r"^\| (\d+) \| `(\w+)`", table, re.M) == [(str(n), x) for n, x in enumerate(FAILURES)]


def test_bytes_that_nest_without_end_are_refused():
    with pytest.raises(ValueError, match="cannot hold it"):
        UNSIGNED.read(Reader(bytes(52) + (bytes([20]) + bytes(32)) * 5_000))


def test_signatures_are_checked_by_zip_215():
    # Points of order 8 and 2, and the identity written with y = p + 1. With s = 0, any pair is valid.
    small = [
        "c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a",
        "ec" + "ff" * 30 + "7f",
        "ee" + "ff" * 30 + "7f",
    ]
    assert all(is_valid(key, b"Zcash", r + "00" * 32) for key in small for r in small)
    key = Key(bytes(32))
    signature = key.cosign(GENESIS)["signature"]
    assert is_valid(key.public_key, bytes.fromhex(GENESIS), signature)
    s = int.from_bytes(bytes.fromhex(signature[64:]), "little")
    order = 2**252 + 27742317777372353535851937790883648493
    for wrong in (s + 1, s + order):
        assert not is_valid(
            key.public_key, bytes.fromhex(GENESIS), signature[:64] + wrong.to_bytes(32, "little").hex()
        )
    assert not is_valid("02" + "00" * 31, b"", "01" + "00" * 63)


def test_both_clients_have_the_same_calls():
    def calls(client):
        names = ["__init__", *(name for name in dir(client) if not name.startswith("_"))]
        methods = {name: getattr(client, name) for name in names}
        return {
            name: (list(inspect.signature(each).parameters.values()), each.__doc__)
            for name, each in methods.items()
        }

    assert calls(AsyncClient) == calls(Client)


def test_only_the_asyncio_client_needs_the_extra():
    code = (
        "import sys; sys.modules['aiohttp'] = None; import paxledger as p; p.Client(URL); p.AsyncClient(URL)"
    )
    done = subprocess.run([sys.executable, "-c", f"URL = 'http://127.0.0.1'; {code}"], capture_output=True)
    assert b"ImportError: AsyncClient needs aiohttp" in done.stderr
