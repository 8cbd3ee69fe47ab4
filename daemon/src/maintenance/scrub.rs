//! Reads the sealed segments from the device, slowly, so that rot is found while backups are good.

use std::thread::sleep;
use std::time::{Duration, Instant};

use inkwal_wal::raw::{Access, Identity, Scanner, Segment, SegmentFile, Tip};
use inkwal_wal::{Damage, Error, StartupCheck};

use crate::index::{self, Verdict};
use crate::os::logging;
use crate::state::Daemon;

const BYTES_PER_SECOND: f64 = (16 << 20) as f64;
/// It rests after each so many bytes.
const STRIDE_BYTES: u64 = 1 << 20;
/// A full check at the start has just read everything, though it recomputes no hash.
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
    let (view, mut before) = (daemon.reader.view(), None);
    for segment in view.segments() {
        let is_sealed = segment.id != view.tip.segment;
        match check(daemon, identity, segment, is_sealed, before.take()) {
            Ok(end) if is_sealed => {
                before = Some(end);
                daemon.health.clear(&segment.file_name());
            }
            Ok(_) => {}
            Err(error) => drop(daemon.fault(&segment, error)),
        }
    }
}

/// Checks a segment's header and its link to the one before. If it is sealed, also checks every
/// commit's CRCs, hash, tag and link, and its index. Returns where it ends.
fn check(
    daemon: &Daemon,
    identity: &Identity,
    segment: Segment,
    is_sealed: bool,
    before: Option<Tip>,
) -> Result<Tip, Error> {
    let store = daemon.reader.store();
    let file =
        SegmentFile::open(store, identity.journal, &segment, Access::ReadDevice, Some(identity))?;
    let mut tip = file.header.start.clone();
    let fault = |tip: &Tip, offset, what: &str| {
        let damage = Damage::new(file.path(), offset, what);
        Error::from(damage.affecting(tip.next_seq, Some(segment.end_seq)))
    };
    if before.is_some_and(|before| !before.links_to(&tip, segment.origin)) {
        return Err(fault(&tip, 0, "it does not link to the segment before it"));
    }
    if !is_sealed {
        return Ok(tip);
    }
    let (mut scanner, mut pace) =
        (Scanner::new(&file, tip.offset, segment.end_offset), Pace::new());
    loop {
        let commit = match scanner.next_commit() {
            Ok(Some(commit)) => commit,
            Ok(None) => break,
            Err(Error::Damaged(damage)) => return Err(fault(&tip, damage.offset, &damage.what)),
            Err(error) => return Err(error),
        };
        let checked = commit.check_follows(&tip, Some(identity)).and_then(|()| commit.check_hash());
        checked.map_err(|what| fault(&tip, tip.offset, what))?;
        tip.advance(&commit.header);
        pace.add(commit.header.padded_bytes.into());
    }
    if segment.ending(&tip) != segment {
        return Err(fault(&tip, tip.offset, "it does not end as the manifest says"));
    }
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
    Ok(tip)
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
