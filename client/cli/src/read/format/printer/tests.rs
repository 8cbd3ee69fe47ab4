use std::sync::Arc;

use clap::ValueEnum;
use inkwal::{Event, Hash, JournalId, Seq, Value};
use inkwal_proto::{Context, put_field};

use super::*;
use crate::terminal::is_unsafe;

fn entry(boot: u8, event: Event) -> Entry {
    sent_by([("_PID", "42"), ("_COMM", "shop"), ("_HOSTNAME", "till")], boot, event)
}

fn sent_by(fields: [(&str, &str); 3], boot: u8, event: Event) -> Entry {
    let mut sender = Vec::new();
    for (name, value) in fields {
        put_field(&mut sender, name, Value::Text(value));
    }
    let (journal, boot, commit) = (JournalId([1; 16]), BootId([boot; 16]), Hash([3; 32]));
    let context = Context { journal, time_us: 1_700_000_000_000_250, boot, commit, sender };
    Entry::new(Seq(7), Arc::new(context), event)
}

fn style(format: Format) -> Style {
    Style { format, hostname: true, ..Style::default() }
}

fn print(style: Style, entries: &[Entry]) -> String {
    let mut printer = Printer::new(style, TimeZone::posix("CET-1").unwrap());
    let mut out = Vec::new();
    entries.iter().for_each(|entry| printer.put(entry, &mut out));
    printer.put_end(&mut out);
    String::from_utf8(out).unwrap()
}

#[test]
fn each_short_format_shows_the_time_its_own_way() {
    for (format, time) in [
        (Format::Short, "Nov 14 23:13:20"),
        (Format::ShortPrecise, "Nov 14 23:13:20.000250"),
        (Format::ShortIso, "2023-11-14T23:13:20+01:00"),
        (Format::ShortIsoPrecise, "2023-11-14T23:13:20.000250+01:00"),
        (Format::ShortFull, "Tue 2023-11-14 23:13:20 CET"),
        (Format::ShortUnix, "1700000000.000250"),
    ] {
        let shown = print(style(format), &[entry(2, Event::message("paid"))]);
        assert_eq!(shown, format!("{time} till shop[42]: paid\n"));
    }
}

#[test]
fn a_relayed_event_shows_the_sender_that_the_relay_named() {
    let sender = [("_RELAYED_PID", "43"), ("_RELAYED_COMM", "cron"), ("_HOSTNAME", "till")];
    let shown = print(style(Format::Short), &[sent_by(sender, 2, Event::message("ran"))]);
    assert_eq!(shown, "Nov 14 23:13:20 till cron[43]: ran\n");
}

#[test]
fn csv_has_one_header_and_keeps_the_fields_that_have_no_column() {
    let event = Event::message("=1+1").field("tag", "a").field("PRIORITY", 3).field("tag", "b");
    let entries = [entry(2, event.with("n", Value::Json("1"))), entry(3, Event::message("b"))];
    let header = "\u{feff}__TIME,__SEQNUM,_STREAM,_HOSTNAME,_UID,_SYSTEMD_UNIT,\
                  SYSLOG_IDENTIFIER,PRIORITY,MESSAGE,__FIELDS\r\n";
    let start = "2023-11-14T23:13:20.000250+01:00,7,default,till,,,";
    let fields = r#""{""n"":1,""tag"":[""a"",""b""]}""#;
    let expected = format!("{header}{start},3,'=1+1,{fields}\r\n{start},,b,\r\n");
    assert_eq!(print(style(Format::Csv), &entries), expected);
    assert_eq!(print(style(Format::Csv), &[]), header);

    let fields = ["n", "_PID", "tag"].map(String::from).into();
    let chosen = print(Style { fields, quiet: true, ..style(Format::Csv) }, &entries);
    assert_eq!(chosen, "1,42,\"[\"\"a\"\",\"\"b\"\"]\"\r\n,42,\r\n");
}

#[test]
fn an_event_without_a_message_shows_its_fields() {
    let event = Event::new().field("order", 41).field("a=b", "say \"x\"");
    let event = event.with("tags", Value::Json("[1, 2]")).with("raw", Value::Bytes(b"\0\x01"));
    let expected = r#"order=41 "a=b"="say \"x\"" tags=[1, 2] raw=[2 B of binary data]"#;
    assert_eq!(print(style(Format::Cat), &[entry(2, event.clone())]), format!("{expected}\n"));
    let all = print(Style { all: true, ..style(Format::Short) }, &[entry(2, event)]);
    assert!(all.ends_with("raw=\\x00\\x01\n"), "{all}");
}

#[test]
fn a_new_boot_and_an_empty_result_are_marked_for_people_only() {
    let entries = [entry(2, Event::message("a")), entry(0x11, Event::message("b"))];
    let shown = print(style(Format::Short), &entries);
    assert_eq!(shown.lines().nth(1).unwrap(), format!("-- Boot {} --", "1".repeat(32)));
    assert_eq!(print(style(Format::Cat), &entries), "a\nb\n");
    assert_eq!(print(style(Format::Verbose), &[]), "-- No entries --\n");
    assert_eq!(print(Style { quiet: true, ..style(Format::Short) }, &[]), "");
    assert_eq!(print(style(Format::Json), &[]), "");
}

#[test]
fn colour_follows_the_priority_and_ends_with_each_line() {
    let event = Event::message("a\nb").field("PRIORITY", 3);
    let shown = print(Style { colour: true, ..style(Format::Short) }, &[entry(2, event)]);
    let indent = " ".repeat("Nov 14 23:13:20 till shop[42]: ".len());
    assert!(shown.ends_with(&format!(": \x1b[1;31ma\x1b[0m\n{indent}\x1b[1;31mb\x1b[0m\n")));
}

#[test]
fn no_event_can_steer_a_terminal_or_start_a_line_of_its_own() {
    let seed = std::env::var("INKWAL_SEED").map_or(1, |seed| seed.parse().unwrap());
    println!("seed {seed}");
    let mut random = fastrand::Rng::with_seed(seed);
    let pieces = ["x", " ", "=", "\n", "\r", "\x1b[2J", "\0", "\x7f", "\u{9b}", "\u{202e}", "\""];
    for _ in 0..300 {
        let mut text = || (0..4).map(|_| random.choice(pieces).unwrap()).collect::<String>();
        let event = Event::new().in_stream(&text()).field(&text(), text());
        let event = event.field("SYSLOG_IDENTIFIER", text());
        let message = [text().as_bytes(), b"\x9b\xff"].concat();
        for event in [event.clone().with("MESSAGE", Value::Bytes(&message)), event] {
            for &format in Format::value_variants() {
                let terminal =
                    matches!(format, Format::Cat | Format::Json | Format::Export | Format::Csv);
                let style = Style { terminal, all: random.bool(), ..style(format) };
                let shown = print(style, &[entry(2, event.clone())]);
                let shown = if format == Format::Csv { shown.replace("\r\n", "\n") } else { shown };
                assert!(!shown.replace(['\n', '\t'], "").contains(is_unsafe), "{shown:?}");
                if format == Format::Csv {
                    assert_eq!(shown.lines().count(), 2, "{shown:?}");
                } else if !matches!(format, Format::Export | Format::JsonPretty) {
                    assert!(
                        shown.lines().skip(1).all(|line| line.starts_with("    ")),
                        "{shown:?}"
                    );
                }
            }
        }
    }
}
