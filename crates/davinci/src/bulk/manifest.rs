//! A provider's export manifest, in the form of Bulk Data 3.0.0 or of the 4.0.0 ballot.

use std::collections::BTreeSet;

use payerd_fhir::{Document, Fault, Kind, Node, ResourceType};
use serde::{Deserialize, Serialize};
use url::Url;

/// One page of a manifest.
#[derive(Debug)]
pub struct Manifest {
    /// Transaction Bundles of deletions.
    pub deleted: Vec<ExportFile>,
    pub output: Vec<ExportFile>,
    /// The provider's own OperationOutcomes.
    pub errors: Vec<ExportFile>,
    pub next: Option<Url>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ExportFile {
    url: String,
    /// How many resources the provider says it holds.
    pub count: Option<u64>,
}

impl Manifest {
    /// Leaves out the output files of other types. Links are read against `from`, the manifest's own address.
    pub fn read(text: &str, from: &Url, types: &BTreeSet<ResourceType>) -> Result<Self, Fault> {
        let document = Document::parse(text).map_err(|error| unreadable(&error.to_string()))?;
        let root = document.root();
        if !root.get("output").is_some_and(|it| it.kind() == Kind::Array) {
            // An export of nothing may leave the list out, but nothing else passes for one.
            if root.get("output").is_some() || root.str("transactionTime").is_none() {
                return Err(unreadable("it has no list named output"));
            }
        }
        let is_wanted =
            |file: &Node<'_>| file.str("type").and_then(ResourceType::of).is_none_or(|it| types.contains(&it));
        let next = root.list("link").find(|it| it.str("relation") == Some("next"));
        Ok(Self {
            deleted: files(root.list("deleted"), from)?,
            output: files(root.list("output").filter(is_wanted), from)?,
            errors: files(root.list("error").chain(root.list("outcome")), from)?,
            next: next.map(|it| link(it, from)).transpose()?,
        })
    }
}

impl ExportFile {
    pub fn url(&self) -> Result<Url, Fault> {
        self.url.parse().map_err(|error| unreadable(&format!("a file's url: {error}")))
    }

    /// The URL without its query, which may be a credential.
    pub fn name(&self) -> &str {
        self.url.split('?').next().unwrap_or_default()
    }
}

fn files<'a>(listed: impl Iterator<Item = Node<'a>>, from: &Url) -> Result<Vec<ExportFile>, Fault> {
    let count = |file: Node<'_>| file.get("count")?.text().parse().ok();
    listed.map(|file| Ok(ExportFile { url: link(file, from)?.into(), count: count(file) })).collect()
}

fn link(holder: Node<'_>, from: &Url) -> Result<Url, Fault> {
    let text = holder.str("url").ok_or_else(|| unreadable("a file or link has no url"))?;
    from.join(text).map_err(|error| unreadable(&format!("the url \"{text:.200}\": {error}")))
}

fn unreadable(cause: &str) -> Fault {
    Fault::unprocessable(format!("the provider's export manifest cannot be read: {cause}"))
}
