//! Goes from file to file as a log is rotated, and records where lines may be missing.

use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::time::{Duration, Instant, UNIX_EPOCH};

use inkwal::{Limits, Value};
use inkwal_input::{Events, Options, Template};

use super::folder::{Folder, Listing};
use super::logfile::{LogFile, nanoseconds};
use super::outbox::Outbox;
use super::position::Position;
use super::reading::{Progress, Reading};
use super::trail::{Found, Gap, Trail};
use super::watch::Watch;
use crate::append::file::place;
use crate::failure::{Exit, Failure, Result};
use crate::terminal;

/// A program with several workers reopens its log in one after another. So a renamed file is left
/// only once it has been unchanged for `QUIET`, or has kept the next one waiting for `MAX_WAIT`.
const QUIET: Duration = Duration::from_secs(1);
const MAX_WAIT: Duration = Duration::from_secs(10);
/// While logrotate is at work, a file can seem to be missing for a moment.
const MISSING_WAIT: Duration = Duration::from_secs(1);
const PAUSE: Duration = Duration::from_millis(100);

/// What the command line says.
#[derive(Debug)]
pub(in crate::append) struct Plan {
    pub(in crate::append) source: String,
    pub(in crate::append) folder: Folder,
    pub(in crate::append) options: Options,
    pub(in crate::append) template: Template,
}

/// What to do after a turn.
#[derive(Debug)]
pub(super) enum Turn {
    Again,
    Pause(Duration),
    /// Everything has been read.
    Idle,
    Failed(Failure),
}

pub(super) struct Follower {
    pub(super) plan: Plan,
    pub(super) outbox: Outbox,
    pub(super) watch: Watch,
    limits: Limits,
    /// Where the source will stand once all that was sent is stored. It moves to another file only
    /// with that file's first bytes, since an empty file cannot be recognised again.
    position: Option<Position>,
    reading: Option<Reading>,
    waiting_since: Option<Instant>,
    has_warned_of_absence: bool,
}

impl Follower {
    pub(super) fn new(outbox: Outbox, plan: Plan, limits: Limits) -> Self {
        let (position, reading, waiting_since, has_warned_of_absence) = Default::default();
        let watch = Watch::new();
        Follower {
            plan,
            outbox,
            watch,
            limits,
            position,
            reading,
            waiting_since,
            has_warned_of_absence,
        }
    }

    /// Goes back to the position in the journal.
    pub(super) fn resume(&mut self) -> Result {
        (self.position, self.reading) = (self.outbox.resume()?, None);
        self.arm();
        Ok(())
    }

    /// Watches the present files, and says whether to look at them again before sleeping.
    pub(super) fn arm(&mut self) -> bool {
        self.watch.arm(&self.plan.folder, self.reading.as_ref().map(|reading| &reading.log))
    }

    pub(super) fn warn_of_half_line(&self) {
        if let Some(reading) = self.reading.as_ref().filter(|it| it.edges.ends_inside_a_line()) {
            let name = reading.log.path.display();
            terminal::warn(format_args!(
                "{name}: the last line is stored once it has its line end"
            ));
        }
    }

    /// Reads one piece, or takes one step toward the next file.
    pub(super) fn turn(&mut self) -> io::Result<Turn> {
        self.watch.update();
        let is_live = self.reading.as_ref().is_some_and(|it| self.plan.folder.is_live(&it.log));
        if is_live {
            self.watch.creations = self.watch.is_reliable.then_some(0);
            if self.watch.has_changed {
                self.check_live_file()?;
            }
        }
        match self.read()? {
            Progress::More | Progress::Changed => Ok(Turn::Again),
            Progress::Bad(bad) => Ok(self.refuse(bad.line, &bad.fault)),
            _ if is_live && self.reading.is_some() => {
                // What is appended to a compressed file shows only to a new decoder.
                self.reading.take_if(|reading| reading.log.is_compressed);
                Ok(Turn::Idle)
            }
            _ => self.move_on(),
        }
    }

    fn read(&mut self) -> io::Result<Progress> {
        let Some(reading) = &mut self.reading else { return Ok(Progress::End) };
        let progress = reading.step(&mut self.outbox)?;
        match progress {
            Progress::More => self.position = Some(reading.position.clone()),
            Progress::Changed => self.reading = None,
            _ => {}
        }
        Ok(progress)
    }

    fn refuse(&self, line: u64, fault: &str) -> Turn {
        let name = self.reading.as_ref().map_or(&self.plan.folder.path, |it| &it.log.path);
        let failure = Failure::new(Exit::BadData, fault).context(place(name.display(), line));
        Turn::Failed(failure.note("with --format auto, such a line is stored as text"))
    }

