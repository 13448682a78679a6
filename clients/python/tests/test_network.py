import re
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path

import pytest
from conftest import example

from paxledger import (
    Client,
    Key,
    OutcomeUnknownError,
    RefusedError,
    UnavailableError,
    sign,
    swap_id,
)


def statuses(results):
    return [result.reason if isinstance(result, RefusedError) else result["status"] for result in results]


@pytest.mark.parametrize("words", ["with Client(", "with AsyncClient("])
def test_the_examples_in_the_readme(bed, tmp_path, words):
    code = example("clients/python/README.md", words)
    code = re.sub(r"http://127.0.0.1:720(\d)", lambda match: bed.urls[int(match[1])], code)
    (tmp_path / "devnet").symlink_to(bed.folder)
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert printed.splitlines() == re.findall("  # (.*)", code) != []


def test_large_amounts_swaps_holds_anchors_and_failures(bed, payer):
    client, treasury, much = bed.client, bed.key("treasury"), 2**100 + 1
    lapses_at = int(time.time() + 600) * 1000
    mint = {"type": "mint", "to": treasury.public_key, "asset": "GOLD", "amount": much}
    assert client.send(treasury, mint)["status"] == "succeeded"
    legs = [
        {"from": treasury.public_key, "to": payer.public_key, "asset": "GOLD", "amount": much},
        {"from": payer.public_key, "to": treasury.public_key, "asset": "USD", "amount": 1},
    ]
    terms = {"salt": "00" * 32, "lapses_at": lapses_at, "legs": legs}
    signatures = [key.cosign(swap_id(terms, bed.genesis_hash)) for key in (treasury, payer)]
    actions = [
        {"type": "swap", "terms": terms, "signatures": signatures},
        {"type": "anchor", "digest": "11" * 32},
        {"type": "hold", "to": treasury.public_key, "asset": "GOLD", "amount": 2**64, "lapses_at": lapses_at},
        bed.pay(10**9),
    ]
    results = client.send_many(payer, [{"action": action, "memo": "März ☕"} for action in actions])
    assert statuses(results) == ["succeeded", "succeeded", "succeeded", "failed"]
    assert results[3]["reason"] == "insufficient_funds"
    account = client.account(payer.public_key)
    assert (account["balances"]["GOLD"], account["held"]) == (much - 2**64, {"GOLD": 2**64})
    assert client.asset("GOLD")["supply"] == much
    assert client.get(f"/v1/holds/{results[2]['id']}")["amount"] == 2**64
    assert client.transaction(results[0]["id"], wait="block")["transaction"]["action"] == actions[0]
    with pytest.raises(RefusedError, match="not_found"):
        client.send(Key.generate(), bed.pay(1))
    with pytest.raises(RefusedError, match=r"a/b\?c"):
        client.account("a/b?c")


def test_a_long_list_is_paid_and_paged(bed, payer, async_form):
    results = bed.client.send_many(payer, [{"action": bed.pay(1)}] * 1_050, wait="block")
    assert bed.spent(payer) == (1_050, 1_050)
    history = list(bed.client.history(payer.public_key, asset="USD"))
    assert [entry["id"] for entry in history] == [receipt["id"] for receipt in reversed(results)]
    assert history[0]["changes"] == {"USD": -1}
    assert list(async_form(bed.urls[1]).history(payer.public_key, asset="USD")) == history
    assert list(bed.client.history(payer.public_key, until="2021-01-01T00:00:00Z")) == []
    assert bed.client.account(payer.public_key, height=0)["balances"]["USD"] == 100_000
    holders = {each["key"]: each for each in bed.client.items("/v1/assets/USD/holders", limit=5)}
    assert holders[payer.public_key]["balance"] == 100_000 - 1_050


