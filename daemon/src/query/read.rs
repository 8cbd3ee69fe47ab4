//! Answers `Read`: the selected events as frames.

use std::ops::ControlFlow;

use inkwal_proto::wire::{self, Reply};
use inkwal_proto::{Context, Problem, Seq};

use super::job::{Job, Next, OUTPUT_BYTES, Turn};
use super::scan::Seen;
use super::selection::Selection;
use crate::index::Found;

#[derive(Debug)]
pub(super) struct Read {
    selection: Selection,
    /// The last that was sent.
    context: Option<Context>,
    /// What the follower was waiting for when it was last told that it has caught up.
    awaited: Option<Seq>,
}

impl Read {
    pub(super) fn new(selection: Selection) -> Self {
        Read { selection, context: None, awaited: None }
    }
}

impl Job for Read {
    fn advance(&mut self, turn: &Turn<'_>, out: &mut Vec<u8>) -> Result<Next, Problem> {
        let next = self.selection.advance(turn, &mut |seen| {
            match seen {
                Seen::Event(found) => put_event(out, &mut self.context, turn, found),
                Seen::Untimed => {}
                Seen::Gap(gap) => wire::put_frame(out, &Reply::Gap(gap)),
            }
            if out.len() < OUTPUT_BYTES {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        })?;
        let awaited = Some(self.selection.awaited());
        match next {
            Next::Done => wire::put_frame(out, &Reply::End),
            Next::Commit if self.awaited != awaited => {
                wire::put_frame(out, &Reply::CaughtUp(self.selection.passed(turn)?));
                self.awaited = awaited;
            }
            Next::Commit | Next::Turn => {}
        }
        Ok(next)
    }

    fn held_bytes(&self) -> usize {
        self.selection.held_bytes()
    }
}

#[inline]
fn put_event(out: &mut Vec<u8>, sent: &mut Option<Context>, turn: &Turn<'_>, found: &Found<'_>) {
    let commit = found.commit;
    if sent.as_ref().is_none_or(|sent| sent.commit != commit.hash || sent.sender != found.sender) {
        let mut sender = sent.take().map(|sent| sent.sender).unwrap_or_default();
        found.sender.clone_into(&mut sender);
        let (journal, time_us, boot) = (turn.view.manifest.journal, commit.time_us, commit.boot);
        let reply = Reply::Context(Context { journal, time_us, boot, commit: commit.hash, sender });
        wire::put_frame(out, &reply);
        if let Reply::Context(context) = reply {
            *sent = Some(context);
        }
    }
    wire::put_frame(out, &Reply::Event { seq: found.seq, event: found.bytes });
}
