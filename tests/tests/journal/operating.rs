//! `inkwal status`, `rotate`, `vacuum` and `bench`.

use inkwal::Event;
use inkwal_tests::{Journal, Run};
use serde_json::json;

use crate::library::numbered;
use crate::reading::{shown, twelve};
use crate::retention::seal_each;

#[test]
fn status_shows_the_journal_in_each_format_and_names_stay_text() {
    let mut journal = Journal::new().started();
    journal.append(&[Event::message("x").in_stream("a\"}\\\n\x1b")]);
    let status = journal.status();

    let object = journal.inkwal(["status", "-o", "json"]).succeeds().json_lines().remove(0);
    assert_eq!([&object["last_seq"], &object["segments"]], [1, 1]);
    assert_eq!(object["healthy"], true);
    assert_eq!(object["write_mode"], status.write_mode);
    assert_eq!(object["public_key"], status.public_key);
    assert_eq!(object["streams"][0]["name"], "a\"}\\\n\x1b");
    assert!(object["disk_bytes"].as_u64().unwrap() > 0);

    let text = journal.inkwal(["status"]).succeeds();
    assert!(text.text().contains("Health: ok\n") && text.text().contains("Events: 1 to 1\n"));
    assert!(text.text().contains("  a\"}\\\\n\\x1b\n"), "{}", text.text());

    let metrics = journal.inkwal(["status", "-o", "prometheus"]).succeeds().lines();
    let stream = "inkwal_stream_events{stream=\"a\\\"}\\\\\\n\x1b\"} 1";
    for line in ["inkwal_up 1", "inkwal_last_seq 1", "# TYPE inkwal_events_total counter", stream] {
        assert!(metrics.contains(&line.into()), "{line} is not in {metrics:#?}");
    }
    journal.stop();
    let down = journal.inkwal(["status", "-o", "prometheus"]).exits(69);
    assert!(down.text().ends_with("\ninkwal_up 0\n"));
}

#[test]
fn vacuum_waits_for_a_consumer_unless_forced() {
    let journal = twelve();
    assert_eq!(shown(&journal, "--consumer slow -n 1"), "0");
    journal.inkwal(["rotate"]).succeeds();
    let kept = journal.append(&[numbered(12)]).seq().to_string();
    assert_eq!(journal.segments().len(), 2);

    let held = journal.inkwal(["vacuum", "--before", &kept]).succeeds().says("\"slow\"");
    assert!(held.text().starts_with("Dropped 0 segments"));
    let forced = journal.inkwal(["vacuum", "--before", &kept, "--force"]).succeeds();
    assert!(forced.text().starts_with("Dropped 1 segment "));
    assert_eq!(shown(&journal, ""), "12");
    journal.inkwal(["--consumer", "slow"]).exits(66);
}

#[test]
fn vacuum_goes_by_size_and_by_age() {
    let journal = Journal::new().started();
    let padded = |number| numbered(number).field("PADDING", "x".repeat(100_000));
    seal_each(&journal, &[0, 1, 2].map(padded));
    for (bound, kept) in
        [("--size 1M", "0 1 2"), ("--time 1d", "0 1 2"), ("--size 280K", "1 2"), ("--time 1us", "")]
    {
        journal.inkwal(["vacuum"]).args(bound.split(' ')).succeeds();
        assert_eq!(shown(&journal, ""), kept, "{bound}");
    }
}

#[test]
fn bench_counts_exactly_what_it_stored() {
    let journal = Journal::new().with("max_event_size", "4KiB").started();
    let bench = |flags: &str| {
        let mut command = journal.inkwal(["bench", "--socket"]);
        command.arg(journal.socket()).args(flags.split(' '));
        command
    };
    bench("--size 5K").exits(69).says("after 0 events");
    let flags = "--producers 3 --in-flight 4 --size 100 --seconds 0.3 -o json";
    let report = bench(flags).succeeds().json_lines().remove(0);
    let messages = journal.messages();
    assert_eq!(report["events"], json!(messages.len()));
    assert!(messages.len() >= 12 && messages.iter().all(|message| message.len() == 100));
    let times = ["p50_us", "p99_us", "p999_us"].map(|key| report[key].as_u64().unwrap());
    assert!(times.is_sorted() && times[0] > 0 && report["events_per_second"].as_f64() > Some(0.0));
}
