//! `payerd contract`.

use payerd_tests::{Folder, Output, Server, Value, payerd, repository, run};

use crate::support::*;

fn report(server: &Server, arguments: &[&str]) -> Output {
    run(&[&["contract", "report", "cedar-contract", "--db", &server.database()], arguments].concat())
}

#[test]
fn the_manual_s_command_prints_and_stores_the_reports() {
    let (server, manual) =
        (Server::demo(&[]), std::fs::read_to_string(repository().join("docs/contracts.md")).unwrap());
    let line = manual.lines().find_map(|it| it.strip_prefix("    payerd contract report")).unwrap();
    let words = line.split_whitespace().map(|it| it.replace("demo.db", &server.database()));
    let output =
        Output::from(payerd().current_dir(repository()).args(["contract", "report"]).args(words).output().unwrap());
    assert_eq!(output.status, Some(0), "{output:?}");
    let made: Vec<Value> = output.stdout.lines().map(|it| serde_json::from_str(it).unwrap()).collect();
    check(&made[0], "earnings-ssl=$1782.50 med-loss-ratio=79.19%");
    let baseline = &extensions(group(&made[0], "med-rx-cost-pmpm"), "baseline")[0]["extension"];
    assert_eq!(
        (baseline[0]["valueMoney"]["value"].as_f64(), baseline[1]["valuePeriod"]["end"].as_str()),
        (Some(702.4), Some("2024-12-31"))
    );
    assert_eq!(server.found("MeasureReport?category=vbp").split(' ').count(), 2);
}

#[test]
fn a_table_has_the_values_and_the_warnings_name_what_is_left_out() {
    let (server, folder) = (Server::demo(&[]), Folder::new());
    let output =
        report(&server, &["--format", "csv", "--inputs", &folder.write("a.csv", "Metric;Value\nRevenue;40.000,00\n")]);
    assert!(
        output
            .stdout
            .starts_with("metric,value,unit,facility,taxid,group,geography,cohort\nmember-months,54,number,,,,,\n")
    );
    assert!(output.stdout.contains("\nmember-months,24,number,Cedar Clinic North,,,,\n"), "{output:?}");
    assert!(output.stdout.contains("\nearnings-ssl,-435.00,USD,"), "{output:?}");
    assert!(output.stderr.contains("warning: med-loss-ratio is left out: it lacks quality-improvement-cost"));

    let output = report(&server, &["--store", "--inputs", &folder.write("b.csv", "name,value\nrevenue,much\n")]);
    assert!(output.status == Some(1) && output.stderr.contains("b.csv, row 2, column B (value)"), "{output:?}");
    assert_eq!(report(&server, &["--inputs", &folder.path("absent.csv")]).status, Some(2));
    assert_eq!(server.found("MeasureReport?category=vbp"), "");
    assert_eq!(run(&["contract", "inputs"]).stdout.matches(",metric,").count(), 93);
}

#[test]
fn a_zone_west_of_utc_is_not_taken_for_a_flag() {
    let output = report(&Server::demo(&[]), &["--timezone", "-07:00"]);
    assert!(output.status == Some(0) && output.stdout.contains("-07:00"), "{output:?}");
}

#[test]
fn the_manual_names_every_metric_and_term() {
    let manual = std::fs::read_to_string(repository().join("docs/contracts.md")).unwrap();
    let listed = run(&["contract", "inputs"]).stdout;
    let names = listed.lines().filter_map(|it| it.split(',').next()).filter(|it| !it.ends_with("-pmpm"));
    assert_eq!(Vec::from_iter(names.filter(|it| !manual.contains(&format!("`{it}`")))), [""; 0]);
}
