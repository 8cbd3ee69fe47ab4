//! How far a source has been stored. The daemon keeps this as text that it does not interpret.

use std::fmt;
use std::path::Path;

/// A longer path loses its front, which leaves enough to show and to compare.
const MAX_PATH_BYTES: usize = 200;
const VERSION: &str = "1";

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Position {
    /// The path that is followed. The file that is being read may have been rotated away from it.
    pub(crate) path: String,
    /// How much of that file has been read. This is 0 only until the source has read anything, and
    /// `modified_ns` is then the time of the newest rotated file that is not to be read.
    pub(crate) read_bytes: u64,
    /// Recognises those bytes in a file of any name, compressed or not.
    pub(super) fingerprint: u64,
    /// Where a parser can start afresh, and how many lines lie before that.
    pub(super) restart_bytes: u64,
    pub(super) restart_lines: u64,
    /// How many of the events from there on are stored.
    pub(super) stored_events: u64,
    /// The identity of the file, and the time of its last change, when it was last read.
    pub(super) file: u64,
    pub(super) modified_ns: u64,
    /// The identity of the file that was last read at the path itself. If that one is still there
    /// after a rotation, it was truncated.
    pub(super) live_file: u64,
    /// Whether the file is done with, and a gap after it has been recorded.
    pub(super) is_closed: bool,
    /// The identity and the size of the renamed file before this one, to notice late writes.
    pub(super) previous: Option<(u64, u64)>,
}

impl Position {
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let (numbers, path) = text.strip_prefix(VERSION)?.strip_prefix(':')?.split_once(':')?;
        let mut numbers = numbers.split(',').map(|number| u64::from_str_radix(number, 16).ok());
        let mut next = || numbers.next().flatten();
        Some(Position {
            path: path.into(),
            read_bytes: next()?,
            fingerprint: next()?,
            restart_bytes: next()?,
            restart_lines: next()?,
            stored_events: next()?,
            file: next()?,
            modified_ns: next()?,
            live_file: next()?,
            is_closed: next()? == 1,
            previous: next().zip(next()),
        })
    }

    /// A path in the form that a position holds.
    pub(super) fn show_path(path: &Path) -> String {
        let path = path.to_string_lossy().replace(char::is_control, "?");
        path[path.ceil_char_boundary(path.len().saturating_sub(MAX_PATH_BYTES))..].into()
    }
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let numbers = [
            self.fingerprint,
            self.restart_bytes,
            self.restart_lines,
            self.stored_events,
            self.file,
            self.modified_ns,
            self.live_file,
            self.is_closed.into(),
        ];
        write!(f, "{VERSION}:{:x}", self.read_bytes)?;
        let previous = self.previous.into_iter().flat_map(<[u64; 2]>::from);
        numbers.into_iter().chain(previous).try_for_each(|number| write!(f, ",{number:x}"))?;
        write!(f, ":{}", self.path)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stored_position_keeps_its_meaning() {
        let text = "1:10,2,3,4,5,6,7,8,1,9,a:/var/log/a:b.log";
        let expected = Position {
            path: "/var/log/a:b.log".into(),
            read_bytes: 16,
            fingerprint: 2,
            restart_bytes: 3,
            restart_lines: 4,
            stored_events: 5,
            file: 6,
            modified_ns: 7,
            live_file: 8,
            is_closed: true,
            previous: Some((9, 10)),
        };
        assert_eq!((expected.to_string(), Position::parse(text)), (text.into(), Some(expected)));
        assert_eq!(Position::parse(&text.replacen('1', "2", 1)), None);
    }
}
