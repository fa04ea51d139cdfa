//! Says what is wrong with a file's chain.

use crate::model::clusters::chain::End;
use crate::model::clusters::set::length;
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;
use crate::model::wording::counted;
use crate::operations::repair::claim::{Claim, Rival};

/// Returns the finding for a damaged file. It has no path and no repair yet.
pub(super) fn describe(claim: &Claim) -> Finding {
    let finding = |kind, message: String| Finding::new(kind, claim.file.entry.slots[0], message);
    let broken = |how: String| finding(&kind::CHAIN_BROKEN, how);
    let count = length(&claim.own) + length(&claim.surplus);
    let place = if count == 0 {
        "it starts at".to_owned()
    } else {
        format!("after {} its chain leads to", counted(count, "cluster"))
    };
    match claim.end {
        End::Taken(cluster) => match &claim.rival {
            Rival::Owner(other) | Rival::Equal(other) | Rival::Twin(other) => {
                let message = format!("{place} cluster {cluster}, which {other} has too");
                finding(&kind::CROSS_LINK, message).against(Some(other.clone()))
            }
            Rival::Nobody | Rival::Itself => finding(&kind::CHAIN_LOOP, format!("{place} its own cluster {cluster}")),
        },
        End::Free(cluster) => broken(format!("{place} cluster {cluster}, which is marked free")),
        End::Bad(cluster) => broken(format!("{place} cluster {cluster}, which is marked bad")),
        End::Invalid(0) if count > 0 => broken(format!("after {} its chain has no link", counted(count, "cluster"))),
        End::Invalid(value) => broken(format!("{place} {value}, which is no cluster")),
        End::Proper if count == claim.needed => broken("its chain is that of a deleted file".into()),
        End::Proper => {
            let kind = if claim.surplus.is_empty() { &kind::CHAIN_TOO_SHORT } else { &kind::CHAIN_TOO_LONG };
            let bytes = counted(claim.metadata().size, "byte");
            let clusters = counted(claim.needed, "cluster");
            finding(kind, format!("its {bytes} take {clusters}, and its chain has {count}"))
        }
    }
}
