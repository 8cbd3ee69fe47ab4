//! Seeded edits of a log's structure, with every CRC made to fit. Whenever `verify` passes, every
//! way of reading gives the original events.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::Read;
use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::process::{Child, Stdio};

use fastrand::Rng;
use inkwal_proto::wire::Role;
use inkwal_proto::{Entry, Event, Query, Reason, Seq};
use inkwal_tests::{Connection, Forgery, HeadTrick, Journal, Run, binary, seeded, wait_until};
use inkwal_wal::raw::{self, Host, Origin, Scanner, Scrub, SegmentId, Store};
use inkwal_wal::{Log, Options, StartupCheck};

/// After each edit has been tried alone, so many cases combine several.
const MIXED_CASES: usize = 20;

/// Changes the first log. The second is another journal's.
type Edit = fn(&mut Forgery, &Forgery, &mut Rng);

const EDITS: [(&str, Edit); 22] = [
    ("nothing", |_, _, _| {}),
    ("change an event", |log, _, rng| change_event(log, rng.usize(..log.segments.len()))),
    ("change the oldest event", |log, _, _| change_event(log, 0)),
    ("change the newest event", |log, _, _| change_event(log, log.segments.len() - 1)),
    ("drop a record", |log, _, rng| drop(log.any_commit(rng).events.pop())),
    ("repeat records", |log, _, rng| log.any_commit(rng).events.extend_from_within(..)),
    ("swap records", |log, _, rng| log.any_commit(rng).events.reverse()),
    ("nest a commit in a sender", |log, other, rng| {
        let commit = log.any_commit(rng);
        let nested = other.segments[0].commits[0].clone();
        commit.nested = Some((rng.usize(..=commit.events.len()), nested.into()));
    }),
    ("put a record in the padding", |log, other, rng| {
        log.any_commit(rng).in_padding = Some(other.segments[0].commits[0].events[0].clone());
    }),
    ("drop a commit", |log, _, rng| {
        let commits = &mut log.any_segment(rng).commits;
        commits.truncate(commits.len().max(2) - 1);
    }),
    ("repeat a commit", |log, _, rng| log.any_segment(rng).commits.extend_from_within(..1)),
    ("swap commits", |log, _, rng| log.any_segment(rng).commits.reverse()),
    ("splice a commit in", |log, other, rng| {
        *log.any_commit(rng) = other.segments[1].commits[1].clone();
    }),
    ("add a commit at the end", |log, _, _| log.append(Event::message("event X"))),
    ("drop the oldest segment", |log, _, _| drop(log.segments.remove(0))),
    ("drop a segment", |log, _, _| drop_second_segment(log, Origin::Rotation)),
    ("drop a segment and claim a cut", |log, _, _| drop_second_segment(log, Origin::Cut)),
    ("repeat or swap segments", |log, _, rng| match rng.bool() {
        true => log.segments.insert(0, log.segments[0].clone()),
        false => log.segments.reverse(),
    }),
    ("repeat a segment under a new id", |log, _, _| {
        log.segments.insert(0, log.segments[0].clone());
        log.segments[0].rename(SegmentId(0));
    }),
    ("give two segments one id", |log, _, _| {
        let id = log.segments[0].listed.id;
        log.segments.iter_mut().take(2).for_each(|segment| segment.rename(id));
    }),
    ("rename a segment", |log, _, rng| log.segments[0].rename(SegmentId(rng.u64(..2) * 9))),
    ("splice a segment in", |log, other, rng| {
        let at = rng.usize(..log.segments.len().min(other.segments.len()));
        log.segments[at].commits.clone_from(&other.segments[at].commits);
    }),
];

/// The new text is as long as the old, so the body's CRC and the commit's tag stay right.
fn change_event(log: &mut Forgery, segment: usize) {
    for stored in log.segments[segment].commits.last_mut().unwrap().events.iter_mut().take(1) {
        stored.event =
            Event::message("X".repeat(stored.event.get("MESSAGE").unwrap().to_text().len()));
    }
}

fn drop_second_segment(log: &mut Forgery, claimed: Origin) {
    if log.segments.len() > 2 {
        log.segments.remove(1);
        log.segments[1].listed.origin = claimed;
    }
}

/// Forwards, backwards, from the middle of the log, and by the index.
fn queries() -> Vec<Query> {
    let by_message = [5, 9, 23].map(|n| Query::new().matching("MESSAGE", format!("event {n}")));
    let whole = [Query::new(), Query::new().reverse(), Query::new().grep("event 1")];
    whole.into_iter().chain(by_message).chain([Query::new().last(11)]).collect()
}

type Answers = Vec<Result<Vec<Entry>, Reason>>;

