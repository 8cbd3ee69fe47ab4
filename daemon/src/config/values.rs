//! How the values of settings are written.

use std::sync::Arc;
use std::time::Duration;

use inkwal_proto::units::{parse_size, parse_span};
use inkwal_wal::{StartupCheck, WriteMode};
use serde::de::{Deserialize, Deserializer, Error};

/// A bare number, or text with a unit.
fn quantity<'de, D: Deserializer<'de>, T>(
    input: D,
    parse: fn(&str) -> Result<T, String>,
) -> Result<T, D::Error> {
    match toml::Value::deserialize(input)? {
        toml::Value::String(text) => parse(&text),
        other => parse(&other.to_string()),
    }
    .map_err(D::Error::custom)
}

pub(super) fn size<'de, D: Deserializer<'de>>(input: D) -> Result<u64, D::Error> {
    quantity(input, parse_size)
}

pub(super) fn optional_size<'de, D: Deserializer<'de>>(input: D) -> Result<Option<u64>, D::Error> {
    size(input).map(Some)
}

pub(super) fn span<'de, D: Deserializer<'de>>(input: D) -> Result<Duration, D::Error> {
    quantity(input, parse_span)
}

/// A bound on what is kept. Someone who writes `100` does not mean bytes, and would lose it all.
pub(super) fn kept_size<'de, D: Deserializer<'de>>(input: D) -> Result<Option<u64>, D::Error> {
    quantity(input, |text| match parse_size(text)? {
        1..0x10_0000 if lacks_unit(text) => {
            Err(format!("{text} has no unit. Write \"{text}GiB\" for {text} GiB."))
        }
        bytes => Ok(Some(bytes)),
    })
}

/// The same for a length of time, where `365` does not mean seconds.
pub(super) fn kept_span<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Duration>, D::Error> {
    quantity(input, |text| match parse_span(text)? {
        span if !span.is_zero() && lacks_unit(text) => {
            Err(format!("{text} has no unit. Write \"{text}d\" for {text} days."))
        }
        span => Ok(Some(span)),
    })
}

pub(super) fn shared<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    input: D,
) -> Result<Arc<T>, D::Error> {
    T::deserialize(input).map(Arc::new)
}

fn lacks_unit(text: &str) -> bool {
    !text.contains(char::is_alphabetic)
}

pub(super) fn write_mode<'de, D: Deserializer<'de>>(input: D) -> Result<WriteMode, D::Error> {
    let name = String::deserialize(input)?;
    let modes = [WriteMode::Direct, WriteMode::DirectDsync, WriteMode::Fsync];
    let mode = modes.into_iter().find(|mode| mode.to_string() == name);
    mode.ok_or_else(|| D::Error::unknown_variant(&name, &["direct", "direct-dsync", "fsync"]))
}

pub(super) fn startup_check<'de, D: Deserializer<'de>>(input: D) -> Result<StartupCheck, D::Error> {
    match String::deserialize(input)?.as_str() {
        "full" => Ok(StartupCheck::Full),
        "tail" => Ok(StartupCheck::Tail),
        other => Err(D::Error::unknown_variant(other, &["full", "tail"])),
    }
}
