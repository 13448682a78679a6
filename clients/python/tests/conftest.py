import itertools
import json
import os
import re
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest
from forms import AsyncForm

from paxledger import Client, Key, keyless_account_key, sign

ROOT = Path(os.environ["PAXLEDGER_ROOT"])
BINARY = os.environ["PAXLEDGER_BINARY"]


def example(page, words):
    """The Python example on a page that has these words."""
    blocks = re.findall("```python\n(.*?)```", (ROOT / page).read_text(), re.S)
    return next(block for block in blocks if words in block)


def soon():
    """A `lapses_at` that no test reaches."""
    return int(time.time() + 600) * 1000


class Bed:
    """The test bed of clients/testbed.py: four nodes, a faulty proxy and a lying stand-in."""

    def __init__(self, process):
        self.process = process
        vars(self).update(json.loads(process.stdout.readline()))
        self.payers = itertools.count()
        self.client = Client(self.urls[1])
        self.genesis_hash = self.client.status()["genesis_hash"]

    def tell(self, **command):
        print(json.dumps(command), file=self.process.stdin, flush=True)
        return json.loads(self.process.stdout.readline())

    def key(self, name):
        return Key.load(f"{self.folder}/{name}.key")

    def faulty(self, *faults, connect=Client, **options):
        self.tell(faults=faults)
        return connect(self.proxy_url, **options)

    def liar(self, lie):
        return f"{self.liar_url}/{lie}"

    def payer(self):
        return self.key(f"payer{next(self.payers)}")

    def sign(self, key, amount, nonce, **options):
        return sign(key, self.pay(amount), genesis_hash=self.genesis_hash, nonce=nonce, **options)

    def pay(self, amount):
        return {
            "type": "transfer",
            "legs": [{"to": self.key("bob").public_key, "asset": "USD", "amount": amount}],
        }

    def settle(self, receipt):
        """Waits until each node has what a transaction did, for tests of what most of them say."""
        assert receipt["status"] == "succeeded", receipt
        for url in self.urls:
            with Client(url) as client:
                client.transaction(receipt["id"], wait="block")
        return receipt

    def govern(self, *changes):
        proposal = {"type": "propose", "changes": list(changes), "lapses_at": soon()}
        return self.settle(self.client.send(self.key("treasury"), proposal))

    def customers(self, bank, funds):
        """Makes `bank` a registrar, which opens a keyless account for each name and gives it these cents."""
        self.govern({"type": "add_registrar", "account": bank.public_key})
        opening = {"type": "open_keyless_accounts", "custodian": bank.public_key, "names": list(funds)}
        id = self.settle(self.client.send(bank, opening))["id"]
        keys = [keyless_account_key(id, index) for index in range(len(funds))]
        legs = [
            {"to": key, "asset": "USD", "amount": cents}
            for key, cents in zip(keys, funds.values(), strict=True)
        ]
        self.settle(self.client.send(bank, {"type": "transfer", "legs": legs}))
        return keys

    def cents(self, account, after=None):
        return self.client.account(account, after=after)["balances"]["USD"]

    def spent(self, key):
        """The cents and the nonces that a payer has used."""
        account = self.client.account(key.public_key)
        return 100_000 - account["balances"]["USD"], account["next_nonce"]


@pytest.fixture(scope="module")
def bed():
    command = [sys.executable, ROOT / "clients/testbed.py", BINARY, os.environ["PAXLEDGER_TEST_PORT"]]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        yield Bed(process)


@pytest.fixture
def payer(bed):
    return bed.payer()


@pytest.fixture(scope="module")
def async_form():
    with closing(AsyncForm()) as form:
        yield form


@pytest.fixture(params=["blocking", "asyncio"])
def connect(request):
    """Stands for `Client` in a test that runs once with each of the two clients."""
    return Client if request.param == "blocking" else request.getfixturevalue("async_form")
