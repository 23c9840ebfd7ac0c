//! Connecting to PostgreSQL, with no C library.

use std::cell::Cell;
use std::sync::Arc;
use std::time::Duration;

use diesel::connection::SimpleConnection;
use diesel::prelude::*;
use diesel::sql_types::{BigInt, Text};
use diesel_async::AsyncPgConnection;
use diesel_async::async_connection_wrapper::{AsyncConnectionWrapper, BlockOn};
use diesel_migrations::{EmbeddedMigrations, embed_migrations};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use tokio::runtime::Runtime;
use tokio_postgres::config::{Config, Host, SslMode};
use tokio_postgres_rustls::MakeRustlsConnect;
use url::Url;

use super::{Error, Fixed, migrate};

pub(crate) type PgConnection = AsyncConnectionWrapper<AsyncPgConnection, OwnRuntime>;

/// A server allows 100 connections by default, and several nodes share them.
pub const MAX_READERS: usize = 20;
pub const BEGIN_READING: &str = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY";
/// A standby refuses this, so after a fail-over the writer connects anew.
pub const BEGIN_WRITING: &str = "BEGIN ISOLATION LEVEL READ COMMITTED READ WRITE";
/// Writers take turns at a lock whose number spells "PAYD", so versions are committed in the order of their sequence.
const LOCK: &str = "pg_advisory_xact_lock(1346459972)";

const MIGRATIONS: EmbeddedMigrations = embed_migrations!("migrations/postgres");
/// Every query is written for an index, and a plan made while a table was small must not outlive that.
const SETTINGS: &str = "SET enable_seqscan = off; SET jit = off; SET lock_timeout = '30s';
    SET statement_timeout = 0; SET idle_in_transaction_session_timeout = 0;
    SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 3;
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'";
/// A node that hangs or is cut off in the middle of a write must not keep the writers' lock.
const WRITER_SETTINGS: &str = "SET idle_in_transaction_session_timeout = '60s'";
/// Without it, a server that has vanished is waited for during a quarter of an hour, or two hours if nothing was sent.
const SILENCE: Duration = Duration::from_secs(30);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

pub fn reader(url: &str) -> Result<PgConnection, Error> {
    let (config, roots) = configuration(url)?;
    #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds with only a C compiler")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let tls = rustls::ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
    let tls = MakeRustlsConnect::new(tls.with_root_certificates(roots).with_no_client_auth());
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let connection = runtime.block_on(async {
        let connected = tokio::time::timeout(CONNECT_TIMEOUT, config.connect(tls)).await;
        let (client, socket) = connected.map_err(|_| format!("it did not answer within {CONNECT_TIMEOUT:?}"))??;
        Ok::<_, Error>(AsyncPgConnection::try_from_client_and_connection(client, socket).await?)
    })?;
    NEXT_RUNTIME.set(Some(runtime));
    let mut connection = PgConnection::from(connection);
    connection.batch_execute(SETTINGS)?;
    Ok(connection)
}

/// Creates the tables, or brings them up to date, if need be.
pub fn writer(url: &str) -> Result<PgConnection, Error> {
    let mut connection = reader(url)?;
    connection.batch_execute(WRITER_SETTINGS)?;
    let encoding = diesel::select(diesel::dsl::sql::<Text>("current_setting('server_encoding')"));
    if encoding.get_result::<String>(&mut connection)? != "UTF8" {
        return Err("its encoding must be UTF8".into());
    }
    connection.transaction(|it| {
        take_turn(it)?;
        migrate(it, MIGRATIONS)
    })?;
    Ok(connection)
}

/// Waits for the writers' lock. Gives the database's time by then, in microseconds since 1970.
pub fn take_turn(connection: &mut PgConnection) -> QueryResult<i64> {
    let now = format!("CAST(extract(epoch FROM clock_timestamp()) * 1000000 AS BIGINT) FROM {LOCK}");
    diesel::select(Fixed::<BigInt>::new(now)).get_result(connection)
}

