//! HTTP through the real client, against a server on loopback.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;

use tierce_polkadot::WebClient;

use crate::script::Arg::{self, I32, Out, OutSpan, Span};
use crate::script::Script;

const NEVER: Arg<'_> = Span(&[0]);
const LONG_AGO: Arg<'_> = Span(&[1, 1, 0, 0, 0, 0, 0, 0, 0]);

/// Answers `/echo` with the header `x-word` and the body, drops `/drop`, and leaves any other waiting.
fn answer(stream: TcpStream) -> Option<TcpStream> {
    let mut reader = BufReader::new(stream);
    let head: Vec<String> = reader.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
    let field = |name| head.iter().find_map(|line| line.strip_prefix(name)).unwrap_or("0");
    let mut body = vec![0; field("content-length: ").parse().ok()?];
    reader.read_exact(&mut body).ok()?;
    if head.first()? != "POST /echo HTTP/1.1" {
        return (!head[0].contains("/drop")).then(|| reader.into_inner());
    }
    let text = format!("{} {}", field("x-word: "), String::from_utf8_lossy(&body));
    write!(reader.get_mut(), "HTTP/1.1 201 Created\r\nconnection: close\r\n\r\n{text}").ok().and(None)
}

/// A script that may reach only the server, and that server's URI.
fn with_server() -> (Script, String) {
    let (listener, mut script) = (TcpListener::bind("127.0.0.1:0").unwrap(), Script::default());
    let uri = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || listener.incoming().flatten().filter_map(answer).collect::<Vec<_>>());
    script.adjust =
        Some(Box::new(|settings| settings.http = Some(Arc::new(WebClient::new(|host| host == "127.0.0.1")))));
    (script, uri)
}

fn name(verb: &str) -> String {
    format!("offchain_http_{verb}")
}

#[test]
fn both_interfaces_post_a_body_and_read_the_answer() {
    let (mut script, uri) = with_server();
    let uri = uri + "/echo";
    let start = [Span(b"POST"), Span(uri.as_bytes()), Span(b"")];
    script.call(&name("request_start"), 1, &start).allocates(&[0, 0, 0]);
    script.call(&name("request_add_header"), 1, &[I32(0), Span(b"x-word"), Span(b"old")]).allocates(&[0]);
    script.call(&name("request_start"), 2, &start).gives_i32(1);
    script.call(&name("request_add_header"), 2, &[I32(1), Span(b"x-word"), Span(b"new")]).gives_i32(0);
    script.call(&name("response_header_name"), 1, &[I32(1), I32(0), OutSpan(4)]).gives_i64(-1);
    for chunk in [&b"bo"[..], b"dy", b""] {
        script.call(&name("request_write_body"), 1, &[I32(0), Span(chunk), NEVER]).allocates(&[0]);
        script.call(&name("request_write_body"), 2, &[I32(1), Span(chunk), NEVER]).gives_i32(0);
    }
    script.call(&name("request_add_header"), 1, &[I32(0), Span(b"late"), Span(b"")]).allocates(&[1]);
    script.call(&name("request_add_header"), 2, &[I32(1), Span(b"late"), Span(b"")]).gives_i32(1);
    script.call(&name("response_wait"), 1, &[Span(&[4, 0, 0]), NEVER]).allocates(&[4, 3, 201, 0]);
    script.call(&name("response_wait"), 2, &[Span(&[4, 1, 0]), NEVER, Out(4)]).writes(&[201, 0, 0, 0]);

    script.call(&name("response_headers"), 1, &[I32(0)]).allocates(b"\x04\x28connection\x14close");
    for (verb, text) in [("response_header_name", "connection"), ("response_header_value", "close")] {
        for room in [20, 3, 0] {
            let header = script.call(&name(verb), 1, &[I32(1), I32(0), OutSpan(room)]).gives_i64(text.len() as i64);
            header.writes(&text.as_bytes()[..text.len().min(room as usize)]);
        }
        script.call(&name(verb), 1, &[I32(1), I32(1), OutSpan(0)]).gives_i64(-1);
    }
    script
        .call(&name("response_read_body"), 1, &[I32(0), OutSpan(20), NEVER])
        .allocates(&[0, 8, 0, 0, 0])
        .writes(b"old body");
    for (room, part) in [(5, "new b"), (0, ""), (5, "ody"), (5, "")] {
        script
            .call(&name("response_read_body"), 2, &[I32(1), OutSpan(room), NEVER])
            .gives_i64(part.len() as i64)
            .writes(part.as_bytes());
    }
    script.call(&name("response_read_body"), 2, &[I32(1), OutSpan(5), NEVER]).gives_i64(-3);
    script.check();
}

#[test]
fn a_deadline_a_broken_connection_and_an_unknown_id_have_their_codes() {
    let (mut script, uri) = with_server();
    for (path, id) in ["/wait", "/drop", "/drop"].iter().zip(0..) {
        script
            .call(&name("request_start"), 2, &[Span(b"GET"), Span(format!("{uri}{path}").as_bytes()), Span(b"")])
            .gives_i32(id);
    }
    let codes = |codes: [i32; 2]| codes.map(i32::to_le_bytes).concat();
    script.call(&name("response_wait"), 1, &[Span(&[8, 0, 0, 9, 0]), LONG_AGO]).allocates(&[8, 0, 2]);
    script.call(&name("response_wait"), 2, &[Span(&[8, 0, 0, 9, 0]), LONG_AGO, Out(8)]).writes(&codes([-1, -3]));
    script.call(&name("response_wait"), 2, &[Span(&[8, 1, 0, 1, 0]), NEVER, Out(8)]).writes(&codes([-2, -3]));
    script.call(&name("response_wait"), 2, &[Span(&[0]), NEVER, Out(0)]);
    script.call(&name("response_read_body"), 1, &[I32(0), OutSpan(4), LONG_AGO]).allocates(&[1, 1]);
    script.call(&name("response_read_body"), 2, &[I32(0), OutSpan(4), LONG_AGO]).gives_i64(-1);
    script.call(&name("response_read_body"), 2, &[I32(2), OutSpan(4), NEVER]).gives_i64(-2);
    script.call(&name("request_write_body"), 1, &[I32(9), Span(b"x"), NEVER]).allocates(&[1, 3]);
    script.call(&name("request_write_body"), 2, &[I32(9), Span(b"x"), NEVER]).gives_i32(-3);
    script.check();
}

#[test]
fn no_request_is_made_unless_the_embedder_allows_it() {
    let uri = with_server().1 + "/echo";
    let (mut script, start) = (Script::default(), [Span(b"POST"), Span(uri.as_bytes()), Span(b"")]);
    script.call(&name("request_start"), 1, &start).allocates(&[1]);
    script.call(&name("request_start"), 2, &start).gives_i32(-1);
    script.check();

    script = Script::default();
    script.adjust = Some(Box::new(|settings| settings.http = Some(Arc::new(WebClient::new(|_| false)))));
    script.call(&name("request_start"), 2, &start).gives_i32(0);
    script.call(&name("response_wait"), 2, &[Span(&[4, 0, 0]), NEVER, Out(4)]).writes(&(-2i32).to_le_bytes());
    script.check();
}
