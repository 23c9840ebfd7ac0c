//! The ontology, read from the concepts of a CodeSystem: collections, families, encounter types and conditions.

use payerd_fhir::{Canonical, Node, Resource, resource_type};
use payerd_pricing::ontology::{self, Archetype, Condition, EncounterType, Fact, Ontology, Roles, Test, Window};

use super::{Library, Loader};
use crate::{Code, Source};

#[derive(Debug)]
pub(crate) struct Families {
    pub source: Source,
    /// The code of every family and collection.
    pub codes: Vec<Code>,
    pub ontology: Ontology,
    /// In the ontology's order.
    families: Vec<Family>,
}

#[derive(Debug)]
pub(crate) struct Family {
    /// The code as written.
    pub id: String,
    pub name: String,
    /// The family's code, then those of the collections around it from the inside out.
    pub lineage: Vec<Code>,
    pub can_revert: bool,
    /// The value sets of its codes.
    pub sources: Vec<Source>,
}

/// The ontology in the CodeSystem at this URL. With no URL, the library must have just one CodeSystem with triggers.
pub fn read_ontology(library: &dyn Library, url: Option<&str>) -> Result<Ontology, String> {
    let mut loader = Loader::new(library);
    let mut urls = Vec::from_iter(url.map(str::to_owned));
    if urls.is_empty() {
        let all = loader.all(resource_type!(CodeSystem));
        urls.extend(
            all.iter().filter(|it| has_triggers(it.root())).filter_map(|it| Some(it.root().str("url")?.into())),
        );
        urls.sort_unstable();
        urls.dedup();
    }
    let families = match &urls[..] {
        [] => Err("no CodeSystem has a concept with a trigger".to_owned()),
        [url] => match loader.canonical(resource_type!(CodeSystem), &Canonical::parse(url)) {
            Some(resource) => Families::read(&resource, &mut loader),
            None => Err(format!("the CodeSystem {url} is not loaded")),
        },
        _ => Err(format!("there are several ontologies; choose one of {}", urls.join(", "))),
    };
    loader.finish().map_err(|it| it.to_string())?;
    Ok(families?.ontology)
}

impl Families {
    /// The codes of the families in a collection, or of the family itself.
    pub fn triggers_of(&self, code: &Code) -> impl Iterator<Item = &Code> {
        let within = self.ontology.types().iter().filter(move |it| self.families[it.family].lineage.contains(code));
        within.flat_map(|it| &it.triggers)
    }

    /// The family that one of the first codes triggers. The others can revert it, or satisfy its rules.
    /// With it comes the priority of the encounter type.
    pub fn classify(&self, triggers: &[Code], others: &[Code], age: Option<u8>) -> Option<(&Family, i64)> {
        let mut roles: Vec<Roles> = triggers.iter().chain(others).map(|it| self.ontology.roles(it)).collect();
        roles[triggers.len()..].iter_mut().for_each(|it| it.triggers.clear());
        let found = self.ontology.classify(&Vec::from_iter(roles.iter().map(|it| (it, 0))), age)?;
        let found = &self.ontology.types()[found];
        Some((&self.families[found.family], found.priority))
    }

    pub fn get(&self, id: &str) -> Option<&Family> {
        self.ontology.family(id).map(|it| &self.families[it])
    }

    pub fn all(&self) -> &[Family] {
        &self.families
    }

    pub(super) fn read(resource: &Resource, loader: &mut Loader<'_>) -> Result<Self, String> {
        let root = resource.root();
        let mut reader = Reader { system: root.str("url").unwrap_or_default(), ..Reader::default() };
        root.list("concept").try_for_each(|it| reader.add(it, &[], loader))?;
        let Reader { codes, families, described, types, conditions, .. } = reader;
        let name = Canonical::of(root).map(|it| it.to_string()).unwrap_or_default();
        let ontology = Ontology::new(name, described, types, conditions).map_err(|it| it.to_string())?;
        Ok(Self { source: Source::of(resource), codes, ontology, families })
    }
}

fn has_triggers(holder: Node<'_>) -> bool {
    let is_trigger = |it: Node<'_>| matches!(it.str("code"), Some("trigger" | "trigger-set"));
    holder.list("concept").any(|it| it.list("property").any(is_trigger) || has_triggers(it))
}

#[derive(Default)]
struct Reader<'a> {
    system: &'a str,
    codes: Vec<Code>,
    families: Vec<Family>,
    described: Vec<ontology::Family>,
    types: Vec<EncounterType>,
    conditions: Vec<Condition>,
}

/// The properties of one concept, whichever kind it is.
#[derive(Default)]
struct Properties {
    family: ontology::Family,
    kind: EncounterType,
    condition: Condition,
    sources: Vec<Source>,
}

