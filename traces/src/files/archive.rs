//! Reads the files in tar and zip archives, and in archives within those. Nothing is ever written under an entry's name.

use std::collections::HashMap;
use std::io::{self, BufReader, Read};

use super::shelf::{Copies, Shelf};
use super::{HEAD_BYTES, Member, Reader, expansion, is_litter};
use crate::error::Result;

/// A compressed tar cannot be entered in the middle, so its files are copied out. One that is larger than this, and not
/// itself packed, is found again by decompressing from the start.
const MAX_COPIED_FILE: u64 = 64 << 20;

/// Bitbrains has a file for each of 1,750 VMs, and Google 2011 has 2,000 parts.
const MAX_ENTRIES: usize = 1_000_000;
const MAX_NESTING: usize = 4;

/// Zip archives that are documents.
const DOCUMENTS: [&str; 7] = [".xlsx", ".xlsm", ".ods", ".docx", ".odt", ".pptx", ".numbers"];

fn is_zip(head: &[u8]) -> bool {
    head.starts_with(b"PK\x03\x04")
}

fn is_tar(head: &[u8]) -> bool {
    head.get(257..262) == Some(b"ustar")
}

fn is_compressed(head: &[u8]) -> bool {
    head.starts_with(&[0x1f, 0x8b]) || head.starts_with(&[0x28, 0xb5, 0x2f, 0xfd])
}

/// Opens one file on disk, and all archives within it, against limits that they share.
pub(super) struct Unpacker<'a> {
    is_unwanted: &'a dyn Fn(&Member) -> bool,
    entries: usize,
    unpacked_bytes: u64,
}

impl<'a> Unpacker<'a> {
    /// Adds the file to `members`, or if it is an archive that is wanted, the files in it.
    pub fn unpack(
        mut file: Member,
        size: u64,
        is_unwanted: &'a dyn Fn(&Member) -> bool,
        members: &mut Vec<Member>,
    ) -> Result<()> {
        file.most_bytes = expansion::most_bytes(size);
        Self { is_unwanted, entries: 0, unpacked_bytes: 0 }.add(file, 0, members)
    }

    fn add(&mut self, file: Member, depth: usize, members: &mut Vec<Member>) -> Result<()> {
        let head = if (self.is_unwanted)(&file) { Vec::new() } else { file.head(262)? };
        let is_document = DOCUMENTS.iter().any(|ending| file.plain_name().ends_with(ending));
        if !(is_tar(&head) || is_zip(&head) && !is_document) {
            members.push(file);
            return Ok(());
        }
        if depth == MAX_NESTING {
            return Err(file
                .location
                .error(format_args!("archives are nested deeper than the limit of {MAX_NESTING}")));
        }
        let inner = if is_zip(&head) { self.zip_members(&file) } else { self.tar_members(&file) };
        for member in inner.map_err(|error| file.location.unreadable(error))? {
            self.add(member, depth + 1, members)?;
        }
        Ok(())
    }

    fn count_entry(&mut self, archive: &Member, size: u64) -> io::Result<()> {
        self.entries += 1;
        self.unpacked_bytes = self.unpacked_bytes.saturating_add(size);
        if self.entries > MAX_ENTRIES {
            return Err(io::Error::other(format!("it has more entries than the limit of {MAX_ENTRIES}")));
        }
        expansion::check_within(archive.most_bytes, self.unpacked_bytes)
    }

    fn tar_members(&mut self, file: &Member) -> io::Result<Vec<Member>> {
        let in_place = in_place(file)?;
        let copies = Copies::new();
        let mut members: Vec<Member> = Vec::new();
        let mut links = Vec::new();
        let mut sizes = HashMap::new();
        let mut archive = tar::Archive::new(file.open_content()?);
        for entry in archive.entries()? {
            let mut entry = entry?;
            let name = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
            let kind = entry.header().entry_type();
            let size = entry.size();
            let start = entry.raw_file_position();
            self.count_entry(file, size)?;
            if is_litter(&name) {
                continue;
            }
            if let Some(target) = entry.link_name_bytes().filter(|_| kind.is_hard_link() || kind.is_symlink()) {
                let folder = if kind.is_symlink() { name.rsplit_once('/').map_or("", |it| it.0) } else { "" };
                links.push((resolved(&format!("{folder}/{}", String::from_utf8_lossy(&target))), name));
            } else if kind.is_file() || kind.is_contiguous() {
                sizes.insert(resolved(&name), (members.len(), size));
                members.push(match in_place.clone() {
                    Some(shelf) => file.inner(&name, move || shelf.read(start, size)),
                    None => copied_member(file, &name, &mut entry, (start, size), &copies)?,
                });
            }
        }
        // Reading to the end makes the decompressor check its checksum.
        io::copy(&mut archive.into_inner(), &mut io::sink())?;
        for (target, name) in links {
            // A link that leads out of the archive is never followed. As an empty file, it is named if it is needed.
            let found = sizes.get(&target).map(|&(index, size)| (members[index].clone(), size));
            self.count_entry(file, found.as_ref().map_or(0, |found| found.1))?;
            let open =
                move || found.as_ref().map_or(Ok(Box::new(io::empty()) as Reader), |found| found.0.open_stored());
            members.push(file.inner(&name, open));
        }
        Ok(members)
    }

