//! Reads the files in tar and zip archives. Nothing is ever written under an entry's name.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use tempfile::SpooledTempFile;

use super::{Member, Reader, expansion, is_litter};
use crate::error::Result;

/// A compressed tar cannot be entered in the middle, so its files are copied to one temporary file.
/// Larger ones than this are found again by decompressing from the start.
const MAX_COPIED_FILE: u64 = 64 << 20;
const MAX_COPIED_IN_MEMORY: usize = 32 << 20;

/// Bitbrains has a file for each of 1,750 VMs, and Google 2011 has 1,500 parts.
const MAX_ENTRIES: usize = 1_000_000;

fn check_count(entries: usize) -> io::Result<()> {
    if entries > MAX_ENTRIES {
        Err(io::Error::other(format!("it has more entries than the limit of {MAX_ENTRIES}")))
    } else {
        Ok(())
    }
}

/// None if the file is no archive.
pub(super) fn members_of(file: &Member, path: &Path) -> Result<Option<Vec<Member>>> {
    let head = file.head(262)?;
    let members = if head.starts_with(b"PK\x03\x04") && !file.plain_name().ends_with(".xlsx") {
        zip_members(file, path)
    } else if head.get(257..) == Some(b"ustar") {
        tar_members(file, path)
    } else {
        return Ok(None);
    };
    members.map(Some).map_err(|error| file.location.unreadable(error))
}

fn tar_members(file: &Member, path: &Path) -> io::Result<Vec<Member>> {
    let copies = Arc::new(Mutex::new(SpooledTempFile::new(MAX_COPIED_IN_MEMORY)));
    let (mut members, mut copied) = (Vec::new(), 0);
    let mut archive = tar::Archive::new(file.open_content()?);
    for (count, entry) in (1..).zip(archive.entries()?) {
        let mut entry = check_count(count).and(entry)?;
        let (name, size) = (String::from_utf8_lossy(&entry.path_bytes()).into_owned(), entry.size());
        if !entry.header().entry_type().is_file() || is_litter(&name) {
            continue;
        }
        if size > MAX_COPIED_FILE {
            let (outer, start) = (file.clone(), entry.raw_file_position());
            members.push(file.inner(path, &name, move || {
                let mut content = outer.open_content()?;
                io::copy(&mut content.by_ref().take(start), &mut io::sink())?;
                Ok(Box::new(content.take(size)))
            }));
            continue;
        }
        if io::copy(&mut entry, &mut *copies.lock().unwrap_or_else(PoisonError::into_inner))? < size {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let (copies, position) = (copies.clone(), copied);
        members
            .push(file.inner(path, &name, move || Ok(Box::new(Shared { file: copies.clone(), position }.take(size)))));
        copied += size;
    }
    // Reading to the end makes the decompressor check its checksum.
    io::copy(&mut archive.into_inner(), &mut io::sink())?;
    Ok(members)
}

/// A reader with its own position in a file that others read too.
struct Shared {
    file: Arc<Mutex<SpooledTempFile>>,
    position: u64,
}

impl Read for Shared {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        file.seek(SeekFrom::Start(self.position))?;
        let length = file.read(buffer)?;
        self.position += length as u64;
        Ok(length)
    }
}

fn zip_members(file: &Member, path: &Path) -> io::Result<Vec<Member>> {
    let damaged = |error| io::Error::other(format!("the zip archive is cut short or damaged ({error})"));
    let mut archive = zip::ZipArchive::new(BufReader::new(File::open(path)?)).map_err(damaged)?;
    let (mut members, mut unpacked_bytes, packed_bytes) = (Vec::new(), 0u64, path.metadata()?.len());
    check_count(archive.len())?;
    for index in 0..archive.len() {
        let entry = archive.by_index_raw(index).map_err(damaged)?;
        let name = String::from_utf8_lossy(entry.name_raw()).replace('\\', "/");
        if !entry.is_file() || is_litter(&name) {
            continue;
        }
        let is_deflated = entry.compression() == zip::CompressionMethod::DEFLATE;
        if entry.encrypted() || !(is_deflated || entry.compression() == zip::CompressionMethod::STORE) {
            return Err(io::Error::other(format!(
                "`{name}` is encrypted or not packed with deflate; unpack the archive first"
            )));
        }
        // Entries can overlap, so the whole archive is held to the limit, and each entry to its stated size.
        let size = entry.size();
        unpacked_bytes = unpacked_bytes.saturating_add(size);
        expansion::check(packed_bytes, unpacked_bytes)?;
        let start = entry.data_start().ok_or(io::ErrorKind::InvalidData)?;
        let (archive_path, length, checksum) = (path.to_owned(), entry.compressed_size(), entry.crc32());
        members.push(file.inner(path, &name, move || {
            let mut packed = File::open(&archive_path)?;
            packed.seek(SeekFrom::Start(start))?;
            let packed = packed.take(length);
            let content: Reader = if is_deflated {
                Box::new(flate2::read::DeflateDecoder::new(packed).take(size))
            } else {
                Box::new(packed)
            };
            Ok(Box::new(Checked { content: flate2::CrcReader::new(content), checksum }))
        }));
    }
    Ok(members)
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
