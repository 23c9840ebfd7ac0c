//! Starting the server, and the state that its handlers share.

use std::net::{SocketAddr, TcpListener, ToSocketAddrs};
use std::sync::Arc;
use std::time::Duration;

use payerd_davinci::Payer;
use payerd_davinci::deqm::Measures;
use payerd_davinci::ra::Risk;
use payerd_fhir::input::{Layout, Records};
use payerd_fhir::{Fault, FaultKind};
use payerd_store::Store;
use payerd_validate::Depth;
use url::Url;

use crate::access::Gate;
use crate::bulk::Credentials;
use crate::http::{Routes, transport};
use crate::jobs::Jobs;
use crate::limits::{Admission, Rates};
use crate::operations::shutdown::Ending;
use crate::operations::{Foreground, Metrics, upkeep};
use crate::outbound::Outbound;
use crate::{Checks, Ingest, Settings, Summary, Tls, cds_hooks, outbox, routes, terminology};

/// A server that has its database and its address, and has yet to answer.
pub struct Server {
    app: Arc<App>,
    listener: TcpListener,
    tls: Option<rustls::ServerConfig>,
}

pub(crate) struct App {
    pub settings: Settings,
    pub address: SocketAddr,
    pub store: Store,
    /// Holds the validator.
    pub checks: Checks,
    pub outbound: Outbound,
    pub routes: Routes,
    /// None if the server has no authentication.
    pub gate: Option<Gate>,
    pub admission: Admission,
    pub rates: Rates,
    pub foreground: Foreground,
    pub metrics: Metrics,
    pub ending: Ending,
    pub jobs: Jobs,
    pub credentials: Credentials,
    pub payer: Payer,
    pub crd: cds_hooks::State,
    pub measures: Measures,
    pub risk: Risk,
    pub terminology: terminology::State,
}

impl Server {
    pub fn bind(settings: Settings) -> Result<Self, Fault> {
        if let Some(base) = &settings.base_url
            && !Url::parse(base).is_ok_and(|it| matches!(it.scheme(), "http" | "https") && it.query().is_none())
        {
            return Err(Fault::invalid(format!("base_url must be an http or https URL with no query, not {base}")));
        }
        let (listener, address) = listen(&settings)?;
        let tls = settings.tls.as_ref().map(Tls::load).transpose()?;
        let app = App::new(settings, address)?;
        if app.gate.is_none() && !app.store.view(|view| view.clients())?.is_empty() {
            tracing::warn!("clients are registered, but no token is asked for: the configuration has no [access]");
        }
        Ok(Self { app: Arc::new(app), listener, tls })
    }

    /// The address that was bound, which tells the port when port 0 was asked for.
    pub fn address(&self) -> SocketAddr {
        self.app.address
    }

    /// Such as `http://127.0.0.1:8080`.
    pub fn origin(&self) -> String {
        format!("{}://{}", self.app.settings.scheme(), self.app.address)
    }

    pub fn store(&self) -> &Store {
        &self.app.store
    }

    /// Loads files, given by name and content, as `payerd load --profiles` does. Any refusal is an error.
    pub fn load(&self, files: &[(&str, &[u8])]) -> Result<Summary, Fault> {
        let mut ingest = Ingest::new(&self.app.store, &self.app.checks, Depth::Full);
        let mut rejections = Vec::new();
        for &(name, content) in files {
            let unreadable = |error| Fault::invalid(format!("{name}: {error}"));
            for record in Records::new(content, Layout::Detect).map_err(unreadable)? {
                rejections.extend(ingest.add(name, record.map_err(unreadable)?)?.into_iter().flatten());
            }
        }
        rejections.extend(ingest.finish()?);
        if rejections.is_empty() {
            return Ok(ingest.summary().clone());
        }
        Err(Fault::with_issues(FaultKind::Unprocessable, rejections.iter().flat_map(|it| it.placed_issues()).collect()))
    }

    /// Answers requests and runs jobs until the process is interrupted or told to end. Then it finishes the requests
    /// that are under way, and leaves its jobs for another node or the next start.
    pub fn run(self) -> std::io::Result<()> {
        let workers = [Jobs::start(&self.app)?, outbox::start(&self.app)?];
        upkeep::start(&self.app)?;
        let served = transport::serve(Arc::clone(&self.app), self.listener, self.tls);
        self.app.ending.begin();
        for worker in workers {
            worker.thread().unpark();
            drop(worker.join());
        }
        served
    }
}

impl App {
    pub fn new(settings: Settings, address: SocketAddr) -> Result<Self, Fault> {
        settings.exchange.check()?;
        settings.limits.check()?;
        let evaluation_time = Duration::from_secs(settings.limits.evaluation_seconds.into());
        Ok(Self {
            address,
            foreground: Foreground::start()?,
            admission: Admission::new(&settings.limits),
            rates: Rates::new(&settings.limits, settings.access.is_some()),
            metrics: Metrics::default(),
            ending: Ending::default(),
            gate: settings.access.as_ref().map(Gate::new).transpose()?,
            checks: Checks::new(&settings)?,
            store: Store::open(&settings.database())?,
            outbound: Outbound::new(settings.allow_hosts.clone()),
            routes: routes::all(),
            jobs: Jobs::default(),
            credentials: Credentials::new(&settings.bulk.providers)?,
            payer: Payer::default(),
            crd: cds_hooks::State::new(&settings.crd)?,
            measures: Measures::new(&settings.measures)?.within(evaluation_time),
            risk: settings.risk()?,
            terminology: terminology::State::default(),
            settings,
        })
    }
}

fn listen(settings: &Settings) -> Result<(TcpListener, SocketAddr), Fault> {
    let wanted = settings.listen.as_deref().unwrap_or("127.0.0.1:8080");
    let failed = |cause: &dyn std::fmt::Display| Fault::invalid(format!("cannot listen on {wanted}: {cause}"));
    let addresses: Vec<SocketAddr> =
        wanted.to_socket_addrs().map_err(|it| failed(&format!("{it}; give HOST:PORT")))?.collect();
    if !addresses.iter().all(|it| it.ip().is_loopback()) {
        if settings.access.is_none() {
            let cause = "no authentication is configured, so only a loopback address such as 127.0.0.1 is allowed";
            return Err(failed(&cause));
        }
        if !settings.base_url.as_ref().is_some_and(|it| it.starts_with("https://")) {
            return Err(failed(&"beyond loopback, base_url must be the https address that clients use"));
        }
    }
    let listener = TcpListener::bind(&addresses[..]).map_err(|it| failed(&it))?;
    let address = listener.local_addr().map_err(|it| failed(&it))?;
    Ok((listener, address))
}