    fn zip_members(&mut self, file: &Member) -> io::Result<Vec<Member>> {
        let damaged = |error| io::Error::other(format!("the zip archive is cut short or damaged ({error})"));
        let shelf = match in_place(file)? {
            Some(shelf) => shelf,
            None => {
                let copies = Copies::new();
                copies.add(file.open_content()?)?;
                Shelf::Copies(copies)
            }
        };
        let mut archive = zip::ZipArchive::new(BufReader::new(shelf.open()?)).map_err(damaged)?;
        let mut members = Vec::new();
        for index in 0..archive.len() {
            let entry = archive.by_index_raw(index).map_err(damaged)?;
            let name = String::from_utf8_lossy(entry.name_raw()).replace('\\', "/");
            // Entries can overlap, so the whole archive is held to the limit, and each entry to its stated size.
            let size = entry.size();
            self.count_entry(file, size)?;
            if entry.is_dir() || is_litter(&name) {
                continue;
            }
            let is_deflated = entry.compression() == zip::CompressionMethod::DEFLATE;
            if entry.encrypted() || !(is_deflated || entry.compression() == zip::CompressionMethod::STORE) {
                return Err(io::Error::other(format!(
                    "`{name}` is encrypted or not packed with deflate; unpack the archive first"
                )));
            }
            let start = entry.data_start().ok_or(io::ErrorKind::InvalidData)?;
            let shelf = shelf.clone();
            let length = entry.compressed_size();
            let checksum = entry.crc32();
            members.push(file.inner(&name, move || {
                let packed = shelf.read(start, length)?;
                let content: Reader =
                    if is_deflated { Box::new(flate2::read::DeflateDecoder::new(packed).take(size)) } else { packed };
                Ok(Box::new(Checked { content: flate2::CrcReader::new(content), checksum }))
            }));
        }
        Ok(members)
    }
}

/// The file itself, if it lies on disk and is not compressed.
fn in_place(file: &Member) -> io::Result<Option<Shelf>> {
    let mut head = Vec::new();
    file.open_stored()?.take(4).read_to_end(&mut head)?;
    Ok(file.path.clone().filter(|_| !is_compressed(&head)).map(Shelf::File))
}

/// A file of a tar that can only be read from its start. `start` and `size` say where it lies in that.
fn copied_member(
    archive: &Member,
    name: &str,
    mut entry: impl Read,
    (start, size): (u64, u64),
    copies: &Copies,
) -> io::Result<Member> {
    let mut head = Vec::new();
    entry.by_ref().take(HEAD_BYTES).read_to_end(&mut head)?;
    if size > MAX_COPIED_FILE && !(is_compressed(&head) || is_zip(&head) || is_tar(&head)) {
        let outer = archive.clone();
        let mut member = archive.inner(name, move || {
            let mut content = outer.open_content()?;
            io::copy(&mut content.by_ref().take(start), &mut io::sink())?;
            Ok(Box::new(content.take(size)))
        });
        member.known_head = Some(head.into());
        return Ok(member);
    }
    let (position, length) = copies.add(head.as_slice().chain(entry))?;
    if length < size {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    let shelf = Shelf::Copies(copies.clone());
    Ok(archive.inner(name, move || shelf.read(position, size)))
}

/// A path within an archive, without `.` and `..`.
fn resolved(path: &str) -> String {
    let mut parts = Vec::new();
    for part in path.split('/') {
        match part {
            "" | "." => {}
            ".." if !parts.is_empty() => _ = parts.pop(),
            _ => parts.push(part),
        }
    }
    parts.join("/")
}

/// The zip crate's own reader borrows its archive, so it cannot be handed to another thread.
struct Checked {
    content: flate2::CrcReader<Reader>,
    checksum: u32,
}

impl Read for Checked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.content.read(buffer)? {
            0 if !buffer.is_empty() && self.content.crc().sum() != self.checksum => {
                Err(io::Error::other("its checksum is wrong"))
            }
            length => Ok(length),
        }
    }
}
