//! Drops the repairs that the verifier objects to, and keeps the rest.
//!
//! The verifier knows nothing of findings, and the passes build on each other. So the culprit is found by planning
//! again: it is the first repair with which the objection arises. The volume is then planned as if that were declined.

use foldhash::HashMap;

use super::verifier::Objection;
use crate::error::Result;
use crate::model::findings::finding::{Finding, Status};

/// Planning again takes as long as a check. After this many times, the whole plan is dropped.
const MAX_PLANS: usize = 40;

/// Tells a finding from all others, in any plan for one volume.
type FindingKey = (&'static str, u64);

fn key_of(finding: &Finding) -> FindingKey {
    (finding.kind.code, finding.offset)
}

/// A plan, and what the verifier says of it.
pub(super) struct Attempt<T> {
    pub result: T,
    pub objections: Vec<Objection>,
}

/// The answers to the proposed repairs.
#[derive(Default)]
pub(super) struct Decisions {
    /// What the caller has answered. It is not asked twice.
    answers: HashMap<FindingKey, bool>,
    vetoes: HashMap<FindingKey, Objection>,
}

type Approve<'a> = &'a mut dyn FnMut(&Finding) -> bool;

impl Decisions {
    /// Plans until the verifier has no objection. The last attempt still has some if that was not reached.
    pub fn settle<T>(
        &mut self,
        approve: Approve,
        mut plan: impl FnMut(Approve) -> Result<Attempt<T>>,
    ) -> Result<Attempt<T>> {
        let mut plans_left = MAX_PLANS;
        loop {
            let mut approved = Vec::new();
            let attempt = plan(&mut |finding| {
                let key = key_of(finding);
                let is_approved = self.allows(key) && *self.answers.entry(key).or_insert_with(|| approve(finding));
                if is_approved {
                    approved.push(key);
                }
                is_approved
            })?;
            // The search for the culprit halves the suspects with each plan, and then the volume is planned anew.
            let plans_needed = approved.len().max(1).ilog2() as usize + 2;
            let Some(objection) = attempt.objections.first().cloned() else { return Ok(attempt) };
            if attempt.objections.iter().any(Objection::concerns_whole_plan)
                || approved.is_empty()
                || plans_needed > plans_left
            {
                return Ok(attempt);
            }
            drop(attempt);
            plans_left -= plans_needed;
            let culprit = self.find_culprit(approved.len(), &objection, &mut plan)?;
            self.vetoes.insert(approved[culprit], objection);
        }
    }

    fn allows(&self, key: FindingKey) -> bool {
        !self.vetoes.contains_key(&key) && self.answers.get(&key) != Some(&false)
    }

    /// Returns the index of the first of `count` approved repairs with which the objection arises.
    fn find_culprit<T>(
        &self,
        count: usize,
        objection: &Objection,
        plan: &mut impl FnMut(Approve) -> Result<Attempt<T>>,
    ) -> Result<usize> {
        let mut suspects = 0..count;
        while suspects.len() > 1 {
            let middle = suspects.start.midpoint(suspects.end);
            let mut approved = 0;
            let attempt = plan(&mut |finding| {
                let is_approved = approved < middle && self.allows(key_of(finding));
                if is_approved {
                    approved += 1;
                }
                is_approved
            })?;
            if attempt.objections.contains(objection) {
                suspects.end = middle;
            } else {
                suspects.start = middle;
            }
        }
        Ok(suspects.start)
    }

    /// Gives each finding whose repair was dropped the reason for that.
    pub fn explain(&self, findings: &mut [Finding]) {
        for finding in findings.iter_mut().filter(|finding| finding.status == Status::Left) {
            if let Some(objection) = self.vetoes.get(&key_of(finding)) {
                finding.reason = Some(format!("this repair would {objection}"));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::findings::kind;

    fn finding(offset: u64) -> Finding {
        Finding::new(&kind::CROSS_LINK, offset, "")
    }

    /// Proposes ten repairs, of which the `harmful` ones draw an objection. Returns those that are approved.
    fn plan(approve: Approve, harmful: &[u64]) -> Result<Attempt<Vec<u64>>> {
        let approved: Vec<u64> = (0..10).filter(|&offset| approve(&finding(offset))).collect();
        let harm = approved.iter().filter(|offset| harmful.contains(offset));
        let objections = harm.map(|offset| Objection::ChangesBytes(format!("/{offset}"))).collect();
        Ok(Attempt { result: approved, objections })
    }

    #[test]
    fn only_the_harmful_repairs_are_dropped_and_nothing_is_asked_twice() {
        let mut decisions = Decisions::default();
        let mut asked = Vec::new();
        let mut decline_one = |finding: &Finding| {
            asked.push(finding.offset);
            finding.offset != 1
        };
        let attempt = decisions.settle(&mut decline_one, |approve| plan(approve, &[0, 6, 9])).unwrap();
        assert_eq!(attempt.result, [2, 3, 4, 5, 7, 8]);
        assert_eq!(asked, Vec::from_iter(0..10));

        let mut findings = [finding(1), finding(6)];
        decisions.explain(&mut findings);
        assert_eq!(findings[0].reason, None);
        assert_eq!(findings[1].reason.as_deref(), Some("this repair would change the bytes of /6, which reads whole"));
    }

    #[test]
    fn with_too_many_harmful_repairs_the_objection_stands() {
        let all = Vec::from_iter(0..10);
        let mut plans = 0;
        let count_plans = |approve: Approve| {
            plans += 1;
            let mut attempt = plan(approve, &all)?;
            attempt.objections.push(Objection::ChangesLayout);
            Ok(attempt)
        };
        let attempt = Decisions::default().settle(&mut |_| true, count_plans).unwrap();
        assert!(!attempt.objections.is_empty());
        assert!(plans <= MAX_PLANS + 1);
    }
}
