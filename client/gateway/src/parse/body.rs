//! The body of a request: JSON in any of its layouts, or lines of text.

use inkwal::{Event, Limits};
use inkwal_input::{Events, Format, Options, Reader, Template};
use serde::Deserialize;

/// Each event takes memory however small it is, so a request may hold only so many.
pub const MAX_EVENTS: usize = 50_000;
/// The parser is fed this much at a time, so that the count of events is checked as it grows.
const PIECE_BYTES: usize = 16 << 10;

/// Why a body gives no events.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum BadBody {
    /// It is not what its type says.
    Malformed(String),
    /// It is past one of the gateway's limits.
    TooLarge(String),
}

/// How the events lie in a body.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Layout {
    /// An object, an array of objects, one object a line, or a list that wraps its items.
    Json,
    /// Each line is a message.
    Text,
}

impl Layout {
    /// For a body whose type says nothing, as curl's default does not.
    pub fn guess(body: &[u8]) -> Self {
        let body = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body).trim_ascii_start();
        let first_element = body.strip_prefix(b"[").map(<[u8]>::trim_ascii_start);
        match first_element.unwrap_or(body) {
            [b'{', ..] => Layout::Json,
            [b']', ..] if first_element.is_some() => Layout::Json,
            _ => Layout::Text,
        }
    }
}

/// The body's events, each begun from `blank`.
pub fn events(body: &[u8], layout: Layout, blank: &Event) -> Result<Vec<Event>, BadBody> {
    let format = match layout {
        Layout::Json => Format::Json,
        Layout::Text => Format::Text,
    };
    let keeps_wrappers = !may_wrap_events(body);
    let options = Options { format: Some(format), keeps_wrappers, ..Options::default() };
    let mut reader = Reader::new(&options);
    let mut events = collector(blank);
    // An empty piece ends the input.
    for piece in body.chunks(PIECE_BYTES).chain([&[][..]]) {
        let fed = reader.feed(piece, &mut events);
        fed.map_err(|bad| BadBody::Malformed(format!("line {}: {}", bad.line, bad.fault)))?;
        check_count(events.records.len())?;
    }
    Ok(events.records.into_iter().map(|record| record.event).collect())
}

/// An import also unwraps any other `kind` that ends in `List`. A program that posts such an object
/// means it as one event, and would get 200 although its other members were dropped.
fn may_wrap_events(body: &[u8]) -> bool {
    let body = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body);
    let members = body.trim_ascii_start().strip_prefix(b"{").unwrap_or_default();
    members.trim_ascii_start().starts_with(b"\"Records\"") || is_event_list(body)
}

pub(super) fn check_count(events: usize) -> Result<(), BadBody> {
    match events {
        ..=MAX_EVENTS => Ok(()),
        _ => Err(BadBody::TooLarge(format!("a request may hold at most {MAX_EVENTS} events"))),
    }
}

/// Where a parser puts events. It checks little, since the daemon knows its own limits.
pub(super) fn collector(blank: &Event) -> Events {
    let mut limits = Limits::default();
    (limits.event_bytes, limits.batch_bytes) = (u32::MAX, u32::MAX);
    (limits.fields, limits.name_bytes) = (1 << 16, 4096);
    Events::new(Template { blank: blank.clone(), ..Template::default() }, limits)
}

/// Whether this JSON is what a Kubernetes API server posts to its audit webhook.
pub fn is_event_list(body: &[u8]) -> bool {
    #[derive(Deserialize)]
    struct Typed<'a> {
        kind: &'a str,
    }
    memchr::memmem::find(body, b"\"EventList\"").is_some()
        && serde_json::from_slice::<Typed<'_>>(body).is_ok_and(|typed| typed.kind == "EventList")
}
