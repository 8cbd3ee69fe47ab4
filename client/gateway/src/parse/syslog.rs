//! Syslog datagrams, as RFC 5424 and RFC 3164 describe them and as programs really send them.
//!
//! Each byte of a datagram ends up in a field, apart from separators and one closing newline. A
//! header that is not understood is left in the message.

use inkwal::{Event, Value};
use inkwal_input::text_or_bytes;
use serde_json::{Map, Value as Json};
use syslog_loose::{StructuredElement, Variant, parse_message_with_year_exact};

const MONTHS: [&str; 12] =
    ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
/// Structured data that is longer is not parsed, since each element takes memory and time.
const MAX_HEADER_BYTES: usize = 64 << 10;

/// Adds the datagram's fields to `blank`.
pub fn event(datagram: &[u8], blank: &Event) -> Event {
    let datagram = datagram.strip_suffix(b"\0").unwrap_or(datagram);
    let datagram = datagram.strip_suffix(b"\n").unwrap_or(datagram);
    let mut fields = Vec::new();
    let mut structured_data = None;
    let mut message = datagram;
    let priority = split_priority(datagram);
    if let Some((_, rest)) = priority {
        message = match rfc5424(datagram, &mut fields) {
            Some((data, message)) => {
                structured_data = data;
                message
            }
            None => rfc3164(rest, &mut fields),
        };
    }
    let mut event = blank.clone().with("MESSAGE", text_or_bytes(message));
    if let Some((priority, _)) = priority {
        event = event.field("PRIORITY", priority % 8).field("SYSLOG_FACILITY", priority / 8);
    }
    for (name, value) in fields {
        event.push(name, Value::Text(value));
    }
    if let Some(data) = structured_data {
        event.push("SYSLOG_STRUCTURED_DATA", Value::Json(&data.to_string()));
    }
    event
}

/// Splits off a leading `<N>`, which is the facility times 8 plus the severity.
pub fn split_priority(bytes: &[u8]) -> Option<(u8, &[u8])> {
    let rest = bytes.strip_prefix(b"<")?;
    let digits = rest.iter().take(3).take_while(|byte| byte.is_ascii_digit()).count();
    let priority: u8 = str::from_utf8(&rest[..digits]).ok()?.parse().ok()?;
    Some((priority, rest[digits..].strip_prefix(b">")?)).filter(|_| priority < 192)
}

type Fields<'a> = Vec<(&'static str, &'a str)>;

/// The front of `bytes` that can be a header. The message after it need not be UTF-8.
fn header_text(bytes: &[u8]) -> &str {
    let front = &bytes[..bytes.len().min(MAX_HEADER_BYTES)];
    front.utf8_chunks().next().map_or("", |chunk| chunk.valid())
}

/// Returns the structured data and the message.
fn rfc5424<'a>(datagram: &'a [u8], fields: &mut Fields<'a>) -> Option<(Option<Json>, &'a [u8])> {
    let text = header_text(datagram);
    let mut words = text.splitn(7, ' ');
    words.next().filter(|first| first.ends_with(">1"))?;
    let parsed = parse_message_with_year_exact(text, |_| 0, Variant::RFC5424).ok()?;
    let names =
        ["SYSLOG_TIMESTAMP", "SYSLOG_HOSTNAME", "SYSLOG_IDENTIFIER", "SYSLOG_PID", "SYSLOG_MSGID"];
    let header = Vec::from_iter(names.into_iter().zip(&mut words));
    let data_start = text.len() - words.next()?.len();

    // The parser passes over elements that it does not understand. Nothing may be passed over.
    let understood = match &parsed.structured_data[..] {
        [] => "-".to_owned(),
        elements => elements.iter().map(ToString::to_string).collect(),
    };
    let message = match datagram[data_start..].strip_prefix(understood.as_bytes())? {
        [] => &[][..],
        rest => rest.strip_prefix(b" ")?,
    };
    fields.extend(header.into_iter().filter(|(_, value)| *value != "-"));
    let data = (understood != "-").then(|| structured_data(&parsed.structured_data));
    Some((data, message.strip_prefix("\u{feff}".as_bytes()).unwrap_or(message)))
}

/// An object for each element. A parameter that is repeated becomes an array.
fn structured_data(elements: &[StructuredElement<&str>]) -> Json {
    let mut all = Json::Object(Map::new());
    for element in elements {
        let object = &mut all[element.id];
        if object.is_null() {
            *object = Json::Object(Map::new());
        }
        for (name, value) in &element.params {
            match (&mut object[*name], Json::String(unescape(value))) {
                (slot @ Json::Null, value) => *slot = value,
                (Json::Array(values), value) => values.push(value),
                (slot, value) => *slot = Json::Array(vec![slot.take(), value]),
            }
        }
    }
    all
}

/// A backslash escapes only a quote, a backslash and a closing bracket. Otherwise it is itself.
fn unescape(value: &str) -> String {
    let (mut characters, mut plain) = (value.chars().peekable(), String::new());
    while let Some(character) = characters.next() {
        let escaped = characters.next_if(|next| character == '\\' && "\"\\]".contains(*next));
        plain.push(escaped.unwrap_or(character));
    }
    plain
}

