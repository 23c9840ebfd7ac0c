//! All the reports of one contract, list and period: making them, and storing them.

use payerd_contracts::{Amount, Ledger, Metric, Span, Status, Stratum};
use payerd_coverage::own_url;
use payerd_fhir::{
    Canonical, DateTime, Fault, FaultKind, Issue, IssueType, Json, Node, Period, Reference, Resource, ResourceKey,
    build, object, operation_outcome, resource_type,
};
use payerd_measure::{Heading, Reporter, Total};
use payerd_store::{Draft, Store};

use super::attribution::{Attribution, target};
use super::contract::Contract;
use super::performance::Performance;
use super::quality::{Rated, warnings};
use super::survey::{Counted, Findings, Survey};
use super::{ATTRIBUTION_LIST, Request, Sources, attribution_list, guide_url};
use crate::ra::Assessor;
use crate::stable_id;

/// Its values are the ids, which follow from the contract's URL, the list, the period and the measure.
const IDENTIFIER: &str = own_url!("sid/contract-report");
/// Of a sheet's faults, and of the records that cannot be read, so many are told.
const MAX_FAULTS: usize = 100;

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Reports {
    pub(crate) performance: Json,
    pub(crate) quality: Vec<Json>,
    /// The performance report's values.
    pub lines: Vec<Line>,
    /// What was left out, and what is in doubt. The performance report has them too.
    pub notes: Vec<String>,
    /// Which members and records are at fault. They are for the plan alone and in no report, since a provider reads
    /// the reports, and a member may opt out of sharing with it at any time.
    pub particulars: Vec<Issue>,
}

#[derive(Debug, Clone)]
pub struct Line {
    pub code: String,
    pub stratum: Stratum,
    pub amount: Amount,
}

impl Reports {
    pub fn compute(Sources { store, measures, risk }: Sources<'_>, request: &Request<'_>) -> Result<Self, Fault> {
        let stored = measures.stored(store, request.contract)?;
        let names_of = |canonical: &Canonical| {
            let measure = measures.stored(store, &canonical.to_string()).ok();
            let names = measure.iter().flat_map(|it| ["id", "name", "title"].map(|name| it.root().str(name)));
            names.flatten().map(str::to_owned).collect()
        };
        let mut contract = Contract::read(stored.root(), &names_of)?;
        for (name, bytes) in &request.sheets {
            contract.inputs.read_sheet(name, bytes).map_err(|errors| {
                let issues = errors.iter().take(MAX_FAULTS).map(|it| Issue::error(IssueType::Invalid, it.to_string()));
                Fault::with_issues(FaultKind::Invalid, issues.collect())
            })?;
        }
        let paid_through = *request.paid_through.unwrap_or(request.now.date()).days().end();
        let period = contract.period(request, paid_through)?;
        let list = request.subject.or_else(|| attribution_list(contract.root)?.str("reference")).ok_or_else(|| {
            Fault::invalid("the contract has no attribution-list extension, so give the Group as the subject")
        })?;
        let attribution = store.view(|view| Attribution::read(view, list, period))?;
        let reporter = request.reporter.or(measures.usual_reporter()).map(|it| reporter(store, it)).transpose()?;
        let wanted = Vec::from_iter(contract.components.iter().map(|it| &it.canonical));
        let panel = measures.panel(store, &wanted, as_period(period), &request.zone)?;
        let rules = &contract.inputs.rules;
        let needs_risk = contract.metrics.iter().filter_map(|it| it.metric).any(|it| Ledger::needs_risk(it, rules));
        let version = rules.risk_model.and_then(|it| it.parse().ok());
        let assessor =
            needs_risk.then(|| store.view(|view| Assessor::new(risk, view, period.first..=period.last, version)));
        let survey = Survey {
            assessor: assessor.transpose()?,
            store,
            contract: &contract,
            attribution: &attribution,
            panel: &panel,
            period,
            paid_through,
            now: request.now,
        };
        let extensions =
            [category(), build::extension(ATTRIBUTION_LIST, "valueReference", build::reference(&attribution.key))];
        let heading = Heading { reporter: reporter.as_ref(), extensions: &extensions, ..Heading::dated(request.now) };
        Self::of(&survey, &survey.run()?, heading)
    }

