//! `Measure/$evaluate`: <https://hl7.org/fhir/us/davinci-deqm/STU5/OperationDefinition-evaluate.html>, and R4's
//! `Measure/$evaluate-measure`.

use std::sync::Arc;

use payerd_fhir::{Fault, FaultKind, Issue, Json, Resource, build, object};
use payerd_measure::{Calculator, Detail, Explainer, RunError, Subject, Subtotal, Tally, Total, Tracing, Workspace};

use super::answer::{Answer, new_id};
use super::request::REPORTING;
use super::subjects::Selection;
use super::{Call, Output, Part};

const OWN: [&str; 6] =
    ["reportType", "excludeEvaluatedResources", "lastReceivedOn", "stratifier", "supplementalData", "highlight"];

pub fn evaluate(call: &Call<'_>) -> Result<Json, Fault> {
    let evaluation = Evaluation::new(call)?;
    let answer = &evaluation.answer;
    let reports = match evaluation.kind {
        Kind::Individual => return evaluation.individual().map(build::parameters),
        Kind::Summary => match (call.part(), call.output) {
            (Part::Chunk(_), Output::Lines(sink)) => {
                return sink.add_subtotal(&evaluation.count()?).map(|()| Json::Null);
            }
            _ => evaluation.summary()?.into_iter().map(|it| answer.entry(it)).collect(),
        },
        Kind::SubjectList => evaluation.subject_lists(true)?,
    };
    Ok(build::parameters(answer.returned(&answer.bundle("collection", reports))?))
}

/// One measure's report, with nothing beside it.
pub fn evaluate_measure(call: &Call<'_>) -> Result<Json, Fault> {
    let evaluation = Evaluation::new(call)?;
    if evaluation.calculator.measures().len() > 1 {
        return Err(Fault::invalid("this operation takes one measure; $evaluate takes several"));
    }
    let reports = match (evaluation.kind, &evaluation.selection) {
        (Kind::Individual, Selection::One(_)) => {
            evaluation.visit(|workspace, subject| Ok(evaluation.reports(subject, workspace).pop().map(|it| it.json)))?.0
        }
        (Kind::Individual, _) => return Err(Fault::invalid("a subject's report needs one subject, not a Group")),
        (Kind::Summary, _) => evaluation.summary()?,
        (Kind::SubjectList, _) => evaluation.subject_lists(false)?,
    };
    Ok(reports.into_iter().next().unwrap_or_default())
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Individual,
    SubjectList,
    Summary,
}

struct Evaluation<'e> {
    call: &'e Call<'e>,
    answer: Answer<'e>,
    calculator: Arc<Calculator>,
    /// One for each measure, if individual reports are to show their logic.
    explainers: Vec<Explainer>,
    selection: Selection,
    kind: Kind,
}

/// A subject's own report.
struct Report {
    measure: usize,
    id: String,
    json: Json,
    result: Result<Tally, RunError>,
}

impl<'e> Evaluation<'e> {
    fn new(call: &'e Call<'e>) -> Result<Self, Fault> {
        call.refuse_others(&[&REPORTING, &OWN])?;
        let loaded = call.content()?;
        let (mut measures, options) = (call.required_measures(&loaded.content)?, call.options(&loaded)?);
        let compile = |measures: &[Resource], options: &_| loaded.calculator(&Vec::from_iter(measures), options);
        let mut calculator = compile(&measures, &options)?;
        if let Some(edited) = call.with_extras(&measures)? {
            // The measures compile by themselves, so any fault is in the request.
            calculator = compile(&edited, &options).map_err(|it| Fault { kind: FaultKind::Invalid, ..it })?;
            measures = edited;
        }
        let selection = call.selection(&calculator)?;
        let kind = match (call.parameters.text("reportType")?, &selection) {
            (Some("individual" | "subject"), Selection::Everyone) => {
                return Err(Fault::invalid("an individual report needs a subject or a subjectGroup"));
            }
            (Some("individual" | "subject"), _) | (None, Selection::One(_)) => Kind::Individual,
            (Some("summary" | "population") | None, _) => Kind::Summary,
            (Some("subject-list"), _) => Kind::SubjectList,
            (Some(other), _) => {
                return Err(Fault::invalid(format!(
                    "reportType is individual, subject-list or summary, not \"{other:.40}\""
                )));
            }
        };
        if kind != Kind::Individual && call.parameters.one("lastReceivedOn")?.is_some() {
            return Err(Fault::invalid("lastReceivedOn is for individual reports only"));
        }
        let highlights = call.parameters.parsed("highlight")? == Some(true);
        let traced = measures.chunks(1).filter(|_| highlights);
        let explainers = traced.map(|one| Explainer::new(&options, Tracing::default(), |it| compile(one, it)));
        Ok(Self {
            call,
            answer: Answer::new(call)?,
            explainers: explainers.collect::<Result<_, _>>()?,
            calculator,
            selection,
            kind,
        })
    }

