//! The reader of all sources, which joins what its threads have read.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use payerd_fhir::{Resource, ResourceType};
use rayon::prelude::*;

use crate::corrections::Corrections;
use crate::fhir::{self, Aliases, Resources};
use crate::part::{KINDS, Person};
use crate::table::{Formats, Spooled};
use crate::{
    ClaimCode, Claims, CodeKind, Day, Id, Names, Part, Progress, Provider, ReadError, lines, order, parse_code,
};

#[derive(Debug, Clone, Default)]
pub struct Options {
    pub formats: Formats,
    /// Lines before this day are rejected.
    pub from: Option<Day>,
    /// Lines after this day are rejected, and it is the end of the data.
    pub through: Option<Day>,
    /// Rejects the lines that have only a billed amount.
    pub is_allowed_only: bool,
}

pub struct Reader<'a> {
    options: Options,
    progress: &'a dyn Progress,
    parts: Vec<Part>,
    /// One for each thread.
    resources: Vec<Resources>,
    /// JSON files are many and small, so they are read together.
    json_files: Vec<Spooled>,
    notes: BTreeSet<String>,
}

/// The files themselves, and the tables and JSON files under the folders, in name order.
pub fn claim_files(paths: &[PathBuf]) -> Result<Vec<PathBuf>, ReadError> {
    const ENDINGS: [&str; 9] = [".csv", ".tsv", ".psv", ".txt", ".xlsx", ".parquet", ".json", ".ndjson", ".jsonl"];
    fn add(path: &Path, found: &mut Vec<PathBuf>) -> std::io::Result<()> {
        let mut children = path.read_dir()?.map(|it| Ok(it?.path())).collect::<std::io::Result<Vec<_>>>()?;
        children.sort();
        for child in children {
            let name = child.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
            if name.starts_with(['.', '~']) {
            } else if child.is_dir() {
                add(&child, found)?;
            } else if ENDINGS.iter().any(|it| name.trim_end_matches(".gz").ends_with(it)) {
                found.push(child);
            }
        }
        Ok(())
    }
    let mut found = Vec::new();
    for path in paths {
        let before = found.len();
        if path.is_dir() {
            add(path, &mut found).map_err(|it| ReadError::io(path, &it))?;
        } else {
            found.push(path.clone());
        }
        if found.len() == before {
            return Err(ReadError::at(path.display().to_string(), format!("it holds no {} files", ENDINGS.join(", "))));
        }
    }
    let mut seen = BTreeSet::new();
    found.retain(|it| seen.insert(it.canonicalize().unwrap_or_else(|_| it.clone())));
    Ok(found)
}

impl<'a> Reader<'a> {
    pub fn new(options: Options, progress: &'a dyn Progress) -> Self {
        progress.step("reading");
        let resources = (0..rayon::current_num_threads()).map(|_| Resources::default()).collect();
        Self { options, progress, parts: Vec::new(), resources, json_files: Vec::new(), notes: BTreeSet::new() }
    }

    /// The types that [`Self::resources`] makes use of.
    pub fn resource_types() -> impl Iterator<Item = ResourceType> {
        fhir::TYPES.into_iter().filter_map(ResourceType::of)
    }

    /// Reads FHIR JSON or a table of claim lines, whichever the file holds.
    pub fn file(&mut self, path: &Path) -> Result<(), ReadError> {
        let file = Spooled::new(path)?;
        if is_json(file.open()?).map_err(|it| ReadError::io(path, &it))? {
            self.json_files.push(file);
        } else {
            let (parts, notes) = lines::read(&file, &self.options.formats, self.progress)?;
            self.parts.extend(parts);
            self.notes.extend(notes);
        }
        Ok(())
    }

    pub fn resources(&mut self, source: &str, resources: &[Resource]) {
        let share = resources.len().div_ceil(self.resources.len()).max(1);
        self.resources.par_iter_mut().zip(resources.par_chunks(share)).for_each(|(reader, resources)| {
            self.progress.advance(resources.iter().map(|it| reader.add(source, 0, it.root())).sum());
        });
    }

    pub fn add(&mut self, part: Part) {
        self.parts.push(part);
    }

    pub(crate) fn add_resources(&mut self, read: Resources) {
        self.resources.push(read);
    }