    /// The performance report, then the quality reports.
    pub fn all(&self) -> impl Iterator<Item = &Json> {
        [&self.performance].into_iter().chain(&self.quality)
    }

    /// All or none. They replace those of an earlier run, and a quality report that is no longer made is deleted.
    pub fn store(&self, store: &Store) -> Result<(), Fault> {
        let drafts = self.all().map(|it| Draft::of(&Resource::from_json(it)?)).collect::<Result<Vec<_>, _>>()?;
        store.write(|transaction| {
            let earlier = transaction.read(drafts[0].key())?;
            let listed =
                earlier.iter().flat_map(|it| it.root().list("evaluatedResource")).filter_map(|it| target(Some(it)));
            for key in listed.filter(|key| drafts.iter().all(|it| it.key() != key)) {
                let is_ours = |it: Node<'_>| it.str("system") == Some(IDENTIFIER) && it.str("value") == Some(&key.id);
                if transaction.read(&key)?.is_some_and(|it| it.root().list("identifier").any(is_ours)) {
                    transaction.delete(&key)?;
                }
            }
            drafts.iter().try_for_each(|it| transaction.update(it).map(drop))
        })
    }

    fn of(survey: &Survey<'_>, found: &Findings, heading: Heading<'_>) -> Result<Self, Fault> {
        let (contract, whole) = (survey.contract, found.whole());
        let stratifiers = contract.stratifiers_of(&contract.metrics);
        let strata = Vec::from_iter(stratifiers.into_iter().map(|it| (it, Vec::from_iter(found.strata(it)))));
        let mut notes = Vec::from_iter(found.doubts.messages());
        let mut of_measures = warnings(&notes);
        of_measures.extend(survey.panel.calculator.unmet_demand(&found.workspaces));
        notes.extend(cautions(survey, strata.iter().flat_map(|it| &it.1).map(|it| &it.0)));

        let rated = (0..contract.components.len()).map(|at| Rated::new(survey, at, &mut notes));
        let rated = rated.collect::<Result<Vec<_>, _>>()?;
        let standings = |counted: &Counted| rated.iter().map(|it| it.standing(counted)).collect::<Result<Vec<_>, _>>();
        let ledger = Ledger::new(&contract.inputs, survey.period, whole.facts, standings(&whole)?);
        let mut performance = Performance { survey, whole: ledger, strata: Vec::new() };
        for (by, strata) in &strata {
            let ledgers = strata
                .iter()
                .map(|(it, counted)| Ok((it, performance.whole.of_stratum(it, counted.facts, standings(counted)?))));
            performance.strata.push((by, ledgers.collect::<Result<_, Fault>>()?));
        }
        let (mut lines, mut groups, mut of_stars) = (Vec::new(), Vec::new(), Vec::new());
        for listed in &contract.metrics {
            let Some(group) = performance.group(listed, &mut lines, &mut notes) else { continue };
            groups.push(group);
            if matches!(listed.metric, Some(Metric::WeightedAvgStar | Metric::QualityMetricPerformanceIncentive)) {
                of_stars.push(build::extension(
                    guide_url!("StructureDefinition/group-reference"),
                    "valueString",
                    &listed.id,
                ));
            }
        }

        let (mut quality, mut evaluated) = (Vec::new(), Vec::new());
        for measure in &rated {
            let id = report_id(
                survey,
                &[&measure.component.canonical.url, measure.component.group.as_deref().unwrap_or_default()],
            );
            let Some(report) = measure.report((&whole, &strata), &of_measures, Heading { id: Some(&id), ..heading })?
            else {
                continue;
            };
            let links = (measure.component.status != Status::ReportingOnly).then(|| of_stars.clone());
            evaluated.push(object! { "extension": links, "reference": format!("MeasureReport/{id}") });
            quality.push(report.with("identifier", [build::identifier(IDENTIFIER, &id)]));
        }
        let performance = frame(survey, heading, &notes).with("group", groups).with("evaluatedResource", evaluated);
        let unreadable = found.doubts.unreadable.iter().take(MAX_FAULTS);
        let unreadable = unreadable.map(|it| Issue::warning(IssueType::Incomplete, it));
        let particulars = unreadable.chain(whole.totals.iter().flat_map(Total::particulars)).collect();
        Ok(Self { performance, quality, lines, notes, particulars })
    }
}

