//! Slow links and leaf nodes hold no event up for good.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;
use std::time::Duration;

use inkwal::Event;
use inkwal_tests::{Journal, Run, binary, wait_until};
use nix::sys::signal::Signal;
use serde_json::json;

use super::login::{LOGIN, restricted_server};
use super::nats::{CLIENT_PORT, Nats};
use super::{append_numbers, assert_same, check, once, pair, program, stream_of};

const BYTES_PER_SECOND: f64 = 65536.0;

/// A relay in front of a server that passes 64 KiB a second each way.
struct SlowLink {
    url: String,
    downloaded_bytes: Arc<AtomicUsize>,
}

impl SlowLink {
    fn to(nats: &Nats) -> Self {
        let listener = TcpListener::bind((&*nats.host, 0)).unwrap();
        let url = format!("nats://{}", listener.local_addr().unwrap());
        let link = SlowLink { url, downloaded_bytes: Arc::default() };
        let (server, counter) =
            (format!("{}:{CLIENT_PORT}", nats.host), link.downloaded_bytes.clone());
        thread::spawn(move || {
            for near in listener.incoming().map(Result::unwrap) {
                let far = TcpStream::connect(&server).unwrap();
                relay(near.try_clone().unwrap(), far.try_clone().unwrap(), Arc::default());
                relay(far, near, counter.clone());
            }
        });
        link
    }

    /// Forwards through it, and demands that no request had to be tried again.
    fn forward(&self, journal: &Journal, flags: &[&str]) {
        let mut command = journal.command(binary("inkwal-forward"));
        assert_eq!(command.args(["--once", "--url", &self.url]).args(flags).succeeds().stderr, "");
    }
}

fn relay(mut from: TcpStream, mut to: TcpStream, counter: Arc<AtomicUsize>) {
    thread::spawn(move || {
        let mut buffer = [0; 4096];
        while let Ok(count @ 1..) = from.read(&mut buffer) {
            thread::sleep(Duration::from_secs_f64(count as f64 / BYTES_PER_SECOND));
            counter.fetch_add(count, Ordering::Relaxed);
            if to.write_all(&buffer[..count]).is_err() {
                break;
            }
        }
        let _ = to.shutdown(Shutdown::Both);
    });
}

/// Leaves the stream ending in one large message, as version 0.1 wrote them.
fn end_in_a_large_message(journal: &Journal, nats: &Nats) {
    let stream = stream_of(journal);
    nats.create(&stream, json!({ "max_msgs": 1, "discard": "new" }));
    journal.append(&[Event::message("x".repeat(350_000)), Event::message("after")]);
    let full = once(journal, nats).arg("--part-size=1MiB").background();
    wait_until("the refusal", || full.stderr().contains("maximum messages"));
    drop(full);
    nats.update(&stream, &json!({ "max_msgs": -1 }));
    assert!(nats.last(&stream).unwrap().payload.len() > 350_000);
}

#[test]
fn an_event_that_takes_longer_than_any_one_wait_crosses_a_slow_link() {
    let (journal, nats) = pair();
    journal.append(&[Event::message("x".repeat(450_000)), Event::message("after")]);
    SlowLink::to(&nats).forward(&journal, &[]);
    assert_same(&journal, &nats);
    assert_eq!(
        nats.headers(&stream_of(&journal), "Inkwal-Offset"),
        ["0", "131072", "262144", "393216"]
    );
}

#[test]
fn it_resumes_without_downloading_a_body_where_it_may_make_a_consumer() {
    let (journal, nats) = pair();
    end_in_a_large_message(&journal, &nats);
    let link = SlowLink::to(&nats);
    link.forward(&journal, &[]);
    assert!(link.downloaded_bytes.load(Ordering::Relaxed) < 20_000);
    assert_same(&journal, &nats);
}

#[test]
fn with_the_manuals_permissions_it_waits_for_a_large_body() {
    let journal = Journal::new().started();
    let nats = restricted_server(&journal);
    end_in_a_large_message(&journal, &nats);
    let link = SlowLink::to(&nats);
    link.forward(&journal, &LOGIN);
    assert!(link.downloaded_bytes.load(Ordering::Relaxed) > 350_000);
    assert_same(&journal, &nats);
}

/// The server drops a client with too much waiting for it, as it does one behind a slow link.
#[test]
fn a_check_asks_for_less_once_the_server_has_dropped_it() {
    let (journal, mut nats) = pair();
    append_numbers(&journal, 0..70);
    journal.append(&[Event::message("x".repeat(4 << 20))]);
    once(&journal, &nats).succeeds();
    nats.stop(0, Signal::SIGTERM);
    nats.settings = "max_payload: 200000\nmax_pending: 200000".into();
    nats.start(0);
    check(&journal, &nats).succeeds();
}

#[test]
fn a_leaf_node_carries_it_to_a_domain_in_parts_that_can_be_read_back() {
    let (journal, mut hub, mut leaf) =
        (Journal::new().started(), Nats::stopped(1), Nats::stopped(1));
    hub.jetstream = Some("domain: hub".into());
    hub.settings = format!("max_payload: 65536\nleafnodes {{ listen: \"{}:17422\" }}", hub.host);
    hub.start(0);
    leaf.jetstream = None;
    let remote = format!("{{ url: \"nats://{}:17422\" }}", hub.host);
    leaf.settings = format!("max_payload: 65536\nleafnodes {{ remotes: [{remote}] }}");
    leaf.start(0);
    journal.append(&[Event::message("x".repeat(200_000))]);
    for _ in 0..2 {
        append_numbers(&journal, 0..3);
        once(&journal, &leaf).arg("--domain=hub").succeeds();
    }
    assert_same(&journal, &hub);
    check(&journal, &leaf).arg("--domain=hub").succeeds();
    program(&journal, &leaf, &["checkpoint", "--domain=hub"]).succeeds();
    once(&journal, &leaf).args(["--domain=typo", "--timeout=2"]).exits(69).says("--domain");

    // Newer servers pass on no answer over a leaf link that exceeds the limit.
    let get = format!("$JS.API.STREAM.MSG.GET.{}", stream_of(&journal));
    let answer = hub.with(async |client, _| client.request(get, r#"{"seq":1}"#.into()).await.ok());
    assert!((50_000..65536).contains(&answer.unwrap().payload.len()));
}
