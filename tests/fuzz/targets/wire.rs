//! Any bytes on the socket, in either direction, are decoded or refused and never panic.

#![no_main]

use inkwal_proto::wire::{self, Batch, Hello, Produce, Reply, Request};
use inkwal_proto::{Cursor, Event, Limits, Value};
use inkwal_wal::raw::validate;
use libfuzzer_sys::fuzz_target;

/// Decodes a body. What it gives must decode again once it is encoded.
macro_rules! decode {
    ($message:ty, $body:expr) => {
        wire::decode::<$message>($body).ok().inspect(|message| {
            let mut frame = Vec::new();
            wire::put_frame(&mut frame, message);
            wire::decode::<$message>(&frame[wire::PREFIX_BYTES..]).expect("it decodes again");
        })
    };
}

/// Whatever the daemon admits, a reader can decode, and it has only this one encoding.
fn check_event(bytes: &[u8]) {
    let decoded = Event::decode(bytes);
    let Ok(stream) = validate(bytes, &Limits::default()) else { return };
    let mut rebuilt = Event::new().in_stream(stream);
    for field in decoded.expect("an admitted event decodes").fields() {
        if let Value::Json(json) = field.value {
            let line = format!("{{\"name\":{json}}}");
            serde_json::from_str::<serde::de::IgnoredAny>(&line)
                .expect("it can be printed as it is");
        }
        rebuilt.push(field.name, field.value);
    }
    assert_eq!(rebuilt.encoded(), bytes);
}

fn check_body(body: &[u8]) {
    decode!(Hello, body);
    if let Some(Request::Acknowledge { cursor, .. }) = decode!(Request, body) {
        assert_eq!(cursor.to_string().parse::<Cursor>(), Ok(cursor));
    }
    if let Some((append, _)) = decode!(Produce<'_>, body).map(Produce::into_parts) {
        Batch(append.batch).flatten().for_each(check_event);
    }
    match decode!(Reply<'_>, body) {
        Some(Reply::Event { event, .. }) => check_event(event),
        Some(Reply::Durable { receipt, .. }) => assert!(receipt.seq() <= receipt.last_seq()),
        _ => {}
    }
}

fuzz_target!(|bytes: &[u8]| {
    // Also without the lengths around them, which a mutation would have to keep in step.
    check_event(bytes);
    check_body(bytes);
    let mut rest = bytes;
    while let Ok(Some(body)) = wire::peek_frame(rest, wire::MAX_REQUEST_BYTES) {
        check_body(body);
        rest = &rest[wire::PREFIX_BYTES + body.len()..];
    }
});
