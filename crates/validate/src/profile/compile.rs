//! From a draft to rules. Whatever only repeats R4 is dropped, so a snapshot costs no more than a differential.

use std::cmp::Ordering;

use payerd_fhir::r4::{BindingStrength, Type, Variant};
use payerd_fhir::{Canonical, Document, Node};

use super::draft::{Draft, Statement};
use super::{Profile, Rule, TypeRule, ValueRule};
use crate::binding::Binding;
use crate::definitions::{Definition, Definitions};
use crate::invariant::Invariant;

/// R4 requires these units of every component of a vital sign, though its own signs need others, such as L/min. HL7's
/// validator does not enforce that, and R5 has made the binding extensible.
const VITAL_UNITS: &str = "http://hl7.org/fhir/ValueSet/ucum-vitals-common";

pub(super) struct Compiler<'d> {
    pub(super) definitions: &'d Definitions,
    name: &'d str,
}

impl Profile {
    pub(crate) fn compile(definitions: &Definitions, profile: usize) -> Result<Self, String> {
        let name = Canonical::of(definitions.source(profile)).map(|it| it.to_string()).unwrap_or_default();
        let (draft, strays) =
            Draft::of(definitions, profile).map_err(|cause| format!("the profile {name} cannot be used: {cause}"))?;
        let gaps = strays.iter().map(|id| format!("{id} of {name} was not checked: R4 has no such element")).collect();
        let root = Compiler { definitions, name: &name }.rule(&draft, None);
        let is_modifier = draft.latest("isModifier").and_then(|it| it.node.as_bool()) == Some(true);
        Ok(Self { name, of: draft.types[0], is_modifier, root, gaps })
    }
}

