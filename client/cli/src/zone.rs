//! The time zone in which times are read and shown.

use std::env;
use std::sync::LazyLock;

use jiff::tz::TimeZone;

use crate::terminal;

static LOCAL: LazyLock<TimeZone> = LazyLock::new(|| {
    TimeZone::try_system().unwrap_or_else(|_| {
        // A container with no zone at all is in UTC by custom, and needs no warning.
        if let Some(name) = env::var_os("TZ").filter(|name| !name.is_empty()) {
            terminal::warn(format_args!(
                "TZ={} is not a time zone that this machine knows, so times are in UTC. \
                 Use a name such as Europe/Berlin, and check that tzdata is installed.",
                name.display()
            ));
        }
        TimeZone::UTC
    })
});

/// The zone of `$TZ`, or else the machine's. It warns, once, if it has to fall back to UTC.
pub(crate) fn local() -> TimeZone {
    LOCAL.clone()
}

/// The zone that the flag `--utc` chooses.
pub(crate) fn utc_or_local(utc: bool) -> TimeZone {
    if utc { TimeZone::UTC } else { local() }
}
