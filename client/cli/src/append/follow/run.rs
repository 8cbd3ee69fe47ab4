//! Drives a follower: waits for its files, the daemon and signals, and starts it again from the
//! journal's position after a batch has failed.

use std::io::ErrorKind;
use std::time::{Duration, Instant};

use inkwal::{Client, Reason};
use rustix::event::{PollFd, PollFlags};

use super::follower::{Follower, Plan, Turn};
use super::outbox::Outbox;
use super::watch::POLL_INTERVAL;
use crate::append::file::unreadable;
use crate::append::import::LAST_COMMIT_TIMEOUT;
use crate::append::stop::{self, Stop};
use crate::failure::{Exit, Failure, Result};
use crate::{polling, terminal};

/// How long to wait before asking a daemon again that could not store.
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

/// Stores what is new in the file, and with `keeps_going` all that is added until a signal comes.
pub(in crate::append) fn follow(client: &Client, plan: Plan, keeps_going: bool) -> Result {
    let limits = client.limits()?;
    let stop = Stop::watch(LAST_COMMIT_TIMEOUT, |_| {})?;
    let mut follower = Follower::new(Outbox::new(client, limits, &plan.source), plan, limits);
    let mut has_warned_at = None;
    loop {
        let read = follower.resume().and_then(|()| read(&mut follower, &stop, keeps_going));
        follower.outbox.drain();
        let (failure, may_pass) = match (follower.outbox.failed.take(), read) {
            (None, Ok(())) => break,
            (Some(error), _) if error.reason() == Reason::OutOfOrder => continue,
            (Some(error), _) => {
                let may_pass = is_passing(error.reason());
                (Failure::from(error), may_pass)
            }
            (None, Err(failure)) if follower.outbox.is_displaced => return Err(failure),
            (None, Err(failure)) => {
                let may_pass = failure.is(Exit::Unavailable);
                (failure, may_pass)
            }
        };
        if !(keeps_going && may_pass) || stop.signal().is_some() {
            return Err(
                failure.note("the next run with this --source goes on from where this stopped")
            );
        }
        let stored = follower.outbox.stored;
        if has_warned_at.replace(stored) != Some(stored) {
            let failure = failure.note("this is tried again until it works");
            failure.message().into_iter().for_each(terminal::warn);
        }
        polling::wait(
            &mut Vec::from_iter(stop.descriptors()),
            Some(Instant::now() + RETRY_INTERVAL),
        )?;
    }
    match stop.signal() {
        Some(signal) if !keeps_going => {
            let stored = follower.outbox.stored;
            terminal::warn(format_args!("stopped by {signal}: {stored} events were stored"));
            stop::obey(signal)
        }
        _ => Ok(()),
    }
}

fn is_passing(reason: Reason) -> bool {
    use Reason::{Forgotten, NoSpace, Quota, Timeout, Unavailable};
    matches!(reason, Timeout | Unavailable | NoSpace | Quota | Forgotten)
}

/// Reads until a signal, a failed batch or, unless it `keeps_going`, the end of the file.
fn read(follower: &mut Follower, stop: &Stop, keeps_going: bool) -> Result {
    while stop.signal().is_none() {
        follower.outbox.advance();
        if follower.outbox.failed.is_some() {
            break;
        }
        let turn = follower.turn();
        if let Ok(Turn::Idle) = turn {
            follower.save_first_position();
        }
        match turn {
            _ if follower.outbox.failed.is_some() => break,
            // A rotation has moved a file between two looks at it.
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(unreadable(follower.plan.folder.path.display(), &error)),
            Ok(Turn::Again) => {}
            Ok(Turn::Failed(failure)) => return Err(failure),
            Ok(Turn::Pause(time)) => wait(follower, stop, Some(time))?,
            Ok(Turn::Idle) if !keeps_going => {
                follower.warn_of_half_line();
                break;
            }
            Ok(Turn::Idle) if follower.arm() => {}
            Ok(Turn::Idle) => {
                wait(follower, stop, (!follower.watch.is_reliable).then_some(POLL_INTERVAL))?;
            }
        }
    }
    Ok(())
}

/// Sleeps until a file changes, the daemon replies or a signal comes.
fn wait(follower: &Follower, stop: &Stop, timeout: Option<Duration>) -> Result {
    let interest = follower.outbox.pipeline.interest();
    let mut watched = Vec::from_iter(stop.descriptors().chain(polling::watch(&interest)));
    watched.extend(follower.watch.inotify.iter().map(|fd| PollFd::new(fd, PollFlags::IN)));
    let until = timeout.map(|timeout| Instant::now() + timeout);
    polling::wait(&mut watched, until.into_iter().chain(interest.deadline()).min())
}
