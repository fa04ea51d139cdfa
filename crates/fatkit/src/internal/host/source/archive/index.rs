//! The members of an archive as a tree of their own, in which links are resolved without ever leaving it.

use std::collections::BTreeMap;

/// As many links as Linux follows in one path.
const MAX_LINKS: u32 = 40;

pub(super) const TOP: usize = 0;

#[derive(Clone)]
pub(super) enum Kind {
    Directory(BTreeMap<String, usize>),
    File {
        source: usize,
        size: u64,
        is_read_only: bool,
    },
    Link(String),
    /// With the reason.
    Unsupported(&'static str),
}

pub(super) struct Member {
    pub kind: Kind,
    pub modified: i64,
    parent: usize,
}

pub(super) struct Index(pub Vec<Member>);

impl Index {
    pub fn new() -> Self {
        Self(vec![Member { kind: Kind::Directory(BTreeMap::new()), modified: 0, parent: TOP }])
    }

    fn child(&self, directory: usize, name: &str) -> Option<usize> {
        if let Kind::Directory(children) = &self.0[directory].kind { children.get(name).copied() } else { None }
    }

    fn is_directory(&self, member: usize) -> bool {
        matches!(self.0[member].kind, Kind::Directory(_))
    }

    fn put(&mut self, parent: usize, name: &str, kind: Kind, modified: i64) -> usize {
        let member = self.0.len();
        self.0.push(Member { kind, modified, parent });
        if let Kind::Directory(children) = &mut self.0[parent].kind {
            children.insert(name.into(), member);
        }
        member
    }

    /// Adds a member, and the directories above it that the archive does not list. A later member replaces an earlier one.
    pub fn add(&mut self, parts: &[&str], kind: Kind, modified: i64) -> Result<(), &'static str> {
        let Some((name, above)) = parts.split_last() else { return Ok(()) };
        let mut parent = TOP;
        for part in above {
            parent = match self.child(parent, part) {
                Some(member) => Some(self.follow(member)?)
                    .filter(|&number| self.is_directory(number))
                    .ok_or("its parent is no directory")?,
                None => self.put(parent, part, Kind::Directory(BTreeMap::new()), 0),
            };
        }
        match self.child(parent, name).filter(|&child| self.is_directory(child) && matches!(kind, Kind::Directory(_))) {
            Some(known) => self.0[known].modified = modified,
            None => _ = self.put(parent, name, kind, modified),
        }
        Ok(())
    }

    /// What a hard link names.
    pub fn find(&self, path: &str) -> Result<usize, &'static str> {
        self.resolve(TOP, path, &mut { MAX_LINKS })
    }

    /// The member itself, or what it is a symbolic link to.
    pub fn follow(&self, member: usize) -> Result<usize, &'static str> {
        self.follow_within(member, &mut { MAX_LINKS })
    }

    fn follow_within(&self, member: usize, links: &mut u32) -> Result<usize, &'static str> {
        let Kind::Link(target) = &self.0[member].kind else { return Ok(member) };
        *links = links.checked_sub(1).ok_or("it is a symbolic link that loops")?;
        self.resolve(self.0[member].parent, target, links)
    }

    /// An absolute path starts at the top of the archive.
    fn resolve(&self, from: usize, path: &str, links: &mut u32) -> Result<usize, &'static str> {
        let start = if path.starts_with('/') { TOP } else { from };
        path.split('/').try_fold(start, |at, part| match part {
            "" | "." => Ok(at),
            ".." if at == TOP => Err("it is a link that leads out of the archive"),
            ".." => Ok(self.0[at].parent),
            _ => self.follow_within(
                self.child(at, part).ok_or("it is a dangling link: the archive does not hold its target")?,
                links,
            ),
        })
    }
}
