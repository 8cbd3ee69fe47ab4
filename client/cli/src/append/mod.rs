//! `inkwal append`: one message, or the events of a file or a pipe.

mod file;
mod follow;
mod import;
mod layout;
mod source;
mod stop;
mod store;

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use inkwal::{Client, Event, Value};
use inkwal_input::{Format, Warning, text_or_bytes};

use self::file::{InputFile, unreadable};
pub(crate) use self::follow::Position;
use self::import::Import;
use self::layout::Layout;
use self::source::Source;
use self::store::Store;
use crate::connect::Connect;
use crate::failure::Result;
use crate::labels::Labels;
use crate::terminal;
use crate::units::parse_span;

const EXAMPLES: &str = "\
Examples:
  # Store one message, and print its sequence number
  inkwal append order 41 paid

  # Give it a stream, a priority and a field to search by
  inkwal append -s payments -p warning --field ORDER=41 card declined

  # Store it only once, however often the script is run again
  inkwal append --id invoice-7 invoice 7 paid

  # Import JSON Lines, a spreadsheet, and compressed files
  inkwal append -s audit --file events.jsonl payments.csv trail/*.json.gz

  # Store each line that a program prints, with fields where it is JSON
  ./billing | inkwal append -t billing --format auto

  # Store each line of a log file once, through restarts and rotations
  inkwal append --file /var/log/shop/audit.log --source shop --follow";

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
    ///
    /// Put -- before words that look like flags.
    #[arg(allow_negative_numbers = true)]
    #[arg(conflicts_with_all = ["file", "encoding", "records", "delimiter", "header_line"])]
    message: Vec<OsString>,

    #[command(flatten)]
    labels: Labels,

    /// Read these files instead of standard input; may be repeated
    ///
    /// They are read in order, and - is standard input. gzip and zstd are unpacked.
    #[arg(short, long, value_name = "PATH", num_args = 1..)]
    file: Vec<PathBuf>,

    #[command(flatten)]
    layout: Layout,

    #[command(flatten)]
    source: Source,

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

    /// How long a pipe is still read after SIGTERM, SIGINT or SIGHUP, for its writer's last lines
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = parse_span)]
    #[arg(hide_short_help = true)]
    stop_timeout: Duration,
}

impl Args {
    pub(crate) fn run(self, connect: &Connect) -> Result {
        if self.source.name.is_some() {
            return self.source.run(&self.file, &self.layout, self.labels.template(), connect);
        }
        if !self.message.is_empty() && matches!(self.layout.format, None | Some(Format::Text)) {
            return self.append_words(connect);
        }
        let path = self.file.first().map_or(Path::new("-"), PathBuf::as_path);
        let mut options = self.layout.options(path)?;
        options.keeps_wrappers = !self.message.is_empty();
        let first = match self.message.is_empty() {
            true => InputFile::open(path)?,
            false => InputFile::argument(self.message.join(" ".as_ref()).as_bytes())?,
        };
        let template = self.labels.template();
        let may_be_fields_alone =
            self.file.is_empty() && !self.layout.is_given() && self.labels.has_fields();
        // An empty pipe is input that happens to hold no line, and so stores nothing.
        if may_be_fields_alone && first.is_device() {
            let event = template.complete(template.blank.clone());
            return self.append_one(&connect.client()?, event);
        }
        // A misspelt name is found before anything is stored.
        let later = self.file.iter().skip(1);
        for path in later.clone().filter(|path| path.as_os_str() != "-") {
            path.metadata().map_err(|error| unreadable(path.display(), &error))?;
        }

        let client = connect.client()?;
        let limits = client.limits()?;
        let mut store = Store::new(&client, limits, self.acks || !self.message.is_empty());
        if self.atomic || self.id.is_some() {
            store = store.atomic(self.id.clone());
        }
        let later = later.map(|path| Ok((InputFile::open(path)?, self.layout.options(path)?)));
        let import = Import::new(store, template, limits, self.stop_timeout)?;
        if import.all([Ok((first, options))].into_iter().chain(later))? == 0 && may_be_fields_alone
        {
            terminal::warn(
                "standard input held no event, so nothing was stored; \
                 for an event of fields alone, add </dev/null",
            );
        }
        Ok(())
    }

    fn append_words(&self, connect: &Connect) -> Result {
        let words = self.message.join(" ".as_ref());
        let message = text_or_bytes(words.as_bytes());
        if matches!(message, Value::Bytes(_)) {
            terminal::warn(Warning::NotUtf8);
        }
        if self.message.len() > 1 && self.message.iter().all(|word| Path::new(word).is_file()) {
            terminal::warn("the names are the message; to store a file's lines, use --file");
        }
        self.append_one(&connect.client()?, self.labels.template().message(message))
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
