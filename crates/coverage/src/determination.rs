//! The answer, with its reasons and the versions it rests on.

use std::sync::Arc;

use payerd_fhir::{Canonical, Json, ResourceKey, object};
use payerd_pricing::Money;
use payerd_pricing::sharing::Charge;
use serde::{Deserialize, Serialize};

use crate::{DataError, Named, Rules, Source, Term};

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Determination {
    pub covered: Covered,
    /// None exactly when the service is not covered.
    pub authorization: Option<Authorization>,
    pub documentation: Vec<Documentation>,
    pub questionnaires: Vec<Canonical>,
    /// The policies that apply, but for those that the provider is exempt from.
    pub policies: Vec<Arc<Rules>>,
    /// What an order's clinical codes were mapped to.
    pub billing_codes: Vec<Named>,
    /// What would settle a conditional answer.
    pub info_needed: Option<InfoNeeded>,
    pub prices: Vec<Price>,
    /// What a claim or a purchase would be held to. None until the provider, or a flat price, settles it.
    pub terms: Option<Terms>,
    /// That of the encounter type. None if the service is no benefit that the plan knows.
    pub priority: Option<i64>,
    /// The code of the coverage family.
    pub family: Option<String>,
    /// When the add-in that covers the service runs.
    pub add_in_term: Option<Term>,
    /// The payer's own Patient and Coverage.
    pub member: Option<ResourceKey>,
    pub coverage: Option<ResourceKey>,
    pub reasons: Vec<Reason>,
    pub sources: Vec<Source>,
}

/// It is stored as JSON, so its members' names are a format.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct Terms {
    /// The family, or the code of a service that the plan prices on its own.
    pub benefit: String,
    pub charge: Charge,
    /// What buying the add-in would deduct from pay.
    pub payroll: Money,
    /// The id of the Coverage of the add-in that covers the service, or lowers its copay.
    pub(crate) add_in: Option<String>,
    pub(crate) is_out_of_network: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Price {
    pub kind: PriceKind,
    pub amount: Money,
}

/// The text is for the provider who asked, and never for a log.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Reason {
    pub code: ReasonCode,
    pub text: String,
}

