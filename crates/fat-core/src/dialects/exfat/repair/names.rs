//! The names in one directory. Every repair here stays within the slots that a set has.

use std::cmp::Reverse;

use foldhash::{HashMap, HashSet};

use super::checker::Checker;
use crate::dialects::exfat::check::survey::{ROOT, Survey};
use crate::dialects::exfat::record::item::{DirectoryKind, Item, items};
use crate::dialects::exfat::record::set::{self, Set, UNITS_PER_SLOT};
use crate::model::dialect::repair::{Editor, NameRank};
use crate::model::entry::name::{self, MAX_UNITS, with_tail};
use crate::model::findings::finding::Finding;
use crate::model::findings::kind;

pub(super) fn repair(checker: &mut Checker, survey: &Survey, rank: NameRank) -> bool {
    for &dir in &survey.suspects {
        let (directory, upcase) = (checker.read(survey, dir), checker.editor.codec.0.clone());
        let mut sets: Vec<_> = items(directory.slots(), 0..directory.end(), DirectoryKind::root_if(dir == ROOT))
            .filter_map(|(span, item)| if let Item::File(set) = item { Some((span, set)) } else { None })
            .collect();
        let folded = |units: &[u16]| units.iter().map(|&unit| upcase.of(unit)).collect::<Vec<u16>>();
        let mut uses: HashMap<Vec<u16>, u32> = HashMap::default();
        let key = |set: &Set| folded(&set.units().collect::<Vec<_>>());
        sets.iter().for_each(|(_, set)| *uses.entry(key(set)).or_default() += 1);
        sets.sort_by_cached_key(|(span, set)| {
            let slots: Vec<u64> = span.clone().map(|index| directory.offset_of(index)).collect();
            Reverse((uses[&key(set)] > 1).then(|| rank(&checker.editor, &set.metadata(), &slots)))
        });
        let mut taken: HashSet<Vec<u16>> = uses.into_keys().collect();
        let (mut seen, mut tails) = (HashMap::default(), HashMap::<Vec<u16>, u32>::default());
        for (span, set) in sets {
            let (units, placed): (Vec<u16>, _) = (set.units().collect(), directory.placed(span));
            let finding =
                |kind, message: &str| Finding::new(kind, placed[0].0, message).at(survey.path_in(dir, &set.name()));
            // Zeros at the end are the padding of the last slot, which a wrong length has taken in.
            let unpadded = &units[..units.iter().rposition(|unit| *unit != 0).map_or(units.len(), |last| last + 1)];
            let legal: Vec<u16> = unpadded
                .iter()
                .map(|&unit| if name::is_forbidden(unit) || name::is_reserved(unpadded) { b'_'.into() } else { unit })
                .collect();
            let earlier = seen.get(&folded(&units)).copied();
            seen.entry(folded(&units)).or_insert(set.0);
            if earlier == Some(set.0) {
                if checker.log.propose(finding(&kind::DUPLICATE_ENTRY, "the entry is there twice").repair("remove one"))
                {
                    checker.editor.rewrite(&placed, &[]);
                }
                continue;
            }
            let mut new = legal.clone();
            while (earlier.is_some() || legal != units) && !taken.insert(folded(&new)) {
                let tail = tails.entry(folded(&legal)).or_default();
                *tail += 1;
                new = with_tail(&legal, *tail, (set.name_slots() * UNITS_PER_SLOT).min(MAX_UNITS));
            }
            let change = format!("change it to {}", name::display(&new));
            let finding = match () {
                () if legal != units => finding(&kind::ILLEGAL_NAME, "the name is illegal").repair(change),
                () if new != units => finding(&kind::DUPLICATE_NAME, "the name is another entry's too").repair(change),
                () if upcase.hash(&units) == set.stream().name_hash.get() => continue,
                () => finding(&kind::NAME_HASH, "the hash of its name is wrong, so no driver finds it")
                    .repair("correct the hash")
                    .makes_whole(),
            };
            if checker.log.propose(finding) {
                checker.editor.rewrite(&placed, &set::renamed(set.0, &new, &upcase));
            }
        }
    }
    checker.editor.commit()
}
