//! Checkpoints and proofs, from the command and the library, and as other people's code reads them.

use std::fs;

use inkwal::{Checkpoint, Client, Event, Proof, Query, Reason, Seq, VerifierKey, VerifyError};
use inkwal_tests::{Journal, Run, flip_bit, seeded};
use signed_note::{Note, StandardVerifier, VerifierList};

fn client_of(journal: &Journal) -> (Client, VerifierKey) {
    let client = Client::builder().socket(journal.socket()).connect().unwrap();
    let key = client.status().unwrap().public_key.parse().unwrap();
    (client, key)
}

fn prove(journal: &Journal, args: &[&str]) -> Vec<u8> {
    journal.inkwal(["prove"]).args(args).succeeds().stdout
}

fn messages(journal: &Journal, proof: &[u8]) -> Vec<String> {
    let mut verify = journal.inkwal(["verify", "-", "-o", "cat", "--key", &journal.key()]);
    verify.input(proof).succeeds().says("verified").lines()
}

#[test]
fn a_proof_is_checked_offline_and_prints_what_a_read_does() {
    let mut journal = Journal::of_four_segments();
    fs::write(journal.path("proof"), prove(&journal, &["-g", "event .?2"])).unwrap();
    let read = journal.inkwal(["-g", "event .?2", "-o", "json"]).succeeds().json_lines();
    assert_eq!(read.len(), 7);
    journal.stop();

    let verify = |key: &str| journal.inkwal(["verify", "proof", "-o", "json", "--key", key]);
    assert_eq!(verify(&journal.key()).succeeds().json_lines(), read);
    assert_eq!(verify(&Journal::new().key()).exits(65).says("not signed with this key").text(), "");
}

#[test]
fn a_proof_can_be_held_to_the_checkpoint_that_the_auditor_has() {
    let journal = Journal::of_four_segments();
    journal.save_checkpoint("held");
    journal.append_numbered(25..27, 1);
    let verify = || journal.inkwal(["verify", "-", "--checkpoint=held", "--key", &journal.key()]);
    verify().input(prove(&journal, &["--seq=3", "--checkpoint=held"])).succeeds();
    verify().input(prove(&journal, &["--seq=3"])).exits(65).says("another checkpoint");
}

#[test]
fn any_selection_is_proved_against_any_checkpoint_after_retention_too() {
    let (journal, mut random) = (Journal::new().started(), seeded());
    let ((client, key), mut checkpoints) = (client_of(&journal), Vec::new());
    for _ in 0..90 {
        let count = if random.u8(..8) == 0 { random.usize(30..200) } else { random.usize(1..4) };
        let event = |_| Event::message("filler").field("LOT", random.u8(..40));
        let receipt = journal.append(&Vec::from_iter((0..count).map(event)));
        match random.u8(..8) {
            0 => client.rotate().unwrap(),
            1 => checkpoints.push((client.checkpoint().unwrap(), receipt.last_seq())),
            _ => {}
        }
    }
    let last = journal.status().last_seq;
    checkpoints.push((client.checkpoint().unwrap(), last));
    for round in 0..80 {
        if round == 40 {
            journal.inkwal(["vacuum", "--before", &(last.0 / 2).to_string()]).succeeds();
        }
        let (checkpoint, end) = random.choice(&checkpoints).unwrap();
        let query = match random.bool() {
            true => Query::new().matching("LOT", random.u8(..40).to_string()),
            false => Query::new().seqs(Seq(random.u64(1..=end.0))..).limit(random.u64(1..50)),
        };
        let mut expected = journal.read(query.clone());
        expected.retain(|entry| entry.seq() <= *end);
        match client.prove(query, Some(checkpoint)) {
            Ok(file) => assert_eq!(Proof::verify(&file, &key).unwrap().entries(), expected),
            Err(problem) => {
                assert!(matches!(problem.reason(), Reason::NotFound | Reason::Gone), "{problem}");
                assert_eq!(expected, [], "{problem}");
            }
        }
    }
}

