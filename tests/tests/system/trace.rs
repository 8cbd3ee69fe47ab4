//! Reads the output of `strace -f -y -xx`.

use std::collections::HashMap;
use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

/// One system call that succeeded.
#[derive(Debug, Clone)]
pub(crate) struct Call {
    pub(crate) name: String,
    pub(crate) arguments: String,
    pub(crate) result: u64,
    /// The lines on which it began and returned. Other threads' calls can lie between.
    pub(crate) began: usize,
    pub(crate) returned: usize,
}

impl Call {
    /// The first argument as a descriptor's number.
    pub(crate) fn descriptor(&self) -> Option<u64> {
        self.arguments.split_once('<')?.0.parse().ok()
    }

    /// What the first argument, a descriptor, stands for.
    pub(crate) fn target(&self) -> PathBuf {
        path(self.arguments.split(['<', '>']).nth(1).unwrap_or_default())
    }

    /// The paths among its arguments, each joined to the folder given before it.
    pub(crate) fn paths(&self) -> Vec<PathBuf> {
        let pieces: Vec<_> = self.arguments.split('"').collect();
        let join = |pair: &[&str]| {
            path(pair[0].split(['<', '>']).nth(1).unwrap_or_default()).join(path(pair[1]))
        };
        pieces.chunks_exact(2).map(join).collect()
    }

    /// The bytes that it wrote, as far as strace shows them.
    pub(crate) fn data(&self) -> Vec<u8> {
        let strings = self.arguments.split('"').skip(1).step_by(2);
        strings.flat_map(unescape).take(self.result as usize).collect()
    }
}

fn unescape(text: &str) -> Vec<u8> {
    let byte = |hex: &str| u8::from_str_radix(&hex[..2], 16).unwrap();
    text.split("\\x").skip(1).map(byte).collect()
}

fn path(text: &str) -> PathBuf {
    OsString::from_vec(unescape(text)).into()
}

pub(crate) fn parse(trace: &str) -> Vec<Call> {
    let (mut unfinished, mut calls) = (HashMap::new(), Vec::new());
    for (number, line) in trace.lines().enumerate() {
        let (thread, text) = line.split_once(' ').unwrap();
        let text = text.trim_start();
        if let Some(start) = text.strip_suffix(" <unfinished ...>") {
            unfinished.insert(thread, (number, start));
            continue;
        }
        let (began, whole) = match text.split_once(" resumed>") {
            Some((_, rest)) => {
                let (began, start) = unfinished.remove(thread).unwrap();
                (began, format!("{start}{rest}"))
            }
            None => (number, text.to_owned()),
        };
        calls.extend(successful_call(&whole, began, number));
    }
    calls
}

fn successful_call(text: &str, began: usize, returned: usize) -> Option<Call> {
    let (name, rest) = text.split_once('(')?;
    let (arguments, result) = rest.rsplit_once(" = ")?;
    let result = result.split(['<', ' ']).next()?.parse().ok()?;
    Some(Call { name: name.into(), arguments: arguments.into(), result, began, returned })
}
