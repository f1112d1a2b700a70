//! The routes that send reports by e-mail.

use std::{collections::BTreeSet, net::Ipv4Addr};

use super::{Writer, status, toml::string};
use crate::{
    Folder,
    findings::{Flaw, quoted},
    gateway::{Mail, WORDS},
};

fn template_path(mail: &Mail) -> String {
    format!("templates/{}", mail.template.to_lowercase())
}

fn recipient(Mail { recipient, server, .. }: &Mail) -> String {
    if recipient.contains('@') { recipient.clone() } else { format!("{recipient}@{server}") }
}

impl Writer<'_> {
    pub(super) fn write_mail(&mut self, folder: Folder<'_>) {
        let (mails, mut paths, mut servers) = (&self.gateway.mails, BTreeSet::new(), Vec::new());
        for mail in mails {
            if paths.insert(template_path(mail)) {
                self.add_template(mail, folder);
            }
            if !servers.contains(&mail.server) {
                servers.push(mail.server);
            }
        }
        for (number, server) in (1..).zip(servers) {
            self.write_mail_route(&if number == 1 { "mail".into() } else { format!("mail{number}") }, server);
        }
    }

    fn add_template(&mut self, mail: &Mail, folder: Folder<'_>) {
        let missing = || {
            let cure = "put it there and import again, or add it to the site and take the # off its report";
            Flaw::new("it is not beside this file", cure)
        };
        let path = template_path(mail);
        let text = match self.built_in_template(mail) {
            Some(text) => text,
            None => match folder.read(&mail.template).and_then(|file| file.ok_or_else(missing)) {
                Ok((original, text)) => {
                    self.provide_for(&text);
                    self.written.originals.insert(path.clone().into(), original);
                    text
                }
                Err(flaw) => {
                    return self.findings.warn(mail.line, flaw.of(&format!("template {}", quoted(&mail.template))));
                }
            },
        };
        self.written.source.files.insert(path, text);
    }

    fn write_mail_route(&mut self, name: &str, server: Ipv4Addr) {
        let mails = (1..).zip(&self.gateway.mails).filter(|(_, mail)| mail.server == server);
        let reports: Vec<_> = mails.map(|(number, mail)| (number, mail, self.prepare_report(mail))).collect();
        let (is_on, first) = (reports.iter().any(|&(.., (_, is_on))| is_on), reports[0].1);
        let from = format!("{}@{}", self.name, recipient(first).rsplit('@').next().unwrap_or_default());
        self.toml.table_if(is_on, &format!("port.{name}")).text("connect", format!("{server}:25"));
        self.toml.table_if(is_on, &format!("route.{name}")).text("protocol", "smtp").text("port", name);
        self.toml.text("from", &from).text("encryption", "none").text("words", "plc");
        if is_on {
            let text = format!(
                "The file names no sender, so mail is from `{from}`. A word that has not been written triggers no \
                 report, and a value that is invalid is followed by `?`."
            );
            self.findings.note(first.line, text);
        }
        for (number, mail, (trigger, is_on)) in reports {
            self.toml.table_if(is_on, &format!("route.{name}.report.row_{number}"));
            if !mail.description.is_empty() {
                self.toml.comment(&mail.description);
            }
            self.toml.text("trigger", trigger).set("equals", mail.equals);
            self.toml.list("to", [string(recipient(mail))]).text("template", template_path(mail));
        }
    }

    /// Adds the report's trigger. Gives the name of that, and whether the report can be sent.
    fn prepare_report(&mut self, mail: &Mail) -> (String, bool) {
        let &Mail { line, trigger: word, equals, .. } = mail;
        let name = format!("word_{word}");
        let trigger = match word {
            ..WORDS => Some(self.word_row(name.clone(), word).described("triggers a report")),
            _ => status::counterpart(word, self.gateway).filter(|it| it.can_be(equals)).map(|it| it.row(name.clone())),
        };
        let lack = match (&trigger, self.written.source.files.contains_key(&template_path(mail))) {
            (None, _) => Some(format!("nothing here stands for status word {word} being {equals}")),
            (_, false) => Some("its template is missing".into()),
            _ => None,
        };
        // The row that a template has had added makes no events.
        trigger.into_iter().for_each(|row| self.points.replace(row));
        if let Some(lack) = &lack {
            self.findings.note(line, format!("This report is commented out, since {lack}."));
        }
        if !mail.recipient.contains('@') {
            let text = format!("The recipient has no domain, so it is written `{}`. Give it its own.", recipient(mail));
            self.findings.note(line, text);
        }
        (name, lack.is_none())
    }
}
