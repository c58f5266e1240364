//! The files of a trace, whether they lie in a folder or in archives, compressed or not.

mod archive;
pub(crate) mod expansion;
mod member;
mod shelf;
mod text;

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use xxhash_rust::xxh3::Xxh3;

use archive::Unpacker;
pub(crate) use member::Member;
pub(crate) use text::{decode_cell, decode_text, decoding, lines};

use crate::Location;
use crate::error::Result;

pub(crate) type Reader = Box<dyn Read + Send>;

/// No publisher nests deeper, and a link that points upwards must not be followed for ever.
const MAX_DEPTH: usize = 8;

/// How much of a file shows what it is.
pub(crate) const HEAD_BYTES: u64 = 4096;

/// The files directly in a folder. Archives are not looked into.
pub(crate) fn top_level(folder: &Path) -> Result<Vec<Member>> {
    let files = children(folder)?.into_iter().filter(|path| path.is_file());
    Ok(files.map(|path| Member::of_file(&path, relative(&path, folder))).collect())
}

/// Every file at or under a path, and in the archives there, in bytewise order of name. An archive that `is_unwanted`
/// is listed as it is.
pub(crate) fn list(root: &Path, is_unwanted: &dyn Fn(&Member) -> bool) -> Result<Vec<Member>> {
    let top = if root.is_dir() { root } else { root.parent().unwrap_or(root) };
    let mut members = Vec::new();
    let mut pending = vec![(root.to_owned(), 0)];
    while let Some((path, depth)) = pending.pop() {
        let metadata = path.metadata().map_err(|error| Location::of(&path).unreadable(error))?;
        if metadata.is_file() {
            Unpacker::unpack(Member::of_file(&path, relative(&path, top)), metadata.len(), is_unwanted, &mut members)?;
        } else if metadata.is_dir() && depth < MAX_DEPTH {
            pending.extend(children(&path)?.into_iter().rev().map(|child| (child, depth + 1)));
        }
    }
    members.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(members)
}

/// Whether two files have the same content, however each is packed.
pub(crate) fn are_equal(one: &Member, other: &Member) -> Result<bool> {
    let hash = |file: &Member| hash_stream(file.open()?).map_err(|error| file.location.unreadable(error));
    Ok(one.head(HEAD_BYTES)? == other.head(HEAD_BYTES)? && hash(one)? == hash(other)?)
}

fn children(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries = folder.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = entries.map_err(|error| Location::of(folder).unreadable(error))?;
    paths.retain(|path| !is_litter(&relative(path, folder)));
    paths.sort();
    Ok(paths)
}

fn relative(path: &Path, root: &Path) -> String {
    let parts = path.strip_prefix(root).unwrap_or(path).iter().map(|part| part.to_string_lossy());
    parts.collect::<Vec<_>>().join("/")
}

/// What operating systems, editors and archivers leave beside people's files.
fn is_litter(name: &str) -> bool {
    name.split('/').any(|part| {
        part.starts_with('.') && part != "." && part != ".."
            || part.starts_with("~$")
            || ["__MACOSX", "Thumbs.db", "desktop.ini"].contains(&part)
    })
}

/// The text of a file that may be compressed, and whether it had to be read as Windows-1252.
pub fn read_text(path: &Path) -> Result<(String, bool)> {
    const MAX_BYTES: u64 = 512 << 20;
    let file = Member::named(path);
    let mut bytes = Vec::new();
    let length =
        file.open()?.take(MAX_BYTES).read_to_end(&mut bytes).map_err(|error| file.location.unreadable(error))?;
    if length as u64 == MAX_BYTES {
        return Err(file.location.error("its text is over the limit of 512 MiB"));
    }
    decode_text(bytes).map_err(|error| file.location.unreadable(error))
}

fn hash_into(hasher: &mut Xxh3, mut reader: impl Read) -> std::io::Result<()> {
    let mut buffer = vec![0; 1 << 16];
    loop {
        match reader.read(&mut buffer)? {
            0 => return Ok(()),
            length => hasher.update(&buffer[..length]),
        }
    }
}

pub(crate) fn hash_stream(reader: impl Read) -> std::io::Result<String> {
    let mut hasher = Xxh3::new();
    hash_into(&mut hasher, reader).map(|()| format!("{:032x}", hasher.digest128()))
}

/// The XXH3-128 of a file, in hexadecimal.
pub fn hash_file(path: &Path) -> Result<String> {
    File::open(path).and_then(hash_stream).map_err(|error| Location::of(path).unreadable(error))
}

/// A hash of the names and stored bytes of some files, wherever they lie.
pub(crate) fn hash_members(members: &[Member], prefix: &str) -> Result<String> {
    let mut hasher = Xxh3::new();
    hasher.update(prefix.as_bytes());
    for member in members {
        hasher.update(member.name.as_bytes());
        hasher.update(&[0]);
        member
            .open_stored()
            .and_then(|stored| hash_into(&mut hasher, stored))
            .map_err(|error| member.location.unreadable(error))?;
    }
    Ok(format!("{:032x}", hasher.digest128()))
}
