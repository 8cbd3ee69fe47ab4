//! Requests to JetStream about one journal's stream, and what their errors mean.
//!
//! Forwarding needs only `STREAM.INFO`, `STREAM.CREATE` and `STREAM.MSG.GET`, since those are all
//! that operators are told to permit.

use std::fmt::Display;
use std::time::Duration;

use async_nats::jetstream::context::RequestErrorKind;
use async_nats::jetstream::message::StreamMessage;
use async_nats::jetstream::response::Response;
use async_nats::jetstream::stream::{Config, RawMessage};
use async_nats::jetstream::{self, Context, ErrorCode};
use futures_util::StreamExt;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::failure::{Because, Exit, Failure, Result};
use crate::info::Info;
use crate::link::{Link, PATIENCE};
use crate::message::Stored;
use crate::names::Names;

/// Behind a leaf node, an answer shows no progress until all of it has crossed the slow link.
const SLOWEST_DOWNLOAD_BYTES_PER_SECOND: u64 = 24 << 10;

/// The server, the account or the stream has no room. That may pass.
const NO_ROOM: [ErrorCode; 7] = [
    ErrorCode::ACCOUNT_RESOURCES_EXCEEDED,
    ErrorCode::CLUSTER_NO_PEERS,
    ErrorCode::INSUFFICIENT_RESOURCES,
    ErrorCode::MAXIMUM_STREAMS_LIMIT,
    ErrorCode::MEMORY_RESOURCES_EXCEEDED,
    ErrorCode::STORAGE_RESOURCES_EXCEEDED,
    ErrorCode::STREAM_STORE_FAILED,
];
const WRONG_SETTING: [ErrorCode; 6] = [
    ErrorCode::JETSTREAM_NOT_ENABLED_FOR_ACCOUNT,
    ErrorCode::STREAM_INVALID_CONFIG,
    ErrorCode::STREAM_MAX_BYTES_REQUIRED,
    ErrorCode::STREAM_REPLICAS_NOT_SUPPORTED,
    ErrorCode::STREAM_SEALED,
    ErrorCode::STREAM_SUBJECT_OVERLAP,
];

type Answer<T> = std::result::Result<T, jetstream::Error>;

#[derive(Debug, Deserialize)]
struct Found {
    message: RawMessage,
}

#[derive(Debug, Deserialize)]
struct ConsumerInfo {
    num_pending: u64,
    num_ack_pending: u64,
}

#[derive(Debug)]
pub(crate) struct Api {
    pub(crate) link: Link,
    pub(crate) names: Names,
    pub(crate) context: Context,
}

impl Api {
    pub(crate) fn new(link: Link, names: Names) -> Self {
        Api { context: link.context(), link, names }
    }

    /// `None` if there is no such stream. With `lists_deleted`, the answer can be large.
    pub(crate) async fn info(&self, lists_deleted: bool) -> Result<Option<Info>> {
        let request = json!({ "deleted_details": lists_deleted });
        let mut info: Info = match self.ask("open", "STREAM.INFO", &request, PATIENCE).await? {
            Ok(info) => info,
            Err(error) if error.error_code() == ErrorCode::STREAM_NOT_FOUND => return Ok(None),
            Err(error) => return Err(self.refused("open", &error)),
        };
        if info.state.first_seq == 0 && info.state.messages > 0 {
            // Server 2.9 says so if it was killed just as it began a new file.
            info.state.first_seq = self.next(1).await?.map_or(1, |first| first.sequence);
        }
        info.state.reveal_lost_start();
        Ok(Some(info))
    }

    /// As [`info`](Self::info), for a stream that was there a moment ago.
    pub(crate) async fn info_again(&self, lists_deleted: bool) -> Result<Info> {
        self.info(lists_deleted).await?.ok_or_else(|| self.failed("read", "it has just gone"))
    }

    pub(crate) async fn find_or_create(&self, replicas: u8) -> Result<Info> {
        if let Some(info) = self.info(false).await? {
            return Ok(info);
        }
        let config = Config {
            name: self.names.stream.clone(),
            subjects: vec![self.names.all_subjects()],
            num_replicas: replicas.into(),
            ..Config::default()
        };
        match self.ask("make", "STREAM.CREATE", &config, PATIENCE).await? {
            Ok(info) => Ok(info),
            // If another forwarder has just made it, server 2.9 calls that an overlap.
            Err(error) => self.info(false).await?.ok_or_else(|| self.refused("make", &error)),
        }
    }

    /// The first message at or after this sequence number.
    pub(crate) async fn next(&self, sequence: u64) -> Result<Option<Stored>> {
        self.next_on(&self.names.all_subjects(), sequence).await
    }

    pub(crate) async fn next_on(&self, subject: &str, sequence: u64) -> Result<Option<Stored>> {
        self.get(json!({ "seq": sequence, "next_by_subj": subject }), self.body_patience()).await
    }

    pub(crate) async fn last_checkpoint(&self) -> Result<Option<Stored>> {
        self.get(json!({ "last_by_subj": self.names.checkpoints().as_str() }), PATIENCE).await
    }

