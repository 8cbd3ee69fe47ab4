//! Witnesses cosign a growing journal, refuse a fork, and `verify` demands their word.

use std::fs;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;
use std::time::{Duration, SystemTime};

use inkwal::{Checkpoint, Client, Event, Seq, Vacuum, WitnessKey};
use inkwal_tests::{Journal, Run, binary, wait_until};

use super::server::Witness;
use crate::network::private_host;

const LATEST: &str = "kept/latest.checkpoint";

fn forwarder(journal: &Journal, witnesses: &[&Witness]) -> Command {
    let mut command = journal.command(binary("inkwal-forward"));
    command.args(["--witness-dir=kept", "--witness-interval=0.3", "--metrics-file=metrics"]);
    for witness in witnesses {
        command.args(["--witness", &witness.url, "--witness-key", &witness.key]);
    }
    command
}

fn once(journal: &Journal, witness: &Witness) -> Command {
    let mut command = forwarder(journal, &[witness]);
    command.arg("--once");
    command
}

fn commit(journal: &Journal, count: usize) -> Seq {
    (0..count).map(|_| journal.append(&[Event::message("sale")]).seq()).max().unwrap()
}

/// Whether the newest kept checkpoint is the journal's present one, with this witness's word.
fn is_vouched(journal: &Journal, witness: &Witness) -> bool {
    let kept = fs::read_to_string(journal.path(LATEST)).unwrap_or_default();
    kept.starts_with(journal.inkwal(["checkpoint"]).succeeds().text())
        && witness.key.parse::<WitnessKey>().unwrap().verify(kept).is_ok()
}

fn has_metric(journal: &Journal, name: &str, witness: &Witness, value: u8) -> bool {
    let line = format!("inkwal_forward_witness_{name}{{witness=\"{}\"}} {value}\n", witness.url);
    fs::read_to_string(journal.path("metrics")).is_ok_and(|page| page.contains(&line))
}

#[test]
fn a_witness_cosigns_each_checkpoint_and_verify_prints_its_time() {
    let journal = Journal::new().started();
    let witness = Witness::of(&journal, "example.org/one");
    let began = SystemTime::now() - Duration::from_secs(1);
    // Each run starts from size 0, so all but the first meet a size conflict.
    for count in [1, 1, 2, 7, 22] {
        commit(&journal, count);
        assert_eq!(once(&journal, &witness).succeeds().stderr, "");
        assert!(is_vouched(&journal, &witness));
    }
    once(&journal, &witness).succeeds();
    assert!(journal.status().consumers.is_empty());
    assert_eq!(fs::read_dir(journal.path("kept")).unwrap().count(), 3);
    let kept = fs::read_to_string(journal.path(LATEST)).unwrap();
    let time = witness.key.parse::<WitnessKey>().unwrap().verify(&kept).unwrap().time();
    assert!((began..=SystemTime::now()).contains(&time));

    let seconds = time.duration_since(SystemTime::UNIX_EPOCH).unwrap().as_secs();
    let shown = journal.command("date").args([&format!("-d@{seconds}"), "+%FT%TZ"]).succeeds();
    let (shown, last) = (shown.text().trim(), journal.status().last_seq);
    let verify = |key: &str, file: &str| {
        let mut command = journal.inkwald("verify");
        command.args(["--witness", key, "--checkpoint", file]);
        command
    };
    let line =
        format!("witness: example.org/one saw {LATEST} at {shown}, so all up to event {last} ");
    assert!(verify(&witness.key, LATEST).succeeds().text().contains(&line));
    verify(&Witness::new("example.org/one").key, LATEST).exits(65).says("cosigned none");
    verify(&journal.status().public_key, LATEST).exits(2);
    fs::write(journal.path("plain"), journal.inkwal(["checkpoint"]).succeeds().stdout).unwrap();
    verify(&witness.key, "plain").exits(65);
    journal.inkwald("verify").args(["--witness", &witness.key]).exits(2);
}

#[test]
fn a_proof_is_accepted_only_with_the_demanded_cosignature() {
    let journal = Journal::new().started();
    let witness = Witness::of(&journal, "example.org/one");
    commit(&journal, 2);
    fs::write(journal.path("old"), journal.inkwal(["checkpoint"]).succeeds().stdout).unwrap();
    commit(&journal, 3);
    once(&journal, &witness).succeeds();
    let key = journal.status().public_key;
    let verify = |prove: &[&str], flags: &[&str]| {
        let proof = journal.inkwal(["prove"]).args(prove).succeeds().stdout;
        let mut command = journal.inkwal(["verify", "-", "--key", &key, "--witness", &witness.key]);
        command.args(flags).input(proof).finish()
    };
    let (cosigned, saw) = (["--checkpoint", LATEST], "example.org/one saw this checkpoint at 20");
    verify(&cosigned, &[]).exited(0).says(saw);
    verify(&[], &cosigned).exited(0).says(saw);
    assert_eq!(verify(&[], &[]).exited(65).says("no cosignature").stdout, b"");
    verify(&["--from", "old", "--checkpoint", LATEST], &["--checkpoint", "old"])
        .exited(0)
        .says(saw);
    // The witness's word on the old checkpoint says nothing of the new one.
    commit(&journal, 1);
    verify(&["--from", LATEST], &cosigned).exited(65).says("no cosignature");
}

