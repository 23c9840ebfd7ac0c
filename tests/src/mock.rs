//! A small HTTP server that stands in for an EHR or a bulk export, and records what it is asked.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use serde_json::Value;

/// Each request is answered on a thread of its own, so a handler may sleep.
pub struct Mock {
    address: SocketAddr,
    received: Arc<Mutex<Vec<Received>>>,
    stopped: Arc<AtomicBool>,
}

#[derive(Debug, Clone, Default)]
pub struct Received {
    pub method: String,
    pub path: String,
    /// Decoded names and values.
    pub query: Vec<(String, String)>,
    pub body: String,
    /// The mock's own `http://127.0.0.1:PORT`, for links in answers.
    pub origin: String,
    headers: Vec<(String, String)>,
}

pub struct MockReply {
    status: u16,
    headers: Vec<(String, String)>,
    body: Vec<u8>,
    sent: Option<usize>,
    has_length: bool,
}

impl Mock {
    pub fn start(handler: impl Fn(&Received) -> MockReply + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").expect("a port is free");
        let address = listener.local_addr().expect("a listener has an address");
        let mock = Self { address, received: Arc::default(), stopped: Arc::default() };
        let (handler, received, stopped) = (Arc::new(handler), mock.received.clone(), mock.stopped.clone());
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten().take_while(|_| !stopped.load(Ordering::SeqCst)) {
                let (handler, received) = (handler.clone(), received.clone());
                std::thread::spawn(move || {
                    let request = Received::read(&stream)?;
                    received.lock().expect("no holder panics").push(request.clone());
                    handler(&request).write(&mut stream)
                });
            }
        });
        mock
    }

    /// `127.0.0.1:PORT`, as `--allow-host` takes it.
    pub fn host(&self) -> String {
        self.address.to_string()
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.address)
    }

    pub fn received(&self) -> Vec<Received> {
        self.received.lock().expect("no holder panics").clone()
    }
}

impl Drop for Mock {
    fn drop(&mut self) {
        self.stopped.store(true, Ordering::SeqCst);
        let _ = TcpStream::connect(self.address);
    }
}

impl Received {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.iter().find(|(it, _)| it.eq_ignore_ascii_case(name)).map(|(_, value)| value.as_str())
    }

    pub fn parameter(&self, name: &str) -> Option<&str> {
        self.query.iter().find(|(it, _)| it == name).map(|(_, value)| value.as_str())
    }

    fn read(stream: &TcpStream) -> io::Result<Self> {
        let mut reader = BufReader::new(stream);
        let head: Vec<String> = reader.by_ref().lines().map_while(Result::ok).take_while(|it| !it.is_empty()).collect();
        let mut words = head.first().ok_or(io::ErrorKind::UnexpectedEof)?.split(' ').map(str::to_owned);
        let (method, target) = (words.next().unwrap_or_default(), words.next().unwrap_or_default());
        let origin = format!("http://{}", stream.local_addr()?);
        let url = reqwest::Url::parse(&format!("{origin}{target}")).map_err(io::Error::other)?;
        let headers = head[1..].iter().filter_map(|it| it.split_once(':'));
        let headers = headers.map(|(name, value)| (name.to_owned(), value.trim().to_owned())).collect();
        let (path, query) = (url.path().to_owned(), url.query_pairs().into_owned().collect());
        let mut request = Self { method, path, query, body: String::new(), origin, headers };
        let length = request.header("content-length").and_then(|it| it.parse().ok()).unwrap_or(0);
        reader.take(length).read_to_string(&mut request.body)?;
        Ok(request)
    }
}

impl MockReply {
    pub fn status(status: u16) -> Self {
        Self { status, headers: Vec::new(), body: Vec::new(), sent: None, has_length: true }
    }

    /// 200 with JSON.
    pub fn json(body: &Value) -> Self {
        Self::status(200).header("content-type", "application/fhir+json").body(body.to_string())
    }

    #[must_use]
    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.push((name.to_owned(), value.to_owned()));
        self
    }

    #[must_use]
    pub fn body(self, body: impl Into<Vec<u8>>) -> Self {
        Self { body: body.into(), ..self }
    }

    /// Closes the connection after this many bytes of the body.
    #[must_use]
    pub fn cut_after(self, bytes: usize) -> Self {
        Self { sent: Some(bytes), ..self }
    }

    /// Leaves out `Content-Length`, so that only the closing of the connection ends the body.
    #[must_use]
    pub fn without_length(self) -> Self {
        Self { has_length: false, ..self }
    }

    fn write(&self, stream: &mut TcpStream) -> io::Result<()> {
        let mut head = format!("HTTP/1.1 {} Mock\r\nconnection: close\r\n", self.status);
        head.extend(self.has_length.then(|| format!("content-length: {}\r\n", self.body.len())));
        head.extend(self.headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")));
        stream.write_all(&[head.as_bytes(), b"\r\n", &self.body[..self.sent.unwrap_or(self.body.len())]].concat())
    }
}
