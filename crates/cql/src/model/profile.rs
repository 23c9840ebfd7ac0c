//! Whether a resource is of the profile that a retrieve asks for.
//!
//! A claim in `meta.profile` is trusted. Without one, a resource fits unless its content says that it is something
//! else. An element that is merely missing says nothing.

use std::sync::LazyLock;

use payerd_fhir::{Coding, Node, ResourceType, key};
use payerd_terminology::canonical_system;
use rustc_hash::FxHashMap;

use crate::Profiles;
use Rule::{Anything, Category, Code, DoNotPerform, Status, StatusNot};

/// A retrieve's `templateId`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Template<'p> {
    url: &'p str,
    /// Its row in [`PROFILES`]. Any other profile says no more than its type does.
    row: Option<usize>,
    needs_claim: bool,
}

impl<'p> Template<'p> {
    /// None if the profile is the type's own definition, or is to be ignored.
    pub fn new(url: &'p str, of: ResourceType, profiles: Profiles) -> Option<Self> {
        let url = unversioned(url);
        let is_own = url.strip_prefix(payerd_fhir::r4::STRUCTURE_BASE) == Some(of.name());
        let needs_claim = profiles == Profiles::Claimed;
        (!is_own && profiles != Profiles::Ignored).then(|| Self { url, row: row_of(url), needs_claim })
    }

    /// The profile that a model calls by this name, such as `MedicationNotRequested`.
    pub(crate) fn of_model_type(name: &str) -> Option<Self> {
        let name = name.trim_end_matches("Profile").replace("LaboratoryResultObservation", "ObservationLab");
        let is_named = |id: &str| id.trim_start_matches("qicore").replace('-', "").eq_ignore_ascii_case(&name);
        PROFILES.iter().position(|it| is_named(it.0)).map(|row| Self { url: "", row: Some(row), needs_claim: false })
    }

    /// Whether the table below, or the lack of a row in it, really describes this profile.
    pub(crate) fn is_understood(self) -> bool {
        self.needs_claim
            || self.row.is_some()
            || ["us/qicore/", "us/core/"].iter().any(|it| self.url.starts_with(&format!("{HL7}{it}")))
    }

    pub fn url(self) -> &'p str {
        self.url
    }

    /// Whether it is for recording that something was not done.
    pub(crate) fn is_negation(self) -> bool {
        self.rules().any(|it| matches!(it, Status(_) | DoNotPerform(true)))
    }

    /// The system and code that it fixes.
    pub fn code(self) -> Option<(&'static str, &'static str)> {
        self.rules().find_map(|it| if let Code(codes) = it { Some((LOINC, *codes.first()?)) } else { None })
    }

    fn rules(self) -> impl Iterator<Item = &'static Rule> {
        self.row.into_iter().flat_map(lineage).map(|it| &PROFILES[it].2)
    }

    pub fn fits(self, resource: Node<'_>) -> bool {
        if self.row.is_none() && !self.needs_claim {
            return true;
        }
        let claims = resource.child(key!("meta")).and_then(|it| it.child(key!("profile"))).map(Node::items);
        let mut claims_another = false;
        for claim in claims.unwrap_or_default().filter_map(Node::as_str) {
            if claim == self.url || unversioned(claim) == self.url {
                return true;
            }
            if let Some((claimed, wanted)) = row_of(unversioned(claim)).zip(self.row) {
                if lineage(claimed).any(|it| it == wanted) {
                    return true;
                }
                // A claim to a broader profile leaves the question open.
                claims_another |= !lineage(wanted).any(|it| it == claimed);
            }
        }
        !claims_another && !self.needs_claim && self.rules().all(|it| it.allows(resource))
    }
}

const HL7: &str = "http://hl7.org/fhir/";
const OBSERVATION_CATEGORY: &[&str] = &["http://terminology.hl7.org/CodeSystem/observation-category"];
const CONDITION_CATEGORY: &[&str] = &[
    "http://terminology.hl7.org/CodeSystem/condition-category",
    "http://hl7.org/fhir/us/core/CodeSystem/condition-category",
];

