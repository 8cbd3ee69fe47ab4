//! The answers to an auditor's questions are those that jq gives on the same events.

use std::fs;

use inkwal::{Client, Grouping, Query, Value};
use inkwal_tests::{Journal, Run, wait_until};

const CORPUS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/bench/corpus.py");

/// The older events have an index, and the newest have none yet.
fn audit_journal() -> Journal {
    let journal = Journal::new().with("segment_size", "3MiB").started();
    let events = journal.command("python3").args([CORPUS, "10000"]).succeeds();
    fs::write(journal.path("events.json"), events.text()).unwrap();
    journal.inkwal(["append", "--format", "json"]).input(events.text()).succeeds();
    wait_until("an index", || journal.dir().join("index").exists());
    journal
}

fn jq(journal: &Journal, program: &str) -> Vec<String> {
    journal
        .command("jq")
        .args(["--slurp", "--raw-output", program, "events.json"])
        .succeeds()
        .lines()
}

#[test]
fn matches_select_the_events_that_jq_selects() {
    let journal = audit_journal();
    for (arguments, condition) in [
        ("user.name=user7", r#".user.name == "user7""#),
        (
            "user.groups=admins verb!=get",
            r#"any(.user.groups[]; . == "admins") and .verb != "get""#,
        ),
        ("response.code>=403 verb=delete", r#".response.code >= 403 and .verb == "delete""#),
        ("response.ms>=9.5 response.ms<=10", ".response.ms >= 9.5 and .response.ms <= 10"),
        ("object.name<=999", "(.object.name | tonumber) <= 999"),
        (r"uri~=/t3\d/tokens/", r#".uri | test("/t3[0-9]/tokens/")"#),
        (
            "decision.allowed=false + level=error",
            r#"(.decision.allowed | not) or .level == "error""#,
        ),
        ("-p warning", r#".level != "info""#),
        ("-g Wget.*payouts", r#".source.agent + .object.kind | test("Wget.*payouts")"#),
        ("time<=2026-03-01T01:01:00+01:00", r#".time < "2026-03-01T00:01:00""#),
        ("--time-field time -S 2026-03-01T00:40:00Z", r#".time > "2026-03-01T00:40:00""#),
    ] {
        let expected = jq(&journal, &format!(".[] | select({condition}) | .id"));
        let mut read = journal.inkwal(arguments.split(' '));
        let found = read.args(["-o", "cat", "--output-fields", "id"]).succeeds().lines();
        assert!(!expected.is_empty() && found == expected, "{arguments}");
    }
}

#[test]
fn listings_and_counts_are_those_of_jq() {
    let journal = audit_journal();
    let client = Client::builder().socket(journal.socket()).connect().unwrap();
    for (name, path) in [
        ("user.name", ".user.name"),
        ("user.groups", ".user.groups[]"),
        ("response.code", ".response.code"),
    ] {
        let listed = journal.inkwal(["-F", name]).succeeds().lines();
        assert_eq!(listed, jq(&journal, &format!("map({path}) | unique[]")));

        let counts =
            format!("map(select(.verb == \"get\") | {path}) | group_by(.) | sort_by(-length)");
        let expected = jq(&journal, &format!(r#"{counts} | .[] | "\(length) \(.[0])""#));
        let groups = client.stats(Query::new().matching("verb", "get"), Grouping::new().by(name));
        let found = groups.unwrap().into_iter().map(|group| {
            let value = group.values().flatten().next().as_ref().map(Value::to_text).unwrap();
            format!("{} {value}", group.count())
        });
        assert_eq!(Vec::from_iter(found), expected, "{name}");
    }
}
