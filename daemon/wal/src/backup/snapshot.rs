//! The files of a log at one moment, even while a daemon appends, rotates and drops segments.

use std::io::{self, ErrorKind};
use std::thread;
use std::time::{Duration, Instant};

use crate::Error;
use crate::check::check_log;
use crate::disk::Access;
use crate::format::{Head, Identity, Manifest, SEGMENT_HEADER_BYTES, Segment, SegmentHeader};
use crate::read::missing;
use crate::store::{Handle, Store};
use crate::verify::Extent;

const POLL_INTERVAL: Duration = Duration::from_millis(2);
/// How often the daemon may change the manifest under us before we give up.
const ATTEMPTS: usize = 10_000;
/// A read can overlap the write of a slot, but not time after time.
const HEAD_READS: usize = 4;

/// It holds every segment open. So neither retention nor a rewrite, which gives the name to a new
/// file, can take one away before it is copied.
#[derive(Debug)]
pub(super) struct Snapshot {
    pub(super) head: Head,
    pub(super) head_bytes: Vec<u8>,
    pub(super) manifest: Manifest,
    pub(super) manifest_bytes: Vec<u8>,
    pub(super) files: Vec<OpenSegment>,
}

#[derive(Debug)]
pub(super) struct OpenSegment {
    pub(super) segment: Segment,
    pub(super) file: Handle,
    /// How much of the file belongs to the snapshot.
    pub(super) size_bytes: u64,
    /// Whether that includes room which later commits may fill.
    pub(super) is_open_ended: bool,
}

impl Snapshot {
    /// It holds every commit that was durable when this was called.
    ///
    /// A running daemon is given `patience` to sign those, and the snapshot then ends at the head
    /// mark. If nobody signs them, as after a crash, it takes all of the active segment. The
    /// sealed segments are opened with `access`.
    pub(super) fn take(
        store: &Store,
        identity: Option<&Identity>,
        patience: Duration,
        access: Access,
    ) -> Result<Self, Error> {
        check_log(store)?;
        // Retention may have taken the segment that was active a moment ago.
        let extent = Extent::await_signature(store, patience)
            .or_else(|_| Extent::await_signature(store, patience))?;
        let began = Instant::now();
        for _ in 0..ATTEMPTS {
            let Some(mut snapshot) = Snapshot::open_active(store, identity)? else { continue };
            let mark = snapshot.head.mark;
            if extent.is_under(mark) && mark.segment == snapshot.manifest.active.id {
                snapshot.files[0].end_at(mark.offset)?;
            } else if extent.is_under(mark) && began.elapsed() < patience * 4 {
                // The daemon has just begun a segment, and will soon move the mark into it.
                thread::sleep(POLL_INTERVAL);
                continue;
            }
            match snapshot.open_sealed(store, access) {
                Err(Error::Missing(_)) if snapshot.is_outdated(store)? => {}
                result => return result.map(|()| snapshot),
            }
        }
        let why =
            io::Error::other("the daemon changes its segments faster than they can be opened");
        Err(Error::io("copy", store.wal(), why))
    }

    /// `None` if the manifest changed meanwhile. Otherwise the head signs the record of whatever
    /// retention has dropped, and the file that was opened had not been sealed and rewritten.
    fn open_active(store: &Store, identity: Option<&Identity>) -> Result<Option<Self>, Error> {
        let manifest_bytes = store.read_device(&store.manifest())?;
        let manifest = Manifest::decode(&store.manifest(), &manifest_bytes, identity)?;
        let head_bytes = read_head(store)?;
        let head = Head::decode(&store.head(), &head_bytes, identity.map(Identity::public_key))?;
        // The page cache may be stale under direct writes.
        let active = OpenSegment::open(store, manifest.active, Access::ReadDevice);
        let snapshot = Snapshot { head, head_bytes, manifest, manifest_bytes, files: Vec::new() };
        if snapshot.is_outdated(store)? {
            return Ok(None);
        }
        let files = vec![OpenSegment { is_open_ended: true, ..active? }];
        Ok(Some(Snapshot { files, ..snapshot }))
    }

    fn open_sealed(&mut self, store: &Store, access: Access) -> Result<(), Error> {
        for segment in &self.manifest.sealed {
            self.files.push(OpenSegment::open(store, *segment, access)?);
        }
        Ok(())
    }

    fn is_outdated(&self, store: &Store) -> Result<bool, Error> {
        Ok(store.read_device(&store.manifest())? != self.manifest_bytes)
    }

    pub(super) fn size_bytes(&self) -> u64 {
        self.files.iter().map(|open| open.size_bytes).sum()
    }
}

impl OpenSegment {
    fn open(store: &Store, segment: Segment, access: Access) -> Result<Self, Error> {
        let path = store.segment(&segment);
        let file = match store.open(&path, access) {
            Err(error) if error.is_io(ErrorKind::NotFound) => return Err(missing(&path, &segment)),
            result => result?,
        };
        Ok(OpenSegment { segment, size_bytes: file.size()?, file, is_open_ended: false })
    }

    /// Leaves out what follows this offset. In a copy that was made by hand, the segment that is
    /// listed as active can be compressed, and then its offsets are not those of its file.
    fn end_at(&mut self, offset: u64) -> Result<(), Error> {
        let mut header = [0; SEGMENT_HEADER_BYTES as usize];
        self.file.read_at(&mut header, 0)?;
        if SegmentHeader::is_plain(&header) {
            self.size_bytes = self.size_bytes.min(offset);
        }
        self.is_open_ended = false;
        Ok(())
    }
}

fn read_head(store: &Store) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    for _ in 0..HEAD_READS {
        bytes = store.read_device(&store.head())?;
        if Head::decode_slots(&store.head(), &bytes).iter().all(Result::is_ok) {
            break;
        }
        thread::sleep(POLL_INTERVAL);
    }
    Ok(bytes)
}
