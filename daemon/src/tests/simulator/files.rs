//! What a file system holds, what of that is durable, and what a power cut makes of the rest.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use fastrand::Rng;

pub(super) const SECTOR_BYTES: usize = 512;

/// A change to a file that has not been synced.
#[derive(Debug, Clone)]
enum Change {
    Resize(usize),
    /// `durable` once a synchronous write has returned, which syncs nothing but itself.
    Write {
        offset: usize,
        bytes: Arc<[u8]>,
        durable: bool,
    },
}

impl Change {
    fn apply(&self, file: &mut Vec<u8>) {
        match self {
            Change::Resize(size) => resize(file, *size),
            Change::Write { offset, bytes, .. } => {
                resize(file, file.len().max(offset + bytes.len()));
                file[*offset..][..bytes.len()].copy_from_slice(bytes);
            }
        }
    }

    /// Any of it, or nonsense in its place. Only bytes outside its range are safe.
    fn apply_badly(&self, file: &mut Vec<u8>, rng: &mut Rng) {
        let (offset, bytes) = match (self, rng.u8(..8)) {
            (Change::Write { durable: true, .. }, _) | (_, 0 | 1) => return self.apply(file),
            (Change::Write { offset, bytes, .. }, 3..) => (*offset, bytes),
            _ => return,
        };
        // The size and the data reach the device apart.
        let end = offset + bytes.len();
        let size = file.len().max(if rng.u8(..4) == 0 { rng.usize(offset..=end) } else { end });
        resize(file, size);
        let sectors = file[offset.min(size)..end.min(size)].chunks_mut(SECTOR_BYTES);
        let (style, split) = (rng.u8(..4), rng.usize(..=sectors.len()));
        for (index, (old, new)) in sectors.zip(bytes.chunks(SECTOR_BYTES)).enumerate() {
            let (len, arrives) = match style {
                0 => (old.len(), index < split),
                1 => (old.len(), index >= split),
                2 => (old.len(), rng.bool()),
                _ if rng.bool() => (old.len(), true),
                _ => (rng.usize(..=old.len()), rng.bool()),
            };
            if arrives {
                old[..len].copy_from_slice(&new[..len]);
            } else if style == 3 {
                rng.fill(&mut old[..len]);
            }
        }
    }
}

/// `Vec::resize` takes a byte at a time in an unoptimised build.
fn resize(file: &mut Vec<u8>, size: usize) {
    file.truncate(size);
    file.extend_from_slice(&vec![0; size - file.len()]);
}

#[derive(Debug, Clone, Default)]
pub(super) struct Inode {
    /// What an ordinary read gets.
    pub(super) cache: Arc<Vec<u8>>,
    device: Arc<Vec<u8>>,
    unsynced: Vec<Change>,
    /// Whether the cache holds bytes that a failed sync has lost.
    stale: bool,
}

impl Inode {
    pub(super) fn holding(bytes: Vec<u8>) -> Self {
        let bytes = Arc::new(bytes);
        Inode { cache: bytes.clone(), device: bytes, ..Inode::default() }
    }

    fn change(&mut self, change: Change) {
        change.apply(Arc::make_mut(&mut self.cache));
        self.unsynced.push(change);
    }

    pub(super) fn resize(&mut self, size: usize) {
        self.change(Change::Resize(size));
    }

    pub(super) fn write(&mut self, offset: usize, bytes: &[u8]) {
        self.change(Change::Write { offset, bytes: bytes.into(), durable: false });
    }

    /// Makes the latest write durable.
    pub(super) fn sync_last_write(&mut self) {
        if let Some(Change::Write { durable, .. }) = self.unsynced.last_mut() {
            *durable = true;
        }
    }

    /// What a direct read gets, durable or not.
    pub(super) fn beneath_cache(&self) -> Arc<Vec<u8>> {
        if !self.stale {
            return self.cache.clone();
        }
        let mut bytes = Vec::clone(&self.device);
        self.unsynced.iter().for_each(|change| change.apply(&mut bytes));
        Arc::new(bytes)
    }

    pub(super) fn sync(&mut self) {
        self.device = self.beneath_cache();
        self.unsynced.clear();
    }

    /// As Linux does: the pages count as clean, so no later sync writes them, and reads still get them.
    pub(super) fn fail_sync(&mut self, rng: &mut Rng) {
        self.device = Arc::new(self.after_power_cut(rng));
        self.unsynced = vec![Change::Resize(self.cache.len())];
        self.stale = true;
    }

    pub(super) fn evict(&mut self) {
        (self.cache, self.stale) = (self.beneath_cache(), false);
    }

    fn after_power_cut(&self, rng: &mut Rng) -> Vec<u8> {
        let mut bytes = Vec::clone(&self.device);
        self.unsynced.iter().for_each(|change| change.apply_badly(&mut bytes, rng));
        bytes
    }

