//! A user who takes all that it can of one bounded thing, for the system tests and the benchmark.
//!
//! `neighbour SOCKET UID FLOOD` must be started as root. It prints a line once the flood is under
//! way, and goes on until it is killed. It writes only to streams whose names start with `flood`.

#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used)]

use std::io::Write;
use std::path::Path;
use std::time::Duration;
use std::{env, thread};

use inkwal_proto::wire::{Append, Produce, Reply, Request, Role};
use inkwal_proto::{Event, Query, Seq};
use inkwal_tests::{Connection, batch, frame, request};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::unistd::{Gid, Uid, setgid, setgroups, setuid};

const CONNECTIONS: usize = 40;
/// Between the rounds of a flood that holds things, rather than one that repeats a request.
const PAUSE: Duration = Duration::from_millis(20);

fn main() {
    let [_, socket, uid, flood] = &Vec::from_iter(env::args())[..] else {
        panic!("usage: neighbour SOCKET UID FLOOD");
    };
    let (_, most_files) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    setrlimit(Resource::RLIMIT_NOFILE, most_files, most_files).unwrap();
    let uid = uid.parse().expect("a uid");
    setgroups(&[]).unwrap();
    setgid(Gid::from_raw(uid)).unwrap();
    setuid(Uid::from_raw(uid)).unwrap();

    let socket = Path::new(socket);
    let mut round: Box<dyn FnMut(u64)> = match flood.as_str() {
        "connections" => Box::new(connections(socket)),
        "request_memory" => Box::new(half_frames(socket)),
        "appends" | "keys" | "resend_state" | "streams" => Box::new(appends(socket, flood)),
        "consumers" => Box::new(acknowledgements(socket)),
        "statuses" => Box::new(questions(socket, Request::Status)),
        "patterns" => {
            let slow = Query::new().grep(&format!("(?i){}", r"[\s\S]".repeat(2700)));
            Box::new(unread(socket, Request::Read(slow.0)))
        }
        "frozen_readers" => {
            let large = Event::message("x".repeat(2 << 20)).in_stream("flood-large");
            producer(socket).unwrap().append(&[large]).durable();
            Box::new(unread(socket, Request::Read(Query::new().stream("flood-large").0)))
        }
        other => panic!("there is no flood named {other}"),
    };
    round(0);
    println!("flooding");
    (1..u64::MAX).for_each(round);
}

fn producer(socket: &Path) -> Option<Connection> {
    let role = Role::Produce { producer: fastrand::u128(..).to_le_bytes(), attempt: 1 };
    Connection::open(socket, role).ok()
}

fn reader(socket: &Path) -> Option<Connection> {
    Connection::open(socket, Role::Query).ok()
}

/// Takes every place, and takes each again as soon as it is free.
fn connections(socket: &Path) -> impl FnMut(u64) {
    let mut held = Vec::new();
    move |_| {
        held.extend(std::iter::from_fn(|| reader(socket)));
        thread::sleep(PAUSE);
    }
}

/// Leaves large frames one byte short, and replaces each connection that is thrown out.
fn half_frames(socket: &Path) -> impl FnMut(u64) {
    let whole = frame(&Produce::Append(request(1, &vec![0; 4 << 20])));
    let mut senders = Vec::new();
    move |_| {
        while senders.len() < CONNECTIONS {
            let connection = producer(socket).unwrap();
            connection.stream().set_nonblocking(true).unwrap();
            senders.push((connection, 0));
        }
        senders.retain_mut(|(connection, sent)| {
            loop {
                match connection.stream().write(&whole[*sent..whole.len() - 1]) {
                    Ok(0) => return true,
                    Ok(more) => *sent += more,
                    Err(error) => return error.kind() == std::io::ErrorKind::WouldBlock,
                }
            }
        });
        thread::sleep(PAUSE);
    }
}

/// Keeps deep pipelines busy on many connections.
fn appends<'a>(socket: &'a Path, flood: &'a str) -> impl FnMut(u64) {
    const DEPTH: u64 = 100;
    let mut producers = Vec::from_iter((0..CONNECTIONS).map(|_| producer(socket).unwrap()));
    let mut fresh_names = (0u64..).map(|number| format!("flood{number:0>200}"));
    move |round| {
        for producer in &mut producers {
            let mut frames = Vec::new();
            for counter in round * DEPTH + 1..=(round + 1) * DEPTH {
                let name = fresh_names.next().unwrap();
                let stream = if flood == "streams" { &name } else { "flood" };
                // Requests of unequal sizes that are never settled each take an entry to remember.
                let (count, settled) = match flood {
                    "resend_state" => (1 + counter as usize % 2, 1),
                    _ => (1, round * DEPTH + 1),
                };
                let events = batch(&vec![Event::message("flood").in_stream(stream); count]);
                let key = (flood == "keys").then_some(name.as_str());
                frames.extend(frame(&Produce::Append(Append {
                    key,
                    settled,
                    ..request(counter, &events)
                })));
            }
            producer.send_bytes(&frames);
        }
        for producer in &mut producers {
            (0..DEPTH).for_each(|_| _ = producer.answer().durable());
        }
    }
}

/// Makes as many consumers as it may, and keeps changing them.
fn acknowledgements(socket: &Path) -> impl FnMut(u64) {
    producer(socket).unwrap().append(&[Event::new().in_stream("flood")]).durable();
    let mut readers = Vec::from_iter((0..CONNECTIONS).map(|_| reader(socket).unwrap()));
    let cursor = readers[0].read(Query::new().stream("flood").last(1)).unwrap()[0].cursor();
    move |round| {
        for (number, reader) in readers.iter_mut().enumerate() {
            let consumer = format!("{number} {}", round % 2);
            reader.send(&Request::Acknowledge {
                consumer,
                cursor,
                keep_from: Some(Seq(round + 1)),
            });
        }
        readers.iter_mut().for_each(|reader| assert!(reader.receive().is_some()));
    }
}

/// Asks the same question on many connections, again and again.
fn questions(socket: &Path, question: Request) -> impl FnMut(u64) {
    let mut readers = Vec::from_iter((0..CONNECTIONS).map(|_| reader(socket).unwrap()));
    move |_| {
        readers.iter_mut().for_each(|reader| reader.send(&question));
        for reader in &mut readers {
            assert!(matches!(reader.receive(), Some(Reply::Status(_))));
        }
    }
}

/// Asks and never reads the answer. Each round replaces the oldest connection.
fn unread(socket: &Path, question: Request) -> impl FnMut(u64) {
    let mut readers = Vec::new();
    move |_| {
        while readers.len() <= CONNECTIONS {
            let mut reader = reader(socket).unwrap();
            reader.send(&question);
            readers.push(reader);
        }
        readers.remove(0);
        thread::sleep(PAUSE);
    }
}
