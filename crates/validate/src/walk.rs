//! The one walk over every value of a resource. It holds the JSON to R4's structure
//! (<https://hl7.org/fhir/R4/json.html>), and at [`Depth::Full`] runs the deeper checks on its way.

use payerd_fhir::r4::{Type, TypeKind};
use payerd_fhir::{Canonical, Coding, IssueType, Kind, Node, ResourceType, key};
use payerd_fhirpath::Typed;

use crate::definitions::Definitions;
use crate::extension::{self, Step};
use crate::findings::{Findings, Harm, Place};
use crate::rules::Rules;
use crate::scope::Scope;
use crate::shape::{Content, Shape, Slot};
use crate::targets::Targets;
use crate::{Depth, Options, full};

pub(crate) struct Walk<'a> {
    pub(crate) findings: Findings,
    definitions: &'a Definitions,
    targets: &'a Targets<'a>,
    depth: Depth,
    unknown: Unknown,
    demanded: &'a [Canonical],
    /// That of the resource being walked, at [`Depth::Full`] only.
    scope: Option<Scope<'a>>,
    /// The values that hold the one in hand, at [`Depth::Full`] only.
    lineage: Vec<Step<'a>>,
}

/// What becomes of a member that R4 does not have.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Unknown {
    Refused,
    PassedOver,
}

impl<'a> Walk<'a> {
    pub(crate) fn new(
        definitions: &'a Definitions,
        targets: &'a Targets<'a>,
        options: &Options<'a>,
        unknown: Unknown,
    ) -> Self {
        let findings = Findings::new(options);
        Self {
            findings,
            definitions,
            targets,
            depth: options.depth,
            unknown,
            demanded: options.profiles,
            scope: None,
            lineage: Vec::new(),
        }
    }

    pub(crate) fn resource(&mut self, node: Node<'a>, is_contained: bool, place: &Place<'_>) {
        let of = match ResourceType::read(node) {
            Ok(resource_type) => resource_type.definition(),
            Err(fault) => return self.findings.fault(Harm::Meaning, IssueType::Structure, place, fault),
        };
        if self.depth == Depth::Structure {
            return self.members(node, of, place);
        }
        let (resource, outer) = (Typed { of, value: Some(node), extras: None }, self.scope);
        let scope = outer.map_or_else(
            || Scope::new(self.definitions, self.targets, resource),
            |it| it.enter(resource, is_contained),
        );
        self.scope = Some(scope);
        full::profiles(if outer.is_none() { self.demanded } else { &[] }, scope, &mut self.findings, place);
        self.descend("", node, of, place);
        Rules { scope, findings: &mut self.findings }.resource(node, of, place);
        Shape::of(of).invariants.iter().for_each(|it| it.check(resource, &scope, &mut self.findings, place));
        self.scope = outer;
    }

    /// Walks the members of the value of the element `name`.
    #[inline]
    fn descend(&mut self, name: &'static str, object: Node<'a>, of: Type, place: &Place<'_>) {
        if self.scope.is_none() {
            return self.members(object, of, place);
        }
        self.lineage.push(Step { name, value: Typed { of, value: Some(object), extras: None } });
        self.members(object, of, place);
        self.lineage.pop();
    }

    fn members(&mut self, object: Node<'a>, of: Type, place: &Place<'_>) {
        let shape = Shape::of(of);
        let mut present = 0;
        for member in object.values() {
            let Some(slot) = member.key().and_then(|key| shape.slot(key)) else {
                self.unknown(member, of, place);
                continue;
            };
            if present & slot.bit != 0 && slot.element.is_choice {
                self.one_choice(object, slot, &place.child(slot.element.name));
            }
            present |= slot.bit;
            if self.scope.is_some() || !slot.is_sound_text(member) {
                self.element(object, member, slot, place.child(slot.element.name));
            }
        }
        if shape.required & !present != 0 {
            let absent = shape.required & !present;
            for (_, element) in of.elements().enumerate().filter(|(position, _)| absent >> position & 1 == 1) {
                let message = format_args!("{}.{} is required", of.name(), element.name);
                self.findings.fault(Harm::Form, IssueType::Required, &place.child(element.name), message);
            }
        }
    }

    #[inline]
    fn element(&mut self, parent: Node<'a>, member: Node<'a>, slot: &'a Slot, place: Place<'_>) {
        let choice = slot.element.is_choice.then_some(slot.variant.of);
        let is_array = member.kind() == Kind::Array;
        if member.kind() == Kind::Null || (is_array && member.items().next().is_none()) {
            let what = if is_array { "an empty array" } else { "null" };
            let message = format_args!("{what} is not allowed: leave out an element that has no value");
            return self.findings.fault(Harm::Form, IssueType::Structure, &place, message);
        }
        if is_array != slot.element.repeats {
            let expected = if is_array { "a single value" } else { "an array" };
            let message = format_args!("{} must be {expected}, not {}", member.name(), member.kind().described());
            return self.findings.fault(Harm::Meaning, IssueType::Structure, &place, message);
        }
        if !is_array {
            return self.value(parent, member, slot, &place.item(None, choice));
        }
        // A repeating primitive and its extras are two arrays in step, where null fills the gaps.
        let partner = if slot.is_extras { Some(slot.variant.key) } else { slot.variant.extras_key };
        let mut partners = partner.and_then(|key| parent.child(key)).map(Node::items).unwrap_or_default();
        for (index, item) in member.items().enumerate() {
            let place = place.item(Some(index), choice);
            let has_partner = partners.next().is_some_and(|it| it.kind() != Kind::Null);
            if item.kind() != Kind::Null {
                self.value(parent, item, slot, &place);
            } else if !has_partner {
                self.findings.fault(Harm::Form, IssueType::Structure, &place, "null is not allowed here");
            }
        }
    }

