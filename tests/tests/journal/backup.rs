//! `inkwald backup` and `inkwald restore`.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::process::Command;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread;

use inkwal::{Event, JOURNAL_STREAM, Query};
use inkwal_tests::{Forgery, HeadTrick, Journal, Run, fingerprint, flip_bit, wait_until};
use inkwal_wal::raw::{Goal, Host, Repair, Store};

fn back_up(journal: &Journal, flags: &str) -> Command {
    let mut command = journal.inkwald("backup");
    command.args(flags.split(' '));
    command
}

/// Restores the folder `backup` of one test journal into another.
fn restore(from: &Journal, into: &Journal, flags: &str) -> Command {
    let mut command = into.inkwald("restore");
    command.arg(from.path("backup")).args(flags.split_whitespace());
    command
}

fn backed_up(journal: &Journal) -> Vec<String> {
    journal.inkwal(["-D", "backup", "-o", "cat"]).succeeds().lines()
}

/// Where the backup has the journal's segment with this index.
fn copy_of(journal: &Journal, index: usize) -> PathBuf {
    journal.path("backup/wal").join(journal.segments()[index].file_name().unwrap())
}

#[test]
fn a_backup_under_appends_and_retention_verifies_and_holds_all_that_was_acknowledged() {
    let journal = Journal::new().with("segment_size", "1MiB").started();
    let (acknowledged, is_done) = (AtomicU64::new(0), AtomicBool::new(false));
    let load = || {
        let mut producer = journal.producer();
        while !is_done.load(SeqCst) {
            let seq = producer.append(&[Event::message("x".repeat(50_000))]).durable().seq().0;
            acknowledged.store(seq, SeqCst);
            if seq.is_multiple_of(20) {
                let before = seq.saturating_sub(60).to_string();
                journal.inkwal(["vacuum", "--before", &before]).succeeds();
            }
        }
    };
    let backups = || {
        for round in 1..=3 {
            wait_until("more events", || acknowledged.load(SeqCst) > round * 80);
            let before = acknowledged.load(SeqCst);
            back_up(&journal, "backup").succeeds();
            journal.audit(&journal.path("backup"), &[]).succeeds();
            let newest = ["-D", "backup", "-n1", "-o", "cat", "--output-fields", "__SEQNUM"];
            assert!(
                journal.inkwal(newest).succeeds().text().trim().parse::<u64>().unwrap() >= before
            );
        }
    };
    thread::scope(|scope| {
        scope.spawn(load);
        let outcome = scope.spawn(backups).join();
        is_done.store(true, SeqCst);
        outcome.unwrap();
    });
}

#[test]
fn a_second_backup_copies_only_what_changed_and_follows_retention() {
    let journal = Journal::of_four_segments();
    back_up(&journal, "backup").succeeds();
    let inode = |index| copy_of(&journal, index).metadata().unwrap().ino();
    let (dropped, kept) = (copy_of(&journal, 0), inode(1));
    let second = journal.segments()[1].file_name().unwrap().to_str().unwrap()[..20].to_owned();
    journal.inkwal(["vacuum", "--before", &second]).succeeds();
    journal.append(&[Event::message("later")]);

    back_up(&journal, "backup").succeeds();
    assert_eq!(backed_up(&journal), journal.messages());
    assert!(!dropped.exists() && inode(0) == kept);
    assert!(back_up(&journal, "backup").succeeds().text().contains("Copied 0 B"));
}

#[test]
fn a_backup_follows_compression_and_a_compressed_backup_restores() {
    let mut journal = Journal::new().with("compression", "off").started();
    journal.append_numbered(0..2000, 10);
    journal.inkwal(["rotate"]).succeeds();
    back_up(&journal, "backup --with-identity").succeeds();
    let plain = fs::read(copy_of(&journal, 0)).unwrap();
    journal.set("compression", "zstd");
    journal.restart();
    journal.inkwal(["compact"]).succeeds();
    back_up(&journal, "backup").succeeds();
    let compressed = fs::read(copy_of(&journal, 0)).unwrap();
    assert!(compressed != plain && compressed == fs::read(&journal.segments()[0]).unwrap());

    // Parity makes up for this, but the backup is not left one fault nearer to a loss.
    flip_bit(&copy_of(&journal, 0), compressed.len() / 2, 0);
    back_up(&journal, "backup").succeeds().says("has been copied again");
    let restored = Journal::uninitialised();
    restore(&journal, &restored, "--yes").succeeds();
    assert_eq!(restored.started().messages(), journal.messages());
}

