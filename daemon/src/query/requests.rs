//! Makes a job of each question about the log, and runs it.

use inkwal_proto::wire::{self, Reply};
use inkwal_proto::{Cursor, GroupingSpec, History, JOURNAL_STREAM, Problem, QuerySpec, Reason};

use super::connection::{Halt, QueryConnection};
use super::consistency::ProveConsistency;
use super::filter::MAX_NAME_BYTES;
use super::job::{Next, Turn};
use super::listing::{Listed, Listing, SortedListing, Source};
use super::prove::Prove;
use super::read::Read;
use super::selection::Selection;
use super::stats::{Counting, Report};
use super::{boots, place};

impl QueryConnection {
    pub(crate) async fn read(&self, query: QuerySpec) -> Result<(), Halt> {
        self.run(Read::new(self.select(query)?)).await.map(drop)
    }

    pub(crate) async fn list(&self, query: QuerySpec, listed: Listed) -> Result<(), Halt> {
        let source = Source::new(self.select(query)?, listed)?;
        match self.version {
            wire::OLDEST_VERSION => self.run(SortedListing::new(source)).await.map(drop),
            _ => self.run(Listing::new(source)).await.map(drop),
        }
    }

    pub(crate) async fn stats(&self, query: QuerySpec, grouping: GroupingSpec) -> Result<(), Halt> {
        let placed = self.run(Counting::new(self.select(query)?, grouping)?).await?;
        let oldest = self.daemon.reader.view().first_seq();
        let counted = self.run_both(placed.halves(oldest)).await?;
        self.run(Report::new(counted)).await.map(drop)
    }

    pub(crate) async fn boots(&self) -> Result<(), Halt> {
        self.run(boots::list).await.map(drop)
    }

    pub(crate) async fn prove(
        &self,
        query: QuerySpec,
        checkpoint: Option<String>,
    ) -> Result<(), Halt> {
        if query.follow || query.reverse {
            let message = "a proof can neither follow nor go in reverse";
            return Err(Problem::new(Reason::Invalid, message).into());
        }
        let demanded = query.max_seq.filter(|_| checkpoint.is_some());
        let selection = self.select(query)?;
        let checkpoint = match checkpoint {
            Some(given) => given,
            None => self.daemon.writable()?.checkpoint().await?,
        };
        self.run(Prove::new(selection, checkpoint, demanded)?).await.map(drop)
    }

    pub(crate) async fn history(&self, mut stream: String) -> Result<(), Halt> {
        let grant = self.peer.grant(&self.daemon.config());
        let own_only = match &stream[..] {
            "" => !grant.reads_all_but(JOURNAL_STREAM.as_bytes()),
            name => !grant.reads_whole(name.as_bytes()),
        };
        // No stream has a longer name, and a request that waits must not hold a megabyte.
        stream.truncate(stream.ceil_char_boundary(MAX_NAME_BYTES));
        stream.shrink_to_fit();
        self.run(move |turn: &Turn<'_>, out: &mut Vec<u8>| {
            let streams =
                Vec::from_iter(Some(std::mem::take(&mut stream)).filter(|s| !s.is_empty()));
            let mut history = History::default();
            let erasures = turn.daemon.reader.erasures();
            history.erased = !erasures.events().is_empty();
            history.erasing = turn.view.segments().any(|segment| erasures.is_pending(&segment));
            history.dropped_through = place::dropped_through(turn, &streams)?;
            (history.lost, history.own_only) = (turn.view.gaps().collect(), own_only);
            wire::put_frame(out, &Reply::History(history));
            Ok(Next::Done)
        })
        .await
        .map(drop)
    }

    pub(crate) async fn prove_consistency(
        &self,
        old: wire::OldTree,
        checkpoint: Option<String>,
    ) -> Result<(), Halt> {
        let checkpoint = match checkpoint {
            Some(given) => given,
            None => self.daemon.writable()?.checkpoint().await?,
        };
        self.run(ProveConsistency::new(old, checkpoint)?).await.map(drop)
    }

    /// Fails unless the cursor is one of this history. It sends nothing.
    pub(crate) async fn check_cursor(&self, cursor: Cursor) -> Result<(), Halt> {
        self.run(move |turn: &Turn<'_>, _: &mut Vec<u8>| {
            place::check_cursor(turn, cursor).map(|()| Next::Done)
        })
        .await
        .map(drop)
    }

    fn select(&self, query: QuerySpec) -> Result<Selection, Problem> {
        Selection::new(query, self.peer.uid)
    }
}
