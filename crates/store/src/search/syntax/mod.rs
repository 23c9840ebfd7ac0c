//! From a parameter's name, with its chain and its modifier, to a criterion: <https://hl7.org/fhir/R4/search.html>.

mod values;

use std::sync::Arc;

use payerd_fhir::{Canonical, Fault, FaultKind, ResourceType};
use payerd_terminology::{CodeSet, Terminology};

use super::{Criterion, Parameter, SearchType, Test, Token};
pub use values::split;
use values::unescape;

/// Reads the parameters of one search.
pub struct Reader<'a> {
    host: &'a dyn Host,
    /// How many more values and links of chains may be read. A chain with no type has a link for each it could have.
    room: usize,
}

/// What the meaning of a search depends on, besides its text.
pub trait Host {
    /// The server's FHIR base.
    fn base(&self) -> &str;

    /// Refuses a parameter that the caller may not use.
    fn permit(&self, name: &str) -> Result<(), Fault>;

    /// What keeps a link of a chain to what the caller may see.
    fn confinement(&self, of: ResourceType) -> Result<Vec<Criterion>, Fault>;

    fn value_set(&self, name: &str) -> Result<Arc<CodeSet>, Fault>;

    fn terminology(&self) -> Result<Arc<Terminology>, Fault>;
}

pub enum Refusal {
    /// A name that lenient handling passes over.
    Unknown(String),
    Other(Fault),
}

const MAX_PARAMETERS: usize = 50;
pub const MAX_VALUES: usize = 2_000;
const MAX_LINKS: usize = 4;

impl<'a> Reader<'a> {
    pub fn new(host: &'a dyn Host, parameters: usize) -> Result<Self, Fault> {
        (parameters <= MAX_PARAMETERS).then_some(Self { host, room: MAX_VALUES }).ok_or_else(too_much)
    }

    pub fn criterion(&mut self, of: ResourceType, name: &str, value: &str) -> Result<Criterion, Refusal> {
        if name.matches('.').count() + name.matches("_has:").count() > MAX_LINKS {
            return Err(Fault::invalid(format!("a chain may have {MAX_LINKS} links, and {name:.200} has more")).into());
        }
        self.host.permit(name)?;
        if let Some(rest) = name.strip_prefix("_has:") {
            return self.reverse_chain(of, rest, value);
        }
        if name == "_list" {
            return self.reverse_chain(of, "List:item:_id", value);
        }
        let (head, tail) = name.split_once('.').map_or((name, None), |(head, tail)| (head, Some(tail)));
        let (code, modifier) = head.split_once(':').unwrap_or((head, ""));
        let parameter = named(of, code)?;
        let Some(tail) = tail else { return self.plain(parameter, modifier, value) };
        self.spend(1)?;
        let (mut targets, mut refusal) = (Vec::new(), None);
        for target in targets_of(parameter, modifier)? {
            match self.within(target, tail, value) {
                Ok(criteria) => targets.push((target, criteria)),
                Err(_) if self.room == 0 => return Err(too_much().into()),
                Err(it @ Refusal::Other(_)) => refusal = Some(it),
                Err(it) => refusal = refusal.or(Some(it)),
            }
        }
        refusal.filter(|_| targets.is_empty()).map_or(Ok(Criterion::Chain(parameter, targets)), Err)
    }

    fn within(&mut self, of: ResourceType, name: &str, value: &str) -> Result<Vec<Criterion>, Refusal> {
        let criterion = self.criterion(of, name, value)?;
        Ok([vec![criterion], self.host.confinement(of)?].concat())
    }

    /// `Observation:patient:code`
    fn reverse_chain(&mut self, of: ResourceType, name: &str, value: &str) -> Result<Criterion, Refusal> {
        let [source, code, rest] = name.splitn(3, ':').collect::<Vec<_>>()[..] else {
            return Err(Fault::invalid(format!("write _has:Type:reference:parameter, not _has:{name:.200}")).into());
        };
        let source = type_named(source)?;
        let parameter = named(source, code)?;
        targets_of(parameter, of.name())?;
        Ok(Criterion::Has(source, parameter, self.within(source, rest, value)?))
    }

