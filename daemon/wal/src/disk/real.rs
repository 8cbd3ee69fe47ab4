//! The disk as Linux gives it.

use std::fs;
use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt};
use std::path::Path;

use rustix::fs::{Advice, AtFlags, CWD, FallocateFlags, Mode, OFlags, StatxFlags};
use rustix::io::Errno;

use super::aligned::MAX_ALIGNMENT;
use super::{Access, AlignedBuf, Disk, File, FileId, Lock};

const TMPFS_MAGIC: u64 = 0x0102_1994;
const RAMFS_MAGIC: u64 = 0x8584_58f6;

/// The machine's own file systems.
#[derive(Debug, Clone, Copy)]
pub struct RealDisk;

impl RealDisk {
    /// Whether `path` is on a file system that a power cut empties.
    pub fn is_in_memory(path: &Path) -> bool {
        let kind = rustix::fs::statfs(path).map(|stats| stats.f_type as u64 & 0xffff_ffff);
        matches!(kind, Ok(TMPFS_MAGIC | RAMFS_MAGIC))
    }
}

fn open(path: &Path, flags: OFlags, mode: u32) -> io::Result<fs::File> {
    // Without `NONBLOCK`, a FIFO that was planted in a copy of a journal would hang its reader. The
    // flag means nothing for a regular file.
    let flags = flags | OFlags::CLOEXEC | OFlags::NONBLOCK;
    Ok(rustix::fs::open(path, flags, Mode::from_raw_mode(mode))?.into())
}

impl Disk for RealDisk {
    fn open(&self, path: &Path, access: Access) -> io::Result<Box<dyn File>> {
        let flags = match access {
            Access::ReadDevice if self.direct_alignment(path)?.is_some() => OFlags::DIRECT,
            Access::Read | Access::ReadExact | Access::ReadDevice => OFlags::RDONLY,
            Access::Create | Access::CreateSecret => {
                OFlags::WRONLY | OFlags::CREATE | OFlags::TRUNC | OFlags::NOFOLLOW
            }
            Access::Overwrite => OFlags::WRONLY,
            Access::Append => OFlags::WRONLY | OFlags::APPEND,
            Access::Direct => OFlags::WRONLY | OFlags::DIRECT | OFlags::SYNC,
            // rustix gives `DSYNC` the value of `SYNC`.
            Access::DirectDsync => {
                OFlags::WRONLY | OFlags::DIRECT | OFlags::from_bits_retain(libc::O_DSYNC as u32)
            }
        };
        let file = open(path, flags, if access == Access::CreateSecret { 0o600 } else { 0o640 })?;
        let file = RealFile { file, flags };
        match access {
            Access::ReadExact => rustix::fs::fadvise(&file.file, 0, None, Advice::Random)?,
            Access::ReadDevice if !flags.contains(OFlags::DIRECT) => file.evict()?,
            _ => {}
        }
        Ok(Box::new(file))
    }

    fn create_dir(&self, path: &Path) -> io::Result<()> {
        fs::DirBuilder::new().mode(0o750).create(path)
    }

    fn list(&self, dir: &Path) -> io::Result<Vec<String>> {
        let name = |entry: fs::DirEntry| entry.file_name().to_string_lossy().into_owned();
        fs::read_dir(dir)?.map(|entry| entry.map(name)).collect()
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        fs::rename(from, to)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        fs::remove_file(path)
    }

    fn link(&self, existing: &Path, new: &Path) -> io::Result<()> {
        fs::hard_link(existing, new)
    }

    fn exchange(&self, one: &Path, other: &Path) -> io::Result<()> {
        Ok(rustix::fs::renameat_with(CWD, one, CWD, other, rustix::fs::RenameFlags::EXCHANGE)?)
    }

    fn remove_dir(&self, path: &Path) -> io::Result<()> {
        fs::remove_dir(path)
    }

    fn sync_dir(&self, dir: &Path) -> io::Result<()> {
        open(dir, OFlags::DIRECTORY, 0)?.sync_all()
    }

    fn identify(&self, path: &Path) -> io::Result<FileId> {
        // Asking for no time stamps keeps the kernel from making the next write's fine-grained,
        // which would cost that write an inode update.
        match rustix::fs::statx(CWD, path, AtFlags::empty(), StatxFlags::INO) {
            Ok(found) => {
                Ok((rustix::fs::makedev(found.stx_dev_major, found.stx_dev_minor), found.stx_ino))
            }
            Err(Errno::NOSYS) => fs::metadata(path).map(|found| (found.dev(), found.ino())),
            Err(error) => Err(error.into()),
        }
    }

