//! Decides what becomes of each request in a commit, while that commit is being laid out.

use std::sync::atomic::Ordering;

use inkwal_proto::{Problem, Reason, Receipt, Seq};
use inkwal_wal::Error;
use inkwal_wal::raw::Draft;

use super::disk_share::DiskShare;
use super::outcome::{CommitHash, Outcome, Stored};
use super::producers::{Lookup, RequestRun};
use super::sources;
use super::spending::{Bill, Moment};
use super::state::{JournalState, Note, NoteContext};
use super::submission::{Request, Submission};
use crate::clock::Clock;
use crate::config::Policy;
use crate::metrics::CommitCounts;
use crate::shares::{Account, Resource, Usage};

/// What the journal consults, without changing it, when it decides whether to store a request.
#[derive(Debug, Clone, Copy)]
pub(super) struct Rules<'a> {
    pub(super) policy: &'a Policy,
    pub(super) clock: &'a Clock,
    pub(super) disk: &'a DiskShare,
    pub(super) usage: &'a Usage,
}

impl Rules<'_> {
    /// Fails if the bill is past a daily quota, or past the account's share of a full disk.
    pub(super) fn check(
        &self,
        state: &JournalState,
        account: Account,
        bill: &Bill<'_>,
    ) -> Result<(), Problem> {
        let within_quota = state.spending.check(account, bill, &self.policy.quotas, self.clock);
        within_quota.inspect_err(|_| self.usage.refuse(account, Resource::BYTES_TODAY))?;
        let fits = self.disk.check(account, &state.spending, bill.total.bytes);
        fits.inspect_err(|_| self.usage.refuse(account, Resource::DISK))
    }
}

/// Where a request's events are.
enum Decided {
    /// They are in this commit: the first one's number, and how many there are.
    Now(Seq, u32),
    Before(Stored),
}

/// The state is changed before the commit is written, so that a request and its resend are told
/// apart even within one commit. If the write then fails, the daemon exits without answering.
pub(super) struct PendingCommit<'a> {
    state: &'a mut JournalState,
    counts: &'a mut CommitCounts,
    /// `None` if there is no room, or nothing to write.
    draft: Option<Draft<'a>>,
    hash: CommitHash,
    rules: Rules<'a>,
    /// The latest requests, which have no note yet because the next may join them, and their `settled`.
    unnoted: Option<(RequestRun, u64)>,
    decided: Vec<Outcome<Decided>>,
}

