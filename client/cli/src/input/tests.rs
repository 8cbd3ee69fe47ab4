//! Every input here is read whole and again one byte at a time, with the same result.

use Format::{Export, Json, Text};
use inkwal::{Event, Limits, Value};

use super::*;

#[derive(Debug, PartialEq)]
struct Outcome {
    events: Vec<Event>,
    lines: Vec<u64>,
    warnings: Vec<Warning>,
    bad: Option<BadLine>,
}

fn small_limits() -> Limits {
    let mut limits = Limits::default();
    (limits.event_bytes, limits.fields, limits.name_bytes) = (1000, 10, 30);
    limits
}

fn start(format: Format, encoding: Option<&str>) -> (Reader, Events) {
    let encoding = encoding.map(|label| parse_encoding(label).unwrap());
    (Reader::new(Some(format), encoding), Events::new(Template::default(), small_limits()))
}

fn read_in_pieces(format: Format, encoding: Option<&str>, input: &[u8], size: usize) -> Outcome {
    let (mut reader, mut events) = start(format, encoding);
    let mut pieces = input.chunks(size).chain([&[][..]]);
    let bad = pieces.try_for_each(|piece| reader.feed(piece, &mut events)).err();
    let warnings = events.warnings.iter().map(|(_, warning)| *warning).collect();
    let (lines, events) = events.records.into_iter().map(|it| (it.line, it.event)).unzip();
    Outcome { events, lines, warnings, bad }
}

fn read_as(format: Format, encoding: Option<&str>, input: impl AsRef<[u8]>) -> Outcome {
    let whole = read_in_pieces(format, encoding, input.as_ref(), usize::MAX);
    assert_eq!(read_in_pieces(format, encoding, input.as_ref(), 1), whole);
    whole
}

#[track_caller]
fn read(format: Format, input: impl AsRef<[u8]>) -> Vec<Event> {
    let outcome = read_as(format, None, input);
    assert_eq!(outcome.bad, None);
    outcome.events
}

/// Demands a stop at `line` with these words, after `count` events.
#[track_caller]
fn refused(format: Format, input: impl AsRef<[u8]>, count: usize, line: u64, words: &str) {
    let outcome = read_as(format, None, input);
    let bad = outcome.bad.expect("the input is refused");
    assert!(bad.fault.contains(words), "{}", bad.fault);
    assert_eq!((outcome.events.len(), bad.line), (count, line), "{}", bad.fault);
}

fn event(fields: &[(&str, Value)]) -> Event {
    fields.iter().fold(Event::new(), |event, (name, value)| event.with(name, *value))
}

fn binary_field(name: &str, value: &[u8]) -> Vec<u8> {
    [name.as_bytes(), b"\n", &(value.len() as u64).to_le_bytes(), value, b"\n"].concat()
}

#[test]
fn lines_are_numbered_as_an_editor_would() {
    let outcome = read_as(Text, None, "a\r\n\r\n \t\nb \rc\n\n\u{feff}d");
    assert_eq!(outcome.events, ["a", "b ", "c", "d"].map(Event::message));
    assert_eq!(outcome.lines, [1, 4, 5, 7]);
}

#[test]
fn an_event_never_waits_for_bytes_past_its_end() {
    let inputs: [(Format, &[u8]); 7] = [
        (Text, b"a\n"),
        (Text, b"a\r"),
        (Text, b"\xef\n"),
        (Text, b"\xff\xfea\0\r\0"),
        (Json, b"{}\r"),
        (Json, b"[{\"a\":1},"),
        (Export, b"A=1\r\r"),
    ];
    for (format, input) in inputs {
        let (mut reader, mut events) = start(format, None);
        input.chunks(1).for_each(|piece| reader.feed(piece, &mut events).unwrap());
        assert_eq!(events.records.len(), 1, "{}", input.escape_ascii());
    }
}

