//! What enrollment and claims say of one member, or of many.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::AddAssign;

use jiff::civil::Date;
use payerd_claims::Day;
use payerd_claims::paid::{Care, Payment};
use rust_decimal::Decimal;

use crate::rules::Catastrophic;
use crate::usage::{Stay, emergency_days, stays};
use crate::{Days, Rules, Span};

#[derive(Debug, Clone, Default)]
pub struct Member {
    pub attributed: Days,
    pub medical: Days,
    /// Under a policy for drugs alone.
    pub drugs: Days,
    /// Of any date, since a stay before the period can make one in it a readmission.
    pub payments: Vec<Payment>,
    pub risk: Option<Risk>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Risk {
    /// None if the member cannot be scored.
    pub score: Option<Decimal>,
    pub conditions: u64,
    pub closed_gaps: u64,
    pub open_gaps: u64,
    /// Whether some claims could not be judged, for want of the list of eligible procedures.
    pub lacks_list: bool,
}

macro_rules! sums {
    ($($(#[$doc:meta])* $field:ident: $of:ty),* $(,)?) => {
        /// Those of two sets of members add up to those of both. Amounts are in dollars.
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
        pub struct Facts { $($(#[$doc])* pub $field: $of),* }

        impl AddAssign<&Self> for Facts {
            fn add_assign(&mut self, other: &Self) {
                $(self.$field += other.$field;)*
            }
        }
    };
}

sums! {
    members: u64,
    months: u64,
    medical_months: u64,
    drug_months: u64,
    /// These count the lines that state what was paid.
    medical_lines: u64,
    drug_lines: u64,
    drg_lines: u64,
    paid: Decimal,
    medical_paid: Decimal,
    drugs_paid: Decimal,
    drg_paid: Decimal,
    catastrophic: Decimal,
    admissions: u64,
    acute_stays: u64,
    readmissions: u64,
    nursing_stays: u64,
    nursing_days: u64,
    emergency_visits: u64,
    with_office_visit: u64,
    with_annual_visit: u64,
    /// The members whose risk was looked into.
    assessed: u64,
    lacking_list: u64,
    scored_months: u64,
    /// Each score times its member's months.
    score_months: Decimal,
    conditions: u64,
    closed_gaps: u64,
    open_gaps: u64,
    with_one_gap_closed: u64,
    with_two_gaps_closed: u64,
}

impl Member {
    /// Whether they are both attributed and covered on some day of the period.
    pub fn is_eligible(&self, period: Span) -> bool {
        self.attributed.within(period).any(|it| self.medical.meets(it) || self.drugs.meets(it))
    }

    /// A month counts if the member is attributed and covered on its first day, and care counts if it begins in
    /// such a month.
    pub fn facts(&self, period: Span, rules: &Rules) -> Facts {
        if !self.is_eligible(period) {
            return Facts::default();
        }
        let months_of = |covered: &Days| -> BTreeSet<Date> {
            period.months().filter(|it| self.attributed.contains(*it) && covered.contains(*it)).collect()
        };
        let (medical, drugs) = (months_of(&self.medical), months_of(&self.drugs));
        let months = &medical | &drugs;
        let counts = |day: Day| period.contains(day.date()) && months.contains(&day.date().first_of_month());
        let mut facts = Facts {
            members: 1,
            months: months.len() as u64,
            medical_months: medical.len() as u64,
            drug_months: if rules.medical_covers_drugs { months.len() } else { drugs.len() } as u64,
            ..Facts::default()
        };
        facts.add_payments(&Vec::from_iter(self.payments.iter().filter(|it| counts(it.start))), rules);
        facts.add_usage(&self.payments, &counts, rules);
        self.risk.into_iter().for_each(|it| facts.add_risk(it));
        facts
    }
}

impl Facts {
    fn add_payments(&mut self, lines: &[&Payment], rules: &Rules) {
        let mut claims = BTreeMap::new();
        for line in lines {
            self.with_annual_visit |= u64::from(line.care == Care::AnnualVisit);
            self.with_office_visit |= u64::from(matches!(line.care, Care::AnnualVisit | Care::OfficeVisit));
            let Some(dollars) = line.cents.map(|it| Decimal::new(it, 2)) else { continue };
            self.paid += dollars;
            *claims.entry(line.claim).or_insert(Decimal::ZERO) += dollars;
            let add = |(count, sum): (&mut u64, &mut Decimal)| (*count, *sum) = (*count + 1, *sum + dollars);
            match line.care {
                Care::Pharmacy => add((&mut self.drug_lines, &mut self.drugs_paid)),
                Care::DentalOrVision => {}
                _ => add((&mut self.medical_lines, &mut self.medical_paid)),
            }
            if line.is_by_drg {
                add((&mut self.drg_lines, &mut self.drg_paid));
            }
        }
        let Some(threshold) = rules.catastrophic_threshold else { return };
        self.catastrophic = match rules.catastrophic {
            Catastrophic::Claim => claims.into_values().filter(|it| *it > threshold).sum(),
            Catastrophic::Member if self.paid > threshold => self.paid,
            Catastrophic::Member | Catastrophic::Excess => (self.paid - threshold).max(Decimal::ZERO),
        };
    }

    fn add_usage(&mut self, lines: &[Payment], counts: &dyn Fn(Day) -> bool, rules: &Rules) {
        let counted = |stays: &[Stay]| stays.iter().filter(|it| counts(it.start)).count() as u64;
        let admissions = stays(lines, &[Care::AcuteStay, Care::OtherStay]);
        let (acute, nursing) = (stays(lines, &[Care::AcuteStay]), stays(lines, &[Care::NursingStay]));
        (self.admissions, self.acute_stays, self.nursing_stays) =
            (counted(&admissions), counted(&acute), counted(&nursing));
        let is_readmission =
            |it: &&[Stay]| counts(it[1].start) && it[1].start - it[0].end <= rules.readmission_days.into();
        self.readmissions = acute.windows(2).filter(is_readmission).count() as u64;
        self.nursing_days = nursing.iter().filter(|it| counts(it.start)).map(|it| it.days()).sum();
        self.emergency_visits = emergency_days(lines, &admissions).into_iter().filter(|it| counts(*it)).count() as u64;
    }

    fn add_risk(&mut self, risk: Risk) {
        (self.assessed, self.lacking_list, self.conditions) = (1, risk.lacks_list.into(), risk.conditions);
        (self.closed_gaps, self.open_gaps) = (risk.closed_gaps, risk.open_gaps);
        [self.with_one_gap_closed, self.with_two_gaps_closed] = [1, 2].map(|it| u64::from(risk.closed_gaps == it));
        if let Some(score) = risk.score {
            (self.scored_months, self.score_months) = (self.months, score * Decimal::from(self.months));
        }
    }
}
