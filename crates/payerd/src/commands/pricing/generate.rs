//! `payerd pricing generate`.

use std::fs;
use std::io;
use std::path::PathBuf;

use anyhow::{Context, Result};
use payerd_batch::generate::{Scenario, sample};
use payerd_fhir::{Canonical, Json, input, object};
use payerd_pricing::ontology::{Archetype, Code, Ontology};

use super::{Verdict, write_file};

#[derive(clap::Args)]
pub struct Arguments {
    /// Gets claims.csv and locations.csv; for the built-in scenario, also ontology.json and scenario.json
    folder: PathBuf,
    /// A scenario in JSON [default: the built-in one]
    #[arg(long, value_name = "FILE")]
    scenario: Option<PathBuf>,
    /// [default: the scenario's, which for the built-in one is 10,000]
    #[arg(long, value_name = "N")]
    members: Option<u32>,
    /// Add members until there are this many lines
    #[arg(long, value_name = "N", conflicts_with = "members")]
    lines: Option<u32>,
    /// [default: the scenario's, which for the built-in one is 1]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
}

pub fn run(arguments: &Arguments) -> Result<Verdict> {
    let read = |path: &PathBuf| -> Result<Scenario> { Ok(Scenario::from_json(&input::decode(&fs::read(path)?)?)?) };
    let mut scenario = match &arguments.scenario {
        Some(path) => read(path).with_context(|| path.display().to_string())?,
        None => sample::scenario(10_000, 1),
    };
    scenario.seed = arguments.seed.unwrap_or(scenario.seed);
    // A scenario with hardly any care must still come to an end.
    scenario.members =
        arguments.members.or(arguments.lines.map(|it| it.saturating_mul(10))).unwrap_or(scenario.members);
    let folder = &arguments.folder;
    fs::create_dir_all(folder).with_context(|| format!("cannot create {}", folder.display()))?;
    let enough = arguments.lines.map_or(usize::MAX, |it| it as usize);
    let (members, lines) =
        write_file(&folder.join("claims.csv"), |out| scenario.write_claims(enough, out).map_err(io::Error::other)?)?;
    write_file(&folder.join("locations.csv"), |out| scenario.write_locations(out))?;
    if arguments.scenario.is_none() {
        let ontology = code_system(&sample::ontology()?).pretty();
        write_file(&folder.join("ontology.json"), |out| writeln!(out, "{ontology}"))?;
        write_file(&folder.join("scenario.json"), |out| {
            Ok(serde_json::to_writer_pretty(out, &Scenario { members, ..scenario })?)
        })?;
    }
    eprintln!("Wrote {lines} claim lines of {members} members to {}", folder.display());
    Ok(Verdict::Passed)
}

/// Of the sample ontology, whose families each have one encounter type, the usual window and no rules.
fn code_system(ontology: &Ontology) -> Json {
    let coded = |name: &str, codes: &[Code]| {
        let coding = |it: &Code| object! { "system": it.system(), "code": it.spelled() };
        Vec::from_iter(codes.iter().map(|it| object! { "code": name, "valueCoding": coding(it) }))
    };
    let families = ontology.types().iter().map(|it| {
        let family = &ontology.families()[it.family];
        let archetype = match family.archetype {
            Archetype::MultiDay => "multi-day",
            Archetype::SingleDay => "single-day",
            Archetype::Condition => "condition",
            Archetype::Imaging => "imaging",
            Archetype::Maternity => "maternity",
            Archetype::Therapy => "therapy",
        };
        let own = vec![
            object! { "code": "archetype", "valueCode": archetype },
            object! { "code": "priority", "valueInteger": it.priority },
        ];
        let codes =
            [coded("trigger", &it.triggers), coded("reversion", &it.reversions), coded("relevant", &it.relevant)];
        object! { "code": &*family.id, "property": [own, codes.concat()].concat() }
    });
    let conditions = ontology.conditions().iter().map(|it| {
        let chronic = vec![object! { "code": "chronic", "valueBoolean": it.is_chronic }];
        object! { "code": &*it.id, "property": [chronic, coded("diagnosis", &it.diagnoses)].concat() }
    });
    let name = Canonical::parse(&ontology.name);
    object! {
        "resourceType": "CodeSystem",
        "id": "sample-families",
        "url": name.url,
        "version": name.version,
        "status": "active",
        "content": "complete",
        "concept": Json::from_iter(families.chain(conditions)),
    }
}
