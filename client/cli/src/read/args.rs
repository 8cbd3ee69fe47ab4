//! The flags of a read.

use std::path::PathBuf;

use clap::ArgGroup;
use inkwal::Cursor;

use super::directory::Directory;
use super::format::Format;
use super::selection::Selection;

#[derive(Debug, Default, PartialEq, clap::Args)]
#[command(about = None, long_about = None)]
#[command(group = ArgGroup::new("start").args(["cursor", "after_cursor", "cursor_file", "consumer"]))]
#[command(group = ArgGroup::new("listing")
    .args(["field", "fields", "list_boots", "disk_usage"])
    .conflicts_with_all(["start", "follow"]))]
pub(crate) struct Args {
    #[command(flatten)]
    pub(super) selection: Selection,

    /// Show the newest N events (10 without N), the oldest with +N, or all
    ///
    /// From a cursor or a consumer's position, it shows the next N.
    #[arg(short = 'n', long, value_name = "N", num_args = 0..=1, default_missing_value = "10")]
    #[arg(help_heading = "Position")]
    pub(super) lines: Option<String>,

    /// Show the newest first
    #[arg(short, long, conflicts_with_all = ["follow", "consumer"], help_heading = "Position")]
    pub(super) reverse: bool,

    /// Show the last 10 events, then each new one, across restarts of the daemon
    #[arg(short, long, conflicts_with = "key", help_heading = "Position")]
    pub(super) follow: bool,

    /// With --follow, start at the oldest event
    #[arg(long, help_heading = "Position")]
    pub(super) no_tail: bool,

    /// Start with this cursor's event
    #[arg(short, long, help_heading = "Position")]
    pub(super) cursor: Option<Cursor>,

    /// Start after this cursor's event
    #[arg(long, value_name = "CURSOR", help_heading = "Position")]
    pub(super) after_cursor: Option<Cursor>,

    /// Start after the cursor in this file, if there is one, and save the new position there
    #[arg(long, value_name = "FILE", help_heading = "Position")]
    pub(super) cursor_file: Option<PathBuf>,

    /// Start after what this consumer has seen, and save its position in the journal
    ///
    /// An event is acknowledged only after it has been written out. Retention keeps what a
    /// consumer has not seen, until 'inkwal forget' removes the consumer.
    #[arg(long, value_name = "NAME", conflicts_with = "directory", help_heading = "Position")]
    pub(super) consumer: Option<String>,

    /// End with the cursor of the last event shown
    #[arg(long, help_heading = "Position")]
    pub(super) show_cursor: bool,

    /// How to show events [default: short]
    #[arg(short, long, value_name = "FORMAT", help_heading = "Output")]
    pub(super) output: Option<Format>,

    /// Show only these fields, in verbose, cat, json, csv and export; a name may be dotted
    #[arg(long, value_name = "NAME,...", value_delimiter = ',', help_heading = "Output")]
    pub(super) output_fields: Vec<String>,

    /// Show times in UTC
    #[arg(long, help_heading = "Output")]
    pub(super) utc: bool,

    /// Leave out the host's name
    #[arg(long, help_heading = "Output")]
    pub(super) no_hostname: bool,

    /// Show binary values, as escapes, instead of their size
    #[arg(short, long, help_heading = "Output")]
    pub(super) all: bool,

    /// Leave out hints, the header of csv, and the lines that mark a new boot or an empty result
    #[arg(short, long, help_heading = "Output")]
    pub(super) quiet: bool,

    /// Open the pager at the end of the last 1,000 events
    #[arg(short = 'e', long, help_heading = "Output")]
    pub(super) pager_end: bool,

    /// Do not start a pager
    #[arg(long, help_heading = "Output")]
    pub(super) no_pager: bool,

    /// Does nothing; journalctl's users type -xe
    #[arg(short = 'x', long, hide = true)]
    catalog: bool,

    /// Does nothing: no line is ever shortened
    #[arg(short = 'l', long, hide = true)]
    full: bool,

    /// List the values that this field has among the selected events
    #[arg(short = 'F', long, value_name = "NAME", help_heading = "Listings")]
    pub(super) field: Option<String>,

    /// List the field names among the selected events
    #[arg(short = 'N', long, help_heading = "Listings")]
    pub(super) fields: bool,

    /// With -N, also list the dotted names that reach into JSON objects
    #[arg(long, requires = "fields", help_heading = "Listings")]
    pub(super) nested: bool,

    /// List the boots that have events
    #[arg(long, help_heading = "Listings")]
    pub(super) list_boots: bool,

    /// Show how much space the journal takes
    #[arg(long, help_heading = "Listings")]
    pub(super) disk_usage: bool,

    #[command(flatten)]
    pub(super) directory: Directory,
}
