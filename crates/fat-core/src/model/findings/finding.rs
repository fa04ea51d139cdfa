//! One thing that a check found.

use super::kind::{FindingKind, Severity};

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

impl Finding {
    /// The `repair` in the past tense, for when it has been made.
    pub fn repair_done(&self) -> String {
        let in_past = |clause: &str| {
            let (verb, rest) = clause.split_once(' ')?;
            let (_, past) = VERBS.split(' ').filter_map(|part| part.split_once('/')).find(|pair| pair.0 == verb)?;
            Some(format!("{past} {rest}"))
        };
        self.repair
            .split(", and ")
            .map(|part| in_past(part).unwrap_or_else(|| part.into()))
            .collect::<Vec<_>>()
            .join(", and ")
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
        is_beyond_repair
            || matches!(self.effect, Some(Effect::Damaged(_)))
            || self.kind == &super::kind::LOST_CHAIN && self.effect.is_none()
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
    pub plan: crate::model::plan::steps::Plan,
    /// The filesystem.
    pub system: crate::model::layout::System,
    /// Where the clusters lie, once the plan is applied.
    pub heap: crate::model::clusters::heap::Heap,
    /// The use of clusters, once the plan is applied.
    pub usage: crate::model::clusters::chain::Usage,
    /// Files, directories and labels, once the plan is applied.
    pub entries: u64,
}

/// The path of `name` in a directory, where 0 is the root. `parent_and_name` gives those of a directory.
/// The top of a deep path is left out, so that reporting stays linear.
pub(crate) fn reported_path<'a>(
    directory: usize,
    name: &'a str,
    parent_and_name: impl Fn(usize) -> (usize, &'a str),
) -> String {
    const MAX_DEPTH: usize = 64;
    let ancestors = std::iter::successors(Some(directory), |&id| Some(parent_and_name(id).0)).take_while(|&id| id != 0);
    let mut parts: Vec<&str> =
        std::iter::once(name).chain(ancestors.map(|id| parent_and_name(id).1)).take(MAX_DEPTH + 1).collect();
    if let Some(top) = parts.get_mut(MAX_DEPTH) {
        *top = "...";
    }
    parts.iter().rev().flat_map(|part| ["/", part]).collect()
}
