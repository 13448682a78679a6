"""The worked example: two replicas that are killed at random lose no order, and pay none twice."""

import os
import random
import socket
import subprocess
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest
import urllib3
from conftest import ROOT

SEED = int(os.environ.get("PAXLEDGER_TEST_SEED", 1))
FUNDS = 10_000
KILLS = 10


class Replica:
    def __init__(self, bed, key_file, port, urls):
        self.port, self.is_stopped = port, False
        # Fails if something else listens there, which the test must not take for a replica.
        socket.create_server(("127.0.0.1", port)).close()
        flags = ["--key", key_file, "--genesis-hash", bed.genesis_hash, "--port", str(port), *urls]
        self.command = [sys.executable, ROOT / "clients/python/examples/payment_service.py", *flags]
        self.start()

    def start(self):
        self.process = subprocess.Popen(self.command)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def ask(self, order):
        """Sends an order until it is answered."""
        while not self.is_stopped:
            try:
                answer = urllib3.request(
                    "POST", f"http://127.0.0.1:{self.port}", json=order, retries=False, timeout=60
                )
            except urllib3.exceptions.HTTPError:
                answer = None
            # A replica that dies within its headers leaves an empty body.
            if answer and answer.status != 503 and answer.data:
                return answer.status, answer.json()
            time.sleep(0.02)
        raise RuntimeError("the test has ended")


@pytest.fixture
def bank(bed):
    return bed.payer()


@pytest.fixture
def replicas(bed, bank, tmp_path):
    bank.save(tmp_path / "bank.key")
    port = int(os.environ["PAXLEDGER_TEST_PORT"]) + 30
    both = [Replica(bed, tmp_path / "bank.key", port + n, bed.urls[n:] + bed.urls[:n]) for n in range(2)]
    yield both
    for replica in both:
        replica.is_stopped = True
        replica.kill()


def order(id, payer, payee, cents):
    return {
        "id": id,
        "from": payer,
        "to": payee,
        "asset": "USD",
        "amount": f"{cents // 100}.{cents % 100:02}",
    }


def test_each_order_is_paid_once_while_replicas_are_killed(bed, bank, replicas):
    rng, names = random.Random(SEED), [f"north/{name}" for name in ("ann", "ben", "cat", "dov")]
    bed.customers(bank, dict.fromkeys(names, FUNDS))
    payments = [(f"order-{n}", *rng.sample(names, 2), rng.randint(1, 100)) for n in range(8 * KILLS)]
    answered, pool = threading.Semaphore(0), ThreadPoolExecutor(8)
    try:
        asked = [[pool.submit(each.ask, order(*payment)) for each in replicas] for payment in payments]
        for future in (future for pair in asked for future in pair):
            future.add_done_callback(lambda _: answered.release())
        # Kills follow the answers and not the clock, so that they fall among the orders on any machine.
        for _ in range(KILLS):
            for _ in range(rng.randint(8, 15)):
                answered.acquire()
            for victim in rng.choice([replicas[:1], replicas[1:], replicas]):
                time.sleep(rng.uniform(0, 0.02))
                victim.kill()
                victim.start()
        answers = [[future.result() for future in pair] for pair in asked]
    finally:
        pool.shutdown(wait=False, cancel_futures=True)

    # What a killed replica has left with the nodes runs or is superseded once the bank's nonces pass it.
    last = bed.client.send_many(bank, [{"action": bed.pay(1)}] * 32)[-1]
    bed.settle(last)
    balances = Counter(dict.fromkeys(names, FUNDS))
    for (id, payer, payee, cents), (one, other) in zip(payments, answers, strict=True):
        [paid] = bed.client.incoming_payments(payee, id)
        assert one == other == (200, {"transaction": paid["id"]})
        balances.update({payer: -cents, payee: cents})
    assert {name: bed.cents(name) for name in names} == dict(balances)


def test_funds_are_checked_first_and_a_repeat_still_gets_its_receipt(bed, bank, replicas):
    bed.customers(bank, {"south/eve": 500})
    one, other = replicas
    status, paid = one.ask(order("all", "south/eve", "bob", 500))
    assert status == 200
    bed.settle(bed.client.transaction(paid["transaction"], wait="final"))
    before = bed.spent(bank)
    assert other.ask(order("all", "south/eve", "bob", 500)) == (200, paid)
    assert other.ask(order("all", "south/eve", "bob", 499)) == (409, {"error": "reference_conflict", **paid})
    assert other.ask(order("more", "south/eve", "bob", 1)) == (402, {"error": "insufficient_funds"})
    assert other.ask(order("theirs", "alice", "bob", 1)) == (403, {"error": "not_a_customer"})
    for wrong in [[], order("", "south/eve", "bob", 1), order("lost", "south/eve", "nobody", 1)]:
        assert other.ask(wrong)[0] == 400
    assert (bed.spent(bank), bed.cents("south/eve")) == (before, 0)
