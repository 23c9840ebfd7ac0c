//! A `vbp-measure`, read into types.

use jiff::civil::Date;
use payerd_contracts::{Inputs, Metric, Span, Status, Stratifier};
use payerd_coverage::{Term, own_url};
use payerd_fhir::{Canonical, Coding, Decimal, Fault, Kind, Node, Reference, ResourceKey, build};

use super::{Request, guide_url};

pub(super) const METRICS: &str = guide_url!("CodeSystem/vbp-performance-metric");
const TERMS: &str = own_url!("StructureDefinition/contract-terms");
const THRESHOLDS: &str = own_url!("StructureDefinition/thresholds");
const PAYER: &str = own_url!("StructureDefinition/contract-payer");

/// More groups, measures or stratifiers than this are refused, since each is worked out for every stratum.
const MAX_PARTS: usize = 500;
/// Of one report.
const MAX_YEARS: i16 = 10;

pub(super) struct Contract<'a> {
    pub root: Node<'a>,
    pub canonical: Canonical,
    /// In the order of the inputs' measures.
    pub components: Vec<Component>,
    pub metrics: Vec<Listed>,
    pub inputs: Inputs,
    /// Whose Coverage and claims count. With none, everyone's do.
    pub payers: Vec<ResourceKey>,
}

/// A quality measure.
pub(super) struct Component {
    pub canonical: Canonical,
    /// For messages.
    pub name: String,
    pub status: Status,
    pub weight: Decimal,
    /// The id of the group that is rated.
    pub group: Option<String>,
}

/// A metric to report.
pub(super) struct Listed {
    pub id: String,
    pub code: String,
    pub concept: payerd_fhir::Json,
    /// None if the guide does not have it.
    pub metric: Option<Metric>,
    pub stratifiers: Vec<Stratifier>,
}

impl<'a> Contract<'a> {
    /// `names_of` gives what else a sheet may call a measure.
    pub fn read(root: Node<'a>, names_of: &dyn Fn(&Canonical) -> Vec<String>) -> Result<Self, Fault> {
        if !payerd_measure::is_contract(root) {
            return Err(Fault::unprocessable(
                "this Measure is not a contract: it has neither the vbp-measure profile nor any of its extensions or metrics",
            ));
        }
        let canonical = Canonical::of(root).ok_or_else(|| wrong("url", "a contract needs a url"))?;
        if ["group", "relatedArtifact"].iter().any(|it| root.list(it).count() > MAX_PARTS) {
            return Err(Fault::unprocessable(format!(
                "the contract has more than the limit of {MAX_PARTS} metrics or measures"
            )));
        }
        let payer = |it: Node<'_>| it.get("valueReference").and_then(Reference::read).and_then(Reference::key);
        let payers = root.extensions(PAYER).map(payer).collect::<Option<_>>();
        let payers = payers.ok_or_else(|| wrong("extension", "a contract-payer must refer to Organization/id"))?;
        let (components, metrics, inputs) = Default::default();
        let mut contract = Self { root, canonical, components, metrics, inputs, payers };
        contract.read_terms()?;
        for (at, artifact) in
            root.list("relatedArtifact").enumerate().filter(|it| it.1.str("type") == Some("composed-of"))
        {
            contract.add_component(artifact, names_of).map_err(|it| wrong(&format!("relatedArtifact[{at}]"), it))?;
        }
        // A group with no code may hold the scoring of a 1.0.0 composite.
        for (at, group) in root.list("group").enumerate().filter(|it| it.1.get("code").is_some()) {
            contract.add_metric(group).map_err(|it| wrong(&format!("group[{at}]"), it))?;
        }
        if contract.metrics.is_empty() {
            contract.metrics.extend(Metric::ALL.iter().map(|it| Listed::of(*it)));
        }
        Ok(contract)
    }