def test_two_clients_with_one_key_pay_every_time(bed, payer):
    clients, action = [Client(url) for url in bed.urls[1:]], bed.pay(1)
    with ThreadPoolExecutor(8) as pool:
        results = list(pool.map(lambda turn: clients[turn % 2].send(payer, action, wait="block"), range(16)))
    assert statuses(results) == ["succeeded"] * 16
    bed.client.transaction(max(results, key=lambda receipt: receipt["block"])["id"], wait="block")
    assert bed.spent(payer) == (16, 16)


@pytest.mark.parametrize("fault", ["swallow", "hang", "bad_gateway", "garble", "busy", "busy_item"])
def test_a_retry_is_the_same_bytes_and_pays_once(bed, connect, payer, fault):
    assert bed.faulty(fault, timeout=4, connect=connect).send(payer, bed.pay(5))["status"] == "succeeded"
    first, *later = bed.tell()["submissions"]
    assert {submission["body"] for submission in later} == {first["body"]}
    assert not fault.startswith("busy") or later[0]["at"] - first["at"] >= 1
    assert bed.spent(payer) == (5, 1)


def test_a_stale_nonce_does_not_pass_a_new_payment_for_an_old_one(bed, connect, payer):
    first = bed.client.send(payer, bed.pay(5))
    signed = []
    second = bed.faulty("lag", "lag", connect=connect).send(payer, bed.pay(5), on_signed=signed.append)
    assert [transaction.nonce for transaction in signed] == [0, 1]
    assert first["id"] != second["id"] == signed[1].id
    assert bed.spent(payer) == (10, 2)


def test_refusals_and_wrong_calls_leave_no_gap(bed, payer):
    client = bed.client
    results = client.send_many(payer, [{"action": bed.pay(amount)} for amount in (1, 0, 2, 0)])
    assert statuses(results) == ["succeeded", "malformed_transaction"] * 2
    with pytest.raises(TypeError):
        client.send_many(payer, [{"action": bed.pay(100)}, {"action": bed.pay(0.5)}])
    with pytest.raises(ZeroDivisionError):
        client.send(payer, bed.pay(100), on_signed=lambda _: 1 / 0)
    with pytest.raises(RefusedError, match="expired"):
        client.send(payer, bed.pay(100), expires_in=0.001, on_signed=lambda _: time.sleep(0.01))
    assert client.send(payer, bed.pay(4))["status"] == "succeeded"
    assert bed.spent(payer) == (7, 4)


@pytest.mark.parametrize("fault", ["swallow", "drop"])
def test_an_unknown_outcome_carries_the_transaction_and_holds_nothing_up(bed, payer, fault):
    client = bed.faulty(fault, "revoke")
    with pytest.raises(OutcomeUnknownError, match="unauthorized") as unknown:
        client.send(payer, bed.pay(5))
    assert client.send(payer, bed.pay(1))["status"] == "succeeded"
    assert client.submit(unknown.value.transaction)["status"] == "succeeded"
    assert bed.spent(payer) == (6, 2)


def test_a_malformed_transaction_that_is_left_in_doubt_holds_nothing_up(bed, payer):
    client = bed.faulty("revoke", timeout=6)
    with pytest.raises(OutcomeUnknownError):
        client.send(payer, bed.pay(0))
    assert client.send(payer, bed.pay(1))["status"] == "succeeded"
    assert bed.spent(payer) == (1, 2)


def test_a_lost_transaction_that_has_expired_is_settled(bed, payer):
    # The client rests for a second after "busy", which outlasts the transaction.
    client = bed.faulty("drop", "busy")
    assert client.send(payer, bed.pay(5), expires_in=1)["status"] == "expired"
    assert client.send(payer, bed.pay(1), wait="block")["status"] == "succeeded"
    assert bed.spent(payer)[0] == 1
    assert statuses(client.recover(payer, [bed.sign(payer, 5, 0, expires_at=1)])) == ["expired"]


def set_clock_ahead(monkeypatch, days):
    now = time.time_ns()
    monkeypatch.setattr(time, "time_ns", lambda: now + days * 86_400 * 10**9)


