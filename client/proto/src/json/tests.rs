//! The reader and the writer agree with serde_json.

use proptest::collection::{btree_map, vec};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Error, read, write};

fn any_value() -> impl Strategy<Value = Value> {
    let text = || vec(any::<char>(), 0..6).prop_map(String::from_iter);
    let leaf = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        any::<u64>().prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        any::<i16>().prop_map(|eighths| Value::from(f64::from(eighths) / 8.0)),
        text().prop_map(Value::from),
    ];
    leaf.prop_recursive(4, 24, 4, move |inner| {
        let object = btree_map(text(), inner.clone(), 0..4).prop_map(Value::from_iter);
        prop_oneof![vec(inner, 0..4).prop_map(Value::from), object]
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn each_reads_what_the_other_wrote(value in any_value()) {
        let mut ours = Vec::new();
        write(&mut ours, &value).unwrap();
        prop_assert_eq!(&serde_json::from_slice::<Value>(&ours).unwrap(), &value);
        prop_assert_eq!(read(format!("{value:#}").as_bytes()), Ok(value));
    }

    #[test]
    fn an_object_that_is_cut_short_is_refused(value in any_value()) {
        let json = format!(r#"{{"a":{value}}}"#).into_bytes();
        prop_assert!((0..json.len()).all(|len| read::<Value>(&json[..len]).is_err()));
    }
}

#[test]
fn escapes_and_faults_are_judged_as_serde_json_judges_them() {
    let deep = "[".repeat(100_000);
    let samples = r#""\ud83d\ude00\u00E9\/\b\f" "\ud83d" "\ude00\ud83d" "\ud83d\u0041" "\u12" "\u+123"
        "\x" "\u00é9" [1,] [,1] [1"a"] {"a":1,} {1:2} {"a"1} {}{} nul tru - 1e 1e3 -7 18446744073709551616"#;
    for json in samples.split_whitespace().chain(["", "\"\n\"", &deep]) {
        assert_eq!(read::<Value>(json.as_bytes()).ok(), serde_json::from_str(json).ok(), "{json}");
    }
}

#[test]
fn each_shape_of_variant_goes_both_ways_and_has_one_name() {
    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    enum Shape {
        Unit,
        Newtype(Option<u8>),
        Tuple(u8, char),
        Struct { pair: (u8, bool) },
    }
    let shapes = [
        Shape::Unit,
        Shape::Newtype(None),
        Shape::Tuple(1, 'é'),
        Shape::Struct { pair: (2, true) },
    ];
    let mut json = Vec::new();
    write(&mut json, &shapes).unwrap();
    assert_eq!(json, serde_json::to_vec(&shapes).unwrap());
    assert_eq!(read(&json), Ok(shapes));
    assert_eq!(read::<Shape>(br#"{"Other":1}"#), Err(Error::Unknown("Other".into())));
    assert!(read::<Shape>(br#"{"Newtype":1,"Newtype":2}"#).is_err());
    assert!(read::<Shape>(br#"{"Tuple":[1,"a",3]}"#).is_err());
}
