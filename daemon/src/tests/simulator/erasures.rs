//! An erasure, crashed at every step. It either never began or is finished after the restart, and
//! no reader sees an event come back.

use fastrand::Rng;
use inkwal_proto::{Seq, SeqSet};
use inkwal_wal::Error;
use inkwal_wal::raw::{Scanner, Verify};

use super::audit::{Finding, ensure};
use super::files::Files;
use super::process::{DIR, MODES, Process, Setup};
use super::runs::first_seed;
use super::world::{Operation, World};
use crate::index::Catalog;
use crate::maintenance::compact::{self, erasing};

const SECRET: &[u8] = b"correct horse battery staple";

impl Process {
    /// The steps of the daemon, without its threads.
    fn finish_erasures(&mut self) -> Result<(), Error> {
        let catalog = Catalog::new(self.journal.writer.reader().clone());
        if erasing::is_unfinished(&catalog.reader) {
            erasing::prepare_journal(&mut self.journal)?;
            for segment in erasing::plan(&catalog.reader, false)? {
                let identity = self.journal.writer.identity();
                let rewrite = erasing::prepare_segment(&catalog, identity, segment, &mut |_| {})?;
                compact::install(&mut self.journal, &rewrite)?;
            }
        }
        Ok(())
    }

    /// The appended events that a reader gets.
    fn visible(&self) -> Result<SeqSet, Error> {
        let (reader, mut seqs) = (self.journal.writer.reader(), SeqSet::default());
        for segment in reader.view().segments() {
            let mut scanner = Scanner::new(reader.open(&segment)?, segment);
            while let Some(found) = scanner.next_event()? {
                if !found.event.stream.starts_with(b"_") {
                    seqs.push(found.seq);
                }
            }
        }
        Ok(seqs)
    }
}

/// Restarts from these files, and finishes what is to be finished. Returns whether the erasure holds.
fn restart(
    world: &mut World,
    files: Files,
    (all, erased): (&SeqSet, &SeqSet),
) -> Result<bool, Finding> {
    let disk = world.setup.disk(files, None, &mut world.rng);
    let mut process = world.setup.start(&disk, &mut world.rng)?;
    let visible = process.visible()?;
    ensure!(visible == *all || visible == all.without(erased), "a reader sees {visible}");
    process.finish_erasures()?;
    ensure!(process.visible()? == visible, "finishing changed what a reader sees");
    let report = Verify::new(process.journal.writer.reader().store()).run()?;
    ensure!(report.faults.is_empty(), "verify finds {:?}", report.faults);
    if visible == *all {
        ensure!(report.erasures.is_empty(), "an erasure is recorded, and hides nothing");
        return Ok(false);
    }
    ensure!(!erasing::is_unfinished(process.journal.writer.reader()), "it is not finished");
    // Each cut brings back a deletion that was not synced only by chance.
    for _ in 0..8 {
        for (name, bytes) in disk.files().after_power_cut(&mut world.rng).contents() {
            ensure!(memchr::memmem::find(bytes, SECRET).is_none(), "{name} holds the secret");
        }
    }
    Ok(true)
}

fn crash_an_erasure(world: &mut World) -> Result<(), Finding> {
    world.start()?;
    for key in [None, Some(1), None] {
        world.clients.produce(0, key, &[b"kept", SECRET]);
        world.append(false)?;
        world.run(Operation::Rotate, |process| process.journal.snapshot())?;
    }
    world.clients.produce(0, None, &[SECRET, b"kept"]);
    world.append(false)?;
    world.index()?;
    let process = world.process.as_ref().expect("the daemon is running");
    for (name, bytes) in [("quarantine", &[][..]), ("quarantine/torn", SECRET)] {
        process.disk.state().files.set(&format!("{DIR}/{name}"), Some(bytes.to_vec()));
    }
    let (all, erased) = (process.visible()?, "2,4,6-7".parse().unwrap());
    ensure!(all == SeqSet::from_iter([Seq(1)..=Seq(8)]), "the events are {all}");

    let sender = process.journal.writer.host().sender.clone();
    let record = |it: &mut Process| it.journal.writer.record_erasure(&sender, &erased, "a test");
    world.run(Operation::Compress, record)?;
    let recording = world.latest.0.clone();
    world.run(Operation::Compress, Process::finish_erasures)?;
    let finishing = world.latest.0.clone();

    let mut outcomes = Vec::new();
    for (moments, was_hidden) in [(recording, false), (finishing, true)] {
        for moment in moments {
            for files in [moment.files.after_power_cut(&mut world.rng), moment.files] {
                let holds = restart(world, files, (&all, &erased))?;
                ensure!(holds || !was_hidden, "an erased event has come back");
                outcomes.push(holds);
            }
        }
    }
    ensure!(outcomes.contains(&false), "no crash came before the record");
    Ok(())
}

#[test]
fn after_a_crash_at_any_step_an_erasure_either_never_began_or_is_finished() {
    let seed = first_seed();
    for mode in [MODES[0], MODES[2]] {
        let mut world = World::new(Setup::plain(mode), Rng::with_seed(seed));
        crash_an_erasure(&mut world).unwrap_or_else(|found| panic!("{mode}, seed {seed}: {found}"));
    }
}
