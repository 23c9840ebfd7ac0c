//! `Measure/$evaluate`: <https://hl7.org/fhir/us/davinci-deqm/STU5/OperationDefinition-evaluate.html>.

use payerd_fhir::{Fault, Json, build};
use payerd_measure::{Calculator, Detail, Total, Workspace};

use super::Call;
use super::answer::{Answer, new_id};
use super::subjects::Selection;

pub fn evaluate(call: &Call<'_>) -> Result<Json, Fault> {
    call.refuse_others(&["reportType", "excludeEvaluatedResources"])?;
    let loaded = call.measures.loaded(call.store)?;
    let measures = call.named_measures(&loaded.content)?;
    if measures.is_empty() {
        return Err(Fault::invalid("name a measure with measureUrl, measureId or measureIdentifier"));
    }
    let calculator = loaded.calculator(&measures, &call.options()?)?;
    let selection = call.selection(&calculator)?;
    let is_individual = match (call.parameters.text("reportType")?, &selection) {
        (Some("individual" | "subject"), Selection::Everyone) => {
            return Err(Fault::invalid("an individual report needs a subject or a subjectGroup"));
        }
        (Some("individual" | "subject"), _) | (None, Selection::One(_)) => true,
        (Some("summary" | "population") | None, _) => false,
        (Some("subject-list"), _) => return Err(Fault::not_supported("subject-list reports are not supported")),
        (Some(other), _) => {
            return Err(Fault::invalid(format!("reportType is individual or summary, not \"{other:.40}\"")));
        }
    };
    let answer = Answer::new(call)?;
    let bundles = if is_individual { individual } else { summary }(call, &calculator, &selection, &answer)?;
    Ok(build::parameters(bundles))
}

/// A Bundle for each subject: its reports, then the resources that they refer to.
fn individual(
    call: &Call<'_>,
    calculator: &Calculator,
    selection: &Selection,
    answer: &Answer<'_>,
) -> Result<Vec<Json>, Fault> {
    let is_bare = call.parameters.parsed("excludeEvaluatedResources")? == Some(true);
    let visited = call.visit(selection, calculator, |workspace: &mut Workspace, subject| {
        let results = calculator.calculate(subject, Detail::Individual, call.now, workspace);
        let reports = results.iter().map(|(at, result)| {
            answer.entry(calculator.individual_report(*at, &subject.reference(), result, answer.heading(&new_id())))
        });
        let mut entries: Vec<_> = reports.collect();
        if !is_bare {
            entries.extend(answer.referenced(subject, results.iter().flat_map(|it| &it.1)));
        }
        answer.returned(&answer.bundle("collection", entries)).map(Some)
    });
    Ok(visited?.0)
}

/// One Bundle, with a report for each measure.
fn summary(
    call: &Call<'_>,
    calculator: &Calculator,
    selection: &Selection,
    answer: &Answer<'_>,
) -> Result<Vec<Json>, Fault> {
    let count = calculator.measures().len();
    let (_, states) =
        call.visit(selection, calculator, |(workspace, totals): &mut (Workspace, Vec<Total>), subject| {
            totals.resize_with(count, Total::default);
            for (at, result) in calculator.calculate(subject, Detail::Summary, call.now, workspace) {
                totals[at].add(&result, || subject.reference());
            }
            Ok(None::<()>)
        })?;
    let notes = calculator.unmet_demand(states.iter().map(|it| &it.0));
    let reports = (0..count).map(|at| {
        let mut total = Total::default();
        states.iter().filter_map(|it| it.1.get(at)).for_each(|it| total.merge(it));
        answer.entry(calculator.summary_report(at, &total, &notes, answer.heading(&new_id())))
    });
    Ok(vec![answer.returned(&answer.bundle("collection", reports.collect()))?])
}
