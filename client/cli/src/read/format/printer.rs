//! Turns a run of entries into the chosen format.

use inkwal::{BootId, Entry, JsonRun, write_json_fields};
use jiff::tz::TimeZone;

use super::clock::Clock;
use super::style::{Format, Style};
use super::{csv, export, text};
use crate::terminal::{put_safe, safe_json};

#[derive(Debug)]
pub(in crate::read) struct Printer {
    style: Style,
    clock: Clock,
    prefix: text::Prefix,
    json: JsonRun,
    /// Whether the output has room for lines that are not events.
    remarks: bool,
    has_dotted_fields: bool,
    any_entry: bool,
    boot: Option<BootId>,
}

impl Printer {
    pub(in crate::read) fn new(style: Style, zone: TimeZone) -> Self {
        let remarks = !style.quiet && (style.format.is_short() || style.format == Format::Verbose);
        let clock = Clock::new(style.format, zone);
        Printer {
            has_dotted_fields: !style.format.is_short()
                && style.fields.iter().any(|name| name.contains('.')),
            style,
            clock,
            prefix: text::Prefix::default(),
            json: JsonRun::default(),
            remarks,
            any_entry: false,
            boot: None,
        }
    }

    pub(in crate::read) fn put(&mut self, entry: &Entry, out: &mut Vec<u8>) {
        if !std::mem::replace(&mut self.any_entry, true) {
            self.put_header(out);
        }
        let style = &self.style;
        let nested = self.has_dotted_fields.then(|| entry.with_nested(&style.fields));
        let entry = nested.as_ref().unwrap_or(entry);
        if self.remarks
            && let Some(boot) = entry.boot_id()
            && self.boot.replace(boot).is_some_and(|before| before != boot)
        {
            text::put_remark(&format!("Boot {boot}"), style, out);
        }
        match style.format {
            Format::Json | Format::JsonPretty => put_json(entry, style, &mut self.json, out),
            Format::Export => put_export(entry, style, out),
            Format::Csv => csv::put_event(entry, style, &mut self.clock, out),
            Format::Cat => text::put_cat(entry, style, out),
            Format::Verbose => text::put_verbose(entry, style, &mut self.clock, out),
            _ => {
                self.prefix.update(entry.context(), style, &mut self.clock);
                text::put_short(entry, style, &self.prefix, out);
            }
        }
    }

    pub(in crate::read) fn put_end(&self, out: &mut Vec<u8>) {
        if self.any_entry {
            return;
        }
        self.put_header(out);
        if self.remarks {
            text::put_remark("No entries", &self.style, out);
        }
    }

    fn put_header(&self, out: &mut Vec<u8>) {
        if self.style.format == Format::Csv && !self.style.quiet {
            csv::put_event_header(&self.style, out);
        }
    }
}

fn put_json(entry: &Entry, style: &Style, run: &mut JsonRun, out: &mut Vec<u8>) {
    let (start, pretty) = (out.len(), style.format == Format::JsonPretty);
    if pretty {
        write_json_fields::<true>(entry, |name| style.keeps(name), out);
    } else if style.fields.is_empty() {
        run.write(entry, out);
    } else {
        write_json_fields::<false>(entry, |name| style.keeps(name), out);
    }
    if pretty || style.terminal {
        let json = out.split_off(start);
        out.extend(safe_json(&String::from_utf8_lossy(&json)).bytes());
    }
    out.push(b'\n');
}

fn put_export(entry: &Entry, style: &Style, out: &mut Vec<u8>) {
    let start = out.len();
    export::put(entry, style, out);
    if style.terminal {
        for line in out.split_off(start).split_inclusive(|byte| *byte == b'\n') {
            put_safe(&line[..line.len() - 1], out);
            out.push(b'\n');
        }
    }
}

#[cfg(test)]
mod tests;
