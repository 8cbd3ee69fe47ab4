//! Finds a process's systemd unit in the text of its /proc/PID/cgroup.

/// The first name below the slices. Anything deeper was chosen by the unit itself.
pub fn systemd_unit(cgroups: &str) -> Option<&str> {
    let path =
        |marker| cgroups.lines().find_map(|line| line.split_once(':')?.1.strip_prefix(marker));
    let path = path("name=systemd:").or_else(|| path(":"))?;
    let name = path.split('/').find(|name| !name.is_empty() && !name.ends_with(".slice"))?;
    let (_, kind) = name.rsplit_once('.')?;
    // systemd puts `_` before a name that could be taken for one of the kernel's files.
    let unit = name.strip_prefix('_').unwrap_or(name);
    ["service", "scope", "socket", "mount", "swap"].contains(&kind).then_some(unit)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_unit_is_the_one_that_systemd_made() {
        let cases = [
            ("0::/system.slice/pay.service\n", Some("pay.service")),
            ("0::/system.slice/pay.service/sshd.service\n", Some("pay.service")),
            (
                "0::/user.slice/user-7.slice/user@7.service/app.slice/a.scope",
                Some("user@7.service"),
            ),
            ("1:name=systemd:/system.slice/_cpu.service\n0::/\n", Some("cpu.service")),
            ("0::/docker/0123/system.slice/pay.service\n", None),
            ("0::/../other.service\n", None),
            ("0::/\n", None),
        ];
        for (cgroups, unit) in cases {
            assert_eq!(systemd_unit(cgroups), unit, "{cgroups}");
        }
    }
}
