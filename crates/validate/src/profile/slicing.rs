//! Slices: <https://hl7.org/fhir/R4/profiling.html#slicing>.

use payerd_fhir::r4::{Element, Type};
use payerd_fhir::{IssueType, Node};
use payerd_fhirpath::{Error, Typed};

use super::Rule;
use super::check::{Check, place_of};
use super::compile::Compiler;
use super::discriminator::Test;
use super::draft::Draft;
use crate::extension::url_of;
use crate::findings::Place;
use crate::scope::Scope;

pub(super) struct Slicing {
    slices: Vec<Slice>,
    is_closed: bool,
    is_open_at_end: bool,
    is_ordered: bool,
}

struct Slice {
    name: String,
    selector: Selector,
    rule: Rule,
}

enum Selector {
    ExtensionUrl(String),
    Choice(Type),
    Tests(Vec<Test>),
    /// With no discriminator, a value is in the first slice whose rules it meets.
    Trial,
    Unknown(String),
}

impl Compiler<'_> {
    /// A slice that is sliced again uses the discriminators of its element, unless it states its own.
    pub(super) fn slicing(&self, draft: &Draft<'_>, outer: Option<Node<'_>>) -> Option<Slicing> {
        let own = draft.latest("slicing").map(|it| it.node);
        let stated = own.or(outer);
        let slice = |it: &Draft<'_>| Slice {
            name: it.slice_name.to_owned(),
            selector: self.selector(it, stated),
            rule: self.rule(it, stated),
        };
        let rules = own.and_then(|it| it.str("rules"));
        // A snapshot closes the slicing of a choice by itself. The element's types say what is allowed.
        let is_choice = draft.element.is_some_and(|it| it.is_choice);
        (!draft.slices.is_empty()).then(|| Slicing {
            slices: draft.slices.iter().map(slice).collect(),
            is_closed: rules == Some("closed")
                && !(is_choice && draft.latest("slicing").is_some_and(|it| it.in_snapshot)),
            is_open_at_end: rules == Some("openAtEnd"),
            is_ordered: own.and_then(|it| it.get("ordered")?.as_bool()) == Some(true),
        })
    }

    fn selector(&self, slice: &Draft<'_>, slicing: Option<Node<'_>>) -> Selector {
        let discriminators = slicing.map(|it| it.list("discriminator")).unwrap_or_default();
        let by_url = discriminators.clone().all(|it| it.str("path") == Some("url"));
        match (slice.choice, slice.extension_url().filter(|_| by_url)) {
            (Some(of), _) => Selector::Choice(of),
            (_, Some(url)) => Selector::ExtensionUrl(url.to_owned()),
            _ => match discriminators
                .filter_map(|it| Test::compile(self, slice, it).transpose())
                .collect::<Result<Vec<_>, _>>()
            {
                Ok(tests) if !tests.is_empty() => Selector::Tests(tests),
                Ok(_) if by_url => Selector::Trial,
                Ok(_) => Selector::Unknown("it states no value for its discriminator".to_owned()),
                Err(cause) => Selector::Unknown(cause),
            },
        }
    }
}

impl<'a> Check<'a, '_> {
    /// `place` is that of the element, and `items` are its values with their positions.
    pub(super) fn slices(
        &mut self,
        slicing: &'a Slicing,
        element: &Element,
        items: &[(usize, Typed<'a>)],
        scope: Scope<'a>,
        place: &Place<'_>,
    ) {
        let mut placed: Vec<(usize, (usize, Typed<'a>))> = Vec::new();
        // The slices that may hold more than was put in them.
        let mut uncertain: Vec<usize> = Vec::new();
        let mut after_unsliced = false;
        for &(position, item) in items {
            let here = place_of(place, element, position, item);
            let mut doubts = Vec::new();
            let found = slicing.slices.iter().enumerate().position(|(at, slice)| {
                self.selects(slice, item, scope).unwrap_or_else(|cause| {
                    doubts.push((at, cause));
                    false
                })
            });
            match found {
                Some(at) => {
                    let is_early = slicing.is_ordered && placed.last().is_some_and(|(previous, _)| *previous > at);
                    if is_early || (slicing.is_open_at_end && after_unsliced) {
                        self.fault(
                            IssueType::Structure,
                            &here,
                            format_args!("the slice {} is out of order", slicing.slices[at].name),
                        );
                    }
                    placed.push((at, (position, item)));
                }
                None if doubts.is_empty() => {
                    after_unsliced = true;
                    self.unsliced(slicing, item, &here);
                }
                None => {
                    for (at, cause) in doubts {
                        let message = format!(
                            "the slice {} of {} was not checked: {cause}",
                            slicing.slices[at].name, self.profile.name
                        );
                        self.findings.unchecked(IssueType::NotSupported, &here, message);
                        uncertain.push(at);
                    }
                }
            }
        }
        for (at, slice) in slicing.slices.iter().enumerate() {
            let own: Vec<_> = placed.iter().filter(|(slice, _)| *slice == at).map(|(_, item)| *item).collect();
            let min = if uncertain.contains(&at) { 0 } else { slice.rule.min };
            self.cardinality(own.len(), min, slice.rule.max, &format_args!("{}:{}", element.name, slice.name), place);
            self.items(&slice.rule, element, &own, scope, place);
        }
    }

    fn selects(&self, slice: &'a Slice, item: Typed<'a>, scope: Scope<'a>) -> Result<bool, Error> {
        match &slice.selector {
            Selector::ExtensionUrl(url) => Ok(url_of(item) == Some(url)),
            Selector::Choice(of) => Ok(item.of == *of),
            Selector::Tests(tests) => tests.iter().try_fold(true, |all, test| Ok(all && test.passes(item, scope)?)),
            Selector::Trial => {
                let objection = scope.trial(item, |scope, findings, place| {
                    Check { profile: self.profile, findings }.value(&slice.rule, item, scope, place);
                });
                objection.map(|it| it.is_none())
            }
            Selector::Unknown(cause) => Err(Error::Evaluation(cause.clone())),
        }
    }

    fn unsliced(&mut self, slicing: &Slicing, item: Typed<'a>, place: &Place<'_>) {
        // Only an extension's own definition can give meaning to a part whose URL is relative.
        let is_part = item.of == self.profile.of
            && item.of.name() == "Extension"
            && url_of(item).is_some_and(|it| !it.contains(':'));
        if slicing.is_closed || is_part {
            let names = slicing.slices.iter().map(|it| it.name.as_str()).collect::<Vec<_>>().join(", ");
            self.fault(IssueType::Structure, place, format_args!("this is none of the slices {names}"));
        }
    }
}
