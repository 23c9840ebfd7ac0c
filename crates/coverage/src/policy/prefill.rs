//! The logic that fills in a generated form from the EHR's record. It needs no FHIRHelpers.

use std::collections::BTreeMap;
use std::fmt::Write;

use payerd_fhir::{Canonical, Json, object};

use super::syntax::{Expression, ago, alias, all, any, call, definition, node, quoted, retrieve, string};
use super::{Codes, Criterion, Kind, Logic, Rules, Span, fingerprint};
use crate::review::record::{DOUBTED, ENDED, RESULTED, TREATMENTS};

/// A CQL 1.5 library. Each question that it can answer has a definition, named by its criterion's id.
#[derive(Debug)]
#[non_exhaustive]
pub struct Prefill {
    /// The URL's last segment is the name.
    pub canonical: Canonical,
    pub name: String,
    pub cql: String,
    pub elm: Json,
    pub answers: Vec<String>,
    pub libraries: Vec<Canonical>,
    pub value_sets: Vec<Canonical>,
}

impl Rules {
    /// None if no question can be answered from a record.
    pub fn prefill(&self) -> Option<Prefill> {
        let mut writer = Writer::default();
        let mut answers = Vec::new();
        for criterion in &self.criteria {
            if !answers.contains(&criterion.id)
                && let Some(answer) = writer.answer(criterion)
            {
                writer.definitions.push((criterion.id.clone(), answer));
                answers.push(criterion.id.clone());
            }
        }
        if answers.is_empty() {
            return None;
        }
        let Canonical { url, version } = self.canonical_of("Library");
        let name = format!("Prefill{:08X}", fingerprint(&url) >> 32);
        let url = format!("{}/{name}", url.rsplit_once('/').map_or("", |it| it.0));
        let (cql, elm) = writer.library(&name, version.as_deref().unwrap_or_default());
        Some(Prefill {
            canonical: Canonical { url, version },
            name,
            cql,
            elm,
            answers,
            libraries: writer.includes.iter().map(|it| it.library.clone()).collect(),
            value_sets: writer.value_sets,
        })
    }

    /// The ELM of an expression that is only the name of a definition.
    pub fn reference_in_elm(name: &str) -> Json {
        definition(None, name).elm
    }
}

#[derive(Default)]
struct Writer<'a> {
    includes: Vec<&'a Logic>,
    value_sets: Vec<Canonical>,
    definitions: Vec<(String, Expression)>,
}

impl<'a> Writer<'a> {
    fn answer(&mut self, criterion: &'a Criterion) -> Option<Expression> {
        let it = alias("R");
        Some(match &criterion.kind {
            Kind::Diagnosis(codes) => {
                let lacks = |member: &str, statuses: &[&str]| {
                    let has = it
                        .get(member)
                        .get("coding")
                        .any_is("C", alias("C").get("code.value").among(statuses.iter().copied()));
                    has.prefix("not", "Not")
                };
                let tests = [
                    self.is_coded(it.get("code"), codes),
                    lacks("verificationStatus", &DOUBTED),
                    lacks("clinicalStatus", &ENDED),
                ];
                retrieve("Condition").any_is("R", all(tests)).or_unknown()
            }
            Kind::Treatment { codes, within } => any(TREATMENTS.map(|(of, statuses, _)| {
                let concept =
                    if of == "Procedure" { it.get("code") } else { it.get("medication").cast("CodeableConcept") };
                let mut tests =
                    vec![self.is_coded(concept, codes), it.get("status.value").among(statuses.iter().copied())];
                if of == "MedicationRequest" {
                    tests.push(it.get("doNotPerform.value").postfix("is true", "IsTrue").prefix("not", "Not"));
                    // An order of today's may be the one that is being asked for.
                    tests.push(day(moment(of, &it)).infix("<", "Less", ago(Span::days(0))));
                }
                tests.extend(within.map(|span| is_since(moment(of, &it), span)));
                retrieve(of).any_is("R", all(tests))
            }))
            .or_unknown(),
            Kind::Result { codes, unit, within } => {
                let quantity = it.get("value").cast("Quantity");
                let mut tests = vec![self.is_coded(it.get("code"), codes), it.get("status.value").among(RESULTED)];
                tests.extend(within.map(|span| is_since(moment("Observation", &it), span)));
                let name = format!("{} results", criterion.id);
                let results = definition(None, &name);
                self.definitions.push((name, retrieve("Observation").query("R", Some(all(tests)), None)));
                let latest = results.clone().query("L", None, Some(moment("Observation", &alias("L")))).max();
                let usable = [
                    moment("Observation", &it).equals(latest),
                    call("Coalesce", [quantity.get("code.value"), quantity.get("unit.value")]).equals(string(unit)),
                    quantity.get("comparator").postfix("is null", "IsNull"),
                ];
                results.query("R", Some(all(usable)), Some(quantity.get("value.value"))).max()
            }
            Kind::Logic(logic) => {
                let at = self.includes.iter().position(|it| it.library == logic.library).unwrap_or_else(|| {
                    self.includes.push(logic);
                    self.includes.len() - 1
                });
                definition(Some(&format!("Logic{at}")), &logic.definition)
            }
            Kind::Age | Kind::Answer => return None,
        })
    }

