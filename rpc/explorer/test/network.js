// Real nodes on loopback: four validators, and an observer that asks for a token.

import { execFile, spawn } from "node:child_process";
import { generateKeyPairSync } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, openSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { signed } from "./signing.js";

const BINARY =
  process.env.PAXLEDGER_BINARY ?? fileURLToPath(new URL("../../../target/debug/paxledger", import.meta.url));
const ENVIRONMENT = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("PAXLEDGER_")));
const NODES = ["north", "east", "south", "west", "audit"];
export const TOKEN = "a-token-that-may-read";

// Below the ports that the system hands out, so a node's stay free while it restarts.
let nextPort = 14_000 + (process.pid % 45) * 20;

export async function freePort() {
  for (;;) {
    const [port, probe] = [nextPort++, createServer()];
    try {
      await once(probe.listen(port, "127.0.0.1"), "listening");
      await once(probe.close(), "close");
      return port;
    } catch (error) {
      if (error.code !== "EADDRINUSE") throw error;
    }
  }
}

export class Network {
  folder = mkdtempSync(join(tmpdir(), "paxledger-explorer-"));
  keys = new Map();
  nodes = new Map();

  /** The public key of that name, whose file is NAME.key. It is made on first use. */
  key(name) {
    if (!this.keys.has(name)) {
      const { publicKey, privateKey } = generateKeyPairSync("ed25519");
      writeFileSync(join(this.folder, `${name}.key`), privateKey.export({ type: "pkcs8", format: "pem" }), {
        mode: 0o600,
      });
      this.keys.set(name, {
        privateKey,
        hex: publicKey.export({ type: "spki", format: "der" }).subarray(-32).toString("hex"),
      });
    }
    return this.keys.get(name).hex;
  }

  url(name = NODES[0]) {
    return `http://127.0.0.1:${this.nodes.get(name).rpc}/`;
  }

  async start(ledger) {
    process.on("exit", () => this.nodes.forEach(({ child }) => child?.kill("SIGKILL")));
    const members = [];
    for (const name of NODES) {
      this.nodes.set(name, { rpc: await freePort() });
      members.push({ name, key: this.key(name), addresses: [`127.0.0.1:${await freePort()}`] });
    }
    const genesis = { ...ledger, validators: members.slice(0, -1), observers: members.slice(-1) };
    writeFileSync(join(this.folder, "genesis.json"), JSON.stringify(genesis));
    writeFileSync(join(this.folder, "tokens"), `read ${TOKEN}\n`, { mode: 0o600 });
    await Promise.all(NODES.map((name) => this.startNode(name)));
    this.genesisHash = (await this.get("status")).genesis_hash;
  }

  async startNode(name, ...moreFlags) {
    const [node, log] = [this.nodes.get(name), join(this.folder, `${name}.log`)];
    const flags = `--genesis genesis.json --key ${name}.key --data ${name} --rpc 127.0.0.1:${node.rpc}`.split(" ");
    if (name === "audit") flags.push("--tokens", "tokens");
    const stdio = ["ignore", "ignore", openSync(log, "a")];
    node.child = spawn(BINARY, ["node", ...flags, ...moreFlags], { cwd: this.folder, env: ENVIRONMENT, stdio });
    const deadline = Date.now() + 60_000;
    while (!(await fetch(`${this.url(name)}readyz`).catch(() => null))?.ok) {
      if (node.child.exitCode !== null || Date.now() > deadline)
        throw new Error(`${name} is not ready:\n${readFileSync(log)}`);
      await sleep(50);
    }
  }

  async stopNode(name) {
    const { child } = this.nodes.get(name);
    if (child?.kill("SIGKILL")) await once(child, "exit");
  }

  async stop() {
    await Promise.all([...this.nodes.keys()].map((name) => this.stopNode(name)));
    rmSync(this.folder, { recursive: true });
  }

  async get(path, options) {
    const response = await fetch(`${this.url()}v1/${path}`, options);
    if (!response.ok) throw new Error(`${path}: ${await response.text()}`);
    return response.json();
  }

  submit(transactions, wait = "block") {
    return this.get(`transactions?wait=${wait}&timeout_ms=60000`, {
      method: "POST",
      body: JSON.stringify(transactions),
    });
  }

  /** Sends an action with the key's next nonce, and gives its id. `fails` is the reason that it must end with. */
  async act(from, action, { memo, fails = null } = {}) {
    const nonce = action.type === "anchor" ? 0 : (await this.get(`accounts/${this.key(from)}`)).next_nonce;
    const { id, reason, block } = await this.submit(signed(this, from, nonce, action, memo));
    if (reason !== fails || block === null) throw new Error(`${JSON.stringify(action)} ends with ${reason}`);
    return id;
  }

  /** Runs a command with a key, and gives the id that it prints. `exit` is the code that it must end with. */
  run(signer, words, { memo, exit = 0 } = {}) {
    const flags = [
      ...words.split(" "),
      ...(signer ? ["--key", `${signer}.key`] : []),
      ...(memo ? [`--memo=${memo}`] : []),
    ];
    const env = { ...ENVIRONMENT, PAXLEDGER_RPC: this.url() };
    return new Promise((resolve, reject) =>
      execFile(BINARY, flags, { cwd: this.folder, env }, (error, stdout, stderr) => {
        if ((error?.code ?? 0) === exit) resolve(/^id +(\w+)/m.exec(stdout)?.[1]);
        else reject(new Error(`${words}: ${stdout}${stderr}`));
      }),
    );
  }
}
