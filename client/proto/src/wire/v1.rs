//! The requests and answers of protocol 1. They are positional, so nothing here ever changes.
//!
//! Each converts to and from today's type through its JSON, by the names of its fields. A new field
//! therefore needs no code here: a request that uses it is refused as unknown, and an answer leaves
//! it out.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::frame::{malformed, read_compact, read_json, write_compact, write_json};
use super::messages::{self, Reply};
use crate::json::{no_options, text_or_bytes};
use crate::{BootId, Cursor, Gap, JournalId, Problem, Seq};

/// Replies with a lower number than this are the same in every version.
pub(super) const FIRST_ANSWER: u8 = STATUS;
const STATUS: u8 = 11;
const BOOTS: u8 = 12;
const HISTORY: u8 = 13;
const VACUUMED: u8 = 14;
const CHECKPOINT: u8 = 15;

pub(super) fn read_request(body: &[u8]) -> Result<messages::Request, Problem> {
    upgrade::<Request, _>(body)
}

pub(super) fn write_request(request: &messages::Request) -> Result<Vec<u8>, Problem> {
    downgrade::<Request>(Vec::new(), request)
}

pub(super) fn read_answer(variant: u8, content: &[u8]) -> Result<Reply<'static>, Problem> {
    match variant {
        STATUS => upgrade::<Status, _>(content).map(Reply::Status),
        BOOTS => upgrade::<Vec<Boot>, _>(content).map(Reply::Boots),
        HISTORY => upgrade::<History, _>(content).map(Reply::History),
        VACUUMED => upgrade::<Vacuumed, _>(content).map(Reply::Vacuumed),
        CHECKPOINT => read_compact(content).map(Reply::Checkpoint),
        _ => Err(malformed(format_args!("there is no reply with the number {variant}"))),
    }
}

/// The body of an answer, or `None` if protocol 1 has no such reply.
pub(super) fn write_answer(reply: &Reply<'_>) -> Result<Option<Vec<u8>>, Problem> {
    let body = match reply {
        Reply::Status(status) => downgrade::<Status>(vec![STATUS], status),
        Reply::Boots(boots) => downgrade::<Vec<Boot>>(vec![BOOTS], boots),
        Reply::History(history) => downgrade::<History>(vec![HISTORY], history),
        Reply::Vacuumed(vacuumed) => downgrade::<Vacuumed>(vec![VACUUMED], vacuumed),
        Reply::Checkpoint(note) => downgrade::<String>(vec![CHECKPOINT], note),
        _ => return Ok(None),
    };
    body.map(Some)
}

fn upgrade<Old, New>(bytes: &[u8]) -> Result<New, Problem>
where
    Old: Serialize + DeserializeOwned,
    New: DeserializeOwned,
{
    convert(&read_compact::<Old>(bytes)?)
}

fn downgrade<Old>(mut body: Vec<u8>, new: &impl Serialize) -> Result<Vec<u8>, Problem>
where
    Old: Serialize + DeserializeOwned,
{
    write_compact(&mut body, &convert::<Old>(new)?);
    Ok(body)
}

fn convert<T: DeserializeOwned>(value: &impl Serialize) -> Result<T, Problem> {
    let mut json = Vec::new();
    write_json(&mut json, value);
    read_json(&json)
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
enum Request {
    #[serde(with = "no_options")]
    Status,
    Read(Query),
    Values {
        name: String,
        query: Query,
    },
    Names(Query),
    #[serde(with = "no_options")]
    Boots,
    History {
        stream: String,
    },
    Acknowledge {
        consumer: String,
        cursor: Cursor,
        keep_from: Option<Seq>,
    },
    Forget {
        consumer: String,
        uid: Option<u32>,
    },
    #[serde(with = "no_options")]
    Rotate,
    Vacuum {
        max_bytes: Option<u64>,
        max_age_us: Option<u64>,
        before: Option<Seq>,
        #[serde(default)]
        force: bool,
    },
    #[serde(with = "no_options")]
    Checkpoint,
    Prove {
        query: Query,
        checkpoint: Option<String>,
    },
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Query {
    streams: Vec<String>,
    groups: Vec<Vec<Match>>,
    units: Vec<String>,
    identifiers: Vec<String>,
    priorities: Option<u8>,
    boot: Option<BootChoice>,
    grep: Option<String>,
    case_sensitive: Option<bool>,
    since_us: Option<u64>,
    until_us: Option<u64>,
    min_seq: Option<Seq>,
    max_seq: Option<Seq>,
    start: Option<Start>,
    last: Option<u64>,
    limit: Option<u64>,
    reverse: bool,
    follow: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Match {
    name: String,
    #[serde(with = "text_or_bytes")]
    value: Vec<u8>,
    #[serde(default)]
    negated: bool,
}

#[derive(Serialize, Deserialize)]
enum BootChoice {
    Id(BootId),
    Offset(i64),
}

#[derive(Serialize, Deserialize)]
enum Start {
    At(Cursor),
    After(Cursor),
    Consumer(String),
}

#[derive(Serialize, Deserialize)]
struct Status {
    problems: Vec<String>,
    warnings: Vec<String>,
    version: String,
    journal_id: JournalId,
    public_key: String,
    boot_id: BootId,
    first_seq: Seq,
    last_seq: Seq,
    segments: u64,
    disk_bytes: u64,
    free_bytes: u64,
    write_mode: String,
    last_stop_clean: bool,
    uptime_seconds: u64,
    connections: u64,
    events_total: u64,
    commits_total: u64,
    bytes_total: u64,
    refused_total: u64,
    duplicates_total: u64,
    events_per_second: f64,
    commits_per_second: f64,
    commit_p50_us: u64,
    commit_p99_us: u64,
    commit_max_us: u64,
    streams: Vec<StreamStatus>,
    consumers: Vec<ConsumerStatus>,
}

#[derive(Serialize, Deserialize)]
struct StreamStatus {
    name: String,
    events: u64,
    bytes: u64,
}

#[derive(Serialize, Deserialize)]
struct ConsumerStatus {
    name: String,
    uid: u32,
    seq: Seq,
    lag: u64,
}

#[derive(Serialize, Deserialize)]
struct Boot {
    id: BootId,
    first_us: u64,
    last_us: u64,
}

#[derive(Serialize, Deserialize)]
struct History {
    dropped_through: Option<Seq>,
    lost: Vec<Gap>,
    own_only: bool,
}

#[derive(Serialize, Deserialize)]
struct Vacuumed {
    segments: u64,
    bytes: u64,
    first_seq: Seq,
    held_by: Vec<String>,
}
