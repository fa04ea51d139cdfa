//! The findings of one check, and the decision on each.

use foldhash::HashSet;

use crate::check::finding::{Finding, Status};

pub(super) struct Ledger<'a> {
    pub findings: Vec<Finding>,
    /// Findings that stay, and that a later pass over the volume will meet again.
    standing: HashSet<(&'static str, u64)>,
    approve: &'a mut dyn FnMut(&Finding) -> bool,
    unattended: bool,
    /// Why nothing more may be repaired.
    frozen: Option<&'static str>,
}

impl<'a> Ledger<'a> {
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
        match obstacle {
            Some(reason) => self.leave(finding, reason),
            None => return self.propose(finding),
        }
        false
    }

    /// Records a note, or a finding whose repair was declined.
    pub fn record(&mut self, finding: Finding) {
        if self.standing.insert((finding.kind.code, finding.offset)) {
            self.findings.push(Finding { effect: None, ..finding });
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

    pub fn has_errors_left(&self) -> bool {
        self.findings.iter().any(|finding| finding.status == Status::Left)
    }

    /// Whether an unattended run has left a repair that may yet need the lost clusters as they are.
    pub fn awaits_attendance(&self) -> bool {
        self.unattended && self.findings.iter().any(|it| it.status == Status::Left && !it.is_safe && it.path.is_some())
    }
}
