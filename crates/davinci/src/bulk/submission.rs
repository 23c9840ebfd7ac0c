//! What a job is to fetch, and from where. It is stored with the job.

use std::collections::{BTreeMap, BTreeSet};

use payerd_fhir::{Fault, Parameters, ResourceType};
use serde::{Deserialize, Serialize};
use url::Url;

use super::ExportFile;
use crate::submitters::Source;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Submission {
    pub pulls: Vec<Pull>,
    /// The only types to store. None is any.
    pub(super) types: Option<BTreeSet<String>>,
    /// None if the data is the plan's own.
    pub source: Option<Source>,
    pub stage: Stage,
    /// The `submissionId` of a `$bulk-submit`. What such a job stores can be withdrawn.
    pub id: Option<String>,
    /// By the id of a Patient at the source, the id of the member whom that surely is.
    #[serde(default)]
    pub members: BTreeMap<String, String>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Stage {
    /// More pulls may be added.
    Open,
    #[default]
    Complete,
    /// What it has stored is to be withdrawn.
    Stopped,
}

/// One export, manifest or list of files.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Pull {
    pub(super) url: String,
    pub export_type: ExportType,
    /// Whether the export is asked for the submission's types.
    pub(super) sends_types: bool,
    /// Each as `Type?query`.
    pub(super) type_filters: Vec<String>,
    /// Sent with each request to the URL's host.
    pub headers: Vec<(String, String)>,
    /// The manifest whose data this one's replaces.
    pub replaces: Option<String>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ExportType {
    /// The URL starts an export.
    #[default]
    Dynamic,
    /// The URL is a finished manifest.
    Static,
    /// These are the files, and the URL is the first one's.
    Files(Vec<ExportFile>),
}

impl Submission {
    pub fn types(&self) -> Option<BTreeSet<ResourceType>> {
        Some(self.types.as_ref()?.iter().filter_map(|it| ResourceType::of(it)).collect())
    }

    pub fn set_types(&mut self, types: impl IntoIterator<Item = ResourceType>) {
        self.types = Some(types.into_iter().map(|it| it.to_string()).collect());
    }
}

impl Pull {
    pub fn at(url: &Url) -> Self {
        Self { url: url.to_string(), ..Self::default() }
    }

    /// From `exportUrl` and `exportType`.
    pub(super) fn of_export(parameters: &Parameters) -> Result<Self, Fault> {
        let url: Url = parameters.required("exportUrl")?;
        let export_type = match parameters.text("exportType")? {
            None | Some("dynamic") => ExportType::Dynamic,
            Some("static") => ExportType::Static,
            Some(other) => return Err(Fault::invalid(format!("exportType is dynamic or static, not \"{other:.40}\""))),
        };
        Ok(Self { url: url.into(), export_type, ..Self::default() })
    }

    pub fn url(&self) -> Result<Url, Fault> {
        self.url.parse().map_err(|error| Fault::invalid(format!("exportUrl: {error}")))
    }

    /// Tells one provider from another where nobody has shown a token: the FHIR base of an export, or else the host.
    pub fn place(&self) -> Result<String, Fault> {
        let url = self.url()?;
        let base = url.path().strip_suffix("/$export").or(url.path().strip_suffix("/%24export")).unwrap_or_default();
        let base = base.strip_suffix("/Patient").or(base.rsplit_once("/Group/").map(|it| it.0)).unwrap_or(base);
        Ok(format!("{}{base}", url.origin().ascii_serialization()))
    }

    /// All the addresses that are known before the job starts.
    pub fn urls(&self) -> Result<Vec<Url>, Fault> {
        match &self.export_type {
            ExportType::Files(files) => files.iter().map(ExportFile::url).collect(),
            _ => Ok(vec![self.url()?]),
        }
    }

    /// The values of a parameter in the URL's own query.
    pub(super) fn in_url(&self, name: &str) -> Result<Vec<String>, Fault> {
        Ok(self.url()?.query_pairs().filter(|it| it.0 == name).map(|it| it.1.into()).collect())
    }
}

/// Repeated and comma-separated values are the same thing.
pub fn type_list(values: impl IntoIterator<Item = impl AsRef<str>>) -> Result<BTreeSet<ResourceType>, Fault> {
    let mut types = BTreeSet::new();
    for value in values {
        for name in value.as_ref().split(',').map(str::trim).filter(|it| !it.is_empty()) {
            let unknown = || Fault::invalid(format!("_type: \"{name:.64}\" is not a FHIR R4 resource type"));
            types.insert(ResourceType::of(name).ok_or_else(unknown)?);
        }
    }
    Ok(types)
}
