//! Random histories by the hundred, and the proof that they can fail.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc;
use std::{env, thread};

use fastrand::Rng;
use inkwal_proto::Seq;
use nix::errno::Errno;

use super::audit::{Finding, audit};
use super::disk::Sabotage;
use super::files::Files;
use super::process::{IDENTITY, Setup};
use super::world::{Operation, Tally, World};

const OPERATIONS: usize = 40;
/// Enough for `cargo test`. The system tests ask for more.
const STATES: u64 = 2000;

fn setting(name: &str) -> Option<u64> {
    env::var(name).ok().map(|text| text.parse().expect("a number"))
}

/// Fixed unless asked otherwise, so that the same code gets the same verdict.
pub(super) fn first_seed() -> u64 {
    setting("INKWAL_FIRST_SEED").unwrap_or(0)
}

/// One history, all of which follows from the seed.
fn history(seed: u64, sabotage: Option<Sabotage>) -> Result<Tally, Finding> {
    let mut rng = Rng::with_seed(seed);
    let mut world = World { sabotage, ..World::new(Setup::random(&mut rng), rng.fork()) };
    world.is_traced = setting("INKWAL_SEED") == Some(seed);
    let mut backup = None;
    for _ in 0..OPERATIONS {
        world.latest.0.clear();
        (world.explores, world.is_fickle) = (rng.u8(..6) == 0, rng.u8(..4) == 0);
        let steps = [rng.u32(..4), rng.u32(..24)][rng.usize(..2)];
        let fault = (steps, [Errno::EIO, Errno::ENOSPC][rng.usize(..2)]);
        world.fault = (rng.u8(..6) == 0).then_some(fault);
        if world.files.get(IDENTITY).is_some() && world.clients.repairing.is_none() {
            // Room for nothing, for the reserve alone, for a little, and for anything.
            match rng.u8(..40) {
                0 => world.leave_room(Some(0)),
                1 => world.leave_room(Some((64 << 10) + rng.usize(..48 << 10))),
                2 => world.leave_room(Some((1 << 20) + rng.usize(..24 << 10))),
                3..16 => world.leave_room(None),
                _ => {}
            }
        }
        operate(&mut world, &mut backup, &mut rng)?;

        let steps = world.latest.0.len();
        if steps > 0 && rng.u8(..5) == 0 {
            world.kill_at(rng.usize(..steps));
        }
        if world.process.is_none() && rng.u8(..3) == 0 {
            world.cut_power();
        }
    }
    if let Some(process) = &world.process {
        audit(process, &mut world.clients)?;
    }
    world.cut_power();
    world.check(world.files.clone(), world.clients.clone())?;
    Ok(world.tally)
}

fn operate(world: &mut World, backup: &mut Option<Files>, rng: &mut Rng) -> Result<(), Finding> {
    let Some(process) = &world.process else {
        if let Some(repairing) = world.clients.repairing
            && !world.repair(repairing)?
        {
            return Ok(());
        }
        if rng.bool() {
            world.setup = Setup::random(rng);
        }
        return world.start();
    };
    let next_seq = process.journal.writer.view().tip.next_seq;
    let recent = Seq(next_seq.0.saturating_sub(rng.u64(..8)));
    match rng.u8(..47) {
        40..45 => world.rewrite_any(rng),
        45 | 46 => world.index(),
        0..4 => world.run(Operation::Mark, |it| it.journal.writer.background().mark()).map(drop),
        4..8 => {
            // Small segments seldom leave it anything to do.
            world.explores = true;
            world.run(Operation::Fill, |it| it.journal.writer.background().fill()).map(drop)
        }
        8 | 9 => world.run(Operation::Rotate, |it| it.journal.rotate()).map(drop),
        10 | 11 => world.run(Operation::Stop, |it| it.journal.writer.close()).map(drop),
        12 | 13 => {
            let (force, clients) = (rng.bool(), &mut world.clients);
            let held = clients.position.filter(|_| !force).map_or(recent, |at| Seq(at.0 + 1));
            clients.keep_from = clients.keep_from.max(recent.min(held));
            world.run(Operation::Retention, |it| it.vacuum(recent, force)).map(drop)
        }
        18 if recent > Seq(0) => {
            world.clients.saving = Some(recent);
            if world.run(Operation::Acknowledge, |it| it.acknowledge(recent))?.is_some() {
                world.clients.position = Some(recent);
            }
            Ok(())
        }
        14 | 15 => {
            *backup = Some(process.disk.files());
            Ok(())
        }
        16 | 17 if world.sabotage.is_none() => world.suffer_at_random(backup.take()),
        _ => {
            (0..rng.u8(1..5)).for_each(|_| world.clients.produce_at_random(rng));
            world.append(rng.u8(..4) == 0)
        }
    }
}

