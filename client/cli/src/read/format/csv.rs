//! Comma-separated values as RFC 4180 has them, for a spreadsheet to open.

use inkwal::{Entry, Value};

use super::clock::Clock;
use super::style::{Style, placing};
use crate::terminal::{put_safe, safe_json};

/// Without it, Excel reads the file in the machine's legacy code page.
const BYTE_ORDER_MARK: &str = "\u{feff}";
/// A spreadsheet takes a cell that starts with one of these for a formula. Some also take their
/// full-width forms.
const FORMULA_STARTS: [char; 8] =
    ['=', '+', '-', '@', '\u{ff1d}', '\u{ff0b}', '\u{ff0d}', '\u{ff20}'];
/// `__FIELDS` holds the event's own fields that have no column, so that the default loses none.
const DEFAULT_COLUMNS: [&str; 10] = [
    "__TIME",
    "__SEQNUM",
    "_STREAM",
    "_HOSTNAME",
    "_UID",
    "_SYSTEMD_UNIT",
    "SYSLOG_IDENTIFIER",
    "PRIORITY",
    "MESSAGE",
    "__FIELDS",
];

/// Starts a file with its row of names.
pub(in crate::read) fn put_header<'a>(
    names: impl IntoIterator<Item = &'a str>,
    terminal: bool,
    out: &mut Vec<u8>,
) {
    if !terminal {
        out.extend_from_slice(BYTE_ORDER_MARK.as_bytes());
    }
    put_row(names, terminal, out);
}

pub(in crate::read) fn put_row(
    cells: impl IntoIterator<Item = impl AsRef<[u8]>>,
    terminal: bool,
    out: &mut Vec<u8>,
) {
    let start = out.len();
    for (number, cell) in cells.into_iter().enumerate() {
        if number > 0 {
            out.push(b',');
        }
        put_cell(cell.as_ref(), terminal, out);
    }
    // Readers skip an empty line.
    if out.len() == start {
        out.extend_from_slice(b"\"\"");
    }
    out.extend_from_slice(b"\r\n");
}

/// Line breaks stay, except on a terminal. Other controls, and bytes that are not UTF-8, become
/// escapes.
fn put_cell(cell: &[u8], terminal: bool, out: &mut Vec<u8>) {
    let needs_quotes = cell.iter().any(|byte| b",;\"\t\r\n".contains(byte));
    out.extend(needs_quotes.then_some(b'"'));
    if is_like_a_formula(cell) {
        out.push(b'\'');
    }
    for piece in cell.split_inclusive(|byte| b"\"\r\n".contains(byte)) {
        match piece.split_last() {
            Some((end @ (b'\r' | b'\n'), text)) if !terminal => {
                put_safe(text, out);
                out.push(*end);
            }
            Some((b'"', _)) => {
                put_safe(piece, out);
                out.push(b'"');
            }
            _ => put_safe(piece, out),
        }
    }
    out.extend(needs_quotes.then_some(b'"'));
}

fn is_like_a_formula(cell: &[u8]) -> bool {
    let text = String::from_utf8_lossy(cell);
    let is_negative_number = text.strip_prefix('-').is_some_and(|rest| {
        rest.starts_with(|first: char| first.is_ascii_digit()) && rest.parse::<f64>().is_ok()
    });
    // An import may trim the cell first.
    let trimmed = text.trim_start_matches(|next: char| next.is_whitespace() || next == '\u{feff}');
    text.starts_with(['\t', '\r']) || trimmed.starts_with(FORMULA_STARTS) && !is_negative_number
}

fn columns(style: &Style) -> impl Iterator<Item = &str> {
    let defaults = DEFAULT_COLUMNS.into_iter().filter(|_| style.fields.is_empty());
    style.fields.iter().map(String::as_str).chain(defaults)
}

pub(super) fn put_event_header(style: &Style, out: &mut Vec<u8>) {
    put_header(columns(style), style.terminal, out);
}

