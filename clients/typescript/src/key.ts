// Secret keys and their files.

import { createPrivateKey, createPublicKey, type KeyObject, randomBytes, sign } from "node:crypto";
import { readFile, writeFile } from "node:fs/promises";

import { hashBytes } from "./encoding.js";
import type { Cosignature } from "./types.js";

const PKCS8_BEFORE_SEED = Buffer.from("302e020100300506032b657004220420", "hex");

/** An Ed25519 secret key, from its seed of 32 bytes. */
export class Key {
  /** The account, as 64 hex digits. */
  readonly publicKey: string;
  readonly #secret: KeyObject;

  constructor(seed: Uint8Array) {
    if (seed.length !== 32) throw new RangeError(`a seed has 32 bytes, not ${seed.length}`);
    const der = Buffer.concat([PKCS8_BEFORE_SEED, seed]);
    this.#secret = createPrivateKey({ key: der, format: "der", type: "pkcs8" });
    const spki = createPublicKey(this.#secret).export({ format: "der", type: "spki" });
    this.publicKey = spki.subarray(-32).toString("hex");
  }

  /** A new random key. */
  static generate(): Key {
    return new Key(randomBytes(32));
  }

  /** Reads the text of a key file. */
  static fromPem(pem: string): Key {
    const problem = "this is not an unencrypted Ed25519 secret key in PKCS#8 PEM";
    let secret;
    try {
      // With no passphrase at all, OpenSSL may ask for one on the terminal.
      secret = createPrivateKey({ key: pem.trim(), passphrase: "" });
    } catch (cause) {
      throw new RangeError(problem, { cause });
    }
    if (secret.asymmetricKeyType !== "ed25519") throw new RangeError(problem);
    return new Key(Buffer.from(secret.export({ format: "jwk" }).d ?? "", "base64url"));
  }

  /** Reads a key file, such as `paxledger key new` writes. */
  static async load(path: string): Promise<Key> {
    const pem = await readFile(path, "utf8");
    try {
      return Key.fromPem(pem);
    } catch (cause) {
      throw new RangeError(`${path}: ${(cause as Error).message}`, { cause });
    }
  }

  /** The secret, as the text of a key file. */
  toPem(): string {
    return this.#secret.export({ format: "pem", type: "pkcs8" }).toString();
  }

  /** Writes a key file that only its owner can read. It never overwrites. */
  async save(path: string): Promise<void> {
    await writeFile(path, this.toPem(), { flag: "wx", mode: 0o600, flush: true });
  }

  /** Agrees to a swap or an order. Work out its id yourself, with `swapId` or `orderId`. */
  cosign(id: string): Cosignature {
    return { key: this.publicKey, signature: this._sign(hashBytes(id, "id")) };
  }

  /** @internal */
  _sign(message: Uint8Array): string {
    return sign(null, message, this.#secret).toString("hex");
  }
}
