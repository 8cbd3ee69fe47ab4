//! Just enough of an HTTP client, with one connection for each request.

use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;

use serde_json::Value;

pub(super) const EVENTS: &str = "/v1/streams/audit/events";

#[derive(Debug)]
pub(super) struct Response {
    pub(super) status: u16,
    /// In lower case.
    pub(super) head: String,
    pub(super) json: Value,
}

/// A request's head. Each of `headers` is a whole line without its ending.
pub(super) fn head(path: &str, headers: &[&str], body_bytes: usize) -> String {
    let headers = String::from_iter(headers.iter().flat_map(|header| [header, "\r\n"]));
    format!(
        "POST {path} HTTP/1.1\r\nHost: test\r\nConnection: close\r\n{headers}Content-Length: {body_bytes}\r\n\r\n"
    )
}

pub(super) fn response(mut stream: impl Read) -> io::Result<Response> {
    let mut bytes = Vec::new();
    // A server that leaves a request unread resets the connection after its answer.
    let ended = stream.read_to_end(&mut bytes);
    let text = String::from_utf8_lossy(&bytes);
    let Some((head, body)) = text.split_once("\r\n\r\n") else {
        return Err(ended.err().unwrap_or(io::ErrorKind::UnexpectedEof.into()));
    };
    let json = serde_json::from_str(body).unwrap_or_default();
    Ok(Response { status: head[9..12].parse().unwrap(), head: head.to_lowercase(), json })
}

pub(super) fn post_on(
    mut stream: impl Read + Write,
    path: &str,
    headers: &[&str],
    body: &[u8],
) -> io::Result<Response> {
    stream.write_all(&[head(path, headers, body.len()).as_bytes(), body].concat())?;
    response(stream)
}

pub(super) fn post(
    socket: &Path,
    path: &str,
    headers: &[&str],
    body: impl AsRef<[u8]>,
) -> Response {
    post_on(UnixStream::connect(socket).unwrap(), path, headers, body.as_ref()).unwrap()
}
