//! The services of the blocks that talk to other boxes, or use files.

use std::time::Duration;

use tandem_actor::{Call, Plant};

use super::{Services, calls::Topic, files::Transfer, serial::from_hex, services, whole};

const POLL_PATIENCE: Duration = Duration::from_secs(30);

services! {
    Outside:
    /// Hands over a word, or a text, for the next service that takes some.
    Put,
    PutText,
    /// How many words or characters the last service has given, one of them, and one of its details.
    Size,
    Item,
    Detail,
    /// These give a ticket.
    Modbus,
    Peer,
    Poll,
    Hart,
    Ping,
    /// It takes one.
    Progress,
    /// These give 0 if they fail.
    ListAdd,
    ListClear,
    PortOpen,
    PortClear,
    PortRead,
    PortWrite,
    FileOpen,
    FileClose,
    FileEnded,
    ReadNumber,
    ReadText,
    WriteNumber,
    WriteText,
    /// These give a status.
    IsFolder,
    Enter,
    Where,
    MakeFolder,
    RemoveFolder,
    RemoveFile,
    Copy,
    Rename,
    SumUp,
    FindFile,
    Execute,
}

/// A `STRING` has one in each character.
fn bytes(text: &[u16]) -> Option<Vec<u8>> {
    text.iter().map(|&character| character.try_into().ok()).collect()
}

fn worked(done: Option<()>) -> f64 {
    done.is_some().into()
}

impl<P: Plant> Services<P> {
    pub(super) fn serve_outside(&mut self, service: Outside, numbers: &[f64], texts: [&[u16]; 2]) -> Result<f64, f64> {
        let [name, other] = texts.map(|text| move || String::from_utf16_lossy(text));
        let index = |number: f64| usize::try_from(whole(number)).unwrap_or(usize::MAX);
        let status = match (service, numbers) {
            (Outside::Size, []) => return Ok(self.given.len() as f64),
            (Outside::Item, &[place]) => return Ok(self.given.get(index(place)).map_or(0.0, |&item| item.into())),
            (Outside::Detail, &[place]) => return self.details.get(index(place)).copied().ok_or(0.0),
            (Outside::Modbus, &[is_ip, port, unit, function, register, count, patience]) => {
                let (host, numbers) = ((is_ip != 0.0).then(name), [port, unit, function, register, count, patience]);
                return self.call_modbus(host.as_deref(), numbers).map_err(|status| -status);
            }
            (Outside::Peer, &[is_write, address, patience]) => {
                return self.call_peer(is_write != 0.0, &name(), address, patience);
            }
            (Outside::Poll, []) => return self.call(Topic::Dnp3, Call::Poll, POLL_PATIENCE).ok_or(-127.0),
            (Outside::Hart, &[channel]) => {
                let request = bytes(&std::mem::take(&mut self.taken));
                return self.call_hart(channel, request);
            }
            (Outside::Ping, &[size, hops, patience]) => {
                return self.ping(&name(), [size, hops, patience]).ok_or(-2001.0);
            }
            (Outside::Progress, &[ticket, lost]) => return Ok(self.progress(ticket, lost)),
            (Outside::ListAdd, &[is_write, index, kind, handle]) => {
                return Ok(worked(self.add_to_list(is_write != 0.0, &name(), [index, kind, handle])));
            }
            (Outside::ListClear, &[is_write]) => return Ok(worked(self.clear_list(is_write != 0.0, &name()))),
            (Outside::Put, &[word]) => whole(word).try_into().map(|word| self.taken.push(word)).or(Err(f64::NAN)),
            (Outside::PutText, []) => {
                self.taken = texts[0].into();
                Ok(())
            }
            (Outside::IsFolder, []) => self.folder(&name()).map(drop),
            (Outside::Enter, []) => self.folder(&name()).map(|folder| self.kept.folder = folder),
            (Outside::Where, []) => {
                self.given = format!("/user/{}", self.kept.folder).trim_end_matches('/').encode_utf16().collect();
                Ok(())
            }
            (Outside::MakeFolder, []) => self.make_folder(&name()),
            (Outside::RemoveFolder, &[with_content]) => self.remove_folder(&name(), with_content != 0.0),
            (Outside::RemoveFile, []) => self.remove_file(&name()),
            (Outside::Copy, [0.0]) => self.transfer(Transfer::Copy, &name(), &other()),
            (Outside::Copy, [_]) => self.transfer(Transfer::Overwrite, &name(), &other()),
            (Outside::Rename, []) => self.transfer(Transfer::Rename, &name(), &other()),
            (Outside::SumUp, []) => self.sum_up(&name(), &other()),
            (Outside::FindFile, &[operation]) => self.find_file(operation, &name(), &other()),
            (Outside::Execute, []) => return Ok(self.execute(&name())),
            _ => return self.serve_handle(service, numbers, texts[0]),
        };
        status.map(|()| 0.0)
    }

    /// Those of open ports and files.
    fn serve_handle(&mut self, service: Outside, numbers: &[f64], text: &[u16]) -> Result<f64, f64> {
        let name = || String::from_utf16_lossy(text);
        Ok(match (service, numbers) {
            (Outside::PortOpen, []) => self.open_port(&name())?,
            (Outside::PortClear, &[id, stays_open]) => self.clear_port(id, stays_open != 0.0)?,
            (Outside::PortRead, &[id, most, last]) => self.read_port(id, most, last)?,
            (Outside::PortWrite, &[id, is_hex]) => {
                self.write_port(id, if is_hex == 0.0 { bytes(text) } else { from_hex(&name()) })?
            }
            (Outside::FileOpen, &[writes]) => self.open_file(&name(), writes != 0.0).unwrap_or(0.0),
            (Outside::FileClose, &[id]) => worked(self.close_file(id)),
            (Outside::FileEnded, &[id]) => self.file(id).is_none_or(|file| file.is_at_end()).into(),
            (Outside::ReadNumber, &[id]) => self.file(id).and_then(super::OpenFile::read_number).unwrap_or(0).into(),
            (Outside::ReadText, &[id]) => {
                self.given = self.file(id).map(super::OpenFile::read_text).unwrap_or_default();
                1.0
            }
            (Outside::WriteNumber, &[id, number]) => {
                worked(self.file(id).and_then(|file| file.write(&whole(number).to_le_bytes()[..4])))
            }
            (Outside::WriteText, &[id]) => {
                worked(self.file(id).and_then(|file| file.write(&bytes(&[text, &[0]].concat())?)))
            }
            _ => f64::NAN,
        })
    }
}
