//! Finds the format of a trace, and the files to read.

use std::path::Path;

use super::{FORMATS, Format, Glimpse, ReadOptions, format_names, left_out, look_alikes, plain, planetlab};
use crate::error::Result;
use crate::files::{self, Member};
use crate::notes::Notes;
use crate::{InputError, Location, did_you_mean};

pub(crate) struct Found {
    pub format: &'static Format,
    pub files: Vec<Glimpse>,
    /// On the files that are not read. They do not depend on the content of those that are, and so are never cached.
    pub notes: Notes,
}

fn known_formats() -> String {
    format_names().collect::<Vec<_>>().join(", ")
}

pub(crate) fn identify(path: &Path, options: &ReadOptions) -> Result<Found> {
    let root = Location::of(path);
    let named = |name: &str| {
        FORMATS.into_iter().find(|format| format.name == name).ok_or_else(|| {
            let suggestion = did_you_mean(name, format_names());
            root.error(format_args!("`{name}` is not one of the formats {}{suggestion}", known_formats()))
        })
    };
    let given = options.format.as_deref().map(named).transpose()?;

    // A plain folder may hold anything else, results included, so the search stops at its top.
    if path.is_dir() && given.is_none_or(|format| format.name == plain::FORMAT.name) {
        let (tables, others): (Vec<Member>, Vec<Member>) =
            files::top_level(path)?.into_iter().partition(plain::is_table);
        if tables.iter().any(plain::is_main_table) {
            let notes = left_out::beside_plain_tables(others.iter());
            return Ok(Found {
                format: &plain::FORMAT,
                files: tables.into_iter().map(Glimpse::unseen).collect(),
                notes,
            });
        }
    }
    let mut glimpses = Vec::new();
    for member in files::list(path, &is_unneeded_table)? {
        // Such a table can be tens of gigabytes, or a download that was given up.
        glimpses.push(if is_unneeded_table(&member) { Glimpse::unseen(member) } else { Glimpse::of(member)? });
    }
    let format = choose_format(&root, &glimpses, given)?;
    let is_read =
        |file: &Glimpse| !file.is_companion() && look_alikes::objection(file).is_none() && (format.reads)(file);
    let (files, others): (Vec<Glimpse>, Vec<Glimpse>) = glimpses.into_iter().partition(is_read);
    if files.is_empty() {
        return Err(root.error(format_args!("there are no {} files here", format.name)));
    }
    if let Some((file, packing)) = files.iter().find_map(|file| Some((file, file.foreign_packing?))) {
        return Err(file.member.location.error(format_args!("this is {packing}")));
    }
    let mut notes = match format.name == plain::FORMAT.name {
        true => left_out::beside_plain_tables(others.iter().map(|file| &file.member)),
        false => left_out::beside(&files, &others, format),
    };
    Ok(Found { format, files: without_copies(files, &mut notes)?, notes })
}

/// Whether the file, or its folder, has exactly the name of a table that no reader needs.
fn is_unneeded_table(member: &Member) -> bool {
    let stem = member.file_name().split(['.', '-']).next().unwrap_or_default();
    let folder = member.folder().rsplit('/').next().unwrap_or_default();
    let is_part = member.file_name().starts_with("part-");
    let words = FORMATS.iter().flat_map(|format| format.passes_over).filter(|word| word.contains('_'));
    words.into_iter().any(|&word| word == stem || is_part && word == folder)
}

fn choose_format(root: &Location, all: &[Glimpse], given: Option<&'static Format>) -> Result<&'static Format> {
    let (look_alikes, files): (Vec<&Glimpse>, Vec<&Glimpse>) =
        all.iter().filter(|file| !file.is_companion()).partition(|file| look_alikes::objection(file).is_some());
    let mut seen: Vec<&Format> =
        FORMATS.into_iter().filter(|format| files.iter().any(|file| (format.recognises)(file))).collect();
    // Any list of small numbers looks like PlanetLab.
    if seen.len() > 1 {
        seen.retain(|format| format.name != planetlab::FORMAT.name);
    }
    if let Some(file) =
        look_alikes.iter().find(|file| seen.is_empty() || seen.iter().any(|format| (format.reads)(file)))
    {
        return Err(file.member.location.error(look_alikes::objection(file).unwrap_or_default()));
    }
    match (given, seen.as_slice()) {
        (Some(format), _) | (None, &[format]) => Ok(format),
        (None, []) if all.is_empty() => Err(root.error("there are no files here")),
        (None, []) => Err(unknown_format(root, &files)),
        (None, [first, second, ..]) => Err(root.error(format_args!(
            "there are both {} and {} files here; name one trace's folder, or give its format",
            first.name, second.name
        ))),
    }
}

fn unknown_format(root: &Location, files: &[&Glimpse]) -> InputError {
    match files.iter().find_map(|file| Some((file, file.foreign_packing?))) {
        Some((file, packing)) => file.member.location.error(format_args!("this is {packing}")),
        None => root.error(format_args!(
            "this is in none of the formats {}; a plain trace has the tables vms.csv and usage.csv",
            known_formats()
        )),
    }
}

/// A download is often unpacked beside its archives, and its rows must not count twice.
fn without_copies(files: Vec<Glimpse>, notes: &mut Notes) -> Result<Vec<Glimpse>> {
    let mut kept: Vec<Glimpse> = Vec::new();
    let mut by_name = std::collections::HashMap::new();
    for file in files {
        let name = file.member.file_name();
        let name = [".gz", ".zst", ".zstd"].iter().find_map(|ending| name.strip_suffix(ending)).unwrap_or(name);
        let first = *by_name.entry((file.member.folder().to_owned(), name.to_owned())).or_insert(kept.len());
        let Some(Glimpse { member: first, .. }) = kept.get(first) else {
            kept.push(file);
            continue;
        };
        if !files::are_equal(first, &file.member)? {
            return Err(file
                .member
                .location
                .error(format_args!("{} has the same name and other content; keep one", first.location)));
        }
        notes.assume("copies", 1, "files are here both packed and unpacked, and were read once");
    }
    Ok(kept)
}
