//! What the server says about a stream, and what follows from it.

use std::time::{Duration, SystemTime};

use async_nats::jetstream::stream::RetentionPolicy;
use jiff::Timestamp;
use serde::Deserialize;
use serde::de::IgnoredAny;

use crate::names::Names;
use crate::span::Span;

#[derive(Debug, Clone, Deserialize)]
pub(crate) struct Info {
    pub(crate) config: Config,
    pub(crate) state: State,
    /// The server's clock, from server 2.10 on.
    ts: Option<String>,
}

/// A limit of 0 or less stands for none.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default)]
pub(crate) struct Config {
    subjects: Vec<String>,
    retention: RetentionPolicy,
    no_ack: bool,
    sealed: bool,
    subject_delete_marker_ttl: i64,
    subject_transform: Option<IgnoredAny>,
    max_msgs_per_subject: i64,
    pub(crate) max_msg_size: i64,
    pub(crate) max_age: i64,
    pub(crate) max_bytes: i64,
}

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default)]
pub(crate) struct State {
    pub(crate) messages: u64,
    pub(crate) bytes: u64,
    pub(crate) first_seq: u64,
    pub(crate) last_seq: u64,
    first_ts: String,
    last_ts: String,
    /// Only sent on request. Server 2.9 leaves out what a crash took.
    pub(crate) deleted: Vec<u64>,
    /// Only sent on request, and only until the server restarts again.
    pub(crate) lost: Option<LostData>,
    /// Messages at the stream's start that the server no longer gives out, though nobody removed them.
    #[serde(skip)]
    pub(crate) lost_start: Option<Span>,
}

#[derive(Debug, Clone, Deserialize)]
pub(crate) struct LostData {
    pub(crate) msgs: Option<Vec<u64>>,
}

impl Config {
    /// Under such a limit the server removes messages from the middle of the stream all the time.
    pub(crate) fn limits_each_subject(&self) -> bool {
        self.max_msgs_per_subject > 0
    }

    /// What a stream that an operator made would have to do for each event to arrive once.
    pub(crate) fn unmet_need(&self, names: &Names) -> Option<String> {
        if self.subjects != [names.all_subjects()] {
            return Some(format!("take the subjects {} and no others", names.all_subjects()));
        }
        let needs = [
            // Under the others a reader removes the last message, which is the place to resume from.
            (self.retention != RetentionPolicy::Limits, "have the retention policy 'limits'"),
            (self.no_ack, "acknowledge messages: turn no_ack off"),
            (self.sealed, "take messages, but it is sealed: use another --subject-prefix"),
            // A marker could take the place of a message in flight, and let the next one through.
            (
                self.subject_delete_marker_ttl > 0,
                "get no messages from the server: unset subject_delete_marker_ttl",
            ),
            (self.subject_transform.is_some(), "keep its subjects: remove its subject_transform"),
        ];
        needs.into_iter().find_map(|(is_unmet, need)| is_unmet.then(|| need.into()))
    }
}

impl State {
    /// If a crash empties a file in the middle, server 2.9 says that the stream starts after that
    /// file, yet still counts the messages before it. This makes a hole of all before that start.
    pub(crate) fn reveal_lost_start(&mut self) {
        let numbers = self.last_seq.saturating_add(1).saturating_sub(self.first_seq);
        if self.first_seq > 1 && numbers > 0 && self.messages > numbers {
            self.lost_start = Span::new(1, self.first_seq - 1);
            (self.first_seq, self.messages) = (1, numbers);
        }
    }

    /// How many sequence numbers after the first message have no message.
    pub(crate) fn absent(&self) -> u64 {
        let numbers = self.last_seq.saturating_add(1).saturating_sub(self.first_seq);
        if self.messages == 0 { 0 } else { numbers.saturating_sub(self.messages) }
    }

    /// Whether it is empty because a purge or its limits removed every message. That leaves the
    /// first sequence number just past the last, which a crash does not.
    pub(crate) fn is_emptied(&self) -> bool {
        self.messages == 0 && self.last_seq > 0 && self.first_seq > self.last_seq
    }
}

impl Info {
    /// The time, by this machine's clock, after which an emptied stream remembers no message. What
    /// it took later was lost in a crash. Call it as soon as the answer has arrived.
    pub(crate) fn remembers_until(&self) -> Option<SystemTime> {
        // The server writes a time that it does not know as 1970 or earlier.
        let parse = |text: &str| text.parse().ok().filter(|time| *time > Timestamp::UNIX_EPOCH);
        // After such a crash, server 2.9 only has the time of the first message that it lost.
        let until = parse(&self.state.last_ts).or(parse(&self.state.first_ts))?;
        let server_now = self.ts.as_deref().and_then(parse).unwrap_or_else(Timestamp::now);
        let age = Duration::try_from(server_now.duration_since(until)).unwrap_or_default();
        SystemTime::now().checked_sub(age)
    }
}

#[cfg(test)]
mod tests {
    use inkwal::JournalId;
    use serde_json::{from_value, json};

    use super::*;

    #[test]
    fn a_stream_that_gets_the_servers_own_markers_is_refused() {
        let names = Names::new("inkwal", JournalId::default());
        let need = |ttl_ns: i64| {
            let config =
                json!({ "subjects": [names.all_subjects()], "subject_delete_marker_ttl": ttl_ns });
            from_value::<Config>(config).unwrap().unmet_need(&names)
        };
        assert_eq!(need(0), None);
        assert!(need(1_000_000_000).unwrap().contains("subject_delete_marker_ttl"));
    }

    #[test]
    fn a_servers_wrong_clock_does_not_shift_the_time_of_its_last_message() {
        let state = json!({ "last_ts": "2001-01-01T00:00:00Z" });
        let info = json!({ "config": {}, "state": state, "ts": "2001-01-01T01:00:00Z" });
        let age = from_value::<Info>(info).unwrap().remembers_until().unwrap().elapsed().unwrap();
        assert!(age.abs_diff(Duration::from_secs(3600)) < Duration::from_secs(60), "{age:?}");
    }
}
