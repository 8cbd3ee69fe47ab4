//! Looking at a journal's files from outside, and damaging them.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use inkwal_proto::Event;

use crate::{Connection, Journal, Run, wait_until};

/// The smallest unit that a disk writes.
pub const SECTOR_BYTES: usize = 512;

/// Every path under `dir` with the hash of its bytes, to show that nothing changed.
pub fn fingerprint(dir: &Path) -> BTreeMap<PathBuf, Option<blake3::Hash>> {
    let mut found = BTreeMap::new();
    for entry in fs::read_dir(dir).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            found.extend(fingerprint(&path));
        }
        let hash = fs::read(&path).ok().map(|bytes| blake3::hash(&bytes));
        found.insert(path, hash);
    }
    found
}

/// Replaces part of a file, on the device too.
pub fn overwrite(path: &Path, offset: usize, bytes: &[u8]) {
    let file = File::options().write(true).open(path).unwrap();
    file.write_all_at(bytes, offset as u64).unwrap();
    file.sync_data().unwrap();
}

/// Inverts one bit of a file. A second call undoes it.
pub fn flip_bit(path: &Path, offset: usize, bit: u8) {
    let mut byte = [0];
    File::open(path).unwrap().read_exact_at(&mut byte, offset as u64).unwrap();
    overwrite(path, offset, &[byte[0] ^ 1 << bit]);
}

/// Some bytes of a segment.
#[derive(Debug, Clone)]
pub struct Span {
    /// The segment's path.
    pub segment: PathBuf,
    /// Their offsets.
    pub range: Range<usize>,
}

impl Journal {
    /// Where this text first occurs in the segments.
    #[track_caller]
    pub fn locate(&self, text: &str) -> Span {
        let search = |segment: PathBuf| {
            let start = memchr::memmem::find(&fs::read(&segment).unwrap(), text.as_bytes())?;
            Some(Span { segment, range: start..start + text.len() })
        };
        self.segments().into_iter().find_map(search).expect("a segment holds the text")
    }

    /// Appends a batch that fits the newest segment. Gives the commit's bytes, up to the last
    /// that is not zero.
    #[track_caller]
    pub fn append_located(&self, events: &[Event]) -> Span {
        let segment = self.segments().pop().unwrap();
        let before = fs::read(&segment).unwrap();
        self.append(events);
        let after = fs::read(&segment).unwrap();
        let changed = |at: &usize| after[*at] != before.get(*at).copied().unwrap_or(0);
        let first = (0..after.len()).find(changed).expect("the commit is in the newest segment");
        let last = (first..after.len()).rfind(changed).unwrap();
        Span { segment, range: first - first % SECTOR_BYTES..last + 1 }
    }

    /// Appends until the log has this many segments, and gives the messages.
    pub fn fill_segments(&self, count: u64) -> Vec<String> {
        let (mut producer, mut messages) = (self.producer(), Vec::new());
        while self.status().segments < count {
            let message = format!("filler {} {}", messages.len(), "x".repeat(100_000));
            producer.append(&[Event::message(&message)]).durable();
            messages.push(message);
        }
        messages
    }

    /// Demands that `serve` exits with this code and changes no file, and gives what it said.
    #[track_caller]
    pub fn refuses_to_start(&self, code: i32) -> String {
        let before = fingerprint(self.dir());
        let mut said = String::new();
        // What looks like no journal at all is what `--init` might mistake for its cue.
        for flag in [None].into_iter().chain((code == 66).then_some(Some("--init"))) {
            let mut daemon = self.serve().args(flag).background();
            wait_until("the daemon to refuse", || {
                let answers = Connection::silent(&self.socket()).is_ok();
                assert!(!answers, "the daemon started:\n{}", daemon.stderr());
                !daemon.is_running()
            });
            said = daemon.wait().exited(code).stderr;
            assert_eq!(fingerprint(self.dir()), before, "a refusal changed the files");
        }
        said
    }
}
