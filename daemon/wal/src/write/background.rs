//! The writes that no reply waits for: moving the head mark, and writing zeros ahead of the commits.
//! It also remembers the first failed write, after which nothing more is written.

use std::io::ErrorKind;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock};
use std::thread::{self, JoinHandle, Thread};
use std::time::{Duration, Instant};

use inkwal_proto::Checkpoint;

use super::active::{Active, FileWatch};
use super::head_file::HeadFile;
use super::preallocate::Preallocator;
use crate::check::log_is_lost;
use crate::format::{Head, Identity, Mark, Segment};
use crate::mutex::lock;
use crate::read::Reader;
use crate::store::full_if_out_of_space;
use crate::{Error, WriteMode};

/// The head signs a commit within a second. This delay leaves half of that for the write itself.
const MARK_DELAY: Duration = Duration::from_millis(500);

/// Moves the head mark and writes zeros ahead. [`spawn`](Self::spawn) starts a thread that does
/// both when they are due. A simulation calls the methods itself.
#[derive(Debug, Clone)]
pub struct BackgroundWriter(Arc<Inner>);

#[derive(Debug)]
struct Inner {
    reader: Reader,
    identity: Arc<Identity>,
    /// The file, and its newer slot.
    head: Mutex<(HeadFile, Head)>,
    active: Mutex<(FileWatch, Option<Arc<Preallocator>>)>,
    /// Whether there are commits that the thread has yet to mark.
    unmarked: AtomicBool,
    /// Whether a segment has begun since the thread last marked.
    has_rotated: AtomicBool,
    failure: OnceLock<String>,
    thread: OnceLock<Thread>,
}

impl BackgroundWriter {
    pub(super) fn new(
        reader: Reader,
        identity: Arc<Identity>,
        head: Head,
        active: &Active,
        mode: WriteMode,
    ) -> Result<Self, Error> {
        let file = HeadFile::open(reader.store(), mode)?;
        Ok(BackgroundWriter(Arc::new(Inner {
            reader,
            identity,
            head: Mutex::new((file, head)),
            active: Mutex::new((active.watch.clone(), active.preallocator.clone())),
            unmarked: AtomicBool::new(false),
            has_rotated: AtomicBool::new(false),
            failure: OnceLock::new(),
            thread: OnceLock::new(),
        })))
    }

    /// Fails if any write has failed.
    pub fn check(&self) -> Result<(), Error> {
        self.0.failure.get().map_or(Ok(()), |failure| Err(Error::Stopped(failure.clone())))
    }

    /// Passes a result on, and ends all writing if it is a failure. A sync is never tried again:
    /// the kernel may have dropped the bytes, and would then report success.
    pub(super) fn guard<T>(&self, result: Result<T, Error>) -> Result<T, Error> {
        result.inspect_err(|error| {
            if !matches!(error, Error::Full | Error::Refused(_)) {
                self.0.failure.get_or_init(|| error.to_string());
            }
        })
    }

    /// Ends all writing if the active segment, the manifest or the head has been taken away.
    pub fn check_files(&self) -> Result<(), Error> {
        let store = self.0.reader.store();
        // The lock is held during the check, so that a rotation and retention cannot remove the
        // segment in between.
        self.guard(lock(&self.0.active).0.check(store))?;
        for path in [store.manifest(), store.head()] {
            if !store.exists(&path)? {
                return self.guard(Err(log_is_lost(&path)));
            }
        }
        Ok(())
    }

    pub(super) fn switched_to(&self, active: &Active) {
        *lock(&self.0.active) = (active.watch.clone(), active.preallocator.clone());
        self.0.has_rotated.store(true, Ordering::Release);
        self.committed(true);
    }

    pub(super) fn committed(&self, has_work: bool) {
        let first = !self.0.unmarked.swap(true, Ordering::AcqRel);
        if let Some(thread) = self.0.thread.get().filter(|_| first || has_work) {
            thread.unpark();
        }
    }

    /// Moves the head mark to the end of the log, and returns it. From then on recovery will never
    /// cut anything before it.
    pub fn mark(&self) -> Result<Mark, Error> {
        let mut head = lock(&self.0.head);
        self.check()?;
        let mark = Mark::from(&self.0.reader.view().tip);
        if head.1.mark != mark || head.1.clean {
            self.write_head(&mut head, mark, false)?;
        }
        Ok(mark)
    }