#[test]
fn text_that_is_not_utf8_is_kept_with_one_warning() {
    let kept = |bytes| event(&[("MESSAGE", Value::Bytes(bytes))]);
    let inputs: [(Format, &[u8]); 3] = [
        (Text, b"caf\xe9\n\"\xff"),
        (Json, b"{\"MESSAGE\":\"caf\xe9\"}{\"MESSAGE\":\"\\\"\xff\"}"),
        (Export, b"MESSAGE=caf\xe9\n\nMESSAGE=\"\xff"),
    ];
    for (format, input) in inputs {
        let outcome = read_as(format, None, input);
        assert_eq!(outcome.events, [kept(b"caf\xe9"), kept(b"\"\xff")]);
        assert_eq!((outcome.warnings, outcome.bad), (vec![Warning::NotUtf8], None));
    }
}

#[test]
fn no_byte_of_a_name_or_a_nested_value_is_lost_for_not_being_utf8() {
    let nested = Value::Bytes(b"[\"a\",\"caf\xe9 \xa0\"]");
    let inputs: [(Format, &[u8], _); 4] = [
        (Json, b"{\"a\": [ \"a\",\n \"caf\xe9 \xa0\" ]}", ("a", nested)),
        (Json, b"{\"A\":[\"a\",\"caf\xe9 \xa0\"],\"__CURSOR\":\"\"}", ("A", nested)),
        (Json, b"{\"\xc3\xa9t\xe9\":1}", (r"ét\xe9", Value::Json("1"))),
        (Export, b"CAF\xc9=1", (r"CAF\xc9", Value::Text("1"))),
    ];
    for (format, input, (name, value)) in inputs {
        let outcome = read_as(format, None, input);
        assert_eq!((outcome.warnings, outcome.bad), (vec![Warning::NotUtf8], None));
        assert_eq!(outcome.events[0].get(name), Some(value));
    }
}

#[test]
fn utf16_in_a_binary_field_does_not_make_an_export_utf16() {
    let blob = b"a\0".repeat(100);
    let events = read(Export, [b"__CURSOR=s=1\n", &binary_field("BLOB", &blob)[..]].concat());
    assert_eq!(events[0].get("BLOB"), Some(Value::Bytes(&blob)));
}

#[test]
fn a_named_encoding_is_decoded_unless_a_mark_says_otherwise() {
    let decoded = |label, input: &[u8]| read_as(Text, Some(label), input).events;
    assert_eq!(decoded("cp1252", b"\x80 caf\xe9"), [Event::message("€ café")]);
    assert_eq!(decoded("Latin-1", b"\xef\xbb\xbfcaf\xc3\xa9"), [Event::message("café")]);
    assert_eq!(decoded("shift-jis", b"\x95\x5c\x8e\xa6"), [Event::message("表示")]);
    assert!(parse_encoding("klingon").is_err());
}

#[test]
fn text_that_breaks_its_encoding_is_a_bad_line() {
    let outcome = read_as(Text, Some("utf-8"), b"fine\ncaf\xe9\nnever");
    assert_eq!((outcome.events.len(), outcome.bad.unwrap().line), (1, 2));
    refused(Text, b"\xff\xfea\0\n\0b", 1, 2, "UTF-16LE");
}

#[test]
fn zero_bytes_do_not_pass_for_utf16() {
    for text in ["a\0b", "\0\0\0\0\0\0start", "a\0", "name\0value\0"] {
        assert_eq!(read(Text, format!("{text}\n")), [Event::message(text)]);
    }
}

