"""A reference succeeds once, whoever repeats it and whatever one node says."""

import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from conftest import ROOT, example, soon

from paxledger import Client, OutcomeUnknownError, ReferenceConflictError, ReferenceUnknownError, RefusedError

sys.path.append(str(ROOT / "clients"))
from liar import ABOUT_REFERENCES


def test_a_repeat_gets_the_first_receipt_and_other_terms_a_conflict(bed, connect, payer):
    first = connect(bed.urls).send(payer, bed.pay(10), reference="caf\u00e9/7", memo="first")
    client, signed = connect(bed.urls), []
    again = client.send(payer, bed.pay(10), reference="cafe\u0301/7", wait="block", on_signed=signed.append)
    assert (again["id"], again["status"], signed) == (first["id"], "succeeded", [])
    assert again["block"] is not None
    with pytest.raises(ReferenceConflictError, match="reference_conflict") as conflict:
        client.send(payer, bed.pay(11), reference="caf\u00e9/7")
    assert pickle.loads(pickle.dumps(conflict.value)).receipt["id"] == first["id"]
    bed.settle(first)
    assert bed.spent(payer) == (10, 1)
    assert client.reference(payer.public_key, "cafe\u0301/7")["transaction"]["memo"] == "first"
    assert first["id"] in [each["id"] for each in client.incoming_payments("bob", "cafe\u0301/7")]
    assert not list(client.incoming_payments("bob", "caf\u00e9/7", from_height=again["block"] + 1))
    with pytest.raises(RefusedError, match="not_found"):
        client.reference(payer.public_key, "other")


def test_a_failure_leaves_it_unused_and_a_holds_time_is_no_term(bed, payer):
    assert bed.client.send(payer, bed.pay(10**9), reference="A")["reason"] == "insufficient_funds"
    hold = {"type": "hold", **bed.pay(10)["legs"][0], "lapses_at": soon()}
    first = bed.client.send(payer, hold, reference="A")
    assert bed.client.send(payer, {**hold, "lapses_at": soon() + 1}, reference="A")["id"] == first["id"]
    assert bed.spent(payer) == (10, 2)


def test_a_batch_may_hold_repeats_and_conflicts(bed, connect, payer):
    client = connect(bed.urls[1])
    earlier = client.send(payer, bed.pay(1), reference="A")
    orders = [(1, "A"), (2, "A"), (4, None), (8, "B"), (8, "B"), (16, "B")]
    results = client.send_many(payer, [{"action": bed.pay(n), "reference": text} for n, text in orders])
    assert results[0]["id"] == results[1].receipt["id"] == earlier["id"]
    assert results[3]["id"] == results[4]["id"] == results[5].receipt["id"]
    assert bed.spent(payer)[0] == 13


def test_more_references_than_one_request_takes_are_checked(bed, payer):
    paid = bed.client.send(payer, bed.pay(1), reference="1000")
    statuses = bed.client.check_references(
        {"account": payer.public_key, "reference": str(n)} for n in range(1_002)
    )
    assert [each["receipt"] and each["receipt"]["id"] for each in statuses] == [None] * 1_000 + [
        paid["id"],
        None,
    ]


@pytest.mark.parametrize("has_the_next_nonce", [False, True])
def test_the_loser_of_a_race_gets_the_winners_receipt(bed, connect, payer, has_the_next_nonce):
    """The rival pays between the check and the sending, with the same nonce or with the one before."""
    won = []

    def rival(_):
        if not won:
            won.append(Client(bed.urls[1]).send(payer, bed.pay(10), reference="A"))

    client = connect(bed.urls[1])
    intents = [{"action": bed.pay(1)}] * has_the_next_nonce + [{"action": bed.pay(10), "reference": "A"}]
    assert client.send_many(payer, intents, on_signed=rival)[-1]["id"] == won[0]["id"]
    assert bed.spent(payer) == ((11, 3) if has_the_next_nonce else (10, 1))


