//! Retrieves, and the terminology operators.

use payerd_fhir::{Node, ResourceType};

use super::specifier::named_type;
use super::{Compiler, Typed};
use crate::CompileErrorKind::{Invalid, Unsupported};
use crate::model::{self, Template};
use crate::plan::{Expr, Program, Query, Retrieve};
use crate::presence::{self, CodePath, Sign};
use crate::types::{System, Type};
use crate::{Value, Vocabulary};

/// Members of `Retrieve` that would narrow it, and that no translator writes for a FHIR model.
const UNSUPPORTED: [&str; 9] = [
    "id",
    "context",
    "codeSearch",
    "dateSearch",
    "valueSetProperty",
    "include",
    "codeFilter",
    "dateFilter",
    "otherFilter",
];

impl<'p, 's> Compiler<'p, 's> {
    pub(super) fn retrieve(&mut self, node: Node<'s>) -> Typed<'p> {
        let name = node.str("dataType").unwrap_or_default();
        let model = if let Some(Type::Model(of)) = named_type(name) { ResourceType::from_type(of) } else { None };
        let Some(of) = model else { return self.fault(Unsupported, format!("{name} is not a FHIR R4 resource type")) };
        for member in UNSUPPORTED.into_iter().filter(|it| node.list(it).next().is_some()) {
            self.fault(Unsupported, format!("a Retrieve with `{member}` is not supported"));
        }
        self.refuse_if_unfiltered();
        let template = node.str("templateId").and_then(|it| Template::new(self.text(it), of, self.settings.profiles));
        if template.is_some_and(|it| !it.is_understood()) {
            let url = node.str("templateId").unwrap_or_default();
            self.warn(format!("the profile {url} is not known, so every {of} is taken to fit it"));
        }
        let path = node.str("codeProperty").unwrap_or("code");
        let codes = self.optional_child(node, "codes").map(|it| it.expr);
        let sign = self.sign(of, if codes.is_some() { path } else { "" }, codes);
        self.frame.needs_subject = true;

        let key = match codes {
            _ if !self.settings.optimises() => None,
            None => Some(format!("{of} {template:?}")),
            Some(Expr::Constant(codes)) => Some(format!("{of} {template:?} {path} {}", identity(codes))),
            Some(_) => None,
        };
        let (expr, id) = key.as_ref().and_then(|it| self.shared_retrieves.get(it).copied()).unwrap_or_else(|| {
            let retrieve = self.keep(Retrieve { id: self.program.retrieves.len(), of, template, sign, codes });
            self.program.retrieves.push(retrieve);
            let Some(key) = key else { return (Expr::Retrieve(retrieve), retrieve.id) };
            let shared = (self.memo(Expr::Retrieve(retrieve)), retrieve.id);
            self.shared_retrieves.insert(key, shared);
            shared
        });
        self.frame.retrieves.insert(id);
        let found = Typed { expr, of: Type::List(self.keep(Type::Model(of.definition()))) };
        if node.list("dateRange").next().is_some() { self.within_dates(node, found) } else { found }
    }

    /// The vocabulary is a reference in `member`, or any expression in `<member>Expression`.
    pub(super) fn in_vocabulary(&mut self, node: Node<'s>, codes: &str, member: &str) -> Typed<'p> {
        let mut codes = self.child(node, codes).expr;
        let vocabulary = match (self.optional_child(node, &format!("{member}Expression")), node.get(member)) {
            (Some(vocabulary), _) => vocabulary,
            (None, Some(other)) if other.str("type").is_some() => self.expression(other),
            (None, Some(reference)) if member == "valueset" => self.value_set_ref(reference),
            (None, Some(reference)) => self.code_system_ref(reference),
            (None, None) => self.fault(Invalid, format!("a membership test has no `{member}`")),
        };
        // The test reads FHIR's codings where they lie, so there is no need to build a Concept first.
        if let Expr::Apply(conversion) = codes
            && self.settings.optimises()
            && model::helper("ToConcept").is_some_and(|it| std::ptr::eq(it, conversion.operator))
        {
            codes = conversion.operands[0];
        }
        self.frame.needs_subject = true;
        Typed { expr: Expr::InVocabulary(self.keep([codes, vocabulary.expr])), of: Type::BOOLEAN }
    }

    pub(super) fn expand_value_set(&mut self, node: Node<'s>) -> Typed<'p> {
        let value_set = self.child(node, "operand");
        self.frame.needs_subject = true;
        Typed { expr: Expr::ExpandValueSet(self.keep(value_set.expr)), of: Type::List(&Type::System(System::Code)) }
    }

    fn sign(&mut self, of: ResourceType, path: &str, codes: Option<Expr<'p>>) -> Sign {
        let steps: Vec<_> = path.split_terminator('.').map(|it| self.member(it)).collect();
        if codes.is_some() && steps.first().is_none_or(|it| of.definition().element(it.name).is_none()) {
            self.fault(Invalid, format!("a Retrieve filters on {of}.{path}, which R4 does not define"));
        }
        let known = self.program.code_paths.iter().position(|it| (it.of, it.name) == (of, path));
        let code_path = known.unwrap_or_else(|| {
            self.program.code_paths.push(CodePath::new(of, self.text(path), self.keep_all(steps)));
            self.program.code_paths.len() - 1
        });
        let Program { code_paths, code_sets, .. } = &mut self.program;
        let bits = match codes.filter(|_| self.settings.optimises()) {
            Some(Expr::Constant(set @ Value::Vocabulary(&Vocabulary { set: Some(at), .. }))) => {
                code_paths[code_path].add(identity(set), code_sets[at].codes.iter().map(|it| it.1))
            }
            Some(Expr::Constant(codes)) if !matches!(codes, Value::Vocabulary(_)) => {
                let mut listed = Vec::new();
                model::any_code(codes, &mut |_, code| {
                    listed.push(code);
                    false
                });
                code_paths[code_path].add(identity(codes), listed.into_iter())
            }
            _ => presence::ALL,
        };
        Sign { code_path, bits }
    }

    /// Puts back the `where … during` that a translator may have moved into the retrieve.
    fn within_dates(&mut self, node: Node<'s>, found: Typed<'p>) -> Typed<'p> {
        let source = self.bind("", found, found.of.item());
        // After the row has its place, or a query in the range would take the same one.
        let range = self.child(node, "dateRange");
        let item = Typed { expr: Expr::Local(source.local), of: found.of.item() };
        let paths = ["dateProperty", "dateLowProperty", "dateHighProperty"].into_iter().filter_map(|it| node.str(it));
        let mut condition = None;
        for path in paths {
            let element = self.path(item, path);
            let when = model::helper("ToValue").map_or(element, |it| self.apply(it, &[element], None));
            let test = self.apply_named("IncludedIn", &[when, range]).expr;
            condition = Some(condition.map_or(test, |earlier| Expr::And(self.keep([earlier, test]))));
        }
        if condition.is_none() {
            return self.fault(Invalid, "a Retrieve has a `dateRange` but no `dateProperty`");
        }
        let query =
            Query { sources: self.keep_all([source]), of_lists: true, condition, row: item.expr, ..Query::default() };
        Typed { expr: Expr::Query(self.keep(query)), of: found.of }
    }
}

/// Text that two constant filters share only if they take the same codes.
fn identity(codes: Value<'_>) -> String {
    match codes {
        Value::Vocabulary(it) => format!("{:?}", (it.id, it.set, it.is_code_system)),
        other => format!("{other:?}"),
    }
}
