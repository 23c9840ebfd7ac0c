//! Function calls, and the choice among overloads.

use payerd_fhir::Node;

use super::{Compiler, HELPERS, Role, Typed};
use crate::CompileErrorKind::Unsupported;
use crate::LibraryId;
use crate::model::{self, Template};
use crate::plan::{Call, Expr, Overload};
use crate::types::Type;

impl<'p, 's> Compiler<'p, 's> {
    pub(super) fn function_ref(&mut self, node: Node<'s>) -> Typed<'p> {
        let name = node.str("name").unwrap_or_default();
        let operands = self.children(node, "operand");
        let Some(target) = self.target(node) else { return Typed::NULL };
        if target.is_helpers {
            return self.helper(name, &operands);
        }
        let Some(library) = target.library else { return Typed::NULL };
        let is_candidate =
            |it: &Node<'_>| it.str("type") == Some("FunctionDef") && it.list("operand").count() == operands.len();
        let mut candidates: Vec<_> = self.declarations(library, "statements", name).filter(is_candidate).collect();
        if candidates.is_empty() {
            return self.undeclared(library, &format!("function of {} operands named", operands.len()), name);
        }
        let signature: Vec<_> = node.list("signature").map(|it| self.specified_type(it)).collect();
        narrow(&mut candidates, |it| self.operand_types(it) == signature);
        self.call(library, candidates, &operands)
    }

    /// Calls whichever candidate the operands' types pick. If they leave several, their values pick at run time.
    pub(super) fn call(
        &mut self,
        library: LibraryId,
        mut candidates: Vec<Node<'s>>,
        operands: &[Typed<'p>],
    ) -> Typed<'p> {
        let all_pairs = |function, test: fn(Type<'p>, Type<'p>) -> bool| {
            self.operand_types(function).into_iter().zip(operands).all(|(declared, given)| test(declared, given.of))
        };
        narrow(&mut candidates, |it| all_pairs(it, Type::may_admit));
        narrow(&mut candidates, |it| all_pairs(it, |declared, given| declared.covers(given) && given.covers(declared)));
        let signatures: Vec<_> = candidates.iter().map(|it| self.operand_types(*it)).collect();

        let (mut overloads, mut results) = (Vec::new(), Vec::new());
        for (function, types) in candidates.into_iter().zip(&signatures) {
            let Some((body, of)) = self.once(library, function, |compiler| compiler.function_body(function)) else {
                continue;
            };
            let has_twin = signatures.iter().filter(|it| *it == types).count() > 1;
            let profiles = if has_twin { self.operand_profiles(function) } else { &[] };
            overloads.push(Overload { operands: self.keep_all(types.iter().copied()), profiles, body });
            results.push(Typed { expr: Expr::Now, of });
        }
        if overloads.is_empty() {
            return Typed::NULL;
        }
        // The most specific goes first: the one that the most others cover.
        let covers = |wide: &[Type<'_>], narrow: &[Type<'_>]| wide.iter().zip(narrow).all(|(a, b)| a.covers(*b));
        overloads.sort_by_key(|it| {
            let wider = signatures.iter().filter(|other| covers(other, it.operands)).count();
            std::cmp::Reverse((wider, it.profiles.iter().flatten().count()))
        });
        let call =
            Call { overloads: self.keep_all(overloads), operands: self.keep_all(operands.iter().map(|it| it.expr)) };
        Typed { expr: Expr::Call(self.keep(call)), of: self.common_type(&results) }
    }

    fn helper(&mut self, name: &str, operands: &[Typed<'p>]) -> Typed<'p> {
        let model = |name| model::named_type(name);
        match (model::helper(name), name, operands) {
            (Some(operator), _, [operand]) => {
                let applied = self.apply(operator, operands, None);
                let converted = match self.converted_type(operand.of) {
                    of @ Type::Interval(_) => of,
                    _ if name == "ToInterval" => Type::Interval(&Type::Any),
                    of => of,
                };
                Typed { of: applied.of.or(converted), ..applied }
            }
            (None, "reference", [text]) if matches!(text.of, Type::System(_)) => {
                let string = self.tuple_of(&[("value", *text)], model("string"));
                self.tuple_of(&[("reference", string)], model("Reference"))
            }
            (None, "extension" | "modifierExtension", [owner, url]) => {
                let list = self.path(*owner, name);
                self.extensions(list, *url)
            }
            (None, "getValue", [element]) => self.path(*element, "value"),
            (None, "hasValue", [element]) => {
                let value = self.path(*element, "value");
                let is_null = self.apply_named("IsNull", &[value]);
                self.apply_named("Not", &[is_null])
            }
            _ => self.fault(Unsupported, format!("the function {HELPERS}.{name} is not supported")),
        }
    }

    fn converted_type(&self, of: Type<'p>) -> Type<'p> {
        match of {
            Type::Model(of) if of.is_abstract() => Type::Any,
            Type::Model(of) => model::system_type(of),
            Type::Choice(options) => {
                Type::Choice(self.keep_all(options.iter().map(|it| self.converted_type(*it)).collect::<Vec<_>>()))
            }
            other => other,
        }
    }

    fn function_body(&mut self, function: Node<'s>) -> Typed<'p> {
        if function.get("external").and_then(Node::as_bool) == Some(true) {
            return self.fault(Unsupported, "external functions are not supported");
        }
        for (operand, of) in function.list("operand").zip(self.operand_types(function)) {
            self.declare(operand.str("name").unwrap_or_default(), Role::Operand, of);
        }
        self.traced_body(function)
    }

    fn operand_types(&self, function: Node<'_>) -> Vec<Type<'p>> {
        function.list("operand").map(|it| self.declared_type(it, "operandType")).collect()
    }

    /// The translator turns a profile's type into its resource's, so two overloads can come out alike. The CQL text
    /// in the annotations still names the profiles.
    fn operand_profiles(&mut self, function: Node<'s>) -> &'p [Option<Template<'p>>] {
        let text: String = function.list("annotation").map(narrative).collect();
        let written = written_operands(&text, function.str("name").unwrap_or_default());
        let profile = |at: usize| {
            let (_, of) = written.get(at)?.trim().split_once(char::is_whitespace)?;
            let mut names = of.split(|it: char| !it.is_alphanumeric()).filter_map(Template::of_model_type);
            names.next().filter(|_| names.next().is_none())
        };
        let profiles: Vec<_> = (0..function.list("operand").count()).map(profile).collect();
        if profiles.iter().all(Option::is_none) {
            let name = function.str("name").unwrap_or_default();
            self.warn(format!("the overloads of \"{name}\" cannot be told apart in the ELM, so the first is called"));
        }
        self.keep_all(profiles)
    }
}

/// Keeps the candidates that pass, unless none does.
fn narrow<'s>(candidates: &mut Vec<Node<'s>>, passes: impl Fn(Node<'s>) -> bool) {
    if candidates.len() > 1 && candidates.iter().any(|it| passes(*it)) {
        candidates.retain(|it| passes(*it));
    }
}

/// The CQL text that an annotation holds.
fn narrative(part: Node<'_>) -> String {
    part.list("value").map(|it| it.text().to_owned()).chain(part.list("s").map(narrative)).collect()
}

/// The `name Type` of each operand, from a function's CQL text.
fn written_operands<'t>(text: &'t str, function: &str) -> Vec<&'t str> {
    let after_name = |(at, keyword): (usize, &str)| {
        let rest = text[at + keyword.len()..].trim_start().trim_start_matches('"').strip_prefix(function)?;
        Some(rest.trim_start_matches('"').trim_start().strip_prefix('(')?.split_once(')')?.0)
    };
    let mut depth = 0;
    let is_separator = |it: char| {
        depth += i32::from(matches!(it, '<' | '{')) - i32::from(matches!(it, '>' | '}'));
        it == ',' && depth == 0
    };
    text.match_indices("function").find_map(after_name).unwrap_or_default().split(is_separator).collect()
}
