//! Group 70: one master's transfers to and from the file area.

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use tandem_actor::{
    Moment, Station,
    files::{self, File, FileError},
};
use tandem_config::dnp3::Files;
use tandem_points::Timestamp;

use super::Source;
use crate::{
    request::{Cursor, Range, function, group},
    response::{HEADER_BYTES, Iin},
    variation::time_bytes,
};

/// Reading this gives the route's device profile.
const PROFILE: &str = "dnpDPCfg.xml";
const IDLE_LIMIT: Duration = Duration::from_secs(60);
const LAST_BLOCK: u32 = 1 << 31;
/// The header of an object, and its size.
const PREFIX_BYTES: usize = 6;
/// What goes before the data of a block.
const BLOCK_OVERHEAD: usize = HEADER_BYTES + PREFIX_BYTES + 8;

mod variation {
    pub(super) const COMMAND: u8 = 3;
    pub(super) const STATUS: u8 = 4;
    pub(super) const BLOCK: u8 = 5;
    pub(super) const BLOCK_STATUS: u8 = 6;
    pub(super) const DESCRIPTOR: u8 = 7;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Status {
    Success = 0,
    Denied = 1,
    BadMode = 2,
    NotFound = 3,
    TooManyOpen = 5,
    BadHandle = 6,
    BadBlockSize = 7,
    NotOpen = 16,
    Expired = 17,
    NoRoom = 18,
    OutOfSequence = 20,
}

impl From<FileError> for Status {
    fn from(error: FileError) -> Self {
        match error {
            FileError::BadName | FileError::Forbidden => Self::Denied,
            FileError::NotFound => Self::NotFound,
            FileError::NoRoom => Self::NoRoom,
        }
    }
}

#[derive(Debug)]
enum Transfer {
    Reading(Arc<[u8]>),
    /// A file appears only once it is closed after its last block.
    Writing {
        name: String,
        content: Vec<u8>,
        is_whole: bool,
    },
}

#[derive(Debug)]
struct Open {
    handle: u32,
    transfer: Transfer,
    block_size: usize,
    next_block: u32,
    last_use: Instant,
}

#[derive(Debug, Default)]
pub(super) struct Transfers {
    open: Option<Open>,
    expired: Option<u32>,
    last_handle: u32,
}

/// The objects of a response, and whether it must wait until a change is stored.
type Answer = (Vec<u8>, bool);

fn object(variation: u8, parts: &[&[u8]]) -> Vec<u8> {
    let body = parts.concat();
    [&[group::FILE, variation, 0x5B, 1][..], &short(body.len()), &body].concat()
}

fn short(number: usize) -> [u8; 2] {
    u16::try_from(number).unwrap_or(u16::MAX).to_le_bytes()
}

fn long(number: usize) -> [u8; 4] {
    u32::try_from(number).unwrap_or(u32::MAX).to_le_bytes()
}

/// `file` is the handle, the size and the block size.
fn status(file: (u32, usize, usize), request: [u8; 2], result: Result<(), Status>) -> Vec<u8> {
    let status = [result.err().unwrap_or(Status::Success) as u8];
    object(variation::STATUS, &[&file.0.to_le_bytes(), &long(file.1), &short(file.2), &request, &status])
}

fn block_status(handle: u32, block: u32, result: Result<(), Status>) -> Vec<u8> {
    let status = [result.err().unwrap_or(Status::Success) as u8];
    object(variation::BLOCK_STATUS, &[&handle.to_le_bytes(), &block.to_le_bytes(), &status])
}

/// A file or, with its entries for content, a folder.
struct Entry {
    is_file: bool,
    size: usize,
    time: Timestamp,
    content: Arc<[u8]>,
}

impl Entry {
    fn descriptor(&self, name: &str, request: [u8; 2], access: Files) -> Vec<u8> {
        let permissions: u16 = if access == Files::Write { 0o666 } else { 0o444 };
        let head: [&[u8]; 5] =
            [&short(20), &short(name.len()), &short(self.is_file.into()), &long(self.size), &time_bytes(self.time)];
        [&head.concat()[..], &permissions.to_le_bytes(), &request, name.as_bytes()].concat()
    }
}

impl From<&File> for Entry {
    fn from(file: &File) -> Self {
        Self { is_file: true, size: file.content.len(), time: file.time, content: file.content.clone() }
    }
}

fn find(path: &str, source: &Source<'_, impl Station>, time: Timestamp) -> Result<Entry, Status> {
    let (files, path) = (source.station.files(), path.trim_end_matches('/'));
    let folder = match files::name(path) {
        _ if matches!(path, "" | ".") => String::new(),
        Ok(PROFILE) => {
            return Ok((&File { name: PROFILE.into(), content: source.profile().into_bytes().into(), time }).into());
        }
        Ok(name) if let Some(file) = files.iter().find(|file| file.name == name) => return Ok(file.into()),
        name => format!("{}/", name.map_err(|_| Status::NotFound)?),
    };
    let within = files.iter().filter_map(|file| Some((file.name.strip_prefix(&folder)?, Entry::from(file))));
    let entries: BTreeMap<_, _> = within
        .map(|(rest, entry)| match rest.split_once('/') {
            Some((name, _)) => (name, Entry { is_file: false, size: 0, ..entry }),
            None => (rest, entry),
        })
        .collect();
    let content =
        entries.iter().flat_map(|(name, entry)| entry.descriptor(name, [0; 2], source.settings.files)).collect();
    (folder.is_empty() || !entries.is_empty())
        .then_some(Entry { is_file: false, size: entries.len(), time, content })
        .ok_or(Status::NotFound)
}

fn writable<'a>(path: &'a str, source: &Source<'_, impl Station>) -> Result<&'a str, Status> {
    source.station.check_file_change()?;
    Some(files::name(path)?)
        .filter(|&name| name != PROFILE && source.settings.files == Files::Write)
        .ok_or(Status::Denied)
}

/// The name in a command or a descriptor, which begin with its place and its size.
fn name_in(body: &[u8]) -> Result<String, Iin> {
    let mut cursor = Cursor::new(body);
    let (offset, size) = (usize::from(cursor.number(true)?), usize::from(cursor.number(true)?));
    let name = body.get(offset..offset + size).ok_or(Iin::PARAMETER_ERROR)?;
    Ok(String::from_utf8_lossy(name).trim_end_matches('\0').into())
}

impl Transfers {
    /// Forgets the open file. No handle is used again.
    pub(super) fn abort(&mut self) {
        self.open = None;
    }