impl<'a> PendingCommit<'a> {
    pub(super) fn new(
        state: &'a mut JournalState,
        counts: &'a mut CommitCounts,
        draft: Option<Draft<'a>>,
        rules: Rules<'a>,
    ) -> Self {
        let hash = CommitHash::default();
        PendingCommit { state, counts, draft, hash, rules, unnoted: None, decided: Vec::new() }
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
        if let Some(mut draft) = self.draft.filter(|draft| !draft.is_empty()) {
            for step in self.rules.clock.unrecorded_steps() {
                draft.note(&Note::of_step(step).encode());
                self.state.steps.push(step);
            }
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
        // A repeated key gets its receipt even after an earlier request of its chain has failed.
        // The chain must stay broken then, or the next request would be stored out of order.
        let stays_broken = request.chained && chain_is_broken.load(Ordering::Relaxed);
        let is_broken = stays_broken || !matches!(outcome, Outcome::Durable(_));
        chain_is_broken.store(is_broken, Ordering::Relaxed);
        outcome
    }

    fn look_up(&mut self, submission: &Submission, request: &Request) -> Lookup {
        // A request that follows the one just stored is new, so the table need not be asked.
        if self.unnoted.is_some_and(|(latest, _)| request.counter >= latest.end_counter()) {
            return Lookup::New;
        }
        self.note_requests(submission);
        let producer = &submission.source.producer;
        self.state.producers.look_up(producer, request.counter, request.resend_after)
    }

    /// Returns `None` if the request is new and valid. Duplicates are looked for before any reason
    /// to refuse, because a refusal promises the client that no earlier send was stored.
    fn answer_without_storing(
        &self,
        submission: &Submission,
        request: &Request,
        lookup: Lookup,
    ) -> Option<Outcome<Decided>> {
        let refuse = |reason, message: &str| Outcome::Refused(Problem::new(reason, message));
        let (source, account) = (&submission.source, submission.account());
        let earlier_use = |key| self.state.keys.look_up(account, &key);
        let keyed = request.key.and_then(|key| Some((key.content, earlier_use(key)?)));
        Some(match (lookup, keyed, &request.leaves) {
            (Lookup::Stored(stored), ..) => Outcome::Durable(Decided::Before(stored)),
            (_, Some((content, used)), _) if used.is_repeated_by(content) => {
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
        let (account, uid) = (submission.account(), submission.source.producer.uid);
        if let Some(advance) = &request.advance
            && let Err(problem) = sources::check(&self.state.retained, uid, advance)
        {
            return Outcome::Refused(problem);
        }
        let events = submission.events(request).map(|(_, event)| event);
        let bill = Bill::of(events, &self.rules.policy.quotas);
        let admitted = self.rules.check(self.state, account, &bill);
        if let Err(problem) = admitted.and_then(|()| self.check_key_room(account, request)) {
            self.counts.lacked_room |= problem.reason() == Reason::NoSpace;
            return Outcome::Refused(problem);
        }
        let Some(draft) = &mut self.draft else {
            self.counts.lacked_room = true;
            self.rules.usage.refuse(account, Resource::DISK);
            return Outcome::Refused(Problem::new(Reason::NoSpace, Error::Full.to_string()));
        };
        let first = draft.next_seq();
        for (leaf, event) in submission.events(request) {
            draft.event(&submission.source.sender, leaf, event);
        }
        let count = (draft.next_seq().0 - first.0) as u32;
        let now = Moment { seq: first, time_us: self.rules.clock.now.wall_us };
        self.state.spending.charge(Some(account), &bill, now);
        if let Some(key) = request.key {
            if self.state.keys.held_by(account) >= self.rules.policy.keys.count {
                // The account's oldest key is about to be forgotten before its time.
                self.rules.usage.refuse(account, Resource::KEYS);
            }
            self.note(account, Note::Key { key, first, count });
        }
        if let Some(advance) = &request.advance {
            let last = Seq(first.0 + u64::from(count) - 1);
            sources::notes(uid, advance, last).for_each(|note| self.note(account, note));
        }
        let (first_counter, settled) = (request.counter, request.settled);
        let run = RequestRun { first_counter, requests: 1, first_seq: first, events_each: count };
        if !self.unnoted.as_mut().is_some_and(|(latest, _)| latest.absorb(&run)) {
            self.note_requests(submission);
        }
        self.unnoted.get_or_insert((run, settled)).1 = settled;
        Outcome::Durable(Decided::Now(first, count))
    }

    fn check_key_room(&self, account: Account, request: &Request) -> Result<(), Problem> {
        if request.key.is_none() || self.state.keys.has_room(account, self.rules.policy.keys) {
            return Ok(());
        }
        self.rules.usage.refuse(account, Resource::KEYS);
        let message = format!(
            "the table of idempotency keys is nearly full, and {account} has its share of it. \
             Send the request again when older keys have left their key_window."
        );
        Err(Problem::new(Reason::Limit, message))
    }

    fn note_requests(&mut self, submission: &Submission) {
        if let Some((run, settled)) = self.unnoted.take() {
            let producer = submission.source.producer;
            self.note(submission.account(), Note::Requests { producer, settled, run });
        }
    }

    /// Adds a note to the commit, and changes the state just as a replay of that note will.
    fn note(&mut self, account: Account, note: Note) {
        if let Some(draft) = &mut self.draft {
            match note {
                Note::Key { .. } => draft.note_with_nonce(&note.encode()),
                _ => draft.note(&note.encode()),
            }
            let (time_us, window) = (self.rules.clock.now.wall_us, self.rules.policy.keys);
            let context = NoteContext { commit: &self.hash, time_us, owner: Some(account), window };
            self.state.apply(note, context);
        }
    }
}
