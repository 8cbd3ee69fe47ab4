//! Erasing events in two steps, so that exactly what was looked at is erased.

use std::collections::{BTreeMap, HashMap};

use inkwal_proto::wire::{Reply, Request};
use inkwal_proto::{EraseRequest, Erased, QuerySpec, SeqSet};

use crate::protocol::Answer;
use crate::replay::{DOCUMENT_KEY, document_key};
use crate::{Client, Cursor, Entry, JOURNAL_STREAM, Problem, Query, ReadError, Reason, Seq};

const SAMPLE_EVENTS: usize = 10;
/// Up to this many documents are looked up through the index. For more, their stream is scanned.
const FEW_DOCUMENTS: usize = 64;

impl Client {
    /// Selects events to erase, and checks that this user may erase them. It changes nothing.
    ///
    /// If the query selects a version or the tombstone of a document, the plan also holds all the
    /// earlier versions, since one of them would otherwise become the current one again.
    ///
    /// It refuses a query that has no condition, follows, or names the stream `_journal`.
    ///
    /// ```no_run
    /// # fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # use inkwal::{Client, Query};
    /// let client = Client::connect()?;
    /// let plan = client.plan_erasure(Query::new().matching("CUSTOMER", "4711"), "request 2041")?;
    /// println!("erasing {} events", plan.count());
    /// let records = plan.erase()?;
    /// # Ok(()) }
    /// ```
    pub fn plan_erasure(&self, query: Query, reason: &str) -> Result<ErasurePlan, Problem> {
        check(&query.0, reason).map_err(|why| Problem::new(Reason::Invalid, why))?;
        let mut plan = ErasurePlan {
            client: self.clone(),
            reason: reason.into(),
            seqs: SeqSet::default(),
            last: None,
            sample: Vec::new(),
            earlier_versions: 0,
            earlier_sample: Vec::new(),
            raises_format: false,
        };
        // For each stream, the last selected event about each of its documents.
        let mut documents = BTreeMap::<String, HashMap<String, Seq>>::new();
        for entry in entries(self, query) {
            let entry = entry?;
            if let Some(key) = document_key(&entry) {
                let keys = documents.entry(entry.event().stream().into()).or_default();
                keys.insert(key.into(), entry.seq());
            }
            plan.seqs.push(entry.seq());
            plan.last = Some(entry.cursor());
            keep_sample(&mut plan.sample, entry);
        }
        for (stream, keys) in documents {
            plan.add_earlier_versions(&stream, &keys)?;
        }
        plan.raises_format = plan.send(true, |_, _| {})?.iter().any(|part| part.raises_format);
        Ok(plan)
    }
}

/// The events that [`Client::plan_erasure`] selected. Later events are never among them.
#[derive(Debug, Clone)]
#[must_use = "nothing is erased until you call `erase`"]
pub struct ErasurePlan {
    client: Client,
    reason: String,
    seqs: SeqSet,
    last: Option<Cursor>,
    sample: Vec<Entry>,
    earlier_versions: u64,
    earlier_sample: Vec<Entry>,
    raises_format: bool,
}

impl ErasurePlan {
    /// Returns how many events it would erase, including the earlier versions of documents.
    pub fn count(&self) -> u64 {
        self.seqs.count()
    }

    /// Returns the sequence numbers of those events, lowest first.
    pub fn seqs(&self) -> impl Iterator<Item = Seq> {
        self.seqs.ranges().flat_map(|range| range.start().0..=range.end().0).map(Seq)
    }

    /// Returns the first few events that the query selected.
    pub fn sample(&self) -> &[Entry] {
        &self.sample
    }

    /// Returns how many of the events are in the plan only as earlier versions of a document.
    pub fn earlier_versions(&self) -> u64 {
        self.earlier_versions
    }

    /// Returns the first few of those earlier versions.
    pub fn earlier_sample(&self) -> &[Entry] {
        &self.earlier_sample
    }

    /// Returns whether erasing moves the journal to a format that inkwal 0.1.0 cannot open.
    pub fn prevents_downgrade(&self) -> bool {
        self.raises_format
    }

