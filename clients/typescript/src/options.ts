// Apart from the code that uses them, so that the public declarations need none of Node's types.

export interface ClientOptions {
  /** A bearer token, which goes to every node. */
  token?: string;
  /** A PEM file with the authorities to trust for https, in place of Node's. */
  caFile?: string;
  /** Without it, the first node to answer gives it. */
  genesisHash?: string;
  /** A call gives up once this has passed with no progress. The default is 30,000. */
  timeoutMs?: number;
}

export interface SendOptions<Signed> {
  /** The default is "final". */
  wait?: "final" | "block";
  /** It expires at a random moment in the last half of this time. The default is 60 days. */
  expiresInMs?: number;
  /** Can store it before it is sent, and is called again if it has lost its nonce and is signed anew. */
  onSigned?: (signed: Signed) => unknown;
}
