//! Who may append to and read which stream.

use std::collections::{BTreeMap, HashMap};
use std::sync::LazyLock;

use inkwal_proto::JOURNAL_STREAM;
use nix::unistd::{Group, User};
use serde::Deserialize;

use crate::shares::Account;

/// Only a package makes these groups, so it is no surprise if they are missing.
const DEFAULT_GROUPS: [&str; 2] = ["@inkwal", "@inkwal-read"];

/// Whether this is root or the daemon's own user.
pub(crate) fn is_admin(uid: u32) -> bool {
    static OWN_UID: LazyLock<u32> = LazyLock::new(|| nix::unistd::geteuid().as_raw());
    uid == 0 || uid == *OWN_UID
}

/// The uid that a name or a number stands for. A directory service can make this slow.
pub(crate) fn look_up_user(name: &str) -> Option<u32> {
    name.parse().ok().or_else(|| Some(User::from_name(name).ok()??.uid.as_raw()))
}

fn look_up_group(name: &str) -> Option<u32> {
    Some(Group::from_name(name).ok()??.gid.as_raw())
}

/// The `[access]` table of the configuration.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Access {
    append: Vec<Principal>,
    read: Vec<Principal>,
    erase: Vec<Principal>,
    streams: BTreeMap<String, StreamRules>,
}

impl Default for Access {
    fn default() -> Self {
        let [append, read] = DEFAULT_GROUPS.map(|name| vec![Principal::Named(name.to_owned())]);
        Access { append, read, erase: Vec::new(), streams: BTreeMap::new() }
    }
}

/// A list that is given replaces the general one.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
struct StreamRules {
    append: Option<Vec<Principal>>,
    read: Option<Vec<Principal>>,
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(from = "Written")]
enum Principal {
    Anyone,
    User(u32),
    Group(u32),
    /// A user or "@group" that has not been found yet. It stands for nobody.
    Named(String),
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "a user, a uid, \"@group\", \"@gid\" or \"*\"")]
enum Written {
    Uid(u32),
    Name(String),
}

impl From<Written> for Principal {
    fn from(written: Written) -> Self {
        let name = match written {
            Written::Uid(uid) => return Principal::User(uid),
            Written::Name(name) => name,
        };
        let numbered = match name.strip_prefix('@') {
            None if name == "*" => return Principal::Anyone,
            None => name.parse().map(Principal::User),
            Some(group) => group.parse().map(Principal::Group),
        };
        numbered.unwrap_or(Principal::Named(name))
    }
}

impl Access {
    /// Looks up the names in the rules, and returns those that were not found.
    pub(crate) fn resolve(&mut self) -> Vec<String> {
        let lists =
            self.streams.values_mut().flat_map(|rules| [&mut rules.append, &mut rules.read]);
        let lists = lists.flatten().chain([&mut self.append, &mut self.read, &mut self.erase]);
        let mut unknown = Vec::new();
        for principal in lists.flatten() {
            let Principal::Named(name) = principal else { continue };
            let found = match name.strip_prefix('@') {
                Some(group) => look_up_group(group).map(Principal::Group),
                None => look_up_user(name).map(Principal::User),
            };
            match found {
                Some(found) => *principal = found,
                None if DEFAULT_GROUPS.contains(&name.as_str()) => {}
                None => unknown.push(name.clone()),
            }
        }
        unknown
    }

    /// What these rules allow a user who is in these groups.
    pub(crate) fn grant(&self, uid: u32, groups: &[u32]) -> Grant {
        let admin = is_admin(uid);
        let names = |list: &[Principal]| {
            admin
                || list.iter().any(|principal| match principal {
                    Principal::Anyone => true,
                    Principal::User(named) => *named == uid,
                    Principal::Group(gid) => groups.contains(gid),
                    Principal::Named(_) => false,
                })
        };
        let general = Rights { append: names(&self.append), read: names(&self.read) };
        let streams = self.streams.iter().map(|(name, rules)| {
            let append = rules.append.as_deref().map_or(general.append, names);
            let read = rules.read.as_deref().map_or(general.read, names);
            (name.as_bytes().to_vec(), Rights { append, read })
        });
        let exceptions = streams.filter(|(_, rights)| *rights != general).collect();
        Grant { uid, admin, erase: names(&self.erase), general, exceptions }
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
    erase: bool,
    general: Rights,
    exceptions: HashMap<Vec<u8>, Rights>,
}

impl Grant {
    fn rights(&self, stream: &[u8]) -> Rights {
        self.exceptions.get(stream).copied().unwrap_or(self.general)
    }

    pub(crate) fn uid(&self) -> u32 {
        self.uid
    }

    /// Who is charged for what this peer uses.
    pub(crate) fn account(&self) -> Account {
        if self.is_stranger() { Account::Stranger(self.uid) } else { Account::User(self.uid) }
    }

    /// Root, or the daemon's own user.
    pub(crate) fn is_admin(&self) -> bool {
        self.admin
    }

    pub(crate) fn may_erase(&self) -> bool {
        self.erase
    }

    pub(crate) fn may_append(&self, stream: &[u8]) -> bool {
        self.rights(stream).append
    }

    pub(crate) fn may_append_somewhere(&self) -> bool {
        self.general.append || self.exceptions.values().any(|rights| rights.append)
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

    /// Whether the status shows it the consumers and the usage of this uid. Whoever may read
    /// `_journal` sees everybody's.
    pub(crate) fn sees_figures_of(&self, uid: u32) -> bool {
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
    fn a_name_grants_nothing_until_it_is_found() {
        let mut access: Access = toml::from_str("read = ['no such user', '@root']").unwrap();
        assert!(access.grant(70030, &[0]).is_stranger());
        assert_eq!(access.resolve(), ["no such user"]);
        assert!(access.grant(70030, &[0]).reads_everything());
    }

    #[test]
    fn anyone_else_reads_only_their_own_events() {
        let other = grant(70030, &[]);
        assert!(other.may_read(b"payments", Some(70030)) && other.may_read(b"public", Some(1)));
        assert!(!other.may_read(b"default", Some(1)) && !other.may_read(b"default", None));
    }
}
