//! What is indexed about a resource, and keeping the index tables in step with its current version.

use std::collections::{BTreeSet, HashMap};
use std::sync::LazyLock;

use diesel::prelude::*;
use payerd_fhir::r4::{self, SearchParameter};
use payerd_fhir::{Key, Node, Reference, ResourceKey, ResourceType, resource_type};

use crate::schema::{patient_record, search_token, search_uri};

/// The search parameters of a type that the store can answer.
pub fn indexed_parameters(of: ResourceType) -> impl Iterator<Item = &'static SearchParameter> {
    r4::search_parameters(of).filter(|it| matches!(it.code, "_id" | "identifier" | "patient" | "url"))
}

/// The index rows of one resource.
#[derive(Debug, Default)]
pub(crate) struct Entries {
    patients: BTreeSet<String>,
    /// Parameter, code and system.
    tokens: BTreeSet<(&'static str, String, String)>,
    uris: BTreeSet<(&'static str, String)>,
}

impl Entries {
    pub(crate) fn of(key: &ResourceKey, resource: Node<'_>) -> Self {
        let links = r4::patient_links(key.resource_type, resource).into_iter();
        let owners = links.filter_map(|it| Reference::read(it)?.key()).chain([key.clone()]);
        let patients = owners.filter(|it| it.resource_type == resource_type!(Patient)).map(|it| it.id).collect();
        let mut entries = Self { patients, ..Self::default() };
        for (parameter, path) in &PATHS[&key.resource_type] {
            entries.add(parameter, resource, path);
        }
        entries
    }

    pub(crate) fn insert(
        &self,
        connection: &mut SqliteConnection,
        of: ResourceType,
        resource: i64,
        sequence: i64,
    ) -> QueryResult<()> {
        for patient in &self.patients {
            use patient_record as row;
            let place = (row::patient.eq(patient), row::resource_type.eq(of.name()));
            let values = (place, row::resource.eq(resource), row::sequence.eq(sequence));
            diesel::insert_into(row::table).values(values).execute(connection)?;
        }
        for (parameter, code, system) in &self.tokens {
            use search_token as row;
            let place = (row::resource_type.eq(of.name()), row::parameter.eq(parameter));
            let values = (place, row::code.eq(code), row::system.eq(system), row::resource.eq(resource));
            diesel::insert_into(row::table).values(values).execute(connection)?;
        }
        for (parameter, uri) in &self.uris {
            use search_uri as row;
            let place = (row::resource_type.eq(of.name()), row::parameter.eq(parameter));
            let values = (place, row::uri.eq(uri), row::resource.eq(resource));
            diesel::insert_into(row::table).values(values).execute(connection)?;
        }
        Ok(())
    }

    pub(crate) fn remove(connection: &mut SqliteConnection, resource: i64) -> QueryResult<()> {
        diesel::delete(patient_record::table.filter(patient_record::resource.eq(resource))).execute(connection)?;
        diesel::delete(search_token::table.filter(search_token::resource.eq(resource))).execute(connection)?;
        diesel::delete(search_uri::table.filter(search_uri::resource.eq(resource))).execute(connection).map(drop)
    }

    fn add(&mut self, parameter: &'static SearchParameter, node: Node<'_>, path: &[Key]) {
        if let Some((head, rest)) = path.split_first() {
            for child in node.child(*head).map(Node::items).unwrap_or_default() {
                self.add(parameter, child, rest);
            }
        } else if parameter.kind == "uri" {
            self.uris.extend(node.as_str().map(|it| (parameter.code, it.to_owned())));
        } else {
            let part = |name: &str| node.str(name).unwrap_or_default().to_owned();
            self.tokens.insert((parameter.code, part("value"), part("system")));
        }
    }
}

type Paths = Vec<(&'static SearchParameter, Vec<Key>)>;

/// Where each type keeps its identifiers and URLs. R4 states these as unions of plain paths.
static PATHS: LazyLock<HashMap<ResourceType, Paths>> = LazyLock::new(|| {
    let paths = |of: ResourceType| {
        let parameters = indexed_parameters(of).filter(|it| matches!(it.code, "identifier" | "url"));
        let branches = parameters.flat_map(|it| it.expression.split('|').map(move |branch| (it, branch.trim())));
        let keys = |branch: &str| -> Option<Vec<Key>> {
            branch.strip_prefix(of.name())?.strip_prefix('.')?.split('.').map(Key::of).collect()
        };
        (of, branches.filter_map(|(parameter, branch)| Some((parameter, keys(branch)?))).collect())
    };
    ResourceType::all().map(paths).collect()
});
