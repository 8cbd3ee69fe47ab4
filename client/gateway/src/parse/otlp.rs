//! OpenTelemetry's logs, in OTLP's protobuf or JSON encoding. Each log record is an event.

use base64::Engine as _;
use base64::prelude::BASE64_STANDARD;
use inkwal::{Event, Value};
use opentelemetry_proto::tonic::common::v1::{AnyValue, InstrumentationScope, KeyValue, any_value};
use opentelemetry_proto::tonic::logs::v1::{LogRecord, LogsData};
use prost::Message as _;
use prost::encoding::{DecodeContext, WireType, decode_key, decode_varint, skip_field};
use serde_json::Value as Json;

use super::body::{BadBody, check_count};

/// Two bytes of protobuf can decode to a record of two hundred, so parts are counted first.
const MAX_PARTS: usize = 200_000;
const MAX_DEPTH: usize = 64;

/// How a request is encoded.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Encoding {
    Protobuf,
    Json,
}

/// The events of an export request, each begun from `blank`. Every event repeats its resource and
/// its scope, and together they may take `max_bytes`.
pub fn events(
    body: &[u8],
    encoding: Encoding,
    blank: &Event,
    max_bytes: usize,
) -> Result<Vec<Event>, BadBody> {
    let (mut events, mut total_bytes) = (Vec::new(), 0);
    for resource_logs in decode(body, encoding)?.resource_logs {
        let attributes = resource_logs.resource.map(|resource| resource.attributes);
        let resource = object(attributes.unwrap_or_default());
        let mut of_resource = Event::new();
        if let Some(service) = resource["service.name"].as_str() {
            of_resource.push("SYSLOG_IDENTIFIER", Value::Text(service));
        }
        push_object(&mut of_resource, "resource", &resource);
        for scope_logs in resource_logs.scope_logs {
            let mut of_scope = Event::new();
            push_object(&mut of_scope, "scope", &scope(scope_logs.scope.unwrap_or_default()));
            for record in scope_logs.log_records {
                let mut event = event(record, blank);
                let shared = of_resource.fields().chain(of_scope.fields());
                shared.for_each(|field| event.push(field.name, field.value));
                total_bytes += event.size_bytes();
                if total_bytes > max_bytes {
                    return Err(BadBody::TooLarge(
                        "with its resource in each, the events are past max_body_size".to_owned(),
                    ));
                }
                events.push(event);
                check_count(events.len())?;
            }
        }
    }
    // Fields that are not known must be ignored, but these would be all of an old exporter's records.
    if events.is_empty() && memchr::memmem::find(body, b"instrumentationLibraryLogs").is_some() {
        let why = "the request is in a draft of OTLP from before 2022. Upgrade the exporter.";
        return Err(BadBody::Malformed(why.to_owned()));
    }
    Ok(events)
}

/// An export request has the same fields as `LogsData`.
fn decode(body: &[u8], encoding: Encoding) -> Result<LogsData, BadBody> {
    let parts = match encoding {
        Encoding::Protobuf => count_parts(body, Part::Request, 0),
        Encoding::Json => Some(count_json_parts(body)),
    };
    let decoded = match encoding {
        _ if parts.is_none() => Err(format!("it is not protobuf, or is nested past {MAX_DEPTH}")),
        _ if parts > Some(MAX_PARTS) => {
            let limit =
                format!("a request may hold at most {MAX_PARTS} records, attributes and values");
            return Err(BadBody::TooLarge(limit));
        }
        Encoding::Protobuf => LogsData::decode(body).map_err(|error| error.to_string()),
        // An encoder leaves out an empty list.
        Encoding::Json if body.trim_ascii() == b"{}" => Ok(LogsData::default()),
        Encoding::Json => serde_json::from_slice(&respell(body)).map_err(|error| error.to_string()),
    };
    decoded.map_err(|why| BadBody::Malformed(format!("the body is not an OTLP request: {why}")))
}

