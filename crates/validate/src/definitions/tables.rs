//! Reading [`payerd_profiles::TABLES`]. An entry's rows become a resource when it is first needed.

use std::sync::OnceLock;

use payerd_fhir::{Canonical, Json, Node, Resource, object};

/// A canonical resource, and what it is filed under.
pub(super) struct Entry {
    pub(super) of: &'static str,
    pub(super) canonical: Canonical,
    pub(super) source: Source,
}

pub(super) struct Source {
    /// Empty unless the resource comes from a table.
    rows: &'static str,
    resource: OnceLock<Resource>,
}

pub(super) fn entries() -> impl Iterator<Item = Entry> {
    payerd_profiles::TABLES.iter().flat_map(|(_, table)| {
        let starts = table.match_indices('\n').map(|(at, _)| at + 1);
        let mut starts = starts.filter(|at| table[*at..].starts_with(['S', 'V', 'K'])).peekable();
        std::iter::from_fn(move || {
            let rows = &table[starts.next()?..starts.peek().copied().unwrap_or(table.len())];
            let ([kind, url, version], _) = cells(rows.lines().next()?);
            let of = match kind {
                "S" => "StructureDefinition",
                "V" => "ValueSet",
                _ => "CodeSystem",
            };
            let version = (!version.is_empty()).then(|| version.to_owned());
            let source = Source { rows, resource: OnceLock::new() };
            Some(Entry { of, canonical: Canonical { url: url.to_owned(), version }, source })
        })
    })
}

impl Entry {
    pub(super) fn of(resource: &Resource) -> Option<Self> {
        let source = Source { rows: "", resource: resource.clone().into() };
        Some(Self { of: resource.resource_type().name(), canonical: Canonical::of(resource.root())?, source })
    }

    /// A table keeps no hierarchy, and of some value sets only the systems. Neither may feed an expansion.
    pub(super) fn can_be_expanded(&self) -> bool {
        match self.of {
            "ValueSet" => self.source.rows.lines().all(|row| row.split('\t').nth(2).is_some()),
            "CodeSystem" => cells::<4>(self.source.rows).0[3].contains('f'),
            _ => false,
        }
    }
}

impl Source {
    pub(super) fn resource(&self) -> &Resource {
        self.resource.get_or_init(|| Resource::from_json(&read(self.rows)).expect("the tables are well formed"))
    }

    pub(super) fn root(&self) -> Node<'_> {
        self.resource().root()
    }
}

fn read(rows: &str) -> Json {
    let mut rows = rows.lines();
    let ([kind, url, version, detail], mut rest) = cells(rows.next().unwrap_or_default());
    let resource = |of: &str| object! {"resourceType": of, "url": url, "version": version};
    match kind {
        "S" => {
            let (contexts, elements): (Vec<&str>, Vec<&str>) = rows.partition(|it| it.starts_with('X'));
            let context = |row| {
                let ([_, of, expression], _) = cells(row);
                object! {"type": of, "expression": expression}
            };
            resource("StructureDefinition")
                .with("type", detail)
                .with("baseDefinition", rest.next())
                .with("context", contexts.into_iter().map(context).collect::<Json>())
                .with("differential", object! {"element": elements.into_iter().map(element).collect::<Json>()})
        }
        "V" => {
            let include = |row| {
                let ([_, system], codes) = cells(row);
                object! {"system": system, "concept": concepts(codes)}
            };
            resource("ValueSet").with("compose", object! {"include": rows.map(include).collect::<Json>()})
        }
        _ => resource("CodeSystem")
            .with("content", "complete")
            .with("caseSensitive", !detail.contains('i'))
            .with("concept", concepts(rest)),
    }
}

fn element(row: &str) -> Json {
    let ([_, id], facts) = cells(row);
    let path: Vec<&str> = id.split('.').filter_map(|it| it.split(':').next()).collect();
    let facts = facts.filter_map(|it| it.split_once('='));
    facts.fold(object! {"id": id, "path": path.join(".")}, |all, (name, it)| all.with(name, Json::verbatim(it.into())))
}

fn concepts<'r>(codes: impl Iterator<Item = &'r str>) -> Json {
    codes.map(|it| object! {"code": it}).collect()
}

/// The first cells of a row, and the rest.
fn cells<const N: usize>(row: &str) -> ([&str; N], impl Iterator<Item = &str>) {
    let mut cells = row.split('\t');
    (std::array::from_fn(|_| cells.next().unwrap_or_default()), cells)
}
