//! Claim and ExplanationOfBenefit resources, and those that they refer to.

mod amounts;
mod claim;
mod references;

use std::collections::BTreeMap;
use std::sync::Mutex;

use payerd_fhir::input::{Record, Records};
use payerd_fhir::{Coding, Node};
use payerd_pricing::Position;
use rayon::prelude::*;

pub(crate) use self::claim::{claim_names, corrected_names};
pub(crate) use self::references::Aliases;
use self::references::{AllAliases, identifier_keys, npi};
use crate::table::Spooled;
use crate::{Part, Progress, Provider, ReadError, Reason, Sex};

pub(crate) const TYPES: [&str; 8] =
    ["Claim", "ExplanationOfBenefit", "Patient", "Organization", "Location", "Practitioner", "Condition", "Procedure"];
/// Begins the spelling of a code that is still a reference to its Condition or Procedure.
pub(crate) const REFERENCE: char = '\u{1}';
const BATCH_BYTES: usize = 1 << 20;

/// What one thread has read.
#[derive(Default)]
pub(crate) struct Resources {
    part: Part,
    aliases: AllAliases,
    /// Each with the organization that manages it.
    providers: Vec<(Provider, Option<String>)>,
    /// Whether a line's amount is what the plan paid, in place of what it allowed.
    reads_payments: bool,
}

