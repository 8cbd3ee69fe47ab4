//! Input that a crash, a truncation or a broken transfer has harmed, and compressed input.

use std::io::{self, ErrorKind, Read, Write};

use super::*;

fn cut(text: &str) -> Event {
    Event::message(text).field(LINE_CUT, 1)
}

#[test]
fn a_run_of_zeros_of_any_length_neither_blocks_nor_hides_a_line() {
    let [a, b] = ["a", "b"].map(Event::message);
    let inputs = [
        (Text, "a\nha|b\n", cut("ha")),
        (Auto, "a\n{\"MES|{\"MESSAGE\":\"b\"}\n", cut("{\"MES")),
        (Json, "{\"MESSAGE\":\"a\"}\n{\"MES|{\"MESSAGE\":\"b\"}\n", cut("{\"MES")),
        (Json, "{\"MESSAGE\":\"a\"}\n|AGE\":1}\n{\"MESSAGE\":\"b\"}\n", cut("AGE\":1}")),
        (Export, "MESSAGE=a\n\nMESSAGE=ha|MESSAGE=b\n\n", cut("ha")),
        (Csv, "MESSAGE\na\n\"ha|b\n", cut("\"ha")),
    ];
    for zeros in [8, 5000].map(|count| "\0".repeat(count)) {
        for (format, input, harmed) in &inputs {
            let input = format!("|{input}|").replace('|', &zeros);
            let options = Options { header_line: Some(1), ..options(*format, None) };
            let outcome = read_with(&options, input);
            assert_eq!(outcome.events, [a.clone(), harmed.clone(), b.clone()], "{format:?}");
            assert_eq!((outcome.warnings, outcome.bad), (vec![Warning::LineCut], None));
        }
    }
    refused(Json, "{}\n{\"a\":\"b\0c\"}", 1, 2, "zero byte");
}

#[test]
fn an_entry_that_is_cut_at_any_byte_is_not_stored() {
    let entry = [b"__CURSOR=s=1\nMESSAGE=paid 1000000\n", &binary_field("B", b"\0\n")[..], b"\n"];
    let inputs: [(Format, &[u8], &[u8]); 3] = [
        (Export, &entry.concat(), &entry.concat()),
        (Json, b"{}\n", b"{\"paid\":1000000,\"a\":{}}"),
        (Csv, b"a,b,c\nd,e,f\n", b"1000000,\"x\ny\","),
    ];
    for (format, whole, last) in inputs {
        for size in 1..last.len() {
            let outcome = read_as(format, None, [whole, &last[..size]].concat());
            assert!(outcome.bad.is_some() && outcome.events.len() == 1, "{format:?} at {size}");
        }
    }
    assert_eq!(read(Export, "MESSAGE=paid 10"), [cut("paid 10")]);
}

#[test]
fn the_last_line_of_a_writer_that_was_stopped_is_marked_unless_it_is_plainly_whole() {
    let inputs = [
        (None, "paid 10", cut("paid 10")),
        (Some(Export), "MESSAGE=paid 10", cut("paid 10")),
        (Some(Json), "{\"paid\":10", cut("{\"paid\":10")),
        (Some(Csv), "a,b\n1,2\n3,10", cut("3,10")),
        (Some(Auto), "{\"MESSAGE\":\"paid\"}", Event::message("paid")),
        (Some(Text), "paid\n", Event::message("paid")),
    ];
    for (format, input, expected) in inputs {
        let (mut reader, mut events) = start(&Options { format, ..Options::default() });
        reader.feed(input.as_bytes(), &mut events).unwrap();
        reader.cut_off(&mut events).unwrap();
        assert_eq!(events.records.pop().unwrap().event, expected);
    }
}

/// Gives one byte a call, and asks for another try before each.
struct Trickle<'a>(&'a [u8], bool);

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.1 = !self.1;
        if self.1 { Err(ErrorKind::WouldBlock.into()) } else { self.0.read(&mut buffer[..1]) }
    }
}

fn unpack(bytes: &[u8]) -> Result<Vec<u8>, ErrorKind> {
    let (mut unpacked, mut all) = (Unpacked::new(Trickle(bytes, false)), Vec::new());
    loop {
        match unpacked.read_to_end(&mut all).map_err(|error| error.kind()) {
            Err(ErrorKind::WouldBlock) => {}
            ended => return ended.map(|_| all),
        }
    }
}

#[test]
fn compressed_input_is_known_by_its_content_and_never_ends_early_in_silence() {
    let text = b"paid 1000000\n".repeat(3);
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(&text).unwrap();
    for packed in [gzip.finish().unwrap(), zstd::encode_all(&text[..], 1).unwrap()] {
        assert_eq!(unpack(&packed.repeat(2)), Ok(text.repeat(2)));
        for size in 4..packed.len() {
            assert_eq!(unpack(&packed[..size]), Err(ErrorKind::UnexpectedEof), "{size}");
        }
        assert_eq!(unpack(&[&packed, &text[..]].concat()), Err(ErrorKind::InvalidData));
    }
    for plain in [&b""[..], b"(", b"(a)\n", b"P*M"] {
        assert_eq!(unpack(plain).as_deref(), Ok(plain));
    }
}