def test_a_ledger_whose_time_is_ahead_gives_expired_at_once(bed, payer, monkeypatch):
    bed.client.send(payer, bed.pay(1), wait="block")
    set_clock_ahead(monkeypatch, -100)
    signed = []
    with pytest.raises(RefusedError, match="expired"):
        bed.client.send(payer, bed.pay(5), on_signed=signed.append)
    assert len(signed) == 1
    assert bed.client.send(payer, bed.pay(2), expires_in=400 * 86_400)["status"] == "succeeded"
    assert bed.spent(payer) == (3, 2)


def test_an_expiry_after_a_lost_nonce_is_not_called_unsent(bed, payer, monkeypatch):
    bed.client.send(payer, bed.pay(1))
    with pytest.raises(RefusedError, match="was superseded, and expired"):
        bed.faulty("lag").send(
            payer, bed.pay(5), on_signed=lambda signed: set_clock_ahead(monkeypatch, 100 * signed.nonce)
        )
    assert bed.spent(payer) == (1, 1)


def test_a_batch_that_times_out_is_sent_in_smaller_parts(bed, connect, payer):
    client = bed.faulty("hold", timeout=12, connect=connect)
    assert statuses(client.send_many(payer, [{"action": bed.pay(1)}] * 200)) == ["succeeded"] * 200
    first, second, *_ = (len(submission["body"]) for submission in bed.tell()["submissions"])
    assert second < first / 3
    assert bed.spent(payer) == (200, 200)


def test_what_every_node_refuses_is_refused(bed, payer):
    key, small = payer.public_key, "01" + "00" * 31
    cosigned = {"order": {"account": key, "nonce": 0, "lapses_at": 1, "action": {"type": "cancel"}}}
    malformed = [
        {"type": "transfer", "legs": []},
        {"type": "burn", "asset": "X" * 33, "amount": 1},
        {"type": "hold", "to": key, "asset": "USD", "amount": 1, "lapses_at": 0},
        {"type": "open_accounts", "accounts": [{"key": small}]},
        {"type": "open_accounts", "accounts": [{"key": key, "name": "dan "}]},
        {"type": "set_signers", "signers": {"threshold": 2, "keys": [key]}},
        {"type": "joint", **cosigned, "signatures": []},
        {"type": "propose", "changes": [{"type": "set_parameters", "view_timeout_ms": 1}], "lapses_at": 1},
    ]
    forged = {"type": "joint", **cosigned, "signatures": [payer.cosign("00" * 32)]}
    refused = [sign(payer, action, genesis_hash=bed.genesis_hash, nonce=0) for action in [*malformed, forged]]
    refused += [
        sign(payer, bed.pay(1), genesis_hash="00" * 32, nonce=0),
        bed.sign(Key.generate(), 1, 0),
        bed.sign(payer, 1, 70_000),
    ]
    assert statuses(bed.client.submit_many(refused)) == [
        *["malformed_transaction"] * len(malformed),
        *("bad_signature", "bad_signature", "unknown_sender", "nonce_too_far_ahead"),
    ]


def test_a_write_is_read_back_on_any_node(bed, connect, payer):
    id = bed.client.send(payer, bed.pay(5))["id"]
    other = connect(bed.urls[2])
    account = other.account(payer.public_key, after=id)
    assert account["balances"]["USD"] == 99_995
    assert (type(account["height"]), type(account["stale"])) == (int, bool)
    assert [entry["id"] for entry in other.history(payer.public_key, after=id)] == [id]


def test_a_node_that_hangs_is_passed_over(bed, connect, payer):
    bed.tell(faults=["hang"])
    client = connect([bed.proxy_url, bed.urls[1]], timeout=3)
    assert statuses([client.send(payer, bed.pay(5)) for _ in range(2)]) == ["succeeded"] * 2
    assert len(bed.tell()["submissions"]) == 1
    assert bed.spent(payer) == (10, 2)


