//! Work that reads the log, cut into turns so that no client keeps a thread from another.

use std::cell::RefCell;
use std::sync::Arc;
use std::time::{Duration, Instant};

use inkwal_proto::Problem;
use inkwal_proto::wire::{self, Reply};
use inkwal_wal::raw::{Segment, Sender, View};

use crate::access::Grant;
use crate::index::{Found, Summary};
use crate::state::Daemon;

const TURN: Duration = Duration::from_millis(10);
/// A turn ends with the frame that takes its output past this. A socket that is writable takes
/// that much at once, so the daemon is left holding nothing for a reader that freezes.
pub(super) const OUTPUT_BYTES: usize = 128 << 10;

/// What a job needs after a turn.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Next {
    Turn,
    /// Another turn once the log has grown.
    Commit,
    Done,
}

pub(super) trait Job: Send + 'static {
    /// Does some of the work, and adds frames to `out`. They are sent even if it fails.
    fn advance(&mut self, turn: &Turn<'_>, out: &mut Vec<u8>) -> Result<Next, Problem>;

    /// About how much memory it keeps between turns.
    fn held_bytes(&self) -> usize {
        0
    }
}

impl<F> Job for F
where
    F: FnMut(&Turn<'_>, &mut Vec<u8>) -> Result<Next, Problem> + Send + 'static,
{
    fn advance(&mut self, turn: &Turn<'_>, out: &mut Vec<u8>) -> Result<Next, Problem> {
        self(turn, out)
    }
}

/// The log and the client's rights as they are for one turn.
#[derive(Debug)]
pub(super) struct Turn<'a> {
    pub(super) daemon: &'a Daemon,
    pub(super) view: View,
    /// `None` for the daemon's own look-ups, which see every event.
    pub(super) grant: Option<&'a Grant>,
    deadline: Instant,
    /// The frames of the warnings that this turn has given.
    warnings: RefCell<Vec<u8>>,
}

impl<'a> Turn<'a> {
    pub(super) fn new(daemon: &'a Daemon, grant: Option<&'a Grant>) -> Self {
        let grant = grant.filter(|grant| !grant.reads_everything());
        let (view, deadline) = (daemon.reader.view(), Instant::now() + TURN);
        Turn { daemon, view, grant, deadline, warnings: RefCell::default() }
    }

    /// Advances the job. Returns the frames to send, and what the job needs next.
    pub(super) fn run(self, job: &mut dyn Job) -> (Vec<u8>, Result<Next, Problem>) {
        let mut out = Vec::new();
        let next = job.advance(&self, &mut out);
        // They go first, because the job's last frame may end the answer.
        out.splice(..0, self.warnings.into_inner());
        (out, next)
    }

    /// Tells the client something that it should know about the answer.
    pub(super) fn warn(&self, message: String) {
        wire::put_frame(&mut self.warnings.borrow_mut(), &Reply::Warning(message));
    }

    pub(super) fn is_over(&self) -> bool {
        Instant::now() >= self.deadline
    }

    #[inline]
    pub(super) fn permits(&self, found: &Found<'_>) -> bool {
        let may_read =
            |grant: &Grant| grant.may_read(found.event.stream, Sender::uid_in(found.sender));
        self.grant.is_none_or(may_read)
    }

    /// A summary of the whole segment, or `None` if that needs another turn.
    pub(super) fn summary(&self, segment: &Segment) -> Result<Option<Arc<Summary>>, Problem> {
        let mut known = self.daemon.catalog.known(segment);
        while !known.covers(segment) {
            known = match self.daemon.catalog.study(segment) {
                Ok(known) => known,
                Err(error) => return self.daemon.fault(segment, error).map(|()| None),
            };
            if self.is_over() {
                return Ok(None);
            }
        }
        Ok(Some(known.summary))
    }
}
