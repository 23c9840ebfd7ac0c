//! Public keys in a JWK Set (RFC 7517), and the signatures they check (RFC 7518).

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use payerd_fhir::Fault;
use ring::signature::{self, EcdsaVerificationAlgorithm, RsaParameters, RsaPublicKeyComponents, UnparsedPublicKey};
use serde::Deserialize;
use serde_json::Value;

/// The only ones accepted. With `none` or a symmetric one, anyone who knows a public key could sign.
pub static ALGORITHMS: [Algorithm; 8] = [
    Algorithm { name: "RS256", method: Method::Rsa(&signature::RSA_PKCS1_2048_8192_SHA256) },
    Algorithm { name: "RS384", method: Method::Rsa(&signature::RSA_PKCS1_2048_8192_SHA384) },
    Algorithm { name: "RS512", method: Method::Rsa(&signature::RSA_PKCS1_2048_8192_SHA512) },
    Algorithm { name: "PS256", method: Method::Rsa(&signature::RSA_PSS_2048_8192_SHA256) },
    Algorithm { name: "PS384", method: Method::Rsa(&signature::RSA_PSS_2048_8192_SHA384) },
    Algorithm { name: "PS512", method: Method::Rsa(&signature::RSA_PSS_2048_8192_SHA512) },
    Algorithm { name: "ES256", method: Method::Curve("P-256", &signature::ECDSA_P256_SHA256_FIXED) },
    Algorithm { name: "ES384", method: Method::Curve("P-384", &signature::ECDSA_P384_SHA384_FIXED) },
];

pub struct Algorithm {
    pub name: &'static str,
    method: Method,
}

enum Method {
    Rsa(&'static RsaParameters),
    Curve(&'static str, &'static EcdsaVerificationAlgorithm),
}

/// Has at least one key.
pub struct KeySet(Vec<Key>);

struct Key {
    id: String,
    /// The one algorithm that the key is for, if it names one.
    algorithm: Option<String>,
    material: Material,
}

enum Material {
    Rsa(RsaPublicKeyComponents<Vec<u8>>),
    /// The name of the curve, and the point in uncompressed form.
    Curve(String, Vec<u8>),
}

impl KeySet {
    /// Keys that cannot check signatures are passed over. A set with none that can, or with a secret, is an error.
    pub fn parse(text: &str) -> Result<Self, Fault> {
        #[derive(Deserialize)]
        struct Set {
            keys: Vec<Value>,
        }
        let set: Set = serde_json::from_str(text).map_err(|it| {
            let place = format!("line {}, column {}", it.line(), it.column());
            Fault::invalid(format!("this is not a JWK Set, which is JSON of the form {{\"keys\": […]}} ({place})"))
        })?;
        if let Some(at) = set.keys.iter().position(|it| it.get("d").or(it.get("k")).is_some()) {
            return Err(Fault::invalid(format!("keys[{at}] is a private or symmetric key; give only public keys")));
        }
        let (mut keys, mut causes) = (Vec::new(), String::new());
        for (at, key) in set.keys.iter().enumerate() {
            match Key::read(key) {
                Ok(key) => keys.push(key),
                Err(cause) => causes.push_str(&format!("; keys[{at}] {cause}")),
            }
        }
        if keys.is_empty() {
            return Err(Fault::invalid(format!("the JWK Set has no key that can check signatures{causes:.500}")));
        }
        Ok(Self(keys))
    }

    pub fn has(&self, id: &str) -> bool {
        self.0.iter().any(|it| it.id == id)
    }

    /// SMART wants just one key to fit the `kid` and the algorithm.
    pub fn verifies(&self, id: &str, algorithm: &Algorithm, message: &[u8], signature: &[u8]) -> bool {
        let named =
            self.0.iter().filter(|it| it.id == id && it.algorithm.as_ref().is_none_or(|it| it == algorithm.name));
        let verdicts = named.filter_map(|key| match (&key.material, &algorithm.method) {
            (Material::Rsa(key), Method::Rsa(parameters)) => Some(key.verify(parameters, message, signature).is_ok()),
            (Material::Curve(curve, point), Method::Curve(wanted, method)) if curve == wanted => {
                Some(UnparsedPublicKey::new(*method, point).verify(message, signature).is_ok())
            }
            _ => None,
        });
        verdicts.eq([true])
    }
}

impl Key {
    fn read(key: &Value) -> Result<Self, String> {
        // Libraries differ on padding and on leading zeros.
        let number = |name: &str| {
            let bytes = key[name].as_str().and_then(|it| BASE64_URL_SAFE_NO_PAD.decode(it.trim_end_matches('=')).ok());
            let bytes = bytes.ok_or_else(|| format!("needs {name} in base64url"))?;
            Ok::<Vec<u8>, String>(bytes.into_iter().skip_while(|it| *it == 0).collect())
        };
        let id = key["kid"].as_str().ok_or("has no kid")?.to_owned();
        let is_for_others = key["key_ops"].as_array().is_some_and(|all| all.iter().all(|it| it != "verify"));
        if is_for_others || key["use"].as_str().is_some_and(|it| it != "sig") {
            return Err("is not for signatures".into());
        }
        let material = match (key["kty"].as_str(), key["crv"].as_str()) {
            (Some("RSA"), _) => {
                let (n, e) = (number("n")?, number("e")?);
                if !(256..=1024).contains(&n.len()) {
                    return Err("must have from 2048 to 8192 bits".into());
                }
                Material::Rsa(RsaPublicKeyComponents { n, e })
            }
            (Some("EC"), Some(curve @ ("P-256" | "P-384"))) => {
                let (width, mut point) = (if curve == "P-256" { 32_usize } else { 48 }, vec![4]);
                for coordinate in [number("x")?, number("y")?] {
                    let zeros = width.checked_sub(coordinate.len()).ok_or("is too long for its curve")?;
                    point.extend(std::iter::repeat_n(0, zeros).chain(coordinate));
                }
                Material::Curve(curve.to_owned(), point)
            }
            _ => return Err("is neither RSA, nor EC on P-256 or P-384".into()),
        };
        Ok(Self { id, algorithm: key["alg"].as_str().map(str::to_owned), material })
    }
}
