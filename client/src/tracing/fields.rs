//! Turns the fields of an event or a span into the journal's fields.

use std::fmt::{Debug, Display};

use tracing::field::{Field, Visit};

use crate::{Event, Value, is_reserved_name};

/// The fields that the layer itself sets.
const OWN_NAMES: [&str; 8] = [
    "MESSAGE",
    "PRIORITY",
    "SYSLOG_IDENTIFIER",
    "TARGET",
    "CODE_FILE",
    "CODE_LINE",
    "SPAN_NAME",
    "FIELDS_DROPPED",
];

/// The fields of one event or span. An `Event` serves as the list.
#[derive(Debug, Default)]
pub(super) struct Recorded(pub(super) Event);

impl Recorded {
    /// Takes in the values that a span has recorded since, in place of its earlier ones.
    pub(super) fn update(&mut self, newer: &Recorded) {
        let mut merged = Event::new();
        let kept = self.0.fields().filter(|field| newer.0.get(field.name).is_none());
        for field in kept.chain(newer.0.fields()) {
            merged.push(field.name, field.value);
        }
        self.0 = merged;
    }

    fn add(&mut self, field: &Field, value: Value<'_>) {
        match field.name() {
            name if is_reserved_name(name) => self.0.push(&format!("ORIG{name}"), value),
            name if OWN_NAMES.contains(&name) => self.0.push(&format!("ORIG_{name}"), value),
            name => self.0.push(name, value),
        }
    }

    fn add_json(&mut self, field: &Field, value: impl Display) {
        self.add(field, Value::Json(&value.to_string()));
    }
}

impl Visit for Recorded {
    fn record_i64(&mut self, field: &Field, value: i64) {
        self.add_json(field, value);
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.add_json(field, value);
    }

    fn record_i128(&mut self, field: &Field, value: i128) {
        self.add_json(field, value);
    }

    fn record_u128(&mut self, field: &Field, value: u128) {
        self.add_json(field, value);
    }

    fn record_bool(&mut self, field: &Field, value: bool) {
        self.add_json(field, value);
    }

    fn record_f64(&mut self, field: &Field, value: f64) {
        // JSON has no form for NaN or the infinities.
        if value.is_finite() {
            self.add_json(field, format_args!("{value:?}"));
        } else {
            self.record_debug(field, &value);
        }
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        self.add(field, Value::Text(value));
    }

    fn record_bytes(&mut self, field: &Field, value: &[u8]) {
        self.add(field, Value::Bytes(value));
    }

    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        self.record_str(field, &format!("{value:?}"));
    }
}
