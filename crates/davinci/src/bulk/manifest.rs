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
    /// False if the manifest says that no token is to be sent for it.
    pub takes_token: bool,
    /// See [`load_order`].
    pub order: u8,
}

impl Manifest {
    /// Leaves out the output files of other types. Links are read against `from`, the manifest's own address.
    pub fn read(text: &str, from: &Url, types: Option<&BTreeSet<ResourceType>>) -> Result<Self, Fault> {
        let document = Document::parse(text).map_err(|error| unreadable(&error.to_string()))?;
        let root = document.root();
        if !root.get("output").is_some_and(|it| it.kind() == Kind::Array) {
            // An export of nothing may leave the list out, but nothing else passes for one.
            if root.get("output").is_some() || root.str("transactionTime").is_none() {
                return Err(unreadable("it has no list named output"));
            }
        }
        let is_wanted = |file: &Node<'_>| {
            file.str("type").and_then(ResourceType::of).zip(types).is_none_or(|(of, types)| types.contains(&of))
        };
        let takes_token = root.get("requiresAccessToken").and_then(Node::as_bool) != Some(false);
        let files = |listed: &mut dyn Iterator<Item = Node<'_>>| files(listed, from, takes_token);
        let next = root.list("link").find(|it| it.str("relation") == Some("next"));
        Ok(Self {
            deleted: files(&mut root.list("deleted"))?,
            output: files(&mut root.list("output").filter(is_wanted))?,
            errors: files(&mut root.list("error").chain(root.list("outcome")))?,
            next: next.map(|it| link(it, from)).transpose()?,
        })
    }
}

impl ExportFile {
    pub(super) fn new(url: Url, of: Option<ResourceType>) -> Self {
        Self { url: url.into(), count: None, takes_token: true, order: load_order(of) }
    }

    pub fn url(&self) -> Result<Url, Fault> {
        self.url.parse().map_err(|error| unreadable(&format!("a file's url: {error}")))
    }

    /// The URL without its query, which may be a credential.
    pub fn name(&self) -> &str {
        self.url.split('?').next().unwrap_or_default()
    }
}

fn files<'a>(listed: impl Iterator<Item = Node<'a>>, from: &Url, takes_token: bool) -> Result<Vec<ExportFile>, Fault> {
    let count = |file: Node<'_>| file.get("count")?.text().parse().ok();
    let of = |file: Node<'_>| ResourceType::of(file.str("type")?);
    listed
        .map(|file| Ok(ExportFile { count: count(file), takes_token, ..ExportFile::new(link(file, from)?, of(file)) }))
        .collect()
}

/// What others refer to is stored first, so that their references can be resolved as they come.
fn load_order(of: Option<ResourceType>) -> u8 {
    const FIRST: [&str; 8] = [
        "Organization",
        "Location",
        "Practitioner",
        "PractitionerRole",
        "Medication",
        "Patient",
        "Encounter",
        "Condition",
    ];
    FIRST.iter().take_while(|it| Some(**it) != of.map(ResourceType::name)).count() as u8
}

fn link(holder: Node<'_>, from: &Url) -> Result<Url, Fault> {
    let text = holder.str("url").ok_or_else(|| unreadable("a file or link has no url"))?;
    from.join(text).map_err(|error| unreadable(&format!("the url \"{text:.200}\": {error}")))
}

fn unreadable(cause: &str) -> Fault {
    Fault::unprocessable(format!("the provider's export manifest cannot be read: {cause}"))
}
