//! `Claim/$inquire`: a search by example among one member's requests.

use payerd_coverage::{Item, Status, match_member};
use payerd_fhir::build::{parameter, parameters};
use payerd_fhir::{Fault, Json, Resource};

use super::echo::{Echo, cited};
use super::item::Line;
use super::request::Request;
use super::response::Response;
use super::submit::is_about;
use super::x12::{Cause, Rejection};
use crate::cases::{File, Key};
use crate::{Context, Version};

/// The newest are given.
const MAX_FOUND: usize = 100;

pub fn inquire(body: &Resource, context: Context<'_>) -> Result<Json, Fault> {
    let request = Request::read(body)?;
    let warnings = request.check("profile-pas-inquiry-request-bundle", context)?;
    let echo = Echo::of(&request, context);
    let found = find(&request, context)?;
    let response = Response { warnings: &warnings, ..Response::new(&echo, context.version, context.now) };
    let mut responses = match &found {
        Ok(files) => files.iter().map(|it| Response { file: Some(it), ..response }).collect(),
        Err(rejection) => vec![Response { rejection: Some(rejection), ..response }],
    };
    if context.version == Version::V2_2 {
        return Ok(parameters(responses.into_iter().map(|it| parameter("return", "resource", it.bundle()))));
    }
    // The one Bundle of the older versions cannot be empty.
    responses.extend(responses.is_empty().then_some(response));
    Ok(response.bundle_of(&responses))
}

fn find(request: &Request<'_>, context: Context<'_>) -> Result<Result<Vec<File>, Rejection>, Fault> {
    let (card, person) = (request.card(), request.person());
    let candidates = context
        .store
        .view(|it| context.payer.candidates(it, request.patient, request.coverage.unwrap_or(request.patient)))?;
    let membership = match_member(&person, &card, &candidates);
    if membership.is_nobody() || candidates.is_empty() {
        return Ok(Err(request.stranger()));
    }
    let lines = match Line::all(request) {
        Ok(lines) => lines,
        Err(rejection) => return Ok(Err(rejection)),
    };
    let member = membership.member();
    let keys = member.map(Key::Member).into_iter().chain(card.ids().chain(person.member_ids()).map(Key::Card));
    let mut files: Vec<File> = Vec::new();
    context
        .store
        .view(|view| keys.take(MAX_FOUND).try_for_each(|key| File::with(view, &key).map(|it| files.extend(it))))?;
    files.sort_by(|one, other| (other.case.received, &other.case.id).cmp(&(one.case.received, &one.case.id)));
    files.dedup_by(|one, other| one.case.id == other.case.id);

    let npis = request.all_npis();
    // Another system must show that it knows the member for sure, and acts for one of the providers (spec-53).
    let may_see = |file: &File| {
        let is_providers = member.is_some() && file.case.providers.iter().any(|it| npis.contains(it));
        is_about(file, request, member) && (file.case.sender == context.sender || is_providers)
    };
    let numbers = Vec::from_iter(cited(request.claim).chain(lines.iter().flat_map(|it| cited(it.node))));
    let codes = Vec::from_iter(lines.iter().map(|it| it.codes()));
    let has_code = |item: &Item| {
        let asked = || item.service.alternatives.iter().flatten();
        codes.is_empty() || codes.iter().any(|wanted| wanted.is_empty() || asked().any(|it| wanted.contains(it)))
    };
    let is_wanted = |file: &File| match numbers[..] {
        [] => file.case.items.iter().any(has_code),
        _ => numbers.iter().any(|it| has_number(file, it)),
    };
    files.retain(|it| {
        it.case.items.iter().any(|it| !matches!(it.status, Status::Moved { .. })) && may_see(it) && is_wanted(it)
    });
    files.truncate(MAX_FOUND);
    files.iter().filter_map(|it| it.case.member.as_deref()).for_each(context.on_member);
    if files.is_empty() && !numbers.is_empty() {
        let text = "No request of this member that you may see has that number.";
        return Ok(Err(Rejection::new(Cause::NoRequest, "Claim.item", text)));
    }
    Ok(Ok(files))
}

/// Every number that we gave starts with an id, so one that has been superseded still finds its request (spec-48).
fn has_number(file: &File, number: &str) -> bool {
    let id = File::id_in(number);
    let inherited = file.case.items.iter().filter_map(|it| it.inherited_from.as_ref());
    let mut theirs = file.echo.iter().flat_map(|it| it.lines.values()).flat_map(|it| &it.cited);
    inherited.chain([&file.case.id]).any(|it| *it == id) || theirs.any(|it| it == number)
}
