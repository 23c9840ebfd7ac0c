//! The guide's URLs, and its codes for the domain's values.

use payerd_fhir::{Coding, Json, Node, build};
use payerd_risk::{Doubt, Finding, Hierarchy, Kind, Status};

pub(super) const CATEGORY: &str = "http://hl7.org/fhir/StructureDefinition/measurereport-category";
pub(super) const CATEGORIES: &str = "http://hl7.org/fhir/CodeSystem/measurereport-category";
pub(super) const CMS_HCC: &str = "http://terminology.hl7.org/CodeSystem/cmshcc";
const GUIDE: &str = "http://hl7.org/fhir/us/davinci-ra";

/// The URL of one of the guide's profiles or extensions.
pub(super) fn definition(name: &str) -> String {
    format!("{GUIDE}/StructureDefinition/{name}")
}

pub(super) fn extensions<'a>(node: Node<'a>, name: &str) -> impl Iterator<Item = Node<'a>> {
    let url = definition(name);
    node.list("extension").filter(move |it| it.str("url") == Some(&url))
}

/// Whether a resource says that it follows any version of one of the guide's profiles.
pub(super) fn claims_profile(resource: Node<'_>, name: &str) -> bool {
    let (url, mut profiles) = (definition(name), resource.get("meta").into_iter().flat_map(|it| it.list("profile")));
    profiles.any(|it| it.text().split('|').next() == Some(&url))
}

/// A value that a report's group holds in an extension.
pub(super) trait Coded: Copy + PartialEq + 'static {
    const EXTENSION: &str;
    const SYSTEM: &str;
    const CODES: &[(Self, &str)];

    fn code(self) -> &'static str {
        Self::CODES.iter().find(|it| it.0 == self).map_or("", |it| it.1)
    }

    /// Case and punctuation do not count.
    fn parse(text: &str) -> Result<Self, String> {
        let plain = payerd_sheet::plain(text);
        let found = Self::CODES.iter().find(|it| payerd_sheet::plain(it.1) == plain);
        let codes = || Vec::from_iter(Self::CODES.iter().map(|it| it.1)).join(", ");
        found.map(|it| it.0).ok_or_else(|| format!("\"{text:.40}\" is not one of {}", codes()))
    }

    fn read(group: Node<'_>) -> Option<Self> {
        let concepts = extensions(group, Self::EXTENSION).filter_map(|it| it.get("valueCodeableConcept"));
        concepts.flat_map(Coding::all).find_map(|it| Self::parse(it.code).ok())
    }

    fn extension(self) -> Json {
        let concept = build::concept(&format!("{GUIDE}/CodeSystem/{}", Self::SYSTEM), self.code());
        build::extension(&definition(Self::EXTENSION), "valueCodeableConcept", concept)
    }
}

impl Coded for Kind {
    const EXTENSION: &str = "ra-ccType";
    const SYSTEM: &str = "cc-type";
    const CODES: &[(Self, &str)] =
        &[(Self::Historic, "historic"), (Self::Suspected, "suspected"), (Self::NetNew, "net-new")];
}

impl Coded for Status {
    const EXTENSION: &str = "ra-evidenceStatus";
    const SYSTEM: &str = "evidence-status";
    const CODES: &[(Self, &str)] = &[
        (Self::Open, "open-gap"),
        (Self::Closed, "closed-gap"),
        (Self::Pending, "pending"),
        (Self::Invalid, "invalid-gap"),
    ];
}

impl Coded for Hierarchy {
    const EXTENSION: &str = "ra-hierarchicalStatus";
    const SYSTEM: &str = "hierarchical-status";
    const CODES: &[(Self, &str)] = &[
        (Self::Superseded, "applied-superseded"),
        (Self::NotSuperseded, "applied-not-superseded"),
        (Self::NotApplied, "not-applied"),
        (Self::NotApplicable, "not-applicable"),
    ];
}

/// The guide has no place for a finding, so this is the URL of both our extension and its code system.
pub(super) const FINDING: &str = "urn:payerd:risk:finding";

pub(super) fn finding(finding: Finding) -> Json {
    let undecided = |doubt| format!("It cannot be told whether a claim with it counts: {doubt}");
    let (code, text) = match finding {
        Finding::Undocumented => ("undocumented", "A claim counts it, and no Condition supports it".to_owned()),
        Finding::Refuted => ("refuted", "A claim counts it, and a Condition refutes it".to_owned()),
        Finding::Undecided(doubt @ Doubt::NoProcedureList) => ("no-procedure-list", undecided(doubt)),
        Finding::Undecided(doubt @ Doubt::NoBillType) => ("no-bill-type", undecided(doubt)),
    };
    build::extension(FINDING, "valueCodeableConcept", build::concept(FINDING, code).with("text", text))
}
