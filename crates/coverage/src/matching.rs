//! Member matching: a number and the demographics must agree together.

use jiff::civil::Date;
use payerd_fhir::{Node, Precision, Resource};

use crate::member::Enrollment;
use crate::name::Agreement;
use crate::{Card, Determination, InfoNeeded, Member, MemberId, Person, ReasonCode, Service};

/// What matching found, ready for [`crate::Catalog::determine`].
#[derive(Debug)]
pub struct Membership<'a>(Outcome<'a>);

#[derive(Debug)]
enum Outcome<'a> {
    /// The enrollments that the card stands for, which is at least one.
    Enrolled {
        card: &'a Card,
        enrollments: Vec<(&'a Member, &'a Enrollment)>,
    },
    OtherCard(&'a Member),
    Unconfirmed(&'static str),
    Nobody,
}

/// Finds the person among candidates, which need only include everyone who has one of their numbers.
pub fn match_member<'a>(person: &Person, card: &'a Card, candidates: &'a [Member]) -> Membership<'a> {
    let mut ids: Vec<&MemberId> = card.ids().collect();
    // A card with numbers of its own may be another insurer's, whatever member number the patient has with us.
    if ids.is_empty() {
        ids.extend(&person.member_ids);
    }
    let is_on_patient = |member: &Member| {
        let mut own = member.person.identifiers.iter().map(|(_, id)| id).chain(&member.person.member_ids);
        own.any(|it| ids.contains(&it))
    };
    let is_on_card = |enrollment: &Enrollment| enrollment.card.ids().any(|it| ids.contains(&it));
    let shares_identifier =
        |member: &Member| member.person.identifiers.iter().any(|it| person.identifiers.contains(it));
    let holders: Vec<&Member> = candidates
        .iter()
        .filter(|it| it.enrollments.iter().any(is_on_card) || is_on_patient(it) || shares_identifier(it))
        .collect();
    if holders.is_empty() && ids.is_empty() {
        return Membership(Outcome::Unconfirmed("The coverage has no member id or subscriber id."));
    }
    let members = match identify(person, card, &holders) {
        Ok(members) => members,
        Err(outcome) => return Membership(outcome),
    };
    let all = || members.iter().flat_map(|&member| member.enrollments.iter().map(move |it| (member, it)));
    let mut enrollments: Vec<_> = all().filter(|(_, it)| is_on_card(it)).collect();
    if enrollments.is_empty() {
        enrollments = all().filter(|(member, _)| ids.is_empty() || is_on_patient(member)).collect();
    }
    Membership(if enrollments.is_empty() {
        Outcome::OtherCard(members[0])
    } else {
        Outcome::Enrolled { card, enrollments }
    })
}

impl Member {
    /// For a member who was matched to this card before.
    pub fn membership<'a>(&'a self, card: &'a Card) -> Membership<'a> {
        let mut enrollments = Vec::from_iter(self.enrollments.iter().map(|it| (self, it)));
        narrow(&mut enrollments, |(_, it)| it.card.shares_a_number_with(card));
        Membership(if enrollments.is_empty() {
            Outcome::OtherCard(self)
        } else {
            Outcome::Enrolled { card, enrollments }
        })
    }

    /// For a member who is named by id, and shows no card.
    pub fn own_membership(&self) -> Membership<'_> {
        static NO_CARD: Card = Card { member_ids: Vec::new(), subscriber_id: None, dependent: None, plan: None };
        self.membership(&NO_CARD)
    }

    pub fn holds(&self, card: &Card) -> bool {
        self.enrollments.iter().any(|it| it.card.shares_a_number_with(card))
    }

    /// One of the member's base Coverages.
    pub fn coverage(&self, id: &str) -> Option<&Resource> {
        self.enrollments.iter().find(|it| it.resource.id() == Some(id)).map(|it| &it.resource)
    }
}

impl Person {
    /// Every number on the Patient.
    pub fn numbers(&self) -> impl Iterator<Item = &MemberId> {
        self.identifiers.iter().map(|it| &it.1).chain(&self.member_ids)
    }

