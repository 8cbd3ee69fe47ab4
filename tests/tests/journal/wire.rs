//! The wire stays what it was: the test vectors, and a conversation with the first version.

use std::collections::HashMap;

use inkwal_proto::wire::{self, Hello, Message, Produce, Reply, Request};
use inkwal_proto::{Cursor, Event, Value as FieldValue};
use inkwal_tests::{Connection, Journal, frame};
use serde::Serialize;
use serde_json::{Value, json};

const VECTORS: &str = include_str!("../../fixtures/wire-vectors.jsonl");
const CONVERSATION: &str = include_str!("../../fixtures/conversation.txt");

/// Fields that differ from run to run, or that a later version may word or count otherwise.
const VARYING: [&str; 9] =
    ["message", "time_us", "first_us", "last_us", "boot", "id", "sender", "uid", "Checkpoint"];
/// Of the status, only these follow from the conversation.
const STEADY_STATUS: [&str; 5] = ["problems", "journal_id", "first_seq", "last_seq", "consumers"];
/// Fields that are random, but the same wherever they name the same thing.
const RANDOM: [&str; 3] = ["journal", "journal_id", "commit"];

fn unhex(text: &str) -> Vec<u8> {
    (0..text.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(&text[at..at + 2], 16).unwrap())
        .collect()
}

/// serde shows bytes as a list of numbers, and the vectors in hex. No other list holds numbers.
/// It shows a cursor as text, and the vectors in its parts.
fn with_hex(value: Value) -> Value {
    match value {
        Value::Array(items) if items.iter().all(Value::is_u64) => items
            .iter()
            .map(|byte| format!("{:02x}", byte.as_u64().unwrap()))
            .collect::<String>()
            .into(),
        Value::Array(items) => items.into_iter().map(with_hex).collect(),
        Value::Object(fields) => {
            fields.into_iter().map(|(name, value)| (name, with_hex(value))).collect()
        }
        Value::String(text) if text.parse::<Cursor>().is_ok() => {
            let parts: Vec<_> = text.split('-').collect();
            json!({ "journal": parts[0], "seq": parts[1].parse::<u64>().unwrap(), "commit": parts[2] })
        }
        other => other,
    }
}

/// What a body means, having checked that the same meaning gives the same body in protocol 1.
fn meaning<'a, T: Message<'a> + Serialize>(body: &'a [u8]) -> Option<Value> {
    let message: T = wire::decode(body).ok()?;
    assert_eq!(wire::for_version(frame(&message), 1), framed(body));
    Some(with_hex(json!(message)))
}

fn framed(body: &[u8]) -> Vec<u8> {
    [&u32::try_from(body.len()).unwrap().to_le_bytes(), body].concat()
}

fn event_meaning(bytes: &[u8]) -> Option<Value> {
    let event = Event::decode(bytes).ok()?;
    let (mut rebuilt, mut fields) = (Event::new().in_stream(event.stream()), Vec::new());
    for field in event.fields() {
        rebuilt.push(field.name, field.value);
        fields.push(match field.value {
            FieldValue::Text(text) => json!([field.name, "text", text]),
            FieldValue::Json(text) => json!([field.name, "json", text]),
            other => json!([field.name, "bytes", other.as_bytes()]),
        });
    }
    assert_eq!(rebuilt.encoded(), bytes);
    Some(with_hex(json!({ "stream": event.stream(), "fields": fields })))
}

fn vectors() -> impl Iterator<Item = Value> {
    VECTORS.lines().map(|line| serde_json::from_str(line).unwrap())
}

/// If this fails after a field was added to a request, the field is not left out while unset.
#[test]
fn each_request_and_answer_means_the_same_in_both_versions() {
    let both: Vec<_> = vectors().filter(|vector| vector.get("json").is_some()).collect();
    assert!(both.len() > 20);
    for vector in both {
        let (old, new) = (unhex(vector["hex"].as_str().unwrap()), vector["json"].to_string());
        if vector["type"] == "Request" {
            let request: Request = wire::decode(new.as_bytes()).unwrap();
            assert_eq!(wire::decode(&old), Ok(request.clone()));
            let [first, second] = [1, 2].map(|version| {
                let mut frame = Vec::new();
                wire::put_request(&mut frame, &request, version).unwrap();
                frame.split_off(wire::PREFIX_BYTES)
            });
            assert_eq!(first, old, "{}", vector["name"]);
            assert_eq!(serde_json::from_slice::<Value>(&second).unwrap(), vector["json"]);
        } else {
            let reply: Reply<'_> = wire::decode(new.as_bytes()).unwrap();
            assert_eq!(wire::for_version(frame(&reply), 1), framed(&old), "{}", vector["name"]);
            assert_eq!(wire::decode(&old), Ok(reply));
        }
    }
}

