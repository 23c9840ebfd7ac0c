// Counts a measure's populations with fqm-execution: `node fqm.mjs content.json patients.ndjson start end`.

import { readFileSync } from "node:fs";
import { argv, stdout } from "node:process";

import { Calculator } from "fqm-execution";

const [content, patients, start, end] = argv.slice(2);
const bundles = readFileSync(patients, "utf8")
  .trimEnd()
  .split("\n")
  .map((line) => JSON.parse(line));

// Its quickest settings: populations and nothing else.
const { results } = await Calculator.calculate(JSON.parse(readFileSync(content, "utf8")), bundles, {
  measurementPeriodStart: `${start}T00:00:00.000Z`,
  measurementPeriodEnd: `${end}T23:59:59.999Z`,
  calculateSDEs: false,
  calculateRAVs: false,
  calculateHTML: false,
  calculateClauseCoverage: false,
  verboseCalculationResults: false,
  trustMetaProfile: true,
});

const populations = results.flatMap((it) => it.detailedResults?.[0].populationResults ?? []);
const counts = ["initial-population", "denominator", "denominator-exclusion", "numerator"].map(
  (code) => populations.filter((it) => it.populationType === code && it.result).length,
);
stdout.write(`${JSON.stringify(counts)}\n`);
