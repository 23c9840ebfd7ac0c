use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::thread::{self, JoinHandle};

use super::*;

fn listener() -> (TcpListener, Url) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/fhir", listener.local_addr().unwrap()).parse().unwrap();
    (listener, url)
}

/// Answers one request, and gives its `Authorization` header.
fn answer_once(listener: TcpListener, head: String) -> JoinHandle<Option<String>> {
    thread::spawn(move || {
        let mut stream = listener.accept().unwrap().0;
        let lines: Vec<_> =
            BufReader::new(&stream).lines().map(Result::unwrap).take_while(|it| !it.is_empty()).collect();
        write!(stream, "HTTP/1.1 {head}\r\ncontent-length: 0\r\n\r\n").unwrap();
        lines.iter().find_map(|it| it.strip_prefix("authorization: ").map(str::to_owned))
    })
}

#[test]
fn a_token_does_not_follow_a_redirect_to_another_allowed_host() {
    let ((first, first_url), (second, second_url)) = (listener(), listener());
    let outbound = Outbound::new([&first_url, &second_url].map(|it| Host::of(it).unwrap()).into());
    let first = answer_once(first, format!("307 Elsewhere\r\nlocation: {second_url}"));
    let second = answer_once(second, "200 OK".to_owned());
    let call = Call { token: Some((first_url.clone(), "secret".to_owned())), ..Call::get(first_url) };
    assert_eq!(outbound.send(&call).unwrap().status(), 200);
    assert_eq!([first.join().unwrap(), second.join().unwrap()], [Some("Bearer secret".to_owned()), None]);
}

#[test]
fn a_silent_server_is_given_up_on_at_the_deadline() {
    let (_silent, url) = listener();
    let outbound = Outbound::new(vec![Host::of(&url).unwrap()]);
    let call = Call { deadline: Some(Instant::now() + Duration::from_millis(50)), ..Call::get(url) };
    let fault = outbound.send(&call).err().unwrap();
    assert!(fault.kind == FaultKind::Unavailable && fault.to_string().contains("in time"), "{fault}");
}

#[test]
fn a_get_is_repeated_once_if_the_connection_closes_but_a_post_is_not() {
    for (body, expected) in [(None, Some(200)), (Some(String::new()), None)] {
        let (listener, url) = listener();
        thread::spawn(move || {
            BufReader::new(listener.accept().unwrap().0).lines().next();
            answer_once(listener, "200 OK".to_owned())
        });
        let answer = Outbound::new(vec![Host::of(&url).unwrap()]).send(&Call { body, ..Call::get(url) });
        assert_eq!(answer.ok().map(|it| it.status()), expected);
    }
}