    /// The birth date with each way in which a family name can agree with a member's. However a name is respelt, it
    /// can match a member only under one of that member's few keys.
    pub fn demographic_keys(&self) -> std::collections::BTreeSet<String> {
        let born = self.birth_date.map(|it| it.to_string()).unwrap_or_default();
        self.names.iter().flat_map(|it| it.family_forms()).map(|it| format!("{born} {it}")).collect()
    }

    /// Whether the first and family names agree, and the birth dates do not differ.
    pub fn may_be(&self, other: &Self) -> bool {
        let agrees = self.names.iter().any(|ours| other.names.iter().any(|it| ours.compare(it) > Agreement::Partial));
        agrees && same_birthday(self, other) != Some(false)
    }
}

impl<'a> Membership<'a> {
    /// The id of the member's Patient, if the person is confirmed as a member.
    pub fn member(&self) -> Option<&'a str> {
        let member = match &self.0 {
            Outcome::Enrolled { enrollments, .. } => enrollments[0].0,
            Outcome::OtherCard(member) => member,
            Outcome::Unconfirmed(_) | Outcome::Nobody => return None,
        };
        member.key.as_ref().map(|it| it.id.as_str())
    }

    /// The same, if that member holds the card and no other record fits as well.
    pub fn only_holder(&self) -> Option<&'a str> {
        let Outcome::Enrolled { enrollments, .. } = &self.0 else { return None };
        self.member().filter(|id| enrollments.iter().all(|it| it.0.id() == *id))
    }

    /// Whether the person is known not to be a member.
    pub fn is_nobody(&self) -> bool {
        matches!(self.0, Outcome::Nobody)
    }

    /// The `payor` References of the payer's own records of this card.
    pub fn payors(&self) -> Vec<Node<'a>> {
        let Outcome::Enrolled { enrollments, .. } = &self.0 else { return Vec::new() };
        enrollments.iter().flat_map(|(_, it)| it.resource.root().list("payor")).collect()
    }

    /// The enrollment in force on the day of service, or else the whole answer.
    pub(crate) fn enrollment(&self, service: &Service) -> Result<(&'a Member, &'a Enrollment), Box<Determination>> {
        let (member, answer) = match &self.0 {
            Outcome::Enrolled { card, enrollments } => match choose(card, enrollments, service) {
                Ok(found) => return Ok(found),
                Err(answer) => (Some(enrollments[0].0), *answer),
            },
            Outcome::OtherCard(member) => {
                let text = "The patient is a member, but holds no coverage with this member id.";
                (Some(*member), Determination::not_covered(ReasonCode::CoverageNotFound, text))
            }
            Outcome::Unconfirmed(text) => {
                (None, Determination::conditional(InfoNeeded::Other, ReasonCode::MemberUnconfirmed, *text))
            }
            Outcome::Nobody => {
                let text = "No member has this member id together with this name and birth date.";
                (None, Determination::not_covered(ReasonCode::NoMemberFound, text))
            }
        };
        Err(Box::new(Determination { member: member.and_then(|it| it.key.clone()), ..answer }))
    }
}

