//! CRD, DTR and PAS, given the same facts, agree with each other and with the policy as it is written.

use std::cell::{Cell, RefCell};

use payerd_tests::{Server, Value, json};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::support::*;

#[derive(Debug, Clone)]
struct Facts {
    condition: Option<&'static str>,
    /// Each a percentage and its age in days.
    results: Vec<(u8, i64)>,
    therapy: Option<i64>,
    /// What the clinician would say of the diagnosis, the raised head and the therapy.
    replies: [bool; 3],
    is_adaptive: bool,
}

impl Facts {
    fn record(&self) -> Vec<Value> {
        let results = self.results.iter().map(|it| saturation(it.0, it.1));
        results.chain(self.condition.map(heart_failure)).chain(self.therapy.map(therapy)).collect()
    }

    /// For each of the three demands, whether the record alone shows it.
    fn shown(&self) -> [bool; 3] {
        let latest = self.results.iter().filter(|it| it.1 <= 90).min_by_key(|it| it.1);
        [
            self.condition == Some("active"),
            latest.is_some_and(|it| it.0 <= 88),
            self.therapy.is_some_and(|it| it <= 365),
        ]
    }

    fn reply(&self, question: &str) -> Value {
        let at = ["Heart failure", "Head must be raised", "Therapy was tried"].iter().position(|it| *it == question);
        // Only the record gives a saturation, and an authorization is always wanted.
        if question == "Low oxygen" { Value::Null } else { json!(at.is_none_or(|it| self.replies[it])) }
    }
}

fn facts() -> impl Strategy<Value = Facts> {
    let result = |days| proptest::option::weighted(0.6, (select(vec![80, 88, 88, 89]), Just(days)));
    let condition = proptest::option::weighted(0.85, select(vec!["active", "active", "active", "resolved"]));
    let therapy = proptest::option::weighted(0.85, select(vec![1, 200, 364, 367]));
    let replies = [(); 3].map(|()| proptest::bool::weighted(0.6));
    (condition, [result(2), result(90), result(91)], therapy, replies, any::<bool>()).prop_map(
        |(condition, results, therapy, replies, is_adaptive)| Facts {
            condition,
            results: results.into_iter().flatten().collect(),
            therapy,
            replies,
            is_adaptive,
        },
    )
}

/// Whether it was approved on the record alone, and with the form.
fn check(server: &Server, facts: &Facts, run: usize) -> (bool, bool) {
    let by_record = facts.shown() == [true; 3];
    let with_form = facts.shown().iter().zip(facts.replies).all(|(is_shown, reply)| *is_shown || reply);
    let (code, record) = (if facts.is_adaptive { ADAPTIVE_BED } else { BED }, facts.record());
    // Each way in has an order of its own, so that none inherits another's approval.
    let order = |way: &str| order(&format!("{way}-{run}"), code);
    let by_pas = |way: &str, sent: &[Value]| {
        let request =
            claim(&format!("{way}-{run}"), &[for_order(&item(1, code), &order(way))], &[sent, &[order(way)]].concat());
        decisions(&submit(server, &request))
    };
    let action = |is_met: bool| if is_met { "A1" } else { "A4" };

    let signed = orders(server, &order_sign(&order("crd"), &record)).remove(0);
    assert_eq!(told(&signed, "pa-needed"), if by_record { "satisfied" } else { "auth-needed" });
    assert_eq!(by_pas("pas", &record), action(by_record));

    let asked =
        orders(server, &configured(&order_sign(&order("dtr"), &record), json!({ "unsolicited-determ": false })));
    let package = package(server, "", &told(&asked[0], "coverage-assertion-id"));
    let mut response = one_of(&package, "QuestionnaireResponse");
    if facts.is_adaptive {
        response = converse(server, "", response, &|it| facts.reply(it)).0.pop().unwrap();
        assert_eq!(told(&response, "pa-needed"), if with_form { "satisfied" } else { "auth-needed" });
    } else {
        fill(&one_of(&package, "Questionnaire"), &mut response, &|it| facts.reply(it));
    }
    let form = edit(&response, "", json!({ "id": "form", "status": "completed" }));
    assert_eq!(by_pas("form", std::slice::from_ref(&form)), action(with_form), "the form alone carries the record");
    assert_eq!(by_pas("both", &[&record[..], &[form]].concat()), action(with_form));
    (by_record, with_form)
}

#[test]
fn crd_dtr_and_pas_agree_on_the_same_facts() {
    let server = payer(&[]);
    let unlimited = "Policy,Version,From,Codes,Authorization,Criterion,Kind,Evidence codes,Test,Unit,Within,Any of
Beds,2,2020-01-01,E0250,yes,Heart failure,diagnosis,I50
,,,,,Head must be raised,answer,,yes,,,need
,,,,,Low oxygen,result,2708-6,<= 88,%,90 days,need
,,,,,Therapy was tried,treatment,snomed|91251008,,,1 year";
    succeeds(import(&server, unlimited, &[]));
    let (runs, outcomes) = (Cell::new(0), RefCell::new(std::collections::BTreeSet::new()));
    let config = Config {
        cases: 60,
        max_shrink_iters: 40,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    };
    let result = TestRunner::new(config).run(&facts(), |facts| {
        let outcome = check(&server, &facts, runs.replace(runs.get() + 1));
        outcomes.borrow_mut().insert((facts.is_adaptive, outcome));
        Ok(())
    });
    result.unwrap();
    assert_eq!(outcomes.borrow().len(), 6, "each kind of form meets each outcome");
}