    /// Each payment stream's code, with its extension.
    pub fn streams(&self) -> impl Iterator<Item = (&'a str, Node<'a>)> + use<'a> {
        let all = self.root.extensions(guide_url!("StructureDefinition/payment-stream"));
        all.filter_map(|it| Some((code(it.extensions("type").next()?.get("valueCodeableConcept")?)?, it)))
    }

    /// The days to report on, which lie within the contract's term. Unless the request says, they stop with the last
    /// month that has been paid through, since later ones would have members and no costs.
    pub fn period(&self, request: &Request<'_>, paid_through: Date) -> Result<Span, Fault> {
        let term = Term::read(self.root.get("effectivePeriod")).map_err(|it| wrong("effectivePeriod", it))?;
        let first = request.start.map(|it| *it.days().start()).or(term.first);
        let first =
            first.ok_or_else(|| Fault::invalid("the contract's effectivePeriod has no start, so give the period's"))?;
        let whole_months = match paid_through == paid_through.last_of_month() {
            true => paid_through,
            false => paid_through.first_of_month().saturating_sub(jiff::Span::new().days(1)),
        };
        let usual = term.last.filter(|it| *it <= paid_through).unwrap_or(whole_months);
        let last = request.end.map_or(usual, |it| *it.days().end());
        let period = Span { first, last };
        let fault = if paid_through < first || (request.end.is_none() && whole_months == last && last < first) {
            return Err(Fault::invalid(format!(
                "no whole month from {first} on has been paid through by {paid_through}"
            )));
        } else if last < first {
            "ends before it starts".to_owned()
        } else if !term.contains(first) || !term.contains(last) {
            "does not lie within the contract's effectivePeriod".to_owned()
        } else if last.year() - first.year() > MAX_YEARS {
            format!("is longer than the limit of {MAX_YEARS} years")
        } else {
            return Ok(period);
        };
        Err(Fault::invalid(format!("the period from {period} {fault}")))
    }

    /// Those of one metric, with those that hold for all.
    pub fn stratifiers_of<'s>(&'s self, listed: impl IntoIterator<Item = &'s Listed>) -> Vec<&'s Stratifier> {
        let mut all =
            Vec::from_iter(listed.into_iter().flat_map(|it| &it.stratifiers).chain(&self.inputs.rules.stratifiers));
        all.sort_unstable();
        all.dedup();
        all
    }

    fn read_terms(&mut self) -> Result<(), Fault> {
        let streams = Vec::from_iter(self.streams().map(|it| it.0));
        let rules = &mut self.inputs.rules;
        rules.is_gated = streams.contains(&"ssq");
        rules.is_one_sided = streams.contains(&"ssp") && !streams.contains(&"ssl");
        rules.is_fee_by_risk = streams.contains(&"ccf-with-risk");
        each_part(self.root, TERMS, |name, text| self.inputs.set_term(name, text)).map_err(|it| wrong("extension", it))
    }

    fn add_component(
        &mut self,
        artifact: Node<'_>,
        names_of: &dyn Fn(&Canonical) -> Vec<String>,
    ) -> Result<(), String> {
        let url = artifact.str("resource").ok_or("it names no measure")?;
        // 1.0.0 has the weight of CQF Measures, and 1.1.0 its own.
        let value = |name: &str| {
            let is_named = |url: &str| url.rsplit('/').next().is_some_and(|it| it.trim_start_matches("cqfm-") == name);
            Some(artifact.list("extension").find(|it| it.str("url").is_some_and(is_named))?.choice("value")?.1)
        };
        let status = value("contractual-status").and_then(code).and_then(Status::of);
        let status =
            status.ok_or("its contractual-status must be contractual, contractual-alternate or reporting-only")?;
        let weight = value("weight").map_or(Some(Decimal::ONE), Node::as_decimal).filter(|it| *it >= Decimal::ZERO);
        let (weight, canonical) =
            (weight.ok_or("its weight must be a number, and not negative")?, Canonical::parse(url));
        let (display, group) = (artifact.str("display"), value("groupId").map(|it| it.text().to_owned()));
        if self.components.iter().any(|it| it.canonical.url == canonical.url && it.group == group) {
            return Err(format!("the measure {:.200} is there twice", canonical.url));
        }
        let own = [Some(url), Some(&*canonical.url), canonical.url.rsplit('/').next(), display];
        let at =
            self.inputs.add_measure(own.into_iter().flatten().map(str::to_owned).chain(names_of(&canonical)).collect());
        each_part(artifact, THRESHOLDS, |level, text| self.inputs.set_threshold(at, level, text))?;
        self.components.push(Component { name: display.unwrap_or(url).to_owned(), canonical, status, weight, group });
        Ok(())
    }

    fn add_metric(&mut self, group: Node<'_>) -> Result<(), String> {
        let concept = group.get("code").ok_or("it has no code")?;
        let of_guide = Coding::all(concept).find(|it| it.system == Some(METRICS)).map(|it| it.code);
        let unknown = |code: &str| format!("the guide has no metric \"{code:.60}\"");
        let metric = of_guide.map(|it| Metric::of(it).ok_or_else(|| unknown(it))).transpose()?;
        let code = of_guide.or_else(|| code(concept)).ok_or("it has no code")?;
        if metric.is_none() {
            self.inputs.add_own_metric(code)?;
        }
        let stratifiers = group.list("stratifier").take(MAX_PARTS).map(|it| {
            let components = Vec::from_iter(it.list("component"));
            let parts = if components.is_empty() { vec![it] } else { components };
            Stratifier::new(parts.into_iter().map(|it| it.get("code").and_then(self::code).unwrap_or_default()))
        });
        let stratifiers = stratifiers.collect::<Result<_, _>>().map_err(|it| format!("a stratifier's code: {it}"))?;
        let id = group.str("id").unwrap_or(code);
        let is_taken = self.metrics.iter().any(|it| it.id == id);
        let id = if is_taken { format!("{id}-{}", self.metrics.len() + 1) } else { id.to_owned() };
        self.metrics.push(Listed { id, code: code.to_owned(), concept: concept.to_json(), metric, stratifiers });
        Ok(())
    }
}

