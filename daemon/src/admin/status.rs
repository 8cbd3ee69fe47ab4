//! The answer to `inkwal status`. It comes from memory, so a stalled disk cannot hold it up.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use inkwal_proto::{Status, VerifierKey};
use inkwal_wal::raw::{Room, View, lock};
use tokio::sync::Semaphore;

use super::figures::{StatusCache, fill_status};
use crate::access::Grant;
use crate::committer::Committer;
use crate::journal::Notice;
use crate::shares::Resource;
use crate::state::Daemon;

/// A commit that has taken this long makes the status unhealthy.
const STALL: Duration = Duration::from_secs(3);
/// How long the status waits for its turn between two commits.
const BUSY: Duration = Duration::from_millis(500);
/// With less than this above the reserve, appends are being refused or are about to be.
const LOW_SPACE_BYTES: u64 = 1 << 20;

pub(super) async fn gather(
    daemon: &Arc<Daemon>,
    cache: &Arc<StatusCache>,
    grant: &Grant,
) -> Status {
    let view = daemon.reader.view();
    let mut status = Status::default();
    status.warnings = daemon.startup.warnings.clone();
    status.version = env!("CARGO_PKG_VERSION").to_owned();
    status.journal_id = view.manifest.journal;
    status.public_key = VerifierKey::new(status.journal_id, daemon.startup.public_key).to_string();
    status.boot_id = daemon.startup.boot;
    status.last_stop_clean = daemon.startup.was_clean;
    status.first_seq = view.first_seq();
    status.last_seq = view.tip.last_seq();
    status.segments = view.segments().count() as u64;
    let mode = daemon.committer.as_ref().map(|committer| committer.mode.to_string());
    status.write_mode = mode.unwrap_or_else(|| "read-only".to_owned());
    daemon.metrics.fill(&mut status);
    let connections = [Resource::CONNECTIONS, Resource::SPARE_CONNECTIONS];
    status.connections = connections.map(|kind| daemon.usage.total(kind)).iter().sum();
    status.client_uid = Some(grant.uid());
    daemon.usage_wanted.send_replace(());

    let figures = fill_status(&mut status, daemon, cache, &view, grant);
    let (free_bytes, (), notices) = tokio::join!(free_bytes(daemon), figures, notices(daemon));
    status.usage = daemon.usage.report(|account| grant.sees_figures_of(account.uid()));
    for (account, notice) in notices {
        if account.is_none_or(|account| grant.sees_figures_of(account.uid())) {
            status.warnings.push(notice);
        }
    }
    status.warnings.extend(daemon.config().warnings());
    status.problems = daemon.health.problems();
    let complaint = |committer: &Committer| lock(&committer.retention_complaint).clone();
    status.warnings.extend(daemon.committer.as_ref().and_then(complaint));
    status.warnings.extend(lock(&daemon.reload_complaint).clone());
    fill_compression(&mut status, daemon, &view);
    let (free_bytes, last_backup_us) = free_bytes.unzip();
    let last_backup = last_backup_us.flatten().map(Duration::from_micros);
    let age = |time| (std::time::UNIX_EPOCH + time).elapsed().unwrap_or_default().as_secs();
    status.backup_age_seconds = last_backup.map(age);
    status.free_bytes = free_bytes.unwrap_or_default();
    let low_bytes = Room::Shared.kept_bytes(daemon.reader.store()) + LOW_SPACE_BYTES;
    match free_bytes {
        None => status.problems.push("the journal's file system does not answer".to_owned()),
        Some(free_bytes) if free_bytes < low_bytes && daemon.committer.is_some() => {
            status.problems.push("the journal's disk is full".to_owned());
        }
        Some(_) if daemon.metrics.lacks_room() => status.problems.push(
            "the latest append found no room: check the free space, the inodes and the quota"
                .into(),
        ),
        Some(_) => {}
    }
    let busy = daemon.metrics.busy_for();
    if busy >= STALL {
        let seconds = busy.as_secs();
        status.problems.push(format!("the disk has stalled: a commit has waited {seconds} s"));
    }
    status
}

/// Has the journal publish its figures, unless the disk keeps it busy. Then the old ones stay.
async fn notices(daemon: &Daemon) -> Vec<Notice> {
    let Some(committer) = &daemon.committer else { return Vec::new() };
    let Ok(mut journal) = tokio::time::timeout(BUSY, committer.journal.lock()).await else {
        return Vec::new();
    };
    journal.policy = daemon.config().policy();
    journal.publish_usage()
}

fn fill_compression(status: &mut Status, daemon: &Daemon, view: &View) {
    let (compressed, format) = (daemon.reader.compressed(), view.manifest.version);
    let damaged = compressed.damaged();
    status.format = format;
    status.compression = if daemon.config().compresses(format) { "zstd" } else { "off" }.to_owned();
    status.bad_blocks_total = compressed.bad_blocks_total();
    for segment in view.segments() {
        status.compressed_segments += u64::from(compressed.file_bytes(segment.id).is_some());
        if damaged.iter().any(|(id, _)| *id == segment.id) {
            let name = segment.file_name();
            status.warnings.push(format!("segment {name} has bad blocks, and is not healed yet"));
        }
    }
    if let Some(committer) = &daemon.committer {
        status.healed_segments_total = committer.rewrites.healed_total.load(Ordering::Relaxed);
        status.likely_saving_bytes = committer.rewrites.likely_saving_bytes.load(Ordering::Relaxed);
    }
}

/// The room on the file system, and the time of the last backup, which is noted there.
async fn free_bytes(daemon: &Arc<Daemon>) -> Option<(u64, Option<u64>)> {
    /// A file system that hangs is left with one of our threads, however often we are asked.
    static ASKING: Semaphore = Semaphore::const_new(1);
    let store = daemon.reader.store().clone();
    let ask = async {
        let turn = ASKING.acquire().await.ok()?;
        let look =
            move || Some((store.free_bytes().ok()?, inkwal_wal::raw::last_backup_us(&store)));
        let asked = tokio::task::spawn_blocking(move || (look(), turn));
        asked.await.ok()?.0
    };
    tokio::time::timeout(STALL, ask).await.ok()?
}