    fn plain(&mut self, parameter: &'static Parameter, modifier: &str, value: &str) -> Result<Criterion, Refusal> {
        use SearchType as Kind;
        let code = parameter.definition.code;
        let texts: Vec<&str> = split(value, ',').collect();
        self.spend(texts.len())?;
        let unreadable = |cause: String| Refusal::Other(Fault::invalid(format!("the search parameter {code} {cause}")));
        if texts.contains(&"") {
            return Err(unreadable("has an empty value".to_owned()));
        }
        let base = self.host.base();
        let each = |read: &dyn Fn(&str) -> Result<Test, String>| {
            let tests = texts.iter().map(|it| read(it).map_err(unreadable));
            tests.collect::<Result<_, _>>().map(|it| Criterion::Value(parameter, it))
        };
        let not = |it| Criterion::Not(Box::new(it));
        match (parameter.kind, modifier) {
            (_, "") if code == "_id" => Ok(Criterion::Id(texts.into_iter().map(unescape).collect())),
            (_, "not") if code == "_id" => self.plain(parameter, "", value).map(not),
            (Kind::Composite, "") => {
                let alternatives = texts.iter().map(|it| values::composite(parameter, it, base).map_err(unreadable));
                Ok(Criterion::Composite(parameter, alternatives.collect::<Result<_, _>>()?))
            }
            (Kind::Special, "") => {
                let alternatives = texts.iter().map(|it| values::special(code, it).map_err(unreadable));
                Ok(Criterion::Special(alternatives.collect::<Result<_, _>>()?))
            }
            (kind, _) if code == "_id" || matches!(kind, Kind::Composite | Kind::Special) => {
                Err(unknown_modifier(code, modifier))
            }
            (_, "missing") => match value {
                "true" => Ok(not(Criterion::Value(parameter, vec![Test::Present]))),
                "false" => Ok(Criterion::Value(parameter, vec![Test::Present])),
                _ => Err(unreadable(format!("takes true or false after :missing, not \"{value:.40}\""))),
            },
            (Kind::Token, "") => each(&|it| Ok(Test::Token(parameter.without_implied_system(values::token(it)?)))),
            (Kind::Token, "not") => self.plain(parameter, "", value).map(not),
            (Kind::Token, "not-in") => self.plain(parameter, "in", value).map(not),
            (Kind::Token, "text") => each(&|it| Ok(Test::Text(unescape(it)))),
            (Kind::Token, "of-type") => each(&values::of_type),
            (Kind::Token, "in") => {
                let sets = texts.iter().map(|it| self.host.value_set(&unescape(it)).map(Test::InSet));
                Ok(Criterion::Value(parameter, sets.collect::<Result<_, _>>()?))
            }
            (Kind::Token, "below" | "above") => {
                let kin = texts.iter().map(|it| self.kin(values::token(it).map_err(unreadable)?, modifier));
                let tokens = kin.collect::<Result<Vec<_>, _>>()?.concat().into_iter();
                Ok(Criterion::Value(
                    parameter,
                    tokens.map(|it| Test::Token(parameter.without_implied_system(it))).collect(),
                ))
            }
            (Kind::String, "contains") => each(&|it| Ok(Test::Contains(unescape(it)))),
            (Kind::String, "exact") => each(&|it| Ok(Test::Exact(unescape(it)))),
            (Kind::Uri, "below") => each(&|it| Ok(Test::UriBelow(unescape(it)))),
            (Kind::Uri, "above") => each(&|it| Ok(Test::UriAbove(unescape(it)))),
            (Kind::Reference, "identifier") => each(&|it| values::token(it).map(Test::ReferenceIdentifier)),
            (Kind::Reference, _) => {
                let targets = targets_of(parameter, modifier)?;
                let tests = texts.iter().map(|it| values::reference(it, &targets, base).map_err(unreadable));
                // A canonical URL may look like the address of a resource.
                let urls = texts.iter().filter(|it| parameter.takes_canonicals() && it.contains("://"));
                let urls = urls.map(|it| Ok(Test::Url(Canonical::parse(&unescape(it)))));
                Ok(Criterion::Value(parameter, tests.chain(urls).collect::<Result<_, _>>()?))
            }
            (kind, "") => each(&|it| values::test(kind, it, base)),
            _ => Err(unknown_modifier(code, modifier)),
        }
    }

