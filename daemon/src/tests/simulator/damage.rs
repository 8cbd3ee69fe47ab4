//! Damage that no crash could do, and the operator who repairs it.

use std::time::Duration;

use fastrand::Rng;
use inkwal_wal::Error;
use inkwal_wal::raw::{COMMIT_HEADER_BYTES, Goal, Repair, SEGMENT_HEADER_BYTES};

use super::audit::{Finding, ensure, walk};
use super::clients::Repairing;
use super::disk::SimDisk;
use super::files::{Files, SECTOR_BYTES};
use super::process::{DIR, host, store, wait};
use super::world::{Operation, World};
use crate::journal::notes_through;

/// The end of a commit's header depends on its place alone, so a repair does without it.
const PLACE_BYTES: usize = 8;

pub(super) fn plan(
    disk: &SimDisk,
    repairing: Repairing,
    rng: &mut Rng,
) -> Result<Option<Repair>, Error> {
    wait(Duration::from_secs(3600));
    let Repairing { drop_after, restored, .. } = repairing;
    let goal = Goal { drop_after, restored, notes_through };
    Repair::plan(store(disk), &goal, host(rng), &mut |_, _| {})
}

/// `inkwald repair --yes`.
pub(super) fn repair(disk: &SimDisk, repairing: Repairing, rng: &mut Rng) -> Result<(), Error> {
    plan(disk, repairing, rng)?.map_or(Ok(()), Repair::apply)
}

pub(super) fn in_wal(name: &str) -> String {
    format!("{DIR}/wal/{name}")
}

fn segments(files: &Files) -> impl Iterator<Item = (&str, &[u8])> {
    files.contents().filter(|(name, _)| name.ends_with(".wal"))
}

fn header(segment: &[u8]) -> Option<&[u8]> {
    segment.get(..SEGMENT_HEADER_BYTES as usize)
}

/// Does one kind of damage. Returns whether it hit the head.
fn damage(files: &mut Files, rng: &mut Rng) -> bool {
    let names = Vec::from_iter(segments(files).map(|(name, _)| name.to_owned()));
    let path = match rng.u8(..8) {
        0 => in_wal("head"),
        1 | 2 => in_wal("manifest"),
        3 | 4 => names.last().cloned().unwrap_or_default(),
        _ => rng.choice(&names).cloned().unwrap_or_default(),
    };
    let Some(mut bytes) = files.get(&path).filter(|bytes| !bytes.is_empty()).map(Vec::from) else {
        return false;
    };
    let is_head = path == in_wal("head");
    let header_bytes = SEGMENT_HEADER_BYTES as usize;
    let from = if bytes.len() > header_bytes && rng.u8(..5) != 0 { header_bytes } else { 0 };
    let at = rng.usize(from..bytes.len());
    let sector = at - at % SECTOR_BYTES;
    let range = sector..bytes.len().min(sector + SECTOR_BYTES * rng.usize(1..6));
    match rng.u8(..8) {
        0 => bytes.clear(),
        // With one slot left, the head is only a little older, and a loss past it looks like a tear.
        _ if is_head => rng.fill(&mut bytes),
        1 => bytes.truncate([at, sector][rng.usize(..2)]),
        2 => bytes[range].fill(0),
        3 => rng.fill(&mut bytes[range]),
        4 if path.ends_with(".wal") => {
            let other = rng.choice(&names).unwrap();
            let swapped = files.get(other).unwrap().to_vec();
            files.set(other, Some(std::mem::replace(&mut bytes, swapped)));
        }
        5 => bytes[at.min(sector + rng.usize(..COMMIT_HEADER_BYTES))] ^= 1 << rng.u8(..8),
        _ => bytes[at] ^= 1 << rng.u8(..8),
    }
    files.set(&path, Some(bytes).filter(|bytes| !bytes.is_empty()));
    is_head
}