/// TLS is the default for any host but this machine, and a certificate is always verified, name included.
fn configuration(text: &str) -> Result<(Config, rustls::RootCertStore), Error> {
    let url = Url::parse(text).ok().filter(|it| matches!(it.scheme(), "postgres" | "postgresql"));
    let url =
        url.ok_or("a URL has the form postgres://USER:PASSWORD@HOST:PORT/DATABASE, with odd characters %-escaped")?;
    let option = |name: &str| url.query_pairs().find(|it| it.0 == name).map(|it| it.1.into_owned());
    let others = url
        .query()
        .unwrap_or_default()
        .split('&')
        .filter(|it| !it.starts_with("sslmode=") && !it.starts_with("sslrootcert="));
    let mut config: Config =
        format!("{}?{}", &url[..url::Position::AfterPath], Vec::from_iter(others).join("&")).parse()?;
    if let (None, Ok(password)) = (config.get_password(), std::env::var("PGPASSWORD")) {
        config.password(password);
    }
    if config.get_application_name().is_none() {
        config.application_name("payerd");
    }
    if config.get_tcp_user_timeout().is_none() {
        config.tcp_user_timeout(SILENCE).keepalives_idle(SILENCE).keepalives_interval(SILENCE / 3);
    }
    let is_near = |host: &Host| !matches!(host, Host::Tcp(name) if name != "localhost" && !name.parse().is_ok_and(|it: std::net::IpAddr| it.is_loopback()));
    let is_local = config.get_hosts().iter().all(is_near) && config.get_hostaddrs().iter().all(|it| it.is_loopback());
    let authority = option("sslrootcert");
    let is_secured = match option("sslmode").as_deref() {
        None | Some("prefer" | "allow") => !is_local || authority.is_some(),
        Some("disable") => false,
        Some("require" | "verify-ca" | "verify-full") => true,
        Some(_) => return Err("sslmode is disable, require, verify-ca or verify-full".into()),
    };
    config.ssl_mode(if is_secured { SslMode::Require } else { SslMode::Disable });
    let mut roots = rustls::RootCertStore::empty();
    roots.add_parsable_certificates(match authority.filter(|it| it != "system") {
        _ if !is_secured => Vec::new(),
        Some(path) => {
            let certificates = CertificateDer::pem_file_iter(&path).and_then(Iterator::collect);
            certificates.map_err(|it| format!("sslrootcert {path} cannot be read: {it}"))?
        }
        None => rustls_native_certs::load_native_certs().certs,
    });
    Ok((config, roots))
}

/// Each connection's socket is driven by the thread that is using it, which spares a query two thread switches.
pub(crate) struct OwnRuntime(Option<Runtime>);

thread_local! {
    /// The wrapper can only be given its runtime through [`BlockOn::get_runtime`], which takes no argument.
    static NEXT_RUNTIME: Cell<Option<Runtime>> = const { Cell::new(None) };
}

impl BlockOn for OwnRuntime {
    fn block_on<F: Future>(&self, future: F) -> F::Output {
        self.0.as_ref().expect("a connection is made with its runtime").block_on(future)
    }

    fn get_runtime() -> Self {
        Self(NEXT_RUNTIME.take())
    }
}

/// A plain drop would panic inside another runtime.
impl Drop for OwnRuntime {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_this_machine_is_reached_without_tls_unless_the_url_says_so() {
        for (url, expected) in [
            ("postgres://u@127.0.0.1/d", SslMode::Disable),
            ("postgres://u@[::1]:5/d?sslmode=prefer", SslMode::Disable),
            ("postgres:///d?host=/run/postgresql", SslMode::Disable),
            ("postgres://u@localhost/d?sslmode=require", SslMode::Require),
            ("postgresql://u@db.example/d", SslMode::Require),
            ("postgres://u@db.example/d?sslmode=prefer", SslMode::Require),
            ("postgres://u@db.example/d?sslmode=disable", SslMode::Disable),
        ] {
            assert_eq!(configuration(url).unwrap().0.get_ssl_mode(), expected, "{url}");
        }
    }
}
