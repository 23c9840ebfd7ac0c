//! What one version of a policy demands.

mod codes;
pub(crate) mod criterion;
mod prefill;
mod syntax;
mod terms;

use payerd_fhir::{Canonical, Node};

pub use self::codes::{Codes, Named};
pub use self::criterion::{Criterion, Question};
pub(crate) use self::criterion::{Kind, Logic};
pub use self::prefill::Prefill;
pub use self::terms::{Limit, Span, Test};
use crate::catalog::Loader;
use crate::read::parts;
use crate::{Documentation, Form, Npi, Source, own_url};

pub(crate) const POLICY: &str = own_url!("StructureDefinition/coverage-policy");
pub(crate) const CRITERION: &str = own_url!("StructureDefinition/policy-criterion");

/// Two are equal if they were read from the same version of a resource.
#[derive(Debug)]
#[non_exhaustive]
pub struct Rules {
    pub source: Source,
    /// What its versions share.
    pub url: String,
    pub title: String,
    pub(crate) authorization: bool,
    pub(crate) documentation: Vec<Documentation>,
    /// The plan's own forms, which take the place of the generated one.
    pub(crate) questionnaires: Vec<Canonical>,
    /// Whether the generated form gives its questions step by step.
    pub is_adaptive: bool,
    pub criteria: Vec<Criterion>,
    /// The kinds of document that must come with a request.
    pub documents: Vec<Named>,
    pub limit: Option<Limit>,
    /// How long an approval lasts.
    pub(crate) approval: Option<Span>,
    /// The providers who need no authorization.
    pub exempt: Vec<Npi>,
    pub advice: Advice,
}

/// What a clinician is shown when ordering.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Advice {
    pub link: Option<String>,
    pub instructions: Option<String>,
    pub alternatives: Vec<Named>,
    pub companions: Vec<Named>,
    /// The launch URL of a SMART app.
    pub app: Option<String>,
    /// A form to fill in for the claim.
    pub claim_form: Option<Form>,
}

impl Rules {
    /// The canonical of the form that is made from the criteria, unless there is nothing to ask or the plan has its own.
    pub(crate) fn generated_form(&self) -> Option<Canonical> {
        let has_questions = !self.documents.is_empty() || self.criteria.iter().any(|it| it.question.is_some());
        (has_questions && self.questionnaires.is_empty()).then(|| self.canonical_of("Questionnaire"))
    }

    pub(crate) fn forms(&self) -> impl Iterator<Item = Canonical> {
        self.questionnaires.iter().cloned().chain(self.generated_form())
    }

    /// The criteria in sets, of each of which one must be met.
    pub fn groups(&self) -> Vec<Vec<&Criterion>> {
        let mut groups: Vec<Vec<&Criterion>> = Vec::new();
        for criterion in &self.criteria {
            match groups.iter_mut().find(|it| criterion.group.is_some() && it[0].group == criterion.group) {
                Some(group) => group.push(criterion),
                None => groups.push(vec![criterion]),
            }
        }
        groups
    }

    /// The canonical of a resource of this type that is made from the policy.
    pub fn canonical_of(&self, resource_type: &str) -> Canonical {
        let url = match self.url.rsplit_once("/PlanDefinition/") {
            Some((base, name)) => format!("{base}/{resource_type}/{name}"),
            None => format!("{}{resource_type}/{:016x}", own_url!(""), fingerprint(&self.url)),
        };
        Canonical { url, version: Some(self.source.version.clone().unwrap_or_else(|| "1".to_owned())) }
    }

