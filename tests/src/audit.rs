//! What an auditor takes from a journal, and runs on it.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use inkwal_proto::Event;

use crate::{Journal, Run, binary};

impl Journal {
    /// The text that `--key` takes.
    pub fn key(&self) -> String {
        self.identity().verifier_key().to_string()
    }

    /// Saves a new checkpoint under this name, which commands take as a relative path.
    #[track_caller]
    pub fn save_checkpoint(&self, name: &str) {
        fs::write(self.path(name), self.inkwal(["checkpoint"]).succeeds().stdout).unwrap();
    }

    /// `inkwald verify --dir DIR --key KEY`, with these saved checkpoints.
    pub fn audit(&self, dir: &Path, checkpoints: &[&str]) -> Command {
        let mut command = self.command(binary("inkwald"));
        command.args(["verify", "--key", &self.key(), "--dir"]).arg(dir);
        command.args(checkpoints.iter().flat_map(|name| ["--checkpoint", name]));
        command
    }

    /// Copies `wal/` to a folder of this name.
    pub fn copy_log(&self, name: &str) -> PathBuf {
        let copy = self.path(name);
        fs::create_dir_all(&copy).unwrap();
        for file in fs::read_dir(self.dir().join("wal")).unwrap().map(Result::unwrap) {
            fs::copy(file.path(), copy.join(file.file_name())).unwrap();
        }
        copy
    }

    /// Puts such a copy in the place of `wal/`.
    pub fn put_back(&self, copy: &Path) {
        fs::remove_dir_all(self.dir().join("wal")).unwrap();
        fs::rename(copy, self.dir().join("wal")).unwrap();
    }

    /// Appends "event N" for each number, `per_commit` to a commit.
    pub fn append_numbered(&self, numbers: impl Iterator<Item = u64>, per_commit: usize) {
        let events =
            Vec::from_iter(numbers.map(|number| Event::message(format!("event {number}"))));
        let mut producer = self.producer();
        for batch in events.chunks(per_commit) {
            producer.append(batch).durable();
        }
    }

    /// A running journal with "event 1" to "event 24": two to a commit, and six to each of four
    /// segments.
    pub fn of_four_segments() -> Self {
        let journal = Journal::new().started();
        for first in [1, 7, 13, 19] {
            if first > 1 {
                journal.inkwal(["rotate"]).succeeds();
            }
            journal.append_numbered(first..first + 6, 2);
        }
        journal
    }
}
