//! Reads a recovered log, and holds it against what the clients were told and have seen.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use inkwal_proto::{Event, EventRef, Hash, JOURNAL_STREAM, Receipt, Seq};
use inkwal_wal::Error;
use inkwal_wal::raw::{Commit, Origin, Record, Scanner, Segment, Tip, Verify, View};

use super::clients::Clients;
use super::files::Files;
use super::process::{DIR, Process};
use crate::index::{self, Verdict};
use crate::journal::JournalState;

/// A broken promise.
#[derive(Debug)]
pub(super) enum Finding {
    /// Something is gone that was acknowledged or read.
    Loss(String),
    Other(String),
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Finding::Loss(what) => write!(f, "LOSS: {what}"),
            Finding::Other(what) => f.write_str(what),
        }
    }
}

impl From<Error> for Finding {
    fn from(error: Error) -> Self {
        Finding::Other(format!("it needs an operator: {error}"))
    }
}

macro_rules! ensure {
    ($condition:expr, $($message:tt)*) => {
        if !$condition {
            return Err(Finding::Other(format!($($message)*)));
        }
    };
}
pub(super) use ensure;

/// Calls `visit` with each commit, its segment and the log's state before it.
pub(super) fn walk(
    process: &Process,
    mut visit: impl FnMut(&Segment, &Tip, &Commit<'_>) -> Result<(), Finding>,
) -> Result<(), Finding> {
    let reader = process.journal.writer.reader();
    for segment in reader.view().segments() {
        let file = reader.open(&segment)?;
        let mut tip = file.header.start.clone();
        let mut scanner = Scanner::new(file, segment);
        while let Some(commit) = scanner.next_commit()? {
            ensure!(tip.leads_to(&commit.header), "the chain breaks at {}", tip.next_seq);
            visit(&segment, &tip, &commit)?;
            tip.advance(&commit.header);
        }
    }
    Ok(())
}

/// The log's content, as a reader gets it.
#[derive(Default)]
struct Reading {
    /// For each batch, where its events are.
    found: Vec<Option<Receipt>>,
    hashes: BTreeSet<Hash>,
    records: Vec<Event>,
    next_seq: Seq,
}

impl Reading {
    fn take(&mut self, commit: &Commit<'_>, clients: &Clients) -> Result<(), Finding> {
        let header = &commit.header;
        ensure!(header.first_seq >= self.next_seq, "the numbers go back to {}", header.first_seq);
        self.next_seq = header.end_seq();
        self.hashes.extend([header.previous, header.hash]);
        let mut events = commit.records().filter_map(|record| match record.unwrap() {
            Record::Event(event) => Some(event),
            _ => None,
        });
        while let Some(first) = events.next() {
            let event = EventRef::split(first.bytes).unwrap();
            if event.stream == JOURNAL_STREAM.as_bytes() {
                self.records.push(Event::decode(first.bytes).unwrap());
                continue;
            }
            let number = str::from_utf8(event.fields().next().unwrap().value).unwrap();
            let number: usize = number.parse().unwrap();
            let sent = &clients.batches[number].events;
            let stored = [first].into_iter().chain(events.by_ref().take(sent.len() - 1));
            let is_whole = stored.map(|event| event.bytes).eq(sent.iter().map(Event::encoded));
            ensure!(is_whole, "batch {number} at {} is not as it was sent", first.seq);
            let place = Receipt::new(first.seq, sent.len() as u32, header.hash);
            ensure!(self.found[number].replace(place).is_none(), "batch {number} is there twice");
        }
        Ok(())
    }

    /// Each cut has its record, and each record its file in the quarantine.
    fn check_records(&self, view: &View, files: &Files) -> Result<(), Finding> {
        let text = |event: &Event, name| event.get(name).map(|value| value.to_text().into_owned());
        for cut in view.segments().filter(|segment| segment.origin == Origin::Cut) {
            let skipped = Some((cut.first_seq.0 - 1).to_string());
            let count = self.records.iter().filter(|e| text(e, "LAST_SKIPPED") == skipped).count();
            let is_put_off = count == 0 && files.capacity_bytes.is_some();
            ensure!(count == 1 || is_put_off, "{count} records of the cut at {}", cut.first_seq);
        }
        for name in self.records.iter().filter_map(|event| text(event, "QUARANTINE")) {
            let path = format!("{DIR}/quarantine/{name}");
            ensure!(files.get(&path).is_some(), "{name} is not in the quarantine");
        }
        Ok(())
    }
}

/// Checks the log of a process that is running, and adds what it read to what the clients know.
pub(super) fn audit(process: &Process, clients: &mut Clients) -> Result<(), Finding> {
    let view = process.journal.writer.view();
    let mut reading = Reading { found: vec![None; clients.batches.len()], ..Reading::default() };
    walk(process, |_, tip, commit| {
        let (index, hash) = (tip.frontier.size(), commit.header.hash);
        let earlier = clients.tree_entry(tip.tree, index, hash);
        ensure!(earlier == hash, "entry {index} of tree {:?} has changed", tip.tree);
        reading.take(commit, clients)
    })?;
    check_batches(&reading.found, view, clients)?;

    let repairing = clients.repairing.take();
    if let Some((next_seq, hash)) = clients.seen {
        let is_there = hash == view.tip.hash || reading.hashes.contains(&hash);
        if !is_there && repairing.is_none() {
            return Err(Finding::Loss(format!("a reader had seen up to {next_seq}")));
        }
        ensure!(view.tip.next_seq >= next_seq, "numbers below {next_seq} will be used again");
    }
    clients.see(&view.tip);
    let (position, saving) = (process.position(), clients.saving.take());
    let saved = std::mem::replace(&mut clients.position, position);
    if position != saved && (position != saving || saving.is_none()) && repairing.is_none() {
        return Err(Finding::Loss(format!(
            "the consumer was at {saved:?}, and is at {position:?}"
        )));
    }
    if !clients.has_repaired {
        ensure!(view.gaps().next().is_none(), "there is a gap, and was no repair");
        reading.check_records(view, &process.disk.state().files)?;
    }
    Ok(())
}

fn check_batches(
    found: &[Option<Receipt>],
    view: &View,
    clients: &mut Clients,
) -> Result<(), Finding> {
    let repairing = clients.repairing;
    let in_gap = |seq| view.gaps().any(|gap| (gap.first..=gap.last).contains(&seq));
    let (mut keys, mut latest) = (BTreeSet::new(), BTreeMap::new());
    for (number, (batch, &found)) in clients.batches.iter_mut().zip(found).enumerate() {
        let is_cut = |known: Receipt| {
            repairing.and_then(|repair| repair.drop_after).is_some_and(|last| known.seq() > last)
        };
        match (batch.receipt, found) {
            (None, None) => {}
            (None, Some(_)) => ensure!(batch.in_doubt, "batch {number} was refused, and is there"),
            (Some(known), Some(found)) => {
                // A cut through a commit gives its front a new hash.
                let may_be_split = repairing.is_some_and(|repair| repair.drop_after.is_some());
                let is_same = known == found || may_be_split && known.seq() == found.seq();
                ensure!(is_same, "batch {number} has moved from {known:?} to {found:?}");
                ensure!(!is_cut(known), "batch {number} was to be cut");
                ensure!(!in_gap(known.seq()), "batch {number} is there, and is said to be lost");
            }
            (Some(known), None) if known.seq() < clients.keep_from => {
                // Its key lives on in a snapshot alone, and a repair may have lost that.
                batch.key.take_if(|_| repairing.is_some());
                continue;
            }
            (Some(known), None) if repairing.is_some() && (batch.is_damaged || is_cut(known)) => {
                let is_named = known.seqs().all(in_gap);
                let may_be_unseen = repairing.is_some_and(|repair| repair.head_is_lost);
                ensure!(is_named || may_be_unseen, "no gap names batch {number} at {known:?}");
            }
            (Some(known), None) => {
                return Err(Finding::Loss(format!("batch {number} at {known:?}")));
            }
        }
        (batch.receipt, batch.in_doubt, batch.is_damaged) = (found, false, false);
        match (found, batch.key) {
            (Some(_), Some(key)) => ensure!(keys.insert(key), "key {key} has two batches"),
            (Some(found), None) => {
                let before = latest.insert(batch.producer, found.seq());
                ensure!(before < Some(found.seq()), "batch {number} overtook its producer's last");
            }
            (None, _) => {}
        }
    }
    Ok(())
}

/// `inkwald verify` must find no fault in what a recovery or a repair leaves.
pub(super) fn verify(process: &Process) -> Result<(), Finding> {
    let writer = &process.journal.writer;
    let verify =
        Verify { identity: Some(writer.identity()), ..Verify::new(writer.reader().store()) };
    let faults = verify.run()?.faults;
    ensure!(faults.is_empty(), "verify finds {faults:?}");
    // A start makes its state on the way, and must come to what a replay by itself does.
    let (replayed, _) = JournalState::rebuild(writer.reader(), &process.journal.policy)?;
    let [kept, replayed] = [&process.journal.state, &replayed].map(postcard::to_allocvec);
    ensure!(kept == replayed, "the state is not the one that the log gives");
    Ok(())
}

/// Whatever a crash has left of an index, a reader must not be misled by it.
pub(super) fn check_indexes(process: &Process) -> Result<(), Finding> {
    let reader = process.journal.writer.reader();
    if process.disk.state().files.get(&format!("{DIR}/index")).is_none() {
        return Ok(());
    }
    for segment in reader.view().segments() {
        let verdict = index::check(reader.store(), &reader.open(&segment)?, segment, &mut |_| {})?;
        ensure!(!matches!(verdict, Verdict::Misleading(_)), "an index is wrong: {verdict:?}");
    }
    Ok(())
}

/// A refused start is a loss too, if an acknowledged event is in no file.
pub(super) fn explain(refusal: Error, files: &Files, clients: &Clients) -> Finding {
    let is_stored = |event: &Event| {
        files.contents().any(|(_, bytes)| memchr::memmem::find(bytes, event.encoded()).is_some())
    };
    let is_kept = |receipt: Receipt| receipt.seq() >= clients.keep_from;
    let lost = clients.batches.iter().position(|batch| {
        !batch.is_damaged
            && batch.receipt.is_some_and(is_kept)
            && !batch.events.iter().all(is_stored)
    });
    match lost {
        Some(number) => Finding::Loss(format!("batch {number} is in no file, and {refusal}")),
        None => refusal.into(),
    }
}
