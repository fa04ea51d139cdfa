//! `fatdump fat` and `fatdump chain`.

use std::ops::Range;

use anyhow::Result;
use fat_core::{Filesystem, Link, counted};
use serde_json::{Value, json};

use crate::session::{Session, run_text, shown};

pub fn show_chain(session: &Session, path: &str) -> Result<()> {
    let (path, entry) = session.volume.find(path, false)?;
    let chain = session.volume.chain(&entry);
    let clusters = chain.clusters();
    let extents = counted(chain.extents.len() as u64, "extent");
    session.console.line(&format!("{}: {} in {extents}", shown(&path), counted(clusters, "cluster")));
    let extents = session.show_extents(&path, &chain);
    session
        .console
        .json(json!({"target": session.name, "path": shown(&path), "clusters": clusters, "extents": extents}));
    Ok(())
}

/// The table as runs of free clusters, of bad ones, and of ones that lead to their neighbour; each with its last entry.
pub fn runs<'a>(volume: &'a Filesystem) -> impl Iterator<Item = (Range<u32>, Link)> + 'a {
    let mut start = volume.heap().cluster_numbers().start;
    std::iter::from_fn(move || {
        let first = volume.link(start)?;
        let mut last = start;
        let mut link = first;
        if first == Link::Free {
            last = volume.next_used(start) - 1;
        }
        while let Some(next) = volume.link(last + 1).filter(|next| {
            (link == Link::Next(last + 1) && !matches!(next, Link::Free | Link::Bad))
                || (link, *next) == (Link::Bad, Link::Bad)
        }) {
            last += 1;
            link = next;
        }
        Some((std::mem::replace(&mut start, last + 1)..last + 1, link))
    })
}

pub fn show_runs(session: &Session) -> Result<()> {
    let console = session.console;
    let mut list = Vec::new();
    for (run, link) in runs(session.volume).take_while(|_| !console.is_closed()) {
        let (kind, value) = match link {
            Link::Free => ("free", None),
            Link::Bad => ("bad", None),
            Link::End => ("end", None),
            Link::Next(next) => ("next", Some(next)),
            Link::Invalid(value) => ("invalid", Some(value)),
        };
        console.line(&format!(
            "{:<21} {:>9}  {kind}{}",
            run_text(&run),
            run.len(),
            value.map_or(String::new(), |value| format!(" {value}"))
        ));
        if console.args().json {
            list.push(json!({"first_cluster": run.start, "clusters": run.len(), "kind": kind, "value": value}));
        }
    }
    console.json(json!({"target": session.name, "runs": Value::Array(list)}));
    Ok(())
}
