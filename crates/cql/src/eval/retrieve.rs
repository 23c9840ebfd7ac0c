//! Retrieves, and membership in value sets and code systems.

use bumpalo::collections::Vec;
use payerd_fhir::{Node, key};
use payerd_terminology::{CodeSet, canonical_system};

use super::Evaluator;
use crate::error::Outcome;
use crate::model::any_code;
use crate::plan::{CodeFilter, Expr, Retrieve};
use crate::{Code, RunError, Value, Vocabulary};

/// Something that a resource's code path holds.
#[derive(Clone, Copy)]
pub(super) struct Coded<'a> {
    resource: Node<'a>,
    what: Coding<'a>,
}

#[derive(Clone, Copy)]
enum Coding<'a> {
    Code(Option<&'a str>, &'a str),
    /// A negation may name a whole value set, none of whose members was done.
    WholeValueSet(&'a str),
}

/// What codes are tested against.
#[derive(Clone, Copy)]
enum Wanted<'a> {
    ValueSet(&'a str, &'a CodeSet),
    CodeSystem(&'a str),
    Codes(Value<'a>),
}

impl<'a> Evaluator<'a, '_> {
    #[inline(never)]
    pub(super) fn retrieve(&mut self, retrieve: &Retrieve<'a>) -> Outcome<'a> {
        self.demand.retrieve(retrieve.id);
        let mut found = Vec::new_in(self.cx.arena);
        let mut last = 0;
        let mut offer = |resource: Node<'a>| {
            let is_new = std::mem::replace(&mut last, resource.address()) != resource.address();
            if is_new && retrieve.template.is_none_or(|it| it.fits(resource)) {
                found.push(Value::Element(retrieve.of.definition(), resource));
            }
        };
        match &retrieve.filter {
            None => self.resources.iter().filter(|it| it.0 == retrieve.of).for_each(|it| offer(it.1)),
            Some(filter) => {
                let codes = self.eval(&filter.codes)?;
                let wanted = self.wanted(codes)?;
                self.coded(retrieve, filter)?
                    .iter()
                    .filter(|it| wanted.takes(it.what))
                    .for_each(|it| offer(it.resource));
            }
        }
        let found = found.into_bump_slice();
        if !found.is_empty() {
            self.retrieved.push((retrieve.id, found));
        }
        Ok(Value::List(found))
    }

    #[inline(never)]
    pub(super) fn in_vocabulary(&mut self, [codes, vocabulary]: &[Expr<'a>; 2]) -> Outcome<'a> {
        let (codes, vocabulary) = (self.eval(codes)?, self.eval(vocabulary)?);
        if vocabulary.is_null() && !codes.is_null() {
            return Ok(Value::Null);
        }
        let wanted = self.wanted(vocabulary)?;
        Ok(any_code(codes, &mut |system, code| wanted.takes(Coding::Code(system, code))).into())
    }

    #[inline(never)]
    pub(super) fn expand_value_set(&mut self, operand: &Expr<'a>) -> Outcome<'a> {
        let Value::Vocabulary(vocabulary) = self.eval(operand)? else { return Ok(Value::Null) };
        let codes = self.code_set(vocabulary)?.iter();
        let codes = codes.map(|(system, code)| Code { code: Some(code), system: Some(system), ..Code::default() });
        Ok(self.cx.list(codes.map(|it| Value::Code(self.cx.arena.alloc(it)))))
    }

    fn wanted(&self, value: Value<'a>) -> Result<Wanted<'a>, RunError> {
        Ok(match value {
            Value::Vocabulary(it) if it.is_code_system => Wanted::CodeSystem(canonical_system(it.id)),
            Value::Vocabulary(it) => Wanted::ValueSet(it.id, self.code_set(it)?),
            codes => Wanted::Codes(codes),
        })
    }

    fn code_set(&self, vocabulary: &Vocabulary<'_>) -> Result<&'a CodeSet, RunError> {
        let by_id = || self.code_sets.iter().find(|it| it.id == vocabulary.id);
        let declared = vocabulary.set.map(|it| &self.code_sets[it]).or_else(by_id);
        let missing = || RunError::new(format!("the value set {} is not one that the logic declares", vocabulary.id));
        declared.map(|it| &*it.codes).ok_or_else(missing)
    }

    /// The codes at a path in all the subject's resources of a type. Retrieves that differ only in what they want
    /// share this work.
    fn coded(&mut self, retrieve: &Retrieve<'a>, filter: &CodeFilter<'a>) -> Result<&'a [Coded<'a>], RunError> {
        if let Some(known) = self.coded[filter.code_path] {
            return Ok(known);
        }
        let mut coded = Vec::new_in(self.cx.arena);
        for (of, resource) in self.resources.iter().copied().filter(|it| it.0 == retrieve.of) {
            let whole = Value::Element(of.definition(), resource);
            let value = filter.path.iter().try_fold(whole, |value, member| member.read(self.cx, value))?;
            self.demand.member(filter.path[0].id, of.definition(), !value.is_null());
            any_code(value, &mut |system, code| {
                system.inspect(|it| self.demand.system(filter.code_path, it));
                coded.push(Coded { resource, what: Coding::Code(system, code) });
                false
            });
            let negated = value.items().iter().filter_map(|it| not_done_value_set(*it));
            coded.extend(negated.map(|url| Coded { resource, what: Coding::WholeValueSet(url) }));
        }
        Ok(*self.coded[filter.code_path].insert(coded.into_bump_slice()))
    }
}

impl Wanted<'_> {
    #[inline]
    fn takes(self, coding: Coding<'_>) -> bool {
        match (self, coding) {
            (Self::ValueSet(_, set), Coding::Code(Some(system), code)) => set.contains(system, code),
            (Self::ValueSet(_, set), Coding::Code(None, code)) => set.contains_code(code),
            (Self::ValueSet(id, _), Coding::WholeValueSet(url)) => value_set_name(id) == value_set_name(url),
            (Self::CodeSystem(id), Coding::Code(system, _)) => system.is_some_and(|it| canonical_system(it) == id),
            (Self::Codes(codes), Coding::Code(system, code)) => any_code(codes, &mut |their_system, their_code| {
                their_code == code
                    && system.zip(their_system).is_none_or(|(a, b)| canonical_system(a) == canonical_system(b))
            }),
            (_, Coding::WholeValueSet(_)) => false,
        }
    }
}

fn not_done_value_set(concept: Value<'_>) -> Option<&str> {
    let Value::Element(_, concept) = concept else { return None };
    let mut extensions = concept.child(key!("extension"))?.items();
    let extension = extensions.find(|it| it.str("url").is_some_and(|it| it.ends_with("-notDoneValueSet")))?;
    extension.choice("value")?.1.as_str()
}

/// VSAC's value sets go by a URL and by `urn:oid:`, with or without a version.
fn value_set_name(url: &str) -> &str {
    let url = url.split_once('|').map_or(url, |it| it.0);
    url.strip_prefix("urn:oid:").or_else(|| url.strip_prefix("http://cts.nlm.nih.gov/fhir/ValueSet/")).unwrap_or(url)
}
