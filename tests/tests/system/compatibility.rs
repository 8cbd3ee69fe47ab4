//! Programs and journals of the release work with today's code, and the other way round.
//! `tests/system/compatibility` builds what these tests need.

use std::path::PathBuf;
use std::process::Command;
use std::{env, fs};

use inkwal_tests::{Journal, Run, binary};

/// Questions whose standard output may never change.
const QUESTIONS: [&str; 22] = [
    "--no-pager",
    "-o short-iso",
    "-o verbose",
    "-o json",
    "-o json-pretty",
    "-o export",
    "-o cat -r -n 3",
    "-s payments -o json",
    "-s _journal -o json",
    "ORDER=41 + cents=5 -o json",
    "ORDER!=41 -n 2 --show-cursor",
    "-p err -t billing",
    "-g declined",
    "-b --seq 2..4",
    "--since 2001-01-01 --until 2999-01-01 -o cat",
    "-F ORDER",
    "-N",
    "--list-boots",
    "jobs -s work -o json",
    "state -s settings",
    "get -s settings limits",
    "--output-fields ORDER -o json",
];

#[derive(Debug, Clone, Copy)]
enum Age {
    Released,
    Today,
}

impl Age {
    fn program(self, journal: &Journal, name: &str) -> Command {
        journal.command(match self {
            Age::Released => folder("INKWAL_RELEASED_BIN_DIR").join(name),
            Age::Today => binary(name),
        })
    }

    fn inkwal(self, journal: &Journal, line: &str) -> Command {
        let mut command = self.program(journal, "inkwal");
        command.args(line.split(' '));
        command
    }

    fn inkwald(self, journal: &Journal, subcommand: &str) -> Command {
        let mut command = self.program(journal, "inkwald");
        command.arg(subcommand).arg("--dir").arg(journal.dir());
        command
    }

    fn new_journal(self) -> Journal {
        let mut journal = Journal::uninitialised();
        self.inkwald(&journal, "init").succeeds();
        self.start(&mut journal);
        journal
    }

    fn start(self, journal: &mut Journal) {
        let mut serve = self.program(journal, "inkwald");
        journal.start_with(serve.args(journal.serve_args()));
    }

    /// Stores every kind of record that the release has.
    fn write(self, journal: &Journal, round: &str) {
        let inkwal = |line: &str| self.inkwal(journal, line);
        inkwal("append -p err -t billing --field ORDER=41 --field ORDER=42 declined").succeeds();
        inkwal(&format!("append -s payments --id {round} größe")).succeeds();
        let batch =
            "{\"message\":\"debit\",\"cents\":5,\"to\":{\"a\":[1]}}\n{\"msg\":\"credit\"}\n";
        inkwal("append -s payments --format json --atomic").input(batch).succeeds();
        let binary = b"MESSAGE=binary\nBLOB\n\x02\0\0\0\0\0\0\0\xff\0\n\n";
        inkwal("append --format export").input(binary).succeeds();
        inkwal("put -s settings limits {\"daily\":500}").succeeds();
        inkwal("run -s work -- echo done").succeeds();
        inkwal(&format!("--consumer {round} -s payments")).succeeds();
        inkwal("rotate").succeeds();
        inkwal("append").input("one\ntwo\n").succeeds();
    }

    fn answers(self, journal: &Journal) -> Vec<(&'static str, Vec<u8>)> {
        let ask = |question| (question, self.inkwal(journal, question).succeeds().stdout);
        QUESTIONS.into_iter().map(ask).collect()
    }

    /// Saves a checkpoint as the file `checkpoint`, and returns the key that signed it.
    fn checkpoint(self, journal: &Journal) -> String {
        let checkpoint = self.inkwal(journal, "checkpoint").succeeds().stdout;
        fs::write(journal.path("checkpoint"), checkpoint).unwrap();
        let status = self.inkwal(journal, "status -o json").succeeds().json_lines();
        status[0]["public_key"].as_str().unwrap().into()
    }
}

const BOTH: [Age; 2] = [Age::Released, Age::Today];

fn folder(variable: &str) -> PathBuf {
    env::var_os(variable).expect("tests/system/compatibility runs these tests").into()
}

