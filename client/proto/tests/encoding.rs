//! The encodings, under generated input.

use inkwal_proto::wire::{self, Batch, Hello, Produce, Reply, Request};
use inkwal_proto::{Cursor, Event, Hash, JournalId, Seq, Value};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn seeded() -> ProptestConfig {
    ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() }
}

fn value(kind: u8, text: &str) -> Value<'_> {
    [Value::Text(text), Value::Bytes(text.as_bytes()), Value::Json(text)][usize::from(kind)]
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn an_event_comes_back_from_a_batch_as_it_went_in(
        stream in ".{0,200}",
        fields in vec((".{0,9}", 0..3u8, ".{0,99}"), 0..6),
    ) {
        let mut event = Event::new();
        fields.iter().for_each(|(name, kind, text)| event.push(name, value(*kind, text)));
        let mut batch = Vec::new();
        wire::put_event(&mut batch, &event.in_stream(&stream));

        let back = Event::decode(Batch(&batch).next().unwrap().unwrap()).unwrap();
        prop_assert_eq!(back.stream(), stream);
        let wanted = fields.iter().map(|(name, kind, text)| (name.as_str(), value(*kind, text)));
        prop_assert!(back.fields().map(|field| (field.name, field.value)).eq(wanted));
    }

    /// Hashes and idempotency keys rest on this.
    #[test]
    fn no_event_has_two_encodings(attempts in vec(vec(prop_oneof![0..6u8, 0x80..0x82u8], 0..9), 20)) {
        for (bytes, event) in attempts.iter().filter_map(|it| Some((it, Event::decode(it).ok()?))) {
            let mut rebuilt = Event::new().in_stream(event.stream());
            event.fields().for_each(|field| rebuilt.push(field.name, field.value));
            prop_assert_eq!(rebuilt.encoded(), bytes);
        }
    }

    #[test]
    fn a_message_that_is_cut_short_or_padded_is_refused(
        attempts in vec(vec(prop_oneof![4 => 0..3u8, 1 => 0..16u8, 1 => any::<u8>()], 1..24), 20),
    ) {
        let decoders: [fn(&[u8]) -> bool; 4] = [
            |body| wire::decode::<Hello>(body).is_ok(),
            |body| wire::decode::<Produce<'_>>(body).is_ok(),
            |body| wire::decode::<Request>(body).is_ok(),
            |body| wire::decode::<Reply<'_>>(body).is_ok(),
        ];
        for (bytes, decodes) in attempts.iter().flat_map(|bytes| decoders.map(|it| (bytes, it))) {
            prop_assert!((0..=bytes.len()).filter(|len| decodes(&bytes[..*len])).count() <= 1);
        }
    }

    #[test]
    fn a_cursor_survives_its_text(journal: [u8; 16], seq: u64, commit: [u8; 32]) {
        let cursor = Cursor::new(JournalId(journal), Seq(seq), &Hash(commit));
        prop_assert_eq!(cursor.to_string().parse(), Ok(cursor));
        let longer = format!("{cursor}0");
        prop_assert!(longer.parse::<Cursor>().is_err());
    }
}
