"""What only `AsyncClient` has: tasks and cancellation. Tests that take `connect` cover both clients."""

import asyncio
import functools
import itertools
import threading
from collections.abc import Coroutine
from contextlib import aclosing

import pytest
from conftest import example

import paxledger
from paxledger import AsyncClient, UnavailableError, check_proof

RECIPE = dict(vars(paxledger))
exec(example("clients/README.md", "async def pay_once"), RECIPE)
pay_once = RECIPE["pay_once"]


def on_event_loop(test):
    """Runs an async test, which must leave no task behind."""

    async def run(**fixtures):
        await test(**fixtures)
        assert asyncio.all_tasks() == {asyncio.current_task()}

    return functools.wraps(test)(lambda **fixtures: asyncio.run(run(**fixtures)))


class Store(dict):
    async def get(self, payment):
        return super().get(payment)

    async def compare_and_swap(self, payment, old, new):
        await asyncio.sleep(0)
        if is_won := super().get(payment) == old:
            self[payment] = new
        await asyncio.sleep(0)
        return is_won


class CancelledAt(Coroutine):
    """A coroutine whose task is cancelled when it suspends for the nth time."""

    def __init__(self, nth, coroutine):
        self.left, self.coroutine = nth, coroutine

    def send(self, value):
        awaited = self.coroutine.send(value)
        self.left -= 1
        if self.left == 0:
            asyncio.current_task().cancel()
        return awaited

    def throw(self, *error):
        return self.coroutine.throw(*error)

    def __await__(self):
        raise TypeError("run it as a task")


async def cancel(task):
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task


async def cancel_once_submitted(bed, client, payer, amount):
    """Cancels a `send` when the proxy has seen its transaction, and gives that transaction."""
    signed = []
    task = asyncio.create_task(client.send(payer, bed.pay(amount), on_signed=signed.append))
    while not (bed.tell()["submissions"] or task.done()):
        await asyncio.sleep(0.01)
    await cancel(task)
    [transaction] = signed
    return transaction


@on_event_loop
async def test_many_tasks_share_a_key_take_turns_and_start_no_thread(bed, payer):
    action, threads, signed, receipts = bed.pay(1), set(threading.enumerate()), [], []

    def on_signed(transaction):
        assert set(threading.enumerate()) <= threads
        signed.append(transaction.nonce)
        assert len(signed) - len(receipts) <= 128

    async def pay(client):
        receipts.append(await client.send(payer, action, on_signed=on_signed))

    async with AsyncClient(bed.urls[1]) as client:
        await asyncio.gather(*(pay(client) for _ in range(300)))
    assert {receipt["status"] for receipt in receipts} == {"succeeded"}
    assert (sorted(signed), bed.spent(payer)) == (list(range(300)), (300, 300))


@on_event_loop
async def test_a_payment_is_made_once_wherever_its_task_is_cancelled(bed, payer):
    store, was_stored = Store(), set()
    for nth in itertools.count(1):
        async with AsyncClient(bed.urls[1:], verify=True) as client:
            payment = (client, payer, store, f"invoice {nth}", bed.pay(1))
            task = asyncio.create_task(CancelledAt(nth, pay_once(*payment)))
            await asyncio.wait([task])
            if not task.cancelled():
                assert task.result()["status"] == "succeeded"
                break
            was_stored.add(f"invoice {nth}" in store)
            # Another payment comes first, so it meets whatever the cancelled one has left.
            assert (await client.send(payer, bed.pay(100)))["status"] == "succeeded"
            assert (await pay_once(*payment))["status"] == "succeeded"
    assert was_stored == {False, True}
    account = bed.client.account(payer.public_key, after=task.result()["id"])
    assert (100_000 - account["balances"]["USD"], account["next_nonce"]) == (101 * nth - 100, 2 * nth - 1)


@on_event_loop
async def test_a_nonce_that_is_cancelled_before_it_is_sent_holds_up_no_later_one(bed, payer):
    has_nonce, has_next_nonce = asyncio.Event(), asyncio.Event()

    async def never_store(_):
        has_nonce.set()
        await asyncio.Future()

    async with AsyncClient(bed.urls[1]) as client:
        first = asyncio.create_task(client.send(payer, bed.pay(5), on_signed=never_store))
        await has_nonce.wait()
        second = asyncio.create_task(client.send(payer, bed.pay(1), on_signed=lambda _: has_next_nonce.set()))
        await has_next_nonce.wait()
        await cancel(first)
        assert (await second)["status"] == "succeeded"
    assert bed.spent(payer) == (1, 2)


