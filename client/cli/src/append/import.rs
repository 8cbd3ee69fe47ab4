//! Reads files and pipes to their end, or until a signal comes, and hands their events to the store.

use std::io::{self, IsTerminal};
use std::time::{Duration, Instant};

use inkwal::Limits;
use inkwal_input::{Events, Options, Reader, Template};
use nix::sys::signal::Signal;
use rustix::event::{PollFd, PollFlags};

use super::file::{InputFile, place};
use super::stop::{self, Stop};
use super::store::{Store, Tally};
use crate::failure::{Exit, Failure, Result};
use crate::{polling, terminal};

/// How long the daemon has to acknowledge the last events after a signal. With the default of
/// `--stop-timeout`, that stays within the 10 seconds that container runtimes wait.
pub(super) const LAST_COMMIT_TIMEOUT: Duration = Duration::from_secs(4);

#[derive(Debug)]
pub(super) struct Import {
    store: Store,
    template: Template,
    limits: Limits,
    stop: Stop,
    stop_timeout: Duration,
    /// The signal that has come, and until when a pipe is still read.
    stopping: Option<(Signal, Instant)>,
}

impl Import {
    pub(super) fn new(
        store: Store,
        template: Template,
        limits: Limits,
        stop_timeout: Duration,
    ) -> Result<Self> {
        let (tally, limit) =
            (store.tally.clone(), stop_timeout.saturating_add(LAST_COMMIT_TIMEOUT));
        let stop = Stop::watch(limit, move |signal| report_stop(signal, &tally))?;
        Ok(Import { store, template, limits, stop, stop_timeout, stopping: None })
    }

    /// Stores the inputs in order, and returns how many events they held. After a signal it does
    /// not return, unless it has a failure to report.
    pub(super) fn all(
        mut self,
        inputs: impl Iterator<Item = Result<(InputFile, Options)>>,
    ) -> Result<u64> {
        let mut read = Ok(true);
        for input in inputs {
            read = input.and_then(|(file, options)| self.read(file, Reader::new(&options)));
            if !matches!(read, Ok(true)) {
                break;
            }
        }
        let tally = self.store.tally.clone();
        let stored = self.store.finish(read)?;
        if let Some(signal) = self.stop.signal() {
            report_stop(signal, &tally);
            stop::obey(signal);
        }
        Ok(stored)
    }

    /// Says whether it read the whole input.
    fn read(&mut self, mut file: InputFile, mut reader: Reader) -> Result<bool> {
        if !(self.store.acks && io::stdout().is_terminal()) {
            file.show_progress();
        }
        let mut events = Events::new(self.template.clone(), self.limits);
        // A service manager signals a whole pipeline at once, and the program that writes to the
        // pipe still has its last lines to say.
        let outlasts_signal = file.is_live() && !self.store.atomic;
        while self.store.takes_more() {
            let piece = file.read();
            self.notice_signal();
            let is_stopping = self.stopping.is_some();
            if is_stopping && !outlasts_signal {
                return Ok(false);
            }
            // What has been taken from a pipe is stored even then, since nobody can read it again.
            let is_overdue = self.stopping.is_some_and(|(_, until)| until <= Instant::now());
            let Some(piece) = piece?.or(is_overdue.then_some(&[][..])) else {
                self.wait(&file)?;
                continue;
            };
            let is_last = piece.is_empty() || is_overdue;
            let fed = match is_last && is_stopping {
                true if piece.is_empty() => reader.cut_off(&mut events),
                true => reader.feed(piece, &mut events).and_then(|()| reader.cut_off(&mut events)),
                false => reader.feed(piece, &mut events),
            };
            events.warnings.drain(..).for_each(|(line, warning)| file.warn(line, warning));
            events.records.drain(..).try_for_each(|record| self.store.add(&file.name, record))?;
            fed.map_err(|bad| {
                Failure::new(Exit::BadData, bad.fault).context(place(&file.name, bad.line))
            })?;
            if is_last {
                return Ok(!is_stopping);
            }
            if !self.store.atomic && !file.is_exhausted() {
                self.store.send();
            }
        }
        Ok(false)
    }

    fn notice_signal(&mut self) {
        if self.stopping.is_none() {
            let until = Instant::now() + self.stop_timeout;
            self.stopping = self.stop.signal().map(|signal| (signal, until));
        }
    }

    /// Sleeps until there is input, a reply or a signal.
    fn wait(&mut self, file: &InputFile) -> Result {
        if !self.store.atomic {
            self.store.send();
        }
        self.store.pipeline.flush();
        let interest = self.store.pipeline.interest();
        let mut watched = vec![PollFd::new(file, PollFlags::IN)];
        watched.extend(polling::watch(&interest));
        watched.extend(self.stop.descriptors().filter(|_| self.stopping.is_none()));
        let until = self.stopping.map(|(_, until)| until).into_iter().chain(interest.deadline());
        polling::wait(&mut watched, until.min())
    }
}

fn report_stop(signal: Signal, tally: &Tally) {
    terminal::warn(format_args!("stopped by {signal}: {tally}"));
}
