// The shapes of actions and answers: the API's JSON, with amounts as bigints of base units.
//
// Keys, ids and hashes are hex. `expires_at` and `lapses_at` are Unix milliseconds, and `time` is RFC 3339.
// Later nodes may add fields, and kinds of action.

import type { Action, Signers, Policy } from "./actions.js";

export type * from "./actions.js";

/** How long a call waits: not at all, until the transaction is final, or until it is in a block. */
export type Wait = "none" | "final" | "block";

/** One item for `sendMany`. */
export interface Intent {
  action: Action;
  memo?: string;
  /** The paying account can use it once, so any process that has the key may send the same again. */
  reference?: string;
  /** The key of a keyless account in the sender's custody, which then takes the action. */
  forAccount?: string;
}

/** A signed transaction, as the API shows it. An `expires_at` of 0 means never. */
export interface Transaction {
  sender: string;
  nonce: number;
  expires_at: number;
  memo: string;
  action: Action;
  signature: string;
}

/** Every status but "pending" is final, and only "succeeded" has done what was asked. */
export interface Receipt {
  id: string;
  status: "pending" | "succeeded" | "failed" | "superseded" | "expired";
  reason: string | null;
  path: string | null;
  block: number | null;
}

/** A receipt in the answer to a query. `changes` is in an account's history: what it gained, by asset. */
export interface Entry extends Receipt {
  transaction: Transaction;
  time: string | null;
  names: Record<string, string>;
  changes?: Record<string, bigint>;
  /** In `finals`: the `changes` of each followed account that it concerns, by key. */
  accounts?: Record<string, Record<string, bigint>>;
  stale?: boolean;
}

/** A reference, with the key of the account that pays. */
export interface AccountReference {
  account: string;
  reference: string;
}

/** What validators have signed: the `receipt` of its use, or that it is unused to `checked_height`. */
export type ReferenceStatus = { receipt: Entry; checked_height: null } | { receipt: null; checked_height: number };

/** An account that a registrar means to open. A keyless one has no `key`. */
export interface Opening {
  key?: string | null;
  name?: string | null;
}

/** The failure that the opening at `index` would give, and any name that its own looks like. */
export interface RefusedOpening {
  index: number;
  reason: string;
  looks_like: string | null;
}

/** The indexes of the openings that are `open` already, and those that would be `refused`. */
export interface OpeningChecks extends Freshness {
  open: number[];
  refused: RefusedOpening[];
}

/** A node's report on itself and on its newest block. */
export interface Status {
  chain_id: string;
  genesis_hash: string;
  height: number;
  block_hash: string;
  state_root: string;
  /** The first block that the node has not pruned. Older nodes do not send it, and prune nothing. */
  oldest_height?: number;
  name: string | null;
  role: string;
  epoch: number;
  view: number;
  leader: string;
  peers: number;
  ready: boolean;
  not_ready_because: string | null;
  version: string;
  protocol_version: number;
  rules_version: number;
  newest_rules_version: number;
}

/** The last block that an answer about state includes, and whether its node may be behind. Older nodes send neither. */
export interface Freshness {
  height?: number;
  stale?: boolean;
}

/** One page of a list. `next` is the cursor of the page after it, or null on the last. */
export interface Page<Item = unknown> extends Freshness {
  items: Item[];
  next: string | null;
}

/** An account that an answer mentions. */
export interface Party {
  key: string;
  name: string | null;
}

/** An account's recovery account. `new_key` and `due_at` are set while a recovery is under way. */
export interface RecoveryStatus {
  account: Party;
  delay_ms: number;
  new_key: string | null;
  due_at: number | null;
}

/** A change of issuer that waits for consent, or until `due_at`. */
export interface NextIssuer {
  issuer: Party | null;
  due_at: number;
}

