//! One member's care, drawn from a scenario.

use jiff::civil::Date;
use payerd_claims::{Action, ClaimKind, Day, Sex};
use payerd_pricing::{Money, Place};

use super::{Scenario, Service};
use crate::BatchError;

/// A scenario with its names looked up.
pub(super) struct World<'a> {
    scenario: &'a Scenario,
    period: (Day, Day),
    /// By service, then by a member's nearest location: the locations to choose from, with their multipliers.
    choices: Vec<Vec<Vec<(usize, f64)>>>,
    /// By location, the first one of its region.
    homes: Vec<usize>,
    /// The services that each service leads to.
    related: Vec<Vec<usize>>,
    /// By condition and path.
    steps: Vec<Vec<Vec<usize>>>,
}

pub(super) struct Person<'a> {
    pub id: String,
    pub birth: Date,
    pub sex: Sex,
    pub claims: Vec<Claim<'a>>,
}

#[derive(Clone)]
pub(super) struct Claim<'a> {
    pub action: Action,
    /// The place among the member's claims of the one that it replaces or voids.
    pub original: Option<usize>,
    pub kind: ClaimKind,
    pub days: (Day, Day),
    pub place: Place,
    pub diagnosis: &'a str,
    pub location: usize,
    /// One of the location's three.
    pub practitioner: usize,
    /// Code, modifier and cents.
    pub lines: Vec<(&'a str, &'a str, i64)>,
}

/// SplitMix64, so that a seed gives the same claims on every platform and in every release.
pub(super) struct Random(pub u64);

struct Draw<'a, 'w> {
    world: &'w World<'a>,
    random: Random,
    home: usize,
    claims: Vec<Claim<'a>>,
}

impl<'a> World<'a> {
    pub fn new(scenario: &'a Scenario) -> Result<Self, BatchError> {
        scenario.check()?;
        let locations = &scenario.locations;
        let homes =
            Vec::from_iter(locations.iter().filter_map(|own| locations.iter().position(|it| it.region == own.region)));
        let choices = |service: &Service| {
            let mut all = Vec::from_iter(
                locations.iter().enumerate().filter_map(|(at, it)| Some((at, *it.multipliers.get(&service.id)?))),
            );
            if all.is_empty() {
                all.extend((0..locations.len()).map(|it| (it, 1.0)));
            }
            let near = |home: usize| {
                Some(Vec::from_iter(all.iter().copied().filter(|it| homes[it.0] == home))).filter(|it| !it.is_empty())
            };
            Vec::from_iter(
                (0..homes.len())
                    .map(|it| if homes[it] == it { near(it).unwrap_or_else(|| all.clone()) } else { Vec::new() }),
            )
        };
        let related =
            scenario.services.iter().map(|it| it.related.iter().map(|it| scenario.service(&it.service)).collect());
        let steps = scenario
            .conditions
            .iter()
            .map(|it| it.paths.iter().map(|it| it.steps.iter().map(|it| scenario.service(it)).collect()).collect());
        Ok(Self {
            scenario,
            period: (scenario.from.into(), scenario.through.into()),
            choices: scenario.services.iter().map(choices).collect(),
            related: related.collect::<Result<_, _>>()?,
            steps: steps.collect::<Result<_, _>>()?,
            homes,
        })
    }

    pub fn person(&self, number: u32) -> Person<'a> {
        let mut random = Random(Random(self.scenario.seed).next() ^ Random(number.into()).next().rotate_left(17));
        let (first, length) = (self.period.0, self.period.1 - self.period.0);
        let birth = (first + -random.between(365, 64 * 365)).date();
        let (sex, home) = (*random.one_of(&[Sex::Female, Sex::Male]), *random.one_of(&self.homes));
        let mut draw = Draw { world: self, random, home, claims: Vec::new() };
        for (at, service) in self.scenario.services.iter().enumerate() {
            for _ in 0..draw.random.count(service.frequency * f64::from(length + 1) / 365.25) {
                let day = first + draw.random.between(0, length);
                draw.service(at, day, "", true);
            }
        }
        for (condition, steps) in self.scenario.conditions.iter().zip(&self.steps) {
            if draw.random.unit() < condition.prevalence {
                let (mut day, diagnosis) =
                    (first + draw.random.between(0, length), draw.random.text(&condition.diagnoses));
                let mut rest = draw.random.unit() * condition.paths.iter().map(|it| it.weight).sum::<f64>();
                let taken = condition.paths.iter().position(|it| (rest -= it.weight, rest < 0.0).1);
                for step in taken.into_iter().flat_map(|it| &steps[it]) {
                    draw.service(*step, day, diagnosis, true);
                    day = day + draw.random.between(condition.days_between.0.into(), condition.days_between.1.into());
                }
            }
        }
        Person { id: format!("M{number:08}"), birth, sex, claims: draw.claims }
    }
}

