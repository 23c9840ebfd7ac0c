//! Two processes on one database.

use std::time::Duration;

use payerd_store::{JobStatus, Store};
use payerd_tests::{Database, Reply, Server, Value, finished, json};

use crate::measure_support::*;
use crate::prior_auth::eventually;
use crate::{JSON_LOG, logged};

const PATIENTS: usize = 600;
const CHUNKS: usize = 60;
const SMALL_CHUNKS: [(&str, &str); 2] = [("PAYERD_JOBS__CHUNK_SUBJECTS", "10"), JSON_LOG];

/// Between them they have strata, supplemental data, a median, a subject that fails, data that nobody has, and
/// subjects that are not Patients.
fn measures() -> Vec<Value> {
    let named = |id: &str, measure| with(measure, json!({"id": id, "url": format!("urn:{id}")}));
    let supplemental =
        json!([{"id": "gender", "criteria": criteria("Gender")}, {"id": "due", "criteria": criteria("Care Due")}]);
    let mut tagged = with(tagged_proportion(), json!({"supplementalData": supplemental}));
    tagged["group"][0]["stratifier"] = json!([{"id": "s", "criteria": criteria("Gender")}]);
    let stays = vec![
        population("initial-population", "Episodes"),
        population("measure-population", "Episodes"),
        observation("o", "Duration", "median", "measure-population"),
    ];
    let of_places = json!({"subjectCodeableConcept": {"coding": [{"system": "http://hl7.org/fhir/resource-types", "code": "Location"}]}});
    vec![
        tagged,
        named("stays", of_encounters(measure("m", "continuous-variable", stays))),
        named("failing", proportion("m", "Only Encounter")),
        named("unfed", proportion("m", "Sex Extension")),
        named("places", with(cohort("Is Active"), of_places)),
    ]
}

fn plan() -> Server {
    let stay = |id: String, at: usize| {
        let length = json!({"value": at * at % 97, "unit": "d", "system": "http://unitsofmeasure.org", "code": "d"});
        with(encounter(&id, &format!("p{at}"), ""), json!({"length": length}))
    };
    let mut resources =
        vec![stay("again".into(), 77), with(resource("Location", "l", ""), json!({"status": "active"}))];
    for at in 0..PATIENTS {
        let tags = ["ip den num", "ip den", "ip den denex", "ip", ""][at % 5];
        let gender = ["female", "male", "other"][at % 3];
        resources
            .extend([with(patient(&format!("p{at}"), tags), json!({"gender": gender})), stay(format!("e{at}"), at)]);
    }
    let (server, folder) = (Server::alone("serve", &[], &SMALL_CHUNKS), content(&measures()));
    folder.write("patients.ndjson", lines(&resources));
    assert_eq!(server.load(&[&folder.path("")]).status, Some(0));
    server
}

fn summary_path() -> String {
    format!(
        "/fhir/Measure/$evaluate?{YEAR}&measureId=m&measureId=stays&measureId=failing&measureId=unfed&measureId=places"
    )
}

fn kick_off(server: &Server, path: &str) -> Reply {
    server.send("GET", path, &[("prefer", "respond-async")], "").expect(202)
}

/// Without their ids and times.
fn results(bundle: &Value) -> Vec<Value> {
    let kept = |report: &Value| json!([report["status"], report["group"], report["contained"]]);
    of_type(bundle, "MeasureReport").into_iter().map(kept).collect()
}

/// The turn in which this node finished each of the chunks of a job that it has finished.
fn chunks_done(server: &Server, accepted: &Reply) -> Vec<u64> {
    let job = accepted.header("content-location").rsplit('/').next().unwrap();
    let is_done = |it: &Value| {
        it["kind"] == "chunk" && it["outcome"] == "done" && it["span"]["id"].as_str().unwrap().starts_with(job)
    };
    logged(server).into_iter().filter(is_done).map(|it| it["span"]["turn"].as_u64().unwrap()).collect()
}

