//! The parameters that the operations on measures have in common.

use std::sync::Arc;

use payerd_fhir::{Canonical, Coding, DateTime, Fault, Identifier, Node, Period, Precision, Resource};
use payerd_measure::{Bindings, Content, Options};

use super::Call;
use super::measures::Loaded;

/// Those that say which measures, and how to evaluate them.
const LOGIC: [&str; 9] = [
    "measureUrl",
    "measureId",
    "measureIdentifier",
    "measure",
    "measureResource",
    "periodStart",
    "periodEnd",
    "parameters",
    "manifest",
];

/// Those that say for whom, and who reports.
pub(super) const REPORTING: [&str; 14] = [
    "subject",
    "subjectGroup",
    "practitioner",
    "organization",
    "organizationResource",
    "reporter",
    "reporterResource",
    "provider",
    "providerResource",
    "location",
    "programIdentifier",
    "programUrl",
    "program",
    "topic",
];

impl Call<'_> {
    pub(super) fn refuse_others(&self, own: &[&[&str]]) -> Result<(), Fault> {
        self.parameters.refuse_others(&[&LOGIC, &*own.concat()].concat())
    }

    /// The stored content, under the request's manifest if it names one.
    pub(super) fn content(&self) -> Result<Arc<Loaded>, Fault> {
        let loaded = self.measures.loaded(self.store)?;
        self.parameters.text("manifest")?.map_or(Ok(Arc::clone(&loaded)), |it| loaded.under(&Canonical::parse(it)))
    }

    /// The measures that the path and the parameters name or hold, each once.
    pub(super) fn named_measures(&self, content: &Content) -> Result<Vec<Resource>, Fault> {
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
        let inline = self.parameters.all("measureResource").map(|it| Resource::from_node(held(it, &["Measure"])?));
        let inline: Vec<_> = inline.collect::<Result<_, _>>()?;
        if let Some(id) = self.instance {
            let own = by_id(id)?;
            if !inline.is_empty() || named.iter().any(|it| !std::ptr::eq(*it, own)) {
                return Err(Fault::invalid(format!(
                    "the path names Measure/{id}, so the parameters may name no other"
                )));
            }
            named.push(own);
        }
        let is_first = |at: &usize| !named[..*at].iter().any(|it| std::ptr::eq(*it, named[*at]));
        Ok((0..named.len()).filter(is_first).map(|at| named[at].clone()).chain(inline).collect())
    }

    /// The measures that are named, or else those of the program that is. There must be one.
    pub(super) fn required_measures(&self, content: &Content) -> Result<Vec<Resource>, Fault> {
        let mut measures = self.named_measures(content)?;
        let programs = self.programs(&["programIdentifier", "programUrl", "program"])?;
        if measures.is_empty() && !programs.is_empty() {
            measures.extend(
                content.current_measures().into_iter().filter(|it| is_in_program(it.root(), &programs)).cloned(),
            );
            if measures.is_empty() {
                return Err(Fault::not_found("no measure has that program in its useContext"));
            }
        }
        if measures.is_empty() {
            return Err(Fault::invalid("name a measure with measureUrl, measureId or measureIdentifier"));
        }
        Ok(measures)
    }

    pub(super) fn one_measure(&self, content: &Content) -> Result<Resource, Fault> {
        let mut measures = self.required_measures(content)?;
        measures.pop().filter(|_| measures.is_empty()).ok_or_else(|| Fault::invalid("this operation takes one measure"))
    }

    /// Keeps the measures that have one of the topics and are in one of the programs, where any is given.
    pub(super) fn narrow(&self, measures: &mut Vec<Resource>) -> Result<(), Fault> {
        let (topics, programs) = (self.parameters.texts("topic")?, self.programs(&["program"])?);
        let has_topic = |it: Node<'_>| topics.is_empty() || it.list("topic").any(|it| is_called(it, &topics));
        measures.retain(|it| has_topic(it.root()) && (programs.is_empty() || is_in_program(it.root(), &programs)));
        Ok(())
    }

    pub(super) fn options(&self, loaded: &Loaded) -> Result<Options, Fault> {
        let _: [DateTime; 2] = [self.parameters.required("periodStart")?, self.parameters.required("periodEnd")?];
        self.options_for_any_period(loaded)
    }

    pub(super) fn options_for_any_period(&self, loaded: &Loaded) -> Result<Options, Fault> {
        let bindings = self.resource("parameters", &["Parameters"])?.map(Bindings::read).transpose()?;
        Ok(Options {
            period: Period { start: self.parameters.parsed("periodStart")?, end: self.parameters.parsed("periodEnd")? },
            zone: self.zone.clone(),
            parameters: bindings.unwrap_or_default().or(loaded.defaults.clone()),
            ..self.measures.options.clone()
        })
    }

    /// Tells whether a resource has been written since `lastReceivedOn`. With no such parameter, all have.
    pub(super) fn is_news(&self) -> Result<impl Fn(Node<'_>) -> bool + Sync + use<>, Fault> {
        let since =
            self.parameters.text("lastReceivedOn")?.map(|it| it.replace(' ', "+").parse::<DateTime>()).transpose();
        let since = since.map_err(|it| Fault::invalid(format!("the parameter lastReceivedOn: {it}")))?;
        let since = since.map(|it| it.first(Precision::Millisecond).epoch_milliseconds());
        Ok(move |resource: Node<'_>| {
            let updated = resource.at("meta.lastUpdated").and_then(|it| DateTime::read(it.as_str()?));
            since.zip(updated).is_none_or(|(since, updated)| updated.epoch_milliseconds() > since)
        })
    }

    /// Each as its text, or the value of its Identifier.
    fn programs(&self, names: &[&str]) -> Result<Vec<&str>, Fault> {
        let values = names.iter().flat_map(|it| self.parameters.all(it)).map(|parameter| {
            let value = parameter.choice("value").and_then(|(_, it)| it.as_str().or(it.str("value")));
            value.ok_or_else(|| Fault::invalid("a program needs a value"))
        });
        values.collect()
    }

    /// A parameter that holds a resource of one of these types.
    pub(super) fn resource(&self, name: &str, types: &[&str]) -> Result<Option<Node<'_>>, Fault> {
        self.parameters.one(name)?.map(|it| held(it, types)).transpose()
    }
}

pub(super) fn held<'a>(parameter: Node<'a>, types: &[&str]) -> Result<Node<'a>, Fault> {
    let resource = parameter.get("resource").filter(|it| it.str("resourceType").is_some_and(|it| types.contains(&it)));
    let name = parameter.str("name").unwrap_or_default();
    resource.ok_or_else(|| Fault::invalid(format!("the parameter {name} must hold a {} resource", types.join(" or "))))
}

fn is_in_program(measure: Node<'_>, programs: &[&str]) -> bool {
    let contexts = measure.list("useContext").filter(|it| it.at("code.code").map(Node::text) == Some("program"));
    contexts
        .filter_map(|it| it.choice("value"))
        .any(|(_, value)| is_called(value, programs) || value.str("reference").is_some_and(|it| programs.contains(&it)))
}

/// Whether a concept has one of these as its text, as a code, or as `system|code`.
fn is_called(concept: Node<'_>, names: &[&str]) -> bool {
    let is_name = |it: &str| names.iter().any(|name| name.eq_ignore_ascii_case(it));
    let is_coded =
        |it: Coding<'_>| is_name(it.code) || is_name(&format!("{}|{}", it.system.unwrap_or_default(), it.code));
    concept.str("text").is_some_and(is_name) || Coding::all(concept).any(is_coded)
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
