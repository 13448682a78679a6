// The shapes of actions and answers: the API's JSON, with amounts as bigints of base units.
//
// Keys, ids and hashes are hex. `expires_at` and `lapses_at` are Unix milliseconds, and `time` is RFC 3339.
// Later nodes may add fields, and kinds of action.

export type Wait = "none" | "final" | "block";

export interface Leg {
  to: string;
  asset: string;
  amount: bigint;
}

export interface SwapLeg {
  from: string;
  to: string;
  asset: string;
  amount: bigint;
}

export interface Terms {
  salt: string;
  lapses_at: number;
  legs: SwapLeg[];
}

export interface Cosignature {
  key: string;
  signature: string;
}

export interface Signers {
  threshold: number;
  keys: string[];
}

export interface NewAccount {
  key: string;
  name?: string | null;
}

export interface Order {
  account: string;
  nonce: number;
  lapses_at: number;
  action: Action;
}

export type Change =
  | { type: "set_admins"; threshold: number; accounts: string[] }
  | { type: "add_validator" | "add_observer"; name: string; key: string; addresses?: string[] }
  | { type: "remove_validator" | "remove_observer"; key: string }
  | { type: "add_asset"; code: string; decimals: number; issuer?: string | null }
  | { type: "set_issuer"; asset: string; issuer?: string | null }
  | { type: "add_registrar" | "remove_registrar"; account: string }
  | { type: "set_parameters"; block_interval_ms?: number | null; min_block_gap_ms?: number | null; view_timeout_ms?: number | null; lane_window_bytes?: number | null }
  | { type: "set_rules"; version: number; from_height: number };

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
}

export interface Status {
  chain_id: string;
  genesis_hash: string;
  height: number;
  block_hash: string;
  state_root: string;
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

export interface Account {
  key: string;
  name: string | null;
  next_nonce: number;
  balances: Record<string, bigint>;
  held: Record<string, bigint>;
  frozen: string[];
  signers: Signers | null;
}

export interface Asset {
  code: string;
  decimals: number;
  issuer: string | null;
  supply: bigint;
  frozen_accounts: number;
}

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
