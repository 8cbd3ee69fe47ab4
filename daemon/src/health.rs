//! What is wrong while the daemon serves.

use std::collections::BTreeMap;
use std::sync::Mutex;

use inkwal_wal::raw::lock;

use crate::os::{logging, systemd};

#[derive(Debug, Default)]
pub(crate) struct Health(Mutex<BTreeMap<String, String>>);

impl Health {
    /// Makes the status unhealthy until `key` is cleared. Only a key's first report is logged.
    pub(crate) fn report(&self, key: impl Into<String>, message: impl Into<String>) {
        let message = message.into();
        if lock(&self.0).insert(key.into(), message.clone()).is_none() {
            logging::error(&message);
            systemd::status(&message);
        }
    }

    pub(crate) fn clear(&self, key: &str) {
        lock(&self.0).remove(key);
    }

    pub(crate) fn problems(&self) -> Vec<String> {
        lock(&self.0).values().cloned().collect()
    }
}
