//! Literals, and the selectors that build structured values.

use std::str::FromStr;

use payerd_fhir::{Decimal, Node, r4};

use super::expression::named;
use super::specifier::named_type;
use super::{Compiler, Typed};
use crate::CompileErrorKind::{Invalid, Unsupported};
use crate::error::Outcome;
use crate::operators::{Context, Operands, Operator, Returns, arithmetic, conversion};
use crate::plan::{Expr, TupleSelector};
use crate::types::{System, Type};
use crate::{Code, Concept, Quantity, Value, Vocabulary, model};

/// The System types that `Instance` can build, with their elements as operands.
static INSTANCES: &[Operator] = &[
    instance(System::Quantity, &["value", "unit"], |cx, it| {
        Ok(it[0].as_decimal().map(|value| cx.quantity(value, it[1].as_str().unwrap_or("1"))).into())
    }),
    instance(System::Ratio, &["numerator", "denominator"], |cx, it| match it {
        [Value::Quantity(above), Value::Quantity(below)] => Ok(Value::Ratio(cx.arena.alloc([**above, **below]))),
        _ => Ok(Value::Null),
    }),
    instance(System::Code, &["code", "system", "version", "display"], |cx, it| {
        let [code, system, version, display] = std::array::from_fn(|at| it[at].as_str());
        Ok(Value::Code(cx.arena.alloc(Code { code, system, version, display })))
    }),
    instance(System::Concept, &["codes", "display"], |cx, it| {
        let codes: Vec<_> = it[0].items().iter().filter_map(|it| it.codes()).flatten().copied().collect();
        Ok(Value::Concept(
            cx.arena.alloc(Concept { codes: cx.arena.alloc_slice_copy(&codes), display: it[1].as_str() }),
        ))
    }),
    instance(System::ValueSet, &["id", "version", "name", "codesystems"], |cx, it| vocabulary(cx, it, false)),
    instance(System::CodeSystem, &["id", "version", "name"], |cx, it| vocabulary(cx, it, true)),
];

const fn instance(of: System, elements: &'static [&'static str], run: crate::operators::Run) -> Operator {
    Operator { name: "Instance", operands: Operands::Named(elements), strict: 0, returns: Returns::Plain(of), run }
}

