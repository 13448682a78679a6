// Checks signatures by the ZIP-215 rule, as the nodes do.
//
// Node's own check refuses some that ZIP-215 accepts. With that, one faulty validator could make a block's
// certificate unreadable here.

import { ed25519 } from "@noble/curves/ed25519.js";

import { fromHex } from "./encoding.js";

export function isValid(key: string, message: Uint8Array, signature: string): boolean {
  return ed25519.verify(fromHex(signature), message, fromHex(key), { zip215: true });
}

/** Whether it is a canonical curve point that is not of small order. */
export function isUsableKey(key: string): boolean {
  return ed25519.utils.isValidPublicKey(fromHex(key), false) && !ed25519.Point.fromHex(key).isSmallOrder();
}
