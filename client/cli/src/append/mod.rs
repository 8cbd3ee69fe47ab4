//! `inkwal append`: one message, or the events of a file or a pipe.

mod source;
mod store;

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use encoding_rs::Encoding;
use inkwal::{Client, Event, Value};

use self::source::Source;
use self::store::Store;
use crate::connect::Connect;
use crate::failure::Result;
use crate::input::{Events, Format, Reader, Warning, parse_encoding, text_or_bytes};
use crate::labels::Labels;
use crate::terminal;

const EXAMPLES: &str = "\
Examples:
  # Store one message, and print its sequence number
  inkwal append order 41 paid

  # Give it a stream, a priority and a field to search by
  inkwal append -s payments -p warning --field ORDER=41 card declined

  # Store it only once, however often the script is run again
  inkwal append --id invoice-7 invoice 7 paid

  # Import a file of JSON Lines
  inkwal append -s audit --file events.jsonl

  # Store each line that a program prints
  ./billing | inkwal append -t billing";

/// Store a message, or each line or entry of a file or a pipe
///
/// It exits 0 only once everything is durable. With a MESSAGE it prints the event's sequence
/// number. Without one it reads standard input or the file. If it has to stop at a line, the events
/// before that line are stored and none after it, and it says how many.
///
/// For one event of fields alone, give --field and no MESSAGE, with a terminal or /dev/null as
/// standard input.
#[derive(Debug, clap::Args)]
#[command(after_long_help = EXAMPLES)]
pub(crate) struct Args {
    /// The words of the event's MESSAGE, or with --format the input itself
    #[arg(conflicts_with_all = ["file", "encoding"])]
    message: Vec<OsString>,

    #[command(flatten)]
    labels: Labels,

    /// Read this file instead of standard input
    #[arg(short, long, value_name = "PATH")]
    file: Option<PathBuf>,

    /// How the input is laid out
    ///
    /// The default is json for a .json, .jsonl or .ndjson file, and export for a .export file. Any
    /// other input is text, unless its first line is that of 'journalctl -o export' or '-o json'.
    #[arg(long, value_enum)]
    format: Option<Format>,

    /// The input's code page, such as windows-1252 or shift_jis
    ///
    /// UTF-8 and UTF-16 need no flag. Without one, any other text is kept byte for byte.
    #[arg(long, value_name = "NAME", value_parser = parse_encoding, hide_short_help = true)]
    encoding: Option<&'static Encoding>,

    /// Store all of the input or none of it, as one batch
    #[arg(long)]
    atomic: bool,

    /// Store this only once, however often it is repeated with this key; implies --atomic
    ///
    /// A repeat gets the first sequence numbers. The same key with other content is refused. A key
    /// belongs to one user and one stream.
    #[arg(long, value_name = "KEY", value_parser = clap::builder::NonEmptyStringValueParser::new())]
    id: Option<String>,

    /// Print each event's sequence number as soon as it is durable, in input order
    #[arg(long)]
    acks: bool,
}

impl Args {
    pub(crate) fn run(self, connect: &Connect) -> Result {
        let template = self.labels.template();
        let file = self.file.as_deref().filter(|path| path.as_os_str() != "-");
        let message = (!self.message.is_empty()).then(|| self.message.join(" ".as_ref()));
        let source = match (&message, self.format) {
            (Some(message), None | Some(Format::Text)) => {
                let message = text_or_bytes(message.as_bytes());
                if matches!(message, Value::Bytes(_)) {
                    terminal::warn(Warning::NotUtf8);
                }
                if self.message.len() > 1 && self.message.iter().all(|it| Path::new(it).is_file()) {
                    terminal::warn(
                        "the names are the message; to store a file's lines, use --file",
                    );
                }
                return self.append_one(&connect.client()?, template.message(message));
            }
            (Some(message), Some(_)) => Source::argument(message.as_bytes())?,
            (None, _) => Source::open(file)?,
        };
        let names_input = self.file.is_some() || self.format.is_some() || self.encoding.is_some();
        // An empty pipe is input that happens to hold no line, and so stores nothing.
        if !names_input && source.is_device() && self.labels.has_fields() {
            let event = template.complete(template.blank.clone());
            return self.append_one(&connect.client()?, event);
        }

        let client = connect.client()?;
        let limits = client.limits()?;
        let format = self.format.or(file.and_then(Format::of));
        let mut store = Store::new(&client, limits, self.acks || message.is_some());
        if self.atomic || self.id.is_some() {
            store = store.atomic(self.id);
        }
        let events = Events::new(template, limits);
        let stored = store.all(source, Reader::new(format, self.encoding), events)?;
        if stored == 0 && !names_input && self.labels.has_fields() {
            terminal::warn(
                "standard input held no event, so nothing was stored; \
                 for an event of fields alone, add </dev/null",
            );
        }
        Ok(())
    }

    fn append_one(&self, client: &Client, event: Event) -> Result {
        let receipt = match &self.id {
            Some(key) => client.append_keyed(key, &[event])?,
            None => client.append(&event)?,
        };
        terminal::print_receipt(receipt.seq());
        Ok(())
    }
}
