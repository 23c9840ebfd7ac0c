//! A browser that runs no script, and a provider to sign in with.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use payerd_tests::{Folder, Mock, MockReply, Reply, Server, Value, json};

pub use crate::access::*;

pub struct Browser<'a> {
    pub server: &'a Server,
    pub cookies: BTreeMap<String, String>,
}

/// A demo with authentication. Its provider answers any code with the ID token in `token`.
pub struct Guarded {
    pub server: Server,
    pub provider: Mock,
    pub key: Key,
    pub token: Arc<Mutex<String>>,
}

pub fn between<'t>(text: &'t str, before: &str, after: char) -> &'t str {
    let (_, rest) = text.split_once(before).unwrap_or_else(|| panic!("no {before} in {text}"));
    rest.split(after).next().unwrap()
}

impl<'a> Browser<'a> {
    pub fn new(server: &'a Server) -> Self {
        Self { server, cookies: BTreeMap::new() }
    }

    /// The path is within the console.
    pub fn send(&mut self, method: &str, path: &str, kind: &str, body: &str) -> Reply {
        let cookies = Vec::from_iter(self.cookies.iter().map(|(name, it)| format!("{name}={it}"))).join("; ");
        let reply = self.server.send(
            method,
            &format!("/console/{path}"),
            &[("cookie", &cookies), ("content-type", kind)],
            body,
        );
        let set = reply.headers("set-cookie").into_iter().filter_map(|it| it.split(';').next()?.split_once('='));
        self.cookies.extend(set.map(|(name, value)| (name.to_owned(), value.to_owned())));
        reply
    }

    pub fn get(&mut self, path: &str) -> Reply {
        self.send("GET", path, FORM.1, "")
    }

    /// Of the forms on this browser's pages.
    pub fn token(&mut self) -> String {
        let pages = ["", "quality"].map(|it| self.get(it).text).concat();
        between(&pages, r#"name="csrf" value=""#, '"').to_owned()
    }

    pub fn post(&mut self, path: &str, form: &str) -> Reply {
        let body = format!("csrf={}&{form}", self.token());
        self.send("POST", path, FORM.1, &body)
    }

    pub fn upload(&mut self, path: &str, name: &str, content: &str) -> Reply {
        let part =
            |head: &str, content: &str| format!("--cut\r\nContent-Disposition: form-data; {head}\r\n\r\n{content}\r\n");
        let body = part(r#"name="csrf""#, &self.token())
            + &part(&format!(r#"name="file"; filename="{name}""#), content)
            + "--cut--\r\n";
        self.send("POST", path, "multipart/form-data; boundary=cut", &body)
    }

    /// Follows redirects, and waits while a page is live.
    pub fn settle(&mut self, mut reply: Reply) -> Reply {
        let mut path = String::new();
        while reply.status == 303 || reply.text.contains("data-live") {
            if reply.status == 303 {
                path = reply.header("location").trim_start_matches("/console/").to_owned();
            }
            std::thread::sleep(std::time::Duration::from_millis(30));
            reply = self.get(&path);
        }
        reply
    }
}

impl Guarded {
    pub fn new(settings: &str) -> Self {
        let (key, token) = (Key::new("provider"), Arc::new(Mutex::new(String::new())));
        let (keys, given) = (key.set(), Arc::clone(&token));
        let provider = Mock::start(move |it| match it.path.as_str() {
            "/keys" => MockReply::json(&keys),
            "/token" => MockReply::json(&json!({"id_token": *given.lock().unwrap()})),
            _ => {
                let [keys, authorize, token] =
                    ["keys", "authorize", "token"].map(|name| format!("{}/{name}", it.origin));
                MockReply::json(
                    &json!({"issuer": it.origin, "jwks_uri": keys, "authorization_endpoint": authorize, "token_endpoint": token}),
                )
            }
        });
        let (folder, issuer) = (Folder::new(), provider.url(""));
        let settings =
            format!("[access.openid]\nissuer = '{issuer}'\n[access.console]\nclient_id = 'console'\n{settings}");
        Self { server: Server::demo(&["--config", &folder.write("payerd.toml", settings)]), provider, key, token }
    }

    /// Gives the answer to the provider's callback. `changes` are to the claims of a sound ID token.
    pub fn try_sign_in(&self, browser: &mut Browser<'_>, next: &str, changes: Value) -> Reply {
        let asked = browser.get(&format!("sign-in?next={next}")).expect(303);
        let [state, nonce] = ["state=", "nonce="].map(|it| between(asked.header("location"), it, '&'));
        let claims = json!({"iss": self.provider.url(""), "sub": "someone", "aud": "console", "exp": now() + 60, "nonce": nonce});
        *self.token.lock().unwrap() = self.key.sign(&with(claims, changes));
        browser.get(&format!("signed-in?code=a-code&state={state}"))
    }

    pub fn signed_in(&self, role: &str) -> Browser<'_> {
        let mut browser = Browser::new(&self.server);
        self.try_sign_in(&mut browser, "", json!({"sub": role, "roles": [role]})).expect(303);
        browser
    }

    /// As one of the plan's own systems.
    pub fn api(&self, method: &str, path: &str, body: &Value) -> Reply {
        let claims = json!({"iss": self.provider.url(""), "sub": "api", "aud": self.server.url("/fhir"), "exp": now() + 60, "scope": "user/*.cruds"});
        let body = if body.is_null() { String::new() } else { body.to_string() };
        self.server.send(method, path, &[("authorization", &format!("Bearer {}", self.key.sign(&claims)))], body)
    }
}
