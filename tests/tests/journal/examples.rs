//! The library's examples, and the code in the producers' guide, do what they say.

use std::collections::BTreeMap;
use std::env;

use inkwal::{Client, JobState, State};
use inkwal_tests::{Journal, Run, binary, seeded, wait_until};
use nix::unistd::geteuid;

const GUIDE: &str = include_str!("../../../docs/guide/producers.md");
const SOURCES: [&str; 4] = [
    include_str!("../../../client/examples/audit_trail.rs"),
    include_str!("../../../client/examples/job_queue.rs"),
    include_str!("../../../client/examples/tour.rs"),
    include_str!("../../../client/examples/traced.rs"),
];

#[test]
fn the_audit_trail_records_each_request_once() {
    let mut journal = Journal::new().started();
    let audit = |journal: &Journal, line: &str| {
        journal.command(binary("audit_trail")).args(line.split(' ')).finish()
    };
    audit(&journal, "record r1 ann approve batch-7").exited(0);
    audit(&journal, "record r2 bob release batch-7").exited(0);
    audit(&journal, "record r3 bob release batch-8").exited(0);
    journal.kill();
    journal.start();
    let again = audit(&journal, "record r1 ann approve batch-7").exited(0);
    assert_eq!(again.text(), "recorded as event 1: go ahead\n");
    audit(&journal, "record r1 ann reject batch-7").exited(69).says("do not act");
    let expected = [r#"1: "ann" did "approve""#, r#"2: "bob" did "release""#];
    let expected = expected.map(|line| format!("{line}, says uid {}", geteuid()));
    assert_eq!(audit(&journal, "show batch-7").exited(0).lines(), expected);
}

/// What each account will hold once the transfers that are still queued are carried out.
fn final_balances(state: &State) -> BTreeMap<String, i64> {
    let mut balances = BTreeMap::new();
    let mut add = |account: &str, amount| *balances.entry(account.into()).or_default() += amount;
    for document in state.iter() {
        let value: serde_json::Value = serde_json::from_str(document.json()).unwrap();
        match document.key().strip_prefix("account/") {
            Some(account) => add(account, value.as_i64().unwrap()),
            None => {
                add(value["from"].as_str().unwrap(), -value["amount"].as_i64().unwrap());
                add(value["to"].as_str().unwrap(), value["amount"].as_i64().unwrap());
            }
        }
    }
    balances
}

#[test]
fn the_job_queue_survives_kill_9_with_no_job_lost_or_half_applied() {
    let (mut journal, mut random) = (Journal::new().started(), seeded());
    let client = Client::connect_to(journal.socket()).unwrap();
    let (documents, jobs) = (client.documents("bank"), client.jobs("bank"));
    let count = |state| jobs.list().unwrap().iter().filter(|job| job.state() == state).count();
    let (mut expected, mut queued) = (BTreeMap::<String, i64>::new(), 0);

    let mut kills = 0;
    while kills < 20 || count(JobState::Failed) < 3 {
        assert!(kills < 300, "too few kills fell inside a job");
        let transfers = [(); 15].map(|()| {
            let [from, to] = [(); 2].map(|()| random.choice(["ann", "bob", "cy"]).unwrap());
            let amount = random.i64(1..1000);
            *expected.entry(from.into()).or_default() -= amount;
            *expected.entry(to.into()).or_default() += amount;
            queued += 1;
            let json = serde_json::json!({"from": from, "to": to, "amount": amount}).to_string();
            documents.put_event(&format!("transfer/{queued:05}"), 1, &json)
        });
        // Each transfer takes five events.
        let kill_at = client.append_batch(&transfers).unwrap().last_seq().0 + random.u64(..50);
        let worker = journal.command(binary("job_queue")).background();
        wait_until("the worker to get on", || journal.status().last_seq.0 >= kill_at);
        if random.u8(..4) == 0 {
            journal.kill();
            journal.start();
        }
        drop(worker);
        kills += 1;
        assert_eq!(final_balances(&documents.state().unwrap()), expected);
    }

    journal.command(binary("job_queue")).succeeds();
    let state = documents.state().unwrap();
    assert!(state.iter().all(|document| document.key().starts_with("account/")));
    assert_eq!(final_balances(&state), expected);
    assert_eq!(count(JobState::Finished), queued);
}

/// The guide's code blocks in this language.
fn blocks(language: &str) -> Vec<&'static str> {
    let blocks = GUIDE.split("```").skip(1).step_by(2).map(|block| block.split_once('\n').unwrap());
    let known = blocks.inspect(|(tag, _)| assert!(["console", "rust"].contains(tag), "{tag}"));
    let chosen: Vec<_> = known.filter(|(tag, _)| *tag == language).map(|(_, code)| code).collect();
    assert!(!chosen.is_empty());
    chosen
}

#[test]
fn the_guides_commands_print_what_it_shows() {
    let journal = Journal::new().started();
    let folder = binary("inkwal").parent().unwrap().to_owned();
    let path = format!("{}:{}", folder.display(), env::var("PATH").unwrap());
    for step in format!("\n{}", blocks("console").concat()).split("\n$ ").skip(1) {
        let (command, shown) = step.split_once('\n').unwrap_or((step, ""));
        let mut shell = journal.command("sh");
        let ran = shell.env("PATH", &path).args(["-c", &format!("exec 2>&1; {command}")]).finish();
        assert_eq!(ran.text().trim_end(), shown.trim_end(), "{command}");
        ran.exited(0);
    }
}

#[test]
fn the_guides_rust_is_taken_from_examples_that_run() {
    let words = |code: &str| code.split_whitespace().collect::<Vec<_>>().join(" ");
    for block in blocks("rust") {
        assert!(SOURCES.iter().any(|source| words(source).contains(&words(block))), "{block}");
    }
    let journal = Journal::new().started();
    assert_eq!(journal.command(binary("tour")).succeeds().text(), "durable as event 1\n");
    assert_eq!(journal.messages().len(), 1006);
    journal.command(binary("traced")).succeeds();
    assert_eq!(journal.messages()[1006..], ["limit changed"]);
}