    /// Lists the files, and records late writes to the one before.
    fn list(&mut self) -> io::Result<Listing> {
        let known = self.position.as_ref().map(|it| [it.file, it.previous.unwrap_or_default().0]);
        let listing = self.plan.folder.list(known.unwrap_or_default())?;
        if let Some(position) = &mut self.position
            && let Some(gap) = (Trail { listing: &listing, position }).late_writes()
        {
            position.previous = None;
            self.reading.iter_mut().for_each(|reading| reading.position.previous = None);
            self.record(&[gap]);
        }
        Ok(listing)
    }

    /// A file that was truncated and begins as before looks unchanged. Only its copy shows it.
    fn check_live_file(&mut self) -> io::Result<()> {
        if self.reading.as_ref().is_some_and(|reading| reading.position.read_bytes == 0) {
            return Ok(());
        }
        let listing = self.list()?;
        if let Some(position) = &self.position
            && (Trail { listing: &listing, position }).find()?.is_some_and(|found| !found.is_live)
        {
            self.reading.take_if(|reading| self.plan.folder.is_live(&reading.log));
        }
        self.watch.has_changed = false;
        Ok(())
    }

    /// Finds the file to read, when there is none or when a rotated one is at its end.
    fn move_on(&mut self) -> io::Result<Turn> {
        let listing = self.list()?;
        let Some(position) = self.position.clone().filter(|it| it.read_bytes > 0) else {
            return self.begin(&listing);
        };
        let trail = Trail { listing: &listing, position: &position };
        let found = trail.find()?;
        if position.path != Position::show_path(&self.plan.folder.path)
            && !found.as_ref().is_some_and(|found| found.is_live)
        {
            let (source, path) = (&self.plan.source, &position.path);
            return Ok(Turn::Failed(Failure::usage(format!(
                "source {source:?} follows {path}. Give this file another name, or start the \
                 source anew with 'inkwal forget --source'."
            ))));
        }
        let goes_on = |it: &&Found| !position.is_closed && (it.is_live || self.reading.is_none());
        if let Some(found) = found.as_ref().filter(goes_on) {
            return self.go_on_in(found, &trail);
        }

        let mut onward = trail.onward(found.as_ref())?;
        let was_truncated = trail.is_same_live_file();
        // A file that is still open has been read to its end, so only a later one can be missing.
        let saw_every_file =
            self.reading.is_some() && self.watch.creations.is_some_and(|it| it <= 1);
        let is_missing = found.is_none() && !saw_every_file;
        if was_truncated {
            let cause = "the file was truncated, and what was written just before may be lost";
            onward.gaps.insert(0, Gap { kind: "truncated", cause: cause.into() });
        } else if is_missing {
            let cause = "the file is gone, and its last lines or later files may be lost with it";
            onward.gaps.insert(0, Gap { kind: "missing", cause: cause.into() });
        }
        if position.is_closed {
            onward.gaps.retain(|gap| gap.kind == "skipped" && onward.next.is_some());
        }
        // The writer may still have the old file open, until a newer one has content.
        let is_over =
            was_truncated || (is_missing && self.reading.is_none() && listing.live.is_some());
        if onward.next.is_none() && (position.is_closed || !is_over) {
            return Ok(Turn::Idle);
        }
        let next_is_live = onward.next.as_ref().is_some_and(|(_, is_live)| *is_live);
        if !was_truncated && self.must_wait(next_is_live, !onward.gaps.is_empty())? {
            return Ok(Turn::Pause(PAUSE));
        }
        match self.read()? {
            Progress::More | Progress::Changed => return Ok(Turn::Again),
            Progress::Bad(bad) => return Ok(self.refuse(bad.line, &bad.fault)),
            Progress::Broken(error) => {
                onward.gaps.push(Gap { kind: "damaged", cause: error.to_string() })
            }
            Progress::End => {}
        }
        let previous = self.close(onward.gaps).filter(|_| !was_truncated);
        let Some((log, is_live)) = onward.next else { return Ok(Turn::Idle) };
        let live_file = if is_live { log.identity } else { position.live_file };
        self.open(log, Position { live_file, previous, ..Position::default() })
    }