#[test]
fn a_proof_holds_nothing_of_other_events_or_their_senders() {
    let journal = Journal::new().started();
    journal.inkwal(["append", "secret earlier"]).succeeds();
    let batch = ["secret before", "shown", "secret after"].map(Event::message);
    client_of(&journal).0.append_keyed("secret key", &batch).unwrap();
    let proof = prove(&journal, &["MESSAGE=shown"]);
    assert_eq!(messages(&journal, &proof), ["shown"]);
    let count = |text: &str| memchr::memmem::find_iter(&proof, text).count();
    assert_eq!((count("secret"), count("_PID")), (0, 1));
}

#[test]
fn a_changed_byte_fails_a_proof_or_changes_nothing_that_it_gives() {
    let journal = Journal::of_four_segments();
    let (file, (_, key)) = (prove(&journal, &["--seq", "10..11"]), client_of(&journal));
    let (proof, mut random) = (Proof::verify(&file, &key).unwrap(), seeded());
    for at in 0..file.len() {
        let mut changed = file.clone();
        changed[at] ^= random.u8(1..);
        assert!(Proof::verify(&changed, &key).ok().is_none_or(|other| other == proof), "byte {at}");
    }
    let mut changed = file.clone();
    changed[memchr::memmem::find(&file, b"event 10").unwrap()] = b'E';
    let mut verify = journal.inkwal(["verify", "-", "--key", &journal.key()]);
    assert_eq!(
        verify.input(changed).exits(65).says("not those that its checkpoint signs").text(),
        ""
    );
}

#[test]
fn a_proof_of_large_events_arrives_whole() {
    let journal = Journal::new().started();
    let large = Vec::from_iter((0..3).map(|number| number.to_string().repeat(700_000)));
    journal.append(&Vec::from_iter(large.iter().map(Event::message)));
    assert!(messages(&journal, &prove(&journal, &[])) == large);
}

#[test]
fn what_cannot_be_proved_is_an_error_and_no_file() {
    let journal = Journal::of_four_segments();
    journal.save_checkpoint("early");
    journal.append_numbered(25..27, 1);
    let fails = |args: &[&str], code, words| {
        assert_eq!(journal.inkwal(["prove"]).args(args).exits(code).says(words).text(), "");
    };
    fails(&["MESSAGE=absent"], 1, "nothing to prove");
    fails(&["--seq", "24..25", "--checkpoint", "early"], 1, "only up to event 24");
    assert_eq!(messages(&journal, &prove(&journal, &["-n1", "--checkpoint=early"])), ["event 24"]);
    fs::write(
        journal.path("foreign"),
        client_of(&Journal::of_four_segments()).0.checkpoint().unwrap(),
    )
    .unwrap();
    fails(&["--checkpoint", "foreign"], 66, "not signed with this key");
    let span = journal.locate("event 9");
    flip_bit(&span.segment, span.range.start, 0);
    fails(&["--seq", "10"], 65, "damaged");
}

#[test]
fn an_event_from_before_a_repair_is_proved_with_a_checkpoint_from_before_it() {
    let mut journal = Journal::of_four_segments();
    journal.save_checkpoint("early");
    journal.append_numbered(25..27, 1);
    journal.stop();
    journal.inkwald("repair").args(["--drop-after", "25", "--yes"]).succeeds();
    let copy = journal.copy_log("copy");
    let offline = prove(&journal, &["--seq=3", "--checkpoint=early", "-D", copy.to_str().unwrap()]);
    assert_eq!(messages(&journal, &offline), ["event 3"]);

    journal.start();
    journal.append(&[Event::message("anew")]);
    assert_eq!(messages(&journal, &prove(&journal, &["-n1"])), ["anew"]);
    journal.inkwal(["prove", "--seq=3"]).exits(66).says("a checkpoint from before it");
    assert_eq!(prove(&journal, &["--seq=3", "--checkpoint=early"]), offline);
}

#[test]
fn damage_within_a_segment_leaves_the_other_segments_provable() {
    let mut journal = Journal::of_four_segments();
    journal.save_checkpoint("early");
    journal.stop();
    let span = journal.locate("event 9");
    flip_bit(&span.segment, span.range.start, 0);
    journal.inkwald("repair").arg("--yes").succeeds();
    journal.start();
    let proof = prove(&journal, &["--seq=13..14", "--checkpoint=early"]);
    assert_eq!(messages(&journal, &proof), ["event 13", "event 14"]);
    journal.inkwal(["prove", "--seq=11", "--checkpoint=early"]).exits(66).says("damaged segment");
}

