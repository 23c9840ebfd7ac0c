//! The worker that makes the outbox's calls. Any process may add to the outbox, so it is polled.

use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use payerd_davinci::outbox::{Attempt, Courier, Letter, Receipt};
use payerd_fhir::{Fault, FaultKind};
use payerd_store::Errand;

use crate::access::Principal;
use crate::app::App;
use crate::jobs::guarded;
use crate::outbound::Call;

const POLL: Duration = Duration::from_millis(250);
const RETRY_PAUSE: Duration = Duration::from_secs(2);
/// For all the calls of one attempt.
const TIMEOUT: Duration = Duration::from_secs(10);
/// After this long, an errand whose worker has died is another's to try.
const LEASE: Duration = Duration::from_secs(15);
const MAX_RUNNING: usize = 16;
const MAX_ANSWER_BYTES: usize = 32 << 20;

/// The thread ends when the server does, after the calls that are under way.
pub fn start(app: &Arc<App>) -> std::io::Result<JoinHandle<()>> {
    let app = Arc::clone(app);
    let work = move || {
        let mut running: Vec<JoinHandle<()>> = Vec::new();
        while !app.ending.has_begun() {
            running.retain(|it| !it.is_finished());
            let dispatched = dispatch(&app, &mut running);
            let dispatched = dispatched.inspect_err(|fault| tracing::error!(%fault, "the outbox cannot be read"));
            thread::park_timeout(if dispatched.is_ok() { POLL } else { RETRY_PAUSE });
        }
        running.into_iter().for_each(|it| drop(it.join()));
    };
    thread::Builder::new().name("outbox".into()).spawn(work)
}

fn dispatch(app: &Arc<App>, running: &mut Vec<JoinHandle<()>>) -> Result<(), Fault> {
    let (now, room) = (app.store.now(), MAX_RUNNING - running.len());
    for errand in app.store.view(|view| view.due_errands(now, room as u32))? {
        if app.store.write_together(|it| it.claim_errand(&errand, app.store.now() + LEASE))? {
            let (app, dispatcher) = (Arc::clone(app), thread::current());
            let started = thread::Builder::new().name("errand".into()).spawn(move || {
                run(&app, &errand);
                dispatcher.unpark();
            });
            running.push(started.map_err(|it| Fault::new(FaultKind::Unavailable, it.to_string()))?);
        }
    }
    Ok(())
}

fn run(app: &App, errand: &Errand) {
    let courier = Caller { app, deadline: Instant::now() + TIMEOUT };
    if let Err(fault) = guarded(|| Attempt { errand, store: &app.store, courier: &courier }.run()) {
        tracing::error!(errand = errand.number, kind = ?fault.kind, "an errand failed, and will be tried again");
    }
}

struct Caller<'a> {
    app: &'a App,
    deadline: Instant,
}

impl Courier for Caller<'_> {
    fn send(&self, partner: &str, letter: Letter) -> Result<Receipt, Fault> {
        let Letter { url, headers: partner_headers, body, is_plain_json } = letter;
        let headers = Vec::from_iter(is_plain_json.then(|| ("content-type", "application/json".to_owned())));
        let call = Call {
            headers,
            partner_headers,
            body,
            deadline: Some(self.deadline),
            stays_on_host: true,
            ..Call::get(url)
        };
        let answer = Principal::outbound(Some(&Principal::parse(partner)), self.app)?.send(&call)?;
        let (status, location) = (answer.status(), answer.header("location").map(str::to_owned));
        // The status says whether a POST was taken. Sending it again over a broken body would only repeat it.
        let body = answer.text(MAX_ANSWER_BYTES).or_else(|it| call.body.as_ref().map(|_| String::new()).ok_or(it))?;
        Ok(Receipt { status, location, body })
    }
}
