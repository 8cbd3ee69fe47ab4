//! Where the tests run other projects' servers.

use std::fs;

/// Such a server must not be able to reach beyond the test.
pub(crate) fn assert_only_loopback() {
    let devices = fs::read_to_string("/proc/net/dev").unwrap();
    let is_alone = devices.lines().skip(2).all(|line| line.trim().starts_with("lo:"));
    assert!(is_alone, "run these tests under tests/system/with-server");
}

/// A loopback address on which no other test takes a port.
pub(crate) fn private_host() -> String {
    let [a, b, c] = [(); 3].map(|()| fastrand::u8(2..255));
    format!("127.{a}.{b}.{c}")
}
