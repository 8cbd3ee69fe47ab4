//! The status for people.

use inkwal::{Status, UsageStatus};

use crate::append::Position;
use crate::terminal::safe;
use crate::units::{show_count, show_micros, show_seconds, show_size};

pub(super) fn render(status: &Status) -> String {
    let Status { first_seq, last_seq, segments, connections, .. } = status;
    let Status { events_per_second: events, commits_per_second: commits, .. } = status;
    let [disk, free] = [status.disk_bytes, status.free_bytes].map(show_size);
    let [median, p99, slowest] =
        [status.commit_p50_us, status.commit_p99_us, status.commit_max_us].map(show_micros);
    let uptime = show_seconds(status.uptime_seconds);
    let events_total = show_count(status.events_total, "event");
    let commits_total = show_count(status.commits_total, "commit");
    let duplicates = show_count(status.duplicates_total, "duplicate");
    let last_stop = if status.last_stop_clean { "clean" } else { "not clean" };
    let range =
        if first_seq > last_seq { "none".into() } else { format!("{first_seq} to {last_seq}") };

    let mut rows = vec![("Health", if status.is_healthy() { "ok" } else { "FAILING" }.to_owned())];
    rows.extend(status.problems.iter().map(|problem| ("Problem", problem.clone())));
    rows.extend(status.warnings.iter().map(|warning| ("Warning", warning.clone())));
    rows.extend([
        ("Daemon", format!("{}, up {uptime}; the last stop was {last_stop}", status.version)),
        ("Journal", status.journal_id.to_string()),
        ("Public key", status.public_key.clone()),
        ("Events", range),
        ("Segments", format!("{segments}, taking {disk} with indexes; {free} free")),
        ("Compression", compression(status)),
        ("Write mode", status.write_mode.clone()),
        ("Connections", connections.to_string()),
        ("Last minute", format!("{events:.1} events/s in {commits:.1} commits/s")),
        ("Since start", format!("{events_total} in {commits_total}")),
        ("Not stored", format!("{} refused, {duplicates}", status.refused_total)),
        ("Commit time", format!("median {median}, p99 {p99}, slowest {slowest}")),
    ]);
    let backup = status.backup_age_seconds.map(|age| format!("{} ago", show_seconds(age)));
    rows.extend(backup.map(|age| ("Last backup", age)));
    let mut text: String =
        rows.iter().map(|(label, value)| format!("{label:>11}: {}\n", safe(value))).collect();

    // Names come last, where no name can push a figure out of its column.
    if !status.streams.is_empty() {
        text += &format!("\n{:>12} {:>12}  STREAM\n", "EVENTS", "SIZE");
    }
    for stream in &status.streams {
        let (size, name) = (show_size(stream.bytes), safe(&stream.name));
        text += &format!("{:>12} {size:>12}  {name}\n", stream.events);
    }
    if !status.sources.is_empty() {
        text += &format!("\n{:>12} {:>12} {:>10}  SOURCE\n", "OFFSET", "LAST EVENT", "UID");
    }
    for source in &status.sources {
        let at = Position::parse(&source.position).map(|at| (at.read_bytes.to_string(), at.path));
        let (offset, file) = at.unwrap_or_else(|| ("-".into(), source.position.clone()));
        let (seq, uid, name) = (source.seq, source.uid, safe(&source.name));
        text += &format!("{offset:>12} {seq:>12} {uid:>10}  {name} ({})\n", safe(file));
    }
    if !status.consumers.is_empty() {
        text += &format!("\n{:>12} {:>12} {:>10}  CONSUMER\n", "LAG", "POSITION", "UID");
    }
    for consumer in &status.consumers {
        let (lag, seq, uid) = (consumer.lag, consumer.seq, consumer.uid);
        text += &format!("{lag:>12} {seq:>12} {uid:>10}  {}\n", safe(&consumer.name));
    }
    if !status.usage.is_empty() {
        text += &format!("\n{:>12} {:>12}  {:<18} USER\n", "USED", "REFUSED", "RESOURCE");
    }
    for UsageStatus { used, refused, user, resource, .. } in &status.usage {
        text += &format!("{used:>12} {refused:>12}  {:<18} {}\n", safe(resource), safe(user));
    }
    text
}

fn compression(status: &Status) -> String {
    let mut text = match status.compression.as_str() {
        "" => return "not supported by this daemon".to_owned(),
        "off" if status.format == 1 => "off; older releases can read this journal".to_owned(),
        setting => {
            format!("{setting}; {} compressed", show_count(status.compressed_segments, "segment"))
        }
    };
    if status.likely_saving_bytes > 0 {
        let saving = show_size(status.likely_saving_bytes);
        text += &format!("; compression = \"zstd\" would save about {saving}");
    }
    if status.bad_blocks_total > 0 {
        let met = show_count(status.bad_blocks_total, "bad block");
        text +=
            &format!("; {met} met, {} healed", show_count(status.healed_segments_total, "segment"));
    }
    text
}
