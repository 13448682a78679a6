// The transactions that the command line cannot make, by docs/transactions.md.

import { sign } from "node:crypto";
import { blake3 } from "@noble/hashes/blake3";

const join = (...parts) => Buffer.concat(parts.flat(Infinity).map((part) => Buffer.from(part)));
const bytes = (hex) => Buffer.from(hex, "hex");
const hash = (...parts) => Buffer.from(blake3(join(parts)));
const integer = (size, value) => bytes(value.toString(16).padStart(size * 2, "0")).reverse();
const string = (text) => [integer(4, Buffer.byteLength(text)), text];

const [u8, u32, u64, amount] = [1, 4, 8, 16].map((size) => (value) => integer(size, BigInt(value)));
const bool = (value) => u8(value ? 1 : 0);
const list = (item) => (values) => [u32(values.length), values.map(item)];
const optional = (item) => (value) => (value ? [u8(1), item(value)] : u8(0));
const fields = (layout) => (value) => Object.entries(layout).map(([name, type]) => type(value[name]));
const tagged = (kinds) => (value) => [u8(kinds[value.type][0]), fields(kinds[value.type][1])(value)];

const leg = { to: bytes, asset: string, amount };
const terms = fields({ salt: bytes, lapses_at: u64, legs: list(fields({ from: bytes, ...leg })) });
const cosignature = fields({ key: bytes, signature: bytes });
const order = fields({ account: bytes, nonce: u64, lapses_at: u64, action });
const change = tagged({
  set_admins: [0, { threshold: u32, accounts: list(bytes) }],
  set_issuer: [6, { asset: string, issuer: optional(bytes) }],
  add_registrar: [7, { account: bytes }],
  set_asset_policy: [11, { asset: string, policy: fields({ seizable: bool, approved_holders_only: bool }) }],
  reserve_prefix: [12, { prefix: string, registrar: optional(bytes) }],
  set_suspended: [13, { account: bytes, suspended: bool }],
  rename_account: [14, { account: bytes, name: string }],
});
const ACTIONS = {
  transfer: [0, { legs: list(fields(leg)) }],
  anchor: [1, { digest: bytes }],
  cancel: [2, {}],
  hold: [3, { ...leg, lapses_at: u64 }],
  capture: [4, { hold: bytes, amount: optional(amount) }],
  open_joint_account: [9, { name: optional(string), signers: fields({ threshold: u32, keys: list(bytes) }) }],
  mint: [11, leg],
  joint: [15, { order, signatures: list(cosignature) }],
  propose: [16, { changes: list(change), lapses_at: u64 }],
  approve: [17, { proposal: bytes }],
  act_for: [20, { account: bytes, action }],
  referenced: [21, { reference: string, checked_height: u64, action }],
  replace_key: [22, { account: bytes, new_key: cosignature }],
  set_recovery: [23, { recovery: optional(fields({ account: bytes, delay_ms: u64 })) }],
  open_keyless_accounts: [24, { custodian: bytes, names: list(string) }],
  rename: [25, { account: bytes, name: string }],
  capture_part: [26, { hold: bytes, amount }],
  net_swap: [27, { terms, signatures: list(cosignature) }],
  freeze_outgoing: [28, { account: bytes, asset: string }],
  set_approval: [29, { asset: string, holders: list(bytes), approved: bool }],
  seize: [30, { account: bytes, to: bytes, asset: string, parts: list(fields({ hold: optional(bytes), amount })) }],
  consent_to_issuer: [31, { asset: string, issuer: optional(bytes) }],
};

function action(value) {
  return tagged(ACTIONS)(value);
}

function signBy(network, name, message) {
  const key = network.key(name);
  return { key, signature: sign(null, message, network.keys.get(name).privateKey).toString("hex") };
}

const cosign = (network, name, domain, content) =>
  signBy(network, name, hash(domain, bytes(network.genesisHash), content));

export function signed(network, from, nonce, what, memo = "", expiry = 0n) {
  const envelope = [bytes(network.genesisHash), bytes(network.key(from)), u64(nonce), u64(expiry), string(memo)];
  const { key, signature } = signBy(network, from, join("paxledger/tx/1", envelope, action(what)));
  return { sender: key, nonce, expires_at: Number(expiry), memo, action: what, signature };
}

/** Each leg is [recipient's name, asset, base units]. */
export function transfer(network, from, nonce, payments, memo, expiry) {
  const legs = payments.map(([to, asset, units]) => ({ to: network.key(to), asset, amount: `${units}` }));
  return signed(network, from, nonce, { type: "transfer", legs }, memo, expiry);
}

export function replaceKey(network, account, newKey) {
  const appointment = [account, network.key(newKey)].map(bytes);
  return { type: "replace_key", account, new_key: cosign(network, newKey, "paxledger/appointment/1", appointment) };
}

export function netSwap(network, agreed, signers) {
  const signatures = signers.map((name) => cosign(network, name, "paxledger/net-swap/1", terms(agreed)));
  return { type: "net_swap", terms: agreed, signatures };
}

export function joint(network, given, signers) {
  const signatures = signers.map((name) => cosign(network, name, "paxledger/order/1", order(given)));
  return { type: "joint", order: given, signatures };
}

/** Two commits for one height, under the key of one of the test's own validators. */
export function evidence(network, validator) {
  const about = [integer(8, 1), integer(1, 3), integer(8, 0), integer(8, 7)];
  const sayings = [hash("one"), hash("another")].sort(Buffer.compare).map((content) => {
    const said = hash("paxledger/once/1", bytes(network.genesisHash), about, content);
    return [content, sign(null, said, network.keys.get(validator).privateKey)];
  });
  const proof = {
    epoch: 1,
    subject: { type: "commit", view: 0, height: 7 },
    sayings: sayings.map(([content, signature]) => ({
      content: content.toString("hex"),
      signature: signature.toString("hex"),
    })),
  };
  const signature = join(hash("paxledger/evidence-seal/1", about, sayings), Buffer.alloc(32)).toString("hex");
  return { sender: network.key(validator), nonce: 0, action: { type: "evidence", evidence: proof }, signature };
}
