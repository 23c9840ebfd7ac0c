//! The part of `docs/cql.md` that states the results, in all and for each ELM node.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::suite::ACTUAL;
use crate::translator::Elm;

const BEGIN: &str = "<!-- From here to the next comment, `cargo xtask cql-tests` writes the text. -->\n";
const END: &str = "<!-- End of the generated text. -->";

/// Every expression node of <https://cql.hl7.org/04-logicalspecification.html> (1.5.3), by chapter.
const CHAPTERS: &[(&str, &str)] = &[
    ("Values", "Literal Tuple Instance Property Search"),
    ("Clinical values", "Code CodeRef CodeSystemRef Concept ConceptRef Quantity Ratio ValueSetRef"),
    ("Reusing logic", "ExpressionRef FunctionRef IdentifierRef OperandRef ParameterRef"),
    ("Queries and data", "Query AliasRef QueryLetRef Retrieve"),
    ("Comparison", "Equal Equivalent Greater GreaterOrEqual Less LessOrEqual NotEqual"),
    ("Logic", "And Implies Not Or Xor"),
    ("Nulls", "Null Coalesce IsFalse IsNull IsTrue"),
    ("Conditionals", "Case If"),
    (
        "Arithmetic",
        "Abs Add Ceiling Divide Exp Floor HighBoundary Ln Log LowBoundary MaxValue MinValue Modulo Multiply Negate \
         Power Precision Predecessor Round Subtract Successor Truncate TruncatedDivide",
    ),
    (
        "Strings",
        "Combine Concatenate EndsWith Indexer LastPositionOf Length Lower Matches PositionOf ReplaceMatches Split \
         SplitOnMatches StartsWith Substring Upper",
    ),
    (
        "Dates and times",
        "Date DateFrom DateTime DateTimeComponentFrom DifferenceBetween DurationBetween Now SameAs SameOrAfter \
         SameOrBefore Time TimeFrom TimeOfDay TimezoneFrom TimezoneOffsetFrom Today",
    ),
    (
        "Intervals",
        "Interval After Before Collapse Contains End Ends Except Expand In IncludedIn Includes Intersect Meets \
         MeetsAfter MeetsBefore Overlaps OverlapsAfter OverlapsBefore PointFrom ProperContains ProperIn \
         ProperIncludedIn ProperIncludes Size Start Starts Union Width",
    ),
    (
        "Lists",
        "List Current Distinct Exists Filter First Flatten ForEach IndexOf Iteration Last Repeat SingletonFrom Slice \
         Sort Times Total",
    ),
    (
        "Aggregates",
        "Aggregate AllTrue AnyTrue Avg Count GeometricMean Max Median Min Mode PopulationStdDev PopulationVariance \
         Product StdDev Sum Variance",
    ),
    (
        "Types",
        "As CanConvert CanConvertQuantity Children Convert ConvertQuantity ConvertsToBoolean ConvertsToDate \
         ConvertsToDateTime ConvertsToDecimal ConvertsToInteger ConvertsToLong ConvertsToQuantity ConvertsToRatio \
         ConvertsToString ConvertsToTime Descendants Descendents Is ToBoolean ToChars ToConcept ToDate ToDateTime \
         ToDecimal ToInteger ToList ToLong ToQuantity ToRatio ToString ToTime",
    ),
    (
        "Clinical operators",
        "AnyInCodeSystem AnyInValueSet CalculateAge CalculateAgeAt ExpandValueSet InCodeSystem InValueSet \
         SubsumedBy Subsumes",
    ),
    ("Messages", "Message"),
];

#[derive(Default)]
pub struct Tally {
    pub passed: usize,
    pub failed: usize,
    pub refused_by_translator: usize,
    pub mistranslated: usize,
    skipped: usize,
    /// For each node, the cases that use it and pass, and all that use it.
    nodes: BTreeMap<String, (usize, usize)>,
}

impl Tally {
    pub fn new(skipped: usize) -> Self {
        Self { skipped, ..Self::default() }
    }

    /// Counts a case that the engine ran.
    pub fn add(&mut self, elm: &Elm, passed: bool) {
        *(if passed { &mut self.passed } else { &mut self.failed }) += 1;
        let mut used = BTreeSet::new();
        let definitions = elm.json["library"]["statements"]["def"].as_array().into_iter().flatten();
        definitions.filter(|it| it["name"] == ACTUAL).for_each(|it| node_types(it, &mut used));
        for node in used {
            let counts = self.nodes.entry(node.to_owned()).or_default();
            *counts = (counts.0 + usize::from(passed), counts.1 + 1);
        }
    }

    pub fn publish(&self, doc: &Path, check: bool) -> Result<()> {
        let old = fs::read_to_string(doc).with_context(|| format!("cannot read {}", doc.display()))?;
        let parts = old.split_once(BEGIN).and_then(|(before, rest)| Some((before, rest.split_once(END)?.1)));
        let (before, after) = parts.with_context(|| format!("{} has lost its comments", doc.display()))?;
        let new = format!("{before}{BEGIN}\n{}\n{}\n{END}{after}", self.summary(), self.table()?);
        ensure!(!check || new == old, "{} is stale: run `cargo xtask cql-tests`", doc.display());
        if new != old {
            fs::write(doc, new)?;
        }
        Ok(())
    }

    fn summary(&self) -> String {
        let right = self.passed + self.refused_by_translator;
        let percent = |of: usize| 100.0 * right as f64 / of as f64;
        let (judged, all) = (right + self.failed, right + self.failed + self.mistranslated);
        let rows = [
            ("Pass", self.passed),
            ("Pass: invalid, and the translator refuses them", self.refused_by_translator),
            ("Fail", self.failed),
            ("Fail: the translator refuses them or writes other logic", self.mistranslated),
            ("Skipped: not CQL 1.5", self.skipped),
        ];
        format!(
            "{right} of the {all} CQL 1.5 cases pass ({:.1}%), or {:.1}% of the {judged} that translate rightly.\n\n\
             | Result | Cases |\n| --- | ---: |\n{}",
            percent(all),
            percent(judged),
            rows.map(|(result, count)| format!("| {result} | {count} |\n")).concat()
        )
    }

    fn table(&self) -> Result<String> {
        let mut unlisted: BTreeSet<_> = payerd_cql::supported_nodes().collect();
        let mut table = "| Chapter | Supported, with the suite's cases that pass and that use it | Supported, but \
            not in the suite | Not supported |\n| --- | --- | --- | --- |\n"
            .to_owned();
        for (chapter, nodes) in CHAPTERS {
            let mut columns = [const { Vec::new() }; 3];
            for node in nodes.split_whitespace() {
                match (unlisted.remove(node), self.nodes.get(node)) {
                    (true, Some((passed, all))) => columns[0].push(format!("{node} {passed}/{all}")),
                    (true, None) => columns[1].push(node.to_owned()),
                    (false, _) => columns[2].push(node.to_owned()),
                }
            }
            table += &format!("| {chapter} | {} |\n", columns.map(|it| it.join(", ")).join(" | "));
        }
        ensure!(unlisted.is_empty(), "the engine supports nodes that no chapter lists: {unlisted:?}");
        Ok(table)
    }
}

fn node_types<'a>(json: &'a Value, found: &mut BTreeSet<&'a str>) {
    match json {
        Value::Array(items) => items.iter().for_each(|it| node_types(it, found)),
        Value::Object(members) => {
            found.extend(json["type"].as_str());
            members.values().for_each(|it| node_types(it, found));
        }
        _ => {}
    }
}
