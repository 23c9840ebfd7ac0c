//! The housekeeping that every node does. Each chore is safe to do twice at once.

use std::num::NonZeroU16;
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::{SignedDuration, Timestamp};
use payerd_davinci::pdex::publish_authorizations;
use payerd_fhir::Fault;
use payerd_store::Trail;
use serde::Deserialize;

use crate::app::App;
use crate::jobs::{self, guarded};

/// The `[retention]` section of the configuration file. What has no time here is kept for ever.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Retention {
    hook_call_days: Option<NonZeroU16>,
    determination_days: Option<NonZeroU16>,
    audit_event_days: Option<NonZeroU16>,
}

type Chore = fn(&App) -> Result<(), Fault>;

const CHORES: [(&str, Chore); 3] = [
    ("publishing authorizations", |app| publish_authorizations(&app.store, ROUND)),
    ("removing expired jobs", jobs::purge),
    ("retention", forget),
];
const ROUND: Duration = Duration::from_secs(2);
const FOLDING_PAUSE: Duration = Duration::from_millis(20);
/// A backlog is worked off for this long in each round.
const STINT: Duration = Duration::from_millis(500);

pub fn start(app: &Arc<App>) -> std::io::Result<()> {
    start_folding(app)?;
    let app = Arc::clone(app);
    let work = move || {
        while !app.ending.has_begun() {
            let began = Instant::now();
            for (chore, run) in CHORES {
                if let Err(fault) = guarded(|| run(&app)) {
                    tracing::error!(chore, %fault, "housekeeping failed, and will be tried again");
                }
            }
            std::thread::sleep(ROUND.saturating_sub(began.elapsed()));
        }
    };
    std::thread::Builder::new().name("upkeep".into()).spawn(work).map(drop)
}

/// Spares the hooks' commits the folding of SQLite's log.
fn start_folding(app: &Arc<App>) -> std::io::Result<()> {
    let (Some(folder), app) = (app.store.log_folder()?, Arc::clone(app)) else { return Ok(()) };
    let work = move || {
        while !app.ending.has_begun() {
            if !app.store.expects_hurried_work() {
                std::thread::sleep(10 * FOLDING_PAUSE);
            } else if let Err(fault) = guarded(|| folder.fold()) {
                tracing::error!(%fault, "the database's log cannot be folded, which will be tried again");
                std::thread::sleep(ROUND);
            }
            std::thread::sleep(FOLDING_PAUSE);
        }
    };
    std::thread::Builder::new().name("folding".into()).spawn(work).map(drop)
}

fn forget(app: &App) -> Result<(), Fault> {
    let Retention { hook_call_days, determination_days, audit_event_days } = app.settings.retention;
    let all = [
        (Trail::HookMessages, hook_call_days),
        (Trail::Determinations, determination_days),
        (Trail::AuditEvents, audit_event_days),
    ];
    for (trail, days) in all.into_iter().filter_map(|(trail, days)| Some((trail, days?))) {
        let (before, began) =
            (Timestamp::now() - SignedDuration::from_hours(24 * i64::from(days.get())), Instant::now());
        let mut removed = 0;
        while began.elapsed() < STINT
            && let some @ 1.. = app.store.forget(trail, before)?
        {
            removed += some;
        }
        if removed > 0 {
            tracing::debug!(?trail, removed, "records have passed their time of retention");
        }
    }
    Ok(())
}
