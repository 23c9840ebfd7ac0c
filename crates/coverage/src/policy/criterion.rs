//! One clinical criterion, and the question that establishes it when the record does not.

use std::fmt;
use std::sync::Arc;

use payerd_cql::Plan;
use payerd_fhir::{Canonical, Node, ResourceType, resource_type};

use super::{Codes, Span, Test, fingerprint};
use crate::Source;
use crate::catalog::Loader;
use crate::read::parts;

#[derive(Debug)]
#[non_exhaustive]
pub struct Criterion {
    /// It changes with the meaning, so that what was found for an earlier meaning no longer counts.
    pub id: String,
    pub(crate) text: String,
    pub(crate) kind: Kind,
    pub test: Test,
    /// Of the criteria in one group, any one is enough.
    pub(crate) group: Option<String>,
    /// None for an age, which the birth date settles.
    pub question: Option<Question>,
}

#[derive(Debug)]
#[non_exhaustive]
pub(crate) enum Kind {
    Diagnosis(Codes),
    /// In whole years on the day of service.
    Age,
    /// The latest result with one of the codes.
    Result {
        codes: Codes,
        unit: String,
        within: Option<Span>,
    },
    /// An earlier procedure or drug.
    Treatment {
        codes: Codes,
        within: Option<Span>,
    },
    Answer,
    Logic(Logic),
}

/// A Boolean definition in an ELM library.
#[derive(Clone)]
pub(crate) struct Logic {
    pub library: Canonical,
    /// As CQL includes it.
    pub library_name: String,
    pub definition: String,
    pub(crate) plan: Arc<Plan>,
}

#[derive(Debug)]
#[non_exhaustive]
pub struct Question {
    pub link_id: String,
    pub text: String,
    pub unit: Option<String>,
    /// Whether the link id is one in the plan's own form.
    pub(crate) is_the_plans: bool,
}

impl Criterion {
    /// The types of resource in which evidence for it can lie.
    pub fn evidence_types(&self) -> Vec<ResourceType> {
        match &self.kind {
            Kind::Diagnosis(_) => vec![resource_type!(Condition)],
            Kind::Result { .. } => vec![resource_type!(Observation)],
            Kind::Treatment { .. } => {
                vec![resource_type!(Procedure), resource_type!(MedicationRequest), resource_type!(MedicationStatement)]
            }
            Kind::Logic(logic) => {
                logic.plan.resource_types().into_iter().filter(|it| *it != resource_type!(Patient)).collect()
            }
            Kind::Age | Kind::Answer => Vec::new(),
        }
    }

    pub fn codes(&self) -> Option<&Codes> {
        match &self.kind {
            Kind::Diagnosis(codes) | Kind::Result { codes, .. } | Kind::Treatment { codes, .. } => Some(codes),
            _ => None,
        }
    }

    pub(super) fn read(
        extension: Node<'_>,
        loader: &mut Loader<'_>,
        sources: &mut Vec<Source>,
    ) -> Result<Self, String> {
        let parts: Vec<_> = parts(extension).collect::<Result<_, _>>()?;
        let get = |name: &str| parts.iter().find(|it| it.0 == name).map(|it| it.1.text());
        let need = |name: &str| get(name).ok_or_else(|| format!("\"{name}\" is needed"));
        let (text, kind_name) = (need("text")?, need("kind")?);
        let allowed = parts_of(kind_name).ok_or_else(|| format!("\"kind\" must be one of {KINDS}"))?;
        if let Some((stray, _)) = parts.iter().find(|it| !allowed.contains(&it.0) && !COMMON.contains(&it.0)) {
            return Err(format!("\"{stray}\" does not go with the kind {kind_name}"));
        }
        let mut codes = Codes::default();
        parts.iter().filter(|it| it.0 == "code").try_for_each(|it| codes.add(it.1, loader, sources))?;
        if codes.is_empty() && allowed.contains(&"code") {
            return Err("\"code\" is needed".into());
        }
        let meaning = ["question", "unit", "within", "library", "definition"].map(|it| get(it).unwrap_or_default());
        let id = fingerprint(&[kind_name, text, &meaning.join("\n"), &codes.signature()].join("\n"));
        let within = get("within").map(str::parse).transpose().map_err(|it| format!("\"within\" {it}"))?;
        let test = get("test").map_or(Ok(Test::Is(true)), str::parse).map_err(|it| format!("\"test\" {it}"))?;
        let kind = match kind_name {
            "age" | "result" if matches!(test, Test::Is(_)) => return Err("\"test\" must be a range of numbers".into()),
            "age" => Kind::Age,
            "result" => Kind::Result { codes, unit: need("unit")?.to_owned(), within },
            "diagnosis" => Kind::Diagnosis(codes),
            "treatment" => Kind::Treatment { codes, within },
            "logic" => Kind::Logic(loader.logic(&Canonical::parse(need("library")?), need("definition")?, sources)?),
            _ => Kind::Answer,
        };
        let id = format!("q{:010x}", id >> 24);
        let question = (kind_name != "age").then(|| Question {
            link_id: get("linkId").unwrap_or(&id).to_owned(),
            text: get("question").unwrap_or(text).to_owned(),
            unit: get("unit").map(str::to_owned),
            is_the_plans: get("linkId").is_some(),
        });
        Ok(Self { id, text: text.to_owned(), kind, test, group: get("group").map(str::to_lowercase), question })
    }
}

pub(crate) const KINDS: &str = "diagnosis, age, result, treatment, answer and logic";
pub(crate) const COMMON: [&str; 3] = ["text", "kind", "group"];

/// The other parts that a criterion of this kind may have.
pub(crate) fn parts_of(kind: &str) -> Option<&'static [&'static str]> {
    Some(match kind {
        "diagnosis" => &["code", "question", "linkId"],
        "age" => &["test"],
        "result" => &["code", "test", "unit", "within", "question", "linkId"],
        "treatment" => &["code", "within", "question", "linkId"],
        "answer" => &["test", "unit", "question", "linkId"],
        "logic" => &["library", "definition", "question", "linkId"],
        _ => return None,
    })
}

impl fmt::Debug for Logic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{}\" in {}", self.definition, self.library)
    }
}
