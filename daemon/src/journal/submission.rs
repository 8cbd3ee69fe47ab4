//! Requests that are checked and hashed, which is all that can be done ahead of their commit.

use std::ops::Range;
use std::sync::Arc;

use inkwal_proto::units::show_count;
use inkwal_proto::wire::{self, Advance, Append, Batch, MIN_EVENT_BYTES, Produce};
use inkwal_proto::{Limits, Problem, Reason, Seq};
use inkwal_wal::raw::{EVENT_OVERHEAD_BYTES, Entropy, Leaf, validate};

use super::keys::Key;
use super::leaves;
use super::spending::{Amount, Bill};
use super::submitter::{AttachmentReader, Submitter};
use crate::access::Grant;
use crate::config::{Quota, Quotas};
use crate::shares::{Account, Cost, Meter, REQUEST_COST};

/// The limits, rights and quotas that a request is checked against.
#[derive(Debug, Clone)]
pub(crate) struct Gate {
    pub(crate) limits: Limits,
    pub(crate) grant: Grant,
    pub(crate) quotas: Arc<Quotas>,
    pub(crate) attachments: AttachmentReader,
}

impl Gate {
    pub(crate) fn max_frame_bytes(&self) -> usize {
        self.limits.batch_bytes as usize + wire::APPEND_OVERHEAD_BYTES
    }

    /// What a request with these events costs under each rate that applies to it.
    fn costs(&self, account: Account, events: &[&[u8]]) -> Vec<Cost> {
        if !self.grant.may_append_somewhere() {
            return vec![(Meter::Requests(account), REQUEST_COST)];
        }
        let own = self.quotas.of_user(account);
        if own.is_none() && !self.quotas.covers_streams() {
            return Vec::new();
        }
        let bill = Bill::of(events.iter().copied(), &self.quotas);
        let time = |quota: Option<&Quota>, it: Amount| quota?.time_for(it.events, it.bytes);
        let streams = bill.streams.iter().filter_map(|(name, amount)| {
            time(self.quotas.of_stream(name), *amount)
                .map(|time| (Meter::Stream(name.to_vec()), time))
        });
        streams.chain(time(own, bill.total).map(|time| (Meter::User(account), time))).collect()
    }
}

#[derive(Debug)]
pub(super) struct Request {
    pub(super) counter: u64,
    pub(super) settled: u64,
    pub(super) resend_after: Option<Seq>,
    pub(super) chained: bool,
    pub(super) key: Option<Key>,
    pub(super) advance: Option<Box<Advance>>,
    /// Within the submission's bytes.
    batch: Range<usize>,
    /// Its events among the submission's leaves, or why it cannot be stored. A resend of a stored
    /// request gets its receipt even so.
    pub(super) leaves: Result<Range<usize>, Problem>,
}

/// Consecutive requests from one sender on one connection.
#[derive(Debug)]
pub(crate) struct Submission {
    pub(super) source: Arc<Submitter>,
    pub(super) requests: Vec<Request>,
    bytes: Vec<u8>,
    leaves: Vec<Leaf>,
    /// What its last request must wait for. A request that is under a rate ends its submission.
    pub(crate) costs: Vec<Cost>,
}

impl Submission {
    /// Takes up to `most` whole frames off the front of `input`; `None` if there is not one yet.
    /// A bad frame is an error only once those before it have been taken.
    pub(crate) fn take(
        input: &mut Vec<u8>,
        most: usize,
        connection: &Arc<Submitter>,
        gate: &Gate,
        entropy: &mut Entropy,
    ) -> Result<Option<Self>, Problem> {
        let (mut requests, mut events, mut end) = (Vec::new(), Vec::new(), 0);
        let (mut costs, mut source) = (Vec::new(), connection.clone());
        while requests.len() < most && costs.is_empty() {
            let (frame_bytes, message) = match next_append(&input[end..], gate) {
                Ok(Some(found)) => found,
                Err(problem) if requests.is_empty() => return Err(problem),
                Ok(None) | Err(_) => break,
            };
            let (append, attached) = gate.attachments.read(message, connection);
            let own_source = attached.as_ref().map_or(connection, |attached| &attached.source);
            if requests.is_empty() {
                source = own_source.clone();
            } else if !Arc::ptr_eq(own_source, &source) {
                break;
            }
            end += frame_bytes;
            let advance = attached.as_ref().map_or(Ok(None), |attached| attached.advance());
            let checked = advance.as_ref().map_err(Problem::clone);
            let checked = checked.and_then(|_| check(&append, gate, &source)).map(|()| {
                let first = events.len();
                events.extend(Batch(append.batch).flatten());
                first..events.len()
            });
            costs = gate.costs(source.account, &events[checked.clone().unwrap_or(0..0)]);
            let Append { counter, settled, resend_after, chained, key, batch } = append;
            let key = key.and_then(|key| Key::new(source.account, key, batch));
            // The batch is the last thing in its frame.
            let batch = end - batch.len()..end;
            requests.push(Request {
                counter,
                settled,
                resend_after,
                chained,
                key,
                advance: advance.unwrap_or(None),
                batch,
                leaves: checked,
            });
        }
        if requests.is_empty() {
            return Ok(None);
        }
        let leaves = leaves::of(&events, &source.sender, entropy);
        let rest = input.split_off(end);
        let mut bytes = std::mem::replace(input, rest);
        if bytes.capacity() > 2 * end {
            bytes.shrink_to_fit();
        }
        Ok(Some(Submission { source, requests, bytes, leaves, costs }))
    }