def test_two_wallets_race_on_each_reference(bed, connect, payer):
    clients = [connect(bed.urls), connect(bed.urls[::-1])]
    with ThreadPoolExecutor(2) as pool:
        for n in range(10):
            sends = [pool.submit(each.send, payer, bed.pay(10), reference=f"INV-{n}") for each in clients]
            assert bed.settle(sends[0].result())["id"] == sends[1].result()["id"]
    assert bed.spent(payer)[0] == 100


def test_a_refused_repeat_does_not_hold_up_later_nonces(bed, connect, payer):
    client = connect(bed.urls)
    first = bed.settle(client.send(payer, bed.pay(10), reference="A", wait="block"))
    unchecked = {
        "type": "referenced",
        "reference": "A",
        "checked_height": first["block"],
        "action": bed.pay(10),
    }
    refused, later = client.send_many(payer, [{"action": unchecked}, {"action": bed.pay(1)}])
    assert isinstance(refused, OutcomeUnknownError)
    assert "reference_used" in str(refused)
    bed.settle(later)
    with pytest.raises(OutcomeUnknownError, match="reference_used"):
        client.send(payer, unchecked)
    bed.settle(client.send(payer, bed.pay(1)))
    assert bed.spent(payer) == (12, 5)


@pytest.mark.parametrize("others", [0, 3])
def test_a_false_refusal_is_checked(bed, payer, others):
    client = Client([bed.liar("refused_reference_used"), *bed.urls[:others]])
    bed.settle(client.send(payer, bed.pay(10), reference="A"))
    assert bed.spent(payer) == (10, 1)


def assert_not_believed(bed, connect, lie, payer, reference):
    signed = []
    with pytest.raises(ReferenceUnknownError, match=r"certificate does not show|proof is invalid"):
        connect(bed.liar(lie), timeout=2).send(
            payer, bed.pay(10), reference=reference, on_signed=signed.append
        )
    assert not signed
    return bed.settle(connect([bed.liar(lie), *bed.urls]).send(payer, bed.pay(10), reference=reference))


@pytest.mark.parametrize("lie", ABOUT_REFERENCES["unused"])
def test_a_used_reference_that_is_called_unused_is_not_paid_again(bed, connect, payer, lie):
    first = bed.settle(bed.client.send(payer, bed.pay(10), reference="A"))
    assert assert_not_believed(bed, connect, lie, payer, "A")["id"] == first["id"]
    assert bed.spent(payer) == (10, 1)


@pytest.mark.parametrize("lie", ABOUT_REFERENCES["paid"] + ABOUT_REFERENCES["unused_for_longer"])
def test_an_unused_reference_is_paid_whatever_one_node_says(bed, connect, payer, lie):
    bed.client.send(bed.key("alice"), bed.pay(10), reference="B")
    bed.client.send(payer, bed.pay(10), reference="decoy")
    bed.client.send(payer, bed.pay(10**9), reference="B", wait="block")
    assert_not_believed(bed, connect, lie, payer, "B")
    assert bed.spent(payer) == (20, 3)


def test_wrong_arguments_are_named_before_anything_is_sent(bed, payer):
    for reference in ["", " A", "A\n", "..", "x" * 129]:
        with pytest.raises(ValueError, match="a reference has 1 to 128 bytes"):
            bed.client.send(payer, bed.pay(1), reference=reference)
    with pytest.raises(ValueError, match="cancel takes neither"):
        bed.client.send(payer, {"type": "cancel"}, reference="A")
    with pytest.raises(ValueError, match="cannot hold act_for"):
        bed.client.send(
            payer, {"type": "act_for", "account": payer.public_key, "action": bed.pay(1)}, reference="A"
        )
    with pytest.raises(TypeError, match="unknown field 'refrence'"):
        bed.client.send_many(payer, [{"action": bed.pay(1), "refrence": "A"}])
    with pytest.raises(ValueError, match="reference_window"):
        Client(bed.urls, reference_window=0)
    assert bed.spent(payer) == (0, 0)


def test_the_readme_opens_customers_and_pays_for_one(bed):
    names = {"client": Client(bed.urls[1], reference_window=3_600), "bank": bed.key("treasury")}
    exec(example("clients/README.md", "open_keyless_accounts"), names)
    assert bed.cents("north/ann", after=names["receipt"]["id"]) == 3_950
