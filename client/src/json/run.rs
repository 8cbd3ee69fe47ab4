//! Many entries in a row, most of which share the daemon's fields with the one before.

use std::sync::Arc;

use inkwal_proto::Context;

use super::{decimal, put_daemons_fields, put_own_fields};
use crate::Entry;

/// JSON never holds this byte as it is.
const SEQ_MARK: u8 = 0;

/// Writes what [`write_json`](super::write_json) does, and renders the daemon's fields only when
/// they change.
#[derive(Debug, Default)]
pub struct JsonRun {
    context: Option<Arc<Context>>,
    stream: Vec<u8>,
    rendered: Vec<u8>,
    /// Where in `rendered` the sequence number goes.
    marks: [usize; 2],
}

impl JsonRun {
    /// Appends the entry to `out`, without a newline.
    pub fn write(&mut self, entry: &Entry, out: &mut Vec<u8>) {
        let stream = entry.event().as_raw().stream;
        let is_known =
            self.context.as_ref().is_some_and(|known| Arc::ptr_eq(known, entry.context()));
        if !is_known || self.stream != stream {
            self.context = Some(entry.context().clone());
            stream.clone_into(&mut self.stream);
            self.rendered.clear();
            put_daemons_fields::<false, _>(entry, &[SEQ_MARK], &|_| true, &mut self.rendered);
            let mut marks = (0..).zip(&self.rendered).filter(|(_, byte)| **byte == SEQ_MARK);
            self.marks = [(); 2].map(|()| marks.next().map_or(0, |(at, _)| at));
        }
        let (mut digits, mut from) = ([0; 20], 0);
        let seq = decimal(entry.seq().0, &mut digits);
        for mark in self.marks {
            out.extend_from_slice(&self.rendered[from..mark]);
            out.extend_from_slice(seq);
            from = mark + 1;
        }
        out.extend_from_slice(&self.rendered[from..]);
        put_own_fields::<false, _>(entry, &|_| true, out);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Event, Seq, write_json};

    #[test]
    fn a_run_is_written_as_its_entries_are_alone() {
        let contexts = [1, 2].map(|time_us| {
            let (journal, boot, commit, sender) = Default::default();
            Arc::new(Context { journal, time_us, boot, commit, sender })
        });
        let mut run = JsonRun::default();
        for (seq, (context, stream)) in
            (8..).zip([(0, "a"), (0, "a"), (0, "\0"), (1, "\0"), (0, "a")])
        {
            let event = Event::message("m").in_stream(stream);
            let entry = Entry::new(Seq(seq), contexts[context].clone(), event);
            let (mut alone, mut in_run) = (Vec::new(), Vec::new());
            write_json(&entry, &mut alone);
            run.write(&entry, &mut in_run);
            assert_eq!(String::from_utf8(in_run), String::from_utf8(alone));
        }
    }

    #[test]
    fn a_special_byte_is_found_at_any_place_in_any_length() {
        for (len, at) in (1..50).flat_map(|len| (0..len).map(move |at| (len, at))) {
            let mut text = vec![b'a'; len];
            assert!(!super::super::needs_escapes(&text));
            text[at] = b'"';
            assert!(super::super::needs_escapes(&text), "{at} of {len}");
        }
    }
}
