import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { env } from "node:process";
import { createInterface } from "node:readline";

import { Client, Key, keylessAccountKey, sign } from "paxledger";

/** A `lapses_at` that no test reaches. */
export const soon = () => Date.now() + 600_000;

export async function startBed() {
  const words = [`${env.PAXLEDGER_ROOT}/clients/testbed.py`, env.PAXLEDGER_BINARY, env.PAXLEDGER_TEST_PORT];
  const child = spawn("python3", words, { stdio: ["pipe", "pipe", "inherit"] });
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  const read = async () => JSON.parse((await lines.next()).value);
  const description = await read();
  const client = new Client(description.urls[1]);
  const key = (name) => Key.load(`${description.folder}/${name}.key`);
  const bob = (await key("bob")).publicKey;
  const genesisHash = await client.genesisHash();
  const pay = (amount) => ({ type: "transfer", legs: [{ to: bob, asset: "USD", amount }] });
  let payers = 0;

  function tell(command = {}) {
    child.stdin.write(`${JSON.stringify(command)}\n`);
    return read();
  }

  /** Waits until each node has what a transaction did, for tests of what most of them say. */
  async function settle(sent) {
    const receipt = await sent;
    assert.equal(receipt.status, "succeeded", receipt.reason ?? receipt.message);
    for (const url of description.urls) await new Client(url).transaction(receipt.id, { wait: "block" });
    return receipt;
  }

  async function govern(...changes) {
    return settle(client.send(await key("treasury"), { type: "propose", changes, lapses_at: soon() }));
  }

  return {
    ...description,
    settle,
    govern,
    /** Makes `bank` a registrar, which opens a keyless account for each name and gives it these cents. */
    async customers(bank, names, amount) {
      await govern({ type: "add_registrar", account: bank.publicKey });
      const { id } = await client.send(bank, { type: "open_keyless_accounts", custodian: bank.publicKey, names });
      const keys = names.map((_, index) => keylessAccountKey(id, index));
      await settle(client.send(bank, { type: "transfer", legs: keys.map((to) => ({ to, asset: "USD", amount })) }));
      return keys;
    },
    client,
    genesisHash,
    key,
    tell,
    payer: () => key(`payer${payers++}`),
    pay,
    sign: (key, amount, nonce, options) => sign(key, pay(amount), { genesisHash, nonce, ...options }),
    liar: (lie) => `${description.liar_url}/${lie}`,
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
