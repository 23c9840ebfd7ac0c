//! `Group/$bulk-member-match`: <https://hl7.org/fhir/us/davinci-pdex/OperationDefinition-BulkMemberMatch.html>.

use payerd_fhir::build::{concept, extension, parameter, parameters, period, reference};
use payerd_fhir::{Fault, FaultKind, Json, Node, Parameters, Resource, object};
use payerd_store::Draft;

use super::member_match::{Asked, Outcome};
use super::{Party, Settings, consent};
use crate::Context;
use crate::slips::refuse_misreadings;

const MOST_MEMBERS: usize = 20_000;
/// How many are matched between two writes.
const AT_ONCE: usize = 200;
pub(super) const RESULTS: &str = pdex!("CodeSystem/PdexMultiMemberMatchResultCS");
pub(super) const SUBMITTED: &str = pdex!("StructureDefinition/base-ext-match-parameters");

/// Refuses a request that cannot be read, and gives the payer that it is for: the caller's, or else the first that a
/// Consent names.
pub fn check_bulk_match(body: &Resource, caller: Option<&Party>, context: Context<'_>) -> Result<Party, Fault> {
    let all = read(body)?;
    for (at, asked) in all.iter().enumerate() {
        refuse_misreadings(context.validator, asked.resources()).map_err(|it| placed(it, at))?;
    }
    let named = || all.iter().find_map(|it| consent::recipient(it.consent?, None).ok());
    let nameless = || Fault::unprocessable("no Consent names its recipient, as an actor with the role IRCP");
    caller.cloned().or_else(named).ok_or_else(nameless)
}

/// Stores the matched Group under this id, and gives the operation's output. `report` is told how many are done.
pub fn bulk_member_match(
    body: &Resource,
    (payer, group): (&Party, &str),
    settings: &Settings,
    context: Context<'_>,
    report: &mut dyn FnMut(usize) -> Result<(), Fault>,
) -> Result<Json, Fault> {
    let all = read(body)?;
    let [mut matched, mut unmatched, mut constrained] = ["match", "nomatch", "consentconstraint"].map(Outcomes::new);
    for (chunk, some) in all.chunks(AT_ONCE).enumerate() {
        let found: Vec<_> = context.store.view(|view| some.iter().map(|it| it.find(view, context)).collect())?;
        context.store.write(|transaction| {
            for (asked, found) in some.iter().zip(&found) {
                let member = found.as_ref().map(|it| it.id.as_str());
                // The guide's own example calls the patient by another id, so the references need only agree.
                let consent = asked.consent.filter(|_| asked.is_consistent());
                let payer = consent.and_then(|it| consent::vet(it, Some(payer), settings, context.today()).ok());
                match asked.settle(transaction, member, payer.as_ref(), context)? {
                    Outcome::Matched if payer.is_some() => matched.add(asked.patient, member),
                    Outcome::Matched | Outcome::Withdrawn => constrained.add(asked.patient, None),
                    Outcome::Nobody | Outcome::Stopped => unmatched.add(asked.patient, None),
                }
            }
            Ok(())
        })?;
        report(chunk * AT_ONCE + some.len())?;
    }
    let characteristic = object! {
        "code": concept(RESULTS, "match"),
        "valueReference": object! { "identifier": payer.identifier() },
        "exclude": false,
        "period": period(context.today(), Json::Null),
    };
    let matched = matched.group(payer).with("id", group).with("characteristic", [characteristic]);
    let draft = Draft::of(&Resource::from_json(&matched)?)?;
    context.store.write(|it| it.update(&draft))?;
    let other = |name, it: Outcomes| parameter(name, "resource", (!it.members.is_empty()).then(|| it.group(payer)));
    let all = [
        parameter("MatchedMembers", "resource", matched),
        other("NonMatchedMembers", unmatched),
        other("ConsentConstrainedMembers", constrained),
    ];
    let profile = pdex!("StructureDefinition/pdex-parameters-multi-member-match-bundle-out");
    Ok(parameters(all).with("meta", object! { "profile": [profile] }))
}

fn read(body: &Resource) -> Result<Vec<Asked<'_>>, Fault> {
    Parameters::new(body.clone())?.refuse_others(&["MemberBundle"])?;
    match body.root().list("parameter").count() {
        0 => return Err(Fault::invalid("the parameter MemberBundle is required")),
        1..=MOST_MEMBERS => {}
        _ => return Err(Fault::new(FaultKind::TooLarge, format!("a match takes {MOST_MEMBERS} members at once"))),
    }
    let one = |bundle| {
        let asked = Asked::read(bundle, "part")?;
        if asked.consent.is_some() { Ok(asked) } else { Err(Fault::invalid("Consent is required")) }
    };
    body.root().list("parameter").enumerate().map(|(at, it)| one(it).map_err(|it| placed(it, at))).collect()
}

fn placed(mut fault: Fault, at: usize) -> Fault {
    fault.issues.iter_mut().for_each(|it| it.message = format!("MemberBundle {}: {}", at + 1, it.message));
    fault
}

/// The submitted patients who came to one result.
struct Outcomes {
    code: &'static str,
    patients: Vec<Json>,
    members: Vec<Json>,
    ids: std::collections::HashSet<String>,
}

impl Outcomes {
    fn new(code: &'static str) -> Self {
        Self { code, patients: Vec::new(), members: Vec::new(), ids: Default::default() }
    }

    /// A patient keeps the id that it came with, unless another has taken it.
    fn add(&mut self, patient: Node<'_>, member: Option<&str>) {
        let numbered = (self.members.len() + 1..).map(|it| format!("submitted-{it}"));
        let given = patient.str("id").filter(|it| payerd_fhir::is_valid_id(it)).map(str::to_owned);
        let id = given.into_iter().chain(numbered).find(|it| self.ids.insert(it.clone())).unwrap_or_default();
        let own = reference(format!("#{id}"));
        let entity = member.map_or_else(|| own.clone(), |it| reference(format!("Patient/{it}")));
        self.members
            .push(object! { "entity": entity.with("extension", [extension(SUBMITTED, "valueReference", own)]) });
        self.patients
            .push(super::transfer::demographics(patient).with("id", id).with("identifier", patient.get("identifier")));
    }

    fn group(self, payer: &Party) -> Json {
        let profile = match self.code {
            "match" => pdex!("StructureDefinition/pdex-member-match-group"),
            _ => pdex!("StructureDefinition/pdex-member-no-match-group"),
        };
        object! {
            "resourceType": "Group",
            "meta": object! { "profile": [profile] },
            "contained": self.patients,
            "identifier": [payer.identifier()],
            "active": true,
            "type": "person",
            "actual": true,
            "code": concept(RESULTS, self.code),
            "quantity": self.members.len(),
            "member": self.members,
        }
    }
}
