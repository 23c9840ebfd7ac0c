//! `Measure/$care-gaps`: <https://hl7.org/fhir/us/davinci-deqm/STU5/OperationDefinition-care-gaps.html>.

use payerd_fhir::{Fault, Json, Resource, build, object, resource_type};
use payerd_measure::{
    Artifact, Gap, GapFinder, GapStatus, Measure, MeasureGaps, Notation, Subject, Tally, Workspace, criteria_reference,
};
use payerd_store::Draft;

use super::answer::{Answer, new_id};
use super::request::REPORTING;
use super::{Call, remarks};
use crate::stable_id;

/// One Bundle for each patient who has a gap of a status that was asked for, or who could not be evaluated.
pub fn care_gaps(call: &Call<'_>) -> Result<Json, Fault> {
    call.refuse_others(&[&REPORTING, &["status", "isDocument", "nonDocument", "persist"]])?;
    if call.parameters.text("subject")?.is_some_and(|it| !it.contains('/')) {
        return Err(Fault::invalid("subject must be Patient/id or Group/id"));
    }
    let loaded = call.content()?;
    let (options, statuses) = (call.options(&loaded)?, statuses(call)?);
    let mut measures = call.named_measures(&loaded.content)?;
    let were_named = !measures.is_empty();
    if !were_named {
        measures.extend(
            loaded.content.current_measures().into_iter().filter(|it| !crate::ra::is_model_measure(it.root())).cloned(),
        );
    }
    let had_any = !measures.is_empty();
    call.narrow(&mut measures)?;
    if had_any && measures.is_empty() {
        return Ok(build::parameters([]));
    }
    let compile = |measures: &[&Resource], options: &_| loaded.calculator(measures, options);
    let is_bare = call.parameters.parsed("nonDocument")?;
    let bundler = Bundler {
        call,
        finder: GapFinder::new(&Vec::from_iter(&measures), were_named, &options, call.now, &compile)?,
        answer: Answer::new(call)?,
        statuses,
        is_document: call.parameters.parsed("isDocument")?.or(is_bare.map(|it: bool| !it)).unwrap_or(true),
        persists: call.parameters.parsed("persist")? == Some(true),
    };
    let calculator = bundler.finder.calculator();
    let wanted = (calculator, &[resource_type!(MeasureReport)][..]);
    let (bundles, _) =
        call.visit(&call.selection(calculator)?, wanted, |workspaces, it| bundler.bundle(it, workspaces))?;
    Ok(build::parameters(bundles))
}

struct Bundler<'b> {
    call: &'b Call<'b>,
    finder: GapFinder,
    answer: Answer<'b>,
    statuses: Vec<GapStatus>,
    is_document: bool,
    /// Whether each report is stored, so that a provider can patch a remark into it.
    persists: bool,
}

