//! From a sound call to its system actions: gather, match, determine.

use jiff::civil::Date;
use jiff::tz::TimeZone;
use payerd_coverage::{Card, Determination, InfoNeeded, Npi, Person, ReasonCode, Service, match_member};
use payerd_fhir::{Fault, FaultKind, Json, Node, object};

use super::envelope::Call;
use super::information::Information;
use super::insurance::{self, Insurance};
use super::orders::{self, Order};
use super::payer::Payer;
use super::records::{Gap, Records, patient_id};
use super::{Context, service};

/// A system action, and the record to keep of it.
pub type Answer = (Json, payerd_store::Determination);

pub fn answers(call: &Call<'_>, payer: &Payer, context: Context<'_>) -> Result<Vec<Answer>, Fault> {
    orders::check_carried(call, context.validator)?;
    if !call.wants_coverage_information {
        return Ok(Vec::new());
    }
    let today = TimeZone::UTC.to_datetime(context.now).date();
    let mut records = Records::new(call, context.ehr);
    if records.denies_patient() {
        return Err(Fault::invalid("prefetch.patient is null: the EHR has no Patient with context.patientId"));
    }
    loop {
        let questions = gather(call, &records, today);
        if records.is_complete() {
            let questions = questions?;
            orders::check_referenced(call, questions.iter().map(|it| it.order), context.validator)?;
            return Answering { call, payer, context, records: &records, today }.all(&questions);
        }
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

fn gather<'a>(call: &Call<'a>, records: &'a Records<'_>, today: Date) -> Result<Vec<Question<'a>>, Fault> {
    let orders = orders::find(call, records);
    if !records.is_complete() {
        // These will be needed whatever the orders turn out to be, so they go out in the same round.
        drop((records.patient(), records.coverages()));
    }
    let question = |order: Order<'a>| {
        let insurance = insurance::choose(order.resource, call, records)?;
        Ok(Question {
            order,
            patient: records.patient(),
            insurance,
            service: service::read(order, call, records, today),
        })
    };
    orders?.into_iter().map(question).collect()
}

struct Answering<'a> {
    call: &'a Call<'a>,
    payer: &'a Payer,
    context: Context<'a>,
    records: &'a Records<'a>,
    today: Date,
}

