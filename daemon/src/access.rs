//! Who may append to and read which stream.

use std::collections::{BTreeMap, HashMap};
use std::sync::LazyLock;

use inkwal_proto::JOURNAL_STREAM;
use nix::unistd::{Group, User};
use serde::Deserialize;

use crate::shares::Account;

/// Only a package makes these groups and this user, so it is no surprise if they are missing.
const DEFAULT_NAMES: [&str; 3] = ["@inkwal", "@inkwal-read", "inkwal-gateway"];
/// What comes before a token's label, in the place of a user's name.
pub(crate) const TOKEN_PREFIX: &str = "token:";

/// Whether this is root or the daemon's own user.
fn is_admin(uid: u32) -> bool {
    static OWN_UID: LazyLock<u32> = LazyLock::new(|| nix::unistd::geteuid().as_raw());
    uid == 0 || uid == *OWN_UID
}

/// Whether this is root or the daemon's own user, on a connection of its own.
pub(crate) fn is_admin_account(account: Account) -> bool {
    matches!(account, Account::User(uid) if is_admin(uid))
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
    relay: Vec<Principal>,
    streams: BTreeMap<String, StreamRules>,
}

impl Default for Access {
    fn default() -> Self {
        let [append, read, relay] =
            DEFAULT_NAMES.map(|name| vec![Principal::Packaged(name.to_owned())]);
        Access { append, read, erase: Vec::new(), relay, streams: BTreeMap::new() }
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
    Token(String),
    /// A user or "@group" that has not been found yet. It stands for nobody.
    Named(String),
    /// The same, for a name that only the defaults give. It is no mistake if it is missing.
    Packaged(String),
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
        if let Some(label) = name.strip_prefix(TOKEN_PREFIX) {
            return Principal::Token(label.to_owned());
        }
        let numbered = match name.strip_prefix('@') {
            None if name == "*" => return Principal::Anyone,
            None => name.parse().map(Principal::User),
            Some(group) => group.parse().map(Principal::Group),
        };
        numbered.unwrap_or(Principal::Named(name))
    }
}

/// Someone whom a rule can name.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Identity<'a> {
    /// A uid and its groups.
    User(u32, &'a [u32]),
    /// The label of a token, which only a relay can vouch for.
    Token(&'a str),
}

impl Identity<'_> {
    fn is_in(self, list: &[Principal]) -> bool {
        let is_named = |principal: &Principal| match (principal, self) {
            (Principal::Anyone, _) => true,
            (Principal::User(named), Identity::User(uid, _)) => *named == uid,
            (Principal::Group(gid), Identity::User(_, groups)) => groups.contains(gid),
            (Principal::Token(named), Identity::Token(label)) => named == label,
            _ => false,
        };
        matches!(self, Identity::User(uid, _) if is_admin(uid)) || list.iter().any(is_named)
    }
}

impl Access {
    /// The streams whose own rule does not let a relayed sender append.
    pub(crate) fn streams_closed_to(&self, sender: Identity<'_>) -> Vec<String> {
        let is_closed =
            |rules: &StreamRules| rules.append.as_ref().is_some_and(|it| !sender.is_in(it));
        self.streams
            .iter()
            .filter(|(_, rules)| is_closed(rules))
            .map(|(name, _)| name.clone())
            .collect()
    }

    /// The streams that have rules of their own.
    pub(crate) fn stream_names(&self) -> impl Iterator<Item = &String> {
        self.streams.keys()
    }

    /// Looks up the names in the rules, and returns those that were not found.
    pub(crate) fn resolve(&mut self) -> Vec<String> {
        let lists =
            self.streams.values_mut().flat_map(|rules| [&mut rules.append, &mut rules.read]);
        let general = [&mut self.append, &mut self.read, &mut self.erase, &mut self.relay];
        let lists = lists.flatten().chain(general);
        let mut unknown = Vec::new();
        for principal in lists.flatten() {
            let is_packaged = matches!(principal, Principal::Packaged(_));
            let (Principal::Named(name) | Principal::Packaged(name)) = principal else { continue };
            let found = match name.strip_prefix('@') {
                Some(group) => look_up_group(group).map(Principal::Group),
                None => look_up_user(name).map(Principal::User),
            };
            match found {
                Some(found) => *principal = found,
                None if is_packaged => {}
                None => unknown.push(name.clone()),
            }
        }
        unknown
    }

    /// What these rules allow a user who is in these groups.
    pub(crate) fn grant(&self, uid: u32, groups: &[u32]) -> Grant {
        let names = |list: &[Principal]| Identity::User(uid, groups).is_in(list);
        let general = Rights { append: names(&self.append), read: names(&self.read) };
        let streams = self.streams.iter().map(|(name, rules)| {
            let append = rules.append.as_deref().map_or(general.append, names);
            let read = rules.read.as_deref().map_or(general.read, names);
            (name.as_bytes().to_vec(), Rights { append, read })
        });
        let exceptions = streams.filter(|(_, rights)| *rights != general).collect();
        let (erase, relay) = (names(&self.erase), names(&self.relay));
        Grant { uid, admin: is_admin(uid), erase, relay, general, exceptions }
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
    relay: bool,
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

    /// Whether it may say that its events are from another sender.
    pub(crate) fn may_relay(&self) -> bool {
        self.relay
    }

    pub(crate) fn may_append(&self, stream: &[u8]) -> bool {
        self.rights(stream).append
    }

    pub(crate) fn may_append_somewhere(&self) -> bool {
        self.general.append || self.exceptions.values().any(|rights| rights.append)
    }

    /// Whether it may append to some stream other than those that `is_excepted` picks.
    pub(crate) fn may_append_beyond(&self, is_excepted: impl Fn(&[u8]) -> bool) -> bool {
        let mut streams = self.exceptions.iter();
        self.general.append || streams.any(|(name, rights)| rights.append && !is_excepted(name))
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
    pub(crate) fn sees_figures_of(&self, uid: Option<u32>) -> bool {
        self.may_read(JOURNAL_STREAM.as_bytes(), uid)
    }

    /// Everyone may read what their own uid wrote.
    pub(crate) fn may_read(&self, stream: &[u8], sender_uid: Option<u32>) -> bool {
        sender_uid == Some(self.uid) || self.reads_whole(stream)
    }
}

#[cfg(test)]
mod tests;
