//! What the plan has paid for one member, as it stood on a day.

use std::collections::BTreeSet;

use payerd_fhir::{DateTime, Node, Resource};
use payerd_pricing::Place;

use crate::fhir::{Resources, claim_names, corrected_names};
use crate::{ClaimKind, Claims, CodeKind, Day, Id, Line, Options, ReadError, Reader};

/// The states that the reader of paid amounts adds to a line's codes.
pub(crate) const PHARMACY: &str = "pharmacy";
pub(crate) const BY_DRG: &str = "drg";
pub(crate) const UNPRICED: &str = "unpriced";

#[derive(Debug, Clone, Default)]
pub struct Payments {
    /// By date. Voids and replacements are applied, and denied claims are left out.
    pub lines: Vec<Payment>,
    /// The claim and the cause, for each that cannot be read.
    pub faults: BTreeSet<String>,
}

/// One claim line.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Payment {
    pub claim: Id,
    /// A line of a stay lasts as long as the stay.
    pub start: Day,
    pub end: Day,
    /// An adjustment is negative. None if the claim does not say what was paid.
    pub cents: Option<i64>,
    pub care: Care,
    pub location: Option<Id>,
    /// Whether its claim names a diagnosis-related group.
    pub is_by_drg: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Care {
    /// A facility's bill for a stay in an acute hospital.
    AcuteStay,
    /// The same in a skilled nursing facility.
    NursingStay,
    /// Any other stay, such as a psychiatric one.
    OtherStay,
    Emergency,
    /// A wellness or preventive visit.
    AnnualVisit,
    OfficeVisit,
    OtherMedical,
    Pharmacy,
    DentalOrVision,
}

impl Payments {
    /// From one member's ExplanationOfBenefit resources. Each was paid on its `payment.date`, or else when it was
    /// created. A cancellation has no date, so it takes effect with the claim that replaces it, if there is one.
    pub fn read(explanations: &[Resource], paid_through: Day) -> Result<Self, ReadError> {
        let is_late = |it: &Node<'_>| paid_on(*it).is_some_and(|it| it > paid_through);
        let (late, timely): (Vec<_>, Vec<_>) = explanations.iter().map(Resource::root).partition(is_late);
        if timely.is_empty() {
            return Ok(Self::default());
        }
        let corrected_later = BTreeSet::from_iter(late.into_iter().flat_map(corrected_names));
        let mut read = Resources::of_payments();
        for explanation in timely {
            let stood = explanation.str("status") == Some("cancelled")
                && claim_names(explanation).any(|it| corrected_later.contains(&it));
            let restored = stood.then(|| Resource::from_json(&explanation.to_json().with("status", "active")).ok());
            read.add("", 0, restored.flatten().as_ref().map_or(explanation, Resource::root));
        }
        let mut reader = Reader::new(Options::default(), &());
        reader.add_resources(read);
        let claims = reader.finish()?;
        let members = claims.each_member();
        let lines = members.flat_map(|member| member.lines.iter().map(move |it| (it, member.codes(it))));
        let mut lines = Vec::from_iter(lines.map(|(line, codes)| Payment::new(line, codes, &claims)));
        lines.sort_by_key(|it| it.start);
        let faults = claims.rejections.iter().filter(|it| it.reason.is_fault()).map(|it| it.detail.clone());
        Ok(Self { lines, faults: faults.collect() })
    }
}

impl Payment {
    fn new(line: &Line, codes: &[Id], claims: &Claims) -> Self {
        let has = |kind: CodeKind, fits: &dyn Fn(&str) -> bool| {
            codes.iter().map(|it| &claims.codes[it.index()]).any(|it| it.kind == kind && fits(it.code.value()))
        };
        let is_billed_as = |types: &[&str], places: &[&str]| {
            has(CodeKind::BillType, &|it| it.len() == 3 && types.iter().any(|start| it.starts_with(start)))
                || has(CodeKind::Place, &|it| places.contains(&it))
        };
        let is_state = |state: &str| has(CodeKind::State, &|it| it.eq_ignore_ascii_case(state));
        let care = match (line.kind, line.place) {
            (ClaimKind::Other, _) if is_state(PHARMACY) => Care::Pharmacy,
            (ClaimKind::Other, _) => Care::DentalOrVision,
            (ClaimKind::Facility, Place::Inpatient) if is_billed_as(&["18", "21", "28"], &["31"]) => Care::NursingStay,
            (ClaimKind::Facility, Place::Inpatient) if is_billed_as(&["65", "66", "86"], &["51", "55", "56", "61"]) => {
                Care::OtherStay
            }
            (ClaimKind::Facility, Place::Inpatient) => Care::AcuteStay,
            (_, Place::Emergency) => Care::Emergency,
            _ if has(CodeKind::Service, &is_annual_visit) => Care::AnnualVisit,
            (_, Place::Office) => Care::OfficeVisit,
            _ => Care::OtherMedical,
        };
        let Line { claim, start, end, allowed, location, .. } = *line;
        let cents = (!is_state(UNPRICED)).then_some(allowed);
        Self { claim, start, end, cents, care, location, is_by_drg: is_state(BY_DRG) }
    }
}

/// Medicare's wellness visits, and the preventive visits of other plans.
fn is_annual_visit(code: &str) -> bool {
    matches!(code, "G0402" | "G0438" | "G0439") || matches!(code.parse(), Ok(99_381..=99_387 | 99_391..=99_397_u32))
}

fn paid_on(explanation: Node<'_>) -> Option<Day> {
    let stated = explanation.at("payment.date").or(explanation.get("created"))?;
    Some(Day::from(*DateTime::read(stated.text())?.date().days().start()))
}
