//! The daemon without its sockets and threads, on a simulated disk and a simulated clock.

use std::cell::Cell;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use fastrand::Rng;
use inkwal_proto::{BootId, Limits, Seq};
use inkwal_wal::raw::{self, Entropy, Host, Sender, Store};
use inkwal_wal::{Error, Options, StartupCheck, WriteMode};

use super::disk::{Sabotage, SimDisk};
use super::files::Files;
use crate::access::{Access, Grant};
use crate::config::{KeyWindow, Policy};
use crate::index::Catalog;
use crate::journal::{self, ConsumerId, Gate, Journal, Requester, Saved};
use crate::retention::{self, Bounds, Choice};
use crate::shares::Account;

/// Two directories deep, both of which `init` has to make.
pub(super) const DIR: &str = "/data/inkwal";
/// Apart from the log, as a package has it.
pub(super) const IDENTITY: &str = "/etc/identity";
pub(super) const MODES: [WriteMode; 3] =
    [WriteMode::Direct, WriteMode::DirectDsync, WriteMode::Fsync];

static ROOT: LazyLock<Grant> = LazyLock::new(|| Access::default().grant(0, &[]));

thread_local! {
    static NOW_US: Cell<u64> = const { Cell::new(0) };
}

/// A machine with no journal yet. It sets the clock, so that a seed decides everything.
pub(super) fn new_machine() -> Files {
    NOW_US.set(1_800_000_000_000_000);
    let mut files = Files::default();
    files.set("/etc", Some(Vec::new()));
    files
}

/// Moves the clock on, and returns the new time.
pub(super) fn wait(time: Duration) -> u64 {
    NOW_US.set(NOW_US.get() + time.as_micros() as u64);
    NOW_US.get()
}

pub(super) fn entropy(rng: &mut Rng) -> Entropy {
    let mut seed = [0; 32];
    rng.fill(&mut seed);
    Entropy::from_seed(seed)
}

fn own_sender() -> Sender {
    Sender::new([("_UID", "0")])
}

pub(super) fn host(rng: &mut Rng) -> Host {
    Host {
        now_us: || wait(Duration::from_millis(1)),
        boot: BootId(rng.u128(..).to_le_bytes()),
        entropy: entropy(rng),
        sender: own_sender(),
    }
}

pub(super) fn store(disk: &SimDisk) -> Store {
    Store { identity: IDENTITY.into(), ..Store::new(Arc::new(disk.clone()), DIR) }
}

/// All that may differ from one start to the next.
#[derive(Debug, Clone)]
pub(super) struct Setup {
    pub(super) options: Options,
    pub(super) alignment: Option<u32>,
    pub(super) group_commit: bool,
    pub(super) limits: Limits,
}

impl Setup {
    pub(super) fn plain(mode: WriteMode) -> Self {
        let mut options = Options::default();
        options.write_mode = mode;
        Setup { options, alignment: Some(512), group_commit: true, limits: Limits::default() }
    }

    pub(super) fn random(rng: &mut Rng) -> Self {
        let mut setup = Setup::plain(MODES[rng.usize(..3)]);
        setup.options.segment_bytes = [6, 8, 12, 24][rng.usize(..4)] << 10;
        setup.alignment = [None, Some(4096), Some(512), Some(512), Some(512)][rng.usize(..5)];
        setup.group_commit = rng.u8(..4) != 0;
        if rng.u8(..4) == 0 {
            setup.options.startup_check = StartupCheck::Tail;
        }
        if rng.u8(..8) == 0 {
            setup.limits.event_bytes = 200;
        }
        setup
    }

    pub(super) fn disk(&self, files: Files, sabotage: Option<Sabotage>, rng: &mut Rng) -> SimDisk {
        SimDisk::new(files, self.alignment, sabotage, rng.fork())
    }

    /// `inkwald serve --init`.
    pub(super) fn start(&self, disk: &SimDisk, rng: &mut Rng) -> Result<Process, Error> {
        let (store, mut host) = (store(disk), host(rng));
        match raw::init(&store, &mut host) {
            Ok(_) | Err(Error::Exists(_)) => {}
            Err(error) => return Err(error),
        }
        let keys = KeyWindow { age: Duration::MAX, count: usize::MAX };
        let policy = Policy { group_commit: self.group_commit, keys, quotas: Arc::default() };
        let (journal, _) = Journal::open(store, &self.options, host, policy, &mut |_, _| {})?;
        let gate = Gate {
            limits: self.limits,
            grant: ROOT.clone(),
            quotas: Arc::default(),
            attachments: Default::default(),
        };
        Ok(Process { disk: disk.clone(), journal, gate })
    }
}

/// Dropping it writes nothing, as a kill does not.
#[derive(Debug)]
pub(super) struct Process {
    pub(super) disk: SimDisk,
    pub(super) journal: Journal,
    pub(super) gate: Gate,
}

impl Process {
    /// `inkwal vacuum --before`, after whatever an earlier one left undone.
    pub(super) fn vacuum(&mut self, before: Seq, force: bool) -> Result<(), Error> {
        let finish = |journal: &mut Journal| {
            let dropped = retention::finish(journal)?;
            journal.writer.background().delete(&dropped)
        };
        let journal = &mut self.journal;
        finish(journal)?;
        let catalog = Catalog::new(journal.writer.reader().clone());
        let bounds = Bounds { before: Some(before), force, ..Bounds::default() };
        let reserved = [inkwal_proto::DEFAULT_STREAM.to_owned()].into();
        let mut choice = Choice::make(&catalog, &journal.state.retained, bounds, None, reserved)?;
        if !choice.is_empty() {
            choice.record(journal, &catalog, &own_sender())?;
        }
        finish(journal)
    }

    /// Saves the position of the one consumer.
    pub(super) fn acknowledge(&mut self, seq: Seq) -> Result<(), Error> {
        let id = ConsumerId { uid: 0, name: "consumer".into() };
        let root =
            Requester { account: Account::User(0), sender: own_sender(), guarded_size: None };
        journal::acknowledge(&mut self.journal, &root, id, Saved { seq, keep_from: None })
    }

    pub(super) fn position(&self) -> Option<Seq> {
        self.journal.state.retained.consumers.values().next().map(|saved| saved.seq)
    }
}
