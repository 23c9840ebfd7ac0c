//! The request of `$import`, in its two draft forms: the address of an export, or a list of files.

use payerd_fhir::{Fault, Node, Parameters, ResourceType};

use super::{ExportFile, ExportType, Pull, Submission, type_list};

/// Those of `$export`, in Bulk Data 3.0.0.
pub const EXPORT_PARAMETERS: [&str; 10] = [
    "_outputFormat",
    "_since",
    "_until",
    "_type",
    "_typeFilter",
    "_elements",
    "patient",
    "includeAssociatedData",
    "organizeOutputBy",
    "allowPartialManifests",
];

impl Submission {
    pub fn for_import(parameters: &Parameters) -> Result<Self, Fault> {
        if parameters.all("input").next().is_none() {
            return Self::for_export(parameters);
        }
        parameters.refuse_others(&["inputFormat", "inputSource", "storageDetail", "input"])?;
        let part = |holder: Node<'_>, name: &str| {
            Some(holder.list("part").find(|it| it.str("name") == Some(name))?.choice("value")?.1.text().to_owned())
        };
        let storage = parameters.one("storageDetail")?.and_then(|it| part(it, "type"));
        let inputs = parameters.all("input").map(|it| (part(it, "type"), part(it, "url")));
        Self::for_files(parameters.text("inputFormat")?, storage.as_deref(), inputs)
    }

    /// The list of files as the draft first had it, in plain JSON.
    pub fn for_file_list(list: Node<'_>) -> Result<Self, Fault> {
        let inputs = list.list("input").map(|it| ["type", "url"].map(|name| it.str(name).map(str::to_owned)).into());
        Self::for_files(list.str("inputFormat"), list.at("storageDetail.type").map(Node::text), inputs)
    }

    /// The export's own parameters are passed on.
    fn for_export(parameters: &Parameters) -> Result<Self, Fault> {
        parameters.refuse_others(&[&["exportUrl", "exportType"][..], &EXPORT_PARAMETERS].concat())?;
        let mut pull = Pull::of_export(parameters)?;
        let types = type_list(pull.in_url("_type")?.iter().map(String::as_str).chain(parameters.texts("_type")?))?;
        if let ExportType::Dynamic = pull.export_type {
            let mut url = pull.url()?;
            // Files by type have the same resources as any others, and no headers among them.
            for name in EXPORT_PARAMETERS.into_iter().filter(|it| !matches!(*it, "_type" | "organizeOutputBy")) {
                parameters.texts(name)?.into_iter().for_each(|it| _ = url.query_pairs_mut().append_pair(name, it));
            }
            pull = Pull { url: url.into(), sends_types: !types.is_empty(), ..pull };
        }
        let mut submission = Self { pulls: vec![pull], ..Self::default() };
        if !types.is_empty() {
            submission.set_types(types);
        }
        Ok(submission)
    }

    fn for_files(
        format: Option<&str>,
        storage: Option<&str>,
        inputs: impl Iterator<Item = (Option<String>, Option<String>)>,
    ) -> Result<Self, Fault> {
        require_ndjson("inputFormat", format)?;
        if let Some(other) = storage.filter(|it| !matches!(*it, "https" | "http")) {
            return Err(Fault::invalid(format!("storageDetail: files are read over https, not from \"{other:.40}\"")));
        }
        let mut files = Vec::new();
        for (number, (name, url)) in (1..).zip(inputs) {
            let of: Option<ResourceType> = type_list(name)?.pop_first();
            let url = url
                .and_then(|it| it.parse().ok())
                .ok_or_else(|| Fault::invalid(format!("input {number} needs a url")))?;
            files.push(ExportFile::new(url, of));
        }
        let url = files.first().ok_or_else(|| Fault::invalid("give exportUrl, or at least one input"))?.url()?.into();
        Ok(Self {
            pulls: vec![Pull { url, export_type: ExportType::Files(files), ..Pull::default() }],
            ..Self::default()
        })
    }
}

/// Refuses any format but the three spellings of NDJSON. In a query, a plus sign reads as a space.
pub fn require_ndjson(name: &str, format: Option<&str>) -> Result<(), Fault> {
    let known = ["application/fhir+ndjson", "application/fhir ndjson", "application/ndjson", "ndjson"];
    match format.filter(|it| !known.contains(&it.split(';').next().unwrap_or_default().trim())) {
        Some(other) => Err(Fault::invalid(format!("{name} must be application/fhir+ndjson, not \"{other:.60}\""))),
        None => Ok(()),
    }
}