#[test]
fn a_backup_follows_an_erasure_which_a_restore_accepts_under_a_checkpoint_only_if_told() {
    let journal = Journal::new().started();
    journal.append(&[Event::message("secret"), Event::message("kept")]);
    journal.save_checkpoint("before");
    back_up(&journal, "backup --with-identity").succeeds();
    journal.inkwal(["erase", "--seq", "1", "--reason", "test", "--yes"]).succeeds();
    back_up(&journal, "backup").succeeds();
    assert_eq!(backed_up(&journal), ["kept"]);

    let target = Journal::uninitialised();
    let plan = |flags| restore(&journal, &target, flags).arg(journal.path("before")).finish();
    plan("--checkpoint").exited(65);
    plan("--allow-erased all --checkpoint").exited(0);
}

#[test]
fn a_backup_mends_its_own_damage_and_never_takes_the_journals() {
    let mut journal = Journal::new().started();
    let padding = Event::message("x".repeat(10_000));
    let sealed = journal.append_located(&[padding.clone(), Event::message("sealed"), padding]);
    journal.inkwal(["rotate"]).succeeds();
    journal.append(&[Event::message("active")]);
    journal.stop();
    back_up(&journal, "backup").succeeds();
    let middle = sealed.range.start + 9_000;

    flip_bit(&copy_of(&journal, 0), middle, 0);
    back_up(&journal, "backup").succeeds().says("has been copied again");
    let good = fingerprint(&journal.path("backup"));
    flip_bit(&journal.segments()[0], middle, 0);
    back_up(&journal, "backup").succeeds();
    assert_eq!(fingerprint(&journal.path("backup")), good);
    back_up(&journal, "another").exits(65).says("journal/wal/");
    assert_eq!(fs::read_dir(journal.path("another")).unwrap().count(), 0);
}

#[test]
fn a_backup_of_a_crashed_journal_has_the_events_that_were_not_yet_signed() {
    let mut journal = Journal::new().started();
    let head = journal.dir().join("wal/head");
    journal.stop();
    let earlier_head = fs::read(&head).unwrap();
    journal.start();
    journal.append(&[Event::message("acknowledged")]);
    journal.kill();
    fs::write(head, earlier_head).unwrap();
    back_up(&journal, "backup --with-identity").succeeds().says("no daemon has signed");

    let restored = Journal::uninitialised();
    restore(&journal, &restored, "--yes").succeeds();
    assert_eq!(restored.started().messages(), ["acknowledged"]);
}

#[test]
fn a_backup_refuses_another_journal_and_a_history_that_it_does_not_extend() {
    let mut journal = Journal::new().started();
    journal.append(&[Event::message("first")]);
    journal.stop();
    let older = journal.copy_log("older");
    journal.start();
    journal.append(&[Event::message("second")]);
    journal.stop();
    back_up(&journal, "backup").succeeds();
    let before = fingerprint(&journal.path("backup"));

    let other = Journal::new();
    other.inkwald("backup").arg(journal.path("backup")).exits(66).says("another journal");
    back_up(&journal, "journal").exits(2);
    back_up(&journal, "journal/identity").exits(2).says("is a file");
    fs::create_dir_all(journal.path("foreign/wal")).unwrap();
    fs::write(journal.path("foreign/wal/precious"), "").unwrap();
    back_up(&journal, "foreign").exits(65).says("Move it away");
    fs::rename(journal.path("foreign/wal"), journal.path("foreign/wal.old")).unwrap();
    back_up(&journal, "foreign").succeeds();
    assert!(journal.path("foreign/wal.old/precious").exists());

    journal.inkwald("repair").args(["--drop-after", "1", "--yes"]).succeeds();
    back_up(&journal, "backup").exits(65).says("does not extend");
    journal.put_back(&older);
    back_up(&journal, "backup").exits(65).says("does not extend");
    journal.start();
    journal.append(&[Event::message("another second"), Event::message("third")]);
    back_up(&journal, "backup").exits(65).says("does not extend");
    assert_eq!(fingerprint(&journal.path("backup")), before);
}

#[test]
fn a_restore_needs_the_identity_and_a_backup_has_it_only_if_asked() {
    let journal = Journal::new();
    assert!(back_up(&journal, "backup").succeeds().text().contains("will need a copy of"));
    assert!(!journal.path("backup/identity").exists());
    let restored = Journal::uninitialised();
    restore(&journal, &restored, "--yes").exits(66).says("--identity FILE");
    assert!(!restored.dir().exists());
    restore(&journal, &restored, "--yes --identity").arg(journal.dir().join("identity")).succeeds();
    restored.started();

    back_up(&journal, "backup --with-identity").succeeds();
    assert_eq!(journal.path("backup/identity").metadata().unwrap().mode() & 0o777, 0o600);
}

