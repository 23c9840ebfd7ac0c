//! The server's certificate and key.

use std::path::PathBuf;
use std::sync::Arc;

use payerd_fhir::Fault;
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use serde::Deserialize;

/// The `[tls]` section of the configuration file: two PEM files, which may be the same one.
#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Tls {
    /// The server's certificate, then any intermediate ones.
    pub certificate: PathBuf,
    pub key: PathBuf,
}

impl Tls {
    /// For TLS 1.2 and 1.3.
    pub(crate) fn load(&self) -> Result<ServerConfig, Fault> {
        let refused = |name: &str, path: &PathBuf, cause: &dyn std::fmt::Display| {
            Fault::invalid(format!("tls.{name}, {}: {cause}", path.display()))
        };
        let read = |name: &str, path: &PathBuf| {
            let bytes = std::fs::read(path).map_err(|it| refused(name, path, &it))?;
            payerd_fhir::input::decode(&bytes).map_err(|_| refused(name, path, &"the file is not PEM text"))
        };
        let (chain, key) = (read("certificate", &self.certificate)?, read("key", &self.key)?);
        let chain = CertificateDer::pem_slice_iter(chain.as_bytes()).collect::<Result<Vec<_>, _>>().unwrap_or_default();
        if chain.is_empty() {
            return Err(refused("certificate", &self.certificate, &"the file has no certificate in PEM form"));
        }
        let key = PrivateKeyDer::from_pem_slice(key.as_bytes())
            .map_err(|_| refused("key", &self.key, &"the file has no unencrypted private key in PEM form"))?;
        #[allow(deprecated, reason = "ring lacks post-quantum key exchange, but builds with only a C compiler")]
        let builder = ServerConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()));
        let config = builder.with_safe_default_protocol_versions();
        config
            .and_then(|it| it.with_no_client_auth().with_single_cert(chain, key))
            .map_err(|cause| refused("key", &self.key, &format!("it cannot be used with the certificate: {cause}")))
    }
}
