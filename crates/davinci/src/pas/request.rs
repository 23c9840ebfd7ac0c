//! The Bundle of a `$submit` or an `$inquire`.

use payerd_coverage::{Card, Npi, Person, Record};
use payerd_fhir::{Fault, FaultKind, Issue, Node, Resource, key};

use super::x12::{self, Cause, Rejection};
use crate::Context;
use crate::contents::{Contents, is, subject};
use crate::slips::{Slips, refuse_misreadings};

/// X12's own limit on the services of one request.
const MAX_ITEMS: usize = 999;
const MAX_ENTRIES: usize = 2_000;

pub(crate) struct Request<'a> {
    pub bundle: Node<'a>,
    pub contents: Contents<'a>,
    pub claim: Node<'a>,
    pub patient: Node<'a>,
    pub insurer: Node<'a>,
    pub provider: Node<'a>,
    /// An inquiry may do without.
    pub coverage: Option<Node<'a>>,
}

impl<'a> Request<'a> {
    /// Refuses what cannot be processed (spec-35).
    pub fn read(body: &'a Resource) -> Result<Self, Fault> {
        let wrapped = body.root().list("parameter").find(|it| it.str("name") == Some("resource"));
        let bundle = wrapped.and_then(|it| it.get("resource")).unwrap_or(body.root());
        if !is(bundle, "Bundle") {
            return Err(Fault::invalid("the body must be a Bundle, or Parameters with one as \"resource\""));
        }
        let mut contents = Contents::default();
        contents.add(None, bundle);
        let claim = contents.entries.iter().map(|it| it.1).find(|it| is(*it, "Claim"));
        let claim = claim.ok_or_else(|| Fault::invalid("the Bundle has no Claim").at("Bundle.entry"))?;
        if contents.entries.len() > MAX_ENTRIES || claim.list("item").count() > MAX_ITEMS {
            let message = format!("a request may have at most {MAX_ENTRIES} entries and {MAX_ITEMS} items");
            return Err(Fault::new(FaultKind::TooLarge, message));
        }
        let party = |reference: Option<Node<'a>>, path: &str, types: &[&str]| {
            let refused = |message: String| Fault::invalid(message).at(&format!("Claim.{path}"));
            let target = reference.and_then(|it| it.str("reference"));
            let target =
                target.ok_or_else(|| refused(format!("the Claim must refer to its {}", types.join(" or "))))?;
            let found =
                contents.find(target, claim).ok_or_else(|| refused(format!("{target:.200} is not in the Bundle")))?;
            let is_right = types.iter().any(|it| is(found, it));
            is_right.then_some(found).ok_or_else(|| refused(format!("{target:.200} is no {}", types.join(" or "))))
        };
        let is_focal = |it: &Node<'_>| it.get("focal").and_then(Node::as_bool) == Some(true);
        let insurance = claim.list("insurance").find(is_focal).or(claim.list("insurance").next());
        let request = Self {
            patient: party(claim.get("patient"), "patient", &["Patient"])?,
            insurer: party(claim.get("insurer"), "insurer", &["Organization"])?,
            provider: party(claim.get("provider"), "provider", &["Organization", "PractitionerRole", "Practitioner"])?,
            coverage: insurance.map(|it| party(it.get("coverage"), "insurance.coverage", &["Coverage"])).transpose()?,
            bundle,
            claim,
            contents,
        };
        match (claim.str("use"), claim.str("status")) {
            (Some("preauthorization"), Some("active")) => Ok(request),
            (Some("preauthorization"), _) => {
                let message = "the status must be active; a request is cancelled by an update with certificationType 3";
                Err(Fault::unprocessable(message).at("Claim.status"))
            }
            _ => Err(Fault::unprocessable("the use must be preauthorization").at("Claim.use")),
        }
    }

    /// Refuses a submission that lacks an order, a performer or what is ordered, since the answer could turn on it.
    pub fn check_complete(&self) -> Result<(), Fault> {
        let require = |reference: Node<'a>, holder: Node<'a>, place: &str| {
            let absent = reference.str("reference").filter(|it| self.contents.find(it, holder).is_none());
            absent.map_or(Ok(()), |it| Err(Fault::invalid(format!("{it:.200} is not in the Bundle")).at(place)))
        };
        let team = self.claim.list("careTeam").take(MAX_ITEMS).flat_map(|it| it.list("provider"));
        team.chain(self.claim.list("facility")).try_for_each(|it| require(it, self.claim, "Claim"))?;
        for (at, item) in self.claim.list("item").enumerate() {
            let place = format!("Claim.item[{at}].extension");
            let mut orders = item.extensions(pas!("requestedService")).flat_map(|it| it.list("valueReference"));
            orders.try_for_each(|it| require(it, self.claim, &place))?;
            let Some(order) = self.order_of(item) else { continue };
            let mut named =
                ["performer", "codeReference", "medicationReference"].into_iter().flat_map(|it| order.list(it));
            named.try_for_each(|it| require(it, order, &place))?;
        }
        Ok(())
    }

    /// Gives the warnings. `profile` is the id of the Bundle's, which is held to if its package is loaded.
    pub fn check(&self, profile: &str, context: Context<'_>) -> Result<Vec<Issue>, Fault> {
        let deciding = [self.claim, self.patient].into_iter().chain(self.coverage).chain(self.orders());
        refuse_misreadings(context.validator, deciding)?;
        let mut slips = Slips::default();
        for target in self.claim.descendants(key!("reference")).filter_map(Node::as_str) {
            if self.contents.find(target, self.claim).is_none() {
                slips.add("Claim", format!("{target:.200} is not in the Bundle"));
            }
        }
        for name in ["identifier", "timestamp"].into_iter().filter(|it| self.bundle.get(it).is_none()) {
            slips.add("Bundle", format!("PAS requires {name}"));
        }
        let is_first = self.contents.entries[0].1.address() == self.claim.address();
        if self.bundle.str("type") != Some("collection")
            || !is_first
            || self.bundle.list("entry").any(|it| it.get("fullUrl").is_none())
        {
            slips.add("Bundle", "PAS requires a collection with the Claim first and a fullUrl on each entry");
        }
        let profile = format!("http://hl7.org/fhir/us/davinci-pas/StructureDefinition/{profile}");
        slips.check(self.bundle, Some(profile), context);
        slips.settle(context)
    }

    pub fn card(&self) -> Card {
        self.coverage.map(Card::read).unwrap_or_default()
    }

    pub fn person(&self) -> Person {
        Person::read(self.patient)
    }

    /// The answer for someone who is not a member.
    pub fn stranger(&self) -> Rejection {
        if self.card().ids().next().is_none() && self.person().member_ids().is_empty() {
            return Rejection::new(Cause::MemberId, "Claim.insurance.coverage", "The Coverage has no member id.");
        }
        let text = "No member has this member id together with this name and birth date.";
        Rejection::new(Cause::NoMember, "Claim.patient", text)
    }

    pub fn is_expedited(&self, item: Node<'_>) -> bool {
        let is_urgent = |it| x12::says(it, pas!("levelOfServiceCode"), &["U", "03"]);
        is_urgent(self.claim) || is_urgent(item) || x12::has_code(self.claim.get("priority"), &["stat"])
    }

    /// The link to the Claim that this one updates.
    pub fn prior(&self) -> Option<Node<'a>> {
        let is_prior =
            |it: &Node<'_>| it.get("relationship").is_none() || x12::has_code(it.get("relationship"), &["prior"]);
        self.claim.list("related").find(is_prior)
    }

    pub fn order_of(&self, item: Node<'_>) -> Option<Node<'a>> {
        self.contents.follow(item.extensions(pas!("requestedService")).next()?.get("valueReference"), self.claim)
    }

    /// The NPIs of the party that a Reference in the Claim names.
    pub fn npis(&self, reference: Option<Node<'a>>) -> Vec<Npi> {
        reference.and_then(|it| crate::order::npis(it, self.claim, &self.contents).ok()).unwrap_or_default()
    }

    /// Those of the requesting provider and the care team.
    pub fn all_npis(&self) -> Vec<Npi> {
        let parties = self.claim.list("careTeam").take(MAX_ITEMS).chain([self.claim]);
        parties.flat_map(|it| self.npis(it.get("provider"))).collect()
    }

    /// Adds what the Bundle says of the patient. The orders that are asked for are no evidence for themselves.
    pub fn add_evidence(&self, record: &mut Record<'a>, context: Context<'_>) {
        let orders = Vec::from_iter(self.orders().map(Node::address));
        let is_theirs = |it: Node<'a>| match subject(it).filter(|it| it.get("reference").is_some()) {
            Some(named) => {
                self.contents.follow(Some(named), it).is_some_and(|it| it.address() == self.patient.address())
            }
            None => is(it, "QuestionnaireResponse") || is(it, "DocumentReference"),
        };
        for resource in self.contents.entries.iter().map(|it| it.1).chain(self.claim.list("contained")) {
            let is_evidence = is_theirs(resource) && !is(resource, "Claim") && !orders.contains(&resource.address());
            if is_evidence && context.validator.misreadings(resource).is_empty() {
                record.add(resource, "the request");
            }
        }
    }

    fn orders(&self) -> impl Iterator<Item = Node<'a>> {
        self.claim.list("item").filter_map(|it| self.order_of(it))
    }
}
