//! The findings of one check, and the decision on each.

use foldhash::HashSet;

use super::finding::{Finding, Status};
use super::kind::{self, FindingKind};

pub(crate) const NEEDED_BY_DECLINED: &str = "a repair that was declined may need it";

pub(crate) const NO_ROOM: &str = "there is no room to keep it";
pub(crate) const UNREAD_DIRECTORY: &str = "a directory cannot be read, so it is not known what is lost";

pub(crate) struct FindingLog<'a> {
    pub findings: Vec<Finding>,
    /// Findings that stay, and that a later pass over the volume will meet again.
    standing: HashSet<(&'static str, u64)>,
    approve: &'a mut dyn FnMut(&Finding) -> bool,
    unattended: bool,
    /// Why nothing more may be repaired.
    frozen: Option<&'static str>,
}

impl<'a> FindingLog<'a> {
    pub fn new(approve: &'a mut dyn FnMut(&Finding) -> bool, unattended: bool) -> Self {
        Self { findings: Vec::new(), standing: HashSet::default(), approve, unattended, frozen: None }
    }

    /// Records a finding, and returns whether to make its repair.
    pub fn propose(&mut self, finding: Finding) -> bool {
        if self.standing.contains(&(finding.kind.code, finding.offset)) {
            false
        } else if let Some(reason) = self.frozen {
            self.leave(finding, reason);
            false
        } else if self.unattended && !finding.is_safe {
            self.leave(finding, "this repair is not made unattended");
            false
        } else if (self.approve)(&finding) {
            self.findings.push(Finding { status: Status::Planned, ..finding });
            true
        } else {
            self.record(finding);
            false
        }
    }

    /// Like `propose`, for a repair that all later ones build on.
    pub fn propose_foundation(&mut self, finding: Finding) -> bool {
        let is_approved = self.propose(finding);
        if !is_approved {
            self.freeze("it depends on a repair that is not made");
        }
        is_approved
    }

    /// Like `propose`, unless there is an obstacle.
    pub fn propose_unless(&mut self, obstacle: Option<&str>, finding: Finding) -> bool {
        let Some(reason) = obstacle else { return self.propose(finding) };
        self.leave(finding, reason);
        false
    }

    /// Records a note, or a finding whose repair was declined.
    pub fn record(&mut self, finding: Finding) {
        if self.standing.insert((finding.kind.code, finding.offset)) {
            self.findings.push(Finding { effect: None, other_effect: None, ..finding });
        }
    }

    /// Records a finding that cannot be repaired.
    pub fn leave(&mut self, finding: Finding, reason: &str) {
        self.record(Finding { status: Status::Left, reason: Some(reason.into()), ..finding });
    }

    /// Takes back the repair that was approved last.
    pub fn retract(&mut self, reason: &str) {
        if let Some(finding) = self.findings.pop() {
            self.leave(finding, reason);
        }
    }

    /// Notes where the repair that was approved last put something.
    pub fn saved(&mut self, paths: impl IntoIterator<Item = String>) {
        if let Some(finding) = self.findings.last_mut() {
            finding.saved_as.extend(paths);
        }
    }

    pub fn freeze(&mut self, reason: &'static str) {
        self.frozen.get_or_insert(reason);
    }

    pub fn is_frozen(&self) -> bool {
        self.frozen.is_some()
    }

    pub fn has_declined(&self, kind: &FindingKind) -> bool {
        self.findings
            .iter()
            .any(|finding| finding.kind == kind && finding.status == Status::Left && finding.reason.is_none())
    }

    pub fn has_errors_left(&self) -> bool {
        self.findings.iter().any(|finding| finding.status == Status::Left)
    }

    /// Returns the reason to leave the lost clusters alone, if a repair that was not made may still need them.
    pub fn hold_on_lost(&self, except: Option<&FindingKind>) -> Option<&'static str> {
        let left =
            || self.findings.iter().filter(|finding| finding.status == Status::Left && Some(finding.kind) != except);
        if self.unattended && left().any(|finding| !finding.is_safe && finding.path.is_some()) {
            return Some("a repair that is not made unattended may need it");
        }
        let is_needed = left().any(|finding| finding.reason.is_none() && finding.kind.draws_on_lost_clusters());
        if is_needed { Some(NEEDED_BY_DECLINED) } else { None }
    }

    /// Takes back every repair, because of an objection to the plan as a whole.
    pub fn decline_all(&mut self, objection: &str) {
        let reason = "the plan as a whole is not consistent";
        for finding in self.findings.iter_mut().filter(|finding| finding.status == Status::Planned) {
            finding.status = Status::Left;
            finding.reason = Some(reason.into());
            finding.effect = None;
            finding.other_effect = None;
            finding.saved_as.clear();
        }
        let advice = "nothing was written, and the files may still be there; do not format, but try fatdump recover";
        self.leave(Finding::new(&kind::PLAN_UNSOUND, 0, objection), advice);
    }
}
