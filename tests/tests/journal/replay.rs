//! Documents and jobs: state that is derived from the log.

use std::collections::BTreeMap;
use std::process::Stdio;
use std::time::Duration;

use inkwal::{Client, Event, ReplayError, Seq, State};
use inkwal_tests::{Journal, Run, seeded, wait_until};
use nix::unistd::geteuid;

fn client(journal: &Journal) -> Client {
    Client::connect_to(journal.socket()).unwrap()
}

fn contents(state: &State) -> BTreeMap<String, String> {
    state.iter().map(|document| (document.key().into(), document.json().into())).collect()
}

/// Each job's name, state and reason, as `inkwal jobs -o json` gives them.
fn jobs(journal: &Journal, flags: &[&str]) -> Vec<String> {
    let listed = journal.inkwal(["jobs", "-o", "json"]).args(flags).succeeds().json_lines();
    let words = |job: &serde_json::Value| {
        ["name", "state", "reason"]
            .iter()
            .filter_map(|key| job[key].as_str())
            .collect::<Vec<_>>()
            .join(" ")
    };
    listed.iter().map(words).collect()
}

#[test]
fn get_gives_the_latest_document_of_its_own_stream() {
    let journal = Journal::new().started();
    let inkwal = |args: &[&str]| journal.inkwal(args).args(["-s", "shop"]).finish();
    inkwal(&["get", "a"]).exited(1);
    inkwal(&["put", "a", "-1"]).exited(0);
    let pretty = "\u{feff}{\r\n \"z\": 1.50,\r\n \"a\": \"x y\"\r\n}\r\n";
    journal.inkwal(["put", "-s", "shop", "a", "-"]).input(pretty).succeeds();
    journal.inkwal(["put", "-s", "other", "a", "3"]).succeeds();
    inkwal(&["put", "a", "{\"z\": 1 2}"]).exited(65).says("not valid JSON");
    assert_eq!(inkwal(&["get", "a"]).exited(0).text(), "{\"z\":1.50,\"a\":\"x y\"}\n");
    inkwal(&["delete", "a"]).exited(0);
    assert_eq!(inkwal(&["get", "a"]).exited(1).text(), "");
}

#[test]
fn every_way_to_replay_agrees_with_a_plain_map() {
    let (mut journal, mut random) = (Journal::new().started(), seeded());
    let documents = client(&journal).documents("shop");
    let keys = ["", "a", "A", "a=b", "é\n\"", "z"];
    let (mut model, mut followed, mut past) = (BTreeMap::new(), State::default(), Vec::new());
    for step in 0..80 {
        let key = random.choice(keys).unwrap();
        let receipt = if random.u8(..3) == 0 {
            model.remove(key);
            documents.delete(key)
        } else {
            model.insert(key.to_owned(), step.to_string());
            documents.put(key, 1, &step.to_string())
        };
        past.push((receipt.unwrap().seq(), model.clone()));
        match random.u8(..20) {
            0 => client(&journal).rotate().unwrap(),
            1..8 => documents.catch_up(&mut followed).unwrap(),
            _ => {}
        }
        let key = random.choice(keys).unwrap();
        assert_eq!(documents.get(key).unwrap().map(|it| it.json().into()), model.get(key).cloned());
    }
    let printed = journal.inkwal(["state", "-s", "shop"]).succeeds();
    assert!(printed.json_lines().iter().map(|line| line["key"].as_str().unwrap()).eq(model.keys()));

    journal.kill();
    journal.start();
    assert_eq!(journal.inkwal(["state", "-s", "shop"]).succeeds().stdout, printed.stdout);
    for _ in 0..2 {
        documents.catch_up(&mut followed).unwrap();
        assert_eq!(followed, documents.state().unwrap());
    }
    for (seq, model) in past {
        assert_eq!(contents(&documents.state_at(seq).unwrap()), model, "at {seq}");
    }
    journal.inkwal(["state", "-s", "shop", "--at", "1000000000"]).exits(1).says("no event");
}

#[test]
fn a_replay_stops_at_a_schema_version_that_it_was_not_given() {
    let journal = Journal::new().started();
    let documents = client(&journal).documents("default").schemas([1]);
    documents.put("a", 1, "1").unwrap();
    let mut state = documents.state().unwrap();
    documents.put("a", 1, "2").unwrap();
    journal.inkwal(["put", "--schema", "2", "b", "3"]).succeeds();
    let (before, error) = (state.clone(), documents.catch_up(&mut state).unwrap_err());
    assert!(matches!(error, ReplayError::UnknownSchema { seq: Seq(3), schema: 2, .. }), "{error}");
    assert_eq!(state, before);
    journal.inkwal(["get", "--schema", "1", "b"]).exits(65).says("schema version 2");
    assert_eq!(journal.inkwal(["state", "--schema", "1,2"]).succeeds().lines().len(), 2);
}

