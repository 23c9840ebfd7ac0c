//! `kill -9` at random moments, while clients write, submit, review and import. `PAYERD_TEST_KILLS` says how many
//! times, and `PAYERD_TEST_SEED` when.

use std::collections::BTreeSet;
use std::sync::RwLock;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use payerd_tests::{Mock, MockReply, Reply, Value, count_rows, json, select, try_send};

use crate::metric;
use crate::prior_auth::*;

const IMPORTED: usize = 150;

/// The clients' view of a server that comes and goes.
struct Line {
    origin: RwLock<String>,
    is_over: AtomicBool,
    /// How many requests got no answer.
    broken: AtomicUsize,
}

impl Line {
    fn once(&self, method: &str, path: &str, body: &Value) -> Option<Reply> {
        let url = format!("{}{path}", self.origin.read().unwrap());
        let body = if body.is_null() { String::new() } else { body.to_string() };
        try_send(method, &url, &[], body)
            .inspect_err(|it| _ = self.broken.fetch_add(usize::from(!it.is_connect()), SeqCst))
            .ok()
    }

    /// Sends the same again until it is answered, as a client would.
    fn insist(&self, method: &str, path: &str, body: &Value) -> Reply {
        eventually(|| self.once(method, path, body))
    }

    fn rounds(&self) -> impl Iterator<Item = usize> {
        (0..).take_while(|_| !self.is_over.load(SeqCst))
    }
}

/// Ends the clients' rounds even if the killer fails.
struct Ender<'l>(&'l Line);

impl Drop for Ender<'_> {
    fn drop(&mut self) {
        self.0.is_over.store(true, SeqCst);
    }
}

/// Each transaction has a Patient and two Conditions, and is sent once. Gives those that were acknowledged.
fn write(line: &Line) -> Vec<usize> {
    let is_acknowledged = |at: &usize| {
        let condition =
            |id| json!({"resourceType": "Condition", "id": id, "subject": {"reference": format!("Patient/t{at}")}});
        let resources = [
            json!({"resourceType": "Patient", "id": format!("t{at}")}),
            condition(format!("t{at}-a")),
            condition(format!("t{at}-b")),
        ];
        let entries = resources.map(|it| json!({"request": {"method": "PUT", "url": key(&it)}, "resource": it}));
        let transaction = json!({"resourceType": "Bundle", "type": "transaction", "entry": entries});
        line.once("POST", "/fhir", &transaction).map(|it| it.expect(200)).is_some()
    };
    line.rounds().filter(is_acknowledged).collect()
}

/// Requests that meet their criteria. Gives each one's authorization number.
fn submit_approvable(line: &Line) -> Vec<String> {
    let submit = |at| {
        let request = claim(&format!("met-{at}"), &[item(1, ADAPTIVE_BED)], &qualifying());
        let answer = line.insist("POST", "/fhir/Claim/$submit", &request).expect(200).json;
        assert_eq!(decisions(&answer), "A1");
        number_of(&answer, 0)
    };
    line.rounds().map(submit).collect()
}

/// Requests that are pended, and then approved by a reviewer. Gives their ids.
fn submit_and_review(line: &Line) -> Vec<String> {
    let decide = |at| {
        let request = claim(&format!("unmet-{at}"), &[item(1, ADAPTIVE_BED)], &[]);
        let id = id_of(&line.insist("POST", "/fhir/Claim/$submit", &request).expect(200).json);
        let approval = json!({"revision": 1, "reviewer": "R", "action": "approve"});
        // A conflict means that an earlier try was stored, though its answer was lost.
        let answer = line.insist("POST", &format!("/prior-auth/{id}/actions"), &approval);
        assert!([200, 409].contains(&answer.status), "{}", answer.text);
        id
    };
    line.rounds().map(decide).collect()
}

/// Gives the path of each job, of which no more than three are unfinished.
fn import(line: &Line, files: &Mock) -> Vec<String> {
    let mut jobs: Vec<String> = Vec::new();
    for _ in line.rounds() {
        if jobs.len() < 3 || line.insist("GET", &jobs[jobs.len() - 3], &Value::Null).status != 202 {
            let inputs = ["a", "b"].map(|it| json!({"url": files.url(&format!("/i{}{it}", jobs.len()))}));
            let accepted = line.insist("POST", "/fhir/$import", &json!({"input": inputs})).expect(202);
            jobs.push(format!("/fhir/jobs/{}", accepted.header("content-location").rsplit('/').next().unwrap()));
        }
        std::thread::sleep(Duration::from_millis(200));
    }
    jobs
}

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |it| it.parse().unwrap())
}

