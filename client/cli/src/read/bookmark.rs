//! Where a read keeps its position between runs: in a file, or in the journal as a consumer.

use std::path::Path;
use std::time::{Duration, Instant};

use inkwal::{Client, Cursor, Query};

use super::cursor_file;
use crate::failure::{Exit, Failure, Result};

/// Each save costs a sync, and a consumer's adds an event to the journal.
const SAVE_INTERVAL: Duration = Duration::from_millis(200);
/// For a follower that has only passed over events.
const IDLE_SAVE_INTERVAL: Duration = Duration::from_secs(2);
/// A follower would wait for a daemon for ever. The read that comes next reports an outage.
const END_PATIENCE: Duration = Duration::from_secs(10);

#[derive(Debug)]
pub(super) struct Bookmark<'a> {
    client: &'a Client,
    file: Option<&'a Path>,
    consumer: Option<&'a str>,
    saved: Option<Cursor>,
    tried: Instant,
}

impl<'a> Bookmark<'a> {
    pub(super) fn new(
        client: &'a Client,
        file: Option<&'a Path>,
        consumer: Option<&'a str>,
    ) -> Self {
        Bookmark { client, file, consumer, saved: None, tried: Instant::now() }
    }

    /// The cursor in the file. A file that is missing or empty has none.
    pub(super) fn load(&self) -> Result<Option<Cursor>> {
        self.file.map_or(Ok(None), cursor_file::load)
    }

    pub(super) fn is_kept(&self) -> bool {
        self.file.is_some() || self.consumer.is_some()
    }

    /// Where the journal ends now, whoever may read that event. Only a follower is told.
    pub(super) fn present_end(&self) -> Option<Cursor> {
        let mut reader = self.client.read(Query::new().last(0).follow());
        let start = Instant::now();
        while !reader.is_caught_up() && start.elapsed() < END_PATIENCE {
            if reader.wait(Duration::from_millis(1)) {
                break;
            }
        }
        reader.position()
    }

    /// Saves the last event that was shown, or `passed` if nothing else matched up to there.
    /// Otherwise a reader of rare events would hold retention back, or be overtaken by it.
    pub(super) fn save(&mut self, shown: Option<Cursor>, passed: Option<Cursor>) -> Result {
        let (shown, passed) = (self.if_unsaved(shown), self.if_unsaved(passed));
        let Some(cursor) = shown.into_iter().chain(passed).max_by_key(|at| at.seq()) else {
            return Ok(());
        };
        if shown.is_some() || self.is_behind()? {
            self.write(cursor)?;
        }
        self.saved = Some(cursor);
        Ok(())
    }

    fn if_unsaved(&self, position: Option<Cursor>) -> Option<Cursor> {
        position.filter(|position| self.saved.is_none_or(|saved| saved.seq() < position.seq()))
    }

    /// An acknowledgement is itself an event. A lag leaves those out, so saving comes to rest.
    fn is_behind(&self) -> Result<bool> {
        let Some(name) = self.consumer else { return Ok(true) };
        let (status, uid) = (self.client.status()?, rustix::process::geteuid().as_raw());
        // In a user namespace, the daemon knows us by another uid.
        let namesakes = status.consumers.iter().filter(|consumer| consumer.name == name);
        Ok(namesakes.max_by_key(|consumer| consumer.uid == uid).is_none_or(|own| own.lag > 0))
    }

    fn write(&self, cursor: Cursor) -> Result {
        if let Some(path) = self.file {
            cursor_file::save(path, cursor)?;
        }
        if let Some(consumer) = self.consumer {
            self.client.acknowledge(consumer, cursor).map_err(|problem| {
                Failure::change(problem).context(format!("cannot save consumer {consumer}"))
            })?;
        }
        Ok(())
    }

    /// Saves for a follower, but not too often. Returns when to call it again.
    pub(super) fn save_if_due(
        &mut self,
        shown: Option<Cursor>,
        passed: Option<Cursor>,
    ) -> Result<Option<Instant>> {
        if !self.is_kept() {
            return Ok(None);
        }
        if Instant::now() >= self.due(shown) {
            match self.save(shown, passed) {
                // A follower outlasts an outage or a full disk.
                Err(failure) if failure.is(Exit::Unavailable) || failure.is(Exit::Unknown) => {}
                result => result?,
            }
            self.tried = Instant::now();
        }
        Ok(Some(self.due(shown)))
    }

    fn due(&self, shown: Option<Cursor>) -> Instant {
        self.tried + self.if_unsaved(shown).map_or(IDLE_SAVE_INTERVAL, |_| SAVE_INTERVAL)
    }
}
