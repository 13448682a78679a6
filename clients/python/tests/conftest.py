import itertools
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from paxledger import Client, Key

ROOT = Path(os.environ["PAXLEDGER_ROOT"])
BINARY = os.environ["PAXLEDGER_BINARY"]


class Bed:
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

    def faulty(self, *faults, **options):
        self.tell(faults=faults)
        return Client(self.proxy_url, **options)

    def pay(self, amount):
        return {
            "type": "transfer",
            "legs": [{"to": self.key("bob").public_key, "asset": "USD", "amount": amount}],
        }

    def spent(self, key):
        """The cents and the nonces that a payer has used."""
        account = self.client.account(key.public_key)
        return 100_000 - account["balances"]["USD"], account["next_nonce"]


@pytest.fixture(scope="session")
def bed():
    command = [sys.executable, ROOT / "clients/testbed.py", BINARY, os.environ["PAXLEDGER_TEST_PORT"]]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        yield Bed(process)


@pytest.fixture
def payer(bed):
    return bed.key(f"payer{next(bed.payers)}")
