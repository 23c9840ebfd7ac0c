//! What needs attention, for whichever roles the user has.

use payerd_davinci::benefits::prices;
use payerd_fhir::{Fault, resource_type};

use super::{jobs, rates, review};
use crate::view::{Block, Cell, Page};
use crate::{Answer, Area, Call, JobState};

const MOST_ROWS: usize = 6;

pub(crate) fn show(call: &Call<'_>) -> Result<Answer, Fault> {
    let mut page = Page::new("Home");
    if call.user.may(Area::Review) {
        let mut blocks = vec![review::table(call, &call.desk().waiting(0, MOST_ROWS as u32)?)?];
        blocks.push(Block::Buttons(vec![Cell::link("Open the queue", "review".into())]));
        page = page.plain([review::figures(call)?.0]).section("Closest to their deadline", blocks);
    }
    if call.user.may(Area::Quality) {
        let year = rates::latest_year(call)?;
        let mut bars = rates::bars(&rates::all(call, year)?, year);
        bars.truncate(MOST_ROWS);
        let chart = if bars.is_empty() {
            Block::Aside("No rates have been worked out yet.".into())
        } else {
            Block::Chart(bars)
        };
        page = page.half(
            format!("Measure rates in {year}"),
            [chart, Block::Buttons(vec![Cell::link("Go to quality", "quality".into())])],
        );
    }
    if call.user.may(Area::Prices) {
        let links = vec![
            Cell::link("Look up coverage and price", "prices".into()),
            Cell::link("Find a member", "members".into()),
        ];
        page = page.half(
            "Is it covered?",
            [Block::Aside("Pick a member, and type the care in everyday words.".into()), Block::Buttons(links)],
        );
    }
    if call.user.may(Area::Jobs) {
        let mut running = call.host.jobs()?;
        running.retain(|it| matches!(it.state, JobState::Running | JobState::Waiting));
        running.truncate(MOST_ROWS);
        let steps = Block::list(to_set_up(call)?).unwrap_or_else(|| Block::Aside("Nothing is left to set up.".into()));
        let all = Block::Buttons(vec![Cell::link("See all jobs", "jobs".into())]);
        page = page
            .half("Running jobs", [jobs::table(&running, "No job is running."), all])
            .half("Still to be set up", [steps]);
    }
    Ok(page.into())
}

fn to_set_up(call: &Call<'_>) -> Result<Vec<Cell>, Fault> {
    let context = call.sources.context;
    let needs = [
        (resource_type!(Patient), "Load the members", "payerd load takes Patient and Coverage resources."),
        (
            resource_type!(InsurancePlan),
            "Load a plan",
            "docs/coverage.md describes its InsurancePlan, benefits and network.",
        ),
        (resource_type!(PlanDefinition), "Publish the policies", "Upload their sheet on the Policies page."),
        (resource_type!(Measure), "Add the quality measures", "An analyst uploads them on the Quality page."),
    ];
    let (mut steps, step) = (Vec::new(), |what: &str, how: &str| Cell::from(what).noted(how));
    context.store.view(|view| {
        for (of, what, how) in needs {
            steps.extend(view.search(of, &[], &[], None, 1)?.versions.is_empty().then(|| step(what, how)));
        }
        steps.extend(
            prices::versions(view)?
                .is_empty()
                .then(|| step("Rank the providers", "payerd pricing run learns their costs from claims.")),
        );
        Ok(())
    })?;
    let catalog = context.payer.catalog(context.store)?;
    steps.extend(
        catalog.faults().iter().take(MOST_ROWS).map(|it| step(&format!("Correct {}", it.resource), &it.message)),
    );
    let open = || {
        step(
            "Turn authentication on",
            "Until then, anyone on this machine may do anything and nothing is audited. See docs/access.md.",
        )
    };
    steps.extend((!call.host.has_authentication()).then(open));
    Ok(steps)
}
