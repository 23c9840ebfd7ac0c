//! The official packages of one version of the guides.

use std::collections::BTreeSet;
use std::path::PathBuf;

use payerd_tests::{Folder, Value, known_failures, payerd, unpacked};

use crate::support::*;

/// The prefixes of the bases. The primary versions need none.
pub const VERSIONS: [&str; 3] = ["", "/v2.1", "/v2.0"];

pub struct Guides(&'static str);

impl Guides {
    pub fn of(base: &str) -> Self {
        Self(if base.is_empty() {
            "2.2"
        } else if base == "/v2.1" {
            "2.1"
        } else {
            "2.0"
        })
    }

    /// Fails unless these, which must be some, meet a profile that is named as `guide/id`.
    #[track_caller]
    pub fn check<'a>(&self, profile: &str, resources: impl IntoIterator<Item = &'a Value>) {
        let (folder, lines) = (Folder::new(), String::from_iter(resources.into_iter().map(|it| format!("{it}\n"))));
        assert!(!lines.is_empty(), "nothing was given for {profile}");
        let needed = match profile.split('/').next() {
            Some("crd") => &["crd", "sdc"][..],
            Some("dtr") => &["dtr", "crd", "sdc"],
            Some("pas") => &["pas", "crd"],
            Some("cdex") => &["cdex"],
            _ => &["backport"],
        };
        let mut command = payerd();
        command.args([
            "validate",
            "--profile",
            text(&self.definition(profile)["url"]),
            &folder.write("sent.ndjson", &lines),
        ]);
        for guide in needed.iter().chain(&["core", "hrex"]) {
            command.arg("--package").arg(self.folder(guide));
        }
        let output = payerd_tests::Output::from(command.output().unwrap());
        let errors = Vec::from_iter(BTreeSet::from_iter(
            output.stdout.lines().filter_map(|it| Some(it.split_once(" error: ")?.1)),
        ));
        assert_eq!(output.status, Some(0), "{profile} {}:\n{}\n{}", self.0, errors.join("\n"), output.stderr);
    }

    /// Fails unless the must-support elements that none of these has are those listed as `version guide/id element`.
    #[track_caller]
    pub fn check_must_support(&self, profile: &str, resources: &[Value]) {
        let definition = self.definition(profile);
        let elements = list(&definition["snapshot"]["element"]);
        let mut unseen = BTreeSet::new();
        for id in elements.iter().filter(|it| it["mustSupport"] == true).map(|it| text(&it["id"])) {
            let is_below_unseen = unseen.iter().any(|it| id.starts_with(&format!("{it}.")));
            unseen.extend((!is_below_unseen && values(id, elements, resources).is_empty()).then_some(id));
        }
        let prefix = format!("{} {profile} ", self.0);
        let listed = known_failures("must-support");
        let applies = |case: &'_ String| {
            let [versions, profiles, id] = case.splitn(3, ' ').collect::<Vec<_>>().try_into().unwrap();
            (versions.contains(self.0) && profiles.split(',').any(|it| it == profile)).then(|| id.to_owned())
        };
        let unseen = BTreeSet::from_iter(unseen.iter().map(|it| it.split_once('.').unwrap().1.to_owned()));
        assert_eq!(unseen, listed.iter().filter_map(applies).collect(), "{prefix}");
    }

    fn definition(&self, profile: &str) -> Value {
        let (guide, id) = profile.split_once('/').unwrap();
        let kind = if guide == "cdex" { "structuredefinition" } else { "StructureDefinition" };
        read_json(&self.folder(guide).join(format!("{kind}-{id}.json")))
    }

    /// A built release where there is one, and otherwise the guide's own source.
    fn folder(&self, guide: &str) -> PathBuf {
        let built = |name: &str| unpacked(&format!("fhir/packages/hl7.fhir.{name}.tgz")).join("package");
        let source = |name: &str, part: &str| {
            unpacked(&format!("fhir/sources/hl7.fhir.{name}.tar.xz")).join(format!("hl7.fhir.{name}/{part}"))
        };
        match (guide, self.0) {
            ("core", "2.0") => built("us.core-3.1.1"),
            ("core", _) => built("us.core-7.0.0-cibuild"),
            ("hrex", "2.0") => built("us.davinci-hrex-1.0.0"),
            ("hrex", _) => source("us.davinci-hrex-1.1.0", "compiled"),
            ("sdc", "2.2") => source("uv.sdc-4.0.0", "compiled"),
            ("sdc", _) => source("uv.sdc-3.0.0", "xml-as-json"),
            ("cdex", _) => source("us.davinci-cdex-2.1.0", "source/input/resources"),
            ("backport", _) => source("uv.subscriptions-backport-1.1.0", "compiled"),
            ("pas", "2.2") => built("us.davinci-pas-2.2.1"),
            ("crd", "2.2") => source("us.davinci-crd-2.2.1", "compiled"),
            (_, "2.0") => built(&format!("us.davinci-{guide}-2.0.1")),
            (_, version) => source(&format!("us.davinci-{guide}-{version}.0"), "compiled"),
        }
    }
}

/// What the resources hold at an element's id. A slice is told by its extension's URL, or by the pattern of its type.
fn values<'a>(id: &str, elements: &[Value], resources: &'a [Value]) -> Vec<&'a Value> {
    let Some((parent, step)) = id.rsplit_once('.') else { return resources.iter().collect() };
    let (name, slice) = step.split_once(':').map_or((step, None), |it| (it.0, Some(it.1)));
    let element = |id: &str| elements.iter().find(|it| it["id"] == id).unwrap_or(&Value::Null);
    let is_named = |key: &str| name.strip_suffix("[x]").map_or(key == name, |it| key.starts_with(it));
    let is_in_slice = |value: &&Value| match slice {
        None => true,
        Some(slice) if name == "extension" => {
            let url = element(id)["type"][0]["profile"][0].as_str().map_or(slice, |it| it.split('|').next().unwrap());
            value["url"] == url
        }
        Some(_) => value["type"] == element(&format!("{id}.type"))["patternCodeableConcept"],
    };
    let members = values(parent, elements, resources)
        .into_iter()
        .filter_map(Value::as_object)
        .flatten()
        .filter(|it| is_named(it.0));
    members
        .flat_map(|(_, it)| it.as_array().map_or(std::slice::from_ref(it), Vec::as_slice))
        .filter(is_in_slice)
        .collect()
}
