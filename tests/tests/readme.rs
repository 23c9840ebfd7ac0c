//! The examples in the README and the manual do what they say.

use std::fs;

use payerd_tests::{Mock, MockReply, Server, payerd, repository};

fn read(path: &str) -> String {
    fs::read_to_string(repository().join(path)).unwrap()
}

#[test]
fn each_curl_line_prints_what_the_next_paragraph_quotes() {
    let (server, readme) = (Server::demo(&[]), read("README.md"));
    let paragraphs: Vec<_> = readme.split("\n\n").collect();
    let examples: Vec<_> = paragraphs.windows(2).filter(|it| it[0].starts_with("    curl")).collect();
    assert_eq!(examples.len(), 5);
    for example in examples {
        let after = |mark| example[0].split_once(mark).unwrap().1.split([' ', '\'']).next().unwrap();
        let json = [("content-type", "application/json")];
        let answer = server.send("POST", after("127.0.0.1:8080"), &json, read(after("-d @"))).expect(200).text;
        let quoted: Vec<_> = example[1].split('`').skip(1).step_by(2).collect();
        assert!(!quoted.is_empty() && quoted.iter().all(|it| answer.contains(it)), "{quoted:?} in {answer}");
    }
}

#[test]
fn the_demo_s_measure_runs_on_files() {
    for page in ["README.md", "docs/measures.md"].map(read) {
        let line = page.lines().find_map(|it| it.strip_prefix("    ")?.split_once("payerd measure run ")).unwrap().1;
        let output =
            payerd().current_dir(repository()).args(["measure", "run"]).args(line.split(' ')).output().unwrap();
        assert!(
            output.status.success() && String::from_utf8_lossy(&output.stdout).contains("0.666666666667"),
            "{output:?}"
        );
    }
}

#[test]
fn the_sample_submission_closes_the_demo_s_gap() {
    const SAMPLE: &str = "http://127.0.0.1:8081";
    let provider = Mock::start(|it| {
        MockReply::status(200).body(read(&format!("examples/export{}", it.path)).replace(SAMPLE, &it.origin))
    });
    let server = Server::demo(&["--allow-host", &provider.host()]);
    let post = |operation: &str| {
        let request = read(&format!("examples/requests/{operation}.json")).replace(SAMPLE, &provider.url(""));
        server.send("POST", &format!("/fhir/Measure/${operation}"), &[], request)
    };
    assert!(post("care-gaps").text.contains("open-gap"));
    payerd_tests::finished(&post("bulk-submit-data").expect(202)).expect(200);
    assert_eq!(post("care-gaps").expect(200).text, r#"{"resourceType":"Parameters"}"#);
}

#[test]
fn the_manual_s_examples_of_benefits_are_answered() {
    let server = Server::demo(&[]);
    let pages = ["benefits", "guidance", "claims"].map(|it| read(&format!("docs/{it}.md"))).concat();
    let examples = Vec::from_iter(pages.split("\n\n").filter(|it| it.starts_with("    curl")));
    assert!(examples.len() > 10);
    for example in examples {
        let example = example.replace("$B", "/benefits").replace("http://127.0.0.1:8080", "");
        let path = example[example.find('/').unwrap()..].split([' ', '"', '\'', '\n']).next().unwrap();
        let body = example
            .split_once("--json ")
            .map(|(_, it)| it.strip_prefix('@').map_or_else(|| it.trim_matches('\'').to_owned(), read));
        let method = if example.contains("-X PUT") {
            "PUT"
        } else if body.is_some() {
            "POST"
        } else {
            "GET"
        };
        let answer = server.send(method, path, &[("content-type", "application/json")], body.unwrap_or_default());
        assert!([200, 201].contains(&answer.status), "{example}: {}", answer.text);
    }
}
