//! Backups and restores, each crashed at every one of its steps.

use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use inkwal_proto::Seq;
use inkwal_wal::Error;
use inkwal_wal::raw::{self, Backup, Identity, Restore, Scanner, Store, Verify};

use super::disk::{Sabotage, SimDisk};
use super::files::Files;
use super::process::{DIR, MODES, Setup, host, store};
use super::runs::first_seed;
use super::world::{Operation, World};
use crate::journal::notes_through;

const BACKUP: &str = "/backup";
/// How many of the states that a power cut can leave are tried at each step.
const POWER_CUTS: usize = 2;

/// Each event's number and bytes.
type Events = Vec<(Seq, Vec<u8>)>;

fn backup_on(disk: &SimDisk) -> Store {
    Store::new(Arc::new(disk.clone()), BACKUP)
}

/// The events of a log that passes verification.
fn verified_events(store: &Store) -> Result<Events, Error> {
    if let Some(fault) = Verify::new(store).run()?.faults.pop() {
        return Err(fault.into());
    }
    let (reader, _) = raw::open_read_only(store.clone())?;
    let mut events = Events::new();
    for segment in reader.view().segments() {
        let mut scanner = Scanner::new(reader.open(&segment)?, segment);
        while let Some(event) = scanner.next_event()? {
            events.push((event.seq, event.bytes.into()));
        }
    }
    Ok(events)
}

fn back_up(disk: &SimDisk) -> Result<(), Error> {
    let (source, destination) = (&store(disk), &backup_on(disk));
    let identity = Some(&Identity::load(source)?);
    let (patience, progress) = (Duration::ZERO, &|_, _| {});
    Backup { source, destination, identity, with_identity: true, patience, progress }.run()?;
    raw::note_backup(source, 1)
}

fn restore(disk: &SimDisk, rng: &mut Rng) -> Result<(), Error> {
    let (backup, target) = (&backup_on(disk), &store(disk));
    let (checkpoints, progress) = (&[], &|_, _| {});
    let restore = Restore {
        backup,
        target,
        replace: true,
        key: None,
        checkpoints,
        allowed_erasures: Default::default(),
        notes_through,
        progress,
    };
    let unfinished = restore.plan(host(rng))?.apply()?;
    unfinished.map(|unfinished| unfinished.finish(|_| Ok(()))).transpose().map(drop)
}

fn append(world: &mut World, payload: &[u8]) {
    world.clients.produce(0, None, &[payload]);
    world.append(false).unwrap();
}

struct Machine {
    world: World,
    /// Whether the file system has hard links and can swap two folders.
    is_full_featured: bool,
}

impl Machine {
    fn new(seed: u64, is_full_featured: bool) -> Self {
        println!("seed {seed}");
        let mut world = World::new(Setup::plain(MODES[seed as usize % 3]), Rng::with_seed(seed));
        world.start().unwrap();
        Machine { world, is_full_featured }
    }

    /// Adds a segment, and ends with a commit that is acknowledged and not signed.
    fn work(&mut self, drop_before: Seq) {
        let world = &mut self.world;
        if world.process.is_none() {
            world.start().unwrap();
        }
        append(world, b"sealed");
        world.run(Operation::Rotate, |process| process.journal.rotate()).unwrap();
        world.run(Operation::Retention, |process| process.vacuum(drop_before, true)).unwrap();
        append(world, b"active");
        world.kill();
    }

    fn disk(&mut self, files: Files) -> SimDisk {
        let disk = self.world.setup.disk(files, None, &mut self.world.rng);
        disk.state().is_full_featured = self.is_full_featured;
        disk
    }

    /// Runs a command to its end, and returns the states that a kill or a power cut during it can
    /// leave. The machine goes on from a power cut just after it.
    fn crashes_of(
        &mut self,
        sabotage: Option<Sabotage>,
        command: impl FnOnce(&SimDisk, &mut Rng) -> Result<(), Error>,
    ) -> Vec<Files> {
        let World { setup, files, rng, .. } = &mut self.world;
        let disk = setup.disk(files.clone(), sabotage, rng);
        disk.state().is_full_featured = self.is_full_featured;
        disk.state().moments = Some(Vec::new());
        command(&disk, rng).unwrap();
        *files = disk.files().after_power_cut(rng);
        let mut crashes = Vec::new();
        for moment in disk.state().moments.take().unwrap() {
            let cuts = if moment.files.is_settled() { 0 } else { POWER_CUTS };
            crashes.extend((0..cuts).map(|_| moment.files.after_power_cut(rng)));
            crashes.push(moment.files);
        }
        crashes
    }

