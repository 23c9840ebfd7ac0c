//! The requests of `$bulk-submit`, from the Bulk Data 4.0.0 ballot. Several of them make up one submission.

use payerd_fhir::{Fault, FaultKind, Identifier, Node, Parameters};
use url::Url;

use super::{ExportType, Pull, Stage, Submission, require_ndjson};

const PARAMETERS: [&str; 14] = [
    "submitter",
    "submissionId",
    "submissionStatus",
    "manifestUrl",
    "replacesManifestUrl",
    "fhirBaseUrl",
    "FHIRBaseUrl",
    "outputFormat",
    "fileRequestHeader",
    "fileRequestHeaders",
    "oauthMetadataUrl",
    "fileEncryptionKey",
    "metadata",
    "import",
];

/// The most manifests that one submission may have.
const MOST_MANIFESTS: usize = 1000;

/// What tells one submission from another.
pub struct Name {
    /// As `system|value`.
    pub submitter: String,
    pub id: String,
}

/// What one request adds to its submission.
pub struct Notice {
    pub name: Name,
    pub pull: Option<Pull>,
    stage: Stage,
}

impl Name {
    pub fn read(parameters: &Parameters) -> Result<Self, Fault> {
        let submitter = parameters.one("submitter")?.and_then(|it| it.choice("value")).and_then(|(_, value)| {
            let spelled = Identifier::read(value).map(|it| format!("{}|{}", it.system.unwrap_or_default(), it.value));
            spelled.or(value.as_str().map(str::to_owned))
        });
        let submitter =
            submitter.ok_or_else(|| Fault::invalid("the parameter submitter is required, as an Identifier"))?;
        Ok(Self { submitter, id: parameters.required("submissionId")? })
    }
}

impl Notice {
    pub fn read(parameters: &Parameters) -> Result<Self, Fault> {
        parameters.refuse_others(&PARAMETERS)?;
        if parameters.one("fileEncryptionKey")?.is_some() {
            return Err(Fault::not_supported("encrypted files are not supported; serve them over https"));
        }
        require_ndjson("outputFormat", parameters.text("outputFormat")?)?;
        let status = parameters
            .one("submissionStatus")?
            .and_then(|it| it.choice("value"))
            .map(|it| it.1.str("code").unwrap_or(it.1.text()));
        let stage = match status {
            None | Some("in-progress") => Stage::Open,
            Some("completed" | "complete") => Stage::Complete,
            Some("stopped" | "aborted") => Stage::Stopped,
            Some(other) => {
                return Err(Fault::invalid(format!(
                    "submissionStatus is in-progress, completed or stopped, not \"{other:.40}\""
                )));
            }
        };
        let headers = parameters.all("fileRequestHeader").chain(parameters.all("fileRequestHeaders")).map(header);
        let headers = headers
            .collect::<Option<_>>()
            .ok_or_else(|| Fault::invalid("a file header needs headerName and headerValue"))?;
        let replaces = parameters.parsed::<Url>("replacesManifestUrl")?.map(String::from);
        let pull = match (parameters.parsed::<Url>("manifestUrl")?, replaces) {
            (Some(url), replaces) => {
                Some(Pull { url: url.into(), export_type: ExportType::Static, headers, replaces, ..Pull::default() })
            }
            // Nothing takes the place of the manifest.
            (None, Some(url)) => Some(Pull {
                export_type: ExportType::Files(Vec::new()),
                replaces: Some(url.clone()),
                url,
                ..Pull::default()
            }),
            (None, None) if status.is_none() => return Err(Fault::invalid("give a manifestUrl or a submissionStatus")),
            (None, None) => None,
        };
        Ok(Self { name: Name::read(parameters)?, pull, stage })
    }

    /// False if the submission has all this already.
    pub fn add_to(self, submission: &mut Submission) -> Result<bool, Fault> {
        let is_known = |new: &Pull| submission.pulls.iter().any(|it| it.url == new.url && it.replaces == new.replaces);
        let pull = self.pull.filter(|it| !is_known(it));
        if pull.is_none() && (self.stage == submission.stage || self.stage == Stage::Open) {
            return Ok(false);
        }
        if submission.stage != Stage::Open {
            return Err(Fault::new(
                FaultKind::Conflict,
                "the submission has been completed or stopped; use a new submissionId",
            ));
        }
        if let Some(url) =
            pull.iter().flat_map(|it| &it.replaces).find(|url| submission.pulls.iter().all(|it| it.url != **url))
        {
            return Err(Fault::invalid(format!("replacesManifestUrl: the submission has no manifest {url:.200}")));
        }
        if pull.is_some() && submission.pulls.len() >= MOST_MANIFESTS {
            return Err(Fault::new(FaultKind::TooLarge, format!("a submission may have {MOST_MANIFESTS} manifests")));
        }
        submission.pulls.extend(pull);
        submission.stage = self.stage;
        Ok(true)
    }
}

fn header(parameter: Node<'_>) -> Option<(String, String)> {
    let part = |name| {
        Some(parameter.list("part").find(|it| it.str("name") == Some(name))?.choice("value")?.1.text().to_owned())
    };
    part("headerName").zip(part("headerValue"))
}
