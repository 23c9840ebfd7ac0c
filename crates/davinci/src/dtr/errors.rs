//! `Questionnaire/$log-questionnaire-errors`.

use payerd_fhir::{Canonical, Fault, Json, Parameters, object};
use payerd_store::{Message, Store};

use crate::Context;
use crate::contents::is;

const KIND: &str = "form-errors";
const MAX_FORMS: usize = 20;

/// Keeps the report under each form that it names. It may quote a record, so it goes to no log.
pub fn log_errors(parameters: &Parameters, context: Context<'_>) -> Result<(), Fault> {
    let forms = parameters.texts("questionnaire")?;
    let outcomes = Vec::from_iter(
        parameters.all("operationOutcome").map(|it| it.get("resource").filter(|it| is(*it, "OperationOutcome"))),
    );
    if !(1..=MAX_FORMS).contains(&forms.len()) || outcomes.is_empty() || outcomes.iter().any(Option::is_none) {
        return Err(Fault::invalid(format!(
            "give 1 to {MAX_FORMS} questionnaire canonicals, and an OperationOutcome in each operationOutcome"
        )));
    }
    tracing::warn!(forms = forms.len(), outcomes = outcomes.len(), "a client reported errors in forms");
    let outcomes = Json::from_iter(outcomes);
    context.store.write_together(|transaction| {
        forms.iter().try_for_each(|form| {
            let content = object! { "sender": context.sender, "questionnaire": *form, "outcomes": outcomes.clone() };
            let message =
                Message { kind: KIND.to_owned(), received: context.now, content: content.to_string(), answer: None };
            transaction.add_message(&subject(form), None, &message)
        })
    })
}

/// What has been reported of all versions of one form, oldest first.
pub fn logged_errors(store: &Store, form: &str) -> Result<Json, Fault> {
    let messages = store.view(|view| view.messages(&subject(form)))?;
    Ok(messages
        .into_iter()
        .map(|(_, it)| object! { "received": it.received, "report": Json::verbatim(it.content) })
        .collect())
}

fn subject(form: &str) -> String {
    format!("{KIND}:{:.300}", Canonical::parse(form).url.escape_debug().to_string())
}