#[test]
fn a_restore_shows_its_plan_sets_a_journal_aside_and_repeats_no_number() {
    let mut journal = Journal::new().started();
    journal.append(&[Event::message("seen")]);
    journal.inkwal(["--consumer", "mailer"]).succeeds();
    journal.append(&[Event::message("kept")]);
    back_up(&journal, "backup --with-identity").succeeds();
    let last_used = journal.append(&[Event::message("lost")]).seq();
    let key = journal.key();
    restore(&journal, &journal, "--replace --yes").exits(1).says("Stop the daemon");
    journal.stop();

    let mut installed = Journal::new();
    let before = fingerprint(installed.dir());
    restore(&journal, &installed, "--yes").exits(1).says("--replace");
    let plan = restore(&journal, &installed, "--replace").succeeds().says("erasure");
    assert!(plan.text().contains("--yes") && fingerprint(installed.dir()) == before);
    restore(&journal, &installed, "--replace --yes").succeeds();
    let mut names = fs::read_dir(installed.dir()).unwrap().map(|entry| entry.unwrap().path());
    let aside = names.find(|path| path.to_str().unwrap().contains("replaced-")).unwrap();
    Journal::uninitialised()
        .command(inkwal_tests::binary("inkwald"))
        .args(["verify", "--dir"])
        .arg(&aside)
        .succeeds();
    assert!(aside.join("identity").exists());

    installed.start();
    assert_eq!((installed.messages(), installed.key()), (vec!["seen".into(), "kept".into()], key));
    assert!(installed.append(&[Event::message("new")]).seq() > last_used);
    assert_eq!(
        installed.read(Query::new().stream(JOURNAL_STREAM).matching("CAUSE", "restored")).len(),
        1
    );
    let resumed = installed.inkwal(["--consumer", "mailer", "-o", "cat"]).succeeds();
    assert_eq!(resumed.says("lost").lines(), ["kept", "new"]);
    // The restored journal extends the backup that it came from.
    installed.inkwald("backup").arg(journal.path("backup")).succeeds();
}

#[test]
fn a_restore_refuses_a_damaged_backup_a_later_checkpoint_and_an_earlier_clock() {
    let mut journal = Journal::new().started();
    let event = journal.append_located(&[Event::message("paid")]);
    back_up(&journal, "backup --with-identity").succeeds();
    journal.append(&[Event::message("later")]);
    journal.save_checkpoint("later");
    journal.stop();
    let target = Journal::uninitialised();
    restore(&journal, &target, "--yes --checkpoint").arg(journal.path("later")).exits(65);
    flip_bit(&copy_of(&journal, 0), event.range.start + 160, 0);
    restore(&journal, &target, "--yes").exits(65).says("fails verification");

    let mut log = Forgery::of(&journal);
    log.find("later").0.header.time_us += 86_400_000_000;
    fs::remove_dir_all(journal.path("backup/wal")).unwrap();
    log.write(&journal.path("backup"), &journal.identity(), HeadTrick::Signed);
    restore(&journal, &target, "--yes").exits(1).says("Set the clock");
    assert!(!target.dir().exists());
}

#[test]
fn a_restore_refuses_a_backup_whose_numbers_are_ahead_of_the_clock() {
    let journal = Journal::new();
    let a_day_fast = || (Host::real().unwrap().now_us)() + 86_400_000_000;
    let host = Host { now_us: a_day_fast, ..Host::real().unwrap() };
    let goal = Goal { drop_after: None, restored: true, notes_through: |_, _| Ok(Vec::new()) };
    let repair = Repair::plan(Store::real(journal.dir()), &goal, host, &mut |_, _| {});
    repair.unwrap().unwrap().apply().unwrap();
    // The last commit is then of today, and only its number is of tomorrow.
    let journal = journal.started();
    journal.append(&[Event::message("today")]);
    back_up(&journal, "backup --with-identity").succeeds();
    restore(&journal, &Journal::uninitialised(), "--yes").exits(1).says("Set the clock");
}

#[test]
fn the_age_of_the_last_good_backup_reaches_the_status_and_the_metrics() {
    let journal = Journal::new().started();
    let metrics = || journal.inkwal(["status", "-o", "prometheus"]).succeeds().lines();
    let has_age = || metrics().iter().any(|line| line.starts_with("inkwal_backup_age_seconds "));
    back_up(&journal, "journal").exits(2);
    assert!(journal.status().backup_age_seconds.is_none() && !has_age());
    back_up(&journal, "backup").succeeds();
    assert!(journal.status().backup_age_seconds.is_some_and(|age| age < 3600) && has_age());
}
