use diesel::connection::{Connection, SimpleConnection};
use payerd_fhir::{Fault, Resource, object, resource_type};
use payerd_store::{Criterion, Determination, Draft, Location, Store, Token, Write};
use tempfile::TempDir;

fn open(folder: &TempDir) -> Result<Store, Fault> {
    Store::open(&Location::Sqlite(folder.path().join("test.db")))
}

fn run_sql(folder: &TempDir, sql: &str) {
    let path = folder.path().join("test.db");
    diesel::SqliteConnection::establish(path.to_str().unwrap()).unwrap().batch_execute(sql).unwrap();
}

fn resource(text: &str) -> Resource {
    Resource::parse(text).unwrap()
}

fn of_patient(kind: &str, id: &str, patient: &str) -> Resource {
    resource(&format!(r#"{{"resourceType":"{kind}","id":"{id}","subject":{{"reference":"Patient/{patient}"}}}}"#))
}

fn put_all(store: &Store, resources: &[Resource]) {
    let drafts = Vec::from_iter(resources.iter().map(|it| Draft::of(it).unwrap()));
    store.write(|it| it.load(&Vec::from_iter(drafts.iter().map(Write::Put)))).unwrap();
}

fn ids(resources: Result<Vec<Resource>, Fault>) -> Vec<String> {
    resources.unwrap().iter().map(|it| it.id().unwrap().to_owned()).collect()
}

#[test]
fn a_record_follows_updates_and_deletions() {
    let folder = TempDir::new().unwrap();
    let store = open(&folder).unwrap();
    let patient = resource(r#"{"resourceType":"Patient","id":"a","identifier":[{"system":"s","value":"1"}]}"#);
    let (first, second) = (of_patient("Observation", "o1", "a"), of_patient("Observation", "o2", "a"));
    put_all(&store, &[first, of_patient("Condition", "c", "a"), second.clone(), patient.clone()]);
    let types = [resource_type!(Patient), resource_type!(Observation)];
    let identified = |system: Option<&str>| {
        let values = vec![Token { system: system.map(str::to_owned), code: Some("1".to_owned()) }];
        store.view(|it| it.find(types[0], &[Criterion::identifier(types[0], values)?]))
    };
    assert_eq!(ids(store.view(|it| it.patient_resources("a", &types))), ["o1", "o2", "a"]);
    assert_eq!(ids(identified(Some("s"))), ["a"]);
    assert_eq!(store.patient_ids(None, 10).unwrap(), ["a"]);
    assert!(store.patient_ids(Some("a"), 10).unwrap().is_empty());

    put_all(&store, &[of_patient("Observation", "o1", "b")]);
    store.write(|it| it.delete(&second.key().unwrap()).and(it.delete(&patient.key().unwrap()))).unwrap();
    assert!(ids(store.view(|it| it.patient_resources("a", &types))).is_empty());
    assert_eq!(ids(store.view(|it| it.patient_resources("b", &types))), ["o1"]);
    assert_eq!(ids(store.view(|it| it.find(types[1], &[]))), ["o1"]);
    assert!(ids(identified(None)).is_empty());
    assert!(store.patient_ids(None, 10).unwrap().is_empty());
}

#[test]
fn the_change_counter_sees_another_writer_and_ignores_unchanged_content() {
    let folder = TempDir::new().unwrap();
    let (store, other) = (open(&folder).unwrap(), open(&folder).unwrap());
    let counter = || store.change_counter(&[resource_type!(Library)]).unwrap();
    let before = counter();
    put_all(&other, &[resource(r#"{"resourceType":"Library","id":"l","url":"u","name":"A"}"#)]);
    let after = counter();
    assert!(after > before);
    let reordered = r#"{"name":"A","meta":{"versionId":"7"},"url":"u","id":"l","resourceType":"Library"}"#;
    put_all(&other, &[resource(reordered), of_patient("Condition", "c", "a")]);
    assert_eq!(counter(), after);
    let by_url = [Criterion::url(resource_type!(Library), "u").unwrap()];
    assert_eq!(ids(store.view(|it| it.find(resource_type!(Library), &by_url))), ["l"]);
}

#[test]
fn a_panic_stores_nothing_and_leaves_the_store_usable() {
    let folder = TempDir::new().unwrap();
    let store = open(&folder).unwrap();
    let (lost, clone) = (of_patient("Condition", "lost", "a"), store.clone());
    let writer = std::thread::spawn(move || {
        clone.write::<()>(|it| it.update(&Draft::of(&lost)?).map(|_| panic!("after the write")))
    });
    assert!(writer.join().is_err());
    put_all(&store, &[of_patient("Condition", "kept", "a")]);
    assert_eq!(ids(store.view(|it| it.find(resource_type!(Condition), &[]))), ["kept"]);
}

#[test]
fn a_determination_outlives_the_process_and_is_never_replaced() {
    let folder = TempDir::new().unwrap();
    let given = [Determination {
        quoted: None,
        assertion_id: "d1".into(),
        made: "2024-05-06T07:08:09.010Z".parse().unwrap(),
        member: Some("m".into()),
        coverage: None,
        order: Some("ServiceRequest/1".into()),
        service: Some("s|1".into()),
        answer: object! { "price": payerd_fhir::Decimal::new(150, 2) },
    }];
    open(&folder).unwrap().write(|it| it.add_determinations(&given)).unwrap();
    let store = open(&folder).unwrap();
    assert_eq!(store.determination("d1").unwrap().as_slice(), given);
    assert!(store.write(|it| it.add_determinations(&given)).is_err());
}

#[test]
fn databases_of_newer_versions_and_other_programs_are_refused() {
    let newer = TempDir::new().unwrap();
    drop(open(&newer).unwrap());
    run_sql(&newer, "INSERT INTO __diesel_schema_migrations (version) VALUES ('9999')");
    assert!(open(&newer).err().unwrap().to_string().contains("a newer version of payerd"));

    let foreign = TempDir::new().unwrap();
    run_sql(&foreign, "CREATE TABLE notes (text)");
    assert!(open(&foreign).err().unwrap().to_string().contains("another program"));
}

#[test]
fn folding_keeps_the_log_short_and_spares_what_a_reader_still_needs() {
    let folder = TempDir::new().unwrap();
    let store = open(&folder).unwrap();
    let log = store.log_folder().unwrap().unwrap();
    let megabytes = || std::fs::metadata(folder.path().join("test.db-wal")).unwrap().len() >> 20;
    let noise =
        String::from_iter((0..1_u64 << 16).map(|it| format!("{:016x}", it.wrapping_mul(0x9e37_79b9_7f4a_7c15))));
    let write_a_megabyte = |at: usize| {
        let text = format!(r#"{{"resourceType":"Goal","id":"g{at}","description":{{"text":"{noise}"}}}}"#);
        let goal = resource(&text);
        let draft = Draft::of(&goal).unwrap();
        store.hurried(|| store.write_together(|it| it.load(&[Write::Put(&draft)]))).unwrap();
        log.fold().unwrap();
    };
    store
        .view(|view| {
            assert!(view.find(resource_type!(Goal), &[])?.is_empty());
            (0..40).for_each(write_a_megabyte);
            assert!(view.find(resource_type!(Goal), &[])?.is_empty());
            Ok(())
        })
        .unwrap();
    let beside_the_reader = megabytes();
    assert!(beside_the_reader >= 40);
    (40..90).for_each(write_a_megabyte);
    assert!(megabytes() <= beside_the_reader + 2, "{} MB", megabytes());
    assert_eq!(ids(open(&folder).unwrap().view(|it| it.find(resource_type!(Goal), &[]))).len(), 90);
}