#[test]
fn kills_at_random_moments_lose_nothing_and_repeat_nothing() {
    let (kills, mut random) = (setting("PAYERD_TEST_KILLS", 5), setting("PAYERD_TEST_SEED", 1));
    let mock = Mock::start(|it| {
        let line =
            |at| format!("{}\n", json!({"resourceType": "Practitioner", "id": format!("{}-{at}", &it.path[1..])}));
        MockReply::status(200).body(String::from_iter((0..IMPORTED).filter(|_| it.method == "GET").map(line)))
    });
    let flags = ["--allow-host", &mock.host()];
    let mut server = payer(&flags).beside(&flags, &[("PAYERD_JOBS__LEASE_SECONDS", "1")]);
    let wanted = subscription(&mock.url("/notify"), "org-identifier=9990000017", "full-resource");
    let subscription =
        format!("/fhir/Subscription/{}", text(&server.post("/fhir/Subscription", &wanted).expect(201).json["id"]));
    eventually(|| (server.get(&subscription).json["status"] == "active").then_some(()));

    let line = Line { origin: server.url("").into(), is_over: false.into(), broken: 0.into() };
    let (written, approved, reviewed, jobs) = std::thread::scope(|scope| {
        let (writer, submitter) = (scope.spawn(|| write(&line)), scope.spawn(|| submit_approvable(&line)));
        let (reviewer, importer) = (scope.spawn(|| submit_and_review(&line)), scope.spawn(|| import(&line, &mock)));
        let ender = Ender(&line);
        for _ in 0..kills {
            random = random.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
            std::thread::sleep(Duration::from_millis(100 + (random >> 33) % 1_500));
            // Held so that no client calls the dead process's port, which another test may be given.
            server.nodes[0].signal("KILL");
            let mut origin = line.origin.write().unwrap();
            server.crash_and_restart();
            *origin = server.url("");
        }
        drop(ender);
        (writer.join().unwrap(), submitter.join().unwrap(), reviewer.join().unwrap(), importer.join().unwrap())
    });
    let counts = [written.len(), approved.len(), reviewed.len(), jobs.len(), line.broken.load(SeqCst)];
    println!("after {kills} kills: transactions, approvals, reviews, imports and lost answers: {counts:?}");
    assert!(counts.iter().all(|it| *it > 0), "{counts:?}");
    let is_at_rest = || ["payerd_unfinished_jobs", "payerd_outbox_calls"].iter().all(|it| metric(&server, it) == 0.0);
    (0..kills)
        .find(|_| {
            std::iter::repeat_with(|| std::thread::sleep(Duration::from_millis(200))).take(150).any(|()| is_at_rest())
        })
        .expect("the backlog clears");

    let database = server.database();
    let stored = BTreeSet::from_iter(select(&database, "SELECT id AS value FROM resource WHERE id LIKE 't%'"));
    let parts = |at: usize| ["", "-a", "-b"].iter().filter(|it| stored.contains(&format!("t{at}{it}"))).count();
    assert!(written.iter().all(|it| parts(*it) == 3), "an acknowledged write was lost");
    for at in (0..written.last().unwrap() + 10).filter(|it| !written.contains(it)).chain([written[0]]) {
        let found = server.found(&format!("Condition?patient=t{at}")).split_whitespace().count();
        assert!([(0, 0), (3, 2)].contains(&(parts(at), found)), "transaction {at} is half stored");
    }

    assert_eq!(
        count_rows(&database, "prior_auth"),
        approved.len() + reviewed.len(),
        "a request was stored twice, or lost"
    );
    assert_eq!(count_rows(&database, "prior_auth WHERE revision = 2 AND due IS NULL"), reviewed.len());
    assert_eq!(BTreeSet::from_iter(&approved).len(), approved.len());
    for number in &approved {
        let stored = case(&server, number.trim_end_matches("-A1"));
        assert_eq!([&stored["revision"], &stored["items"][0]["status"]["is"]], [&json!(1), &json!("approved")]);
    }

    let heard = Vec::from_iter(posted(&mock, "/notify", 1).into_iter().filter(|it| decisions(it) == "A1"));
    let told = BTreeSet::from_iter(
        heard.iter().map(|it| (status_of(it, "events-since-subscription-start"), number_of(it, 0))),
    );
    let expected = reviewed.iter().zip(1..).map(|(id, event)| (event.to_string(), format!("{id}-A1")));
    assert_eq!(told, expected.collect());

    jobs.iter().for_each(|it| assert_eq!(server.get(it).expect(200).json["extension"]["stored"], 2 * IMPORTED));
    assert_eq!(
        count_rows(&database, "resource_version WHERE resource_type = 'Practitioner' AND id LIKE 'i%'"),
        jobs.len() * 2 * IMPORTED
    );
}
