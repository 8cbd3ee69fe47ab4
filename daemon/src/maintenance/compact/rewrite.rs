//! Rewrites one segment: the long part on a thread of its own, and the rename between two commits.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread;
use std::time::Instant;

use inkwal_proto::units::show_count;
use inkwal_proto::{Event, JOURNAL_STREAM, Problem, Reason};
use inkwal_wal::Error;
use inkwal_wal::raw::{Rewrite, Room, Segment};
use tokio::sync::oneshot;

use super::erasing;
use crate::journal::Journal;
use crate::os::{logging, lower_priority, problem};
use crate::state::Daemon;

/// The lowest priority that there is.
const NICENESS: i32 = 19;
/// A rewrite that rests does so after each so many bytes.
const STRIDE_BYTES: u64 = 1 << 20;
/// While events arrive, it then rests this many times as long as it has worked.
const REST_FACTOR: u32 = 2;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Urgency {
    /// Nobody waits for it, so it rests while events arrive.
    Background,
    Now,
    /// As urgent, and it takes the erased events out.
    Erasure,
}

/// Whether the segment is still listed, and is either not compressed or in need of healing.
pub(super) fn needs_rewrite(daemon: &Daemon, segment: &Segment) -> bool {
    let compressed = daemon.reader.compressed();
    let is_damaged = || compressed.damaged().iter().any(|(id, _)| *id == segment.id);
    (compressed.file_bytes(segment.id).is_none() || is_damaged())
        && daemon.reader.view().manifest.sealed.contains(segment)
}

/// Rewrites a sealed segment if it needs that. Once begun, the work goes on even if nobody waits.
pub(super) async fn rewrite(
    daemon: &Arc<Daemon>,
    segment: Segment,
    urgency: Urgency,
) -> Result<(), Problem> {
    let daemon = daemon.clone();
    let task = tokio::spawn(async move {
        let _alone = daemon.writable()?.rewrites.turn.lock().await;
        if !needs_rewrite(&daemon, &segment) {
            return Ok(());
        }
        rewrite_in_turn(&daemon, segment, urgency).await
    });
    task.await.unwrap_or_else(|_| Err(stopping()))
}

/// Takes the remaining steps of every recorded erasure. This too goes on even if nobody waits.
pub(crate) async fn finish_erasures(daemon: &Arc<Daemon>) -> Result<(), Problem> {
    let daemon = daemon.clone();
    let task = tokio::spawn(async move {
        let committer = daemon.writable()?;
        let _alone = committer.rewrites.turn.lock().await;
        while erasing::is_unfinished(&daemon.reader) {
            // No segment may vanish while they are listed, or linger after a vacuum has unlisted it.
            let no_vacuum = committer.vacuuming.lock().await;
            committer.run(erasing::prepare_journal).await?;
            let segments = daemon
                .off_thread(|it| {
                    erasing::plan(&it.reader, !it.config().hold.is_empty()).map_err(problem)
                })
                .await?;
            drop(no_vacuum);
            for segment in segments {
                rewrite_in_turn(&daemon, segment, Urgency::Erasure).await?;
                daemon.catalog.forget(&segment);
            }
            daemon.catalog.wake_indexer();
        }
        Ok(())
    });
    task.await.unwrap_or_else(|_| Err(stopping()))
}

async fn rewrite_in_turn(
    daemon: &Arc<Daemon>,
    segment: Segment,
    urgency: Urgency,
) -> Result<(), Problem> {
    let committer = daemon.writable()?;
    let rewrite = match prepare(daemon, segment, urgency).await? {
        Ok(rewrite) => Arc::new(rewrite),
        Err(error @ (Error::Damaged(_) | Error::Missing(_))) => {
            return daemon.fault(&segment, error);
        }
        Err(error) => return Err(problem(error)),
    };
    let shared = rewrite.clone();
    let is_installed = committer.run(move |journal| install(journal, &shared)).await?;
    if is_installed && !rewrite.bad_blocks.is_empty() {
        committer.rewrites.healed_total.fetch_add(1, Ordering::Relaxed);
        logging::warn(describe_healing(&rewrite));
    }
    // This closes the old file, whose blocks take a while to free.
    tokio::task::spawn_blocking(move || drop(rewrite));
    Ok(())
}

async fn prepare(
    daemon: &Arc<Daemon>,
    segment: Segment,
    urgency: Urgency,
) -> Result<Result<Rewrite, Error>, Problem> {
    let (identity, catalog) = (daemon.writable()?.identity.clone(), daemon.catalog.clone());
    let (mut commits, (sender, receiver)) = (daemon.commits.clone(), oneshot::channel());
    let work = move || {
        lower_priority(NICENESS);
        let (mut since, mut bytes) = (Instant::now(), 0);
        let mut pace = |more| {
            bytes += more;
            if urgency == Urgency::Background && bytes >= STRIDE_BYTES {
                if commits.has_changed().unwrap_or(false) {
                    commits.mark_unchanged();
                    thread::sleep(since.elapsed() * REST_FACTOR);
                }
                (since, bytes) = (Instant::now(), 0);
            }
        };
        let _ = sender.send(match urgency {
            Urgency::Erasure => erasing::prepare_segment(&catalog, &identity, segment, &mut pace),
            _ => Rewrite::prepare(&catalog.reader, &identity, segment, &mut pace),
        });
    };
    let spawned = thread::Builder::new().name("compact".to_owned()).spawn(work);
    let failed =
        |error| Problem::new(Reason::Unavailable, format!("cannot start a thread: {error}"));
    spawned.map_err(failed)?;
    receiver.await.map_err(|_| stopping())
}

/// Puts the new file in place. A healing is recorded first, so that no crash can hide it.
pub(crate) fn install(journal: &mut Journal, rewrite: &Rewrite) -> Result<bool, Error> {
    let writer = &mut journal.writer;
    let mut recorded = Ok(());
    if !rewrite.bad_blocks.is_empty() {
        let event = Event::message(describe_healing(rewrite))
            .in_stream(JOURNAL_STREAM)
            .field("PRIORITY", 4)
            .field("KIND", "heal")
            .field("SEGMENT", rewrite.segment.file_name())
            .field("BAD_BLOCKS", rewrite.bad_blocks.len());
        recorded = writer.append(&[event], Room::Reserve).map(drop);
    }
    let installed = recorded.and_then(|()| writer.install(rewrite));
    if matches!(installed, Err(Error::Full)) {
        rewrite.discard(writer.reader().store())?;
    }
    installed
}

fn describe_healing(rewrite: &Rewrite) -> String {
    format!(
        "healed segment {}, which had {}; no event was lost, but the disk may be failing",
        rewrite.segment.file_name(),
        show_count(rewrite.bad_blocks.len() as u64, "bad block")
    )
}

fn stopping() -> Problem {
    Problem::new(Reason::Unavailable, "the daemon is stopping")
}
