//! Where the parsers put events: each is completed, checked against the daemon's limits and kept
//! with its line number. Checking here names the bad line, and lets all before it be stored.

use std::borrow::Cow;
use std::fmt;
use std::str::Utf8Chunk;

use inkwal::{Event, Limits, Value, is_reserved_name};

use super::Template;
use crate::batch::LENGTH_BYTES;

/// Why reading stopped, and where.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct BadLine {
    pub(crate) line: u64,
    pub(crate) fault: String,
}

impl BadLine {
    pub(crate) fn new(line: u64, fault: impl Into<String>) -> Self {
        BadLine { line, fault: fault.into() }
    }
}

/// Something about the input that the user should hear once.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Warning {
    NotUtf8,
    UnmarkedUtf16,
    ValueLeftOut,
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Warning::NotUtf8 => {
                "text that is not UTF-8 is kept byte for byte; to convert it, name its code page, \
                 as in --encoding windows-1252"
            }
            Warning::UnmarkedUtf16 => {
                "this looks like UTF-16 without a byte-order mark, and is read as that; \
                 --encoding says otherwise"
            }
            Warning::ValueLeftOut => {
                "journalctl wrote null in place of a long value; give it --all, or use -o export"
            }
        })
    }
}

/// Text if the bytes are UTF-8, and else the bytes as they are.
pub(crate) fn text_or_bytes(bytes: &[u8]) -> Value<'_> {
    str::from_utf8(bytes).map_or(Value::Bytes(bytes), Value::Text)
}

/// The bytes as text, if journalctl would write them as a JSON string and not as numbers.
pub(super) fn printable(bytes: &[u8]) -> Option<&str> {
    let is_control = |c: char| c.is_control() && c != '\n' && c != '\t';
    str::from_utf8(bytes).ok().filter(|text| !text.contains(is_control))
}

/// An event, and the line of the input that it starts on.
#[derive(Debug)]
pub(crate) struct Record {
    pub(crate) line: u64,
    pub(crate) event: Event,
}

#[derive(Debug)]
pub(crate) struct Events {
    /// The finished events that the caller has yet to take.
    pub(crate) records: Vec<Record>,
    /// The warnings that the caller has yet to take, each with its line.
    pub(crate) warnings: Vec<(u64, Warning)>,
    warned: Vec<Warning>,
    template: Template,
    template_fields: usize,
    limits: Limits,
    draft: Event,
    draft_fields: usize,
}

impl Events {
    pub(crate) fn new(template: Template, limits: Limits) -> Self {
        Events {
            records: Vec::new(),
            warnings: Vec::new(),
            warned: Vec::new(),
            template_fields: template.defaults.fields().chain(template.extras.fields()).count(),
            draft: template.blank.clone(),
            draft_fields: 0,
            template,
            limits,
        }
    }

    pub(super) fn warn(&mut self, line: u64, warning: Warning) {
        if !self.warned.contains(&warning) {
            self.warned.push(warning);
            self.warnings.push((line, warning));
        }
    }

    /// A field's name. It must be UTF-8, so any other byte is spelled `\xNN`, with a warning.
    pub(super) fn name<'a>(&mut self, line: u64, name: &'a [u8]) -> Cow<'a, str> {
        if let Ok(name) = str::from_utf8(name) {
            return name.into();
        }
        self.warn(line, Warning::NotUtf8);
        let spell = |part: Utf8Chunk| format!("{}{}", part.valid(), part.invalid().escape_ascii());
        name.utf8_chunks().map(spell).collect()
    }

    /// Adds a field that should be text, and warns if it is not.
    pub(super) fn text(&mut self, line: u64, name: &str, text: &[u8]) -> Result<(), BadLine> {
        let value = text_or_bytes(text);
        if matches!(value, Value::Bytes(_)) {
            self.warn(line, Warning::NotUtf8);
        }
        self.field(line, name, value)
    }

    /// Adds a field to the event in the making. A name that belongs to the daemon goes behind
    /// `ORIG`, so that an import never passes for the kernel's word.
    pub(super) fn field(&mut self, line: u64, name: &str, value: Value) -> Result<(), BadLine> {
        let name =
            if is_reserved_name(name) { Cow::Owned(["ORIG", name].concat()) } else { name.into() };
        let limit = self.limits.name_bytes;
        if name.len() > limit as usize {
            let fault = format!("a name is past the limit of {limit} bytes (max_name_length)");
            return Err(BadLine::new(line, fault));
        }
        self.draft.push(&name, value);
        self.draft_fields += 1;
        self.check_fields(line, self.draft_fields)?;
        self.check_size(line, self.draft.size_bytes())
    }

    /// Ends the event in the making, which starts on this line.
    pub(super) fn finish(&mut self, line: u64) -> Result<(), BadLine> {
        let draft = std::mem::replace(&mut self.draft, self.template.blank.clone());
        let event = self.template.complete(draft);
        let most_fields = std::mem::take(&mut self.draft_fields) + self.template_fields;
        if most_fields > self.limits.fields as usize {
            self.check_fields(line, event.fields().count())?;
        }
        self.check_size(line, event.size_bytes())?;
        self.records.push(Record { line, event });
        Ok(())
    }

    /// Parsers call this as a line grows, so that an endless one is never held.
    pub(super) fn check_size(&self, line: u64, size_bytes: usize) -> Result<(), BadLine> {
        // An event must also fit in a batch of its own, behind a length.
        let in_batch = self.limits.batch_bytes.saturating_sub(LENGTH_BYTES as u32);
        let (limit, setting) =
            (self.limits.event_bytes, "max_event_size").min((in_batch, "max_batch_size"));
        if size_bytes <= limit as usize {
            return Ok(());
        }
        Err(BadLine::new(line, format!("the event is past the limit of {limit} bytes ({setting})")))
    }

    pub(super) fn check_fields(&self, line: u64, count: usize) -> Result<(), BadLine> {
        let limit = self.limits.fields;
        if count <= limit as usize {
            return Ok(());
        }
        Err(BadLine::new(
            line,
            format!("the event is past the limit of {limit} fields (max_fields)"),
        ))
    }
}
