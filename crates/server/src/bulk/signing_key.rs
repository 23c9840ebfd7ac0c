//! The private key with which payerd proves itself to another server.

use std::path::Path;

use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD, Engine};
use payerd_davinci::stable_id;
use payerd_fhir::{Fault, FaultKind, Json, object};
use ring::rand::SystemRandom;
use ring::rsa::PublicKeyComponents;
use ring::signature::{ECDSA_P384_SHA384_FIXED_SIGNING as ES384, EcdsaKeyPair, KeyPair, RSA_PKCS1_SHA384, RsaKeyPair};
use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::pki_types::pem::PemObject;

/// One of the two kinds that SMART allows.
pub struct SigningKey(Pair);

enum Pair {
    Curve(EcdsaKeyPair),
    Rsa(RsaKeyPair),
}

impl SigningKey {
    /// A new P-384 key, as the text of its file.
    pub fn generate() -> Result<String, Fault> {
        let document = EcdsaKeyPair::generate_pkcs8(&ES384, &SystemRandom::new()).map_err(|_| no_randomness())?;
        let lines = String::from_iter(document.as_ref().chunks(48).map(|it| BASE64_STANDARD.encode(it) + "\n"));
        Ok(format!("-----BEGIN {LABEL}-----\n{lines}-----END {LABEL}-----\n"))
    }

    /// From a PEM file of PKCS #8.
    pub fn read(file: &Path) -> Result<Self, Fault> {
        let unusable = |cause: &dyn std::fmt::Display| Fault::invalid(format!("the key {}: {cause}", file.display()));
        let text = payerd_fhir::input::decode(&std::fs::read(file).map_err(|it| unusable(&it))?)
            .map_err(|it| unusable(&it))?;
        let wrong =
            || unusable(&"it is not a P-384 or RSA private key in a PEM file of PKCS #8; payerd key new makes one");
        let der = PrivatePkcs8KeyDer::from_pem_slice(text.as_bytes()).map_err(|_| wrong())?;
        let curve = EcdsaKeyPair::from_pkcs8(&ES384, der.secret_pkcs8_der(), &SystemRandom::new()).map(Pair::Curve);
        curve.or_else(|_| RsaKeyPair::from_pkcs8(der.secret_pkcs8_der()).map(Pair::Rsa)).map(Self).map_err(|_| wrong())
    }

    /// A JWK Set with the public half.
    pub fn public_set(&self) -> Json {
        object! { "keys": [self.public().with("alg", self.algorithm()).with("use", "sig").with("kid", self.id())] }
    }

    /// A JWT with these claims. `id` is the `kid`, if the other server knows the key by another than its own.
    pub(crate) fn sign(&self, claims: &Json, id: Option<&str>) -> Result<String, Fault> {
        let header =
            object! { "alg": self.algorithm(), "typ": "JWT", "kid": id.map_or_else(|| self.id(), str::to_owned) };
        let (signed, random) =
            (format!("{}.{}", encoded(header.to_string()), encoded(claims.to_string())), SystemRandom::new());
        let signature = match &self.0 {
            Pair::Curve(pair) => pair.sign(&random, signed.as_bytes()).map(encoded),
            Pair::Rsa(pair) => {
                let mut signature = vec![0; pair.public().modulus_len()];
                pair.sign(&RSA_PKCS1_SHA384, &random, signed.as_bytes(), &mut signature).map(|()| encoded(signature))
            }
        };
        Ok(format!("{signed}.{}", signature.map_err(|_| no_randomness())?))
    }

    fn id(&self) -> String {
        stable_id(&[&self.public().to_string()])
    }

    fn algorithm(&self) -> &'static str {
        if let Pair::Curve(_) = self.0 { "ES384" } else { "RS384" }
    }

    fn public(&self) -> Json {
        match &self.0 {
            Pair::Curve(pair) => {
                let (x, y) = pair.public_key().as_ref()[1..].split_at(48);
                object! { "kty": "EC", "crv": "P-384", "x": encoded(x), "y": encoded(y) }
            }
            Pair::Rsa(pair) => {
                let PublicKeyComponents::<Vec<u8>> { n, e } = pair.public().into();
                object! { "kty": "RSA", "n": encoded(n), "e": encoded(e) }
            }
        }
    }
}

const LABEL: &str = "PRIVATE KEY";

fn encoded(bytes: impl AsRef<[u8]>) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(bytes)
}

fn no_randomness() -> Fault {
    Fault::new(FaultKind::Unavailable, "the system gives no random numbers")
}
