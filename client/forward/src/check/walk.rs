//! Fetches every message of the stream, with the requests that a forwarder is permitted.

use std::time::Duration;

use futures_util::future::try_join_all;
use inkwal::Seq;
use tokio::time::{Instant, sleep};

use super::comparison::Comparison;
use crate::api::Api;
use crate::arguments::CheckRequest;
use crate::connect;
use crate::failure::{Result, Retry, log};
use crate::message::Stored;
use crate::names::Names;
use crate::selection::Selection;

/// How many requests go out together at most, and about how many bytes they may fetch.
const WINDOW_MESSAGES: usize = 64;
const WINDOW_BYTES: usize = 2 << 20;
/// A window grows only while it arrives this fast. A server drops a client that cannot take its
/// answers within the `write_deadline`, 10 seconds by default.
const QUICK_FETCH: Duration = Duration::from_secs(1);
const PROGRESS_INTERVAL: Duration = Duration::from_secs(2);
/// How long a running forwarder gets to send the newest events.
const GRACE: Duration = Duration::from_secs(2);

pub(crate) async fn run(request: &CheckRequest) -> Result {
    let CheckRequest { scope, endpoints } = request;
    let journal = connect::daemon(endpoints).connect_lazy();
    let selection = Selection { journal: journal.clone(), streams: scope.streams()? };
    let before = journal.status().await?;
    let names = Names::new(&endpoints.subject_prefix, before.journal_id);
    let mut retry = Retry::new(endpoints.timeout, false);
    let (api, info) = loop {
        let open = async {
            let api = Api::new(connect::nats(endpoints, Some(&names)).await?, names.clone());
            api.info(false).await.map(|info| (api, info))
        };
        match open.await {
            Ok(opened) => break opened,
            Err(failure) => retry.after(failure).await?,
        }
    };
    let end = journal.status().await?.last_seq;
    let mut comparison = Comparison::new(&api, info.as_ref(), selection, end).await?;
    let state = info.map(|info| info.state).unwrap_or_default();
    // Whoever checks may be another user than the forwarder.
    let named = before.consumers.iter().filter(|consumer| consumer.name == scope.consumer);
    let saved = named.map(|consumer| consumer.seq).max();
    let emptied_at = saved.filter(|_| state.is_emptied()).unwrap_or(Seq(0));

    log(format_args!("comparing the {} messages of the stream {}", state.messages, names.stream));
    let mut walk = Walk {
        api,
        timeout: endpoints.timeout,
        next: state.first_seq.max(1),
        width: 1,
        total: state.messages,
        done: 0,
        told_at: Instant::now(),
    };
    walk.through(state.last_seq, &mut comparison).await?;
    let mut grew_at = Instant::now();
    while comparison.has_unsent(emptied_at).await? && grew_at.elapsed() < GRACE {
        sleep(GRACE / 20).await;
        let last = walk.api.info(false).await?.map_or(0, |info| info.state.last_seq);
        if last >= walk.next {
            walk.through(last, &mut comparison).await?;
            grew_at = Instant::now();
        }
    }
    comparison.finish(saved).await
}

struct Walk {
    api: Api,
    timeout: Duration,
    /// The first sequence number that has not been fetched.
    next: u64,
    width: usize,
    total: u64,
    done: u64,
    told_at: Instant,
}

impl Walk {
    async fn through(&mut self, last: u64, comparison: &mut Comparison) -> Result {
        while self.next <= last {
            for message in self.fetch(last).await? {
                comparison.take(&self.api, message).await?;
                self.done += 1;
            }
            if self.told_at.elapsed() >= PROGRESS_INTERVAL {
                let total = self.total.max(self.done).max(1);
                let percent = self.done * 100 / total;
                log(format_args!("compared {} of {total} messages ({percent}%)", self.done));
                self.told_at = Instant::now();
            }
        }
        Ok(())
    }

    /// The next few messages up to `last`. An outage does not make the check start again.
    async fn fetch(&mut self, last: u64) -> Result<Vec<Stored>> {
        let began = Instant::now();
        let mut retry = None;
        let (window, answers) = loop {
            let window = self.next..=last.min(self.next.saturating_add(self.width as u64 - 1));
            let asked = try_join_all(window.clone().map(|sequence| self.api.next(sequence)));
            let failure = match asked.await {
                Ok(answers) => break (window, answers),
                Err(failure) => failure,
            };
            // The answers may have been too much for the link.
            self.width = 1;
            retry.get_or_insert_with(|| Retry::new(self.timeout, false)).after(failure).await?;
            self.api.link.renew();
        };
        // Every request for a number in a hole is answered with the message after the hole.
        let mut messages: Vec<Stored> = answers.into_iter().flatten().collect();
        messages.retain(|message| (self.next..=last).contains(&message.sequence));
        messages.sort_by_key(|message| message.sequence);
        messages.dedup_by_key(|message| message.sequence);

        let reached = messages.last().map_or(0, |message| message.sequence).max(*window.end());
        self.next = reached.saturating_add(1);
        let largest_bytes = messages.iter().map(|message| message.body_bytes).max().unwrap_or(0);
        let fits = WINDOW_BYTES / largest_bytes.max(1);
        let wanted = if began.elapsed() < QUICK_FETCH { 2 * self.width } else { self.width / 2 };
        self.width = fits.min(wanted).clamp(1, WINDOW_MESSAGES);
        Ok(messages)
    }
}
