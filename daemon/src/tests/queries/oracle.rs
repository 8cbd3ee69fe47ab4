//! Random queries, and their answers by the plainest scan, which shares no code with the daemon's.

use std::sync::Arc;

use fastrand::Rng;
use inkwal_proto::{BootChoice, Context, Entry, Event, Match, Operator, QuerySpec, Seq, Start};
use inkwal_wal::raw::{Reader, Record, Scanner};

use super::fixture::{STREAMS, UIDS, UNITS};

pub(super) fn all_entries(reader: &Reader) -> Vec<Entry> {
    let (view, mut entries) = (reader.view(), Vec::new());
    for segment in view.segments() {
        let file = reader.open(&segment).unwrap();
        let mut scanner = Scanner::new(file, segment);
        while let Some(commit) = scanner.next_commit().unwrap() {
            let (header, mut records) = (commit.header, commit.records());
            while let Some(record) = records.next() {
                let Record::Event(stored) = record.unwrap() else { continue };
                let (journal, sender) = (view.manifest.journal, records.sender().to_vec());
                let (time_us, boot, commit) = (header.time_us, header.boot, header.hash);
                let context = Arc::new(Context { journal, time_us, boot, commit, sender });
                entries.push(Entry::new(stored.seq, context, Event::decode(stored.bytes).unwrap()));
            }
        }
    }
    entries
}

pub(super) fn values(entry: &Entry, name: &str) -> Vec<Vec<u8>> {
    let fields = entry.event().fields().chain(entry.sender()).filter(|field| field.name == name);
    match name {
        "_STREAM" => vec![entry.event().stream().into()],
        "_BOOT_ID" => vec![entry.context().boot.to_string().into()],
        _ => fields.map(|field| field.value.as_bytes().to_vec()).collect(),
    }
}

pub(super) const NAMES: [&str; 8] =
    ["ORDER", "lane", "PRIORITY", "MESSAGE", "_UID", "_STREAM", "_BOOT_ID", "ABSENT"];

pub(super) fn random_query(all: &[Entry], rng: &mut Rng) -> QuerySpec {
    let (mut dice, mut picker) = (rng.fork(), rng.fork());
    let mut one_in = |sides: u8| dice.u8(..sides) == 0;
    let mut any = || &all[picker.usize(..all.len())];
    let mut spec = QuerySpec { reverse: rng.bool(), ..QuerySpec::default() };
    while one_in(2) {
        let mut group = Vec::new();
        for _ in 0..rng.u8(..4) {
            let name = NAMES[rng.usize(..NAMES.len())];
            let value = values(any(), name).pop().unwrap_or_default();
            let (negated, operator) = (one_in(5), Operator::Equal);
            group.push(Match { name: name.into(), value, negated, operator });
        }
        spec.groups.push(group);
    }
    while one_in(4) {
        spec.streams.push(STREAMS[rng.usize(..4)].into());
    }
    while one_in(7) {
        spec.units.push([UNITS[0], UNITS[2], "web-*"][rng.usize(..3)].into());
    }
    while one_in(7) {
        spec.identifiers.push(format!("svc{}", rng.u8(..5)));
    }
    spec.priorities = one_in(6).then(|| rng.u8(..));
    spec.boot = one_in(6).then(|| BootChoice::Offset(rng.i64(-2..=3)));
    spec.grep = one_in(6).then(|| ["paid", "Packed", "packed", "PAID"][rng.usize(..4)].into());
    spec.since_us = one_in(4).then(|| any().time_us() + rng.u64(..2));
    spec.until_us = one_in(4).then(|| any().time_us() - rng.u64(..2));
    spec.min_seq = one_in(5).then(|| Seq(any().seq().0 + rng.u64(..30)));
    spec.max_seq = one_in(5).then(|| Seq(any().seq().0 + rng.u64(..30)));
    spec.start = one_in(2).then(|| [Start::At, Start::After][rng.usize(..2)](any().cursor()));
    spec.last = one_in(3).then(|| rng.u64(..100));
    spec.limit = one_in(3).then(|| rng.u64(..100));
    spec
}

