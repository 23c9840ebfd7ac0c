//! From a sound call to a judgement of each order: gather, match, determine, review.

use std::sync::Arc;

use payerd_coverage::guidance::Offer;
use payerd_coverage::{
    Card, Catalog, Determination, InfoNeeded, Member, Membership, Person, ReasonCode, Record, Review, Service,
    Standing, match_member,
};
use payerd_fhir::{Fault, Node, Resource};
use payerd_store::View;

use super::Ehr;
use super::envelope::Call;
use super::insurance::{self, Insurance};
use super::options::Topic;
use super::orders;
use super::records::{Records, patient_id};
use crate::contents::{Gap, name_of, subject};
use crate::order::Order;
use crate::slips::refuse_misreadings;
use crate::{Context, Judgement, judgement};

pub(crate) struct Answer<'a> {
    pub order: Order<'a>,
    /// The EHR's Patient and Coverage.
    pub holder: Option<(Node<'a>, Node<'a>)>,
    /// How the EHR refers to the Coverage.
    pub coverage: Option<&'a str>,
    /// The payer's own record of it.
    pub own_coverage: Option<Resource>,
    pub service: Option<Service>,
    pub judgement: Judgement,
    /// A provider nearby at which the member would pay less.
    pub cheaper: Option<Offer>,
}

/// Judges the call again after each round of fetches, until nothing more is wanted.
pub(crate) fn with_answers<T>(
    call: &Call<'_>,
    ehr: &dyn Ehr,
    context: Context<'_>,
    finish: impl FnOnce(Vec<Answer<'_>>, &Arc<Catalog>) -> Result<T, Fault>,
) -> Result<T, Fault> {
    orders::check_carried(call, context.validator)?;
    let mut records = Records::new(call, ehr);
    let catalog = context.payer.catalog(context.store)?;
    loop {
        let questions = gather(call, &records, context);
        if records.is_complete() {
            let answering = Answering { call, context, records: &records, catalog: &catalog };
            let answers = questions.as_ref().map_err(Fault::clone).and_then(|it| answering.all(it));
            if records.is_complete() {
                // Cards are advice, and a client that wants nothing else is not refused for lack of data.
                let is_excused = answers.is_err() && !call.options.wants(Topic::COVERAGE);
                return finish(if is_excused { Vec::new() } else { answers? }, &catalog);
            }
        }
        drop(questions);
        records.fetch();
    }
}

/// One order, with all that could be found for it.
struct Question<'a> {
    order: Order<'a>,
    patient: Result<Node<'a>, Gap>,
    insurance: Result<Insurance<'a>, Gap>,
    service: Result<Service, Gap>,
}

fn gather<'a>(call: &Call<'a>, records: &'a Records<'_>, context: Context<'_>) -> Result<Vec<Question<'a>>, Fault> {
    if records.denies_patient() {
        return Err(Fault::invalid("prefetch.patient is null: the EHR has no Patient with context.patientId"));
    }
    let orders = orders::find(call, records);
    if !records.is_complete() {
        // These will be needed whatever the orders turn out to be, so they go out in the same round.
        drop((records.patient(), records.coverages()));
    }
    let question = |order: Order<'a>| {
        let insurance = insurance::choose(order.resource, call, records)?;
        Ok(Question { order, patient: records.patient(), insurance, service: order.service(records, context.today()) })
    };
    orders?.into_iter().map(question).collect()
}

struct Answering<'a> {
    call: &'a Call<'a>,
    context: Context<'a>,
    records: &'a Records<'a>,
    catalog: &'a Catalog,
}

