//! Runs HL7's CQL test suite, and keeps the results in `docs/cql.md` current.

mod check;
mod suite;
mod support;

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Result, ensure};
use serde::Deserialize;

use crate::translator::Translator;
use check::Verdict;
use support::Tally;

/// The share of the cases in scope that must pass, not counting those that the translator gets wrong.
const TARGET_PERCENT: usize = 99;

#[derive(Deserialize)]
struct KnownFailures {
    #[serde(rename = "cql-translator")]
    translator: Vec<Known>,
    #[serde(rename = "cql")]
    engine: Vec<Known>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Known {
    reason: String,
    cases: Vec<String>,
}

pub fn run(root: &Path, shared: &Path, check: bool) -> Result<()> {
    let known: KnownFailures = toml::from_str(&std::fs::read_to_string(root.join("tests/known_failures.toml"))?)?;
    let (mut translator, mut engine) = (reasons(&known.translator), reasons(&known.engine));
    let (cases, skipped): (Vec<_>, Vec<_>) = suite::read(shared)?.into_iter().partition(|it| it.in_scope);
    let sources: Vec<_> = cases.iter().map(suite::Case::library).collect();
    let translations = Translator::new(shared)?.translate(&sources, &BTreeMap::new())?;

    let mut tally = Tally::new(skipped.len());
    let mut surprises = Vec::new();
    for (case, elm) in cases.iter().zip(&translations) {
        let name = case.name.as_str();
        match (check::verdict(case, elm)?, translator.remove(name), engine.remove(name)) {
            (Verdict::Passed, None, None) => tally.add(elm, true),
            (Verdict::RefusedByTranslator, None, None) => tally.refused_by_translator += 1,
            (Verdict::Failed(_), Some(reason), None) => {
                println!("mistranslated: {name}: {reason}");
                tally.mistranslated += 1;
            }
            (Verdict::Failed(_), None, Some(reason)) => {
                println!("known failure: {name}: {reason}");
                tally.add(elm, false);
            }
            (Verdict::Failed(fault), ..) => {
                surprises.push(format!("{name}\n    {}\n    {fault}", case.expression));
                tally.add(elm, false);
            }
            _ => {
                surprises.push(format!("{name} passes: take it off the list of known failures"));
                tally.add(elm, true);
            }
        }
    }
    surprises.extend(translator.keys().chain(engine.keys()).map(|it| format!("{it} is listed, but is not a case")));
    surprises.iter().for_each(|it| println!("UNEXPECTED: {it}"));

    let (passed, failed) = (tally.passed + tally.refused_by_translator, tally.failed + tally.mistranslated);
    println!("cql-tests: {passed} passed, {failed} failed, {} skipped", skipped.len());
    ensure!(surprises.is_empty(), "{} results differ from the list of known failures", surprises.len());
    ensure!(passed * 100 >= (passed + tally.failed) * TARGET_PERCENT, "fewer than {TARGET_PERCENT}% pass");
    tally.publish(&root.join("docs/cql.md"), check)
}

fn reasons(list: &[Known]) -> BTreeMap<&str, &str> {
    list.iter().flat_map(|known| known.cases.iter().map(|it| (it.as_str(), known.reason.as_str()))).collect()
}
