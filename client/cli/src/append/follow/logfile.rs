//! An open log file, compressed or not, and the two ways to recognise one: by its identity and by
//! its content.

use std::fs::{File, Metadata};
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::{SystemTime, UNIX_EPOCH};

use inkwal_input::{Unpacked, is_compressed};
use xxhash_rust::xxh3::xxh3_64;

/// How much of the start and of the end of what was read goes into a fingerprint.
const EDGE_BYTES: usize = 1024;

/// Survives a rename. The time of birth tells a reused inode from the file that had it before. The
/// device is left out, since its number can change at a reboot.
pub(super) fn identity(about: &Metadata) -> u64 {
    xxh3_64([about.ino(), nanoseconds(about.created())].map(u64::to_le_bytes).as_flattened())
}

pub(super) fn nanoseconds(time: io::Result<SystemTime>) -> u64 {
    let since = time.ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
    since.map_or(0, |since| since.as_nanos() as u64)
}

/// The first and the last bytes of the front part of a file.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct Edges {
    /// The size of that part.
    pub(super) size_bytes: u64,
    head: Vec<u8>,
    tail: Vec<u8>,
}

impl Edges {
    pub(super) fn extend(&mut self, bytes: &[u8]) {
        self.size_bytes += bytes.len() as u64;
        self.head.extend_from_slice(&bytes[..bytes.len().min(EDGE_BYTES - self.head.len())]);
        self.tail.extend_from_slice(&bytes[bytes.len().saturating_sub(EDGE_BYTES)..]);
        self.tail.drain(..self.tail.len().saturating_sub(EDGE_BYTES));
    }

    pub(super) fn fingerprint(&self) -> u64 {
        xxh3_64(&[&self.head[..], &self.tail].concat())
    }

    pub(super) fn ends_inside_a_line(&self) -> bool {
        self.tail.last().is_some_and(|last| !b"\n\r\0".contains(last))
    }
}

impl io::Write for Edges {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.extend(bytes);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[derive(Debug, Clone)]
pub(super) struct LogFile {
    /// Its name when it was opened.
    pub(super) path: PathBuf,
    pub(super) file: Rc<File>,
    pub(super) identity: u64,
    pub(super) is_compressed: bool,
    /// Its first bytes when it was opened, as they are on the disk.
    pub(super) opening: Vec<u8>,
}

/// Reads from an offset of its own.
struct Offset(Rc<File>, u64);

impl Read for Offset {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read_at(buffer, self.1).inspect(|size| self.1 += *size as u64)
    }
}

impl LogFile {
    pub(super) fn open(path: &Path) -> io::Result<Self> {
        // Opening a named pipe would otherwise wait for its writer.
        let file = File::options().read(true).custom_flags(nix::libc::O_NONBLOCK).open(path)?;
        let about = file.metadata()?;
        if !about.is_file() {
            return Err(io::Error::other("--source needs a regular file"));
        }
        let (file, mut opening) = (Rc::new(file), Vec::new());
        Offset(file.clone(), 0).take(EDGE_BYTES as u64).read_to_end(&mut opening)?;
        let (identity, is_compressed) = (identity(&about), is_compressed(&opening));
        Ok(LogFile { path: path.into(), file, identity, is_compressed, opening })
    }

    /// The content of a compressed file, from its start.
    pub(super) fn unpack(&self) -> Unpacked<'static> {
        Unpacked::new(Offset(self.file.clone(), 0))
    }

    /// The edges of its first bytes, or `None` if it does not have so many.
    pub(super) fn edges(&self, size_bytes: u64) -> io::Result<Option<Edges>> {
        if self.is_compressed {
            let edges = self.unpacked_edges(size_bytes)?;
            return Ok((edges.size_bytes == size_bytes).then_some(edges));
        }
        let edge_bytes = size_bytes.min(EDGE_BYTES as u64);
        let [mut head, mut tail] = [(); 2].map(|()| vec![0; edge_bytes as usize]);
        let read = self.file.read_exact_at(&mut head, 0);
        match read.and_then(|()| self.file.read_exact_at(&mut tail, size_bytes - edge_bytes)) {
            Ok(()) => Ok(Some(Edges { size_bytes, head, tail })),
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// The edges of at most so much of the content, as far as that is not damaged.
    fn unpacked_edges(&self, most_bytes: u64) -> io::Result<Edges> {
        let mut edges = Edges::default();
        match io::copy(&mut self.unpack().take(most_bytes), &mut edges) {
            Err(error) if error.raw_os_error().is_some() => Err(error),
            _ => Ok(edges),
        }
    }

    /// Whether all of its content is also the front of the other file.
    pub(super) fn is_front_of(&self, other: &LogFile) -> io::Result<bool> {
        let whole = match self.is_compressed {
            true => Some(self.unpacked_edges(u64::MAX)?),
            false => self.edges(self.file.metadata()?.len())?,
        };
        let Some(whole) = whole else { return Ok(false) };
        Ok(other.edges(whole.size_bytes)? == Some(whole))
    }
}
