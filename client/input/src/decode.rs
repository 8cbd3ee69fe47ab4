//! Finds the input's encoding, and turns any that is known into UTF-8.

use std::fmt;

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::events::Events;
use crate::warning::Warning;

/// Enough for every mark and signature below.
const OPENING_BYTES: usize = 4;
/// How much is looked at to recognise UTF-16 that has no mark.
const SAMPLE_BYTES: usize = 4096;

/// Nothing can be taken out of a journal, so these are not stored as lines of noise.
const NOT_TEXT: [(&[u8], &str); 10] = [
    (b"\xff\xfe\0\0", "UTF-32: convert it with 'iconv -f UTF-32 -t UTF-8'"),
    (b"\0\0\xfe\xff", "UTF-32: convert it with 'iconv -f UTF-32 -t UTF-8'"),
    (b"\x1f\x8b\x08", "compressed: unpack it with zcat"),
    (b"\x28\xb5\x2f\xfd", "compressed: unpack it with zstdcat"),
    (b"BZh91AY&SY", "compressed: pipe it through bzcat"),
    (b"\x04\x22\x4d\x18", "compressed: pipe it through lz4cat"),
    (b"\xd0\xcf\x11\xe0", "an Office document: save it as CSV"),
    (b"\xfd7zX", "compressed: pipe it through xzcat"),
    (b"PK\x03\x04", "a zip archive or a workbook: unpack it, or save it as CSV"),
    (b"LPKSHHRH", "one of journald's files: pipe it through 'journalctl -o export --file'"),
];

/// A tar archive has this signature after the name of its first file.
const TAR: (usize, [&[u8]; 2]) = (257, [b"ustar\0", b"ustar  \0"]);

/// Reads the value of `--encoding`.
pub fn parse_encoding(label: &str) -> Result<&'static Encoding, String> {
    let bare = label.to_ascii_lowercase().replace(['-', '_'], "");
    // Spellings that iconv and Python take, and the Encoding Standard does not.
    let alias = match bare.as_str() {
        "utf8sig" => "utf-8",
        "utf16" | "utf16le" => "utf-16le",
        "utf16be" => "utf-16be",
        "latin9" => "iso-8859-15",
        "macroman" => "macintosh",
        "cp874" => "windows-874",
        "cp932" | "shiftjis" => "shift_jis",
        "cp936" => "gbk",
        "cp949" | "euckr" => "euc-kr",
        "cp950" => "big5",
        "eucjp" => "euc-jp",
        other => other,
    };
    let known = |label: &str| Encoding::for_label_no_replacement(label.as_bytes());
    known(label).or_else(|| known(alias)).ok_or_else(|| {
        "expected a name such as windows-1252, iso-8859-2, koi8-r, shift_jis, gbk or utf-16le; \
         pipe any other encoding through iconv"
            .to_owned()
    })
}

enum State {
    /// Too little has come to tell.
    Opening,
    /// Nothing names an encoding, so bytes pass as they are.
    Raw,
    Known(encoding_rs::Decoder),
}

impl State {
    fn of(encoding: Option<&'static Encoding>) -> Self {
        encoding.map_or(State::Raw, |it| State::Known(it.new_decoder_without_bom_handling()))
    }
}

pub(crate) struct Decoder {
    state: State,
    named: Option<&'static Encoding>,
    /// Whether bytes that the encoding does not allow are replaced rather than refused.
    is_lenient: bool,
    opening: Vec<u8>,
    decoded: Vec<u8>,
}

impl fmt::Debug for Decoder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Decoder").finish_non_exhaustive()
    }
}

impl Decoder {
    pub(crate) fn new(named: Option<&'static Encoding>, is_lenient: bool) -> Self {
        let (opening, decoded) = Default::default();
        Decoder { state: State::Opening, named, is_lenient, opening, decoded }
    }

    /// Takes the named encoding without a look at the input.
    pub(crate) fn skip_opening(&mut self) {
        self.state = State::of(self.named);
    }

