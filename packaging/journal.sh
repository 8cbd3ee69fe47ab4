# shellcheck shell=sh
# What the .deb's scripts and the .rpm's scriptlets share. packaging/build pastes it into them.

# Outlives a purge, so that a lost journal is never replaced by an empty one, even if its identity
# was lost with it.
marker=/etc/inkwal/.installed

make_users_and_folders() {
    systemd-sysusers inkwal.conf
    systemd-tmpfiles --create inkwal.conf
}

make_first_journal() {
    [ ! -e "$marker" ] || return 0
    if [ ! -e /etc/inkwal/identity ]; then
        inkwald init || echo "inkwal: no journal was made. Mend that, then run 'inkwald init'." >&2
    fi
    echo "While this file exists, installing inkwal makes no new journal." >"$marker"
    sync "$marker" /etc/inkwal
}

systemd_is_running() {
    [ -d /run/systemd/system ]
}

reload_systemd() {
    if systemd_is_running; then
        systemctl daemon-reload || true
    fi
}

forget_unit_instances() {
    rm -f /etc/systemd/system/multi-user.target.wants/inkwal-follow@*.service
    rm -f /etc/systemd/system/timers.target.wants/inkwal-backup@*.timer
    rm -f /etc/systemd/system/timers.target.wants/inkwal-checkpoint@*.timer
}

clean_up_after_removal() {
    # Clients prefer this socket to their user's own for as long as the file exists.
    rm -f /run/inkwal/socket
    reload_systemd
    # A failed unit stays listed, and the machine degraded, after its file is gone.
    if systemd_is_running; then
        systemctl reset-failed 'inkwald.*' 'inkwal-forward.*' 'inkwal-checkpoint@*' \
            'inkwal-backup@*' 'inkwal-follow@*' || true
    fi
    echo "inkwal: the journal (/var/lib/inkwal) and its identity (/etc/inkwal/identity) are kept."
}