/// Rewrites two valid forms that the decoder refuses: a list without its empty `values`, and a
/// double that is not finite, which is kept as text. No name can match inside a string, since the
/// quotes there are escaped.
fn respell(json: &[u8]) -> Vec<u8> {
    const NAME_END: &[u8] = b"Value\"";
    const DOUBLE: &[u8] = b"\"doubleValue\"";
    const LISTS: [&[u8]; 2] = [b"\"arrayValue\"", b"\"kvlistValue\""];
    const NOT_FINITE: [&[u8]; 3] = [b"\"NaN\"", b"\"Infinity\"", b"\"-Infinity\""];
    let (mut respelled, mut copied) = (Vec::with_capacity(json.len()), 0);
    for at in memchr::memmem::find_iter(json, NAME_END) {
        let (front, rest) = json.split_at(at + NAME_END.len());
        let Some(value) = rest.trim_ascii_start().strip_prefix(b":") else { continue };
        let value = value.trim_ascii_start();
        if LISTS.iter().any(|name| front.ends_with(name))
            && let Some(inside) = value.strip_prefix(b"{")
            && inside.trim_ascii_start().starts_with(b"}")
        {
            let end = json.len() - inside.len();
            respelled.extend_from_slice(&json[copied..end]);
            respelled.extend_from_slice(b"\"values\":[]");
            copied = end;
        } else if front.ends_with(DOUBLE) && NOT_FINITE.iter().any(|it| value.starts_with(it)) {
            respelled.extend_from_slice(&json[copied..front.len() - DOUBLE.len()]);
            respelled.extend_from_slice(b"\"stringValue\"");
            copied = front.len();
        }
    }
    respelled.extend_from_slice(&json[copied..]);
    respelled
}

/// The kinds of protobuf message in a request.
#[derive(Debug, Clone, Copy)]
enum Part {
    Request,
    ResourceLogs,
    Resource,
    ScopeLogs,
    Scope,
    Record,
    Attribute,
    Value,
    Array,
    Attributes,
    EntityRef,
}

/// How many messages and strings lie within this message. `None` if it cannot be walked.
fn count_parts(mut bytes: &[u8], part: Part, depth: usize) -> Option<usize> {
    let mut count = 0;
    while !bytes.is_empty() && depth <= MAX_DEPTH {
        let (number, wire_type) = decode_key(&mut bytes).ok()?;
        let inner = match (part, number) {
            _ if wire_type != WireType::LengthDelimited => None,
            (Part::Request, 1) => Some(Part::ResourceLogs),
            (Part::ResourceLogs, 1) => Some(Part::Resource),
            (Part::ResourceLogs, 2) => Some(Part::ScopeLogs),
            // That is where a draft of OTLP had the records.
            (Part::ResourceLogs, 1000) => return None,
            (Part::Resource, 3) => Some(Part::EntityRef),
            (Part::ScopeLogs, 1) => Some(Part::Scope),
            (Part::ScopeLogs, 2) => Some(Part::Record),
            (Part::Resource | Part::Attributes, 1) | (Part::Scope, 3) | (Part::Record, 6) => {
                Some(Part::Attribute)
            }
            (Part::Record, 5) | (Part::Attribute, 2) | (Part::Array, 1) => Some(Part::Value),
            (Part::Value, 5) => Some(Part::Array),
            (Part::Value, 6) => Some(Part::Attributes),
            _ => None,
        };
        let Some(inner) = inner else {
            count += usize::from(matches!(part, Part::EntityRef));
            skip_field(wire_type, number, &mut bytes, DecodeContext::default()).ok()?;
            continue;
        };
        let length = decode_varint(&mut bytes).ok()?.try_into().ok()?;
        count += 1 + count_parts(bytes.split_off(..length)?, inner, depth + 1)?;
    }
    bytes.is_empty().then_some(count)
}

