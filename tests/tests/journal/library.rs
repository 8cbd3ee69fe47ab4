//! The blocking client against the real daemon.

use std::collections::BTreeSet;
use std::io::Write;
use std::process::Command;
use std::time::Duration;
use std::{io, thread};

use inkwal::{AppendError, Client, Event, Query, Reason, Seq, Value};
use inkwal_tests::{Journal, PATIENCE, Run, wait_until};
use nix::sys::signal::Signal;
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::{ForkResult, fork};

/// A client that a loaded machine does not make give up.
pub(crate) fn client(journal: &Journal) -> Client {
    Client::builder().socket(journal.socket()).timeout(PATIENCE).connect_lazy()
}

pub(crate) fn numbered(number: usize) -> Event {
    Event::message(number.to_string())
}

pub(crate) fn numbers(count: usize) -> Vec<String> {
    (0..count).map(|number| number.to_string()).collect()
}

/// Stops the daemon in its tracks, with its connections open.
pub(crate) fn freeze(journal: &mut Journal) {
    journal.signal(Signal::SIGSTOP);
    let status = waitpid(journal.pid(), Some(WaitPidFlag::WUNTRACED)).unwrap();
    assert!(matches!(status, WaitStatus::Stopped(..)), "{status:?}");
}

#[test]
fn the_default_features_pull_in_at_most_15_crates_and_no_tokio() {
    let mut tree = Command::new(env!("CARGO"));
    tree.args("tree --offline -p inkwal -e normal,build --prefix none".split(' '));
    let lines = tree.current_dir(env!("CARGO_MANIFEST_DIR")).succeeds().lines();
    let crates: BTreeSet<_> = lines.iter().map(|line| line.split(" (").next().unwrap()).collect();
    assert!((2..=15).contains(&crates.len()), "{crates:?}");
    assert!(!crates.iter().any(|name| name.starts_with("tokio")), "{crates:?}");
}

#[test]
fn what_is_appended_is_read_back_under_its_receipt() {
    let journal = Journal::new().started();
    let client = Client::connect_to(journal.socket()).unwrap();
    let large = vec![0xfe; 3 << 20];
    let events = [
        Event::message("paid").field("ORDER", 41).in_stream("payments"),
        Event::new().with("blob", Value::Bytes(&large)),
        Event::new().with("total", Value::Json("18446744073709551617")),
    ];
    assert_eq!(client.append(&events[0]).unwrap().seq(), Seq(1));
    let receipt = client.append_batch(&events[1..]).unwrap();
    assert_eq!(receipt.seqs().collect::<Vec<_>>(), [Seq(2), Seq(3)]);

    let entries: Vec<_> = client.read(Query::new()).map(Result::unwrap).collect();
    assert!(entries.iter().map(|entry| entry.event()).eq(&events));
    assert_eq!(entries[2].commit_hash(), receipt.commit_hash());
    assert_eq!(client.status().unwrap().last_seq, Seq(3));
}

#[test]
fn a_refusal_names_its_reason_and_leaves_the_client_usable() {
    let journal = Journal::new().with("max_event_size", "32KiB").with("max_batch_size", "64KiB");
    let journal = journal.started();
    let client = client(&journal);
    let first = client.append_keyed("key", &[numbered(0)]).unwrap();
    assert_eq!(client.append_keyed("key", &[numbered(0)]), Ok(first));
    let sized = |bytes| Event::message("x".repeat(bytes));
    for (outcome, reason) in [
        (client.append_keyed("key", &[numbered(9)]), Reason::KeyConflict),
        (client.append(&Event::new().field("_PID", 1)), Reason::Invalid),
        (client.append_batch(&[]), Reason::Invalid),
        (client.append(&sized(40 << 10)), Reason::Limit),
        (client.append(&sized(1 << 20)), Reason::Limit),
        (client.append_keyed(&"k".repeat(1 << 20), &[numbered(9)]), Reason::Limit),
    ] {
        assert!(matches!(&outcome, Err(AppendError::Refused(why)) if why.reason() == reason));
    }
    client.append(&numbered(1)).unwrap();
    assert_eq!(journal.messages(), numbers(2));
}

