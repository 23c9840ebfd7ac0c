//! `Measure/$ra.evaluate-measure`:
//! <https://hl7.org/fhir/us/davinci-ra/STU2.1/OperationDefinition-ra.evaluate-measure.html>.

use payerd_fhir::{Canonical, Fault, FaultKind, Identifier, Issue, Json, build, resource_type};

use super::call::{Call, Subject, unknown};
use super::digital::Digital;
use super::models::{ModelName, Models, distinct};
use super::refresh::Order;

pub fn evaluate_measure(call: &Call<'_>) -> Result<Json, Fault> {
    call.parameters.refuse_others(&[
        "periodStart",
        "periodEnd",
        "subject",
        "measureId",
        "measureIdentifier",
        "measureUrl",
    ])?;
    let (period, subject, models) = (call.period()?, call.subject()?, call.store.view(Models::read)?);
    let missing = || Fault::not_found(format!("there is no {subject}"));
    let patients = call.patients(&Subject::Key(subject.clone()))?.ok_or_else(missing)?;
    let named = named(call, &models)?;
    let digital = Some(&Digital::evaluate(call, &models, &named, &patients, &period)?);
    let order =
        Order { risk: call.risk, models: &models, named: &named, digital, period: &period, today: call.today() };
    let (is_one, mut answers) = (subject.resource_type == resource_type!(Patient), Vec::new());
    order.refresh(call.store, &patients, |id, found| {
        answers.push(match found {
            None if is_one => return Err(missing()),
            None => unknown(resource_type!(Patient), id),
            Some(found) if is_one && found.reports.is_empty() && found.issues.iter().any(Issue::is_error) => {
                return Err(Fault::with_issues(FaultKind::Unprocessable, found.issues));
            }
            Some(found) => {
                let bundle = call.store.view(|view| call.bundle(view, &found.record, &found.reports, &found.issues))?;
                build::parameter("return", "resource", bundle)
            }
        });
        Ok(())
    })?;
    Ok(build::parameters(answers))
}

fn named(call: &Call<'_>, models: &Models) -> Result<Vec<ModelName>, Fault> {
    let missing = |what: &str, name: &str| Fault::not_found(format!("no Measure has the {what} {name:.200}"));
    let by_id = |id: &str| models.with_id(id).ok_or_else(|| missing("id", id));
    let mut named = call.parameters.texts("measureId")?.into_iter().map(by_id).collect::<Result<Vec<_>, _>>()?;
    for url in call.parameters.texts("measureUrl")? {
        named.push(models.with_url(&Canonical::parse(url)).ok_or_else(|| missing("URL", url))?);
    }
    for parameter in call.parameters.all("measureIdentifier") {
        let spelt =
            |it: Identifier<'_>| it.system.map_or(it.value.to_owned(), |system| format!("{system}|{}", it.value));
        let value = parameter
            .choice("value")
            .and_then(|(_, it)| it.as_str().map(str::to_owned).or(Identifier::read(it).map(spelt)));
        let value = value.ok_or_else(|| Fault::invalid("the parameter measureIdentifier needs a value"))?;
        let found = Some(models.with_identifier(&value, None)).filter(|it| !it.is_empty());
        named.extend(found.ok_or_else(|| missing("identifier", &value))?);
    }
    let Some(id) = call.instance else { return Ok(distinct(named)) };
    let own = by_id(id)?;
    if !named.is_empty() && named.iter().all(|it| it.identity() != own.identity()) {
        return Err(Fault::invalid(format!("the path names Measure/{id:.100}, and the parameters another")));
    }
    Ok(vec![own])
}
