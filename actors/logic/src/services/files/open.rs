//! Files that a program has open. One that it writes takes the old one's place when it is closed.

use tandem_actor::{Plant, files::MAX_FILE_BYTES};

use crate::services::{Services, whole};

const MAX_OPEN: usize = 10;
const MAX_TEXT: usize = 256;

pub(crate) struct OpenFile {
    id: i64,
    pub(super) name: String,
    content: Vec<u8>,
    /// How far it has been read, unless it is being written.
    place: Option<usize>,
}

impl OpenFile {
    fn unread(&self) -> &[u8] {
        self.place.and_then(|place| self.content.get(place..)).unwrap_or_default()
    }

    pub(in crate::services) fn is_at_end(&self) -> bool {
        self.unread().is_empty()
    }

    pub(in crate::services) fn read_number(&mut self) -> Option<i32> {
        let number = self.unread().first_chunk().copied().map(i32::from_le_bytes);
        *self.place.as_mut()? += 4;
        number
    }

    /// Up to a NUL or the end of a line. What a string has no room for is left for the next.
    pub(in crate::services) fn read_text(&mut self) -> Vec<u16> {
        let unread = self.unread();
        let length = unread.iter().take(MAX_TEXT).take_while(|byte| !b"\0\r\n".contains(byte)).count();
        let ending = match unread[length..] {
            [b'\r', b'\n', ..] => 2,
            [0 | b'\r' | b'\n', ..] => 1,
            _ => 0,
        };
        let text = unread[..length].iter().copied().map(u16::from).collect();
        self.place = self.place.map(|place| place + length + ending);
        text
    }

    pub(in crate::services) fn write(&mut self, bytes: &[u8]) -> Option<()> {
        (self.place.is_none() && self.content.len() + bytes.len() <= MAX_FILE_BYTES).then(|| self.content.extend(bytes))
    }
}

impl<P: Plant> Services<P> {
    pub(in crate::services) fn open_file(&mut self, path: &str, writes: bool) -> Option<f64> {
        let name = self.free_file(path).ok().filter(|_| self.open_files.len() < MAX_OPEN)?;
        self.area().check_place(&name).ok()?;
        let (content, place) =
            if writes { (Vec::new(), None) } else { (self.area().content(&name)?.to_vec(), Some(0)) };
        let id = self.new_id();
        self.open_files.push(OpenFile { id, name, content, place });
        Some(id as f64)
    }

    pub(in crate::services) fn file(&mut self, id: f64) -> Option<&mut OpenFile> {
        let file = self.open_files.iter_mut().find(|file| file.id == whole(id));
        // A read has no status, and would otherwise look like the end of the file.
        if file.is_none() && id != 0.0 {
            self.fault = Some("a file is used that is not open; a stop or a takeover closes them all".into());
        }
        file
    }

    pub(in crate::services) fn close_file(&mut self, id: f64) -> Option<()> {
        let file = self.open_files.remove(self.open_files.iter().position(|file| file.id == whole(id))?);
        if file.place.is_some() { Some(()) } else { self.area().write(&file.name, file.content.into()).ok() }
    }
}
