// The chain of validator sets from a genesis hash: steps 1 and 2 of docs/proofs.md, and pins.

import { inspect } from "node:util";

import { isValid } from "./ed25519.js";
import {
  fromHex,
  HASH,
  hashOf,
  KEY,
  type Codec,
  codec,
  list,
  type Read,
  SIGNATURE,
  STRING,
  struct,
  toBytes,
  U16,
  U32,
  U64,
} from "./encoding.js";
import { InvalidProofError } from "./errors.js";
import { voteDigest } from "./validation.js";

export function demand(holds: unknown, problem: string): asserts holds {
  if (!holds) throw new InvalidProofError(problem);
}

/** Reads a struct, and adds its hash as the field `hash`. */
export function hashed<Value>(tag: string, of: Codec<Value>): Codec<Value & { hash: string }> {
  return codec(of, (reader) => {
    const start = reader.index;
    return { ...of.read(reader), hash: hashOf(tag, reader.data.subarray(start, reader.index)) };
  });
}

export const MEMBERS = list(struct({ name: STRING, key: KEY }));
export const SET = hashed("paxledger/validators/1", struct({ epoch: U64, members: MEMBERS, parameters: list(U64, 4) }));
export const HEADER = hashed(
  "paxledger/block/1",
  struct({
    genesis: HASH,
    height: U64,
    parent: HASH,
    timeMs: U64,
    cut: list(struct({ number: U64, digest: HASH })),
    transactionCount: U32,
    commutingCount: U32,
    transactionsRoot: HASH,
    stateRoot: HASH,
    nextValidators: list(HASH, 2),
  }),
);
export const SIGNATURES = list(struct({ signer: U16, signature: SIGNATURE }));
export const CERTIFICATE = struct({ view: U64, height: U64, block: HASH, epoch: U64, signatures: SIGNATURES });
export const SETS = struct({
  genesis: HEADER,
  first: SET,
  handovers: list(struct({ header: HEADER, certificate: CERTIFICATE, next: SET })),
});
const COMMIT = struct({ view: U64, height: U64, block: HASH });

export type Header = Read<typeof HEADER>;
export type ValidatorSet = Read<typeof SET>;

/** A block that the user vouches for. */
export interface Pin {
  height: number;
  hash: string;
}

export function parsePin(trust: string | undefined): Pin | undefined {
  if (trust === undefined) return undefined;
  const [, height, hash] = /^([0-9]{1,15}):(?:0x)?([0-9a-f]{64})$/i.exec(trust) ?? [];
  if (hash === undefined) throw new RangeError(`trust must be a block's HEIGHT:HASH, not ${inspect(trust)}`);
  return { height: Number(height), hash: hash.toLowerCase() };
}

export function toleratedFaults({ members }: ValidatorSet): number {
  return Math.floor(Math.max(0, members.length - 1) / 3);
}

export function setOf(height: number, first: ValidatorSet, later: ValidatorSet[]): ValidatorSet {
  return later.findLast(({ epoch }) => epoch <= height) ?? first;
}

export function ascends(numbers: number[]): boolean {
  return numbers.every((number, index) => (numbers[index - 1] ?? -1) < number);
}

/** Each signature must be its signer's, over the digest for its index. */
export function checkSignatures(
  { members }: ValidatorSet,
  signatures: Read<typeof SIGNATURES>,
  digestAt: (index: number) => string,
  of: string,
): void {
  demand(ascends(signatures.map(({ signer }) => signer)), `the signers of ${of} are repeated or out of order`);
  for (const [index, { signer, signature }] of signatures.entries()) {
    demand(members[signer], `a signer of ${of} is not a validator`);
    demand(isValid(members[signer].key, fromHex(digestAt(index)), signature), `a signature of ${of} is wrong`);
  }
}

export function checkCertified(
  validators: ValidatorSet,
  header: Header,
  certificate: Read<typeof CERTIFICATE>,
  genesisHash: string,
): void {
  const { view, height, block, epoch, signatures } = certificate;
  const name = `block ${header.height}`;
  demand(header.genesis === genesisHash, `${name} is of another ledger`);
  demand(height === header.height && block === header.hash, `${name} comes with the certificate of another block`);
  demand(epoch === validators.epoch, `${name} is signed by another validator set`);
  const quorum = Math.max(1, validators.members.length - toleratedFaults(validators));
  demand(signatures.length >= quorum, `${name} has ${signatures.length} signatures where ${quorum} are needed`);
  const content = hashOf("paxledger/classic-p2b/1", toBytes(COMMIT, { view, height, block }, "commit"));
  const vote = voteDigest(genesisHash, epoch, { type: "commit", view, height }, content);
  checkSignatures(validators, signatures, () => vote, name);
}

/** The validator sets that follow from a genesis hash, and the headers met on the way. */
export class ValidatorChain {
  readonly headers: Header[];
  readonly #first: ValidatorSet;
  readonly #later: ValidatorSet[] = [];

  constructor({ genesis, first, handovers }: Read<typeof SETS>, genesisHash: string) {
    const isOurs = genesis.hash === genesisHash && genesis.nextValidators[0] === first.hash;
    demand(isOurs, "it does not start from this ledger's genesis");
    this.#first = first;
    this.headers = [genesis];
    for (const { header, certificate, next } of handovers) {
      checkCertified(this.newest, header, certificate, genesisHash);
      this.handOver(header, next);
    }
  }

  get newest(): ValidatorSet {
    return this.#later.at(-1) ?? this.#first;
  }

  /** Oldest first. */
  get hashes(): string[] {
    return [this.#first, ...this.#later].map(({ hash }) => hash);
  }

  handOver(header: Header, next: ValidatorSet): void {
    const isNamed = header.nextValidators[0] === next.hash;
    const isNext = next.epoch === header.height + 1 && next.epoch > this.newest.epoch;
    demand(isNamed && isNext, "it has a validator set that the set before has not named");
    this.#later.push(next);
    this.headers.push(header);
  }

  /** The chain must pass through the pin, and no set before the pinned one may have decided `blocks`. */
  checkPin(pin: Pin, pinnedHeader: Header | undefined, blocks: Header[]): void {
    const isPinned = (header?: Header) => header?.height === pin.height && header.hash === pin.hash;
    const header = [pinnedHeader, ...this.headers].find(isPinned);
    demand(header, `it does not hold the trusted block ${pin.height}`);
    const pinned = setOf(pin.height + 1, this.#first, this.#later);
    demand(pinned.hash === header.nextValidators[0], "its validators are not those of the trusted block");
    const areRecent = blocks.every((block) => isPinned(block) || block.height >= pinned.epoch);
    demand(areRecent, "it rests on validators from before the trusted block");
  }
}

/** The longest valid chain of sets that a client has seen. Retired keys cannot extend it. */
export class KnownValidatorSets {
  #longest: string[] = [];
  #hasForked = false;

  note(chain: string[]): void {
    // Compare only the last sets, since retired keys can forge another path to a true set.
    const leadsThrough = (one: string[], other: string[]) => other.slice(-1).every((end) => one.includes(end));
    if (leadsThrough(this.#longest, chain)) return;
    if (leadsThrough(chain, this.#longest)) this.#longest = [...chain];
    else this.#hasForked = true;
  }

  demandNewest(signedBy: string | undefined): void {
    demand(!this.#hasForked, "the nodes show two histories of the validators; give `trust` a block");
    demand(this.#longest.at(-1) === signedBy, "it is signed by validators that have been replaced");
  }
}
