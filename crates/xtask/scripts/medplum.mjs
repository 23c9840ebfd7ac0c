// Counts the resources that @medplum/core finds invalid: `node medplum.mjs profiles.ndjson resources.ndjson`.

import { readFileSync } from "node:fs";
import { argv, stdout } from "node:process";

import { indexStructureDefinitionBundle, loadDataType, OperationOutcomeError, validateResource } from "@medplum/core";
import { readJson } from "@medplum/definitions";

/** @param {string} path */
const lines = (path) =>
  readFileSync(path, "utf8")
    .trimEnd()
    .split("\n")
    .map((line) => JSON.parse(line));

indexStructureDefinitionBundle(readJson("fhir/r4/profiles-types.json"));
indexStructureDefinitionBundle(readJson("fhir/r4/profiles-resources.json"));
const profiles = new Map(lines(argv[2]).map((it) => [it.url, it]));
// It cannot read the profile for Provenance, which no resource here claims.
profiles.forEach((it) => it.type === "Provenance" || loadDataType(it));

let invalid = 0;
for (const resource of lines(argv[3])) {
  try {
    validateResource(resource, { profile: profiles.get(resource.meta.profile[0]) });
  } catch (error) {
    if (!(error instanceof OperationOutcomeError)) throw error;
    invalid += 1;
  }
}
stdout.write(`${invalid}\n`);