#[test]
fn each_vector_means_what_it_says_or_is_rejected() {
    assert!(VECTORS.lines().count() > 50);
    for vector in vectors().filter(|vector| vector.get("json").is_none()) {
        let bytes = unhex(vector["hex"].as_str().unwrap());
        let found = match vector["type"].as_str().unwrap() {
            "Hello" => meaning::<Hello>(&bytes),
            "Produce" => meaning::<Produce<'_>>(&bytes),
            "Reply" => meaning::<Reply<'_>>(&bytes),
            _ => event_meaning(&bytes),
        };
        assert_eq!(found, vector.get("value").cloned().map(with_hex), "{}", vector["name"]);
    }
}

/// What this run has in place of each random value of the recording, 8 bytes at a time, since a
/// cursor holds only so much of a hash.
#[derive(Default)]
struct Translation(HashMap<String, String>);

impl Translation {
    fn agrees(&mut self, name: &str, recorded: &Value, live: &Value) -> bool {
        match (recorded, live) {
            _ if VARYING.contains(&name) => true,
            (Value::String(old), Value::String(new)) if RANDOM.contains(&name) => {
                (0..old.len()).step_by(16).all(|at| {
                    let (old, new) = (&old[at..at + 16], &new[at..at + 16]);
                    self.0.entry(old.into()).or_insert(new.into()) == new
                })
            }
            (Value::Array(old), Value::Array(new)) => {
                old.len() == new.len() && old.iter().zip(new).all(|(a, b)| self.agrees(name, a, b))
            }
            (Value::Object(old), Value::Object(new)) => old
                .iter()
                .filter(|(field, _)| name != "Status" || STEADY_STATUS.contains(&field.as_str()))
                .all(|(field, old)| new.get(field).is_some_and(|new| self.agrees(field, old, new))),
            _ => recorded == live,
        }
    }

    fn apply(&self, hex: &str) -> Vec<u8> {
        unhex(&self.0.iter().fold(hex.to_owned(), |hex, (old, new)| hex.replace(old, new)))
    }
}

/// A daemon may repeat a context or not, so each is compared as part of its events.
fn in_context(reply: Value, context: &mut Value) -> Option<Value> {
    if reply.get("Context").is_some() {
        *context = reply;
        return None;
    }
    Some(if reply.get("Event").is_some() { json!([context, reply]) } else { reply })
}

#[test]
fn the_recorded_conversation_gets_the_same_answers() {
    let journal = Journal::new().with("max_event_size", "64KiB").with("max_batch_size", "1MiB");
    let mut journal = journal.with("max_fields", 4).with("max_name_length", 255).started();
    let mut connections = HashMap::new();
    let mut translation = Translation::default();
    let (mut recorded_context, mut live_context, mut compared) = (Value::Null, Value::Null, 0);
    for (line, number) in CONVERSATION.lines().zip(1..) {
        match line.split(' ').collect::<Vec<_>>()[..] {
            [""] | ["#", ..] => {}
            ["restart"] => journal.restart(),
            [name, "connects"] => {
                connections.insert(name, Connection::silent(&journal.socket()).unwrap());
            }
            [name, "ends"] => assert_eq!(connections.get_mut(name).unwrap().receive(), None),
            [name, ">", hex] => {
                connections.get_mut(name).unwrap().send_bytes(&translation.apply(hex))
            }
            [name, "<", hex] => {
                let reply = meaning::<Reply<'_>>(&unhex(hex)[wire::PREFIX_BYTES..]).unwrap();
                let Some(recorded) = in_context(reply, &mut recorded_context) else { continue };
                let live = loop {
                    let body = connections.get_mut(name).unwrap().receive_body().unwrap();
                    let reply = meaning::<Reply<'_>>(body).unwrap();
                    if let Some(live) = in_context(reply, &mut live_context) {
                        break live;
                    }
                };
                let agrees = translation.agrees("", &recorded, &live);
                assert!(agrees, "line {number}\nrecorded: {recorded}\n     now: {live}");
                compared += 1;
            }
            _ => panic!("line {number} is malformed"),
        }
    }
    assert!(compared > 40);
}
