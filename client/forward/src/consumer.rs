//! The forwarder's consumer in the journal, which makes retention wait for it.

use std::fs;
use std::time::SystemTime;

use inkwal::tokio::Client;
use inkwal::{ConsumerStatus, Cursor, Problem, Query, Reason, Seq, Status};
use inkwal_proto::JOURNAL_STREAM;

use crate::failure::{Result, log};
use crate::selection::{bare_cursor, next_entry};

#[derive(Debug, Clone)]
pub(crate) struct Consumer {
    journal: Client,
    pub(crate) name: String,
}

/// What one of the consumer's records in `_journal` says.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Save {
    pub(crate) position: Seq,
    /// False for the record that only registers the consumer.
    pub(crate) had_forwarded: bool,
}

impl Consumer {
    pub(crate) fn new(journal: Client, name: String) -> Self {
        Consumer { journal, name }
    }

    /// The second consumer that stands before a hole, so that retention keeps its events.
    pub(crate) fn for_holes(&self) -> Self {
        // A consumer's name takes at most 255 bytes.
        let start = &self.name[..self.name.floor_char_boundary(250)];
        Consumer::new(self.journal.clone(), format!("{start}:hole"))
    }

    /// This user's consumer of that name. The status may also show other users'.
    pub(crate) fn find<'a>(&self, status: &'a Status) -> Option<&'a ConsumerStatus> {
        // In a user namespace, the daemon sees another uid than this process does.
        let uid = status.client_uid.or_else(outer_uid)?;
        status.consumers.iter().find(|consumer| consumer.name == self.name && consumer.uid == uid)
    }

    /// Makes retention wait from the first start on, even if NATS is out of reach.
    pub(crate) async fn register(&self, status: &Status) -> Result {
        if self.find(status).is_some() {
            return Ok(());
        }
        let before_all = bare_cursor(status.journal_id, Seq(0));
        unless_full(self.journal.acknowledge(&self.name, before_all).await).map(drop)
    }

    /// Says whether the position was saved. A full disk or quota is no reason to stop forwarding.
    pub(crate) async fn save(&self, position: Cursor, keep_from: Seq) -> Result<bool> {
        unless_full(self.journal.acknowledge_keeping(&self.name, position, keep_from).await)
    }

    pub(crate) async fn remove(&self) -> Result {
        if self.find(&self.journal.status().await?).is_some() {
            unless_full(self.journal.forget(&self.name).await)?;
        }
        Ok(())
    }

    /// The last save up to this time, or of all, if the journal still has its record.
    pub(crate) async fn last_save(
        &self,
        status: &Status,
        until: Option<SystemTime>,
    ) -> Result<Option<Save>> {
        let Some(own) = self.find(status) else { return Ok(None) };
        let records = Query::new().stream(JOURNAL_STREAM).matching("KIND", "consumer");
        let own =
            records.matching("CONSUMER", &self.name).matching("CONSUMER_UID", own.uid.to_string());
        let newest = until.into_iter().fold(own, Query::until).last(1);
        let record = next_entry(&mut self.journal.read(newest)).await?;
        Ok(record.and_then(|record| {
            let position = record.get("POSITION")?.to_text().parse().ok()?;
            Some(Save { position, had_forwarded: record.get("KEEP_FROM").is_some() })
        }))
    }
}

fn unless_full(result: std::result::Result<(), Problem>) -> Result<bool> {
    match result {
        Ok(()) => Ok(true),
        Err(problem) if matches!(problem.reason(), Reason::NoSpace | Reason::Quota) => {
            log(format_args!("cannot save the position: {problem}"));
            Ok(false)
        }
        Err(problem) => Err(problem.into()),
    }
}

/// This process's uid outside its user namespace, for a daemon that is too old to tell.
fn outer_uid() -> Option<u32> {
    let inner = nix::unistd::geteuid().as_raw();
    let Ok(uid_map) = fs::read_to_string("/proc/self/uid_map") else { return Some(inner) };
    uid_map.lines().find_map(|line| {
        let mut numbers = line.split_whitespace().map(|number| number.parse::<u32>().ok());
        let (inside, outside, count) = (numbers.next()??, numbers.next()??, numbers.next()??);
        outside.checked_add(inner.checked_sub(inside).filter(|offset| *offset < count)?)
    })
}
