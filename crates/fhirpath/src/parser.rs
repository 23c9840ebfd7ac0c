//! Tokens to a plan. Names of elements, types and functions are all resolved here.

use payerd_fhir::r4::{self, Type, TypeKind};
use payerd_fhir::{Date, DateTime, Key, Time};

use crate::arithmetic::Arithmetic;
use crate::compare::Comparison;
use crate::functions::{self, Function};
use crate::lexer::{Token, syntax_error, tokens};
use crate::plan::{Call, Logic, Operator, Plan, TypeName, TypeOperator};
use crate::quantity::calendar_word;
use crate::typed::Member;
use crate::value::System;
use crate::{Error, Quantity, Value};

/// How deep brackets, operators and steps may nest.
const MAX_NESTING: usize = 100;
/// The longest expression, in bytes.
const MAX_LENGTH: usize = 1 << 16;

pub(crate) fn parse(text: &str) -> Result<Plan, Error> {
    if text.len() > MAX_LENGTH {
        return Err(syntax_error(text, 0, &format!("the expression is longer than {MAX_LENGTH} bytes")));
    }
    let mut parser = Parser { text, tokens: tokens(text)?, at: 0, depth: 0 };
    let plan = parser.expression(0)?;
    if *parser.peek() == Token::End { Ok(plan) } else { parser.error(0, "an operator was expected") }
}

struct Parser<'t> {
    text: &'t str,
    tokens: Vec<(usize, Token<'t>)>,
    at: usize,
    depth: usize,
}

enum Infix {
    Logic(Logic),
    Binary(Operator),
    Type(TypeOperator),
}

/// A sign binds tighter than any operator between two values.
const SIGN_STRENGTH: u8 = 11;

/// <https://hl7.org/fhirpath/N1/#operator-precedence>
fn infix(token: &Token<'_>) -> Option<(u8, Infix)> {
    let compare = |strength, it| (strength, Infix::Binary(Operator::Compare(it)));
    let arithmetic = |strength, it| (strength, Infix::Binary(Operator::Arithmetic(it)));
    let (Token::Word(text) | Token::Symbol(text)) = token else { return None };
    Some(match *text {
        "implies" => (1, Infix::Logic(Logic::Implies)),
        "or" => (2, Infix::Logic(Logic::Or)),
        "xor" => (2, Infix::Logic(Logic::Xor)),
        "and" => (3, Infix::Logic(Logic::And)),
        "in" => compare(4, Comparison::In),
        "contains" => compare(4, Comparison::Contains),
        "=" => compare(5, Comparison::Equal),
        "!=" => compare(5, Comparison::NotEqual),
        "~" => compare(5, Comparison::Equivalent),
        "!~" => compare(5, Comparison::NotEquivalent),
        "<" => compare(6, Comparison::Less),
        "<=" => compare(6, Comparison::LessOrEqual),
        ">" => compare(6, Comparison::Greater),
        ">=" => compare(6, Comparison::GreaterOrEqual),
        "|" => (7, Infix::Binary(Operator::Union)),
        "is" => (8, Infix::Type(TypeOperator::Is)),
        "as" => (8, Infix::Type(TypeOperator::As)),
        "+" => arithmetic(9, Arithmetic::Add),
        "-" => arithmetic(9, Arithmetic::Subtract),
        "&" => arithmetic(9, Arithmetic::Concatenate),
        "*" => arithmetic(10, Arithmetic::Multiply),
        "/" => arithmetic(10, Arithmetic::Divide),
        "div" => arithmetic(10, Arithmetic::Quotient),
        "mod" => arithmetic(10, Arithmetic::Remainder),
        _ => return None,
    })
}

