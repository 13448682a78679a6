// The client's options. They have a file of their own, so that the public declarations need none of Node's types.

/** The second argument of `new Client`. */
export interface ClientOptions {
  /** A bearer token, which goes to every node. */
  token?: string;
  /** A PEM file with the authorities to trust for https, in place of Node's. */
  caFile?: string;
  /** The hash that identifies the ledger. Without it, most of the nodes must agree on one. */
  genesisHash?: string;
  /** A call gives up once this has passed with no progress. The default is 30,000. */
  timeoutMs?: number;
  /** "Not paid" is always proven. With this, so is each success. */
  verify?: boolean;
  /** Pins a block, as "HEIGHT:HASH". Validators that had retired by then count for nothing. */
  trust?: string;
  /** A reference does not succeed twice within this time, even if validators prune. The default is 40 days. */
  referenceWindowMs?: number;
}

/** Gives amounts as they were, in place of the present ones. Give one of the two. */
export interface PastMoment {
  /** As of this block. */
  height?: number;
  /** As of the last block before this time, in RFC 3339. */
  time?: string;
}

/** Which postings to give. The default is all, from the genesis balances on. */
export interface PostingFilter {
  /** Only those of these accounts, by their names or keys. */
  accounts?: string | Iterable<string>;
  /** Only those in the asset with this code. */
  asset?: string;
  /** Only those of the accounts that this registrar has opened. */
  openedBy?: string;
  /** Only those from this block on. */
  fromHeight?: number;
  /** Only those after the posting with this id. */
  cursor?: string;
}

/** Options of `send` and `sendMany`. */
export interface SendOptions<Signed> {
  /** Waits until the transaction is final (the default), or until it is also in a block. */
  wait?: "final" | "block";
  /** The transaction expires at a random moment in the last half of this time. The default is 60 days. */
  expiresInMs?: number;
  /**
   * Awaited before anything is sent, so it can store the transaction, or veto it by throwing. It is called again
   * if the transaction is proven to have lost its nonce, and is signed anew.
   */
  onSigned?: (signed: Signed) => unknown;
}
