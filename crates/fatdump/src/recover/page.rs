//! `index.html`: a static page beside the files, with a picture, a date and a verdict for each.

use std::io::{self, Read, Write};
use std::path::Path;

use fat_cli::Console;
use fat_core::{Recovery, counted, human_size};
use fatkit::internal::recover::{Chosen, Group, extensions};

/// A page that starts so is one of ours, and may be replaced. The policy forbids scripts and the network.
const START: &str = r#"<!doctype html>
<meta charset="utf-8">
<meta name="generator" content="fatdump recover">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src 'self' file:; style-src 'unsafe-inline'">
"#;
const STYLE: &str = r#"<meta name="viewport" content="width=device-width">
<title>Recovered files</title>
<style>
body { font: 15px system-ui, sans-serif; margin: 2em; color-scheme: light dark }
ul { display: grid; grid-template-columns: repeat(auto-fill, 220px); gap: 1.5em; list-style: none; padding: 0 }
li { overflow-wrap: anywhere; content-visibility: auto; contain-intrinsic-size: 220px 260px }
img, b { display: block; width: 220px; height: 150px; object-fit: contain; background: #8882 }
b { line-height: 150px; text-align: center; text-transform: uppercase; overflow: hidden }
small { display: block; opacity: .75 }
</style>
"#;
const SHOWN_BY_BROWSERS: [&str; 8] = ["jpg", "jpeg", "thm", "png", "gif", "webp", "avif", "bmp"];

fn escape(text: &str) -> String {
    let escaped = |character: char| match character {
        '&' | '<' | '>' | '"' | '\'' => format!("&#{};", u32::from(character)),
        _ => character.into(),
    };
    text.chars().map(escaped).collect()
}

/// A relative URL in which no character of a name has a meaning of its own.
fn link(path: &Path) -> String {
    let encoded = |byte: u8| {
        if byte.is_ascii_alphanumeric() || b".-_".contains(&byte) {
            char::from(byte).into()
        } else {
            format!("%{byte:02X}")
        }
    };
    path.iter()
        .map(|part| part.to_string_lossy().bytes().map(encoded).collect::<String>())
        .collect::<Vec<_>>()
        .join("/")
}

fn item(chosen: &Chosen) -> String {
    let link = link(&chosen.path);
    let extension = extensions(&chosen.file).next().unwrap_or_default();
    let picture = match SHOWN_BY_BROWSERS.contains(&&*extension) {
        true => format!(r#"<img loading="lazy" alt="" src="{link}">"#),
        false => format!("<b>{}</b>", escape(&extension)),
    };
    let name = escape(&chosen.path.to_string_lossy());
    let date = chosen.modified().map_or("no date".into(), |moment| moment.to_string());
    format!(
        "<li><a href=\"{link}\">{picture}{name}</a><small>{date}, {}</small><small>{}</small>\n",
        human_size(chosen.size),
        chosen.file.evidence
    )
}

fn render(target: &str, chosen: &[Chosen], recovery: &Recovery) -> String {
    let mut page = format!("{START}{STYLE}<h1>{} from {}</h1>\n", counted(chosen.len() as u64, "file"), escape(target));
    page += &format!("<p>{}</p>\n", escape(&recovery.story.join(" ")));
    for group in Group::ALL {
        let items: String = chosen.iter().filter(|file| file.group == group).map(item).collect();
        if !items.is_empty() {
            page += &format!("<h2>{}: {}</h2>\n<ul>\n{items}</ul>\n", group.name(), group.meaning());
        }
    }
    page
}

fn is_ours(path: &Path) -> bool {
    let mut start = [0; START.len()];
    path.symlink_metadata().is_ok_and(|metadata| metadata.is_file())
        && std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && start == START.as_bytes()
}

/// A recovered file that is called `index.html` keeps that name.
pub fn write(folder: &Path, target: &str, chosen: &[Chosen], recovery: &Recovery, console: &Console) {
    let is_recovered = |name: &str| chosen.iter().any(|file| file.path.as_os_str().eq_ignore_ascii_case(name));
    let mut names = ["index.html", "fatdump-index.html"]
        .into_iter()
        .filter(|name| !is_recovered(name))
        .map(|name| folder.join(name));
    let written = match names.find(|path| path.symlink_metadata().is_err() || is_ours(path)) {
        Some(path) => {
            std::fs::File::create(path).and_then(|mut file| file.write_all(render(target, chosen, recovery).as_bytes()))
        }
        None => Err(io::ErrorKind::AlreadyExists.into()),
    };
    written.unwrap_or_else(|cause| console.warn(&format!("cannot write index.html: {cause}")));
}
