//! Telling which slice a value is in: <https://hl7.org/fhir/R4/profiling.html#discriminator>.

use payerd_fhir::r4::{Type, TypeKind};
use payerd_fhir::{Document, Json, Node};
use payerd_fhirpath::{Error, Expression, Typed, Value};

use super::check::fits_pattern;
use super::compile::{Compiler, copy};
use super::draft::Draft;
use crate::binding::{self, Binding};
use crate::definitions::Definition;
use crate::scope::Scope;

/// How many profiles a path may pass through.
const MAX_LINKS: usize = 8;

/// One discriminator as it applies to one slice: some value at the path must meet one of the expectations.
pub(super) struct Test {
    path: Expression,
    follows_reference: bool,
    expectations: Vec<Expectation>,
}

enum Expectation {
    Fixed(Document),
    Pattern(Document),
    Member(Binding),
    Type(Type),
    Profile(Definition),
    Present,
    Absent,
}

impl Test {
    /// None if the slice says nothing at the discriminator's path.
    pub(super) fn compile(
        compiler: &Compiler<'_>,
        slice: &Draft<'_>,
        discriminator: Node<'_>,
    ) -> Result<Option<Self>, String> {
        let [kind, path] = ["type", "path"].map(|it| discriminator.str(it).unwrap_or_default());
        let mut search = Search { compiler, kind, found: Vec::new() };
        let plain = without_operators(path);
        search.walk(slice, &steps(&plain), 0)?;
        let follows_reference = path.contains("resolve()");
        // In a discriminator `as` picks from any number of values.
        let text = format!("$this.{}", steps(&plain).join(".")).replace(".as(", ".ofType(");
        let path = Expression::compile(text.trim_end_matches('.')).map_err(|cause| format!("in {path}: {cause}"))?;
        Ok((!search.found.is_empty()).then_some(Self { path, follows_reference, expectations: search.found }))
    }

    pub(super) fn passes<'a>(&'a self, item: Typed<'a>, scope: Scope<'a>) -> Result<bool, Error> {
        let values = self.path.evaluate(item, &scope)?;
        if values.is_empty()
            && self.follows_reference
            && item.value.is_some_and(|it| it.text().contains("\"reference\""))
        {
            return Err(Error::Evaluation("a reference leads outside the resource".to_owned()));
        }
        for expectation in &self.expectations {
            if values.is_empty() && matches!(expectation, Expectation::Absent) {
                return Ok(true);
            }
            for value in &values {
                if matches!(value, Value::Element(it) if expectation.is_met(*it, scope)?) {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }
}

impl Expectation {
    fn is_met<'a>(&self, value: Typed<'a>, scope: Scope<'a>) -> Result<bool, Error> {
        Ok(match self {
            Self::Fixed(fixed) => value.value == Some(fixed.root()),
            Self::Pattern(pattern) => value.value.is_some_and(|it| fits_pattern(it, pattern.root())),
            Self::Member(of) => value.value.and_then(|it| binding::is_member(&of.codes, it, value.of)) == Some(true),
            Self::Type(of) => value.of == *of || (of.kind() == TypeKind::Resource && value.of.is_a(*of)),
            Self::Profile(profile) => scope.meets(value, *profile)?,
            Self::Present => true,
            Self::Absent => false,
        })
    }
}

/// Follows a discriminator's path through a slice's definition, to what the slice expects there.
struct Search<'s> {
    compiler: &'s Compiler<'s>,
    kind: &'s str,
    found: Vec<Expectation>,
}

