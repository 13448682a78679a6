// A ledger with controllers, references and issuers' powers, and every action and change that they bring.

import { joint, netSwap, replaceKey } from "./signing.js";

export const ODD_REFERENCE = "=A1;@b/../?#%20&<i>\u202E{id}";
export const DIGEST = "d1".repeat(32);
const DAY_MS = 86_400_000;

export function genesis(network) {
  const account = (name, balances) => ({ name, key: network.key(name), balances });
  const people = ["alice", "bob", "carol", "dave", "shop", "mallory"].map((name) => account(name, { USD: "1000" }));
  return {
    chain_id: "banks",
    genesis_time: "2026-01-01T00:00:00Z",
    rules_version: 2,
    admins: { threshold: 1, accounts: ["admin", "bank"] },
    registrars: ["bank"],
    assets: [
      { code: "USD", decimals: 2, issuer: "state" },
      { code: "BOND", decimals: 2, issuer: "state" },
      { code: "CHF", decimals: 2, issuer: "state" },
    ],
    accounts: [...people, account("bank", { USD: "50000" }), account("state"), account("admin")],
    parameters: { block_interval_ms: 50, min_block_gap_ms: 10 },
  };
}

const later = () => Date.now() + DAY_MS;
const actFor = (account, action) => ({ type: "act_for", account, action });
const referenced = (reference, action) => ({ type: "referenced", reference, checked_height: 0, action });
const pay = (to, units, asset = "USD") => ({ type: "transfer", legs: [{ to, asset, amount: `${units}` }] });
export const propose = (...changes) => ({ type: "propose", changes, lapses_at: later() });
const keyOf = async (network, name) => (await network.get(`accounts/${encodeURIComponent(name)}`)).key;

async function custody(network, ids) {
  const [bank, shop] = ["bank", "shop"].map((name) => network.key(name));
  const names = ["bank/ann", "bank/c2", "bank/c3"];
  ids.open_keyless_accounts = await network.act("bank", { type: "open_keyless_accounts", custodian: bank, names });
  const [ann, second, third] = await Promise.all(names.map((name) => keyOf(network, name)));
  await network.act("bank", pay(ann, 50_000));
  ids.act_for = await network.act("bank", actFor(ann, referenced("INV-7", pay(shop, 1250))), { memo: "Flowers" });
  ids.repeat = await network.act("bank", actFor(ann, referenced("INV-7", pay(shop, 1))), { fails: "reference_used" });
  ids.stranger = await network.act("mallory", actFor(ann, pay(shop, 9)), { fails: "not_controller" });
  ids.rename = await network.act("bank", { type: "rename", account: second, name: "=bank/<i>ben" });
  ids.rename_account = await network.act("admin", propose({ type: "rename_account", account: third, name: "cy" }));

  const signers = { threshold: 1, keys: [network.key("bob")] };
  await network.act("bank", { type: "open_joint_account", name: "desk", signers });
  const desk = await keyOf(network, "desk");
  await network.act("bank", { type: "open_keyless_accounts", custodian: desk, names: ["bank/dee"] });
  const dee = await keyOf(network, "bank/dee");
  await network.act("bank", pay(dee, 700));
  const order = { account: desk, nonce: 0, lapses_at: later(), action: actFor(dee, referenced("D-1", pay(shop, 300))) };
  ids.ordered = await network.act("bob", joint(network, order, ["bob"]));

  ids.replace_key = await network.act("bank", replaceKey(network, bank, "bank-2"));
  ids.nested = await network.act("bank-2", actFor(bank, actFor(ann, referenced(ODD_REFERENCE, pay(shop, 2000)))));
  ids.signed = await network.act("bank-2", actFor(bank, pay(shop, 100)));
  ids.unwrapped = await network.act("bank-2", pay(shop, 5), { fails: "not_controller" });
  ids.cancel = await network.act("bank-2", { type: "cancel" });
  ids.anchor = await network.act("bank-2", { type: "anchor", digest: DIGEST });
}

async function recovery(network, ids) {
  const named = { account: network.key("alice"), delay_ms: 7 * DAY_MS };
  ids.set_recovery = await network.act("carol", { type: "set_recovery", recovery: named });
  ids.recover = await network.act("alice", replaceKey(network, network.key("carol"), "carol-2"));
  ids.referenced = await network.act("alice", referenced("INV-7", pay(network.key("shop"), 990)));
  await network.act("alice", referenced("Zo\u00EB", pay(network.key("shop"), 11)));
}

async function issuing(network, ids) {
  const [alice, bob, shop, state] = ["alice", "bob", "shop", "state"].map((name) => network.key(name));
  const asset = "BOND";
  const policy = { seizable: true, approved_holders_only: true };
  ids.set_asset_policy = await network.act("admin", propose({ type: "set_asset_policy", asset, policy }));
  const approval = (holders, approved) => network.act("state", { type: "set_approval", asset, holders, approved });
  ids.set_approval = await approval([alice, bob, shop], true);
  await network.act("state", { type: "mint", to: alice, asset, amount: "100000" });
  ids.unapproved = await network.act("alice", pay(network.key("dave"), 1, asset), { fails: "not_approved" });
  ids.hold = await network.act("alice", { type: "hold", to: shop, asset, amount: "40000", lapses_at: later() });
  ids.capture_part = await network.act("shop", { type: "capture_part", hold: ids.hold, amount: "15000" });
  const parts = [{ amount: "900" }, { hold: ids.hold, amount: "100" }];
  ids.seize = await network.act("state", { type: "seize", account: alice, to: state, asset, parts });
  const legs = [
    { from: alice, to: bob, asset: "USD", amount: "500000" },
    { from: bob, to: alice, asset: "USD", amount: "495000" },
    { from: alice, to: shop, asset, amount: "200" },
  ];
  const terms = { salt: DIGEST, lapses_at: later(), legs };
  ids.net_swap = await network.act("bob", netSwap(network, terms, ["alice", "bob"]));
  ids.freeze_outgoing = await network.act("state", { type: "freeze_outgoing", account: alice, asset });
  ids.disapproval = await approval([shop], false);
}

async function governance(network, ids) {
  const [bank, bob, dave] = ["bank", "bob", "dave"].map((name) => network.key(name));
  ids.reserve_prefix = await network.act(
    "admin",
    propose({ type: "reserve_prefix", prefix: "bank/", registrar: bank }),
  );
  ids.set_suspended = await network.act("admin", propose({ type: "set_suspended", account: dave, suspended: true }));
  const handOver = (asset) => network.act("admin", propose({ type: "set_issuer", asset, issuer: bob }));
  ids.waitingIssuer = await handOver("BOND");
  ids.doneIssuer = await handOver("CHF");
  ids.consent_to_issuer = await network.act("state", { type: "consent_to_issuer", asset: "CHF", issuer: bob });
}

/** Gives the ids of the transactions, each by the name of its kind. */
export async function populate(network) {
  const ids = {};
  for (const part of [custody, recovery, issuing, governance]) await part(network, ids);
  return ids;
}

/** One address for each kind of page. */
export function everyPage(network, ids) {
  const accounts = ["bank", "bank%2Fann", "carol", "dave", "alice", "shop", "cy", network.key("carol-2")];
  const tabs = ["bank?tab=opened", "alice?tab=holds", "shop?tab=references&reference=INV-7"];
  return [
    ...["", "transactions", "accounts", "assets", "asset/BOND", "proposals", `proposal/${ids.waitingIssuer}`],
    ...[...accounts, ...tabs].map((account) => `account/${account}`),
    ...Object.values(ids).map((id) => `transaction/${id}`),
    `anchor/${DIGEST}`,
  ];
}