impl Listed {
    fn of(metric: Metric) -> Self {
        let (code, concept) = (metric.code().to_owned(), build::concept(METRICS, metric.code()));
        Self { id: code.clone(), code, concept, metric: Some(metric), stratifiers: Vec::new() }
    }
}

/// The first code of a CodeableConcept, or else its text.
pub(super) fn code(concept: Node<'_>) -> Option<&str> {
    Coding::all(concept).next().map(|it| it.code).or(concept.str("text"))
}

/// Hands over the name of each part of a complex extension, and its value as a sheet would spell it.
fn each_part(
    holder: Node<'_>,
    url: &str,
    mut take: impl FnMut(&str, &str) -> Result<(), String>,
) -> Result<(), String> {
    holder.extensions(url).flat_map(|it| it.list("extension")).try_for_each(|part| {
        let name = part.str("url").unwrap_or_default();
        let number = |it: Node<'_>| it.as_decimal().map_or_else(|| it.text().to_owned(), |it| it.to_string());
        let text = part.choice("value").and_then(|(_, value)| match value.kind() {
            Kind::Object => {
                let unit =
                    ["currency", "code", "unit"].into_iter().find_map(|it| value.str(it)).filter(|it| *it != "1");
                Some(format!("{} {}", number(value.get("value")?), unit.unwrap_or_default()))
            }
            _ => Some(number(value)),
        });
        take(name, text.as_deref().unwrap_or_default().trim()).map_err(|it| format!("{name:.60}: {it}"))
    })
}

fn wrong(place: &str, cause: impl Into<String>) -> Fault {
    Fault::unprocessable(cause).at(&format!("Measure.{place}"))
}