#[test]
fn the_library_checks_a_receipt_and_notices_a_rollback() {
    let mut journal = Journal::new();
    let empty = journal.copy_log("empty");
    journal.start();
    let ((client, key), batch) = (client_of(&journal), ["debit", "credit"].map(Event::message));
    let receipt = client.append_batch(&batch).unwrap();
    let proof = || {
        let file = client.prove(Query::new().seqs(receipt.seq()..=receipt.last_seq()), None);
        Proof::verify(&file.unwrap(), &key).unwrap()
    };
    assert!(proof().check_receipt(&receipt).unwrap().iter().map(|it| it.event()).eq(&batch));

    journal.stop();
    journal.put_back(&empty);
    journal.start();
    journal.append(&batch);
    assert_eq!(proof().check_receipt(&receipt), Err(VerifyError::OtherHistory));
}

#[test]
fn no_crash_makes_a_checkpoint_untrue() {
    let mut journal = Journal::new().started();
    let names = ["1", "2", "3"];
    for name in names {
        journal.append_numbered(0..3, 1);
        journal.save_checkpoint(name);
        journal.kill();
        // Nothing that it signs is left where recovery could take damage for a torn write.
        let audit = journal.audit(journal.dir(), &[name]).succeeds();
        assert!(!audit.text().contains("live"), "{}", audit.text());
        journal.start();
    }
    journal.audit(journal.dir(), &names).succeeds();
}

/// The RFC 6962 audit path in the proof of one event that was committed alone, and its commit's
/// place, read as docs/reference/format.md says.
fn audit_path(file: &[u8], checkpoint: &str, size: u64) -> (u64, Vec<tlog_tiles::Hash>) {
    let start = memchr::memmem::find(file, checkpoint.as_bytes()).unwrap() + checkpoint.len();
    let (mut rest, mut range, mut path) = (&file[start..], 0..size, Vec::new());
    while range.end - range.start > 1 {
        let middle = range.start + (range.end - range.start).next_power_of_two() / 2;
        assert_eq!(rest.split_off_first(), Some(&1));
        // A hidden left half comes next. A hidden right half comes after all that is inside.
        let hidden = match rest[0] {
            0 => {
                range.start = middle;
                rest.split_off(..33)
            }
            _ => {
                range.end = middle;
                rest.split_off(rest.len() - 33..)
            }
        };
        path.insert(0, tlog_tiles::Hash(hidden.unwrap()[1..].try_into().unwrap()));
    }
    (range.start, path)
}

#[test]
fn other_implementations_accept_our_checkpoints_and_merkle_paths() {
    let journal = Journal::new().started();
    let (client, key) = client_of(&journal);
    let verifier = StandardVerifier::new(&key.to_string()).unwrap();
    let known = VerifierList::new(vec![Box::new(verifier)]);
    let mut receipts = Vec::new();
    for number in 0..13 {
        receipts.push(journal.append(&[Event::message("alone")]));
        if number % 5 == 4 {
            client.rotate().unwrap();
        }
        let text = client.checkpoint().unwrap();
        let note = Note::from_bytes(text.as_bytes()).unwrap();
        assert_eq!(note.verify(&known).unwrap().0.len(), 1);
        let theirs = tlog_tiles::Checkpoint::from_bytes(note.text()).unwrap();
        let ours = Checkpoint::verify(&text, &key).unwrap();
        assert_eq!((theirs.origin(), theirs.size()), (&ours.origin()[..], ours.size()));

        for receipt in &receipts {
            let query = Query::new().seqs(receipt.seq()..=receipt.seq());
            let file = client.prove(query, Some(&text)).unwrap();
            let (index, path) = audit_path(&file, &text, theirs.size());
            let entry = tlog_tiles::record_hash(&receipt.commit_hash().0);
            tlog_tiles::check_record(&path, theirs.size(), *theirs.hash(), index, entry).unwrap();
        }
    }
}
