//! The functions that FHIR adds: <https://hl7.org/fhir/R4/fhirpath.html#functions>.

use payerd_fhir::key;
use payerd_fhir::r4::TypeKind;

use super::{Arguments, narrative};
use crate::value::{Collection, one, operand, single};
use crate::{Error, Host, Typed, Value};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Function {
    Extension,
    HasExtension,
    HasValue,
    GetValue,
    Resolve,
    MemberOf,
    ConformsTo,
    HtmlChecks,
}

impl Function {
    pub(super) fn named(name: &str, arguments: usize) -> Option<Self> {
        Some(match (name, arguments) {
            ("extension", 1) => Self::Extension,
            ("hasExtension", 1) => Self::HasExtension,
            ("hasValue", 0) => Self::HasValue,
            ("getValue", 0) => Self::GetValue,
            ("resolve", 0) => Self::Resolve,
            ("memberOf", 1) => Self::MemberOf,
            ("conformsTo", 1) => Self::ConformsTo,
            ("htmlChecks", 0) => Self::HtmlChecks,
            _ => return None,
        })
    }

    pub(super) fn apply<'a>(self, input: &[Value<'a>], arguments: &Arguments<'_, 'a>) -> Result<Collection<'a>, Error> {
        let (host, url) = (arguments.frame.host, arguments.text(0)?);
        let has_value = match input {
            [Value::Element(it)] => it.of.kind() == TypeKind::Primitive && it.value.is_some(),
            other => other.len() == 1,
        };
        let answer = match (self, url.as_deref()) {
            (Self::Extension, Some(url)) => return Ok(extensions(input, url).collect()),
            (Self::GetValue, _) if has_value => return Ok(one(operand(input)?)),
            (Self::Resolve, _) => {
                return Ok(input.iter().filter_map(|it| resolve(it, host)).map(Value::Element).collect());
            }
            (Self::HasExtension, Some(url)) => Some(extensions(input, url).next().is_some()),
            (Self::HasValue, _) => Some(has_value),
            (Self::MemberOf, Some(url)) => {
                return input.iter().map(|it| host.member_of(it, url).map(Value::Boolean)).collect();
            }
            (Self::ConformsTo, Some(url)) => {
                single(input)?.and_then(Value::as_element).map(|it| host.conforms_to(it, url)).transpose()?
            }
            (Self::HtmlChecks, _) => single(input)?.and_then(Value::as_str).map(narrative::is_allowed),
            _ => None,
        };
        Ok(one(answer.map(Value::Boolean)))
    }
}

fn extensions<'a>(input: &[Value<'a>], url: &str) -> impl Iterator<Item = Value<'a>> {
    let parents = input.iter().filter_map(Value::as_element);
    let all = parents.filter_map(|it| Some(it.get(it.of.member(key!("extension"))?.0))).flatten();
    all.filter(move |(_, it)| it.value.and_then(|it| it.child(key!("url"))?.as_str()) == Some(url))
        .map(|(_, it)| Value::Element(it))
}

fn resolve<'a>(value: &Value<'a>, host: &dyn Host<'a>) -> Option<Typed<'a>> {
    let text = value.as_str().or_else(|| value.as_element()?.value?.child(key!("reference"))?.as_str())?;
    match text.strip_prefix('#') {
        Some(id) => host.contained(id),
        None => host.resolve(text),
    }
}