#[test]
fn with_no_daemon_connecting_fails_at_once_and_an_append_is_refused_at_its_deadline() {
    let journal = Journal::uninitialised();
    let builder = Client::builder().socket(journal.socket());
    let problem = builder.clone().timeout(Duration::MAX).connect().unwrap_err();
    assert_eq!(problem.reason(), Reason::Unavailable);
    assert!(problem.to_string().contains(journal.socket().to_str().unwrap()), "{problem}");

    let client = builder.timeout(Duration::from_millis(50)).connect_lazy();
    let error = client.append(&numbered(0)).unwrap_err();
    assert!(matches!(&error, AppendError::Refused(why) if why.reason() == Reason::Unavailable));
    assert_eq!(client.status().unwrap_err().reason(), Reason::Unavailable);
    let read: Vec<_> = client.read(Query::new().follow()).collect();
    assert!(matches!(&read[..], [Err(error)] if error.reason() == Reason::Unavailable));
}

#[test]
fn an_unanswered_append_is_unknown_and_its_late_reply_fools_no_other() {
    let mut journal = Journal::new().started();
    let client = Client::builder().socket(journal.socket()).timeout(Duration::from_millis(500));
    let client = client.connect_lazy();
    let append = |key| client.append_keyed(key, &[Event::message(key)]);
    wait_until("a connection", || append("first").is_ok());
    freeze(&mut journal);
    let error = append("late").unwrap_err();
    assert!(matches!(&error, AppendError::Unknown(why) if why.reason() == Reason::Timeout));
    journal.signal(Signal::SIGCONT);
    assert_eq!(inkwal_tests::wait_for("an answer", || append("next").ok()).seq(), Seq(3));
    assert_eq!(journal.messages(), ["first", "late", "next"]);
}

#[test]
fn a_pipeline_stores_each_event_once_and_in_order_through_kills() {
    const COUNT: usize = 6000;
    let mut journal = Journal::new().started();
    let mut pipeline = client(&journal).pipeline().window(100, 1 << 20).chained();
    let mut seqs = Vec::new();
    for number in 0..COUNT {
        pipeline.send(&numbered(number));
        seqs.extend(std::iter::from_fn(|| pipeline.try_outcome()).map(|one| one.unwrap().seq()));
        assert!(pipeline.pending() <= 100);
        if number % 1500 == 750 {
            pipeline.flush();
            journal.kill();
            journal.start();
        }
    }
    seqs.extend(std::iter::from_fn(|| pipeline.outcome()).map(|one| one.unwrap().seq()));
    assert_eq!(journal.messages(), numbers(COUNT));
    assert!(journal.read(Query::new()).iter().map(|entry| entry.seq()).eq(seqs));
}

#[test]
fn a_chained_pipeline_stops_at_a_refusal_and_a_plain_one_goes_on() {
    let journal = Journal::new().started();
    let client = client(&journal);
    for mut pipeline in [client.pipeline().chained(), client.pipeline()] {
        for event in [numbered(0), Event::new().field("_UID", 0), numbered(1)] {
            pipeline.send(&event);
        }
        assert_eq!(pipeline.finish().unwrap_err().reason(), Reason::Invalid);
    }
    assert_eq!(journal.messages(), ["0", "0", "1"]);
}

#[test]
fn a_pipeline_is_acknowledged_while_its_caller_waits_for_input() {
    let journal = Journal::new().started();
    let (input, mut feed) = io::pipe().unwrap();
    let mut pipeline = client(&journal).pipeline();
    pipeline.send(&numbered(0));
    assert!(!pipeline.wait_for_input(&input));
    assert_eq!(pipeline.try_outcome().unwrap().unwrap().seq(), Seq(1));
    feed.write_all(b"more").unwrap();
    assert!(pipeline.wait_for_input(&input));
}

