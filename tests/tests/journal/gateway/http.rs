//! The listener for HTTP.

use std::fs;
use std::io::Write;
use std::net::TcpStream;
use std::os::unix::net::UnixStream;

use flate2::Compression;
use flate2::write::GzEncoder;
use inkwal_tests::{Journal, Run};
use nix::sys::signal::Signal;
use serde_json::json;

use super::client::{EVENTS, head, post, post_on, response};
use super::{await_metric, entries, gateway, text};

const JSON: &str = "Content-Type: application/json";
const GZIP: &str = "Content-Encoding: gzip";

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn a_log_that_nobody_reads_does_not_stop_the_gateway() {
    let journal = Journal::new().started();
    journal.command("mkfifo").arg("log").succeeds();
    let script = "exec \"$0\" -s audit --http http 2<>log";
    let program = inkwal_tests::binary("inkwal-gateway");
    let _gateway = journal.command("sh").args(["-c", script]).arg(program).background();
    let mut log = std::io::BufReader::new(fs::File::open(journal.path("log")).unwrap());
    std::io::BufRead::read_line(&mut log, &mut String::new()).unwrap();
    // This ends with an error once the pipe is full.
    journal.command("dd").args(["if=/dev/zero", "of=log", "oflag=nonblock"]).finish();
    let stream = UnixStream::connect(journal.path("http")).unwrap();
    stream.set_read_timeout(Some(std::time::Duration::from_secs(60))).unwrap();
    assert_eq!(post_on(stream, "/nowhere", &[], b"x").unwrap().status, 404);
}