/// The daemon that `inkwal -D` runs.
struct OfflineReader(Child, Connection, UnixStream);

impl OfflineReader {
    /// Fails with the exit code.
    fn start(journal: &Journal, dir: &Path, is_verified: bool) -> Result<Self, Option<i32>> {
        let (socket, mut command) = (journal.path("offline"), journal.command(binary("inkwald")));
        command.arg("serve-read-only").arg("--dir").arg(dir);
        if is_verified {
            command.args(["--key", &journal.key(), "--checkpoint", "end"]);
        }
        let _ = fs::remove_file(&socket);
        let (mut control, theirs) = UnixStream::pair().unwrap();
        command.stdin(OwnedFd::from(UnixListener::bind(&socket).unwrap()));
        let mut child =
            command.stdout(OwnedFd::from(theirs)).stderr(Stdio::null()).spawn().unwrap();
        drop(command);
        if control.read_exact(&mut [0]).is_err() {
            return Err(child.wait().unwrap().code());
        }
        Ok(OfflineReader(child, Connection::open(&socket, Role::Query).unwrap(), control))
    }

    fn answers(&mut self) -> Answers {
        let ask = |query| self.1.read(query).map_err(|problem| problem.reason());
        queries().into_iter().map(ask).collect()
    }
}

impl Drop for OfflineReader {
    fn drop(&mut self) {
        let _ = self.2.shutdown(Shutdown::Both);
        let _ = self.0.wait();
    }
}

struct Victim {
    journal: Journal,
    log: Forgery,
    answers: Answers,
}

impl Victim {
    fn new() -> Self {
        let mut journal = Journal::of_four_segments();
        journal.save_checkpoint("end");
        journal.stop();
        let answers = OfflineReader::start(&journal, journal.dir(), false).unwrap().answers();
        assert_eq!(answers[0].as_ref().unwrap().len(), 24);
        Victim { log: Forgery::of(&journal), journal, answers }
    }

    /// Has a daemon index a log in which "event 5" reads otherwise. Those indexes fit the true log
    /// too, and say that it holds no such event.
    fn lying_indexes(&self) -> Journal {
        let mut liar = Journal::uninitialised().with("startup_check", "tail");
        let mut log = self.log.clone();
        change_event(&mut log, 0);
        log.write_with_crcs_only(liar.dir(), &self.journal);
        fs::copy(self.journal.dir().join("identity"), liar.dir().join("identity")).unwrap();
        liar.start();
        let index = liar.dir().join("index/00000000000000000001-0000000001.idx");
        wait_until("an index", || fs::metadata(&index).is_ok_and(|file| file.len() > 0));
        liar.stop();
        liar
    }

    /// A verified read may fail, but whatever it gives is what the journal's owner wrote.
    fn assert_true_or_refused(&self, answers: &Answers) {
        for (answer, original) in answers.iter().zip(&self.answers) {
            assert!(answer == original || *answer == Err(Reason::Damaged), "{answer:?}");
        }
    }

    /// Checks all that must hold of the forged log in `dir`. Returns whether `verify` passes it.
    fn judge(&self, dir: &Path, forged: &Forgery) -> bool {
        // Any reader can hold this lock, so it must not sway the verdict.
        let folder = File::open(dir).unwrap();
        folder.lock_shared().unwrap();
        let passes = self.journal.audit(dir, &["end"]).finish().status.success();
        drop(folder);

        let read = |verified| OfflineReader::start(&self.journal, dir, verified);
        let plain = read(false).map(|mut reader| reader.answers());
        let verified = read(true).map(|mut reader| reader.answers());
        if passes {
            assert_eq!(plain.as_ref(), Ok(&self.answers), "a plain read differs");
            assert_eq!(verified.as_ref(), Ok(&self.answers), "a verified read differs");
        }
        match &verified {
            Ok(answers) => assert_eq!(answers, &self.answers, "a verified read is not the truth"),
            Err(code) => assert_eq!(*code, Some(65)),
        }
        if is_malformed(dir, forged) {
            assert!(!passes && verified.is_err(), "a malformed log is verified");
            let is_refused = |answers: &Answers| answers[0] == Err(Reason::Damaged);
            assert!(plain.as_ref().map_or_else(|code| *code == Some(65), is_refused), "{plain:?}");
        }
        passes
    }

    /// A daemon with the identity refuses to start on a forged active segment, and its scrub finds
    /// a forgery in any segment.
    fn judge_as_the_daemon(&self, dir: &Path) {
        fs::copy(self.journal.dir().join("identity"), dir.join("identity")).unwrap();
        let original = self.answers[0].as_ref().unwrap();
        let mut options = Options::default();
        options.startup_check = StartupCheck::Tail;
        let Ok(log) = Log::open_with(dir, &options) else { return };
        let newest = log.replay(Seq(19)).collect::<Result<Vec<_>, _>>();
        assert_eq!(newest.unwrap(), original[18..], "a start took a forged active segment");
        drop(log);
        self.judge_the_scrub(dir, || {});
    }

