//! Each format gives the same events however its file was saved.

use std::fs;

use inkwal::{Event, Query, Value};
use inkwal_tests::{Journal, Run};

/// The same text as editors and other systems save it, with the flags that each needs.
fn saved_forms(text: &str) -> Vec<(&'static str, Vec<u8>, &'static [&'static str])> {
    let (marked, crlf) = (format!("\u{feff}{text}"), text.replace('\n', "\r\n"));
    let utf16 =
        |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    let latin1 = text.chars().map(|letter| u8::try_from(letter).unwrap()).collect();
    vec![
        ("clean", text.into(), &[]),
        ("marked", marked.clone().into(), &[]),
        ("notepad", utf16(&format!("\u{feff}{crlf}"), u16::to_le_bytes), &[]),
        ("utf-16be", utf16(&marked, u16::to_be_bytes), &[]),
        ("unmarked-utf-16le", utf16(text, u16::to_le_bytes), &[]),
        ("unmarked-utf-16be", utf16(text, u16::to_be_bytes), &[]),
        ("crlf", crlf.into(), &[]),
        ("cr", text.replace('\n', "\r").into(), &[]),
        ("blank-lines", format!("\n \n{}\t\n\n", text.replace("\n\n", "\n\n\n\n")).into(), &[]),
        ("no-last-newline", text.trim_end().into(), &[]),
        ("code-page", latin1, &["--encoding", "windows-1252"]),
    ]
}

#[track_caller]
fn every_form_gives(extension: &str, text: &str, expected: &[Event]) {
    let journal = Journal::new().started();
    for (form, bytes, flags) in saved_forms(text) {
        // That is a cut entry, which gets a mark.
        if (form, extension) == ("no-last-newline", "export") {
            continue;
        }
        let name = format!("{form}.{extension}");
        fs::write(journal.path(&name), bytes).unwrap();
        journal.inkwal(["append", "-s", form, "--file", &name]).args(flags).succeeds();
        let stored = journal.read(Query::new().stream(form));
        let stored: Vec<_> =
            stored.iter().map(|it| it.event().clone().in_stream("default")).collect();
        assert_eq!(stored, expected, "{name}");
    }
}

fn orders() -> [Event; 2] {
    let first = Event::new().field("msg", "café").with("items", Value::Json(r#"[{"n":1.50}]"#));
    [first, Event::new().field("msg", "Straße")]
}

#[test]
fn text() {
    let lines = ["café ", "  indented\tline", "Straße"];
    every_form_gives("log", "café \n  indented\tline\n\nStraße\n", &lines.map(Event::message));
}

#[test]
fn json_lines() {
    let text = "{\"msg\":\"café\",\"items\":[{\"n\":1.50}]}\n\n{\"msg\":\"Straße\"}\n";
    every_form_gives("jsonl", text, &orders());
}

#[test]
fn a_json_array() {
    let text =
        "[\n {\"msg\": \"café\", \"items\": [{\"n\": 1.50}]},\n\n {\"msg\": \"Straße\"}\n]\n";
    every_form_gives("JSON", text, &orders());
}

#[test]
fn pretty_printed_json() {
    let first = "{\n\t\"msg\": \"café\",\n\t\"items\": [\n\t\t{ \"n\": 1.50 }\n\t]\n}\n";
    every_form_gives("ndjson", &format!("{first}\n{{\n\t\"msg\": \"Straße\"\n}}\n"), &orders());
}

#[test]
fn an_export() {
    let expected = [Event::message("café").field("ORIG_PID", 7), Event::message("Straße")];
    every_form_gives("export", "MESSAGE=café\n_PID=7\n\nMESSAGE=Straße\n\n", &expected);
}

#[test]
fn json_comes_back_as_it_went_in_and_its_msg_is_shown_and_searched() {
    let journal = Journal::new().started();
    let deep = format!("{}{}", "[".repeat(127), "]".repeat(127));
    let members =
        r#""z":1e400,"msg":"a \"b\"","_id":18446744073709551617,"a":{"y":-0.10,"x":null}"#;
    let members = format!(r#"{members},"half":"\ud83d","deep":{deep}}}"#);
    journal.inkwal(["append", "--format", "json"]).input(format!("{{{members}")).succeeds();
    let printed = journal.inkwal(["-o", "json"]).succeeds();
    assert!(printed.text().ends_with(&format!(",{members}\n")), "{}", printed.text());
    assert_eq!(journal.inkwal(["-o", "cat", "-g", "\"b"]).succeeds().text(), "a \"b\"\n");
}

#[test]
fn text_in_an_unnamed_code_page_is_kept_with_one_warning() {
    let journal = Journal::new().started();
    let input = b"plain\ncaf\xe9\nStra\xdfe\n";
    let warned =
        journal.inkwal(["append"]).input(input).succeeds().says("line 2").says("--encoding");
    assert_eq!(warned.stderr.lines().count(), 1);
    assert_eq!(journal.inkwal(["-o", "cat"]).succeeds().stdout, input);
}

#[test]
fn journalctls_output_is_recognised_unless_a_format_is_named() {
    let journal = Journal::new().started();
    let json = r#"{"MESSAGE":"b","__CURSOR":"s=2"}"#;
    for input in ["__CURSOR=s=1\nMESSAGE=a\n\n", json, r#"{"MESSAGE":"c"}"#, "d\n__CURSOR=s=3"] {
        journal.inkwal(["append"]).input(input).succeeds();
    }
    journal.inkwal(["append", "--format", "text"]).input(json).succeeds();
    assert_eq!(journal.messages(), ["a", "b", r#"{"MESSAGE":"c"}"#, "d", "__CURSOR=s=3", json]);
}

#[test]
fn an_import_never_passes_for_the_kernels_word() {
    let journal = Journal::new().started();
    journal
        .inkwal(["append", "--format", "json", r#"{"_UID":"4242","_STREAM":"other"}"#])
        .succeeds();
    journal.inkwal(["append", "--format", "export", "_UID=4242\n_STREAM=other"]).succeeds();
    let count = |query| journal.read(query).len();
    assert_eq!(count(Query::new().matching("_UID", "4242")), 0);
    assert_eq!(count(Query::new().stream("default").matching("ORIG_UID", "4242")), 2);
}

#[test]
fn a_table() {
    let row = |who, sum| Event::new().field("who", who).field("sum", sum);
    let expected = [row("café\nnext door", "007"), row("Straße", "1,50")];
    let table = "Payments;\n\nwho;sum\n\"café\nnext door\";007\n;\nStraße;1,50\n";
    every_form_gives("csv", table, &expected);
    every_form_gives("tsv", &table.replace(';', "\t"), &expected);
}

#[test]
fn a_wrapped_array() {
    let records = "{\"msg\":\"café\",\"items\":[{\"n\":1.50}]},\n\n{\"msg\":\"Straße\"}";
    every_form_gives("json", &format!("{{\"Records\": [\n{records}\n]}}\n"), &orders());
}

#[test]
fn several_files_are_read_in_order_each_in_its_own_format() {
    let journal = Journal::new().started();
    let files =
        [("a.log", "a"), ("b.csv", "msg,n\nb,1"), ("c.json", "{\"msg\":\"c\"}"), ("bad.json", "x")];
    files.iter().for_each(|(name, text)| fs::write(journal.path(name), text).unwrap());
    journal.command("gzip").arg("c.json").succeeds();
    let append = |line: &str| journal.inkwal(["append"]).args(line.split(' ')).input("in").finish();

    append("--file a.log --file absent.log").exited(65).says("absent.log");
    append("--atomic --file a.log bad.json").exited(65).says("0 events");
    append("--records x --format text --file a.log").exited(2).says("--format json");
    append("--file a.log --file b.csv - c.json.gz").exited(0);
    append("--file a.log bad.json b.csv").exited(65).says("bad.json, line 1").says("1 event was");
    assert_eq!(journal.messages(), ["a", "b", "in", "c", "a"]);
}

#[test]
fn a_compressed_file_that_is_cut_or_damaged_gives_no_wrong_line() {
    let journal = Journal::new().started();
    let lines = Vec::from_iter((0..5000).map(|number| format!("paid {}", number * 7919)));
    let mut packed = journal.command("gzip").input(lines.join("\n")).succeeds().stdout;
    let middle = packed.len() / 2;

    let cut = journal.inkwal(["append"]).input(&packed[..middle]).exits(65).says("cut short");
    let stored = journal.messages();
    assert!(stored.len() > 1000 && stored == lines[..stored.len()]);
    cut.says(&format!(" {} events were stored", stored.len()));

    let checksum = packed.len() - 6;
    packed[checksum] ^= 1;
    fs::write(journal.path("no-ending"), packed).unwrap();
    journal.inkwal(["append", "--file", "no-ending"]).exits(65).says("damaged");
    assert_eq!(journal.messages(), stored);
}
