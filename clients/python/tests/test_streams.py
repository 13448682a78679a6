"""Final receipts, postings and past balances, and which ledger a stream is of."""

import time
from itertools import islice
from types import SimpleNamespace

import pytest

from paxledger import RefusedError
from paxledger._topics import Finals


@pytest.fixture(scope="module")
def story(bed):
    """Ann pays 1 to 4 cents, in a block each, and Ben pays 5. Cat holds 7 cents, which lapse."""
    ann, ben, cat = bed.payer(), bed.payer(), bed.payer()
    payers = enumerate([ann, ann, ann, ann, ben], 1)
    paid = [bed.settle(bed.client.send(key, bed.pay(cents), wait="block")) for cents, key in payers]
    alice, lapses_at = bed.key("alice").public_key, int(time.time() * 1000) + 4_000
    hold = {"type": "hold", "to": alice, "asset": "USD", "amount": 7, "lapses_at": lapses_at}
    held = bed.settle(bed.client.send(cat, hold))
    return SimpleNamespace(ann=ann.public_key, ben=ben.public_key, cat=cat.public_key, held=held, paid=paid)


def test_finals_fail_over_with_no_gap_or_repeat(bed, connect, story, payer):
    # The proxy breaks off after two receipts and before their progress, so the next node sends them again.
    bed.tell(faults=["cut_late"])
    client = connect([bed.proxy_url, bed.urls[2]])
    notices = client.finals([story.ann, story.ben, payer.public_key], from_height=1)
    receipts = [notice["receipt"] for notice in islice(notices, 5)]
    assert [each["id"] for each in receipts] == [each["id"] for each in story.paid]
    assert receipts[4]["accounts"] == {story.ben: {"USD": -5}}
    assert bed.tell()["faults"] == []
    progress = next(notices)
    assert progress["type"] == "progress"
    assert progress["height"] >= story.paid[4]["block"]

    live = bed.client.send(payer, bed.pay(6))
    resumed = client.finals([story.ann, payer.public_key], from_height=progress["height"] + 1)
    for each in (notices, resumed):
        assert next(notice for notice in each if notice["type"] == "receipt")["receipt"]["id"] == live["id"]


def test_finals_remember_only_the_newest_ids(monkeypatch):
    monkeypatch.setattr("paxledger._topics._MAX_NOTICES_REMEMBERED", 2)
    assert list(map(Finals("bob", None)._is_new, "abacba")) == [True, True, False, True, False, True]


def test_postings_resume(bed, connect, story):
    bed.tell(faults=["cut_late"])
    client, accounts = connect([bed.proxy_url, bed.urls[2]]), [story.ann, story.ben]
    followed = list(islice(client.postings(accounts=accounts), 7))
    assert [each["change"] for each in followed] == [100_000, 100_000, -1, -2, -3, -4, -5]
    assert bed.tell()["faults"] == []
    assert next(client.postings(accounts=accounts, cursor=followed[3]["id"])) == followed[4]
    assert next(client.postings(accounts=story.ben, from_height=1)) == followed[6]

    assert list(client.list_postings(accounts=accounts)) == followed
    some = client.list_postings(accounts=accounts, cursor=followed[2]["id"], to_height=followed[4]["block"])
    assert list(some) == followed[3:5]
    with pytest.raises(ValueError, match="at least one account"):
        next(client.postings(accounts=[]))


def test_past_balances_and_a_statement(bed, connect, story):
    client = connect(bed.urls)
    since, until = (client.block(story.paid[index]["block"])["time"] for index in (1, 3))
    statement = client.statement(story.ann, "USD", since=since, until=until)
    assert (statement["opening"]["balance"], statement["closing"]["balance"]) == (99_999, 99_994)
    assert client.account(story.ann, time=since)["balances"]["USD"] == 99_999
    assert {each["balances"]["USD"] for each in client.accounts(height=0)} == {100_000}
    with pytest.raises(RefusedError, match="incomplete"):
        client.asset("USD", time="2999-01-01T00:00:00Z")


def test_a_stream_keeps_to_its_ledger(bed, connect, story):
    foreign = connect(bed.urls, genesis_hash="00" * 32)
    for stream in (foreign.events(1), foreign.finals("bob"), foreign.postings()):
        with pytest.raises(RefusedError, match="other_ledger"):
            next(stream)

    # Two nodes, to the client. The first one's refusal must not end the call when the second breaks off.
    bed.tell(faults=["other_ledger", "cut"])
    mixed = connect([bed.proxy_url, bed.proxy_url.rstrip("/")])
    assert [block["height"] for block in islice(mixed.events(1), 2)] == [1, 2]
    assert bed.tell()["faults"] == []


def test_a_node_of_the_first_release_is_asked_for_its_ledger(bed, connect, story):
    assert next(bed.faulty("first_release", "first_release", connect=connect).events(1))["height"] == 1
    assert bed.tell()["faults"] == ["first_release"]
    with pytest.raises(RefusedError, match="other_ledger"):
        next(connect(bed.proxy_url, genesis_hash="00" * 32).events(1))
    assert bed.tell()["faults"] == []


def test_a_lapse_is_a_notice_and_part_of_a_block(bed, connect, story):
    client = connect(bed.urls)
    lapse = next(each for each in client.finals(story.cat, from_height=1) if each["type"] == "lapse")["lapse"]
    assert (lapse["hold"], lapse["change"], lapse["held_change"]) == (story.held["id"], 0, -7)
    assert next(client.events(lapse["block"], account=story.cat))["lapses"] == [lapse]