    pub(crate) fn read(policy: Node<'_>, loader: &mut Loader<'_>, sources: &mut Vec<Source>) -> Result<Self, String> {
        let source = sources[0].clone();
        let mut rules = Self {
            url: policy.str("url").unwrap_or(&source.resource).to_owned(),
            title: policy.str("title").or(policy.str("name")).unwrap_or(&source.resource).to_owned(),
            source,
            authorization: false,
            documentation: Vec::new(),
            questionnaires: Vec::new(),
            is_adaptive: false,
            criteria: Vec::new(),
            documents: Vec::new(),
            limit: None,
            approval: None,
            exempt: Vec::new(),
            advice: Advice::default(),
        };
        let mut authorization = None;
        for part in policy.extensions(POLICY).flat_map(parts) {
            match part? {
                ("authorization", value) => authorization = value.as_bool(),
                (name, value) => rules.add(name, value, loader).map_err(|it| format!("\"{name}\" {it}"))?,
            }
        }
        rules.authorization = authorization.ok_or("\"authorization\" must be given as true or false")?;
        if rules.documentation.is_empty() && !rules.questionnaires.is_empty() {
            return Err("a questionnaire needs a \"documentation\" kind".into());
        }
        for (at, extension) in policy.extensions(CRITERION).enumerate() {
            let criterion = Criterion::read(extension, loader, sources);
            rules.criteria.push(criterion.map_err(|it| format!("in criterion {}, {it}", at + 1))?);
        }
        if rules.documentation.is_empty() && rules.generated_form().is_some() {
            rules.documentation.push(Documentation::Clinical);
        }
        rules.check_forms(loader);
        Ok(rules)
    }

    fn add(&mut self, name: &str, value: Node<'_>, loader: &mut Loader<'_>) -> Result<(), String> {
        let text = || value.as_str().ok_or("must be a string");
        let link = || match text()? {
            url if url.starts_with("https://") || url.starts_with("http://") => Ok(Some(url.to_owned())),
            _ => Err("must be an http or https URL"),
        };
        match name {
            "service" | "family" => {}
            "plan" => drop(text()?),
            "documentation" => {
                let kind = Documentation::from_code(value.text());
                self.documentation.push(kind.ok_or("must be clinical, admin or patient")?);
            }
            "questionnaire" => self.questionnaires.push(Canonical::parse(text()?)),
            "adaptive" => self.is_adaptive = value.as_bool().ok_or("must be true or false")?,
            "document" => self.documents.push(Named::read(value)?),
            "limit" => self.limit = Some(text()?.parse()?),
            "approval" => self.approval = Some(text()?.parse()?),
            "exempt" => self.exempt.push(Npi::new(text()?)),
            "link" => self.advice.link = link()?,
            "instructions" => self.advice.instructions = Some(text()?.to_owned()),
            "alternative" => self.advice.alternatives.push(Named::read(value)?),
            "companion" => self.advice.companions.push(Named::read(value)?),
            "app" => self.advice.app = link()?,
            "claim-form" => match Form::read(&Canonical::parse(text()?), loader) {
                Ok(form) => self.advice.claim_form = Some(form),
                Err(cause) => drop(loader.fault(&self.source, cause)),
            },
            _ => return Err("is not a part of coverage-policy".into()),
        }
        Ok(())
    }

    /// Pins the plan's own forms to their versions. A form that cannot be served is a fault, but the rules stand.
    fn check_forms(&mut self, loader: &mut Loader<'_>) {
        let mut forms = Vec::new();
        for canonical in &mut self.questionnaires {
            match Form::read(canonical, loader) {
                Ok(form) => {
                    canonical.version = form.questionnaire.root().str("version").map(str::to_owned);
                    forms.push(form);
                }
                Err(cause) => drop(loader.fault(&self.source, cause)),
            }
        }
        let named = self.criteria.iter().filter_map(|it| it.question.as_ref()).filter(|it| it.is_the_plans);
        for question in named.filter(|_| !forms.is_empty() && forms.len() == self.questionnaires.len()) {
            if !forms.iter().any(|it| it.has_item(&question.link_id)) {
                loader.fault(&self.source, format!("none of its forms has the linkId \"{}\"", question.link_id));
            }
        }
    }
}

impl PartialEq for Rules {
    fn eq(&self, other: &Self) -> bool {
        self.source == other.source
    }
}

impl Eq for Rules {}

/// FNV-1a. Ids that are made from it are stored, so it must never change.
pub(crate) fn fingerprint(text: &str) -> u64 {
    text.bytes().fold(0xcbf2_9ce4_8422_2325, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3))
}
