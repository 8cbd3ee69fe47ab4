//! One user takes all that it can of each bounded thing, and the others lose and double nothing.

use std::os::unix::process::CommandExt;
use std::process::Command;

use inkwal::{Event, Vacuum};
use inkwal_tests::{Journal, Process, Run, binary, seeded, wait_until};

use crate::volume::Volume;

const FLOODER: u32 = 61_009;
const USERS: [u32; 2] = [61_001, 61_002];
/// The daemon cannot allocate more than this, its threads' stacks included.
const MEMORY_CAP: &str = "--data=268435456";

/// Each flood, and whether the status counts a refusal once it has reached its bound.
const FLOODS: [(&str, bool); 10] = [
    ("connections", true),
    ("request_memory", false),
    ("appends", false),
    ("keys", true),
    ("resend_state", true),
    ("consumers", true),
    ("streams", false),
    ("statuses", false),
    ("patterns", false),
    ("frozen_readers", false),
];

/// `inkwal ARGS` as another user.
fn as_user(journal: &Journal, uid: u32, args: &[&str]) -> Command {
    // The build folder may be closed to other users.
    if !journal.path("inkwal").exists() {
        journal.command("cp").arg(binary("inkwal")).arg("inkwal").succeeds();
    }
    let mut command = journal.command(journal.path("inkwal"));
    command.uid(uid).gid(uid).args(args);
    command
}

fn flood(journal: &Journal, uid: u32, name: &str) -> Process {
    let mut command = journal.command(binary("neighbour"));
    let mut process = command.arg(journal.socket()).args([&uid.to_string(), name]).background();
    wait_until("the flood", || {
        assert!(process.is_running(), "{}", process.stderr());
        !process.stdout().is_empty()
    });
    process
}

/// How much a user holds of a thing, and how often it was refused it.
fn usage(journal: &Journal, uid: u32, resource: &str) -> (u64, u64) {
    let rows = journal.status().usage;
    let row = rows.iter().find(|row| row.user == uid.to_string() && row.resource == resource);
    row.map_or((0, 0), |row| (row.used, row.refused))
}

/// A user who appends with keys, repeats them, and reads its events as a consumer.
struct Customer {
    uid: u32,
    /// Each message, which starts with its key, and the receipt that it got.
    stored: Vec<(String, String)>,
}

impl Customer {
    fn append(&self, journal: &Journal, message: &str) -> String {
        let key = message.split(' ').next().unwrap();
        let args = ["append", "-s", "payments", "--acks", "--id", key];
        as_user(journal, self.uid, &args).input(message).succeeds().text().to_owned()
    }

    fn work(&mut self, journal: &Journal, rng: &mut fastrand::Rng) {
        let mut new = Vec::new();
        for padding in [rng.usize(..100), rng.usize(100_000..3_000_000)] {
            let message = format!("{} .{}", self.stored.len(), "x".repeat(padding));
            self.stored.push((message.clone(), self.append(journal, &message)));
            new.push(message);
        }
        for (message, receipt) in [&self.stored[0], rng.choice(&self.stored).unwrap()] {
            assert_eq!(self.append(journal, message), *receipt, "a key was forgotten");
        }
        let consume = ["--consumer", "books", "-s", "payments", "-o", "cat"];
        assert!(as_user(journal, self.uid, &consume).succeeds().lines() == new);
    }
}

