//! Who has to stop writing first when the journal's room runs out.

use inkwal_proto::units::show_size;
use inkwal_proto::{Problem, Reason};
use inkwal_wal::raw::{Room, Writer};

use super::spending::Spending;
use crate::access::is_admin_account;
use crate::shares::{Account, Holdings};

/// A user leaves one byte of the disk to the others for this many that it has written today.
const WRITTEN_PER_LEFT: u64 = 16;
const MAX_LEFT_BYTES: u64 = 64 << 20;
/// A user who has written less than this leaves nothing. While there is plenty of room, the free
/// space is also measured only once for this many bytes.
const STEP_BYTES: u64 = 1 << 20;

/// Makes those who wrote the most stop early, so that the last of the disk is left for the others.
#[derive(Debug, Default)]
pub(super) struct DiskShare {
    /// `None` while there is room for everybody.
    shortage: Option<Shortage>,
    unmeasured_bytes: u64,
}

#[derive(Debug, Clone, Copy)]
struct Shortage {
    /// The free space that lies outside the reserve.
    free_bytes: u64,
    log_bytes: u64,
}

impl DiskShare {
    /// Looks at the disk, if that is due, before a commit of `bytes`.
    pub(super) fn measure(&mut self, writer: &Writer, spending: &Spending, bytes: usize) {
        self.unmeasured_bytes += bytes as u64;
        if self.shortage.is_none() && self.unmeasured_bytes < STEP_BYTES {
            return;
        }
        *self = DiskShare::default();
        if !spending.users().any(|(account, written)| is_large(account, written)) {
            return;
        }
        let store = writer.reader().store();
        // If the disk cannot be measured, the write itself finds out what is wrong with it.
        let free_bytes = store.free_bytes().unwrap_or(u64::MAX);
        let free_bytes = free_bytes.saturating_sub(Room::Shared.kept_bytes(store));
        if free_bytes < MAX_LEFT_BYTES + bytes as u64 {
            let log_bytes = writer.view().segments().map(|segment| segment.end_offset).sum();
            self.shortage = Some(Shortage { free_bytes, log_bytes });
        }
    }

    /// Fails if `bytes` more would take the room that this account must leave to others.
    #[inline]
    pub(super) fn check(
        &self,
        account: Account,
        spending: &Spending,
        bytes: u64,
    ) -> Result<(), Problem> {
        let Some(Shortage { free_bytes, log_bytes }) = self.shortage else { return Ok(()) };
        let written = spending.of(account).min(log_bytes);
        let left_bytes = (written / WRITTEN_PER_LEFT).min(MAX_LEFT_BYTES);
        if !is_large(account, written) || free_bytes >= bytes + left_bytes {
            return Ok(());
        }
        let message = format!(
            "the journal's disk is full for {account}, who wrote {} of the journal today. The \
             last {} are kept for other users.",
            show_size(written),
            show_size(left_bytes)
        );
        Err(Problem::new(Reason::NoSpace, message))
    }
}

fn is_large(account: Account, written_bytes: u64) -> bool {
    written_bytes >= STEP_BYTES && !is_admin_account(account)
}

/// Keeps the acknowledgements of users who may not append from pushing events out past `max_size`.
///
/// Together they may get ahead of the appends by half of `max_size`, and one user by a quarter.
/// Each byte that is appended pays off one byte of theirs.
#[derive(Debug, Default)]
pub(super) struct ReaderShare {
    ahead: Holdings,
    /// How much had been appended when their debts were last reduced.
    appended_bytes: u64,
}

impl ReaderShare {
    pub(super) fn has_room(
        &mut self,
        account: Account,
        appended_bytes: u64,
        max_size: u64,
    ) -> bool {
        let debtors = Vec::from_iter(self.ahead.iter().map(|(debtor, _)| debtor));
        let appended = appended_bytes - std::mem::replace(&mut self.appended_bytes, appended_bytes);
        for &debtor in &debtors {
            self.ahead.remove(debtor, appended / debtors.len() as u64);
        }
        self.ahead.may_grow(account, max_size / 2)
    }

    pub(super) fn charge(&mut self, account: Account, bytes: u64) {
        self.ahead.add(account, bytes);
    }
}