    /// The last message from `floor` on that comes before `end`.
    pub(crate) async fn before(&self, end: u64, floor: u64) -> Result<Option<Stored>> {
        let (mut low, mut high, mut found) = (floor.max(1), end, None);
        // It is nearly always the first one tried.
        let mut probe = end.saturating_sub(1);
        while low < high {
            match self.next(probe).await?.filter(|next| (probe..end).contains(&next.sequence)) {
                Some(next) => (low, found) = (next.sequence + 1, Some(next)),
                None => high = probe,
            }
            probe = low.midpoint(high);
        }
        Ok(found)
    }

    /// This message without its body. That takes a consumer, which most machines may not make, so
    /// `None` stands for any failure.
    pub(crate) async fn headers(&self, sequence: u64) -> Option<Stored> {
        let inbox = self.link.client.new_inbox();
        let mut deliveries = self.link.client.subscribe(inbox.clone()).await.ok()?;
        let config = json!({
            "deliver_subject": inbox,
            "deliver_policy": "by_start_sequence",
            "opt_start_seq": sequence,
            "headers_only": true,
            "ack_policy": "explicit",
            "max_ack_pending": 1,
            "inactive_threshold": PATIENCE.as_nanos(),
            "mem_storage": true,
        });
        let request = json!({ "stream_name": self.names.stream, "config": config });
        let made = self.ask::<ConsumerInfo>("read", "CONSUMER.CREATE", &request, PATIENCE).await;
        made.ok()?.ok().filter(|made| made.num_pending > 0 || made.num_ack_pending > 0)?;

        let message = self.link.watch(PATIENCE, deliveries.next()).await.ok()???;
        let delivery = jetstream::Message { message, context: self.context.clone() };
        delivery.info().ok().filter(|info| info.stream_sequence == sequence)?;
        let (subject, headers) = (delivery.message.subject, delivery.message.headers?);
        let body_bytes = headers.get("Nats-Msg-Size")?.as_str().parse().ok()?;
        Some(Stored { sequence, subject, headers, body: Default::default(), body_bytes })
    }

    fn body_patience(&self) -> Duration {
        let largest_bytes = self.link.client.max_payload() as u64 * 4 / 3;
        PATIENCE + Duration::from_secs(largest_bytes / SLOWEST_DOWNLOAD_BYTES_PER_SECOND)
    }

    async fn get(&self, request: serde_json::Value, patience: Duration) -> Result<Option<Stored>> {
        let absent = [ErrorCode::NO_MESSAGE_FOUND, ErrorCode::STREAM_NOT_FOUND];
        match self.ask::<Found>("read", "STREAM.MSG.GET", &request, patience).await? {
            Ok(found) => match StreamMessage::try_from(found.message) {
                Ok(message) => Ok(Some(message.into())),
                Err(error) => Err(self.failed("read", error).if_it_lasts()),
            },
            Err(error) if absent.contains(&error.error_code()) => Ok(None),
            Err(error) => Err(self.refused("read", &error)),
        }
    }

    async fn ask<T: DeserializeOwned>(
        &self,
        verb: &str,
        endpoint: &str,
        request: &impl Serialize,
        patience: Duration,
    ) -> Result<Answer<T>> {
        let asked = self.context.request(format!("{endpoint}.{}", self.names.stream), request);
        match self.link.watch(patience, asked).await? {
            Some(Ok(Response::Ok(answer))) => Ok(Ok(answer)),
            Some(Ok(Response::Err { error })) => Ok(Err(error)),
            // A leaf node that has lost its hub says this too, so it counts as an outage.
            Some(Err(error)) if error.kind() == RequestErrorKind::NoResponders => Err(self.failed(
                verb,
                "no JetStream server answers. If this lasts, check --domain and that JetStream is on",
            )),
            Some(Err(error)) => Err(self.failed(verb, error).if_it_lasts()),
            None if patience == PATIENCE => Err(self.failed(verb, "NATS does not answer")),
            // The server has just answered other requests, so this answer may never fit.
            None => {
                let why = "a message does not arrive. Behind a leaf node, make max_payload a third \
                           larger than the stream's largest message";
                Err(self.failed(verb, why).if_it_lasts())
            }
        }
    }

    /// What an error in the server's answer means for trying again.
    pub(crate) fn refused(&self, verb: &str, error: &jetstream::Error) -> Failure {
        if WRONG_SETTING.contains(&error.error_code()) {
            let advice = "Change that in NATS, or in --replicas or --subject-prefix";
            Exit::Configuration.because(self.failed(verb, format!("{error}. {advice}")).message)
        } else if NO_ROOM.contains(&error.error_code()) {
            let advice = "Make room in NATS, or raise the limit of the stream or the account";
            self.failed(verb, format!("{error}. {advice}")).if_it_lasts()
        } else {
            self.failed(verb, error)
        }
    }

    pub(crate) fn failed(&self, verb: &str, why: impl Display) -> Failure {
        Exit::Unavailable.because(format!("cannot {verb} the stream {}: {why}", self.names.stream))
    }
}