#[test]
fn the_chunk_of_a_node_that_dies_is_redone_once_and_the_counts_are_exact() {
    let survivor = plan();
    let whole = bundles(survivor.get(&summary_path())).remove(0);
    assert_eq!(counts(&of_type(&whole, "MeasureReport")[0]["group"][0]), [480, 360, 120, 0, 120, 0]);
    assert!(["1 of 600 subjects", "http://example.org/sex"].iter().all(|it| whole.to_string().contains(it)), "{whole}");
    // A kill may fall between two chunks, and then there is nothing to redo.
    let has_redone = |_| {
        let mut victim = survivor.beside(&[], &SMALL_CHUNKS);
        let accepted = kick_off(&survivor, &summary_path());
        eventually(|| {
            (!chunks_done(&victim, &accepted).is_empty() || survivor.get(&job_path(&accepted)).status != 202)
                .then_some(())
        });
        victim.nodes[0].kill();
        let [summary] = downloaded(&finished(&accepted).expect(200).json, "output").try_into().unwrap();
        assert_eq!(results(&summary), results(&whole));
        let (own, others) = (chunks_done(&survivor, &accepted), chunks_done(&victim, &accepted));
        // The victim may have stored one more than it logged.
        assert!((CHUNKS - 1..=CHUNKS).contains(&(own.len() + others.len())), "{own:?} {others:?}");
        let redone = Vec::from_iter(own.into_iter().filter(|it| *it != 1));
        assert!(redone.is_empty() || redone == [2], "{redone:?}");
        !redone.is_empty() && !others.is_empty()
    };
    assert!((0..20).any(has_redone));
}

fn job_path(accepted: &Reply) -> String {
    format!("/fhir/jobs/{}", accepted.header("content-location").rsplit('/').next().unwrap())
}

#[test]
fn each_subject_of_a_split_job_has_one_bundle_which_any_node_serves() {
    let first = plan();
    let second = first.beside(&[], &SMALL_CHUNKS);
    let mut members = Vec::from_iter((0..PATIENTS).step_by(20).map(|at| format!("Patient/p{at}")));
    let entities = Vec::from_iter(members.iter().map(|it| json!({"entity": {"reference": it}})));
    first.store(&json!({"resourceType": "Group", "id": "g", "type": "person", "actual": true, "member": entities}));
    let path = format!("/fhir/Measure/$evaluate?{YEAR}&measureId=m&subject=Group/g&reportType=individual");
    let accepted = kick_off(&first, &path);
    finished(&accepted).expect(200);
    let manifest = second.get(&job_path(&accepted)).expect(200).json;
    assert_eq!(Vec::from_iter(list(&manifest["output"]).iter().map(|it| &it["count"])), [10, 10, 10]);
    let subject = |it: &Value| of_type(it, "MeasureReport")[0]["subject"]["reference"].as_str().unwrap().to_owned();
    let mut subjects = Vec::from_iter(downloaded(&manifest, "output").iter().map(subject));
    subjects.sort();
    members.sort();
    assert_eq!(subjects, members);

    second.delete(&job_path(&accepted)).expect(202);
    first.get(&job_path(&accepted)).expect(404);
    assert_eq!(["job", "job_line"].map(|it| payerd_tests::count_rows(&first.database(), it)), [0, 0]);
}

#[test]
fn a_measure_that_changes_during_a_split_job_is_not_mixed_with_its_old_self() {
    let server = plan();
    let accepted = kick_off(&server, &summary_path());
    eventually(|| chunks_done(&server, &accepted).pop());
    let mut changed = measures().remove(0);
    changed["group"][0]["population"][4]["criteria"] = criteria("Yes");
    let (folder, was_running) = (content(&[changed]), || server.get(&job_path(&accepted)).status == 202);
    assert_eq!(server.load(&[&folder.path("")]).status, Some(0));
    let possible = if was_running() { &[240][..] } else { &[120, 240] };
    let summary = downloaded(&finished(&accepted).expect(200).json, "output").remove(0);
    let numerator = counts(&of_type(&summary, "MeasureReport")[0]["group"][0])[4];
    assert!(possible.contains(&numerator), "{numerator}");
}

