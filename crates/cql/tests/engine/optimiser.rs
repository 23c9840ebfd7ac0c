//! Optimised and unoptimised plans agree, on random well-typed logic over random patients.

use std::collections::BTreeSet;

use payerd_fhir::Resource;
use serde_json::{Value, json};

use crate::harness::{Setup, library, resources, run};
use crate::random::Random;

/// A type's letter and name, its simplest expressions, and its compound ones.
///
/// In these, `?T` is an expression of the type with the letter T, `+T` declares an alias of it, and `!T` ends the
/// scope of the last alias.
struct Kind(char, &'static str, &'static [&'static str], &'static [&'static str]);

const KINDS: &[Kind] = &[
    Kind(
        'B',
        "<Boolean>",
        &["true", "true", "false", "(as null <Boolean>)"],
        &[
            "(And ?B ?B)",
            "(Or ?B ?B)",
            "(Implies ?B ?B)",
            "(Not ?B)",
            "(Less ?I ?I)",
            "(Equal ?I ?I)",
            "(In ?I ?L)",
            "(Exists ?L)",
            "(Exists ?M)",
            "(IsNull ?L)",
            "(IsNull ?O)",
            "(In ?O ?M)",
            "(In ?D ?P precision:Day)",
            "(Overlaps ?P ?P)",
            "(Before ?D ?D)",
            "(Equivalent ?L ?L)",
            "(Exists (query (from ?L +I) (fold-distinct {null} +L ?L)))",
            "(InValueSet code=(fhir ToConcept (get ?O code)) valueset=(_ name:Labs))",
            "(Equivalent (fhir ToConcept (get ?O code)) (ConceptRef name:Sugar))",
            "(Equal (fhir ToString (get ?O status)) 'final')",
        ],
    ),
    Kind(
        'I',
        "<Integer>",
        &["0", "1", "2", "3", "(as null <Integer>)"],
        &[
            "(Add ?I ?I)",
            "(Modulo ?I ?I)",
            "(Count source=?M)",
            "(Length ?L)",
            "(Sum source=?L)",
            "(Last source=?L)",
            "(Coalesce ?I ?I)",
            "(SingletonFrom ?L)",
            "(as (fhir ToValue (get ?O value)) <Integer>)",
            "(fhir ToInteger (as (get ?O value) <FHIR.integer>))",
            "(DateTimeComponentFrom ?D precision:Month)",
            "(query (from ?L +I) (where ?B) (fold 0 +I ?I))",
            "(query (from ?O +O) (let ?I +I) (return ?I))",
            "(get (tuple a=?I b=?L) a)",
            "(Case comparand=?I caseItem=[(_ when=?I then=?I)] else=?I)",
        ],
    ),
    Kind(
        'D',
        "<DateTime>",
        &["@2025-03-01T", "@2025-06-01T12:00:00Z", "(Now)"],
        &[
            "(Start ?P)",
            "(Subtract ?D 2'months')",
            "(fhir ToDateTime (as (get ?O effective) <FHIR.dateTime>))",
            "(Max source=(query (from ?M +O) (return ?D)))",
        ],
    ),
    Kind(
        'P',
        "<Interval <DateTime>>",
        &["(span @2025-01-01T00:00:00.000Z @2025-06-30T23:59:59.999Z)"],
        &["(span ?D null)", "(Intersect ?P ?P)", "(fhir ToInterval (as (get ?O effective) <FHIR.Period>))"],
    ),
    Kind(
        'L',
        "<List <Integer>>",
        &["{1 2 2 3}", "{null 3 0}", "(as {} <List <Integer>>)", "(as null <List <Integer>>)"],
        &[
            "{?I ?I}",
            "(Union ?L ?L)",
            "(Except ?L ?L)",
            "(Distinct ?L)",
            "(query (from ?L +I))",
            "(query (from ?L +I) (all (as ?I <Integer>)))",
            "(query (from ?L +I) (where ?B) (sort (desc)))",
            "(query (from ?M +O) (let ?I +I) (where ?B) (all ?I))",
            "(query (from ?M +O) (return ?I) (sort (asc)))",
            "(query (from ?L +I) (from {1 2} +I) (return ?I))",
            "(query (from ?L +I) (with ?M +O ?B) !O (all ?I))",
            "(Flatten (query (from ?L +I) (return ?L)))",
            "(Filter source=?L scope:+I condition=?B)",
            "(query (from (get ?O extension) E) (where (Equal $E.url.value 'urn:a')) (all (as (fhir ToValue $E.value) <Integer>)))",
        ],
    ),
    Kind(
        'O',
        "<FHIR.Observation>",
        &["(First source=(retrieve <FHIR.Observation>))"],
        &["(Last source=?M)", "(Indexer ?M ?I)", "(query (from ?O +O) (where ?B))"],
    ),
    Kind(
        'M',
        "<List <FHIR.Observation>>",
        &[
            "(retrieve <FHIR.Observation>)",
            "(retrieve <FHIR.Observation> codes=(ValueSetRef name:Labs))",
            "(retrieve <FHIR.Observation> codes=(ToList (CodeRef name:A1c)))",
            "(retrieve <FHIR.Observation> codeProperty:method codes=(ValueSetRef name:Labs))",
        ],
        &[
            "(Union ?M ?M)",
            "(Intersect ?M ?M)",
            "(query (from ?M +O) (where ?B))",
            "(query (from ?M +O) (without ?M +O ?B))",
            "(query (from ?M +O) (with ?L +I ?B))",
            "(query (from ?M +O) (sort (desc (fhir ToString (IdentifierRef name:status)))))",
            "(query (from ?M E) (all (as $E <FHIR.Resource>)))",
            "(retrieve <FHIR.Observation> codes=(get ?O code))",
            "(retrieve <FHIR.Observation> dateProperty:effective dateRange=?P)",
        ],
    ),
];

struct Writer {
    random: Random,
    /// The references in scope, with their types.
    locals: Vec<(char, String)>,
    /// Patterns that use the definitions and functions written so far.
    declared: Vec<(char, String)>,
}

impl Writer {
    fn library(&mut self) -> (String, String) {
        self.declared.clear();
        let mut statements = String::new();
        for n in 0..4 {
            let [Kind(of, ..), Kind(first, first_name, ..), Kind(second, second_name, ..)] =
                [(); 3].map(|()| &KINDS[self.random.below(KINDS.len())]);
            if n % 2 == 0 {
                statements += &format!("(define N{n} {})", self.expression(*of, 2));
                self.declared.push((*of, format!("#N{n}")));
            } else {
                self.locals = vec![(*first, "%a".to_owned()), (*second, "%b".to_owned())];
                statements += &format!("(function N{n} a {first_name} b {second_name} {})", self.expression(*of, 2));
                self.locals.clear();
                self.declared.push((*of, format!("(call N{n} ?{first} ?{second})")));
            }
        }
        let of = self.random.pick(&['B', 'I', 'L', 'L', 'M']);
        (self.expression(of, 4), statements)
    }

    fn expression(&mut self, of: char, depth: usize) -> String {
        let Kind(_, _, simple, compound) = KINDS.iter().find(|it| it.0 == of).unwrap();
        let of_type =
            |all: &[(char, String)]| all.iter().filter(|it| it.0 == of).map(|it| it.1.clone()).collect::<Vec<_>>();
        let (locals, declared) = (of_type(&self.locals), of_type(&self.declared));
        let pattern = match (depth, self.random.below(10)) {
            (0, 0..8) | (_, 0..3) if !locals.is_empty() => self.random.pick(&locals),
            (0, _) => self.random.pick(simple).to_owned(),
            (_, 3..6) if !declared.is_empty() => self.random.pick(&declared),
            (_, 6) => format!("(if ?B ?{of} ?{of})"),
            _ => self.random.pick(compound).to_owned(),
        };
        self.fill(&pattern, depth.saturating_sub(1))
    }

    fn fill(&mut self, pattern: &str, depth: usize) -> String {
        let (scope, mut text, mut characters) = (self.locals.len(), String::new(), pattern.chars());
        while let Some(character) = characters.next() {
            let Some(of) = "?+!".contains(character).then(|| characters.next()).flatten() else {
                text.push(character);
                continue;
            };
            match character {
                '?' => text += &self.expression(of, depth),
                '!' => drop(self.locals.pop()),
                _ => {
                    // Few names, so that inner aliases often hide outer ones.
                    let name = format!("{of}{}", self.locals.len() % 3);
                    self.locals.push((of, format!("${name}")));
                    text += &name;
                }
            }
        }
        self.locals.truncate(scope);
        text
    }
}

fn patient(random: &mut Random) -> Vec<Resource> {
    let count = random.below(6);
    let observation = |id: usize| {
        let day = format!("2025-{:02}-{:02}", random.between(1, 9), random.between(1, 28));
        let mut concept = || {
            let system = random.pick(&["http://loinc.org", "http://loinc.org", "urn:other"]);
            json!({"coding": [{"system": system, "code": random.pick(&["4548-4", "2345-7", "1-8"])}]})
        };
        let (code, method) = (concept(), concept());
        let mut it = json!({"resourceType": "Observation", "id": format!("o{id}"), "code": code, "method": method});
        it["status"] = random.pick(&["final", "amended"]).into();
        let optional: [&[(&str, Value)]; 3] = [
            &[("valueInteger", random.below(4).into()), ("valueString", "high".into())],
            &[
                ("effectiveDateTime", format!("{day}T23:30:00-08:00").into()),
                ("effectiveDateTime", day[..7].into()),
                ("effectivePeriod", json!({random.pick(&["start", "end"]): day})),
            ],
            &[("extension", json!([{"url": random.pick(&["urn:a", "urn:b"]), "valueInteger": id}]))],
        ];
        for choices in optional {
            if let Some((name, value)) = choices.get(random.below(choices.len() + 1)) {
                it[name] = value.clone();
            }
        }
        it
    };
    resources(&(0..count).map(observation).collect())
}

#[test]
fn optimised_and_unoptimised_plans_agree() {
    const ROUNDS: usize = 1000;
    let mut writer = Writer { random: Random::new(9), locals: Vec::new(), declared: Vec::new() };
    let (mut errors, mut telling) = (0, 0);
    for _ in 0..ROUNDS {
        let (expression, statements) = writer.library();
        let library = library(&expression, &statements);
        let patients = [(); 4].map(|()| patient(&mut writer.random));
        let subjects = patients.each_ref().map(Vec::as_slice);
        let [plain, optimised] = [false, true]
            .map(|optimise| run(&library, &subjects, Setup { optimise, ..Setup::default() }).expect(&expression));
        telling += usize::from(plain.iter().collect::<BTreeSet<_>>().len() > 1);
        for (plain, optimised) in plain.iter().zip(&optimised) {
            // An optimised `exists` stops at the first row, so it may never meet an error in a later one.
            errors += usize::from(plain.is_err());
            assert!(plain.is_err() || plain == optimised, "{expression}\n{statements}\n{plain:?}\n{optimised:?}");
        }
    }
    assert!(errors < ROUNDS / 2, "{errors} runs ended in an error");
    assert!(telling > ROUNDS / 4, "only {telling} expressions told patients apart");
}
