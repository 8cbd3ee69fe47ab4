//! Starting and stopping: sockets, the lock, the configuration and SIGTERM.

use std::fs;
use std::os::unix::net::UnixListener;

use inkwal::Event;
use inkwal_proto::wire::Produce;
use inkwal_tests::{Answer, Journal, Run, batch, binary, fingerprint, frame, request, wait_until};
use nix::sys::signal::Signal;

#[test]
fn a_stale_socket_is_replaced() {
    let mut journal = Journal::new();
    drop(UnixListener::bind(journal.socket()).unwrap());
    journal.start();
    journal.append(&[Event::message("served")]);
}

#[test]
fn a_live_socket_is_left_to_its_daemon() {
    let (running, other) = (Journal::new().started(), Journal::new());
    let socket = running.socket();
    other.inkwald("serve").arg("--socket").arg(&socket).exits(1).says(socket.to_str().unwrap());
    running.append(&[Event::message("still mine")]);
    assert!(running.locate("still mine").segment.starts_with(running.dir()));
}

#[test]
fn a_file_in_the_place_of_the_socket_is_not_deleted() {
    let journal = Journal::new();
    fs::write(journal.socket(), "precious").unwrap();
    assert!(!journal.serve().finish().says("socket").status.success());
    assert_eq!(fs::read(journal.socket()).unwrap(), b"precious");
}

#[test]
fn a_second_daemon_on_the_same_folder_is_refused() {
    let journal = Journal::new().started();
    for socket in [journal.path("second"), journal.socket()] {
        journal.inkwald("serve").arg("--socket").arg(socket).exits(1);
        journal.append(&[Event::message("undisturbed")]);
    }
    assert!(!journal.path("second").exists());
}

#[test]
fn the_status_tells_a_clean_stop_from_a_kill() {
    let mut journal = Journal::new().started();
    for signal in [Signal::SIGTERM, Signal::SIGKILL, Signal::SIGINT, Signal::SIGKILL] {
        journal.append(&[Event::message("something")]);
        journal.signal(signal);
        let clean = signal != Signal::SIGKILL;
        assert_eq!(journal.wait().status.success(), clean);
        assert_eq!(journal.socket().exists(), !clean);
        journal.start();
        assert_eq!(journal.status().last_stop_clean, clean, "after {signal}");
    }
}

#[test]
fn sigterm_answers_every_request_that_it_stores() {
    // A sync for each request leaves many of them waiting when the signal comes.
    let mut journal = Journal::new().with("group_commit", false).started();
    let _idle = (journal.producer(), journal.reader());
    let mut producer = journal.producer();
    for counter in 1..=200 {
        producer.submit(request(counter, &batch(&[Event::message(counter.to_string())])));
    }
    producer.answer().durable();
    journal.signal(Signal::SIGTERM);
    let mut acknowledged = 1;
    while let Answer::Durable(_) = producer.answer() {
        acknowledged += 1;
    }
    journal.wait().exited(0);

    journal.start();
    assert!(journal.status().last_stop_clean);
    assert_eq!(journal.messages(), (1..=acknowledged).map(|n| n.to_string()).collect::<Vec<_>>());
}

#[test]
fn without_group_commit_a_deep_pipeline_keeps_nobody_waiting_for_all_of_it() {
    let mut journal = Journal::new().with("group_commit", false).started();
    let (mut deep, mut lone) = (journal.producer(), journal.producer());
    for connection in [&mut deep, &mut lone] {
        connection.append(&[Event::message("first")]).durable();
    }
    let events = batch(&[Event::message("next")]);
    let frames = (2..500).flat_map(|counter| frame(&Produce::Append(request(counter, &events))));
    crate::library::freeze(&mut journal);
    deep.send_bytes(&Vec::from_iter(frames));
    lone.submit(request(2, &events));
    journal.signal(Signal::SIGCONT);
    let seq = lone.answer().durable().seq();
    assert!(seq.0 < 100, "it waited for {seq} events");
}

#[test]
fn without_group_commit_each_request_has_its_own_commit() {
    let journal = Journal::new().with("group_commit", false).started();
    let mut producer = journal.producer();
    (1..=50).for_each(|counter| producer.submit(request(counter, &batch(&[Event::new()]))));
    let mut commits: Vec<_> = (1..=50).map(|_| producer.answer().durable().commit_hash()).collect();
    commits.dedup();
    assert_eq!(commits.len(), 50);
}

#[test]
fn a_bad_setting_is_refused_by_name_before_anything_is_touched() {
    let journal = Journal::new();
    let before = fingerprint(journal.dir());
    for (key, value) in [
        ("segmnet_size", "1MiB"),
        ("segment_size", "lots"),
        ("segment_size", "0"),
        ("write_mode", "never-sync"),
        ("group_commit", "maybe"),
        ("max_connections", "0"),
        ("max_event_size", "99999999999999999999GiB"),
        ("frame_timeout", "-1s"),
    ] {
        journal.serve().args(["--set", &format!("{key}={value}")]).exits(78).says(key);
    }
    for (toml, named) in [
        ("fsync = false", "fsync"),
        ("[access]\nwrite = []", "write"),
        ("[access.streams.audit]\nreed = []", "reed"),
        ("dir = ", "inkwald.toml"),
    ] {
        journal.configure(toml);
        journal.serve().exits(78).says(named);
    }
    journal.inkwald("serve").args(["--config", "absent.toml"]).exits(78).says("absent.toml");
    assert_eq!(fingerprint(journal.dir()), before);
}

#[test]
fn the_file_gives_the_paths_and_a_flag_overrides_it() {
    let mut journal = Journal::new();
    let (dir, socket) = (journal.dir().display(), journal.socket());
    let paths = format!("dir = '{dir}'\nsocket = '{}'\n", socket.display());
    journal.configure(&(paths + "write_mode = 'direct'\n"));
    let mut serve = journal.command(binary("inkwald"));
    journal.start_with(serve.args([
        "serve",
        "--config",
        "inkwald.toml",
        "--set",
        "write_mode=fsync",
    ]));
    assert_eq!(journal.status().write_mode, "fsync");
}

#[test]
fn a_reload_that_is_asked_for_during_the_start_waits_for_it() {
    let journal = Journal::new();
    let config = journal.path("slow.toml");
    journal.command("mkfifo").arg(&config).succeeds();
    let mut daemon = journal.serve().arg("--config").arg(&config).background();
    // This returns once the daemon is reading its settings, and holds it there.
    let pipe = fs::File::create(&config).unwrap();
    daemon.signal(Signal::SIGHUP);
    fs::remove_file(&config).unwrap();
    fs::write(&config, "").unwrap();
    drop(pipe);
    wait_until("the reload", || !daemon.is_running() || daemon.stderr().contains("reloaded"));
    assert!(journal.status().is_healthy());
}

#[test]
fn the_status_warns_of_a_failed_reload_until_one_succeeds() {
    let journal = Journal::new();
    journal.configure("");
    let mut journal = journal.started();
    for (settings, is_warned) in [("max_fields = 'many'", true), ("max_fields = 9", false)] {
        journal.configure(settings);
        journal.signal(Signal::SIGHUP);
        wait_until("the status to follow", || {
            journal.status().warnings.concat().contains("the reload failed") == is_warned
        });
    }
}