    fn visit<R: Send>(
        &self,
        visit: impl Fn(&mut Workspace, Subject<'_>) -> Result<Option<R>, Fault> + Sync,
    ) -> Result<(Vec<R>, Vec<Workspace>), Fault> {
        self.call.visit(&self.selection, (&self.calculator, &[]), visit)
    }

    fn reports(&self, subject: Subject<'_>, workspace: &mut Workspace) -> Vec<Report> {
        let results = self.calculator.calculate(subject, Detail::Individual, self.call.now, workspace);
        let reports = results.into_iter().map(|(measure, result)| {
            let id = new_id();
            let json =
                self.calculator.individual_report(measure, &subject.reference(), &result, self.answer.heading(&id));
            let explained = self
                .explainers
                .get(measure)
                .and_then(|it| it.explain(subject, self.call.now, &mut Workspace::default()).ok());
            let json = json.with("text", explained.map(|it| object! { "status": "generated", "div": it.html() }));
            Report { measure, id, json, result }
        });
        reports.collect()
    }

    /// A Bundle for each subject: its reports, then the resources that they refer to.
    fn individual(&self) -> Result<Vec<Json>, Fault> {
        let (is_bare, is_news) =
            (self.call.parameters.parsed("excludeEvaluatedResources")? == Some(true), self.call.is_news()?);
        let answer = &self.answer;
        let visited = self.visit(|workspace, subject| {
            let (reports, results): (Vec<_>, Vec<_>) =
                self.reports(subject, workspace).into_iter().map(|it| (it.json, it.result)).unzip();
            let referenced = answer.referenced(subject, results.iter().flatten().flat_map(Tally::referenced_resources));
            let referenced =
                referenced.into_iter().filter(|it| !is_bare && is_news(it.1)).map(|it| answer.stored_entry(it));
            answer.returned(
                &answer
                    .bundle("collection", reports.into_iter().map(|it| answer.entry(it)).chain(referenced).collect()),
            )
        });
        Ok(visited?.0)
    }

    fn count(&self) -> Result<Subtotal, Fault> {
        let mut sum = Subtotal::default();
        if let Part::Sum(counted) = self.call.part() {
            sum.merge(counted);
            return Ok(sum);
        }
        let add = |(workspace, subtotal): &mut (Workspace, Subtotal), subject: Subject<'_>| {
            subtotal.add(&self.calculator, subject, self.call.now, workspace);
            Ok(None::<()>)
        };
        for (workspace, subtotal) in self.call.visit(&self.selection, (&self.calculator, &[]), add)?.1 {
            sum.merge(&subtotal);
            sum.note_demand(&workspace);
        }
        Ok(sum)
    }

    /// A report for each measure.
    fn summary(&self) -> Result<Vec<Json>, Fault> {
        let (totals, notes) = self.count()?.finish(&self.calculator);
        let report = |(at, total)| self.calculator.summary_report(at, total, &notes, self.answer.heading(&new_id()));
        Ok(totals.iter().enumerate().map(report).collect())
    }

    /// With `has_reports`, the entries of a Bundle: a report for each measure, then those of the subjects that they
    /// list. Without, the bare reports, whose Lists hold the subjects themselves and so claim no profile.
    fn subject_lists(&self, has_reports: bool) -> Result<Vec<Json>, Fault> {
        let (calculator, answer) = (&*self.calculator, &self.answer);
        let (subjects, workspaces) = self.visit(|workspace, subject| {
            let mut listed = Vec::new();
            let own = if has_reports { self.reports(subject, workspace) } else { Vec::new() };
            for (at, result) in calculator.calculate(subject, Detail::Summary, self.call.now, workspace) {
                let is_listed = result.as_ref().is_ok_and(Tally::counts_anyone);
                let report = own.iter().find(|it| it.measure == at && is_listed);
                let entry = report.map(|it| answer.written(&answer.entry(it.json.clone()))).transpose()?;
                let reference = report.map_or_else(|| subject.reference(), |it| format!("MeasureReport/{}", it.id));
                listed.push(Listed { measure: at, reference, result, entry });
            }
            Ok(Some(listed))
        })?;
        let (subjects, notes) = (Vec::from_iter(subjects.into_iter().flatten()), calculator.unmet_demand(&workspaces));
        let reports = (0..calculator.measures().len()).map(|at| self.subject_list(at, &subjects, &notes));
        let mut reports: Vec<_> =
            reports.map(|it| if has_reports { answer.entry(it) } else { unclaimed(it) }).collect();
        reports.extend(subjects.into_iter().filter_map(|it| it.entry));
        Ok(reports)
    }

    fn subject_list(&self, measure: usize, subjects: &[Listed], notes: &[Issue]) -> Json {
        let (subjects, mut total) = (subjects.iter().filter(|it| it.measure == measure), Total::default());
        subjects.clone().for_each(|it| total.add(&it.result, || it.reference.clone()));
        let members: Vec<_> =
            subjects.filter_map(|it| Some((it.reference.clone(), it.result.as_ref().ok()?))).collect();
        let group = self.call.parameters.text("subject").ok().flatten().filter(|it| it.starts_with("Group/"));
        let report =
            self.calculator.subject_list_report(measure, (&total, &members), notes, self.answer.heading(&new_id()));
        report.with("subject", group.map(build::reference))
    }
}

/// One subject's part in one measure's subject list.
struct Listed {
    measure: usize,
    /// To its report, or else to the subject.
    reference: String,
    result: Result<Tally, RunError>,
    entry: Option<Json>,
}

fn unclaimed(mut report: Json) -> Json {
    if let Some(Json::Array(contained)) = report.get_mut("contained") {
        contained.iter_mut().for_each(|it| drop(it.remove("meta")));
    }
    report.with("meta", Json::Null)
}