    pub(super) fn serve(
        &mut self,
        function: u8,
        objects: &[u8],
        source: &mut Source<'_, impl Station>,
        now: Moment,
    ) -> Result<Answer, Iin> {
        let mut cursor = Cursor::new(objects);
        let header = cursor.next_header()?.ok_or(Iin::PARAMETER_ERROR)?;
        if header.group != group::FILE {
            return Err(Iin::OBJECT_UNKNOWN);
        } else if header.range != Range::Free(1) || usize::from(cursor.number(true)?) != cursor.rest().len() {
            return Err(Iin::PARAMETER_ERROR);
        }
        self.expired = self
            .open
            .take_if(|open| now.instant >= open.last_use + IDLE_LIMIT)
            .map(|open| open.handle)
            .or(self.expired);
        let body = cursor.rest();
        let long = |cursor: &mut Cursor<'_>| cursor.take().map(u32::from_le_bytes);
        match (function, header.variation) {
            (function::OPEN_FILE | function::DELETE_FILE, variation::COMMAND) => {
                let (name, _, mode, block_size, request) =
                    (name_in(body)?, cursor.bytes(20)?, cursor.number(true)?, cursor.number(true)?, cursor.take()?);
                if function == function::DELETE_FILE {
                    let deleted = writable(&name, source).and_then(|name| Ok(source.station.write_file(name, None)?));
                    return Ok((status((0, 0, 0), request, deleted), deleted.is_ok()));
                }
                let opened = self.open(&name, mode, block_size.into(), source, now);
                Ok((status(opened.unwrap_or_default(), request, opened.map(drop)), false))
            }
            (function::CLOSE_FILE | function::ABORT_FILE, variation::STATUS) => {
                let (handle, _, request) = (long(&mut cursor)?, cursor.bytes(6)?, cursor.take()?);
                let closed = self.close(handle, function == function::CLOSE_FILE, source, now.instant);
                Ok((status((handle, 0, 0), request, closed.map(drop)), closed == Ok(true)))
            }
            (function::READ | function::WRITE, variation::BLOCK) => {
                let (handle, block) = (long(&mut cursor)?, long(&mut cursor)?);
                let done = self.opened(handle, now.instant).and_then(|open| match function {
                    function::READ => open.read(block & !LAST_BLOCK),
                    _ => open.write(block, cursor.rest()).map(|()| block_status(handle, block, Ok(()))),
                });
                Ok((done.unwrap_or_else(|status| block_status(handle, block, Err(status))), false))
            }
            (function::DESCRIBE_FILE, variation::DESCRIPTOR) => {
                let (name, _, request) = (name_in(body)?, cursor.bytes(18)?, cursor.take()?);
                let answer = match find(&name, source, now.wall) {
                    Ok(entry) => {
                        object(variation::DESCRIPTOR, &[&entry.descriptor(&name, request, source.settings.files)])
                    }
                    Err(why) => status((0, 0, 0), request, Err(why)),
                };
                (HEADER_BYTES + answer.len() <= source.settings.fragment_size)
                    .then_some((answer, false))
                    .ok_or(Iin::PARAMETER_ERROR)
            }
            _ => Err(Iin::OBJECT_UNKNOWN),
        }
    }

