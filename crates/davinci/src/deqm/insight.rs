//! The operations that show what logic needs, and how it came to its results.

use payerd_fhir::{Canonical, Fault, Json, Resource, resource_type};
use payerd_measure::{Coverage, Depth, Explainer, Needs, Tracing, Workspace};

use super::Call;
use super::subjects::Selection;

/// <https://hl7.org/fhir/R4/measure-operation-data-requirements.html>, on a Measure or a Library.
pub fn data_requirements(call: &Call<'_>) -> Result<Json, Fault> {
    call.refuse_others(&[&["expandCodes"]])?;
    with_needs(call, |it| it.library(call.parameters.parsed("expandCodes")? == Some(true)))
}

pub fn query_info(call: &Call<'_>) -> Result<Json, Fault> {
    call.refuse_others(&[&["statement"]])?;
    with_needs(call, |it| it.queries(call.parameters.text("statement")?))
}

pub fn explain(call: &Call<'_>) -> Result<Json, Fault> {
    call.refuse_others(&[&["subject", "statement", "detail", "unordered"]])?;
    let depth = call.parameters.text("detail")?.map_or(Some(Depth::default()), Depth::of);
    let explainer = explainer(
        call,
        Tracing {
            depth: depth.ok_or_else(|| Fault::invalid("detail is populations, statements, clauses or raw"))?,
            statement: call.parameters.text("statement")?.map(str::to_owned),
            is_unordered: call.parameters.parsed("unordered")? == Some(true),
            covers_includes: false,
        },
    )?;
    let selection @ Selection::One(_) = call.selection(explainer.calculator())? else {
        return Err(Fault::invalid("the parameter subject is required, and names one subject"));
    };
    let (mut answers, _) = call.visit(&selection, (explainer.calculator(), &[]), |workspace, subject| {
        let explanation = explainer.explain(subject, call.now, workspace);
        explanation
            .map(|it| Some(it.to_json()))
            .map_err(|it| Fault::unprocessable(format!("{}: {it}", subject.reference())))
    })?;
    Ok(answers.pop().unwrap_or_default())
}

/// Over a subject, a Group or everyone.
pub fn clause_coverage(call: &Call<'_>) -> Result<Json, Fault> {
    call.refuse_others(&[&["subject", "subjectGroup", "includes"]])?;
    let covers_includes = call.parameters.parsed("includes")? == Some(true);
    let explainer = explainer(call, Tracing { depth: Depth::Populations, covers_includes, ..Tracing::default() })?;
    let selection = call.selection(explainer.calculator())?;
    let (_, states) =
        call.visit(&selection, (explainer.calculator(), &[]), |state: &mut (Workspace, Coverage), subject| {
            let explanation = explainer.explain(subject, call.now, &mut state.0);
            state.1.add(&explanation.map_err(|it| Fault::unprocessable(format!("{}: {it}", subject.reference())))?);
            Ok(None::<()>)
        })?;
    let mut coverage = Coverage::default();
    states.iter().for_each(|it| coverage.merge(&it.1));
    Ok(coverage.to_json(&explainer))
}

fn explainer(call: &Call<'_>, tracing: Tracing) -> Result<Explainer, Fault> {
    let loaded = call.content()?;
    let measure = call.one_measure(&loaded.content)?;
    Explainer::new(&call.options_for_any_period(&loaded)?, tracing, |it| loaded.calculator(&[&measure], it))
}

fn with_needs(call: &Call<'_>, answer: impl FnOnce(&Needs<'_>) -> Result<Json, Fault>) -> Result<Json, Fault> {
    let loaded = call.content()?;
    let artifact: Resource = match call.instance.filter(|_| call.on == resource_type!(Library)) {
        Some(id) => loaded.content.library(&Canonical::parse(&format!("Library/{id}")))?.clone(),
        None => call.one_measure(&loaded.content)?,
    };
    answer(&Needs::new(&loaded.content, &artifact, &call.options_for_any_period(&loaded)?)?)
}