impl Answering<'_> {
    fn all<'q>(&self, questions: &'q [Question<'q>]) -> Result<Vec<Answer<'q>>, Fault> {
        orders::check_referenced(self.call, questions.iter().map(|it| it.order), self.context.validator)?;
        let orders = Vec::from_iter(questions.iter().map(|it| it.order.resource));
        let mut answers = Vec::new();
        // Orders under one coverage, which is nearly always all of them, share one match.
        let coverage_of = |it: &Question<'_>| it.insurance.as_ref().ok().map(|it| it.coverage.address());
        for group in questions.chunk_by(|left, right| coverage_of(left) == coverage_of(right)) {
            match (&group[0].patient, &group[0].insurance) {
                (Ok(patient), Ok(insurance)) => {
                    let of_member =
                        |view: &mut View<'_>| self.of_member(view, group, *patient, insurance.coverage, &orders);
                    answers.extend(self.context.store.view(of_member)?)
                }
                _ => {
                    for question in group {
                        let gaps = [question.patient.as_ref().err(), question.insurance.as_ref().err()];
                        answers.push(self.unreviewed(question, without_data(gaps.into_iter().flatten())?));
                    }
                }
            }
        }
        Ok(answers)
    }

    fn of_member<'q>(
        &self,
        view: &mut View<'_>,
        questions: &'q [Question<'q>],
        patient: Node<'q>,
        coverage: Node<'q>,
        orders: &[Node<'_>],
    ) -> Result<Vec<Answer<'q>>, Fault> {
        let Context { validator, payer, .. } = self.context;
        refuse_misreadings(validator, [patient, coverage])?;
        let (candidates, card) = (payer.candidates(view, patient, coverage)?, Card::read(coverage));
        let membership = match_member(&Person::read(patient), &card, &candidates);
        insurance::check_payer(view, coverage, self.records, self.catalog, &membership, self.context)?;
        let record = self.records.evidence(patient, orders);
        let answer = |question: &'q Question<'q>| {
            let mut answer = match (self.doubt(question.order), &question.service) {
                (Some(doubt), _) => self.unreviewed(question, doubt),
                (None, Ok(service)) => self.judge(view, question, service.clone(), &membership, &record)?,
                (None, Err(gap)) => self.unreviewed(question, without_data([gap])?),
            };
            answer.holder = Some((patient, coverage));
            answer.own_coverage = own_coverage(&answer.judgement.answer, &candidates);
            Ok(answer)
        };
        questions.iter().map(answer).collect()
    }

    fn judge<'q>(
        &self,
        view: &mut View<'_>,
        question: &'q Question<'q>,
        mut service: Service,
        membership: &Membership<'_>,
        record: &Record<'_>,
    ) -> Result<Answer<'q>, Fault> {
        let mut determination = self.catalog.determine(membership, &service);
        if determination.policies.iter().any(|it| !it.exempt.is_empty()) {
            service.requester = question.order.requester(self.records);
            determination = self.catalog.determine(membership, &service);
        }
        let review = judgement::review(view, &determination, &service, record, &[])?;
        for group in determination.policies.iter().flat_map(|it| it.groups()).filter(|_| self.call.hook.is_primary()) {
            let standing = |id: &str| review.finding(id).map(|it| it.standing);
            if group.iter().map(|it| standing(&it.id)).max() == Some(Some(Standing::Missing)) {
                group.iter().for_each(|it| self.records.seek(it));
            }
        }
        let mut answer = self.unreviewed(question, determination);
        answer.judgement.review = review;
        if answer.judgement.approves() {
            service.requester = question.order.requester(self.records);
        }
        let is_ranked = self.call.options.wants(Topic::COST) && answer.judgement.answer.has_reason(ReasonCode::Ranked);
        let cheaper =
            is_ranked.then(|| self.catalog.cheaper_nearby(membership, &service, &answer.judgement.answer)).flatten();
        Ok(Answer { service: Some(service), cheaper, ..answer })
    }

    fn unreviewed<'q>(&self, question: &'q Question<'q>, answer: Determination) -> Answer<'q> {
        let order = question.order;
        let chosen = question.insurance.as_ref().ok().map(|it| it.reference.as_str());
        let label = name_of(order.resource).unwrap_or_else(|| "An order with no id".to_owned());
        Answer {
            order,
            holder: None,
            coverage: chosen.or_else(|| insurance::named(order.resource, self.records).next()),
            own_coverage: None,
            cheaper: None,
            service: question.service.as_ref().ok().cloned(),
            judgement: Judgement { label, answer, review: Review::default() },
        }
    }

    /// The answer for an order that cannot be taken at its word.
    fn doubt(&self, order: Order<'_>) -> Option<Determination> {
        // A group's appointment names other patients beside this one.
        let actors = order.resource.list("participant").filter_map(|it| it.get("actor"));
        let patients: Vec<String> = actors.chain(subject(order.resource)).filter_map(patient_id).collect();
        if !patients.is_empty() && patients.iter().all(|it| it != self.call.patient_id) {
            let text = "The order is for a patient other than the one in the hook's context.";
            return Some(Determination::conditional(InfoNeeded::Other, ReasonCode::MemberUnconfirmed, text));
        }
        order.doubt()
    }
}

fn own_coverage(answer: &Determination, candidates: &[Member]) -> Option<Resource> {
    candidates.iter().find_map(|it| it.coverage(&answer.coverage.as_ref()?.id)).cloned()
}

/// 412 when there was nothing to query with; "cannot tell" when a query failed (resp-43).
fn without_data<'g>(gaps: impl IntoIterator<Item = &'g Gap>) -> Result<Determination, Fault> {
    let mut causes = Vec::new();
    for gap in gaps {
        match gap {
            Gap::Failed(cause) => causes.push(cause.as_str()),
            Gap::NoAccess(_) => return Err(gap.clone().refusal()),
        }
    }
    Ok(Determination::cannot_tell(ReasonCode::Technical, causes.join("; ")))
}
