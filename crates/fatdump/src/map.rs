//! `fatdump map`: sorts every cluster into a class, cell by cell of the picture.

use std::ops::Range;

use anyhow::Result;
use fat_core::Link;
use serde_json::{Value, json};

use crate::map_picture;
use crate::session::Session;
use crate::table::runs;

/// In the order in which they claim a cell that has several.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Class {
    Bad,
    Lost,
    Directory,
    Fragmented,
    Used,
    Free,
}

impl Class {
    pub const ALL: [Self; 6] = [Self::Bad, Self::Lost, Self::Directory, Self::Fragmented, Self::Used, Self::Free];

    pub fn name(self) -> &'static str {
        ["bad", "lost", "directory", "fragmented", "used", "free"][self as usize]
    }
}

pub struct Map {
    pub clusters_per_cell: u32,
    /// For each cell, the clusters of each class.
    counts: Vec<[u32; 6]>,
    first: u32,
}

impl Map {
    fn add(&mut self, run: Range<u32>, class: Class) {
        let (mut at, end) = (run.start - self.first, run.end - self.first);
        while at < end {
            let next = end.min((at + 1).next_multiple_of(self.clusters_per_cell));
            self.counts[(at / self.clusters_per_cell) as usize][class as usize] += next - at;
            at = next;
        }
    }

    pub fn total(&self, class: Class) -> u32 {
        self.counts.iter().map(|cell| cell[class as usize]).sum()
    }

    /// Bad and lost clusters always show. Otherwise a cell is what most of its used clusters are.
    pub fn cells(&self) -> impl Iterator<Item = Class> {
        self.counts.iter().map(|cell| {
            let present = Class::ALL.into_iter().filter(|&class| class != Class::Free && cell[class as usize] > 0);
            present
                .rev()
                .max_by_key(|&class| (class == Class::Bad, class == Class::Lost, cell[class as usize]))
                .unwrap_or(Class::Free)
        })
    }
}

#[derive(Default)]
pub struct Figures {
    pub files: u64,
    pub fragmented_files: u64,
    pub extents: u64,
    pub free_extents: u64,
    pub largest_free: u32,
}

pub fn show(session: &Session, as_svg: bool) -> Result<()> {
    let (geometry, console) = (session.volume.geometry(), session.console);
    let (columns, rows) = if as_svg {
        (128, 64)
    } else {
        (
            console
                .width()
                .filter(|_| !console.args().json)
                .map_or(64, |it| it.saturating_sub(12).clamp(16, 128) / 16 * 16),
            16,
        )
    };
    let clusters_per_cell = geometry.clusters.div_ceil((columns * rows) as u32);
    let mut map = Map {
        clusters_per_cell,
        counts: vec![[0; 6]; geometry.clusters.div_ceil(clusters_per_cell) as usize],
        first: geometry.cluster_numbers().start,
    };
    let (mut figures, mut is_owned) =
        (Figures::default(), vec![0u64; geometry.cluster_numbers().end as usize / 64 + 1]);
    let mut claim = |cluster: u32| {
        let (word, bit) = (&mut is_owned[cluster as usize / 64], 1 << (cluster % 64));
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
        let is_allocated = |&it: &u32| !matches!(session.volume.link(it), Some(Link::Free | Link::Bad));
        chain
            .extents
            .iter()
            .cloned()
            .flatten()
            .filter(is_allocated)
            .filter(|&it| claim(it))
            .for_each(|it| map.add(it..it + 1, class));
    });
    for (run, link) in runs(&session.volume) {
        match link {
            Link::Free => {
                (figures.free_extents, figures.largest_free) =
                    (figures.free_extents + 1, figures.largest_free.max(run.end - run.start));
                map.add(run, Class::Free);
            }
            Link::Bad => map.add(run, Class::Bad),
            _ => run.filter(|&it| claim(it)).for_each(|it| map.add(it..it + 1, Class::Lost)),
        }
    }
    if as_svg {
        map_picture::svg(session, &map, &figures, columns)
    } else {
        map_picture::text(session, &map, &figures, columns)
    }
    console.json(json!({
        "target": session.name,
        "clusters_per_cell": clusters_per_cell,
        "cells": map.cells().map(map_picture::symbol).collect::<String>(),
        "clusters": Class::ALL.into_iter().map(|class| (class.name(), map.total(class))).collect::<Value>(),
        "files": figures.files,
        "fragmented_files": figures.fragmented_files,
        "extents": figures.extents,
        "free_extents": figures.free_extents,
        "largest_free_extent": figures.largest_free,
    }));
    Ok(())
}