pub(crate) fn read_files(
    files: &[Spooled],
    readers: &mut [Resources],
    progress: &dyn Progress,
) -> Result<(), ReadError> {
    let queue = Mutex::new((files.iter(), None::<(&Spooled, Records<'_>)>));
    let next = |records: &mut Vec<Record>| -> Result<Option<(&Spooled, usize)>, ReadError> {
        let Ok(mut queue) = queue.lock() else { return Ok(None) };
        let (file, mut open) = match queue.1.take() {
            Some(begun) => begun,
            None => {
                let Some(file) = queue.0.next() else { return Ok(None) };
                (file, Records::open(file.location()).map_err(|it| ReadError::io(&file.path, &it))?)
            }
        };
        let (count, has_more) = open.read_many(records, BATCH_BYTES).map_err(|it| ReadError::io(&file.path, &it))?;
        queue.1 = has_more.then_some((file, open));
        Ok(Some((file, count)))
    };
    readers.par_iter_mut().try_for_each(|reader| {
        let mut records = Vec::new();
        while let Some((file, count)) = next(&mut records)? {
            let name = file.path.display().to_string();
            progress.advance(records[..count].iter().map(|it| reader.add_record(&name, it)).sum());
        }
        Ok(())
    })
}

/// Hands over the lines. Gives what references stand for, and the providers by their final ids.
pub(crate) fn join(readers: Vec<Resources>, parts: &mut Vec<Part>) -> (AllAliases, BTreeMap<String, Provider>) {
    let (mut aliases, mut listed) = (AllAliases::default(), Vec::new());
    for reader in readers {
        parts.push(reader.part);
        aliases.absorb(reader.aliases);
        listed.extend(reader.providers);
    }
    let mut providers = BTreeMap::<String, Provider>::new();
    for (provider, _) in &listed {
        providers.entry(provider.location.id.clone()).or_insert_with(|| provider.clone()).absorb(provider);
    }
    // A Location and its Organization each know what the other may lack.
    listed.sort_by(|one, other| (&one.0.location.id, &one.1).cmp(&(&other.0.location.id, &other.1)));
    for (site, manager) in &listed {
        let Some(manager) = manager.as_ref().and_then(|it| providers.get_mut(aliases.providers.resolve(it))) else {
            continue;
        };
        manager.location.position = manager.location.position.or(site.location.position);
        manager.location.zip = manager.location.zip.take().or(site.location.zip.clone());
        let (npi, tin) = (manager.location.npi.clone(), manager.location.tin.clone());
        if let Some(Provider { location, .. }) = providers.get_mut(&site.location.id) {
            (location.npi, location.tin) = (location.npi.take().or(npi), location.tin.take().or(tin));
        }
    }
    (aliases, providers)
}

impl Resources {
    pub(crate) fn of_payments() -> Self {
        Self { reads_payments: true, ..Self::default() }
    }

    /// Gives the number of claim lines in the resource or Bundle.
    pub fn add(&mut self, source: &str, row: u32, resource: Node<'_>) -> usize {
        let before = self.part.lines_in;
        self.part.source(source);
        self.add_entry(row, resource, None);
        self.part.lines_in - before
    }

    fn add_record(&mut self, source: &str, record: &Record) -> usize {
        if record.stated_type().is_some_and(|it| it.name() != "Bundle" && !TYPES.contains(&it.name())) {
            return 0;
        }
        match record.parse() {
            Ok(resource) => self.add(source, record.line as u32, resource.root()),
            Err(fault) => {
                self.part.source(source);
                self.part.reject(record.line as u32, Reason::Malformed, fault.to_string(), String::new());
                1
            }
        }
    }

    fn add_entry(&mut self, row: u32, resource: Node<'_>, url: Option<&str>) {
        let of = resource.str("resourceType").unwrap_or_default();
        let (id, literal) = (resource.str("id"), resource.str("id").map(|it| format!("{of}/{it}")));
        match of {
            "Bundle" => {
                for entry in resource.list("entry") {
                    entry.get("resource").inspect(|it| self.add_entry(row, *it, entry.str("fullUrl")));
                }
            }
            "Claim" | "ExplanationOfBenefit" => claim::add(self, row, resource, url),
            "Patient" => {
                if let Some(key) = id.or(url) {
                    self.aliases.members.add_all(identifier_keys(resource).chain(url.map(str::to_owned)), key);
                    self.add_patient(key, resource);
                }
            }
            "Organization" | "Location" | "Practitioner" => {
                if let Some(key) = npi(resource).or(literal.as_deref()).or(url) {
                    let names = identifier_keys(resource).chain(url.map(str::to_owned)).chain(literal.clone());
                    self.aliases.providers.add_all(names, key);
                    self.add_provider(key, resource);
                }
            }
            "Condition" | "Procedure" => {
                if let Some(code) = resource.get("code").and_then(billing_code) {
                    let names = literal.as_deref().into_iter().chain(url).map(|it| format!("{REFERENCE}{it}"));
                    self.aliases.codes.add_all(names, &code);
                }
            }
            _ => {}
        }
    }

    fn add_patient(&mut self, key: &str, patient: Node<'_>) {
        let birth = patient.str("birthDate").and_then(|it| it.parse::<payerd_fhir::Date>().ok());
        self.part.describe_member(key, birth.map(|it| *it.days().start()), patient.str("gender").and_then(Sex::parse));
    }

    fn add_provider(&mut self, key: &str, resource: Node<'_>) {
        let mut provider = Provider::new(key);
        let address = resource.list("address").next();
        let in_extension = |name: &str| {
            let holder = address?.extensions("http://hl7.org/fhir/StructureDefinition/geolocation").next()?;
            holder.extensions(name).next()?.get("valueDecimal")
        };
        let degrees = |name: &str| {
            resource.get("position").and_then(|it| it.get(name)).or_else(|| in_extension(name))?.text().parse().ok()
        };
        let location = &mut provider.location;
        location.name = resource.str("name").map(str::to_owned);
        location.tin = tax_id(resource);
        location.zip = address.and_then(|it| Provider::zip(it.str("postalCode")?));
        location.position = degrees("latitude").zip(degrees("longitude")).and_then(|it| Position::new(it.0, it.1).ok());
        self.providers.push((provider, resource.get("managingOrganization").and_then(references::provider_key)));
    }
}

/// Of an Organization or a Practitioner.
pub fn tax_id(resource: Node<'_>) -> Option<String> {
    let is_tin = |it: &Node<'_>| {
        it.str("system").is_some_and(|it| it == "urn:oid:2.16.840.1.113883.4.4" || it.ends_with("/us-ein"))
            || it.get("type").into_iter().flat_map(Coding::all).any(|it| it.code.eq_ignore_ascii_case("TAX"))
    };
    resource.list("identifier").find(is_tin).and_then(|it| Provider::tin(it.str("value")?))
}

/// As [`parse_code`](crate::parse_code) takes it.
fn spelled(coding: Coding<'_>) -> String {
    coding.system.map_or_else(|| coding.code.to_owned(), |it| format!("{it}|{}", coding.code))
}

/// Of several codings, that of a code set which claims use.
fn billing_code(concept: Node<'_>) -> Option<String> {
    let is_clinical = |it: &Coding<'_>| it.system.is_none_or(|it| it.contains("snomed"));
    Coding::all(concept).min_by_key(is_clinical).map(spelled)
}
