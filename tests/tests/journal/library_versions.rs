//! Clients and daemons of different ages: what one side does not know is refused or skipped, but
//! never misread. A scripted daemon stands in for an older, a newer or a frozen one.

use std::io::{Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::thread;
use std::time::Duration;

use inkwal::{AppendError, Client, Event, Query, Reason, Seq};
use inkwal_proto::wire::{self, Hello, Produce, Reply, Request, Welcome};
use inkwal_tests::{Journal, batch, frame, request, wait_until};
use tempfile::TempDir;

const TIMEOUT: Duration = Duration::from_secs(1);

fn framed(body: &str) -> Vec<u8> {
    [&(body.len() as u32).to_le_bytes(), body.as_bytes()].concat()
}

fn read_body(stream: &mut UnixStream) -> Vec<u8> {
    let mut prefix = [0; wire::PREFIX_BYTES];
    stream.read_exact(&mut prefix).unwrap();
    let mut body = vec![0; u32::from_le_bytes(prefix) as usize];
    stream.read_exact(&mut body).unwrap();
    body
}

/// A client whose daemon welcomes one connection in this version, and hands its first request to
/// `answer`. The daemon then stays silent until the client leaves.
fn scripted(
    version: u16,
    answer: impl FnOnce(&[u8], &mut UnixStream) + Send + 'static,
) -> (Client, TempDir) {
    let folder = tempfile::tempdir().unwrap();
    let socket = folder.path().join("socket");
    let listener = UnixListener::bind(&socket).unwrap();
    thread::spawn(move || {
        let (mut stream, _) = listener.accept().unwrap();
        let hello: Hello = wire::decode(&read_body(&mut stream)).unwrap();
        assert!((hello.min_version..=hello.max_version).contains(&version));
        let (journal, last_seq, limits) = Default::default();
        let welcome = Reply::Welcome(Welcome { version, journal, last_seq, limits });
        stream.write_all(&frame(&welcome)).unwrap();
        answer(&read_body(&mut stream), &mut stream);
        let _ = stream.read(&mut [0]);
    });
    (Client::builder().socket(socket).timeout(TIMEOUT).connect_lazy(), folder)
}

#[test]
fn an_old_daemon_gives_no_short_answer_in_silence_to_a_query_on_nested_values() {
    static WARNED: std::sync::OnceLock<String> = std::sync::OnceLock::new();
    let (_, folder) = scripted(1, |_, stream| stream.write_all(&frame(&Reply::End)).unwrap());
    let builder = Client::builder().socket(folder.path().join("socket"));
    let client = builder.on_warning(|warning| WARNED.set(warning.into()).unwrap()).connect_lazy();
    assert_eq!(client.read(Query::new().matching("user.name", "ada")).count(), 0);
    assert!(WARNED.get().unwrap().contains("does not look inside objects"));

    for query in [Query::new().at_least("A", "1"), Query::new().time_field("at")] {
        let problem = wire::put_request(&mut Vec::new(), &Request::Read(query.0), 1).unwrap_err();
        assert_eq!(problem.reason(), Reason::Unsupported);
    }
}

#[test]
fn the_daemon_refuses_by_name_what_it_does_not_know_and_the_connection_goes_on() {
    let journal = Journal::new().started();
    journal.append(&[Event::message("must not be shown")]);
    let mut reader = journal.reader();
    for unknown in [
        r#"{"novel":{}}"#,
        r#"{"Status":{"novel":true}}"#,
        r#"{"Read":{"novel":"filter"}}"#,
        r#"{"Read":{"groups":[[{"name":"A","value":"1","novel":1}]]}}"#,
        r#"{"Read":{"start":{"novel":1}}}"#,
        r#"{"Vacuum":{"before":9,"novel":true}}"#,
        r#"{"Prove":{"query":{"novel":1}}}"#,
    ] {
        reader.send_bytes(&framed(unknown));
        let Some(Reply::Failed(problem)) = reader.receive() else { panic!("{unknown} passed") };
        assert_eq!(problem.reason(), Reason::Unsupported, "{unknown}: {problem}");
        assert!(problem.to_string().contains("\"novel\""), "{problem}");
    }
    assert_eq!(reader.status().last_seq, Seq(1));
}

#[test]
fn an_append_with_an_unknown_attachment_is_refused_alone() {
    let journal = Journal::new().started();
    let mut producer = journal.producer();
    let mut send = |counter, attachments: &str| {
        let events = batch(&[Event::message(attachments)]);
        let (attachments, append) = (attachments.as_bytes(), request(counter, &events));
        producer.send(&Produce::AppendWith { attachments, append });
        producer.answer()
    };
    assert!(send(1, r#"{"novel":1}"#).refused(Reason::Unsupported).contains("novel"));
    send(2, "{").refused(Reason::Protocol);
    send(3, "{}").durable();
    assert_eq!(journal.messages(), ["{}"]);
}

#[test]
fn a_match_on_any_bytes_fits_in_a_request_as_long_as_it_did_in_protocol_1() {
    for value in [vec![0xff; 900_000], vec![1; 900_000], vec![0xff, 0], "é\"".into()] {
        let (request, mut out) = (Request::Read(Query::new().matching("A", value).0), Vec::new());
        wire::put_request(&mut out, &request, 2).unwrap();
        let body = wire::peek_frame(&out, wire::MAX_REQUEST_BYTES).unwrap().unwrap();
        assert!(wire::decode(body) == Ok(request));
    }
}

#[test]
fn a_client_skips_the_keys_and_replies_of_a_newer_daemon() {
    let (client, _folder) = scripted(2, |_, stream| {
        stream.write_all(&framed(r#"{"Novel":{"a":[1]}}"#)).unwrap();
        let status = r#"{"Status":{"novel":[],"last_seq":18446744073709551615,
            "consumers":[{"name":"mailer","novel":1}]}}"#;
        stream.write_all(&framed(status)).unwrap();
    });
    let status = client.status().unwrap();
    assert_eq!((status.last_seq, &status.consumers[0].name[..]), (Seq(u64::MAX), "mailer"));
}

#[test]
fn a_client_keeps_the_message_of_a_reason_that_it_does_not_know() {
    let (client, _folder) = scripted(2, |_, stream| {
        stream.write_all(&framed("\x03\x01\x7f\x03why")).unwrap();
    });
    let Err(AppendError::Refused(problem)) = client.append(&Event::new()) else { panic!() };
    assert_eq!((problem.reason(), &problem.to_string()[..]), (Reason::Other, "why"));
}

#[test]
fn a_client_falls_back_to_protocol_1_and_waits_through_its_silent_scan() {
    let (client, _folder) = scripted(1, |request, stream| {
        assert_eq!(request, [&[1][..], &[0; 17]].concat());
        thread::sleep(2 * TIMEOUT);
        stream.write_all(&frame(&Reply::End)).unwrap();
    });
    assert_eq!(client.read(Query::new()).next(), None);
}

#[test]
fn progress_keeps_a_scan_alive_past_the_timeout() {
    let (client, _folder) = scripted(2, |_, stream| {
        for _ in 0..40 {
            stream.write_all(&frame(&Reply::Progress)).unwrap();
            thread::sleep(TIMEOUT / 20);
        }
        stream.write_all(&frame(&Reply::End)).unwrap();
    });
    assert_eq!(client.read(Query::new()).next(), None);
}

#[test]
fn a_read_or_a_listing_gives_up_on_a_daemon_that_falls_silent() {
    let frozen = || {
        scripted(2, |_, stream| {
            stream.write_all(&[frame(&Reply::Progress), vec![9, 0]].concat()).unwrap();
        })
    };
    let (client, _folder) = frozen();
    assert_eq!(client.read(Query::new()).next().unwrap().unwrap_err().reason(), Reason::Timeout);
    let (client, _folder) = frozen();
    assert_eq!(client.names(Query::new()).unwrap_err().reason(), Reason::Timeout);
}

#[test]
fn the_time_that_a_caller_spends_between_entries_is_not_silence() {
    let journal = Journal::new().started();
    journal.append(&vec![Event::message("x".repeat(1000)); 2000]);
    let client = Client::builder().socket(journal.socket()).timeout(3 * TIMEOUT).connect_lazy();
    let mut reader = client.read(Query::new());
    reader.next().unwrap().unwrap();
    thread::sleep(3 * TIMEOUT + TIMEOUT / 5);
    assert_eq!(reader.map(Result::unwrap).count(), 1999);
}

#[test]
fn the_daemon_reports_progress_once_a_scan_is_long_enough() {
    let journal = Journal::new().started();
    let search = Request::Read(Query::new().grep(r"\b\w+\d{9}\b").0);
    wait_until("a scan that reports its progress", || {
        journal.append(&vec![Event::message("größe ".repeat(100)); 2000]);
        let (mut reader, mut reports) = (journal.reader(), 0);
        reader.send(&search);
        loop {
            match wire::decode(reader.receive_body().unwrap()).unwrap() {
                Reply::Progress => reports += 1,
                Reply::End => return reports > 0,
                other => panic!("{other:?}"),
            }
        }
    });
}
