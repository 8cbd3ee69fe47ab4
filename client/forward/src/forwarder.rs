//! What outlasts a session: the settings, the daemon's side and the metrics.

use crate::arguments::Settings;
use crate::consumer::Consumer;
use crate::metrics::Metrics;
use crate::selection::Selection;

#[derive(Debug)]
pub(crate) struct Forwarder<'a> {
    pub(crate) settings: &'a Settings,
    pub(crate) selection: Selection,
    pub(crate) consumer: Consumer,
    pub(crate) metrics: Metrics,
}
