//! Asks the journal what belongs in a hole.

use std::collections::HashMap;

use async_nats::Subject;
use inkwal::History;

use super::locate;
use crate::api::Api;
use crate::failure::Result;
use crate::info::LostData;
use crate::message::Stored;
use crate::selection::{self, Selection, next_entry};
use crate::span::Span;

/// What the stream lacks between two neighbouring messages.
#[derive(Debug, Default)]
pub(crate) struct Finding {
    /// The first and last of the events that belong there and that the journal holds.
    pub(crate) held: Option<Span>,
    pub(crate) held_count: u64,
    /// Events that may belong there, and that the journal has dropped or lost.
    pub(crate) gone: Option<Span>,
    /// Whether the held events were removed by subject, which is no loss.
    pub(crate) is_purged: bool,
}

impl Finding {
    pub(crate) fn is_loss(&self) -> bool {
        self.gone.is_some() || (self.held.is_some() && !self.is_purged)
    }
}

#[derive(Debug)]
pub(crate) struct Examiner {
    selection: Selection,
    history: History,
    limits_each_subject: bool,
    /// The sequence number of each subject's oldest message.
    oldest: HashMap<String, Option<u64>>,
    /// What the server says of damage, once it has been asked.
    damage: Option<Option<LostData>>,
}

impl Examiner {
    pub(crate) async fn new(selection: &Selection, limits_each_subject: bool) -> Result<Self> {
        let (selection, history) = (selection.clone(), selection.history().await?);
        let (oldest, damage) = (HashMap::new(), None);
        Ok(Examiner { selection, history, limits_each_subject, oldest, damage })
    }

    /// Whether the server itself says that it lost messages, and they may be those of this hole.
    pub(crate) async fn may_be_damage(&mut self, api: &Api, hole: Span) -> Result<bool> {
        if self.limits_each_subject {
            return Ok(false);
        }
        if self.damage.is_none() {
            self.damage = Some(locate::damage(api).await?);
        }
        let Some(Some(damage)) = &self.damage else { return Ok(false) };
        // Server 2.10 may say only how many bytes it dropped.
        let Some(numbers) = &damage.msgs else { return Ok(true) };
        Ok(numbers.iter().any(|number| hole.covers(Span::one(*number))))
    }

    /// Both messages must be a forwarder's.
    pub(crate) async fn between(
        &mut self,
        api: &Api,
        before: &Stored,
        after: &Stored,
    ) -> Result<Finding> {
        let mut finding = Finding::default();
        // The stream goes on inside an event just where it stopped, as after a lost tail.
        let sent_bytes = before.mark().and_then(|mark| mark.partial).map(|part| part.sent_bytes);
        if before.cursor() == after.cursor() && sent_bytes == Some(after.part().0) {
            return Ok(finding);
        }
        let ends = before.mark().zip(after.follows(&api.names));
        let Some(range) = ends.and_then(|(mark, last)| Span::new(mark.unsent().0, last.0)) else {
            return Ok(finding);
        };

        let gone = selection::gone(&self.history)
            .filter_map(|gone| Span::new(gone.first.max(range.first), gone.last.min(range.last)))
            .filter(|gone| !after.lost().is_some_and(|marked| marked.covers(*gone)));
        finding.gone = Span::around(gone).filter(|_| !self.limits_each_subject);

        let mut is_purged = true;
        let mut reader = self.selection.read_span(range);
        while let Some(entry) = next_entry(&mut reader).await? {
            finding.held = Span::around(finding.held.into_iter().chain([Span::one(entry.seq().0)]));
            finding.held_count += 1;
            let subject = api.names.events(entry.event().stream());
            is_purged = is_purged && self.looks_purged(api, subject, after).await?;
        }
        finding.is_purged = is_purged && finding.held.is_some();
        Ok(finding)
    }

    /// A purge of one subject and a limit on each subject both remove a subject's oldest messages.
    /// A crash can take just those too, but then the subject as a rule goes on right after the hole.
    async fn looks_purged(&mut self, api: &Api, subject: Subject, after: &Stored) -> Result<bool> {
        let oldest = match self.oldest.get(subject.as_str()) {
            Some(oldest) => *oldest,
            None => {
                let oldest = api.next_on(&subject, 1).await?.map(|oldest| oldest.sequence);
                *self.oldest.entry(subject.to_string()).or_insert(oldest)
            }
        };
        Ok(oldest.is_none_or(|oldest| {
            oldest > after.sequence || (oldest == after.sequence && self.limits_each_subject)
        }))
    }
}