    fn is_coded(&mut self, concept: Expression, codes: &Codes) -> Expression {
        let coding = alias("C");
        let mut by_system: BTreeMap<&str, Vec<&str>> = BTreeMap::new();
        codes.listed.iter().for_each(|it| by_system.entry(&it.system).or_default().push(&it.code));
        let listed = by_system.into_iter().map(|(system, values)| {
            let code = coding.get("code.value");
            let is_listed = if crate::code::has_stems(system) {
                any(values.into_iter().map(|it| call("StartsWith", [code.clone(), string(it)])))
            } else {
                code.among(values)
            };
            all([coding.get("system.value").equals(string(system)), is_listed])
        });
        let sets = codes.value_sets.iter().map(|wanted| {
            if !self.value_sets.contains(wanted) {
                self.value_sets.push(wanted.clone());
            }
            coding.in_value_set(&wanted.to_string())
        });
        concept.get("coding").any_is("C", any(listed.chain(sets)))
    }

    fn library(&self, name: &str, version: &str) -> (String, Json) {
        let versioned = |version: &Option<String>| {
            version.as_ref().map(|it| format!(" version {}", quoted(it, '\''))).unwrap_or_default()
        };
        let mut cql = format!("library {name} version {}\n\nusing FHIR version '4.0.1'\n\n", quoted(version, '\''));
        let (mut includes, mut value_sets) = (Vec::new(), Vec::new());
        for (at, Logic { library, library_name, .. }) in self.includes.iter().enumerate() {
            let _ = writeln!(
                cql,
                "include {}{} called Logic{at}\n",
                quoted(library_name, '"'),
                versioned(&library.version)
            );
            includes.push(object! { "localIdentifier": format!("Logic{at}"), "path": library_name, "version": library.version.as_ref() });
        }
        for set in &self.value_sets {
            let _ = writeln!(
                cql,
                "valueset {}: {}{}\n",
                quoted(&set.to_string(), '"'),
                quoted(&set.url, '\''),
                versioned(&set.version)
            );
            value_sets.push(
                object! { "name": set, "id": &set.url, "version": set.version.as_ref(), "accessLevel": "Public" },
            );
        }
        cql.push_str("context Patient\n");
        let statement = |name: &str, elm: Json| object! { "name": name, "context": "Patient", "accessLevel": "Public", "expression": elm };
        let mut statements = vec![statement("Patient", node("SingletonFrom").with("operand", retrieve("Patient").elm))];
        for (name, body) in &self.definitions {
            let _ = writeln!(cql, "\ndefine {}:\n  {}", quoted(name, '"'), body.cql);
            statements.push(statement(name, body.elm.clone()));
        }
        let usings = [
            object! { "localIdentifier": "System", "uri": "urn:hl7-org:elm-types:r1" },
            object! { "localIdentifier": "FHIR", "uri": "http://hl7.org/fhir", "version": "4.0.1" },
        ];
        let library = object! {
            "identifier": object! { "id": name, "version": version },
            "schemaIdentifier": object! { "id": "urn:hl7-org:elm", "version": "r1" },
            "usings": object! { "def": usings },
            "includes": object! { "def": includes },
            "valueSets": object! { "def": value_sets },
            "contexts": object! { "def": [object! { "name": "Patient" }] },
            "statements": object! { "def": statements },
        };
        (cql, object! { "library": library })
    }
}

/// When a resource of this type says that it happened.
fn moment(of: &str, resource: &Expression) -> Expression {
    let choice = |member: &str| {
        let (value, period) = (resource.get(member), resource.get(member).cast("Period"));
        vec![value.cast("dateTime").get("value"), period.get("end.value"), period.get("start.value")]
    };
    match of {
        "Procedure" => call("Coalesce", choice("performed")),
        "MedicationRequest" => resource.get("authoredOn.value"),
        "MedicationStatement" => call("Coalesce", choice("effective")),
        _ => {
            let others = [resource.get("effective").cast("instant").get("value"), resource.get("issued.value")];
            call("Coalesce", choice("effective").into_iter().chain(others))
        }
    }
}

fn day(moment: Expression) -> Expression {
    moment.prefix("date from", "DateFrom")
}

fn is_since(moment: Expression, span: Span) -> Expression {
    day(moment).infix(">=", "GreaterOrEqual", ago(span))
}