def test_the_books_add_up_under_every_fault_at_once(bed, connect, payer):
    faults = ["swallow", "drop", "revoke", "garble", "bad_gateway", "drop", "revoke"] * 4
    bed.tell(faults=faults)
    shared, rival = connect(bed.proxy_url), connect(bed.urls[2])

    def pay(amount):
        client = rival if amount % 11 == 0 else shared
        options = {"expires_in": 0.02} if amount % 3 == 0 else {}
        return client.send_many(payer, [{"action": bed.pay(amount if amount % 7 else 0)}], **options)[0]

    with ThreadPoolExecutor(12) as pool:
        results = dict(enumerate(pool.map(pay, range(60))))
    assert bed.tell()["faults"] == []
    unknown = {n: error.transaction for n, error in results.items() if isinstance(error, OutcomeUnknownError)}
    results.update(zip(unknown, shared.recover(payer, unknown.values()), strict=True))
    assert shared.send(payer, bed.pay(1))["status"] == "succeeded"
    paid = [n for n, status in enumerate(statuses(results.values())) if status == "succeeded"]
    assert bed.spent(payer)[0] == sum(paid) + 1 > 1


def test_https_tokens_and_the_wrong_ledger(bed, connect, payer):
    ca_file = Path(bed.folder, "tls.pem")
    client = connect(bed.secure_url, token=bed.tokens["submit"], ca_file=ca_file)
    assert client.send(payer, bed.pay(1))["status"] == "succeeded"
    assert next(client.events(1))["height"] == 1
    with pytest.raises(RefusedError, match="forbidden"):
        connect(bed.secure_url, token=bed.tokens["read"], ca_file=ca_file).send(payer, bed.pay(1))
    with pytest.raises(RefusedError, match="unauthorized"):
        next(connect(bed.secure_url, ca_file=ca_file).events(1))
    with pytest.raises(UnavailableError, match="CERTIFICATE_VERIFY_FAILED"):
        connect(bed.secure_url, token=bed.tokens["submit"], timeout=1).status()
    with pytest.raises(UnavailableError, match=f"its genesis hash is {bed.genesis_hash}"):
        connect(bed.urls[1], genesis_hash="00" * 32, timeout=1).status()


def test_events_resume_after_a_cut_and_a_stall(bed, connect, payer):
    start = bed.client.status()["height"] + 1
    receipts = [bed.client.send(payer, bed.pay(1), wait="block") for _ in range(4)]
    heights = list(range(start, receipts[-1]["block"] + 1))
    events = bed.faulty("cut", "stall", "cut", timeout=3, connect=connect).events(start)
    assert [block["height"] for block in islice(events, len(heights))] == heights
    assert bed.tell()["faults"] == []
    own = islice(bed.faulty("cut", connect=connect).events(0, account=payer.public_key), 4)
    seen = [(entry["id"], entry["changes"]) for block in own for entry in block["transactions"]]
    assert seen == [(receipt["id"], {"USD": -1}) for receipt in receipts]


def test_a_node_is_killed_under_callers_and_a_follower(bed, payer):
    client, follower, action = Client(bed.urls[:2]), Client(bed.urls[:2]), bed.pay(1)
    start = bed.client.status()["height"]
    events = follower.events(start)
    heights = [next(events)["height"]]
    under_way = threading.Event()

    def pay(turn):
        if turn == 40:
            under_way.set()
        return client.send(payer, action, wait="block")

    with ThreadPoolExecutor(20) as pool:
        calls = pool.map(pay, range(120))
        assert under_way.wait(60)
        bed.tell(kill=0)
        results = list(calls)
    assert statuses(results) == ["succeeded"] * 120
    assert bed.spent(payer) == (120, 120)
    last = max(receipt["block"] for receipt in results)
    heights += [block["height"] for block in islice(events, last - start)]
    assert heights == list(range(start, last + 1))
    unsent = sign(payer, action, genesis_hash=bed.genesis_hash, nonce=120)
    with pytest.raises(UnavailableError, match="refused"):
        Client(bed.urls[0], timeout=0.5).submit(unsent)
