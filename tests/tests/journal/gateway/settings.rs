//! What the gateway makes of its flags and its configuration file.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixDatagram;

use inkwal_tests::{Journal, Run, binary};

use super::client::post;
use super::{entries, gateway};

#[test]
fn a_file_adds_listeners_with_their_own_streams_and_modes() {
    let journal = Journal::new().started();
    let (config, second, posts) =
        (journal.path("gateway.toml"), journal.path("second"), journal.path("posts"));
    let listeners = format!(
        "[[syslog]]\nlisten = {second:?}\nstream = 'kernel'\nmode = '0600'\n\
         [[http]]\nlisten = {posts:?}\nstreams = ['otel', 'a/b c']\n"
    );
    fs::write(&config, listeners).unwrap();
    let _gateway = gateway(&journal, &["--config", config.to_str().unwrap()]);
    let mode = |name| fs::metadata(journal.path(name)).unwrap().permissions().mode() & 0o777;
    assert_eq!([mode("second"), mode("syslog")], [0o600, 0o660]);

    let record =
        r#"{"resourceLogs":[{"scopeLogs":[{"logRecords":[{"body":{"stringValue":"x"}}]}]}]}"#;
    assert_eq!(post(&posts, "/v1/logs", &["Content-Type: application/json"], record).status, 200);
    assert_eq!(post(&posts, "/v1/streams/a%2Fb%20c/events", &[], "y").status, 200);
    UnixDatagram::unbound().unwrap().send_to(b"z", second).unwrap();
    let all = entries(&journal, 3);
    assert_eq!(
        Vec::from_iter(all.iter().map(|entry| entry.event().stream())),
        ["otel", "a/b c", "kernel"]
    );
}

#[test]
fn an_unsafe_or_mistaken_setting_stops_the_start() {
    let journal = Journal::new();
    let _running = gateway(&journal, &[]);
    fs::write(journal.path("token"), "s3cret").unwrap();
    fs::write(journal.path("bad.toml"), "\nmax_body = 1").unwrap();
    for (flags, code, words) in [
        ("--http 127.0.0.1:0", 78, "token"),
        ("--http 0.0.0.0:0 --token-file token", 78, "--tls-cert"),
        (
            "--http 127.0.0.1:0 --token-file token --tls-cert token --tls-key token",
            78,
            "no certificate",
        ),
        ("--http 127.0.0.1:0 --token-file bad.toml", 78, "one token"),
        ("--lines token", 78, "not a socket"),
        ("--syslog syslog", 1, "another program"),
        ("--lines new -s _journal", 78, "_journal"),
        ("--lines new --mode rw", 78, "0660"),
        ("--lines new --set max_line_size=1", 78, "max_line_size"),
        ("--config bad.toml", 78, "line 2"),
        ("-s audit", 78, "--syslog"),
    ] {
        let mut command = journal.command(binary("inkwal-gateway"));
        command.current_dir(journal.path("")).args(flags.split(' ')).exits(code).says(words);
    }
}
