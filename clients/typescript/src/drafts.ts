// What `send` is given, and the wrappers that it gets before it is signed. Nothing here does any I/O.

import { inspect } from "node:util";

import { withAmounts } from "./amounts.js";
import { KEY, STRING, toBytes } from "./encoding.js";
import { ACTION } from "./layouts.js";
import type { Action, Intent, Transaction } from "./types.js";
import { isReference } from "./validation.js";
import { layersOf, needsAccount } from "./wrappers.js";

/** The reference in Unicode's form NFC, which is the only one that the ledger takes. */
export function normalReference(text: string): string {
  const reference = STRING(text, "reference", []).normalize("NFC");
  if (isReference(reference)) return reference;
  throw new RangeError(
    "a reference has 1 to 128 bytes, with no control character and no space at either end, " +
      `and is not "." or "..": ${inspect(text)}`,
  );
}

/** When a hold lapses is no term, since a retry works that out anew. */
function termsOf(wrapped: Action): Buffer {
  const action = layersOf(wrapped).at(-1);
  return toBytes(ACTION, action?.type === "hold" ? { ...action, lapses_at: 0 } : action, "action");
}

/** A checked copy of an intent. Below, `own` is the account that the sender's key stands for. */
export class Draft {
  readonly action: Action;
  readonly memo: string | undefined;
  readonly reference: string | undefined;
  readonly #forAccount: string | undefined;
  checkedHeight = 0;

  constructor({ action, memo, reference, forAccount }: Intent) {
    this.action = withAmounts(ACTION(action, "transaction.action", [])) as Action;
    this.memo = memo;
    this.reference = reference === undefined ? undefined : normalReference(reference);
    this.#forAccount = forAccount === undefined ? undefined : KEY(forAccount, "forAccount", []);
    if ((this.reference || this.#forAccount) && !needsAccount(this.action)) {
      throw new RangeError(`${action.type} takes neither a reference nor an account to act for`);
    }
    if (this.reference && layersOf(this.action).length > 1) {
      throw new RangeError(`a reference cannot hold ${action.type}; give the action within it`);
    }
  }

  /** The account that uses the reference. */
  payer(own: string): string {
    return this.#forAccount ?? own;
  }

  hasTermsOf({ action }: Transaction): boolean {
    return termsOf(this.action).equals(termsOf(action));
  }

  asSentBy(key: string, own: string): Action {
    const { reference } = this;
    let { action } = this;
    if (reference) action = { type: "referenced", reference, checked_height: this.checkedHeight, action };
    if (this.payer(own) !== own) action = { type: "act_for", account: this.payer(own), action };
    const isWrapped = action.type === "act_for" && action.account === own;
    return key !== own && needsAccount(action) && !isWrapped ? { type: "act_for", account: own, action } : action;
  }
}
