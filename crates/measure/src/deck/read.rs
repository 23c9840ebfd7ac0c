//! Finds the cases in a folder, a zip file or one JSON file.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;

use payerd_fhir::input::{self, Layout, Records};
use payerd_fhir::{Document, Fault, ParseOptions, Resource, ResourceType, resource_type};

use super::Case;
use crate::files::bundle;

/// The most that a zip file may unpack to.
const MAX_ZIP_BYTES: u64 = 1 << 30;

/// MADiE's list of the cases' names.
const NAMES: &str = ".madie";

/// A case is a Bundle that holds a MeasureReport. In a folder with no such Bundle, the loose resources are a case if
/// they are one Patient's and one of them is a MeasureReport.
pub fn read(path: &Path) -> Result<Vec<Case>, Fault> {
    let mut deck = Deck::default();
    deck.add_path(path).map_err(|error| match (error.to_string(), path.display().to_string()) {
        (cause, name) if cause.starts_with(&name) => Fault::invalid(cause),
        (cause, name) => Fault::invalid(format!("{name}: {cause}")),
    })?;
    let Deck { mut cases, mut loose, names } = deck;
    loose.retain(|folder, _| !cases.iter().any(|it| Path::new(&it.source).starts_with(folder)));
    cases.extend(loose.into_iter().filter_map(|(folder, resources)| case(folder, resources)));
    // Publishing tools leave a second copy of each case above MADiE's own folder for it.
    let places: BTreeSet<_> = cases.iter().map(|it| (it.name.clone(), depth(it))).collect();
    cases.retain(|it| !places.contains(&(it.name.clone(), depth(it) + 1)));
    for case in &mut cases {
        if let Some(name) = names.get(&case.name) {
            case.name.clone_from(name);
        }
    }
    if cases.is_empty() {
        let remedy = "a case is a Bundle with a Patient and the MeasureReport that is expected";
        return Err(Fault::invalid(format!("{} holds no test case; {remedy}", path.display())));
    }
    cases.sort_by(|left, right| left.name.cmp(&right.name));
    Ok(cases)
}

#[derive(Default)]
struct Deck {
    cases: Vec<Case>,
    /// By folder.
    loose: BTreeMap<String, Vec<Resource>>,
    /// By the Patient's id.
    names: BTreeMap<String, String>,
}

impl Deck {
    fn add_path(&mut self, path: &Path) -> io::Result<()> {
        if path.is_file() && is_zip(path)? {
            return self.add_zip(path);
        }
        let files = input::files(path)?;
        let mut folders: Vec<_> = files.iter().flat_map(|it| it.ancestors().skip(1).take(2)).collect();
        folders.sort_unstable();
        folders.dedup();
        folders.iter().filter_map(|it| fs::read(it.join(NAMES)).ok()).for_each(|it| self.add_names(&it));
        files.iter().try_for_each(|it| self.add_file(it, Records::open(it)?))
    }

    /// Nothing is written to disk, so the names inside the archive can do no harm.
    fn add_zip(&mut self, path: &Path) -> io::Result<()> {
        let mut archive = zip::ZipArchive::new(File::open(path)?)?;
        let mut room = MAX_ZIP_BYTES;
        for at in 0..archive.len() {
            let entry = archive.by_index(at)?;
            let inner = entry.name()?.replace('\\', "/");
            let name = inner.rsplit('/').next().unwrap_or_default().to_ascii_lowercase();
            if name != NAMES && (name.starts_with('.') || !name.ends_with(".json")) {
                continue;
            }
            let mut bytes = Vec::new();
            let length = entry.take(room.min(input::MAX_RECORD_BYTES as u64 + 1)).read_to_end(&mut bytes)?;
            room -= length as u64;
            if room == 0 {
                return Err(io::Error::other(format!("it unpacks to more than the limit of {MAX_ZIP_BYTES} bytes")));
            }
            if name == NAMES {
                self.add_names(&bytes);
            } else {
                self.add_file(&path.join(inner.trim_start_matches('/')), Records::new(&bytes[..], Layout::Detect)?)?;
            }
        }
        Ok(())
    }

    fn add_file(&mut self, path: &Path, records: Records<'_>) -> io::Result<()> {
        let placed = |fault: Fault| io::Error::other(format!("{}: {fault}", path.display()));
        for record in records {
            let mut document = Document::default();
            record?.parse_into(&mut document, &ParseOptions::default()).map_err(placed)?;
            match ResourceType::read(document.root()) {
                Ok(of) if of == resource_type!(Bundle) => {
                    let resources = bundled(document).map_err(placed)?;
                    self.cases.extend(case(path.display().to_string(), resources));
                }
                Ok(_) => {
                    let folder = path.parent().unwrap_or(path).display().to_string();
                    self.loose.entry(folder).or_default().push(Resource::from_document(document).map_err(placed)?);
                }
                Err(fault) if document.root().get("resourceType").is_some() => return Err(placed(fault)),
                Err(_) => {}
            }
        }
        Ok(())
    }

    /// Names are a courtesy, so a list that cannot be read is passed over.
    fn add_names(&mut self, bytes: &[u8]) {
        let Ok(list) = input::decode(bytes).and_then(Document::parse) else { return };
        for case in list.root().items() {
            let words: Vec<_> = ["series", "title"].into_iter().filter_map(|it| case.str(it)).collect();
            if let Some(patient) = case.str("patientId").filter(|_| !words.is_empty()) {
                self.names.insert(patient.to_owned(), words.join(" ").trim().to_owned());
            }
        }
    }
}

fn depth(case: &Case) -> usize {
    Path::new(&case.source).components().count()
}

fn is_zip(path: &Path) -> io::Result<bool> {
    let mut head = Vec::new();
    File::open(path)?.take(2).read_to_end(&mut head).map(|_| head == b"PK")
}

fn bundled(mut document: Document) -> Result<Vec<Resource>, Fault> {
    bundle::resolve_placeholders(&mut document)?;
    bundle::entries(document.root()).map(|it| Resource::parse(it?.1.to_string())).collect()
}

/// None if no report is expected.
fn case(source: String, mut record: Vec<Resource>) -> Option<Case> {
    let expected = record.remove(record.iter().rposition(|it| it.resource_type() == resource_type!(MeasureReport))?);
    let patient = record.iter().find(|it| it.resource_type() == resource_type!(Patient)).and_then(Resource::id);
    Some(Case { name: patient.unwrap_or("(no Patient)").to_owned(), source, record, expected })
}
