//! The status as one JSON object. Scripts rely on its keys.

use inkwal::{ConsumerStatus, Status, UsageStatus};
use serde_json::{Value, json};

use crate::append::Position;
use crate::terminal::safe_json;

pub(super) fn render(status: &Status) -> String {
    let streams = status
        .streams
        .iter()
        .map(|stream| json!({"name": stream.name, "events": stream.events, "bytes": stream.bytes}));
    let sources = status.sources.iter().map(|source| {
        let (file, offset) =
            Position::parse(&source.position).map(|at| (at.path, at.read_bytes)).unzip();
        let (name, uid, seq) = (&source.name, source.uid, source.seq);
        json!({"name": name, "uid": uid, "seq": seq, "file": file, "offset": offset})
    });
    let consumers = status.consumers.iter().map(|consumer| {
        let ConsumerStatus { name, uid, seq, lag, lost, .. } = consumer;
        json!({"name": name, "uid": uid, "seq": seq, "lag": lag, "lost": lost})
    });
    let usage = status.usage.iter().map(|row| {
        let UsageStatus { user, resource, used, refused, .. } = row;
        json!({"user": user, "resource": resource, "used": used, "refused": refused})
    });
    let object = json!({
        "healthy": status.is_healthy(),
        "problems": status.problems,
        "warnings": status.warnings,
        "version": status.version,
        "journal_id": status.journal_id.to_string(),
        "public_key": status.public_key,
        "boot_id": status.boot_id.to_string(),
        "first_seq": status.first_seq,
        "last_seq": status.last_seq,
        "segments": status.segments,
        "disk_bytes": status.disk_bytes,
        "format": status.format,
        "compression": status.compression,
        "compressed_segments": status.compressed_segments,
        "likely_saving_bytes": status.likely_saving_bytes,
        "bad_blocks_total": status.bad_blocks_total,
        "healed_segments_total": status.healed_segments_total,
        "free_bytes": status.free_bytes,
        "write_mode": status.write_mode,
        "last_stop_clean": status.last_stop_clean,
        "uptime_seconds": status.uptime_seconds,
        "backup_age_seconds": status.backup_age_seconds,
        "connections": status.connections,
        "events_total": status.events_total,
        "commits_total": status.commits_total,
        "bytes_total": status.bytes_total,
        "refused_total": status.refused_total,
        "duplicates_total": status.duplicates_total,
        "events_per_second": status.events_per_second,
        "commits_per_second": status.commits_per_second,
        "commit_p50_us": status.commit_p50_us,
        "commit_p99_us": status.commit_p99_us,
        "commit_max_us": status.commit_max_us,
        "streams": Value::from_iter(streams),
        "consumers": Value::from_iter(consumers),
        "sources": Value::from_iter(sources),
        "usage": Value::from_iter(usage),
    });
    safe_json(&format!("{object}\n"))
}