    fn lock(&self, dir: &Path) -> io::Result<Lock> {
        let dir = open(dir, OFlags::DIRECTORY, 0)?;
        dir.try_lock()?;
        Ok(Box::new(dir))
    }

    fn free_bytes(&self, dir: &Path) -> io::Result<u64> {
        let stats = rustix::fs::statvfs(dir)?;
        // A file system that keeps no count, such as ramfs, reports no blocks at all.
        Ok(if stats.f_blocks == 0 {
            u64::MAX
        } else {
            stats.f_bavail.saturating_mul(stats.f_frsize)
        })
    }

    fn direct_alignment(&self, path: &Path) -> io::Result<Option<u32>> {
        match rustix::fs::statx(CWD, path, AtFlags::empty(), StatxFlags::DIOALIGN) {
            Ok(found) if found.stx_mask & StatxFlags::DIOALIGN.bits() != 0 => {
                let needed = found.stx_dio_offset_align.max(found.stx_dio_mem_align);
                let usable = found.stx_dio_offset_align != 0 && needed as usize <= MAX_ALIGNMENT;
                return Ok(usable.then_some(found.stx_dio_offset_align));
            }
            Ok(_) | Err(Errno::NOSYS) => {}
            Err(error) => return Err(error.into()),
        }
        // Older kernels and some file systems do not say. tmpfs takes the flag and means nothing.
        match open(path, OFlags::DIRECT, 0) {
            Ok(_) => Ok((!RealDisk::is_in_memory(path)).then_some(MAX_ALIGNMENT as u32)),
            Err(error) if error.kind() == io::ErrorKind::InvalidInput => Ok(None),
            Err(error) => Err(error),
        }
    }
}

#[derive(Debug)]
struct RealFile {
    file: fs::File,
    flags: OFlags,
}

impl RealFile {
    /// The page cache reads in units of up to 2 MiB, and one bad block fails all of its unit. That
    /// is far more than parity makes up for, so a read that fails there is tried on the device.
    fn read_cached(&self, buf: &mut [u8], offset: u64) -> io::Result<usize> {
        match self.file.read_at(buf, offset) {
            Err(error) if Errno::from_io_error(&error) == Some(Errno::IO) => {
                self.reopen_direct().and_then(|file| file.read_at(buf, offset)).map_err(|_| error)
            }
            result => result,
        }
    }

    /// It goes by the descriptor, since a rewrite may have given the name to another file.
    fn reopen_direct(&self) -> io::Result<Self> {
        let path = format!("/proc/self/fd/{}", self.file.as_raw_fd());
        let file = open(Path::new(&path), OFlags::DIRECT, 0)?;
        Ok(RealFile { file, flags: OFlags::DIRECT })
    }
}

impl File for RealFile {
    fn read_at(&self, buf: &mut [u8], offset: u64) -> io::Result<usize> {
        if !self.flags.contains(OFlags::DIRECT) {
            return self.read_cached(buf, offset);
        }
        let skip = offset as usize % MAX_ALIGNMENT;
        let wanted = buf.len().min(1 << 20);
        let mut blocks = AlignedBuf::zeroed((skip + wanted).next_multiple_of(MAX_ALIGNMENT));
        let read = self.file.read_at(&mut blocks, offset - skip as u64)?;
        let len = read.saturating_sub(skip).min(wanted);
        buf[..len].copy_from_slice(&blocks[skip..skip + len]);
        Ok(len)
    }

    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        if self.flags.contains(OFlags::APPEND) {
            return (&self.file).write(bytes);
        }
        if self.flags.contains(OFlags::DIRECT)
            && !bytes.as_ptr().addr().is_multiple_of(MAX_ALIGNMENT)
        {
            let mut aligned = AlignedBuf::zeroed(bytes.len());
            aligned.copy_from_slice(bytes);
            return self.file.write_at(&aligned, offset);
        }
        self.file.write_at(bytes, offset)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.file.metadata()?.len())
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        self.file.set_len(size)
    }

    fn allocate(&self, offset: u64, len: u64) -> io::Result<()> {
        match rustix::fs::fallocate(&self.file, FallocateFlags::empty(), offset, len) {
            // The caller's look at the free space is then all the warning there is.
            Err(Errno::OPNOTSUPP) => Ok(()),
            result => Ok(result?),
        }
    }

    fn sync(&self) -> io::Result<()> {
        self.file.sync_all()
    }

    fn evict(&self) -> io::Result<()> {
        Ok(rustix::fs::fadvise(&self.file, 0, None, Advice::DontNeed)?)
    }
}