#[test]
fn beside_each_flood_other_users_lose_and_double_nothing() {
    let mut rng = seeded();
    let mut journal = Journal::new();
    journal.configure(
        "max_connections = 100\nmax_keys = 5000\nmax_batch_size = '5MiB'\n\
         request_memory = '10MiB'\nframe_timeout = '10min'\nsegment_size = '8MiB'\n\
         access.append = [61001, 61002, 61009]",
    );
    journal.start_with(&mut journal.serve_under(&["prlimit", MEMORY_CAP]));
    let mut customers = USERS.map(|uid| Customer { uid, stored: Vec::new() });
    customers.iter_mut().for_each(|customer| customer.work(&journal, &mut rng));

    let mut floods = FLOODS;
    rng.shuffle(&mut floods);
    for (name, is_refused) in floods {
        eprintln!("flooding {name}");
        let mut flooder = flood(&journal, FLOODER, name);
        wait_until("the flood to reach its bound", || match name {
            "request_memory" => usage(&journal, FLOODER, name).0 > 5 << 20,
            _ => !is_refused || usage(&journal, FLOODER, name).1 > 0,
        });
        customers.iter_mut().for_each(|customer| customer.work(&journal, &mut rng));
        journal.inkwal(["rotate"]).succeeds();
        assert!(flooder.is_running(), "{}", flooder.stderr());
    }
    let rows = journal.status().usage;
    assert!(
        rows.iter()
            .all(|row| row.refused == 0 || USERS.iter().all(|uid| uid.to_string() != row.user)),
        "{rows:?}"
    );

    journal.kill();
    journal.start_with(&mut journal.serve_under(&["prlimit", MEMORY_CAP]));
    for customer in &mut customers {
        customer.work(&journal, &mut rng);
        let read = as_user(&journal, customer.uid, &["-s", "payments", "-o", "cat"]).succeeds();
        assert!(read.lines().iter().eq(customer.stored.iter().map(|(message, _)| message)));
    }
    let warnings = |uid| as_user(&journal, uid, &["status"]).succeeds().text().contains("max_keys");
    assert_eq!([FLOODER, USERS[0]].map(warnings), [true, false]);
}

#[test]
fn strangers_give_way_to_a_user_and_hold_no_request_memory() {
    let journal = Journal::new().with("max_connections", 60).with("access.append", "[61001]");
    let journal = journal.started();
    {
        let _stranger = flood(&journal, FLOODER, "request_memory");
        assert!(usage(&journal, FLOODER, "request_memory").0 <= 40 * (8 << 10));
        let large = "x".repeat(1 << 20);
        as_user(&journal, FLOODER, &["append"]).input(&large).exits(77).says("access rules");
    }
    let _strangers = [0, 1, 2, 3].map(|number| flood(&journal, 61_100 + number, "connections"));
    // The user takes more than any stranger has, and still it is the strangers who pay.
    let _user = flood(&journal, USERS[0], "appends");
    as_user(&journal, USERS[0], &["append", "sale"]).succeeds();
    assert_eq!(usage(&journal, USERS[0], "connections").1, 0);
}

#[test]
fn a_readers_acknowledgements_push_no_event_out() {
    let journal = Journal::new().with("segment_size", "16KiB").with("max_size", "128KiB");
    let journal = journal.with("access.read", "[61009]").started();
    journal.append(&[Event::message("paid")]);
    let name = "c".repeat(255);
    let consume = || as_user(&journal, FLOODER, &["--consumer", &name]).finish();
    let refusal = (0..200).find_map(|_| {
        as_user(&journal, FLOODER, &["forget", &name]).finish();
        Some(consume()).filter(|finished| !finished.status.success())
    });
    refusal.unwrap().says("share of max_size");
    assert_eq!(journal.messages(), ["paid"]);
    journal.append(&[Event::message("x".repeat(8000))]);
    consume().exited(0);
}

#[test]
fn the_user_who_filled_the_disk_is_refused_first_and_no_consumer_takes_the_vacuums_room() {
    let volume = Volume::ext4(32);
    let journal = volume.journal("direct").with("segment_size", "4MiB");
    let journal = journal.with("access.append", "['*']").with("access.read", "['*']").started();
    let line = format!("{}\n", "x".repeat(100_000));
    let append =
        |uid, lines: usize| as_user(&journal, uid, &["append"]).input(line.repeat(lines)).finish();
    journal.append(&vec![Event::message("small"); 2000]);
    as_user(&journal, USERS[1], &["--consumer", "slow", "-n", "1"]).succeeds();
    for lines in [20, 1] {
        while append(FLOODER, lines).status.success() {}
    }
    append(FLOODER, 1).exited(69).says("kept for other users");
    append(USERS[0], 2).exited(0);

    while journal.inkwal(["append"]).input(&line).finish().status.success() {}
    let client = inkwal::Client::connect_to(journal.socket()).unwrap();
    let step = || as_user(&journal, USERS[1], &["--consumer", "slow", "-n", "1"]).finish();
    assert!((0..1999).any(|_| !step().status.success()), "the steps had no bound");
    assert!(client.vacuum(Vacuum::new().max_bytes(8 << 20).force()).unwrap().segments > 0);
    wait_until("the flooder to have room again", || append(FLOODER, 1).status.success());
}
