//! Retrieves, and membership in value sets and code systems.

use bumpalo::collections::Vec;
use payerd_fhir::{Node, key};
use payerd_terminology::{CodeSet, canonical_system};

use super::Evaluator;
use crate::error::Outcome;
use crate::model::any_code;
use crate::plan::{Expr, Retrieve};
use crate::presence::{self, Sign};
use crate::{Code, RunError, Value, Vocabulary};

/// What a subject has at a code path, and the bits of the filters that might take some of it.
#[derive(Clone, Copy)]
pub(super) struct Codes<'a> {
    all: &'a [Coded<'a>],
    bits: u64,
}

/// Something that a resource's code path holds.
#[derive(Clone, Copy)]
struct Coded<'a> {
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
        if !self.shows(retrieve.sign) {
            return Ok(Value::List(&[]));
        }
        let (mut found, mut last) = (Vec::new_in(self.cx.arena), 0);
        let mut offer = |resource: Node<'a>, inspected: &mut Vec<'a, usize>| {
            if std::mem::replace(&mut last, resource.address()) != resource.address() {
                inspected.push(last);
                if retrieve.template.is_none_or(|it| it.fits(resource)) {
                    found.push(Value::Element(retrieve.of.definition(), resource));
                }
            }
        };
        match &retrieve.codes {
            None => {
                self.resources.iter().filter(|it| it.0 == retrieve.of).for_each(|it| offer(it.1, &mut self.inspected))
            }
            Some(codes) => {
                let codes = self.eval(codes)?;
                let (wanted, code_path) = (self.wanted(codes)?, retrieve.sign.code_path);
                let held = self.coded[code_path].map_or_else(|| self.codes(code_path), Ok)?;
                held.all
                    .iter()
                    .filter(|it| wanted.takes(it.what))
                    .for_each(|it| offer(it.resource, &mut self.inspected));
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

    /// Whether a retrieve with this sign might find something. Data that cannot be read is left for it to report.
    #[inline]
    pub(super) fn shows(&mut self, sign: Sign) -> bool {
        match self.coded[sign.code_path] {
            Some(known) => known.bits & sign.bits != 0,
            None => self.codes(sign.code_path).ok().is_none_or(|it| it.bits & sign.bits != 0),
        }
    }

    /// The codes at a path in all the subject's resources of a type. Retrieves that differ only in what they want
    /// share this work.
    #[inline(never)]
    fn codes(&mut self, code_path: usize) -> Result<Codes<'a>, RunError> {
        let (path, mut all, mut bits) = (&self.code_paths[code_path], Vec::new_in(self.cx.arena), 0);
        for (of, resource) in self.resources.iter().copied().filter(|it| it.0 == path.of) {
            let Some(first) = path.steps.first() else {
                bits = presence::ALL;
                break;
            };
            let whole = Value::Element(of.definition(), resource);
            let value = path.steps.iter().try_fold(whole, |value, member| member.read(self.cx, value))?;
            self.demand.member(first.id, of.definition(), !value.is_null());
            let before = all.len();
            any_code(value, &mut |system, code| {
                system.inspect(|it| self.demand.system(code_path, it));
                all.push(Coded { resource, what: Coding::Code(system, code) });
                bits |= path.bits(code);
                false
            });
            if all.len() == before {
                self.inspected.push(resource.address());
            }
            for url in value.items().iter().filter_map(|it| not_done_value_set(*it)) {
                all.push(Coded { resource, what: Coding::WholeValueSet(url) });
                bits = presence::ALL;
            }
        }
        Ok(*self.coded[code_path].insert(Codes { all: all.into_bump_slice(), bits }))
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
