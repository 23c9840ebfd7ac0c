//! Why a form is asked for: a coverage assertion, a pended item, or an order alone.

use jiff::{SignedDuration, Timestamp};
use payerd_coverage::{Card, Catalog, Determination, Member};
use payerd_fhir::Fault;

use crate::cases::{Assertion, File};
use crate::{Context, payer};

/// How long what the record showed at order time may still lead to an authorization.
const FRESH_FOR: SignedDuration = SignedDuration::from_hours(30 * 24);

#[derive(Clone)]
pub(crate) struct Occasion {
    /// The `context`. None for an order alone, whose sender has not shown who the patient is.
    pub id: Option<String>,
    pub assertion: Assertion,
    pub answer: Determination,
    /// When the hook was called. None after PAS, when no form may issue an authorization (spec-42).
    asserted: Option<Timestamp>,
}

impl Occasion {
    /// What one of the caller's own contexts stands for. Empty if it has no such context.
    pub fn named(id: &str, catalog: &Catalog, context: Context<'_>) -> Result<Vec<Self>, Fault> {
        let mut found = Vec::new();
        if let Some(stored) = context.store.determination(id)? {
            found.extend(Assertion::of(&stored)?.map(|it| (id.to_owned(), it, Some(stored.made))));
        } else if let Some(file) = context.store.view(|view| File::tracked(view, context.sender, id, |_| true))? {
            let is_traced = |it: &&payerd_coverage::Item| {
                let mut theirs =
                    file.echo.iter().filter_map(|echo| echo.lines.get(&it.sequence)).flat_map(|it| &it.traces);
                file.trace(it) == id || theirs.any(|it| it.0 == id)
            };
            let is_whole = !file.case.items.iter().any(|it| is_traced(&it));
            for item in file.case.items.iter().filter(|it| is_whole || is_traced(it)) {
                let assertion = Assertion {
                    sender: file.case.sender.clone(),
                    member: file.case.member.clone(),
                    card: file.case.card.clone(),
                    order: file.orders.get(&item.sequence).cloned(),
                    service: item.service.clone(),
                    findings: item.review.findings.clone(),
                };
                found.push((file.trace(item), assertion, None));
            }
        }
        let occasion = |(id, assertion, asserted): (String, Assertion, _)| {
            let member =
                assertion.member.as_ref().map(|id| context.store.view(|view| payer::member(view, id))).transpose()?;
            assertion.member.as_deref().into_iter().for_each(context.on_member);
            let answer = determine(member.flatten().as_ref(), &assertion, catalog);
            Ok(Self { id: Some(id), assertion, answer, asserted })
        };
        found.into_iter().filter(|it| it.1.sender == context.sender).map(occasion).collect()
    }

    /// An order under a card that this member holds.
    pub fn of_order(assertion: Assertion, holder: &Member, catalog: &Catalog) -> Self {
        Self { id: None, answer: determine(Some(holder), &assertion, catalog), assertion, asserted: None }
    }

    pub fn is_for(&self, card: &Card) -> bool {
        self.assertion.card == *card || self.assertion.card.shares_a_number_with(card)
    }

    pub fn is_from_a_hook(&self) -> bool {
        self.asserted.is_some()
    }

    pub fn may_authorize(&self, now: Timestamp) -> bool {
        self.assertion.order.is_some() && self.asserted.is_some_and(|it| now.duration_since(it) < FRESH_FOR)
    }
}

fn determine(member: Option<&Member>, assertion: &Assertion, catalog: &Catalog) -> Determination {
    use payerd_coverage::{InfoNeeded, ReasonCode};
    match member {
        Some(member) => catalog.determine(&member.membership(&assertion.card), &assertion.service),
        None => Determination::conditional(
            InfoNeeded::Other,
            ReasonCode::MemberUnconfirmed,
            "The member was not confirmed.",
        ),
    }
}