#[test]
fn what_is_not_text_is_named() {
    refused(Text, b"\x1f\x8b\x08\x00rest", 0, 1, "zcat");
    refused(Json, b"\xff\xfe\0\0{\0\0\0", 0, 1, "UTF-32");
}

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
        check("{}\n{\"a\":\n-Infinity}", 1, 2, "at '-Infinity' on line 3");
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
fn each_limit_is_refused_by_name() {
    let fitting = 1000 - Event::message("").size_bytes() - 1;
    assert_eq!(read(Text, "x".repeat(fitting))[0].size_bytes(), 1000);
    refused(Text, format!("a\n{}\n", "x".repeat(fitting + 1)), 1, 2, "max_event_size");
    refused(Json, format!("{{\"{}\":1}}", "n".repeat(31)), 0, 1, "max_name_length");
    refused(Json, format!("{{{}\"a\":1}}", "\"a\":1,".repeat(10)), 0, 1, "max_fields");
    refused(Export, "A=1\n".repeat(11), 0, 11, "max_fields");
    refused(Export, binary_field("A", &[0; 1001]), 0, 1, "max_event_size");
}

#[test]
fn an_endless_event_is_refused_before_it_ends() {
    let inputs = [
        (Text, "x", "x"),
        (Json, "{\"a\":\"", "x"),
        (Json, "{\"a\":", " "),
        (Json, "{\"a\":", "["),
        (Export, "A=", "x"),
        (Export, "A=1\n", "A=1\n"),
    ];
    for (format, opening, filler) in inputs {
        let (mut reader, mut events) = start(format, None);
        let mut pieces = [opening].into_iter().chain([filler; 5000]);
        assert!(pieces.any(|piece| reader.feed(piece.as_bytes(), &mut events).is_err()));
    }
}

#[test]
fn both_of_journalctls_formats_give_the_same_events() {
    let export = [
        b"__CURSOR=s=1\n_PID=7\n",
        &binary_field("MESSAGE", b"two\r\nlines\xff")[..],
        b"TAG=a\n",
        &binary_field("TAG", b"\0"),
        &binary_field("TEN", b"ten\n\nbytes"),
        b"EMPTY=\n\n",
    ];
    let json = r#"{"__CURSOR":"s=1","_PID":"7","MESSAGE":[116,119,111,13,10,108,105,110,101,115,255],
        "TAG":["a",[0]],"TEN":"ten\n\nbytes","EMPTY":""}"#;
    let expected = [event(&[
        ("ORIG__CURSOR", Value::Text("s=1")),
        ("ORIG_PID", Value::Text("7")),
        ("MESSAGE", Value::Bytes(b"two\r\nlines\xff")),
        ("TAG", Value::Text("a")),
        ("TAG", Value::Bytes(b"\0")),
        ("TEN", Value::Text("ten\n\nbytes")),
        ("EMPTY", Value::Text("")),
    ])];
    assert_eq!(read(Export, export.concat()), expected);
    assert_eq!(read(Json, json), expected);
}

#[test]
fn arrays_that_journalctl_did_not_write_stay_arrays() {
    let arrays = [("A", "[1,2]", ""), ("a", "[1,2]", "__CURSOR"), ("A", "[65,66]", "__CURSOR")];
    for (name, array, other) in arrays {
        let events = read(Json, format!(r#"{{"{other}":"","{name}":{array}}}"#));
        assert_eq!(events[0].get(name), Some(Value::Json(array)));
    }
}

#[test]
fn a_value_that_journalctl_left_out_is_warned_of() {
    let outcome = read_as(Json, None, r#"{"__CURSOR":"s=1","MESSAGE":null}"#);
    assert_eq!(outcome.warnings, [Warning::ValueLeftOut]);
}

#[test]
fn a_bad_export_is_refused_at_its_line() {
    let field = binary_field("B", b"abc");
    refused(Export, "A=1\n\nnot a field\nMESSAGE=more\n", 1, 3, "expected NAME=VALUE");
    refused(Export, &field[..field.len() - 2], 0, 1, "ends inside");
    refused(Export, [&field[..field.len() - 1], b"d\n"].concat(), 0, 1, "expected NAME=VALUE");
    refused(Export, "A=1\r\n\r\nB\r\n\x03\0\0\0\0\0\0\0abc\r\n", 1, 3, "line ends were changed");
    assert_eq!(read(Export, &field[..field.len() - 1]), [Event::new().field("B", "abc")]);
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
