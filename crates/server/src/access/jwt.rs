//! Signed JWTs: <https://www.rfc-editor.org/rfc/rfc7519>. Each refusal is a Forbidden fault that quotes no claim.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use jiff::{SignedDuration, Timestamp};
use payerd_fhir::Fault;
use serde_json::Value;

use super::forbidden;
use super::keys::{ALGORITHMS, Algorithm, KeySet};

/// How far ahead of ours a signer's clock may run.
pub const CLOCK_SKEW: SignedDuration = SignedDuration::from_secs(30);

/// A JWT that has been read, and is yet to be believed.
pub struct Jwt<'a> {
    header: Value,
    claims: Value,
    algorithm: &'static Algorithm,
    signed: &'a str,
    signature: Vec<u8>,
}

/// What a JWT says, once its signature, audience and times have been checked.
pub struct Claims {
    pub expires: Timestamp,
    pub all: Value,
}

impl<'a> Jwt<'a> {
    pub fn parse(text: &'a str) -> Result<Self, Fault> {
        let malformed = || forbidden("the token is not a signed JWT");
        let (signed, signature) = text.rsplit_once('.').filter(|_| text.len() <= MAX_BYTES).ok_or_else(malformed)?;
        let (header, claims) = signed.split_once('.').ok_or_else(malformed)?;
        let bytes = |part: &str| BASE64_URL_SAFE_NO_PAD.decode(part).map_err(|_| malformed());
        let json = |part: &str| serde_json::from_slice::<Value>(&bytes(part)?).map_err(|_| malformed());
        let (header, claims, signature) = (json(header)?, json(claims)?, bytes(signature)?);
        let algorithm = ALGORITHMS.iter().find(|it| header["alg"] == it.name).ok_or_else(|| {
            let names = Vec::from_iter(ALGORITHMS.iter().map(|it| it.name)).join(", ");
            forbidden(format!("the JWT's alg must be one of {names}"))
        })?;
        if header.get("crit").is_some() {
            return Err(forbidden("the JWT has a crit header, and no extension is supported"));
        }
        Ok(Self { header, claims, algorithm, signed, signature })
    }

    /// Says whose keys to check it with.
    pub fn issuer(&self) -> Result<&str, Fault> {
        self.claims["iss"].as_str().ok_or_else(|| forbidden("the JWT has no iss"))
    }

    pub fn key_id(&self) -> Result<&str, Fault> {
        self.header["kid"].as_str().ok_or_else(|| forbidden("the JWT's header has no kid"))
    }

    pub fn key_url(&self) -> Option<&str> {
        self.header["jku"].as_str()
    }

    pub fn verify(self, keys: &KeySet, audience: &str, now: Timestamp) -> Result<Claims, Fault> {
        if !keys.has(self.key_id()?) {
            return Err(forbidden("the issuer has no key with the JWT's kid"));
        }
        if !keys.verifies(self.key_id()?, self.algorithm, self.signed.as_bytes(), &self.signature) {
            return Err(forbidden("the JWT's signature is wrong, or several of the issuer's keys have its kid"));
        }
        let named = &self.claims["aud"];
        let mut audiences = named.as_array().map_or(std::slice::from_ref(named), Vec::as_slice).iter();
        if !audiences.any(|it| it.as_str().map(|it| it.trim_end_matches('/')) == Some(audience.trim_end_matches('/'))) {
            return Err(forbidden(format!("the JWT's aud must be {audience:.300}")));
        }
        let expires = self.time("exp")?.ok_or_else(|| forbidden("the JWT has no exp"))?;
        if expires <= now {
            return Err(forbidden("the JWT has expired"));
        }
        if self.time("nbf")?.max(self.time("iat")?).is_some_and(|it| it.duration_since(now) > CLOCK_SKEW) {
            return Err(forbidden("the JWT is not valid yet"));
        }
        Ok(Claims { expires, all: self.claims })
    }

    fn time(&self, name: &str) -> Result<Option<Timestamp>, Fault> {
        let read = |value: &Value| value.as_f64().and_then(|it| Timestamp::from_second(it as i64).ok());
        let unreadable = || forbidden(format!("the JWT's {name} must be a number of seconds since 1970"));
        self.claims.get(name).map(|it| read(it).ok_or_else(unreadable)).transpose()
    }
}

impl Claims {
    /// A claim that names something, so it is neither empty nor long.
    pub fn name(&self, claim: &str) -> Result<&str, Fault> {
        let text = self.all[claim].as_str().filter(|it| (1..=255).contains(&it.len()));
        text.ok_or_else(|| forbidden(format!("the JWT needs a {claim} of 1 to 255 characters")))
    }
}

const MAX_BYTES: usize = 16 << 10;

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// A JWK Set, then a JWT for each RSA algorithm. OpenSSL signed them with a key that was not kept.
    const SIGNED: &str = include_str!("rsa_signed.txt");

    fn check(token: &str) -> Result<Claims, Fault> {
        let keys = KeySet::parse(SIGNED.lines().next().unwrap()).unwrap();
        Jwt::parse(token)?.verify(&keys, "https://plan.example/fhir", Timestamp::UNIX_EPOCH)
    }

    #[test]
    fn each_rsa_algorithm_is_verified() {
        let subjects: Vec<_> = SIGNED.lines().skip(1).map(|it| check(it).unwrap().all["sub"].clone()).collect();
        assert_eq!(subjects, ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512"]);
    }

    #[test]
    fn a_key_must_be_for_verifying_and_alone_with_its_id() {
        let (set, token) = (SIGNED.lines().next().unwrap(), SIGNED.lines().nth(1).unwrap());
        let key = &serde_json::from_str::<Value>(set).unwrap()["keys"][0];
        let passes = |operations: &[&str]| {
            let mut keys = vec![key.clone(); operations.len()];
            keys.iter_mut().zip(operations).for_each(|(key, it)| key["key_ops"] = serde_json::json!([it]));
            let keys = KeySet::parse(&serde_json::json!({ "keys": keys }).to_string());
            let verify = |it| Jwt::parse(token)?.verify(&it, "https://plan.example/fhir", Timestamp::UNIX_EPOCH);
            keys.and_then(verify).is_ok()
        };
        let sets = [&["verify"][..], &["encrypt", "verify"], &["encrypt"], &["verify", "verify"]];
        assert_eq!(sets.map(passes), [true, true, false, false]);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn any_change_to_a_token_is_refused(line in 1..7_usize, at in 0..400_usize, put in "[A-Za-z0-9._=é-]{0,2}") {
            let token = SIGNED.lines().nth(line).unwrap();
            let changed = [&token[..at], &put, &token[at + 1..]].concat();
            prop_assert_eq!(check(&changed).is_ok(), changed == token);
        }
    }
}
