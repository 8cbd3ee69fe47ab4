//! A journal in a temporary folder, and ways to damage it.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use inkwal_wal::{Error, Event, Log, Options, Seq};
use tempfile::TempDir;

pub(crate) struct Folder {
    root: TempDir,
    pub(crate) options: Options,
}

impl Folder {
    /// A new journal in which each segment takes two small commits.
    pub(crate) fn new() -> Self {
        let root = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        Log::init(root.path()).unwrap();
        let mut options = Options::default();
        options.segment_bytes = 4096 + 2 * 4096;
        Folder { root, options }
    }

    /// A cleanly closed journal with the events "event 1" to "event `count`".
    pub(crate) fn with_events(count: u64) -> Self {
        let folder = Folder::new();
        folder.append(1..=count);
        folder
    }

    pub(crate) fn append(&self, numbers: impl Iterator<Item = u64>) {
        let mut log = self.open().unwrap();
        for number in numbers {
            // Padded so that a commit is 4,096 bytes at every alignment.
            let event = Event::message(format!("event {number}")).field("PAD", "x".repeat(3600));
            log.append(&[event]).unwrap();
        }
        log.close().unwrap();
    }

    /// Appends as a writer would that was killed before it moved the head mark.
    pub(crate) fn append_unmarked(&self, numbers: impl Iterator<Item = u64>) {
        let head = fs::read(self.path("wal/head")).unwrap();
        self.append(numbers);
        fs::write(self.path("wal/head"), head).unwrap();
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.root.path().join(name)
    }

    pub(crate) fn open(&self) -> Result<Log, Error> {
        Log::open_with(self.root.path(), &self.options)
    }

    pub(crate) fn messages(&self) -> Vec<String> {
        let entries = self.open().unwrap().replay(Seq(1)).map(Result::unwrap);
        entries.map(|entry| entry.get("MESSAGE").unwrap().to_text().into_owned()).collect()
    }

    pub(crate) fn segments(&self) -> Vec<PathBuf> {
        let is_segment = |path: &PathBuf| path.extension().is_some_and(|end| end == "wal");
        self.files().into_keys().filter(is_segment).collect()
    }

    /// The segment and the offset of an event's message.
    pub(crate) fn locate(&self, number: u64) -> (PathBuf, u64) {
        let text = format!("event {number}\x03PAD");
        let find = |path: PathBuf| {
            let bytes = fs::read(&path).unwrap();
            let at = bytes.windows(text.len()).position(|window| window == text.as_bytes())?;
            Some((path, at as u64))
        };
        self.segments().into_iter().find_map(find).unwrap()
    }

    pub(crate) fn spoil(&self, number: u64) {
        let (path, offset) = self.locate(number);
        overwrite(&path, offset, b"E");
    }

    /// The error of a start that must fail and change no file.
    pub(crate) fn refusal(&self) -> Error {
        let before = self.files();
        let error = self.open().unwrap_err();
        assert!(before == self.files(), "a refusal changed a file: {error}");
        error
    }

    pub(crate) fn files(&self) -> BTreeMap<PathBuf, Vec<u8>> {
        let folders = ["", "wal", "quarantine"].map(|name| fs::read_dir(self.path(name)));
        let paths = folders.into_iter().flatten().flatten().map(|entry| entry.unwrap().path());
        paths.filter_map(|path| Some((path.clone(), fs::read(path).ok()?))).collect()
    }
}

pub(crate) fn overwrite(path: &Path, offset: u64, bytes: &[u8]) {
    fs::File::options().write(true).open(path).unwrap().write_all_at(bytes, offset).unwrap();
}

pub(crate) fn events(numbers: impl IntoIterator<Item = u64>) -> Vec<String> {
    numbers.into_iter().map(|number| format!("event {number}")).collect()
}