enum Rule {
    Anything,
    /// A category from these systems must be one of these.
    Category(&'static [&'static str], &'static [&'static str]),
    /// The code must be one of these, from LOINC or SNOMED CT.
    Code(&'static [&'static str]),
    DoNotPerform(bool),
    Status(&'static str),
    StatusNot(&'static str),
}

/// The profiles of FHIR, US Core and QI-Core that divide a resource type into kinds: the end of the URL, the
/// profile that it narrows, and what marks it. The codes are those the profile fixes, and others for the same thing.
static PROFILES: &[(&str, &str, Rule)] = &[
    ("us-core-condition-encounter-diagnosis", "", Category(CONDITION_CATEGORY, &["encounter-diagnosis"])),
    ("qicore-condition-encounter-diagnosis", "us-core-condition-encounter-diagnosis", Anything),
    (
        "us-core-condition-problems-health-concerns",
        "",
        Category(CONDITION_CATEGORY, &["problem-list-item", "health-concern"]),
    ),
    ("qicore-condition-problems-health-concerns", "us-core-condition-problems-health-concerns", Anything),
    ("qicore-communication", "", StatusNot("not-done")),
    ("qicore-communicationnotdone", "", Status("not-done")),
    ("qicore-devicerequest", "", DoNotPerform(false)),
    ("qicore-devicenotrequested", "", DoNotPerform(true)),
    ("us-core-diagnosticreport-lab", "", Category(&["http://terminology.hl7.org/CodeSystem/v2-0074", LOINC], &["LAB"])),
    ("qicore-diagnosticreport-lab", "us-core-diagnosticreport-lab", Anything),
    ("us-core-diagnosticreport-note", "", Anything),
    ("qicore-diagnosticreport-note", "us-core-diagnosticreport-note", Anything),
    ("qicore-immunization", "", StatusNot("not-done")),
    ("qicore-immunizationnotdone", "", Status("not-done")),
    ("qicore-medicationadministration", "", StatusNot("not-done")),
    ("qicore-medicationadministrationnotdone", "", Status("not-done")),
    ("qicore-mednotadministered", "", Status("not-done")),
    ("qicore-medicationdispense", "", StatusNot("declined")),
    ("qicore-medicationdispensedeclined", "", Status("declined")),
    ("qicore-mednotdispensed", "", Status("declined")),
    ("qicore-medicationrequest", "", DoNotPerform(false)),
    ("qicore-medicationnotrequested", "", DoNotPerform(true)),
    ("qicore-mednotrequested", "", DoNotPerform(true)),
    ("qicore-procedure", "", StatusNot("not-done")),
    ("qicore-procedurenotdone", "", Status("not-done")),
    ("qicore-servicerequest", "", DoNotPerform(false)),
    ("qicore-servicenotrequested", "", DoNotPerform(true)),
    ("qicore-task", "", StatusNot("rejected")),
    ("qicore-taskrejected", "", Status("rejected")),
    ("qicore-tasknotdone", "", Status("rejected")),
    ("qicore-observationcancelled", "", Status("cancelled")),
    ("qicore-observationnotdone", "", Status("cancelled")),
    // Before version 6, QI-Core had this one profile for every kind of observation.
    ("qicore-observation", "", StatusNot("cancelled")),
    ("us-core-simple-observation", "qicore-observation", Anything),
    ("qicore-simple-observation", "us-core-simple-observation", StatusNot("cancelled")),
    ("us-core-observation-clinical-result", "qicore-observation", Anything),
    ("qicore-observation-clinical-result", "us-core-observation-clinical-result", StatusNot("cancelled")),
    ("us-core-observation-lab", "us-core-observation-clinical-result", Category(OBSERVATION_CATEGORY, &["laboratory"])),
    ("qicore-observation-lab", "us-core-observation-lab", StatusNot("cancelled")),
    ("us-core-observation-screening-assessment", "qicore-observation", Category(OBSERVATION_CATEGORY, &["survey"])),
    ("qicore-observation-screening-assessment", "us-core-observation-screening-assessment", StatusNot("cancelled")),
    ("us-core-observation-occupation", "qicore-observation", Code(&["11341-5"])),
    ("us-core-observation-pregnancyintent", "qicore-observation", Code(&["86645-9"])),
    ("us-core-observation-pregnancystatus", "qicore-observation", Code(&["82810-3"])),
    ("us-core-observation-sexual-orientation", "qicore-observation", Code(&["76690-7"])),
    ("us-core-smokingstatus", "qicore-observation", Code(&["72166-2", "11367-0", "401201003", "782516008"])),
    ("vitalsigns", "qicore-observation", Category(OBSERVATION_CATEGORY, &["vital-signs"])),
    ("us-core-vital-signs", "vitalsigns", Anything),
    ("bp", "us-core-vital-signs", Code(&["85354-9", "55284-4", "35094-2", "75367002"])),
    ("us-core-blood-pressure", "bp", Anything),
    ("bmi", "us-core-vital-signs", Code(&["39156-5", "60621009"])),
    ("us-core-bmi", "bmi", Anything),
    ("bodyheight", "us-core-vital-signs", Code(&["8302-2", "8306-3", "8308-9", "50373000"])),
    ("us-core-body-height", "bodyheight", Anything),
    ("bodyweight", "us-core-vital-signs", Code(&["29463-7", "3141-9", "27113001"])),
    ("us-core-body-weight", "bodyweight", Anything),
    ("bodytemp", "us-core-vital-signs", Code(&["8310-5", "8331-1", "386725007"])),
    ("us-core-body-temperature", "bodytemp", Anything),
    ("headcircum", "us-core-vital-signs", Code(&["9843-4"])),
    ("us-core-head-circumference", "headcircum", Anything),
    ("heartrate", "us-core-vital-signs", Code(&["8867-4", "364075005"])),
    ("us-core-heart-rate", "heartrate", Anything),
    ("oxygensat", "us-core-vital-signs", Code(&["2708-6", "59408-5"])),
    ("us-core-pulse-oximetry", "oxygensat", Anything),
    ("resprate", "us-core-vital-signs", Code(&["9279-1", "86290005"])),
    ("us-core-respiratory-rate", "resprate", Anything),
    ("pediatric-bmi-for-age", "us-core-vital-signs", Code(&["59576-9"])),
    ("pediatric-weight-for-height", "us-core-vital-signs", Code(&["77606-2"])),
    ("head-occipital-frontal-circumference-percentile", "us-core-vital-signs", Code(&["8289-1"])),
];

const LOINC: &str = "http://loinc.org";
const SNOMED: &str = "http://snomed.info/sct";

impl Rule {
    fn allows(&self, resource: Node<'_>) -> bool {
        let status = || resource.child(key!("status")).and_then(Node::as_str);
        let is_from = |coding: &Coding<'_>, systems: &[&str]| {
            coding.system.is_some_and(|it| systems.contains(&canonical_system(it)))
        };
        match self {
            Anything => true,
            Status(wanted) => status() == Some(wanted),
            StatusNot(unwanted) => status() != Some(unwanted),
            DoNotPerform(wanted) => is_prohibition(resource) == *wanted,
            Category(systems, codes) => {
                let categories = resource.child(key!("category")).map(Node::items).unwrap_or_default();
                let mut telling = categories.flat_map(Coding::all).filter(|it| is_from(it, systems)).peekable();
                telling.peek().is_none() || telling.any(|it| codes.contains(&it.code))
            }
            Code(codes) => resource.child(key!("code")).is_none_or(|concept| {
                Coding::all(concept).any(|it| codes.contains(&it.code) && is_from(&it, &[LOINC, SNOMED]))
            }),
        }
    }
}

