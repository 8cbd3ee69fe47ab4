//! An auditor's questions about nested events: matches, levels, own times, listings and counts.

use std::sync::Mutex;
use std::time::Duration;

use inkwal::{Client, Event, Grouping, Query, Reason, Seq, Value};
use inkwal_tests::{Journal, Run, wait_until};

use crate::retention::client;

const EVENTS: &str = r#"
{"id":1,"verb":"delete","user":{"name":"ada","groups":["staff","admins"]},"code":500,"at":"2026-03-01T09:30:00Z","level":"error"}
{"id":2,"verb":"get","user":{"name":"bob","groups":["staff"]},"code":"503","at":"2026-03-01T11:00:00+01:00","level":50}
{"id":3,"verb":"deleteAll","user.name":"ada","code":99,"at":1772362800000,"severity":"WARNING"}
{"id":4,"verb":"get","user":{"name":"Zo\u00eb \ud83d"},"code":"n/a","tags":["a","b"],"at":"soon"}
{"id":5,"log":"card \"x\" declined\n","notes":{"k8s.io/by":[{"who":"eve"}]},"code":9007199254740993}
"#;

fn journal() -> Journal {
    let journal = Journal::new().started();
    journal.inkwal(["append", "--format", "json"]).input(EVENTS).succeeds();
    journal
}

fn ids(journal: &Journal, args: &[&str]) -> String {
    let mut read = journal.inkwal(args);
    read.args(["-o", "cat", "--output-fields", "id"]).succeeds().lines().concat()
}

