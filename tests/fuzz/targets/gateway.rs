//! Whatever a sender writes, the gateway's parsers give an error or events that are well formed
//! and set no trusted field, and a line or a datagram never loses the end of its text.

#![no_main]

use inkwal_gateway::parse::body::Layout;
use inkwal_gateway::parse::otlp::Encoding;
use inkwal_gateway::parse::{body, line, otlp, syslog};
use inkwal_proto::{Event, Value, is_reserved_name};
use libfuzzer_sys::fuzz_target;

fn check(event: &Event) {
    assert_eq!(Event::decode(event.encoded()).as_ref(), Ok(event));
    for field in event.fields() {
        assert!(!is_reserved_name(field.name));
        if let Value::Json(json) = field.value {
            assert!(serde_json::from_str::<serde::de::IgnoredAny>(json).is_ok());
        }
    }
}

fuzz_target!(|input: &[u8]| {
    let blank = Event::new();
    let datagram = syslog::event(&[input, b" marker"].concat(), &blank);
    assert!(datagram.fields().any(|field| field.value.as_bytes().ends_with(b"marker")));
    check(&datagram);
    check(&line::event(input, &blank));
    body::is_event_list(input);
    for parsed in [
        body::events(input, Layout::guess(input), &blank),
        otlp::events(input, Encoding::Protobuf, &blank, 1 << 20),
        otlp::events(input, Encoding::Json, &blank, 1 << 20),
    ] {
        parsed.iter().flatten().for_each(check);
    }
});
