//! References to declarations, to locals and to the parts of values.

use payerd_fhir::{Canonical, Node, r4};

use super::{Compiler, Include, Role, Typed};
use crate::CompileErrorKind::{Invalid, Missing};
use crate::model::{self, Member};
use crate::operators::conversion;
use crate::plan::{DeclaredSet, Expr};
use crate::types::{System, Type};
use crate::{Interval, LibraryId, Value, Vocabulary};

impl<'p, 's> Compiler<'p, 's> {
    pub(super) fn expression_ref(&mut self, node: Node<'s>) -> Typed<'p> {
        let found = self.resolve(node, "statements", "definition");
        found.map_or(Typed::NULL, |(library, definition)| self.definition(library, definition))
    }

    pub(super) fn parameter_ref(&mut self, node: Node<'s>) -> Typed<'p> {
        self.declared(node, "parameters", "parameter", |compiler, parameter| {
            let of = compiler.declared_type(parameter, "parameterType");
            let name = parameter.str("name").unwrap_or_default();
            let given =
                compiler.settings.parameters.get(compiler.parameters).and_then(|it| it.value(name, compiler.cx.arena));
            let value = match given.map(|it| compiler.coerced(it, of)) {
                Some(value) if of.admits(value) => Typed::constant(value),
                Some(value) => compiler.fault(Invalid, format!("the parameter cannot take {}", value.type_name())),
                None => compiler.optional_child(parameter, "default").unwrap_or(Typed::NULL),
            };
            let is_constant = matches!(value.expr, Expr::Constant(_));
            Typed { expr: if is_constant { value.expr } else { compiler.memo(value.expr) }, of: of.or(value.of) }
        })
    }

    pub(super) fn code_ref(&mut self, node: Node<'s>) -> Typed<'p> {
        self.declared(node, "codes", "code", |compiler, code| compiler.code(code, "id", "codeSystem"))
    }

    pub(super) fn concept_ref(&mut self, node: Node<'s>) -> Typed<'p> {
        self.declared(node, "concepts", "concept", Self::concept)
    }

    pub(super) fn code_system_ref(&mut self, node: Node<'s>) -> Typed<'p> {
        self.declared(node, "codeSystems", "code system", |compiler, system| {
            Typed::constant(Value::Vocabulary(compiler.keep(compiler.vocabulary(system, true))))
        })
    }

    pub(super) fn value_set_ref(&mut self, node: Node<'s>) -> Typed<'p> {
        self.declared(node, "valueSets", "value set", |compiler, declaration| {
            let vocabulary = compiler.vocabulary(declaration, false);
            let mut canonical = Canonical::parse(vocabulary.id);
            canonical.version = canonical.version.or(vocabulary.version.map(str::to_owned));
            let codes = match compiler.terminology.value_set(&canonical) {
                Ok(codes) => codes,
                Err(error) => return compiler.fault(Missing, error.to_string()),
            };
            if codes.is_empty() {
                compiler.warn(format!("the value set {canonical} is empty"));
            } else if codes.missing() > 0 {
                let (held, total) = (codes.len(), codes.len() + codes.missing());
                compiler.warn(format!("the value set {canonical} holds only {held} of its {total} codes"));
            }
            let sets = &mut compiler.program.code_sets;
            let set = sets.iter().position(|it| std::sync::Arc::ptr_eq(&it.codes, &codes)).unwrap_or_else(|| {
                sets.push(DeclaredSet { id: vocabulary.id, codes });
                sets.len() - 1
            });
            Typed::constant(Value::Vocabulary(compiler.keep(Vocabulary { set: Some(set), ..vocabulary })))
        })
    }

    pub(super) fn local_ref(&mut self, role: Role, name: Option<&str>) -> Typed<'p> {
        let missing = || format!("\"{}\" is not in scope", name.unwrap_or("the current item"));
        self.local(role, name).unwrap_or_else(|| self.fault(Invalid, missing()))
    }

    /// In a sort key, an element of the item being sorted.
    pub(super) fn identifier_ref(&mut self, node: Node<'s>) -> Typed<'p> {
        let name = node.str("name").unwrap_or_default();
        match self.local(Role::SortItem, None) {
            Some(item) => self.path(item, name),
            None => self.local_ref(Role::Alias, Some(name)),
        }
    }

    pub(super) fn property(&mut self, node: Node<'s>) -> Typed<'p> {
        let source = match node.str("scope") {
            Some(scope) => {
                self.local(Role::Alias, Some(scope)).unwrap_or_else(|| self.local_ref(Role::Operand, Some(scope)))
            }
            None => self.child(node, "source"),
        };
        match node.str("path") {
            Some(path) => self.path(source, path),
            None => self.fault(Invalid, "Property has no `path`"),
        }
    }

    /// A path has names between dots, each perhaps with an index: `name[0].given`.
    pub(super) fn path(&mut self, source: Typed<'p>, path: &str) -> Typed<'p> {
        let is_one_name = matches!(source.of, Type::Tuple(fields) if fields.iter().any(|it| it.0 == path));
        if is_one_name {
            return self.step(source, path);
        }
        if !self.may_nest(path.matches(['.', '[']).count()) {
            return Typed::NULL;
        }
        path.split('.').filter(|it| *it != "$this").fold(source, |source, step| {
            let indexed = step.strip_suffix(']').and_then(|it| it.split_once('['));
            match indexed.map(|(name, index)| (name, index.parse::<i32>())) {
                Some((name, Ok(index))) => {
                    let list = self.step(source, name);
                    self.apply_named("Indexer", &[list, Typed::constant(index.into())])
                }
                _ => self.step(source, step.trim_end_matches("[x]")),
            }
        })
    }

    pub(super) fn member(&mut self, name: &str) -> &'p Member<'p> {
        self.program.members.iter().copied().find(|it| it.name == name).unwrap_or_else(|| {
            let member = self.keep(Member::new(self.program.members.len(), self.text(name), self.cx.arena));
            self.program.members.push(member);
            member
        })
    }

    /// The library that a reference points into. None if that is not loaded, which has been reported.
    pub(super) fn target(&mut self, reference: Node<'s>) -> Option<Include> {
        let own = self.frame.library?;
        let Some(alias) = reference.str("libraryName") else {
            return Some(Include { library: Some(own), is_helpers: false });
        };
        let found = self.opened.get(&own)?.as_ref()?.includes.iter().find(|it| it.0 == alias).map(|it| it.1);
        if found.is_none() && alias != super::HELPERS {
            self.fault(Invalid, format!("no library is included as {alias}"));
        }
        found.or((alias == super::HELPERS).then_some(Include { library: None, is_helpers: true }))
    }

    fn resolve(&mut self, reference: Node<'s>, section: &str, what: &str) -> Option<(LibraryId, Node<'s>)> {
        let name = reference.str("name").unwrap_or_default();
        let target = self.target(reference)?;
        if target.is_helpers {
            self.fault(Invalid, format!("{} has no {what} \"{name}\"", super::HELPERS));
        }
        let library = target.library?;
        let found = self.declarations(library, section, name).find(|it| it.str("type") != Some("FunctionDef"));
        if found.is_none() {
            self.undeclared(library, what, name);
        }
        Some((library, found?))
    }

    fn declared(
        &mut self,
        reference: Node<'s>,
        section: &str,
        what: &str,
        compile: impl FnOnce(&mut Self, Node<'s>) -> Typed<'p>,
    ) -> Typed<'p> {
        let found = self.resolve(reference, section, what);
        let compiled = found.and_then(|(library, it)| self.once(library, it, |compiler| compile(compiler, it)));
        compiled.map_or(Typed::NULL, |(body, of)| Typed { expr: body.expr, of })
    }

    fn vocabulary(&self, declaration: Node<'_>, is_code_system: bool) -> Vocabulary<'p> {
        let [id, version, name] = ["id", "version", "name"].map(|it| declaration.str(it).map(|it| self.text(it)));
        Vocabulary { id: id.unwrap_or_default(), version, name, is_code_system, set: None }
    }

    /// A caller cannot know whether the logic declares its period in dates or in date-times, or a list for one value.
    fn coerced(&self, value: Value<'p>, to: Type<'p>) -> Value<'p> {
        match (value, to) {
            (Value::Null, _) => value,
            (Value::DateTime(it), Type::Any | Type::System(System::DateTime)) => {
                it.with_offset(it.offset().or(Some(self.cx.offset))).into()
            }
            (Value::Interval(it), Type::Interval(_) | Type::Any) => {
                let point = if let Type::Interval(point) = to { *point } else { to };
                let (low, high) = (self.coerced(it.low, point), self.coerced(it.high, point));
                Interval::new(low, it.low_closed, high, it.high_closed, point.as_system()).into_value(self.cx.arena)
            }
            (_, Type::List(item)) => self.cx.list(value.items().iter().map(|it| self.coerced(*it, *item))),
            (_, Type::System(system)) => {
                conversion::convert(self.cx, value, system).ok().filter(|it| !it.is_null()).unwrap_or(value)
            }
            _ => value,
        }
    }

    fn step(&mut self, source: Typed<'p>, name: &str) -> Typed<'p> {
        let of = self.member_type(source.of, name).unwrap_or_else(|| {
            if let Type::Model(owner) = source.of.item()
                && !owner.is_abstract()
            {
                let (label, definition) = (self.frame.label, self.frame.name);
                self.warn(format!(
                    "library {label}, definition \"{definition}\": {} has no element {name}",
                    owner.name()
                ));
            }
            Type::Any
        });
        Typed { expr: Expr::Property(self.keep(source.expr), self.member(name)), of }
    }

    /// None if a value of the owner's type cannot have this member.
    fn member_type(&self, owner: Type<'p>, name: &str) -> Option<Type<'p>> {
        let system = |it| Some(Type::System(it));
        match (owner, name) {
            (Type::Any, _) => Some(Type::Any),
            (Type::Model(of), "value") if model::is_primitive(of) => Some(model::system_type(of)),
            (Type::Model(of), _) => of.element(name).map(|it| self.element_type(it)),
            (Type::Tuple(fields), _) => fields.iter().find(|it| it.0 == name).map(|it| it.1),
            (Type::List(item), _) => Some(Type::List(self.keep(self.member_type(*item, name)?.item()))),
            (Type::Choice(options), _) => {
                let found = options.iter().filter_map(|it| self.member_type(*it, name));
                let found: Vec<_> = found.map(|of| Typed { expr: Expr::Now, of }).collect();
                (!found.is_empty()).then(|| self.common_type(&found))
            }
            (Type::Interval(point), "low" | "high") => Some(*point),
            (Type::Interval(_), "lowClosed" | "highClosed") => system(System::Boolean),
            (Type::System(System::Quantity), "value") => system(System::Decimal),
            (Type::System(System::Ratio), "numerator" | "denominator") => system(System::Quantity),
            (Type::System(System::Concept), "codes") => Some(Type::List(&Type::System(System::Code))),
            (Type::System(_), "unit" | "code" | "system" | "version" | "display" | "id" | "name") => {
                system(System::String)
            }
            _ => None,
        }
    }

    fn element_type(&self, element: &r4::Element) -> Type<'p> {
        let one = match &element.variants[..] {
            [only] => Type::Model(only.of),
            several => Type::Choice(self.keep_all(several.iter().map(|it| Type::Model(it.of)))),
        };
        if element.repeats { Type::List(self.keep(one)) } else { one }
    }
}
