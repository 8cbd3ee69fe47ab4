//! JSON in its layouts and wrappers.

use super::*;

#[test]
fn json_keeps_names_order_and_every_digit() {
    let input = r#"{"z": 123456789012345678901234567890, "a": 1.50E+3, "a": "é\u00e9\n",
        "": {"y": [ 1, "x , }\" " ], "b": null}, "_id": -0, "_PID": "7", "half": "\ud83d"}"#;
    let expected = event(&[
        ("z", Value::Json("123456789012345678901234567890")),
        ("a", Value::Json("1.50E+3")),
        ("a", Value::Text("éé\n")),
        ("", Value::Json(r#"{"y":[1,"x , }\" "],"b":null}"#)),
        ("_id", Value::Json("-0")),
        ("ORIG_PID", Value::Text("7")),
        ("half", Value::Json(r#""\ud83d""#)),
    ]);
    assert_eq!(read(Json, input), [expected]);
}

#[test]
fn every_layout_of_json_gives_the_same_events() {
    let expected = [event(&[("a", Value::Json("[1]"))]), Event::new()];
    for input in [
        "{\"a\":[1]}\n{}\n",
        "{\"a\":[1]}{}",
        "[{\"a\":[1]},{}]",
        "[\r\n  {\r\n    \"a\": [\r\n\t1\r\n    ]\r\n  },\r\n  { }\r\n]\r\n",
        "[]\n[{\"a\":[1]}]\n\u{feff}[{}]",
        "\x1e{\"a\":[1]}\n\x1e{}\n",
    ] {
        assert_eq!(read(Json, input), expected, "{input}");
    }
}

#[test]
fn bad_json_is_refused_at_its_line() {
    for line_end in ["\n", "\r\n", "\r"] {
        let check = |input: &str, count, line, words| {
            refused(Json, input.replace('\n', line_end), count, line, words);
        };
        check("{}\n\n{\"a\":tr ue}\n{}", 1, 3, "not valid JSON");
        check("{}\n{\"a\":1\n{\"b\":2}\n", 1, 2, "not valid JSON");
        check("{}\n{\"a\":\"cut\n{\"b\":2}\n", 1, 2, "not valid JSON");
        check("{}\n{\n\"a\": 1,\n\"b\" 2\n}", 1, 2, "on line 4");
        check("{}\n{\"a\":1} and more\n", 1, 2, "expected a JSON object");
        check("{}\n{\"a\":1,}", 1, 2, "at '}'");
        check("{}\n{\"a\":\n-infinity}", 1, 2, "at '-infinity' on line 3");
        check("{}\n# note", 1, 2, "found '#'");
        check("{}\n\"text\"", 1, 2, "expected a JSON object");
        check("[{},\n2]", 1, 2, "expected a JSON object");
        check("[{},\n]", 1, 2, "expected a JSON object");
        check("[{}\n{}]", 1, 2, "expected ','");
        check("[{},\n{}", 2, 2, "']'");
        check("{}\n{\"a\":", 1, 2, "ends inside");
    }
}

#[test]
fn json_may_be_nested_128_deep_and_no_more() {
    let nested = |depth| format!("{}1{}", r#"{"a":"#.repeat(depth), "}".repeat(depth));
    assert_eq!(read(Json, nested(128)), [event(&[("a", Value::Json(&nested(127)))])]);
    refused(Json, nested(129), 0, 1, "deeper than 128");
}

#[test]
fn mangled_json_is_accepted_exactly_when_it_is_valid() {
    const SEED: u64 = 7;
    eprintln!("seed {SEED}");
    let mut random = fastrand::Rng::with_seed(SEED);
    for _ in 0..5000 {
        let mut input = br#"{"a":[1,{"b":"c\"}"}],"d":"e\\","f":{}}"#.to_vec();
        for _ in 0..random.usize(1..3) {
            let at = random.usize(1..input.len());
            input.splice(at..at + random.usize(..2), random.choice(*b"{}[]\":,\\ \n1"));
        }
        let objects = serde_json::Deserializer::from_slice(&input).into_iter();
        let valid: Result<Vec<serde_json::Map<_, _>>, _> = objects.collect();
        let outcome = read_as(Json, None, &input);
        assert_eq!(outcome.bad.is_none(), valid.is_ok(), "{}", input.escape_ascii());
    }
}

#[test]
fn numbers_that_json_cannot_hold_are_kept_as_text() {
    let input = r#"{"a": NaN, "b": [Infinity, {"c": -Infinity}], "d": "NaN,\"NaN,"}"#;
    let expected = event(&[
        ("a", Value::Text("NaN")),
        ("b", Value::Json(r#"["Infinity",{"c":"-Infinity"}]"#)),
        ("d", Value::Text("NaN,\"NaN,")),
    ]);
    assert_eq!(read(Json, input), [expected]);
    for input in [r#"{NaN:1}"#, r#"{"a":-NaN}"#, r#"{"a":NaNa}"#, r#"{"a":1NaN}"#] {
        refused(Json, input, 0, 1, "not valid JSON");
    }
}

fn numbered(count: usize) -> (String, Vec<Event>) {
    let objects = Vec::from_iter((0..count).map(|n| format!(r#"{{"n":"{n}"}}"#)));
    (
        format!("[\n{}]", objects.join(",\n")),
        (0..count).map(|n| Event::new().field("n", n)).collect(),
    )
}

#[test]
fn a_well_known_wrapper_of_any_size_gives_an_event_for_each_element() {
    for count in [0, 2, 2000] {
        let (array, expected) = numbered(count);
        for wrapper in [
            r#"{ "Records" : ARRAY }"#,
            r#"{"kind":"EventList","metadata":{"a":[]},"items":ARRAY}"#,
            r#"{"apiVersion":"v1","items":ARRAY,"kind":"List","other":[{}]}"#,
        ] {
            let outcome = read_as(Json, None, wrapper.replace("ARRAY", &array).repeat(2));
            let warnings = Vec::from_iter((count == 0).then_some(Warning::EmptyWrapper));
            assert_eq!((outcome.bad, outcome.warnings), (None, warnings), "{wrapper}");
            assert!(outcome.events == [&expected[..], &expected[..]].concat(), "{wrapper}");
            assert!(outcome.lines.into_iter().take(count).eq(2..count as u64 + 2));
        }
    }
}

#[test]
fn any_other_wrapper_is_one_event_until_its_array_is_named() {
    let (array, expected) = numbered(9);
    for (name, wrapper) in [
        ("Records", r#"{"Records":ARRAY,"next":"x"}"#),
        ("items", r#"{"kind":"Order","items":ARRAY}"#),
        ("events", r#"{"tags":["a"],"events":ARRAY}"#),
    ] {
        let input = wrapper.replace("ARRAY", &array);
        let outcome = read_as(Json, None, &input);
        assert_eq!(outcome.events.len(), 1);
        assert_eq!(outcome.warnings, [Warning::MayWrapEvents(name.into())]);
        assert_eq!(read_as(Json, None, input.repeat(2)).warnings, []);

        let named = Options { records: Some(name.into()), ..options(Json, None) };
        assert_eq!(read_with(&named, &input).events, expected);
        assert_eq!(read_with(&named, format!("[{input}]")).events, expected);
        assert!(read_with(&named, "{\"a\":[]}").bad.unwrap().fault.contains("has no array"));
    }
    refused(Json, format!(r#"{{"events":{}}}"#, numbered(2000).0), 0, 1, "--records \"events\"");
    assert_eq!(read(Json, r#"{"Records":[1,2]}"#), [event(&[("Records", Value::Json("[1,2]"))])]);
}

#[test]
fn auto_takes_objects_as_fields_and_all_else_as_text() {
    let too_many = format!("{{{}\"a\":1}}", "\"a\":1,".repeat(10));
    let texts =
        ["panic: oh", "{\"a\":", "{\"a\":\"x", "{} {}", "{\"a\":1} x", "[{}]", "7", &too_many];
    for text in texts {
        let object = event(&[("Records", Value::Json("[{}]"))]);
        let events = read(Auto, format!("{text}\n {{\"Records\":[{{}}]}} \n{text}"));
        assert_eq!(events, [Event::message(text), object.clone(), Event::message(text)]);
        let (_, mut events) = start(&Options::default());
        assert_eq!(event_of_line(text.as_bytes(), &mut events), Ok(Event::message(text)));
        assert_eq!(event_of_line(b"{\"Records\":[{}]}", &mut events), Ok(object));
    }
    let broken = read_as(Auto, Some("utf-8"), b"caf\xe9\nnext\n");
    assert_eq!(broken.events, ["caf\u{fffd}", "next"].map(Event::message));
}

#[test]
fn auto_splits_and_marks_a_line_that_is_too_long() {
    let long = format!("{{\"a\":\"{}\"}}", "日本語".repeat(400));
    let mut events = read(Auto, format!("{long}\nnext\n"));
    assert_eq!(events.pop(), Some(Event::message("next")));
    let parts = events.iter().map(|event| event.get("MESSAGE").unwrap().to_text());
    assert_eq!(parts.collect::<String>(), long);
    let marks = Vec::from_iter(events.iter().map(|event| event.get(LINE_CONTINUES).is_some()));
    assert_eq!(marks, [true, true, true, false]);
}

#[test]
fn among_ordinary_events_no_object_is_a_wrapper() {
    let list = r#"{"kind":"AllowList","items":[{}]}"#;
    let whole = event(&[("kind", Value::Text("AllowList")), ("items", Value::Json("[{}]"))]);
    let other = Event::new().field("kind", "User");
    assert_eq!(read(Json, list), [Event::new()]);
    let user = r#"{"kind":"User"}"#;
    assert_eq!(
        read(Json, format!("{list}\n{user}\n{list}")),
        [whole.clone(), other.clone(), whole.clone()]
    );
    assert_eq!(read(Json, format!("[{user}]\n{list}")), [other, whole.clone()]);
    refused(Json, format!("{list}\nbad"), 1, 2, "expected a JSON object");
    assert_eq!(
        read_with(&Options { keeps_wrappers: true, ..options(Json, None) }, list).events,
        [whole]
    );
}
