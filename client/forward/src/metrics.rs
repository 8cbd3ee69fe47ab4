//! `--metrics-file`: the forwarder's figures, for node_exporter's textfile collector.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::path::PathBuf;

use inkwal::Status;
use inkwal_proto::prometheus::{Page, labels};

use crate::consumer::Consumer;
use crate::failure::{Because, Exit, Result, log};

#[derive(Debug, Default)]
pub(crate) struct Metrics {
    path: Option<PathBuf>,
    /// Those of the figures about NATS. `None` if it only serves witnesses.
    labels: Option<String>,
    pub(crate) connected: Cell<bool>,
    lag_events: Cell<u64>,
    pub(crate) missing_events: Cell<u64>,
    pub(crate) lost_events: Cell<u64>,
    witnesses: RefCell<BTreeMap<String, WitnessFigures>>,
    is_failing: Cell<bool>,
}

#[derive(Debug, Default)]
pub(crate) struct WitnessFigures {
    pub(crate) is_failing: bool,
    pub(crate) has_conflict: bool,
    /// In seconds since 1970.
    pub(crate) cosigned_at: u64,
}

impl Metrics {
    /// Writes the file once, so that a wrong path stops the start.
    pub(crate) fn new(path: Option<PathBuf>, consumer: Option<&str>) -> Result<Self> {
        let labels = consumer.map(|name| labels(&[("consumer", name)]));
        let metrics = Metrics { path, labels, ..Metrics::default() };
        metrics.try_write().map_err(|message| Exit::Configuration.because(message))?;
        Ok(metrics)
    }

    pub(crate) fn is_wanted(&self) -> bool {
        self.path.is_some()
    }

    /// Takes the lag from the daemon's status, and writes the file.
    pub(crate) fn update(&self, consumer: &Consumer, status: &Status) {
        self.lag_events.set(consumer.find(status).map_or(0, |own| own.lag));
        self.write();
    }

    pub(crate) fn update_witness(&self, url: &str, change: impl FnOnce(&mut WitnessFigures)) {
        change(self.witnesses.borrow_mut().entry(url.into()).or_default());
        self.write();
    }

    /// A failure is logged once, and does not stop the forwarding.
    pub(crate) fn write(&self) {
        let failure = self.try_write().err();
        let was_failing = self.is_failing.replace(failure.is_some());
        if let Some(message) = failure.filter(|_| !was_failing) {
            log(message);
        }
    }

    fn try_write(&self) -> std::result::Result<(), String> {
        let Some(path) = &self.path else { return Ok(()) };
        self.page()
            .save(path)
            .map_err(|error| format!("cannot write the metrics to {}: {error}", path.display()))
    }

    fn page(&self) -> Page {
        let mut page = Page::new("inkwal_forward");
        for (name, help, value) in [
            ("connected", "Whether it is forwarding.", self.connected.get().into()),
            ("lag_events", "Events after the saved position.", self.lag_events.get()),
            (
                "missing_events",
                "Events that NATS lacks until a person acts.",
                self.missing_events.get(),
            ),
            ("lost_events_total", "Events marked as lost since the start.", self.lost_events.get()),
        ] {
            page.family(name, help, self.labels.clone().map(|labels| (labels, value)));
        }
        let witnesses = self.witnesses.borrow();
        let mut of_each = |name, help, value: fn(&WitnessFigures) -> u64| {
            let each = witnesses.iter().map(|(url, one)| (labels(&[("witness", url)]), value(one)));
            page.family(name, help, each);
        };
        of_each("witness_conflict", "Whether it saw another history.", |it| it.has_conflict.into());
        of_each("witness_failing", "Whether the last attempt failed.", |it| it.is_failing.into());
        of_each("witness_cosigned_timestamp_seconds", "When it last cosigned.", |it| {
            it.cosigned_at
        });
        page
    }
}
