//! What outlasts a session: the settings, the daemon's side and the metrics.

use std::cell::Cell;

use crate::arguments::Settings;
use crate::consumer::Consumer;
use crate::failure::{Result, log};
use crate::metrics::Metrics;
use crate::selection::Selection;

#[derive(Debug)]
pub(crate) struct Forwarder<'a> {
    pub(crate) settings: &'a Settings,
    pub(crate) selection: Selection,
    pub(crate) consumer: Consumer,
    pub(crate) metrics: Metrics,
    /// Whether the access rules hid a stream at the last look.
    pub(crate) has_hidden_streams: Cell<bool>,
}

impl Forwarder<'_> {
    /// Warns when the access rules begin to hide a stream. The daemon can reload them at any time.
    pub(crate) async fn warn_of_access(&self) -> Result {
        let has_hidden = self.selection.history().await?.own_only;
        let had_hidden = self.has_hidden_streams.replace(has_hidden);
        if has_hidden && !had_hidden {
            log("the access rules hide some streams from this user, and those are not forwarded");
        }
        Ok(())
    }
}
