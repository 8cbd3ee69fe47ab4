//! The same events in inkwal and in journalctl give the same answers.

use std::collections::BTreeSet;
use std::fs;

use fastrand::Rng;
use inkwal::{Entry, Event, Query, Value};
use inkwal_tests::{Journal, Run, seeded};
use serde_json::{Value as Json, json};

const QUERIES: usize = 300;
const WORDS: [&str; 6] = ["paid", "Paid", "packed", "shipped", "REFUND", "größe"];

/// Makes journalctl's copy of the journal in the folder `copy`.
fn export(journal: &Journal) {
    fs::write(journal.path("export"), journal.inkwal(["-o", "export"]).succeeds().stdout).unwrap();
    fs::create_dir(journal.path("copy")).unwrap();
    let mut import = journal.command("/lib/systemd/systemd-journal-remote");
    let log = import.arg("-o").args([journal.path("copy/x.journal"), journal.path("export")]);
    let expected = format!("Finishing after writing {} entries\n", journal.messages().len());
    assert_eq!(log.succeeds().stderr, expected, "it must have nothing to complain of");
}

/// The exit status and the output.
fn journalctl(journal: &Journal, args: &[String]) -> (Option<i32>, Vec<String>) {
    let finished = journal.command("journalctl").args(["-D", "copy"]).args(args).finish();
    (finished.status.code(), finished.lines())
}

fn random_event(number: usize, random: &mut Rng) -> Event {
    let word = random.choice(WORDS).unwrap();
    let mut event = Event::message(format!("order {number} {word} on lane {}", number % 7));
    for (name, values) in [("A", 3), ("A", 3), ("B", 4), ("PRIORITY", 8), ("SYSLOG_IDENTIFIER", 3)]
    {
        if random.u8(..5) > 0 {
            event = event.field(name, random.u8(..values));
        }
    }
    event
}

fn random_query(entries: &[Entry], random: &mut Rng) -> Vec<String> {
    let mut args = Vec::new();
    for group in 0..random.u8(..3) {
        args.extend((group > 0).then(|| "+".into()));
        for _ in 0..random.u8(1..4) {
            args.push(format!("{}={}", random.choice(["A", "B"]).unwrap(), random.u8(..4)));
        }
    }
    let mut times_us = [(); 2].map(|()| random.choice(entries).unwrap().time_us());
    times_us.sort_unstable();
    let [since, until] = times_us.map(|us| format!("@{}.{:06}", us / 1_000_000, us % 1_000_000));
    let patterns =
        ["paid", "Paid", "refund", "lane [2-4]$", "^order 1\\d\\d ", "GRÖßE|größe", "zz"];
    let flags = [
        format!("--identifier={}", random.u8(..3)),
        format!("--identifier={}", random.u8(..4)),
        format!("--priority={}", random.choice(["err", "6", "2..5", "debug..notice"]).unwrap()),
        format!("--grep={}", random.choice(patterns).unwrap()),
        format!("--case-sensitive={}", random.bool()),
        format!("--since={since}"),
        format!("--until={until}"),
        "--boot=all".into(),
        "--reverse".into(),
    ];
    args.extend(flags.into_iter().filter(|_| random.u8(..4) == 0));
    // With these, what --lines means differs between versions of journalctl.
    let unsettled =
        |arg: &String| ["--grep", "--since", "--until"].iter().any(|f| arg.starts_with(f));
    if random.bool() && !args.iter().any(unsettled) {
        args.push(format!("--lines={}", random.u8(..30)));
    }
    args.push(format!("--output={}", random.choice(["cat", "short", "short-precise"]).unwrap()));
    args
}

#[test]
fn generated_queries_get_the_same_lines_from_both() {
    let (journal, mut random) = (Journal::new().with("segment_size", "1MiB").started(), seeded());
    let mut sent = Vec::new();
    for batch in 0..60 {
        let events = (0..10).map(|number| random_event(batch * 10 + number, &mut random));
        sent.extend(events);
        journal.append(&sent[batch * 10..]);
        if batch % 25 == 24 {
            journal.inkwal(["rotate"]).succeeds();
        }
    }
    export(&journal);
    let (entries, mut answers) = (journal.read(Query::new()), BTreeSet::new());
    assert!(entries.iter().map(Entry::event).eq(&sent), "both must hold what was sent");
    for _ in 0..QUERIES {
        let args = random_query(&entries, &mut random);
        let ours = journal.inkwal(&args).finish();
        assert_eq!((ours.status.code(), ours.lines()), journalctl(&journal, &args), "{args:?}");
        answers.insert(ours.stdout);
    }
    assert!(answers.len() > QUERIES / 2, "only {} different answers", answers.len());
}

#[test]
fn an_export_is_taken_with_nothing_dropped() {
    let journal = Journal::new().started();
    let long_name = "k".repeat(80);
    let event = Event::new().in_stream("pay\nments").field("message", "two\nlines");
    let event = event.field("order.id", 1).field("order.id", 2).field("_pid", "forged");
    let event = event.field("2fa", "").field("", "nameless").field(&long_name, "long");
    let event = event.with("raw", Value::Bytes(b"\0\xff")).with("cart", Value::Json("{\"n\": 1}"));
    journal.append(&[event, Event::new()]);
    export(&journal);

    let (_, lines) = journalctl(&journal, &["--output=json".into(), "--all".into()]);
    let (theirs, ours) = (lines[0].parse::<Json>().unwrap(), journal.inkwal(["-ojson"]).succeeds());
    let mut expected = json!({
        "MESSAGE": "two\nlines", "ORDER_ID": ["1", "2"], "X_PID": "forged", "X2FA": "",
        "X": "nameless", "K".repeat(64): "long", "RAW": [0, 255], "CART": "{\"n\": 1}",
    });
    for (name, value) in ours.json_lines()[0].as_object().unwrap() {
        if inkwal::is_reserved_name(name) && !["__CURSOR", "__SEQNUM"].contains(&name.as_str()) {
            expected[name] = value.clone();
        }
    }
    for (name, value) in expected.as_object().unwrap() {
        assert_eq!(&theirs[name], value, "{name}");
    }
    assert_eq!(lines.len(), 2);
}
