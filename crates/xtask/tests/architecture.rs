//! The crates depend on one another as the table in `docs/architecture.md` says.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

/// They only embed files, and lie outside `crates/`.
const DATA: [&str; 2] = ["profiles", "examples"];

/// By folder, the packages that each crate depends on directly.
type Crates = BTreeMap<String, Vec<String>>;

#[test]
fn the_crates_are_as_the_manual_says() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let mut crates = Crates::new();
    for folder in fs::read_dir(root.join("crates")).unwrap().map(Result::unwrap).filter(|it| it.path().is_dir()) {
        let manifest = fs::read_to_string(folder.path().join("Cargo.toml")).unwrap();
        crates.insert(folder.file_name().into_string().unwrap(), dependencies(&manifest.parse().unwrap()));
    }
    let manual = fs::read_to_string(root.join("docs/architecture.md")).unwrap();
    assert!(crates["store"].iter().any(|it| it == "diesel"));
    assert_eq!(breaches(&manual, &crates), [""; 0]);
}

#[test]
fn each_kind_of_breach_is_found() {
    let manual = "| Crate | Job | Knows nothing of |\n| --- | --- | --- |\n| `low` | | HTTP, SQL |\n\
                  | `store` | | HTTP |\n| `high` | | |\n| `gone` | | |\n\n| `other` | table | |";
    let crates = [
        ("low", "[dependencies]\npayerd-high = '1'\n[target.'cfg(unix)'.dependencies]\nweb.package = 'actix-web'"),
        ("store", "[dependencies]\ndiesel = '1'\npayerd-low = '1'\npayerd-profiles = '1'\nreqwest = '1'"),
        ("high", "[dependencies]\nreqwest = '1'\n[dev-dependencies]\ndiesel-async = '1'"),
        ("other", ""),
    ];
    let crates = crates.map(|(name, manifest)| (name.to_owned(), dependencies(&manifest.parse().unwrap())));
    assert_eq!(
        breaches(manual, &crates.into()),
        [
            "gone is in the table, and not in crates/",
            "high depends on diesel-async, which is for store alone",
            "low depends on payerd-high, which is not above it",
            "low depends on actix-web, though it knows nothing of HTTP, SQL",
            "other is not in the table",
            "store depends on reqwest, though it knows nothing of HTTP",
        ]
    );
}

fn breaches(manual: &str, crates: &Crates) -> Vec<String> {
    let rows = rows(manual);
    let place = |name: &str| rows.iter().position(|it| it.0 == name);
    let gone = rows.iter().filter(|it| !crates.contains_key(it.0));
    let mut found = Vec::from_iter(gone.map(|it| format!("{} is in the table, and not in crates/", it.0)));
    for (name, dependencies) in crates {
        let Some(own) = place(name) else {
            found.push(format!("{name} is not in the table"));
            continue;
        };
        let unknown = rows[own].1;
        let is_kept_from_the_wire = ["HTTP", "SQL", "actix", "All below"].iter().any(|it| unknown.contains(it));
        for dependency in dependencies {
            let folder = dependency.strip_prefix("payerd-").or((dependency == "payerd").then_some("payerd"));
            let cause = if folder.is_some_and(|it| !DATA.contains(&it) && place(it).is_none_or(|it| it >= own)) {
                "which is not above it".to_owned()
            } else if dependency.starts_with("diesel") && name != "store" {
                "which is for store alone".to_owned()
            } else if is_kept_from_the_wire && (dependency.starts_with("actix") || dependency == "reqwest") {
                format!("though it knows nothing of {unknown}")
            } else {
                continue;
            };
            found.push(format!("{name} depends on {dependency}, {cause}"));
        }
    }
    found
}

/// Each crate of the table, with what it knows nothing of.
fn rows(manual: &str) -> Vec<(&str, &str)> {
    let table = manual.lines().skip_while(|it| !it.starts_with("| Crate |")).take_while(|it| it.starts_with('|'));
    let cells = table.skip(2).map(|it| Vec::from_iter(it.split('|').map(|it| it.trim_matches([' ', '`']))));
    cells.map(|it| (it[1], it[it.len() - 2])).collect()
}

/// Of every kind and for every platform, by the package's own name.
fn dependencies(manifest: &toml::Table) -> Vec<String> {
    let tables = ["dependencies", "dev-dependencies", "build-dependencies"].map(|it| manifest.get(it)?.as_table());
    let named = tables.into_iter().flatten().flatten();
    let own = named.map(|(name, it)| it.get("package").and_then(toml::Value::as_str).unwrap_or(name).to_owned());
    let platforms = manifest.get("target").and_then(toml::Value::as_table).into_iter().flat_map(toml::Table::values);
    own.chain(platforms.filter_map(toml::Value::as_table).flat_map(dependencies)).collect()
}
