//! Journals the lines of a command's output. The command is already running, so a journal that
//! fails does not stop it: the lines are counted, and the count goes into the job's last event.
//!
//! While the daemon answers, the command waits for it, so a flood of output loses nothing. Once a
//! whole deadline has passed in vain, lines are still sent but no longer waited for. The first
//! answer from the daemon ends that state.

use std::collections::VecDeque;

use inkwal::{AppendError, Client, Event, Interest, Limits, Pipeline, Reason, Receipt, Seq, Value};
use inkwal_input::{LENGTH_BYTES, Lines, Template, text_or_bytes};

use crate::batch::Batch;
use crate::terminal;

/// How much output may wait for a daemon that does not answer.
const MAX_WAITING_BYTES: usize = 8 << 20;

/// Lines of one of the command's outputs, each with its line end.
#[derive(Debug)]
pub(super) struct Text {
    pub(super) output: &'static str,
    pub(super) bytes: Vec<u8>,
    lines: usize,
    /// The size of their events.
    sent_bytes: usize,
}

#[derive(Debug)]
pub(super) struct Recorder<'a> {
    pipeline: Pipeline,
    template: &'a Template,
    job: Seq,
    line_limit_bytes: usize,
    batch_limit_bytes: usize,
    batch: Batch,
    /// One for each batch that has no outcome yet.
    waiting: VecDeque<Text>,
    waiting_bytes: usize,
    /// What the caller has yet to hear was not stored.
    pub(super) unstored: Vec<Text>,
    lost_lines: usize,
    is_stalled: bool,
}

impl<'a> Recorder<'a> {
    pub(super) fn new(client: &Client, limits: Limits, template: &'a Template, job: Seq) -> Self {
        let mut recorder = Recorder {
            // A full window would make the command wait, so the bound is kept here.
            pipeline: client.pipeline().window(usize::MAX, usize::MAX),
            template,
            job,
            line_limit_bytes: 0,
            batch_limit_bytes: limits.batch_bytes as usize,
            batch: Batch::default(),
            waiting: VecDeque::new(),
            waiting_bytes: 0,
            unstored: Vec::new(),
            lost_lines: 0,
            is_stalled: false,
        };
        // Both the message and the event have a length in front.
        let overhead_bytes = recorder.event("stdout", b"", true).size_bytes() + 2 * LENGTH_BYTES;
        let limit_bytes = limits.event_bytes.min(limits.batch_bytes) as usize;
        recorder.line_limit_bytes = limit_bytes.saturating_sub(overhead_bytes);
        recorder
    }

    /// Journals the lines that this piece completes.
    pub(super) fn record(
        &mut self,
        output: &'static str,
        lines: &mut Lines,
        mut piece: &[u8],
        last: bool,
    ) {
        loop {
            let complete = lines.gather(&mut piece).is_some();
            while let Some(part) = lines.split_excess(self.line_limit_bytes) {
                self.add(output, &part, true);
            }
            if complete || last {
                lines.content().into_iter().for_each(|line| self.add(output, line, false));
                lines.line.clear();
            }
            if !complete {
                return self.send(output);
            }
        }
    }

    /// What to wait for before the next [`advance`](Self::advance).
    pub(super) fn interest(&self) -> Interest<'_> {
        self.pipeline.interest()
    }

    /// Takes the outcomes that need no waiting.
    pub(super) fn advance(&mut self) {
        if !self.waiting.is_empty() {
            self.pipeline.advance();
        }
        while let Some(outcome) = self.pipeline.try_outcome() {
            self.account(outcome);
        }
    }

    /// Waits for every outcome.
    pub(super) fn drain(&mut self) {
        while let Some(outcome) = self.pipeline.outcome() {
            self.account(outcome);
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

    fn add(&mut self, output: &'static str, line: &[u8], continues: bool) {
        let event = self.event(output, line, continues);
        if !self.batch.has_room(&event, self.batch_limit_bytes) {
            self.send(output);
        }
        self.batch.push(event);
    }

    fn send(&mut self, output: &'static str) {
        let events = self.batch.events();
        if events.is_empty() {
            return;
        }
        let mut text = Text { output, bytes: Vec::new(), lines: events.len(), sent_bytes: 0 };
        for event in events {
            text.bytes.extend_from_slice(event.get("MESSAGE").map_or(&[], |line| line.as_bytes()));
            text.bytes.push(b'\n');
            text.sent_bytes += event.size_bytes();
        }
        if self.is_stalled && self.waiting_bytes >= MAX_WAITING_BYTES {
            self.lose(text);
        } else {
            self.pipeline.send_batch(events);
            self.pipeline.flush();
            self.waiting_bytes += text.sent_bytes;
            self.waiting.push_back(text);
        }
        self.batch.clear();
        while !self.is_stalled
            && let Some(outcome) = self.pipeline.outcome()
        {
            self.account(outcome);
        }
    }

    fn account(&mut self, outcome: Result<Receipt, AppendError>) {
        let Some(text) = self.waiting.pop_front() else { return };
        self.waiting_bytes -= text.sent_bytes;
        let reason = outcome.as_ref().err().map(AppendError::reason);
        self.is_stalled = matches!(reason, Some(Reason::Timeout | Reason::Unavailable));
        if let Err(error) = outcome {
            if self.lost_lines == 0 {
                terminal::warn(format_args!("output of job {}: {error}", self.job));
            }
            self.lose(text);
        }
    }

    fn lose(&mut self, text: Text) {
        self.lost_lines += text.lines;
        self.unstored.push(text);
    }
}