    fn value(&mut self, parent: Node<'a>, node: Node<'a>, slot: &'a Slot, place: &Place<'_>) {
        let (of, unreadable) = (slot.variant.of, self.findings.unreadable);
        let expected = match slot.content {
            Content::Primitive(format) if !slot.is_extras => format.json_kind(),
            _ => Kind::Object,
        };
        if node.kind() != expected {
            let (expected, found) = (expected.described(), node.kind().described());
            let what = if slot.is_extras { "what holds a primitive's extensions" } else { of.name() };
            let message = format_args!("{what} is written in JSON as {expected}, not {found}");
            return self.findings.fault(Harm::Meaning, IssueType::Structure, place, message);
        }
        match slot.content {
            Content::Resource => return self.resource(node, slot.element.name == "contained", place),
            Content::Primitive(_) if slot.is_extras => {
                if parent.child(slot.variant.key).is_none() {
                    self.has_content(node, place);
                }
                return self.descend(slot.element.name, node, of, place);
            }
            Content::Primitive(format) => {
                if let Err((harm, rule)) = format.check(node.text()) {
                    let message = format_args!("\"{:.64}\" is not a valid {}: {rule}", node.text(), of.name());
                    self.findings.fault(harm, IssueType::Value, place, message);
                }
            }
            Content::Extension if slot.element.is_modifier => self.modifier(node, place),
            Content::Extension | Content::Reference | Content::Other => {}
        }
        if let Some(binding) = slot.binding.as_ref().filter(|it| !it.admits(node, of)) {
            // The right code under a mistaken system still says what its writer meant.
            let is_plain = Coding::all(node).any(|it| binding.codes.contains_code(it.code));
            let harm = if is_plain { Harm::Form } else { Harm::Meaning };
            self.findings.fault(harm, IssueType::CodeInvalid, place, binding.refusal(node));
        }
        let outer = self.findings.ignorable;
        if expected == Kind::Object {
            self.findings.ignorable |= slot.content == Content::Extension && !slot.element.is_modifier;
            self.has_content(node, place);
            self.descend(slot.element.name, node, of, place);
        }
        if slot.variant.profile.is_some() && node.child(key!("comparator")).is_some() {
            let message = "sqty-1: a SimpleQuantity may not have a comparator";
            self.findings.fault(Harm::Form, IssueType::Structure, &place.child("comparator"), message);
        }
        // The deeper checks would only repeat a fault that has made the value unreadable.
        if self.scope.is_some() && self.findings.unreadable == unreadable {
            self.deepen(node, slot, place);
        }
        self.findings.ignorable = outer;
    }

    fn deepen(&mut self, node: Node<'a>, slot: &'a Slot, place: &Place<'_>) {
        let (Some(scope), findings) = (&self.scope, &mut self.findings) else { return };
        let value = Typed { of: slot.variant.of, value: Some(node), extras: None };
        for invariant in Shape::of(value.of).invariants.iter().chain(&slot.invariants) {
            invariant.check(value, scope, findings, place);
        }
        match slot.content {
            Content::Extension => {
                let step = Step { name: slot.element.name, value };
                extension::check(step, &self.lineage, self.demanded, *scope, findings, place);
            }
            Content::Reference => full::reference(node, &slot.targets, scope, findings, place),
            _ if let Some(of) = slot.datatype => Rules { scope: *scope, findings }.datatype(node, of, place),
            _ => {}
        }
    }

    /// HL7's own modifiers are published, and measures read some of them, so they need not be loaded.
    fn modifier(&mut self, extension: Node<'a>, place: &Place<'_>) {
        let is_known =
            |url: &&str| url.starts_with("http://hl7.org/fhir/") || self.definitions.find(url, None).is_some();
        if let Some(url) = extension.child(key!("url")).and_then(Node::as_str).filter(|it| !is_known(it)) {
            let message = format_args!("the modifier extension {url:.300} is not loaded, and may change the meaning");
            self.findings.fault(Harm::Form, IssueType::Extension, place, message);
        }
    }

    #[inline]
    fn has_content(&mut self, object: Node<'a>, place: &Place<'_>) {
        if object.values().all(|it| it.key() == Some(key!("id"))) {
            let message = "ele-1: an element must have a value or children";
            self.findings.fault(Harm::Form, IssueType::Structure, place, message);
        }
    }

    fn unknown(&mut self, member: Node<'a>, of: Type, place: &Place<'_>) {
        if of.kind() == TypeKind::Resource && member.key() == Some(key!("resourceType")) {
            return;
        }
        let name = format!("{:.64}", member.name());
        let keys = Shape::of(of).keys().map(|it| it.name());
        let hint = match keys.filter(|it| it.eq_ignore_ascii_case(name.trim())).min() {
            Some(meant) => format!("; it is spelled \"{meant}\""),
            None if self.unknown == Unknown::PassedOver => return,
            None => String::new(),
        };
        let message = format_args!("{} has no element \"{name}\"{hint}", of.name());
        self.findings.fault(Harm::Meaning, IssueType::Structure, &place.child(&name), message);
    }

    fn one_choice(&mut self, object: Node<'a>, slot: &Slot, place: &Place<'_>) {
        let given = slot.element.variants.iter().filter(|variant| {
            std::iter::once(variant.key).chain(variant.extras_key).any(|key| object.child(key).is_some())
        });
        let names: Vec<&str> = given.map(|it| it.key.name()).collect();
        if names.len() > 1 {
            let message = format_args!("only one of {} may be given", names.join(" and "));
            self.findings.fault(Harm::Meaning, IssueType::Structure, place, message);
        }
    }
}
