//! `_summary` and `_elements`: <https://hl7.org/fhir/R4/search.html#summary>.

use payerd_fhir::build::coding;
use payerd_fhir::r4::{Element, Type, TypeKind};
use payerd_fhir::{Fault, Json, Key, Resource, ResourceType};
use payerd_store::Version;

use super::paging::Filter;

pub enum Subset {
    Whole,
    Summary,
    Text,
    Data,
    Elements(Vec<&'static str>),
}

impl Subset {
    /// Also gives the other parameters.
    pub fn read(of: ResourceType, mut filters: Vec<Filter<'_>>) -> Result<(Self, Vec<Filter<'_>>), Fault> {
        let mut subset = Self::Whole;
        for (name, value) in filters.extract_if(.., |it| matches!(it.0, "_summary" | "_elements")) {
            subset = match (name, value, subset) {
                ("_summary", "false", subset) => subset,
                ("_summary", "true", Self::Whole) => Self::Summary,
                ("_summary", "text", Self::Whole) => Self::Text,
                ("_summary", "data", Self::Whole) => Self::Data,
                ("_elements", _, Self::Whole) => Self::Elements(elements(of, value)?),
                ("_elements", _, Self::Elements(earlier)) => Self::Elements([earlier, elements(of, value)?].concat()),
                (.., Self::Whole) => {
                    let message =
                        format!("_summary is true, text, data, false or, in a search, count; not \"{value:.40}\"");
                    return Err(Fault::invalid(message));
                }
                _ => return Err(Fault::invalid("give either one _summary or _elements")),
            };
        }
        Ok((subset, filters))
    }

    /// `_elements` names elements of the type that was asked for, so it leaves an included resource whole.
    pub fn apply(&self, version: Version, is_match: bool) -> Result<Version, Fault> {
        let is_whole = matches!(self, Self::Whole) || (!is_match && matches!(self, Self::Elements(_)));
        let Some(content) = version.content.as_ref().filter(|_| !is_whole) else { return Ok(version) };
        let mut json = Resource::parse(content)?.root().to_json();
        self.trim(version.key.resource_type.definition(), &mut json);
        json.entry("meta")
            .push("tag", coding("http://terminology.hl7.org/CodeSystem/v3-ObservationValue", "SUBSETTED"));
        Ok(Version { content: Some(json.to_string()), ..version })
    }

    fn trim(&self, of: Type, json: &mut Json) {
        match json {
            Json::Array(items) => items.retain_mut(|it| {
                self.trim(of, it);
                !it.is_empty()
            }),
            Json::Object(members) => members.retain_mut(|(name, value)| {
                let Some((element, variant)) = Key::of(name).and_then(|it| of.member(it)) else {
                    return name == "resourceType";
                };
                let is_deep = variant.of.kind() == TypeKind::Backbone || variant.of.name() == "Attachment";
                if is_deep && matches!(self, Self::Summary) && element.min == 0 {
                    self.trim(variant.of, value);
                }
                self.keeps(element) && !value.is_empty()
            }),
            _ => {}
        }
    }

    /// What a resource must have, and what could change the meaning of the rest, always stays.
    fn keeps(&self, element: &Element) -> bool {
        let is_wanted = match self {
            Self::Whole => true,
            Self::Summary => element.is_summary,
            Self::Text => element.name == "text",
            Self::Data => element.name != "text",
            Self::Elements(names) => names.contains(&element.name),
        };
        is_wanted || element.min > 0 || element.is_modifier || matches!(element.name, "id" | "meta")
    }
}

fn elements(of: ResourceType, list: &str) -> Result<Vec<&'static str>, Fault> {
    let element = |given: &str| {
        let name = given.trim().trim_start_matches(&format!("{of}.")).trim_end_matches("[x]");
        let found = of.definition().element(name).or_else(|| Some(of.definition().member(Key::of(name)?)?.0));
        found.map(|it| it.name).ok_or_else(|| Fault::invalid(format!("_elements: {of} has no element \"{given:.64}\"")))
    };
    list.split(',').map(element).collect()
}
