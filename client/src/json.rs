//! An entry as one JSON object, shaped as journalctl's.

mod output;
mod run;

use std::collections::HashMap;
use std::ops::Range;

use inkwal_proto::{RawField, RawFields, ValueKind};

use self::output::{Output, Window};
pub use self::run::JsonRun;
use crate::Entry;

const HEX: &[u8; 16] = b"0123456789abcdef";
/// Up to this many names are checked for repeats pair by pair, without allocating.
const FEW_FIELDS: usize = 24;

/// Appends the entry to `out` as `inkwal -o json` prints it, without the newline.
///
/// The daemon's fields come first, as strings, then the event's in their order. Text is a string,
/// bytes are an array of numbers, and raw JSON is kept as it was written. A repeated name is an
/// array of its values, in the place of the first.
pub fn write_json(entry: &Entry, out: &mut Vec<u8>) {
    write_json_fields::<false>(entry, |_| true, out);
}

/// Writes the fields whose names `keep` accepts, and always those that place the entry. With
/// `PRETTY`, one to a line.
pub fn write_json_fields<const PRETTY: bool>(
    entry: &Entry,
    keep: impl Fn(&[u8]) -> bool,
    out: &mut Vec<u8>,
) {
    put_entry::<PRETTY, _>(entry, keep, out);
}

/// Appends only this range of what [`write_json`] writes, and returns the size of the whole, which
/// can be six times the event's.
pub fn write_json_range(entry: &Entry, range: Range<usize>, out: &mut Vec<u8>) -> usize {
    let mut window = Window { range, at: 0, out };
    put_entry::<false, _>(entry, |_| true, &mut window);
    window.at
}

fn put_entry<const PRETTY: bool, O: Output>(
    entry: &Entry,
    keep: impl Fn(&[u8]) -> bool,
    out: &mut O,
) {
    put_daemons_fields::<PRETTY, O>(entry, decimal(entry.seq().0, &mut [0; 20]), &keep, out);
    put_own_fields::<PRETTY, O>(entry, &keep, out);
}

/// Opens the object. `seq` stands wherever the sequence number goes.
fn put_daemons_fields<const PRETTY: bool, O: Output>(
    entry: &Entry,
    seq: &[u8],
    keep: &impl Fn(&[u8]) -> bool,
    out: &mut O,
) {
    let (context, event) = (entry.context(), entry.event().as_raw());
    out.extend_from_slice(if PRETTY { b"{\n\t\"__CURSOR\" : \"" } else { b"{\"__CURSOR\":\"" });
    put_hex(&context.journal.0, out);
    out.push(b'-');
    out.extend_from_slice(seq);
    out.push(b'-');
    put_hex::<8>(&std::array::from_fn(|at| context.commit.0[at]), out);
    let next_string = |name: &[u8], out: &mut O| {
        out.extend_from_slice(if PRETTY { b"\",\n\t\"" } else { b"\",\"" });
        out.extend_from_slice(name);
        out.extend_from_slice(if PRETTY { b"\" : \"" } else { b"\":\"" });
    };
    next_string(b"__REALTIME_TIMESTAMP", out);
    out.extend_from_slice(decimal(entry.time_us(), &mut [0; 20]));
    next_string(b"__SEQNUM", out);
    out.extend_from_slice(seq);
    if let Some(boot) = entry.boot_id() {
        next_string(b"_BOOT_ID", out);
        put_hex(&boot.0, out);
    }
    out.push(b'"');

    let stream = RawField { name: b"_STREAM", kind: ValueKind::Text, value: event.stream };
    put_fields::<PRETTY, O>([stream].into_iter().chain(RawFields(&context.sender)), keep, out);
}

#[inline]
fn put_fields<'a, const PRETTY: bool, O: Output>(
    fields: impl Iterator<Item = RawField<'a>>,
    keep: &impl Fn(&[u8]) -> bool,
    out: &mut O,
) {
    for field in fields.filter(|field| keep(field.name)) {
        put_name::<PRETTY>(field.name, out);
        put_value(field, out);
    }
}

/// Closes the object.
fn put_own_fields<const PRETTY: bool, O: Output>(
    entry: &Entry,
    keep: &impl Fn(&[u8]) -> bool,
    out: &mut O,
) {
    let event = entry.event().as_raw();
    if may_repeat(event.fields()) {
        for group in grouped(event.fields().filter(|field| keep(field.name))) {
            put_name::<PRETTY>(group[0].name, out);
            match group[..] {
                [only] => put_value(only, out),
                _ => put_array(group, put_value, out),
            }
        }
    } else {
        put_fields::<PRETTY, O>(event.fields(), keep, out);
    }
    out.extend_from_slice(if PRETTY { b"\n}" } else { b"}" });
}

