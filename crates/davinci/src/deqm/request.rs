//! The parameters that the operations on measures have in common.

use payerd_fhir::{Canonical, Fault, Identifier, Node, Period, Reference, Resource};
use payerd_measure::{Bindings, Content, Options};

use super::Call;
use super::measures::is_organization;

const COMMON: [&str; 10] = [
    "measureUrl",
    "measureId",
    "measureIdentifier",
    "measure",
    "periodStart",
    "periodEnd",
    "subject",
    "subjectGroup",
    "reporter",
    "parameters",
];

impl Call<'_> {
    pub(super) fn refuse_others(&self, own: &[&str]) -> Result<(), Fault> {
        self.parameters.refuse_others(&[&COMMON, own].concat())
    }

    /// The measures that the path and the parameters name, each once.
    pub(super) fn named_measures<'m>(&self, content: &'m Content) -> Result<Vec<&'m Resource>, Fault> {
        let by_id = |id: &str| {
            let id = id.strip_prefix("Measure/").unwrap_or(id);
            let found = content.newest(|it| it.str("id") == Some(id));
            found.ok_or_else(|| Fault::not_found(format!("there is no Measure/{id:.100}")))
        };
        let mut named = Vec::new();
        for url in self.parameters.texts("measureUrl")? {
            named.push(content.measure(&Canonical::parse(url))?);
        }
        for id in self.parameters.texts("measureId")? {
            named.push(by_id(id)?);
        }
        for name in self.parameters.texts("measure")? {
            named.push(content.measure_called(name)?);
        }
        for parameter in self.parameters.all("measureIdentifier") {
            named.push(by_identifier(content, parameter)?);
        }
        if let Some(id) = self.instance {
            let own = by_id(id)?;
            if named.iter().any(|it| !std::ptr::eq(*it, own)) {
                return Err(Fault::invalid(format!(
                    "the path names Measure/{id}, so the parameters may name no other"
                )));
            }
            named.push(own);
        }
        let is_first = |at: &usize| !named[..*at].iter().any(|it| std::ptr::eq(*it, named[*at]));
        Ok((0..named.len()).filter(is_first).map(|at| named[at]).collect())
    }

    pub(super) fn options(&self) -> Result<Options, Fault> {
        let (start, end) = (self.parameters.required("periodStart")?, self.parameters.required("periodEnd")?);
        let bindings = self.resource("parameters", "Parameters")?.map(Bindings::read).transpose()?;
        Ok(Options {
            period: Period { start: Some(start), end: Some(end) },
            zone: self.zone.clone(),
            parameters: bindings.unwrap_or_default(),
            notations: self.measures.notations.clone(),
            unoptimised: false,
        })
    }

    /// The stored Organization that reports, if the request or the configuration names one.
    pub(super) fn reporter(&self) -> Result<Option<Resource>, Fault> {
        let Some(reference) = self.parameters.text("reporter")?.or(self.measures.reporter.as_deref()) else {
            return Ok(None);
        };
        let key = Reference::parse(reference).key().filter(|_| is_organization(reference));
        let key =
            key.ok_or_else(|| Fault::invalid(format!("reporter must be Organization/id, not \"{reference:.100}\"")))?;
        self.store.read(&key)?.map(Some).ok_or_else(|| Fault::not_found(format!("the reporter {key} is not stored")))
    }

    /// A parameter that holds a resource of this type.
    pub(super) fn resource(&self, name: &str, of: &str) -> Result<Option<Node<'_>>, Fault> {
        let Some(parameter) = self.parameters.one(name)? else { return Ok(None) };
        let resource = parameter.get("resource").filter(|it| it.str("resourceType") == Some(of));
        resource.map(Some).ok_or_else(|| Fault::invalid(format!("the parameter {name} must hold a {of} resource")))
    }
}

/// The value is an Identifier, `system|value` or a bare value.
fn by_identifier<'m>(content: &'m Content, parameter: Node<'_>) -> Result<&'m Resource, Fault> {
    let from_text = |text| match str::split_once(text, '|') {
        Some((system, value)) => Identifier { system: Some(system), value },
        None => Identifier { system: None, value: text },
    };
    let wanted =
        parameter.choice("value").and_then(|(_, it)| it.as_str().map(from_text).or_else(|| Identifier::read(it)));
    let wanted = wanted.ok_or_else(|| Fault::invalid("the parameter measureIdentifier needs a value"))?;
    let is_wanted =
        |it: Identifier<'_>| it.value == wanted.value && (wanted.system.is_none() || it.system == wanted.system);
    let found = content.newest(|it| it.list("identifier").filter_map(Identifier::read).any(is_wanted));
    found.ok_or_else(|| Fault::not_found(format!("no measure has the identifier {:.200}", wanted.value)))
}
