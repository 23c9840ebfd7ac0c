//! FHIRPath Patch: <https://hl7.org/fhir/R4/fhirpatch.html>.

use payerd_fhir::r4::{Element, Type, TypeKind, Variant};
use payerd_fhir::{Fault, Json, Key, Node, Resource, object};
use payerd_fhirpath::{Expression, Typed, Value};

use super::{Allowance, in_operation};

/// Each operation reads the resource anew.
const MAX_READ_BYTES: usize = 128 << 20;

pub fn apply(operations: &[Node<'_>], target: &mut Json) -> Result<(), Fault> {
    let mut allowance = Allowance(MAX_READ_BYTES);
    operations.iter().enumerate().try_for_each(|(at, it)| run(*it, target, &mut allowance).map_err(in_operation(at)))
}

fn run(operation: Node<'_>, target: &mut Json, allowance: &mut Allowance) -> Result<(), Fault> {
    let part = |name: &str| {
        let found = operation.list("part").find(|it| it.str("name") == Some(name));
        found.ok_or_else(|| Fault::invalid(format!("it needs the part {name}")))
    };
    let text = |name: &str| Ok::<_, Fault>(part(name)?.choice("value").map_or("", |it| it.1.text()));
    let position = |name: &str, limit: usize| {
        let found = text(name)?.parse().ok().filter(|it| *it < limit);
        found.ok_or_else(|| Fault::unprocessable(format!("{name} must be a whole number below {limit}")))
    };
    let source = target.to_string();
    allowance.spend(source.len())?;
    let (resource, path) = (Resource::parse(source)?, text("path")?);
    let places = select(&resource, path)?;
    let refused = |expected: &str| {
        Fault::unprocessable(format!("{path:.200} must be {expected}; it has {} values", places.len()))
    };
    match (text("type")?, &places[..]) {
        ("delete", []) => Ok(()),
        ("add", [place]) => append(target, place, text("name")?, part("value")?),
        ("delete" | "replace", [place]) => {
            let (last, parents) = place.steps.split_last().ok_or_else(|| refused("an element of the resource"))?;
            let new = if text("type")? == "replace" { Some(Slot::read(last.element, part("value")?)?) } else { None };
            edit(target, parents, last.element, |slots| {
                slots.splice(last.position..=last.position, new);
                Ok(())
            })
        }
        ("add" | "delete" | "replace", _) => Err(refused("one element")),
        ("insert", []) => {
            position("index", 1)?;
            let (parent, name) = path.rsplit_once('.').ok_or_else(|| refused("a list"))?;
            let [parent] = &select(&resource, parent)?[..] else { return Err(refused("one list")) };
            append(target, parent, name, part("value")?)
        }
        (kind @ ("insert" | "move"), _) => {
            let list = places.first().and_then(|it| it.steps.split_last()).filter(|it| it.0.element.repeats);
            let (Step { element, .. }, parents) = list.ok_or_else(|| refused("a list"))?;
            edit(target, parents, element, |slots| {
                let is_in_list = |it: &Place| {
                    it.steps.split_last().is_some_and(|it| it.1 == parents && it.0.element.name == element.name)
                };
                if slots.len() != places.len() || !places.iter().all(is_in_list) {
                    return Err(refused("one whole list"));
                }
                let (slot, to) = match kind {
                    "insert" => (Slot::read(element, part("value")?)?, "index"),
                    _ => (slots.remove(position("source", slots.len())?), "destination"),
                };
                slots.insert(position(to, slots.len() + 1)?, slot);
                Ok(())
            })
        }
        (other, _) => Err(Fault::invalid(format!("type is add, insert, delete, replace or move, not \"{other:.40}\""))),
    }
}

/// Where a value lies in the resource.
struct Place {
    of: Type,
    steps: Vec<Step>,
}

#[derive(Clone)]
struct Step {
    element: &'static Element,
    position: usize,
}

impl PartialEq for Step {
    fn eq(&self, other: &Self) -> bool {
        (self.element.name, self.position) == (other.element.name, other.position)
    }
}

/// One repetition of an element. JSON keeps a primitive's id and extensions apart from its value.
struct Slot {
    variant: &'static Variant,
    value: Json,
    extras: Json,
}

fn select(resource: &Resource, path: &str) -> Result<Vec<Place>, Fault> {
    let failed = |error| Fault::invalid(format!("the path {path:.200} cannot be used: {error}"));
    let expression = Expression::compile(path).map_err(failed)?;
    let root = Typed { of: resource.resource_type().definition(), value: Some(resource.root()), extras: None };
    let mut wanted = std::collections::HashSet::new();
    for value in expression.evaluate(root, &root).map_err(failed)? {
        let Value::Element(element) = value else {
            return Err(Fault::invalid(format!("the path {path:.200} gives a computed value, not an element")));
        };
        wanted.insert(address(element));
    }
    let mut places = Vec::new();
    walk(root, &mut Vec::new(), &mut |value, steps| {
        places.extend(wanted.contains(&address(value)).then(|| Place { of: value.of, steps: steps.to_vec() }));
    });
    Ok(places)
}

fn address(value: Typed<'_>) -> Option<usize> {
    value.value.or(value.extras).map(Node::address)
}

fn walk(value: Typed<'_>, steps: &mut Vec<Step>, visit: &mut impl FnMut(Typed<'_>, &[Step])) {
    visit(value, steps);
    for element in value.of.elements() {
        for (position, child) in value.get(element) {
            steps.push(Step { element, position });
            walk(child, steps, visit);
            steps.pop();
        }
    }
}