    /// Gives the handle, the size and the block size.
    fn open(
        &mut self,
        path: &str,
        mode: u16,
        block_size: usize,
        source: &Source<'_, impl Station>,
        now: Moment,
    ) -> Result<(u32, usize, usize), Status> {
        let writing = |content| {
            Ok::<_, Status>((Transfer::Writing { name: writable(path, source)?.into(), content, is_whole: false }, 0))
        };
        let (transfer, size) = match mode {
            _ if self.open.is_some() => return Err(Status::TooManyOpen),
            _ if block_size == 0 => return Err(Status::BadBlockSize),
            1 => find(path, source, now.wall)
                .map(|entry| (Transfer::Reading(entry.content.clone()), entry.content.len()))?,
            2 => writing(Vec::new())?,
            3 => writing(
                find(path, source, now.wall)
                    .ok()
                    .filter(|entry| entry.is_file)
                    .map(|entry| entry.content.to_vec())
                    .unwrap_or_default(),
            )?,
            _ => return Err(Status::BadMode),
        };
        // A handle from before a takeover is then unlikely to be taken for this one.
        self.last_handle =
            self.last_handle.wrapping_add(u32::try_from(now.wall.millis().rem_euclid(1 << 20)).unwrap_or(0) + 1).max(1);
        let (handle, block_size) = (self.last_handle, block_size.min(source.settings.fragment_size - BLOCK_OVERHEAD));
        self.open = Some(Open { handle, transfer, block_size, next_block: 0, last_use: now.instant });
        Ok((handle, size, block_size))
    }

    fn opened(&mut self, handle: u32, now: Instant) -> Result<&mut Open, Status> {
        let missing = if self.expired == Some(handle) { Status::Expired } else { Status::BadHandle };
        let open = self.open.as_mut().filter(|open| open.handle == handle).ok_or(missing)?;
        open.last_use = now;
        Ok(open)
    }

    /// Says whether a file has been written.
    fn close(
        &mut self,
        handle: u32,
        keeps: bool,
        source: &mut Source<'_, impl Station>,
        now: Instant,
    ) -> Result<bool, Status> {
        self.opened(handle, now)?;
        match self.open.take().filter(|_| keeps).map(|open| (open.transfer, open.next_block)) {
            Some((Transfer::Writing { is_whole: false, .. }, 1..)) => Err(Status::OutOfSequence),
            Some((Transfer::Writing { name, content, .. }, _)) => {
                Ok(source.station.write_file(&name, Some(content.into())).map(|()| true)?)
            }
            _ => Ok(false),
        }
    }
}

impl Open {
    fn read(&mut self, block: u32) -> Result<Vec<u8>, Status> {
        let Transfer::Reading(content) = &self.transfer else { return Err(Status::NotOpen) };
        // The last block may be asked for again, since its response may have been lost.
        let start = Some(block as usize)
            .filter(|_| block == self.next_block || block + 1 == self.next_block)
            .map(|block| block * self.block_size);
        let rest = start
            .and_then(|start| content.get(start..))
            .filter(|rest| block == 0 || !rest.is_empty())
            .ok_or(Status::OutOfSequence)?;
        let number = if rest.len() > self.block_size { block } else { block | LAST_BLOCK };
        self.next_block = block + 1;
        Ok(object(
            variation::BLOCK,
            &[&self.handle.to_le_bytes(), &number.to_le_bytes(), &rest[..rest.len().min(self.block_size)]],
        ))
    }

    fn write(&mut self, block: u32, data: &[u8]) -> Result<(), Status> {
        let Transfer::Writing { content, is_whole, .. } = &mut self.transfer else { return Err(Status::NotOpen) };
        if *is_whole || block & !LAST_BLOCK != self.next_block {
            return Err(Status::OutOfSequence);
        } else if data.len() > self.block_size {
            return Err(Status::BadBlockSize);
        } else if content.len() + data.len() > files::MAX_FILE_BYTES {
            return Err(Status::NoRoom);
        }
        content.extend(data);
        (self.next_block, *is_whole) = (self.next_block + 1, block & LAST_BLOCK != 0);
        Ok(())
    }
}