fn may_repeat(fields: RawFields<'_>) -> bool {
    let mut seen: [&[u8]; FEW_FIELDS] = [&[]; FEW_FIELDS];
    for (count, field) in fields.enumerate() {
        if count == FEW_FIELDS || seen[..count].contains(&field.name) {
            return true;
        }
        seen[count] = field.name;
    }
    false
}

/// The fields of each name, in the order of each name's first use.
fn grouped<'a>(fields: impl Iterator<Item = RawField<'a>>) -> Vec<Vec<RawField<'a>>> {
    let (mut groups, mut places) = (Vec::new(), HashMap::new());
    for field in fields {
        let place = *places.entry(field.name).or_insert_with(|| {
            groups.push(Vec::new());
            groups.len() - 1
        });
        groups[place].push(field);
    }
    groups
}

#[inline]
fn put_name<const PRETTY: bool>(name: &[u8], out: &mut impl Output) {
    out.extend_from_slice(if PRETTY { b",\n\t\"" } else { b",\"" });
    put_escaped(name, out);
    out.extend_from_slice(if PRETTY { b"\" : " } else { b"\":" });
}

#[inline]
fn put_value<O: Output>(field: RawField<'_>, out: &mut O) {
    match field.kind {
        ValueKind::Text => put_string(field.value, out),
        ValueKind::Json => out.extend_from_slice(field.value),
        ValueKind::Bytes => {
            let put_byte = |byte: &u8, out: &mut O| {
                out.extend_from_slice(decimal(u64::from(*byte), &mut [0; 20]));
            };
            put_array(field.value, put_byte, out);
        }
    }
}

fn put_array<T, O: Output>(
    items: impl IntoIterator<Item = T>,
    put_item: impl Fn(T, &mut O),
    out: &mut O,
) {
    out.push(b'[');
    for (at, item) in items.into_iter().enumerate() {
        if at > 0 {
            out.push(b',');
        }
        put_item(item, out);
    }
    out.push(b']');
}

#[inline]
fn put_string(text: &[u8], out: &mut impl Output) {
    out.push(b'"');
    put_escaped(text, out);
    out.push(b'"');
}

#[inline(always)]
fn put_escaped(text: &[u8], out: &mut impl Output) {
    if needs_escapes(text) { put_with_escapes(text, out) } else { out.extend_from_slice(text) }
}

#[inline(never)]
fn put_with_escapes(text: &[u8], out: &mut impl Output) {
    for &byte in text {
        match byte {
            b'"' | b'\\' => out.extend_from_slice(&[b'\\', byte]),
            b'\n' => out.extend_from_slice(b"\\n"),
            b'\r' => out.extend_from_slice(b"\\r"),
            b'\t' => out.extend_from_slice(b"\\t"),
            ..0x20 => {
                out.extend_from_slice(b"\\u00");
                put_hex(&[byte], out);
            }
            _ => out.push(byte),
        }
    }
}

/// With no early exit and a fixed size, the compiler checks a block at a time. Most texts are
/// short, so the last block overlaps the others and leaves no tail to check byte by byte.
#[inline]
fn needs_escapes(text: &[u8]) -> bool {
    fn any_in(bytes: &[u8]) -> bool {
        let special = |byte: u8| (byte < 0x20) | (byte == b'"') | (byte == b'\\');
        bytes.iter().fold(false, |found, byte| found | special(*byte))
    }
    fn by_blocks<const N: usize>(text: &[u8]) -> Option<bool> {
        let last = any_in(text.last_chunk::<N>()?);
        Some(last || text.as_chunks::<N>().0.iter().any(|block| any_in(block)))
    }
    by_blocks::<16>(text).or_else(|| by_blocks::<8>(text)).unwrap_or_else(|| any_in(text))
}

#[inline]
fn put_hex<const N: usize>(bytes: &[u8; N], out: &mut impl Output) {
    let pairs = bytes.map(|byte| [HEX[usize::from(byte >> 4)], HEX[usize::from(byte & 15)]]);
    out.extend_from_slice(pairs.as_flattened());
}

#[inline]
fn decimal(mut number: u64, digits: &mut [u8; 20]) -> &[u8] {
    let mut at = digits.len();
    loop {
        at -= 1;
        digits[at] = b'0' + (number % 10) as u8;
        number /= 10;
        if number == 0 {
            return &digits[at..];
        }
    }
}

#[cfg(test)]
mod tests;