impl Compiler<'_> {
    /// `outer_slicing` is that of the element, if the draft is a slice.
    pub(super) fn rule(&self, draft: &Draft<'_>, outer_slicing: Option<Node<'_>>) -> Rule {
        let r4 = draft.element.filter(|_| draft.slice_name.is_empty());
        let children = draft.children.iter().filter_map(|it| Some((it.element?, self.rule(it, None))));
        Rule {
            min: Some(draft.min()).filter(|min| r4.is_none_or(|it| *min > it.min as usize)).unwrap_or(0),
            max: draft.max().filter(|max| *max == 0 || r4.is_none_or(|it| it.repeats)),
            types: self.types(draft),
            values: self.values(draft),
            invariants: self.invariants(draft),
            children: children.filter(|(_, rule)| !rule.is_idle()).collect(),
            slicing: self.slicing(draft, outer_slicing),
        }
    }

    pub(super) fn follow(&self, link: Statement<'_>) -> Result<Definition, String> {
        self.definitions.follow(link.node.text(), link.beside).ok_or_else(|| link.node.text().to_owned())
    }

    pub(super) fn binding(&self, link: Statement<'_>) -> Result<Binding, String> {
        let value_set = link.node.text();
        Ok(Binding { value_set: value_set.to_owned(), codes: self.definitions.value_set(value_set, link.beside)? })
    }

    fn types(&self, draft: &Draft<'_>) -> Vec<TypeRule> {
        let (Some(element), Some(stated)) = (draft.element, draft.latest("type")) else { return Vec::new() };
        let type_rule = |of: Type| {
            let variant = element.variants.iter().find(|it| it.of == of);
            let entries =
                || stated.node.items().filter(|it| it.str("code").and_then(Type::of).is_some_and(|it| of.is_a(it)));
            let links = |name| entries().flat_map(move |it| it.list(name)).map(|node| Statement { node, ..stated });
            let is_own = |link: &Statement<'_>| {
                variant.and_then(|it| it.profile).is_some_and(|it| link.node.text().contains(it))
            };
            let linked: Option<Vec<Definition>> = links("targetProfile").map(|it| self.follow(it).ok()).collect();
            let linked = linked.filter(|_| of.name() == "Reference");
            let targets: Option<Vec<Type>> =
                linked.as_ref().and_then(|all| all.iter().map(|it| self.definitions.type_of(*it)).collect());
            let mut targets = targets.filter(|it| narrows(it, variant)).unwrap_or_default();
            targets.sort();
            targets.dedup();
            TypeRule {
                of,
                profiles: links("profile").filter(|it| !is_own(it)).map(|it| self.follow(it)).collect(),
                targets,
                target_profiles: linked
                    .filter(|all| all.iter().any(|it| matches!(it, Definition::Profile(_))))
                    .unwrap_or_default(),
            }
        };
        let rules: Vec<TypeRule> = draft.types.iter().copied().map(type_rule).collect();
        let has_all = element.variants.iter().all(|it| draft.types.contains(&it.of));
        if has_all && rules.iter().all(|it| it.profiles.len() + it.targets.len() + it.target_profiles.len() == 0) {
            Vec::new()
        } else {
            rules
        }
    }

    fn values(&self, draft: &Draft<'_>) -> Vec<ValueRule> {
        let limit = |name: &str, side| {
            let node = draft.latest(name)?.node;
            let (initial, rest) = node.name().strip_prefix(name)?.split_at_checked(1)?;
            let of =
                Type::of(&[initial, rest].concat()).or_else(|| Type::of(&(initial.to_ascii_lowercase() + rest)))?;
            Some(ValueRule::Limit(copy(node), of, side))
        };
        let r4 = draft.element.and_then(|it| it.binding).filter(|it| it.strength == BindingStrength::Required);
        let passed_over = [r4.map(|it| it.value_set), Some(VITAL_UNITS)];
        let binding =
            draft.required_binding().filter(|link| !passed_over.contains(&link.node.text().split('|').next()));
        let (codes, unlisted) = match binding.map(|link| (link, self.binding(link))) {
            Some((link, Err(cause))) => {
                (Some(ValueRule::Unchecked(format!("the code was not checked: {cause}"))), Some(link))
            }
            other => (other.and_then(|it| it.1.ok()).map(ValueRule::Binding), None),
        };
        let systems = unlisted.and_then(|link| {
            let systems = self.definitions.systems_of(link.node.text(), link.beside)?;
            Some(ValueRule::Systems { value_set: link.node.text().to_owned(), systems })
        });
        let rules = [
            draft.latest("fixed").map(|it| ValueRule::Fixed(copy(it.node))),
            draft.latest("pattern").map(|it| ValueRule::Pattern(copy(it.node))),
            draft.latest("maxLength").and_then(|it| it.node.text().parse().ok()).map(ValueRule::MaxLength),
            limit("minValue", Ordering::Less),
            limit("maxValue", Ordering::Greater),
            regex(draft),
            codes,
            systems,
        ];
        rules.into_iter().flatten().collect()
    }

    fn invariants(&self, draft: &Draft<'_>) -> Vec<Invariant> {
        let on_element = draft.element.into_iter().flat_map(|it| &it.constraints);
        let of_r4: Vec<&str> =
            draft.types.iter().flat_map(|it| it.constraints()).chain(on_element).map(|it| it.key).collect();
        let (mut seen, mut invariants) = (vec!["ele-1", "sqty-1"], Vec::new());
        for statement in draft.statements.iter().rev() {
            for constraint in statement.node.list("constraint") {
                let key = constraint.str("key").unwrap_or_default();
                if !(seen.contains(&key) || statement.in_snapshot && of_r4.contains(&key)) {
                    seen.push(key);
                    invariants.extend(Invariant::read(constraint, self.name));
                }
            }
        }
        invariants
    }
}

impl Rule {
    fn is_idle(&self) -> bool {
        let Self { min, max, types, values, invariants, children, slicing } = self;
        (*min, *max) == (0, None)
            && types.len() + values.len() + invariants.len() + children.len() == 0
            && slicing.is_none()
    }
}

fn regex(draft: &Draft<'_>) -> Option<ValueRule> {
    let holders = draft.statements.iter().rev().flat_map(|it| it.node.list("type").chain([it.node]));
    let mut stated = holders.flat_map(|it| it.extensions("http://hl7.org/fhir/StructureDefinition/regex"));
    let pattern = stated.next()?.str("valueString")?;
    Some(match regex::Regex::new(&format!("^(?:{pattern})$")) {
        Ok(regex) => ValueRule::Regex(regex),
        Err(_) => ValueRule::Unchecked(format!("the pattern {pattern} is not supported, so it was not checked")),
    })
}

/// A value that outlives the definition's document.
pub(super) fn copy(node: Node<'_>) -> Document {
    Document::parse(node.to_string()).expect("what was parsed once parses again")
}

/// Whether these targets leave out some that R4 allows.
fn narrows(targets: &[Type], variant: Option<&Variant>) -> bool {
    let of_r4 = variant.map(|it| it.targets.as_slice()).filter(|it| !it.is_empty()).unwrap_or(&["Resource"]);
    of_r4.iter().filter_map(|it| Type::of(it)).any(|wide| !targets.iter().any(|it| wide.is_a(*it)))
}
