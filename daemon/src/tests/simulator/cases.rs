//! Directed histories: ways in which other logs have failed, and damage that takes some setting up.
//! Each runs in every write mode, and ends in a power cut.

use fastrand::Rng;
use inkwal_proto::{Gap, Seq};
use inkwal_wal::raw::{COMMIT_HEADER_BYTES, Origin, Segment, View};
use inkwal_wal::{Error, WriteMode};
use nix::errno::Errno;

use super::audit::{Finding, audit};
use super::clients::Repairing;
use super::damage::{self, in_wal};
use super::disk::{Moment, Sabotage};
use super::files::{Files, SECTOR_BYTES};
use super::process::{MODES, Setup};
use super::runs::first_seed;
use super::world::{Operation, World};

type Case = fn(&mut World) -> Result<(), Finding>;

fn run(case: Case, mode: WriteMode, seed: u64, sabotage: Option<Sabotage>) -> Result<(), Finding> {
    let mut world = World::new(Setup::plain(mode), Rng::with_seed(seed));
    world.start()?;
    world.store(b"first")?;
    world.kill();
    world.sabotage = sabotage;
    world.start()?;
    case(&mut world)?;
    world.cut_power();
    world.check(world.files.clone(), world.clients.clone())
}

fn holds(case: Case) {
    let seed = first_seed();
    for mode in MODES {
        run(case, mode, seed, None).unwrap_or_else(|found| panic!("{mode}, seed {seed}: {found}"));
    }
}

/// Shows that the case does depend on the step that the sabotage takes away.
fn holds_only_without(sabotage: Sabotage, case: Case) {
    holds(case);
    let fails = |seed| MODES.iter().any(|mode| run(case, *mode, seed, Some(sabotage)).is_err());
    assert!((0..64).any(fails), "the case holds under {sabotage:?} too");
}

impl World {
    fn view(&self) -> View {
        self.process.as_ref().expect("the daemon is running").journal.writer.view().clone()
    }

    fn store(&mut self, payload: &[u8]) -> Result<usize, Finding> {
        let batch = self.clients.produce(0, None, &[payload]);
        self.append(false)?;
        assert!(self.is_stored(batch));
        Ok(batch)
    }

    fn is_stored(&self, batch: usize) -> bool {
        self.clients.batches[batch].receipt.is_some()
    }

    fn kill_as_soon_as(&mut self, is_reached: impl Fn(&Files) -> bool) {
        self.kill_at(self.latest.0.iter().position(|moment| is_reached(&moment.files)).unwrap());
    }

    /// Kills the daemon with this payload written and not synced. Returns its batch.
    fn kill_before_sync(&mut self, payload: &[u8]) -> Result<usize, Finding> {
        let (batch, path) = (self.store(payload)?, in_wal(&self.view().active().file_name()));
        let event = self.clients.batches[batch].events[0].clone();
        self.kill_as_soon_as(|files| {
            memchr::memmem::find(files.get(&path).unwrap(), event.encoded()).is_some()
        });
        Ok(batch)
    }

    /// Has `tear` spoil a commit in flight, which a start must then cut and a resend store.
    fn survives_tear(&mut self, payload: &[u8], tear: fn(&mut [u8])) -> Result<(), Finding> {
        let active = self.view().active();
        let (batch, path) = (self.kill_before_sync(payload)?, in_wal(&active.file_name()));
        let mut bytes = self.files.get(&path).unwrap().to_vec();
        tear(&mut bytes[active.end_offset as usize..]);
        self.files.set(&path, Some(bytes));
        self.start()?;
        assert!(!self.is_stored(batch) && self.view().active().origin == Origin::Cut);
        self.append(false)?;
        assert!(self.is_stored(batch));
        Ok(())
    }

    /// Copies of the newest commit, of which one starts on a sector wherever the whole is put.
    fn copies_of_the_last_commit(&self) -> Vec<u8> {
        let (active, process) = (self.view().active(), self.process.as_ref().unwrap());
        let (files, end) = (process.disk.files(), active.end_offset as usize);
        let commit = &files.get(&in_wal(&active.file_name())).unwrap()[end - SECTOR_BYTES..end];
        [commit, &[0]].concat().repeat(SECTOR_BYTES)
    }

