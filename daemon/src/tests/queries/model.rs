//! Random nested events as plain trees, and what a match on them means. It reads no JSON.

use std::cmp::Ordering;
use std::fmt::Write;

use fastrand::Rng;
use inkwal_proto::{Event, Match, Operator, Value};

const KEYS: [&str; 5] = ["a", "b", "c", "a.b", "é\""];
const WORDS: [&str; 6] = ["", "ada", "Adam", "n/a", "{\"x\\", "zoë 😀"];
/// 2026-03-01T00:00:00Z.
pub(super) const MARCH_SECONDS: i64 = 1_772_323_200;

#[derive(Debug, Clone)]
pub(super) enum Tree {
    Null,
    Integer(i128),
    Text(String),
    Array(Vec<Tree>),
    Object(Vec<(String, Tree)>),
}

impl Tree {
    pub(super) fn random_object(depth: u8, rng: &mut Rng) -> Tree {
        let member = |_| (KEYS[rng.usize(..KEYS.len())].into(), Tree::random(depth, rng));
        Tree::Object((0..3).map(member).collect())
    }

    fn random(depth: u8, rng: &mut Rng) -> Tree {
        match rng.u8(..if depth == 0 { 7 } else { 14 }) {
            0 => Tree::Null,
            1 => Tree::Integer(rng.i128(-20..3000)),
            // As floating-point numbers, these are all the same.
            2 => Tree::Integer((1 << 70) + rng.i128(0..20)),
            3 => Tree::Text(rng.i32(-20..3000).to_string()),
            4 => Tree::Text(format!("2026-03-01T{:02}:00:00+0{}:00", rng.u8(..24), rng.u8(..3))),
            5 | 6 => Tree::Text(WORDS[rng.usize(..WORDS.len())].into()),
            7 | 8 => Tree::Array((0..rng.u8(..4)).map(|_| Tree::random(depth - 1, rng)).collect()),
            _ => Tree::random_object(depth - 1, rng),
        }
    }

    /// Each member of this object becomes a field.
    pub(super) fn to_event(&self, rng: &mut Rng) -> Event {
        let Tree::Object(members) = self else { panic!("not an object") };
        members.iter().fold(Event::new(), |event, (name, tree)| match tree {
            Tree::Text(text) if rng.bool() => event.field(name, text),
            _ => event.with(name, Value::Json(&tree.to_json(rng))),
        })
    }

    /// With spaces and escapes where JSON allows them.
    fn to_json(&self, rng: &mut Rng) -> String {
        let gap = ["", "", " "][rng.usize(..3)];
        let list =
            |items: Vec<String>| format!("{gap}{}{gap}", items.join(&format!("{gap},{gap}")));
        match self {
            Tree::Null => "null".into(),
            Tree::Integer(number) => number.to_string(),
            Tree::Text(text) => quote(text, rng),
            Tree::Array(items) => {
                format!("[{}]", list(items.iter().map(|item| item.to_json(rng)).collect()))
            }
            Tree::Object(members) => {
                let member = |(key, tree): &(String, Tree)| {
                    format!("{}{gap}:{gap}{}", quote(key, rng), tree.to_json(rng))
                };
                format!("{{{}}}", list(members.iter().map(member).collect()))
            }
        }
    }

    /// Every name in it, with each value that the name has. Only an empty array has none.
    pub(super) fn flatten(&self, name: &str, all: &mut Vec<(String, Option<Tree>)>) {
        match self {
            Tree::Array(items) => {
                all.push((name.into(), None));
                items.iter().for_each(|item| item.flatten(name, all));
            }
            Tree::Object(members) => {
                all.push((name.into(), Some(Tree::Object(Vec::new()))));
                let dot = if name.is_empty() { "" } else { "." };
                members.iter().for_each(|(key, it)| it.flatten(&format!("{name}{dot}{key}"), all));
            }
            plain => all.push((name.into(), Some(plain.clone()))),
        }
    }

    /// What `=` compares, unless it is an object.
    pub(super) fn text(&self) -> Option<String> {
        match self {
            Tree::Null => Some("null".into()),
            Tree::Integer(number) => Some(number.to_string()),
            Tree::Text(text) => Some(text.clone()),
            _ => None,
        }
    }
}

fn quote(text: &str, rng: &mut Rng) -> String {
    let mut json = String::from('"');
    for character in text.chars() {
        match character {
            _ if rng.u8(..6) == 0 => (character.encode_utf16(&mut [0; 2]).iter())
                .for_each(|unit| write!(json, "\\u{unit:04x}").unwrap()),
            '"' | '\\' => json.extend(['\\', character]),
            _ => json.push(character),
        }
    }
    json + "\""
}

/// The seconds since 1970 of a time that `Tree::random` has made.
pub(super) fn seconds(text: &str) -> Option<i64> {
    let time = text.strip_prefix("2026-03-01T")?;
    let (hour, offset) = (time[..2].parse::<i64>().ok()?, time[9..11].parse::<i64>().ok()?);
    Some(MARCH_SECONDS + (hour - offset) * 3600)
}

fn compare(value: &Tree, bound: &str) -> Option<Ordering> {
    let text = value.text().filter(|_| !matches!(value, Tree::Null))?;
    match (bound.parse::<i128>(), seconds(bound)) {
        (Ok(bound), _) => Some(text.parse::<i128>().ok()?.cmp(&bound)),
        (_, Some(bound)) => Some(seconds(&text)?.cmp(&bound)),
        _ => Some(text.as_str().cmp(bound)),
    }
}

/// Whether the matches of `group` on the name of `term` hold for these values of that name.
/// A pattern here is `^` and a word.
pub(super) fn holds(term: &Match, group: &[Match], values: &[&Tree]) -> bool {
    let alike = group.iter().filter(|it| (&it.name, it.negated) == (&term.name, term.negated));
    let given = |operator| {
        let terms = alike.clone().filter(|it| it.operator == operator);
        Vec::from_iter(terms.map(|it| str::from_utf8(&it.value).unwrap()))
    };
    let (lowest, highest) = (given(Operator::AtLeast), given(Operator::AtMost));
    let accepts = |value: &&Tree| {
        let Some(text) = value.text() else { return false };
        given(Operator::Equal).contains(&text.as_str())
            || given(Operator::Regex).iter().any(|pattern| text.starts_with(&pattern[1..]))
            || (lowest.len() + highest.len() > 0
                && lowest.iter().all(|bound| compare(value, bound).is_some_and(Ordering::is_ge))
                && highest.iter().all(|bound| compare(value, bound).is_some_and(Ordering::is_le)))
    };
    values.iter().any(accepts) != term.negated
}
