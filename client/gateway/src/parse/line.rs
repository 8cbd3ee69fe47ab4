//! One line from a stream socket: a JSON object, or text with an optional `<N>` priority.

use inkwal::Event;
use inkwal_input::{LINE_CONTINUES, LINE_CUT, event_of_line, text_or_bytes};

use super::body::collector;
use super::syslog::split_priority;

/// How a piece of input ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    /// It is all there.
    Whole,
    /// Its sender left before the newline.
    Cut,
    /// It is too long, and goes on in the next event.
    Continues,
}

/// Adds the fields of a whole line to `blank`.
pub fn event(line: &[u8], blank: &Event) -> Event {
    let (priority, text) = match split_priority(line) {
        Some((priority, text)) => (Some(priority), text),
        None => (None, line),
    };
    let event = event_of_line(text, &mut collector(blank));
    let event = event.unwrap_or_else(|_| verbatim(text, Ending::Whole, blank));
    match priority.filter(|_| event.get("PRIORITY").is_none()) {
        None => event,
        Some(priority @ ..8) => event.field("PRIORITY", priority),
        Some(both) => event.field("PRIORITY", both % 8).field("SYSLOG_FACILITY", both / 8),
    }
}

/// An event that has these very bytes as its message, and is marked unless they are whole.
pub fn verbatim(bytes: &[u8], ending: Ending, blank: &Event) -> Event {
    let event = blank.clone().with("MESSAGE", text_or_bytes(bytes));
    match ending {
        Ending::Whole => event,
        Ending::Cut => event.field(LINE_CUT, 1),
        Ending::Continues => event.field(LINE_CONTINUES, 1),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_is_an_object_or_text_and_may_have_a_priority() {
        let parsed = |line: &str| event(line.as_bytes(), &Event::new());
        assert_eq!(parsed("<3>disk full"), Event::message("disk full").field("PRIORITY", 3));
        assert_eq!(parsed(r#"<4>{"a":"b"}"#), Event::new().field("a", "b").field("PRIORITY", 4));
        assert_eq!(parsed(r#"{"_UID":"0"}"#), Event::new().field("ORIG_UID", 0));
        for text in ["<b>bold", r#"{"torn":"#, r#"{"a":1} {"b":2}"#, "{}\r{}", "[1]"] {
            assert_eq!(parsed(text), Event::message(text));
        }
    }
}
