//! A plan with partners and an OpenID Connect provider, whose keys are made afresh for each test.

use std::sync::atomic::{AtomicU64, Ordering};

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use payerd_tests::{Folder, Mock, MockReply, Output, Reply, Server, Value, json, repository, run};
use ring::rand::SystemRandom;
use ring::signature::{ECDSA_P384_SHA384_FIXED_SIGNING as ES384, EcdsaKeyPair, KeyPair};

pub const TOKEN_PATH: &str = "/fhir/auth/token";
pub const FORM: (&str, &str) = ("content-type", "application/x-www-form-urlencoded");

pub struct Key {
    pub id: String,
    pair: EcdsaKeyPair,
}

pub struct Plan {
    pub server: Server,
    /// Signs for every client that [`Plan::register`] adds.
    pub key: Key,
    pub provider: Mock,
    pub provider_key: Key,
    pub folder: Folder,
}

/// A caller with a bearer token.
pub struct As<'a>(pub &'a Plan, pub String);

pub fn encode(bytes: impl AsRef<[u8]>) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(bytes)
}

pub fn now() -> i64 {
    jiff::Timestamp::now().as_second()
}

/// Sets members, and removes those given as null.
pub fn with(mut object: Value, changes: Value) -> Value {
    let members = object.as_object_mut().unwrap();
    members.extend(changes.as_object().unwrap().clone());
    members.retain(|_, it| !it.is_null());
    object
}

pub fn sample(name: &str) -> Value {
    serde_json::from_slice(&std::fs::read(repository().join(format!("examples/requests/{name}.json"))).unwrap())
        .unwrap()
}

pub fn observation(id: &str, patient: &str) -> Value {
    json!({
        "resourceType": "Observation", "id": id, "status": "final", "code": {"text": format!("about {patient}")},
        "subject": {"reference": format!("Patient/{patient}")},
    })
}

pub fn bundle(kind: &str, entries: &[(&str, &str, Value)]) -> Value {
    let entry = |(method, url, resource): &(&str, &str, Value)| {
        with(json!({"request": {"method": method, "url": url}}), json!({"resource": resource}))
    };
    json!({"resourceType": "Bundle", "type": kind, "entry": Vec::from_iter(entries.iter().map(entry))})
}

/// The demo's submission, with its export at this mock.
pub fn submission(export: &Mock) -> Value {
    serde_json::from_str(&sample("bulk-submit-data").to_string().replace("127.0.0.1:8081", &export.host())).unwrap()
}

pub fn export() -> Mock {
    Mock::start(|it| {
        let file = std::fs::read_to_string(repository().join(format!("examples/export{}", it.path))).unwrap();
        MockReply::status(200).body(file.replace("http://127.0.0.1:8081", &it.origin))
    })
}

impl Key {
    pub fn new(id: &str) -> Self {
        let random = SystemRandom::new();
        let secret = EcdsaKeyPair::generate_pkcs8(&ES384, &random).unwrap();
        Self { id: id.to_owned(), pair: EcdsaKeyPair::from_pkcs8(&ES384, secret.as_ref(), &random).unwrap() }
    }

    pub fn set(&self) -> Value {
        let (x, y) = self.pair.public_key().as_ref()[1..].split_at(48);
        json!({"keys": [{"kty": "EC", "crv": "P-384", "kid": self.id, "x": encode(x), "y": encode(y)}]})
    }

    pub fn sign(&self, claims: &Value) -> String {
        self.sign_with(json!({}), claims)
    }

    pub fn sign_with(&self, header: Value, claims: &Value) -> String {
        let header = with(json!({"alg": "ES384", "typ": "JWT", "kid": self.id}), header);
        let signed = format!("{}.{}", encode(header.to_string()), encode(claims.to_string()));
        format!("{signed}.{}", encode(self.pair.sign(&SystemRandom::new(), signed.as_bytes()).unwrap()))
    }
}

impl Plan {
    pub fn new() -> Self {
        Self::configured("[access]")
    }

