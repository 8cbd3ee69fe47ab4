//! What a read can show instead of events.

use std::collections::BTreeSet;
use std::io::{self, IsTerminal};

use inkwal::{Boot, BootId, Client, Query, Status};
use jiff::tz::TimeZone;
use serde_json::{Value, json};

use super::format::{Clock, Format};
use super::output::Output;
use crate::failure::Result;
use crate::terminal::put_safe;
use crate::units::show_size;

/// How many of the newest events a hint looks at for names.
const SAMPLE_EVENTS: u64 = 10_000;
const MAX_HINTS: usize = 8;

/// For an empty answer: a hint for each field that the query names, or that is in `also`, if no
/// event of the query's streams has it. A question that the daemon does not answer gives no hint.
pub(crate) fn unknown_fields(client: &Client, query: &Query, also: &[String]) -> Vec<String> {
    let spec = &query.0;
    let matched = spec.groups.iter().flatten().filter(|term| !term.negated).map(|term| &term.name);
    let asked = BTreeSet::from_iter(matched.chain(&spec.time_field).chain(also));
    let events = spec.streams.iter().fold(Query::new(), |events, name| events.stream(name));
    // The empty pattern fits any value, and the index knows which blocks have the field.
    let is_absent = |name: &&String| {
        client.read(events.clone().matching_regex(name, "").limit(1)).next().is_none()
    };
    let mut absent = Vec::from_iter(asked.into_iter().take(MAX_HINTS).filter(is_absent));
    if absent.is_empty() {
        return Vec::new();
    }
    let mut known = client.nested_names(events.clone().last(SAMPLE_EVENTS)).unwrap_or_default();
    // To look at every event takes time, which only a person is likely to find well spent.
    if io::stderr().is_terminal() && absent.iter().any(|name| nearest(name, &known).is_none()) {
        known = client.nested_names(events).unwrap_or(known);
    }
    absent.retain(|name| !known.is_empty() && !known.contains(name));
    Vec::from_iter(absent.into_iter().map(|name| match nearest(name, &known) {
        Some(near) => format!("no event has a field named {name:?}. Did you mean {near:?}?"),
        None => format!("no event has a field named {name:?}. 'inkwal -N --nested' lists them."),
    }))
}

/// The name with the most similar spelling, or else one that ends in the same word.
fn nearest<'a>(name: &str, known: &'a [String]) -> Option<&'a str> {
    let last_part = |name: &str| name.rsplit('.').next().unwrap_or_default().to_lowercase();
    let names = || known.iter().map(String::as_str);
    let alike = inkwal_manual::nearest(name, names()).first().copied();
    alike.or_else(|| names().find(|other| last_part(other) == last_part(name)))
}

/// One item a line: as it is for a program, and made safe for a terminal.
pub(super) fn lines(items: Vec<impl AsRef<[u8]>>, output: &mut Output) -> Result {
    for item in items {
        if output.is_terminal() {
            put_safe(item.as_ref(), &mut output.buffer);
        } else {
            output.buffer.extend_from_slice(item.as_ref());
        }
        output.buffer.push(b'\n');
        if output.is_full() {
            output.flush()?;
        }
    }
    output.flush()
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Table {
    pub(super) format: Format,
    pub(super) reverse: bool,
    pub(super) header: bool,
    /// On a live journal this is boot 0, even before it has an event.
    pub(super) running_boot: Option<BootId>,
}

pub(super) fn boots(boots: &[Boot], table: Table, zone: TimeZone, output: &mut Output) -> Result {
    let is_unlisted = |running| boots.iter().all(|boot| boot.id != running);
    let last_index = if table.running_boot.is_some_and(is_unlisted) { -1 } else { 0 };
    let mut numbered = Vec::from_iter((last_index + 1 - boots.len() as i64..).zip(boots));
    if table.reverse {
        numbered.reverse();
    }
    let (numbered, format) = (numbered.into_iter(), table.format);
    if matches!(format, Format::Json | Format::JsonPretty) {
        let list = Value::from_iter(numbered.map(|(index, boot)| {
            let (id, first, last) = (boot.id.to_string(), boot.first_us, boot.last_us);
            json!({"index": index, "boot_id": id, "first_entry": first, "last_entry": last})
        }));
        let text = if format == Format::Json { format!("{list}") } else { format!("{list:#}") };
        output.buffer.extend(text.bytes().chain(*b"\n"));
        return output.flush();
    }
    let mut clock = Clock::new(Format::ShortFull, zone);
    let mut time = |time_us| {
        let mut text = Vec::new();
        clock.put(time_us, &mut text);
        String::from_utf8_lossy(&text).into_owned()
    };
    let header = format!("IDX {:32} {:27} LAST ENTRY", "BOOT ID", "FIRST ENTRY");
    let mut rows = Vec::from_iter(table.header.then_some(header));
    rows.extend(numbered.map(|(index, boot)| {
        format!("{index:3} {} {:27} {}", boot.id, time(boot.first_us), time(boot.last_us))
    }));
    lines(rows, output)
}

pub(super) fn disk_usage(status: &Status, output: &mut Output) -> Result {
    let size = show_size(status.disk_bytes);
    lines(vec![format!("The journal and its indexes take up {size} in the file system.")], output)
}
