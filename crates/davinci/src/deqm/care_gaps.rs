//! `Measure/$care-gaps`: <https://hl7.org/fhir/us/davinci-deqm/STU5/OperationDefinition-care-gaps.html>.

use std::sync::Arc;

use payerd_fhir::{DateTime, Fault, Json, Period, Precision, Resource, build, object, resource_type};
use payerd_measure::{
    Calculator, DEQM, Detail, GapStatus, Group, Measure, Notation, Options, Subject, Tally, Workspace,
    criteria_reference,
};

use super::Call;
use super::answer::{Answer, new_id};
use super::measures::Loaded;

/// One Bundle for each patient who has a gap of a status that was asked for, or who could not be evaluated.
pub fn care_gaps(call: &Call<'_>) -> Result<Json, Fault> {
    call.refuse_others(&["status", "isDocument", "nonDocument"])?;
    if call.parameters.text("subject")?.is_some_and(|it| !it.contains('/')) {
        return Err(Fault::invalid("subject must be Patient/id or Group/id"));
    }
    let (options, statuses) = (call.options()?, statuses(call)?);
    let loaded = call.measures.loaded(call.store)?;
    let measures = measures_with_gaps(call, &loaded, &options)?;
    let calculator = loaded.calculator(&measures, &options)?;
    let is_bare = call.parameters.parsed("nonDocument")?;
    let finder = Finder {
        call,
        answer: Answer::new(call)?,
        statuses,
        is_document: call.parameters.parsed("isDocument")?.or(is_bare.map(|it: bool| !it)).unwrap_or(true),
        so_far: so_far(call, &calculator, &options).map(|it| loaded.calculator(&measures, &it)).transpose()?,
        calculator,
    };
    let selection = call.selection(&finder.calculator)?;
    let (bundles, _) = call.visit(&selection, &finder.calculator, |workspaces, it| finder.bundle(it, workspaces))?;
    Ok(build::parameters(bundles))
}

struct Finder<'f> {
    call: &'f Call<'f>,
    answer: Answer<'f>,
    statuses: Vec<GapStatus>,
    is_document: bool,
    calculator: Arc<Calculator>,
    /// The same measures through today, if the period has begun and not ended.
    so_far: Option<Arc<Calculator>>,
}

impl Finder<'_> {
    fn bundle(&self, patient: Subject<'_>, workspaces: &mut [Workspace; 2]) -> Result<Option<Json>, Fault> {
        let (now, reference) = (self.call.now, patient.reference());
        let results = self.calculator.calculate(patient, Detail::Individual, now, &mut workspaces[0]);
        let so_far = self.so_far.as_ref().map(|it| it.calculate(patient, Detail::Summary, now, &mut workspaces[1]));
        let (mut sections, mut entries, mut tallies) = (Vec::new(), Vec::new(), Vec::new());
        for (position, (at, result)) in results.iter().enumerate() {
            let (measure, report_id) = (&self.calculator.measures()[*at], new_id());
            let earlier = so_far.as_ref().and_then(|it| it[position].1.as_ref().ok());
            let gaps = result.as_ref().map(|tally| self.gaps(measure, tally, earlier)).unwrap_or_default();
            if result.is_ok() && gaps.is_empty() {
                continue;
            }
            let report = self.calculator.individual_report(*at, &reference, result, self.answer.heading(&report_id));
            entries.push(self.answer.entry(report));
            let report = format!("MeasureReport/{report_id}");
            let mut issues = Vec::new();
            for (group, status) in gaps {
                let id = new_id();
                issues.push(build::reference(format!("DetectedIssue/{id}")));
                let issue = detected_issue(&id, measure, group, status, &report);
                entries.push(
                    self.answer
                        .entry(issue.with("patient", build::reference(&reference)).with("identifiedDateTime", now)),
                );
            }
            sections.push(object! { "title": &measure.title, "focus": build::reference(report), "entry": issues });
            tallies.extend(result);
        }
        if entries.is_empty() {
            return Ok(None);
        }
        // A measure that failed has no gap for a section to list, and a document may hold only what it refers to.
        let is_document = self.is_document && tallies.len() == sections.len();
        if is_document {
            entries.insert(0, self.answer.entry(self.composition(&reference, sections)));
        }
        entries.extend(self.answer.referenced(patient, tallies.into_iter()));
        let bundle = self.answer.bundle(if is_document { "document" } else { "collection" }, entries);
        self.answer.returned(&bundle.with("meta", claim("gaps-bundle-deqm"))).map(Some)
    }

    /// A gap that is open at the end of a period still running, and is not open today, is prospective.
    fn gaps<'m>(&self, measure: &'m Measure, tally: &Tally, so_far: Option<&Tally>) -> Vec<(&'m Group, GapStatus)> {
        let now = self.call.now;
        let gaps = measure.groups.iter().enumerate().filter_map(|(at, group)| {
            let gap = group.gap(tally, at, now)?;
            let is_open_today = so_far.and_then(|it| group.gap(it, at, now)).map(|it| it.status == GapStatus::Open);
            let has_time = !gap.has_due_date && (is_open_today == Some(false) || measure.period.starts_after(now));
            Some((group, if gap.status == GapStatus::Open && has_time { GapStatus::Prospective } else { gap.status }))
        });
        gaps.filter(|it| self.statuses.contains(&it.1)).collect()
    }

    fn composition(&self, patient: &str, sections: Vec<Json>) -> Json {
        let id = new_id();
        let (author, contained) = self.answer.heading(&id).reporter();
        object! {
            "resourceType": "Composition",
            "id": &id,
            "meta": claim("gaps-composition-deqm"),
            "contained": [contained],
            "status": "final",
            "type": build::concept("http://loinc.org", "96315-7"),
            "subject": build::reference(patient),
            "date": self.call.now,
            "author": [author],
            "title": "Gaps in care",
            "section": sections,
        }
    }
}

