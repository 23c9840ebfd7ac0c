//! One service with its determination and its review: the step that CRD, DTR and PAS share.

use std::collections::BTreeSet;

use payerd_coverage::{Authorization, Determination, Finding, Record, Review, Service, Verdict};
use payerd_fhir::Fault;
use payerd_store::View;

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Judgement {
    /// The order or the item, as its sender names it.
    pub label: String,
    pub answer: Determination,
    pub review: Review,
}

impl Judgement {
    /// Whether software may issue the authorization.
    pub fn approves(&self) -> bool {
        self.answer.authorization == Some(Authorization::Needed) && self.review.verdict() == Verdict::Approve
    }
}

/// Holds what the provider sent, and the payer's own record of the member, to the criteria. See [`Review::of`].
pub(crate) fn review(
    view: &mut View<'_>,
    answer: &Determination,
    service: &Service,
    sent: &Record<'_>,
    earlier: &[Finding],
) -> Result<Review, Fault> {
    let criteria = answer.policies.iter().flat_map(|it| &it.criteria);
    let unfound = criteria.filter(|criterion| earlier.iter().all(|it| it.id != criterion.id));
    let types = Vec::from_iter(BTreeSet::from_iter(unfound.flat_map(|it| it.evidence_types())));
    let own = match answer.member.as_ref().filter(|_| !types.is_empty()) {
        Some(member) => view.patient_resources(&member.id, &types)?,
        None => Vec::new(),
    };
    let mut record = sent.clone();
    own.iter().for_each(|it| record.add(it.root(), "the payer's record"));
    Ok(Review::of(answer, service, &record, earlier))
}