impl<'a> Draw<'a, '_> {
    /// Related care leads to no more, so that a scenario cannot loop.
    fn service(&mut self, at: usize, day: Day, cause: &'a str, leads_on: bool) {
        let (world, service) = (self.world, &self.world.scenario.services[at]);
        let diagnosis = if service.diagnoses.is_empty() { cause } else { self.random.text(&service.diagnoses) };
        let (location, multiplier) = *self.random.one_of(&world.choices[at][self.home]);
        let is_facility = service.place <= Place::SurgeryCenter;
        let mut main = Claim {
            action: Action::Original,
            original: None,
            kind: if is_facility { ClaimKind::Facility } else { ClaimKind::Professional },
            days: (day, day + service.days.into()),
            place: service.place,
            diagnosis,
            location,
            practitioner: self.random.between(0, 2) as usize,
            lines: Vec::new(),
        };
        let mut second = Claim { kind: ClaimKind::Professional, days: (day, day), ..main.clone() };
        main.lines.push((&service.code, "", self.random.around(service.cost, multiplier)));
        for extra in &service.extras {
            if self.random.unit() < extra.probability {
                let line = (
                    &*extra.code,
                    extra.modifier.as_deref().unwrap_or_default(),
                    self.random.around(extra.cost, multiplier),
                );
                if extra.professional { &mut second } else { &mut main }.lines.push(line);
            }
        }
        if (world.period.0..=world.period.1).contains(&day) {
            [main, second].into_iter().filter(|it| !it.lines.is_empty()).for_each(|it| self.send(it));
        }
        for (related, at) in service.related.iter().zip(&world.related[at]).filter(|_| leads_on) {
            for _ in 0..self.random.count(related.uses) {
                let day = day + self.random.between(related.days.0.into(), related.days.1.into());
                self.service(*at, day, diagnosis, false);
            }
        }
    }

    fn send(&mut self, claim: Claim<'a>) {
        if self.random.unit() >= self.world.scenario.corrections {
            return self.claims.push(claim);
        }
        let (original, mut wrong) = (Some(self.claims.len()), claim.clone());
        wrong.lines.iter_mut().for_each(|it| it.2 *= 3);
        if self.random.unit() < 0.5 {
            self.claims.extend([wrong, Claim { action: Action::Replacement, original, ..claim }]);
        } else {
            self.claims.extend([wrong.clone(), Claim { action: Action::Void, original, ..wrong }, claim]);
        }
    }
}

impl Random {
    fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ (mixed >> 31)
    }

    /// From 0, and below 1.
    pub fn unit(&mut self) -> f64 {
        (self.next() >> 11) as f64 / (1_u64 << 53) as f64
    }

    fn between(&mut self, least: i32, most: i32) -> i32 {
        least + (self.unit() * f64::from(most - least + 1)) as i32
    }

    fn one_of<'a, T>(&mut self, all: &'a [T]) -> &'a T {
        &all[(self.unit() * all.len() as f64) as usize]
    }

    fn text<'a>(&mut self, all: &'a [String]) -> &'a str {
        if all.is_empty() { "" } else { self.one_of::<String>(all) }
    }

    /// Binomial, over enough trials to be near Poisson.
    fn count(&mut self, mean: f64) -> usize {
        let trials = (mean * 4.0).ceil();
        (0..trials as usize).filter(|_| self.unit() * trials < mean).count()
    }

    fn around(&mut self, cost: Money, multiplier: f64) -> i64 {
        (cost.as_f64() * multiplier * (1.0 + 0.2 * (self.unit() - self.unit()))).round() as i64
    }
}