impl Reader<'_> {
    fn add(&mut self, concept: Node<'_>, around: &[Code], loader: &mut Loader<'_>) -> Result<(), String> {
        let Properties { family, kind, condition, mut sources } = Properties::read(concept, loader)?;
        let code = Code::new(self.system, &family.id);
        if self.codes.contains(&code) || self.conditions.iter().any(|it| it.id.eq_ignore_ascii_case(&family.id)) {
            return Err(format!("the family {} is defined twice", family.id));
        }
        if !condition.diagnoses.is_empty() {
            if !kind.triggers.is_empty() {
                return Err(format!("{} has both diagnoses and triggers: it is a condition or a family", family.id));
            }
            let ontology::Family { id, name, search_terms, .. } = family;
            self.conditions.push(Condition { id, name, search_terms, ..condition });
            return concept.list("concept").try_for_each(|it| self.add(it, around, loader));
        }
        self.codes.push(code.clone());
        let lineage = [&[code], around].concat();
        let (mut types, is_bare) = (Vec::new(), kind.triggers.is_empty() && kind.reversions.is_empty());
        for inner in concept.list("concept") {
            if inner.list("property").any(|it| it.str("code") == Some("encounter-type")) {
                let inner = Properties::read(inner, loader)?;
                sources.extend(inner.sources);
                types.push(inner.kind);
            } else {
                self.add(inner, &lineage, loader)?;
            }
        }
        types.extend((!is_bare || concept.get("concept").is_none()).then_some(kind));
        if !types.is_empty() {
            let can_revert = types.iter().any(|it| !it.reversions.is_empty() || !it.rules.is_empty());
            self.types.extend(types.into_iter().map(|it| EncounterType { family: self.families.len(), ..it }));
            self.families.push(Family {
                id: family.id.clone(),
                name: family.name.clone(),
                lineage,
                can_revert,
                sources,
            });
            self.described.push(family);
        }
        Ok(())
    }
}

impl Properties {
    fn read(concept: Node<'_>, loader: &mut Loader<'_>) -> Result<Self, String> {
        let id = concept.str("code").ok_or("a concept has no code")?;
        let mut read = Self::default();
        (read.family.id, read.kind.id, read.family.region_level) = (id.to_owned(), id.to_owned(), 2);
        read.family.name = concept.str("display").unwrap_or(id).to_owned();
        let mut days = [None, None];
        for property in concept.list("property") {
            let Some((_, value)) = property.choice("value") else { continue };
            let name = property.str("code").unwrap_or_default();
            read.add(name, value, &mut days, loader).map_err(|it| format!("in the family {id}, {it}"))?;
        }
        let usual = read.family.archetype.window();
        read.family.window = Window { before: days[0].unwrap_or(usual.before), after: days[1].unwrap_or(usual.after) };
        Ok(read)
    }

    fn add(
        &mut self,
        name: &str,
        value: Node<'_>,
        days: &mut [Option<u16>; 2],
        loader: &mut Loader<'_>,
    ) -> Result<(), String> {
        let mut codes = || loader.codes(value, &mut self.sources);
        let within = |least: u16, most: u16| {
            let number = value.as_i64().and_then(|it| u16::try_from(it).ok()).filter(|it| (least..=most).contains(it));
            number.ok_or_else(|| format!("{name} must be an integer from {least} to {most}"))
        };
        match name {
            "trigger" | "trigger-set" => self.kind.triggers.extend(codes()?),
            "reversion" | "reversion-set" => self.kind.reversions.extend(codes()?),
            "relevant" | "relevant-set" => self.kind.relevant.extend(codes()?),
            "diagnosis" | "diagnosis-set" => self.condition.diagnoses.extend(codes()?),
            "priority" => self.kind.priority = value.as_i64().ok_or("the priority is no integer")?,
            "rule" => {
                let tests = value.text().split(" and ").map(|it| test(it.trim(), loader, &mut self.sources));
                self.kind.rules.push(tests.collect::<Result<_, _>>()?);
            }
            "archetype" => self.family.archetype = Archetype::parse(value.text())?,
            "days-before" => days[0] = Some(within(0, 3650)?),
            "days-after" => days[1] = Some(within(0, 3650)?),
            "region-level" => self.family.region_level = within(1, 3)? as u8,
            "search-term" => self.family.search_terms.push(value.text().to_owned()),
            "ranked-by-paths" => self.family.ranked_by_paths = Some(value.text().to_owned()),
            "chronic" => self.condition.is_chronic = value.as_bool().ok_or("chronic must be true or false")?,
            "treatment" => self.condition.treatments.push(value.text().to_owned()),
            "encounter-type" => {}
            _ => return Err(format!("there is the unknown property \"{name}\"")),
        }
        Ok(())
    }
}

/// `age 18-64`, `system|code,code` or `in` and the URL of a value set, perhaps after `not`.
fn test(text: &str, loader: &mut Loader<'_>, sources: &mut Vec<Source>) -> Result<Test, String> {
    let (is_negated, text) = text.strip_prefix("not ").map_or((false, text), |it| (true, it.trim()));
    let fact = if let Some(ages) = text.strip_prefix("age ") {
        let ends =
            ages.split_once('-').and_then(|(from, to)| Some(from.trim().parse().ok()?..=to.trim().parse().ok()?));
        Fact::Age(ends.filter(|it| !it.is_empty()).ok_or_else(|| format!("write \"{text}\" as \"age 18-64\""))?)
    } else if let Some(url) = text.strip_prefix("in ") {
        Fact::AnyOf(loader.value_set(url.trim(), sources)?)
    } else {
        let unreadable =
            || format!("the test \"{text}\" is not \"age 18-64\", \"in VALUE-SET\" or \"SYSTEM|CODE,CODE\"");
        let (system, values) = text.split_once('|').ok_or_else(unreadable)?;
        let system = match system {
            "sex" => ontology::systems::SEX,
            "place" => ontology::systems::PLACE,
            "modifier" => ontology::systems::MODIFIER,
            "revenue" => ontology::systems::REVENUE,
            "bill-type" => ontology::systems::BILL_TYPE,
            "state" => ontology::systems::STATE,
            url if url.contains(':') => url,
            _ => return Err(unreadable()),
        };
        Fact::AnyOf(values.split(',').map(|it| Code::new(system, it)).collect())
    };
    Ok(Test { is_negated, fact })
}
