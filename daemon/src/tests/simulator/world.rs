//! One history of one machine. Each operation can be crashed at every one of its IO steps on the
//! side, and the history itself goes on from some of those crashes.

use std::collections::BTreeMap;

use fastrand::Rng;
use inkwal_wal::Error;
use nix::errno::Errno;

use super::audit::{Finding, audit, check_indexes, ensure, explain, verify};
use super::clients::{Clients, NEWCOMER};
use super::damage;
use super::disk::{Moment, Sabotage, SimDisk};
use super::files::Files;
use super::process::{IDENTITY, Process, Setup, new_machine};

/// How many of the states that a power cut can leave are tried at each step.
const POWER_CUTS: usize = 3;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Operation {
    Init,
    Recover,
    Append,
    Mark,
    Fill,
    Rotate,
    Acknowledge,
    Retention,
    Compress,
    Heal,
    Index,
    Stop,
    Repair,
}

/// How many crash states have been checked in each operation.
pub(super) type Tally = BTreeMap<Operation, u64>;

#[derive(Debug)]
pub(super) struct World {
    pub(super) rng: Rng,
    pub(super) setup: Setup,
    pub(super) clients: Clients,
    /// `None` while the daemon is down, and then `files` is the disk.
    pub(super) process: Option<Process>,
    pub(super) files: Files,
    pub(super) sabotage: Option<Sabotage>,
    /// Whether operations are crashed on the side.
    pub(super) explores: bool,
    /// How many steps of the next operation succeed, before one fails with this.
    pub(super) fault: Option<(u32, Errno)>,
    pub(super) is_fickle: bool,
    /// Whether each operation is printed, with the files that it leaves.
    pub(super) is_traced: bool,
    /// The steps of the latest operation, and what the clients knew while it ran.
    pub(super) latest: (Vec<Moment>, Clients),
    pub(super) tally: Tally,
}

impl World {
    pub(super) fn new(setup: Setup, rng: Rng) -> Self {
        World {
            rng,
            setup,
            clients: Clients::default(),
            process: None,
            files: new_machine(),
            sabotage: None,
            explores: false,
            fault: None,
            is_fickle: false,
            is_traced: false,
            latest: Default::default(),
            tally: Tally::new(),
        }
    }

    /// `kill -9`: the cache survives.
    pub(super) fn kill(&mut self) {
        if let Some(process) = self.process.take() {
            self.files = process.disk.files();
        }
    }

    pub(super) fn cut_power(&mut self) {
        self.kill();
        self.files = self.files.after_power_cut(&mut self.rng);
    }

    /// Goes back to a step of the latest operation, and kills the daemon there.
    pub(super) fn kill_at(&mut self, step: usize) {
        let (moments, clients) = &self.latest;
        (self.files, self.clients) =
            (moments[step].files.clone(), known_at(&moments[step], clients));
        self.process = None;
    }

    /// Leaves this much room on the disk, or no end of it.
    pub(super) fn leave_room(&mut self, free_bytes: Option<usize>) {
        let limit = |files: &mut Files| {
            files.capacity_bytes = free_bytes.map(|free| files.used_bytes() + free);
        };
        match &self.process {
            Some(process) => limit(&mut process.disk.state().files),
            None => limit(&mut self.files),
        }
    }

    /// Starts the daemon, unless a fault stops it.
    pub(super) fn start(&mut self) -> Result<(), Finding> {
        let is_new = self.files.get(IDENTITY).is_none();
        let operation = if is_new { Operation::Init } else { Operation::Recover };
        // A journal that was never whole could lose nothing.
        let sabotage = self.sabotage.filter(|_| !is_new);
        let disk = self.setup.disk(self.files.clone(), sabotage, &mut self.rng);
        self.process =
            self.perform(operation, &disk, |world| world.setup.start(&disk, &mut world.rng))?;
        let Some(process) = &self.process else { return Ok(()) };
        audit(process, &mut self.clients)?;
        verify(process)
    }

    /// Sends every unanswered request.
    pub(super) fn append(&mut self, replies_are_lost: bool) -> Result<(), Finding> {
        self.clients.begin_sending();
        let mut sending = self.clients.clone();
        self.clients.mark_sent();
        let mut rng = self.rng.fork();
        let sent = self.run(Operation::Append, |process| sending.send(process, &mut rng))?;
        let (Some(outcomes), Some(process)) = (sent, &self.process) else { return Ok(()) };
        self.clients = sending;
        self.clients.take_outcomes(outcomes, replies_are_lost)?;
        self.clients.see(&process.journal.writer.view().tip);
        let replied = Moment { files: process.disk.files(), visible: None };
        self.explore(Operation::Append, &[replied], &self.clients.clone())
    }