/// A performance report without its groups. Its subject has both the guide's forms.
fn frame(survey: &Survey<'_>, heading: Heading<'_>, notes: &[String]) -> Json {
    let ((reporter, mut contained), id) = (heading.reporter(), report_id(survey, &[]));
    let mut extensions = vec![category()];
    if !notes.is_empty() {
        contained.push(operation_outcome(&warnings(notes)).with("id", "messages"));
        let url = "http://hl7.org/fhir/StructureDefinition/cqf-messages";
        extensions.push(build::extension(url, "valueReference", build::reference("#messages")));
    }
    let provider = survey.attribution.provider.as_ref().map(build::reference);
    let provider = build::extension(guide_url!("StructureDefinition/organization-subject"), "valueReference", provider);
    object! {
        "resourceType": "MeasureReport",
        "id": &id,
        "meta": object! { "profile": [guide_url!("StructureDefinition/vbp-performance-measurereport")] },
        "contained": contained,
        "extension": extensions,
        "identifier": [build::identifier(IDENTIFIER, &id)],
        "status": "complete",
        "type": "summary",
        "measure": &survey.contract.canonical,
        "subject": object! { "extension": [provider], "reference": &survey.attribution.key },
        "date": heading.date,
        "reporter": reporter,
        "period": build::period(survey.period.first, survey.period.last),
    }
}

/// What could mislead a reader about the period or the inputs.
fn cautions<'a>(survey: &Survey<'_>, reported: impl Iterator<Item = &'a Stratum>) -> Vec<String> {
    let (inputs, period) = (&survey.contract.inputs, survey.period);
    let list = |items: Vec<String>| (!items.is_empty()).then(|| items.join("; "));
    let given = list(inputs.overridden().map(|it| it.code().to_owned()).collect());
    let unused = list(inputs.unused_strata(reported).into_iter().take(10).map(Stratum::to_string).collect());
    let cautions = [
        (!period.is_whole_months())
            .then(|| "the period is not whole months; a month counts if its first day is in it".to_owned()),
        (survey.paid_through < period.last).then(|| {
            format!(
                "claims are paid through {}, so the period's later months have members and no costs",
                survey.paid_through
            )
        }),
        given.map(|it| format!("these are as the inputs give them, and not computed: {it}")),
        unused.map(|it| format!("the inputs have strata that are not reported: {it}")),
    ];
    cautions.into_iter().flatten().collect()
}

fn report_id(survey: &Survey<'_>, measure: &[&str]) -> String {
    let Span { first, last } = survey.period;
    let own = [
        "contract-report",
        &survey.contract.canonical.url,
        &survey.attribution.key.id,
        &first.to_string(),
        &last.to_string(),
    ];
    stable_id(&[&own, measure].concat())
}

fn category() -> Json {
    let concept = build::concept("http://hl7.org/fhir/CodeSystem/measurereport-category", "vbp");
    build::extension("http://hl7.org/fhir/StructureDefinition/measurereport-category", "valueCodeableConcept", concept)
}

fn as_period(span: Span) -> Period {
    let [start, end] = [span.first, span.last].map(|it| DateTime::read(&it.to_string()));
    Period { start, end }
}

fn reporter(store: &Store, reference: &str) -> Result<Reporter, Fault> {
    let key: Option<ResourceKey> =
        Reference::parse(reference).key().filter(|it| it.resource_type == resource_type!(Organization));
    let key =
        key.ok_or_else(|| Fault::invalid(format!("the reporter must be Organization/id, not \"{reference:.100}\"")))?;
    store.read(&key)?.ok_or_else(|| Fault::not_found(format!("the reporter {key} is not stored")))?;
    Ok(Reporter { reference: key.to_string(), contained: Vec::new() })
}