    /// Who is charged for it.
    pub(crate) fn account(&self) -> Account {
        self.source.account
    }

    /// Has its last request refused, unless that turns out to be a repeat of a stored one.
    pub(crate) fn refuse_last(&mut self, problem: Problem) {
        if let Some(request) = self.requests.last_mut().filter(|request| request.leaves.is_ok()) {
            request.leaves = Err(problem);
        }
    }

    /// Whether one of its requests asks to move a source.
    pub(crate) fn advances_a_source(&self) -> bool {
        self.requests.iter().any(|request| request.advance.is_some())
    }

    /// Each request's counter, in order.
    pub(crate) fn counters(&self) -> impl ExactSizeIterator<Item = u64> {
        self.requests.iter().map(|request| request.counter)
    }

    /// The size of its frames.
    pub(crate) fn size_bytes(&self) -> usize {
        self.bytes.len()
    }

    /// Roughly what it holds in memory until it has been answered.
    pub(crate) fn memory_bytes(&self) -> usize {
        self.bytes.len() + size_of_val(&self.leaves[..]) + 2 * size_of_val(&self.requests[..])
    }

    /// A request's events with their leaves, or none if it cannot be stored.
    pub(super) fn events(&self, request: &Request) -> impl Iterator<Item = (&Leaf, &[u8])> {
        let leaves = request.leaves.as_ref().map_or(&[][..], |range| &self.leaves[range.clone()]);
        leaves.iter().zip(Batch(&self.bytes[request.batch.clone()]).flatten())
    }
}

impl Request {
    /// An upper bound on the size of its events' records, or `None` if they cannot be stored.
    pub(super) fn record_bytes(&self) -> Option<usize> {
        Some(self.batch.len() + self.leaves.as_ref().ok()?.len() * EVENT_OVERHEAD_BYTES)
    }
}

fn next_append<'a>(input: &'a [u8], gate: &Gate) -> Result<Option<(usize, Produce<'a>)>, Problem> {
    let frame = wire::peek_frame(input, gate.max_frame_bytes())
        .map_err(|problem| Problem::new(problem.reason(), format!("{problem} (max_batch_size)")))?;
    let Some(body) = frame else { return Ok(None) };
    Ok(Some((wire::PREFIX_BYTES + body.len(), wire::decode(body)?)))
}

fn check(
    append: &Append<'_>,
    Gate { limits, grant, .. }: &Gate,
    source: &Submitter,
) -> Result<(), Problem> {
    let invalid = |message: &str| Err(Problem::new(Reason::Invalid, message));
    let past = |what: String, setting: &str, limit: u32| {
        Err(Problem::new(Reason::Limit, format!("{what} is past {setting} ({limit})")))
    };
    match append.key {
        _ if append.counter == 0 || append.counter == u64::MAX => {
            return invalid("a producer counts its requests from 1");
        }
        _ if append.settled > append.counter => return invalid("a request cannot settle itself"),
        _ if append.batch.is_empty() && !grant.may_append_somewhere() => {
            let message = "the access rules do not let this user append to any stream";
            return Err(Problem::new(Reason::Denied, message));
        }
        _ if append.batch.is_empty() => return invalid("the batch is empty"),
        Some("") => return invalid("the key is empty"),
        Some(key) if key.len() > limits.name_bytes as usize => {
            return past(
                format!("a key of {} bytes", key.len()),
                "max_name_length",
                limits.name_bytes,
            );
        }
        _ => {}
    }
    let mut count = 0;
    for event in Batch(append.batch) {
        let Ok(event) = event else { return invalid("an event runs past the end of its batch") };
        let stream = validate(event, limits)?;
        if !grant.may_append(stream.as_bytes()) {
            let message = format!("the access rules do not let this user append to {stream:?}");
            return Err(Problem::new(Reason::Denied, message));
        }
        if source.barred_streams.iter().any(|barred| barred == stream) {
            let message =
                format!("the access rules do not let {} append to {stream:?}", source.account);
            return Err(Problem::new(Reason::SenderDenied, message));
        }
        count += 1;
    }
    if append.batch.len().max(count * MIN_EVENT_BYTES) > limits.batch_bytes as usize {
        let events = show_count(count as u64, "event");
        let what = format!("a batch of {events} in {} bytes", append.batch.len());
        return past(what, "max_batch_size", limits.batch_bytes);
    }
    Ok(())
}
