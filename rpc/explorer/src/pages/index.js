import { account } from "./account.js";
import { accounts } from "./accounts.js";
import { anchor } from "./anchor.js";
import { asset, assets } from "./assets.js";
import { block, blocks } from "./blocks.js";
import { overview } from "./overview.js";
import { proposal, proposals } from "./proposals.js";
import { search } from "./search.js";
import { transaction } from "./transaction.js";
import { transactions } from "./transactions.js";
import { validators } from "./validators.js";

/** @import { PageLoader } from "../types.js" */

/**
 * By the first part of the URL. `section` is the one that the header marks.
 * @type {Map<string, { load: PageLoader, section?: string }>}
 */
export const PAGES = new Map(
  Object.entries({
    "": { load: overview, section: "" },
    blocks: { load: blocks, section: "blocks" },
    block: { load: block, section: "blocks" },
    transactions: { load: transactions, section: "transactions" },
    waiting: { load: transactions, section: "transactions" },
    transaction: { load: transaction, section: "transactions" },
    anchor: { load: anchor, section: "transactions" },
    accounts: { load: accounts, section: "accounts" },
    account: { load: account, section: "accounts" },
    assets: { load: assets, section: "assets" },
    asset: { load: asset, section: "assets" },
    validators: { load: validators, section: "validators" },
    proposals: { load: proposals, section: "proposals" },
    proposal: { load: proposal, section: "proposals" },
    search: { load: search },
  }),
);
