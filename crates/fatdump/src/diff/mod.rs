//! `fatdump diff`: compares names and contents. Times, attributes and the order of entries do not count.

mod omissions;
mod places;
mod side;

use std::collections::BTreeSet;
use std::io::{self, Read};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::{Context, Result};
use fat_cli::{Console, PlaceArgs, Tone};
use fat_core::{CodePage, Filesystem, Observer};
use serde_json::json;

use self::omissions::Omission;
use self::side::Item;
use crate::args::Diff;
use crate::session::Session;

const MAX_TEXT_BYTES: u64 = 4 << 20;
const PIECE: u64 = 256 << 10;

static HAS_STARTED: AtomicBool = AtomicBool::new(false);

/// Once it has, a failure has the exit code 2, since 1 means a difference.
pub fn has_started() -> bool {
    HAS_STARTED.load(Relaxed)
}

fn are_equal(old: &Item, new: &Item) -> io::Result<bool> {
    let Some(mut left) = old.size().filter(|size| new.size() == Some(*size)) else {
        return Ok(old.size() == new.size());
    };
    let (mut old, mut new) = (old.open()?, new.open()?);
    let [mut ours, mut theirs] = [0; 2].map(|_| vec![0; left.min(PIECE) as usize]);
    while left > 0 {
        let length = left.min(PIECE) as usize;
        old.read_exact(&mut ours[..length]).and(new.read_exact(&mut theirs[..length]))?;
        if ours[..length] != theirs[..length] {
            return Ok(false);
        }
        left -= length as u64;
    }
    Ok(true)
}

/// A file that is not there counts as empty.
fn text_of(item: Option<&Item>) -> Option<String> {
    let (Some(item), mut text) = (item, String::new()) else { return Some(String::new()) };
    item.size().filter(|size| *size <= MAX_TEXT_BYTES)?;
    item.open().ok()?.read_to_string(&mut text).ok()?;
    (!text.contains('\0')).then_some(text)
}

fn unified_diff(path: &str, old: Option<&Item>, new: Option<&Item>) -> Option<String> {
    let (old, new) = (text_of(old)?, text_of(new)?);
    let diff = similar::TextDiff::configure().timeout(Duration::from_secs(2)).diff_lines(&old, &new);
    Some(diff.unified_diff().header(&format!("a{path}"), &format!("b{path}")).to_string())
}

fn print_lines(text: &str, console: &Console) {
    for line in text.lines() {
        let tone = [('+', Tone::Good), ('-', Tone::Bad), ('@', Tone::Accent)]
            .into_iter()
            .find(|(mark, _)| line.starts_with(*mark));
        console.toned(&[(tone.map_or(Tone::Plain, |(_, tone)| tone), &line.replace('\t', "    "))]);
    }
}

pub fn run(request: &Diff, place: PlaceArgs, page: CodePage, console: &Console) -> Result<u8> {
    HAS_STARTED.store(true, Relaxed);
    let [old_place, new_place] = places::of(request, place)?;
    let paths = [&request.old, &request.new];
    let disks = [old_place.open(&request.old, console)?, new_place.open(&request.new, console)?];
    let mut sessions = Vec::new();
    for disk in &disks {
        sessions.push(match disk {
            Some(disk) => {
                let name = disk.path().display().to_string();
                let volume = Filesystem::open(disk, page).context(name.clone())?;
                Some(Session { name, disk, volume, page, recovered: Default::default(), console })
            }
            None => None,
        });
    }
    let [old, new] =
        [0, 1].map(|index| sessions[index].as_ref().map_or_else(|| side::of_directory(paths[index]), side::of_volume));
    let (old, new, mut differences) = (old?, new?, Vec::new());
    let all: BTreeSet<&String> = old.keys().chain(new.keys()).collect();
    for (done, path) in (0..).zip(&all) {
        console.progress("Comparing", done, all.len() as u64);
        let (old, new) = (old.get(*path), new.get(*path));
        let action = match old.zip(new).map(|(old, new)| are_equal(old, new)) {
            None if old.is_some() => "removed",
            None => "added",
            Some(Ok(false)) => "changed",
            Some(Ok(true)) => continue,
            Some(Err(cause)) => {
                console.problem(path, &cause.to_string());
                continue;
            }
        };
        let is_directory = new.or(old).is_some_and(|item| item.size().is_none());
        let lines = request.unified.then(|| unified_diff(path, old, new)).flatten();
        if !console.args().quiet {
            console.line(&format!("{action:8} {path}{}", if is_directory { "/" } else { "" }));
            lines.iter().for_each(|text| print_lines(text, console));
        }
        let kind = if is_directory { "directory" } else { "file" };
        differences.push(json!({"action": action, "path": path, "type": kind, "diff": lines}));
    }
    let code = if console.has_problems() { 2 } else { u8::from(!differences.is_empty()) };
    let omissions = omissions::of(sessions[0].as_ref(), sessions[1].as_ref(), console)?;
    omissions::print(&omissions, console);
    let [old, new] = paths.map(|path| path.display().to_string());
    let [old_offset, new_offset] = disks.each_ref().map(|disk| disk.as_ref().map(|volume| volume.start()));
    console.json(json!({
        "old": old,
        "new": new,
        "old_offset": old_offset,
        "new_offset": new_offset,
        "same": code == 0,
        "changes": differences,
        "not_compared": Vec::from_iter(omissions.iter().map(Omission::json)),
    }));
    Ok(code)
}
