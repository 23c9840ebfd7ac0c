//! `MeasureReport/$report`, of the guide's first versions: the reports that are stored.

use payerd_fhir::{Fault, Json, build, resource_type};

use super::call::{Call, Subject, unknown};
use super::record::Record;

pub fn report(call: &Call<'_>) -> Result<Json, Fault> {
    call.parameters.refuse_others(&["periodStart", "periodEnd", "subject"])?;
    let (period, subject) = (call.period()?, call.subject()?);
    let Some(patients) = call.patients(&Subject::Key(subject.clone()))? else {
        return Ok(build::parameters([unknown(subject.resource_type, &subject.id)]));
    };
    let answer = |id: &String| {
        call.store.view(|view| {
            let Some(record) = Record::read(view, id)? else { return Ok(unknown(resource_type!(Patient), id)) };
            let reports = Vec::from_iter(record.reports(&period).cloned());
            Ok(build::parameter("return", "resource", call.bundle(view, &record, &reports, &[])?))
        })
    };
    Ok(build::parameters(patients.iter().map(answer).collect::<Result<Vec<_>, _>>()?))
}
