//! Jobs: one event says that a job began, and a later one that it finished or failed.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use inkwal_proto::units::micros;

use super::ReplayError;
use super::scope::{END, Scope, number, scope_methods, text};
use crate::{AppendError, BootId, Client, Entry, Event, Query, Receipt, Seq};

// systemd's own events have JOB_ID and JOB_RESULT, and may be imported.
const STATE: &str = "JOB_STATE";
const ID: &str = "JOB";
const NAME: &str = "JOB_NAME";
const TIMEOUT: &str = "JOB_TIMEOUT_USEC";
const REASON: &str = "JOB_REASON";

impl Client {
    /// Returns a handle to the jobs of a stream. The stream may hold other events too.
    ///
    /// With an empty name, the handle lists the jobs of every stream, but cannot record any.
    pub fn jobs(&self, stream: &str) -> Jobs {
        Jobs { scope: Scope::new(self, stream) }
    }
}

/// Records jobs, and tells a service that restarts what it left half done.
///
/// A job's id is the sequence number of the event that began it. Only the user who began a job
/// can end it, in the same stream, and the first end counts.
///
/// ```no_run
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # use std::time::Duration;
/// let jobs = inkwal::Client::connect()?.jobs("billing").own();
/// for job in jobs.list()?.iter().filter(|job| job.ended().is_none()) {
///     jobs.fail(job.id(), "the service was restarted")?;
/// }
/// let id = jobs.begin("send invoices", Duration::from_secs(600))?;
/// jobs.finish(id)?;
/// # Ok(()) }
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct Jobs {
    scope: Scope,
}

impl Jobs {
    scope_methods!();

    /// Records that a job began, and returns its id. Start the work only after this has returned.
    ///
    /// The timeout stops nothing. Once it has passed, the job only counts as timed out until you
    /// record its end.
    pub fn begin(&self, name: &str, timeout: Duration) -> Result<Seq, AppendError> {
        Ok(self.scope.client.append(&self.begin_event(name, timeout))?.seq())
    }

    /// Records that a job finished.
    pub fn finish(&self, id: Seq) -> Result<Receipt, AppendError> {
        self.scope.client.append(&self.finish_event(id))
    }

    /// Records that a job failed, and why.
    pub fn fail(&self, id: Seq, reason: &str) -> Result<Receipt, AppendError> {
        self.scope.client.append(&self.fail_event(id, reason))
    }

    /// Builds the event that [`begin`](Self::begin) would store. Use it to add fields, or with the
    /// async client.
    pub fn begin_event(&self, name: &str, timeout: Duration) -> Event {
        let event = self.scope.event(format!("job began: {name}")).field(STATE, "began");
        event.field(NAME, name).field(TIMEOUT, micros(timeout))
    }

    /// Builds the event that [`finish`](Self::finish) would store.
    ///
    /// Append it in one batch with the job's results, and they are stored if and only if the job
    /// counts as finished.
    pub fn finish_event(&self, id: Seq) -> Event {
        self.scope.event(format!("job {id} finished")).field(STATE, "finished").field(ID, id)
    }

    /// Builds the event that [`fail`](Self::fail) would store.
    pub fn fail_event(&self, id: Seq, reason: &str) -> Event {
        let event = self.scope.event(format!("job {id} failed: {reason}")).field(STATE, "failed");
        event.field(ID, id).field(REASON, reason)
    }

    /// Returns every job in its current state, oldest first.
    ///
    /// It cannot know of erased events. A job whose beginning was erased is not listed, and one
    /// whose end was erased looks unfinished. [`Client::history`] tells whether any were erased.
    pub fn list(&self) -> Result<Vec<Job>, ReplayError> {
        // Taken before the read, so that a job that ends in time during it is never called late.
        let (now, boot) = (SystemTime::now(), self.scope.client.status()?.boot_id);
        let states = ["began", "finished", "failed"];
        let query = states.iter().fold(Query::new(), |query, state| query.matching(STATE, state));
        let mut jobs = BTreeMap::new();
        for entry in self.scope.read(query) {
            apply(&mut jobs, entry?, now, boot);
        }
        self.scope.vouch(Seq(0), END)?;
        Ok(jobs.into_values().collect())
    }
}

fn apply(jobs: &mut BTreeMap<Seq, Job>, entry: Entry, now: SystemTime, boot: BootId) {
    // An imported event names jobs by the sequence numbers of another journal.
    if entry.get("ORIG__CURSOR").is_some() {
        return;
    }
    let state = match text(&entry, STATE) {
        Some("began") => {
            jobs.insert(entry.seq(), Job::open(entry, now, boot));
            return;
        }
        Some("finished") => JobState::Finished,
        Some("failed") => JobState::Failed,
        _ => return,
    };
    if let Some(job) = number(&entry, ID).and_then(|id| jobs.get_mut(&id))
        && job.ended.is_none()
        && job.began.get("_UID") == entry.get("_UID")
        && job.began.event().stream() == entry.event().stream()
    {
        (job.state, job.ended) = (state, Some(entry));
    }
}