    /// Whether, just after a LF byte, a decoder that skips the opening would go on as this one will.
    pub(crate) fn is_at_rest(&self) -> bool {
        match &self.state {
            State::Opening => false,
            State::Raw => self.named.is_none(),
            State::Known(decoder) => {
                self.named == Some(decoder.encoding()) && decoder.encoding().is_ascii_compatible()
            }
        }
    }

    /// The text of this piece up to its first fault, and that fault. An empty piece is the last.
    pub(crate) fn decode<'a>(
        &'a mut self,
        mut piece: &'a [u8],
        line: u64,
        events: &mut Events,
    ) -> (&'a [u8], Option<String>) {
        let last = piece.is_empty();
        if let State::Opening = self.state {
            self.opening.extend_from_slice(piece);
            piece = &self.opening;
            // No mark holds a line end, so a short first line need not wait.
            let has_line = piece.contains(&b'\n') || piece.contains(&b'\r');
            if piece.len() < OPENING_BYTES && !has_line && !last {
                return (&[], None);
            }
            if let Some((_, what)) = NOT_TEXT.iter().find(|(start, _)| piece.starts_with(start)) {
                return (&[], Some(format!("the input is {what}")));
            }
            let after_name = piece.get(TAR.0..).unwrap_or_default();
            if TAR.1.iter().any(|signature| after_name.starts_with(signature)) {
                return (&[], Some("the input is a tar archive: unpack it first".into()));
            }
            let (encoding, mark_bytes) = choose(piece, self.named, events);
            piece = &piece[mark_bytes..];
            self.state = State::of(encoding);
        }
        let State::Known(decoder) = &mut self.state else { return (piece, None) };
        if self.is_lenient {
            self.decoded.resize(decoder.max_utf8_buffer_length(piece.len()).unwrap_or_default(), 0);
            let (_, _, written, replaced) = decoder.decode_to_utf8(piece, &mut self.decoded, last);
            if replaced {
                events.warn(line, Warning::Undecodable);
            }
            return (&self.decoded[..written], None);
        }
        let room = decoder.max_utf8_buffer_length_without_replacement(piece.len());
        self.decoded.resize(room.unwrap_or_default(), 0);
        let (result, _, written) =
            decoder.decode_to_utf8_without_replacement(piece, &mut self.decoded, last);
        let fault = (result != DecoderResult::InputEmpty).then(|| {
            let name = decoder.encoding().name();
            format!("the text is not valid {name}: it is damaged, or needs another --encoding")
        });
        (&self.decoded[..written], fault)
    }
}

/// The encoding to decode, and the size of the byte-order mark. A mark outranks the user's word.
fn choose(
    opening: &[u8],
    named: Option<&'static Encoding>,
    events: &mut Events,
) -> (Option<&'static Encoding>, usize) {
    match Encoding::for_bom(opening) {
        Some((marked, size)) if marked == UTF_8 && named != Some(UTF_8) => (None, size),
        Some((marked, size)) => (Some(marked), size),
        // The binary fields of an export may look like anything.
        None if named.is_some() || opening.starts_with(b"__CURSOR=") => (named, 0),
        None => {
            let guess = unmarked_utf16(&opening[..opening.len().min(SAMPLE_BYTES)]);
            if guess.is_some() {
                events.warn(1, Warning::UnmarkedUtf16);
            }
            (guess, 0)
        }
    }
}

/// In the alphabets from Latin to Arabic, every other byte of UTF-16 is a control character below
/// the tab, and for ASCII it is zero. Text in any other encoding never looks like that.
fn unmarked_utf16(sample: &[u8]) -> Option<&'static Encoding> {
    let (units, _) = sample.as_chunks::<2>();
    let fits = |high: usize| {
        let letters = units.iter().filter(|unit| unit[high] < b'\t' && unit[1 - high] != 0);
        letters.count() > (units.len() / 2).max(1) && units.iter().any(|unit| unit[high] == 0)
    };
    [(1, UTF_16LE), (0, UTF_16BE)].into_iter().find_map(|(high, order)| fits(high).then_some(order))
}
