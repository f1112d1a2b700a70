//! `[E-MAIL]`.

use std::net::Ipv4Addr;

use super::{
    Document, Section,
    row::Row,
    value::{self, integer},
};
use crate::findings::{Findings, Flaw, quoted};

const MAX_ROWS: usize = 20;
const MAX_NAME_BYTES: usize = 64;

/// A report, and when it is sent.
#[derive(Debug)]
pub(crate) struct Mail {
    pub(crate) line: usize,
    /// A data word or a status word.
    pub(crate) trigger: u32,
    pub(crate) equals: u32,
    pub(crate) server: Ipv4Addr,
    /// An address, or only an account of the server.
    pub(crate) recipient: String,
    /// A file's name, with no folder.
    pub(crate) template: String,
    pub(crate) description: String,
}

impl Mail {
    pub(super) fn read_all(document: &mut Document<'_>, findings: &mut Findings) -> Vec<Self> {
        let rows = document.all_rows(Section::Mail);
        if let Some(row) = rows.get(MAX_ROWS) {
            let message = format!("the gateway reads only {MAX_ROWS} rows, so those from here on are left out");
            findings.warn(row.line, Flaw::new(message, "remove them, and add their reports to the site afterwards"));
        }
        rows.iter().take(MAX_ROWS).filter_map(|row| Self::read(row, findings)).collect()
    }

    fn read(row: &Row<'_>, findings: &mut Findings) -> Option<Self> {
        const COLUMNS: [&str; 5] = ["DB Reg", "Trigger Value", "Mail Server IP", "To Name", "E-Mail File Name"];
        let mut fields = row.fields(&COLUMNS, 0, findings)?;
        let (trigger, equals) = (fields.read(integer(0..=9999)), fields.read(integer(-32768..=65535_i32)));
        let (server, recipient, template) =
            (fields.read(value::server), fields.read(recipient), fields.read(file_name));
        Some(Self {
            line: row.line,
            trigger: trigger?,
            equals: equals?.cast_unsigned() & 0xffff,
            server: server?,
            recipient: recipient?,
            template: template?,
            description: row.description(),
        })
    }
}

fn recipient(text: &str) -> Result<String, Flaw> {
    let is_dotted = |name: &str, marks: &str| {
        let is_plain = |part: &str| part.chars().all(|c| c.is_ascii_alphanumeric() || marks.contains(c));
        let is_sound = |part: &str| is_plain(part) && !part.is_empty() && part.trim_matches('-') == part;
        name.len() < MAX_NAME_BYTES && name.split('.').all(is_sound)
    };
    let (account, domain) = text.split_once('@').map_or((text, None), |(account, domain)| (account, Some(domain)));
    if is_dotted(account, "-_+'&=%") && domain.is_none_or(|domain| is_dotted(domain, "-")) {
        return Ok(text.into());
    }
    Err(Flaw::new(format!("{} is no mail address", quoted(text)), "write one, such as duty@example.org"))
}

fn file_name(text: &str) -> Result<String, Flaw> {
    let is_plain = !text.contains(|c: char| c.is_control() || "/\\:*?\"<>|".contains(c)) && !text.starts_with('.');
    if is_plain && text.len() <= MAX_NAME_BYTES {
        return Ok(text.into());
    }
    let cure = format!(
        "put the template beside this file, and write its name: up to {MAX_NAME_BYTES} letters, with no folder"
    );
    Err(Flaw::new(format!("{} is no plain file name", quoted(text)), cure))
}
