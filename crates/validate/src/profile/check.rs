//! Holding a value to a compiled profile.

use std::cmp::Ordering;
use std::fmt;

use payerd_fhir::r4::{Element, Type, TypeKind};
use payerd_fhir::{DateTime, IssueType, Kind, Node, Precision};
use payerd_fhirpath::{Error, Typed, Value};

use super::{Profile, Rule, TypeRule, ValueRule};
use crate::definitions::Definition;
use crate::findings::{Findings, Harm, Place};
use crate::scope::Scope;
use crate::{binding, full};

/// Reports what a definition demands beyond R4 and the value does not meet.
pub(crate) fn check<'a>(
    definition: Definition,
    value: Typed<'a>,
    scope: Scope<'a>,
    findings: &mut Findings,
    place: &Place<'_>,
) {
    let (of, profile) = match definition {
        Definition::Core(of) => (of, None),
        Definition::Profile(profile) => match scope.definitions.compiled(profile) {
            Ok(profile) => (profile.of, Some(profile)),
            Err(cause) => return findings.unchecked(IssueType::NotSupported, place, cause.clone()),
        },
    };
    if !value.of.is_a(of) {
        let name = profile.map_or("the definition", |it| &it.name);
        findings.fault(
            Harm::Form,
            IssueType::Structure,
            place,
            format_args!("{name} is for {}, not {}", of.name(), value.of.name()),
        );
    } else if let Some(profile) = profile {
        profile.gaps.iter().for_each(|gap| findings.unchecked(IssueType::NotSupported, place, gap.clone()));
        Check { profile, findings }.value(&profile.root, value, scope, place);
    }
}

pub(super) struct Check<'a, 'f> {
    pub(super) profile: &'a Profile,
    pub(super) findings: &'f mut Findings,
}

