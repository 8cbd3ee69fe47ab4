//! Journals the lines of a command's output. The command is already running, so a journal that
//! fails does not stop it: the lines are counted, and the count goes into the job's last event.

use std::time::{Duration, Instant};

use inkwal::{Client, Event, Limits, Reason, Seq, Value};

use crate::batch::{Batch, LENGTH_BYTES};
use crate::input::{Lines, Template, text_or_bytes};
use crate::terminal;

/// After waiting a whole deadline in vain, how long the command runs before that is risked again.
const RETRY_AFTER: Duration = Duration::from_secs(30);

#[derive(Debug)]
pub(super) struct Recorder<'a> {
    client: &'a Client,
    template: &'a Template,
    job: Seq,
    line_limit_bytes: usize,
    batch_limit_bytes: usize,
    batch: Batch,
    /// Lines that the caller has yet to hear were not stored.
    unstored: Vec<u8>,
    lost_lines: usize,
    gave_up_at: Option<Instant>,
}

impl<'a> Recorder<'a> {
    pub(super) fn new(
        client: &'a Client,
        limits: Limits,
        template: &'a Template,
        job: Seq,
    ) -> Self {
        let mut recorder = Recorder {
            client,
            template,
            job,
            line_limit_bytes: 0,
            batch_limit_bytes: limits.batch_bytes as usize,
            batch: Batch::default(),
            unstored: Vec::new(),
            lost_lines: 0,
            gave_up_at: None,
        };
        // Both the message and the event have a length in front.
        let overhead_bytes = recorder.event("stdout", b"", true).size_bytes() + 2 * LENGTH_BYTES;
        let limit_bytes = limits.event_bytes.min(limits.batch_bytes) as usize;
        recorder.line_limit_bytes =
            limit_bytes.saturating_sub(overhead_bytes).max(char::MAX_LEN_UTF8);
        recorder
    }

    /// Journals the lines that this piece completes, and returns those that were not stored.
    pub(super) fn record(
        &mut self,
        output: &str,
        lines: &mut Lines,
        mut piece: &[u8],
        last: bool,
    ) -> Vec<u8> {
        loop {
            let complete = lines.gather(&mut piece).is_some();
            while lines.line.len() > self.line_limit_bytes {
                let cut = character_start(&lines.line, self.line_limit_bytes);
                self.add(self.event(output, &lines.line[..cut], true));
                lines.line.drain(..cut);
            }
            if complete || last {
                lines
                    .content()
                    .into_iter()
                    .for_each(|line| self.add(self.event(output, line, false)));
                lines.line.clear();
            }
            if !complete {
                self.store();
                return std::mem::take(&mut self.unstored);
            }
        }
    }

    /// Owns up, in the job's last event and to the user, to the lines that were not stored.
    pub(super) fn close(self, end: Event) -> Event {
        if self.lost_lines == 0 {
            return end;
        }
        let (job, count) = (self.job, self.lost_lines);
        terminal::warn(format_args!("lines of job {job} that may not be in the journal: {count}"));
        end.field("JOB_LINES_LOST", count)
    }

    fn event(&self, output: &str, line: &[u8], continues: bool) -> Event {
        let event = self.template.blank.clone().with("MESSAGE", text_or_bytes(line));
        let mut event = event.field("JOB", self.job).with("JOB_OUTPUT", Value::Text(output));
        if continues {
            event.push("JOB_LINE_CONTINUES", Value::Text("1"));
        }
        self.template.complete(event)
    }

    fn add(&mut self, event: Event) {
        if !self.batch.has_room(&event, self.batch_limit_bytes) {
            self.store();
        }

        self.batch.push(event);
    }

    fn store(&mut self) {
        if !self.batch.events().is_empty() && !self.try_store() {
            self.lost_lines += self.batch.events().len();
            for line in self.batch.events().iter().filter_map(|event| event.get("MESSAGE")) {
                self.unstored.extend(line.as_bytes().iter().chain(b"\n"));
            }
        }
        self.batch.clear();
    }

    fn try_store(&mut self) -> bool {
        if self.gave_up_at.is_some_and(|at| at.elapsed() < RETRY_AFTER) {
            return false;
        }
        let Err(error) = self.client.append_batch(self.batch.events()) else { return true };
        if matches!(error.reason(), Reason::Timeout | Reason::Unavailable) {
            self.gave_up_at = Some(Instant::now());
        }
        if self.lost_lines == 0 {
            terminal::warn(format_args!("output of job {}: {error}", self.job));
        }
        false
    }
}

/// The start of the UTF-8 character that holds the byte at `at`, or `at` if this is not UTF-8.
fn character_start(bytes: &[u8], at: usize) -> usize {
    let starts_one = |at: &usize| bytes[*at] & 0xc0 != 0x80;
    (1..=at).rev().take(char::MAX_LEN_UTF8).find(starts_one).unwrap_or(at)
}
