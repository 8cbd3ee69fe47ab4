//! The host's name, which can change while a connection stays open.

use std::os::unix::ffi::OsStringExt;
use std::time::{Duration, Instant};

use inkwal_proto::RawFields;
use inkwal_wal::raw::Sender;

pub(super) const FIELD: &str = "_HOSTNAME";
/// A busy daemon asks the kernel for the name no more often than this.
const INTERVAL: Duration = Duration::from_millis(1);

pub(super) fn hostname() -> Option<Vec<u8>> {
    nix::unistd::gethostname().ok().map(OsStringExt::into_vec)
}

/// The same sender, with the name that the host has now.
pub(crate) fn with_present_hostname(sender: &Sender) -> Sender {
    let present = hostname();
    Sender::new(RawFields(sender.fields()).filter_map(|field| {
        let name = str::from_utf8(field.name).ok()?;
        Some((name, present.as_deref().filter(|_| name == FIELD).unwrap_or(field.value)))
    }))
}

/// Counts the changes of the host's name.
#[derive(Debug, Default)]
pub(crate) struct HostnameWatch {
    name: Option<Vec<u8>>,
    checked: Option<Instant>,
    changes: u64,
}

impl HostnameWatch {
    pub(crate) fn changes(&mut self, now: Instant) -> u64 {
        if self.checked.is_none_or(|checked| now >= checked + INTERVAL) {
            let name = hostname();
            self.changes += u64::from(name != self.name);
            (self.name, self.checked) = (name, Some(now));
        }
        self.changes
    }
}