fn detected_issue(id: &str, measure: &Measure, group: &Group, status: GapStatus, report: &str) -> Json {
    let coded = build::concept(&format!("{DEQM}/CodeSystem/gaps-status"), status.code());
    let direction = match group.notation {
        Some(Notation::Increase) => "The improvement notation used is increase: the numerator is the care wanted.",
        Some(Notation::Decrease) => "The improvement notation used is decrease: the numerator is the harm to avoid.",
        None => "The measure states no improvement notation, so increase is assumed: the numerator is the care wanted.",
    };
    let named_group = [group.label.id.as_deref().map(criteria_reference)];
    object! {
        "resourceType": "DetectedIssue",
        "id": id,
        "meta": claim("gaps-detectedissue-deqm"),
        "modifierExtension": [build::extension(&format!("{DEQM}/StructureDefinition/extension-gapStatus"), "valueCodeableConcept", coded)],
        "status": "final",
        "code": build::concept("http://terminology.hl7.org/CodeSystem/v3-ActCode", "CAREGAP"),
        "evidence": [object! { "detail": [object! { "extension": named_group, "reference": report }] }],
        "detail": format!("{}. {direction}", measure.title),
    }
}

fn claim(profile: &str) -> Json {
    object! { "profile": [format!("{DEQM}/StructureDefinition/{profile}")] }
}

fn statuses(call: &Call<'_>) -> Result<Vec<GapStatus>, Fault> {
    const CODES: &str = "open-gap, closed-gap, prospective-gap or not-applicable";
    let codes = call.parameters.texts("status")?;
    if codes.is_empty() {
        return Err(Fault::invalid(format!("the parameter status is required: {CODES}")));
    }
    let status = |code: &str| {
        GapStatus::of(code).ok_or_else(|| Fault::invalid(format!("status is {CODES}, not \"{code:.40}\"")))
    };
    codes.into_iter().flat_map(|it| it.split(',')).map(status).collect()
}

/// The measures that were named, or else all that have gaps.
fn measures_with_gaps<'m>(call: &Call<'_>, loaded: &'m Loaded, options: &Options) -> Result<Vec<&'m Resource>, Fault> {
    let named = call.named_measures(&loaded.content)?;
    let all = if named.is_empty() { loaded.content.current_measures() } else { named.clone() };
    let calculator = loaded.calculator(&all, options)?;
    let has_gaps =
        |it: &Measure| it.groups.iter().any(|it| it.has_gaps() && it.subject_type == resource_type!(Patient));
    if let Some(unfit) = calculator.measures().iter().find(|it| !named.is_empty() && !has_gaps(it)) {
        let cause = "only a proportion or ratio measure of patients has care gaps";
        return Err(Fault::not_supported(format!("{cause}, and {} is not one", unfit.canonical)));
    }
    let kept: Vec<_> = all.into_iter().zip(calculator.measures()).filter(|it| has_gaps(it.1)).map(|it| it.0).collect();
    if kept.is_empty() { Err(Fault::not_found("no measure that has care gaps is loaded")) } else { Ok(kept) }
}

fn so_far(call: &Call<'_>, calculator: &Calculator, options: &Options) -> Option<Options> {
    let period = calculator.measures().first()?.period;
    let today: DateTime = call.zone.local(call.now).truncate(Precision::Day).with_offset(None);
    let is_running = period.ends_after(call.now) && !period.starts_after(call.now);
    is_running.then(|| Options { period: Period { end: Some(today), ..options.period }, ..options.clone() })
}