fn states(tally: &Tally) -> u64 {
    tally.values().sum()
}

/// Runs histories from one seed upwards until they are enough. Returns the last seed and the total.
///
/// They are counted in the order of their seeds, so the threads' timing decides nothing.
fn histories(first: u64, cores: usize, is_enough: impl Fn(&Tally) -> bool) -> (u64, Tally) {
    let next = &AtomicU64::new(first);
    thread::scope(|scope| {
        // The workers end once the receiver is dropped.
        let (sender, receiver) = mpsc::channel();
        for sender in vec![sender; cores] {
            scope.spawn(move || {
                loop {
                    let seed = next.fetch_add(1, Ordering::Relaxed);
                    let result = std::panic::catch_unwind(|| history(seed, None));
                    let result = result.unwrap_or_else(|_| Err(Finding::Other("a panic".into())));
                    if sender.send((seed, result)).is_err() {
                        break;
                    }
                }
            });
        }
        let (mut seed, mut early, mut total) = (first, BTreeMap::new(), Tally::new());
        loop {
            match early.remove(&seed) {
                None => early.extend([receiver.recv().unwrap()]),
                Some(Err(finding)) => panic!("{finding}\nreplay with INKWAL_SEED={seed}"),
                Some(Ok(tally)) => {
                    for (operation, count) in tally {
                        *total.entry(operation).or_default() += count;
                    }
                    if is_enough(&total) {
                        return (seed, total);
                    }
                    seed += 1;
                }
            }
        }
    })
}

#[test]
fn no_crash_loses_repeats_or_invents_an_event() {
    if let Some(seed) = setting("INKWAL_SEED") {
        let tally = history(seed, None).unwrap_or_else(|finding| panic!("{finding}"));
        return println!("crash states: {tally:?}");
    }
    let wanted = setting("INKWAL_CRASH_STATES").unwrap_or(STATES);
    let (first, cores) = (first_seed(), thread::available_parallelism().map_or(1, usize::from));
    println!("seeds from {first}");
    let (last, tally) = histories(first, cores, |tally| {
        let (has_all, states) = (tally.len() == Operation::Repair as usize + 1, states(tally));
        assert!(has_all || states < 100 * STATES, "an operation is never crashed: {tally:?}");
        has_all && states >= wanted
    });
    println!("{} crash states from seeds {first} to {last}: {tally:?}", states(&tally));
}

#[test]
fn the_same_seeds_give_the_same_run_on_any_number_of_cores() {
    let run = |cores| histories(first_seed(), cores, |tally| states(tally) >= 100);
    assert_eq!(run(1), run(2));
}

fn reports_a_loss(sabotage: Sabotage) {
    let findings = (0..500).filter_map(|seed| history(seed, Some(sabotage)).err());
    let loss = findings.into_iter().find(|finding| matches!(finding, Finding::Loss(_)));
    println!("{}", loss.expect("the sabotage went unnoticed"));
}

#[test]
fn without_the_data_sync_it_reports_a_loss() {
    reports_a_loss(Sabotage::DataSync);
}

#[test]
fn without_the_directory_sync_it_reports_a_loss() {
    reports_a_loss(Sabotage::DirectorySync);
}

#[test]
fn without_the_sync_at_recovery_it_reports_a_loss() {
    reports_a_loss(Sabotage::RecoverySync);
}