/// How many objects and arrays the JSON holds. Eight other values take the room of one.
fn count_json_parts(json: &[u8]) -> usize {
    let (mut containers, mut commas, mut is_quoted, mut is_escaped) = (0, 0, false, false);
    for byte in json {
        match byte {
            _ if is_escaped => is_escaped = false,
            b'\\' => is_escaped = true,
            b'"' => is_quoted = !is_quoted,
            b'{' | b'[' if !is_quoted => containers += 1,
            b',' if !is_quoted => commas += 1,
            _ => {}
        }
    }
    containers.max(commas / 8)
}

fn event(record: LogRecord, blank: &Event) -> Event {
    let mut event = blank.clone();
    match json(record.body) {
        Json::Null => {}
        Json::String(text) => event.push("MESSAGE", Value::Text(&text)),
        body => event.push("body", Value::Json(&body.to_string())),
    }
    // Four severity numbers make a level: trace, debug, info, warn, error and fatal.
    if let 1..=24 = record.severity_number {
        event =
            event.field("PRIORITY", [7, 7, 6, 4, 3, 2][(record.severity_number as usize - 1) / 4]);
    }
    let number = |number: i64| if number == 0 { String::new() } else { number.to_string() };
    let hex = |id: &[u8]| String::from_iter(id.iter().map(|byte| format!("{byte:02x}")));
    for (name, text) in [
        ("time", time(record.time_unix_nano)),
        ("observed_time", time(record.observed_time_unix_nano)),
        ("severity_text", record.severity_text),
        ("severity_number", number(record.severity_number.into())),
        ("event_name", record.event_name),
        ("trace_id", hex(&record.trace_id)),
        ("span_id", hex(&record.span_id)),
        ("flags", number(record.flags.into())),
        ("dropped_attributes_count", number(record.dropped_attributes_count.into())),
    ] {
        if !text.is_empty() {
            event.push(name, Value::Text(&text));
        }
    }
    push_object(&mut event, "attributes", &object(record.attributes));
    event
}

/// In RFC 3339, or empty for the zero that stands for no time.
fn time(unix_ns: u64) -> String {
    let time = jiff::Timestamp::from_nanosecond(unix_ns.into()).ok().filter(|_| unix_ns > 0);
    time.map(|time| time.to_string()).unwrap_or_default()
}

fn scope(scope: InstrumentationScope) -> Json {
    let named = [("name", scope.name), ("version", scope.version)].into_iter();
    let mut json = Json::from_iter(named.filter(|(_, text)| !text.is_empty()));
    if !scope.attributes.is_empty() {
        json["attributes"] = object(scope.attributes);
    }
    json
}

fn push_object(event: &mut Event, name: &str, object: &Json) {
    if object.as_object().is_some_and(|members| !members.is_empty()) {
        event.push(name, Value::Json(&object.to_string()));
    }
}

fn object(attributes: Vec<KeyValue>) -> Json {
    attributes.into_iter().map(|attribute| (attribute.key, json(attribute.value))).collect()
}