pub(super) fn answer<'a>(all: &'a [Entry], spec: &QuerySpec, uid: u32) -> Vec<&'a Entry> {
    let is_selected = |entry: &&Entry| {
        is_in_range(entry, spec) && may_read(entry, uid) && has_the_fields(entry, spec)
    };
    let mut selected = Vec::from_iter(all.iter().filter(is_selected));
    selected.drain(..selected.len().saturating_sub(spec.last.unwrap_or(u64::MAX) as usize));
    if spec.reverse {
        selected.reverse();
    }
    selected.truncate(spec.limit.unwrap_or(u64::MAX) as usize);
    selected
}

pub(super) fn may_read(entry: &Entry, uid: u32) -> bool {
    let stream = entry.event().stream();
    let is_named = stream == "public" || (uid == UIDS[0] && stream != "payments");
    uid == 0 || is_named || values(entry, "_UID") == [uid.to_string().into_bytes()]
}

fn is_in_range(entry: &Entry, spec: &QuerySpec) -> bool {
    let (seq, time_us) = (entry.seq(), entry.time_us());
    let is_past = |cursor: Seq| if spec.reverse { seq < cursor } else { seq > cursor };
    let is_started = match &spec.start {
        Some(Start::At(cursor)) => seq == cursor.seq() || is_past(cursor.seq()),
        Some(Start::After(cursor)) => is_past(cursor.seq()),
        _ => true,
    };
    let is_in_boot = match (spec.boot, i64::from(entry.context().boot.0[0])) {
        (Some(BootChoice::Offset(offset)), boot) => offset == boot || offset == boot - 3,
        _ => true,
    };
    is_started
        && is_in_boot
        && (spec.min_seq.unwrap_or(seq)..=spec.max_seq.unwrap_or(seq)).contains(&seq)
        && (spec.since_us.unwrap_or(0)..=spec.until_us.unwrap_or(time_us)).contains(&time_us)
}

fn has_the_fields(entry: &Entry, spec: &QuerySpec) -> bool {
    let has = |name: &str, value: &[u8]| values(entry, name).iter().any(|found| found == value);
    let has_any = |name, texts: &[String]| {
        texts.is_empty() || texts.iter().any(|text| has(name, text.as_bytes()))
    };
    let holds = |group: &Vec<Match>| {
        group.iter().all(|term| match term.negated {
            true => !has(&term.name, &term.value),
            false => (group.iter()).any(|other| {
                !other.negated && other.name == term.name && has(&other.name, &other.value)
            }),
        })
    };
    let mut groups = spec.groups.iter().filter(|group| !group.is_empty()).peekable();
    let names_journal = spec.streams.contains(&"_journal".into())
        || spec.groups.iter().flatten().any(|term| !term.negated && term.value == b"_journal");
    let units = spec.units.iter().flat_map(|unit| match &unit[..] {
        "web-*" => vec![UNITS[0].to_owned(), UNITS[1].to_owned()],
        _ => vec![unit.clone()],
    });
    let has_priority =
        |mask: u8| (0..8).any(|n| mask & 1 << n != 0 && has("PRIORITY", &[b'0' + n]));
    let fits = |pattern: &String| {
        // Of an event without a message, only this field can hold the words.
        let shown = entry.message().or(entry.get("text").map(|text| text.as_bytes()));
        let message = String::from_utf8_lossy(shown.unwrap_or_default());
        let ignores_case = *pattern == pattern.to_lowercase();
        message.contains(pattern) || (ignores_case && message.to_lowercase().contains(pattern))
    };
    (names_journal || entry.event().stream() != "_journal")
        && (groups.peek().is_none() || groups.any(holds))
        && has_any("_STREAM", &spec.streams)
        && has_any("SYSLOG_IDENTIFIER", &spec.identifiers)
        && has_any("_SYSTEMD_UNIT", &Vec::from_iter(units))
        && spec.priorities.is_none_or(has_priority)
        && spec.grep.as_ref().is_none_or(fits)
}
