//! Random filters and counts on random nested events give what a plain model does, with and
//! without indexes, and within each user's rights.

use std::collections::{BTreeMap, BTreeSet};
use std::env;
use std::sync::Arc;

use fastrand::Rng;
use inkwal_proto::wire::{Reply, Request};
use inkwal_proto::{Entry, Group, GroupingSpec, Match, Operator, QuerySpec, Value};
use inkwal_wal::raw::Store;

use super::fixture::{self, Client, UIDS};
use super::model::{self, MARCH_SECONDS, Tree};
use super::oracle;
use crate::index::Indexer;
use crate::state::Daemon;

const QUERIES: usize = 60;

/// An event, with each of its names and values.
struct Flat<'a> {
    entry: &'a Entry,
    values: Vec<(String, Option<Tree>)>,
}

impl Flat<'_> {
    fn values_of(&self, name: &str) -> Vec<&Tree> {
        self.values.iter().filter(|(each, _)| each == name).flat_map(|(_, value)| value).collect()
    }

    fn fits(&self, groups: &[Vec<Match>]) -> bool {
        let holds = |group: &Vec<Match>| {
            group.iter().all(|term| model::holds(term, group, &self.values_of(&term.name)))
        };
        groups.is_empty() || groups.iter().any(holds)
    }

    fn time_us(&self, name: &str) -> Option<u64> {
        let seconds = self.values_of(name).iter().find_map(|it| model::seconds(&it.text()?));
        seconds.map(|seconds| seconds as u64 * 1_000_000)
    }
}

#[test]
fn nested_filters_and_counts_give_what_a_plain_model_does() {
    let seed = env::var("INKWAL_SEED").map_or(1, |seed| seed.parse().unwrap());
    eprintln!("replay with INKWAL_SEED={seed}");
    let (mut rng, dir) = (Rng::with_seed(seed), tempfile::tempdir().unwrap());
    let (store, mut trees) = (Store::real(dir.path()), BTreeMap::new());
    let mut make = |seq, rng: &mut Rng| {
        let tree = Tree::random_object(2, rng);
        let event = tree.to_event(rng).with("PADDING", Value::Bytes(&vec![0; rng.usize(..3000)]));
        trees.insert(seq, tree);
        event
    };
    fixture::write_journal(&store, &mut make, &mut rng);

    let daemon = fixture::daemon(&store);
    let mut entries = oracle::all_entries(&daemon.reader);
    entries.retain(|entry| entry.event().stream() != "_journal");
    let all = Vec::from_iter(entries.iter().map(|entry| {
        let mut values = Vec::new();
        trees[&entry.seq().0].flatten("", &mut values);
        Flat { entry, values: values.split_off(1) }
    }));
    compare(&daemon, &all, &mut rng, "with no index");
    assert!(Indexer::new(daemon.catalog.clone()).catch_up().is_empty());
    compare(&daemon, &all, &mut rng, "with indexes");
}