fn json(value: Option<AnyValue>) -> Json {
    match value.and_then(|value| value.value) {
        None => Json::Null,
        Some(any_value::Value::StringValue(text)) => text.into(),
        Some(any_value::Value::BoolValue(truth)) => truth.into(),
        Some(any_value::Value::IntValue(number)) => number.into(),
        Some(any_value::Value::DoubleValue(number)) if number.is_finite() => number.into(),
        Some(any_value::Value::DoubleValue(number)) => number.to_string().into(),
        Some(any_value::Value::BytesValue(bytes)) => BASE64_STANDARD.encode(bytes).into(),
        Some(any_value::Value::KvlistValue(list)) => object(list.values),
        Some(any_value::Value::ArrayValue(array)) => {
            array.values.into_iter().map(|value| json(Some(value))).collect()
        }
        // It belongs to profiles, and logs have no table for it to point into.
        Some(any_value::Value::StringValueStrindex(_)) => Json::Null,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const REQUEST: &str = r#"{"resourceLogs": [{
        "resource": {"attributes": [{"key": "service.name", "value": {"stringValue": "pay"}}]},
        "scopeLogs": [{"scope": {"name": "orders"}, "logRecords": [
            {"timeUnixNano": "1798099200000000005", "severityNumber": 17, "traceId": "0aff",
             "body": {"stringValue": "refused"},
             "attributes": [{"key": "order.id", "value": {"intValue": "9007199254740993"}}]},
            {"body": {"arrayValue": {"values": [{"boolValue": true}, {"doubleValue": 0.5}]}}}
        ]}]}]}"#;

    fn parse(body: &[u8], encoding: Encoding) -> Result<Vec<Event>, BadBody> {
        events(body, encoding, &Event::new(), 1 << 20)
    }

    /// Wraps `bytes` as field `number` of a protobuf message.
    fn field(number: u32, bytes: Vec<u8>) -> Vec<u8> {
        let mut message = Vec::new();
        prost::encoding::bytes::encode(number, &bytes, &mut message);
        message
    }

    #[test]
    fn both_encodings_give_the_same_events() {
        let shared = |event: Event| {
            event
                .field("SYSLOG_IDENTIFIER", "pay")
                .with("resource", Value::Json(r#"{"service.name":"pay"}"#))
                .with("scope", Value::Json(r#"{"name":"orders"}"#))
        };
        let first = Event::message("refused")
            .field("PRIORITY", 3)
            .field("time", "2026-12-24T08:00:00.000000005Z")
            .field("severity_number", 17)
            .field("trace_id", "0aff")
            .with("attributes", Value::Json(r#"{"order.id":9007199254740993}"#));
        let second = Event::new().with("body", Value::Json("[true,0.5]"));
        let expected = Ok(vec![shared(first), shared(second)]);
        assert_eq!(parse(REQUEST.as_bytes(), Encoding::Json), expected);
        let protobuf = serde_json::from_str::<LogsData>(REQUEST).unwrap().encode_to_vec();
        assert_eq!(parse(&protobuf, Encoding::Protobuf), expected);
        let cut = parse(&protobuf[..protobuf.len() - 1], Encoding::Protobuf);
        assert!(matches!(cut, Err(BadBody::Malformed(_))));
    }

    #[test]
    fn json_may_hold_empty_lists_and_doubles_that_are_not_finite() {
        let request = r#"{"resourceLogs": [{"scopeLogs": [{"logRecords": [{"body": {"arrayValue":
            {"values": [{"arrayValue": {}}, {"kvlistValue": { }}, {"doubleValue": "NaN"}]}
        }}]}]}]}"#;
        let expected = Event::new().with("body", Value::Json(r#"[[],{},"NaN"]"#));
        assert_eq!(parse(request.as_bytes(), Encoding::Json), Ok(vec![expected]));
    }

    #[test]
    fn a_small_request_cannot_claim_much_memory() {
        let is_too_large = |result| matches!(result, Err(BadBody::TooLarge(_)));
        let empty_records = field(1, field(2, field(2, Vec::new()).repeat(MAX_PARTS)));
        assert!(is_too_large(decode(&empty_records, Encoding::Protobuf).map(drop)));
        let json = format!(r#"{{"resourceLogs":[{}{{}}]}}"#, "{},".repeat(MAX_PARTS));
        assert!(is_too_large(decode(json.as_bytes(), Encoding::Json).map(drop)));

        let resource = field(1, field(1, field(1, vec![b'x'; 4096])));
        let repeated = field(1, [resource, field(2, field(2, Vec::new()).repeat(1000))].concat());
        assert!(is_too_large(parse(&repeated, Encoding::Protobuf).map(drop)));

        let nested = (0..MAX_DEPTH).fold(Vec::new(), |value, _| field(5, field(1, value)));
        let deep = field(1, field(2, field(2, field(5, nested))));
        assert!(matches!(parse(&deep, Encoding::Protobuf), Err(BadBody::Malformed(_))));
    }
}