    /// Starts a source that has read nothing yet. It takes the file at the path, and before that
    /// the files that were rotated since its first run.
    fn begin(&mut self, listing: &Listing) -> io::Result<Turn> {
        let path = Position::show_path(&self.plan.folder.path);
        if listing.live.is_none() && !std::mem::replace(&mut self.has_warned_of_absence, true) {
            terminal::warn(format_args!("{path} does not exist yet"));
        }
        let rotated = listing.siblings.iter().filter(|sibling| sibling.rank.is_some());
        let modified_ns = rotated.map(|sibling| sibling.modified_ns).max().unwrap_or_default();
        let earlier = self.position.take().filter(|position| position.path == path);
        let position = self.position.insert(earlier.unwrap_or(Position {
            path,
            modified_ns,
            ..Position::default()
        }));
        // A file that is older than the latest rotation was not renamed by it.
        if let Some(live) = &listing.live
            && (modified_ns <= position.modified_ns
                || nanoseconds(live.file.metadata()?.created()) < modified_ns)
            && position.live_file == 0
        {
            position.live_file = live.identity;
        }
        let (onward, live_file) = (Trail { listing, position }.onward(None)?, position.live_file);
        let Some((log, is_live)) = onward.next else { return Ok(Turn::Idle) };
        self.record(&onward.gaps);
        let live_file = if is_live { log.identity } else { live_file };
        self.open(log, Position { live_file, ..Position::default() })
    }

    /// Saves the position of a source that has had no event to carry it.
    pub(super) fn save_first_position(&mut self) {
        self.position.iter().for_each(|position| self.outbox.save_if_first(position));
    }

    fn go_on_in(&mut self, Found { log, is_live, .. }: &Found, trail: &Trail) -> io::Result<Turn> {
        let position = trail.position;
        let live_file = if *is_live { log.identity } else { position.live_file };
        self.open(log.clone(), Position { live_file, ..position.clone() })?;
        if !trail.holds_position(log)? {
            self.reading = None;
            return Err(ErrorKind::Interrupted.into());
        }
        self.position = self.reading.as_ref().map(|reading| reading.position.clone());
        if *is_live && log.identity != position.file {
            let cause = "the file was replaced by one that begins with the same bytes, which are not \
                         stored again";
            self.record(&[Gap { kind: "replaced", cause: cause.into() }]);
        }
        Ok(Turn::Again)
    }

    fn open(&mut self, log: LogFile, position: Position) -> io::Result<Turn> {
        let position = Position { path: Position::show_path(&self.plan.folder.path), ..position };
        let events = Events::new(self.plan.template.clone(), self.limits);
        self.reading = Some(Reading::new(log, position, &self.plan.options, events)?);
        (self.waiting_since, self.watch.creations) = (None, None);
        Ok(Turn::Again)
    }

    fn must_wait(&mut self, next_is_live: bool, has_gap: bool) -> io::Result<bool> {
        let waited = self.waiting_since.get_or_insert_with(Instant::now).elapsed();
        let is_warm = match &self.reading {
            Some(reading) if next_is_live && !reading.log.is_compressed => {
                // Both a write and a rename set this time.
                let about = reading.log.file.metadata()?;
                let changed = Duration::new(about.ctime() as u64, about.ctime_nsec() as u32);
                UNIX_EPOCH.elapsed().unwrap_or_default().abs_diff(changed) < QUIET
            }
            _ => false,
        };
        Ok((is_warm && waited < MAX_WAIT) || (has_gap && waited < MISSING_WAIT))
    }

    /// Is done with the position's file, and returns its identity and size if it could still grow.
    fn close(&mut self, mut gaps: Vec<Gap>) -> Option<(u64, u64)> {
        let mut reading = self.reading.take();
        if let Some(reading) = &mut reading {
            if let Some(gap) = gaps.first_mut().filter(|_| reading.edges.ends_inside_a_line()) {
                gap.cause += "; the last line was cut, so the next may be the rest of it";
            }
            if let Err(bad) = reading.finish(&mut self.outbox) {
                gaps.push(Gap {
                    kind: "damaged",
                    cause: format!("line {}: {}", bad.line, bad.fault),
                });
            }
            self.position = Some(reading.position.clone());
        }
        if let Some(position) = self.position.as_mut().filter(|_| !gaps.is_empty()) {
            position.is_closed = true;
            self.record(&gaps);
        }
        let plain = reading.filter(|reading| !reading.log.is_compressed)?;
        Some((plain.log.identity, plain.edges.size_bytes))
    }

    /// Stores one event for these gaps, in the stream of the lines and together with the position.
    fn record(&mut self, gaps: &[Gap]) {
        let (Some(position), Some(first)) = (&self.position, gaps.first()) else { return };
        let causes = Vec::from_iter(gaps.iter().take(3).map(|gap| &*gap.cause)).join("; ");
        let Position { path, read_bytes, .. } = position;
        let message = format!("possible gap in {path} after byte {read_bytes}: {causes}");
        terminal::warn(&message);
        let event = self.plan.template.blank.clone().with("MESSAGE", Value::Text(&message));
        let event = event.field("PRIORITY", 4).field("SOURCE", &self.plan.source);
        self.outbox
            .add(self.plan.template.complete(event.field("SOURCE_GAP", first.kind)), position);
        self.outbox.send(position);
    }
}