    /// A code with those below it, or above it, in its system.
    fn kin(&self, token: Token, direction: &str) -> Result<Vec<Token>, Refusal> {
        let Token { system: Some(system), code: Some(code) } = &token else {
            return Err(Fault::invalid(format!(":{direction} needs system|code")).into());
        };
        let terminology = self.host.terminology()?;
        let concepts = terminology.code_system(&Canonical::parse(system)).filter(|it| it.is_complete());
        let missing = || {
            Fault::unprocessable(format!(":{direction} needs the whole code system {system:.200}, which is not loaded"))
        };
        let concepts = concepts.ok_or_else(missing)?;
        let others = if direction == "below" { concepts.descendants(code) } else { concepts.ancestors(code) };
        Ok(others
            .into_iter()
            .chain([code.as_str()])
            .map(|it| Token { code: Some(it.to_owned()), ..token.clone() })
            .collect())
    }

    /// Counts values against the limit.
    pub fn spend(&mut self, amount: usize) -> Result<(), Fault> {
        let is_enough = amount <= self.room;
        self.room = self.room.saturating_sub(amount);
        is_enough.then_some(()).ok_or_else(too_much)
    }
}

pub fn named(of: ResourceType, code: &str) -> Result<&'static Parameter, Refusal> {
    Parameter::named(of, code).ok_or_else(|| {
        let known = Parameter::all(of).iter().map(|it| it.definition.code).collect::<Vec<_>>().join(", ");
        Refusal::Unknown(format!("the search parameter \"{code:.64}\" is not supported; {of} has {known}"))
    })
}

pub fn type_named(name: &str) -> Result<ResourceType, Refusal> {
    ResourceType::of(name).ok_or_else(|| Refusal::Unknown(format!("\"{name:.64}\" is not a FHIR R4 resource type")))
}

/// The types that a reference parameter leads to: the one named, or all if none is.
pub fn targets_of(parameter: &Parameter, name: &str) -> Result<Vec<ResourceType>, Refusal> {
    let code = parameter.definition.code;
    if parameter.kind != SearchType::Reference {
        return Err(Refusal::Unknown(format!(
            "the search parameter {code} is not a reference, so it cannot be followed"
        )));
    }
    let mut targets = parameter.targets();
    targets.retain(|it| name.is_empty() || it.name() == name);
    match ResourceType::of(name) {
        _ if !targets.is_empty() => Ok(targets),
        Some(of) => Err(Refusal::Unknown(format!("the search parameter {code} does not refer to the type {of}"))),
        None => Err(unknown_modifier(code, name)),
    }
}

fn unknown_modifier(code: &str, modifier: &str) -> Refusal {
    Refusal::Unknown(format!("the modifier in \"{code}:{modifier:.64}\" is not supported"))
}

fn too_much() -> Fault {
    let message =
        format!("a search may have {MAX_PARAMETERS} parameters and {MAX_VALUES} values; give each chain its type");
    Fault::new(FaultKind::TooLarge, message)
}

impl From<Fault> for Refusal {
    fn from(fault: Fault) -> Self {
        Self::Other(fault)
    }
}

impl From<Refusal> for Fault {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Unknown(message) => Self::invalid(message),
            Refusal::Other(fault) => fault,
        }
    }
}
