use std::sync::Arc;

use inkwal_proto::{Context, put_field};
use serde_json::{Map, Value as Json, json};

use super::*;
use crate::{BootId, Event, Hash, JournalId, Seq, Value};

fn entry(event: Event) -> Entry {
    let mut sender = Vec::new();
    put_field(&mut sender, "_UID", Value::Text("0"));
    let commit = Hash(std::array::from_fn(|at| at as u8 * 7));
    let (journal, boot) = (JournalId([0xa1; 16]), BootId([0x0b; 16]));
    Entry::new(
        Seq(u64::MAX),
        Arc::new(Context { journal, time_us: 0, boot, commit, sender }),
        event,
    )
}

#[test]
fn order_kinds_and_numbers_come_back_as_they_went_in() {
    let event = Event::message("a\"\\\n\x01é").in_stream("pay").field("z", 1);
    let event = event.with("n", Value::Json("1e400")).with("z", Value::Bytes(b"\0\xff"));
    let entry = entry(event.with("a", Value::Json(r#"{"b": [18446744073709551617]}"#)));
    let mut out = Vec::new();
    write_json(&entry, &mut out);
    let expected = [
        &format!(r#"{{"__CURSOR":"{}","__REALTIME_TIMESTAMP":"0","#, entry.cursor()),
        &format!(r#""__SEQNUM":"{}","_BOOT_ID":"{}","#, entry.seq(), entry.boot_id().unwrap()),
        r#""_STREAM":"pay","_UID":"0","MESSAGE":"a\"\\\n\u0001é","z":["1",[0,255]],"#,
        r#""n":1e400,"a":{"b": [18446744073709551617]}}"#,
    ];
    assert_eq!(String::from_utf8(out).unwrap(), expected.concat());
}

#[test]
fn any_event_parses_back_to_its_fields_in_either_layout() {
    let seed = std::env::var("INKWAL_SEED").map_or(1, |seed| seed.parse().unwrap());
    println!("seed {seed}");
    let mut random = fastrand::Rng::with_seed(seed);
    for _ in 0..500 {
        let (mut event, mut expected) = (Event::new(), HashMap::<String, Vec<Json>>::new());
        for _ in 0..random.usize(..2 * FEW_FIELDS) {
            let name = random.char(..'\u{100}').to_string().replace('_', "");
            let text: String = (0..random.u8(..40)).map(|_| random.char(..'\u{300}')).collect();
            let (value, json) = match random.bool() {
                true => (Value::Text(&text), json!(text)),
                false => (Value::Bytes(text.as_bytes()), json!(text.as_bytes())),
            };
            event.push(&name, value);
            expected.entry(name).or_default().push(json);
        }
        let expected = Map::from_iter(expected.into_iter().map(|(name, mut values)| {
            (name, if values.len() == 1 { values.remove(0) } else { values.into() })
        }));
        let (entry, mut plain, mut pretty) = (entry(event), Vec::new(), Vec::new());
        write_json(&entry, &mut plain);
        write_json_fields::<true>(&entry, |_| true, &mut pretty);
        assert!(!plain.contains(&b'\n'));
        for text in [plain, pretty] {
            let mut parsed: Map<String, Json> = serde_json::from_slice(&text).unwrap();
            parsed.retain(|name, _| !name.starts_with('_'));
            assert_eq!(parsed, expected);
        }
    }
}

#[test]
fn any_range_is_that_part_of_the_whole() {
    let entry = entry(Event::message("a\x01é").with("b", Value::Bytes(b"\0\xff")));
    let mut whole = Vec::new();
    write_json(&entry, &mut whole);
    for (start, size) in (0..whole.len()).flat_map(|at| [0, 1, 7, 999].map(|size| (at, size))) {
        let mut part = Vec::new();
        assert_eq!(write_json_range(&entry, start..start + size, &mut part), whole.len());
        assert_eq!(part, whole[start..whole.len().min(start + size)]);
    }
}