/// Declares an enum whose variants each have a fixed code, which stored answers depend on.
macro_rules! coded {
    ($(#[$doc:meta])* $name:ident { $($(#[$about:meta])* $variant:ident = $code:literal,)* }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
        #[non_exhaustive]
        pub enum $name { $($(#[$about])* $variant,)* }

        impl $name {
            pub fn code(self) -> &'static str {
                match self { $(Self::$variant => $code,)* }
            }

            pub fn from_code(code: &str) -> Option<Self> {
                match code { $($code => Some(Self::$variant),)* _ => None }
            }
        }
    };
}

coded!(Covered {
    Yes = "covered",
    No = "not-covered",
    /// It depends on something that the provider can supply.
    Conditional = "conditional",
    /// The payer's own data, or a system, is at fault.
    CannotTell = "indeterminate",
});

coded!(Authorization {
    NotNeeded = "no-auth",
    Needed = "auth-needed",
    /// It is needed, and has been issued.
    Satisfied = "satisfied",
    Conditional = "conditional",
    CannotTell = "indeterminate",
});

coded!(Documentation {
    Clinical = "clinical",
    Administrative = "admin",
    Patient = "patient",
});

coded!(InfoNeeded {
    Performer = "performer",
    ContractWindow = "contract-window",
    DetailCode = "detail-code",
    Other = "OTH",
});

coded!(PriceKind {
    InNetwork = "in-network",
    /// At an in-network provider that has no rank.
    InNetworkEstimate = "in-network-estimate",
    InNetworkLowest = "in-network-lowest",
    InNetworkHighest = "in-network-highest",
    OutOfNetwork = "out-of-network",
    /// For each day of a stay.
    Daily = "daily",
    /// From the deductible and coinsurance, and what such care has cost.
    CostShareEstimate = "cost-share-estimate",
    /// All that the member would pay, copay and payroll deduction, after buying the add-in.
    AddIn = "add-in",
    AddInEstimate = "add-in-estimate",
    AddInLowest = "add-in-lowest",
    AddInHighest = "add-in-highest",
});

coded!(ReasonCode {
    NoMemberFound = "no-member-found",
    CoverageNotFound = "coverage-not-found",
    NoActiveCoverage = "no-active-coverage",
    Technical = "technical",
    MemberUnconfirmed = "member-unconfirmed",
    OutsideTerm = "outside-term",
    UnknownPlan = "unknown-plan",
    FaultyData = "faulty-data",
    UnknownService = "unknown-service",
    SeveralServices = "several-services",
    DiagnosisNeeded = "diagnosis-needed",
    NoBenefit = "no-benefit-listed",
    Core = "core-benefit",
    Excluded = "excluded",
    AddInHeld = "add-in-held",
    AddInRequired = "add-in-required",
    ProviderMismatch = "provider-mismatch",
    ProviderNeeded = "provider-needed",
    OutOfNetwork = "out-of-network",
    Ranked = "provider-ranked",
    NoPrice = "no-price",
    ChosenCopay = "chosen-copay",
    Discount = "discount",
    Credit = "contextual-credit",
    PopulationRange = "population-range",
    CostSharing = "cost-sharing",
    LimitReached = "limit-reached",
    Policy = "policy",
    GoldCard = "gold-card",
});

impl Determination {
    pub(crate) fn not_covered(code: ReasonCode, text: impl Into<String>) -> Self {
        Self::new(Covered::No, None).because(code, text)
    }

    pub fn cannot_tell(code: ReasonCode, text: impl Into<String>) -> Self {
        Self::new(Covered::CannotTell, Some(Authorization::CannotTell)).because(code, text)
    }

    pub fn conditional(needed: InfoNeeded, code: ReasonCode, text: impl Into<String>) -> Self {
        let undecided = Self::new(Covered::Conditional, Some(Authorization::Conditional));
        Self { info_needed: Some(needed), ..undecided }.because(code, text)
    }

    /// Marks the authorization as issued. What was to be documented for it is no longer asked for.
    pub fn satisfy(&mut self) {
        let others = || self.policies.iter().filter(|it| !it.authorization);
        self.authorization = Some(Authorization::Satisfied);
        self.documentation.retain(|kind| others().any(|it| it.documentation.contains(kind)));
        self.questionnaires.retain(|form| others().flat_map(|it| it.forms()).any(|it| it == *form));
    }

    pub fn has_reason(&self, code: ReasonCode) -> bool {
        self.reasons.iter().any(|it| it.code == code)
    }

    /// All its reasons, as sentences.
    pub fn explanation(&self) -> String {
        Vec::from_iter(self.reasons.iter().map(|it| it.text.as_str())).join(" ")
    }

    /// The one amount at the provider that was named, or at every provider.
    pub fn price(&self) -> Option<&Price> {
        use PriceKind::{AddInHighest, AddInLowest, InNetworkHighest, InNetworkLowest};
        self.prices.first().filter(|it| {
            self.terms.is_some() && !matches!(it.kind, InNetworkLowest | InNetworkHighest | AddInLowest | AddInHighest)
        })
    }

    /// The form in which answers are stored and read back.
    pub fn to_json(&self) -> Json {
        let price = |it: &Price| object! { "kind": it.kind.code(), "usd": it.amount.dollars() };
        let reason = |it: &Reason| object! { "code": it.code.code(), "text": &it.text };
        let source = |it: &Source| object! { "resource": it.to_string(), "version": it.version.as_deref() };
        object! {
            "covered": self.covered.code(),
            "authorization": self.authorization.map(Authorization::code),
            "documentation": Json::from_iter(self.documentation.iter().map(|it| it.code())),
            "questionnaires": Json::from_iter(&self.questionnaires),
            "billingCodes": Json::from_iter(self.billing_codes.iter().map(Named::to_coding)),
            "infoNeeded": self.info_needed.map(InfoNeeded::code),
            "family": self.family.as_deref(),
            "prices": Json::from_iter(self.prices.iter().map(price)),
            "addInTerm": self.add_in_term.map(|it| payerd_fhir::build::period(it.first, it.last)),
            "reasons": Json::from_iter(self.reasons.iter().map(reason)),
            "versions": Json::from_iter(self.sources.iter().map(source)),
        }
    }

    pub(crate) fn new(covered: Covered, authorization: Option<Authorization>) -> Self {
        Self {
            covered,
            authorization,
            documentation: Vec::new(),
            questionnaires: Vec::new(),
            policies: Vec::new(),
            billing_codes: Vec::new(),
            info_needed: None,
            prices: Vec::new(),
            terms: None,
            priority: None,
            family: None,
            add_in_term: None,
            member: None,
            coverage: None,
            reasons: Vec::new(),
            sources: Vec::new(),
        }
    }

    pub(crate) fn because(mut self, code: ReasonCode, text: impl Into<String>) -> Self {
        self.explain(code, text);
        self
    }

    pub(crate) fn explain(&mut self, code: ReasonCode, text: impl Into<String>) {
        self.reasons.push(Reason { code, text: text.into() });
    }
}

impl From<&DataError> for Determination {
    fn from(error: &DataError) -> Self {
        Self::cannot_tell(ReasonCode::FaultyData, error.to_string())
    }
}
