//! The progress bar of the commands that read a whole journal.

use indicatif::{ProgressBar, ProgressStyle};

/// It draws nothing unless standard error is a terminal.
pub(super) fn bar(label: &'static str) -> ProgressBar {
    let style =
        ProgressStyle::with_template("{msg} {wide_bar} {bytes} of {total_bytes}, {eta} left");
    ProgressBar::no_length()
        .with_message(label)
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
}

/// The total may be an estimate, which the work can outgrow.
pub(super) fn show(bar: &ProgressBar, done_bytes: u64, total_bytes: u64) {
    bar.set_length(total_bytes.max(done_bytes));
    bar.set_position(done_bytes);
}
