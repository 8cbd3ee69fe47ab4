//! Answers one request: stores all of its events as one batch, or none of them.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use hyper::body::Incoming;
use hyper::http::request::Parts;
use hyper::{Method, Request, StatusCode, header};
use inkwal::Event;
use inkwal::tokio::Client;
use percent_encoding::percent_decode_str;
use tokio::sync::Mutex as AsyncMutex;
use tokio::time::timeout;

use super::answer::{self, Answer, Refusal};
use super::body::{self, Form, Parsed};
use crate::config::COPIES;
use crate::gateway::Gateway;
use crate::metrics::Counters;
use crate::sender::Claim;
use crate::shares::Account;

/// Past this many, the accounts that have no request under way are forgotten.
const MAX_ACCOUNTS: usize = 256;
const DISCARD_TIMEOUT: Duration = Duration::from_secs(2);

/// Who sent a request.
#[derive(Debug, Clone)]
pub(super) struct Poster {
    pub(super) account: Account,
    pub(super) claim: Claim,
}

/// One listener's way to the daemon.
#[derive(Debug)]
pub(super) struct Handler {
    pub(super) gateway: Arc<Gateway>,
    pub(super) counters: Arc<Counters>,
    streams: Vec<String>,
    accounts: Mutex<HashMap<Account, Arc<AccountState>>>,
}

#[derive(Debug)]
struct AccountState {
    client: Client,
    /// An account has one large body in line for the parser at a time.
    parsing: AsyncMutex<()>,
}

impl Handler {
    pub(super) fn new(
        gateway: Arc<Gateway>,
        counters: Arc<Counters>,
        streams: Vec<String>,
    ) -> Self {
        Handler { gateway, counters, streams, accounts: Mutex::default() }
    }

    pub(super) async fn answer(
        &self,
        request: Request<Incoming>,
        poster: Result<Poster, Refusal>,
    ) -> Answer {
        let (head, mut incoming) = request.into_parts();
        let stored = match poster {
            Ok(poster) => self.store(&head, &mut incoming, &poster).await,
            Err(refusal) => Err(refusal),
        };
        let refusal = match stored {
            Ok(answer) => return answer,
            Err(refusal) => refusal,
        };
        self.counters.refused.add(u64::from(!refusal.is_unknown()));
        self.counters.warn(format_args!(
            "answered {}: {}",
            refusal.status.as_u16(),
            refusal.reason
        ));
        // A client that asked whether to send its body has not begun to.
        if !head.headers.contains_key(header::EXPECT)
            && refusal.status != StatusCode::REQUEST_TIMEOUT
        {
            let _ = timeout(DISCARD_TIMEOUT, body::discard(incoming)).await;
        }
        refusal.into_answer()
    }

    async fn store(
        &self,
        head: &Parts,
        incoming: &mut Incoming,
        poster: &Poster,
    ) -> Result<Answer, Refusal> {
        let (stream, form) = self.route(head)?;
        let key = idempotency_key(head)?;
        let (config, mut memory) =
            (&self.gateway.config, self.gateway.memory.share(&poster.account));
        let read = timeout(
            config.request_timeout,
            body::read(incoming, config.max_body_size, &mut memory),
        );
        let too_slow = |_| {
            Refusal::new(StatusCode::REQUEST_TIMEOUT, "the body took longer than request_timeout")
        };
        let body = read.await.map_err(too_slow)??;

        let account = self.account(&poster.account);
        let parsed = self.parse(form, body, stream, &account).await?;
        if parsed.events.is_empty() {
            return Ok(answer::stored(None, form.is_protobuf()));
        }
        let batch_bytes: usize = parsed.events.iter().map(Event::size_bytes).sum();
        body::charge(&mut memory, (COPIES - 1) * batch_bytes.min(2 * config.max_body_size))?;
        let count = parsed.events.len() as u64;
        let append = account.client.append_with(
            key.or(parsed.key.as_deref()),
            &parsed.events,
            &poster.claim,
        );
        drop(parsed);

        // A client that hangs up must not leave its batch in memory uncounted.
        let counters = self.counters.clone();
        counters.waiting.add(count);
        let outcome = self.gateway.tasks.spawn(async move {
            let outcome = append.await.map_err(Refusal::from);
            counters.waiting.subtract(count);
            match &outcome {
                Ok(_) => counters.taken.add(count),
                Err(refusal) if refusal.is_unknown() => counters.unknown.add(count),
                Err(_) => {}
            }
            drop((memory, account));
            outcome
        });
        let receipt =
            outcome.await.map_err(|error| Refusal::new(StatusCode::GATEWAY_TIMEOUT, error))??;
        Ok(answer::stored(Some(receipt), form.is_protobuf()))
    }