impl<'a> Check<'a, '_> {
    pub(super) fn value(&mut self, rule: &'a Rule, value: Typed<'a>, scope: Scope<'a>, place: &Place<'_>) {
        if !rule.types.is_empty() {
            let is_resource = value.of.kind() == TypeKind::Resource;
            let Some(own) = rule.types.iter().find(|it| it.of == value.of || (is_resource && value.of.is_a(it.of)))
            else {
                let allowed = rule.types.iter().map(|it| it.of.name()).collect::<Vec<_>>().join(" or ");
                return self.fault(
                    IssueType::Structure,
                    place,
                    format_args!("the type must be {allowed}, not {}", value.of.name()),
                );
            };
            self.of_type(own, value, scope, place);
        }
        rule.values.iter().for_each(|it| self.content(it, value, place));
        rule.invariants.iter().for_each(|it| it.check(value, &scope, self.findings, place));
        for (element, rule) in &rule.children {
            let place = place.child(element.name);
            let mut values = value.get(element);
            let (first, second) = (values.next(), values.next());
            let several: Vec<_> =
                second.map(|second| first.into_iter().chain([second]).chain(values).collect()).unwrap_or_default();
            let items = if several.is_empty() { first.as_slice() } else { &several };
            self.cardinality(items.len(), rule.min, rule.max, &element.name, &place);
            self.items(rule, element, items, scope, &place);
        }
    }

    pub(super) fn items(
        &mut self,
        rule: &'a Rule,
        element: &Element,
        items: &[(usize, Typed<'a>)],
        scope: Scope<'a>,
        place: &Place<'_>,
    ) {
        for &(position, item) in items {
            let is_resource = item.of.kind() == TypeKind::Resource;
            let scope = if is_resource { scope.enter(item, element.name == "contained") } else { scope };
            self.value(rule, item, scope, &place_of(place, element, position, item));
        }
        if let Some(slicing) = &rule.slicing {
            self.slices(slicing, element, items, scope, place);
        }
    }

    pub(super) fn cardinality(
        &mut self,
        count: usize,
        min: usize,
        max: Option<usize>,
        name: &dyn fmt::Display,
        place: &Place<'_>,
    ) {
        match max.filter(|max| count > *max) {
            Some(0) => self.fault(IssueType::Structure, place, format_args!("{name} is not allowed")),
            Some(max) => self.fault(
                IssueType::Structure,
                place,
                format_args!("{name} is given {count} times, but at most {max} allowed"),
            ),
            None if count >= min => {}
            None if min == 1 => self.fault(IssueType::Required, place, format_args!("{name} is required")),
            None => self.fault(
                IssueType::Required,
                place,
                format_args!("{name} is required at least {min} times, not {count}"),
            ),
        }
    }

    pub(super) fn fault(&mut self, code: IssueType, place: &Place<'_>, message: fmt::Arguments<'_>) {
        self.findings.fault(Harm::Form, code, place, format_args!("{message} ({})", self.profile.name));
    }

    fn of_type(&mut self, rule: &'a TypeRule, value: Typed<'a>, scope: Scope<'a>, place: &Place<'_>) {
        if let Some(reference) = value.value.filter(|_| !rule.targets.is_empty()) {
            full::target(reference, &rule.targets, &self.profile.name, &scope, self.findings, place);
        }
        if let Some(target) = value.value.filter(|_| !rule.target_profiles.is_empty()).and_then(|it| scope.target(it)) {
            self.target(&rule.target_profiles, target, scope, place);
        }
        let is_extension = value.of.name() == "Extension";
        match rule.profiles.as_slice() {
            [] => {}
            [Ok(only)] => {
                self.findings.defined_extensions.extend(value.value.filter(|_| is_extension).map(Node::address));
                check(*only, value, scope, self.findings, place);
            }
            // The walk will look the extension up by its URL.
            [Err(_)] if is_extension => {}
            several => {
                let mut doubt = None;
                for profile in several {
                    let known = profile.as_ref().map_err(|url| format!("the profile {url} is not loaded"));
                    match known.and_then(|it| scope.meets(value, *it).map_err(|cause| cause.to_string())) {
                        Ok(true) => return,
                        Ok(false) => {}
                        Err(cause) => doubt = Some(cause),
                    }
                }
                match doubt {
                    Some(cause) => {
                        self.findings.unchecked(IssueType::NotFound, place, format!("{cause}, so it was not checked"))
                    }
                    None => self.fault(
                        IssueType::Structure,
                        place,
                        format_args!("this meets none of the {} profiles allowed here", several.len()),
                    ),
                }
            }
        }
    }

    fn target(&mut self, profiles: &[Definition], target: Typed<'a>, scope: Scope<'a>, place: &Place<'_>) {
        let mut objection = None;
        for profile in profiles.iter().filter(|it| scope.definitions.type_of(**it).is_some_and(|of| target.of.is_a(of)))
        {
            match scope.objection(target, *profile) {
                Ok(None) => return,
                Ok(cause) => objection = objection.or(cause),
                Err(cause) => {
                    let message = format!("the target was not checked against its profile: {cause}");
                    return self.findings.unchecked(IssueType::NotSupported, place, message);
                }
            }
        }
        if let Some(cause) = objection {
            self.fault(
                IssueType::Structure,
                place,
                format_args!("the target meets no profile allowed here: {cause:.600}"),
            );
        }
    }

    fn content(&mut self, rule: &'a ValueRule, value: Typed<'a>, place: &Place<'_>) {
        match (rule, value.value) {
            (ValueRule::Fixed(fixed), node) if node != Some(fixed.root()) => {
                self.fault(IssueType::Value, place, format_args!("the value must be exactly {}", fixed.root()));
            }
            (ValueRule::Pattern(pattern), node) if !node.is_some_and(|it| fits_pattern(it, pattern.root())) => {
                self.fault(IssueType::Value, place, format_args!("the value must match {}", pattern.root()));
            }
            (ValueRule::Binding(binding), Some(node)) if !binding.admits(node, value.of) => {
                self.fault(IssueType::CodeInvalid, place, format_args!("{}", binding.refusal(node)));
            }
            (ValueRule::Systems { value_set, systems }, Some(node)) if !binding::may_be_from(systems, node) => {
                let message =
                    format_args!("the required value set {value_set} has codes of {} only", systems.join(", "));
                self.fault(IssueType::CodeInvalid, place, message);
            }
            (ValueRule::Regex(regex), Some(node)) if node.kind() != Kind::Object && !regex.is_match(node.text()) => {
                self.fault(IssueType::Value, place, format_args!("the value must match {regex}"));
            }
            (ValueRule::MaxLength(most), Some(node)) if node.as_str().is_some_and(|it| it.chars().count() > *most) => {
                self.fault(IssueType::TooLong, place, format_args!("the text may have at most {most} characters"));
            }
            (ValueRule::Limit(limit, of, side), Some(_)) => {
                let (word, limit) = (if side.is_lt() { "least" } else { "most" }, limit.root());
                match compare_with_limit(value, limit, *of, *side) {
                    Ok(None)
                        if value.of.name() == "Quantity" && value.value.is_some_and(|it| it.get("value").is_some()) =>
                    {
                        self.fault(IssueType::Value, place, format_args!("the value cannot be compared with {limit}"));
                    }
                    Ok(order) if order != Some(*side) => {}
                    Ok(_) => self.fault(IssueType::Value, place, format_args!("the value must be at {word} {limit}")),
                    Err(cause) => self.findings.unchecked(
                        IssueType::NotSupported,
                        place,
                        format!("the limit {limit} was not checked: {cause}"),
                    ),
                }
            }
            (ValueRule::Unchecked(message), Some(_)) => {
                self.findings.unchecked(IssueType::NotFound, place, message.clone())
            }
            _ => {}
        }
    }
}

/// A duration as the limit of a date counts from now: back for a minimum, and on for a maximum.
fn compare_with_limit(value: Typed<'_>, limit: Node<'_>, of: Type, side: Ordering) -> Result<Option<Ordering>, Error> {
    if !(matches!(value.of.name(), "date" | "dateTime" | "instant") && limit.kind() == Kind::Object) {
        return Value::Element(value).compare(&Value::Element(Typed { of, value: Some(limit), extras: None }));
    }
    let moment = || {
        let (steps, unit) = match limit.str("code")? {
            "a" => (1, Precision::Year),
            "mo" => (1, Precision::Month),
            "wk" => (7, Precision::Day),
            "d" => (1, Precision::Day),
            "h" => (1, Precision::Hour),
            "min" => (1, Precision::Minute),
            "s" => (1, Precision::Second),
            _ => return None,
        };
        DateTime::now().checked_add(limit.get("value")?.as_i64()?.checked_mul(steps * side as i64)?, unit)
    };
    let moment =
        moment().ok_or_else(|| Error::Unsupported("a limit that is no whole number of a unit of time".into()))?;
    Value::Element(value).compare(&Value::DateTime(moment))
}

pub(super) fn place_of<'p>(place: &Place<'p>, element: &Element, position: usize, item: Typed<'_>) -> Place<'p> {
    place.item(element.repeats.then_some(position), element.is_choice.then_some(item.of))
}

/// Whether a value has all that the pattern has. Each item of a pattern's array must fit some item of the value's.
pub(super) fn fits_pattern(value: Node<'_>, pattern: Node<'_>) -> bool {
    match pattern.kind() {
        Kind::Object => pattern
            .values()
            .all(|wanted| wanted.key().and_then(|it| value.child(it)).is_some_and(|it| fits_pattern(it, wanted))),
        Kind::Array => pattern.items().all(|wanted| value.items().any(|it| fits_pattern(it, wanted))),
        _ => value == pattern,
    }
}
