import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { csv, textCell } from "../src/format/csv.js";
import { decimal, grouped, percent } from "../src/format/numbers.js";
import { readings } from "../src/format/query.js";
import { visible } from "../src/format/text.js";
import { delay, isDay } from "../src/format/time.js";
import { FAILURES } from "../src/words/failures.js";

test("amounts are exact", () => {
  assert.equal(grouped(decimal("-123456789", 4)), "-12,345.6789");
  assert.equal(decimal("-5", 2), "-0.05");
  assert.equal(decimal("0", 0), "0");
  assert.equal(decimal(2n ** 128n - 1n, 38), "3.40282366920938463463374607431768211455");
  assert.deepEqual([percent(2n ** 100n - 1n, 2n ** 100n), percent(0, 0)], [99.99, 0]);
});

test("hidden characters are shown, and other scripts are left alone", () => {
  assert.equal(visible("al\u200Dice\u200B\u2066\u001B\u3164"), "al[U+200D]ice[U+200B][U+2066][U+001B][U+3164]");
  for (const text of ["می\u200Cخواهم", "👩\u200D💻 ❤\uFE0F", "Zoë 東京"]) assert.equal(visible(text), text);
});

test("no text starts a formula", () => {
  for (const text of ["=A1", "+1", "-1", "@SUM(A1)", "  =A1", "＝A1"]) assert.equal(textCell(text), `'${text}`);
  assert.equal(textCell("\t=A1"), "[U+0009]=A1");
  assert.equal(csv([[textCell('a; ="b"'), "-1.50"]]), `\uFEFF"a;' =""b""",-1.50\r\n`);
});

test("every documented failure has its words", () => {
  const reference = readFileSync(new URL("../../../docs/transactions.md", import.meta.url), "utf8");
  const reasons = [...reference.split("## Failures")[1].matchAll(/^\| \d+ \| `(\w+)`/gm)].map((match) => match[1]);
  assert.deepEqual(Object.keys(FAILURES), reasons);
});

test("delays are exact, and days are the calendar's", () => {
  assert.deepEqual([86_400_000, 129_600_000, 1500].map(delay), ["1 day", "36 hours", "1,500 milliseconds"]);
  const days = ["2028-02-29", "2027-02-29", "2027-13-01", "2027-1-1", "1969-12-31", "soon"];
  assert.deepEqual(days.filter(isDay), ["2028-02-29"]);
});

test("a search takes a text as it is before it drops any punctuation", () => {
  assert.deepEqual(readings('"Acme Inc."'), ['"Acme Inc."', "Acme Inc.", "Acme Inc"]);
  assert.deepEqual(readings(""), []);
});
