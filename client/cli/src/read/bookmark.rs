//! Where a read keeps its position between runs: in a file, or in the journal as a consumer.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::time::{Duration, Instant};

use inkwal::{Client, Cursor};

use crate::failure::{Exit, Failure, Result};

/// Each save costs a sync, and a consumer's adds an event to the journal.
const SAVE_INTERVAL: Duration = Duration::from_millis(200);

#[derive(Debug)]
pub(super) struct Bookmark<'a> {
    client: &'a Client,
    file: Option<&'a Path>,
    consumer: Option<&'a str>,
    saved: Option<Cursor>,
    next_save: Instant,
}

impl<'a> Bookmark<'a> {
    pub(super) fn new(
        client: &'a Client,
        file: Option<&'a Path>,
        consumer: Option<&'a str>,
    ) -> Self {
        Bookmark { client, file, consumer, saved: None, next_save: Instant::now() }
    }

    /// The cursor in the file. A file that is missing or empty has none.
    pub(super) fn load(&self) -> Result<Option<Cursor>> {
        let Some(path) = self.file else { return Ok(None) };
        let unreadable = |why: String| Failure::new(Exit::BAD_DATA, why).context(path.display());
        match fs::read_to_string(path) {
            Ok(text) if text.trim().is_empty() => Ok(None),
            Ok(text) => text.trim().parse().map(Some).map_err(|why| unreadable(format!("{why}"))),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(unreadable(error.to_string())),
        }
    }

    pub(super) fn save(&mut self, position: Option<Cursor>) -> Result {
        let Some(cursor) = position.filter(|_| position != self.saved) else { return Ok(()) };
        if let Some(path) = self.file {
            replace(path, cursor).map_err(|error| {
                let message = format!("cannot save the cursor in {}: {error}", path.display());
                Failure::new(Exit::FAILED, message)
            })?;
        }
        if let Some(consumer) = self.consumer {
            self.client.acknowledge(consumer, cursor).map_err(|problem| {
                Failure::change(problem).context(format!("cannot save consumer {consumer}"))
            })?;
        }
        self.saved = position;
        Ok(())
    }

    /// Saves for a follower, but not too often. Returns when to try again, if there is need to.
    pub(super) fn save_if_due(&mut self, position: Option<Cursor>) -> Result<Option<Instant>> {
        if position == self.saved || (self.file.is_none() && self.consumer.is_none()) {
            return Ok(None);
        }
        if Instant::now() >= self.next_save {
            match self.save(position) {
                // A follower outlasts an outage or a full disk.
                Err(failure) if [Exit::UNAVAILABLE, Exit::UNKNOWN].contains(&failure.exit()) => {}
                result => result?,
            }
            self.next_save = Instant::now() + SAVE_INTERVAL;
        }
        Ok((position != self.saved).then_some(self.next_save))
    }
}

/// A crash leaves the old cursor or the new one.
fn replace(path: &Path, cursor: Cursor) -> io::Result<()> {
    // A link stays a link, and a device such as /dev/null stays a device.
    let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    if fs::metadata(&path).is_ok_and(|existing| !existing.is_file()) {
        return fs::write(path, format!("{cursor}\n"));
    }
    let mut builder = tempfile::Builder::new();
    builder.permissions(Permissions::from_mode(0o666));
    let mut file = builder.tempfile_in(path.parent().unwrap_or(&path))?;
    file.write_all(format!("{cursor}\n").as_bytes())?;
    file.as_file().sync_data()?;
    file.persist(path)?;
    Ok(())
}
