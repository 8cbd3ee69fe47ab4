//! The events of the journal that are forwarded: all, or those of the streams that `-s` names.
//! The record of an erasure is always among them, so that the copies can be erased too.

use inkwal::tokio::{Client, Reader};
use inkwal::{Cursor, Entry, Hash, History, JournalId, Query, ReadError, Seq};
use inkwal_proto::JOURNAL_STREAM;

use crate::failure::Result;
use crate::span::Span;

#[derive(Debug, Clone)]
pub(crate) struct Selection {
    pub(crate) journal: Client,
    /// Empty for every stream.
    pub(crate) streams: Vec<String>,
}

impl Selection {
    /// Reads those of the query's events that are selected.
    pub(crate) fn read(&self, query: Query) -> Reader {
        let erasures = query.matching("_STREAM", JOURNAL_STREAM).matching("KIND", "erasure");
        let mut query = erasures.or().excluding("_STREAM", JOURNAL_STREAM);
        if !self.streams.is_empty() {
            let names = self.streams.iter().map(String::as_str).chain([JOURNAL_STREAM]);
            query = names.fold(query, Query::stream);
        }
        self.journal.read(query)
    }

    /// Reads the selected events that the journal still holds of this span.
    pub(crate) fn read_span(&self, span: Span) -> Reader {
        self.read(Query::new().seqs(Seq(span.first)..=Seq(span.last)))
    }

    /// What retention, repairs and the access rules keep out of the selection.
    pub(crate) async fn history(&self) -> Result<History> {
        // The empty name stands for every stream.
        let first = self.streams.first().map_or("", String::as_str);
        let mut all = self.journal.history(first).await?;
        for name in self.streams.iter().skip(1) {
            let one = self.journal.history(name).await?;
            all.dropped_through = all.dropped_through.max(one.dropped_through);
            all.own_only |= one.own_only;
        }
        Ok(all)
    }
}

/// The next event. It passes over a repair's gaps, which the [`History`] lists too.
pub(crate) async fn next_entry(reader: &mut Reader) -> Result<Option<Entry>> {
    loop {
        match reader.next().await.transpose() {
            Err(ReadError::Gap(_)) => {}
            other => return Ok(other.map_err(inkwal::Problem::from)?),
        }
    }
}

/// The spans in which the journal may have had selected events that it has no more.
pub(crate) fn gone(history: &History) -> impl Iterator<Item = Span> {
    let dropped = history.dropped_through.and_then(|last| Span::new(1, last.0));
    let repaired = history.lost.iter().filter_map(|gap| Span::new(gap.first.0, gap.last.0));
    dropped.into_iter().chain(repaired)
}

/// A cursor that names a position and vouches for no event there.
pub(crate) fn bare_cursor(journal: JournalId, seq: Seq) -> Cursor {
    Cursor::new(journal, seq, &Hash::default())
}
