//! One table of a layout file, whose mistakes are reported with their lines.

use std::path::{Path, PathBuf};

use toml::Spanned;
use toml::de::{DeTable, DeValue};

use crate::internal::Code;
use crate::{Error, Result};

/// The most sections of one kind. A GPT has no more partitions.
const MAX_SECTIONS: usize = 128;

type Value<'a> = Spanned<DeValue<'a>>;

/// A value, or what was expected in its place.
pub(super) type Parsed<T> = std::result::Result<T, String>;

/// The layout file.
#[derive(Clone, Copy)]
pub(super) struct Source<'a> {
    pub path: &'a Path,
    pub text: &'a str,
}

impl Source<'_> {
    fn place(self, offset: usize) -> String {
        let line = self.text.bytes().take(offset).filter(|byte| *byte == b'\n').count() + 1;
        format!("{}, line {line}", self.path.display())
    }

    pub fn mistake(self, offset: usize, problem: &str, advice: impl Into<String>) -> Error {
        Code::Syntax.refusal(format!("{}: {problem}", self.place(offset)), advice.into())
    }

    /// A single value as text, so that `12` and `"12"` mean the same.
    fn text_of(self, key: &str, value: &Value) -> Result<String> {
        match value.get_ref() {
            DeValue::String(text) => Ok(text.to_string()),
            DeValue::Boolean(flag) => Ok(flag.to_string()),
            DeValue::Integer(number) if number.radix() == 10 => Ok(number.as_str().into()),
            DeValue::Integer(number) if number.radix() == 16 => Ok(format!("0x{}", number.as_str())),
            other => {
                let problem = format!("{key} cannot be this {}", other.type_str());
                Err(self.mistake(value.span().start, &problem, "a text in quotes"))
            }
        }
    }
}

/// One table of the file. A dash in a key is the same as an underscore.
pub(super) struct Section<'a> {
    source: Source<'a>,
    start: usize,
    entries: Vec<(String, &'a Value<'a>)>,
}

impl<'a> Section<'a> {
    /// `known` has the keys that the table may have, with spaces between them.
    pub fn new(source: Source<'a>, start: usize, table: &'a DeTable<'a>, known: &str) -> Result<Self> {
        let mut section = Self { source, start, entries: Vec::new() };
        for (written, value) in table {
            let key = written.get_ref().replace('-', "_");
            if !known.split(' ').any(|name| name == key) || section.has(&key) {
                let problem = format!("the key {:?} is unknown here, or given twice", written.get_ref());
                let advice = format!("one of {}", known.replace(' ', ", "));
                return Err(source.mistake(written.span().start, &problem, advice));
            }
            section.entries.push((key, value));
        }
        Ok(section)
    }

    /// The file and the line, for messages.
    pub fn place(&self) -> String {
        self.source.place(self.start)
    }

    fn value(&self, key: &str) -> Option<&'a Value<'a>> {
        self.entries.iter().find(|(name, _)| name == key).map(|(_, value)| *value)
    }

    pub fn has(&self, key: &str) -> bool {
        self.value(key).is_some()
    }

    pub fn mistake(&self, key: &str, problem: &str, advice: impl Into<String>) -> Error {
        self.source.mistake(self.value(key).map_or(self.start, |value| value.span().start), problem, advice)
    }

    /// A path in the file is relative to the file's folder, and `-` is a name like any other.
    pub fn host_path(&self, text: &str) -> PathBuf {
        self.source.path.parent().unwrap_or(Path::new("")).join(if text == "-" { "./-" } else { text })
    }

    fn parse<T>(&self, key: &str, value: &Value, parse: impl Fn(&str) -> Parsed<T>) -> Result<T> {
        let text = self.source.text_of(key, value)?;
        parse(&text).map_err(|expected| {
            self.mistake(key, &format!("{key} cannot be {text:?}"), expected.trim_start_matches("expected "))
        })
    }

    pub fn get<T>(&self, key: &str, parse: impl Fn(&str) -> Parsed<T>) -> Result<Option<T>> {
        self.value(key).map(|value| self.parse(key, value, parse)).transpose()
    }

    pub fn require<T>(&self, key: &str, parse: impl Fn(&str) -> Parsed<T>) -> Result<T> {
        let missing = || self.mistake(key, &format!("{key} is missing"), "docs/layouts.md, for an example");
        self.get(key, parse)?.ok_or_else(missing)
    }

    pub fn flag(&self, key: &str) -> Result<bool> {
        Ok(self.get(key, |text| text.parse().map_err(|_| "true or false".into()))?.unwrap_or(false))
    }

    /// Like [`Section::get`], for an option of a volume. The value `false` leaves such an option out.
    pub fn option<T>(&self, key: &str, parse: impl Fn(&str) -> Parsed<T>) -> Result<Option<T>> {
        match self.value(key) {
            Some(value) => self.parse_option(key, value, parse),
            None => Ok(None),
        }
    }

    /// Like [`Section::option`], for one value or a list of them.
    pub fn options<T>(&self, key: &str, parse: impl Fn(&str) -> Parsed<T>) -> Result<Vec<T>> {
        let Some(value) = self.value(key) else { return Ok(Vec::new()) };
        let items = value.get_ref().as_array().map_or(vec![value], |list| list.iter().collect());
        let mut parsed = Vec::new();
        for item in items {
            parsed.extend(self.parse_option(key, item, &parse)?);
        }
        Ok(parsed)
    }

    fn parse_option<T>(&self, key: &str, value: &Value, parse: impl Fn(&str) -> Parsed<T>) -> Result<Option<T>> {
        match value.get_ref().as_bool() {
            Some(false) => Ok(None),
            Some(true) => Err(self.mistake(key, &format!("{key} cannot be true"), "a text in quotes")),
            None => self.parse(key, value, parse).map(Some),
        }
    }

    /// The tables of a list such as `[[partition]]`.
    pub fn sections(&self, key: &str, known: &str) -> Result<Vec<Self>> {
        let Some(value) = self.value(key) else { return Ok(Vec::new()) };
        let wrong =
            || self.mistake(key, &format!("{key} is no list of up to {MAX_SECTIONS} tables"), format!("[[{key}]]"));
        let list = value.get_ref().as_array().filter(|list| list.len() <= MAX_SECTIONS).ok_or_else(wrong)?;
        let mut sections = Vec::new();
        for item in list.iter() {
            let table = item.get_ref().as_table().ok_or_else(wrong)?;
            sections.push(Self::new(self.source, item.span().start, table, known)?);
        }
        Ok(sections)
    }
}