    /// Damages one of three commits, repairs that, and returns the gaps.
    fn repairs(&mut self, payload: &[u8], spoil: fn(&mut [u8])) -> Result<Vec<Gap>, Finding> {
        let active = self.view().active();
        self.store(payload)?;
        self.store(b"last")?;
        self.suffer(|files, _| {
            let path = in_wal(&active.file_name());
            let mut bytes = files.get(&path).unwrap().to_vec();
            spoil(&mut bytes[active.end_offset as usize..]);
            files.set(&path, Some(bytes));
            Repairing::default()
        })?;
        self.repair(Repairing::default())?;
        self.start()?;
        Ok(self.view().gaps().collect())
    }
}

#[test]
fn a_resend_answered_from_bytes_that_were_only_cached_survives_a_power_cut() {
    holds_only_without(Sabotage::RecoverySync, |world| {
        let batch = world.kill_before_sync(b"only in the cache")?;
        world.start()?;
        assert!(world.is_stored(batch));
        world.append(false)
    });
}

#[test]
fn an_append_after_a_kill_between_the_manifests_rename_and_its_sync_survives_a_power_cut() {
    holds_only_without(Sabotage::RecoverySync, |world| {
        let old = world.files.get(&in_wal("manifest")).unwrap().to_vec();
        world.run(Operation::Rotate, |process| process.journal.rotate())?;
        world.kill_as_soon_as(|files| files.get(&in_wal("manifest")) != Some(&old));
        world.start()?;
        world.store(b"in a segment whose listing was not synced").map(drop)
    });
}

#[test]
fn bytes_that_a_failed_sync_lost_and_the_cache_still_serves_are_not_trusted() {
    holds_only_without(Sabotage::DeviceRead, |world| {
        let batch = world.clients.produce(0, None, &[&[7; 2000]]);
        // A direct write first claims its blocks.
        let steps_before_sync =
            if world.setup.options.write_mode == WriteMode::Fsync { 1 } else { 2 };
        world.fault = Some((steps_before_sync, Errno::EIO));
        world.append(false)?;
        assert!(world.process.is_none() && !world.is_stored(batch));
        world.start()?;
        world.append(false)
    });
}

#[test]
fn a_commit_whose_later_sectors_alone_arrived_is_cut() {
    holds(|world| world.survives_tear(&[7; 2000], |commit| commit[..SECTOR_BYTES].fill(0)));
}

#[test]
fn a_commit_that_ends_in_zeros_is_cut() {
    holds(|world| world.survives_tear(&[7; 2000], |commit| commit[SECTOR_BYTES..].fill(0)));
}

#[test]
fn a_copy_of_the_journal_inside_a_torn_commit_is_no_commit() {
    holds(|world| {
        let payload = world.copies_of_the_last_commit();
        world.survives_tear(&payload, |commit| commit[..SECTOR_BYTES].fill(0))
    });
}

#[test]
fn a_refusal_among_pipelined_requests_and_lost_replies_make_no_duplicate() {
    holds(|world| {
        world.process.as_mut().unwrap().gate.limits.event_bytes = 100;
        let payloads = [&b"small"[..], &[7; 200], b"small too"];
        let batches = payloads.map(|payload| world.clients.produce(0, None, &[payload]));
        world.explores = true;
        world.append(true)?;
        assert!(world.is_stored(batches[0]) && !world.is_stored(batches[1]));
        // Under the default limits, only the producer's order can keep the second out.
        world.cut_power();
        world.start()?;
        world.append(false)?;
        assert!(world.is_stored(batches[2]));
        Ok(())
    });
}

#[test]
fn a_resend_of_a_stored_request_gets_its_receipt_from_a_full_disk() {
    holds(|world| {
        world.clients.produce(0, None, &[b"stored"]);
        world.append(true)?;
        world.kill();
        world.leave_room(Some(0));
        world.start()?;
        let new = world.clients.produce(0, None, &[b"new"]);
        world.append(false)?;
        assert!(!world.is_stored(new));
        world.leave_room(None);
        world.store(b"once there is room").map(drop)
    });
}

