//! What a read can show instead of events.

use inkwal::{Boot, BootId, Status};
use jiff::tz::TimeZone;
use serde_json::{Value, json};

use super::format::{Clock, Format};
use super::output::Output;
use crate::failure::Result;
use crate::terminal::put_safe;
use crate::units::show_size;

/// One item a line: as it is for a program, and made safe for a terminal.
pub(super) fn lines(items: Vec<impl AsRef<[u8]>>, output: &mut Output) -> Result {
    for item in items {
        if output.is_terminal() {
            put_safe(item.as_ref(), &mut output.buffer);
        } else {
            output.buffer.extend_from_slice(item.as_ref());
        }
        output.buffer.push(b'\n');
        if output.is_full() {
            output.flush()?;
        }
    }
    output.flush()
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Table {
    pub(super) format: Format,
    pub(super) reverse: bool,
    pub(super) header: bool,
    /// On a live journal this is boot 0, even before it has an event.
    pub(super) running_boot: Option<BootId>,
}

pub(super) fn boots(boots: &[Boot], table: Table, zone: TimeZone, output: &mut Output) -> Result {
    let is_unlisted = |running| boots.iter().all(|boot| boot.id != running);
    let last_index = if table.running_boot.is_some_and(is_unlisted) { -1 } else { 0 };
    let mut numbered = Vec::from_iter((last_index + 1 - boots.len() as i64..).zip(boots));
    if table.reverse {
        numbered.reverse();
    }
    let (numbered, format) = (numbered.into_iter(), table.format);
    if matches!(format, Format::Json | Format::JsonPretty) {
        let list = Value::from_iter(numbered.map(|(index, boot)| {
            let (id, first, last) = (boot.id.to_string(), boot.first_us, boot.last_us);
            json!({"index": index, "boot_id": id, "first_entry": first, "last_entry": last})
        }));
        let text = if format == Format::Json { format!("{list}") } else { format!("{list:#}") };
        output.buffer.extend(text.bytes().chain(*b"\n"));
        return output.flush();
    }
    let mut clock = Clock::new(Format::ShortFull, zone);
    let mut time = |time_us| {
        let mut text = Vec::new();
        clock.put(time_us, &mut text);
        String::from_utf8_lossy(&text).into_owned()
    };
    let header = format!("IDX {:32} {:27} LAST ENTRY", "BOOT ID", "FIRST ENTRY");
    let mut rows = Vec::from_iter(table.header.then_some(header));
    rows.extend(numbered.map(|(index, boot)| {
        format!("{index:3} {} {:27} {}", boot.id, time(boot.first_us), time(boot.last_us))
    }));
    lines(rows, output)
}

pub(super) fn disk_usage(status: &Status, output: &mut Output) -> Result {
    let size = show_size(status.disk_bytes);
    lines(vec![format!("The journal and its indexes take up {size} in the file system.")], output)
}
