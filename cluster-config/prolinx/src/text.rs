//! Turns bytes into text, however Notepad, DOS or a serial transfer left them.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::findings::Flaw;

const CTRL_Z: char = '\x1a';
const BYTE_ORDER_MARK: char = '\u{feff}';

/// The text, with `\n` for every line ending.
pub(crate) fn decode(bytes: &[u8]) -> Result<String, Flaw> {
    let unreadable = |what| Flaw::new(format!("this is not {what}"), "save the file as plain text, in UTF-8 or ANSI");
    let zeros_from = |first: usize| bytes.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    let is_high_byte = |first: usize| zeros_from(first) > zeros_from(1 - first) + bytes.len() / 4;
    let wide = match Encoding::for_bom(bytes) {
        Some((encoding, _)) => Some(encoding).filter(|encoding| !encoding.is_ascii_compatible()),
        None => is_high_byte(1).then_some(UTF_16LE).or(is_high_byte(0).then_some(UTF_16BE)),
    };
    let text: String = match wide {
        Some(encoding) => {
            // DOS adds its Ctrl-Z as one byte, whatever the encoding.
            let whole = bytes.strip_suffix(b"\x1a").filter(|rest| rest.len() % 2 == 0).unwrap_or(bytes);
            let text = encoding.decode_without_bom_handling_and_without_replacement(whole);
            text.ok_or_else(|| unreadable("valid UTF-16"))?.into()
        }
        None => {
            let body = bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes);
            body.split_inclusive(|byte| b"\r\n".contains(byte)).map(decode_line).collect()
        }
    };
    // XMODEM fills its last block with Ctrl-Z or zeros.
    let end = text.rfind(|c: char| c != CTRL_Z && c != '\0' && !c.is_whitespace()).unwrap_or(0);
    let end = text[end..].find([CTRL_Z, '\0']).map_or(text.len(), |filling| end + filling);
    let text = text[..end].trim_start_matches(BYTE_ORDER_MARK);
    if text.contains('\0') {
        return Err(unreadable("a text file"));
    }
    Ok(text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n"))
}

/// Files that several editors have had can mix the two encodings.
fn decode_line(line: &[u8]) -> Cow<'_, str> {
    str::from_utf8(line).map_or_else(|_| WINDOWS_1252.decode_without_bom_handling(line).0, Cow::Borrowed)
}

/// With one space for each run of blanks and control characters, and none at the ends.
pub(crate) fn on_one_line(text: &str) -> String {
    let words = text.split(|c: char| c.is_whitespace() || c.is_control()).filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_line_is_utf_8_or_else_windows_1252() {
        assert_eq!(decode(b"\xef\xbb\xbf# 20 \xb0C\r\n# 5 m\xc2\xb3\r").unwrap(), "# 20 °C\n# 5 m³\n");
    }

    #[test]
    fn only_filling_at_the_end_is_dropped() {
        assert_eq!(decode(b"a\x1ab\r\n\x1a\x1a\0\0\r\n").unwrap(), "a\x1ab\n");
        assert_eq!(decode(&[b"[Module]".as_slice(), &[0; 120]].concat()).unwrap(), "[Module]");
        assert_eq!(decode(b"\x1a").unwrap(), "");
    }

    #[test]
    fn what_is_no_text_is_refused() {
        assert!(decode(b"PK\x03\x04\x14\0\0\0 and more of a workbook").is_err());
        assert!(decode(b"\xff\xfea\0\0\xd8b\0").is_err());
    }
}
