//! The async client against the real daemon.

use std::time::Duration;

use inkwal::tokio::Client;
use inkwal::{AppendError, Query, Reason, Seq};
use inkwal_tests::Journal;
use nix::sys::signal::Signal;
use tokio::runtime::Builder;
use tokio::time::timeout;

use crate::library::{client, freeze, numbered, numbers};

const MOMENT: Duration = Duration::from_millis(5);

#[tokio::test]
async fn appends_are_stored_once_in_the_order_of_the_calls_through_a_kill() {
    let mut journal = Journal::new().started();
    let client = Client::from(client(&journal));
    let mut appends =
        (0..5000).map(|n| client.append(&numbered(n))).collect::<Vec<_>>().into_iter();
    let mut seqs = vec![appends.next().unwrap().await.unwrap().seq()];
    journal.kill();
    journal.start();
    for append in appends {
        seqs.push(append.await.unwrap().seq());
    }
    assert_eq!(journal.messages(), numbers(5000));
    assert!(journal.read(Query::new()).iter().map(|entry| entry.seq()).eq(seqs));
}

#[tokio::test]
async fn tasks_share_a_client_and_each_gets_its_own_outcome() {
    let journal = Journal::new().started();
    let client = Client::from(client(&journal));
    let tasks = Vec::from_iter((0..20).map(|number| {
        let client = client.clone();
        tokio::spawn(async move {
            let event = numbered(number).field(if number % 2 == 0 { "OK" } else { "_NO" }, 1);
            let seq = client.append(&event).await.ok()?.seq();
            Some(client.read(Query::new().seqs(seq..=seq)).next().await?.unwrap().event() == &event)
        })
    }));
    for (number, task) in tasks.into_iter().enumerate() {
        assert_eq!(task.await.unwrap(), (number % 2 == 0).then_some(true));
    }
    assert_eq!(client.status().await.unwrap().last_seq, Seq(10));
}

#[tokio::test]
async fn a_cancelled_append_goes_ahead_whole() {
    let mut journal = Journal::new().started();
    let client = Client::from(client(&journal));
    client.append(&numbered(0)).await.unwrap();
    freeze(&mut journal);
    let large = numbered(1).field("PAD", "x".repeat(2 << 20));
    timeout(MOMENT, client.append(&large)).await.unwrap_err();
    journal.signal(Signal::SIGCONT);
    assert_eq!(client.append(&numbered(2)).await.unwrap().seq(), Seq(3));
    assert_eq!(journal.messages(), numbers(3));
}

#[tokio::test]
async fn a_follower_loses_nothing_to_a_cancellation_or_a_restart() {
    let mut journal = Journal::new().started();
    let client = Client::from(client(&journal));
    let mut follower = client.read(Query::new().matching("MESSAGE", "1").follow());
    let unmatched = client.append(&numbered(0)).await.unwrap();
    while !follower.is_caught_up() {
        assert!(!follower.changed().await);
    }
    assert_eq!(follower.position().unwrap().seq(), unmatched.seq());
    timeout(MOMENT, follower.next()).await.unwrap_err();
    journal.restart();
    let receipt = client.append(&numbered(1)).await.unwrap();
    assert_eq!(follower.next().await.unwrap().unwrap().seq(), receipt.seq());
}

#[tokio::test]
async fn with_no_daemon_an_append_is_refused_at_its_deadline() {
    let journal = Journal::uninitialised();
    assert_eq!(Client::connect_to(journal.socket()).unwrap_err().reason(), Reason::Unavailable);
    let client = Client::builder().socket(journal.socket()).timeout(MOMENT).connect_lazy();
    assert!(matches!(client.append(&numbered(0)).await, Err(AppendError::Refused(_))));
    assert_eq!(client.status().await.unwrap_err().reason(), Reason::Unavailable);
}

#[test]
fn a_client_outlives_its_runtime() {
    let journal = Journal::new().started();
    let client = Client::from(client(&journal));
    for number in 0..2 {
        let runtime = Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(async { client.append(&numbered(number)).await }).unwrap();
    }
    assert_eq!(journal.messages(), numbers(2));
}

#[test]
fn an_append_does_not_wait_for_another_runtime_that_stands_idle() {
    let journal = Journal::new().started();
    let client = Client::from(client(&journal));
    let runtimes = [(); 2].map(|()| Builder::new_current_thread().enable_all().build().unwrap());
    for (number, at) in (0..).zip([0, 1, 0]) {
        runtimes[at].block_on(async { client.append(&numbered(number)).await }).unwrap();
    }
    let outside = client.append(&numbered(3));
    assert!(matches!(runtimes[0].block_on(outside), Err(AppendError::Refused(_))));
    assert_eq!(journal.messages(), numbers(3));
}
