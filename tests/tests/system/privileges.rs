//! An event carries the user and the group that its process has when it sends.

use inkwal::{Client, Event, Query};
use inkwal_tests::{Journal, PATIENCE, Run, in_child};
use nix::unistd::{Gid, Uid, setegid, seteuid};

const PYTHON_CLIENT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../client/python/src");
const EXPECTED: [&str; 4] = ["0:0", "0:61002", "61001:61002", "0:61002"];

fn open_journal() -> Journal {
    let journal = Journal::new();
    journal.configure("[access]\nappend = ['*']");
    journal.started()
}

fn senders(journal: &Journal) -> Vec<String> {
    let sender = |entry: inkwal::Entry| {
        ["_UID", "_GID"].map(|id| entry.get(id).unwrap().to_text()).join(":")
    };
    journal.read(Query::new()).into_iter().map(sender).collect()
}

/// Sends before and after each change: to another group, to another user, and back to root.
fn send_as_each(mut send: impl FnMut()) {
    send();
    setegid(Gid::from_raw(61_002)).unwrap();
    send();
    seteuid(Uid::from_raw(61_001)).unwrap();
    send();
    seteuid(Uid::from_raw(0)).unwrap();
    send();
}

fn check_rust(program: impl FnOnce(Client)) {
    let journal = open_journal();
    in_child(|| {
        program(Client::builder().socket(journal.socket()).timeout(PATIENCE).connect_lazy())
    });
    assert_eq!(senders(&journal), EXPECTED);
}

#[test]
fn the_blocking_client_follows_a_change_of_user() {
    check_rust(|client| send_as_each(|| _ = client.append(&Event::new()).unwrap()));
}

#[test]
fn the_async_client_follows_a_change_of_user() {
    check_rust(|client| {
        let client = inkwal::tokio::Client::from(client);
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        send_as_each(|| {
            _ = runtime.block_on(async { client.append(&Event::new()).await }).unwrap()
        });
    });
}

#[test]
fn a_pipeline_finishes_what_is_in_flight_as_the_old_user_and_goes_on_as_the_new() {
    let journal = open_journal();
    in_child(|| {
        let mut pipeline = Client::connect_to(journal.socket()).unwrap().pipeline().chained();
        pipeline.send(&Event::new());
        pipeline.outcome().unwrap().unwrap();
        pipeline.send(&Event::new());
        pipeline.flush();
        seteuid(Uid::from_raw(61_001)).unwrap();
        pipeline.send(&Event::new());
        pipeline.finish().unwrap();
    });
    assert_eq!(senders(&journal), ["0:0", "0:0", "61001:0"]);
}

#[test]
fn the_python_client_follows_a_change_of_user() {
    let program = "import inkwal, os
client = inkwal.Client()
for change, to in (os.seteuid, 0), (os.setegid, 61002), (os.seteuid, 61001), (os.seteuid, 0):
    change(to)
    client.append('sent')";
    let journal = open_journal();
    journal
        .command("python3")
        .env("PYTHONPATH", PYTHON_CLIENT)
        .args(["-B", "-c", program])
        .succeeds();
    assert_eq!(senders(&journal), EXPECTED);
}