#[test]
fn each_kind_of_match_finds_its_events_with_and_without_an_index() {
    let mut journal = journal();
    let compare = |journal: &Journal, extra: &[&str]| {
        for (args, expected) in [
            (&["user.name=ada"][..], "13"),
            (&["user.name!=ada"], "245"),
            (&["user.groups=admins"], "1"),
            (&["tags=b"], "4"),
            (&[r#"tags=["a","b"]"#], "4"),
            (&["notes.k8s.io/by.who=eve"], "5"),
            (&["code>=500"], "125"),
            (&["code>=100", "code<=500"], "1"),
            (&["code>=9007199254740993"], "5"),
            (&["code<=9007199254740992"], "123"),
            (&["code=99", "code>=503"], "235"),
            (&["at>=2026-03-01T09:45:00Z", "at<=2026-03-01T10:00:00Z"], "2"),
            (&["verb>=e"], "24"),
            (&["verb~=^delete", "user.name=ada"], "13"),
            (&["user.name~=^Zoë .$"], "4"),
            (&["-g", "Zoë"], "4"),
            (&["-g", "verb=get .*bob"], "2"),
            (&["-g", r#"card "x" declined"#], "5"),
            (&["-p", "err"], "12"),
            (&["-p", "4..4"], "3"),
            (&["--time-field", "at", "-S", "2026-03-01T10:00:00Z"], "23"),
        ] {
            assert_eq!(ids(journal, &[args, extra].concat()), expected, "{args:?} {extra:?}");
        }
    };
    compare(&journal, &[]);
    client(&journal).rotate().unwrap();
    let index = journal.dir().join("index");
    let is_written = |file: std::fs::DirEntry| file.metadata().unwrap().len() > 0;
    wait_until("the index", || index.read_dir().is_ok_and(|all| all.flatten().any(is_written)));
    journal.stop();
    compare(&journal, &["-D", journal.dir().to_str().unwrap()]);
}

#[test]
fn followers_consumers_and_proofs_take_the_same_matches() {
    let journal = journal();
    assert_eq!(ids(&journal, &["--consumer", "audit", "user.name=ada"]), "13");
    let proof = journal.inkwal(["prove", "user.groups=admins"]).succeeds();
    let proof = String::from_utf8_lossy(&proof.stdout);
    assert!(proof.contains("admins") && !proof.contains(r#""bob""#));

    let follower = journal.inkwal(["-f", "-o", "cat", "a.b>=2"]).background();
    let event = |b: u8| {
        Event::message(format!("b is {b}")).with("a", Value::Json(&format!(r#"{{"b":{b}}}"#)))
    };
    journal.append(&[event(1), event(2)]);
    wait_until("the follower", || follower.stdout() == "b is 2\n");
}

#[test]
fn events_without_their_own_time_are_counted_in_a_warning() {
    static WARNINGS: Mutex<Vec<String>> = Mutex::new(Vec::new());
    let journal = journal();
    journal.inkwal(["--time-field", "at", "-U", "now"]).succeeds().says("left out 2 events");
    journal.inkwal(["--time-field", "at", "-U", "now", "-F", "verb"]).succeeds().says("2 events");

    let builder = Client::builder().socket(journal.socket());
    let client =
        builder.on_warning(|it| WARNINGS.lock().unwrap().push(it.into())).connect().unwrap();
    let hourly = Grouping::new().every(Duration::from_hours(1));
    let groups = client.stats(Query::new().time_field("at"), hourly).unwrap();
    let hours = groups.iter().map(|it| (it.start_us().unwrap() / 3_600_000_000 % 24, it.count()));
    assert_eq!(Vec::from_iter(hours), [(9, 1), (10, 1), (11, 1)]);
    assert!(matches!(&WARNINGS.lock().unwrap()[..], [only] if only.contains("2 events")));
}

#[test]
fn listings_take_dotted_names_and_a_misspelt_name_gets_a_hint() {
    let journal = journal();
    let values = |name| journal.inkwal(["-F", name]).succeeds().lines();
    assert_eq!(values("user.groups"), ["admins", "staff"]);
    assert_eq!(values("tags"), [r#"["a","b"]"#]);
    let names = client(&journal).nested_names(Query::new()).unwrap();
    let dotted = Vec::from_iter(names.iter().filter(|name| name.contains('.')));
    assert_eq!(dotted, ["notes.k8s.io/by", "notes.k8s.io/by.who", "user.groups", "user.name"]);

    journal.inkwal(["user.nmae=ada"]).succeeds().says(r#"Did you mean "user.name"?"#);
    journal.inkwal(["who=eve"]).succeeds().says(r#"Did you mean "notes.k8s.io/by.who"?"#);
    journal.inkwal(["-F", "zzz"]).succeeds().says("-N --nested");
    assert_eq!(journal.inkwal(["user.name=nobody"]).succeeds().stderr, "");
}

#[test]
fn erasures_proofs_and_followers_get_the_hints_and_warnings_of_a_read() {
    let (journal, hint) = (journal(), r#"Did you mean "user.name"?"#);
    let erase = |filter| journal.inkwal(["erase", filter, "--reason", "a test"]).finish();
    erase("user.nmae=ada").exited(0).says(hint);
    erase("at<=2026-03-01").exited(0).says("compared as text");
    erase("code>500").exited(2).says(">=");
    journal.inkwal(["prove", "user.nmae=ada"]).exits(1).says(hint);
    journal.inkwal(["prove", "at>=2026-03-01"]).succeeds().says("compared as text");
    let follower = journal.inkwal(["-f", "user.nmae=ada"]).background();
    wait_until("the hint", || follower.stderr().contains(hint));
}

#[test]
fn counts_come_most_frequent_first_with_none_for_a_missing_field() {
    let journal = journal();
    let counts = |query, grouping| {
        let groups = client(&journal).stats(query, grouping).unwrap();
        Vec::from_iter(groups.iter().map(|group| {
            let values = group.values().map(|value| value.map_or("-".into(), |it| it.to_text()));
            format!("{} {}", group.count(), Vec::from_iter(values).join(","))
        }))
    };
    let (all, by) = (Query::new, |name| Grouping::new().by(name));
    assert_eq!(counts(all(), by("user.groups")), ["3 -", "2 staff", "1 admins"]);
    assert_eq!(
        counts(all(), by("user.name").by("verb").limit(2)),
        ["1 Zoë \u{fffd},get", "1 ada,delete"]
    );
    assert_eq!(counts(all().last(2), by("verb")), ["1 get", "1 -"]);
    assert_eq!(counts(all().at_least("code", "500"), Grouping::new()), ["3 "]);
    assert_eq!(counts(all().matching("verb", "none"), Grouping::new()), ["0 "]);
}

#[test]
fn what_is_past_a_limit_is_refused_and_never_approximated() {
    let journal = Journal::new().started();
    let numbers = format!("{:?}", Vec::from_iter(0..501));
    journal
        .append(&[Event::new().with("a", Value::Json(&numbers)).with("b", Value::Json(&numbers))]);
    let client = client(&journal);
    assert_eq!(client.stats(Query::new(), Grouping::new().by("a")).unwrap().len(), 501);
    let too_many = client.stats(Query::new(), Grouping::new().by("a").by("b")).unwrap_err();
    assert!(too_many.reason() == Reason::Limit && too_many.to_string().contains("250,000"));

    let too_deep = client.values(&["a"; 300].join("."), Query::new()).unwrap_err();
    let too_long = client.names(Query::new().matching_regex("a", &"a".repeat(20_000))).unwrap_err();
    assert_eq!([too_deep.reason(), too_long.reason()], [Reason::Limit; 2]);
    let instant = client.stats(Query::new(), Grouping::new().every(Duration::ZERO)).unwrap_err();
    assert_eq!(instant.reason(), Reason::Invalid);
}

#[test]
fn a_listing_of_more_values_than_the_daemon_remembers_is_sorted_and_distinct() {
    let journal = Journal::new().started();
    let value = |number: usize| format!("{:01000}", number * 7 % 3000);
    journal
        .append(&Vec::from_iter((0..6000).map(|number| Event::new().field("ID", value(number)))));
    let listed = client(&journal).values("ID", Query::new()).unwrap();
    assert!(listed.into_iter().eq((0..3000).map(|number| format!("{number:01000}").into_bytes())));
}

#[test]
fn every_range_beside_erased_events_is_read_and_counted_exactly() {
    let journal = Journal::new().started();
    let is_erased = |seq: &u64| [1, 3, 4, 7].contains(seq);
    let event = |seq| Event::message("a").field("ERASE", is_erased(&seq));
    journal.append(&Vec::from_iter((1..=8).map(event)));
    journal.inkwal(["erase", "ERASE=true", "--reason", "a test", "--yes"]).succeeds();
    let client = client(&journal);
    for (first, last) in (1..=8).flat_map(|first| (first..=8).map(move |last| (first, last))) {
        let query = || Query::new().seqs(Seq(first)..=Seq(last));
        let seqs = |query| Vec::from_iter(client.read(query).map(|entry| entry.unwrap().seq().0));
        let mut expected = Vec::from_iter((first..=last).filter(|seq| !is_erased(seq)));
        assert_eq!(seqs(query()), expected, "{first} to {last}");
        let counted = client.stats(query(), Grouping::new()).unwrap()[0].count();
        assert_eq!(counted, expected.len() as u64, "{first} to {last}");
        assert_eq!(seqs(query().last(2)), expected[expected.len().saturating_sub(2)..]);
        expected.reverse();
        assert_eq!(seqs(query().reverse()), expected, "{first} to {last}");
    }
}

#[test]
fn a_filter_that_may_not_mean_what_it_seems_to_gets_a_warning() {
    let journal = journal();
    journal.inkwal(["at<=2026-03-01"]).succeeds().says("compared as text");
    journal.inkwal(["stats", "--time-field", "at"]).succeeds().says("has no effect");
    journal.inkwal(["id==1"]).succeeds().says("single =");
    journal.inkwal(["code>500"]).exits(2).says(">=");
    for (filter, advice) in [
        ("verb!==get", "single ="),
        ("verb=~^delete", "write ~="),
        ("code=>500", "write >="),
        ("code=<500", "write <="),
        ("code>= 500", "starts with a space"),
        ("code>=", "is empty"),
        ("at>=yesterday", "--time-field at"),
        ("at>=-1h", "--time-field at"),
    ] {
        journal.inkwal([filter]).succeeds().says(advice);
    }
    for filter in ["code>=-5", "code>=1e3", "verb>=e", "at>=2026-03-01T09:45:00Z", "verb=~/a"] {
        assert_eq!(journal.inkwal([filter]).succeeds().stderr, "", "{filter}");
    }
}
