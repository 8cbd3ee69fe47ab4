//! What all readers of one log share about its compressed segments.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock};

use crate::format::SegmentId;
use crate::format::frame::Frame;
use crate::mutex::lock;

/// A query opens its segment anew for each turn, and would decode the same frames again.
const SHARED_CACHE_BYTES: usize = 4 << 20;

/// A segment, the edition of its file, and the index of a frame in that.
pub(super) type FrameKey = (SegmentId, u64, usize);

/// The frames that were used last.
#[derive(Debug)]
pub(super) struct FrameCache {
    /// The most recently used comes first.
    frames: Mutex<VecDeque<(FrameKey, Arc<Frame>)>>,
    max_bytes: usize,
}

impl FrameCache {
    /// It always keeps the last two, however large they are.
    pub(super) fn new(max_bytes: usize) -> Self {
        FrameCache { frames: Mutex::default(), max_bytes }
    }

    pub(super) fn get(&self, key: FrameKey) -> Option<Arc<Frame>> {
        let mut frames = lock(&self.frames);
        let index = frames.iter().position(|(known, _)| *known == key)?;
        let (key, frame) = frames.remove(index)?;
        frames.push_front((key, frame.clone()));
        Some(frame)
    }

    pub(super) fn put(&self, key: FrameKey, frame: Arc<Frame>) {
        let (mut frames, mut bytes) = (lock(&self.frames), 0);
        frames.push_front((key, frame));
        // Counting a tiny frame as larger keeps the list short.
        let fitting = frames.iter().take_while(|(_, frame)| {
            bytes += frame.bytes.len().max(32 << 10);
            bytes <= self.max_bytes
        });
        let kept = fitting.count().max(2);
        frames.truncate(kept);
    }
}

type Listener = Box<dyn Fn(SegmentId) + Send + Sync>;

/// Which segments are compressed, which of those have bad blocks, and a cache of their frames.
pub struct CompressedSegments {
    pub(super) cache: FrameCache,
    file_bytes: Mutex<HashMap<SegmentId, u64>>,
    /// How many compressed files each segment has had. It changes only while `bad_blocks` is locked.
    generations: Mutex<HashMap<SegmentId, u64>>,
    bad_blocks: Mutex<BTreeMap<SegmentId, BTreeSet<u64>>>,
    bad_blocks_total: AtomicU64,
    listener: OnceLock<Listener>,
}

impl CompressedSegments {
    pub(super) fn new() -> Self {
        let (file_bytes, generations, bad_blocks, bad_blocks_total, listener) = Default::default();
        let cache = FrameCache::new(SHARED_CACHE_BYTES);
        CompressedSegments {
            cache,
            file_bytes,
            generations,
            bad_blocks,
            bad_blocks_total,
            listener,
        }
    }

    /// The size of a segment's file, if it is compressed.
    pub fn file_bytes(&self, segment: SegmentId) -> Option<u64> {
        lock(&self.file_bytes).get(&segment).copied()
    }

    /// Notes that a segment has a new compressed file of this size, or with `None` that it is gone.
    pub(crate) fn set(&self, segment: SegmentId, file_bytes: Option<u64>) {
        match file_bytes {
            Some(bytes) => lock(&self.file_bytes).insert(segment, bytes),
            None => lock(&self.file_bytes).remove(&segment),
        };
        let mut bad_blocks = lock(&self.bad_blocks);
        bad_blocks.remove(&segment);
        if file_bytes.is_some() {
            *lock(&self.generations).entry(segment).or_default() += 1;
        } else {
            lock(&self.generations).remove(&segment);
        }
    }

    /// A number that changes when the segment's file is replaced. Ask before opening the file.
    pub(super) fn generation(&self, segment: SegmentId) -> u64 {
        lock(&self.generations).get(&segment).copied().unwrap_or(0)
    }

    /// Notes the numbers of bad blocks that were met in a segment's file.
    pub fn report_bad_blocks(&self, segment: SegmentId, blocks: &[u64]) {
        self.report_in_generation(segment, self.generation(segment), blocks);
    }

    /// Notes bad blocks, unless the file in which they were met has been replaced since.
    pub(super) fn report_in_generation(&self, segment: SegmentId, generation: u64, blocks: &[u64]) {
        if blocks.is_empty() {
            return;
        }
        let mut all = lock(&self.bad_blocks);
        if generation != self.generation(segment) {
            return;
        }
        let known = all.entry(segment).or_default();
        let new = blocks.iter().filter(|block| known.insert(**block)).count();
        drop(all);
        self.bad_blocks_total.fetch_add(new as u64, Ordering::Relaxed);
        if let Some(listener) = self.listener.get().filter(|_| new > 0) {
            listener(segment);
        }
    }

    /// The segments that have not been rewritten since bad blocks were met in them, with how many.
    pub fn damaged(&self) -> Vec<(SegmentId, usize)> {
        lock(&self.bad_blocks).iter().map(|(segment, blocks)| (*segment, blocks.len())).collect()
    }

    /// How many bad blocks have been met since the log was opened.
    pub fn bad_blocks_total(&self) -> u64 {
        self.bad_blocks_total.load(Ordering::Relaxed)
    }

    /// Has `listener` told of each segment with bad blocks, now and whenever more are met. Only the
    /// first listener counts.
    pub fn on_damage(&self, listener: impl Fn(SegmentId) + Send + Sync + 'static) {
        let listener = self.listener.get_or_init(|| Box::new(listener));
        self.damaged().into_iter().for_each(|(segment, _)| listener(segment));
    }
}

impl fmt::Debug for CompressedSegments {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CompressedSegments").field("damaged", &self.damaged()).finish()
    }
}
