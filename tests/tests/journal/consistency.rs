//! A consistency proof shows that a newer checkpoint extends an older one, and nothing else does.

use std::fs;
use std::process::Command;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use inkwal::{Checkpoint, Client, ConsistencyProof, Event, Reason, Seq, Vacuum, VerifierKey};
use inkwal_tests::{Journal, Run};

use crate::library::client;

/// A journal of single commits in segments of five, with its checkpoint at each size from 0 on.
fn grown(commits: u64) -> (Journal, Client, VerifierKey, Vec<String>) {
    let journal = Journal::new().started();
    let (client, key) = (client(&journal), journal.key().parse().unwrap());
    let mut checkpoints = vec![client.checkpoint().unwrap()];
    for number in 1..=commits {
        client.append(&Event::message("one")).unwrap();
        checkpoints.push(client.checkpoint().unwrap());
        if number % 5 == 0 {
            client.rotate().unwrap();
        }
    }
    (journal, client, key, checkpoints)
}

fn verify(journal: &Journal, old: &str, proof: &[u8]) -> Command {
    let mut command = journal.inkwal(["verify", "-", "--key", &journal.key(), "--checkpoint", old]);
    command.input(proof);
    command
}

#[test]
fn every_pair_of_checkpoints_has_a_proof_that_another_implementation_accepts() {
    let (_journal, client, key, texts) = grown(17);
    let checkpoints =
        Vec::from_iter(texts.iter().map(|text| Checkpoint::verify(text, &key).unwrap()));
    for (at, (old, old_text)) in checkpoints.iter().zip(&texts).enumerate() {
        for (new, new_text) in checkpoints.iter().zip(&texts).skip(at) {
            let proof = client.prove_consistency(old_text, Some(new_text)).unwrap();
            assert_eq!(client.prove_consistency_from_size(old.size(), new_text).unwrap(), proof);
            let verified = ConsistencyProof::verify(&proof, old, &key).unwrap();
            assert_eq!((&verified.checkpoint(), verified.checkpoint_text()), (new, &new_text[..]));

            let lines = proof.lines().skip(1).take_while(|line| !line.is_empty());
            let hash = |line| tlog_tiles::Hash(STANDARD.decode(line).unwrap().try_into().unwrap());
            let hashes = lines.map(hash).collect();
            let [old_root, new_root] = [old, new].map(|it| tlog_tiles::Hash(it.root().0));
            if old.size() > 0 {
                tlog_tiles::check_tree(&hashes, new.size(), new_root, old.size(), old_root)
                    .unwrap();
            }
        }
    }
}

#[test]
fn a_proof_fails_with_any_bit_flipped_or_against_another_checkpoint() {
    let (_journal, client, key, texts) = grown(11);
    let checkpoint = |size: usize| Checkpoint::verify(&texts[size], &key).unwrap();
    let (old, proof) = (checkpoint(7), client.prove_consistency(&texts[7], None).unwrap());
    for bit in 0..proof.len() * 8 {
        let mut changed = proof.clone().into_bytes();
        changed[bit / 8] ^= 1 << (bit % 8);
        assert!(ConsistencyProof::verify(changed, &old, &key).is_err(), "bit {bit}");
    }
    for size in (0..=11).filter(|size| *size != 7) {
        assert!(ConsistencyProof::verify(&proof, &checkpoint(size), &key).is_err(), "{size}");
    }
}

#[test]
fn the_command_proves_verifies_offline_and_saves_the_new_checkpoint() {
    let mut journal = Journal::of_four_segments();
    journal.save_checkpoint("old");
    journal.append_numbered(25..30, 1);
    journal.save_checkpoint("new");
    let proof = journal.inkwal(["prove", "--from", "old"]).succeeds().stdout;
    journal.inkwal(["prove", "--from", "old", "-s", "payments"]).exits(2);
    let of_events = journal.inkwal(["prove", "--seq", "1"]).succeeds().stdout;
    journal.stop();
    let mut offline = journal.inkwal(["prove", "--from", "old", "--checkpoint", "new", "-D"]);
    assert_eq!(offline.arg(journal.dir()).succeeds().stdout, proof);

    let new = fs::read(journal.path("new")).unwrap();
    assert_eq!(verify(&journal, "old", &proof).succeeds().says("verified").stdout, new);
    let mut without_old = journal.inkwal(["verify", "-", "--key", &journal.key()]);
    without_old.input(&proof).exits(2).says("--checkpoint");
    verify(&journal, "new", &of_events).args(["--save", "old"]).exits(2).says("--save");
    verify(&journal, "old", &proof).args(["--save", "old"]).succeeds();
    assert_eq!(fs::read(journal.path("old")).unwrap(), new);
}

#[test]
fn a_rollback_or_a_fork_exits_65_from_both_commands_and_saves_nothing() {
    let mut journal = Journal::of_four_segments();
    journal.stop();
    let copy = journal.copy_log("copy");
    journal.start();
    journal.append_numbered(25..28, 1);
    journal.save_checkpoint("held");
    let held = Checkpoint::verify(
        fs::read(journal.path("held")).unwrap(),
        &journal.key().parse().unwrap(),
    );
    let held_size = held.unwrap().size();
    journal.stop();
    journal.put_back(&copy);
    journal.start();

    // Whoever rolled the journal back can still sign it, and prove what it holds now.
    let client = client(&journal);
    let check = |said: &str| {
        journal.inkwal(["prove", "--from", "held"]).exits(65).says(said);
        let new = client.checkpoint().unwrap();
        let forged = client.prove_consistency_from_size(held_size, &new);
        let forged = forged.unwrap_or(format!("old {held_size}\n\n{new}"));
        verify(&journal, "held", forged.as_bytes()).args(["--save", "saved"]).exits(65).says(said);
        assert!(!journal.path("saved").exists());
    };
    check("rolled back");
    journal.append_numbered(90..93, 1);
    check("forked");
    journal.append_numbered(93..99, 1);
    check("forked");
}

#[test]
fn retention_leaves_a_proof_from_every_checkpoint_whose_later_commits_are_kept() {
    let (_journal, client, key, texts) = grown(22);
    assert_eq!(client.vacuum(Vacuum::new().before(Seq(16))).unwrap().first_seq, Seq(16));
    let mut gone = 0;
    for (size, text) in texts.iter().enumerate() {
        let old = Checkpoint::verify(text, &key).unwrap();
        match client.prove_consistency(text, None) {
            Ok(proof) => _ = ConsistencyProof::verify(proof, &old, &key).unwrap(),
            Err(problem) => {
                assert!(size < 15 && problem.reason() == Reason::Gone, "{size}: {problem}");
                gone += 1;
            }
        }
    }
    assert!(gone > 5);
}

#[test]
fn no_checkpoint_from_after_a_repair_extends_one_from_before_it() {
    let mut journal = Journal::of_four_segments();
    journal.save_checkpoint("early");
    journal.append_numbered(25..27, 1);
    journal.stop();
    journal.inkwald("repair").args(["--drop-after", "25", "--yes"]).succeeds();
    journal.start();
    journal.append_numbered(30..60, 1);
    journal.inkwal(["prove", "--from", "early"]).exits(65).says("repair");
}
