// The API's answers, and what a page is. Only the type checker reads this file.

/** @import { Child } from "./dom.js" */
/** @import { Route } from "./urls.js" */

/**
 * A `live` view is loaded again whenever the ledger may have changed.
 * @typedef {{ title: string, body: Child, live?: boolean } | { redirect: string }} View
 */
/** @typedef {(route: Route, signal: AbortSignal) => Promise<View>} PageLoader */

/**
 * @template T
 * @typedef {{ items: T[], next: string | null }} Page
 */
/** @typedef {number | bigint} U64 */
/** @typedef {{ key: string, name: string | null }} Party */
/** @typedef {{ threshold: number, keys: string[] }} Signers */
/**
 * @typedef {{ chain_id: string, genesis_hash: string, height: number, name: string | null, role: string,
 *   ready: boolean, not_ready_because: string | null, version: string }} Status
 */
/**
 * @typedef {{ height: number, hash: string, parent: string, time: string, state_root: string,
 *   transactions_root: string, transaction_count: number, commuting_count: number,
 *   certificate: { epoch: number, view: number, signatures: (Party & { signature: string })[] } | null }} Block
 */
/**
 * @typedef {Party & { next_nonce: number, balances: Record<string, string>, held: Record<string, string>,
 *   frozen: string[], signers: Signers | null, signing_key: string | null, custodian: Party | null,
 *   acts_for: Party | null, opened_by: Party | null, recovery: Recovery | null, suspended: boolean,
 *   former_names: string[], approved_for: string[], may_receive: string[] }} Account
 */
/** @typedef {{ account: Party, delay_ms: number, new_key: string | null, due_at: U64 | null }} Recovery */
/** @typedef {{ seizable?: boolean, approved_holders_only?: boolean }} Policy */
/**
 * @typedef {{ code: string, decimals: number, issuer: string | null, supply: string, frozen_accounts: number,
 *   policy: Policy, next_issuer: { issuer: Party | null, due_at: U64 } | null }} Asset
 */
/** @typedef {Party & { balance: string, held: string, frozen: boolean, may_receive: boolean }} Holder */
/**
 * @typedef {{ id: string, from: Party, to: Party, asset: string, amount: string, lapses_at: U64, status: string,
 *   captured: string | null, seized: string | null, remaining: string | null }} Hold
 */
/**
 * @typedef {{ id: string, sender: Party, sender_status: string, memo: string, block: number | null,
 *   time: string | null }} Anchor
 */

/** @typedef {{ to: string, asset: string, amount: string }} Payment */
/** @typedef {Payment & { from: string }} Leg */
/** @typedef {{ lapses_at: U64, legs: Leg[] }} Terms */
/** @typedef {{ type: string, height: U64, view?: U64, number?: U64 }} Subject */
/**
 * @typedef {{ type: "transfer", legs: Payment[] }
 *   | { type: "anchor", digest: string }
 *   | { type: "cancel" }
 *   | { type: "hold", lapses_at: U64 } & Payment
 *   | { type: "capture", hold: string, amount?: string | null }
 *   | { type: "release", hold: string }
 *   | { type: "swap" | "net_swap", terms: Terms, signatures: { key: string }[] }
 *   | { type: "back_out", terms: Terms }
 *   | { type: "open_accounts", accounts: { key: string, name?: string | null }[] }
 *   | { type: "open_joint_account", name?: string | null, signers: Signers }
 *   | { type: "set_signers", signers: Signers }
 *   | { type: "mint" } & Payment
 *   | { type: "burn", asset: string, amount: string }
 *   | { type: "freeze" | "freeze_outgoing" | "unfreeze", account: string, asset: string }
 *   | { type: "joint", order: Order, signatures: { key: string }[] }
 *   | { type: "propose", changes: Change[], lapses_at: U64 }
 *   | { type: "approve" | "withdraw", proposal: string }
 *   | { type: "act_for", account: string, action: Action }
 *   | { type: "referenced", reference: string, checked_height: U64, action: Action }
 *   | { type: "replace_key", account: string, new_key: { key: string } }
 *   | { type: "set_recovery", recovery?: { account: string, delay_ms: number } | null }
 *   | { type: "open_keyless_accounts", custodian: string, names: string[] }
 *   | { type: "rename", account: string, name: string }
 *   | { type: "capture_part", hold: string, amount: string }
 *   | { type: "set_approval", asset: string, holders: string[], approved: boolean }
 *   | { type: "seize", account: string, to: string, asset: string, parts: { hold?: string | null, amount: string }[] }
 *   | { type: "consent_to_issuer", asset: string, issuer?: string | null }
 *   | { type: "evidence", evidence: { epoch: number, subject: Subject, sayings: { content: string }[] } }} Action
 */
/** @typedef {{ account: string, nonce: U64, lapses_at: U64, action: Action }} Order */
/**
 * @typedef {{ type: "set_admins", threshold: number, accounts: string[] }
 *   | { type: "add_validator" | "add_observer", name: string, key: string, addresses?: string[] }
 *   | { type: "remove_validator" | "remove_observer", key: string }
 *   | { type: "add_asset", code: string, decimals: number, issuer?: string | null }
 *   | { type: "set_issuer", asset: string, issuer?: string | null }
 *   | { type: "add_registrar" | "remove_registrar", account: string }
 *   | { type: "set_rules", version: number, from_height: U64 }
 *   | { type: "set_asset_policy", asset: string, policy: Policy }
 *   | { type: "reserve_prefix", prefix: string, registrar?: string | null }
 *   | { type: "set_suspended", account: string, suspended: boolean }
 *   | { type: "rename_account", account: string, name: string }
 *   | { type: "set_parameters" }} Change
 */
/** @typedef {{ sender: string, nonce: U64, expires_at?: U64, memo?: string, action: Action }} Transaction */
/**
 * @typedef {{ id: string, status: string, reason: string | null, path: string | null, block: number | null,
 *   time?: string | null, changes?: Record<string, string>, names?: Record<string, string>,
 *   transaction: Transaction }} Receipt
 */

/**
 * @typedef {{ admins: Party[], threshold: number, registrars: Party[], parameters: Record<string, number>,
 *   reserved_prefixes: { prefix: string, registrar: Party }[],
 *   rules_version: number, next_rules: { version: number, from_height: U64 } | null }} Governance
 */
/**
 * @typedef {{ id: string, proposer: Party, block: number, changes: Change[], lapses_at: U64, approvals: Party[],
 *   threshold: number | null, status: string, executed_in: number | null }} Proposal
 */
/** @typedef {{ name: string, key: string, connected: boolean, height: number | null, evidence: number }} Member */
/**
 * @typedef {{ epoch: number, quorum: number, tolerated_faults: number, height: number, view: number, leader: string,
 *   validators: Member[], observers: Member[], next: { epoch: number, validators: Member[] } | null }} Validators
 */
/** @typedef {{ id: string, accused: Party, epoch: number, subject: Subject, block: number }} Evidence */
/**
 * @typedef {{ time_ms: number, transactions: number, fast: number, finality_p50_ms: number | null,
 *   finality_p99_ms: number | null }} Second
 */
/** @typedef {{ seconds: Second[], accounts: number }} Stats */
/** @typedef {{ kind: string, id: string }} Match */

export {};
