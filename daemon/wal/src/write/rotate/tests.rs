//! Changing segments on a disk that reports free blocks and yet takes no new file.

use std::io;
use std::sync::atomic::{AtomicUsize, Ordering};

use inkwal_proto::Event;

use super::*;
use crate::WriteMode;
use crate::disk::{Disk, File, FileId, Lock, RealDisk};
use crate::host::Host;
use crate::store::Store;

/// Holds how many more files it will create.
#[derive(Debug)]
struct FewInodes(AtomicUsize);

impl Disk for FewInodes {
    fn open(&self, path: &Path, access: Access) -> io::Result<Box<dyn File>> {
        if access == Access::Create {
            let left = self.0.load(Ordering::Relaxed).checked_sub(1);
            self.0.store(left.ok_or(ErrorKind::StorageFull)?, Ordering::Relaxed);
        }
        RealDisk.open(path, access)
    }

    fn create_dir(&self, path: &Path) -> io::Result<()> {
        RealDisk.create_dir(path)
    }

    fn list(&self, dir: &Path) -> io::Result<Vec<String>> {
        RealDisk.list(dir)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        RealDisk.rename(from, to)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        RealDisk.remove(path)
    }

    fn sync_dir(&self, dir: &Path) -> io::Result<()> {
        RealDisk.sync_dir(dir)
    }

    fn identify(&self, path: &Path) -> io::Result<FileId> {
        RealDisk.identify(path)
    }

    fn lock(&self, dir: &Path) -> io::Result<Lock> {
        RealDisk.lock(dir)
    }

    fn free_bytes(&self, dir: &Path) -> io::Result<u64> {
        RealDisk.free_bytes(dir)
    }

    fn direct_alignment(&self, path: &Path) -> io::Result<Option<u32>> {
        RealDisk.direct_alignment(path)
    }
}

#[test]
fn with_no_inode_left_a_rotation_or_a_drop_is_refused_and_the_log_goes_on() {
    for write_mode in [WriteMode::Direct, WriteMode::Fsync] {
        let folder = tempfile::tempdir().unwrap();
        let disk = Arc::new(FewInodes(usize::MAX.into()));
        let allow = |files| disk.0.store(files, Ordering::Relaxed);
        let store = Store::new(disk.clone(), folder.path());
        crate::init::init(&store, &mut Host::real().unwrap()).unwrap();
        let options = Options { write_mode, ..Options::default() };
        let open = || {
            let host = Host::real().unwrap();
            crate::recover::open(store.clone(), &options, host, &mut |_, _| {}).unwrap().writer
        };
        let append = |writer: &mut Writer| writer.append(&[Event::new()], Room::Shared).unwrap();

        let mut writer = open();
        append(&mut writer);
        // With one, it is the manifest that finds none.
        for files in [0, 1] {
            allow(files);
            assert!(matches!(writer.rotate(Room::Shared), Err(Error::Full)), "{files}");
            assert_eq!(store.list(&store.wal()).unwrap().len(), 3, "a file was left behind");
            append(&mut writer);
        }
        allow(2);
        writer.rotate(Room::Shared).unwrap();
        assert!(matches!(writer.unlist_oldest(1), Err(Error::Full)));
        assert_eq!(append(&mut writer).seq(), Seq(4));

        drop(writer);
        let view = open().view().clone();
        assert_eq!((view.first_seq(), view.active().first_seq), (Seq(1), Seq(4)));
        assert_eq!(view.tip.last_seq(), Seq(4));
    }
}
