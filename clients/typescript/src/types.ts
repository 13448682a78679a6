// The shapes of actions and answers: the API's JSON, with amounts as bigints of base units.
//
// Keys, ids and hashes are hex. `expires_at` and `lapses_at` are Unix milliseconds, and `time` is RFC 3339.
// Later nodes may add fields, and kinds of action.

/** How long a call waits: not at all, until the transaction is final, or until it is in a block. */
export type Wait = "none" | "final" | "block";

/** One payment of a transfer: `amount` base units of `asset` to the account with the key `to`. */
export interface Leg {
  to: string;
  asset: string;
  amount: bigint;
}

/** One payment of a swap, between two accounts' keys. */
export interface SwapLeg {
  from: string;
  to: string;
  asset: string;
  amount: bigint;
}

/** What the parties to a swap agree on. `salt` is 32 bytes in hex that tell like swaps apart. */
export interface Terms {
  salt: string;
  lapses_at: number;
  legs: SwapLeg[];
}

/** A party's signature of a swap's or an order's id, from `Key.cosign`. */
export interface Cosignature {
  key: string;
  signature: string;
}

/** Who controls a joint account: any `threshold` of `keys`. */
export interface Signers {
  threshold: number;
  keys: string[];
}

/** An account for `open_accounts` to create. */
export interface NewAccount {
  key: string;
  name?: string | null;
}

/** An action for a joint account to take, once enough of its signers have cosigned it. */
export interface Order {
  account: string;
  nonce: number;
  lapses_at: number;
  action: Action;
}

/** One change to the ledger's members, assets or settings, in a proposal of its admins. */
export type Change =
  | { type: "set_admins"; threshold: number; accounts: string[] }
  | { type: "add_validator" | "add_observer"; name: string; key: string; addresses?: string[] }
  | { type: "remove_validator" | "remove_observer"; key: string }
  | { type: "add_asset"; code: string; decimals: number; issuer?: string | null }
  | { type: "set_issuer"; asset: string; issuer?: string | null }
  | { type: "add_registrar" | "remove_registrar"; account: string }
  | {
      type: "set_parameters";
      block_interval_ms?: number | null;
      min_block_gap_ms?: number | null;
      view_timeout_ms?: number | null;
      lane_window_bytes?: number | null;
    }
  | { type: "set_rules"; version: number; from_height: number };

/** What a transaction does. Accounts are named by key. */
export type Action =
  | { type: "transfer"; legs: Leg[] }
  | { type: "anchor"; digest: string }
  | { type: "cancel" }
  | { type: "hold"; to: string; asset: string; amount: bigint; lapses_at: number }
  | { type: "capture"; hold: string; amount?: bigint | null }
  | { type: "release"; hold: string }
  | { type: "swap"; terms: Terms; signatures: Cosignature[] }
  | { type: "back_out"; terms: Terms }
  | { type: "open_accounts"; accounts: NewAccount[] }
  | { type: "open_joint_account"; name?: string | null; signers: Signers }
  | { type: "set_signers"; signers: Signers }
  | { type: "mint"; to: string; asset: string; amount: bigint }
  | { type: "burn"; asset: string; amount: bigint }
  | { type: "freeze" | "unfreeze"; account: string; asset: string }
  | { type: "joint"; order: Order; signatures: Cosignature[] }
  | { type: "propose"; changes: Change[]; lapses_at: number }
  | { type: "approve" | "withdraw"; proposal: string }
  | { type: "evidence"; evidence: Record<string, unknown> };

/** One item for `sendMany`. */
export interface Intent {
  action: Action;
  memo?: string;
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
  stale?: boolean;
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

/** An account as one node reports it. `balances` and `held` are base units by asset code. */
export interface Account extends Freshness {
  key: string;
  name: string | null;
  next_nonce: number;
  balances: Record<string, bigint>;
  held: Record<string, bigint>;
  frozen: string[];
  signers: Signers | null;
}

/** An asset. One unit of it is 10^`decimals` base units, and `supply` is in base units. */
export interface Asset extends Freshness {
  code: string;
  decimals: number;
  issuer: string | null;
  supply: bigint;
  frozen_accounts: number;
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

/** `transactions` is there when one account is followed, and has those that concern it. */
export interface BlockEvent extends Block {
  transactions?: Entry[];
}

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
