// Translates CQL to ELM with the reference translator: `node translate.mjs request.json`.

import { readFileSync, renameSync, writeFileSync } from "node:fs";
import { argv } from "node:process";

import {
  CqlCompilerOptions,
  CqlTranslator,
  LibraryManager,
  ModelManager,
  createLibrarySourceProvider,
  createModelInfoProvider,
  createUcumService,
  stringAsSource,
} from "@cqframework/cql/cql-to-elm";

/**
 * @typedef {object} Request
 * @property {Record<string, string>} models Model information XML, by the model's name in lower case.
 * @property {Record<string, string>} includes CQL that the sources may include, by library name.
 * @property {{cql: string, output: string}[]} sources Each library's text, and the file to write its ELM to.
 */

/** A library that says this gets its own text into its ELM, for highlighting. */
const WITH_TEXT = "// Translated with annotations.";

/** @type {Request} */
const request = JSON.parse(readFileSync(argv[2], "utf8"));

/** @param {string | undefined} text */
function asSource(text) {
  return text === undefined ? null : stringAsSource(text);
}

/** @returns {never} */
function noUnitArithmetic() {
  throw new Error("translating needs no arithmetic on units");
}

/**
 * A crash is reported as the translator reports any other error.
 * @param {string} cql
 * @param {LibraryManager} libraries
 * @returns {string}
 */
function translate(cql, libraries) {
  try {
    return CqlTranslator.fromText(cql, libraries).toJson();
  } catch (error) {
    return JSON.stringify({ library: { annotation: [{ errorSeverity: "error", message: String(error) }] } });
  }
}

const models = new ModelManager();
models.modelInfoLoader.registerModelInfoProvider(
  createModelInfoProvider((name) => asSource(request.models[name.toLowerCase()])),
);
// Every unit is let through, so that the engine is the one to judge it.
const units = createUcumService(noUnitArithmetic, () => null, noUnitArithmetic, noUnitArithmetic);
const { EnableAnnotations, EnableLocators } = CqlCompilerOptions.Options;
const [plain, annotated] = [undefined, new CqlCompilerOptions().withOptions([EnableAnnotations, EnableLocators])].map(
  (options) => {
    const libraries = new LibraryManager(models, options, undefined, units);
    const sources = createLibrarySourceProvider((name) => asSource(request.includes[name]));
    libraries.librarySourceLoader.registerProvider(sources);
    return libraries;
  },
);

for (const { cql, output } of request.sources) {
  // Renamed into place, so that an interrupted run leaves no half file in the cache.
  writeFileSync(`${output}.part`, translate(cql, cql.includes(WITH_TEXT) ? annotated : plain));
  renameSync(`${output}.part`, output);
}
