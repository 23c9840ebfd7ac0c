//! Finding members, and naming people.

use std::collections::HashMap;

use payerd_coverage::Npi;
use payerd_davinci::submitters::Source;
use payerd_fhir::{Fault, Node, Resource, ResourceKey, resource_type};
use payerd_store::{Criterion, Test, Token};

use crate::view::{Block, Cell, Field, Form, Input, Page};
use crate::words::{path, written_day};
use crate::{Answer, Area, Call};

const MOST_FOUND: usize = 25;

pub(crate) fn search(call: &Call<'_>) -> Result<Answer, Fault> {
    Ok(Page::new("Members").section("Find a member", picker(call, "members", &|id| path(&["members", id]))?).into())
}

/// A search for members, each of whom leads to a path.
pub(crate) fn picker(call: &Call<'_>, action: &str, to: &dyn Fn(&str) -> String) -> Result<Vec<Block>, Fault> {
    let (text, found) = (call.field("q"), find(call, call.field("q"))?);
    let field = Field::new("q", "Name or member number", Input::Text).value(text);
    let row = |patient: &Resource| {
        let (root, id) = (patient.root(), patient.id().unwrap_or_default());
        vec![
            Cell::link(name(root), to(id)),
            written_day(root.str("birthDate").unwrap_or_default()).into(),
            number(root).into(),
        ]
    };
    let empty = match text {
        "" => "No members are stored. Load their Patient and Coverage resources with payerd load.",
        _ => "Nobody has that name or number. Try the start of the family name.",
    };
    let mut blocks = vec![
        Block::Form(Form::get(action, vec![field], "Find")),
        Block::table(&["Member", "Born", "Number"], found.iter().map(row), empty),
    ];
    blocks.extend(
        (found.len() >= MOST_FOUND)
            .then(|| Block::Aside("There may be more. Type more of the name to narrow the list.".into())),
    );
    Ok(blocks)
}

/// By id, by number, or by the starts of their names. With no text, the first few.
pub(crate) fn find(call: &Call<'_>, text: &str) -> Result<Vec<Resource>, Fault> {
    let (of, context) = (resource_type!(Patient), call.sources.context);
    let words = text.split([' ', ',']).filter(|it| !it.is_empty()).take(4);
    let by_name = words
        .map(|it| Criterion::named(of, "name", Test::Starts(format!("{it:.60}"))))
        .collect::<Result<Vec<_>, _>>()?;
    let spellings = [text.to_owned(), text.to_uppercase()].map(|it| Token { system: None, code: Some(it) });
    let exact = [vec![Criterion::Id(vec![text.to_owned()])], vec![Criterion::identifier(of, spellings.to_vec())?]];
    let mut found: Vec<Resource> = Vec::new();
    for criteria in
        exact.into_iter().filter(|_| !text.is_empty() && payerd_store::is_storable_id(text)).chain([by_name])
    {
        let page = context.store.view(|view| view.search(of, &criteria, &[], None, MOST_FOUND as u32))?;
        for patient in page.versions.into_iter().filter_map(|it| it.content).map(Resource::parse) {
            let patient = patient?;
            if !Source::is_kept_apart(patient.root()) && found.iter().all(|it| it.id() != patient.id()) {
                found.push(patient);
            }
        }
    }
    found.iter().filter_map(Resource::id).for_each(context.on_member);
    Ok(found)
}

/// The view goes on record.
pub(crate) fn patient(call: &Call<'_>, id: &str) -> Result<Resource, Fault> {
    let context = call.sources.context;
    (context.on_member)(id);
    let found =
        payerd_store::is_storable_id(id).then(|| context.store.read(&ResourceKey::new(resource_type!(Patient), id)));
    found.transpose()?.flatten().ok_or_else(|| Fault::not_found(format!("there is no member with the id {id:.64}")))
}

pub(crate) fn name(patient: Node<'_>) -> String {
    own_name(patient).unwrap_or_else(|| format!("Member {}", patient.str("id").unwrap_or_default()))
}

/// Of a person or an organization.
pub(crate) fn own_name(party: Node<'_>) -> Option<String> {
    let name = party.list("name").find(|it| it.str("use") == Some("official")).or(party.list("name").next());
    let parts = name.iter().flat_map(|it| it.list("given").chain(it.get("family"))).map(Node::text);
    let joined = Some(Vec::from_iter(parts).join(" ")).filter(|it| !it.is_empty());
    joined.or_else(|| party.str("name").or_else(|| name?.str("text")).map(str::to_owned))
}

pub(crate) fn number(patient: Node<'_>) -> &str {
    let is_member_number =
        |it: &Node<'_>| it.list("type").flat_map(|it| it.list("coding")).any(|it| it.str("code") == Some("MB"));
    patient
        .list("identifier")
        .find(is_member_number)
        .and_then(|it| it.str("value"))
        .or(patient.str("id"))
        .unwrap_or_default()
}

/// A link to each of these members, by id.
pub(crate) fn links<'i>(call: &Call<'_>, ids: impl Iterator<Item = &'i str>) -> Result<HashMap<String, Cell>, Fault> {
    let keys = Vec::from_iter(ids.map(|it| ResourceKey::new(resource_type!(Patient), it)));
    let found = call.sources.context.store.view(|view| view.read_all(&keys))?;
    let link = |key: ResourceKey| {
        let name = found.get(&key).map_or_else(|| key.id.clone(), |it| name(it.root()));
        let link = call.link(Area::Members, name, path(&["members", &key.id]));
        (key.id, link)
    };
    Ok(keys.into_iter().map(link).collect())
}

/// The name that the directory has for a provider, over its NPI.
pub(crate) fn provider(call: &Call<'_>, npi: Option<&Npi>) -> Result<Cell, Fault> {
    let Some(npi) = npi else { return Ok(Cell::default()) };
    let token = Token { system: None, code: Some(npi.as_str().to_owned()) };
    for of in [resource_type!(Organization), resource_type!(Practitioner)] {
        let found = call
            .sources
            .context
            .store
            .view(|view| view.find(of, &[Criterion::identifier(of, vec![token.clone()])?]))?;
        if let Some(name) = found.iter().find_map(|it| own_name(it.root())) {
            return Ok(Cell::from(name).noted(format!("NPI {}", npi.as_str())));
        }
    }
    Ok(format!("NPI {}", npi.as_str()).into())
}
