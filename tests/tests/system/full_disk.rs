//! A full disk refuses appends and harms nothing else.

use std::fs;

use inkwal_proto::wire::Append;
use inkwal_proto::{Event, Reason, Seq};
use inkwal_tests::{Answer, Journal, Run, WRITE_MODES, batch, overwrite, request, wait_until};

use crate::volume::Volume;

/// Uses up the room that the daemon had set aside, and gives the messages that still fitted.
fn append_until_refused(journal: &Journal) -> Vec<String> {
    let (mut producer, mut stored) = (journal.producer(), Vec::new());
    for len in [200_000, 10_000, 0] {
        loop {
            let message = format!("{} {}", stored.len(), "x".repeat(len));
            match producer.append(&[Event::message(&message)]) {
                Answer::Durable(_) => stored.push(message),
                other => break drop(other.refused(Reason::NoSpace)),
            }
        }
    }
    stored
}

fn append_once_there_is_room(journal: &Journal, message: &str) {
    let mut producer = journal.producer();
    wait_until("appends to resume", || match producer.append(&[Event::message(message)]) {
        Answer::Durable(_) => true,
        other => other.refused(Reason::NoSpace).is_empty(),
    });
}

#[test]
fn appends_are_refused_while_all_else_goes_on_and_resume_when_there_is_room() {
    for mode in WRITE_MODES {
        eprintln!("write_mode = {mode}");
        let volume = Volume::ext4(64);
        let mut journal = volume.journal(mode).with("segment_size", "4MiB").started();
        let first = [Event::message("first")];
        let receipt = journal.producer_as(1, 1).append(&first).durable();
        volume.fill();
        let mut expected = [vec!["first".to_owned()], append_until_refused(&journal)].concat();
        journal.inkwal(["append", "refused"]).exits(69);
        assert!(!journal.status().is_healthy());

        for (attempt, clean) in [(2, true), (3, false), (4, true)] {
            assert!(journal.messages() == expected);
            let events = batch(&first);
            let resend = Append { resend_after: Some(Seq(0)), ..request(1, &events) };
            assert_eq!(journal.producer_as(1, attempt).exchange(resend).durable(), receipt);
            let _ = if clean { journal.stop() } else { journal.kill() };
            journal.start();
            assert_eq!(journal.status().last_stop_clean, clean);
        }

        volume.free();
        append_once_there_is_room(&journal, "resumed");
        expected.push("resumed".into());
        wait_until("the status to recover", || journal.status().is_healthy());
        volume.cut_power(&mut journal);
        journal.start();
        assert!(journal.messages() == expected);
        journal.inkwald("verify").succeeds();
    }
}

#[test]
fn a_journal_that_fills_its_own_disk_keeps_all_that_it_acknowledged() {
    for mode in WRITE_MODES {
        let volume = Volume::ext4(48);
        let mut journal = volume.journal(mode).with("segment_size", "4MiB").started();
        let stored = append_until_refused(&journal);
        assert!(journal.status().segments > 2, "{mode}");
        volume.cut_power(&mut journal);
        journal.start();
        assert!(journal.messages() == stored, "{mode}");
    }
}

#[test]
fn a_cut_that_there_is_no_room_to_quarantine_is_put_off() {
    for mode in WRITE_MODES {
        eprintln!("write_mode = {mode}");
        let volume = Volume::ext4(64);
        let mut journal = volume.journal(mode).with("segment_size", "4MiB").started();
        let kept = journal.append_located(&[Event::message("kept")]);
        journal.kill();
        overwrite(&kept.segment, kept.range.end.next_multiple_of(4096), &[0x5a; 100_000]);
        volume.fill();

        journal.start();
        assert_eq!(journal.messages(), ["kept"]);
        journal.producer().append(&[Event::new()]).refused(Reason::NoSpace);
        journal.restart();

        volume.free();
        append_once_there_is_room(&journal, "resumed");
        assert_eq!(fs::read_dir(journal.dir().join("quarantine")).unwrap().count(), 1);
        volume.cut_power(&mut journal);
        journal.start();
        assert_eq!(journal.messages(), ["kept", "resumed"]);
    }
}

