//! Text files as editors, spreadsheets and scanners save them.

use std::io::Read;
use std::path::Path;

use super::{open_input, unreadable};
use crate::error::{Result, ensure};

const MAX_TEXT_BYTES: u64 = 256 << 20;

/// Where Windows-1252 differs from Latin-1: the bytes 0x80 to 0x9F.
const WINDOWS_1252: &str = "€\u{81}‚ƒ„…†‡ˆ‰Š‹Œ\u{8d}Ž\u{8f}\u{90}‘’“”•–—˜™š›œ\u{9d}žŸ";

/// The text of a file in UTF-8, UTF-16 or Windows-1252, with every line ended by `\n`.
pub(crate) fn read_text(path: &Path) -> Result<String> {
    let read = || {
        let (mut file, length) = open_input(path)?;
        ensure!(
            length <= MAX_TEXT_BYTES,
            "it has {length} bytes, and a text file may have {MAX_TEXT_BYTES}; is it the right file?"
        );
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes).map_err(unreadable)?;
        decode(bytes)
    };
    read().map_err(|error| error.in_file(path))
}

pub(super) fn decode(bytes: Vec<u8>) -> Result<String> {
    let mut text = match bytes[..] {
        // Without a byte-order mark, UTF-16 shows by the zero half of its first letter.
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => utf16(&bytes, u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => utf16(&bytes, u16::from_be_bytes),
        _ => String::from_utf8(bytes).unwrap_or_else(|error| windows_1252(error.as_bytes())),
    };
    // Instruments pad with zeros, and DOS ended a file with Ctrl-Z.
    text.truncate(text.trim_end_matches(['\0', '\x1a']).len());
    text.retain(|letter| letter != '\u{feff}');
    ensure!(!text.contains('\0'), "this is not a text file; save it as plain text");
    if text.contains('\r') {
        text = text.replace("\r\n", "\n").replace('\r', "\n");
    }
    Ok(text)
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> String {
    let units = bytes.as_chunks().0.iter().map(|&pair| unit(pair));
    char::decode_utf16(units).map(|letter| letter.unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
}

fn windows_1252(bytes: &[u8]) -> String {
    let special = |byte: u8| WINDOWS_1252.chars().nth(usize::from(byte.checked_sub(0x80)?));
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    bytes.iter().map(|&byte| special(byte).unwrap_or(char::from(byte))).collect()
}

#[cfg(test)]
mod tests {
    use super::decode;

    #[test]
    fn every_encoding_gives_the_same_text() {
        let saved = "5 µm – Ÿ€\r\nb\rc\n";
        let marked = format!("\u{feff}{saved}");
        let mut files = vec![b"5 \xb5m \x96 \x9f\x80\r\nb\rc\n\x1a".to_vec()];
        for text in [saved, &marked] {
            files.push(text.into());
            files.push(text.encode_utf16().flat_map(u16::to_le_bytes).collect());
            files.push(text.encode_utf16().flat_map(u16::to_be_bytes).collect());
        }
        for bytes in files {
            assert_eq!(decode(bytes).unwrap(), "5 µm – Ÿ€\nb\nc\n");
        }
    }

    #[test]
    fn binary_data_is_refused() {
        assert!(decode(b"\x93NUMPY\x01\0v\0{".to_vec()).is_err());
    }
}
