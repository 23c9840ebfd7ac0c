//! A running payerd: one process, or with `$PAYERD_TEST_NODES` set to 2, two that get the requests in turn.

use std::sync::Arc;

use serde_json::Value;

use crate::balancer::Balancer;
use crate::{Database, Node, Output, Reply, run, send};

/// It has a free port and a database of its own, and is killed when dropped. Paths start at the root: `/fhir/…`.
pub struct Server {
    balancer: Option<Balancer>,
    pub nodes: Vec<Node>,
    database: Arc<Database>,
}

impl Server {
    pub fn serve(flags: &[&str]) -> Self {
        Self::start("serve", flags)
    }

    pub fn demo(flags: &[&str]) -> Self {
        Self::start("demo", flags)
    }

    /// Always one process, for a test of what each keeps to itself.
    pub fn alone(command: &str, flags: &[&str], environment: &[(&str, &str)]) -> Self {
        Self::on(Database::new(), command, flags, environment)
    }

    /// One process on a database that the test has prepared.
    pub fn on(database: Database, command: &str, flags: &[&str], environment: &[(&str, &str)]) -> Self {
        let nodes = vec![Node::start(command, &database.location, flags, environment)];
        Self { balancer: None, nodes, database: Arc::new(database) }
    }

    /// Another process on the same database.
    pub fn second(&self) -> Self {
        self.beside(&[], &[])
    }

    pub fn beside(&self, flags: &[&str], environment: &[(&str, &str)]) -> Self {
        let nodes = vec![Node::start("serve", &self.database.location, flags, environment)];
        Self { balancer: None, nodes, database: Arc::clone(&self.database) }
    }

    /// Kills each process without warning, and starts others on the same database and a new port.
    pub fn crash_and_restart(&mut self) {
        self.nodes.iter_mut().for_each(Node::kill);
        self.nodes.iter_mut().for_each(Node::crash_and_restart);
        self.balance();
    }

    pub fn url(&self, path: &str) -> String {
        self.balancer.as_ref().map_or_else(|| self.nodes[0].url(path), |it| format!("{}{path}", it.origin))
    }

    pub fn database(&self) -> String {
        self.database.location.clone()
    }

    /// Runs `payerd load` on this server's database.
    pub fn load(&self, arguments: &[&str]) -> Output {
        run(&[&["load", "--db", &self.database()], arguments].concat())
    }

    /// What the first process has written to standard output.
    pub fn stdout(&self) -> String {
        self.nodes[0].stdout()
    }

    /// What the processes have written to standard error.
    pub fn log(&self) -> String {
        self.nodes.iter().map(Node::log).collect()
    }

    pub fn get(&self, path: &str) -> Reply {
        self.send("GET", path, &[], "")
    }

    pub fn post(&self, path: &str, body: &Value) -> Reply {
        self.send("POST", path, &[], body.to_string())
    }

    pub fn put(&self, path: &str, body: &Value) -> Reply {
        self.send("PUT", path, &[], body.to_string())
    }

    /// Puts a resource under its own id.
    pub fn store(&self, resource: &Value) {
        let [of, id] = ["resourceType", "id"].map(|it| resource[it].as_str().expect("it has a type and an id"));
        let reply = self.put(&format!("/fhir/{of}/{id}"), resource);
        assert!(reply.status < 300, "{resource} was refused: {}", reply.text);
    }

    /// The ids in the answer to a search, joined by spaces. One that was only included has a `+` before it.
    pub fn found(&self, query: &str) -> String {
        let bundle = self.get(&format!("/fhir/{query}")).expect(200).json;
        let ids = bundle["entry"].as_array().into_iter().flatten().map(|it| {
            let mark = if it["search"]["mode"] == "include" { "+" } else { "" };
            format!("{mark}{}", it["resource"]["id"].as_str().unwrap_or_default())
        });
        Vec::from_iter(ids).join(" ")
    }

    pub fn delete(&self, path: &str) -> Reply {
        self.send("DELETE", path, &[], "")
    }

    pub fn send(&self, method: &str, path: &str, headers: &[(&str, &str)], body: impl Into<Vec<u8>>) -> Reply {
        send(method, &self.url(path), headers, body)
    }

    fn start(command: &str, flags: &[&str]) -> Self {
        let mut server = Self::alone(command, flags, &[]);
        if std::env::var("PAYERD_TEST_NODES").is_ok_and(|it| it == "2") {
            let settings = if command == "demo" { &DEMO_SETTINGS[..] } else { &[] };
            server.nodes.push(Node::start("serve", &server.database.location, flags, settings));
            server.balance();
        }
        server
    }

    fn balance(&mut self) {
        self.balancer = (self.nodes.len() > 1).then(|| Balancer::start(&self.nodes));
    }
}

/// What `payerd demo` sets, for a node that serves its data without loading it again.
const DEMO_SETTINGS: [(&str, &str); 3] = [
    ("PAYERD_MEASURES__REPORTER", "Organization/demo-payer"),
    ("PAYERD_EXCHANGE__SENSITIVE_DATA_IS_LABELLED", "true"),
    ("PAYERD_CONSOLE__TRY_IT", "true"),
];
