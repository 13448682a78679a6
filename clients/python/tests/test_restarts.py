"""`recover`, and the recipe in clients/README.md."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from conftest import example

import paxledger
from paxledger import Client, OutcomeUnknownError, PrunedError, SignedTransaction

RECIPE = dict(vars(paxledger))
exec(example("clients/README.md", "def pay_once"), RECIPE)
pay_once = RECIPE["pay_once"]


class Store:
    """It runs `before[n]` and `after[n]` around swap number n."""

    def __init__(self):
        self.rows, self.before, self.after, self.swaps = {}, {}, {}, 0

    def get(self, payment):
        return self.rows.get(payment)

    def compare_and_swap(self, payment, old, new):
        number, self.swaps = self.swaps, self.swaps + 1
        self.before.get(number, lambda: None)()
        is_won = self.rows.get(payment) == old
        if is_won:
            self.rows[payment] = new
        self.after.get(number, lambda: None)()
        return is_won


@pytest.mark.parametrize(("winner", "loser"), [("a", "b"), ("b", "a")])
def test_two_replicas_that_both_sign_anew_pay_once(bed, payer, winner, loser):
    a, b, store = Client(bed.urls[1]), Client(bed.urls[2]), Store()
    has_stored, may_go_on = threading.Event(), threading.Event()
    store.after[0] = lambda: (has_stored.set(), may_go_on.wait(60))
    with ThreadPoolExecutor() as pool:
        # A stores its transaction and pauses. B takes its nonce, and then recovers A's payment.
        calls = {"a": pool.submit(pay_once, a, payer, store, "rent", bed.pay(10))}
        assert has_stored.wait(60)
        b.send(payer, bed.pay(1))
        hooks = store.before if winner == "a" else store.after
        hooks[1] = lambda: (may_go_on.set(), calls["a"].exception())
        calls["b"] = pool.submit(pay_once, b, payer, store, "rent", bed.pay(10))
        receipt = calls[winner].result()
        with pytest.raises(RuntimeError, match="taken this payment over"):
            calls[loser].result()
    assert receipt["status"] == "succeeded"
    assert pay_once(a, payer, store, "rent", bed.pay(10))["id"] == receipt["id"]
    assert bed.spent(payer) == (11, 2)


def test_a_payment_that_was_stored_and_never_sent_is_made_once(bed, payer):
    store = Store()
    store.after[0] = lambda: 1 / 0
    with pytest.raises(ZeroDivisionError):
        pay_once(Client(bed.urls[1]), payer, store, "rent", bed.pay(10))
    assert pay_once(Client(bed.urls[1]), payer, store, "rent", bed.pay(10))["status"] == "succeeded"
    assert (store.swaps, bed.spent(payer)) == (1, (10, 1))


def test_recovering_nothing_runs_nothing(bed, payer):
    waiting = bed.sign(payer, 10, 1)
    with pytest.raises(OutcomeUnknownError, match="waiting_for_nonce") as unknown:
        Client(bed.urls[1], timeout=3).submit(waiting)
    assert unknown.value.transaction == waiting
    assert Client(bed.urls[1]).recover(payer, []) == []
    bed.client.send(bed.payer(), bed.pay(1), wait="block")
    assert bed.client.transaction(waiting.id)["status"] == "pending"
    assert bed.spent(payer) == (0, 0)


def test_recovery_sets_nothing_free_that_it_was_not_given(bed, payer):
    signed = {nonce: bed.sign(payer, 10**nonce, nonce) for nonce in (0, 2, 3, 4)}
    bed.client.submit(signed[0])
    bed.client.submit_many([signed[2], signed[4]], wait="none")
    saved = [SignedTransaction.from_json(signed[nonce].json, bed.genesis_hash) for nonce in (3, 0)]
    assert [receipt["status"] for receipt in Client(bed.urls[1]).recover(payer, saved)] == ["succeeded"] * 2
    assert bed.spent(payer) == (1_001, 5)


def test_a_payment_whose_block_is_pruned_is_in_doubt_until_a_full_node_is_asked(bed, payer, connect):
    bed.tell(prune=0)
    pruned, old = connect(bed.urls[0]), bed.sign(payer, 10, 0)
    height, filler = pruned.submit(old, wait="block")["block"], bed.payer()
    while pruned.status()["oldest_height"] <= height:
        pruned.send_many(filler, [{"action": bed.pay(1)}] * 10, wait="block")
    with pytest.raises(PrunedError) as refusal:
        pruned.transaction(old.id)
    assert refusal.value.oldest_height > height
    with pytest.raises(OutcomeUnknownError, match="pruned"):
        pruned.submit(old)
    assert isinstance(pruned.recover(payer, [old])[0], OutcomeUnknownError)

    assert connect(bed.urls[:2]).submit(old)["status"] == "succeeded"
    assert connect(bed.urls[:2]).transaction(old.id)["block"] == height
    assert [entry["id"] for entry in connect(bed.urls[:2]).history(payer.public_key)] == [old.id]
    assert pruned.send(payer, bed.pay(1))["status"] == "succeeded"