/// R4's DeviceRequest has no `doNotPerform`, so the guides carry it in a modifier extension.
fn is_prohibition(request: Node<'_>) -> bool {
    let mut modifiers = request.child(key!("modifierExtension")).map(Node::items).unwrap_or_default();
    let extension = modifiers.find(|it| it.str("url").is_some_and(|it| it.ends_with("doNotPerform")));
    request.child(key!("doNotPerform")).or_else(|| extension?.get("valueBoolean")).and_then(Node::as_bool) == Some(true)
}

fn unversioned(url: &str) -> &str {
    url.split_once('|').map_or(url, |it| it.0)
}

fn row_of(url: &str) -> Option<usize> {
    static ROWS: LazyLock<FxHashMap<&str, usize>> = LazyLock::new(|| PROFILES.iter().map(|it| it.0).zip(0..).collect());
    ROWS.get(url.strip_prefix(HL7)?.rsplit_once('/')?.1).copied()
}

/// A row, then each that it narrows.
fn lineage(row: usize) -> impl Iterator<Item = usize> {
    static PARENTS: LazyLock<Vec<Option<usize>>> =
        LazyLock::new(|| PROFILES.iter().map(|child| PROFILES.iter().position(|it| it.0 == child.1)).collect());
    std::iter::successors(Some(row), |row| PARENTS[*row])
}