/// Fills a journal under one daemon, and goes on with it under the other.
fn hand_over(first: Age, second: Age) {
    // A journal that today's daemon makes has format 2 from the start.
    let mut journal = Age::Released.new_journal();
    journal.stop();
    first.start(&mut journal);
    BOTH.iter().for_each(|client| client.write(&journal, &format!("first-{client:?}")));
    let key = first.checkpoint(&journal);
    let expected = Age::Released.answers(&journal);
    assert!(expected.iter().all(|(_, output)| !output.is_empty()));
    let ask_again = |client: Age, journal: &Journal| {
        for (old, new) in expected.iter().zip(client.answers(journal)) {
            let [was, is] = [&old.1, &new.1].map(|output| output.escape_ascii().to_string());
            assert_eq!(was, is, "{client:?}: inkwal {}", old.0);
        }
    };
    ask_again(Age::Today, &journal);
    journal.kill();

    second.start(&mut journal);
    for client in BOTH {
        ask_again(client, &journal);
    }
    for client in BOTH {
        let repeat =
            client.inkwal(&journal, "append -s payments --id first-Released größe").succeeds();
        assert_eq!(repeat.text(), "2\n", "the key is still known");
        let unread = client.inkwal(&journal, "--consumer first-Today -s payments -q").succeeds();
        assert_eq!(unread.text(), "", "the consumer kept its position");
    }
    BOTH.iter().for_each(|client| client.write(&journal, &format!("second-{client:?}")));
    for (prover, checker) in [(first, second), (second, first)] {
        let proof = prover.inkwal(&journal, "prove --checkpoint checkpoint ORDER=41").succeeds();
        let mut verify = checker.inkwal(&journal, &format!("verify - --key {key} -o cat"));
        assert_eq!(verify.input(proof.stdout).succeeds().lines(), ["declined"; 2]);
    }
    journal.stop();

    for age in BOTH {
        let mut verify = age.inkwald(&journal, "verify");
        verify.args(["--key", &key, "--checkpoint", "checkpoint"]).succeeds();
    }
    first.start(&mut journal);
    assert_eq!(first.inkwal(&journal, "-o cat ORDER=41").succeeds().lines(), ["declined"; 4]);
}

#[test]
fn a_journal_of_the_release_gives_the_same_answers_after_an_upgrade() {
    hand_over(Age::Released, Age::Today);
}

#[test]
fn what_today_wrote_in_format_1_gives_the_same_answers_after_a_downgrade() {
    hand_over(Age::Today, Age::Released);
}

#[test]
fn compression_changes_no_answer_and_the_release_refuses_it_by_its_version() {
    let mut journal = Age::Released.new_journal();
    Age::Released.write(&journal, "released");
    let expected = Age::Released.answers(&journal);
    journal.stop();
    journal.set("compression", "zstd");
    journal.start();
    journal.inkwal(["compact"]).succeeds();
    assert!(BOTH.iter().all(|client| client.answers(&journal) == expected));
    journal.stop();
    for subcommand in ["serve", "verify", "repair"] {
        Age::Released.inkwald(&journal, subcommand).exits(65).says("format version 2");
    }
}

#[test]
fn the_status_keeps_every_key_and_metric_of_the_release() {
    for daemon in BOTH {
        let journal = daemon.new_journal();
        Age::Released.write(&journal, "reader");
        let [old, new] =
            BOTH.map(|client| client.inkwal(&journal, "status -o json").succeeds().json_lines());
        for (key, value) in old[0].as_object().unwrap() {
            let kind = |value| std::mem::discriminant::<serde_json::Value>(value);
            assert_eq!(new[0].get(key).map(kind), Some(kind(value)), "{key}");
        }
        let [old, new] =
            BOTH.map(|client| client.inkwal(&journal, "status -o prometheus").succeeds().lines());
        for declaration in old.iter().filter(|line| line.starts_with("# TYPE")) {
            assert!(new.contains(declaration), "{declaration}");
        }
    }
}

#[test]
fn the_examples_of_the_release_run_on_todays_library_with_either_daemon() {
    for daemon in BOTH {
        let journal = daemon.new_journal();
        let example = |name: &str, args: &[&str]| {
            let program = folder("INKWAL_RELEASED_EXAMPLES_DIR").join(name);
            journal.command(program).args(args).succeeds()
        };
        assert_eq!(example("tour", &[]).text(), "durable as event 1\n");
        let record = ["record", "r1", "ann", "approve", "batch-7"];
        assert_eq!(example("audit_trail", &record).text(), example("audit_trail", &record).text());
        assert_eq!(example("audit_trail", &["show", "batch-7"]).lines().len(), 1);
        let transfer = r#"put -s bank transfer/1 {"from":"ann","to":"bob","amount":5}"#;
        daemon.inkwal(&journal, transfer).succeeds();
        example("job_queue", &[]);
        assert_eq!(daemon.inkwal(&journal, "get -s bank account/bob").succeeds().text(), "5\n");
    }
}

#[test]
fn a_followed_file_keeps_its_position_through_a_downgrade_and_its_retention() {
    let mut journal = Age::Released.new_journal();
    journal.stop();
    Age::Today.start(&mut journal);
    let follow = |journal: &Journal, lines: &str| {
        fs::write(journal.path("app.log"), lines).unwrap();
        Age::Today.inkwal(journal, "append --file app.log --source app").succeeds();
    };
    follow(&journal, "a\n");
    journal.stop();
    Age::Released.start(&mut journal);
    for line in ["status", "rotate", "vacuum --before 2"] {
        Age::Released.inkwal(&journal, line).succeeds();
    }
    journal.stop();
    Age::Today.start(&mut journal);
    follow(&journal, "a\nb\n");
    assert_eq!(journal.messages(), ["b"]);
}
