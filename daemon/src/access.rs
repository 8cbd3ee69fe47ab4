//! Who may append to and read which stream.

use std::collections::{BTreeMap, HashMap};

use inkwal_proto::JOURNAL_STREAM;
use nix::unistd::{Group, User};
use serde::Deserialize;

use crate::shares::Account;

/// The `[access]` table of the configuration.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Access {
    append: Vec<Principal>,
    read: Vec<Principal>,
    streams: BTreeMap<String, StreamRules>,
}

impl Default for Access {
    fn default() -> Self {
        // Only a package makes these groups.
        let group = |name: &str| Vec::from_iter(Principal::try_from(name.to_owned()));
        Access { append: group("@inkwal"), read: group("@inkwal-read"), streams: BTreeMap::new() }
    }
}

/// A list that is given replaces the general one.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
struct StreamRules {
    append: Option<Vec<Principal>>,
    read: Option<Vec<Principal>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(try_from = "Written")]
enum Principal {
    Anyone,
    User(u32),
    Group(u32),
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "a user, a uid, \"@group\", \"@gid\" or \"*\"")]
enum Written {
    Uid(u32),
    Name(String),
}

impl TryFrom<Written> for Principal {
    type Error = String;

    fn try_from(written: Written) -> Result<Self, String> {
        match written {
            Written::Uid(uid) => Ok(Principal::User(uid)),
            Written::Name(name) => Principal::try_from(name),
        }
    }
}

impl TryFrom<String> for Principal {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        let found = match name.strip_prefix('@') {
            None if name == "*" => Some(Principal::Anyone),
            None => (name.parse().ok())
                .or_else(|| Some(User::from_name(&name).ok()??.uid.as_raw()))
                .map(Principal::User),
            Some(group) => (group.parse().ok())
                .or_else(|| Some(Group::from_name(group).ok()??.gid.as_raw()))
                .map(Principal::Group),
        };
        found.ok_or_else(|| format!("there is no user or group {name:?}"))
    }
}

impl Access {
    /// What these rules allow a user who is in these groups.
    pub(crate) fn grant(&self, uid: u32, groups: &[u32]) -> Grant {
        let admin = uid == 0 || uid == nix::unistd::geteuid().as_raw();
        let names = |list: &[Principal]| {
            admin
                || list.iter().any(|principal| match principal {
                    Principal::Anyone => true,
                    Principal::User(named) => *named == uid,
                    Principal::Group(gid) => groups.contains(gid),
                })
        };
        let general = Rights { append: names(&self.append), read: names(&self.read) };
        let streams = self.streams.iter().map(|(name, rules)| {
            let append = rules.append.as_deref().map_or(general.append, names);
            let read = rules.read.as_deref().map_or(general.read, names);
            (name.as_bytes().to_vec(), Rights { append, read })
        });
        let exceptions = streams.filter(|(_, rights)| *rights != general).collect();
        Grant { uid, admin, general, exceptions }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
struct Rights {
    append: bool,
    read: bool,
}

/// One peer's rights.
#[derive(Debug, Clone)]
pub(crate) struct Grant {
    uid: u32,
    admin: bool,
    general: Rights,
    exceptions: HashMap<Vec<u8>, Rights>,
}

impl Grant {
    fn rights(&self, stream: &[u8]) -> Rights {
        self.exceptions.get(stream).copied().unwrap_or(self.general)
    }

    /// Who is charged for what this peer uses.
    pub(crate) fn account(&self) -> Account {
        if self.is_stranger() { Account::Stranger(self.uid) } else { Account::User(self.uid) }
    }

    /// Root, or the daemon's own user.
    pub(crate) fn is_admin(&self) -> bool {
        self.admin
    }

    pub(crate) fn may_append(&self, stream: &[u8]) -> bool {
        self.rights(stream).append
    }

    /// Whether it may read this stream's events whoever sent them.
    pub(crate) fn reads_whole(&self, stream: &[u8]) -> bool {
        self.rights(stream).read
    }

    pub(crate) fn reads_everything(&self) -> bool {
        self.general.read && self.exceptions.values().all(|rights| rights.read)
    }

    pub(crate) fn reads_all_but(&self, stream: &[u8]) -> bool {
        self.general.read && self.exceptions.iter().all(|(name, may)| may.read || name == stream)
    }

    /// Its uid and the streams that it reads whole, unless that is all but some streams.
    pub(crate) fn reads_only(&self) -> Option<(u32, impl Iterator<Item = &[u8]>)> {
        let streams = self.exceptions.iter().filter(|(_, rights)| rights.read);
        (!self.general.read).then(|| (self.uid, streams.map(|(name, _)| &name[..])))
    }

    /// Whether the rules give it no right on any stream.
    pub(crate) fn is_stranger(&self) -> bool {
        !self.general.append && !self.general.read && self.exceptions.is_empty()
    }

    /// `_journal` tells of every consumer.
    pub(crate) fn sees_consumers_of(&self, uid: u32) -> bool {
        self.may_read(JOURNAL_STREAM.as_bytes(), Some(uid))
    }

    /// Everyone may read what their own uid wrote.
    pub(crate) fn may_read(&self, stream: &[u8], sender_uid: Option<u32>) -> bool {
        sender_uid == Some(self.uid) || self.reads_whole(stream)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn grant(uid: u32, groups: &[u32]) -> Grant {
        let rules = r#"
            append = ["@70001"]
            read = ["@70002", 70010]
            streams.payments = { append = ["70011"], read = [] }
            streams.public = { read = ["*"] }
        "#;
        toml::from_str::<Access>(rules).unwrap().grant(uid, groups)
    }

    #[test]
    fn a_streams_rules_replace_the_general_ones() {
        let producer = grant(70020, &[5, 70001]);
        assert!(producer.may_append(b"default") && producer.may_append(b"public"));
        assert!(!producer.may_append(b"payments") && !producer.is_admin());
        assert!(grant(70011, &[]).may_append(b"payments") && !grant(70011, &[]).may_append(b"x"));

        let reader = grant(70010, &[]);
        assert!(reader.reads_whole(b"default") && !reader.reads_whole(b"payments"));
        assert!(!reader.reads_everything() && grant(0, &[]).reads_everything());
    }

    #[test]
    fn anyone_else_reads_only_their_own_events() {
        let other = grant(70030, &[]);
        assert!(other.may_read(b"payments", Some(70030)) && other.may_read(b"public", Some(1)));
        assert!(!other.may_read(b"default", Some(1)) && !other.may_read(b"default", None));
    }
}
