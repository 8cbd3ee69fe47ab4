//! What a check has found: one line for each finding, then a summary and the exit code.

use inkwal_proto::units::show_count;

use crate::failure::{Because, Exit, Result, print};
use crate::span::SpanSet;

#[derive(Debug, Default)]
pub(super) struct Report {
    /// Events that the stream holds as the journal has them.
    pub(super) matched: u64,
    /// Messages whose events the journal has dropped, or does not show to this user.
    pub(super) uncompared: u64,
    wrong: u64,
    pub(super) missing: SpanSet,
    /// Events after the stream's last message.
    pub(super) unsent: SpanSet,
    /// Numbers whose events, if there were any, neither side has.
    pub(super) gone: SpanSet,
    /// What `Inkwal-Lost` headers mark.
    pub(super) marked: SpanSet,
    /// Events that the stream's limits or a purge removed.
    pub(super) removed: SpanSet,
}

impl Report {
    /// Lists a message that differs from the journal.
    pub(super) fn wrong(&mut self, line: String) -> Result {
        self.wrong += 1;
        print(line + "\n")
    }

    pub(super) fn finish(mut self) -> Result {
        for marked in self.marked.spans() {
            self.missing.remove(*marked);
            self.gone.remove(*marked);
        }
        for (word, set, remark) in [
            ("removed", &self.removed, ", by the stream's limits or a purge"),
            ("lost", &self.marked, ", as the stream marks"),
            ("missing", &self.missing, ""),
            ("missing", &self.gone, ", which the journal has dropped too"),
            ("missing", &self.unsent, ", after the stream's last message"),
        ] {
            for span in set.spans() {
                print(format!("{word}: {}{remark}\n", span.show("event")))?;
            }
        }
        let missing = self.missing.count() + self.gone.count() + self.unsent.count();
        print(format!(
            "{} the same, {missing} missing, {} changed or extra, {} not compared\n",
            show_count(self.matched, "event"),
            show_count(self.wrong, "message"),
            self.uncompared
        ))?;
        if self.wrong > 0 {
            Err(Exit::BadData.because(
                "NATS and the journal differ. Check the journal with 'inkwal-forward checkpoint' \
                 and 'inkwald verify --checkpoint'",
            ))
        } else if missing > 0 {
            let advice = "NATS lacks events. Run the forwarder with --refill. If they stay missing, \
                          forward the whole journal under another --subject-prefix";
            Err(Exit::Missing.because(advice))
        } else {
            Ok(())
        }
    }
}
