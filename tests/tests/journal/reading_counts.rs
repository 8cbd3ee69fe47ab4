//! `inkwal stats`, and nested values in the output.

use inkwal_tests::{Finished, Journal, Run};
use serde_json::json;

/// Around the night in which central Europe's clocks go back.
const EVENTS: &str = r#"
{"at":"2025-10-25T21:59:00Z","user":{"name":"ana"},"code":200}
{"at":"2025-10-25T22:00:00Z","user":{"name":"ana"},"code":200}
{"at":"2025-10-26T22:30:00Z","user":{"name":"ana"},"code":403}
{"at":"2025-10-26T23:00:00Z","user":{"name":"=HYPERLINK(\"x\",1)"},"code":403}
{"at":"soon","code":403}
"#;

fn audit_trail() -> Journal {
    let journal = Journal::new().started();
    journal.inkwal(["append", "--format", "json"]).input(EVENTS.trim_start()).succeeds();
    journal
}

#[track_caller]
fn run(journal: &Journal, line: &str) -> Finished {
    journal.inkwal(line.split(' ')).env("TZ", "CET-1CEST,M3.5.0,M10.5.0/3").succeeds()
}

#[test]
fn counts_come_as_a_number_a_table_or_json() {
    let journal = audit_trail();
    assert_eq!(run(&journal, "stats").text(), "5\n");
    assert_eq!(run(&journal, "stats code=404").text(), "0\n");
    assert_eq!(run(&journal, "stats code=200 -o json").text(), "{\"by\":{},\"count\":2}\n");
    assert_eq!(run(&journal, "stats --by code").text(), "code  COUNT\n403       3\n200       2\n");
    assert!(run(&journal, "stats --by user.name -q --seq 5").text().starts_with("(none) "));

    let top = run(&journal, "stats --by user.name --by code --by code -n 1 -o json");
    assert_eq!(top.text(), "{\"by\":{\"user.name\":\"ana\",\"code\":200},\"count\":2}\n");
    let users = run(&journal, "stats --by user.name -o json").json_lines();
    assert!(users.contains(&json!({"by": {"user.name": null}, "count": 1})), "{users:?}");
}

#[test]
fn days_start_at_local_midnight_even_when_the_clocks_change() {
    let journal = audit_trail();
    let days = run(&journal, "stats --time-field at --every 1d -o json").says("1 event");
    let day = |time, count| json!({"time": time, "by": {}, "count": count});
    let expected = [
        day("2025-10-25T00:00:00+02:00", 1),
        day("2025-10-26T00:00:00+02:00", 2),
        day("2025-10-27T00:00:00+01:00", 1),
    ];
    assert_eq!(days.json_lines(), expected);
    let in_utc = run(&journal, "stats --time-field at --every 1d --utc -o csv -q");
    assert_eq!(in_utc.text(), "2025-10-25T00:00:00+00:00,2\r\n2025-10-26T00:00:00+00:00,2\r\n");
    for length in ["1M", "2 years", "0", "often"] {
        journal.inkwal(["stats", "--every", length]).exits(2);
    }
}

#[test]
fn no_cell_of_a_read_or_of_counts_is_a_formula() {
    let journal = audit_trail();
    let cell = r#""'=HYPERLINK(""x"",1)""#;
    let counts = run(&journal, "stats --seq 4 --by user.name -o csv");
    assert_eq!(counts.text(), format!("\u{feff}user.name,count\r\n{cell},1\r\n"));
    let read = run(&journal, "--seq 4.. -o csv --output-fields code,user.name");
    assert_eq!(read.text(), format!("\u{feff}code,user.name\r\n403,{cell}\r\n403,\r\n"));
}

#[test]
fn dotted_names_are_shown_listed_and_suggested() {
    let journal = audit_trail();
    assert_eq!(run(&journal, "--seq 1 -o cat --output-fields user.name").text(), "ana\n");
    let object = run(&journal, "--seq 1 -o json --output-fields user.name").json_lines().remove(0);
    assert_eq!((&object["user.name"], object.get("user")), (&json!("ana"), None));
    assert!(run(&journal, "-N --nested").lines().contains(&"user.name".into()));
    assert!(!run(&journal, "-N").lines().contains(&"user.name".into()));
    run(&journal, "stats --by user.nmae").says(r#"Did you mean "user.name"?"#);
}

#[test]
fn a_stopped_journal_is_counted_from_its_folder() {
    let mut journal = audit_trail();
    journal.stop();
    let line = format!("stats -D journal --key {} user.name=ana", journal.key());
    assert_eq!(run(&journal, &line).text(), "3\n");
}
