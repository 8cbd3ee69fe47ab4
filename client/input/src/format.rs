//! The formats, and what a user can say about an input.

use std::path::Path;

use encoding_rs::Encoding;

use crate::auto::Auto;
use crate::csv::Csv;
use crate::export::Export;
use crate::json::Json;
use crate::parser::Parser;
use crate::text::Text;
use crate::wrapper::Records;

/// How input is laid out.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// Each line is an event's MESSAGE
    Text,
    /// Each object is an event: JSON Lines, an array, or one object after another
    #[value(aliases = ["jsonl", "ndjson"])]
    Json,
    /// A line that is a JSON object gives fields, any other is text, and no line is refused
    Auto,
    /// Each row under the header is an event; commas, semicolons, tabs or bars part the cells
    Csv,
    /// The same, with tabs only
    Tsv,
    /// The output of 'journalctl -o export'
    Export,
}

impl Format {
    /// The format that a file's name suggests.
    pub fn of(path: &Path) -> Option<Format> {
        match path.extension()?.to_ascii_lowercase().to_str()? {
            "json" | "jsonl" | "ndjson" => Some(Format::Json),
            "csv" => Some(Format::Csv),
            "tsv" => Some(Format::Tsv),
            "export" => Some(Format::Export),
            "gz" | "zst" => Format::of(path.file_stem()?.as_ref()),
            _ => None,
        }
    }
}

/// What is known of an input. Whatever is `None` is found out from its content.
#[derive(Debug, Clone, Default)]
pub struct Options {
    /// How it is laid out.
    pub format: Option<Format>,
    /// Its code page. A byte-order mark outranks this.
    pub encoding: Option<&'static Encoding>,
    /// The member of a JSON object whose array holds the events.
    pub records: Option<String>,
    /// Whether an object is an event even if it looks like a well-known wrapper of events.
    pub keeps_wrappers: bool,
    /// What parts the cells of a table.
    pub delimiter: Option<u8>,
    /// The line that holds the names of a table's columns.
    pub header_line: Option<u64>,
}

impl Options {
    pub(crate) fn parser(&self, format: Format) -> Box<dyn Parser> {
        match format {
            Format::Text => Box::<Text>::default(),
            Format::Json => Box::new(Json::new(match self.records.clone() {
                Some(name) => Records::Named(name),
                None if self.keeps_wrappers => Records::None,
                None => Records::WellKnown,
            })),
            Format::Auto => Box::<Auto>::default(),
            Format::Csv => Box::new(Csv::new(self.delimiter, self.header_line)),
            Format::Tsv => Box::new(Csv::new(self.delimiter.or(Some(b'\t')), self.header_line)),
            Format::Export => Box::<Export>::default(),
        }
    }
}