impl Search<'_> {
    fn walk(&mut self, draft: &Draft<'_>, steps: &[&str], links: usize) -> Result<(), String> {
        let by_value = matches!(self.kind, "value" | "pattern");
        let before = self.found.len();
        if by_value {
            self.stated_values(draft, steps);
        }
        match steps {
            _ if self.found.len() > before => {}
            [] if by_value => self.found.extend(
                draft.required_binding().map(|it| self.compiler.binding(it)).transpose()?.map(Expectation::Member),
            ),
            [] if self.kind == "type" => self.found.extend(draft.types.iter().copied().map(Expectation::Type)),
            [] if self.kind == "exists" && draft.max() == Some(0) => self.found.push(Expectation::Absent),
            [] if self.kind == "exists" => self.found.extend((draft.min() > 0).then_some(Expectation::Present)),
            [] => {}
            ["resolve()", rest @ ..] => return self.through(draft, "targetProfile", rest, links),
            [step, rest @ ..] => {
                let argument = step.split_once('(').map(|(name, it)| (name, it.trim_matches(['\'', '"', ' ', ')'])));
                let next: Vec<&Draft<'_>> = match argument {
                    Some(("extension", url)) => draft
                        .child("extension")
                        .iter()
                        .flat_map(|it| &it.slices)
                        .filter(|it| it.extension_url() == Some(url))
                        .collect(),
                    Some(("ofType" | "as", _)) => vec![draft],
                    Some(_) => return Err(format!("{step} is not allowed in a discriminator")),
                    None => draft.child(step).into_iter().collect(),
                };
                for next in next {
                    self.walk(next, rest, links)?;
                    for slice in next.slices.iter().filter(|it| by_value && (it.min() > 0 || it.choice.is_some())) {
                        self.walk(slice, rest, links)?;
                    }
                }
            }
        }
        if self.found.len() == before { self.through(draft, "profile", steps, links) } else { Ok(()) }
    }

    /// A fixed value or pattern, here or above the end of the path.
    fn stated_values(&mut self, draft: &Draft<'_>, steps: &[&str]) {
        if let (["url"], Some(url)) = (steps, draft.extension_url()) {
            self.found.extend(Document::parse(Json::from(url).to_string()).map(Expectation::Fixed));
            return;
        }
        for (name, expect) in [("fixed", Expectation::Fixed as fn(_) -> _), ("pattern", Expectation::Pattern)] {
            let mut values: Vec<Node<'_>> = draft.latest(name).map(|it| it.node).into_iter().collect();
            for step in steps.iter().filter(|it| !it.contains('(')) {
                values = values
                    .into_iter()
                    .filter_map(|it| it.get(step).or(it.choice(step).map(|it| it.1)))
                    .flat_map(Node::items)
                    .collect();
            }
            self.found.extend(values.into_iter().map(copy).map(expect));
        }
    }

    /// Goes on in the profiles, or the target profiles, of an element's type.
    fn through(&mut self, draft: &Draft<'_>, name: &'static str, steps: &[&str], links: usize) -> Result<(), String> {
        let definitions = self.compiler.definitions;
        for link in draft.links(name).into_iter().filter(|_| links < MAX_LINKS) {
            match (
                self.compiler.follow(link).map_err(|url| format!("the profile {url} is not loaded"))?,
                steps,
                self.kind,
            ) {
                (linked, [], "type") => self.found.extend(definitions.type_of(linked).map(Expectation::Type)),
                (linked, [], "profile") => self.found.push(Expectation::Profile(linked)),
                (Definition::Profile(profile), ..) => {
                    self.walk(&Draft::of(definitions, profile)?.0, steps, links + 1)?
                }
                (Definition::Core(_), ..) => {}
            }
        }
        Ok(())
    }
}

/// `(value as Quantity).code` becomes `value.as(Quantity).code`.
fn without_operators(path: &str) -> String {
    let mut path = path.trim().to_owned();
    while let Some((operand, rest)) = path.split_once(" as ") {
        let (of, rest) = rest.split_once(')').unwrap_or((rest, ""));
        path = format!("{}.as({}){rest}", operand.trim().trim_start_matches('('), of.trim());
    }
    path
}

/// Splits a path at the dots outside brackets, and leaves out `$this`.
fn steps(path: &str) -> Vec<&str> {
    let mut in_brackets = false;
    let steps = path.split(|character| {
        in_brackets = (in_brackets || character == '(') && character != ')';
        character == '.' && !in_brackets
    });
    steps.map(|it| it.trim().trim_end_matches("[x]")).filter(|it| *it != "$this").collect()
}
