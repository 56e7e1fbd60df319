//! Text files as editors really save them.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::UTF_8;
use stencilmg_stencils::memory;

const MAX_BYTES: u64 = 1 << 20;

pub(crate) const NOT_UTF_8: &str = "it is not text in UTF-8; save the file as UTF-8";

/// The text of a problem file, with `\n` between lines.
pub(crate) fn read(path: &Path) -> io::Result<String> {
    let mut bytes = Vec::new();
    File::open(path)?.take(MAX_BYTES + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(io::Error::new(io::ErrorKind::FileTooLarge, "a problem file holds at most 1 MiB of text"));
    }
    Ok(lines(&decode(&bytes)?).collect::<Vec<_>>().join("\n"))
}

/// Decodes UTF-8, or what a byte-order mark names. A byte that does not fit becomes U+FFFD.
pub(crate) fn decode(bytes: &[u8]) -> io::Result<String> {
    memory::check_fits(3 * bytes.len() as u64).map_err(io::Error::other)?;
    let text = UTF_8.decode(bytes).0;
    if text.contains('\0') { Err(io::Error::new(io::ErrorKind::InvalidData, NOT_UTF_8)) } else { Ok(text.into()) }
}

/// Those that end in `\n`, `\r\n` or `\r`, and what follows the last of them.
pub(crate) fn lines(text: &str) -> impl Iterator<Item = &str> + Clone {
    text.split("\r\n").flat_map(|lines| lines.split(['\n', '\r']))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decode(bytes: &[u8]) -> String {
        lines(&super::decode(bytes).unwrap()).collect::<Vec<_>>().join("\n")
    }

    #[test]
    fn marks_and_line_endings_give_the_same_text() {
        let text = "# température\na = 1\n";
        for saved in [text.to_owned(), text.replace('\n', "\r\n"), text.replace('\n', "\r")] {
            let marked = format!("\u{FEFF}{saved}");
            assert_eq!([decode(saved.as_bytes()), decode(marked.as_bytes())], [text; 2]);
            for unit in [u16::to_le_bytes, u16::to_be_bytes] {
                assert_eq!(decode(&marked.encode_utf16().flat_map(unit).collect::<Vec<_>>()), text);
            }
        }
    }

    #[test]
    fn a_stray_byte_spoils_only_itself() {
        assert_eq!(decode(&[b"# \xB5m\n", "−1".as_bytes()].concat()), "# \u{FFFD}m\n−1");
        assert_eq!(super::decode(b"a\0=\x001\0").unwrap_err().to_string(), NOT_UTF_8);
    }
}
