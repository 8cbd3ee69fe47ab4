//! systemd's Journal Export Format.

use inkwal::{Entry, is_reserved_name};

use super::style::Style;

const MAX_NAME_BYTES: usize = 64;

/// `__SEQNUM` is left out, as systemd 252 complains of it. The cursor holds the number.
pub(super) fn put(entry: &Entry, style: &Style, out: &mut Vec<u8>) {
    let (cursor, time_us) = (entry.cursor(), entry.time_us());
    out.extend(format!("__CURSOR={cursor}\n__REALTIME_TIMESTAMP={time_us}\n").bytes());
    if let Some(boot) = entry.boot_id() {
        out.extend(format!("_BOOT_ID={boot}\n").bytes());
    }
    for (name, value) in style.kept(entry) {
        put_name(name, out);
        let is_plain = |character: char| character == '\t' || !character.is_control();
        if str::from_utf8(value).is_ok_and(|text| text.chars().all(is_plain)) {
            out.push(b'=');
        } else {
            out.push(b'\n');
            out.extend((value.len() as u64).to_le_bytes());
        }
        out.extend_from_slice(value);
        out.push(b'\n');
    }
    out.push(b'\n');
}

/// journald takes 1 to 64 of `A-Z0-9_` with no leading digit, and trusts a name that starts with
/// `_`. So an event's own `_pid` must not become `_PID`.
fn put_name(name: &str, out: &mut Vec<u8>) {
    let needs_no_prefix = name.starts_with(|first: char| first.is_ascii_alphabetic());
    let prefix = if needs_no_prefix || is_reserved_name(name) { "" } else { "X" };
    let mapped = prefix.chars().chain(name.chars()).map(|character| match character {
        'a'..='z' | 'A'..='Z' | '0'..='9' => character.to_ascii_uppercase() as u8,
        _ => b'_',
    });
    out.extend(mapped.take(MAX_NAME_BYTES));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_follow_journalds_rules_and_never_pass_for_the_daemons() {
        let long = "k".repeat(100);
        for (name, expected) in [
            ("order.id", "ORDER_ID"),
            ("_PID", "_PID"),
            ("_pid", "X_PID"),
            (".PID", "X_PID"),
            ("__cursor", "X__CURSOR"),
            ("2fa", "X2FA"),
            ("größe\n=", "GR__E__"),
            ("", "X"),
            (&long, &"K".repeat(64)),
        ] {
            let mut out = Vec::new();
            put_name(name, &mut out);
            assert_eq!(String::from_utf8(out).unwrap(), expected);
        }
    }
}