    /// Signs a checkpoint of the log as it is now. The mark moves there first, so that no recovery
    /// can cut what was signed, and no later checkpoint can contradict this one.
    pub fn checkpoint(&self) -> Result<String, Error> {
        let (mark, identity) = (self.mark()?, &self.0.identity);
        let checkpoint = Checkpoint::new(identity.journal, mark.tree.0, mark.tree_size, mark.root);
        Ok(checkpoint.sign(&identity.verifier_key(), |text| identity.sign(text)))
    }

    /// Records a clean stop. It writes both slots, so that a forger finds no older signed mark to
    /// fall back on.
    pub(super) fn mark_clean(&self) -> Result<(), Error> {
        let mut head = lock(&self.0.head);
        let mark = Mark::from(&self.0.reader.view().tip);
        self.write_head(&mut head, mark, true)?;
        self.write_head(&mut head, mark, true)?;
        self.0.failure.get_or_init(|| "the log is closed".to_owned());
        Ok(())
    }

    fn write_head(
        &self,
        head: &mut (HeadFile, Head),
        mark: Mark,
        clean: bool,
    ) -> Result<(), Error> {
        let next = Head::new(&self.0.identity, head.1.generation + 1, mark, clean);
        // On a copy-on-write file system an overwrite can find no room. The other slot then stays
        // whole, and the next attempt writes this slot again.
        let written = head.0.write(&next, &self.0.identity);
        self.guard(written.map_err(full_if_out_of_space))?;
        head.1 = next;
        Ok(())
    }

    /// Deletes the files of segments that the manifest no longer lists. If a crash leaves some of
    /// them behind, the next start deletes those, so one sync at the end is enough.
    pub fn delete(&self, unlisted: &[Segment]) -> Result<(), Error> {
        let store = self.0.reader.store();
        for path in unlisted.iter().map(|segment| store.segment(segment)) {
            match store.disk.remove(&path) {
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                removed => self.guard(removed.map_err(|error| Error::io("delete", path, error)))?,
            }
        }
        if unlisted.is_empty() { Ok(()) } else { self.guard(store.sync_dir(&store.wal())) }
    }

    /// Writes some zeros ahead of the writer. Returns whether it did.
    pub fn fill(&self) -> Result<bool, Error> {
        self.check()?;
        let preallocator = lock(&self.0.active).1.clone();
        self.guard(
            preallocator.map_or(Ok(false), |preallocator| preallocator.fill(self.0.reader.store())),
        )
    }

    /// Starts the thread that marks and fills. It sleeps while the log is idle.
    pub fn spawn(
        &self,
        on_failure: impl FnOnce(Error) + Send + 'static,
    ) -> Result<BackgroundThread, Error> {
        let stop = Arc::new(AtomicBool::new(false));
        let (background, stopped) = (self.clone(), stop.clone());
        let thread = thread::Builder::new()
            .name("background".to_owned())
            .spawn(move || background.run(&stopped).unwrap_or_else(on_failure))
            .map_err(|error| Error::io("start a thread for", &self.0.reader.store().dir, error))?;
        self.0.thread.get_or_init(|| thread.thread().clone()).unpark();
        Ok(BackgroundThread { stop, thread: Some(thread) })
    }

    fn run(&self, stop: &AtomicBool) -> Result<(), Error> {
        let mut due = None;
        while !stop.load(Ordering::Acquire) {
            let filled = self.fill()?;
            // A start hashes every segment from the mark's on, and a flood fills several a second.
            if self.0.has_rotated.swap(false, Ordering::AcqRel) {
                due = Some(Instant::now());
            }
            if due.is_none() && self.0.unmarked.load(Ordering::Acquire) {
                due = Some(Instant::now() + MARK_DELAY);
            }
            match due.map(|due| due.saturating_duration_since(Instant::now())) {
                Some(Duration::ZERO) => {
                    due = None;
                    self.0.unmarked.swap(false, Ordering::AcqRel);
                    match self.mark() {
                        Err(Error::Full) => self.0.unmarked.store(true, Ordering::Release),
                        marked => drop(marked?),
                    }
                }
                _ if filled => {}
                Some(wait) => thread::park_timeout(wait),
                None => thread::park(),
            }
        }
        Ok(())
    }
}

/// Dropping this ends the thread.
#[derive(Debug)]
pub struct BackgroundThread {
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Drop for BackgroundThread {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Release);
        if let Some(thread) = self.thread.take() {
            thread.thread().unpark();
            let _ = thread.join();
        }
    }
}