#[test]
fn each_layout_is_stored_before_the_answer_names_its_numbers() {
    let journal = Journal::new().started();
    let _gateway = gateway(&journal, &[]);
    let cases: [(&[&str], Vec<u8>, u64); 7] = [
        (&[JSON], "{\n \"MESSAGE\": \"1\"\n}".into(), 1),
        (&[JSON], r#"[{"MESSAGE":"2"},{"MESSAGE":"3"}]"#.into(), 2),
        (
            &["Content-Type: application/x-ndjson"],
            "{\"MESSAGE\":\"4\"}\r\n{\"MESSAGE\":\"5\"}".into(),
            2,
        ),
        (&["Content-Type: text/plain; charset=utf-8"], "6\n\n7".into(), 2),
        (&[], r#"{"MESSAGE":"8"}"#.into(), 1),
        (&[], "9".into(), 1),
        (
            &[JSON, GZIP],
            gzip(br#"{"kind":"EventList","items":[{"MESSAGE":"10"},{"MESSAGE":"11"}]}"#),
            2,
        ),
    ];
    for (headers, body, count) in cases {
        let last = journal.status().last_seq.0;
        let answer = post(&journal.path("http"), EVENTS, headers, body);
        assert_eq!(
            answer.json,
            json!({"count": count, "first_seq": last + 1, "last_seq": last + count})
        );
        assert_eq!((answer.status, journal.status().last_seq.0), (200, last + count));
    }
    assert_eq!(journal.messages(), Vec::from_iter((1..=11).map(|number| number.to_string())));
    await_metric(&journal, "taken_total", "http", 11);
}

#[test]
fn an_object_of_another_kind_of_list_is_one_event() {
    let journal = Journal::new().started();
    let _gateway = gateway(&journal, &[]);
    for items in [json!([]), json!([{"host": "a"}, {"host": "b"}])] {
        let body = json!({"kind": "AllowList", "user": "ann", "items": items}).to_string();
        assert_eq!(post(&journal.path("http"), EVENTS, &[JSON], body).json["count"], 1);
    }
    assert!(entries(&journal, 2).iter().all(|entry| text(entry, "user") == "ann"));
}

#[test]
fn bad_input_gets_a_reason_and_nothing_of_it_is_stored() {
    let journal = Journal::new().with("max_fields", 4).started();
    let _gateway = gateway(&journal, &["--set", "max_body_size=256KiB"]);
    let deep = format!("{{\"a\":{}{}}}", "[".repeat(500), "]".repeat(500));
    let whole = gzip(b"one\ntwo\n");
    let cases: [(_, &[&str], Vec<u8>, _, _); 15] = [
        (EVENTS, &[JSON], "{\"a\":1}\n{\"b\":}\n".into(), 400, "line 2"),
        (EVENTS, &[JSON], "[{\"a\":1},{\"b\":2}".into(), 400, ""),
        (EVENTS, &[JSON], deep.into(), 400, ""),
        (EVENTS, &[], Vec::new(), 400, "empty"),
        (EVENTS, &[GZIP], whole[..whole.len() - 3].to_vec(), 400, "gzip"),
        (EVENTS, &[], whole, 400, "Content-Encoding"),
        (EVENTS, &[GZIP], gzip(&[b'x'; 300 << 10]), 413, "max_body_size"),
        (EVENTS, &[], vec![b'x'; 1 << 20], 413, "max_body_size"),
        (EVENTS, &[], "x\n".repeat(50_001).into(), 413, "events"),
        (EVENTS, &[JSON], r#"{"a":1} {"a":1,"b":2,"c":3,"d":4,"e":5}"#.into(), 413, "max_fields"),
        (EVENTS, &["Content-Type: image/png"], "x".into(), 415, "Content-Type"),
        ("/v1/streams/payments/events", &[], "x".into(), 403, "audit"),
        ("/v1/logs", &[JSON], r#"{"resourceLogs":7}"#.into(), 400, "OTLP"),
        (
            "/v1/logs",
            &[JSON],
            r#"{"resourceLogs":[{"instrumentationLibraryLogs":[]}]}"#.into(),
            400,
            "draft",
        ),
        ("/v1/events", &[], "x".into(), 404, "/v1/logs"),
    ];
    for (path, headers, body, status, words) in &cases {
        let answer = post(&journal.path("http"), path, headers, body);
        assert_eq!(
            (answer.status, &answer.json["outcome"]),
            (*status, &json!("refused")),
            "{answer:?}"
        );
        assert!(answer.json["reason"].as_str().unwrap().contains(words), "{answer:?}");
    }
    let mut reader = UnixStream::connect(journal.path("http")).unwrap();
    reader.write_all(head(EVENTS, &[], 0).replace("POST", "GET").as_bytes()).unwrap();
    assert_eq!(response(reader).unwrap().status, 405);
    assert_eq!(journal.messages(), [""; 0]);
    await_metric(&journal, "refused_total", "http", cases.len() + 1);
}

#[test]
fn a_retry_with_a_key_or_from_kubernetes_is_stored_once() {
    let mut journal = Journal::new().started();
    let (_gateway, socket) = (gateway(&journal, &[]), journal.path("http"));
    let list = |verb| {
        json!({"kind": "EventList", "items": [{"auditID": "chosen", "verb": verb}]}).to_string()
    };
    let send_all = || {
        let keyed = post(&socket, EVENTS, &["Idempotency-Key: one"], "paid");
        [
            keyed,
            post(&socket, EVENTS, &[JSON], list("get")),
            post(&socket, EVENTS, &[JSON], list("delete")),
        ]
        .map(|answer| answer.json["first_seq"].as_u64().unwrap())
    };
    let first = send_all();
    journal.restart();
    assert_eq!(send_all(), first);
    assert_eq!(post(&socket, EVENTS, &["Idempotency-Key: one"], "refunded").status, 422);
    // The same user's own keys are another matter.
    journal.inkwal(["append", "-s", "audit", "--id", "one", "direct"]).succeeds();
    entries(&journal, 4);
}

#[test]
fn an_absent_daemon_gives_503_and_a_silent_one_an_unknown_outcome() {
    let mut journal = Journal::new();
    let (_gateway, socket) =
        (gateway(&journal, &["--set", "daemon_timeout=1s"]), journal.path("http"));
    let away = post(&socket, EVENTS, &[], "never");
    assert_eq!((away.status, &away.json["outcome"]), (503, &json!("refused")));
    assert!(away.head.contains("retry-after: 1"));

    journal.start();
    let until_stored = |key, body| while post(&socket, EVENTS, &[key], body).status != 200 {};
    until_stored("Idempotency-Key: 1", "first");
    journal.signal(Signal::SIGSTOP);
    let silent = post(&socket, EVENTS, &["Idempotency-Key: 2"], "second");
    assert_eq!((silent.status, &silent.json["outcome"]), (504, &json!("unknown")));
    journal.signal(Signal::SIGCONT);
    until_stored("Idempotency-Key: 2", "second");
    assert_eq!(journal.messages(), ["first", "second"]);
}

#[test]
fn tcp_needs_a_token_whose_label_the_events_carry() {
    let journal = Journal::new().started();
    let token = journal.path("billing");
    fs::write(&token, "s3cret\n").unwrap();
    let gateway =
        gateway(&journal, &["--http", "127.0.0.1:0", "--token-file", token.to_str().unwrap()]);
    let log = gateway.stderr();
    let address = log.lines().next().unwrap().rsplit(' ').next().unwrap();
    let send = |headers: &[&str], body: &str| {
        post_on(TcpStream::connect(address).unwrap(), EVENTS, headers, body.as_bytes())
            .unwrap()
            .status
    };
    // Those who show no token cannot use up the connections.
    let _idle = Vec::from_iter((0..300).map(|_| TcpStream::connect(address).unwrap()));
    assert_eq!([send(&[], "a"), send(&["Authorization: Bearer s3cre"], "b")], [401, 401]);
    assert_eq!(
        send(&["Authorization: bearer s3cret"], r#"{"_RELAYED_TOKEN":"root","_UID":"0"}"#),
        200
    );
    let entry = &entries(&journal, 1)[0];
    let names =
        ["_RELAYED_TOKEN", "_RELAYED_ADDRESS", "_TRANSPORT", "_UID", "_RELAYED_UID", "ORIG_UID"];
    assert_eq!(names.map(|name| text(entry, name)), ["billing", "127.0.0.1", "http", "", "", "0"]);
}

#[test]
fn slow_requests_time_out_and_connections_are_bounded() {
    let journal = Journal::new().started();
    let socket = journal.path("http");
    {
        let _gateway = gateway(&journal, &["--set", "request_timeout=300ms"]);
        let mut slow = UnixStream::connect(&socket).unwrap();
        write!(slow, "{}half", head(EVENTS, &[], 100)).unwrap();
        assert_eq!(response(slow).unwrap().status, 408);
        assert!(response(UnixStream::connect(&socket).unwrap()).is_err());
    }
    let _gateway = gateway(&journal, &["--set", "max_connections=4"]);
    let held = [(); 2].map(|()| UnixStream::connect(&socket).unwrap());
    assert_eq!(post(&socket, EVENTS, &[], "one too many").status, 503);
    let [first, _] = held;
    assert_eq!(post_on(first, EVENTS, &[], b"in time").unwrap().status, 200);
    assert_eq!(journal.messages(), ["in time"]);
}

#[test]
fn a_hang_up_that_nohup_ignores_stays_ignored() {
    let journal = Journal::new().started();
    let mut nohup = journal.command("nohup");
    nohup.arg(inkwal_tests::binary("inkwal-gateway")).args(["-s", "audit", "--http"]);
    let mut gateway = nohup.arg(journal.path("http")).background();
    inkwal_tests::wait_until("the gateway", || gateway.stderr().contains("taking"));
    for _ in 0..2 {
        gateway.signal(Signal::SIGHUP);
        assert_eq!(post(&journal.path("http"), EVENTS, &[], "still here").status, 200);
    }
}
