//! Keeps the way in which the tests were started from changing how programs take signals.
#![allow(unsafe_code)]

use std::sync::Once;

use nix::sys::signal::{SaFlags, SigAction, SigHandler, SigSet, Signal, sigaction};

/// A shell's `&` and `nohup` have signals ignored, and each program inherits that. A handler that
/// does nothing has the same effect on us, but gives the programs the default action back.
pub(crate) fn stop_handing_down_ignored_signals() {
    extern "C" fn nothing(_: i32) {}
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        let harmless =
            SigAction::new(SigHandler::Handler(nothing), SaFlags::SA_RESTART, SigSet::empty());
        for signal in [Signal::SIGHUP, Signal::SIGINT, Signal::SIGQUIT] {
            // SAFETY: the handler does nothing, and the other action is the one that was in force.
            unsafe {
                let before = sigaction(signal, &harmless).unwrap();
                if !matches!(before.handler(), SigHandler::SigIgn) {
                    sigaction(signal, &before).unwrap();
                }
            }
        }
    });
}
