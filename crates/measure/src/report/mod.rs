//! MeasureReports, as the DEQM 5.0.0 profiles shape them.

mod group;
mod observations;

use payerd_fhir::{DateTime, Issue, IssueType, Json, build, object, operation_outcome};

use crate::tally::GroupTally;
use crate::{Calculator, Measure, RunError, Tally, Total};
use observations::Observations;

pub const DEQM: &str = "http://hl7.org/fhir/us/davinci-deqm";

/// What a report says of itself.
#[derive(Debug, Clone, Copy)]
pub struct Heading<'h> {
    pub id: Option<&'h str>,
    pub date: DateTime,
    /// A reference to an Organization. Without one, the report contains its own.
    pub reporter: Option<&'h str>,
}

/// The extension that names a group, population or supplemental data element by its id.
pub fn criteria_reference(id: &str) -> Json {
    build::extension("http://hl7.org/fhir/StructureDefinition/cqf-criteriaReference", "valueString", id)
}

impl Heading<'_> {
    /// The reference to the reporter, and the resource to contain if there is one.
    pub fn reporter(&self) -> (Json, Json) {
        match self.reporter {
            Some(reporter) => (build::reference(reporter), Json::Null),
            None => (
                build::reference("#reporter"),
                object! { "resourceType": "Organization", "id": "reporter", "active": true, "name": "payerd" },
            ),
        }
    }
}

impl Calculator {
    /// `subject` is `Type/id`. A subject that failed gets the status `error`, the reason, and no counts.
    pub fn individual_report(
        &self,
        measure: usize,
        subject: &str,
        result: &Result<Tally, RunError>,
        heading: Heading<'_>,
    ) -> Json {
        let measure = &self.measures()[measure];
        let mut body = Body::default();
        match result {
            Ok(tally) => {
                let groups = measure.groups.iter().zip(&tally.groups);
                for (group, counted) in groups.filter_map(|(group, it)| Some((group, it.as_ref()?))) {
                    body.groups.push(group::report(group, counted, &self.plan, &mut body.issues));
                    body.observations.add_measured(measure, group, counted);
                }
                body.observations.add_supplemental(measure, tally);
                body.issues.extend(warnings(&tally.warnings));
            }
            Err(error) => body.issues.push(Issue::error(IssueType::Processing, format!("{subject}: {error}"))),
        }
        let evaluated = result.iter().flat_map(|it| &it.evaluated).map(|(key, criteria)| {
            object! { "extension": Json::from_iter(criteria.iter().map(|it| criteria_reference(it))), "reference": key }
        });
        body.finish(measure, Some(subject), heading).with("evaluatedResource", Json::from_iter(evaluated))
    }

    /// If any subject failed, the status is `error` and the counts are of the others. `notes` join the messages.
    pub fn summary_report(&self, measure: usize, total: &Total, notes: &[Issue], heading: Heading<'_>) -> Json {
        let measure = &self.measures()[measure];
        let mut body = Body { issues: total.errors(), ..Body::default() };
        let nobody = GroupTally::default();
        for (at, group) in measure.groups.iter().enumerate() {
            let counted = total.tally.groups.get(at).and_then(Option::as_ref).unwrap_or(&nobody);
            body.groups.push(group::report(group, counted, &self.plan, &mut body.issues));
        }
        body.observations.add_counted(measure, &total.tally);
        body.issues.extend([self.warnings(), total.warnings()].into_iter().flat_map(warnings));
        body.issues.extend_from_slice(notes);
        body.finish(measure, None, heading)
    }
}

#[derive(Default)]
struct Body {
    groups: Vec<Json>,
    observations: Observations,
    issues: Vec<Issue>,
}

impl Body {
    fn finish(self, measure: &Measure, subject: Option<&str>, heading: Heading<'_>) -> Json {
        let Observations { mut contained, mut extensions } = self.observations;
        let (reporter, organization) = heading.reporter();
        contained.push(organization);
        if !self.issues.is_empty() {
            contained.push(operation_outcome(&self.issues).with("id", "messages"));
            let url = "http://hl7.org/fhir/StructureDefinition/cqf-messages";
            extensions.push(build::extension(url, "valueReference", build::reference("#messages")));
        }
        // The profiles demand counts, and a measure with a version.
        let conforms = !self.groups.is_empty() && measure.canonical.version.is_some();
        let profile = if subject.is_some() { "indv" } else { "summary" };
        object! {
            "resourceType": "MeasureReport",
            "id": heading.id,
            "meta": conforms.then(|| object! { "profile": [format!("{DEQM}/StructureDefinition/{profile}-measurereport-deqm")] }),
            "contained": contained,
            "extension": extensions,
            "status": if self.issues.iter().any(Issue::is_error) { "error" } else { "complete" },
            "type": if subject.is_some() { "individual" } else { "summary" },
            "measure": &measure.canonical,
            "subject": subject.map(build::reference),
            "date": heading.date,
            "reporter": reporter,
            "period": measure.period.to_json(),
            "group": self.groups,
        }
    }
}

fn warnings(messages: &[String]) -> impl Iterator<Item = Issue> {
    messages.iter().map(|it| Issue::warning(IssueType::Informational, it))
}
