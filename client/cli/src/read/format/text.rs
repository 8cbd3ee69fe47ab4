//! The formats for people. Only an event's first line starts at the margin, and nothing in an
//! event reaches the terminal as a control.

use std::sync::Arc;

use inkwal::{Entry, Value};
use inkwal_proto::{Context, RawFields, put_word};

use super::clock::Clock;
use super::style::{Style, placing};
use crate::terminal::put_safe;
use crate::units::show_size;

const RESET: &[u8] = b"\x1b[0m";
const BOLD: &[u8] = b"\x1b[1m";
/// A long identifier must not multiply the size of a message of many lines.
const MAX_INDENT: usize = 64;

/// The parts of a short line that a sender's events in one commit share, rendered once.
#[derive(Debug, Default)]
pub(super) struct Prefix {
    context: Option<Arc<Context>>,
    before_tag: Vec<u8>,
    default_tag: Vec<u8>,
    after_tag: Vec<u8>,
}

impl Prefix {
    pub(super) fn update(&mut self, context: &Arc<Context>, style: &Style, clock: &mut Clock) {
        if self.context.as_ref().is_some_and(|known| Arc::ptr_eq(known, context)) {
            return;
        }
        self.context = Some(Arc::clone(context));
        let Prefix { before_tag, default_tag, after_tag, .. } = self;
        [&mut *before_tag, default_tag, after_tag].into_iter().for_each(Vec::clear);
        // An event that came through a relay has the relay's word on its sender instead.
        let names = ["_HOSTNAME", "_COMM", "_PID", "_RELAYED_COMM", "_RELAYED_PID"];
        let [host, command, pid, relayed_command, relayed_pid] =
            first_values(RawFields(&context.sender), names);
        let (command, pid) = (command.or(relayed_command), pid.or(relayed_pid));

        clock.put(context.time_us, before_tag);
        if let Some(host) = host.filter(|_| style.hostname) {
            before_tag.push(b' ');
            put_safe(host, before_tag);
        }
        before_tag.push(b' ');
        put_safe(command.unwrap_or(b"unknown"), default_tag);
        if let Some(pid) = pid {
            after_tag.push(b'[');
            put_safe(pid, after_tag);
            after_tag.push(b']');
        }
        after_tag.extend_from_slice(b": ");
    }
}

pub(super) fn put_short(entry: &Entry, style: &Style, prefix: &Prefix, out: &mut Vec<u8>) {
    let fields = entry.event().as_raw().fields();
    let [tag] = first_values(fields, ["SYSLOG_IDENTIFIER"]);
    let start = out.len();
    out.extend_from_slice(&prefix.before_tag);
    match tag {
        Some(tag) => put_safe(tag, out),
        None => out.extend_from_slice(&prefix.default_tag),
    }
    out.extend_from_slice(&prefix.after_tag);
    let colour = style.colour.then(|| entry.priority().and_then(priority_colour)).flatten();
    match entry.message() {
        Some(message) => put_lines(message, out.len() - start, colour, style, out),
        None => paint(colour, out, |out| put_fields(entry, style, out)),
    }
    out.push(b'\n');
}

pub(super) fn put_verbose(entry: &Entry, style: &Style, clock: &mut Clock, out: &mut Vec<u8>) {
    clock.put(entry.time_us(), out);
    out.extend(format!(" [{}]\n", entry.cursor()).bytes());
    let places = ["__SEQNUM", "_BOOT_ID"].map(|name| (name, placing(entry, name)));
    let places = places.iter().filter(|(name, _)| style.keeps(name.as_bytes()));
    let places = places.filter_map(|(name, value)| Some((*name, value.as_ref()?.as_bytes())));
    for (name, value) in places.chain(style.kept(entry)) {
        let start = out.len();
        out.extend_from_slice(b"    ");
        put_name(name, out);
        let colour = (style.colour && name == "MESSAGE").then_some(BOLD);
        put_lines(value, out.len() - start, colour, style, out);
        out.push(b'\n');
    }
}