    pub fn configured(settings: &str) -> Self {
        let (folder, provider_key) = (Folder::new(), Key::new("provider"));
        let keys = provider_key.set();
        let provider = Mock::start(move |it| match it.path.as_str() {
            "/.well-known/openid-configuration" => {
                MockReply::json(&json!({"issuer": it.origin, "jwks_uri": format!("{}/keys", it.origin)}))
            }
            _ => MockReply::json(&keys),
        });
        let settings = format!("{settings}\n[access.openid]\nissuer = '{}'", provider.url(""));
        let server = Server::demo(&["--config", &folder.write("payerd.toml", settings)]);
        Self { server, key: Key::new("partner"), provider, provider_key, folder }
    }

    pub fn client_command(&self, arguments: &[&str]) -> Output {
        run(&[&["client"], arguments, &["--db", &self.server.database()]].concat())
    }

    pub fn register(&self, id: &str, flags: &[&str]) {
        let keys = self.folder.write("keys.json", self.key.set().to_string());
        let output = self.client_command(&[&["add", id, "--jwks", &keys], flags].concat());
        assert_eq!(output.status, Some(0), "{output:?}");
    }

    /// Sound claims of a JWT that a client signs for a path.
    pub fn claims(&self, issuer: &str, path: &str) -> Value {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let jti = NEXT.fetch_add(1, Ordering::Relaxed).to_string();
        json!({"iss": issuer, "sub": issuer, "aud": self.server.url(path), "iat": now(), "exp": now() + 300, "jti": jti})
    }

    pub fn ask(&self, assertion: &str, scope: &str) -> Reply {
        let kind = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
        let form = format!(
            "grant_type=client_credentials&scope={scope}&client_assertion_type={kind}&client_assertion={assertion}"
        );
        self.server.send("POST", TOKEN_PATH, &[FORM], form)
    }

    /// A registered client, with a token for these scopes.
    pub fn token(&self, id: &str, scope: &str) -> As<'_> {
        let granted = self.ask(&self.key.sign(&self.claims(id, TOKEN_PATH)), scope).expect(200);
        As(self, granted.json["access_token"].as_str().unwrap().to_owned())
    }

    pub fn partner(&self, id: &str, scope: &str) -> As<'_> {
        self.register(id, &["--scope", scope]);
        self.token(id, scope)
    }

    pub fn user_claims(&self, changes: Value) -> Value {
        let (issuer, audience) = (self.provider.url(""), self.server.url("/fhir"));
        with(json!({"iss": issuer, "sub": "someone", "aud": audience, "exp": now() + 600}), changes)
    }

    pub fn user(&self, claims: Value) -> As<'_> {
        As(self, self.provider_key.sign(&self.user_claims(claims)))
    }

    pub fn member(&self, patient: &str) -> As<'_> {
        self.user(json!({"scope": "openid launch/patient patient/*.cruds", "patient": patient}))
    }

    pub fn staff(&self) -> As<'_> {
        self.user(json!({"scope": "user/*.cruds", "sub": "staff"}))
    }
}

impl As<'_> {
    pub fn send(&self, method: &str, path: &str, body: &Value) -> Reply {
        let body = if body.is_null() { String::new() } else { body.to_string() };
        self.0.server.send(method, path, &[("authorization", &format!("Bearer {}", self.1))], body)
    }

    pub fn get(&self, path: &str) -> Reply {
        self.send("GET", path, &Value::Null)
    }

    pub fn put(&self, resource: &Value) -> Reply {
        let [of, id] = ["resourceType", "id"].map(|it| resource[it].as_str().unwrap());
        self.send("PUT", &format!("/fhir/{of}/{id}"), resource)
    }

    /// The resources that a search finds.
    pub fn find(&self, path: &str) -> Vec<Value> {
        let page = self.get(path).expect(200).json;
        page["entry"].as_array().into_iter().flatten().map(|it| it["resource"].clone()).collect()
    }
}
