//! The canonical URLs of DEQM's artifacts, in the US guide (5.0.0) and the universal one (1.0.0-ballot).

use payerd_fhir::{Json, build, object};

use crate::definition::codes;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Realm {
    #[default]
    Us,
    Universal,
}

codes!(Realm { "us" => Self::Us, "universal" => Self::Universal });

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Artifact {
    IndividualReport,
    SummaryReport,
    SubjectListReport,
    DataReport,
    ReportList,
    GapsBundle,
    GapsComposition,
    GapsIssue,
    GapsGuidance,
    Scoring,
    Notation,
    GapStatus,
    ReasonDetail,
    Remark,
    UpdateType,
    Location,
    Program,
    StatusCodes,
    ReasonCodes,
}

impl Artifact {
    /// Whether a URL is this artifact's, in either guide.
    pub fn is_at(self, url: &str) -> bool {
        [Realm::Us, Realm::Universal].iter().any(|it| it.url(self) == url)
    }

    fn ids(self) -> [&'static str; 2] {
        match self {
            Self::IndividualReport => ["indv-measurereport-deqm", "deqm-individualmeasurereport"],
            Self::SummaryReport => ["summary-measurereport-deqm", "deqm-summarymeasurereport"],
            Self::SubjectListReport => ["subjectlist-measurereport-deqm", "deqm-subjectlistmeasurereport"],
            Self::DataReport => ["datax-measurereport-deqm", "deqm-dataexchangemeasurereport"],
            Self::ReportList => ["indv-measurereport-list", "deqm-individualmeasurereportlist"],
            Self::GapsBundle => ["gaps-bundle-deqm", "deqm-gapsincarebundle"],
            Self::GapsComposition => ["gaps-composition-deqm", "deqm-gapsincarecomposition"],
            Self::GapsIssue => ["gaps-detectedissue-deqm", "deqm-gapsincaredetectedissue"],
            Self::GapsGuidance => ["gaps-guidanceresponse-detailedcaregap", "deqm-detailedcaregapguidanceresponse"],
            Self::Scoring => ["extension-measureScoring", "deqm-measureScoring"],
            Self::Notation => ["extension-groupImprovementNotation", "deqm-groupImprovementNotation"],
            Self::GapStatus => ["extension-gapStatus", "deqm-gapStatus"],
            Self::ReasonDetail => ["reasonDetail", "deqm-reasonDetail"],
            Self::Remark => ["extension-careGapRemark", "deqm-careGapRemark"],
            Self::UpdateType => ["extension-submitDataUpdateType", "deqm-submitDataUpdateType"],
            Self::Location => ["extension-dataLocation", "deqm-dataLocation"],
            Self::Program => ["extension-reportingProgram", "deqm-reportingProgram"],
            Self::StatusCodes => ["gaps-status", "deqm-gaps-status"],
            Self::ReasonCodes => ["care-gap-reason", "deqm-care-gap-reason"],
        }
    }
}

impl Realm {
    pub fn url(self, artifact: Artifact) -> String {
        let base = ["http://hl7.org/fhir/us/davinci-deqm", "http://hl7.org/fhir/uv/deqm"][self as usize];
        let is_codes = matches!(artifact, Artifact::StatusCodes | Artifact::ReasonCodes);
        [base, if is_codes { "/CodeSystem/" } else { "/StructureDefinition/" }, artifact.ids()[self as usize]].concat()
    }

    /// A `meta` that claims a profile.
    pub fn claim(self, profile: Artifact) -> Json {
        object! { "profile": [self.url(profile)] }
    }

    pub fn extension(self, extension: Artifact, value_name: &str, value: impl Into<Json>) -> Json {
        build::extension(&self.url(extension), value_name, value)
    }
}