    /// An operation of the running daemon. `None` if a fault made it exit, or it found no room.
    pub(super) fn run<T>(
        &mut self,
        operation: Operation,
        work: impl FnOnce(&mut Process) -> Result<T, Error>,
    ) -> Result<Option<T>, Finding> {
        let mut process = self.process.take().expect("the daemon is running");
        let disk = process.disk.clone();
        disk.state().reader = Some(process.journal.writer.reader().clone());
        let done = self.perform(operation, &disk, |_| match work(&mut process) {
            Err(Error::Full) if operation != Operation::Append => Ok(None),
            result => result.map(Some),
        })?;
        self.process = (done.is_some() && operation != Operation::Stop).then_some(process);
        Ok(done.flatten())
    }

    /// Runs `work` with the faults that are due, and crashes it at each step. `None` if it failed.
    pub(super) fn perform<T>(
        &mut self,
        operation: Operation,
        disk: &SimDisk,
        work: impl FnOnce(&mut Self) -> Result<T, Error>,
    ) -> Result<Option<T>, Finding> {
        let mut state = disk.state();
        (state.fault, state.has_failed) = (self.fault.take(), false);
        (state.is_fickle, state.moments) = (self.is_fickle, Some(Vec::new()));
        drop(state);
        let result = work(self);
        let mut state = disk.state();
        (state.fault, state.is_fickle, state.reader) = (None, false, None);
        let (moments, has_failed) = (state.moments.take().unwrap_or_default(), state.has_failed);
        self.files = state.files.clone();
        drop(state);

        if self.is_traced {
            let (steps, error) = (moments.len(), result.as_ref().err());
            println!("{operation:?}: {steps} steps, {error:?}, {:?}\n{}", self.setup, self.files);
        }
        let done = match result {
            Ok(done) => Some(done),
            Err(Error::Io { .. }) if has_failed => None,
            Err(error) => return Err(explain(error, &self.files, &self.clients)),
        };
        let clients = self.clients.clone();
        self.explore(operation, &moments, &clients)?;
        self.latest = (moments, clients);
        Ok(done)
    }

    fn explore(
        &mut self,
        operation: Operation,
        moments: &[Moment],
        clients: &Clients,
    ) -> Result<(), Finding> {
        for moment in if self.explores { moments } else { &[] } {
            let cuts = if moment.files.is_settled() { 0 } else { POWER_CUTS };
            let cut = (0..cuts).map(|_| moment.files.after_power_cut(&mut self.rng));
            for files in Vec::from_iter(cut.chain([moment.files.clone()])) {
                self.check(files, known_at(moment, clients))?;
                *self.tally.entry(operation).or_default() += 1;
            }
        }
        Ok(())
    }

    /// All that must hold after a crash which left these files.
    pub(super) fn check(&mut self, mut files: Files, mut clients: Clients) -> Result<(), Finding> {
        let rng = &mut self.rng.fork();
        let setup = if rng.u8(..4) == 0 { Setup::random(rng) } else { self.setup.clone() };
        if let Some(repairing) = clients.repairing {
            let disk = setup.disk(files, self.sabotage, rng);
            damage::repair(&disk, repairing, rng)?;
            files = disk.files();
        }
        let start = |files: &Files, clients: &Clients, rng: &mut Rng| {
            let disk = setup.disk(files.clone(), self.sabotage, rng);
            setup.start(&disk, rng).map_err(|error| explain(error, files, clients))
        };
        let mut process = start(&files, &clients, rng)?;
        audit(&process, &mut clients)?;
        // It takes as long as all the rest.
        if rng.u8(..8) == 0 {
            verify(&process)?;
        }
        check_indexes(&process)?;

        // What the first recovery showed is durable, and it left nothing to do.
        let files = process.disk.files().after_power_cut(rng);
        let again = start(&files, &clients, rng)?;
        if files.capacity_bytes.is_some() {
            // The power cut may have freed the room for a cut that was put off.
            audit(&again, &mut clients.clone())?;
        } else {
            let (first, second) = (process.journal.writer.view(), again.journal.writer.view());
            ensure!(first.tip == second.tip, "a second recovery found another end");
            let is_same = files.contents().eq(again.disk.state().files.contents());
            ensure!(is_same, "a second recovery changed a file");
        }

        clients.produce(NEWCOMER, None, &[b"after the crash"]);
        let outcomes = clients.send(&mut process, rng)?;
        clients.take_outcomes(outcomes, false)?;
        let is_served = clients.batches.last().is_some_and(|batch| batch.receipt.is_some());
        ensure!(is_served || files.capacity_bytes.is_some(), "a new append is refused");
        Ok(())
    }
}

fn known_at(moment: &Moment, clients: &Clients) -> Clients {
    let mut clients = clients.clone();
    moment.visible.iter().for_each(|tip| clients.see(tip));
    clients
}
