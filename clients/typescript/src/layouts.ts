// The layouts of docs/transactions.md.

import {
  AMOUNT,
  BOOL,
  type Codec,
  codec,
  HASH,
  KEY,
  list,
  optional,
  SIGNATURE,
  STRING,
  struct,
  tagged,
  U32,
  U64,
  U8,
  withDefault,
} from "./encoding.js";

/** Whether actions of these types, from the outside in, may wrap each other. */
export function mayNest(wrappers: string[]): boolean {
  return /^(joint)?(act_for){0,2}(referenced)?$/.test(wrappers.join(""));
}

/** Reading checks the nesting, which bounds its depth. */
function actionWithin(wrapper: string): Codec {
  return codec(
    (value, path, out): unknown => ACTION(value, path, out),
    (reader): unknown => {
      reader.wrappers.push(wrapper);
      if (!mayNest(reader.wrappers)) throw new RangeError("an action in it is wrapped in one that cannot hold it");
      const action = ACTION.read(reader);
      reader.wrappers.pop();
      return action;
    },
  );
}

const PAYMENT = { to: KEY, asset: STRING, amount: AMOUNT };
const COSIGNATURE = struct({ key: KEY, signature: SIGNATURE });
const COSIGNATURES = list(COSIGNATURE);
const PART = struct({ hold: optional(HASH), amount: AMOUNT });
const POLICY = struct({ seizable: withDefault(BOOL, false), approved_holders_only: withDefault(BOOL, false) });
export const SIGNERS = struct({ threshold: U32, keys: list(KEY) });
const MEMBER = struct({ name: STRING, key: KEY, addresses: withDefault(list(STRING), []) });
const ROUND = struct({ view: U64, height: U64 });

export const TERMS = struct({ salt: HASH, lapses_at: U64, legs: list(struct({ from: KEY, ...PAYMENT })) });
export const ORDER = struct({
  account: KEY,
  nonce: U64,
  lapses_at: U64,
  action: actionWithin("joint"),
});

const CHANGE = tagged({
  set_admins: struct({ threshold: U32, accounts: list(KEY) }),
  add_validator: MEMBER,
  remove_validator: struct({ key: KEY }),
  add_observer: MEMBER,
  remove_observer: struct({ key: KEY }),
  add_asset: struct({ code: STRING, decimals: U8, issuer: optional(KEY) }),
  set_issuer: struct({ asset: STRING, issuer: optional(KEY) }),
  add_registrar: struct({ account: KEY }),
  remove_registrar: struct({ account: KEY }),
  set_parameters: struct({
    block_interval_ms: optional(U64),
    min_block_gap_ms: optional(U64),
    view_timeout_ms: optional(U64),
    lane_window_bytes: optional(U64),
  }),
  set_rules: struct({ version: U32, from_height: U64 }),
  set_asset_policy: struct({ asset: STRING, policy: POLICY }),
  reserve_prefix: struct({ prefix: STRING, registrar: optional(KEY) }),
  set_suspended: struct({ account: KEY, suspended: BOOL }),
  rename_account: struct({ account: KEY, name: STRING }),
});

export const SUBJECT = tagged({
  batch: struct({ number: U64, height: U64 }),
  proposal: ROUND,
  block_vote: ROUND,
  commit: ROUND,
});

export const EVIDENCE = struct({
  epoch: U64,
  subject: SUBJECT,
  sayings: list(struct({ content: HASH, signature: SIGNATURE }), 2),
});

export const ACTION: Codec = tagged({
  transfer: struct({ legs: list(struct(PAYMENT)) }),
  anchor: struct({ digest: HASH }),
  cancel: struct({}),
  hold: struct({ ...PAYMENT, lapses_at: U64 }),
  capture: struct({ hold: HASH, amount: optional(AMOUNT) }),
  release: struct({ hold: HASH }),
  swap: struct({ terms: TERMS, signatures: COSIGNATURES }),
  back_out: struct({ terms: TERMS }),
  open_accounts: struct({ accounts: list(struct({ key: KEY, name: optional(STRING) })) }),
  open_joint_account: struct({ name: optional(STRING), signers: SIGNERS }),
  set_signers: struct({ signers: SIGNERS }),
  mint: struct(PAYMENT),
  burn: struct({ asset: STRING, amount: AMOUNT }),
  freeze: struct({ account: KEY, asset: STRING }),
  unfreeze: struct({ account: KEY, asset: STRING }),
  joint: struct({ order: ORDER, signatures: COSIGNATURES }),
  propose: struct({ changes: list(CHANGE), lapses_at: U64 }),
  approve: struct({ proposal: HASH }),
  withdraw: struct({ proposal: HASH }),
  evidence: struct({ evidence: EVIDENCE }),
  act_for: struct({ account: KEY, action: actionWithin("act_for") }),
  referenced: struct({ reference: STRING, checked_height: U64, action: actionWithin("referenced") }),
  replace_key: struct({ account: KEY, new_key: COSIGNATURE }),
  set_recovery: struct({ recovery: optional(struct({ account: KEY, delay_ms: U64 })) }),
  open_keyless_accounts: struct({ custodian: KEY, names: list(STRING) }),
  rename: struct({ account: KEY, name: STRING }),
  capture_part: struct({ hold: HASH, amount: AMOUNT }),
  net_swap: struct({ terms: TERMS, signatures: COSIGNATURES }),
  freeze_outgoing: struct({ account: KEY, asset: STRING }),
  set_approval: struct({ asset: STRING, holders: list(KEY), approved: BOOL }),
  seize: struct({ account: KEY, to: KEY, asset: STRING, parts: list(PART) }),
  consent_to_issuer: struct({ asset: STRING, issuer: optional(KEY) }),
});

export const UNSIGNED = struct({
  sender: KEY,
  nonce: U64,
  expires_at: withDefault(U64, 0),
  memo: withDefault(STRING, ""),
  action: ACTION,
});
