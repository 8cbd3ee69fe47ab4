//! What readers may see: the log as far as it is durable.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard};

use inkwal_proto::{Gap, Seq};

use super::erasures::Erasures;
use super::file::SegmentFile;
use super::pins::Pins;
use super::registry::CompressedSegments;
use crate::Error;
use crate::disk::Access;
use crate::format::{Manifest, Segment, SegmentId, Tip};
use crate::mutex::lock;
use crate::store::Store;

/// The log at one moment.
#[derive(Debug, Clone)]
#[allow(missing_docs)]
pub struct View {
    pub manifest: Arc<Manifest>,
    pub tip: Tip,
}

impl View {
    /// Every segment, oldest first, each with its durable end.
    pub fn segments(&self) -> impl DoubleEndedIterator<Item = Segment> + Clone {
        self.manifest.sealed.iter().copied().chain([self.active()])
    }

    /// The segment that is being written, with its durable end.
    pub fn active(&self) -> Segment {
        self.manifest.active.ending(&self.tip)
    }

    /// The lowest sequence number that is still kept.
    pub fn first_seq(&self) -> Seq {
        self.manifest.sealed.first().unwrap_or(&self.manifest.active).first_seq
    }

    /// The sequence numbers that repairs recorded as lost. The first may lie before `first_seq`.
    pub fn gaps(&self) -> impl Iterator<Item = Gap> {
        self.segments().filter_map(|segment| segment.lost)
    }
}

/// Gives views of a log and opens its segments, from any thread.
#[derive(Debug, Clone)]
pub struct Reader(Arc<Inner>);

#[derive(Debug)]
struct Inner {
    store: Store,
    /// Whether the active segment is under direct writes.
    direct: bool,
    view: Mutex<View>,
    compressed: Arc<CompressedSegments>,
    erasures: Erasures,
    /// What a verification saw of each segment, if that is all that may be read.
    pins: HashMap<SegmentId, Arc<Pins>>,
}

impl Reader {
    pub(crate) fn new(store: Store, direct: bool, view: View) -> Self {
        let (view, compressed) = (Mutex::new(view), Arc::new(CompressedSegments::new()));
        Reader(Arc::new(Inner {
            store,
            direct,
            view,
            compressed,
            erasures: Erasures::default(),
            pins: HashMap::new(),
        }))
    }

    /// A reader that gives only the bytes that a verification has read under these pins.
    pub(crate) fn verified(store: Store, view: View, pins: HashMap<SegmentId, Arc<Pins>>) -> Self {
        let store = Store { hides_all_but_segments: true, ..store };
        let (view, compressed) = (Mutex::new(view), Arc::new(CompressedSegments::new()));
        Reader(Arc::new(Inner {
            store,
            direct: false,
            view,
            compressed,
            erasures: Erasures::default(),
            pins,
        }))
    }

    /// The writer changes the view, and only to what is durable.
    pub(crate) fn lock(&self) -> MutexGuard<'_, View> {
        lock(&self.0.view)
    }

    /// The log as it is now.
    pub fn view(&self) -> View {
        self.lock().clone()
    }

    /// Where the log is.
    pub fn store(&self) -> &Store {
        &self.0.store
    }

    /// What is known of the compressed segments.
    pub fn compressed(&self) -> &CompressedSegments {
        &self.0.compressed
    }

    /// What is known of erasures.
    pub fn erasures(&self) -> &Erasures {
        &self.0.erasures
    }

    /// What a segment takes on disk.
    pub fn disk_bytes(&self, segment: &Segment) -> u64 {
        self.0.compressed.file_bytes(segment.id).unwrap_or(segment.end_offset)
    }

    /// Opens a segment of some view. It is [`Error::Missing`] if it is gone, by retention or not.
    pub fn open(&self, segment: &Segment) -> Result<SegmentFile, Error> {
        let manifest = self.lock().manifest.clone();
        let live = self.0.direct && segment.id == manifest.active.id;
        let access = if live { Access::ReadExact } else { Access::Read };
        let generation = self.0.compressed.generation(segment.id);
        let file = SegmentFile::open(self.store(), manifest.journal, segment, access, None)?;
        let file = file.registered(&self.0.compressed, generation);
        let mut file = file.pinned(self.0.pins.get(&segment.id))?;
        let erased = self.0.erasures.events();
        file.hidden = erased.overlaps(segment.first_seq..segment.end_seq).then_some(erased);
        if live { file.beside_direct_writes(self.store()) } else { Ok(file) }
    }
}
