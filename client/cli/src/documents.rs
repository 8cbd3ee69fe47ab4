//! `inkwal put`, `delete`, `get` and `state`.

use std::io::{self, Read};

use clap::builder::NonEmptyStringValueParser;
use inkwal::{DEFAULT_STREAM, Documents, Seq};
use serde::de::IgnoredAny;

use crate::connect::Connect;
use crate::failure::{Exit, Failure, Result};
use crate::replay::{Plan, Replay, print_json};
use crate::terminal;

#[derive(Debug, clap::Args)]
#[command(about = None, long_about = None)]
struct Stream {
    /// The stream that holds the documents
    #[arg(short = 's', long = "stream", value_name = "STREAM", default_value = DEFAULT_STREAM)]
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    name: String,
}

/// Store a whole JSON document under a key, and print the event's sequence number
#[derive(Debug, clap::Args)]
pub(crate) struct Put {
    #[command(flatten)]
    stream: Stream,

    /// The version of the document's schema
    #[arg(long, value_name = "VERSION", default_value_t = 1)]
    schema: u32,

    /// The document's key
    key: String,

    /// Any JSON value, or - to read it from standard input
    #[arg(allow_negative_numbers = true)]
    json: String,
}

impl Put {
    pub(crate) fn run(self, connect: &Connect) -> Result {
        let client = connect.client()?;
        let json = match self.json.as_str() {
            "-" => read_input(client.limits()?.event_bytes.into())?,
            _ => self.json,
        };
        let json = json.strip_prefix('\u{feff}').unwrap_or(&json);
        serde_json::from_str::<IgnoredAny>(json).map_err(|error| {
            Failure::new(Exit::BadData, format_args!("the document is not valid JSON: {error}"))
        })?;
        let receipt = client.documents(&self.stream.name).put(&self.key, self.schema, json)?;
        terminal::print(format!("{}\n", receipt.seq()))
    }
}

fn read_input(limit_bytes: u64) -> Result<String> {
    let mut bytes = Vec::new();
    let unreadable = |error: &dyn std::error::Error| {
        Failure::new(Exit::BadData, format_args!("cannot read standard input: {error}"))
    };
    io::stdin().take(limit_bytes + 1).read_to_end(&mut bytes).map_err(|it| unreadable(&it))?;
    if bytes.len() as u64 > limit_bytes {
        let message =
            format!("the document is past the limit of {limit_bytes} bytes (max_event_size)");
        return Err(Failure::new(Exit::Unavailable, message));
    }
    String::from_utf8(bytes).map_err(|it| unreadable(&it))
}

/// Store a tombstone for a key, and print the event's sequence number
#[derive(Debug, clap::Args)]
pub(crate) struct Delete {
    #[command(flatten)]
    stream: Stream,

    /// The document's key
    key: String,
}

impl Delete {
    pub(crate) fn run(self, connect: &Connect) -> Result {
        let receipt = connect.client()?.documents(&self.stream.name).delete(&self.key)?;
        terminal::print(format!("{}\n", receipt.seq()))
    }
}

#[derive(Debug, clap::Args)]
#[command(about = None, long_about = None)]
struct Reading {
    #[command(flatten)]
    stream: Stream,

    /// Accept only these schema versions, such as 1,2, and exit 65 at any other
    #[arg(long = "schema", value_name = "VERSION", value_delimiter = ',')]
    schemas: Vec<u32>,

    #[command(flatten)]
    replay: Replay,
}

impl Reading {
    fn open(self, connect: &Connect) -> Result<(Documents, Plan)> {
        let client = connect.client()?;
        let plan = self.replay.plan(&client, &self.stream.name)?;
        let mut documents = client.documents(&self.stream.name);
        if let Some(uid) = plan.writer {
            documents = documents.written_by(uid);
        }
        if plan.partial {
            documents = documents.partial();
        }
        if !self.schemas.is_empty() {
            documents = documents.schemas(self.schemas);
        }
        Ok((documents, plan))
    }
}

/// Print the latest document under a key, or exit 1 if there is none
#[derive(Debug, clap::Args)]
pub(crate) struct Get {
    #[command(flatten)]
    reading: Reading,

    /// The document's key
    key: String,
}

impl Get {
    pub(crate) fn run(self, connect: &Connect) -> Result {
        let (documents, plan) = self.reading.open(connect)?;
        let none =
            || Failure::new(Exit::Other, format_args!("no document has the key {:?}", self.key));
        let document = plan.judge(documents.get(&self.key))?.ok_or_else(none)?;
        print_json([document.json().to_owned()])
    }
}

/// Print every live document, sorted by key
///
/// Each line is a JSON object with "key", "schema" and "document". The same log always gives the
/// same bytes.
#[derive(Debug, clap::Args)]
pub(crate) struct State {
    #[command(flatten)]
    reading: Reading,

    /// The documents as they were just after this event
    #[arg(long, value_name = "SEQ")]
    at: Option<Seq>,
}

impl State {
    pub(crate) fn run(self, connect: &Connect) -> Result {
        let (documents, plan) = self.reading.open(connect)?;
        let state = self.at.map_or_else(|| documents.state(), |seq| documents.state_at(seq));
        print_json(plan.judge(state)?.iter().map(|document| {
            let key = serde_json::Value::from(document.key());
            let (schema, json) = (document.schema(), document.json());
            format!(r#"{{"key":{key},"schema":{schema},"document":{json}}}"#)
        }))
    }
}
