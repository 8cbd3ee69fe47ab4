//! The `tracing` layer stores each event before its macro returns.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use inkwal::tracing::Layer;
use inkwal::{Client, Query, Reason, Value};
use inkwal_tests::Journal;
use tracing::subscriber::with_default;
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry;

use crate::library::client;

#[test]
fn an_event_is_durable_with_its_fields_and_spans_when_the_macro_returns() {
    let mut journal = Journal::new().started();
    let layer = Layer::new(client(&journal)).stream("audit").identifier("shop");
    with_default(registry().with(layer), || {
        let _outer = tracing::info_span!("request", id = 7, state = "new").entered();
        tracing::Span::current().record("state", "paid");
        let _inner = tracing::info_span!("charge").entered();
        tracing::warn!(target: "till", cents = -500, ok = true, rate = f64::NAN, raw = &[0xff_u8][..],
            MESSAGE = "forged", _UID = 0, "order {}", 41);
        journal.kill();
    });
    journal.start();
    let [entry] = &journal.read(Query::new().stream("audit"))[..] else { panic!("one event") };
    let fields = entry.event().fields().filter(|field| !field.name.starts_with("CODE_"));
    let expected = [
        ("MESSAGE", Value::Text("order 41")),
        ("PRIORITY", Value::Text("4")),
        ("SYSLOG_IDENTIFIER", Value::Text("shop")),
        ("TARGET", Value::Text("till")),
        ("cents", Value::Json("-500")),
        ("ok", Value::Json("true")),
        ("rate", Value::Text("NaN")),
        ("raw", Value::Bytes(&[0xff])),
        ("ORIG_MESSAGE", Value::Text("forged")),
        ("ORIG_UID", Value::Json("0")),
        ("SPAN_NAME", Value::Text("charge")),
        ("SPAN_NAME", Value::Text("request")),
        ("id", Value::Json("7")),
        ("state", Value::Text("paid")),
    ];
    assert_eq!(fields.map(|field| (field.name, field.value)).collect::<Vec<_>>(), expected);
    assert_eq!(entry.get("CODE_FILE"), Some(Value::Text(file!())));
}

#[test]
fn a_field_past_a_limit_does_not_lose_the_event() {
    let journal = Journal::new().with("max_event_size", "4KiB").started();
    with_default(registry().with(Layer::new(client(&journal))), || {
        tracing::info!(body = "x".repeat(5000), "kept");
    });
    assert_eq!(journal.messages(), ["kept"]);
    let entry = journal.read(Query::new()).remove(0);
    assert!(entry.get("FIELDS_DROPPED").unwrap().to_text().contains("max_event_size"));
}

#[test]
fn a_failed_append_reaches_the_handler() {
    let journal = Journal::new();
    let client = Client::builder().socket(journal.socket()).timeout(Duration::from_millis(20));
    let reasons = Arc::new(Mutex::new(Vec::new()));
    let seen = reasons.clone();
    let layer = Layer::new(client.connect_lazy())
        .on_error(move |error| seen.lock().unwrap().push(error.reason()));
    with_default(registry().with(layer), || tracing::error!("nobody listens"));
    assert_eq!(*reasons.lock().unwrap(), [Reason::Unavailable]);
}