impl Bundler<'_> {
    fn bundle(&self, patient: Subject<'_>, workspaces: &mut [Workspace; 2]) -> Result<Option<Json>, Fault> {
        let (answer, reference) = (&self.answer, patient.reference());
        let found = self.finder.find(patient, &self.statuses, workspaces);
        if found.is_empty() {
            return Ok(None);
        }
        let (mut sections, mut made) = (Vec::new(), Vec::new());
        for gaps in &found {
            let measure = &self.finder.calculator().measures()[gaps.measure];
            let (report, json) = self.report(patient, gaps)?;
            made.push(json);
            let mut issues = Vec::new();
            for gap in &gaps.gaps {
                let guidance = gap.guidance(measure, &reference, answer.heading(""));
                let guidance: Vec<_> = guidance.into_iter().map(|it| it.with("id", new_id())).collect();
                let issue =
                    self.detected_issue(measure, gap, &report, &guidance).with("patient", build::reference(&reference));
                issues.push(reference_to(&issue));
                made.extend([issue].into_iter().chain(guidance));
            }
            sections.push(object! { "title": &measure.title, "focus": build::reference(report), "entry": issues });
        }
        // A measure that failed has no gap for a section to list, and a document may hold only what it refers to.
        let is_document = self.is_document && found.iter().all(|it| it.result.is_ok());
        let composition = is_document.then(|| self.composition(&reference, sections));
        let named = found.iter().flat_map(|it| &it.gaps).flat_map(|it| it.evidence().chain(it.episodes()));
        let referenced = answer.referenced(
            patient,
            found.iter().flat_map(|it| &it.result).flat_map(Tally::referenced_resources).chain(named),
        );
        let entries = composition.into_iter().chain(made).map(|it| answer.entry(it));
        let entries = entries.chain(referenced.into_iter().map(|it| answer.stored_entry(it))).collect();
        let bundle = answer.bundle(if is_document { "document" } else { "collection" }, entries);
        answer.returned(&bundle.with("meta", self.call.measures.realm.claim(Artifact::GapsBundle)))
    }

    /// A reference to the report, and the report. Its id is the same each time, so that it can be sent back.
    fn report(&self, patient: Subject<'_>, gaps: &MeasureGaps) -> Result<(String, Json), Fault> {
        let (calculator, reference) = (self.finder.calculator(), patient.reference());
        let measure = &calculator.measures()[gaps.measure];
        let id = stable_id(&[&reference, &measure.canonical.to_string(), &measure.period.to_json().to_string()]);
        let mut report = calculator.individual_report(gaps.measure, &reference, &gaps.result, self.answer.heading(&id));
        remarks::carry_over(patient, measure, &mut report);
        if self.persists {
            let draft = Draft::of(&Resource::from_json(&report)?)?;
            self.call.store.write(|it| it.update(&draft))?;
        }
        Ok((format!("MeasureReport/{id}"), report))
    }

    fn composition(&self, patient: &str, sections: Vec<Json>) -> Json {
        let id = new_id();
        let (author, contained) = self.answer.heading(&id).reporter();
        object! {
            "resourceType": "Composition",
            "id": &id,
            "meta": self.call.measures.realm.claim(Artifact::GapsComposition),
            "contained": contained,
            "status": "final",
            "type": build::concept("http://loinc.org", "96315-7"),
            "subject": build::reference(patient),
            "date": self.call.now,
            "author": [author],
            "title": "Gaps in care",
            "section": sections,
        }
    }

    fn detected_issue(&self, measure: &Measure, gap: &Gap, report: &str, guidance: &[Json]) -> Json {
        let (realm, group) = (self.call.measures.realm, &measure.groups[gap.group]);
        let status = build::concept(&realm.url(Artifact::StatusCodes), gap.status.code());
        let direction = match group.notation {
            Some(Notation::Increase) => "The improvement notation used is increase: the numerator is the care wanted.",
            Some(Notation::Decrease) => {
                "The improvement notation used is decrease: the numerator is the harm to avoid."
            }
            None => {
                "The measure states no improvement notation, so increase is assumed: the numerator is the care wanted."
            }
        };
        let report = object! { "extension": [group.label.id.as_deref().map(criteria_reference)], "reference": report };
        let evidence = [report].into_iter().chain(guidance.iter().map(reference_to));
        object! {
            "resourceType": "DetectedIssue",
            "id": new_id(),
            "meta": realm.claim(Artifact::GapsIssue),
            "modifierExtension": [realm.extension(Artifact::GapStatus, "valueCodeableConcept", status)],
            "status": "final",
            "code": build::concept("http://terminology.hl7.org/CodeSystem/v3-ActCode", "CAREGAP"),
            "identifiedDateTime": self.call.now,
            "implicated": Json::from_iter(gap.episodes().map(build::reference)),
            "evidence": Json::from_iter(evidence.map(|it| object! { "detail": [it] })),
            "detail": format!("{} {direction}", gap.sentence()),
        }
    }
}

fn reference_to(resource: &Json) -> Json {
    let [of, id] = ["resourceType", "id"].map(|it| resource.get(it).and_then(Json::as_str).unwrap_or_default());
    build::reference(format!("{of}/{id}"))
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