@pytest.mark.parametrize("fault", ["hang", "hold"])
@on_event_loop
async def test_a_payment_that_is_cancelled_on_its_way_runs_once(bed, payer, fault):
    async with bed.faulty(fault, connect=AsyncClient) as client:
        transaction = await cancel_once_submitted(bed, client, payer, 5)
        assert (await client.send(payer, bed.pay(1)))["status"] == "succeeded"
        [receipt] = await client.recover(payer, [transaction])
    assert (receipt["status"], bed.spent(payer)) == ("succeeded", (6, 2))


@on_event_loop
async def test_a_cancelled_call_does_not_leave_a_false_nonce_in_use(bed, payer):
    async with bed.faulty("lead", connect=AsyncClient) as client:
        transaction = await cancel_once_submitted(bed, client, payer, 5)
        assert transaction.nonce == 3
        assert (await client.send(payer, bed.pay(1)))["status"] == "succeeded"
        [receipt] = await client.recover(payer, [transaction])
    assert (receipt["status"], bed.spent(payer)) == ("succeeded", (6, 4))


@on_event_loop
async def test_proofs_and_certificates(bed, payer):
    async with AsyncClient(bed.urls) as client:
        receipt = await client.submit(bed.sign(payer, 10**9, 0), wait="block")
        certified = await client.certify([receipt["id"], bed.sign(payer, 1, 0)])
        assert [each["status"] for each in certified] == ["failed", "never_runs"]
        proof = await client.transaction_proof(receipt["id"], in_block=True)
        assert check_proof(proof["json"], bed.genesis_hash)["block"]["height"] == receipt["block"]
        proof = await client.account_proof(payer.public_key, after=receipt["id"])
        assert proof["account"]["next_nonce"] == 1


@on_event_loop
async def test_a_follower_ends_when_it_is_cancelled_or_its_client_is_closed(bed):
    height = bed.client.status()["height"]
    async with AsyncClient(bed.urls[1], timeout=6) as client:
        followers = [client.events(height) for _ in range(3)]
        assert [(await anext(each))["height"] for each in followers] == [height] * 3

        async def drain(follower):
            return [block async for block in follower]

        cancelled, waiting = (asyncio.create_task(drain(each)) for each in followers[:2])
        await client.status()
        await cancel(cancelled)
    await waiting
    assert await drain(followers[2]) == []
    with pytest.raises(UnavailableError, match="closed"):
        await client.status()


def test_a_client_is_bound_to_one_event_loop(bed):
    client = AsyncClient(bed.urls[1])
    with asyncio.Runner() as first:
        first.run(client.status())
        with pytest.raises(RuntimeError, match="event loop that it was first used on"):
            asyncio.run(client.status())
        first.run(client.close())


@on_event_loop
async def test_the_blocking_client_works_inside_an_event_loop(bed, payer):
    receipt = bed.client.send(payer, bed.pay(1), wait="block")
    assert next(bed.client.events(0, account=payer.public_key))["height"] == receipt["block"]


@on_event_loop
async def test_a_node_is_killed_under_tasks_and_a_follower(bed, payer):
    start, action, under_way = bed.client.status()["height"], bed.pay(1), asyncio.Event()
    async with (
        AsyncClient(bed.urls[:2]) as client,
        AsyncClient(bed.urls[:2]) as follower,
        aclosing(follower.events(start)) as events,
    ):
        heights = [(await anext(events))["height"]]

        async def pay():
            for _ in range(4):
                receipt = await client.send(payer, action, wait="block")
                under_way.set()
            return receipt["block"]

        payers = asyncio.gather(*(pay() for _ in range(20)))
        await under_way.wait()
        bed.tell(kill=0)
        last = max(await payers)
        heights += [(await anext(events))["height"] for _ in range(last - start)]
    assert bed.spent(payer) == (80, 80)
    assert heights == list(range(start, last + 1))
