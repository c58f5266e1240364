//! Text as people's programs save it: UTF-8, UTF-16 or a Windows code page.

use std::borrow::Cow;
use std::io::{self, BufRead, BufReader, Read};

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::Reader;

const MAX_LINE_BYTES: usize = 1 << 20;

/// UTF-16 without a byte-order mark shows in the zero half of each ASCII character.
fn unmarked_utf16(head: &[u8]) -> Option<&'static Encoding> {
    match head {
        [1..=127, 0, _, 0, ..] => Some(UTF_16LE),
        [0, 1..=127, 0, _, ..] => Some(UTF_16BE),
        _ => None,
    }
}

/// Turns UTF-16 into UTF-8 and drops a byte-order mark. Other bytes pass as they are.
pub(crate) fn decoding(content: Reader) -> io::Result<Reader> {
    let mut content = BufReader::new(content);
    let encoding = unmarked_utf16(content.fill_buf()?);
    let mut builder = DecodeReaderBytesBuilder::new();
    Ok(Box::new(builder.encoding(encoding).utf8_passthru(true).strip_bom(true).build(content)))
}

/// Bytes that are not UTF-8 are read as Windows-1252, and then the result is owned.
#[inline]
pub(crate) fn decode_cell(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes).map_or_else(|_| WINDOWS_1252.decode_without_bom_handling(bytes).0, Cow::Borrowed)
}

/// The text of a whole file with LF line ends, and whether it had to be read as Windows-1252.
pub(crate) fn decode_text(bytes: Vec<u8>) -> io::Result<(String, bool)> {
    let mut decoded = Vec::new();
    decoding(Box::new(io::Cursor::new(bytes)))?.read_to_end(&mut decoded)?;
    let text = decode_cell(&decoded);
    let lines = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    let lines = if lines.contains('\r') { lines.replace("\r\n", "\n").replace('\r', "\n") } else { lines.to_owned() };
    Ok((lines, matches!(text, Cow::Owned(_))))
}

/// Gives every line an LF end, so that lines are counted as an editor counts them, and refuses a line
/// of absurd length before it fills memory.
struct Lines<R> {
    inner: R,
    after_cr: bool,
    line_bytes: usize,
}

impl<R: Read> Read for Lines<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut length = self.inner.read(buffer)?;
        if length > 0 && (self.after_cr || memchr::memchr2(b'\r', 0x1a, &buffer[..length]).is_some()) {
            let mut kept = 0;
            for position in 0..length {
                let byte = buffer[position];
                let is_dropped = std::mem::replace(&mut self.after_cr, byte == b'\r') && byte == b'\n' || byte == 0x1a;
                buffer[kept] = if byte == b'\r' { b'\n' } else { byte };
                kept += usize::from(!is_dropped);
            }
            length = if kept > 0 { kept } else { return self.read(buffer) };
        }
        self.line_bytes =
            memchr::memrchr(b'\n', &buffer[..length]).map_or(self.line_bytes + length, |end| length - end);
        if self.line_bytes > MAX_LINE_BYTES {
            Err(io::Error::other("a line is longer than the limit of 1 MiB"))
        } else {
            Ok(length)
        }
    }
}

/// Decoded text in which every line, the last too, ends with LF.
pub(crate) fn lines(content: Reader) -> io::Result<BufReader<impl Read>> {
    Ok(BufReader::new(Lines { inner: decoding(content)?.chain(&b"\n"[..]), after_cr: false, line_bytes: 0 }))
}