fn vocabulary<'a>(cx: Context<'a>, elements: &[Value<'a>], is_code_system: bool) -> Outcome<'a> {
    let [id, version, name] = std::array::from_fn(|at| elements[at].as_str());
    Ok(id
        .map(|id| Value::Vocabulary(cx.arena.alloc(Vocabulary { id, version, name, is_code_system, set: None })))
        .into())
}

impl<'p, 's> Compiler<'p, 's> {
    /// The least Integer and Long arrive as the negation of a literal that is, taken alone, out of range.
    pub(super) fn negation(&mut self, node: Node<'s>) -> Typed<'p> {
        let is_unsigned =
            |it: &Node<'_>| it.str("value").is_some_and(|it| it.starts_with(|it: char| it.is_ascii_digit()));
        let is_number = |it: &Node<'_>| {
            let of = it.str("valueType").and_then(named_type);
            it.str("type") == Some("Literal") && matches!(of, Some(Type::System(System::Integer | System::Long)))
        };
        match node.get("operand").filter(is_number).filter(is_unsigned) {
            Some(literal) => self.literal(literal, "-"),
            None => self.operator(named("Negate"), node),
        }
    }

    pub(super) fn literal(&mut self, node: Node<'s>, sign: &str) -> Typed<'p> {
        let of = self.required_type(node, "valueType");
        let Some(text) = node.get("value").map(|it| self.text(&[sign, it.text()].concat())) else {
            return Typed { of, ..Typed::NULL };
        };
        let value = of.as_system().and_then(|it| conversion::convert(self.cx, text.into(), it).ok());
        match value.filter(|it| !it.is_null() && it.as_decimal().is_none_or(is_cql_decimal)) {
            Some(value) => Typed::constant(value),
            None => self.fault(Invalid, format!("the literal {text} is not a value of its type")),
        }
    }

    pub(super) fn quantity(&mut self, node: Node<'s>) -> Typed<'p> {
        self.read_quantity(Some(node)).map_or(Typed::NULL, |it| Typed::constant(Value::Quantity(self.keep(it))))
    }

    pub(super) fn ratio(&mut self, node: Node<'s>) -> Typed<'p> {
        let sides = self.read_quantity(node.get("numerator")).zip(self.read_quantity(node.get("denominator")));
        sides.map_or(Typed::NULL, |(above, below)| Typed::constant(Value::Ratio(self.keep([above, below]))))
    }

    /// A Code selector or a CodeDef, which name their two main members differently.
    pub(super) fn code(&mut self, node: Node<'s>, code: &str, system: &str) -> Typed<'p> {
        let system = match node.get(system).map(|it| self.code_system_ref(it).expr) {
            Some(Expr::Constant(Value::Vocabulary(system))) => Some(system),
            _ => None,
        };
        let [code, display] = [code, "display"].map(|it| node.str(it).map(|it| self.text(it)));
        let code = Code { code, display, system: system.map(|it| it.id), version: system.and_then(|it| it.version) };
        Typed::constant(Value::Code(self.keep(code)))
    }

    /// A Concept selector, which holds Codes, or a ConceptDef, which holds references to them.
    pub(super) fn concept(&mut self, node: Node<'s>) -> Typed<'p> {
        let mut codes = Vec::new();
        for code in node.list("code") {
            let code = if code.get("code").is_some() { self.code(code, "code", "system") } else { self.code_ref(code) };
            if let Expr::Constant(Value::Code(code)) = code.expr {
                codes.push(*code);
            }
        }
        let concept = Concept { codes: self.keep_all(codes), display: node.str("display").map(|it| self.text(it)) };
        Typed::constant(Value::Concept(self.keep(concept)))
    }

    pub(super) fn list(&mut self, node: Node<'s>) -> Typed<'p> {
        let items = self.children(node, "element");
        let of = Type::List(self.keep(self.common_type(&items)));
        Typed { expr: Expr::List(self.keep_all(items.iter().map(|it| it.expr))), of }
    }

    pub(super) fn tuple(&mut self, node: Node<'s>, of: Option<r4::Type>) -> Typed<'p> {
        let fields = self.elements(node);
        self.tuple_of(&fields, of)
    }

    pub(super) fn tuple_of(&self, fields: &[(&str, Typed<'p>)], of: Option<r4::Type>) -> Typed<'p> {
        let names: Vec<&'p str> = fields.iter().map(|it| self.text(it.0)).collect();
        let shape = Type::Tuple(self.keep_all(names.iter().copied().zip(fields.iter().map(|it| it.1.of))));
        let selector =
            TupleSelector { of, names: self.keep_all(names), values: self.keep_all(fields.iter().map(|it| it.1.expr)) };
        Typed { expr: Expr::Tuple(self.keep(selector)), of: of.map_or(shape, Type::Model) }
    }

    pub(super) fn instance(&mut self, node: Node<'s>) -> Typed<'p> {
        let name = node.str("classType").unwrap_or_default();
        let of = named_type(name).unwrap_or(Type::Any);
        if let Type::Model(model) = of {
            return self.tuple(node, Some(model));
        }
        let builder =
            INSTANCES.iter().find(|it| matches!(it.returns, Returns::Plain(built) if Type::System(built) == of));
        let Some(operator @ Operator { operands: Operands::Named(names), .. }) = builder else {
            return self.fault(Unsupported, format!("an Instance of {name} is not supported"));
        };
        let given = self.elements(node);
        if let Some((stray, _)) = given.iter().find(|it| !names.contains(&it.0)) {
            return self.fault(Invalid, format!("{name} has no element {stray}"));
        }
        let operands: Vec<_> =
            names.iter().map(|name| given.iter().find(|it| it.0 == *name).map_or(Typed::NULL, |it| it.1)).collect();
        self.apply(operator, &operands, None)
    }

    pub(super) fn interval(&mut self, node: Node<'s>) -> Typed<'p> {
        let mut end = |name: &str| {
            let closed = self.optional_child(node, &format!("{name}ClosedExpression")).map(|it| it.expr);
            let stated = node.get(&format!("{name}Closed")).and_then(Node::as_bool).unwrap_or(true);
            (self.optional_child(node, name).unwrap_or(Typed::NULL), closed.unwrap_or(Expr::Constant(stated.into())))
        };
        let ((low, low_closed), (high, high_closed)) = (end("low"), end("high"));
        let converted = |of| if let Type::Model(of) = of { model::system_type(of) } else { of };
        let point = converted(low.of).as_system().or(converted(high.of).as_system());
        let expr = Expr::Interval(self.keep([low.expr, low_closed, high.expr, high_closed]), point);
        Typed { expr, of: Type::Interval(self.keep(point.map_or(Type::Any, Type::System))) }
    }

    pub(super) fn extreme(&mut self, node: Node<'s>, greatest: bool) -> Typed<'p> {
        let of = self.required_type(node, "valueType").as_system();
        match of.and_then(|it| arithmetic::extreme(self.cx, it, greatest)) {
            Some(value) => Typed::constant(value),
            None => self.fault(Invalid, "only numbers, quantities, dates and times have a least and a greatest value"),
        }
    }

    fn elements(&mut self, node: Node<'s>) -> Vec<(&'s str, Typed<'p>)> {
        node.list("element").map(|it| (it.str("name").unwrap_or_default(), self.child(it, "value"))).collect()
    }

    fn read_quantity(&mut self, node: Option<Node<'s>>) -> Option<Quantity<'p>> {
        let written = node.and_then(|it| it.get("value"));
        let Some(value) = written.and_then(|it| it.as_decimal().or_else(|| Decimal::from_str(it.text()).ok())) else {
            self.fault(Invalid, "a Quantity has no number");
            return None;
        };
        Some(Quantity { value, unit: self.text(node?.str("unit").unwrap_or("1")) })
    }
}

/// At most 28 digits before the point and eight after it.
fn is_cql_decimal(value: Decimal) -> bool {
    value.normalize().scale() <= 8 && value.abs() < Decimal::from_i128_with_scale(10_i128.pow(28), 0)
}