fn append(target: &mut Json, parent: &Place, name: &str, value: Node<'_>) -> Result<(), Fault> {
    let element = element_of(parent.of, name)?;
    let slot = Slot::read(element, value)?;
    edit(target, &parent.steps, element, |slots| {
        if !element.repeats && !slots.is_empty() {
            return Err(Fault::unprocessable(format!("{name} already has a value; replace it")));
        }
        slots.push(slot);
        Ok(())
    })
}

/// Changes an element of the object that the steps lead to. Whatever that leaves empty is removed.
fn edit(
    object: &mut Json,
    steps: &[Step],
    element: &'static Element,
    change: impl FnOnce(&mut Vec<Slot>) -> Result<(), Fault>,
) -> Result<(), Fault> {
    let here = steps.first().map_or(element, |it| it.element);
    let mut slots = Slot::take_all(object, here);
    match steps.split_first() {
        None => change(&mut slots)?,
        Some((step, rest)) => {
            let slot = &mut slots[step.position];
            edit(
                if slot.variant.extras_key.is_some() { &mut slot.extras } else { &mut slot.value },
                rest,
                element,
                change,
            )?;
        }
    }
    Slot::put_all(object, here, slots);
    Ok(())
}

fn element_of(of: Type, name: &str) -> Result<&'static Element, Fault> {
    let found = of.element(name).or_else(|| Some(of.member(Key::of(name)?)?.0));
    found.ok_or_else(|| Fault::unprocessable(format!("{} has no element \"{name:.64}\"", of.name())))
}

impl Slot {
    /// From a parameter's value, its resource, or parts that name its own elements.
    fn read(element: &'static Element, parameter: Node<'_>) -> Result<Self, Fault> {
        let given = parameter.choice("value");
        let fits =
            |it: &&Variant| !element.is_choice || given.is_some_and(|(of, _)| it.of.name().eq_ignore_ascii_case(of));
        let variant = element.variants.iter().find(fits);
        let variant = variant
            .ok_or_else(|| Fault::unprocessable(format!("{} cannot have a value of this type", element.name)))?;
        let extras = given.and_then(|(of, _)| parameter.get(&format!("_value{of}"))).into();
        let mut value = given.map(|it| it.1).or(parameter.get("resource")).map_or_else(|| object! {}, Node::to_json);
        for part in parameter.list("part").filter(|_| variant.of.kind() != TypeKind::Primitive) {
            append(
                &mut value,
                &Place { of: variant.of, steps: Vec::new() },
                part.str("name").unwrap_or_default(),
                part,
            )?;
        }
        if value.is_empty() {
            return Err(Fault::invalid(format!("there is no value for {}", element.name)));
        }
        Ok(Self { variant, value, extras })
    }

    /// Leaves nulls, so that the members keep their order.
    fn take_all(object: &mut Json, element: &'static Element) -> Vec<Self> {
        let mut slots = Vec::new();
        for variant in &element.variants {
            let [mut values, mut extras] = [Some(variant.key), variant.extras_key].map(|key| {
                match key.and_then(|it| object.get_mut(it.name())).map(std::mem::take) {
                    Some(Json::Array(items)) => items,
                    one => Vec::from_iter(one),
                }
            });
            let count = values.len().max(extras.len());
            [&mut values, &mut extras].into_iter().for_each(|it| it.resize(count, Json::Null));
            slots.extend(values.into_iter().zip(extras).map(|(value, extras)| Self { variant, value, extras }));
        }
        slots
    }

    fn put_all(object: &mut Json, element: &Element, mut slots: Vec<Self>) {
        slots.retain(|it| !it.value.is_empty() || !it.extras.is_empty());
        for variant in &element.variants {
            let or_null = |it: Json| if it.is_empty() { Json::Null } else { it };
            let own = slots.extract_if(.., |it| it.variant.key == variant.key);
            let (values, extras): (Vec<_>, Vec<_>) = own.map(|it| (or_null(it.value), or_null(it.extras))).unzip();
            for (key, mut items) in [Some(variant.key), variant.extras_key].into_iter().flatten().zip([values, extras])
            {
                if items.iter().all(Json::is_empty) {
                    object.remove(key.name());
                } else {
                    object.insert(key.name(), if element.repeats { Json::Array(items) } else { items.remove(0) });
                }
            }
        }
    }
}