/** An account as one node reports it. `balances` and `held` are base units by asset code. */
export interface Account extends Freshness {
  key: string;
  name: string | null;
  next_nonce: number;
  balances: Record<string, bigint>;
  held: Record<string, bigint>;
  frozen: string[];
  signers: Signers | null;
  /** Proofs and older nodes give none of the fields from here on. */
  sender_status?: "active" | "key_replaced" | "suspended";
  signing_key?: string | null;
  custodian?: Party | null;
  /** Set if `key` is no account, but a signing key of this one. */
  acts_for?: Party | null;
  opened_by?: Party | null;
  recovery?: RecoveryStatus | null;
  suspended?: boolean;
  former_names?: string[];
  approved_for?: string[];
  may_receive?: string[];
}

/** An asset. One unit of it is 10^`decimals` base units, and `supply` is in base units. */
export interface Asset extends Freshness {
  code: string;
  decimals: number;
  issuer: string | null;
  supply: bigint;
  frozen_accounts: number;
  /** Proofs and older nodes give neither this nor `next_issuer`. */
  policy?: Policy;
  next_issuer?: NextIssuer | null;
}

/** A block's header and commit certificate, without its transactions. */
export interface Block {
  height: number;
  hash: string;
  parent: string;
  time: string;
  state_root: string;
  transactions_root: string;
  transaction_count: number;
  commuting_count: number;
  certificate: Record<string, unknown> | null;
}

/** One change to what one account has of one asset. `change` and `balance` count held money too. */
export interface Posting {
  /** The same on every node. Pass it as `cursor` to go on after this posting. */
  id: string;
  kind: string;
  account: Party;
  counterparty: Party | null;
  asset: string;
  change: bigint;
  balance: bigint;
  held_change: bigint;
  block: number;
  time: string;
  transaction: string | null;
  hold: string | null;
  memo: string;
  reference: string | null;
  stale?: boolean;
}

/** An account's available and held money at one end of a period, which is as of `block`. */
export interface PeriodEnd {
  block: number;
  time: string;
  balance: bigint;
}

/** A complete period. Its rows are the postings after the opening's block, up to the closing's. */
export interface Statement {
  chain_id: string;
  genesis_hash: string;
  account: Party;
  asset: string;
  decimals: number;
  opening: PeriodEnd;
  closing: PeriodEnd;
}

/** When one account is followed, it has that account's `transactions`, and any `lapses` of its holds. */
export interface BlockEvent extends Block {
  transactions?: Entry[];
  lapses?: Posting[];
}

/** A transaction is final, and need not have succeeded. Its `block` is null if it comes before that. */
export interface ReceiptNotice {
  type: "receipt";
  receipt: Entry;
}

/** A hold has lapsed. */
export interface LapseNotice {
  type: "lapse";
  lapse: Posting;
}

/** All up to the block at `height` has been given. Store it, and resume from the next. */
export interface ProgressNotice {
  type: "progress";
  height: number;
}

/** What `finals` gives. */
export type Notice = ReceiptNotice | LapseNotice | ProgressNotice;

/** An outcome that validators have signed. "never_runs" stands for both "superseded" and "expired". */
export interface FinalReceipt {
  id: string;
  status: "succeeded" | "failed" | "never_runs";
  reason: string | null;
}

/** What a certificate shows. `validator_sets` are hashes, oldest first, and the last set has signed. */
export interface CertifiedReceipts {
  receipts: FinalReceipt[];
  validator_sets: string[];
}

/** The block that a proof rests on. `time_ms` is Unix milliseconds. */
export interface ProvenBlock {
  height: number;
  hash: string;
  time_ms: number;
}

interface Proof {
  assets: Asset[];
  /** The hashes of the sets that the proof leads through, oldest first. */
  validator_sets: string[];
  /** The one of those that has signed what is proven. */
  signed_by: string;
  /** The proof as a file. */
  json: string;
}

/** A transaction and its outcome, which need not be success. `block` is null in a receipt proof. */
export interface TransactionProof extends Proof, FinalReceipt {
  type: "transaction";
  transaction: Transaction;
  block: ProvenBlock | null;
}

/** An account after a block, which need not be the newest. `account` is null if the key had none. */
export interface AccountProof extends Proof {
  type: "account";
  key: string;
  account: Account | null;
  block: ProvenBlock;
}
