//! Finds the end of one JSON object while it arrives.
//!
//! This only follows brackets and strings, to bound the object's depth and to note where its
//! members are. [`object`](crate::object) judges what is inside.

use crate::events::{BadLine, Events};
use crate::object::Object;

/// The object itself is the first level.
const MAX_DEPTH: usize = 128;

#[derive(Debug, Default)]
pub(crate) struct Scanner {
    pub(crate) object: Object,
    /// 0 outside an object.
    depth: usize,
    in_string: bool,
    escaped: bool,
    /// The last byte of the object that was not white space.
    previous: u8,
    lines_ended: u64,
    after_cr: bool,
}

impl Scanner {
    /// Takes the opening brace of an object.
    pub(crate) fn begin(&mut self, line: u64) {
        self.object.begin(line);
        (self.depth, self.previous, self.in_string, self.escaped) = (1, b'{', false, false);
    }

    pub(crate) fn is_inside(&self) -> bool {
        self.depth > 0
    }

    /// Whether the last byte opened the array of the member with this name.
    pub(crate) fn is_at_array(&self, name: &str) -> bool {
        let opens_array = self.depth == 2 && self.object.text.ends_with(b"[") && !self.in_string;
        opens_array && self.object.is_in_member(name)
    }

    /// Leaves the object unfinished, and hands it over.
    pub(crate) fn leave(&mut self) -> Object {
        self.depth = 0;
        std::mem::take(&mut self.object)
    }

    /// Goes on with an object that was left at the start of an array, which has now ended.
    pub(crate) fn return_to(&mut self, object: Object) {
        (self.object, self.depth, self.previous) = (object, 1, b']');
        self.object.text.push(b']');
    }

    /// Goes back to before the object, and returns the text that must be taken again.
    pub(crate) fn rewind(&mut self) -> Vec<u8> {
        self.go_to_line(self.object.line);
        self.leave().text
    }

    pub(crate) fn go_to_line(&mut self, line: u64) {
        (self.lines_ended, self.after_cr) = (line - 1, false);
    }

    /// The number of the line that the next byte belongs to.
    pub(crate) fn line(&self) -> u64 {
        self.lines_ended + 1
    }

    pub(crate) fn count_lines(&mut self, byte: u8) {
        let ends = byte == b'\r' || (byte == b'\n' && !self.after_cr);
        self.after_cr = byte == b'\r';
        self.lines_ended += u64::from(ends);
    }

    /// Adds bytes to the object, up to its end or if asked the start of a member's array.
    /// Returns how many.
    pub(crate) fn scan(
        &mut self,
        input: &[u8],
        stops_at_arrays: bool,
        events: &Events,
    ) -> Result<usize, BadLine> {
        let base = self.object.text.len();
        let mut at = 0;
        while self.depth > 0
            && let Some(&byte) = input.get(at)
        {
            if self.in_string {
                at += self.pass_string(&input[at..]);
                continue;
            }
            at += 1;
            self.count_lines(byte);
            match byte {
                b' ' | b'\t' | b'\n' | b'\r' => continue,
                b'"' => self.in_string = true,
                // No value can start here, so a closing bracket was lost, and waiting for it
                // would swallow every line that follows.
                b'{' | b'[' if !matches!(self.previous, b':' | b',' | b'[') => self.depth = 0,
                b'{' | b'[' if self.depth == MAX_DEPTH => {
                    let fault = format!("the object is nested deeper than {MAX_DEPTH} levels");
                    return Err(BadLine::new(self.object.line, fault));
                }
                b'[' if self.depth == 1 && stops_at_arrays => {
                    (self.depth, self.previous) = (2, byte);
                    break;
                }
                b'{' | b'[' => self.depth += 1,
                b':' if self.depth == 1 => self.object.begin_value(base + at - 1),
                b',' | b'}' if self.depth == 1 => {
                    let count = self.object.end_member(base + at - 1);
                    events.check_fields(self.object.line, count)?;
                    self.object.is_complete = byte == b'}';
                    self.depth -= usize::from(byte == b'}');
                }
                b'}' | b']' => self.depth -= 1,
                _ => {}
            }
            self.previous = byte;
        }
        self.object.text.extend_from_slice(&input[..at]);
        Ok(at)
    }

    /// Passes over bytes of a string, up to its end or an escape, and returns how many.
    fn pass_string(&mut self, input: &[u8]) -> usize {
        if std::mem::take(&mut self.escaped) {
            return 1;
        }
        let stop = input.iter().position(|&byte| matches!(byte, b'"' | b'\\' | ..b' '));
        let Some(stop) = stop else { return input.len() };
        match input[stop] {
            b'"' => self.in_string = false,
            b'\\' => self.escaped = true,
            // No string holds a line end or the like: the object cannot become valid.
            _ => self.depth = 0,
        }
        stop + 1
    }
}
