//! The flags that say how an input is laid out.

use std::path::Path;

use inkwal_input::{Encoding, Format, Options, parse_encoding};

use crate::failure::{Failure, Result};

#[derive(Debug, clap::Args)]
#[command(about = None, long_about = None)]
pub(super) struct Layout {
    /// How the input is laid out
    ///
    /// The default follows a file's name: json for .json, .jsonl and .ndjson, and csv, tsv and
    /// export for those endings, also before .gz or .zst. Any other input is text, unless it opens
    /// as the output of 'journalctl -o export' or of one of its JSON formats does.
    #[arg(long, value_enum)]
    pub(super) format: Option<Format>,

    /// The input's code page, such as windows-1252 or shift_jis
    ///
    /// UTF-8 and UTF-16 need no flag. Without one, any other text is kept byte for byte.
    #[arg(long, value_name = "NAME", value_parser = parse_encoding, hide_short_help = true)]
    encoding: Option<&'static Encoding>,

    /// The member of a JSON object whose array holds the events; implies --format json
    ///
    /// A sole member Records, and items beside a kind that ends in List, need no flag.
    #[arg(long, value_name = "NAME", hide_short_help = true)]
    #[arg(conflicts_with_all = ["delimiter", "header_line"])]
    records: Option<String>,

    /// The character between a table's cells, or 'tab'; implies --format csv
    #[arg(long, value_name = "CHARACTER", value_parser = parse_delimiter, hide_short_help = true)]
    delimiter: Option<u8>,

    /// The line that holds a table's header; implies --format csv
    #[arg(long, value_name = "LINE", hide_short_help = true)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..))]
    header_line: Option<u64>,
}

impl Layout {
    /// Whether any of these flags was given.
    pub(super) fn is_given(&self) -> bool {
        self.format.is_some() || self.encoding.is_some() || self.implied().is_some()
    }

    /// The formats that the other flags allow, and those flags.
    fn implied(&self) -> Option<(&'static [Format], &'static str)> {
        if self.records.is_some() {
            return Some((&[Format::Json], "--records needs --format json"));
        }
        let is_table = self.delimiter.is_some() || self.header_line.is_some();
        let rule = "--delimiter and --header-line need --format csv or tsv";
        is_table.then_some((&[Format::Csv, Format::Tsv], rule))
    }

    /// What the flags and the name say about one input.
    pub(super) fn options(&self, path: &Path) -> Result<Options> {
        let format = match (self.format.or(Format::of(path)), self.implied()) {
            (format, None) => format,
            (Some(format), Some((allowed, _))) if allowed.contains(&format) => Some(format),
            (_, Some((_, rule))) if self.format.is_some() => return Err(Failure::usage(rule)),
            (_, Some((allowed, _))) => Some(allowed[0]),
        };
        let Layout { encoding, delimiter, header_line, .. } = *self;
        Ok(Options {
            format,
            encoding,
            records: self.records.clone(),
            delimiter,
            header_line,
            ..Options::default()
        })
    }
}

fn parse_delimiter(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | br"\t" => Ok(b'\t'),
        [byte] if !b"\"\r\n".contains(byte) => Ok(*byte),
        _ => Err("expected 'tab', or one ASCII character other than a quote"),
    }
}