    pub fn finish(mut self) -> Result<Claims, ReadError> {
        fhir::read_files(&self.json_files, &mut self.resources, self.progress)?;
        self.progress.step("correcting");
        let (aliases, described) = fhir::join(self.resources, &mut self.parts);
        let Self { options, progress, mut parts, mut notes, .. } = self;
        let merge = |of: fn(&Part) -> &Names, aliases: &Aliases| {
            Names::merge(&Vec::from_iter(parts.iter().map(of)), &|it| aliases.resolve(it))
        };
        let (members, member_ids) = merge(|it| it.members.names(), &aliases.members);
        let (claims, claim_ids) = merge(|it| it.claims.names(), &aliases.claims);
        let (names, provider_ids) = merge(|it| it.providers.names(), &aliases.providers);
        let (codes, code_ids) = merge_codes(&parts, &aliases.codes, &mut notes);

        let mut people = vec![Person::default(); members.len()];
        let mut providers = Vec::from_iter(names.iter().map(Provider::new));
        for provider in &mut providers {
            described.get(&provider.location.id).inspect(|it| provider.absorb(it));
        }
        for (at, part) in parts.iter().enumerate() {
            part.people.iter().zip(&member_ids[at]).for_each(|(it, id)| people[id.index()].absorb(*it));
            part.described.iter().for_each(|(id, it)| providers[provider_ids[at][id.index()].index()].absorb(it));
        }
        parts.par_iter_mut().enumerate().for_each(|(at, part)| {
            renumber(part, &member_ids[at], &claim_ids[at], &provider_ids[at], &code_ids[at]);
        });
        let links = Vec::from_iter(parts.iter().flat_map(|it| &it.links).copied());
        let corrections = Corrections::new(claims.len(), parts.iter().flat_map(|it| &it.revisions).copied(), links);
        let lines_in = parts.iter().map(|it| it.lines_in).sum();
        let mut read =
            Claims { members, claims, providers, codes, lines_in, notes: Vec::from_iter(notes), ..Claims::default() };
        progress.step("sorting");
        order::fill(&mut read, parts, &people, &corrections, &options, progress);
        Ok(read)
    }
}

/// The codes in order, and the new numbers of each part's. A reference to a resource that is absent has none.
fn merge_codes(
    parts: &[Part],
    aliases: &Aliases,
    notes: &mut BTreeSet<String>,
) -> (Vec<ClaimCode>, Vec<Vec<Option<Id>>>) {
    let (mut uses, mut absent) = (BTreeMap::<ClaimCode, Vec<(usize, usize)>>::new(), BTreeSet::new());
    let mut numbers = Vec::new();
    for (at, part) in parts.iter().enumerate() {
        numbers.push(vec![None; KINDS * part.spellings.iter().map(|it| it.names().len()).max().unwrap_or(0)]);
        for (kind, spellings) in CodeKind::ALL.into_iter().zip(&part.spellings) {
            for (number, text) in spellings.names().iter().map(|it| aliases.resolve(it)).enumerate() {
                if text.starts_with(fhir::REFERENCE) {
                    absent.insert(text);
                } else {
                    let code = ClaimCode { kind, code: parse_code(kind, text) };
                    uses.entry(code).or_default().push((at, number * KINDS + kind as usize));
                }
            }
        }
    }
    if !absent.is_empty() {
        notes.insert(format!("claims name {} Conditions or Procedures that are not in the input", absent.len()));
    }
    for (id, places) in uses.values().enumerate() {
        places.iter().for_each(|(part, at)| numbers[*part][*at] = Some(Id::new(id)));
    }
    (uses.into_keys().collect(), numbers)
}

fn renumber(part: &mut Part, members: &[Id], claims: &[Id], providers: &[Id], codes: &[Option<Id>]) {
    let claim = |id: Id| claims[id.index()];
    part.links.iter_mut().for_each(|it| *it = (claim(it.0), claim(it.1)));
    part.revisions.iter_mut().for_each(|it| (it.claim, it.explanation) = (claim(it.claim), it.explanation.map(claim)));
    let all = &mut part.codes;
    for draft in &mut part.drafts {
        let line = &mut draft.line;
        (draft.member, line.claim) = (members[draft.member.index()], claim(line.claim));
        [line.location, line.practitioner] = [line.location, line.practitioner].map(|it| Some(providers[it?.index()]));
        let (own, mut kept) = (&mut all[line.first_code as usize..][..line.code_count.into()], 0);
        for at in 0..own.len() {
            if let Some(code) = codes[own[at].index()].filter(|it| !own[..kept].contains(it)) {
                (own[kept], kept) = (code, kept + 1);
            }
        }
        line.code_count = kept as u16;
    }
}

/// Whether the first character, out of gzip and any encoding, opens an object or a list of them.
fn is_json(mut file: File) -> std::io::Result<bool> {
    let mut head = Vec::new();
    file.by_ref().take(4096).read_to_end(&mut head)?;
    if head.starts_with(b"\x1f\x8b") {
        let (packed, mut unpacked) = (std::mem::take(&mut head), [0; 256]);
        let length = flate2::read::GzDecoder::new(packed.as_slice().chain(file)).read(&mut unpacked)?;
        head.extend(&unpacked[..length]);
    }
    head.retain(u8::is_ascii_graphic);
    Ok(matches!(head[..], [] | [b'{', ..] | [b'[', b'{', ..]))
}