#[test]
fn other_events_are_passed_over_and_a_broken_document_can_be_mended() {
    let journal = Journal::new().started();
    let documents = client(&journal).documents("default");
    documents.put("a", 1, "1").unwrap();
    let mention = Event::message("about a").field("DOC_KEY", "a");
    journal.append(&[mention, documents.delete_event("b").field("DOC_KEY", "a")]);
    assert_eq!(documents.get("a").unwrap().as_ref(), documents.state().unwrap().get("a"));
    assert_eq!(documents.get("a").unwrap().unwrap().json(), "1");

    journal.append(&[Event::new().field("DOC_OP", "put").field("DOC_KEY", "a")]);
    journal.inkwal(["get", "a"]).exits(65).says("event 4");
    journal.inkwal(["state"]).exits(65).says("event 4");
    documents.put("a", 1, "2").unwrap();
    assert_eq!(contents(&documents.state().unwrap())["a"], "2");
}

#[test]
fn a_replay_can_be_held_to_one_users_events() {
    let journal = Journal::new().started();
    journal.inkwal(["put", "a", "1"]).succeeds();
    let uid = geteuid().as_raw();
    journal.inkwal(["get", "a", "--uid", &uid.to_string()]).succeeds();
    journal.inkwal(["get", "a", "--uid", &(uid + 1).to_string()]).exits(1);
}

#[test]
fn what_retention_took_is_never_passed_over_in_silence() {
    let journal = Journal::new().started();
    journal.inkwal(["put", "-s", "shop", "old", "1"]).succeeds();
    journal.inkwal(["run", "-s", "shop", "true"]).succeeds();
    let documents = client(&journal).documents("shop");
    let mut followed = documents.state().unwrap();
    journal.inkwal(["rotate"]).succeeds();
    let kept = documents.put("new", 1, "2").unwrap().seq();
    journal.inkwal(["put", "-s", "young", "a", "3"]).succeeds();
    journal.inkwal(["vacuum", "--before", &kept.to_string()]).succeeds();

    let inkwal =
        |args: &[&str]| journal.inkwal(args).args(["-s", "shop"]).finish().says("retention");
    for args in [&["get", "old"][..], &["state"], &["jobs"]] {
        assert_eq!(inkwal(args).exited(66).text(), "");
    }
    journal.inkwal(["jobs"]).exits(66).says("retention");
    assert_eq!(inkwal(&["get", "new"]).exited(0).text(), "2\n");
    assert_eq!(inkwal(&["state", "--partial"]).exited(0).lines().len(), 1);
    assert_eq!(journal.inkwal(["state", "-s", "young"]).succeeds().stderr, "");
    documents.catch_up(&mut followed).unwrap();
    assert_eq!(followed.iter().len(), 2);
}

#[test]
fn what_a_repair_took_is_never_passed_over_in_silence() {
    let mut journal = Journal::new().started();
    journal.inkwal(["put", "a", "1"]).succeeds();
    journal.inkwal(["put", "a", "2"]).succeeds();
    journal.stop();
    journal.inkwald("repair").args(["--drop-after", "1", "--yes"]).succeeds();
    journal.start();
    for args in [&["get", "a"][..], &["state"], &["jobs"]] {
        assert_eq!(journal.inkwal(args).exits(66).says("a repair lost events 2 ").text(), "");
    }
    assert_eq!(journal.inkwal(["get", "a", "--partial"]).succeeds().says("repair").text(), "1\n");
    assert_eq!(journal.inkwal(["state", "--at", "1"]).succeeds().lines().len(), 1);
}

#[test]
fn jobs_are_listed_as_they_stand() {
    let journal = Journal::new().started();
    let (billing, hour) = (client(&journal).jobs("billing"), Duration::from_secs(3600));
    billing.finish(billing.begin("a", hour).unwrap()).unwrap();
    billing.fail(billing.begin("b", hour).unwrap(), "no\x1b[2J paper").unwrap();
    billing.begin("c", hour).unwrap();
    billing.begin("d", Duration::ZERO).unwrap();
    journal.inkwal(["run", "--name", "e", "true"]).succeeds();
    let all =
        ["a finished", "b failed no\x1b[2J paper", "c running", "d failed timeout", "e finished"];
    assert_eq!(jobs(&journal, &[]), all);
    assert_eq!(jobs(&journal, &["-s", "billing"]), all[..4]);
    assert_eq!(jobs(&journal, &["--open"]), all[2..4]);
    let table = journal.inkwal(["jobs"]).succeeds().lines();
    assert!(table[2].contains(r"failed (no\x1b[2J paper)"), "{table:?}");
}

#[test]
fn a_run_that_was_killed_shows_as_failed_once_its_time_has_passed() {
    let journal = Journal::new().started();
    let mut run = journal.inkwal(["run", "--job-timeout", "300ms", "cat"]);
    let run = run.stdin(Stdio::piped()).background();
    wait_until("the job to begin", || !journal.messages().is_empty());
    drop(run);
    wait_until("the job to time out", || jobs(&journal, &[]) == ["cat failed timeout"]);
}
