// Borsh, from which layouts.ts and the proofs are built.
//
// Calling a codec checks a value, appends its bytes and returns its JSON, so the two cannot differ.
// Its `read` goes the other way. Limits, such as the number of legs, are in validation.ts.

import { isUtf8 } from "node:buffer";
import { inspect } from "node:util";

import { blake3 } from "@noble/hashes/blake3.js";

/** A cursor over untrusted bytes. Whatever is wrong with them is a RangeError. */
export class Reader {
  index = 0;
  /** The types of the actions around the one that is being read. */
  readonly wrappers: string[] = [];

  constructor(readonly data: Buffer) {}

  get left(): number {
    return this.data.length - this.index;
  }

  take(size: number): Buffer {
    if (size > this.left) throw new RangeError("its bytes end too soon");
    this.index += size;
    return this.data.subarray(this.index - size, this.index);
  }
}

type Write<Json> = (value: unknown, path: string, out: Uint8Array[]) => Json;
export type Codec<Value = unknown, Json = unknown> = Write<Json> & { read: (reader: Reader) => Value };
/** What a codec reads. */
export type Read<Of extends Codec> = ReturnType<Of["read"]>;

export function codec<Value, Json>(write: Write<Json>, read: (reader: Reader) => Value): Codec<Value, Json> {
  return Object.assign<Write<Json>, { read: typeof read }>((value, path, out) => write(value, path, out), { read });
}

export function toBytes(of: Codec, value: unknown, path: string): Buffer {
  const out: Uint8Array[] = [];
  of(value, path, out);
  return Buffer.concat(out);
}

export function fromHex(digits: string): Buffer {
  return Buffer.from(digits, "hex");
}

/** BLAKE3 of a tag and what follows it, in hex. */
export function hashOf(tag: string, ...parts: Uint8Array[]): string {
  return Buffer.from(blake3(Buffer.concat([Buffer.from(tag), ...parts]))).toString("hex");
}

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

function readInteger(reader: Reader, size: number): bigint {
  return BigInt(`0x${Buffer.from(reader.take(size)).reverse().toString("hex")}`);
}

/** It reads a number past 2^53 as JSON.parse does, to the nearest that JavaScript has. */
function integer(size: number): Codec<number, number> {
  return codec(
    (value, path, out) => {
      if (typeof value !== "number" || !Number.isSafeInteger(value)) {
        throw wrongType(path, "a whole number below 2^53", value);
      }
      out.push(littleEndian(BigInt(value), size, path));
      return value;
    },
    (reader) => Number(readInteger(reader, size)),
  );
}

function hex(size: number): Codec<string, string> {
  const pattern = new RegExp(`^(?:0x)?([0-9a-f]{${2 * size}})$`, "i");
  return codec(
    (value, path, out) => {
      const digits = typeof value === "string" ? pattern.exec(value)?.[1] : undefined;
      if (digits === undefined) throw new RangeError(`${path} must be ${2 * size} hex digits, not ${inspect(value)}`);
      out.push(fromHex(digits));
      return digits.toLowerCase();
    },
    (reader) => reader.take(size).toString("hex"),
  );
}

export const U8 = integer(1);
export const U16 = integer(2);
export const U32 = integer(4);
export const U64 = integer(8);
export const HASH = hex(32);
export const KEY = HASH;
export const SIGNATURE = hex(64);

export function hashBytes(value: string, path: string): Uint8Array {
  return toBytes(HASH, value, path);
}

export const AMOUNT = codec(
  (value, path, out) => {
    if (typeof value !== "bigint") throw wrongType(path, "a bigint", value);
    out.push(littleEndian(value, 16, path));
    return value.toString();
  },
  (reader) => readInteger(reader, 16),
);

export const STRING = codec(
  (value, path, out) => {
    if (typeof value !== "string") throw wrongType(path, "a string", value);
    if (/\p{Surrogate}/u.test(value)) throw new RangeError(`${path} is not valid Unicode`);
    const encoded = Buffer.from(value);
    U32(encoded.length, path, out);
    out.push(encoded);
    return value;
  },
  (reader) => {
    const encoded = reader.take(U32.read(reader));
    if (!isUtf8(encoded)) throw new RangeError("a text in it is not UTF-8");
    return encoded.toString();
  },
);

/** A list of a fixed `length` has no count before it. */
export function list<Value>(item: Codec<Value>, length?: number): Codec<Value[], unknown[]> {
  return codec(
    (value, path, out) => {
      if (!Array.isArray(value)) throw wrongType(path, "an array", value);
      if (length === undefined) U32(value.length, path, out);
      return Array.from(value, (each, index) => item(each, `${path}[${index}]`, out));
    },
    (reader) => {
      const count = length ?? U32.read(reader);
      if (count > reader.left) throw new RangeError("its bytes end too soon");
      return Array.from({ length: count }, () => item.read(reader));
    },
  );
}

function readTag(reader: Reader, count: number): number {
  const tag = U8.read(reader);
  if (tag >= count) throw new RangeError(`byte ${reader.index - 1} is the unknown tag ${tag}`);
  return tag;
}

export const BOOL = codec(
  (value, path, out) => {
    if (typeof value !== "boolean") throw wrongType(path, "true or false", value);
    U8(Number(value), path, out);
    return value;
  },
  (reader) => readTag(reader, 2) === 1,
);

export function optional<Value>(inner: Codec<Value>): Codec<Value | null> {
  return codec(
    (value, path, out) => {
      const isGiven = value !== undefined && value !== null;
      U8(Number(isGiven), path, out);
      return isGiven ? inner(value, path, out) : undefined;
    },
    (reader) => (readTag(reader, 2) ? inner.read(reader) : null),
  );
}

/** An enum of names, encoded as the name's index in one byte. */
export function oneOf<Name extends string>(...names: Name[]): Codec<Name, Name> {
  return codec(
    (value, path, out) => {
      const tag = names.indexOf(value as Name);
      if (tag < 0) throw new RangeError(`${path} must be one of ${names.join(", ")}, not ${inspect(value)}`);
      U8(tag, path, out);
      return value as Name;
    },
    (reader) => names[readTag(reader, names.length)] as Name,
  );
}

export function withDefault<Value>(inner: Codec<Value>, fallback: Value): Codec<Value> {
  return codec((value, path, out) => inner(value ?? fallback, path, out), inner.read);
}

export function struct<Fields extends Record<string, Codec>>(fields: Fields) {
  type Value = { [Name in keyof Fields]: Read<Fields[Name]> };
  const layouts = Object.entries(fields);
  return codec<Value, object>(
    (value, path, out) => {
      if (!isObject(value)) throw wrongType(path, "an object", value);
      const unknown = Object.keys(value).find((name) => !Object.hasOwn(fields, name));
      if (unknown !== undefined) throw new RangeError(`${path} has the unknown field ${inspect(unknown)}`);
      return Object.fromEntries(layouts.map(([name, field]) => [name, field(value[name], `${path}.${name}`, out)]));
    },
    (reader) => Object.fromEntries(layouts.map(([name, field]) => [name, field.read(reader)])) as Value,
  );
}

/** The tags count from 0, in the order given. */
export function tagged(variants: Record<string, Codec<object, object>>): Codec {
  const tag = oneOf(...Object.keys(variants));
  return codec(
    (value, path, out) => {
      if (!isObject(value)) throw wrongType(path, "an object", value);
      const { type, ...fields } = value;
      return { type, ...variants[tag(type, `${path}.type`, out)]?.(fields, path, out) };
    },
    (reader) => {
      const type = tag.read(reader);
      return { type, ...variants[type]?.read(reader) };
    },
  );
}