/// Byte for byte, unless it goes to a terminal.
pub(super) fn put_cat(entry: &Entry, style: &Style, out: &mut Vec<u8>) {
    let put_value = |value: &[u8], out: &mut Vec<u8>| {
        if style.terminal {
            put_lines(value, 4, None, style, out);
        } else {
            out.extend_from_slice(value);
        }
        out.push(b'\n');
    };
    for wanted in &style.fields {
        let placing = placing(entry, wanted);
        let values = style.kept(entry).filter(|(name, _)| name == wanted).map(|(_, value)| value);
        placing.iter().map(String::as_bytes).chain(values).for_each(|value| put_value(value, out));
    }
    match entry.message() {
        _ if !style.fields.is_empty() => {}
        Some(message) => put_value(message, out),
        None => {
            put_fields(entry, style, out);
            out.push(b'\n');
        }
    }
}

/// A line of our own between events, such as `-- No entries --`.
pub(super) fn put_remark(remark: &str, style: &Style, out: &mut Vec<u8>) {
    paint(style.colour.then_some(BOLD), out, |out| out.extend(format!("-- {remark} --").bytes()));
    out.push(b'\n');
}

#[inline]
fn first_values<'a, const N: usize>(
    fields: RawFields<'a>,
    names: [&str; N],
) -> [Option<&'a [u8]>; N] {
    let mut values = [None; N];
    for field in fields {
        if let Some(at) = names.iter().position(|name| name.as_bytes() == field.name) {
            values[at].get_or_insert(field.value);
        }
    }
    values
}

fn priority_colour(priority: u8) -> Option<&'static [u8]> {
    match priority {
        0..=3 => Some(b"\x1b[1;31m"),
        4 => Some(b"\x1b[1;33m"),
        5 => Some(BOLD),
        7 => Some(b"\x1b[2m"),
        _ => None,
    }
}

#[inline]
fn paint(colour: Option<&[u8]>, out: &mut Vec<u8>, put: impl FnOnce(&mut Vec<u8>)) {
    let Some(colour) = colour else { return put(out) };
    out.extend_from_slice(colour);
    put(out);
    out.extend_from_slice(RESET);
}

#[inline]
fn put_lines(value: &[u8], indent: usize, colour: Option<&[u8]>, style: &Style, out: &mut Vec<u8>) {
    if memchr::memchr2(b'\n', 0, value).is_none() {
        return paint(colour, out, |out| put_safe(value, out));
    }
    if put_if_blob(value, style, out) {
        return;
    }
    let lines = value.strip_suffix(b"\n").unwrap_or(value).split(|byte| *byte == b'\n');
    for (number, line) in lines.enumerate() {
        if number > 0 {
            out.push(b'\n');
            out.resize(out.len() + indent.min(MAX_INDENT), b' ');
        }
        paint(colour, out, |out| put_safe(line, out));
    }
}

/// Text in an old encoding is still worth reading, so only a zero byte marks a value as binary.
fn put_if_blob(value: &[u8], style: &Style, out: &mut Vec<u8>) -> bool {
    let is_blob = !style.all && value.contains(&0);
    if is_blob {
        out.extend(format!("[{} of binary data]", show_size(value.len() as u64)).bytes());
    }
    is_blob
}

/// The event's fields on one line, for an event with no message.
fn put_fields(entry: &Entry, style: &Style, out: &mut Vec<u8>) {
    for (number, field) in entry.event().fields().enumerate() {
        if number > 0 {
            out.push(b' ');
        }
        put_name(field.name, out);
        match field.value {
            Value::Json(json) => put_safe(json.as_bytes(), out),
            value if put_if_blob(value.as_bytes(), style, out) => {}
            value => put_word(value.as_bytes(), out, put_safe),
        }
    }
}

fn put_name(name: &str, out: &mut Vec<u8>) {
    put_word(name.as_bytes(), out, put_safe);
    out.push(b'=');
}