#[test]
fn a_rollback_and_a_fork_raise_the_alarm() {
    let mut journal = Journal::new().started();
    let witness = Witness::of(&journal, "example.org/one");
    commit(&journal, 3);
    journal.stop();
    journal.command("cp").args(["-a", "journal", "backup"]).succeeds();
    journal.start();
    commit(&journal, 5);
    once(&journal, &witness).succeeds();
    let kept = fs::read(journal.path(LATEST)).unwrap();
    let key = journal.status().public_key.parse().unwrap();
    let seen = Checkpoint::verify(&kept, &key).unwrap().size();
    journal.stop();
    fs::remove_dir_all(journal.dir()).unwrap();
    fs::rename(journal.path("backup"), journal.dir()).unwrap();
    journal.start();

    // The other history is shorter, then as long, then longer.
    let size = || Checkpoint::verify(journal.inkwal(["checkpoint"]).succeeds().stdout, &key);
    for wanted in [seen - 1, seen, seen + 3] {
        commit(&journal, (wanted - size().unwrap().size()) as usize);
        once(&journal, &witness).exits(65).says("ALARM");
        assert!(has_metric(&journal, "conflict", &witness, 1));
    }
    forwarder(&journal, &[&witness]).exits(65).says("another history");
    assert_eq!(fs::read(journal.path(LATEST)).unwrap(), kept);
}

#[test]
fn an_absent_witness_is_tried_again_and_holds_up_no_other() {
    let journal = Journal::new().started();
    let (steady, mut fickle) = (Witness::of(&journal, "one"), Witness::of(&journal, "two"));
    commit(&journal, 1);
    let mut command = forwarder(&journal, &[&steady, &fickle]);
    // NATS is away throughout.
    let _forwarder = command.arg(format!("--url=nats://{}:4222", private_host())).background();
    wait_until("both", || is_vouched(&journal, &steady) && is_vouched(&journal, &fickle));
    fickle.stop();
    commit(&journal, 2);
    wait_until("one", || {
        is_vouched(&journal, &steady) && has_metric(&journal, "failing", &fickle, 1)
    });
    let own = format!("kept/witness-{}.checkpoint", fickle.key.split('+').nth(1).unwrap());
    journal.inkwald("verify").args(["--witness", &fickle.key, "--checkpoint", &own]).succeeds();
    once(&journal, &fickle).args(["--timeout=1"]).exits(69);

    fickle.start();
    wait_until("the other", || is_vouched(&journal, &fickle) && is_vouched(&journal, &steady));
    wait_until("the metrics", || has_metric(&journal, "failing", &fickle, 0));
}

/// The way that docs/guide/witnesses.md gives.
#[test]
fn after_a_repair_the_witness_must_learn_the_new_origin() {
    let mut journal = Journal::new().started();
    let mut witness = Witness::of(&journal, "example.org/one");
    let kept = commit(&journal, 2);
    commit(&journal, 2);
    once(&journal, &witness).succeeds();
    journal.stop();
    journal.inkwald("repair").args(["--yes", "--drop-after", &kept.to_string()]).succeeds();
    journal.start();
    let origin = journal.inkwal(["checkpoint"]).succeeds().lines().remove(0);
    once(&journal, &witness).exits(77).says(&origin);
    witness.learn(&journal);
    once(&journal, &witness).succeeds();
    assert!(is_vouched(&journal, &witness));
}

#[test]
fn a_witness_that_retention_has_passed_is_reported() {
    let journal = Journal::new().started();
    let witness = Witness::of(&journal, "example.org/one");
    let client = Client::connect_to(journal.socket()).unwrap();
    let drop_all = || {
        client.rotate().unwrap();
        client.vacuum(Vacuum::new().before(Seq(u64::MAX))).unwrap();
    };
    commit(&journal, 5);
    once(&journal, &witness).succeeds();
    drop_all();
    once(&journal, &witness).succeeds();
    commit(&journal, 20);
    drop_all();
    once(&journal, &witness).exits(66).says("forget the origin");
}

#[test]
fn wrong_settings_and_wrong_answers_keep_nothing() {
    let journal = Journal::new().started();
    commit(&journal, 1);
    let mut witness = Witness::of(&journal, "example.org/one");
    journal.command(binary("inkwal-forward")).args(["--witness", &witness.url]).exits(2);
    once(&journal, &witness).arg("--witness=ftp://example").exits(2);
    witness.key = Witness::new("example.org/one").key;
    once(&journal, &witness).exits(78).says("--witness-key");

    let listener = TcpListener::bind((private_host(), 0)).unwrap();
    witness.url = format!("http://{}", listener.local_addr().unwrap());
    for (status, body, code) in [(200, "\x1b[2Jjunk\n", 78), (302, "\x1b[2J", 78), (409, "?", 65)] {
        let forwarder = once(&journal, &witness).background();
        answer(listener.accept().unwrap().0, status, body);
        assert!(!forwarder.wait().exited(code).stderr.contains('\x1b'));
    }
    assert_eq!(fs::read_dir(journal.path("kept")).unwrap().count(), 0);
}

fn answer(mut client: TcpStream, status: u16, body: &str) {
    let (mut request, mut byte) = (Vec::new(), [0]);
    // The request ends with the line of the journal's signature.
    while !(request.ends_with(b"\n") && String::from_utf8_lossy(&request).contains('\u{2014}')) {
        client.read_exact(&mut byte).unwrap();
        request.extend(byte);
    }
    write!(client, "HTTP/1.1 {status} X\r\nContent-Length: {}\r\n\r\n{body}", body.len()).unwrap();
}
