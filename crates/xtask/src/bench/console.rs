//! The part that times the console's pages for a large plan, beside a route that does nothing.

use std::fs;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde_json::json;

use super::engines::timed;
use super::http::{Connection, Running};
use super::quotes::{self, MEMBERS};
use super::{Bench, heading, prior_auth};

const PENDED: usize = 10_000;
const CALLS: usize = 200;
const FAMILY_NAMES: usize = 500;

/// For the nth call, what follows `/console/`.
type Paths<'a> = &'a dyn Fn(usize) -> String;

pub(super) fn run(bench: &Bench<'_>, root: &Path) -> Result<()> {
    let server = prepare(bench, root)?;
    let mut browser = Browser::open(&server)?;
    let example = |name: &str| fs::read_to_string(root.join("examples/requests").join(name));
    let (request, order) = (example("submit.json")?, example("order-sign.json")?);
    let of = |text: &str, at: usize| {
        let own = text.replace("DHP100001", &member(at)).replace("Delgado", &family_name(at * 7 % MEMBERS));
        own.replace("claim-1", &format!("c{at}")).replace("bundle-1", &format!("b{at}"))
    };
    for at in 0..PENDED {
        let answer = browser.connection.ask("POST", "/fhir/Claim/$submit", &of(&request, at))?;
        ensure!(answer.contains("\"A4\""), "it was not pended: {answer}");
    }
    browser.connection.ask("POST", "/cds-services/order-sign", &of(&order, 0))?;

    heading("The console's jobs", "Job | Seconds | Its page meanwhile, slowest ms");
    let contract = browser.link("contracts", "contracts/")?;
    let sheet = prior_auth::policies().replace(">= 18", ">= 21");
    let jobs = [
        ("Rates and gaps", "quality", r#"name="year""#, "2025"),
        ("Metrics", "metrics", r#"name="year""#, ""),
        ("A scorecard", &contract, r#"name="year""#, ""),
        ("Checking a sheet that changes each policy", "policies", r#"name="file"; filename="next.csv""#, &sheet),
    ];
    for (name, path, field, value) in jobs {
        let started = Instant::now();
        let slowest = browser.run_job(path, field, value)?;
        println!("| {name} | {:.1} | {:.1} |", started.elapsed().as_secs_f64(), slowest.as_secs_f64() * 1e3);
    }

    let requests = (0..CALLS).map(|at| browser.link(&format!("review?page={}", at + 1), "review/"));
    let requests = requests.collect::<Result<Vec<_>>>()?;
    let answer = browser.link(&format!("members/{}", member(0)), "determinations/")?;
    let measure = "quality/bowel-screening";
    let pages: [(&str, Paths<'_>, &str); 20] = [
        ("Home", &|_| String::new(), "10,000"),
        ("Review queue, each of its pages", &|at| format!("review?page={}", at + 1), "K0823"),
        ("A request", &|at| requests[at].clone(), "Record the decision"),
        ("Metrics", &|_| "metrics".into(), "Download as CSV"),
        ("Quality", &|_| "quality".into(), "Open gaps"),
        ("A measure and its gaps", &|at| format!("{measure}?page={}", at + 1), "outreach list"),
        ("A gap's reason", &|at| format!("{measure}/members/{}", member(at)), "The logic"),
        ("Members by family name", &|at| format!("members?q={}", family_name(at)), "Rosa"),
        ("Members by a name that all share", &|_| "members?q=rosa".into(), "Rosa"),
        ("Members by both", &|at| format!("members?q=rosa+{}", family_name(at)), "Rosa"),
        ("A member", &|at| format!("members/{}", member(at)), "K0823"),
        ("A past answer", &|_| answer.clone(), "InsurancePlan"),
        ("Coverage and price", &|at| format!("prices?member={}&term=mri", member(at)), "Provider "),
        ("A provider", &|at| format!("providers/{}", quotes::npi(at)), "The figures"),
        ("Policies", &|_| "policies".into(), "Policy 1"),
        ("A sheet's changes", &|_| "policies/proposal".into(), "Publish these policies"),
        ("Try it", &|_| "try".into(), "Sign the order"),
        ("Contracts", &|_| "contracts".into(), "Value-based contracts"),
        ("A scorecard", &|_| contract.clone(), "Member months"),
        ("Jobs", &|_| "jobs".into(), "Rates and care gaps"),
    ];
    heading("The console's pages", "Page | Median ms | Slowest ms");
    let empty = Running::start(&mut bench.engines.example("empty"))?;
    row("An empty actix route", &mut empty.connect()?, &|_| String::new(), "")?;
    pages.into_iter().try_for_each(|(name, path, expected)| row(name, &mut browser.connection, path, expected))
}

/// The first call counts too.
fn row(name: &str, connection: &mut Connection, path: Paths<'_>, expected: &str) -> Result<()> {
    let mut times = Vec::new();
    for at in 0..CALLS {
        let started = Instant::now();
        let page = connection.ask("GET", &format!("/console/{}", path(at)), "")?;
        times.push(started.elapsed().as_secs_f64() * 1e3);
        ensure!(page.contains(expected), "no {expected} in {page}");
    }
    times.sort_by(f64::total_cmp);
    println!("| {name} | {:.1} | {:.1} |", times[CALLS / 2], times[CALLS - 1]);
    Ok(())
}

/// The plan that quotes are timed on, with names and numbers for its members and a long sheet of policies.
fn prepare(bench: &Bench<'_>, root: &Path) -> Result<Running> {
    let database = bench.folder.join("console.db").display().to_string();
    let scenario = quotes::prepare(bench, root, &database, &|at| {
        let number = json!({"system": "https://demo-payer.example/fhir/member-id", "value": format!("m{at}")});
        let name = json!({"family": family_name(at), "given": ["Rosa"]});
        json!({"identifier": [number], "name": [name], "gender": "female", "birthDate": "1961-03-14"})
    })?;
    let sheet = bench.folder.join("policies.csv");
    fs::write(&sheet, prior_auth::policies())?;
    for sheet in [sheet, root.join("examples/demo/policies.csv")] {
        timed(bench.engines.binary().args(["policy", "import", "--db", &database]).arg(sheet))?;
    }
    drop(quotes::priced(bench, root, &scenario, &database)?);
    let settings = bench.folder.join("console.toml");
    fs::write(&settings, "listen = '127.0.0.1:0'\nconsole.try_it = true")?;
    Running::start(bench.engines.binary().args(["serve", "--db", &database, "--config"]).arg(settings))
}

/// The one that the nth request is for.
fn member(at: usize) -> String {
    format!("m{}", at * 7 % MEMBERS)
}

fn family_name(at: usize) -> String {
    let letter = |place: usize| char::from(b'a' + (at % FAMILY_NAMES / place % 26) as u8);
    format!("Ma{}{}son", letter(1), letter(26))
}

struct Browser {
    connection: Connection,
    /// Of its forms.
    token: String,
}

impl Browser {
    fn open(server: &Running) -> Result<Self> {
        let mut connection = server.connect()?;
        let (head, page) = connection.exchange("GET", "/console/metrics", "")?;
        connection.headers = format!("cookie: {}\r\n", between(&head.join("\n"), "set-cookie: ", ';')?);
        Ok(Self { connection, token: between(&page, r#"name="csrf" value=""#, '"')?.to_owned() })
    }

    /// The first link on a page that starts so.
    fn link(&mut self, path: &str, start: &str) -> Result<String> {
        let page = self.connection.ask("GET", &format!("/console/{path}"), "")?;
        Ok(format!("{start}{}", between(&page, &format!("href=\"./{start}"), '"')?))
    }

    /// Sends a form with one field, and asks for the job's page until that leads to its result. Gives the slowest time.
    fn run_job(&mut self, path: &str, field: &str, value: &str) -> Result<Duration> {
        let part =
            |head: &str, value: &str| format!("--cut\r\ncontent-disposition: form-data; {head}\r\n\r\n{value}\r\n");
        let (form, usual) = (part(r#"name="csrf""#, &self.token) + &part(field, value), self.connection.headers.len());
        self.connection.headers += "content-type: multipart/form-data; boundary=cut\r\n";
        let head =
            self.connection.answer("POST", &format!("/console/{path}"), &(form + "--cut--"))?.0.join("\n") + "\n";
        self.connection.headers.truncate(usual);
        let (job, mut slowest) = (between(&head, "location: ", '\n')?, Duration::ZERO);
        loop {
            let started = Instant::now();
            let (head, page) = self.connection.answer("GET", job, "")?;
            slowest = slowest.max(started.elapsed());
            if head[0].contains("303") {
                return Ok(slowest);
            }
            ensure!(page.contains("Cancel the job"), "the job failed: {page}");
            std::thread::sleep(Duration::from_millis(50));
        }
    }
}

fn between<'t>(text: &'t str, before: &str, after: char) -> Result<&'t str> {
    let found = text.split_once(before).and_then(|it| it.1.split_once(after));
    Ok(found.with_context(|| format!("no {before} in {text}"))?.0)
}