impl<'t> Parser<'t> {
    /// Reads operators that bind tighter than `weakest`.
    fn expression(&mut self, weakest: u8) -> Result<Plan, Error> {
        self.depth += 1;
        self.within_limit(self.depth)?;
        let mut plan = if self.take("-") {
            Plan::Negate(self.expression(SIGN_STRENGTH)?.into())
        } else if self.take("+") {
            self.expression(SIGN_STRENGTH)?
        } else {
            self.term()?
        };
        loop {
            self.within_limit(plan.height())?;
            plan = if self.take(".") {
                let name = self.name()?;
                self.step(plan, &name)?
            } else if self.take("[") {
                let index = self.expression(0)?;
                self.expect("]")?;
                Plan::Binary(Operator::Item, [plan, index].into())
            } else if let Some((strength, operator)) = infix(self.peek()).filter(|it| it.0 > weakest) {
                self.at += 1;
                match operator {
                    Infix::Logic(it) => Plan::Logic(it, [plan, self.expression(strength)?].into()),
                    Infix::Binary(it) => Plan::Binary(it, [plan, self.expression(strength)?].into()),
                    Infix::Type(it) => Plan::TypeTest(plan.into(), it, self.type_name()?),
                }
            } else {
                self.depth -= 1;
                return Ok(plan);
            };
        }
    }

    fn term(&mut self) -> Result<Plan, Error> {
        Ok(match self.next() {
            Token::Symbol("(") => {
                let inner = self.expression(0)?;
                self.expect(")")?;
                inner
            }
            Token::Symbol("{") => self.expect("}").map(|()| Plan::Empty)?,
            Token::Symbol("%") => self.variable()?,
            Token::Text(text) => Plan::Text(text),
            Token::Number(digits) => Plan::Literal(self.number(digits)?),
            Token::Temporal(text) => {
                let value = match text.strip_prefix('T') {
                    Some(time) => Time::read(time).map(Value::Time),
                    None => Date::read(text).map(Value::Date).or_else(|| DateTime::read(text).map(Value::DateTime)),
                };
                value.map_or_else(|| self.error(1, "this is not a date or time"), |it| Ok(Plan::Literal(it)))?
            }
            Token::Word(word @ ("true" | "false")) => Plan::Literal(Value::Boolean(word == "true")),
            Token::Word("$this") => Plan::This,
            Token::Word("$index") => Plan::Index,
            Token::Word("$total") => Plan::Total,
            Token::Word(name) => self.first_step(name)?,
            Token::Quoted(name) => self.first_step(&name)?,
            Token::Symbol(_) | Token::End => return self.error(1, "a value was expected"),
        })
    }

