//! Every input here is read whole and again one byte at a time, with the same result.

mod damage;
mod json;
mod tables;

use Format::{Auto, Csv, Export, Json, Text, Tsv};
use inkwal::{Event, Limits, Value};

use crate::*;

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

fn options(format: Format, encoding: Option<&str>) -> Options {
    let encoding = encoding.map(|label| parse_encoding(label).unwrap());
    Options { format: Some(format), encoding, ..Options::default() }
}

fn start(options: &Options) -> (Reader, Events) {
    (Reader::new(options), Events::new(Template::default(), small_limits()))
}

fn read_in_pieces(options: &Options, input: &[u8], size: usize) -> Outcome {
    let (mut reader, mut events) = start(options);
    let mut pieces = input.chunks(size).chain([&[][..]]);
    let bad = pieces.try_for_each(|piece| reader.feed(piece, &mut events)).err();
    let warnings = events.warnings.iter().map(|(_, warning)| warning.clone()).collect();
    let (lines, events) = events.records.into_iter().map(|it| (it.line, it.event)).unzip();
    Outcome { events, lines, warnings, bad }
}

#[track_caller]
fn read_with(options: &Options, input: impl AsRef<[u8]>) -> Outcome {
    let whole = read_in_pieces(options, input.as_ref(), usize::MAX);
    assert_eq!(read_in_pieces(options, input.as_ref(), 1), whole);
    whole
}

#[track_caller]
fn read_as(format: Format, encoding: Option<&str>, input: impl AsRef<[u8]>) -> Outcome {
    read_with(&options(format, encoding), input)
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
    let inputs: [(Format, &[u8]); 9] = [
        (Auto, b"{}\n"),
        (Csv, b"a,b\nc,d\r"),
        (Text, b"a\n"),
        (Text, b"a\r"),
        (Text, b"\xef\n"),
        (Text, b"\xff\xfea\0\r\0"),
        (Json, b"{}\r"),
        (Json, b"[{\"a\":1},"),
        (Export, b"A=1\r\r"),
    ];
    for (format, input) in inputs {
        let (mut reader, mut events) = start(&options(format, None));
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
        (Export, b"MESSAGE=caf\xe9\n\nMESSAGE=\"\xff\n"),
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
        (Export, b"CAF\xc9=1\n", (r"CAF\xc9", Value::Text("1"))),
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
    let events =
        read(Export, [b"__CURSOR=s=1\n", &binary_field("BLOB", &blob)[..], b"\n"].concat());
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
    for text in ["a\0b", "a\0", "name\0value\0"] {
        assert_eq!(read(Text, format!("{text}\n")), [Event::message(text)]);
    }
    assert_eq!(read(Text, "\0\0\0\0\0\0start\n"), [Event::message("start")]);
}

#[test]
fn what_is_not_text_is_named() {
    refused(Text, b"\x1f\x8b\x08\x00rest", 0, 1, "zcat");
    refused(Json, b"\xff\xfe\0\0{\0\0\0", 0, 1, "UTF-32");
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
        let (mut reader, mut events) = start(&options(format, None));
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
fn every_form_of_journalctls_output_is_recognised() {
    let line = r#"{"MESSAGE":"a","__CURSOR":"s=1"}"#;
    let pretty = "{\n\t\"MESSAGE\" : \"a\",\n\t\"__CURSOR\" : \"s=1\"\n}\n";
    let forms = [
        format!("{line}\n"),
        format!("\x1e{line}\n"),
        format!("data: {line}\n\n"),
        pretty.into(),
        pretty.replace('\n', "\r\n"),
        "\0\0\0\0\0\0\0\0\0MESSAGE=a\n".replace("MESSAGE=a", line),
    ];
    let expected = Event::message("a").field("ORIG__CURSOR", "s=1");
    for form in forms {
        let outcome = read_with(&Options::default(), form.repeat(2));
        assert_eq!(outcome.events, [expected.clone(), expected.clone()], "{form}");
    }
    let other = read_with(&Options::default(), "{\n\t\"a\" : 1\n}\n");
    assert_eq!(other.events, ["{", "\t\"a\" : 1", "}"].map(Event::message));
}