#[test]
fn with_no_free_byte_a_torn_journal_starts_is_read_and_stops_and_is_cut_later() {
    holds(|world| {
        let path = in_wal(&world.view().active().file_name());
        world.kill();
        let torn = [world.files.get(&path).unwrap(), b"torn"].concat();
        world.files.set(&path, Some(torn));
        world.leave_room(Some(0));
        world.explores = true;
        world.start()?;
        assert_eq!(world.view().segments().count(), 1);
        assert!(world.run(Operation::Stop, |process| process.journal.writer.close())?.is_some());
        world.start()?;
        world.leave_room(None);
        world.store(b"once there is room")?;
        assert_eq!(world.view().active().origin, Origin::Cut);
        Ok(())
    });
}

#[test]
fn rot_in_the_last_commit_under_the_head_mark_is_refused_and_not_cut() {
    holds(|world| {
        let active = world.view().active();
        world.store(b"acknowledged")?;
        world.suffer(|files, _| {
            let path = in_wal(&active.file_name());
            let mut bytes = files.get(&path).unwrap().to_vec();
            bytes[active.end_offset as usize + COMMIT_HEADER_BYTES] ^= 1;
            files.set(&path, Some(bytes));
            Repairing::default()
        })?;
        let disk = world.setup.disk(world.files.clone(), None, &mut world.rng);
        assert!(matches!(world.setup.start(&disk, &mut world.rng), Err(Error::Damaged(_))));
        assert!(world.files.contents().eq(disk.files().contents()));
        Ok(())
    });
}

#[test]
fn a_repair_takes_no_commit_out_of_an_event() {
    holds(|world| {
        let payload = world.copies_of_the_last_commit();
        let gaps = world.repairs(&payload, |commit| commit[..SECTOR_BYTES].fill(0))?;
        assert_eq!(gaps, [Gap::new(Seq(2), Seq(2))]);
        Ok(())
    });
}

#[test]
fn a_repair_keeps_a_commit_that_has_lost_only_its_headers_crc() {
    holds(|world| {
        world.explores = true;
        assert_eq!(world.repairs(b"whole", |commit| commit[COMMIT_HEADER_BYTES - 1] ^= 1)?, []);
        Ok(())
    });
}

#[test]
fn a_repair_reads_around_a_sector_that_the_device_cannot() {
    holds(|world| {
        let path = in_wal(&world.view().active().file_name());
        world.store(&[7; 12_000])?;
        world.store(b"after the bad sector")?;
        world.suffer(|_, _| Repairing::default())?;
        world.clients.batches[1].is_damaged = true;
        let disk = world.setup.disk(world.files.clone(), None, &mut world.rng);
        disk.state().unreadable = Some((world.files.names[&path], 10_000));
        damage::repair(&disk, Repairing::default(), &mut world.rng)?;
        world.files = disk.files();
        world.start()?;
        assert_eq!(Vec::from_iter(world.view().gaps()), [Gap::new(Seq(2), Seq(2))]);
        Ok(())
    });
}

#[test]
fn a_repair_with_no_room_changes_nothing() {
    holds(|world| {
        world.suffer(|files, _| {
            files.set(&in_wal("manifest"), None);
            Repairing::default()
        })?;
        world.leave_room(Some(4096));
        let disk = world.setup.disk(world.files.clone(), None, &mut world.rng);
        let refused = damage::repair(&disk, Repairing::default(), &mut world.rng);
        assert!(matches!(refused, Err(Error::Full)));
        assert!(world.files.contents().eq(disk.files().contents()));
        world.leave_room(None);
        Ok(())
    });
}

