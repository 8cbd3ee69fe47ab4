//! Reads the whole log from the device, slowly, so that rot or a forgery is found while the backups
//! are still good.

use std::thread::sleep;
use std::time::{Duration, Instant};

use inkwal_wal::raw::{Identity, Scrub, Segment};
use inkwal_wal::{Error, StartupCheck};

use crate::index::{self, Verdict};
use crate::os::logging;
use crate::state::Daemon;

/// The key under which a fault of the manifest or the head is reported.
const ROOTS: &str = "manifest and head";
const BYTES_PER_SECOND: f64 = (16 << 20) as f64;
/// It rests after each so many bytes.
const STRIDE_BYTES: u64 = 1 << 20;
/// A full check at the start has just read everything, though it hashes only the newest commits.
const DELAY_AFTER_FULL_CHECK: Duration = Duration::from_secs(3600);

/// Never returns while the daemon writes.
pub(crate) fn run(daemon: &Daemon) {
    let (Some(committer), config) = (&daemon.committer, daemon.config()) else { return };
    if config.options().startup_check == StartupCheck::Full {
        sleep(config.scrub_interval.min(DELAY_AFTER_FULL_CHECK));
    }
    loop {
        pass(daemon, &committer.identity);
        sleep(daemon.config().scrub_interval);
    }
}

fn pass(daemon: &Daemon, identity: &Identity) {
    let view = daemon.reader.view();
    let mut scrub = Scrub::new(daemon.reader.store(), identity, &view);
    match scrub.check_roots() {
        Ok(()) => daemon.health.clear(ROOTS),
        Err(error) if error.is_out_of_files() => {}
        Err(error) => daemon.health.report(ROOTS, error.to_string()),
    }
    for segment in view.segments() {
        match check(daemon, &mut scrub, segment) {
            Ok(()) => daemon.health.clear(&segment.file_name()),
            Err(error) => drop(daemon.fault(&segment, error)),
        }
    }
}

/// Checks a segment and then its index, which is made again if it is wrong.
fn check(daemon: &Daemon, scrub: &mut Scrub<'_>, segment: Segment) -> Result<(), Error> {
    let (store, mut pace) = (daemon.reader.store(), Pace::new());
    let file = scrub.check_next(segment, &mut |bytes| pace.add(bytes))?;
    daemon.reader.compressed().report_bad_blocks(segment.id, &file.bad_blocks());
    let verdict = index::check(store, &file, segment, &mut |bytes| pace.add(bytes))?;
    if let Verdict::Misleading(damage) = &verdict {
        logging::warn(format_args!(
            "{} could hide events, and is made again",
            damage.path.display()
        ));
    }
    if verdict != Verdict::Sound {
        daemon.catalog.spoil(&segment);
    }
    Ok(())
}

struct Pace {
    since: Instant,
    bytes: u64,
}

impl Pace {
    fn new() -> Self {
        Pace { since: Instant::now(), bytes: 0 }
    }

    fn add(&mut self, bytes: u64) {
        self.bytes += bytes;
        if self.bytes >= STRIDE_BYTES {
            let allowed = Duration::from_secs_f64(self.bytes as f64 / BYTES_PER_SECOND);
            sleep(allowed.saturating_sub(self.since.elapsed()));
            *self = Pace::new();
        }
    }
}
