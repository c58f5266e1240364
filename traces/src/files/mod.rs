//! The files of a trace, whether they lie in a folder or in archives, compressed or not.

mod archive;
pub(crate) mod expansion;
mod member;
mod text;

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use xxhash_rust::xxh3::Xxh3;

pub(crate) use member::Member;

pub(crate) use text::{decode_cell, decode_text, decoding};

use crate::Location;
use crate::error::Result;

pub(crate) type Reader = Box<dyn Read + Send>;

/// No publisher nests deeper, and a link that points upwards must not be followed for ever.
const MAX_DEPTH: usize = 8;

/// The files directly in a folder. Archives are not looked into.
pub(crate) fn top_level(folder: &Path) -> Result<Vec<Member>> {
    let files = children(folder)?.into_iter().filter(|path| path.is_file());
    Ok(files.map(|path| Member::of_file(&path, relative(&path, folder))).collect())
}

/// Every file at or under a path, and in the archives there, in bytewise order of name.
pub(crate) fn list(root: &Path) -> Result<Vec<Member>> {
    let mut members = Vec::new();
    gather(root, if root.is_dir() { root } else { root.parent().unwrap_or(root) }, 0, &mut members)?;
    members.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(members)
}

fn gather(path: &Path, root: &Path, depth: usize, members: &mut Vec<Member>) -> Result<()> {
    let metadata = path.metadata().map_err(|error| Location::of(path).unreadable(error))?;
    if metadata.is_file() {
        let file = Member::of_file(path, relative(path, root));
        members.extend(archive::members_of(&file, path)?.unwrap_or_else(|| vec![file]));
    } else if metadata.is_dir() && depth < MAX_DEPTH {
        children(path)?.iter().try_for_each(|child| gather(child, root, depth + 1, members))?;
    }
    Ok(())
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
    let (file, mut bytes) = (Member::named(path), Vec::new());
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
