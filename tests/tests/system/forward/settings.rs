//! What is forwarded, under which name, and the figures that tell of it.

use inkwal::{Event, Vacuum};
use inkwal_tests::{Journal, Run, wait_until};
use nix::sys::signal::Signal;

use super::nats::Nats;
use super::retention::{seal, vacuum};
use super::{append_numbers, assert_same, check, metric, once, pair, service, stream_of, verify};

#[test]
fn only_the_named_streams_are_forwarded_and_only_their_loss_counts() {
    let (journal, nats) = pair();
    let append =
        || journal.append(&["a", "b,c", "b"].map(|name| Event::message("x").in_stream(name)));
    let chosen = ["-s", "a", "-s", "b,c"];
    append();
    once(&journal, &nats).args(chosen).succeeds();
    append();
    once(&journal, &nats).args(chosen).succeeds();
    let expected = journal.inkwal(["-o", "json"]).args(chosen).succeeds().lines();
    assert_eq!((nats.events(&stream_of(&journal)), expected.len()), (expected, 4));
    assert_eq!(journal.status().consumers[0].lag, 0);
    check(&journal, &nats).args(chosen).succeeds();
    check(&journal, &nats).exits(66);
    verify(&journal, &nats).succeeds();

    seal(&journal);
    vacuum(&journal, Vacuum::new().force());
    append();
    let mut by_variable = once(&journal, &nats);
    by_variable.env("INKWAL_FORWARD_STREAMS", "a, typo").succeeds().says("no stream named 'typo'");
    assert_eq!(nats.events(&stream_of(&journal)).len(), 5);
    once(&journal, &nats).args(["-s", "_checkpoint"]).exits(2);
    once(&journal, &nats).env("INKWAL_FORWARD_STREAMS", "a,,b").exits(2);
}

#[test]
fn each_destination_has_a_consumer_of_its_own() {
    let (journal, first) = pair();
    let second = Nats::single("");
    append_numbers(&journal, 0..3);
    once(&journal, &first).succeeds();
    append_numbers(&journal, 3..5);
    let mut other = once(&journal, &second);
    other.env_remove("INKWAL_SOCKET").arg("--socket").arg(journal.socket());
    other.arg("--consumer=second").succeeds();
    assert_same(&journal, &second);
    let consumers = journal.status().consumers;
    let lags: Vec<_> = consumers.iter().map(|consumer| (&*consumer.name, consumer.lag)).collect();
    assert_eq!(lags, [("forward", 2), ("second", 0)]);
}

#[test]
fn the_metrics_show_that_the_daemon_is_down() {
    let (mut journal, nats) = pair();
    let flags = ["--metrics-file=metrics", "--timeout=2"];
    let _forwarder = service(&journal, &nats).args(flags).background();
    wait_until("a start", || metric(&journal, "connected") == Some(1));
    journal.stop();
    wait_until("the outage", || metric(&journal, "connected") == Some(0));
}

#[test]
fn the_metrics_show_an_outage_and_the_lag() {
    let (journal, mut nats) = (Journal::new().started(), Nats::stopped(1));
    once(&journal, &nats).arg("--metrics-file=absent/metrics").exits(78).says("absent/metrics");
    append_numbers(&journal, 0..7);
    let mut forwarder = service(&journal, &nats).arg("--metrics-file=metrics").background();
    let figures = || ["connected", "lag_events"].map(|name| metric(&journal, name));
    wait_until("the lag", || figures() == [Some(0), Some(7)]);
    nats.start(0);
    wait_until("no lag", || figures() == [Some(1), Some(0)]);
    forwarder.signal(Signal::SIGTERM);
    forwarder.wait().exited(0);
    assert_eq!(figures(), [Some(0), Some(0)]);
}
