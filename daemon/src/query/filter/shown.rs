//! The text of an event that `--grep` searches: what the command shows of it.

use inkwal_proto::{EventRef, RawField, ValueKind, put_word, unescape};

/// Whether the test passes on the event's message, or else on the line of its fields.
///
/// JSON is shown with its escapes, but people search for the characters that those stand for. So
/// text with escapes is tried both ways.
#[inline]
pub(super) fn any_text(event: EventRef<'_>, mut test: impl FnMut(&[u8]) -> bool) -> bool {
    let Some(message) = event.message_field() else {
        let line = line_of(event, put_shown);
        return test(&line) || (line.contains(&b'\\') && test(&line_of(event, put_unescaped)));
    };
    let value = message.as_node();
    test(value.bytes)
        || match value.is_json_string() {
            true => test(&value.text()),
            false if value.kind == ValueKind::Json => test(&unescape(value.bytes)),
            false => false,
        }
}

/// `name=value` for each field, with spaces between them.
fn line_of(event: EventRef<'_>, put_value: fn(RawField<'_>, &mut Vec<u8>)) -> Vec<u8> {
    let mut line = Vec::with_capacity(event.fields().0.len() + 32);
    for field in event.fields() {
        put_word(field.name, &mut line, put_plain);
        line.push(b'=');
        put_value(field, &mut line);
        line.push(b' ');
    }
    line.pop();
    line
}

fn put_shown(field: RawField<'_>, line: &mut Vec<u8>) {
    match field.kind {
        ValueKind::Json => put_plain(field.value, line),
        _ => put_word(field.value, line, put_plain),
    }
}

fn put_unescaped(field: RawField<'_>, line: &mut Vec<u8>) {
    match field.kind {
        ValueKind::Json => put_plain(&unescape(field.value), line),
        _ => put_plain(field.value, line),
    }
}

fn put_plain(text: &[u8], line: &mut Vec<u8>) {
    line.extend_from_slice(text);
}