#[test]
fn an_acknowledgement_and_a_vacuum_empty_a_disk_that_the_journal_has_filled() {
    for mode in WRITE_MODES {
        eprintln!("write_mode = {mode}");
        let volume = Volume::ext4(32);
        let mut journal = volume.journal(mode).with("segment_size", "4MiB").started();
        journal.append(&[Event::message("first")]);
        journal.inkwal(["--consumer", "slow"]).succeeds();
        let stored = append_until_refused(&journal);
        journal.inkwal(["vacuum", "--size", "8MiB"]).succeeds().says("slow");
        journal.inkwal(["append", "refused"]).exits(69);

        journal.inkwal(["--consumer", "slow"]).succeeds();
        journal.inkwal(["vacuum", "--size", "8MiB"]).succeeds();
        append_once_there_is_room(&journal, "resumed");
        volume.cut_power(&mut journal);
        journal.start();
        let kept = journal.messages();
        assert!([stored, vec!["resumed".into()]].concat().ends_with(&kept) && kept.len() > 1);
        journal.inkwald("verify").succeeds();
    }
}

#[test]
fn a_vacuum_empties_a_disk_that_keyed_appends_have_filled() {
    // With one segment it must be sealed first. With either, a snapshot outgrows the fixed reserve.
    for segment_size in ["1MiB", "64MiB"] {
        let volume = Volume::ext4(16);
        let mut journal =
            volume.journal(WRITE_MODES[0]).with("segment_size", segment_size).started();
        let (mut producer, events) = (journal.producer(), batch(&[Event::new()]));
        for first in (1..).step_by(200) {
            for counter in first..first + 200 {
                let key = counter.to_string();
                let keyed = Append { key: Some(&key), settled: first, ..request(counter, &events) };
                producer.submit(keyed);
            }
            let answers = Vec::from_iter((0..200).map(|_| producer.answer()));
            if answers.iter().all(|answer| matches!(answer, Answer::Refused(_))) {
                break;
            }
        }
        assert!(journal.status().last_seq > Seq(20_000) && !journal.status().is_healthy());
        journal.inkwal(["rotate"]).succeeds();
        journal.inkwal(["vacuum", "--size", "1"]).succeeds();
        append_once_there_is_room(&journal, "resumed");
        journal.restart();
        assert_eq!(journal.messages(), ["resumed"]);
    }
}

#[test]
fn with_no_inode_left_appends_are_refused_and_the_status_says_so() {
    let volume = Volume::in_memory("tmpfs");
    let journal = volume.journal("fsync").with("segment_size", "64KiB").started();
    let allow_inodes = |count: u32| {
        let options = format!("remount,nr_inodes={count}");
        journal.command("mount").args(["-o", &options]).arg(volume.root()).succeeds();
    };
    allow_inodes(20);
    let stored = append_until_refused(&journal);
    assert!(journal.status().problems.concat().contains("inodes"));
    allow_inodes(1000);
    append_once_there_is_room(&journal, "resumed");
    assert!(journal.status().is_healthy());
    assert_eq!(journal.messages().len(), stored.len() + 1);
}

#[test]
fn on_xfs_and_btrfs_and_under_a_quota_a_vacuum_empties_what_the_journal_has_filled() {
    for volume in [Volume::xfs(), Volume::btrfs(None), Volume::btrfs(Some("24M"))] {
        for mode in ["direct", "fsync"] {
            eprintln!("{volume:?}, write_mode = {mode}");
            let mut journal = volume.journal(mode).with("segment_size", "2MiB").started();
            let stored = append_until_refused(&journal);
            assert!(!journal.status().is_healthy());
            journal.kill();
            journal.start();
            assert!(journal.messages() == stored);
            append_until_refused(&journal);
            journal.inkwal(["vacuum", "--size", "4MiB"]).succeeds();
            append_once_there_is_room(&journal, "resumed");
            journal.stop();
            journal.inkwald("verify").succeeds();
            fs::remove_dir_all(journal.dir()).unwrap();
            journal.command("sync").arg("--file-system").arg(volume.root()).succeeds();
        }
    }
}

#[test]
fn where_an_overwrite_needs_room_a_disk_that_another_program_fills_refuses_appends() {
    for volume in [Volume::xfs(), Volume::btrfs(None)] {
        let mut journal = volume.journal("direct").started();
        (0..20).for_each(|_| _ = journal.append(&[Event::message("small")]));
        // A reflinked copy shares the zeros ahead of the writer, and the head too.
        let mut copy = journal.command("cp");
        copy.args(["-r", "--reflink=always"]).arg(journal.dir().join("wal"));
        copy.arg(volume.root().join("copy")).succeeds();
        volume.fill();
        let stored = append_until_refused(&journal);
        assert!(journal.is_running() && journal.messages().len() == 20 + stored.len());
        volume.free();
        append_once_there_is_room(&journal, "resumed");
        journal.restart();
        journal.inkwald("verify").succeeds();
    }
}
