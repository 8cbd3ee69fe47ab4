//! Any bytes in a compressed segment are read or refused, within a bound on memory.
//!
//! Random bytes would end at a block's CRC or in zstd. So the input describes frames and what is
//! wrong with them, and the compression and the blocks' CRCs are computed afterwards.

#![no_main]

use std::sync::LazyLock;
use std::{env, fs, process};

use arbitrary::Arbitrary;
use inkwal_proto::Seq;
use inkwal_wal::Log;
use inkwal_wal::raw::{self, Access, Identity, Scanner, Segment, SegmentFile, Store};
use libfuzzer_sys::fuzz_target;

const PAYLOAD_BYTES: usize = 4086;

#[derive(Debug, Arbitrary)]
struct Input {
    frames: Vec<FrameInput>,
    /// Bytes to XOR into all that follows the segment's header, from its start or from its end.
    patches: Vec<(i16, u8)>,
    /// Bytes to XOR into the file, which do break a CRC.
    rot: Vec<(u16, u8)>,
}

#[derive(Debug, Arbitrary)]
struct FrameInput {
    /// A kind and a size, and the bytes that follow them.
    items: Vec<(u8, u16, Vec<u8>)>,
    nonces: u8,
    text: Vec<u8>,
    bytes: u16,
}

/// A new journal, its one segment, and that segment's header as a compressed one has it.
static BASE: LazyLock<(Store, Identity, Segment, Vec<u8>)> = LazyLock::new(|| {
    let store = Store::real(env::temp_dir().join(format!("inkwal-fuzz-{}", process::id())));
    Log::init(&store.dir).unwrap();
    let segment = raw::open_read_only(store.clone()).unwrap().0.view().active();
    let mut header = fs::read(store.segment(&segment)).unwrap();
    header[8] = 2;
    let crc = crc32c::crc32c(&header[..4092]);
    header[4092..].copy_from_slice(&crc.to_le_bytes());
    (store.clone(), Identity::load(&store).unwrap(), segment, header)
});

fn frame(input: &FrameInput, offset: u32) -> Vec<u8> {
    let mut items = Vec::new();
    for (kind, size, rest) in &input.items {
        let number = u32::from(*size) << 4 | u32::from(kind % 16);
        items.extend([number as u8 | 0x80, (number >> 7) as u8 | 0x80, (number >> 14) as u8]);
        items.extend(rest);
    }
    let nonces = vec![0; usize::from(input.nonces % 4) * 16];
    let [items, text] = [&items, &input.text].map(|part| zstd::bulk::compress(part, 1).unwrap());
    let stored = 72 + nonces.len() + items.len() + text.len() + 32;
    let sizes = [stored, 1, offset as usize, input.bytes.into(), 512, nonces.len(), items.len()];
    let sizes = sizes.map(|size| (size as u32).to_le_bytes()).concat();
    [&b"INKF"[..], &sizes, &1u64.to_le_bytes(), &[0; 32], &nonces, &items, &text, &[0; 32]].concat()
}

/// The file, with zeros for its parity, and where its uncompressed layout ends.
fn file(input: &Input) -> (Vec<u8>, u32) {
    let (mut body, mut table, mut offset) = (Vec::new(), vec![4096, 4096], 4096);
    for frame_input in input.frames.iter().take(4) {
        body.extend(frame(frame_input, offset));
        offset += u32::from(frame_input.bytes);
        table.extend([offset, 4096 + body.len() as u32]);
    }
    table.extend([table.len() as u32 / 2 - 1, 1, 0, 0]);
    let end = (4096 + body.len() + 4 * table.len()).next_multiple_of(PAYLOAD_BYTES) - 4096;
    body.resize(end - 4 * table.len(), 0);
    body.extend(table.iter().flat_map(|number| number.to_le_bytes()));
    for (at, bits) in &input.patches {
        body[isize::from(*at).rem_euclid(end as isize) as usize] ^= bits;
    }

    let payload = [&BASE.3[..], &body, &[0; 3 * PAYLOAD_BYTES]].concat();
    let (data_blocks, mut file) = (payload.len() / PAYLOAD_BYTES - 3, Vec::new());
    for (block, number) in payload.chunks(PAYLOAD_BYTES).zip(0u64..) {
        let covered = [block, &[1, 0, 0, 0, data_blocks as u8, 1]].concat();
        let crc = crc32c::crc32c_append(crc32c::crc32c(&number.to_le_bytes()), &covered);
        file.extend(covered.iter().chain(&crc.to_le_bytes()));
    }
    for (at, bits) in &input.rot {
        let at = usize::from(*at) % file.len();
        file[at] ^= bits;
    }
    (file, offset)
}

fuzz_target!(|input: Input| {
    let ((store, identity, segment, _), (bytes, end)) = (&*BASE, file(&input));
    fs::write(store.segment(segment), bytes).unwrap();
    let segment = Segment { end_offset: end.into(), end_seq: Seq(9), ..*segment };
    let Ok(file) = SegmentFile::open(store, identity.journal, &segment, Access::Read, None) else {
        return;
    };
    let mut events = Scanner::new(&file, segment);
    while let Ok(Some(_)) = events.next_event() {}
    let mut commits = Scanner::new(&file, segment);
    while commits.position().offset < segment.end_offset {
        match commits.next_commit() {
            Ok(Some(commit)) => drop(commit.check_hash()),
            _ => drop(commits.resync().unwrap()),
        }
    }
});