    /// Opens the journal in `dir` and lets `meddle` change its files. If the scrub then passes, the
    /// daemon's readers must get the original events.
    fn judge_the_scrub(&self, dir: &Path, meddle: impl FnOnce()) {
        let mut options = Options::default();
        options.startup_check = StartupCheck::Tail;
        let store = Store::real(dir);
        let opened = raw::open(store.clone(), &options, Host::real().unwrap(), &mut |_, _| {});
        let writer = opened.unwrap().writer;
        meddle();
        let (mut scrub, mut events) =
            (Scrub::new(&store, writer.identity(), writer.view()), vec![]);
        for segment in writer.view().segments() {
            let Ok(file) = scrub.check_next(segment, &mut |_| {}) else { return };
            let mut scanner = Scanner::new(file, segment);
            while let Some(found) = scanner.next_event().unwrap() {
                events.push(Event::decode(found.bytes).unwrap());
            }
        }
        let original = self.answers[0].iter().flatten().map(Entry::event);
        assert!(events.iter().eq(original), "the scrub passed a forgery");
    }

    /// Puts the forged segments in the place of the true ones, once those have been checked.
    fn judge_a_late_swap(&self, forged: &Path) {
        let dir = self.journal.path("swapped");
        let restore = || self.log.write_with_crcs_only(&dir, &self.journal);
        let swap = || {
            for true_segment in self.journal.segments() {
                let name = Path::new("wal").join(true_segment.file_name().unwrap());
                let _ = fs::copy(forged.join(&name), dir.join(&name));
            }
        };
        restore();
        let mut reader = OfflineReader::start(&self.journal, &dir, true).unwrap();
        swap();
        self.assert_true_or_refused(&reader.answers());
        drop(reader);

        restore();
        fs::copy(self.journal.dir().join("identity"), dir.join("identity")).unwrap();
        self.judge_the_scrub(&dir, swap);
    }
}

/// Whether the log has a fault that needs no key to see, and so is damage to every reader.
fn is_malformed(dir: &Path, forged: &Forgery) -> bool {
    // Read by hand, since the code under test refuses such a manifest.
    let manifest = fs::read(dir.join("wal/manifest")).unwrap();
    let number = |entry: &[u8], at| u64::from_le_bytes(*entry[at..].first_chunk().unwrap());
    let (mut ids, mut next_seq) = (HashSet::new(), 1);
    let is_misordered = manifest[32..manifest.len() - 36].chunks(52).any(|entry| {
        let follows = std::mem::replace(&mut next_seq, number(entry, 16)) == number(entry, 8);
        !ids.insert(number(entry, 0)) || !follows
    });
    let mut commits = forged.segments.iter().flat_map(|segment| &segment.commits);
    is_misordered || commits.any(|commit| commit.nested.is_some())
}

#[test]
fn whenever_verify_passes_every_way_of_reading_gives_the_original_events() {
    let (mut rng, victim) = (seeded(), Victim::new());
    let (journal, liar) = (&victim.journal, victim.lying_indexes());
    let mut other = Victim::new().log;
    change_event(&mut other, 0);
    let (dir, false_identity) = (journal.path("forged"), journal.false_identity());

    let mut verdicts = Vec::new();
    for case in 0..2 * EDITS.len() + MIXED_CASES {
        let edits = match EDITS.get(case / 2) {
            Some(edit) => vec![*edit],
            None => Vec::from_iter((0..rng.u8(2..4)).map(|_| EDITS[rng.usize(..EDITS.len())])),
        };
        let (relinks, has_lying_index) = (case % 2 == 1, case == 0 || rng.u8(..12) == 0);
        let names = Vec::from_iter(edits.iter().map(|(name, _)| name));
        eprintln!("case {case}: {names:?}, relinked: {relinks}, lying index: {has_lying_index}");

        let mut forged = victim.log.clone();
        edits.iter().for_each(|(_, edit)| edit(&mut forged, &other, &mut rng));
        let _ = fs::remove_dir_all(&dir);
        match relinks {
            true => forged.write(&dir, &false_identity, HeadTrick::Untouched),
            false => forged.write_with_crcs_only(&dir, journal),
        }
        if has_lying_index {
            journal.command("cp").arg("-r").arg(liar.dir().join("index")).arg(&dir).succeeds();
        }
        let passes = victim.judge(&dir, &forged);
        if !relinks {
            victim.judge_a_late_swap(&dir);
            victim.judge_as_the_daemon(&dir);
        }
        verdicts.push(passes);
    }
    assert!(verdicts.contains(&true) && verdicts.contains(&false));
}