/// Takes the time, the host and the tag off `rest`, as far as they are there.
///
/// `syslog_loose` is not used for this form: it takes any first two words for a host and a tag, and
/// drops a message's opening brackets.
fn rfc3164<'a>(rest: &'a [u8], fields: &mut Fields<'a>) -> &'a [u8] {
    let whole = header_text(rest);
    let mut text = whole;
    let time = split_time(text);
    if let Some((time, after)) = time {
        fields.push(("SYSLOG_TIMESTAMP", time));
        text = after;
    }
    // syslog(3) sends no host. One is there only if a time comes before it and a tag after it.
    if let (Some(_), None, Some((host, after))) = (time, split_tag(text), text.split_once(' '))
        && !host.is_empty()
        && split_tag(after).is_some()
    {
        fields.push(("SYSLOG_HOSTNAME", host));
        text = after;
    }
    if let Some((tag, after)) = split_tag(text) {
        match tag.strip_suffix(']').and_then(|tag| tag.rsplit_once('[')) {
            Some((name, pid)) => fields.extend([("SYSLOG_IDENTIFIER", name), ("SYSLOG_PID", pid)]),
            None => fields.push(("SYSLOG_IDENTIFIER", tag)),
        }
        text = after;
    }
    &rest[whole.len() - text.len()..]
}

/// Splits after `Dec  4 08:15:00 `, or after an RFC 3339 time as rsyslog can send.
fn split_time(text: &str) -> Option<(&str, &str)> {
    let fits = |text: &str, shape: &str| {
        let fits_one = |(byte, wanted): (u8, u8)| match wanted {
            b'0' => byte.is_ascii_digit(),
            b'_' => byte.is_ascii_digit() || byte == b' ',
            _ => byte == wanted,
        };
        text.len() >= shape.len() && text.bytes().zip(shape.bytes()).all(fits_one)
    };
    match text.split_at_checked(3)? {
        (month, rest) if MONTHS.contains(&month) && fits(rest, " _0 00:00:00 ") => {
            Some((&text[..15], &text[16..]))
        }
        _ if fits(text, "0000-00-00T00:00:00") => text.split_once(' '),
        _ => None,
    }
}

/// Splits after `name: ` or `name[pid]: `.
fn split_tag(text: &str) -> Option<(&str, &str)> {
    let (word, after) = text.split_once(' ').unwrap_or((text, ""));
    let tag = word.strip_suffix(':')?;
    let is_name = !tag.is_empty() && !tag.contains(|c: char| c.is_control() || "\"{".contains(c));
    is_name.then_some((tag, after))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(datagram: &[u8]) -> String {
        let event = event(datagram, &Event::new());
        let show = |field: inkwal::Field<'_>| {
            let name = field.name.trim_start_matches("SYSLOG_");
            format!("{name}={}", field.value.as_bytes().escape_ascii()).replace("\\\"", "\"")
        };
        Vec::from_iter(event.fields().map(show)).join("|")
    }

    #[test]
    fn the_old_form_is_read_with_and_without_a_host() {
        let cases: [(&[u8], &str); 6] = [
            (
                b"<13>Dec  4 08:15:00 pay[7]: paid\n",
                "paid|TIMESTAMP=Dec  4 08:15:00|IDENTIFIER=pay|PID=7",
            ),
            (
                b"<13>Dec 24 08:15:00 web nginx: [a b] c",
                "[a b] c|TIMESTAMP=Dec 24 08:15:00|HOSTNAME=web|IDENTIFIER=nginx",
            ),
            (b"<13>Dec 24 08:15:00 no tag here", "no tag here|TIMESTAMP=Dec 24 08:15:00"),
            (
                b"<13>2026-12-24T08:15:00+01:00 web a:  b",
                " b|TIMESTAMP=2026-12-24T08:15:00+01:00|HOSTNAME=web|IDENTIFIER=a",
            ),
            (b"<13>python says: hello\0", "python says: hello"),
            (b"<13>pay: caf\xe9", "caf\\xe9|IDENTIFIER=pay"),
        ];
        for (datagram, fields) in cases {
            let found = shown(datagram).replace("|PRIORITY=5|FACILITY=1", "");
            assert_eq!(found, format!("MESSAGE={fields}"));
        }
    }

    #[test]
    fn structured_data_becomes_an_object() {
        let datagram =
            br#"<165>1 2026-12-24T08:15:00.5Z web pay 7 - [o@1 id="4" id="5" p="a\]"][e] paid"#;
        assert_eq!(
            shown(datagram),
            "MESSAGE=paid|PRIORITY=5|FACILITY=20|TIMESTAMP=2026-12-24T08:15:00.5Z|HOSTNAME=web|\
             IDENTIFIER=pay|PID=7|STRUCTURED_DATA={\"e\":{},\"o@1\":{\"id\":[\"4\",\"5\"],\"p\":\"a]\"}}"
        );
        assert_eq!(
            shown(b"<0>1 - - - - - - \xef\xbb\xbf x\xff"),
            "MESSAGE= x\\xff|PRIORITY=0|FACILITY=0"
        );
        assert_eq!(unescape(r#"C:\new\\ \""#), r#"C:\new\ ""#);
    }

    #[test]
    fn what_does_not_parse_stays_in_the_message() {
        for whole in ["no priority", "<999>too high", "<>", "<13", ""] {
            assert_eq!(shown(whole.as_bytes()), format!("MESSAGE={whole}"));
        }
        for rest in
            ["1 - - - - - [a b] c", "1 - - - - - [a x=\"1\"][b c] d", "1 yesterday - - - - - e"]
        {
            let found = shown(format!("<13>{rest}").as_bytes());
            assert_eq!(found, format!("MESSAGE={rest}|PRIORITY=5|FACILITY=1"));
        }
    }
}