#[test]
fn threads_share_a_client_that_was_made_before_the_daemon_started() {
    let mut journal = Journal::new();
    let client = client(&journal);
    let seqs: BTreeSet<_> = thread::scope(|scope| {
        let append = || (0..25).map(|n| client.append(&numbered(n)).unwrap().seq()).collect();
        let threads: Vec<_> = (0..4).map(|_| scope.spawn(append)).collect();
        journal.start();
        threads.into_iter().flat_map(|thread| -> Vec<_> { thread.join().unwrap() }).collect()
    });
    assert!(seqs.into_iter().eq((1..=100).map(Seq)));
}

#[test]
fn what_was_sent_to_one_journal_is_not_resent_to_another() {
    let (mut first, mut second) = (Journal::new().started(), Journal::new());
    let link = first.path("link");
    std::os::unix::fs::symlink(first.socket(), &link).unwrap();
    let mut pipeline = Client::builder().socket(&link).timeout(PATIENCE).connect_lazy().pipeline();
    pipeline.send(&numbered(0));
    pipeline.outcome().unwrap().unwrap();
    freeze(&mut first);
    pipeline.send(&numbered(1));
    pipeline.flush();
    first.kill();
    second.start();
    std::fs::remove_file(&link).unwrap();
    std::os::unix::fs::symlink(second.socket(), &link).unwrap();

    let error = pipeline.finish().unwrap_err();
    assert!(matches!(&error, AppendError::Unknown(why) if why.reason() == Reason::WrongJournal));
    assert_eq!(second.messages(), numbers(0));
}

#[test]
#[allow(unsafe_code)]
fn a_forked_child_is_a_new_producer_and_leaves_its_parents_appends_alone() {
    let journal = Journal::new().started();
    let client = client(&journal);
    let mut pipeline = client.pipeline();
    client.append(&Event::message("before")).unwrap();
    pipeline.send(&Event::message("queued"));

    // SAFETY: the child uses only the allocator, which glibc and musl keep usable, and its own
    // copies of the client and the pipeline. It runs no destructor.
    let ForkResult::Parent { child } = (unsafe { fork() }).unwrap() else {
        pipeline.send(&Event::message("child's pipeline"));
        let stored = pipeline.finish().is_ok() && client.append(&Event::message("child")).is_ok();
        // SAFETY: it only ends the process.
        unsafe { nix::libc::_exit(i32::from(!stored)) }
    };
    assert_eq!(waitpid(child, None), Ok(WaitStatus::Exited(child, 0)));
    client.append(&Event::message("after")).unwrap();
    pipeline.finish().unwrap();
    assert_eq!(journal.messages(), ["before", "child's pipeline", "child", "after", "queued"]);
    let child_pid = child.to_string();
    assert_eq!(journal.read(Query::new())[2].get("_PID"), Some(Value::Text(&child_pid)));
}

#[test]
fn a_follower_has_no_gap_and_no_repeat_across_restarts() {
    let mut journal = Journal::new().started();
    let mut follower = client(&journal).read(Query::new().last(0).follow());
    wait_until("the follower to catch up", || !follower.is_ready() && follower.is_caught_up());
    for round in 0..3 {
        journal.kill();
        assert!(!follower.wait(Duration::from_millis(5)));
        journal.start();
        let receipt = journal.append(&[numbered(round), numbered(round)]);
        let seen = follower.by_ref().take(2).map(|entry| entry.unwrap().seq());
        assert!(seen.eq(receipt.seqs()));
        assert_eq!(follower.position().unwrap().seq(), receipt.last_seq());
    }
}

#[test]
fn a_long_read_is_whole_across_a_restart_in_either_direction() {
    let mut journal = Journal::new().started();
    let events: Vec<_> = (0..3000).map(|n| numbered(n).field("PAD", "x".repeat(1000))).collect();
    journal.append(&events);
    let mut newest = client(&journal).read(Query::new().last(2500));
    let mut backwards = client(&journal).read(Query::new().reverse());
    assert_eq!(newest.next().unwrap().unwrap().seq(), Seq(501));
    assert_eq!(backwards.next().unwrap().unwrap().seq(), Seq(3000));
    journal.kill();
    journal.start();
    journal.append(&[numbered(3000)]);
    assert!(newest.map(|entry| entry.unwrap().seq().0).eq(502..=3000));
    assert!(backwards.map(|entry| entry.unwrap().seq().0).eq((1..3000).rev()));
}