    fn is_settled(&self) -> bool {
        let is_durable = |change: &Change| matches!(change, Change::Write { durable: true, .. });
        !self.stale && self.unsynced.iter().all(is_durable)
    }
}

/// Gives names to inodes or takes them away, all or none. A rename has two.
type Relink = Vec<(String, Option<usize>)>;

/// A whole file system. Cloning it is what a killed process leaves: all of it, synced or not.
#[derive(Debug, Clone, Default)]
pub(super) struct Files {
    /// A directory has an empty one.
    pub(super) inodes: Vec<Inode>,
    pub(super) names: BTreeMap<String, usize>,
    durable_names: BTreeMap<String, usize>,
    unsynced: Vec<Relink>,
    /// How much all files together may take.
    pub(super) capacity_bytes: Option<usize>,
}

pub(super) fn parent(path: &str) -> &str {
    path.rsplit_once('/').map_or("", |(parent, _)| parent)
}

fn relink(names: &mut BTreeMap<String, usize>, change: &Relink) {
    for (name, inode) in change {
        match inode {
            Some(inode) => names.insert(name.clone(), *inode),
            None => names.remove(name),
        };
    }
}

impl Files {
    pub(super) fn relink(&mut self, change: Relink) {
        relink(&mut self.names, &change);
        self.unsynced.push(change);
    }

    /// Renames files or directories, all in one step. A directory takes its content along, so the
    /// names in it must be durable: a power cut could otherwise undo them under either path.
    pub(super) fn rename(&mut self, moves: &[(&str, &str)]) {
        let (mut removed, mut added) = (Relink::new(), Relink::new());
        for (from, to) in moves {
            let inside = format!("{from}/");
            let is_unsynced = self.unsynced.iter().any(|change| change[0].0.starts_with(&inside));
            assert!(!is_unsynced, "{from} is renamed before it is synced");
            for (name, inode) in &self.names {
                if name == from || name.starts_with(&inside) {
                    removed.push((name.clone(), None));
                    added.push((format!("{to}{}", &name[from.len()..]), Some(*inode)));
                }
            }
        }
        self.relink([removed, added].concat());
    }

    pub(super) fn create(&mut self, path: &str, inode: Inode) -> usize {
        self.inodes.push(inode);
        self.relink(vec![(path.to_owned(), Some(self.inodes.len() - 1))]);
        self.inodes.len() - 1
    }

    pub(super) fn sync_dir(&mut self, dir: &str) {
        for change in self.unsynced.extract_if(.., |change| parent(&change[0].0) == dir) {
            relink(&mut self.durable_names, &change);
        }
    }

    /// Replaces a file, or deletes it, behind the log's back and for good.
    pub(super) fn set(&mut self, path: &str, bytes: Option<Vec<u8>>) {
        match bytes {
            Some(bytes) => drop(self.create(path, Inode::holding(bytes))),
            None => self.relink(vec![(path.to_owned(), None)]),
        }
        self.sync_dir(parent(path));
    }

    pub(super) fn contents(&self) -> impl Iterator<Item = (&str, &[u8])> {
        self.names.iter().map(|(name, inode)| (name.as_str(), self.inodes[*inode].cache.as_slice()))
    }

    pub(super) fn get(&self, path: &str) -> Option<&[u8]> {
        Some(&self.inodes[*self.names.get(path)?].cache)
    }

    pub(super) fn used_bytes(&self) -> usize {
        self.contents().map(|(_, bytes)| bytes.len()).sum()
    }

    pub(super) fn free_bytes(&self) -> usize {
        self.capacity_bytes.map_or(1 << 40, |capacity| capacity.saturating_sub(self.used_bytes()))
    }

    /// Whether a power cut would change nothing.
    pub(super) fn is_settled(&self) -> bool {
        self.unsynced.is_empty()
            && self.names.values().all(|inode| self.inodes[*inode].is_settled())
    }

    /// One of the states that a power cut can leave. Unsynced changes arrive in no order.
    pub(super) fn after_power_cut(&self, rng: &mut Rng) -> Files {
        let mut found = self.durable_names.clone();
        self.unsynced.iter().filter(|_| rng.bool()).for_each(|change| relink(&mut found, change));
        let mut left = Files { capacity_bytes: self.capacity_bytes, ..Files::default() };
        // A directory sorts before what is in it.
        for (name, inode) in found {
            if parent(&name).is_empty() || left.names.contains_key(parent(&name)) {
                left.names.insert(name, left.inodes.len());
                left.inodes.push(match &self.inodes[inode] {
                    inode if inode.unsynced.is_empty() && !inode.stale => inode.clone(),
                    inode => Inode::holding(inode.after_power_cut(rng)),
                });
            }
        }
        left.durable_names.clone_from(&left.names);
        left
    }
}

impl fmt::Display for Files {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut files = self.contents().filter(|(name, _)| name.contains("/wal/"));
        files.try_for_each(|(name, bytes)| writeln!(f, "    {name} {}", bytes.len()))
    }
}
