//! What an erasure means for the state: a key holds a hash of its batch, which would confirm a guess.

use inkwal_proto::SeqSet;
use inkwal_wal::Error;
use inkwal_wal::raw::{Commit, Record};

use super::group_commit::Journal;
use super::state::Note;

impl Journal {
    /// Forgets the content of the keys of these events, and starts a segment with a snapshot.
    pub(crate) fn snapshot_without_content_of(&mut self, erased: &SeqSet) -> Result<(), Error> {
        self.state.keys.erase_content(erased);
        let before = self.writer.view().tip.clone();
        self.snapshot()?;
        let tip = &self.writer.view().tip;
        // A rotation is put off while there is no file descriptor for it.
        if *tip == before || self.replay_from != tip.segment {
            let why = std::io::Error::other("too many files are open");
            return Err(Error::io("start a segment in", self.writer.reader().store().wal(), why));
        }
        Ok(())
    }
}

/// Whether a commit is a snapshot that holds the hash of a batch with one of these events.
pub(crate) fn snapshot_has_key_of(commit: &Commit<'_>, erased: &SeqSet) -> bool {
    let has_key = |record| match record {
        Record::Note(note) => matches!(Note::decode(note), Ok(Note::Snapshot(snapshot))
            if snapshot.keys.iter().any(|used| used.has_content_of(erased))),
        _ => false,
    };
    commit.header.count == 0 && commit.records().flatten().any(has_key)
}
