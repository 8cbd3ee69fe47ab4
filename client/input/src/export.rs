//! journald's export format. A blank line ends an entry. A field is a `NAME=text` line, or a
//! `NAME` line, a little-endian `u64` length, that many bytes and a LF.

use inkwal::Value;

use crate::events::{BadLine, Events, printable};
use crate::lines::Lines;
use crate::parser::Parser;

const LENGTH_BYTES: usize = size_of::<u64>();

#[derive(Debug, Default)]
pub(crate) struct Export {
    lines: Lines,
    /// The first line of the entry in the making.
    entry: Option<u64>,
    binary: Option<Binary>,
    /// Whether journalctl wrote this. It ends every entry with a blank line, while a person may not.
    from_journal: bool,
}

/// A field in the binary form, while it arrives.
#[derive(Debug)]
struct Binary {
    line: u64,
    name: String,
    /// The length and then the value.
    bytes: Vec<u8>,
}

impl Binary {
    /// Moves bytes from `input` until `size` are here, and says whether they are.
    fn gather(&mut self, size: usize, input: &mut &[u8], lines: &mut Lines) -> bool {
        let (taken, rest) = input.split_at(size.saturating_sub(self.bytes.len()).min(input.len()));
        self.bytes.extend_from_slice(taken);
        lines.pass_over(taken);
        *input = rest;
        self.bytes.len() >= size
    }

    /// The size that `bytes` will reach, once the length is here.
    fn full_size(&self) -> Option<usize> {
        let length = u64::from_le_bytes(*self.bytes.first_chunk()?);
        Some(usize::try_from(length).unwrap_or(usize::MAX).saturating_add(LENGTH_BYTES))
    }

    fn add_to(&self, events: &mut Events) -> Result<(), BadLine> {
        let bytes = &self.bytes[LENGTH_BYTES..];
        events.field(
            self.line,
            &self.name,
            printable(bytes).map_or(Value::Bytes(bytes), Value::Text),
        )
    }
}

fn not_a_field(line: u64) -> BadLine {
    BadLine::new(line, "expected NAME=VALUE, or a name, a length and that many bytes")
}

impl Export {
    fn take_line(&mut self, line: u64, events: &mut Events) -> Result<(), BadLine> {
        if self.lines.is_cut() {
            return self.end_cut_entry(line, events);
        }
        let Some(content) = self.lines.content() else {
            self.lines.line.clear();
            return self.end_entry(events);
        };
        self.entry.get_or_insert(line);
        self.from_journal |= content.starts_with(b"__CURSOR=");
        self.from_journal |= content.starts_with(b"__REALTIME_TIMESTAMP=");
        let equals = memchr::memchr(b'=', content);
        let name = &*events.name(line, &content[..equals.unwrap_or(content.len())]);
        match equals {
            Some(equals) => events.text(line, name, &content[equals + 1..])?,
            // Whatever changed the line ends also changed the bytes that the length counts.
            None if self.lines.ended_in_cr() => {
                let fault = "expected NAME=VALUE; a binary field cannot be read once an export's \
                             line ends were changed, so use the file as journalctl wrote it";
                return Err(BadLine::new(line, fault));
            }
            None => self.binary = Some(Binary { line, name: name.into(), bytes: Vec::new() }),
        }
        self.lines.line.clear();
        Ok(())
    }

    fn take_binary(&mut self, input: &mut &[u8], events: &mut Events) -> Result<(), BadLine> {
        let Some(binary) = &mut self.binary else { return Ok(()) };
        binary.gather(LENGTH_BYTES, input, &mut self.lines);
        let Some(size) = binary.full_size() else { return Ok(()) };
        // Eight bytes of text make a length that no real value has.
        if size > u32::MAX as usize {
            return Err(not_a_field(binary.line));
        }
        events.check_size(binary.line, size - LENGTH_BYTES)?;
        if !binary.gather(size, input, &mut self.lines) {
            return Ok(());
        }
        match input.split_off_first() {
            None => return Ok(()),
            Some(b'\n') => self.lines.pass_over(b"\n"),
            Some(_) => return Err(not_a_field(binary.line)),
        }
        binary.add_to(events)?;
        self.binary = None;
        Ok(())
    }

    /// Keeps what there is of an entry that was cut, and marks it.
    fn end_cut_entry(&mut self, line: u64, events: &mut Events) -> Result<(), BadLine> {
        if let Some(content) = self.lines.content() {
            self.entry.get_or_insert(line);
            let equals = memchr::memchr(b'=', content).unwrap_or(content.len());
            let name = events.name(line, &content[..equals]);
            events.text(line, &name, content.get(equals + 1..).unwrap_or_default())?;
        }
        self.lines.line.clear();
        self.entry.take().map_or(Ok(()), |line| events.finish_cut(line))
    }

    fn end_entry(&mut self, events: &mut Events) -> Result<(), BadLine> {
        self.entry.take().map_or(Ok(()), |line| events.finish(line))
    }
}

impl Parser for Export {
    fn feed(&mut self, mut input: &[u8], events: &mut Events) -> Result<(), BadLine> {
        while !input.is_empty() {
            if self.binary.is_some() {
                self.take_binary(&mut input, events)?;
            } else if let Some(line) = self.lines.gather(&mut input) {
                self.take_line(line, events)?;
            }
        }
        events.check_size(self.line(), self.lines.line.len())
    }

    fn finish(&mut self, events: &mut Events) -> Result<(), BadLine> {
        self.lines.settle_zeros();
        let lacks_line_end = self.lines.content().is_some();
        if lacks_line_end {
            self.take_line(self.line(), events)?;
        }
        if let Some(line) = self.entry.filter(|_| self.from_journal) {
            let fault = "the input is cut short: it ends inside this entry, before the empty line \
                         that journalctl writes after each";
            return Err(BadLine::new(line, fault));
        }
        if let Some(binary) = &self.binary {
            if binary.full_size() != Some(binary.bytes.len()) {
                return Err(BadLine::new(binary.line, "the input ends inside a field"));
            }
            binary.add_to(events)?;
        } else if lacks_line_end {
            return self.end_cut_entry(self.line(), events);
        }
        self.end_entry(events)
    }

    fn cut_off(&mut self, events: &mut Events) -> Result<(), BadLine> {
        if let Some(binary) = self.binary.take().filter(|it| it.bytes.len() > LENGTH_BYTES) {
            binary.add_to(events)?;
        }
        self.end_cut_entry(self.line(), events)
    }

    fn is_at_rest(&self) -> bool {
        self.entry.is_none()
    }

    fn line(&self) -> u64 {
        self.lines.number()
    }
}
