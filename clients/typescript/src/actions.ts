// The shapes of actions and changes, which types.ts exports.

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

/** The account that may replace another's key, and how long it must then wait. */
export interface Recovery {
  account: string;
  delay_ms: number;
}

/** One part of a seizure: from this open hold or, with none, from the available balance. */
export interface Part {
  hold?: string | null;
  amount: bigint;
}

/** The further powers of an asset's issuer. One that is left out is false. */
export interface Policy {
  seizable?: boolean;
  approved_holders_only?: boolean;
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
  | { type: "set_rules"; version: number; from_height: number }
  | { type: "set_asset_policy"; asset: string; policy: Policy }
  | { type: "reserve_prefix"; prefix: string; registrar?: string | null }
  | { type: "set_suspended"; account: string; suspended: boolean }
  | { type: "rename_account"; account: string; name: string };

/** What a transaction does. Accounts are named by key. */
export type Action =
  | { type: "transfer"; legs: Leg[] }
  | { type: "anchor"; digest: string }
  | { type: "cancel" }
  | { type: "hold"; to: string; asset: string; amount: bigint; lapses_at: number }
  | { type: "capture"; hold: string; amount?: bigint | null }
  | { type: "release"; hold: string }
  | { type: "swap" | "net_swap"; terms: Terms; signatures: Cosignature[] }
  | { type: "back_out"; terms: Terms }
  | { type: "open_accounts"; accounts: NewAccount[] }
  | { type: "open_joint_account"; name?: string | null; signers: Signers }
  | { type: "set_signers"; signers: Signers }
  | { type: "mint"; to: string; asset: string; amount: bigint }
  | { type: "burn"; asset: string; amount: bigint }
  | { type: "freeze" | "freeze_outgoing" | "unfreeze"; account: string; asset: string }
  | { type: "joint"; order: Order; signatures: Cosignature[] }
  | { type: "propose"; changes: Change[]; lapses_at: number }
  | { type: "approve" | "withdraw"; proposal: string }
  | { type: "evidence"; evidence: Record<string, unknown> }
  | { type: "act_for"; account: string; action: Action }
  | { type: "referenced"; reference: string; checked_height: number; action: Action }
  | { type: "replace_key"; account: string; new_key: Cosignature }
  | { type: "set_recovery"; recovery?: Recovery | null }
  | { type: "open_keyless_accounts"; custodian: string; names: string[] }
  | { type: "rename"; account: string; name: string }
  | { type: "capture_part"; hold: string; amount: bigint }
  | { type: "set_approval"; asset: string; holders: string[]; approved: boolean }
  | { type: "seize"; account: string; to: string; asset: string; parts: Part[] }
  | { type: "consent_to_issuer"; asset: string; issuer?: string | null };
