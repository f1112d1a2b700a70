//! Reads a file as text, however an editor or a spreadsheet saved it.

use std::{fs::File, io::Read, path::Path};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::{
    problem::{Flaw, Report},
    source::check_size,
};

const SAVE_AS_UTF_8: &str = "save the file as UTF-8 (in a spreadsheet: \"CSV UTF-8\")";

/// The text of the file at `path`, with `\n` for every line ending.
pub(crate) fn read(path: &Path, max_megabytes: u64, report: &mut Report) -> Option<String> {
    tidy(&report.accept(1, read_bytes(path, max_megabytes))?, report)
}

pub(crate) fn tidy(bytes: &[u8], report: &mut Report) -> Option<String> {
    let text = decode(bytes, report).map(|text| text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n"));
    // DOS tools end a file with Ctrl-Z, and a second tool may add a second byte-order mark.
    report.accept(1, text).map(|text| text.trim_start_matches('\u{feff}').trim_end_matches('\x1a').to_owned())
}

fn read_bytes(path: &Path, max_megabytes: u64) -> Result<Vec<u8>, Flaw> {
    let unreadable = |error| Flaw::new(format!("cannot read the file: {error}"), "check its name and permissions");
    let limit = max_megabytes << 20;
    let metadata = path.metadata().map_err(unreadable)?;
    if !metadata.is_file() {
        return Err(Flaw::new("this is not an ordinary file", "give the path of a file"));
    }
    check_size(metadata.len(), max_megabytes)?;
    let mut bytes = Vec::new();
    File::open(path).and_then(|file| file.take(limit).read_to_end(&mut bytes)).map_err(unreadable)?;
    Ok(bytes)
}

fn decode(bytes: &[u8], report: &mut Report) -> Result<String, Flaw> {
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xd0\xcf\x11\xe0") {
        return Err(Flaw::new("this is a workbook, not a text file", SAVE_AS_UTF_8));
    }
    let zeros_from = |first: usize| bytes.iter().skip(first).step_by(2).filter(|&&byte| byte == 0).count();
    let (encoding, body) = match (Encoding::for_bom(bytes), str::from_utf8(bytes)) {
        (Some((encoding, mark)), _) => (encoding, &bytes[mark..]),
        _ if zeros_from(1) > bytes.len() / 4 => (UTF_16LE, bytes),
        _ if zeros_from(0) > bytes.len() / 4 => (UTF_16BE, bytes),
        (None, Ok(_)) => (UTF_8, bytes),
        (None, Err(error)) => {
            let before = &bytes[..error.valid_up_to()];
            if !before.is_ascii() {
                return Err(Flaw::new("the file mixes UTF-8 with another encoding", SAVE_AS_UTF_8));
            }
            let line = 1 + before.iter().filter(|&&byte| byte == b'\n').count();
            let cure = format!("if accents or symbols come out wrong, {SAVE_AS_UTF_8}");
            report.warn(line, Flaw::new("the file is not UTF-8, so it was read as Windows-1252", cure));
            (WINDOWS_1252, bytes)
        }
    };
    match encoding.decode_without_bom_handling_and_without_replacement(body) {
        Some(text) if !text.contains('\0') => Ok(text.into_owned()),
        _ => Err(Flaw::new(format!("the file is not valid {} text", encoding.name()), SAVE_AS_UTF_8)),
    }
}

/// Finds the line that a byte is on.
#[derive(Debug)]
pub(crate) struct Lines(Vec<usize>);

impl Lines {
    pub(crate) fn of(text: &str) -> Self {
        Self(text.match_indices('\n').map(|(offset, _)| offset).collect())
    }

    pub(crate) fn at(&self, offset: usize) -> usize {
        1 + self.0.partition_point(|&end| end < offset)
    }
}
