//! Reading what a browser sends: a query, and a form with or without a file.

use std::convert::Infallible;

use futures_util::{FutureExt, stream};
use payerd_console::{Fields, Upload};
use payerd_fhir::{Fault, FaultKind};

use crate::http::Request;

const MOST_FIELDS: usize = 500;
const MOST_TEXT_BYTES: usize = 20_000;

/// The form's fields come before the query's.
pub fn read(request: &Request) -> Result<Fields, Fault> {
    let mut fields = match request.header("content-type").and_then(|it| multer::parse_boundary(it).ok()) {
        Some(boundary) => {
            // The whole body is at hand, so nothing is waited for.
            let read = parts(request.body.clone(), boundary).now_or_never().and_then(Result::ok);
            read.ok_or_else(|| Fault::invalid("the upload broke off; try again"))?
        }
        None => Fields {
            texts: url::form_urlencoded::parse(&request.body).into_owned().take(MOST_FIELDS + 1).collect(),
            file: None,
        },
    };
    fields.texts.extend(request.query.iter().cloned());
    if fields.texts.len() > MOST_FIELDS || fields.texts.iter().any(|it| it.1.len() > MOST_TEXT_BYTES) {
        return Err(Fault::new(
            FaultKind::TooLarge,
            format!("a form may have {MOST_FIELDS} fields of {MOST_TEXT_BYTES} bytes; go back and shorten it"),
        ));
    }
    if fields.texts.iter().map(|it| &it.1).chain(&request.path).any(|it| it.contains('\0')) {
        return Err(Fault::invalid("text may not hold the character U+0000"));
    }
    Ok(fields)
}

async fn parts(body: Vec<u8>, boundary: String) -> multer::Result<Fields> {
    let (mut form, mut fields) =
        (multer::Multipart::new(stream::iter([Ok::<_, Infallible>(body)]), boundary), Fields::default());
    while let Some(part) = form.next_field().await?.filter(|_| fields.texts.len() <= MOST_FIELDS) {
        match (
            part.name().unwrap_or_default().to_owned(),
            part.file_name().map(|it| format!("{:.200}", it.replace(char::is_control, ""))),
        ) {
            // A browser sends a nameless file where none was chosen.
            (_, Some(name)) if name.is_empty() => {}
            (_, Some(name)) => fields.file = Some(Upload { name, bytes: part.bytes().await?.into() }),
            (name, None) => fields.texts.push((name, part.text().await?)),
        }
    }
    Ok(fields)
}
