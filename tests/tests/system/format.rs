//! The format page is enough to write a reader from.

use inkwal_proto::{Entry, Event, JOURNAL_STREAM, Query, Value};
use inkwal_tests::{Journal, Run};
use serde_json::json;

const SCRIPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/system/read_journal.py");

fn as_printed(entry: &Entry) -> serde_json::Value {
    let text = |value| match value {
        Value::Bytes(bytes) => bytes.iter().map(|byte| format!("{byte:02x}")).collect(),
        _ => value.to_text().into_owned(),
    };
    let fields = entry.event().fields().chain(entry.sender());
    let fields = Vec::from_iter(fields.map(|field| (field.name, text(field.value))));
    let (seq, stream) = (entry.seq().0, entry.event().stream());
    json!({ "seq": seq, "time": entry.time_us(), "stream": stream, "fields": fields })
}

#[test]
fn a_script_that_follows_the_format_page_recomputes_the_chain() {
    let mut journal = Journal::of_four_segments();
    for is_second_round in [false, true] {
        if is_second_round {
            journal.start();
            journal.inkwal(["vacuum", "--before", "13"]).succeeds();
        }
        journal.inkwal(["append", "--id", "a key", "naïve"]).succeeds();
        journal.append_numbered(0..40, 40);
        let mixed = Event::message("x".repeat(300)).with("RAW", Value::Bytes(b"\0\xff"));
        let receipt = journal.append(&[mixed.with("n", Value::Json("[1]")).in_stream("books")]);
        let mut chain = receipt.commit_hash();
        if is_second_round {
            // This commit takes several frames.
            journal.append(&[Event::message("y".repeat(200_000))]);
            journal.inkwal(["erase", "-g", "naïve", "--reason", "a test", "--yes"]).succeeds();
            journal.inkwal(["compact"]).succeeds();
            assert!(journal.status().compressed_segments > 0);
            chain = journal.append(&[Event::message("after")]).commit_hash();
        }
        let checkpoint = journal.inkwal(["checkpoint"]).succeeds().lines();
        let entries =
            journal.read(Query::new().stream("default").stream("books").stream(JOURNAL_STREAM));
        journal.stop();

        let mut expected = Vec::from_iter(entries.iter().map(as_printed));
        let (chain, size) = (chain.to_string(), checkpoint[1].parse::<u64>().unwrap());
        expected.push(json!({ "chain": chain, "size": size, "root": checkpoint[2] }));
        let printed = journal.command(SCRIPT).arg(journal.dir().join("wal")).succeeds();
        assert_eq!(printed.json_lines(), expected);
    }
}