/// The state of a job.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum JobState {
    /// The job has recorded no end, and its timeout has not passed. Its process may still be dead.
    Running,
    /// The job recorded that it finished.
    Finished,
    /// The job recorded that it failed.
    Failed,
    /// The job has recorded no end, and either its timeout has passed or the machine has rebooted
    /// since it began.
    TimedOut,
}

/// One job, at the moment when it was listed.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Job {
    began: Entry,
    ended: Option<Entry>,
    state: JobState,
}

impl Job {
    fn open(began: Entry, now: SystemTime, boot: BootId) -> Self {
        let age = now.duration_since(began.time()).unwrap_or_default();
        let rebooted = boot != BootId::default() && began.boot_id().is_some_and(|id| id != boot);
        let mut job = Job { began, ended: None, state: JobState::Running };
        if rebooted || age >= job.timeout() {
            job.state = JobState::TimedOut;
        }
        job
    }

    /// Returns the job's id, which is the sequence number of the event that began it.
    pub fn id(&self) -> Seq {
        self.began.seq()
    }

    /// Returns the job's name.
    pub fn name(&self) -> &str {
        text(&self.began, NAME).unwrap_or_default()
    }

    /// Returns the state that the job had when it was listed.
    pub fn state(&self) -> JobState {
        self.state
    }

    /// Returns the timeout that the job was given.
    pub fn timeout(&self) -> Duration {
        Duration::from_micros(number(&self.began, TIMEOUT).unwrap_or_default())
    }

    /// Returns why the job failed, if it recorded a failure.
    pub fn reason(&self) -> Option<&str> {
        text(self.ended.as_ref()?, REASON)
    }

    /// Returns the event that began the job, with its time, its sender and any added fields.
    pub fn began(&self) -> &Entry {
        &self.began
    }

    /// Returns the event that ended the job, if there is one.
    pub fn ended(&self) -> Option<&Entry> {
        self.ended.as_ref()
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use inkwal_proto::{Context, put_field};

    use super::*;
    use crate::Value;

    const BOOT: BootId = BootId([1; 16]);
    const MINUTE: Duration = Duration::from_secs(60);

    fn jobs(stream: &str) -> Jobs {
        Client::builder().socket("unused").connect_lazy().jobs(stream)
    }

    /// The state of a job that user 7 began in 1970, after these users sent these events.
    fn state_after(later: &[(&str, Event)], age: Duration, boot: BootId) -> JobState {
        let mut listed = BTreeMap::new();
        let began = [("7", jobs("work").begin_event("job", MINUTE))];
        for (seq, (uid, event)) in (1..).zip(began.iter().chain(later)) {
            let mut sender = Vec::new();
            put_field(&mut sender, "_UID", Value::Text(uid));
            let (journal, commit) = Default::default();
            let context = Arc::new(Context { journal, time_us: 0, boot: BOOT, commit, sender });
            let entry = Entry::new(Seq(seq), context, event.clone());
            apply(&mut listed, entry, SystemTime::UNIX_EPOCH + age, boot);
        }
        listed[&Seq(1)].state()
    }

    #[test]
    fn a_job_with_no_end_times_out_when_its_time_passes_or_the_machine_reboots() {
        assert_eq!(state_after(&[], MINUTE / 2, BOOT), JobState::Running);
        assert_eq!(state_after(&[], MINUTE, BOOT), JobState::TimedOut);
        assert_eq!(state_after(&[], MINUTE / 2, BootId([2; 16])), JobState::TimedOut);
        assert_eq!(state_after(&[], MINUTE / 2, BootId::default()), JobState::Running);
    }

    #[test]
    fn the_first_end_counts_however_late_it_comes() {
        let ends = [jobs("work").fail_event(Seq(1), "no"), jobs("work").finish_event(Seq(1))];
        let ends = ends.map(|end| ("7", end));
        assert_eq!(state_after(&ends, MINUTE * 2, BOOT), JobState::Failed);
        assert_eq!(state_after(&ends[1..], MINUTE * 2, BootId([2; 16])), JobState::Finished);
    }

    #[test]
    fn no_other_user_stream_or_journal_can_end_a_job() {
        let end = jobs("work").finish_event(Seq(1));
        let ends = [
            ("8", end.clone()),
            ("7", jobs("other").finish_event(Seq(1))),
            ("7", end.field("ORIG__CURSOR", "elsewhere")),
        ];
        assert_eq!(state_after(&ends, MINUTE / 2, BOOT), JobState::Running);
    }
}
