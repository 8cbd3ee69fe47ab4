//! A random journal with an awkward past, and a client of the query code that serves it.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::fs::FileExt;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::{fs, thread};

use fastrand::Rng;
use inkwal_proto::wire::{self, Reply, Request};
use inkwal_proto::{BootId, Entry, Event, JOURNAL_STREAM, Problem, Value};
use inkwal_wal::Options;
use inkwal_wal::raw::{self, Host, Room, Sender, Store, Writer};

use crate::commands::Dispatcher;
use crate::config::Config;
use crate::net::Peer;
use crate::state::{Daemon, Startup};

pub(super) const UIDS: [u32; 3] = [70001, 70002, 70003];
pub(super) const STREAMS: [&str; 4] = ["default", "public", "payments", JOURNAL_STREAM];
pub(super) const UNITS: [&str; 3] = ["web-1.service", "web-2.service", "cron.service"];
pub(super) const WORDS: [&str; 4] = ["paid", "Packed", "shipped", "PAID late"];

/// Makes the event with this sequence number.
pub(super) type MakeEvent<'a> = &'a mut dyn FnMut(u64, &mut Rng) -> Event;

thread_local!(static CLOCK_US: Cell<u64> = const { Cell::new(0) });

/// Three boots, of which two end in a torn commit. The clock steps back now and then. Commits run
/// from a single event to more than a run of the index holds.
pub(super) fn write_journal(store: &Store, make: MakeEvent<'_>, rng: &mut Rng) {
    CLOCK_US.set(1 << 40);
    let host = |boot| Host {
        now_us: || CLOCK_US.get(),
        boot: BootId([boot; 16]),
        ..Host::real().unwrap()
    };
    raw::init(store, &mut host(1)).unwrap();
    let senders = [0, 1, 2].map(|at| {
        Sender::new([("_UID", UIDS[at].to_string()), ("_SYSTEMD_UNIT", UNITS[at].to_owned())])
    });
    for boot in 1..=3 {
        let opened = raw::open(store.clone(), &Options::default(), host(boot), &mut |_, _| {});
        let mut writer = opened.unwrap().writer;
        let large = rng.usize(..40);
        for commit in 0..40 {
            let step = if rng.u8(..12) == 0 { -rng.i64(0..20_000) } else { rng.i64(0..2000) };
            CLOCK_US.set(CLOCK_US.get().saturating_add_signed(step));
            let count = if commit == large { 1200 } else { [0, 1, 1, 3, 20][rng.usize(..5)] };
            write_commit(&mut writer, &senders, count, make, rng);
            if boot == 2 && rng.u8(..10) == 0 {
                writer.rotate(Room::Shared).unwrap();
            }
        }
        writer.close().unwrap();
        let active = writer.view().active();
        if boot < 3 {
            let file = fs::File::options().write(true).open(store.segment(&active)).unwrap();
            file.write_all_at(b"a torn commit", active.end_offset).unwrap();
        }
    }
}

fn write_commit(
    writer: &mut Writer,
    senders: &[Sender],
    count: usize,
    make: MakeEvent<'_>,
    rng: &mut Rng,
) {
    let mut draft = writer.begin((count + 1) * 5000, Room::Shared).unwrap();
    let (mut sender, mut stream) = (&senders[rng.usize(..3)], STREAMS[0]);
    for _ in 0..count {
        if rng.u8(..8) == 0 {
            (sender, stream) = (&senders[rng.usize(..3)], STREAMS[rng.usize(..4)]);
        }
        let event = make(draft.next_seq().0, rng).in_stream(stream);
        draft.hash_and_add(sender, &event);
        if rng.u8(..10) == 0 {
            draft.note(b"bookkeeping");
        }
    }
    if count == 0 {
        draft.note(&vec![7; rng.usize(..4000)]);
    }
    draft.commit().unwrap();
}

pub(super) fn flat_event(number: u64, rng: &mut Rng) -> Event {
    let name = ["MESSAGE", "MESSAGE", "msg", "text"][rng.usize(..4)];
    let mut event = Event::new().field(name, format!("order {}", WORDS[rng.usize(..4)]));
    event = event.field("ORDER", number).field("PRIORITY", [6, 6, 6, rng.u8(..9)][rng.usize(..4)]);
    for _ in 0..rng.u8(..3) {
        event = event.field("lane", rng.u8(..40));
    }
    if rng.bool() {
        event = event.field("SYSLOG_IDENTIFIER", format!("svc{}", rng.u8(..5)));
    }
    event.with("PADDING", Value::Bytes(&vec![0; rng.usize(..4000)]))
}

