// The transactions that the command line cannot make, by docs/transactions.md.

import { sign } from "node:crypto";
import { blake3 } from "@noble/hashes/blake3";

const join = (...parts) => Buffer.concat(parts.flat(Infinity).map((part) => Buffer.from(part)));
const bytes = (hex) => Buffer.from(hex, "hex");
const hash = (...parts) => Buffer.from(blake3(join(parts)));
const integer = (size, value) => bytes(value.toString(16).padStart(size * 2, "0")).reverse();
const string = (text) => [integer(4, Buffer.byteLength(text)), text];

/** Each leg is [recipient's name, asset, base units]. */
export function transfer(network, from, nonce, payments, memo = "", expiry = 0n) {
  const sender = network.key(from);
  const legs = payments.map(([to, asset, units]) => ({ to: network.key(to), asset, amount: `${units}` }));
  const message = join(
    ["paxledger/tx/1", bytes(network.genesisHash), bytes(sender), integer(8, nonce), integer(8, expiry), string(memo)],
    [integer(1, 0), integer(4, legs.length)],
    legs.map(({ to, asset, amount }) => [bytes(to), string(asset), integer(16, BigInt(amount))]),
  );
  const signature = sign(null, message, network.keys.get(from).privateKey).toString("hex");
  return { sender, nonce, expires_at: Number(expiry), memo, action: { type: "transfer", legs }, signature };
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