impl World {
    /// Stops the daemon, has `damage` change its files, and notes which batches that has hit.
    pub(super) fn suffer(
        &mut self,
        damage: impl FnOnce(&mut Files, &mut Rng) -> Repairing,
    ) -> Result<(), Finding> {
        self.leave_room(None);
        let process = self.process.as_mut().expect("the daemon is running");
        // Past the mark, rot cannot be told from a tear.
        match self.rng.bool() {
            true => process.journal.writer.close()?,
            false => drop(process.journal.writer.background().mark()?),
        }
        let before = process.disk.files().after_power_cut(&mut self.rng);
        let mut after = before.clone();
        self.clients.repairing = Some(damage(&mut after, &mut self.rng));

        // A file is placed by its header, or failing that by its name. With both wrong, its commits
        // cannot be told from copies inside an event, so a repair may record them as lost.
        let can_place_all = segments(&after).all(|(_, bytes)| {
            header(bytes).is_some()
                && segments(&before).any(|(_, old)| header(old) == header(bytes))
        });
        let compressed = process.journal.writer.reader().compressed();
        walk(process, |segment, _, commit| {
            let (start, len) = (commit.offset as usize, commit.header.body_bytes as usize);
            let (body, file) = (start + COMMIT_HEADER_BYTES, in_wal(&segment.file_name()));
            let good = before.get(&file).unwrap();
            let is_spared = segments(&after).any(|(name, bytes)| {
                // Parity may spare more of a compressed file, but a repair need not count on that.
                if compressed.file_bytes(segment.id).is_some() {
                    return name == file && bytes == good;
                }
                let parts = [start..body - PLACE_BYTES, body..body + len];
                (name == file || can_place_all)
                    && parts.into_iter().all(|part| bytes.get(part.clone()) == good.get(part))
            });
            for batch in &mut self.clients.batches {
                let is_here =
                    batch.receipt.is_some_and(|at| at.commit_hash() == commit.header.hash);
                batch.is_damaged |= is_here && !is_spared;
            }
            Ok(())
        })?;
        (self.process, self.files, self.clients.has_repaired) = (None, after, true);
        self.clients.give_up();
        Ok(())
    }

    /// Damage, a cut on purpose, or the return of a backup, alone or together.
    pub(super) fn suffer_at_random(&mut self, backup: Option<Files>) -> Result<(), Finding> {
        let receipts = self.clients.batches.iter().filter_map(|batch| batch.receipt);
        let ends = Vec::from_iter(receipts.map(|receipt| receipt.last_seq()));
        self.suffer(|files, rng| {
            let (mut repairing, whole) = (Repairing::default(), files.clone());
            match (rng.u8(..8), backup) {
                (0 | 1, _) => repairing.drop_after = rng.choice(ends),
                (2 | 3, Some(backup)) => {
                    *files = backup.after_power_cut(rng);
                    files.capacity_bytes = None;
                    repairing.restored = true;
                }
                (4, Some(backup)) => {
                    let manifest = in_wal("manifest");
                    files.set(&manifest, backup.get(&manifest).map(Vec::from));
                }
                _ => repairing.head_is_lost = damage(files, rng),
            }
            for _ in 0..[0, 0, 1, 2][rng.usize(..4)] {
                repairing.head_is_lost |= damage(files, rng);
            }
            // With nothing of the journal left, a repair rightly refuses.
            let has_header = segments(files).any(|(name, bytes)| {
                whole.get(name).and_then(header).is_some_and(|old| Some(old) == header(bytes))
            });
            if repairing.head_is_lost && !has_header {
                files.set(&in_wal("head"), whole.get(&in_wal("head")).map(Vec::from));
            }
            repairing
        })
    }

    /// Runs the repair that is due. Returns whether it got to its end.
    pub(super) fn repair(&mut self, repairing: Repairing) -> Result<bool, Finding> {
        let disk = self.setup.disk(self.files.clone(), self.sabotage, &mut self.rng);
        let planned = plan(&disk, repairing, &mut self.rng)?;
        if let Some(plan) = planned.filter(|_| self.is_traced) {
            println!("{repairing:?}\n{}{plan}", self.files);
        }
        let is_same = self.files.contents().eq(disk.state().files.contents());
        ensure!(is_same, "the plan changed a file");
        let work = |world: &mut World| repair(&disk, repairing, &mut world.rng);
        Ok(self.perform(Operation::Repair, &disk, work)?.is_some())
    }
}
