//! A large scenario and its ontology, for tests and the benchmark. Its codes are made up, in the shapes of real ones.

use jiff::civil::date;
use payerd_claims::{CodeKind, parse_code};
use payerd_pricing::ontology::{self, Archetype, Code, EncounterType, Family, Ontology};
use payerd_pricing::{Money, Place, Position};

use super::care::Random;
use super::{Condition, Extra, Location, Path, Related, Scenario, Service};
use crate::BatchError;

const REGIONS: usize = 10;
const LOCATIONS_IN_REGION: usize = 20;
/// Each has a family of every archetype but maternity.
const SPECIALTIES: usize = 8;
/// A diagnosis that reverts each operation.
const INJURY: &str = "Y99.0";

/// The letter of its code, its name, archetype, place, cost in dollars and frequency.
type Kind = (char, &'static str, Archetype, Place, u32, f64);

const KINDS: [Kind; 5] = [
    ('W', "operation", Archetype::MultiDay, Place::Inpatient, 20_000, 0.006),
    ('X', "procedure", Archetype::SingleDay, Place::SurgeryCenter, 2_500, 0.02),
    ('Y', "scan", Archetype::Imaging, Place::Outpatient, 700, 0.04),
    ('Z', "therapy", Archetype::Therapy, Place::Office, 110, 0.01),
    ('N', "visit", Archetype::Condition, Place::Office, 140, 0.05),
];

/// Three years, and about 30 lines for each member.
pub fn scenario(members: u32, seed: u64) -> Scenario {
    let dollars = |it: u32| Money::from_cents(it * 100);
    let extra = |code: String, cost: u32, probability: f64, professional: bool| Extra {
        code,
        cost: dollars(cost),
        probability,
        professional,
        modifier: None,
    };
    let plain = |id: String, code: String, cost: u32, frequency: f64| Service {
        id,
        code,
        cost: dollars(cost),
        place: Place::Office,
        frequency,
        ..Service::default()
    };
    let (mut services, mut conditions) = (Vec::new(), Vec::new());
    for number in 1..=SPECIALTIES {
        for (letter, name, archetype, place, cost, frequency) in KINDS {
            let (id, code) = (format!("{name}-{number}"), code(letter, number, 0));
            let mut service = Service {
                family: Some(id.clone()),
                place,
                ..plain(id, code.clone(), cost + cost * number as u32 / 10, frequency)
            };
            let related =
                |name: &str, uses: f64, days: (i16, i16)| Related { service: format!("{name}-{number}"), uses, days };
            match archetype {
                Archetype::MultiDay => {
                    (service.days, service.related) = (3, vec![related("aftercare", 3.0, (5, 80))]);
                    service.extras =
                        vec![extra(self::code(letter, number, 1), 3_000, 1.0, false), extra(code, 2_000, 1.0, true)];
                }
                Archetype::SingleDay => {
                    service.extras =
                        vec![extra(code, 500, 1.0, true), extra(self::code(letter, number, 1), 200, 0.7, true)]
                }
                Archetype::Imaging => {
                    service.extras = vec![Extra { modifier: Some("26".to_owned()), ..extra(code, 120, 0.9, true) }]
                }
                Archetype::Therapy => service.extras = vec![extra(self::code(letter, number, 1), 40, 0.6, false)],
                _ => service.diagnoses = vec![diagnosis(number, 1), diagnosis(number, 2)],
            }
            services.push(service);
        }
        services.push(plain(format!("aftercare-{number}"), code('W', number, 2), 150, 0.002));
        services.push(Service {
            diagnoses: vec![INJURY.to_owned()],
            place: Place::Emergency,
            ..plain(format!("injury-{number}"), code('W', number, 0), 9_000, 0.0005)
        });
        let path = |weight: f64, steps: &[&str]| Path {
            weight,
            steps: steps.iter().map(|it| format!("{it}-{number}")).collect(),
        };
        let paths = vec![
            path(5.0, &["visit", "therapy", "therapy", "therapy"]),
            path(3.0, &["visit", "scan", "therapy", "therapy", "procedure"]),
            path(1.0, &["visit", "scan", "operation"]),
        ];
        conditions.push(Condition {
            id: format!("condition-{number}"),
            diagnoses: vec![diagnosis(number, 1)],
            prevalence: 0.04,
            days_between: (7, 30),
            paths,
        });
    }
    let delivery = Service {
        family: Some("delivery".to_owned()),
        place: Place::Inpatient,
        days: 2,
        ..plain("delivery".to_owned(), code('O', 0, 0), 12_000, 0.012)
    };
    services.push(Service {
        related: vec![Related { service: "antenatal".to_owned(), uses: 6.0, days: (-250, -3) }],
        ..delivery
    });
    services.push(plain("antenatal".to_owned(), code('O', 0, 1), 130, 0.0));
    for number in 0..40 {
        let diagnoses = (0..25).map(|it| format!("R{number:02}.{it:02}")).collect();
        let extras = (1..4).map(|it| extra(code('I', number, it), 25, 0.4, it == 3)).collect();
        services.push(Service {
            diagnoses,
            extras,
            ..plain(format!("other-{number}"), code('I', number, 0), 90, 0.08)
        });
    }

    let mut random = Random(seed);
    let mut location = |at: usize| {
        let (region, offered) = (at / LOCATIONS_IN_REGION, services.iter().filter(|it| it.family.is_some()));
        let mut planted = |it: &Service| {
            (random.unit() < 0.5).then(|| (it.id.clone(), 0.6 + (random.unit() * 100.0).floor() / 100.0))
        };
        Location {
            npi: format!("999{at:07}"),
            name: Some(format!("Clinic {at}")),
            tin: Some(format!("99{:07}", at / 3)),
            zip: Some(format!("{:05}", 100 + 10 * region + at % 4)),
            position: Position::new(35.0 + region as f64, -100.0 + (at % LOCATIONS_IN_REGION) as f64 / 50.0).ok(),
            region: Some(format!("region-{region}")),
            attributes: Vec::new(),
            multipliers: offered.filter_map(&mut planted).collect(),
        }
    };
    let locations = (0..REGIONS * LOCATIONS_IN_REGION).map(&mut location).collect();
    Scenario {
        seed,
        members,
        from: date(2023, 1, 1),
        through: date(2025, 12, 31),
        services,
        conditions,
        locations,
        corrections: 0.01,
    }
}

pub fn ontology() -> Result<Ontology, BatchError> {
    let service = |letter: char, number: usize, part: usize| parse_code(CodeKind::Service, &code(letter, number, part));
    let stem = |number: usize| parse_code(CodeKind::Diagnosis, &diagnosis(number, 0)[..3]);
    let (mut families, mut types, mut conditions) = (Vec::new(), Vec::new(), Vec::new());
    let mut add = |id: String, archetype: Archetype, trigger: Code, relevant: Vec<Code>| {
        let reversions =
            Vec::from_iter((archetype == Archetype::MultiDay).then(|| parse_code(CodeKind::Diagnosis, INJURY)));
        let priority = -i64::from(archetype == Archetype::Condition);
        types.push(EncounterType {
            id: id.clone(),
            family: families.len(),
            priority,
            triggers: vec![trigger],
            reversions,
            relevant,
            rules: Vec::new(),
        });
        families.push(Family {
            name: id.clone(),
            id,
            archetype,
            window: archetype.window(),
            region_level: 2,
            ..Family::default()
        });
    };
    for number in 1..=SPECIALTIES {
        for (letter, name, archetype, ..) in KINDS {
            let trigger = if archetype == Archetype::Condition { stem(number) } else { service(letter, number, 0) };
            add(
                format!("{name}-{number}"),
                archetype,
                trigger,
                vec![service(letter, number, 1), service(letter, number, 2)],
            );
        }
        let id = format!("condition-{number}");
        conditions.push(ontology::Condition {
            name: id.clone(),
            id,
            diagnoses: vec![stem(number)],
            is_chronic: number % 2 == 0,
            ..Default::default()
        });
    }
    add("delivery".to_owned(), Archetype::Maternity, service('O', 0, 0), vec![service('O', 0, 1)]);
    let name = "https://payerd.example/fhir/CodeSystem/sample-families|1".to_owned();
    Ontology::new(name, families, types, conditions).map_err(|it| BatchError::Unusable(it.to_string()))
}

fn code(letter: char, number: usize, part: usize) -> String {
    format!("{letter}{number:02}{part:02}")
}

fn diagnosis(number: usize, part: usize) -> String {
    format!("U{}.{part}", 50 + number)
}
