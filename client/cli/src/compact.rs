//! `inkwal compact`.

use indicatif::{ProgressBar, ProgressStyle};

use crate::connect::Connect;
use crate::failure::{Failure, Result};
use crate::terminal;
use crate::units::{show_count, show_size};

const EXAMPLES: &str = "\
Examples:
  # Compress everything now, for example before a backup
  sudo inkwal compact

  # See what the journal takes afterwards
  inkwal --disk-usage";

/// Compress the whole journal now
///
/// The daemon compresses sealed segments by itself, in the background. This also seals the segment
/// being written, and waits until all is done. Appends and reads go on, and Ctrl-C loses nothing.
#[derive(Debug, clap::Args)]
#[command(after_long_help = EXAMPLES)]
pub(crate) struct Args {}

impl Args {
    pub(crate) fn run(self, connect: &Connect) -> Result {
        let client = connect.client()?;
        let first = client.compact_step(None).map_err(Failure::change)?;
        let style = ProgressStyle::with_template("{wide_bar} {bytes} of {total_bytes}, {eta} left");
        let style = style.unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = ProgressBar::new(first.bytes_left).with_style(style);
        let mut now = first.clone();
        while now.segments_left > 0 {
            bar.set_position(first.bytes_left.saturating_sub(now.bytes_left));
            now = client.compact_step(Some(first.before)).map_err(Failure::change)?;
        }
        bar.finish_and_clear();

        let segments = show_count(first.segments_left, "segment");
        let [before, after] = [first.disk_bytes, now.disk_bytes].map(show_size);
        let outcome = match first.disk_bytes.checked_sub(now.disk_bytes) {
            _ if first.segments_left == 0 => format!("Nothing to compress. The log takes {after}."),
            Some(saved) => {
                let saved = show_size(saved);
                format!("Compressed {segments} and saved {saved}: from {before} to {after}.")
            }
            None => format!(
                "Compressed {segments} and saved nothing: with parity, {before} became {after}."
            ),
        };
        terminal::print_after_change(outcome + "\n", format_args!("compressed {segments}"));
        Ok(())
    }
}
