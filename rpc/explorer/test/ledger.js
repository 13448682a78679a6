// A small ledger that has seen every action of version 1 of the rules, which allows names that hide characters.

import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { evidence, transfer } from "./signing.js";

export const ODD_NAME = "<b>odd\u202Eeman</b>";
export const ODD_MEMO = '=1+1;@A1,"<img src=x>"\n\u202Eabc';
export const SALES = 60;

export function genesis(network) {
  const account = (name, balances) => ({ name, key: network.key(name), balances });
  return {
    chain_id: "clearing-demo",
    genesis_time: "2026-01-01T00:00:00Z",
    admins: { threshold: 2, accounts: ["treasury", "alice", "bob"] },
    registrars: ["treasury"],
    assets: [
      { code: "USD", decimals: 2, issuer: "treasury" },
      { code: "EUR", decimals: 2, issuer: "treasury" },
      { code: "GOLD", decimals: 3 },
      { code: "WEI", decimals: 18 },
      { code: "..", decimals: 0 },
    ],
    accounts: [
      account("treasury", { USD: "2500000", EUR: "800000" }),
      account("alice", { USD: "48200.75", EUR: "1200" }),
      account("bob", { USD: "9150", GOLD: "12.5" }),
      account("payroll", { USD: "640000" }),
      account("market", { USD: "125000", EUR: "94000" }),
      account("bakery", { USD: "3100" }),
      account("reserve", { WEI: "340282366920938463463.374607431768211455" }),
      account("idle"),
      { name: ODD_NAME, key: network.key("odd"), balances: { USD: "50" } },
      { key: network.key("nameless"), balances: { USD: "700" } },
    ],
    parameters: { block_interval_ms: 200 },
  };
}

async function payments(network, ids) {
  const sales = Array.from({ length: SALES }, (_, n) =>
    transfer(network, "market", n, [["bakery", "USD", 1000 + n]], `Order ${n}`),
  );
  const wages = ["alice", "bob", "nameless"].map((to, n) => [to, "USD", 412_050 - n * 37_525]);
  await network.submit(sales);
  const receipts = await network.submit([
    transfer(network, "payroll", 0, wages, "December wages"),
    transfer(network, "reserve", 0, [["bob", "WEI", 2n ** 53n + 1n]], "", 2n ** 53n),
    transfer(network, "odd", 0, [["bakery", "USD", 1]], ODD_MEMO),
    transfer(network, "nameless", 0, [["bob", "USD", 99_000_000]], "Too much"),
    evidence(network, "west"),
  ]);
  if (receipts.some((receipt) => receipt.error)) throw new Error(JSON.stringify(receipts));
  [ids.transfer, ids.large, ids.odd, ids.failed, ids.evidence] = receipts.map(({ id }) => id);
}

async function holdsAndSwaps(network, ids) {
  ids.hold = await network.run("alice", "hold place --to bob --amount 400 --asset USD", { memo: "Deposit" });
  ids.capture = await network.run("bob", `hold capture ${ids.hold} --amount 250`);
  const unwanted = await network.run("alice", "hold place --to bob --amount 15 --asset EUR");
  ids.release = await network.run("bob", `hold release ${unwanted}`);
  ids.openHold = await network.run("alice", "hold place --to market --amount 120 --asset USD --lapses 2h");
  for (const file of ["deal.json", "undone.json"]) {
    await network.run(null, `swap new ${file} --leg alice bob 5300 USD --leg bob alice 2 GOLD`);
  }
  for (const party of ["alice", "bob"]) await network.run(party, "swap sign deal.json");
  ids.swap = await network.run("bob", "swap send deal.json");
  ids.back_out = await network.run("alice", "swap back-out undone.json");
}

async function issuing(network, ids) {
  ids.open_accounts = await network.run("treasury", `open ${network.key("carol")} --name carol`);
  ids.mint = await network.run("treasury", "mint --to carol --amount 3000 --asset EUR");
  ids.burn = await network.run("treasury", "burn --amount 1000 --asset EUR");
  ids.unfreeze = await network.run("treasury", "unfreeze carol --asset USD");
  ids.freeze = await network.run("treasury", "freeze carol --asset EUR");
  ids.cancel = await network.run("treasury", "cancel");
}

async function jointAccount(network, ids) {
  const signers = "--threshold 2 --signer alice --signer bob";
  ids.open_joint_account = await network.run("treasury", `joint open --name fund ${signers} --signer carol`);
  await network.run("treasury", "transfer --to fund --amount 20000 --asset USD", { memo: "Seed money" });
  const order = async (file, words) => {
    await network.run("alice", `${words} --joint fund --order ${file}`);
    await network.run("bob", `order sign ${file}`);
    return network.run("bob", `order send ${file}`);
  };
  ids.joint = await order("rent.json", "transfer --to market --amount 1850 --asset USD");
  ids.set_signers = await order("keys.json", `joint set-signers ${signers} --signer ${network.key("spare")}`);
}

async function governance(network, ids) {
  ids.propose = await network.run("alice", "proposal new --add-asset CHF,2,treasury --add-registrar bob");
  ids.approve = await network.run("bob", `proposal approve ${ids.propose}`);
  const unwanted = await network.run("bob", "proposal new --admins alice,bob --threshold 1 --remove-observer audit");
  ids.withdraw = await network.run("bob", `proposal withdraw ${unwanted}`);
  const changes = `--add-observer centre,${network.key("centre")} --set view_timeout_ms=3000 --set-issuer GOLD,bob`;
  ids.openProposal = await network.run("treasury", `proposal new ${changes}`, { memo: "Agreed in December" });
}

/** Gives the ids of the transactions, each by the name of its kind. */
export async function populate(network) {
  const ids = {};
  await payments(network, ids);
  await Promise.all([holdsAndSwaps(network, ids), issuing(network, ids)]);
  await jointAccount(network, ids);
  await governance(network, ids);
  writeFileSync(join(network.folder, "contract.txt"), "Delivery by 31 January.\n");
  ids.anchor = await network.run("alice", "anchor contract.txt", { memo: "Contract 17" });
  ids.digest = (await network.get(`transactions/${ids.anchor}?wait=block`)).transaction.action.digest;
  return ids;
}

/** One address for each kind of page. */
export async function everyPage(network, ids) {
  const { digest, ...transactions } = ids;
  const lists = ["blocks", "transactions", "waiting", "accounts", "assets", "validators", "proposals"];
  return {
    overview: "",
    ...Object.fromEntries(lists.map((list) => [list, list])),
    ...Object.fromEntries(
      Object.entries(transactions).map(([kind, id]) => [`transaction-${kind}`, `transaction/${id}`]),
    ),
    block: `block/${(await network.get(`transactions/${ids.failed}`)).block}`,
    genesis: "block/0",
    account: "account/alice",
    holds: "account/alice?tab=holds",
    joint: "account/fund",
    odd: `account/${network.key("odd")}`,
    reserve: "account/reserve",
    idle: "account/idle",
    asset: "asset/USD",
    proposal: `proposal/${ids.openProposal}`,
    anchor: `anchor/${digest}`,
    nothing: "search?q=nobody",
  };
}
