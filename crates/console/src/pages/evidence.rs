//! The forms and the documents that came with a request.

use base64::prelude::{BASE64_STANDARD, Engine};
use jiff::Timestamp;
use payerd_fhir::{Fault, Node, Resource, key};

use crate::view::{Block, Cell};
use crate::words::{concept, moment, number, path};
use crate::{Answer, Call, Upload};

/// The messages of a request, each with the time that it came. Later ones only add, so an attachment keeps its number.
pub(crate) struct Evidence(Vec<(Timestamp, Resource)>);

struct Attachment<'a> {
    received: Timestamp,
    kind: &'a str,
    /// The Attachment element.
    content: Node<'a>,
}

pub(crate) fn download(call: &Call<'_>) -> Result<Answer, Fault> {
    let evidence = Evidence::of(call, &call.desk().case(call.id)?.id)?;
    let found = call.part.parse::<usize>().ok().and_then(|it| evidence.all().into_iter().nth(it.checked_sub(1)?));
    let content = found.ok_or_else(|| Fault::not_found("the request has no such attachment"))?.content;
    let data = String::from_iter(content.str("data").unwrap_or_default().split_whitespace());
    let bytes = BASE64_STANDARD.decode(data).map_err(|_| Fault::unprocessable("the attachment is not in base64"))?;
    // The sender's own name for it could make it a program.
    let ending = match content.str("contentType").and_then(|it| it.split(';').next()).unwrap_or_default().trim() {
        "application/pdf" => "pdf",
        "image/png" => "png",
        "image/jpeg" => "jpg",
        "image/tiff" => "tif",
        text if text.starts_with("text/") || text.ends_with("xml") || text.ends_with("json") => "txt",
        _ => "bin",
    };
    Ok(Answer::Download(Upload { name: format!("{}-{}.{ending}", call.id, call.part), bytes }))
}

impl Evidence {
    pub fn of(call: &Call<'_>, case: &str) -> Result<Self, Fault> {
        let messages = call.sources.context.store.view(|view| view.messages(case))?;
        Ok(Self(
            messages.into_iter().filter_map(|(_, it)| Some((it.received, Resource::parse(it.content).ok()?))).collect(),
        ))
    }

    pub fn attachments(&self, case: &str) -> Block {
        let link = |(it, at): (Attachment<'_>, usize)| {
            let title = [it.content.str("title").unwrap_or_default(), it.kind, "A document"]
                .into_iter()
                .find(|it| !it.is_empty());
            let (title, received) = (title.unwrap_or_default(), moment(it.received));
            match it.content.str("data") {
                Some(data) => Cell::link(title, path(&["review", case, "attachments", &at.to_string()]))
                    .noted(format!("{} kB, received {received}", number((data.len() * 3 / 4).div_ceil(1000)))),
                None => Cell::from(title)
                    .noted(format!("Only its address was sent: {}", it.content.str("url").unwrap_or("none"))),
            }
        };
        Block::list(self.all().into_iter().zip(1..).map(link)).unwrap_or_else(|| Block::Aside("None has come.".into()))
    }

    /// A table for each form. Nothing if there is none.
    pub fn answers(&self) -> Vec<Block> {
        let forms = self.resources().filter(|it| it.1.str("resourceType") == Some("QuestionnaireResponse"));
        let table = |(received, form): (Timestamp, Node<'_>)| {
            let mut rows = Vec::new();
            questions(form, &mut rows);
            [
                Block::Aside(format!("Received {}", moment(received))),
                Block::table(&["Question", "Answer"], rows, "It has no answers."),
            ]
        };
        forms.flat_map(table).collect()
    }

    fn resources(&self) -> impl Iterator<Item = (Timestamp, Node<'_>)> {
        self.0.iter().flat_map(|(received, message)| {
            [message.root()].into_iter().chain(message.root().descendants(key!("resource"))).map(|it| (*received, it))
        })
    }

    fn all(&self) -> Vec<Attachment<'_>> {
        let mut all = Vec::new();
        for (received, resource) in self.resources() {
            let (kind, contents) = match resource.str("resourceType").unwrap_or_default() {
                "DocumentReference" => (
                    concept(resource.get("type")),
                    Vec::from_iter(resource.list("content").filter_map(|it| it.get("attachment"))),
                ),
                "QuestionnaireResponse" => ("", Vec::from_iter(resource.descendants(key!("valueAttachment")))),
                "DiagnosticReport" => (concept(resource.get("code")), Vec::from_iter(resource.list("presentedForm"))),
                _ => continue,
            };
            all.extend(contents.into_iter().map(|content| Attachment { received, kind, content }));
        }
        all
    }
}

fn questions(parent: Node<'_>, rows: &mut Vec<Vec<Cell>>) {
    for item in parent.list("item") {
        let answers = Vec::from_iter(item.list("answer").filter_map(|it| it.choice("value")).map(|it| answer(it.1)));
        if item.get("item").is_none() || !answers.is_empty() {
            let answered = if answers.is_empty() { "Not answered".to_owned() } else { answers.join(", ") };
            rows.push(vec![item.str("text").or(item.str("linkId")).unwrap_or_default().into(), answered.into()]);
        }
        item.list("answer").chain([item]).for_each(|it| questions(it, rows));
    }
}

fn answer(value: Node<'_>) -> String {
    match (value.as_bool(), value.get("value")) {
        (Some(is_yes), _) => (if is_yes { "Yes" } else { "No" }).to_owned(),
        _ if value.get("data").is_some() => "See the attachments".to_owned(),
        (_, Some(amount)) => format!("{} {}", amount.text(), value.str("unit").unwrap_or_default()),
        _ => ["display", "code", "reference", "url"]
            .into_iter()
            .find_map(|it| value.str(it))
            .unwrap_or(value.text())
            .to_owned(),
    }
}