#[test]
fn a_repair_finds_the_commits_with_no_manifest_head_or_segment_header() {
    holds(|world| {
        let path = in_wal(&world.view().active().file_name());
        let repairing = Repairing { head_is_lost: true, ..Repairing::default() };
        world.suffer(|files, _| {
            let mut bytes = files.get(&path).unwrap().to_vec();
            bytes[..SECTOR_BYTES].fill(0);
            files.set(&path, Some(bytes));
            ["manifest", "head"].iter().for_each(|name| files.set(&in_wal(name), None));
            repairing
        })?;
        world.repair(repairing)?;
        world.start()?;
        assert!(world.is_stored(0) && world.view().gaps().next().is_none());
        Ok(())
    });
}

#[test]
fn a_rebuilt_manifest_does_not_bring_back_a_commit_that_was_cut() {
    holds(|world| {
        let active = world.view().active();
        world.survives_tear(b"resent", |commit| commit[COMMIT_HEADER_BYTES - 1] ^= 1)?;
        world.suffer(|files, _| {
            // As if the power had failed before the old segment was truncated.
            let path = in_wal(&active.file_name());
            let (_, torn) = files.contents().find(|(name, _)| name.ends_with(".torn")).unwrap();
            let bytes = [&files.get(&path).unwrap()[..active.end_offset as usize], torn, &[0; 8]];
            files.set(&path, Some(bytes.concat()));
            files.set(&in_wal("manifest"), None);
            Repairing::default()
        })?;
        world.repair(Repairing::default())?;
        world.start()?;
        assert!(world.view().gaps().next().is_none());
        Ok(())
    });
}

#[test]
fn large_commits_survive_a_crash_at_each_step_in_the_blocks_that_are_claimed_ahead() {
    holds(|world| {
        world.explores = true;
        world.store(&[7; 64 << 10])?;
        let active = world.view().active();
        let size_bytes = world.files.get(&in_wal(&active.file_name())).unwrap().len() as u64;
        let is_direct = world.setup.options.write_mode != WriteMode::Fsync;
        assert_eq!(size_bytes >= active.end_offset + (64 << 10), is_direct);
        world.store(&[0; 64 << 10])?;
        world.store(b"small")?;
        world.run(Operation::Fill, |it| it.journal.writer.background().fill()).map(drop)
    });
}

/// Stores a commit that spans several frames, and seals its segment.
fn seal_a_large_commit(world: &mut World) -> Result<Segment, Finding> {
    let mut noise = vec![0; 100_000];
    world.rng.fill(&mut noise);
    world.store(&noise)?;
    world.store(b"small")?;
    world.run(Operation::Rotate, |process| process.journal.rotate())?;
    Ok(world.view().manifest.sealed[0])
}

#[test]
fn a_sector_that_the_device_cannot_read_is_healed_and_no_crash_hides_that() {
    holds(|world| {
        let segment = seal_a_large_commit(world)?;
        world.run(Operation::Compress, |process| process.rewrite(segment))?;
        let inode = world.files.names[&in_wal(&segment.file_name())];
        let sector = Some((inode, world.rng.usize(..100_000)));
        let process = world.process.as_ref().unwrap();
        process.disk.state().unreadable = sector;
        audit(process, &mut world.clients)?;
        assert!(process.has_bad_blocks()?);

        world.run(Operation::Heal, |process| process.rewrite(segment))?;
        assert!(!world.process.as_ref().unwrap().has_bad_blocks()?);
        for Moment { files, .. } in &world.latest.0 {
            let is_healed = files.names[&in_wal(&segment.file_name())] != inode;
            let left = files.after_power_cut(&mut world.rng);
            let has_record = |(_, bytes)| memchr::memmem::find(bytes, b"healed segment").is_some();
            assert!(!is_healed || left.contents().any(has_record));
        }
        Ok(())
    });
}

#[test]
fn a_rewrite_with_no_room_changes_nothing() {
    holds(|world| {
        let segment = seal_a_large_commit(world)?;
        let before = world.files.clone();
        world.leave_room(Some((5 << 20) + 50_000));
        assert!(world.run(Operation::Compress, |process| process.rewrite(segment))?.is_none());
        assert!(before.contents().eq(world.files.contents()));
        world.leave_room(None);
        assert!(world.run(Operation::Compress, |process| process.rewrite(segment))?.is_some());
        Ok(())
    });
}
