//! `payerd demo`.

use std::fs;
use std::io::{self, Write};
use std::path::Path;

use anyhow::{Context, Result, bail};
use payerd_batch::generate::Scenario;
use payerd_davinci::benefits::{prices, setup};
use payerd_davinci::{Payer, policies};
use payerd_server::Server;
use payerd_store::Store;

use super::{Verdict, serve};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    serve: serve::Arguments,
}

pub fn run(arguments: Arguments) -> Result<Verdict> {
    let mut settings = arguments.serve.settings()?;
    // The sample requests, and without --db the database, go when this folder is dropped.
    let scratch = tempfile::Builder::new().prefix("payerd-demo-").tempdir()?;
    settings.db.get_or_insert_with(|| payerd_store::Location::Sqlite(scratch.path().join("demo.db")));
    settings.measures.reporter.get_or_insert_with(|| "Organization/demo-payer".to_owned());
    settings.exchange.sensitive_data_is_labelled = true;
    settings.console.try_it = true;
    let (format, server) = (settings.log.format, Server::bind(settings)?);
    server.load(payerd_examples::DEMO)?;
    if let Err(errors) = policies::import(server.store(), "policies.csv", payerd_examples::POLICIES, false)? {
        bail!("the demo's policies cannot be imported: {}", errors[0].message);
    }
    derive_prices(server.store()).context("cannot derive the demo's prices")?;
    write_requests(scratch.path()).context("cannot write the sample requests")?;
    // The server is of use even if nobody reads these lines.
    let _ = print_tour(&server.origin(), scratch.path());
    serve::answer(server, format)
}

/// Runs the pricing batch on generated claims. A database that has had prices keeps them, and its design.
fn derive_prices(store: &Store) -> Result<()> {
    const PLAN: &str = "demo-plan";
    if !store.view(prices::versions)?.is_empty() {
        return Ok(());
    }
    let payer = Payer::default();
    let tables = Scenario::from_json(payerd_examples::SCENARIO)?.price(payer.catalog(store)?.ontology(PLAN)?)?;
    prices::add(store, &tables, None, true)?;
    setup::put_design(PLAN, serde_json::from_str(payerd_examples::DESIGN)?, store, &payer)?;
    Ok(())
}

/// One `curl` line to try.
struct Stop {
    about: &'static str,
    path: &'static str,
    /// The sample request to POST. Without one, the line is a GET.
    request: Option<&'static str>,
}

const ORDER_SIGN: &str = "/cds-services/order-sign";

const TOUR: &[Stop] = &[
    Stop { about: "The services that an EHR can call", path: "/cds-services", request: None },
    Stop {
        about: "A power wheelchair: covered, auth-needed, and the member pays $500.00",
        path: ORDER_SIGN,
        request: Some("order-sign.json"),
    },
    Stop {
        about: "The same order at a cheaper supplier: $200.00",
        path: ORDER_SIGN,
        request: Some("order-sign-cheaper-provider.json"),
    },
    Stop {
        about: "A knee replacement: not-covered without its add-in, which would make it $6,700.00",
        path: ORDER_SIGN,
        request: Some("order-sign-add-in-not-bought.json"),
    },
    Stop {
        about: "A knee replacement for a member who holds the add-in: covered, $4,300.00",
        path: ORDER_SIGN,
        request: Some("order-sign-add-in-held.json"),
    },
    Stop { about: "A generic drug: covered, no-auth, $10.00", path: ORDER_SIGN, request: Some("order-sign-drug.json") },
    Stop {
        about: "A knee orthosis whose criteria the order meets: satisfied, with its authorization number",
        path: ORDER_SIGN,
        request: Some("order-sign-criteria-met.json"),
    },
    Stop {
        about: "The form for the power wheelchair, with the CQL that fills it in",
        path: "/fhir/Questionnaire/$questionnaire-package",
        request: Some("questionnaire-package.json"),
    },
    Stop {
        about: "A request for two items: an orthosis is approved (A1), and the wheelchair is pended for evidence (A4)",
        path: "/fhir/Claim/$submit",
        request: Some("submit.json"),
    },
    Stop { about: "The requests that wait for a decision", path: "/prior-auth", request: None },
    Stop {
        about: "Is a knee replacement covered? add-in-available, with the providers nearby and their prices",
        path: "/benefits/members/member-1/search?term=knee+replacement&zip=55401",
        request: None,
    },
    Stop {
        about: "What a scan costs at the cheapest provider: $100.00",
        path: "/fhir/CoverageEligibilityRequest/$submit",
        request: Some("eligibility.json"),
    },
    Stop {
        about: "The claim for that scan: paid, less the copay",
        path: "/fhir/Claim/$adjudicate",
        request: Some("claim.json"),
    },
    Stop {
        about: "The screening measure for 2025: denominator 4, one exclusion, numerator 2",
        path: "/fhir/Measure/$evaluate",
        request: Some("evaluate.json"),
    },
    Stop {
        about: "Its care gaps: one open-gap, for member-2",
        path: "/fhir/Measure/$care-gaps",
        request: Some("care-gaps.json"),
    },
    Stop {
        about: "Cedar Clinic's contract: 54 member months, 3 stars, and 1782.50 dollars of shared savings",
        path: "/fhir/Measure/$contract-report",
        request: Some("contract-report.json"),
    },
    Stop {
        about: "Coding gaps for 2025: diabetes is an open-gap, and a cancer was coded but is undocumented",
        path: "/fhir/Measure/$ra.evaluate-measure",
        request: Some("coding-gaps.json"),
    },
];

/// Puts the samples on disk, so that the lines work from any folder.
fn write_requests(folder: &Path) -> io::Result<()> {
    payerd_examples::REQUESTS.iter().try_for_each(|(name, content)| {
        let path = folder.join(name);
        fs::create_dir_all(path.parent().unwrap_or(folder))?;
        fs::write(path, content)
    })
}

fn print_tour(origin: &str, folder: &Path) -> io::Result<()> {
    let mut out = io::stdout().lock();
    writeln!(out, "# Open {origin}/console/try in a browser, to act as an EHR and then as the plan's staff.")?;
    writeln!(out, "# Or try these in another terminal.\n")?;
    for Stop { about, path, request } in TOUR {
        write!(out, "# {about}\ncurl -s {}", quoted(&format!("{origin}{path}")))?;
        if let Some(name) = request {
            let body = quoted(&format!("@{}", folder.join(name).display()));
            write!(out, " -H 'Content-Type: application/json' -d {body}")?;
        }
        writeln!(out, "\n")?;
    }
    out.flush()
}

/// As one word for a POSIX shell.
fn quoted(word: &str) -> String {
    let is_plain = word.chars().all(|it| it.is_ascii_alphanumeric() || "@:/._-".contains(it));
    if is_plain { word.to_owned() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}
