//! The items of a frame. Each adds some bytes of the uncompressed layout, and starts with one varint
//! that holds its kind and a size.

const KIND_BITS: u32 = 4;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Item {
    /// A commit's header, with its hash. The size is that of its body.
    Commit,
    /// The same without the hash, which is computed from the content.
    SmallCommit,
    /// The boot id of the commits that follow.
    Boot,
    Sender,
    Event,
    Note,
    /// Bytes as they are, for a record that is too large for one frame.
    Bytes,
    Zeros,
    /// The hash that stands for the erased record which starts here.
    Hash,
}

impl Item {
    const ALL: [Item; 9] = [
        Item::Commit,
        Item::SmallCommit,
        Item::Boot,
        Item::Sender,
        Item::Event,
        Item::Note,
        Item::Bytes,
        Item::Zeros,
        Item::Hash,
    ];

    #[inline]
    pub(super) fn put(self, out: &mut Vec<u8>, size: usize) {
        put_varint(out, (size as u64) << KIND_BITS | self as u64);
    }

    #[inline]
    pub(super) fn take(input: &mut &[u8]) -> Option<(Item, usize)> {
        let number = take_varint(input)?;
        let size = u32::try_from(number >> KIND_BITS).ok()?;
        Some((*Item::ALL.get(number as usize % (1 << KIND_BITS))?, size as usize))
    }
}

#[inline]
pub(super) fn put_varint(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

#[inline]
pub(super) fn take_varint(input: &mut &[u8]) -> Option<u64> {
    let mut number = 0;
    for shift in (0..u64::BITS).step_by(7) {
        let byte = *input.split_off_first()?;
        number |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(number);
        }
    }
    None
}