/// The records of this person among those who hold the number: one, or several that are the same in every respect.
fn identify<'a>(person: &Person, card: &Card, holders: &[&'a Member]) -> Result<Vec<&'a Member>, Outcome<'a>> {
    let agreement = |member: &Member| {
        let pairs = person.names.iter().flat_map(|ours| member.person.names.iter().map(|it| ours.compare(it)));
        pairs.max()
    };
    let born_together: Vec<&Member> =
        holders.iter().copied().filter(|it| same_birthday(person, &it.person) == Some(true)).collect();
    let best = born_together.iter().filter_map(|it| agreement(it)).max().unwrap_or(Agreement::None);
    if best == Agreement::None {
        let might_be =
            |it: &&Member| same_birthday(person, &it.person) != Some(false) && agreement(it) != Some(Agreement::None);
        let lacking = "A name and a full birth date are needed to confirm the member.";
        return Err(if holders.iter().any(might_be) { Outcome::Unconfirmed(lacking) } else { Outcome::Nobody });
    }

    let mut members: Vec<&Member> = born_together.iter().copied().filter(|it| agreement(it) == Some(best)).collect();
    let has = |member: &Member, test: &dyn Fn(&Card) -> bool| member.enrollments.iter().any(|it| test(&it.card));
    let has_own_number = |it: &&Member| has(it, &|ours| ours.member_ids.iter().any(|id| card.member_ids.contains(id)));
    let has_dependent = |it: &&Member| has(it, &|ours| ours.dependent.is_some() && ours.dependent == card.dependent);
    let same_sex = |it: &&Member| person.is_female.zip(it.person.is_female).is_none_or(|(ours, theirs)| ours == theirs);
    narrow(&mut members, has_own_number);
    narrow(&mut members, has_dependent);
    narrow(&mut members, same_sex);

    let is_sure = match (best, members.as_slice()) {
        (Agreement::Full, _) | (Agreement::FirstName, [_]) => true,
        // "Dan" could be either of twins, unless the card is this one's own.
        (Agreement::Partial, [only]) => {
            let is_alone =
                |test: &dyn Fn(&&Member) -> bool| test(only) && born_together.iter().filter(|it| test(it)).count() == 1;
            same_sex(only) && (born_together.len() == 1 || is_alone(&has_own_number) || is_alone(&has_dependent))
        }
        _ => false,
    };
    let unsure = "The full first name or the member's own id is needed to confirm the member.";
    if is_sure { Ok(members) } else { Err(Outcome::Unconfirmed(unsure)) }
}

/// None if a date is missing, or too coarse to tell.
fn same_birthday(left: &Person, right: &Person) -> Option<bool> {
    let (left, right) = (left.birth_date?, right.birth_date?);
    let (ours, theirs) = (left.days(), right.days());
    if ours.end() < theirs.start() || theirs.end() < ours.start() {
        return Some(false);
    }
    (left.precision().min(right.precision()) == Precision::Day).then_some(true)
}

fn choose<'a>(
    card: &Card,
    enrollments: &[(&'a Member, &'a Enrollment)],
    service: &Service,
) -> Result<(&'a Member, &'a Enrollment), Box<Determination>> {
    let active = || enrollments.iter().copied().filter(|(_, it)| it.is_active);
    let in_force = |day: Date| active().filter(move |(_, it)| it.term.as_ref().is_ok_and(|term| term.contains(day)));
    let mut found: Vec<_> = in_force(service.date).collect();
    narrow(&mut found, |(_, it)| it.card.member_ids.iter().any(|id| card.member_ids.contains(id)));
    narrow(&mut found, |(_, it)| it.card.plan == card.plan);
    let answer = match found.as_slice() {
        [first, rest @ ..] if rest.iter().all(|(_, it)| it.card.plan == first.1.card.plan) => return Ok(*first),
        [] => match active().find_map(|(_, it)| it.term.as_ref().err()) {
            Some(fault) => fault.into(),
            None if service.date > service.today && in_force(service.today).next().is_some() => {
                let text = format!("The member's present coverage ends before {}.", service.date);
                Determination::conditional(InfoNeeded::ContractWindow, ReasonCode::OutsideTerm, text)
            }
            None => {
                let text = format!("The member's coverage is not in force on {}.", service.date);
                Determination::not_covered(ReasonCode::NoActiveCoverage, text)
            }
        },
        _ => {
            let text = format!("The member is enrolled in several plans under this id on {}.", service.date);
            Determination::cannot_tell(ReasonCode::FaultyData, text)
        }
    };
    Err(Box::new(answer))
}

/// Keeps the items that pass, unless none does.
fn narrow<T>(items: &mut Vec<T>, test: impl Fn(&T) -> bool) {
    if items.iter().any(&test) {
        items.retain(test);
    }
}
