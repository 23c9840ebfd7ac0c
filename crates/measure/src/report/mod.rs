//! MeasureReports, as the DEQM 5.0.0 profiles shape them.

mod group;
mod observations;

use payerd_fhir::{DateTime, Issue, IssueType, Json, build, object, operation_outcome};

use crate::tally::GroupTally;
use crate::{Artifact, Calculator, Measure, Realm, RunError, Tally, Total};
use group::Roll;
use observations::Observations;

/// What a report says of itself.
#[derive(Debug, Clone, Copy)]
pub struct Heading<'h> {
    pub id: Option<&'h str>,
    pub date: DateTime,
    pub realm: Realm,
    /// Without one, the report contains an Organization named for the server.
    pub reporter: Option<&'h Reporter>,
    /// Such as the location and the reporting program.
    pub extensions: &'h [Json],
}

#[derive(Debug, Clone)]
pub struct Reporter {
    /// `Type/id`, or `#id` for the first of the contained resources.
    pub reference: String,
    pub contained: Vec<Json>,
}

/// The extension that names a group, population or supplemental data element by its id.
pub fn criteria_reference(id: &str) -> Json {
    build::extension("http://hl7.org/fhir/StructureDefinition/cqf-criteriaReference", "valueString", id)
}

impl Heading<'_> {
    pub fn dated(date: DateTime) -> Self {
        Self { id: None, date, realm: Realm::default(), reporter: None, extensions: &[] }
    }

    /// The reference to the reporter, and the resources to contain for it.
    pub fn reporter(&self) -> (Json, Vec<Json>) {
        let own = || object! { "resourceType": "Organization", "id": "reporter", "active": true, "name": "payerd" };
        match self.reporter {
            Some(reporter) => (build::reference(&reporter.reference), reporter.contained.clone()),
            None => (build::reference("#reporter"), vec![own()]),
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
                    body.groups.push(group::report(
                        group,
                        counted,
                        (&self.plan, heading.realm),
                        &mut Roll::default(),
                        &mut body.issues,
                    ));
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
        body.finish(measure, Artifact::IndividualReport, Some(subject), heading)
            .with("evaluatedResource", Json::from_iter(evaluated))
    }

    /// If any subject failed, the status is `error` and the counts are of the others. `notes` join the messages.
    pub fn summary_report(&self, measure: usize, total: &Total, notes: &[Issue], heading: Heading<'_>) -> Json {
        self.counted(measure, total, None, notes, heading).finish(
            &self.measures()[measure],
            Artifact::SummaryReport,
            None,
            heading,
        )
    }

    /// A summary for a reader who may not know who is counted. It lacks the total's [`Total::particulars`].
    pub fn anonymous_report(&self, measure: usize, total: &Total, notes: &[Issue], heading: Heading<'_>) -> Json {
        let (mut body, particulars) = (self.counted(measure, total, None, notes, heading), total.particulars());
        body.issues.retain(|it| !particulars.contains(it));
        if let count @ 1.. = total.warnings().len() {
            let message = format!("warnings that may quote a subject's data, and are not shown: {count}");
            body.issues.push(Issue::warning(IssueType::Informational, message));
        }
        body.finish(&self.measures()[measure], Artifact::SummaryReport, None, heading)
    }

    /// A summary whose populations list their members' own reports. `members` has a reference to each report, with
    /// its tally.
    pub fn subject_list_report(
        &self,
        measure: usize,
        (total, members): (&Total, &[(String, &Tally)]),
        notes: &[Issue],
        heading: Heading<'_>,
    ) -> Json {
        let body = self.counted(measure, total, Some(members), notes, heading);
        body.finish(&self.measures()[measure], Artifact::SubjectListReport, None, heading)
    }

    /// Says which of a subject's resources were collected for a measure, and calculates nothing.
    pub fn data_report(&self, measure: usize, subject: &str, data: &[String], heading: Heading<'_>) -> Json {
        let report = Body::default().finish(&self.measures()[measure], Artifact::DataReport, Some(subject), heading);
        report.with("evaluatedResource", Json::from_iter(data.iter().map(build::reference)))
    }

    fn counted(
        &self,
        measure: usize,
        total: &Total,
        members: Option<&[(String, &Tally)]>,
        notes: &[Issue],
        heading: Heading<'_>,
    ) -> Body {
        let measure = &self.measures()[measure];
        let mut body = Body { issues: total.errors(), ..Body::default() };
        let (nobody, mut roll) = (GroupTally::default(), Roll::default());
        for (at, group) in measure.groups.iter().enumerate() {
            let counted = total.tally.groups.get(at).and_then(Option::as_ref).unwrap_or(&nobody);
            roll.members =
                members.map(|all| all.iter().filter_map(|it| Some((&*it.0, it.1.groups.get(at)?.as_ref()?))).collect());
            body.groups.push(group::report(group, counted, (&self.plan, heading.realm), &mut roll, &mut body.issues));
        }
        body.observations.add_counted(measure, &total.tally);
        body.observations.contained.append(&mut roll.lists);
        body.issues.extend([self.warnings(), total.warnings()].into_iter().flat_map(warnings));
        body.issues.extend_from_slice(notes);
        body
    }
}

impl Total {
    /// The messages that name a subject, or may quote one's data: all but the count of failures.
    pub fn particulars(&self) -> Vec<Issue> {
        self.errors().into_iter().skip(1).chain(warnings(self.warnings())).collect()
    }
}

#[derive(Default)]
struct Body {
    groups: Vec<Json>,
    observations: Observations,
    issues: Vec<Issue>,
}

impl Body {
    fn finish(self, measure: &Measure, profile: Artifact, subject: Option<&str>, heading: Heading<'_>) -> Json {
        let Observations { mut contained, mut extensions } = self.observations;
        let (reporter, organization) = heading.reporter();
        contained.extend(organization);
        extensions.extend_from_slice(heading.extensions);
        if !self.issues.is_empty() {
            contained.push(operation_outcome(&self.issues).with("id", "messages"));
            let url = "http://hl7.org/fhir/StructureDefinition/cqf-messages";
            extensions.push(build::extension(url, "valueReference", build::reference("#messages")));
        }
        // The profiles demand counts, and a measure with a version.
        let conforms =
            (profile == Artifact::DataReport || !self.groups.is_empty()) && measure.canonical.version.is_some();
        let of = match profile {
            Artifact::IndividualReport => "individual",
            Artifact::SubjectListReport => "subject-list",
            Artifact::DataReport => "data-collection",
            _ => "summary",
        };
        object! {
            "resourceType": "MeasureReport",
            "id": heading.id,
            "meta": conforms.then(|| heading.realm.claim(profile)),
            "contained": contained,
            "extension": extensions,
            "status": if self.issues.iter().any(Issue::is_error) { "error" } else { "complete" },
            "type": of,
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