pub(super) fn put_event(entry: &Entry, style: &Style, clock: &mut Clock, out: &mut Vec<u8>) {
    let cells = columns(style).map(|name| match name {
        "__TIME" => {
            let mut time = Vec::new();
            clock.put(entry.time_us(), &mut time);
            time
        }
        "__FIELDS" => other_fields(entry, style).into_bytes(),
        "MESSAGE" if entry.get(name).is_none() => entry.message().unwrap_or_default().into(),
        "_STREAM" => entry.event().stream().into(),
        _ => placing(entry, name).map_or_else(|| values(entry, name), Vec::from),
    });
    put_row(cells, style.terminal, out);
}

/// A field's value, or a JSON array if it has several.
fn values(entry: &Entry, name: &str) -> Vec<u8> {
    let fields = entry.sender().chain(entry.event().fields());
    let values = fields.filter(|field| field.name == name).map(|field| field.value);
    match Vec::from_iter(values)[..] {
        [] => Vec::new(),
        [value] => value.as_bytes().into(),
        ref several => json_of_all(several).into_bytes(),
    }
}

/// The event's fields that have no column, as a JSON object.
fn other_fields(entry: &Entry, style: &Style) -> String {
    let mut fields = Vec::from_iter(entry.event().fields());
    fields.retain(|field| columns(style).all(|name| name != field.name));
    fields.sort_by_key(|field| field.name);
    let members = fields.chunk_by(|one, next| one.name == next.name).map(|namesakes| {
        let values = Vec::from_iter(namesakes.iter().map(|field| field.value));
        format!("{}:{}", json_of(Value::Text(namesakes[0].name)), json_of_all(&values))
    });
    match Vec::from_iter(members).join(",") {
        members if members.is_empty() => members,
        members => safe_json(&format!("{{{members}}}")),
    }
}

fn json_of_all(values: &[Value<'_>]) -> String {
    match values {
        [only] => json_of(*only),
        _ => format!("[{}]", Vec::from_iter(values.iter().copied().map(json_of)).join(",")),
    }
}

/// As `-o json` shows it.
pub(in crate::read) fn json_of(value: Value<'_>) -> String {
    match value {
        Value::Text(text) => serde_json::Value::from(text).to_string(),
        Value::Json(json) => json.into(),
        bytes => serde_json::Value::from(bytes.as_bytes()).to_string(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn row(cells: &[&[u8]]) -> String {
        let mut out = Vec::new();
        put_row(cells, false, &mut out);
        String::from_utf8(out).unwrap().strip_suffix("\r\n").unwrap().into()
    }

    #[test]
    fn a_cell_is_quoted_where_a_reader_might_split_it() {
        assert_eq!(row(&[b"a b", b"", b"a,b", b"a;b"]), r#"a b,,"a,b","a;b""#);
        assert_eq!(row(&[b"say \"x\"\r\nnow"]), "\"say \"\"x\"\"\r\nnow\"");
        assert_eq!(row(&[b"\x1b\0\xff", "größe".as_bytes()]), r"\x1b\x00\xff,größe");
        assert_eq!(row(&[b""]), r#""""#);
    }

    #[test]
    fn no_cell_is_a_formula_and_a_negative_number_stays_a_number() {
        for formula in
            ["=1+1", "+1", "-1+1", "-A1", "-inf", "@SUM(A1)", "  =1", "＝1", "\u{feff}=1"]
        {
            assert_eq!(row(&[formula.as_bytes()]), format!("'{formula}"));
        }
        for formula in ["\t1", "\r1", "\n=1", "=F(1,2)"] {
            assert_eq!(row(&[formula.as_bytes()]), format!("\"'{formula}\""));
        }
        assert_eq!(row(&[b"-5", b"-0.25", b"-1e9", b"a=b"]), "-5,-0.25,-1e9,a=b");
    }
}