#[test]
fn an_unlisted_segment_is_never_read() {
    let victim = Victim::new();
    let (dir, mut forged) = (victim.journal.path("forged"), victim.log.clone());
    change_event(&mut forged, 0);
    forged.segments[0].rename(SegmentId(0));
    forged.write_with_crcs_only(&dir, &victim.journal);
    let name = Path::new("wal").join(forged.segments[0].listed.file_name());
    let copy = victim.journal.path("copy");
    victim.journal.copy_log("copy/wal");
    fs::copy(dir.join(&name), copy.join(&name)).unwrap();
    assert!(victim.judge(&copy, &victim.log));
}

#[test]
fn the_scrub_finds_an_edit_of_the_active_segment_under_a_running_daemon() {
    let mut victim = Victim::new();
    let (dir, mut forged) = (victim.journal.path("forged"), victim.log.clone());
    change_event(&mut forged, 3);
    forged.write_with_crcs_only(&dir, &victim.journal);
    victim.journal.set("scrub_interval", "100ms");
    victim.journal.start();
    assert!(victim.journal.status().is_healthy());

    let name = Path::new("wal").join(forged.segments[3].listed.file_name());
    let bytes = fs::read(dir.join(&name)).unwrap();
    inkwal_tests::overwrite(&victim.journal.dir().join(&name), 0, &bytes);
    wait_until("the scrub to find it", || !victim.journal.status().is_healthy());
    assert!(victim.journal.status().problems.concat().contains("does not match its hash"));
}

/// The payload of a compressed segment of one stripe, without its parity.
fn payload(segment: &Path) -> Vec<u8> {
    let file = fs::read(segment).unwrap();
    let blocks = file.chunks(4096);
    let data_blocks = blocks.len() - 3;
    blocks.take(data_blocks).flat_map(|block| &block[..4086]).copied().collect()
}

/// Puts such a payload back, with every block's CRC made to fit.
fn put_payload(segment: &Path, payload: &[u8]) {
    let mut file = fs::read(segment).unwrap();
    for ((block, data), number) in file.chunks_mut(4096).zip(payload.chunks(4086)).zip(0u64..) {
        block[..4086].copy_from_slice(data);
        let crc = crc32c::crc32c_append(crc32c::crc32c(&number.to_le_bytes()), &block[..4092]);
        block[4092..].copy_from_slice(&crc.to_le_bytes());
    }
    fs::write(segment, file).unwrap();
}

/// The forger has a segment with a leaf in an event's place, and puts it into a copy of the log from
/// before that erasure, which has no record of it. Then they edit its frames and its statement.
#[test]
fn no_event_can_be_taken_out_without_a_signed_statement_that_verify_lists() {
    let (mut rng, mut victim) = (seeded(), Victim::new());
    let copy = victim.journal.copy_log("copy");
    victim.journal.start();
    victim.journal.inkwal(["erase", "--seq", "9", "--reason", "a test", "--yes"]).succeeds();
    victim.journal.stop();
    let (journal, erased) = (&victim.journal, victim.journal.segments().remove(1));
    let (segment, true_payload) = (copy.join(erased.file_name().unwrap()), payload(&erased));
    let statement = memchr::memmem::find(&true_payload, b"INKWALER").unwrap();
    let length_at = true_payload.len() - 12;
    let end = statement + usize::from(true_payload[length_at]);

    for case in 0..30 {
        let mut forged = true_payload.clone();
        match case {
            0 => {}
            1 => forged[length_at] = 0,
            2..15 => forged[rng.usize(statement + 12..end - 4)] ^= 1 << rng.u8(..8),
            _ => forged[rng.usize(4096..statement)] ^= 1 << rng.u8(..8),
        }
        let crc = crc32c::crc32c(&forged[statement..end - 4]);
        forged[end - 4..end].copy_from_slice(&crc.to_le_bytes());
        fs::copy(&erased, &segment).unwrap();
        put_payload(&segment, &forged);

        eprintln!("case {case}");
        journal.audit(&copy, &["end"]).exits(65);
        let accepted = journal.audit(&copy, &["end"]).args(["--allow-erased", "all"]).finish();
        let passes = accepted.status.success();
        // Only a frame's tag, which an auditor cannot check, may change unnoticed.
        assert!(passes == (case == 0) || case >= 15);
        if passes {
            assert!(accepted.text().contains("erased: 1 event: 9"));
            let mut expected = victim.answers[0].clone().unwrap();
            expected.remove(8);
            assert_eq!(
                OfflineReader::start(journal, &copy, false).unwrap().answers()[0],
                Ok(expected)
            );
        }
    }
}
