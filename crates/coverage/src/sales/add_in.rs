//! An add-in that a member holds, with its locked terms, and the Coverage that records it.

use std::collections::BTreeMap;

use payerd_fhir::build::{self, coding, concept, extension, period, reference};
use payerd_fhir::{Coding, Json, Node, Reference, Resource, ResourceKey, object};
use payerd_pricing::Money;

use crate::member::{COVERAGE_CLASS, class};
use crate::read::{extension_value, money, parts};
use crate::{Code, Npi, Source, Term, code, own_url};

pub(crate) const BASE_COVERAGE: &str = own_url!("StructureDefinition/base-coverage");
const PROVIDER: &str = own_url!("StructureDefinition/add-in-provider");
const PRACTITIONER: &str = own_url!("StructureDefinition/add-in-practitioner");
const PAYROLL: &str = own_url!("StructureDefinition/add-in-payroll");
const UNITS: &str = own_url!("StructureDefinition/add-in-units");
const SERVICE: &str = own_url!("StructureDefinition/add-in-service");
const FEE: &str = own_url!("StructureDefinition/add-in-fee");
const COPAY: &str = own_url!("StructureDefinition/add-in-copay");
const VERSION: &str = own_url!("StructureDefinition/add-in-version");

/// An active Coverage that adds to a base one.
#[derive(Debug, Clone)]
pub(crate) struct AddIn {
    pub source: Source,
    pub id: String,
    pub base: ResourceKey,
    /// The code of a service, a family or a collection, or the name of a chronic add-in: as written, and as compared.
    pub name: String,
    pub benefit: String,
    pub term: Term,
    pub provider: Option<Npi>,
    pub practitioner: Option<Npi>,
    pub copay: Option<Money>,
    pub payroll: Money,
    /// In encounters.
    pub units: Option<u32>,
    pub services: Vec<Code>,
    pub fees: Vec<(Code, Money)>,
    /// The most that the member pays for some core families, by the family's code as it is compared.
    pub copays: BTreeMap<String, Money>,
}

impl AddIn {
    pub fn read(resource: &Resource) -> Result<Self, String> {
        let coverage = resource.root();
        let base = extension_value(coverage, BASE_COVERAGE).and_then(Reference::read).and_then(Reference::key);
        let npi = |url, fault| extension_value(coverage, url).map(|it| Npi::read(it).ok_or(fault)).transpose();
        let copay = coverage.get("costToBeneficiary").and_then(|it| it.items().next()?.choice("value"));
        let units = extension_value(coverage, UNITS).map(|it| it.as_i64().and_then(|it| it.try_into().ok()));
        let name = class(coverage, "subplan").ok_or("an add-in needs a subplan class")?;
        let read_code = |it: Node<'_>| Coding::read(it).and_then(Code::of);
        Ok(Self {
            source: Source::of(resource),
            id: resource.id().unwrap_or_default().to_owned(),
            base: base.ok_or("base-coverage must refer to a Coverage")?,
            name: name.to_owned(),
            benefit: code::normalize(name),
            term: Term::read(coverage.get("period"))?,
            provider: npi(PROVIDER, "add-in-provider must be an NPI")?,
            practitioner: npi(PRACTITIONER, "add-in-practitioner must be an NPI")?,
            copay: copay.map(|(_, amount)| money(amount)).transpose()?,
            payroll: extension_value(coverage, PAYROLL).map(money).transpose()?.unwrap_or_default(),
            units: units.map(|it| it.ok_or("add-in-units must be a count")).transpose()?,
            services: coverage.extensions(SERVICE).filter_map(|it| read_code(it.get("valueCoding")?)).collect(),
            fees: amounts(coverage, FEE, read_code)?,
            copays: amounts(coverage, COPAY, |it| it.as_str().map(code::normalize))?.into_iter().collect(),
        })
    }

    /// `versions` are those of the plan and the prices that it was sold by.
    pub fn to_coverage(&self, base: &Resource, versions: &[Source]) -> Json {
        let usd = |it: Money| build::usd(it.dollars());
        let spelled = |it: &Code| coding(it.system(), &it.spelled());
        let pair = |url: &str, of: Json, amount: Money| object! { "url": url, "extension": [of, extension("amount", "valueMoney", usd(amount))] };
        let mut extensions = vec![
            extension(BASE_COVERAGE, "valueReference", reference(&self.base)),
            extension(PROVIDER, "valueIdentifier", self.provider.as_ref().map(Npi::to_identifier)),
            extension(PRACTITIONER, "valueIdentifier", self.practitioner.as_ref().map(Npi::to_identifier)),
            extension(PAYROLL, "valueMoney", usd(self.payroll)),
            extension(UNITS, "valuePositiveInt", self.units),
        ];
        extensions.extend(self.services.iter().map(|it| extension(SERVICE, "valueCoding", spelled(it))));
        extensions
            .extend(self.fees.iter().map(|(it, fee)| pair(FEE, extension("for", "valueCoding", spelled(it)), *fee)));
        extensions.extend(
            self.copays.iter().map(|(it, most)| pair(COPAY, extension("for", "valueCode", it.to_lowercase()), *most)),
        );
        extensions.extend(versions.iter().map(|it| extension(VERSION, "valueString", it.to_string())));
        object! {
            "resourceType": "Coverage",
            "id": &self.id,
            "extension": Json::from_iter(extensions),
            "status": "active",
            "beneficiary": base.root().get("beneficiary"),
            "period": period(self.term.first, self.term.last),
            "payor": base.root().get("payor"),
            "class": [object! { "type": concept(COVERAGE_CLASS, "subplan"), "value": &self.name }],
            "costToBeneficiary": [self.copay.map(|it| object! { "valueMoney": usd(it) })],
        }
    }
}

/// The extensions that each give an `amount` `for` something.
fn amounts<T>(coverage: Node<'_>, url: &str, read: impl Fn(Node<'_>) -> Option<T>) -> Result<Vec<(T, Money)>, String> {
    let pair = |extension: Node<'_>| {
        let parts: BTreeMap<&str, Node<'_>> = parts(extension).collect::<Result<_, _>>()?;
        let both = parts.get("for").and_then(|it| read(*it)).zip(parts.get("amount"));
        let (of, amount) = both.ok_or_else(|| format!("{url} needs \"for\" and \"amount\""))?;
        Ok((of, money(*amount)?))
    };
    coverage.extensions(url).map(pair).collect()
}
