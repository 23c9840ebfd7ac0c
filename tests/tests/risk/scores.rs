//! `payerd risk score`.

use payerd_tests::{Folder, Output, gzip, repository, run};

fn score(content: impl AsRef<[u8]>, flags: &[&str]) -> Output {
    let folder = Folder::new();
    run(&[&["risk", "score", &folder.write("members.csv", content)], flags].concat())
}

fn column(output: &Output, at: usize) -> Vec<&str> {
    output.stdout.lines().skip(1).map(|it| it.split(',').nth(at).unwrap()).collect()
}

const MEMBERS: &str = "member_id,age,sex,diagnoses
a,67,M,
b,70,F,D66
c,72,F,E1122 E119 I5022 N184
d,80,M,E119 J449 I509 I480 F200
e,70,F,Z95811
f,70,F,Z95811 I5022
";

#[test]
fn the_published_scores() {
    let (old, new) = (score(MEMBERS, &["--model", "v24"]), score(MEMBERS, &["--model", "v28"]));
    assert_eq!(column(&old, 1)[..4], ["0.308", "0.578", "1.585", "2.522"]);
    assert_eq!(column(&new, 1), ["0.332", "0.845", "1.723", "2.543", "0.395", "2.900"]);
    assert!(new.stdout.starts_with("member_id,raw_score,payment_score,segment\na,0.332,0.293,CNA\n"), "{new:?}");
    assert_eq!((old.status, new.status), (Some(0), Some(0)));
    assert!(
        column(&old, 2)[0].is_empty() && old.stderr.contains("V24 has no normalization factor for payment year 2026")
    );
}

#[test]
fn payment_years_are_settings() {
    let paid = |flags: &[&str]| score(MEMBERS, flags).stdout.lines().nth(3).unwrap().to_owned();
    assert_eq!(paid(&[]), "c,1.723,1.520,CNA");
    assert_eq!(paid(&["--payment-year", "2025"]), "c,1.677,1.467,CNA");
    assert_eq!(paid(&["--model", "v24", "--normalization", "1", "--coding-adjustment", "0"]), "c,1.585,1.585,CNA");
    let folder = Folder::new();
    let settings = "[risk]\npayment_year = 2031\n[risk.years.2031]\ncoding_adjustment = 0.1\nv28.normalization = 2";
    assert_eq!(paid(&["--config", &folder.write("payerd.toml", settings)]), "c,1.723,0.776,CNA");
    let refused = score(MEMBERS, &["--config", &folder.write("bad.toml", "[risk.years.2026]\nv28.weight = 0.5")]);
    assert!(
        refused.status == Some(2) && refused.stderr.contains("risk.years.2026: the models' weights"),
        "{refused:?}"
    );
}

#[test]
fn each_term_is_shown() {
    let output =
        score("member_id,age,sex,diagnoses\nc,72,F,E1122 E119 I5022 I10 P040", &["--model", "v28", "--explain"]);
    let expected = "member_id,model,segment,term,factor,label,diagnoses
c,V28,CNA,F70_74,0.395,Age and sex,
c,V28,CNA,HCC37,0.166,Diabetes with Chronic Complications,E1122
c,V28,CNA,HCC226,0.360,\"Heart Failure, Except End-Stage and Acute\",I5022
c,V28,CNA,DIABETES_HF_V28,0.112,Interaction,
c,V28,CNA,D2,0.000,Number of categories,
c,V28,CNA,HCC38,,Superseded by HCC37,E119
c,V28,CNA,,,Not valid at this age,P040
c,V28,CNA,,,In no category,I10
";
    assert_eq!(output.stdout, expected);
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let utf16 = Vec::from_iter("\u{feff}".encode_utf16().chain(MEMBERS.encode_utf16()).flat_map(u16::to_le_bytes));
    let spelt = MEMBERS.replace("E1122 E119", "e11.22  E11.9").replace(",M,", ",male,").replace("67,", "67.0,");
    let titled = format!(
        "Members\r\n\r\n{}",
        spelt.replace("member_id", "Member ID").replace(',', ";").replace('\n', "\r\n\r\n")
    );
    for content in [utf16, gzip(MEMBERS), titled.into_bytes()] {
        assert_eq!(score(content, &[]).stdout, score(MEMBERS, &[]).stdout);
    }
    let spread = score("id,age,gender,dx1,dx2,note\n=c,72,2,\"E1122, I5022\",N184,x", &[]);
    assert!(spread.stdout.ends_with("'=c,1.723,1.520,CNA\n") && spread.stderr.contains("not used: note"), "{spread:?}");
}

#[test]
fn unknown_codes_are_counted_and_a_bad_row_is_named() {
    let rows = "member_id,age,sex,segment,diagnoses
a,70,F,,I10 I10 Q99.99 250.00 n/a
b,old,F,,
c,70,X,,
d,200,F,,
e,50,F,CNA,
f,70,F,,E119,I509
g,50,F,,
";
    let output = score(rows, &["--model", "v28"]);
    assert_eq!((output.status, column(&output, 0), column(&output, 3)), (Some(1), vec!["a", "g"], vec!["CNA", "CND"]));
    for words in [
        "row 3, column B (age): error: \"old\" is not an age",
        "row 4, column C (sex): error: \"X\" is not a sex",
        "row 5, column B (age)",
        "row 6, column D (segment): error: the segment CNA is for members of 65 or more",
        "row 7, column E (diagnoses): error: the row has more cells than the header",
        "in no category of the model: 3. I10 (2), Q9999 (1)",
        "not the form of ICD-10-CM: 2. \"250.00\" (1, first in row 2)",
        "scored as CND: 1",
    ] {
        assert!(output.stderr.contains(words), "no {words} in {}", output.stderr);
    }
    let headless = score("member_id,age,sex\na,70,F", &[]);
    assert!(headless.status == Some(1) && headless.stdout.is_empty() && headless.stderr.contains("\"diagnoses\""));
    assert_eq!(run(&["risk", "score", "missing.csv"]).status, Some(2));
}

#[test]
fn the_manual_s_example() {
    let output =
        run(&["risk", "score", "--model", "v28", repository().join("examples/risk/members.csv").to_str().unwrap()]);
    let manual = std::fs::read_to_string(repository().join("docs/risk.md")).unwrap();
    assert!(output.stdout.lines().count() == 5 && output.stdout.lines().all(|it| manual.contains(it)), "{output:?}");
}
