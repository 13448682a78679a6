// The layouts of docs/transactions.md.
//
// A layout checks a value, appends its Borsh bytes and returns its JSON, so the two cannot differ.
// Limits of form, such as the number of legs, are left to the node.

import { inspect } from "node:util";

export type Layout<Json = unknown> = (value: unknown, path: string, out: Uint8Array[]) => Json;

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function wrongType(path: string, wanted: string, value: unknown): TypeError {
  return new TypeError(`${path} must be ${wanted}, not ${inspect(value)}`);
}

function littleEndian(value: bigint, size: number, path: string): Uint8Array {
  if (value < 0n || value >> BigInt(8 * size)) {
    throw new RangeError(`${path} must be from 0 to 2^${8 * size} - 1, not ${value}`);
  }
  return Buffer.from(value.toString(16).padStart(2 * size, "0"), "hex").reverse();
}

function integer(size: number): Layout<number> {
  return (value, path, out) => {
    if (typeof value !== "number" || !Number.isSafeInteger(value)) {
      throw wrongType(path, "a whole number below 2^53", value);
    }
    out.push(littleEndian(BigInt(value), size, path));
    return value;
  };
}

function hex(size: number): Layout<string> {
  const pattern = new RegExp(`^(?:0x)?([0-9a-f]{${2 * size}})$`, "i");
  return (value, path, out) => {
    const digits = typeof value === "string" ? pattern.exec(value)?.[1] : undefined;
    if (digits === undefined) throw new RangeError(`${path} must be ${2 * size} hex digits, not ${inspect(value)}`);
    out.push(Buffer.from(digits, "hex"));
    return digits.toLowerCase();
  };
}

const U8 = integer(1);
const U32 = integer(4);
export const U64 = integer(8);
export const HASH = hex(32);
const KEY = HASH;
export const SIGNATURE = hex(64);

export function hashBytes(value: string, path: string): Uint8Array {
  return Buffer.from(HASH(value, path, []), "hex");
}

const amount: Layout = (value, path, out) => {
  if (typeof value !== "bigint") throw wrongType(path, "a bigint", value);
  out.push(littleEndian(value, 16, path));
  return value.toString();
};

const string: Layout = (value, path, out) => {
  if (typeof value !== "string") throw wrongType(path, "a string", value);
  if (!value.isWellFormed()) throw new RangeError(`${path} is not valid Unicode`);
  const encoded = Buffer.from(value);
  U32(encoded.length, path, out);
  out.push(encoded);
  return value;
};

function list(item: Layout, { counted = true } = {}): Layout {
  return (value, path, out) => {
    if (!Array.isArray(value)) throw wrongType(path, "an array", value);
    if (counted) U32(value.length, path, out);
    return Array.from(value, (each, place) => item(each, `${path}[${place}]`, out));
  };
}

function optional(inner: Layout): Layout {
  return (value, path, out) => {
    const isGiven = value !== undefined && value !== null;
    U8(Number(isGiven), path, out);
    return isGiven ? inner(value, path, out) : undefined;
  };
}

function withDefault(inner: Layout, fallback: unknown): Layout {
  return (value, path, out) => inner(value ?? fallback, path, out);
}

function struct(fields: Record<string, Layout>): Layout<object> {
  const layouts = Object.entries(fields);
  return (value, path, out) => {
    if (!isObject(value)) throw wrongType(path, "an object", value);
    const unknown = Object.keys(value).find((name) => !Object.hasOwn(fields, name));
    if (unknown !== undefined) throw new RangeError(`${path} has the unknown field ${inspect(unknown)}`);
    return Object.fromEntries(layouts.map(([name, field]) => [name, field(value[name], `${path}.${name}`, out)]));
  };
}

/** The tags count from 0, in the order given. */
function tagged(variants: Record<string, Layout<object>>): Layout {
  const kinds = Object.keys(variants);
  const layouts = Object.values(variants);
  return (value, path, out) => {
    if (!isObject(value)) throw wrongType(path, "an object", value);
    const { type, ...fields } = value;
    const tag = kinds.findIndex((kind) => kind === type);
    const layout = layouts[tag];
    if (!layout) throw new RangeError(`${path}.type must be one of ${kinds.join(", ")}, not ${inspect(type)}`);
    U8(tag, path, out);
    return { type, ...layout(fields, path, out) };
  };
}

const PAYMENT = { to: KEY, asset: string, amount };
const COSIGNATURES = list(struct({ key: KEY, signature: SIGNATURE }));
const SIGNERS = struct({ threshold: U32, keys: list(KEY) });
const MEMBER = struct({ name: string, key: KEY, addresses: withDefault(list(string), []) });
const ROUND = struct({ view: U64, height: U64 });

export const TERMS = struct({ salt: HASH, lapses_at: U64, legs: list(struct({ from: KEY, ...PAYMENT })) });
export const ORDER = struct({
  account: KEY,
  nonce: U64,
  lapses_at: U64,
  action: (value, path, out) => ACTION(value, path, out),
});

const CHANGE = tagged({
  set_admins: struct({ threshold: U32, accounts: list(KEY) }),
  add_validator: MEMBER,
  remove_validator: struct({ key: KEY }),
  add_observer: MEMBER,
  remove_observer: struct({ key: KEY }),
  add_asset: struct({ code: string, decimals: U8, issuer: optional(KEY) }),
  set_issuer: struct({ asset: string, issuer: optional(KEY) }),
  add_registrar: struct({ account: KEY }),
  remove_registrar: struct({ account: KEY }),
  set_parameters: struct({
    block_interval_ms: optional(U64),
    min_block_gap_ms: optional(U64),
    view_timeout_ms: optional(U64),
    lane_window_bytes: optional(U64),
  }),
  set_rules: struct({ version: U32, from_height: U64 }),
});

const EVIDENCE = struct({
  epoch: U64,
  subject: tagged({ batch: struct({ number: U64, height: U64 }), proposal: ROUND, block_vote: ROUND, commit: ROUND }),
  sayings: list(struct({ content: HASH, signature: SIGNATURE }), { counted: false }),
});

const ACTION: Layout = tagged({
  transfer: struct({ legs: list(struct(PAYMENT)) }),
  anchor: struct({ digest: HASH }),
  cancel: struct({}),
  hold: struct({ ...PAYMENT, lapses_at: U64 }),
  capture: struct({ hold: HASH, amount: optional(amount) }),
  release: struct({ hold: HASH }),
  swap: struct({ terms: TERMS, signatures: COSIGNATURES }),
  back_out: struct({ terms: TERMS }),
  open_accounts: struct({ accounts: list(struct({ key: KEY, name: optional(string) })) }),
  open_joint_account: struct({ name: optional(string), signers: SIGNERS }),
  set_signers: struct({ signers: SIGNERS }),
  mint: struct(PAYMENT),
  burn: struct({ asset: string, amount }),
  freeze: struct({ account: KEY, asset: string }),
  unfreeze: struct({ account: KEY, asset: string }),
  joint: struct({ order: ORDER, signatures: COSIGNATURES }),
  propose: struct({ changes: list(CHANGE), lapses_at: U64 }),
  approve: struct({ proposal: HASH }),
  withdraw: struct({ proposal: HASH }),
  evidence: struct({ evidence: EVIDENCE }),
});

export const UNSIGNED = struct({
  sender: KEY,
  nonce: U64,
  expires_at: withDefault(U64, 0),
  memo: withDefault(string, ""),
  action: ACTION,
});
