//! The status in Prometheus's text format, which is the only one that node_exporter reads.

use std::io::{self, IsTerminal};

use inkwal::{ConsumerStatus, Status, StreamStatus, UsageStatus};
use inkwal_proto::prometheus::{Page, labels};

use crate::terminal::safe;

/// Without a status there is still `inkwal_up 0`, so that old figures do not stay on show.
pub(super) fn render(status: Option<&Status>) -> String {
    let mut page = Page::new("inkwal");
    page.one("up", "Whether the daemon answers.", u8::from(status.is_some()));
    if let Some(status) = status {
        daemon(&mut page, status);
        streams(&mut page, &status.streams);
        consumers(&mut page, &status.consumers);
        usage(&mut page, &status.usage);
    }
    // A label may hold any character, and only a terminal minds.
    let terminal = io::stdout().is_terminal();
    page.lines.into_iter().map(|line| if terminal { safe(line) } else { line } + "\n").collect()
}

fn daemon(page: &mut Page, status: &Status) {
    let identity = labels(&[
        ("version", &status.version),
        ("journal_id", &status.journal_id.to_string()),
        ("write_mode", &status.write_mode),
    ]);
    page.family("info", "The daemon and its journal.", [(identity, 1)]);
    for (name, help, value) in [
        ("healthy", "Whether nothing is wrong.", status.is_healthy().into()),
        ("warnings", "Things that deserve a look.", status.warnings.len() as u64),
        ("last_stop_clean", "Whether the last stop was clean.", status.last_stop_clean.into()),
        ("uptime_seconds", "Time since the start.", status.uptime_seconds),
        ("first_seq", "The lowest sequence number kept.", status.first_seq.0),
        ("last_seq", "The highest durable sequence number.", status.last_seq.0),
        ("segments", "Segments in the log.", status.segments),
        ("disk_bytes", "Size of the log and its indexes.", status.disk_bytes),
        ("compressed_segments", "Segments that are compressed.", status.compressed_segments),
        ("bad_blocks_total", "Bad blocks met in compressed segments.", status.bad_blocks_total),
        ("healed_segments_total", "Segments healed from parity.", status.healed_segments_total),
        ("free_bytes", "Room left on the file system.", status.free_bytes),
        ("connections", "Open connections.", status.connections),
        ("events_total", "Events stored.", status.events_total),
        ("commits_total", "Commits written.", status.commits_total),
        ("written_bytes_total", "Bytes that commits took.", status.bytes_total),
        ("refused_total", "Requests refused.", status.refused_total),
        ("duplicates_total", "Requests given an earlier receipt.", status.duplicates_total),
    ] {
        page.one(name, help, value);
    }
    if let Some(age) = status.backup_age_seconds {
        page.one("backup_age_seconds", "Time since the last good backup began.", age);
    }
    for (name, help, time_us) in [
        ("commit_p50_seconds", "Median time of a commit.", status.commit_p50_us),
        ("commit_p99_seconds", "99th percentile time of a commit.", status.commit_p99_us),
        ("commit_max_seconds", "Time of the slowest commit.", status.commit_max_us),
    ] {
        page.one(name, help, time_us as f64 / 1e6);
    }
}

fn streams(page: &mut Page, streams: &[StreamStatus]) {
    let each = |value: fn(&StreamStatus) -> u64| {
        streams.iter().map(move |stream| (labels(&[("stream", &stream.name)]), value(stream)))
    };
    page.family("stream_events", "Events kept of a stream.", each(|stream| stream.events));
    page.family("stream_bytes", "Encoded size of those events.", each(|stream| stream.bytes));
}

fn consumers(page: &mut Page, consumers: &[ConsumerStatus]) {
    let each = |value: fn(&ConsumerStatus) -> u64| {
        consumers.iter().map(move |consumer| {
            let uid = consumer.uid.to_string();
            (labels(&[("consumer", &consumer.name), ("uid", &uid)]), value(consumer))
        })
    };
    page.family("consumer_seq", "The last event acknowledged.", each(|one| one.seq.0));
    page.family("consumer_lag_events", "Events not yet acknowledged.", each(|one| one.lag));
    let help = "How far retention has dropped events past the position.";
    page.family("consumer_lost_events", help, each(|one| one.lost));
}

fn usage(page: &mut Page, usage: &[UsageStatus]) {
    let each = |value: fn(&UsageStatus) -> u64| {
        usage.iter().map(move |row| {
            (labels(&[("user", &row.user), ("resource", &row.resource)]), value(row))
        })
    };
    page.family("user_usage", "What a user holds of a bounded thing.", each(|row| row.used));
    let help = "How often a user was refused a bounded thing.";
    page.family("user_refused_total", help, each(|row| row.refused));
}
