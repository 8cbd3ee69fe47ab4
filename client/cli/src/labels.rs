//! The flags that label every event that a command stores.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;

use clap::builder::{OsStringValueParser, TypedValueParser};
use inkwal::{DEFAULT_STREAM, Event};
use inkwal_input::{Template, text_or_bytes};

use crate::priority::parse_priority;

#[derive(Debug, clap::Args)]
#[command(about = None, long_about = None)]
pub(crate) struct Labels {
    /// The stream to store in
    #[arg(short, long, default_value = DEFAULT_STREAM)]
    pub(crate) stream: String,

    /// The PRIORITY of events that have none: emerg, alert, crit, err, warning, notice, info,
    /// debug, or 0 to 7
    #[arg(short, long, value_parser = parse_priority)]
    priority: Option<u8>,

    /// The SYSLOG_IDENTIFIER of events that have none
    #[arg(short, long, visible_alias = "identifier")]
    pub(crate) tag: Option<String>,

    /// Add this field to every event; may be repeated
    #[arg(long = "field", value_name = "NAME=VALUE")]
    #[arg(value_parser = OsStringValueParser::new().try_map(parse_field))]
    fields: Vec<(String, Vec<u8>)>,
}

impl Labels {
    pub(crate) fn has_fields(&self) -> bool {
        !self.fields.is_empty()
    }

    pub(crate) fn template(&self) -> Template {
        let (mut defaults, mut extras) = (Event::new(), Event::new());
        for (name, value) in &self.fields {
            extras.push(name, text_or_bytes(value));
        }
        let priority = self.priority.map(|level| level.to_string());
        for (name, value) in [("PRIORITY", &priority), ("SYSLOG_IDENTIFIER", &self.tag)] {
            if let Some(value) = value.as_ref().filter(|_| extras.get(name).is_none()) {
                defaults = defaults.field(name, value);
            }
        }
        Template { blank: Event::new().in_stream(&self.stream), defaults, extras }
    }
}

fn parse_field(text: OsString) -> Result<(String, Vec<u8>), &'static str> {
    let mut parts = text.as_bytes().splitn(2, |byte| *byte == b'=');
    match (parts.next().map(str::from_utf8), parts.next()) {
        (Some(Ok(name)), Some(value)) if !name.is_empty() => Ok((name.into(), value.into())),
        _ => Err("expected NAME=VALUE"),
    }
}
