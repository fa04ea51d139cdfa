//! `fatdump map`: sorts every cluster into a class, cell by cell of the picture.

mod cells;
mod picture;

use anyhow::Result;
use fat_core::Link;
use serde_json::{Value, json};

use self::cells::{Class, Figures, Map};
use crate::session::Session;
use crate::table::runs;

pub fn show(session: &Session, as_svg: bool) -> Result<()> {
    let heap = session.volume.heap();
    let console = session.console;
    let rows = if as_svg { 64 } else { 16 };
    let columns = match console.width() {
        _ if as_svg => 128,
        Some(width) if !console.args().json => width.saturating_sub(12).clamp(16, 128) / 16 * 16,
        _ => 64,
    };
    let clusters_per_cell = heap.clusters.div_ceil((columns * rows) as u32);
    let mut map = Map {
        clusters_per_cell,
        counts: vec![[0; 6]; heap.clusters.div_ceil(clusters_per_cell) as usize],
        first: heap.cluster_numbers().start,
    };
    let mut figures = Figures::default();
    let mut is_owned = vec![0u64; heap.cluster_numbers().end as usize / 64 + 1];
    // It returns whether the cluster had no owner yet.
    let mut claim = |cluster: u32| {
        let word = &mut is_owned[cluster as usize / 64];
        let bit = 1 << (cluster % 64);
        std::mem::replace(word, *word | bit) & bit == 0
    };
    session.visit_chains(|_, entry, chain| {
        let class = if entry.is_directory() {
            Class::Directory
        } else if chain.extents.len() > 1 {
            Class::Fragmented
        } else {
            Class::Used
        };
        if class != Class::Directory {
            figures.files += 1;
            figures.fragmented_files += u64::from(class == Class::Fragmented);
            figures.extents += chain.extents.len() as u64;
        }
        for cluster in chain.extents.iter().cloned().flatten() {
            let is_allocated = !matches!(session.volume.link(cluster), Some(Link::Free | Link::Bad));
            if is_allocated && claim(cluster) {
                map.add(cluster..cluster + 1, class);
            }
        }
    });
    for cluster in session.volume.structures().into_iter().flat_map(|(_, chain)| chain.extents).flatten() {
        if claim(cluster) {
            map.add(cluster..cluster + 1, Class::Directory);
        }
    }
    for (run, link) in runs(session.volume) {
        match link {
            Link::Free => {
                figures.free_extents += 1;
                figures.largest_free = figures.largest_free.max(run.end - run.start);
                map.add(run, Class::Free);
            }
            Link::Bad => map.add(run, Class::Bad),
            _ => {
                for cluster in run {
                    if claim(cluster) {
                        map.add(cluster..cluster + 1, Class::Lost);
                    }
                }
            }
        }
    }
    if as_svg {
        picture::svg(session, &map, &figures, columns)
    } else {
        picture::text(session, &map, &figures, columns)
    }
    console.json(json!({
        "target": session.name,
        "clusters_per_cell": clusters_per_cell,
        "cells": map.cells().map(picture::symbol).collect::<String>(),
        "clusters": Class::ALL.into_iter().map(|class| (class.name(), map.total(class))).collect::<Value>(),
        "files": figures.files,
        "fragmented_files": figures.fragmented_files,
        "extents": figures.extents,
        "free_extents": figures.free_extents,
        "largest_free_extent": figures.largest_free,
    }));
    Ok(())
}