fn compare(daemon: &Arc<Daemon>, all: &[Flat<'_>], rng: &mut Rng, state: &str) {
    let (mut answered, mut warned) = (0, 0);
    for round in 0..QUERIES {
        let uid = [0, UIDS[0], UIDS[1]][rng.usize(..3)];
        let (mut client, query) = (Client::new(daemon, uid), random_query(all, rng));
        let what = format!("{state}, as uid {uid}: {query:?}");
        let is_visible = |it: &&Flat<'_>| oracle::may_read(it.entry, uid);
        let mut expected =
            Vec::from_iter(all.iter().filter(is_visible).filter(|it| it.fits(&query.groups)));
        let mut untimed = 0;
        if let Some(name) = &query.time_field {
            untimed = expected.iter().filter(|it| it.time_us(name).is_none()).count();
            expected.retain(|it| (query.since_us..=query.until_us).contains(&it.time_us(name)));
        }
        if query.reverse {
            expected.reverse();
        }
        (answered, warned) = (answered + usize::from(!expected.is_empty()), warned + untimed);

        let warnings = match round % 6 {
            0 | 1 => compare_counts(
                &mut client,
                query,
                &expected,
                [pick(all, rng).0, pick(all, rng).0],
                &what,
            ),
            2 => {
                compare_names(&mut client, query, &expected, &what);
                continue;
            }
            _ => compare_events(&mut client, query, &expected, &what),
        };
        let said =
            warnings.iter().map(|it| it.split(' ').nth(2).unwrap().parse::<usize>().unwrap());
        assert_eq!(
            Vec::from_iter(said),
            Vec::from_iter((untimed > 0).then_some(untimed)),
            "{what}"
        );
    }
    assert!(answered > QUERIES / 3 && warned > 0, "too few queries find anything: {answered}");
}

/// A name and a plain value that some event has.
fn pick(all: &[Flat<'_>], rng: &mut Rng) -> (String, String) {
    loop {
        let event = &all[rng.usize(..all.len())];
        let (name, value) = rng.choice(&event.values).unwrap();
        if let Some(text) = value.as_ref().and_then(Tree::text) {
            return (name.clone(), text);
        }
    }
}

fn random_query(all: &[Flat<'_>], rng: &mut Rng) -> QuerySpec {
    let mut spec = QuerySpec { reverse: rng.bool(), ..QuerySpec::default() };
    for _ in 0..[0, 1, 1, 1, 2][rng.usize(..5)] {
        let mut group = Vec::<Match>::new();
        for _ in 0..rng.u8(1..4) {
            let (mut name, mut value) = pick(all, rng);
            if let Some(earlier) = group.last().filter(|_| rng.bool()) {
                name.clone_from(&earlier.name);
            }
            let operators = [Operator::AtLeast, Operator::AtMost, Operator::Regex];
            let operator = operators.get(rng.usize(..6)).copied().unwrap_or(Operator::Equal);
            if operator == Operator::Regex {
                value = ["^ad", "^Ad", "^1", "^zoë"][rng.usize(..4)].into();
            }
            group.push(Match { name, value: value.into(), negated: rng.u8(..6) == 0, operator });
        }
        spec.groups.push(group);
    }
    if rng.u8(..4) == 0 {
        let at_us = |hour: i64| Some((MARCH_SECONDS + hour * 3600) as u64 * 1_000_000);
        (spec.since_us, spec.until_us) = (at_us(rng.i64(0..12)), at_us(rng.i64(12..24)));
        spec.time_field = Some(["a", "b.c", "a.b"][rng.usize(..3)].into());
    }
    spec
}

/// Returns the warnings, as does the next.
fn compare_events(
    client: &mut Client,
    query: QuerySpec,
    expected: &[&Flat<'_>],
    what: &str,
) -> Vec<String> {
    let (mut seqs, mut warnings) = (Vec::new(), Vec::new());
    let asked = client.ask(&Request::Read(query), |reply| match reply {
        Reply::Event { seq, .. } => seqs.push(seq),
        Reply::Warning(warning) => warnings.push(warning),
        _ => {}
    });
    asked.unwrap();
    assert_eq!(seqs, Vec::from_iter(expected.iter().map(|it| it.entry.seq())), "{what}");
    warnings
}

/// Groups of objects are left out, because the model does not know how those were spelled.
fn compare_counts(
    client: &mut Client,
    query: QuerySpec,
    expected: &[&Flat<'_>],
    by: [String; 2],
    what: &str,
) -> Vec<String> {
    let mut counts = BTreeMap::<Vec<String>, u64>::new();
    for event in expected {
        let [firsts, seconds] = by.each_ref().map(|name| {
            let values = event.values_of(name);
            let spell = |value: &&Tree| match value {
                Tree::Text(text) => Some(format!("text {text}")),
                other => other.text(),
            };
            let missing = values.is_empty().then(|| "null".to_owned());
            BTreeSet::from_iter(values.iter().filter_map(spell).chain(missing))
        });
        for first in &firsts {
            for second in &seconds {
                *counts.entry(vec![first.clone(), second.clone()]).or_default() += 1;
            }
        }
    }
    let (mut groups, mut warnings) = (Vec::new(), Vec::new());
    let grouping = GroupingSpec { by: by.to_vec(), ..GroupingSpec::default() };
    let asked = client.ask(&Request::Stats { query, grouping }, |reply| match reply {
        Reply::Item(item) => groups.push(Group::decode(item, false).unwrap()),
        Reply::Warning(warning) => warnings.push(warning),
        _ => {}
    });
    asked.unwrap();
    assert!(groups.is_sorted_by(|one, next| one.count() >= next.count()), "by {by:?} {what}");
    let spell = |value: Option<Value<'_>>| match value {
        None => Some("null".to_owned()),
        Some(Value::Text(text)) => Some(format!("text {text}")),
        Some(json) => Some(json.to_text().into_owned()).filter(|json| !json.starts_with('{')),
    };
    let plain =
        |group: &Group| Some((group.values().map(spell).collect::<Option<_>>()?, group.count()));
    assert_eq!(BTreeMap::from_iter(groups.iter().filter_map(plain)), counts, "by {by:?} {what}");
    warnings
}

fn compare_names(client: &mut Client, query: QuerySpec, expected: &[&Flat<'_>], what: &str) {
    let names =
        expected.iter().flat_map(|it| &it.values).map(|(name, _)| name.clone().into_bytes());
    let mut listed = client.list(&Request::NestedNames(query));
    listed.retain(|name| !name.starts_with(b"_") && name != b"PADDING");
    assert_eq!(listed, Vec::from_iter(BTreeSet::from_iter(names)), "{what}");
}