    fn number(&mut self, digits: &str) -> Result<Value<'static>, Error> {
        let unit = match self.peek() {
            Token::Text(unit) => Some(unit.clone()),
            Token::Word(word) if calendar_word(word).is_some() => Some((*word).to_owned()),
            _ => None,
        };
        self.at += usize::from(unit.is_some());
        let value = match unit {
            Some(unit) => digits.parse().ok().map(|value| Value::Quantity(Quantity { value, unit: unit.into() })),
            None if digits.contains('.') => digits.parse().ok().map(Value::Decimal),
            None => digits.parse().ok().map(Value::Integer),
        };
        value.map_or_else(|| self.error(1, "the number is too large"), Ok)
    }

    fn variable(&mut self) -> Result<Plan, Error> {
        let name = match self.next() {
            Token::Word(name) => name.to_owned(),
            Token::Quoted(name) | Token::Text(name) => name,
            _ => return self.error(1, "a name was expected"),
        };
        Ok(match (name.as_str(), name.split_once('-')) {
            ("context", _) => Plan::Context,
            ("resource", _) => Plan::Resource,
            ("rootResource", _) => Plan::RootResource,
            ("ucum", _) => Plan::Text("http://unitsofmeasure.org".to_owned()),
            ("sct", _) => Plan::Text("http://snomed.info/sct".to_owned()),
            ("loinc", _) => Plan::Text("http://loinc.org".to_owned()),
            (_, Some(("vs", id))) => Plan::Text(format!("http://hl7.org/fhir/ValueSet/{id}")),
            (_, Some(("ext", id))) => Plan::Text([r4::STRUCTURE_BASE, id].concat()),
            _ => Plan::Variable(name),
        })
    }

    /// A path may start with the name of its focus's type.
    fn first_step(&mut self, name: &str) -> Result<Plan, Error> {
        match Type::of(name).filter(|it| it.kind() != TypeKind::Primitive) {
            Some(of) => {
                Ok(Plan::TypeTest(Plan::This.into(), TypeOperator::OfType, TypeName { fhir: Some(of), system: None }))
            }
            None => self.step(Plan::This, name),
        }
    }

    fn step(&mut self, input: Plan, name: &str) -> Result<Plan, Error> {
        if self.take("(") {
            return self.call(input, name);
        }
        if matches!(&input, Plan::Call(call) if call.function == Function::Type) && matches!(name, "name" | "namespace")
        {
            return Ok(Plan::TypePart { input: input.into(), is_namespace: name == "namespace" });
        }
        match (Member::named(name), Key::of(name)) {
            (Some(member), _) => Ok(Plan::Member(input.into(), member)),
            (None, Some(_)) => {
                self.error(1, &format!("\"{name}\" is a name in JSON only: pick a choice's type with ofType()"))
            }
            (None, None) => self.error(1, &format!("R4 has no element \"{name:.64}\"")),
        }
    }

    fn call(&mut self, input: Plan, name: &str) -> Result<Plan, Error> {
        let operators = [("is", TypeOperator::Is), ("as", TypeOperator::As), ("ofType", TypeOperator::OfType)];
        if let Some((_, operator)) = operators.into_iter().find(|it| it.0 == name) {
            let of = self.type_name()?;
            return self.expect(")").map(|()| Plan::TypeTest(input.into(), operator, of));
        }
        let mut arguments = Vec::new();
        while !self.take(")") {
            if !arguments.is_empty() {
                self.expect(",")?;
            }
            arguments.push(self.expression(0)?);
        }
        let call = |input, function, arguments, regex| Plan::Call(Call { input, function, arguments, regex }.into());
        Ok(match (name, arguments.len()) {
            ("exists", 0) => Plan::Exists(input.into()),
            ("exists", 1) => Plan::Exists(call(input, Function::WHERE, arguments, None).into()),
            ("empty", 0) => Plan::Not(Plan::Exists(input.into()).into()),
            ("not", 0) => Plan::Not(input.into()),
            // There is no log to write to: it would carry members' data.
            ("trace", 1 | 2) => input,
            (_, count) => {
                let function = Function::named(name, count)
                    .ok_or_else(|| Error::Unsupported(format!("the function {name:.64}() with {count} arguments")))?;
                let regex = match arguments.first() {
                    Some(Plan::Text(pattern)) => functions::regex_for(function, pattern)?,
                    _ => None,
                };
                call(input, function, arguments, regex)
            }
        })
    }

    fn type_name(&mut self) -> Result<TypeName, Error> {
        let first = self.name()?;
        let qualified = matches!(first.as_str(), "FHIR" | "System") && self.take(".");
        let (namespace, name) = if qualified { (first.as_str(), self.name()?) } else { ("", first) };
        let (fhir, is_system) = (Type::of(&name), System::named(&name).is_some());
        if fhir.is_none() && !is_system {
            return self.error(1, &format!("there is no type \"{name:.64}\""));
        }
        Ok(TypeName {
            fhir: fhir.filter(|_| namespace != "System"),
            system: (is_system && namespace != "FHIR").then_some(name),
        })
    }

    fn name(&mut self) -> Result<String, Error> {
        match self.next() {
            Token::Word(name) => Ok(name.to_owned()),
            Token::Quoted(name) => Ok(name),
            _ => self.error(1, "a name was expected"),
        }
    }

    fn peek(&self) -> &Token<'t> {
        self.tokens.get(self.at).map_or(&Token::End, |(_, token)| token)
    }

    fn next(&mut self) -> Token<'t> {
        let token = self.peek().clone();
        self.at += 1;
        token
    }

    fn take(&mut self, symbol: &'static str) -> bool {
        let found = *self.peek() == Token::Symbol(symbol);
        self.at += usize::from(found);
        found
    }

    fn expect(&mut self, symbol: &'static str) -> Result<(), Error> {
        if self.take(symbol) { Ok(()) } else { self.error(0, &format!("'{symbol}' was expected")) }
    }

    fn within_limit(&self, depth: usize) -> Result<(), Error> {
        if depth <= MAX_NESTING {
            Ok(())
        } else {
            self.error(0, &format!("the expression nests more than {MAX_NESTING} deep"))
        }
    }

    /// An error at the token that lies `back` before the next one.
    fn error<T>(&self, back: usize, cause: &str) -> Result<T, Error> {
        let offset = self.tokens.get(self.at - back).map_or(self.text.len(), |(offset, _)| *offset);
        Err(syntax_error(self.text, offset, cause))
    }
}
