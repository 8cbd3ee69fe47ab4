//! `inkwal put`, `delete`, `get` and `state`.

use std::io::{self, Read};

use clap::builder::NonEmptyStringValueParser;
use inkwal::{DEFAULT_STREAM, Documents, Reason, ReplayError, Seq};
use serde::de::IgnoredAny;

use crate::connect::Connect;
use crate::failure::{Exit, Failure, Result};
use crate::replay::{Plan, Replay, print_json};
use crate::terminal::{self, Blocking};

#[derive(Debug, clap::Args)]
#[command(about = None, long_about = None)]
struct Stream {
    /// The stream that holds the documents
    #[arg(short = 's', long = "stream", value_name = "STREAM", default_value = DEFAULT_STREAM)]
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    name: String,
}

const PUT_EXAMPLES: &str = "\
Examples:
  # Store a document under the key 'limits'
  inkwal put -s settings limits '{\"daily\": 500}'

  # Store a file as a document of schema version 2
  inkwal put -s settings --schema 2 limits - < limits.json";

/// Store a whole JSON document under a key, and print the event's sequence number
#[derive(Debug, clap::Args)]
#[command(after_long_help = PUT_EXAMPLES)]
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
                .note(r#"Nothing was stored. In a shell, write '{"daily": 500}' or '"text"'."#)
        })?;
        let receipt = client.documents(&self.stream.name).put(&self.key, self.schema, json)?;
        terminal::print_receipt(receipt.seq());
        Ok(())
    }
}

fn read_input(limit_bytes: u64) -> Result<String> {
    let mut bytes = Vec::new();
    let unreadable = |error: &dyn std::error::Error| {
        Failure::new(Exit::BadData, format_args!("cannot read standard input: {error}"))
    };
    Blocking(io::stdin())
        .take(limit_bytes + 1)
        .read_to_end(&mut bytes)
        .map_err(|it| unreadable(&it))?;
    if bytes.len() as u64 > limit_bytes {
        let message =
            format!("the document is past the limit of {limit_bytes} bytes (max_event_size)");
        return Err(Failure::new(Exit::Unavailable, message));
    }
    String::from_utf8(bytes).map_err(|it| unreadable(&it))
}

const DELETE_EXAMPLES: &str = "\
Examples:
  # Delete the document 'limits'. Its events stay in the journal.
  inkwal delete -s settings limits";

/// Store a tombstone for a document, and print the event's sequence number
///
/// It removes no event from the journal. It warns if the key has no document.
#[derive(Debug, clap::Args)]
#[command(after_long_help = DELETE_EXAMPLES)]
pub(crate) struct Delete {
    #[command(flatten)]
    stream: Stream,

    /// The document's key
    key: String,
}

impl Delete {
    pub(crate) fn run(self, connect: &Connect) -> Result {
        let documents = connect.client()?.documents(&self.stream.name);
        let absence = self.absence(&documents)?;
        terminal::print_receipt(documents.delete(&self.key)?.seq());
        if let Some(absence) = absence {
            terminal::warn(format_args!(
                "{absence} with the key {:?} in the stream {:?}.\n\
                 A tombstone was stored, and no event was removed.\n\
                 'inkwal delete' takes a key from 'inkwal put', not the number of an event.",
                self.key, self.stream.name
            ));
        }
        Ok(())
    }

    /// What is known of the document, if it does not seem to exist.
    fn absence(&self, documents: &Documents) -> Result<Option<&'static str>> {
        match documents.get(&self.key) {
            Ok(None) => Ok(Some("no such document exists")),
            Err(ReplayError::Hidden | ReplayError::Incomplete(_)) => {
                let is_absent = matches!(documents.clone().partial().get(&self.key), Ok(None));
                Ok(is_absent.then_some("as far as you can read, no such document exists"))
            }
            // The append would only wait as long again.
            Err(ReplayError::Failed(problem)) if problem.reason() == Reason::Timeout => {
                Err(Failure::from(problem).note("Nothing was stored."))
            }
            _ => Ok(None),
        }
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

const GET_EXAMPLES: &str = "\
Examples:
  # Print the document 'limits'
  inkwal get -s settings limits

  # Trust only what root wrote, and only schema versions 1 and 2
  inkwal get -s settings --uid 0 --schema 1,2 limits";

/// Print the latest document under a key, or exit 1 if there is none
#[derive(Debug, clap::Args)]
#[command(after_long_help = GET_EXAMPLES)]
pub(crate) struct Get {
    #[command(flatten)]
    reading: Reading,

    /// The document's key
    key: String,
}

impl Get {
    pub(crate) fn run(self, connect: &Connect) -> Result {
        let none = format!(
            "no document has the key {:?} in the stream {:?}. 'inkwal state' lists the documents.",
            self.key, self.reading.stream.name
        );
        let (documents, plan) = self.reading.open(connect)?;
        let document = plan.judge(documents.get(&self.key))?;
        let document = document.ok_or_else(|| Failure::new(Exit::Other, none))?;
        print_json([document.json().to_owned()])
    }
}

const STATE_EXAMPLES: &str = "\
Examples:
  # Print every document of a stream
  inkwal state -s settings

  # Print them as they were just after event 900
  inkwal state -s settings --at 900";

/// Print every live document, sorted by key
///
/// Each line is a JSON object with "key", "schema" and "document". The same log always gives the
/// same bytes.
#[derive(Debug, clap::Args)]
#[command(after_long_help = STATE_EXAMPLES)]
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