    fn route(&self, head: &Parts) -> Result<(&str, Form), Refusal> {
        let path = head.uri.path();
        let named = path.strip_prefix("/v1/streams/").and_then(|rest| rest.strip_suffix("/events"));
        if named.is_none() && path != "/v1/logs" {
            let why = "there are two paths: /v1/streams/NAME/events and /v1/logs";
            return Err(Refusal::new(StatusCode::NOT_FOUND, why));
        }
        if head.method != Method::POST {
            let why = "the gateway only appends, so the method must be POST";
            return Err(Refusal::new(StatusCode::METHOD_NOT_ALLOWED, why));
        }
        let is_meant =
            |stream: &&String| named.is_none_or(|name| percent_decode_str(name).eq(stream.bytes()));
        let Some(stream) = self.streams.iter().find(is_meant) else {
            let why = format!("this listener writes only to the streams {:?}", self.streams);
            return Err(Refusal::new(StatusCode::FORBIDDEN, why));
        };
        Ok((stream, Form::of(&head.headers, named.is_none())?))
    }

    fn account(&self, account: &Account) -> Arc<AccountState> {
        let mut accounts = self.accounts.lock().unwrap_or_else(PoisonError::into_inner);
        if accounts.len() > MAX_ACCOUNTS {
            accounts.retain(|_, state| Arc::strong_count(state) > 1);
        }
        let client = || self.gateway.client(self.gateway.config.daemon_timeout);
        let new = || Arc::new(AccountState { client: client(), parsing: AsyncMutex::default() });
        accounts.entry(account.clone()).or_insert_with(new).clone()
    }

    /// Large bodies are parsed one at a time, which bounds the memory that this takes, and
    /// accounts take turns, so that one's many bodies do not stand before another's.
    async fn parse(
        &self,
        form: Form,
        body: Vec<u8>,
        stream: &str,
        account: &AccountState,
    ) -> Result<Parsed, Refusal> {
        static PARSER: AsyncMutex<()> = AsyncMutex::const_new(());
        let max_bytes = self.gateway.config.max_body_size;
        if form.is_light(&body) {
            return Ok(form.parse(body, stream, max_bytes)?);
        }
        let _in_line = account.parsing.lock().await;
        let (turn, stream) = (PARSER.lock().await, stream.to_owned());
        let parsed =
            tokio::task::spawn_blocking(move || (form.parse(body, &stream, max_bytes), turn));
        let (parsed, _turn) =
            parsed.await.map_err(|error| Refusal::new(StatusCode::SERVICE_UNAVAILABLE, error))?;
        Ok(parsed?)
    }
}

fn idempotency_key(head: &Parts) -> Result<Option<&str>, Refusal> {
    let mut values = head
        .headers
        .get_all("idempotency-key")
        .iter()
        .map(|value| str::from_utf8(value.as_bytes()));
    match (values.next(), values.next()) {
        (None, _) => Ok(None),
        (Some(Ok(key)), None) if !key.is_empty() => Ok(Some(key)),
        _ => Err(Refusal::new(
            StatusCode::BAD_REQUEST,
            "Idempotency-Key must be given once, as text",
        )),
    }
}
