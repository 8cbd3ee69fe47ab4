//! The crash matrix: `kill -9` at each step of a commit, in each write mode.
//!
//! Each case goes on to a restart, a resend and a power cut, so a resend that was answered from
//! the page cache shows as a loss.

use std::os::unix::process::ExitStatusExt;

use inkwal_proto::wire::Append;
use inkwal_proto::{Event, Query, Seq};
use inkwal_tests::{Answer, Connection, Journal, Run, WRITE_MODES, batch, request, wait_until};
use nix::sys::signal::Signal;

use crate::tamper::{SYNCS, WRITES, tamper, waits_for_disk};
use crate::volume::Volume;

const PRODUCER: u128 = 1;
const HOLD_ON_RETURN: &str = "delay_exit=600s";

/// One request, about to be in flight when the daemon dies.
struct Victim<'a> {
    volume: &'a Volume,
    journal: Journal,
    producer: Connection,
    events: [Event; 2],
    /// About where its commit will start.
    offset: usize,
}

impl<'a> Victim<'a> {
    fn new(volume: &'a Volume, mode: &str) -> Self {
        let journal = volume.journal(mode).started();
        let offset = journal.append_located(&[Event::message("before")]).range.end;
        let producer = journal.producer_as(PRODUCER, 1);
        let events = ["a", "b"].map(|text| Event::message(text.repeat(20_000)));
        Victim { volume, journal, producer, events, offset }
    }

    fn send(&mut self) {
        self.producer.submit(request(1, &batch(&self.events)));
    }

    fn kill_on_entering(&mut self, calls: &str) {
        let _strace =
            tamper(&self.journal, Some(&self.journal.segments()[0]), calls, "signal=KILL");
        self.send();
        assert_eq!(self.journal.wait().status.signal(), Some(Signal::SIGKILL as i32));
    }

    fn kill_on_leaving(&mut self, calls: &str) {
        let strace =
            tamper(&self.journal, Some(&self.journal.segments()[0]), calls, HOLD_ON_RETURN);
        self.send();
        wait_until("the call to return", || strace.stderr().contains("(DELAYED)"));
        self.journal.signal(Signal::SIGKILL);
        drop(strace);
        self.journal.wait();
    }

    /// `stored` is whether the restart must find the request, if the crash decides that.
    fn recovers(self, stored: Option<bool>) {
        let Victim { volume, mut journal, mut producer, events, .. } = self;
        assert!(!matches!(producer.answer(), Answer::Durable(_) | Answer::Refused(_)));
        journal.start();
        let seen = journal.read(Query::new());
        assert!(matches!(seen.len(), 1 | 3), "a batch is whole or absent");
        assert!(stored.is_none_or(|stored| stored == (seen.len() == 3)));

        let events_sent = batch(&events);
        let resend = Append { resend_after: Some(Seq(1)), ..request(1, &events_sent) };
        let receipt = journal.producer_as(PRODUCER, 2).exchange(resend).durable();
        volume.cut_power(&mut journal);
        journal.start();

        let entries = journal.read(Query::new());
        assert!(entries.starts_with(&seen), "what a reader saw has vanished");
        assert!(entries[1..].iter().map(|entry| entry.event()).eq(&events));
        assert!(entries[1..].iter().map(|entry| entry.seq()).eq(receipt.seqs()));
        journal.inkwald("verify").succeeds();
    }
}

fn in_every_mode(case: impl Fn(Victim<'_>, &str)) {
    for mode in WRITE_MODES {
        eprintln!("write_mode = {mode}");
        let volume = Volume::ext4(256);
        case(Victim::new(&volume, mode), mode);
    }
}

/// In the direct modes the write is also the sync.
fn syncing_calls(mode: &str) -> &'static str {
    if mode == "fsync" { SYNCS } else { WRITES }
}

#[test]
fn kill_before_the_write() {
    in_every_mode(|mut victim, _| {
        victim.kill_on_entering(WRITES);
        victim.recovers(Some(false));
    });
}

#[test]
fn kill_in_the_middle_of_the_write() {
    in_every_mode(|mut victim, _| {
        // The kernel ends a write at this offset: after the first event, and within the second.
        let limit = format!("--fsize={}", (victim.offset + 28_000).next_multiple_of(4096));
        let pid = victim.journal.pid().to_string();
        victim.journal.command("prlimit").args([&limit, "--pid", &pid]).succeeds();
        victim.kill_on_leaving(WRITES);
        victim.journal.locate(&"a".repeat(20_000));
        victim.recovers(Some(false));
    });
}

#[test]
fn kill_after_the_write_and_before_the_sync() {
    let volume = Volume::ext4(256);
    let mut victim = Victim::new(&volume, "fsync");
    victim.kill_on_entering(SYNCS);
    victim.journal.locate(&"b".repeat(20_000));
    victim.recovers(None);
}

#[test]
fn kill_during_the_sync() {
    for mode in WRITE_MODES {
        // Freezing the file system that holds the image stalls the device itself.
        let outer = Volume::ext4(512);
        let volume = Volume::ext4_under(&outer.root(), 256);
        let mut victim = Victim::new(&volume, mode);
        let segment = &victim.journal.segments()[0];
        let strace = tamper(&victim.journal, Some(segment), syncing_calls(mode), "delay_enter=1");
        victim.journal.status();
        let frozen = outer.freeze();
        victim.send();
        wait_until("the sync to stall", || {
            strace.stderr().contains('(') && waits_for_disk(&victim.journal)
        });
        victim.journal.signal(Signal::SIGKILL);
        drop((frozen, strace));
        victim.journal.wait();
        victim.recovers(None);
    }
}

#[test]
fn kill_after_the_sync_and_before_the_reply() {
    in_every_mode(|mut victim, mode| {
        victim.kill_on_leaving(syncing_calls(mode));
        victim.recovers(Some(true));
    });
}

#[test]
fn a_failed_write_or_sync_ends_the_daemon_and_is_never_tried_again() {
    for error in ["EIO", "ENOSPC"] {
        in_every_mode(|mut victim, mode| {
            let (segment, effect) = (&victim.journal.segments()[0], format!("error={error}"));
            let strace = tamper(&victim.journal, Some(segment), syncing_calls(mode), &effect);
            victim.send();
            victim.journal.wait().exited(1);
            assert_eq!(strace.wait().stderr.matches("(INJECTED)").count(), 1);
            victim.recovers(None);
        });
    }
}

#[test]
fn kill_between_the_rename_of_the_manifest_and_the_sync_of_its_folder() {
    for mode in WRITE_MODES {
        let volume = Volume::ext4(256);
        let mut journal = volume.journal(mode).started();
        journal.append(&[Event::message("before")]);
        let manifest = journal.dir().join("wal/manifest");
        let before = std::fs::read(&manifest).unwrap();
        // strace matches a rename by its source, so hold each and let the wrong ones go.
        let strace = tamper(&journal, None, "rename,renameat,renameat2", "delay_exit=1s");
        let rotation = journal.inkwal(["rotate"]).background();
        wait_until("the rename", || std::fs::read(&manifest).unwrap() != before);
        journal.signal(Signal::SIGKILL);
        drop((strace, rotation));
        journal.wait();

        journal.start();
        journal.append(&[Event::message("after")]);
        volume.cut_power(&mut journal);
        journal.start();
        assert_eq!(journal.messages(), ["before", "after"]);
    }
}
