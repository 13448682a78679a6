"""A stand-in passes each payment on, and then lies about it."""

import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from conftest import ROOT

from paxledger import Client, OutcomeUnknownError, RefusedError, UnavailableError, sign

sys.path.append(str(ROOT / "clients"))
from liar import HIDING_THE_OUTCOME

ABOUT_STATE = ["high_nonce", "low_nonce", "genesis", "amnesia", "read_only"]


def pay_through_each(bed, async_form, lies, others, timeout):
    """All at once, since some take their whole timeout. Each payer has made one payment before."""

    def pay(connect, lie, payer):
        bed.client.send(payer, bed.pay(1), wait="block")
        signed = []
        with connect([bed.liar(lie), *others], timeout=timeout) as client:
            [result] = client.send_many(payer, [{"action": bed.pay(10)}], on_signed=signed.append)
        bed.client.transaction(signed[-1][0].id, wait="final")
        return result, len(signed), bed.spent(payer)

    with ThreadPoolExecutor(2 * len(lies)) as pool:
        return {
            (connect, lie): pool.submit(pay, connect, lie, bed.payer())
            for connect in (Client, async_form)
            for lie in lies
        }


@pytest.fixture(scope="module")
def alone(bed, async_form):
    return pay_through_each(bed, async_form, HIDING_THE_OUTCOME, [], timeout=8)


@pytest.fixture(scope="module")
def first_of_four(bed, async_form):
    return pay_through_each(bed, async_form, HIDING_THE_OUTCOME + ABOUT_STATE, bed.urls, timeout=30)


@pytest.mark.parametrize("lie", HIDING_THE_OUTCOME)
def test_with_a_liar_alone_it_is_paid_once_and_never_called_unpaid(alone, connect, lie):
    result, signings, spent = alone[connect, lie].result()
    assert isinstance(result, OutcomeUnknownError), result
    assert (signings, spent) == (1, (11, 2))


@pytest.mark.parametrize("lie", HIDING_THE_OUTCOME + ABOUT_STATE)
def test_with_a_liar_and_three_sound_nodes_it_is_paid_once_and_called_paid(first_of_four, connect, lie):
    result, _, spent = first_of_four[connect, lie].result()
    assert isinstance(result, dict), result
    assert (result["status"], spent) == ("succeeded", (11, 2))


def test_a_proof_that_contradicts_the_claim_is_the_result(bed, payer):
    assert Client(bed.liar("caught")).send(payer, bed.pay(10))["status"] == "succeeded"
    assert bed.spent(payer) == (10, 1)


def test_a_false_expiry_does_not_stop_a_superseded_payment(bed, payer):
    client = Client(bed.liar("early_expiry"))
    client.send(payer, bed.pay(1))
    bed.client.send(payer, bed.pay(1))
    assert client.send(payer, bed.pay(10))["status"] == "succeeded"
    assert bed.spent(payer) == (12, 3)


def test_one_certificate_proves_a_whole_batch(bed, payer):
    signed = [bed.sign(payer, 10**9, nonce) for nonce in range(20)]
    bed.client.submit_many(signed, wait="block")
    bed.tell()
    results = Client(bed.liar("none")).submit_many(signed)
    assert {(each["status"], each["reason"]) for each in results} == {("failed", "insufficient_funds")}
    assert bed.tell()["certificate_sizes"] == [20]


def test_only_a_transactions_own_ledger_certifies_it(bed, payer):
    foreign = sign(payer, bed.pay(1), genesis_hash="ab" * 32, nonce=0)
    with pytest.raises(ValueError, match="not signed for the ledger"):
        bed.client.certify([foreign])


def test_a_false_success_is_caught_on_request(bed, connect, payer):
    client = connect([bed.liar("succeeded"), *bed.urls], verify=True)
    receipt = client.send(payer, bed.pay(10))
    assert receipt["status"] == "succeeded"
    assert bed.client.account(payer.public_key, after=receipt["id"])["balances"]["USD"] == 99_990


def test_a_wrong_nonce_from_the_only_node_holds_up_one_call(bed, payer):
    client = bed.faulty("lead", timeout=4)
    with pytest.raises(OutcomeUnknownError, match="waiting_for_nonce") as unknown:
        client.send(payer, bed.pay(10))
    assert client.submit(unknown.value.transaction)["status"] == "succeeded"
    assert bed.spent(payer) == (10, 4)


def test_a_tie_on_the_genesis_hash_is_an_error(bed, connect):
    with pytest.raises(UnavailableError, match="disagree on the genesis hash"):
        connect([bed.liar("genesis"), bed.urls[1]]).status()


def test_a_look_up_takes_neither_a_404_nor_a_failure_on_trust(bed, payer):
    id = bed.client.send(payer, bed.pay(10), wait="block")["id"]
    for lie in ("amnesia", "failed"):
        assert Client([bed.liar(lie), bed.urls[1]]).transaction(id)["status"] == "succeeded"
    with pytest.raises(OutcomeUnknownError, match="`failed`"):
        Client(bed.liar("failed"), timeout=3).transaction(id)


def test_keys_and_decimals_are_proven(bed, connect):
    client = connect([bed.liar("other_account"), bed.urls[1]])
    assert client.account("bob")["key"] == bed.key("alice").public_key
    assert client.asset("USD")["decimals"] == 5
    assert (client.decimals_of("USD"), client.key_of("bob")) == (2, bed.key("bob").public_key)
    with pytest.raises(RefusedError, match="not_found"):
        client.decimals_of("EUR")


def test_a_stale_answer_is_passed_over(bed):
    assert not Client([bed.liar("stale_999999"), *bed.urls]).account("bob")["stale"]


def test_with_no_fresh_node_the_highest_answer_is_marked_stale(bed, connect):
    client = connect([bed.liar(f"stale_{height}") for height in (3, 7, 5)])
    account = client.account("bob")
    assert (account["height"], account["stale"]) == (7, True)
    assert next(client.items("/v1/assets"))["stale"]


def test_a_node_without_certificates_proves_by_blocks(bed, connect, payer):
    client = connect(bed.liar("old"), verify=True)
    assert client.send(payer, bed.pay(10**9))["reason"] == "insufficient_funds"
    bed.client.send(payer, bed.pay(1))
    signed = []
    assert client.send(payer, bed.pay(10), on_signed=signed.append)["status"] == "succeeded"
    assert [transaction.nonce for transaction in signed] == [1, 2]
    with pytest.raises(RefusedError, match="expired"):
        client.submit(bed.sign(payer, 100, 3, expires_at=1))
    assert bed.spent(payer) == (11, 3)