    /// Erases the events permanently, and returns once their content is in no file of the journal.
    ///
    /// It returns the sequence numbers of the erasure's records in `_journal`. There is one record,
    /// or several for a selection with more than 20,000 separate runs of events. After a failure,
    /// some of the events may be erased. It is safe to call this again.
    pub fn erase(&self) -> Result<Vec<Seq>, Problem> {
        self.erase_reporting(|_, _| {})
    }

    /// Also tells `progress` how many segments are rewritten, and how many there are.
    #[doc(hidden)]
    pub fn erase_reporting(&self, progress: impl FnMut(u64, u64)) -> Result<Vec<Seq>, Problem> {
        Ok(self.send(false, progress)?.into_iter().filter_map(|part| part.record).collect())
    }

    fn add_earlier_versions(
        &mut self,
        stream: &str,
        keys: &HashMap<String, Seq>,
    ) -> Result<(), Problem> {
        if self.client.history(stream)?.own_only {
            let message = format!(
                "erasing a document also erases its earlier versions, and finding those needs the \
                 right to read all of the stream {stream:?}"
            );
            return Err(Problem::new(Reason::Denied, message));
        }
        let last = keys.values().max().copied().unwrap_or_default();
        let mut query = Query::new().stream(stream).seqs(..last);
        if keys.len() <= FEW_DOCUMENTS {
            query = keys.keys().fold(query, |query, key| query.matching(DOCUMENT_KEY, key));
        }
        let mut earlier = SeqSet::default();
        for entry in entries(&self.client, query) {
            let entry = entry?;
            let selected = document_key(&entry).and_then(|key| keys.get(key));
            if selected.is_some_and(|seq| entry.seq() < *seq) && !self.seqs.contains(entry.seq()) {
                earlier.push(entry.seq());
                keep_sample(&mut self.earlier_sample, entry);
            }
        }
        self.earlier_versions += earlier.count();
        self.seqs = self.seqs.union(&earlier);
        Ok(())
    }

    /// The oldest part goes first, so an interruption never brings back a document's older version.
    fn send(
        &self,
        dry_run: bool,
        mut progress: impl FnMut(u64, u64),
    ) -> Result<Vec<Erased>, Problem> {
        let Some(last) = self.last else { return Ok(Vec::new()) };
        let send_part = |seqs| {
            let request = EraseRequest { seqs, last, reason: self.reason.clone(), dry_run };
            let mut next_step = self.client.steps(Request::Erase(request), step);
            loop {
                match next_step()? {
                    Step::Progress { done, total } => progress(done, total),
                    Step::Done(erased) => return Ok(erased),
                }
            }
        };
        self.seqs.parts().map(send_part).collect()
    }
}

enum Step {
    Progress { done: u64, total: u64 },
    Done(Erased),
}

fn step(answer: Answer<'_>) -> Option<Step> {
    match answer.last {
        Reply::Erasing { done, total } => Some(Step::Progress { done, total }),
        Reply::Erased(erased) => Some(Step::Done(erased)),
        _ => None,
    }
}

fn check(query: &QuerySpec, reason: &str) -> Result<(), &'static str> {
    // These options only modify other conditions.
    let mut conditions = QuerySpec { case_sensitive: None, time_field: None, ..query.clone() };
    conditions.groups.retain(|group| !group.is_empty());
    conditions.grep.take_if(|pattern| pattern.is_empty());
    if query.follow || query.reverse {
        Err("an erasure can neither follow nor go in reverse")
    } else if conditions == QuerySpec::default() {
        Err("give a filter that says which events to erase")
    } else if query.streams.iter().any(|stream| stream == JOURNAL_STREAM) {
        Err("the daemon's own records in _journal cannot be erased")
    } else if reason.trim().is_empty() {
        Err("an erasure needs a reason for its record")
    } else {
        Ok(())
    }
}

/// What a repair lost is not there to be erased, and `_journal` never is.
fn entries(client: &Client, query: Query) -> impl Iterator<Item = Result<Entry, Problem>> + use<> {
    client.read(query).filter_map(|item| match item {
        Ok(entry) => (entry.event().stream() != JOURNAL_STREAM).then_some(Ok(entry)),
        Err(ReadError::Gap(_)) => None,
        Err(ReadError::Failed(problem)) => Some(Err(problem)),
    })
}

fn keep_sample(sample: &mut Vec<Entry>, entry: Entry) {
    if sample.len() < SAMPLE_EVENTS {
        sample.push(entry);
    }
}