    fn events(&mut self, place: fn(&SimDisk) -> Store) -> Result<Events, Error> {
        verified_events(&place(&self.disk(self.world.files.clone())))
    }
}

#[test]
fn a_backup_that_is_interrupted_at_any_step_leaves_the_last_good_one() {
    for is_full_featured in [true, false] {
        let mut machine = Machine::new(first_seed(), is_full_featured);
        let mut earlier = None;
        for drop_before in [Seq(1), Seq(1), Seq(2)] {
            machine.work(drop_before);
            let wanted = machine.events(store).unwrap();
            for files in machine.crashes_of(None, |disk, _| back_up(disk)) {
                let disk = machine.disk(files);
                let mut left = backup_on(&disk);
                if !is_full_featured && earlier.is_some() && !left.exists(&left.wal()).unwrap() {
                    left =
                        Store { dir: left.dir.join("wal.inkwal-previous"), is_bare: true, ..left };
                }
                let found =
                    left.exists(&left.wal()).unwrap().then(|| verified_events(&left).unwrap());
                assert!(found == earlier || found.as_ref() == Some(&wanted), "{}", disk.files());

                back_up(&disk).unwrap();
                let finished = backup_on(&disk);
                assert_eq!(verified_events(&finished).unwrap(), wanted);
                assert_eq!(finished.list(&finished.dir).unwrap(), ["identity", "wal"]);
            }
            assert_eq!(machine.events(backup_on).unwrap(), wanted);
            earlier = Some(wanted);
        }
    }
}

#[test]
fn a_backup_whose_data_is_not_synced_is_noticed() {
    let is_spoiled = |seed| {
        let mut machine = Machine::new(seed, true);
        machine.work(Seq(1));
        machine.crashes_of(Some(Sabotage::DataSync), |disk, _| back_up(disk));
        machine.events(backup_on).is_err()
    };
    assert!((0..16).any(is_spoiled));
}

#[test]
fn a_restore_that_is_interrupted_at_any_step_loses_no_journal_and_repeats_no_number() {
    for is_new_machine in [false, true] {
        let mut machine = Machine::new(first_seed(), true);
        machine.work(Seq(1));
        machine.crashes_of(None, |disk, _| back_up(disk));
        let backed_up = machine.events(backup_on).unwrap();
        machine.work(Seq(1));
        let last_used = machine.events(store).unwrap().last().unwrap().0;
        if is_new_machine {
            let files = &mut machine.world.files;
            let lost =
                Vec::from_iter(files.names.keys().filter(|it| !it.starts_with(BACKUP)).cloned());
            lost.iter().filter(|name| *name != "/etc").for_each(|name| files.set(name, None));
            machine.crashes_of(None, |disk, rng| raw::init(&store(disk), &mut host(rng)).map(drop));
        }
        let replaced = machine.events(store).unwrap();
        let own_key = Identity::load(&store(&machine.disk(machine.world.files.clone())))
            .unwrap()
            .verifier_key();

        let mut crashes = machine.crashes_of(None, restore);
        crashes.push(machine.world.files.clone());
        let is_restored = |events: &Events| {
            events.starts_with(&backed_up)
                && events.get(backed_up.len()).is_some_and(|it| it.0 > last_used)
        };
        assert!(is_restored(&machine.events(store).unwrap()));
        for files in crashes {
            let disk = machine.disk(files);
            let target = store(&disk);
            if target.exists(&target.wal()).unwrap() {
                let found = verified_events(&target).unwrap();
                assert!(found == replaced || is_restored(&found), "{}", disk.files());
            }

            restore(&disk, &mut machine.world.rng).unwrap();
            machine.world.setup.start(&disk, &mut machine.world.rng).unwrap();
            assert!(is_restored(&verified_events(&target).unwrap()));
            let is_the_replaced = |name: &String| {
                let aside = Store::new(target.disk.clone(), format!("{DIR}/{name}"));
                Identity::load(&aside).is_ok_and(|identity| identity.verifier_key() == own_key)
                    && verified_events(&aside).is_ok_and(|events| events == replaced)
            };
            assert!(
                target.list(&target.dir).unwrap().iter().any(is_the_replaced),
                "{}",
                disk.files()
            );
        }
    }
}
