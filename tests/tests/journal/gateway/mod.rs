//! `inkwal-gateway`, with senders that the tests write themselves. The real senders are in
//! tests/system/gateway.

mod client;
mod http;
mod kills;
mod one_way;
mod settings;

use std::fs;

use inkwal::{Entry, Query};
use inkwal_tests::{Journal, Process, Run, binary, wait_for, wait_until};

/// Starts a gateway into the stream `audit`, with the sockets `syslog`, `lines` and `http` in the
/// journal's scratch folder, and waits until it listens.
fn gateway(journal: &Journal, flags: &[&str]) -> Process {
    let mut command = journal.command(binary("inkwal-gateway"));
    for name in ["syslog", "lines", "http"] {
        command.arg(format!("--{name}")).arg(journal.path(name));
    }
    command.arg("--metrics-file").arg(journal.path("metrics")).args(["-s", "audit"]);
    let mut process = command.args(flags).background();
    wait_until("the gateway", || process.stderr().contains("taking") || !process.is_running());
    assert!(process.is_running(), "{}", process.stderr());
    process
}

/// All events, once there are so many.
fn entries(journal: &Journal, count: usize) -> Vec<Entry> {
    let all = wait_for("the events", || {
        Some(journal.read(Query::new())).filter(|all| all.len() >= count)
    });
    assert_eq!(all.len(), count);
    all
}

/// A field of the event or of its sender, or nothing.
fn text(entry: &Entry, name: &str) -> String {
    entry.get(name).map(|value| value.to_text().into_owned()).unwrap_or_default()
}

/// Waits until a metric of one kind of listener has this value.
fn await_metric(journal: &Journal, name: &str, kind: &str, value: usize) {
    let (start, end) = (format!("inkwal_gateway_{name}{{kind=\"{kind}\""), format!("}} {value}"));
    wait_until(&format!("{start}{end}"), || {
        let metrics = fs::read_to_string(journal.path("metrics")).unwrap();
        metrics.lines().any(|line| line.starts_with(&start) && line.ends_with(&end))
    });
}