/// Everyone reads `public`, and the first uid reads all but `payments`.
pub(super) fn daemon(store: &Store) -> Arc<Daemon> {
    let rules = "[access]\nread = [70001]\nstreams.public.read = ['*']\nstreams.payments.read = []";
    let config: Config = toml::from_str(rules).unwrap();
    let (reader, _) = raw::open_read_only(store.clone()).unwrap();
    let (boot, public_key) = Default::default();
    Daemon::new(
        reader,
        None,
        config,
        Startup { boot, public_key, was_clean: true, warnings: vec![] },
    )
}

pub(super) struct Client(BufReader<UnixStream>, Dispatcher);

impl Client {
    pub(super) fn new(daemon: &Arc<Daemon>, uid: u32) -> Self {
        Client::connect(Dispatcher::new(daemon.clone()), uid)
    }

    /// Another client, which shares workers and memory with this one.
    pub(super) fn beside(&self, uid: u32) -> Self {
        Client::connect(self.1.clone(), uid)
    }

    fn connect(dispatcher: Dispatcher, uid: u32) -> Self {
        let (ours, theirs) = UnixStream::pair().unwrap();
        let peer = Arc::new(Peer { uid, groups: Vec::new(), sender: crate::os::own_sender() });
        let client = Client(BufReader::new(ours), dispatcher.clone());
        theirs.set_nonblocking(true).unwrap();
        thread::spawn(move || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
            let stream = || tokio::net::UnixStream::from_std(theirs).unwrap();
            let serve = async { dispatcher.serve(stream(), peer, wire::VERSION).await };
            runtime.unwrap().block_on(serve);
        });
        client
    }

    pub(super) fn send(&mut self, request: &Request) {
        let mut frame = Vec::new();
        wire::put_frame(&mut frame, request);
        self.0.get_mut().write_all(&frame).unwrap();
    }

    /// Waits until the daemon has sent something, or has hung up.
    pub(super) fn await_answer(&mut self) {
        self.0.fill_buf().unwrap();
    }

    /// Shows `hear` each reply, up to and including the answer's last.
    pub(super) fn ask(
        &mut self,
        request: &Request,
        mut hear: impl FnMut(Reply<'_>),
    ) -> Result<(), Problem> {
        self.send(request);
        loop {
            let mut prefix = [0; wire::PREFIX_BYTES];
            self.0.read_exact(&mut prefix).unwrap();
            let mut body = vec![0; u32::from_le_bytes(prefix) as usize];
            self.0.read_exact(&mut body).unwrap();
            match wire::decode(&body).unwrap() {
                Reply::Failed(problem) => return Err(problem),
                Reply::Progress => {}
                more @ (Reply::Context(_)
                | Reply::Event { .. }
                | Reply::Item(_)
                | Reply::Warning(_)) => hear(more),
                last => {
                    hear(last);
                    return Ok(());
                }
            }
        }
    }

    /// The items of a listing, sorted and distinct.
    pub(super) fn list(&mut self, request: &Request) -> Vec<Vec<u8>> {
        let mut items = BTreeSet::new();
        let asked = self.ask(request, |reply| match reply {
            Reply::Item(item) => drop(items.insert(item.to_vec())),
            other => assert!(matches!(other, Reply::End | Reply::Warning(_)), "{other:?}"),
        });
        asked.map(|()| items.into_iter().collect()).unwrap()
    }

    pub(super) fn read(&mut self, request: &Request) -> Result<Vec<Entry>, Problem> {
        let (mut entries, mut context) = (Vec::new(), None);
        self.ask(request, |reply| match reply {
            Reply::Context(next) => context = Some(Arc::new(next)),
            Reply::Event { seq, event } => {
                entries.push(Entry::new(
                    seq,
                    context.clone().unwrap(),
                    Event::decode(event).unwrap(),
                ));
            }
            other => assert_eq!(other, Reply::End),
        })?;
        Ok(entries)
    }
}
