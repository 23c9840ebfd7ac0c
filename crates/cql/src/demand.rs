//! What the logic looked for in the data, and whether any subject had it.

use std::collections::BTreeSet;

use payerd_fhir::r4;
use payerd_terminology::canonical_system;
use serde::{Deserialize, Serialize};

use crate::plan::{Expr, Program};
use crate::presence::CodePath;
use crate::{Plan, Value};

const SOUGHT: u8 = 1;
const FOUND: u8 = 2;

/// Gathers over many subjects of one plan. Keep one for each thread, and merge them.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Demand {
    /// For each member name, the marks of each type.
    members: Vec<Vec<u8>>,
    extensions: Vec<(String, u8)>,
    /// For each code path, the systems seen there.
    systems: Vec<Vec<String>>,
}

impl Demand {
    pub fn merge(&mut self, other: &Self) {
        for (member, marks) in other.members.iter().enumerate() {
            for (of, mark) in marks.iter().enumerate() {
                *slot(slot(&mut self.members, member), of) |= mark;
            }
        }
        for (url, mark) in &other.extensions {
            self.extension(url, mark & FOUND != 0);
        }
        for (path, systems) in other.systems.iter().enumerate() {
            systems.iter().for_each(|it| self.system(path, it));
        }
    }

    /// A sentence for each extension, code system and element that the logic sought and no subject had.
    pub fn unmet(&self, plan: &Plan) -> Vec<String> {
        let program = plan.program();
        let extensions = self.extensions.iter().filter(|it| it.1 == SOUGHT);
        let extensions: BTreeSet<_> =
            extensions.map(|(url, _)| format!("the logic reads the extension {url}, which no subject has")).collect();
        extensions.into_iter().chain(self.unmet_systems(program)).chain(self.unmet_elements(program)).collect()
    }

    #[inline(always)]
    pub(crate) fn member(&mut self, member: usize, of: r4::Type, found: bool) {
        match self.members.get_mut(member).and_then(|it| it.get_mut(of.index())) {
            Some(marks) => *marks |= mark(found),
            None => *slot(slot(&mut self.members, member), of.index()) = mark(found),
        }
    }

    pub(crate) fn extension(&mut self, url: &str, found: bool) {
        match self.extensions.iter_mut().find(|it| it.0 == url) {
            Some(known) => known.1 |= mark(found),
            None => self.extensions.push((url.to_owned(), mark(found))),
        }
    }

    #[inline]
    pub(crate) fn system(&mut self, code_path: usize, system: &str) {
        // Data cannot make the list, and so the search, grow without end.
        const MOST: usize = 64;
        let seen = slot(&mut self.systems, code_path);
        if seen.len() < MOST && !seen.iter().any(|it| it == system) {
            seen.push(system.to_owned());
        }
    }

    fn unmet_elements(&self, program: &Program<'_>) -> Option<String> {
        let mut names = BTreeSet::new();
        for (member, marks) in program.members.iter().zip(&self.members) {
            let sought = r4::types().zip(marks).filter(|(_, mark)| **mark == SOUGHT).map(|(of, _)| of);
            let defined = sought.filter(|it| it.element(member.name).is_some() && member.name != "extension");
            names.extend(defined.map(|it| format!("{}.{}", it.name(), member.name)));
        }
        let names: Vec<String> = names.into_iter().collect();
        (!names.is_empty()).then(|| format!("the logic reads elements that no subject has: {}", names.join(", ")))
    }

    /// A filter is unmet if the data has codes at its path, and none in any of the filter's systems.
    fn unmet_systems(&self, program: &Program<'_>) -> BTreeSet<String> {
        let unmet = program.retrieves.iter().filter_map(|retrieve| {
            let seen = self.systems.get(retrieve.sign.code_path).filter(|it| !it.is_empty())?;
            let Expr::Constant(codes) = retrieve.codes? else { return None };
            let wanted: BTreeSet<&str> = match codes {
                Value::Vocabulary(it) => program.code_sets[it.set?].codes.systems().collect(),
                _ => codes.items().iter().filter_map(|it| it.codes()).flatten().filter_map(|it| it.system).collect(),
            };
            let is_met = |system: &&str| seen.iter().any(|it| canonical_system(it) == canonical_system(system));
            let CodePath { of, name: path, .. } = program.code_paths[retrieve.sign.code_path];
            (!wanted.is_empty() && !wanted.iter().any(is_met)).then(|| {
                let systems = Vec::from_iter(wanted).join(" or ");
                format!("the logic looks for {of}.{path} in the code system {systems}, which no subject uses there")
            })
        });
        unmet.collect()
    }
}

fn mark(found: bool) -> u8 {
    if found { SOUGHT | FOUND } else { SOUGHT }
}

#[inline]
fn slot<T: Default>(table: &mut Vec<T>, index: usize) -> &mut T {
    if table.len() <= index {
        table.resize_with(index + 1, T::default);
    }
    &mut table[index]
}
