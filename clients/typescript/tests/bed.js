import { spawn } from "node:child_process";
import { once } from "node:events";
import { env } from "node:process";
import { createInterface } from "node:readline";

import { Client, Key } from "paxledger";

export async function startBed() {
  const words = [`${env.PAXLEDGER_ROOT}/clients/testbed.py`, env.PAXLEDGER_BINARY, env.PAXLEDGER_TEST_PORT];
  const child = spawn("python3", words, { stdio: ["pipe", "pipe", "inherit"] });
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  const read = async () => JSON.parse((await lines.next()).value);
  const description = await read();
  const client = new Client(description.urls[1]);
  const key = (name) => Key.load(`${description.folder}/${name}.key`);
  const bob = (await key("bob")).publicKey;
  let payers = 0;

  function tell(command = {}) {
    child.stdin.write(`${JSON.stringify(command)}\n`);
    return read();
  }

  return {
    ...description,
    client,
    genesisHash: (await client.status()).genesis_hash,
    key,
    tell,
    payer: () => key(`payer${payers++}`),
    pay: (amount) => ({ type: "transfer", legs: [{ to: bob, asset: "USD", amount }] }),
    async faulty(faults, options) {
      await tell({ faults });
      return new Client(description.proxy_url, options);
    },
    /** The cents and the nonces that a payer has used. */
    async spent({ publicKey }) {
      const account = await client.account(publicKey);
      return [100_000n - account.balances.USD, account.next_nonce];
    },
    async stop() {
      child.stdin.end();
      await once(child, "exit");
    },
  };
}
