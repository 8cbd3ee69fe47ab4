//! Which encoding each message has.
//!
//! Appends, receipts and events are many, so they are compact: postcard, as in protocol 1.
//! Requests and their other answers must be able to grow, so in protocol 2 they are JSON objects.
//! A body's first byte tells the two apart, so decoding does not depend on the version.

use super::frame::{Message, PREFIX_BYTES, decode, peek_frame, put_frame, put_with};
use super::frame::{read_compact, read_json, write_compact, write_json};
use super::messages::{Hello, MAX_REQUEST_BYTES, OLDEST_VERSION, Produce, Reply, Request};
use super::v1;
use crate::{Problem, Reason};

fn is_json(body: &[u8]) -> bool {
    body.first() == Some(&b'{')
}

impl Message<'_> for Hello {
    fn write(&self, out: &mut Vec<u8>) {
        write_compact(out, self);
    }

    fn read(body: &[u8]) -> Result<Self, Problem> {
        read_compact(body)
    }
}

impl<'a> Message<'a> for Produce<'a> {
    #[inline]
    fn write(&self, out: &mut Vec<u8>) {
        write_compact(out, self);
    }

    #[inline]
    fn read(body: &'a [u8]) -> Result<Self, Problem> {
        read_compact(body)
    }
}

impl Message<'_> for Request {
    fn write(&self, out: &mut Vec<u8>) {
        write_json(out, self);
    }

    fn read(body: &[u8]) -> Result<Self, Problem> {
        if is_json(body) { read_json(body) } else { v1::read_request(body) }
    }
}

impl<'a> Message<'a> for Reply<'a> {
    #[inline]
    fn write(&self, out: &mut Vec<u8>) {
        match self {
            Reply::Failed(_)
            | Reply::Welcome(_)
            | Reply::Durable { .. }
            | Reply::Refused { .. }
            | Reply::Unknown { .. }
            | Reply::Context(_)
            | Reply::Event { .. }
            | Reply::Gap(_)
            | Reply::CaughtUp(_)
            | Reply::End
            | Reply::Item(_) => write_compact(out, self),
            _ => write_json(out, self),
        }
    }

    #[inline]
    fn read(body: &'a [u8]) -> Result<Self, Problem> {
        match body {
            [] | [..v1::FIRST_ANSWER, ..] => read_compact(body),
            _ if is_json(body) => read_json(body),
            [variant, content @ ..] => v1::read_answer(*variant, content),
        }
    }
}

/// Appends a request's frame for a daemon that speaks this version. It fails, and appends nothing,
/// if the request is too large or that version cannot express it.
pub fn put_request(out: &mut Vec<u8>, request: &Request, version: u16) -> Result<(), Problem> {
    let mut body = Vec::new();
    if version == OLDEST_VERSION {
        body = v1::write_request(request)?;
    } else {
        request.write(&mut body);
    }
    // Binary values grow in JSON. The older form still fits whatever fitted in protocol 1.
    if body.len() > MAX_REQUEST_BYTES {
        body = v1::write_request(request).unwrap_or(body);
    }
    if body.len() > MAX_REQUEST_BYTES {
        let message = format!("a query may take at most {MAX_REQUEST_BYTES} bytes");
        return Err(Problem::new(Reason::Limit, message));
    }
    put_with(out, |out| out.extend_from_slice(&body));
    Ok(())
}

/// A warning if a daemon of this version accepts the request, but may find too little for it.
pub fn caveat(request: &Request, version: u16) -> Option<String> {
    let (query, listed) = match request {
        _ if version > OLDEST_VERSION => return None,
        Request::Read(query) | Request::Names(query) | Request::Prove { query, .. } => {
            (query, None)
        }
        Request::Values { name, query } => (query, Some(name)),
        _ => return None,
    };
    let matched = query.groups.iter().flatten().map(|term| &term.name);
    let name = matched.chain(listed).find(|name| name.contains('.'))?;
    Some(format!(
        "the running daemon is older than this client and does not look inside objects, so \
         {name:?} finds only a field of that very name. Upgrade inkwald, or restart it if it has \
         been upgraded already"
    ))
}

/// Turns whole frames of replies into those that a client of this version can read.
///
/// The daemon writes every reply in the newest version and calls this just before it sends them.
/// For protocol 1, the keys and the replies that it lacks are left out.
pub fn for_version(frames: Vec<u8>, version: u16) -> Vec<u8> {
    if version != OLDEST_VERSION || !bodies(&frames).any(is_json) {
        return frames;
    }
    let mut out = Vec::with_capacity(frames.len());
    for body in bodies(&frames) {
        if !is_json(body) {
            put_with(&mut out, |out| out.extend_from_slice(body));
            continue;
        }
        match decode(body).and_then(|reply| v1::write_answer(&reply)) {
            Ok(Some(older)) => put_with(&mut out, |out| out.extend_from_slice(&older)),
            Ok(None) => {}
            Err(problem) => put_frame(&mut out, &Reply::Failed(problem)),
        }
    }
    out
}

fn bodies(mut frames: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let body = peek_frame(frames, usize::MAX).ok()??;
        frames = &frames[PREFIX_BYTES + body.len()..];
        Some(body)
    })
}
