//! The order of the real daemon's system calls: nothing is promised before it is durable.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};

use inkwal_proto::wire::{self, Reply};
use inkwal_proto::{Event, Query, Seq};
use inkwal_tests::{Journal, Run, WRITE_MODES, batch, binary, overwrite, request};
use memchr::memmem;

use crate::tamper::{SYNCS, WRITES};
use crate::trace::{self, Call};

const REQUESTS: u64 = 400;
const NAMING: &str =
    "open,openat,mkdir,mkdirat,rename,renameat,renameat2,link,linkat,unlink,unlinkat";

fn is(call: &Call, names: &str) -> bool {
    names.split(',').any(|name| name == call.name)
}

/// What one program did.
#[derive(Clone)]
struct Recording {
    calls: Vec<Call>,
    dir: PathBuf,
    /// The paths that were there when it started.
    existing: Vec<PathBuf>,
    /// Text that only one event holds.
    marks: HashMap<Seq, Vec<u8>>,
}

impl Recording {
    /// Runs `work` with a command line of strace, and reads the trace.
    fn of(journal: &mut Journal, work: impl FnOnce(&mut Journal, &[&str])) -> Self {
        let dir = journal.dir().to_owned();
        let existing = dir.exists().then(|| inkwal_tests::fingerprint(&dir).into_keys().collect());
        let traced = format!("--trace={WRITES},{SYNCS},{NAMING},sendto,sendmsg");
        work(journal, &["strace", "-f", "-y", "-xx", "-s", "65536", "-o", "trace", &traced]);
        let calls = trace::parse(&fs::read_to_string(journal.path("trace")).unwrap());
        Recording { calls, dir, existing: existing.unwrap_or_default(), marks: HashMap::new() }
    }

    fn without(&self, unwanted: impl Fn(&Call) -> bool) -> Self {
        let mut changed = self.clone();
        changed.calls.retain(|call| !unwanted(call));
        changed
    }

    /// The line on which the first sync of `path` that began after line `after` returned.
    fn synced(&self, path: &Path, after: usize) -> Option<usize> {
        let syncs = self.calls.iter().filter(|call| is(call, SYNCS) && call.began > after);
        syncs.filter(|call| call.target() == path).map(|call| call.returned).min()
    }

    /// The line from which a write is durable.
    fn durable(&self, write: &Call) -> Option<usize> {
        let opened = self.calls.iter().rfind(|call| {
            is(call, "open,openat")
                && Some(call.result) == write.descriptor()
                && call.returned < write.began
        })?;
        if opened.arguments.contains("O_SYNC") || opened.arguments.contains("O_DSYNC") {
            return Some(write.returned);
        }
        self.synced(&write.target(), write.returned)
    }

    /// Each name that came or went, with the call that did it. Indexes need not survive.
    fn name_changes(&self) -> Vec<(PathBuf, &Call)> {
        let changes = self.calls.iter().filter(|call| is(call, NAMING));
        let changes =
            changes.filter(|call| !is(call, "open,openat") || call.arguments.contains("O_CREAT"));
        let named = changes.flat_map(|call| call.paths().into_iter().map(move |path| (path, call)));
        named
            .filter(|(path, call)| !(is(call, "open,openat") && self.existing.contains(path)))
            .filter(|(path, _)| {
                path.starts_with(&self.dir) && !path.starts_with(self.dir.join("index"))
            })
            .collect()
    }

    /// Each sequence number in a receipt, with the line on which the receipt began to leave.
    fn promises(&self) -> Vec<(Seq, usize)> {
        let (mut unsent, mut promises) = (HashMap::<PathBuf, Vec<u8>>::new(), Vec::new());
        let sends = self.calls.iter().filter(|call| is(call, WRITES) || is(call, "sendto,sendmsg"));
        for send in sends.filter(|call| call.target().to_string_lossy().starts_with("socket:")) {
            let bytes = unsent.entry(send.target()).or_default();
            bytes.extend(send.data());
            while let Ok(Some(body)) = wire::peek_frame(bytes, 1 << 20) {
                if let Ok(Reply::Durable { receipt, .. }) = wire::decode(body) {
                    promises.extend(receipt.seqs().map(|seq| (seq, send.began)));
                }
                bytes.drain(..wire::PREFIX_BYTES + body.len());
            }
        }
        promises
    }

    /// The events whose receipt left before their bytes, their segment's name or the manifest
    /// that lists it were durable.
    fn early_receipts(&self) -> Vec<Seq> {
        let wal = self.dir.join("wal");
        let writes =
            self.calls.iter().filter(|call| is(call, WRITES) && call.target().starts_with(&wal));
        let writes: Vec<_> = writes.map(|call| (call, call.data(), self.durable(call))).collect();
        let names: Vec<_> = (self.name_changes().into_iter())
            .map(|(path, call)| (path, call.began, self.synced(&wal, call.returned)))
            .collect();
        let kept = |(seq, sent): &(Seq, usize)| {
            let in_time = |line: &Option<usize>| line.is_some_and(|line| line < *sent);
            let finder = memmem::Finder::new(&self.marks[seq]);
            let holder = (writes.iter())
                .rfind(|(write, data, _)| write.began < *sent && finder.find(data).is_some());
            holder.is_some_and(|(write, _, durable)| {
                let segment = write.target();
                let mut needed = names.iter().filter(|(path, began, _)| {
                    *began < write.began && (*path == segment || path.ends_with("manifest"))
                });
                in_time(durable) && needed.all(|(_, _, synced)| in_time(synced))
            })
        };
        self.promises().into_iter().filter(|promise| !kept(promise)).map(|(seq, _)| seq).collect()
    }

