//! The reviewer's form, and what is done with it.

use std::str::FromStr;

use payerd_coverage::{Action, Case, DenialReason, Item};
use payerd_davinci::cases::review::Turn;
use payerd_fhir::{Fault, FaultKind};

use super::request::{self, Refusal};
use crate::view::{Field, Form, Input};
use crate::words::{path, sentence};
use crate::{Answer, Call};

const REASONS: [(&str, &str, DenialReason); 4] = [
    ("necessity", "Not medically necessary", DenialReason::NotMedicallyNecessary),
    ("coverage", "Not covered", DenialReason::NotCovered),
    ("limit", "Over a limit", DenialReason::OverLimit),
    ("information", "Information was not received", DenialReason::InformationNotReceived),
];

pub(crate) fn form(case: &Case, item: &Item) -> Form {
    let actions = [
        ("approve", "Approve"),
        ("modify", "Approve with changes"),
        ("deny", "Deny"),
        ("ask", "Ask for more"),
        ("extend", "Extend the deadline"),
    ];
    let reasons = Vec::from_iter([("", "Choose a reason")].into_iter().chain(REASONS.map(|it| (it.0, it.1))));
    let mut fields = vec![
        Field::hidden("revision", case.revision),
        Field::hidden("item", item.sequence),
        Field::new("action", "Decision", Input::Radios(Input::choices(&actions))),
        Field::new("reason", "Reason for the denial", Input::Select(Input::choices(&reasons))).when("deny"),
        Field::new("units", "Quantity approved", Input::Number).value(item.service.units).when("modify"),
        Field::new("last", "Last day of the approval", Input::Date).value(item.usual_last_day).when("modify"),
        Field::new("documents", "Documents wanted", Input::Text)
            .hint("LOINC codes with spaces between, such as 11506-3 for a progress note.")
            .when("ask"),
        Field::new("days", "Days to add", Input::Number).hint("Up to 14.").when("extend"),
    ];
    fields.extend(
        (!item.forms.is_empty()).then(|| Field::new("form", "Ask for the policy's form", Input::Checkbox).when("ask")),
    );
    fields.push(Field::new("text", "Note to the provider", Input::Paragraph).when("modify deny ask extend"));
    Form::post(format!("item-{}", item.sequence), path(&["review", &case.id]), fields, "Record the decision")
}

pub(crate) fn decide(call: &Call<'_>) -> Result<Answer, Fault> {
    let number = |name: &str| {
        call.field(name).parse().map_err(|_| Fault::invalid(format!("the form has no {name}; open the request again")))
    };
    let (revision, item) = (number("revision")?, number("item")?);
    let reviewer = if call.user.id.is_empty() {
        "The console".to_owned()
    } else {
        format!("{} (user {})", call.user.name, call.user.id)
    };
    let turn = Turn { id: call.id, revision, reviewer: &reviewer };
    let (kind, error) = match action(call).map(|it| call.desk().act(turn, &it, &[item])) {
        Ok(Ok(_)) => return Ok(Answer::Redirect(path(&["review", call.id]))),
        Err(error) => (FaultKind::Invalid, error),
        Ok(Err(fault)) if call.desk().case(call.id)?.revision != revision => {
            let words = "This request changed while you were looking at it, so your decision was not recorded. \
                It is shown below as it now stands.";
            (fault.kind, ("", words.to_owned()))
        }
        Ok(Err(fault)) if matches!(fault.kind, FaultKind::Internal | FaultKind::NotFound) => return Err(fault),
        Ok(Err(fault)) => {
            (fault.kind, ("", format!("The decision was not recorded. {}.", sentence(&fault.to_string()))))
        }
    };
    request::page(call, Some(&Refusal { item, kind, error }))
}

/// An error names its field.
fn action(call: &Call<'_>) -> Result<Action, (&'static str, String)> {
    fn parsed<T: FromStr>(call: &Call<'_>, name: &'static str, advice: &str) -> Result<T, (&'static str, String)> {
        call.field(name).parse().map_err(|_| (name, advice.to_owned()))
    }
    let text = || {
        Some(call.field("text").replace('\r', ""))
            .filter(|it| !it.is_empty())
            .ok_or(("text", "Tell the provider why.".to_owned()))
    };
    Ok(match call.field("action") {
        "approve" => Action::Approve {},
        "modify" => Action::Modify {
            units: Some(parsed(call, "units", "Give a number, such as 2.")?),
            last: Some(parsed(call, "last", "Give a date.")?),
            text: text()?,
            first: None,
            instead: None,
        },
        "deny" => {
            let reason = REASONS.iter().find(|it| it.0 == call.field("reason"));
            Action::Deny { reason: reason.ok_or(("reason", "Choose a reason.".to_owned()))?.2, text: text()? }
        }
        "ask" => {
            let documents = call.field("documents").split([' ', ',']).filter(|it| !it.is_empty()).map(str::to_owned);
            Action::Ask { text: text()?, documents: documents.collect(), form: !call.field("form").is_empty() }
        }
        "extend" => Action::Extend { days: parsed(call, "days", "Give a whole number from 1 to 14.")?, text: text()? },
        _ => return Err(("action", "Choose a decision.".to_owned())),
    })
}
