//! Where the parsers put events: each is completed, checked against the daemon's limits and kept
//! with its line number. Checking here names the bad line, and lets all before it be stored.

use std::borrow::Cow;
use std::mem::discriminant;
use std::str::Utf8Chunk;

use inkwal::{Event, Limits, Value, is_reserved_name};

use crate::template::Template;
use crate::warning::Warning;

/// The most that a batch spends on one event's length.
pub const LENGTH_BYTES: usize = 5;
/// Marks an event that holds what is left of a line or an entry.
pub const LINE_CUT: &str = "LINE_CUT";
/// Marks an event that holds a part of a line, other than the last.
pub const LINE_CONTINUES: &str = "LINE_CONTINUES";

/// Why reading stopped, and where.
#[derive(Debug, PartialEq, Eq)]
pub struct BadLine {
    /// Lines count from 1.
    pub line: u64,
    /// What is wrong, and what to do about it.
    pub fault: String,
}

impl BadLine {
    pub(crate) fn new(line: u64, fault: impl Into<String>) -> Self {
        BadLine { line, fault: fault.into() }
    }

    pub(crate) fn with_hint(self, hint: &str) -> Self {
        BadLine { fault: format!("{}; {hint}", self.fault), ..self }
    }
}

/// Text if the bytes are UTF-8, and else the bytes as they are.
pub fn text_or_bytes(bytes: &[u8]) -> Value<'_> {
    str::from_utf8(bytes).map_or(Value::Bytes(bytes), Value::Text)
}

/// The bytes as text, if journalctl would write them as a JSON string and not as numbers.
pub(crate) fn printable(bytes: &[u8]) -> Option<&str> {
    let is_control = |c: char| c.is_control() && c != '\n' && c != '\t';
    str::from_utf8(bytes).ok().filter(|text| !text.contains(is_control))
}

/// An event, and the line of the input that it starts on.
#[derive(Debug)]
pub struct Record {
    /// Lines count from 1.
    pub line: u64,
    /// Complete, and within the limits.
    pub event: Event,
}

/// Collects the events of one input.
#[derive(Debug)]
pub struct Events {
    /// The finished events that the caller has yet to take.
    pub records: Vec<Record>,
    /// The warnings that the caller has yet to take, each with its line.
    pub warnings: Vec<(u64, Warning)>,
    warned: Vec<Warning>,
    template: Template,
    template_fields: usize,
    limits: Limits,
    /// What a marked line of text takes beyond its message.
    line_overhead_bytes: usize,
    draft: Event,
    draft_fields: usize,
}

impl Events {
    /// Every event is completed from the template, and checked against the limits.
    pub fn new(template: Template, limits: Limits) -> Self {
        let marked = template.message(Value::Text("")).field(LINE_CONTINUES, 1);
        Events {
            line_overhead_bytes: marked.size_bytes() + LENGTH_BYTES,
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

    pub(crate) fn warn(&mut self, line: u64, warning: Warning) {
        if !self.warned.iter().any(|given| discriminant(given) == discriminant(&warning)) {
            self.warned.push(warning.clone());
            self.warnings.push((line, warning));
        }
    }

    /// A field's name. It must be UTF-8, so any other byte is spelled `\xNN`, with a warning.
    pub(crate) fn name<'a>(&mut self, line: u64, name: &'a [u8]) -> Cow<'a, str> {
        if let Ok(name) = str::from_utf8(name) {
            return name.into();
        }
        self.warn(line, Warning::NotUtf8);
        let spell = |part: Utf8Chunk| format!("{}{}", part.valid(), part.invalid().escape_ascii());
        name.utf8_chunks().map(spell).collect()
    }

    /// Adds a field that should be text, and warns if it is not.
    pub(crate) fn text(&mut self, line: u64, name: &str, text: &[u8]) -> Result<(), BadLine> {
        let value = text_or_bytes(text);
        if matches!(value, Value::Bytes(_)) {
            self.warn(line, Warning::NotUtf8);
        }
        self.field(line, name, value)
    }

    /// Adds a field to the event in the making. A name that belongs to the daemon goes behind
    /// `ORIG`, so that an import never passes for the kernel's word.
    pub(crate) fn field(&mut self, line: u64, name: &str, value: Value) -> Result<(), BadLine> {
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
    pub(crate) fn finish(&mut self, line: u64) -> Result<(), BadLine> {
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

    /// Ends the event in the making, and marks it as incomplete.
    pub(crate) fn finish_cut(&mut self, line: u64) -> Result<(), BadLine> {
        self.warn(line, Warning::LineCut);
        self.field(line, LINE_CUT, Value::Text("1"))?;
        self.finish(line)
    }

    /// Forgets the event in the making.
    pub(crate) fn discard(&mut self) {
        (self.draft, self.draft_fields) = (self.template.blank.clone(), 0);
    }

    /// Adds an event that has this line of text as its message.
    pub(crate) fn line(&mut self, line: u64, text: &[u8]) -> Result<(), BadLine> {
        self.text(line, "MESSAGE", text)?;
        self.finish(line)
    }

    /// Adds what is left of a line that was cut.
    pub(crate) fn cut_line(&mut self, line: u64, text: &[u8]) -> Result<(), BadLine> {
        self.text(line, "MESSAGE", text)?;
        self.finish_cut(line)
    }

    /// Adds a part of a line that goes on in the next event.
    pub(crate) fn line_part(&mut self, line: u64, text: &[u8]) -> Result<(), BadLine> {
        self.warn(line, Warning::LineSplit);
        self.text(line, "MESSAGE", text)?;
        self.field(line, LINE_CONTINUES, Value::Text("1"))?;
        self.finish(line)
    }

    /// The longest line of text that is sure to fit in an event.
    pub fn message_room_bytes(&self) -> usize {
        (self.size_limit().0 as usize).saturating_sub(self.line_overhead_bytes)
    }

    /// The size that an event may have, and the setting that says so.
    fn size_limit(&self) -> (u32, &'static str) {
        // An event must also fit in a batch of its own, behind a length.
        let in_batch = self.limits.batch_bytes.saturating_sub(LENGTH_BYTES as u32);
        (self.limits.event_bytes, "max_event_size").min((in_batch, "max_batch_size"))
    }

    /// Parsers call this as a line grows, so that an endless one is never held.
    pub(crate) fn check_size(&self, line: u64, size_bytes: usize) -> Result<(), BadLine> {
        let (limit, setting) = self.size_limit();
        if size_bytes <= limit as usize {
            return Ok(());
        }
        Err(BadLine::new(line, format!("the event is past the limit of {limit} bytes ({setting})")))
    }

    pub(crate) fn check_fields(&self, line: u64, count: usize) -> Result<(), BadLine> {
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