    /// The names whose folder was never synced afterwards.
    fn unsynced_names(&self) -> Vec<PathBuf> {
        let mut changes = self.name_changes();
        changes.retain(|(path, call)| self.synced(path.parent().unwrap(), call.returned).is_none());
        changes.into_iter().map(|(path, _)| path).collect()
    }

    /// The files that took their final name before their bytes were durable.
    fn hasty_renames(&self) -> Vec<PathBuf> {
        let mut renames = self.name_changes();
        renames.retain(|(path, rename)| {
            let earlier = self.calls.iter().filter(|call| call.returned < rename.began);
            rename.name.starts_with("rename")
                && rename.paths()[0] == *path
                && (earlier.filter(|call| is(call, WRITES) && call.target() == *path))
                    .any(|write| self.durable(write).is_none_or(|line| line > rename.began))
        });
        renames.into_iter().map(|(path, _)| path).collect()
    }

    #[track_caller]
    fn assert_names_are_durable(&self) {
        assert!(!self.name_changes().is_empty());
        assert_eq!(self.unsynced_names(), [] as [PathBuf; 0]);
        assert_eq!(self.hasty_renames(), [] as [PathBuf; 0]);
    }
}

/// Four producers with two requests in flight each, through rotations.
fn record_load(mode: &str) -> Recording {
    let mut journal = Journal::new().with("write_mode", mode).with("segment_size", "1MiB");
    let mut recording = Recording::of(&mut journal, |journal, strace| {
        journal.start_with(&mut journal.serve_under(strace));
        let mut producers = [(); 4].map(|()| journal.producer());
        for round in 0..REQUESTS / 8 {
            for (number, producer) in producers.iter_mut().enumerate() {
                for counter in [2 * round + 1, 2 * round + 2] {
                    let event = Event::message(format!("<{number} {counter}>"));
                    producer
                        .submit(request(counter, &batch(&[event.field("PAD", "x".repeat(6000))])));
                }
            }
            for producer in &mut producers {
                (0..2).for_each(|_| _ = producer.answer().durable());
            }
        }
        journal.stop();
    });
    assert!(journal.segments().len() > 2);
    let entries = journal.started().read(Query::new());
    recording
        .marks
        .extend(entries.iter().map(|entry| (entry.seq(), entry.message().unwrap().into())));
    recording
}

#[test]
fn no_receipt_leaves_before_its_event_is_durable_and_the_check_can_fail() {
    for mode in WRITE_MODES {
        eprintln!("write_mode = {mode}");
        let recording = record_load(mode);
        assert_eq!(recording.promises().len() as u64, REQUESTS);
        assert_eq!(recording.early_receipts(), []);
        recording.assert_names_are_durable();

        let wal = recording.dir.join("wal");
        let no_folder_syncs = recording.without(|call| is(call, SYNCS) && call.target() == wal);
        assert!(!no_folder_syncs.early_receipts().is_empty());
        assert!(!no_folder_syncs.unsynced_names().is_empty());

        let mut no_file_syncs = recording.without(|call| is(call, SYNCS) && call.target() != wal);
        for open in no_file_syncs.calls.iter_mut().filter(|call| is(call, "open,openat")) {
            open.arguments = open.arguments.replace("SYNC", "");
        }
        assert_eq!(no_file_syncs.early_receipts().len() as u64, REQUESTS);
        assert!(!no_file_syncs.hasty_renames().is_empty());
    }
}

#[test]
fn init_syncs_every_name_that_it_makes() {
    let recording = Recording::of(&mut Journal::uninitialised(), |journal, strace| {
        let mut init = journal.command(strace[0]);
        init.args(&strace[1..]).arg(binary("inkwald")).args(["init", "--dir"]).arg(journal.dir());
        init.succeeds();
    });
    recording.assert_names_are_durable();
    let last = recording.name_changes().pop().unwrap().0;
    assert!(last.to_string_lossy().contains("identity"), "{last:?}");
}

#[test]
fn a_start_syncs_what_a_kill_left_before_it_answers_anyone() {
    let mut journal = Journal::new().with("write_mode", "fsync").started();
    journal.append(&[Event::message("left in the cache")]);
    journal.kill();
    let recording = Recording::of(&mut journal, |journal, strace| {
        journal.start_with(&mut journal.serve_under(strace));
        // After a kill, strace may never tell of the answer.
        journal.status();
        journal.stop();
    });
    let to_socket = |call: &&Call| call.target().to_string_lossy().starts_with("socket:");
    let first_answer = recording.calls.iter().find(to_socket).unwrap().began;
    let wal = journal.dir().join("wal");
    for path in [&journal.segments()[0], &wal.join("manifest"), &wal, journal.dir()] {
        assert!(recording.synced(path, 0).is_some_and(|line| line < first_answer), "{path:?}");
    }
}

#[test]
fn a_cut_and_a_vacuum_sync_every_name_that_they_make_or_delete() {
    let mut journal = Journal::new().with("segment_size", "1MiB").started();
    journal.fill_segments(3);
    let last = journal.append_located(&[Event::message("last")]);
    journal.kill();
    overwrite(&last.segment, last.range.end.next_multiple_of(4096), b"a torn commit");
    let oldest = journal.segments().remove(0);
    let recording = Recording::of(&mut journal, |journal, strace| {
        journal.start_with(&mut journal.serve_under(strace));
        journal.inkwal(["vacuum", "--size", "1"]).succeeds();
        journal.stop();
    });
    recording.assert_names_are_durable();
    let changed: Vec<_> = recording.name_changes().into_iter().map(|(path, _)| path).collect();
    assert!(changed.contains(&oldest));
    assert!(changed.iter().any(|path| path.starts_with(journal.dir().join("quarantine"))));
}
