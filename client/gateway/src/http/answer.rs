//! What a request is answered with.

use std::fmt::Display;

use bytes::Bytes;
use http_body_util::Full;
use hyper::header::{self, HeaderValue};
use hyper::{Response, StatusCode};
use inkwal::{AppendError, Reason, Receipt};
use serde_json::json;

use crate::parse::body::BadBody;

pub(super) type Answer = Response<Full<Bytes>>;

/// Says that a request is durable. One without events has no receipt.
pub(super) fn stored(receipt: Option<Receipt>, is_protobuf: bool) -> Answer {
    let seqs = receipt.map(|receipt| (receipt.seq().0, receipt.last_seq().0));
    let mut answer = match seqs {
        // OTLP's answer to a request that was taken whole is an empty message.
        _ if is_protobuf => with_body("application/x-protobuf", String::new()),
        Some((first, last)) => {
            let count = last - first + 1;
            with_json(format!(r#"{{"count":{count},"first_seq":{first},"last_seq":{last}}}"#))
        }
        None => with_json(r#"{"count":0}"#.to_owned()),
    };
    if let Some((first, last)) = seqs {
        answer.headers_mut().insert("inkwal-first-seq", first.into());
        answer.headers_mut().insert("inkwal-last-seq", last.into());
    }
    answer
}

/// Why a request was not stored, or may not have been.
#[derive(Debug)]
pub(super) struct Refusal {
    pub(super) status: StatusCode,
    pub(super) reason: String,
}

impl Refusal {
    pub(super) fn new(status: StatusCode, reason: impl Display) -> Self {
        Refusal { status, reason: reason.to_string() }
    }

    pub(super) fn is_unknown(&self) -> bool {
        self.status == StatusCode::GATEWAY_TIMEOUT
    }

    pub(super) fn into_answer(self) -> Answer {
        let outcome = if self.is_unknown() { "unknown" } else { "refused" };
        let mut answer =
            with_json(json!({ "outcome": outcome, "reason": self.reason }).to_string());
        *answer.status_mut() = self.status;
        let (name, value) = match self.status.as_u16() {
            401 => (header::WWW_AUTHENTICATE, "Bearer"),
            405 => (header::ALLOW, "POST"),
            429 | 503 | 504 => (header::RETRY_AFTER, "1"),
            _ => return answer,
        };
        answer.headers_mut().insert(name, HeaderValue::from_static(value));
        answer
    }
}

impl From<BadBody> for Refusal {
    fn from(bad: BadBody) -> Self {
        match bad {
            BadBody::Malformed(why) => Refusal::new(StatusCode::BAD_REQUEST, why),
            BadBody::TooLarge(why) => Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, why),
        }
    }
}

impl From<AppendError> for Refusal {
    fn from(error: AppendError) -> Self {
        let status = match error.reason() {
            _ if matches!(error, AppendError::Unknown(_)) => {
                let why = format!(
                    "it is unknown whether the request was stored: {}. \
                     A retry is safe with the same Idempotency-Key.",
                    error.problem()
                );
                return Refusal::new(StatusCode::GATEWAY_TIMEOUT, why);
            }
            Reason::Invalid => StatusCode::BAD_REQUEST,
            Reason::SenderDenied | Reason::Denied => StatusCode::FORBIDDEN,
            Reason::KeyConflict => StatusCode::UNPROCESSABLE_ENTITY,
            Reason::Limit => StatusCode::PAYLOAD_TOO_LARGE,
            Reason::Quota => StatusCode::TOO_MANY_REQUESTS,
            _ => StatusCode::SERVICE_UNAVAILABLE,
        };
        Refusal::new(status, error.problem())
    }
}

fn with_json(json: String) -> Answer {
    with_body("application/json", json + "\n")
}

fn with_body(content_type: &'static str, body: String) -> Answer {
    let mut answer = Response::new(body.into());
    answer.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static(content_type));
    answer
}