impl Answering<'_> {
    fn all(&self, questions: &[Question<'_>]) -> Result<Vec<Answer>, Fault> {
        let mut answers = Vec::new();
        // Orders under one coverage, which is nearly always all of them, share one match.
        let coverage_of = |it: &Question<'_>| it.insurance.as_ref().ok().map(|it| it.coverage.address());
        for group in questions.chunk_by(|left, right| coverage_of(left) == coverage_of(right)) {
            for (question, answer) in group.iter().zip(self.determine(group)?) {
                let order = question.order.resource;
                let chosen = question.insurance.as_ref().ok().map(|it| it.reference.as_str());
                let coverage = chosen.or_else(|| insurance::named(order, self.records).next());
                let information = Information::new(&answer, coverage, self.call.hook);
                let record = self.record(question, &answer);
                if self.was_given(information.already_on(order), &record)? {
                    continue;
                }
                let date = question.service.as_ref().map_or(self.today, |it| it.today);
                let action = object! {
                    "type": "update",
                    "description": "Add coverage information",
                    "resource": information.put_on(order, date, &record.assertion_id),
                };
                answers.push((action, record));
            }
        }
        Ok(answers)
    }

    /// One answer for each of the questions, which have the same coverage.
    fn determine(&self, questions: &[Question<'_>]) -> Result<Vec<Determination>, Fault> {
        let Some(Question { patient: Ok(patient), insurance: Ok(Insurance { coverage, .. }), .. }) = questions.first()
        else {
            let gaps = |it: &Question<'_>| [it.patient.as_ref().err().cloned(), it.insurance.as_ref().err().cloned()];
            return questions.iter().map(|it| without_data(gaps(it).into_iter().flatten().collect())).collect();
        };
        let Context { store, validator, .. } = self.context;
        let issues = [validator.misreadings(*patient), validator.misreadings(*coverage)].concat();
        if !issues.is_empty() {
            return Err(Fault::with_issues(FaultKind::Invalid, issues));
        }
        let catalog = self.payer.catalog(store)?;
        let (candidates, card) = (self.payer.candidates(store, *patient, *coverage)?, Card::read(*coverage));
        let membership = match_member(&Person::read(*patient), &card, &candidates);
        insurance::check_payer(*coverage, self.records, &catalog, &membership, store)?;
        let answer = |question: &Question<'_>| match (self.doubt(question.order.resource), &question.service) {
            (Some(doubt), _) => Ok(doubt),
            (None, Ok(service)) => Ok(catalog.determine(&membership, service)),
            (None, Err(gap)) => without_data(vec![gap.clone()]),
        };
        questions.iter().map(answer).collect()
    }

    /// The answer for an order that cannot be taken at its word.
    fn doubt(&self, order: Node<'_>) -> Option<Determination> {
        // A group's appointment names other patients beside this one.
        let people = order.list("participant").filter_map(|it| it.get("actor")).chain(orders::subject(order));
        let patients: Vec<String> = people.filter_map(patient_id).collect();
        if !patients.is_empty() && patients.iter().all(|it| it != self.call.patient_id) {
            let text = "The order is for a patient other than the one in the hook's context.";
            return Some(Determination::conditional(InfoNeeded::Other, ReasonCode::MemberUnconfirmed, text));
        }
        let mut modifiers = order.list("modifierExtension").filter(|it| orders::prohibition(*it).is_none());
        let modifier = modifiers.next()?.str("url").unwrap_or("with no url");
        let text = format!("The order has the modifier extension {modifier:.200}, which is not understood.");
        Some(Determination::cannot_tell(ReasonCode::Technical, text))
    }

    /// An answer on the order spares an action (resp-35) only if we gave it, to this member for this service.
    fn was_given(&self, assertion_id: Option<&str>, new: &payerd_store::Determination) -> Result<bool, Fault> {
        let earlier = assertion_id.map(|it| self.context.store.determination(it)).transpose()?.flatten();
        Ok(earlier.is_some_and(|it| {
            (&it.member, &it.order, &it.service) == (&new.member, &new.order, &new.service)
                && it.answer.get("provider") == new.answer.get("provider")
        }))
    }

    fn record(&self, question: &Question<'_>, answer: &Determination) -> payerd_store::Determination {
        let (order, service) = (question.order.resource, question.service.as_ref().ok());
        let codes = service.map(|it| it.alternatives.iter().flatten().map(ToString::to_string).collect::<Vec<_>>());
        payerd_store::Determination {
            assertion_id: uuid::Uuid::new_v4().to_string(),
            made: self.context.now,
            member: answer.member.as_ref().map(|it| it.id.clone()),
            coverage: answer.coverage.as_ref().map(|it| it.id.clone()),
            order: order.str("resourceType").zip(order.str("id")).map(|(kind, id)| format!("{kind}/{id}")),
            service: codes.filter(|it| !it.is_empty()).map(|it| it.join(" ")),
            answer: (answer.to_json().with("serviceDate", service.map(|it| it.date)))
                .with("provider", service.map(|it| Json::from_iter(it.provider.iter().map(Npi::as_str))))
                .with("diagnoses", service.map(|it| Json::from_iter(it.diagnoses.iter().map(ToString::to_string))))
                .with("hook", self.call.hook.name())
                .with("hookInstance", self.call.instance),
        }
    }
}

/// 412 when there was nothing to query with; "cannot tell" when a query failed (resp-43).
fn without_data(gaps: Vec<Gap>) -> Result<Determination, Fault> {
    let mut causes = Vec::new();
    for gap in gaps {
        match gap {
            Gap::Failed(cause) => causes.push(cause),
            Gap::NoAccess(_) => return Err(gap.refusal()),
        }
    }
    Ok(Determination::cannot_tell(ReasonCode::Technical, causes.join("; ")))
}