#[test]
fn a_worker_whose_lease_has_passed_to_another_can_change_nothing() {
    let database = Database::new();
    let store = Store::open(&database.location.clone().into()).unwrap();
    let claim = |seconds| store.write(|it| it.claim_job(false, store.now() + Duration::from_secs(seconds))).unwrap();
    store.write(|it| it.add_job(("j", "any"), "{}", None, &[])).unwrap();
    let (lapsed, held) = (claim(0).unwrap(), claim(600).unwrap());
    assert_eq!(claim(600), None);
    assert!(!store.write(|it| it.update_job(&lapsed, JobStatus::Failed, "late")).unwrap());
    assert!(!store.write(|it| it.renew_job(&lapsed, store.now())).unwrap());
    store.write(|it| it.release_job(&lapsed, store.now())).unwrap();
    assert_eq!(claim(600), None);
    assert!(store.write(|it| it.update_job(&held, JobStatus::Completed, "done")).unwrap());
    assert_eq!(store.view(|it| it.job("j")).unwrap().unwrap().state, "done");

    std::thread::sleep(Duration::from_millis(2));
    store.write(|it| it.delete_job("j").and_then(|()| it.add_job(("j", "any"), "{}", None, &[]))).unwrap();
    assert_eq!(claim(600).unwrap().turn, lapsed.turn);
    assert!(!store.write(|it| it.update_job(&lapsed, JobStatus::Failed, "of the deleted job")).unwrap());
}

#[test]
fn twenty_clients_with_if_match_through_two_nodes_lose_no_update() {
    const CLIENTS: usize = 20;
    const EACH: usize = 3;
    let first = Server::alone("serve", &[], &[]);
    let (nodes, path) = ([first.second(), first], "/fhir/Patient/shared");
    nodes[0].store(&json!({"resourceType": "Patient", "id": "shared", "identifier": [{"value": "first"}]}));
    let add = |client: usize, mark: String| {
        let attempts = (client..).take_while(|turn| {
            let mut read = nodes[turn % 2].get(path).expect(200);
            read.json["identifier"].as_array_mut().unwrap().push(json!({"value": mark}));
            let written =
                nodes[(turn + 1) % 2].send("PUT", path, &[("if-match", read.header("etag"))], read.json.to_string());
            assert!([200, 412].contains(&written.status), "{}", written.text);
            written.status == 412
        });
        attempts.count()
    };
    let conflicts: usize = std::thread::scope(|scope| {
        let start =
            |client| scope.spawn(move || (0..EACH).map(|it| add(client, format!("{client}-{it}"))).sum::<usize>());
        Vec::from_iter((0..CLIENTS).map(start)).into_iter().map(|it| it.join().unwrap()).sum()
    });
    assert!(conflicts > 0);
    let history = nodes[1].get(&format!("{path}/_history?_count=1000")).expect(200).json;
    let versions = Vec::from_iter(of_type(&history, "Patient").into_iter().rev());
    assert_eq!(versions.len(), 1 + CLIENTS * EACH);
    let last = list(&versions[CLIENTS * EACH]["identifier"]);
    assert_eq!(std::collections::HashSet::<&Value>::from_iter(last).len(), 1 + CLIENTS * EACH);
    for (version, number) in versions.into_iter().zip(1..) {
        assert_eq!(
            (&version["meta"]["versionId"], list(&version["identifier"])),
            (&json!(number.to_string()), &last[..number])
        );
    }
}

#[test]
fn each_version_bears_its_member() {
    let server = Server::serve(&[]);
    [adult("a"), procedure("p", "a", "scope", "2024-01-01"), resource("Location", "l", "")]
        .iter()
        .for_each(|it| server.store(it));
    server.delete("/fhir/Procedure/p").expect(204);
    let members = "SELECT id || ':' || member AS value FROM resource_version ORDER BY sequence";
    assert_eq!(payerd_tests::select(&server.database(), members), ["a:a", "p:a", "l:", "p:a"]);
}
