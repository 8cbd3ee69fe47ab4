//! One commit in the making: what becomes of each request in it.

use std::sync::atomic::Ordering;

use inkwal_proto::{Problem, Reason, Receipt, Seq};
use inkwal_wal::Error;
use inkwal_wal::raw::Draft;

use super::outcome::{CommitHash, Outcome, Stored};
use super::producers::{Lookup, RequestRun};
use super::state::{JournalState, Note};
use super::submission::{Request, Submission};
use crate::metrics::CommitCounts;

/// Where a request's events are.
enum Decided {
    /// From this number on, so many, in this commit.
    Now(Seq, u32),
    Before(Stored),
}

/// The state moves ahead of the disk, so that a request and its resend can meet in one commit; if
/// the write then fails, nothing is ever answered from it.
pub(super) struct PendingCommit<'a> {
    state: &'a mut JournalState,
    counts: &'a mut CommitCounts,
    /// `None` if there is no room, or nothing to write.
    draft: Option<Draft<'a>>,
    hash: CommitHash,
    now_us: u64,
    /// The latest requests and their `settled`, while one note can still cover them all.
    unnoted: Option<(RequestRun, u64)>,
    decided: Vec<Outcome<Decided>>,
}

impl<'a> PendingCommit<'a> {
    pub(super) fn new(
        state: &'a mut JournalState,
        counts: &'a mut CommitCounts,
        draft: Option<Draft<'a>>,
        now_us: u64,
    ) -> Self {
        let hash = CommitHash::default();
        PendingCommit { state, counts, draft, hash, now_us, unnoted: None, decided: Vec::new() }
    }

    /// Decides on these requests of the submission.
    pub(super) fn take(&mut self, submission: &Submission, requests: &[Request]) {
        self.decided.reserve(requests.len());
        for request in requests {
            let outcome = self.decide(submission, request);
            self.decided.push(outcome);
        }
        self.note_requests(submission);
    }

    /// Writes the commit, and only then adds each request's outcome to `outcomes`.
    pub(super) fn finish(self, outcomes: &mut Vec<Outcome>) -> Result<(), Error> {
        if let Some(draft) = self.draft.filter(|draft| !draft.is_empty()) {
            let header = draft.commit()?;
            self.hash.set(header.hash);
            self.counts.lacked_room = false;
            self.counts.commits += 1;
            self.counts.events += u64::from(header.count);
            self.counts.bytes += u64::from(header.padded_bytes);
        }
        let receipt = |decided| -> Option<Receipt> {
            match decided {
                Decided::Now(first, count) => self.hash.receipt(first, count),
                Decided::Before(Stored { first, count, commit }) => commit.receipt(first, count),
            }
        };
        for outcome in self.decided {
            outcomes.push(match outcome {
                Outcome::Durable(decided) => Outcome::Durable(
                    receipt(decided).ok_or_else(|| Error::Stopped("a commit has failed".into()))?,
                ),
                Outcome::Refused(problem) => Outcome::Refused(problem),
                Outcome::Unknown(problem) => Outcome::Unknown(problem),
            });
        }
        Ok(())
    }

    fn decide(&mut self, submission: &Submission, request: &Request) -> Outcome<Decided> {
        let chain_is_broken = &submission.source.chain_is_broken;
        let lookup = self.look_up(submission, request);
        let outcome = match self.answer_without_storing(submission, request, lookup) {
            Some(outcome) => {
                self.counts.duplicates += u64::from(matches!(outcome, Outcome::Durable(_)));
                outcome
            }
            None => self.store(submission, request),
        };
        self.counts.refused += u64::from(matches!(outcome, Outcome::Refused(_)));
        // A repeat of a key is durable even past a break, and must not mend it.
        let stays_broken = request.chained && chain_is_broken.load(Ordering::Relaxed);
        let is_broken = stays_broken || !matches!(outcome, Outcome::Durable(_));
        chain_is_broken.store(is_broken, Ordering::Relaxed);
        outcome
    }

    fn look_up(&mut self, submission: &Submission, request: &Request) -> Lookup {
        // What follows the producer's latest stored request is new, whatever the state holds.
        if self.unnoted.is_some_and(|(latest, _)| request.counter >= latest.end_counter()) {
            return Lookup::New;
        }
        self.note_requests(submission);
        let producer = &submission.source.producer;
        self.state.producers.look_up(producer, request.counter, request.resend_after)
    }

    /// The duplicate comes first: "refused" must prove that no earlier send was stored.
    fn answer_without_storing(
        &self,
        Submission { source, .. }: &Submission,
        request: &Request,
        lookup: Lookup,
    ) -> Option<Outcome<Decided>> {
        let refuse = |reason, message: &str| Outcome::Refused(Problem::new(reason, message));
        let keyed = request.key.and_then(|key| Some((key.content, self.state.keys.look_up(&key)?)));
        Some(match (lookup, keyed, &request.leaves) {
            (Lookup::Stored(stored), ..) => Outcome::Durable(Decided::Before(stored)),
            (_, Some((content, used)), _) if content == used.key.content => {
                Outcome::Durable(Decided::Before(used.stored.clone()))
            }
            (Lookup::Forgotten, ..) => Outcome::Unknown(Problem::new(
                Reason::Forgotten,
                "the daemon cannot see back to when this request was first sent",
            )),
            (_, _, Err(problem)) => Outcome::Refused(problem.clone()),
            (_, Some((_, used)), _) => refuse(
                Reason::KeyConflict,
                &format!(
                    "the key was already used with other content, by event {}",
                    used.stored.first
                ),
            ),
            (Lookup::Overtaken, ..) => {
                refuse(Reason::OutOfOrder, "it was not stored, and a later request already is")
            }
            _ if request.chained && source.chain_is_broken.load(Ordering::Relaxed) => {
                refuse(Reason::OutOfOrder, "an earlier request of its chain was not stored")
            }
            (Lookup::New, None, Ok(_)) => return None,
        })
    }

    fn store(&mut self, submission: &Submission, request: &Request) -> Outcome<Decided> {
        let Some(draft) = &mut self.draft else {
            self.counts.lacked_room = true;
            return Outcome::Refused(Problem::new(Reason::NoSpace, Error::Full.to_string()));
        };
        let first = draft.next_seq();
        for (leaf, event) in submission.events(request) {
            draft.event(&submission.source.sender, leaf, event);
        }
        let count = (draft.next_seq().0 - first.0) as u32;
        if let Some(key) = request.key {
            self.note(Note::Key { key, first, count });
        }
        let (first_counter, settled) = (request.counter, request.settled);
        let run = RequestRun { first_counter, requests: 1, first_seq: first, events_each: count };
        if !self.unnoted.as_mut().is_some_and(|(latest, _)| latest.absorb(&run)) {
            self.note_requests(submission);
        }
        self.unnoted.get_or_insert((run, settled)).1 = settled;
        Outcome::Durable(Decided::Now(first, count))
    }

    fn note_requests(&mut self, submission: &Submission) {
        if let Some((run, settled)) = self.unnoted.take() {
            self.note(Note::Requests { producer: submission.source.producer, settled, run });
        }
    }

    /// The state changes just as it will when the note is read back.
    fn note(&mut self, note: Note<'_>) {
        if let Some(draft) = &mut self.draft {
            draft.note(&note.encode());
            self.state.apply(note, &self.hash, self.now_us);
        }
    }
}
