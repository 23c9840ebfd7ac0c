//! The configuration options: one for each type of response, and a limit on cards.

use payerd_fhir::{Json, Node, object};

use crate::Version;

/// A type of response. Its code is both a card's topic and the name of its option.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Topic {
    pub code: &'static str,
    name: &'static str,
    description: &'static str,
}

macro_rules! topics {
    ($($constant:ident = $code:literal, $name:literal, $description:literal;)*) => {
        impl Topic {
            $(pub const $constant: Self = Self { code: $code, name: $name, description: $description };)*
            const ALL: &[Self] = &[$(Self::$constant),*];
        }
    };
}

topics! {
    COVERAGE = "coverage-info", "Coverage information", "Whether a service is covered, what it needs, and what the member pays.";
    AUTHORIZATION = "unsolicited-determ", "Authorization at order time", "Issues the authorization when the record already meets the criteria.";
    GUIDELINE = "guideline", "Policies and apps", "Links to the policy that applies, and to the plan's app for it.";
    INSTRUCTIONS = "appropriate-use", "Instructions", "What the plan wants the clinician to know about a service.";
    ALTERNATIVES = "therapy-alternatives-opt", "Alternatives", "Other services that could be ordered instead.";
    REMINDERS = "clinical-reminder", "Reminders", "Services that usually go with the one ordered, and gaps in the member's care.";
    COST = "cost", "Cheaper providers", "A provider nearby at which the member would pay less.";
    CLAIM_FORM = "claim", "Claim forms", "Forms to fill in for the claim.";
    INSURANCE = "insurance", "Coverage updates", "Corrections to the EHR's record of the coverage.";
}

const MAX_CARDS: &str = "max-cards";
const USUAL_MAX_CARDS: usize = 10;

/// A request's `davinci-crd.configuration`. What is unknown or of another type is passed over.
#[derive(Clone, Copy)]
pub(crate) struct Options<'a>(pub Option<Node<'a>>);

impl Options<'_> {
    pub fn wants(self, topic: Topic) -> bool {
        self.0.and_then(|it| it.get(topic.code)?.as_bool()) != Some(false)
    }

    pub fn max_cards(self) -> usize {
        self.0.and_then(|it| it.get(MAX_CARDS)?.as_i64()?.try_into().ok()).unwrap_or(USUAL_MAX_CARDS)
    }
}

pub(crate) fn advertised(version: Version) -> Json {
    let option = |code: &str, kind: &str, name: &str, description: &str, default: Json| {
        object! { "code": code, "type": kind, "name": name, "description": description, "default": default }
    };
    // 2.0 has no code for it.
    let topics = Topic::ALL.iter().filter(|it| **it != Topic::AUTHORIZATION || version > Version::V2_0);
    let limit = option(MAX_CARDS, "integer", "Most cards", "The most cards in one answer.", USUAL_MAX_CARDS.into());
    topics.map(|it| option(it.code, "boolean", it.name, it.description, true.into())).chain([limit]).collect()
}
