//! Makes a job of each question about the log, and runs it.

use inkwal_proto::wire::{self, Reply};
use inkwal_proto::{Cursor, History, JOURNAL_STREAM, Problem, QuerySpec, Reason};

use super::connection::{Halt, QueryConnection};
use super::consistency::ProveConsistency;
use super::job::{Next, Turn};
use super::listing::Listing;
use super::prove::Prove;
use super::read::Read;
use super::selection::Selection;
use super::{boots, place};

impl QueryConnection {
    pub(crate) async fn read(&self, query: QuerySpec) -> Result<(), Halt> {
        self.run(Read::new(self.select(query)?)).await
    }

    /// Lists the values of the field `name`, or without one the names of all fields.
    pub(crate) async fn list(&self, query: QuerySpec, name: Option<String>) -> Result<(), Halt> {
        self.run_large(Listing::new(self.select(query)?, name)?).await
    }

    pub(crate) async fn boots(&self) -> Result<(), Halt> {
        self.run(boots::list).await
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
        self.run_large(Prove::new(selection, checkpoint, demanded)?).await
    }

    pub(crate) async fn history(&self, mut stream: String) -> Result<(), Halt> {
        let grant = self.peer.grant(&self.daemon.config());
        let own_only = match &stream[..] {
            "" => !grant.reads_all_but(JOURNAL_STREAM.as_bytes()),
            name => !grant.reads_whole(name.as_bytes()),
        };
        let charge = self.resources.charge_filter(stream.len())?;
        self.run(move |turn: &Turn<'_>, out: &mut Vec<u8>| {
            let _held = &charge;
            let streams =
                Vec::from_iter(Some(std::mem::take(&mut stream)).filter(|s| !s.is_empty()));
            let mut history = History::default();
            history.dropped_through = place::dropped_through(turn, &streams)?;
            (history.lost, history.own_only) = (turn.view.gaps().collect(), own_only);
            wire::put_frame(out, &Reply::History(history));
            Ok(Next::Done)
        })
        .await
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
        self.run_large(ProveConsistency::new(old, checkpoint)?).await
    }

    /// Fails unless the cursor is one of this history. It sends nothing.
    pub(crate) async fn check_cursor(&self, cursor: Cursor) -> Result<(), Halt> {
        self.run(move |turn: &Turn<'_>, _: &mut Vec<u8>| {
            place::check_cursor(turn, cursor).map(|()| Next::Done)
        })
        .await
    }

    fn select(&self, query: QuerySpec) -> Result<Selection, Problem> {
        Selection::new(query, self.peer.uid, self.resources.clone())
    }
}
