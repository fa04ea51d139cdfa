//! One thing that a check found.

use super::kind::{FindingKind, LOST_CHAIN, Severity};
use crate::model::clusters::chain::Usage;
use crate::model::clusters::heap::Heap;
use crate::model::layout::System;
use crate::model::plan::steps::Plan;

/// What becomes of a finding.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// It is harmless.
    Noted,
    /// The plan repairs it.
    Planned,
    /// It stays: the repair was declined or is impossible.
    Left,
}

/// What a repair means for the file or directory that it touches.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Effect {
    /// It is whole again.
    Whole,
    /// It stays damaged, in this way.
    Damaged(String),
}

/// One thing that a check found, and its repair.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Finding {
    /// Its code and severity.
    pub kind: &'static FindingKind,
    /// The file or directory that it touches. The top of a path of more than 64 levels is given as `...`.
    pub path: Option<String>,
    /// The other party to a cross-link or a cycle.
    pub other_path: Option<String>,
    /// The byte offset of the entry, cluster or sector concerned.
    pub offset: u64,
    /// What is wrong, in plain words.
    pub message: String,
    /// What the repair does, in plain words. Empty for a note.
    pub repair: String,
    /// Whether the repair is proven or loses nothing, and so is fit to be made unattended.
    pub is_safe: bool,
    /// What becomes of it.
    pub status: Status,
    /// Why it is left, unless the repair was simply declined.
    pub reason: Option<String>,
    /// What the repair means for `path`.
    pub effect: Option<Effect>,
    /// What the repair means for `other_path`.
    pub other_effect: Option<Effect>,
    /// Where the repair puts what it salvages.
    pub saved_as: Vec<String>,
}

/// The verbs that repairs are worded with, and their past tense.
const VERBS: &str = "attach/attached bind/bound change/changed clear/cleared close/closed copy/copied correct/corrected \
    cut/cut delete/deleted end/ended extend/extended free/freed give/gave join/joined keep/kept make/made mark/marked \
    merge/merged move/moved point/pointed put/put rebuild/rebuilt remove/removed restore/restored rewrite/rewrote \
    round/rounded save/saved set/set shrink/shrank undelete/undeleted work/worked write/wrote";

/// Puts the verb that a clause starts with into the past tense, if it is one of `VERBS`.
fn in_past_tense(clause: &str) -> String {
    let mut verbs = VERBS.split(' ').filter_map(|forms| forms.split_once('/'));
    if let Some((verb, rest)) = clause.split_once(' ')
        && let Some((_, past)) = verbs.find(|&(present, _)| present == verb)
    {
        return format!("{past} {rest}");
    }
    clause.into()
}

impl Finding {
    /// The `repair` in the past tense, for when it has been made.
    pub fn repair_done(&self) -> String {
        let clauses: Vec<String> = self.repair.split(", and ").map(in_past_tense).collect();
        clauses.join(", and ")
    }

    pub(crate) fn new(kind: &'static FindingKind, offset: u64, message: impl Into<String>) -> Self {
        Self {
            kind,
            path: None,
            other_path: None,
            offset,
            message: message.into(),
            repair: String::new(),
            is_safe: true,
            status: if kind.severity == Severity::Note { Status::Noted } else { Status::Left },
            reason: None,
            effect: None,
            other_effect: None,
            saved_as: Vec::new(),
        }
    }

    /// Whether something stays damaged or without its name, even with every possible repair made.
    pub(crate) fn is_loss(&self) -> bool {
        let is_beyond_repair = self.status == Status::Left && self.reason.is_some();
        let has_lost_its_name = self.kind == &LOST_CHAIN && self.effect.is_none();
        is_beyond_repair || has_lost_its_name || matches!(self.effect, Some(Effect::Damaged(_)))
    }

    pub(crate) fn at(self, path: String) -> Self {
        Self { path: Some(path), ..self }
    }

    pub(crate) fn against(self, other_path: Option<String>) -> Self {
        Self { other_path, ..self }
    }

    pub(crate) fn repair(self, repair: impl Into<String>) -> Self {
        Self { repair: repair.into(), ..self }
    }

    pub(crate) fn safe_if(self, is_safe: bool) -> Self {
        Self { is_safe, ..self }
    }

    pub(crate) fn makes_whole(self) -> Self {
        Self { effect: Some(Effect::Whole), ..self }
    }

    pub(crate) fn makes_whole_if(self, is_proven: bool) -> Self {
        if is_proven { self.makes_whole() } else { self }
    }

    pub(crate) fn leaves_damaged(self, how: impl Into<String>) -> Self {
        Self { effect: Some(Effect::Damaged(how.into())), ..self }
    }
}

/// The outcome of a check of any volume.
#[derive(Debug)]
#[non_exhaustive]
pub struct CheckReport {
    /// Everything that was found, in the order of repair.
    pub findings: Vec<Finding>,
    /// The approved repairs. Nothing is written until it is applied.
    pub plan: Plan,
    /// The filesystem.
    pub system: System,
    /// Where the clusters lie, once the plan is applied.
    pub heap: Heap,
    /// The use of clusters, once the plan is applied.
    pub usage: Usage,
    /// Files, directories and labels, once the plan is applied.
    pub entries: u64,
}

/// Returns the path of `name` in a directory. Directories are numbered, the root is 0, and `parent_and_name` gives
/// the parent and the name of each. The top of a deep path is left out, so that a report does not grow with the
/// square of the depth.
pub(crate) fn reported_path<'a>(
    directory: usize,
    name: &'a str,
    parent_and_name: impl Fn(usize) -> (usize, &'a str),
) -> String {
    const MAX_DEPTH: usize = 64;
    let mut parts = vec![name];
    let mut current = directory;
    while current != 0 && parts.len() <= MAX_DEPTH {
        let (parent, own_name) = parent_and_name(current);
        parts.push(own_name);
        current = parent;
    }
    if let Some(top) = parts.get_mut(MAX_DEPTH) {
        *top = "...";
    }
    parts.iter().rev().flat_map(|part| ["/", part]).collect()
}
