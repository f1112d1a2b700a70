//! A master's application fragments, and the headers of objects in any fragment.

use std::ops::RangeInclusive;

use crate::response::Iin;

/// Bits of the application control byte.
pub(crate) mod control {
    pub(crate) const FIRST: u8 = 0x80;
    pub(crate) const FINAL: u8 = 0x40;
    pub(crate) const CONFIRM: u8 = 0x20;
    pub(crate) const UNSOLICITED: u8 = 0x10;
    pub(crate) const SEQUENCE: u8 = 0x0F;
}

/// Application function codes.
pub(crate) mod function {
    pub(crate) const CONFIRM: u8 = 0;
    pub(crate) const READ: u8 = 1;
    pub(crate) const WRITE: u8 = 2;
    pub(crate) const SELECT: u8 = 3;
    pub(crate) const OPERATE: u8 = 4;
    pub(crate) const DIRECT_OPERATE: u8 = 5;
    pub(crate) const DIRECT_OPERATE_NO_ACK: u8 = 6;
    pub(crate) const FREEZE: u8 = 7;
    pub(crate) const FREEZE_NO_ACK: u8 = 8;
    pub(crate) const FREEZE_CLEAR: u8 = 9;
    pub(crate) const FREEZE_CLEAR_NO_ACK: u8 = 10;
    pub(crate) const COLD_RESTART: u8 = 13;
    pub(crate) const WARM_RESTART: u8 = 14;
    pub(crate) const INITIALIZE_DATA: u8 = 15;
    pub(crate) const ENABLE_UNSOLICITED: u8 = 20;
    pub(crate) const DISABLE_UNSOLICITED: u8 = 21;
    pub(crate) const ASSIGN_CLASS: u8 = 22;
    pub(crate) const DELAY_MEASUREMENT: u8 = 23;
    pub(crate) const RECORD_CURRENT_TIME: u8 = 24;
    pub(crate) const OPEN_FILE: u8 = 25;
    pub(crate) const CLOSE_FILE: u8 = 26;
    pub(crate) const DELETE_FILE: u8 = 27;
    pub(crate) const DESCRIBE_FILE: u8 = 28;
    pub(crate) const ABORT_FILE: u8 = 30;
    pub(crate) const AUTHENTICATE: u8 = 32;
    pub(crate) const AUTHENTICATION_ERROR: u8 = 33;
    pub(crate) const RESPONSE: u8 = 129;
    pub(crate) const UNSOLICITED_RESPONSE: u8 = 130;
    pub(crate) const AUTHENTICATION_RESPONSE: u8 = 131;

    /// Whether requests with this code go unanswered, even when it is not supported.
    pub(crate) fn is_unanswered(code: u8) -> bool {
        matches!(
            code,
            DIRECT_OPERATE_NO_ACK | FREEZE_NO_ACK | FREEZE_CLEAR_NO_ACK | 12 | AUTHENTICATION_ERROR | RESPONSE..
        )
    }
}

/// The groups that carry no point's value.
pub(crate) mod group {
    pub(crate) const ATTRIBUTE: u8 = 0;
    pub(crate) const RELAY: u8 = 12;
    pub(crate) const SET_POINT: u8 = 41;
    pub(crate) const TIME: u8 = 50;
    pub(crate) const COMMON_TIME: u8 = 51;
    pub(crate) const DELAY: u8 = 52;
    pub(crate) const CLASS: u8 = 60;
    pub(crate) const FILE: u8 = 70;
    pub(crate) const INDICATIONS: u8 = 80;
}

/// An application sequence number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Sequence(pub(crate) u8);

impl Sequence {
    pub(crate) fn next(self) -> Self {
        Self((self.0 + 1) & control::SEQUENCE)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Request {
    pub(crate) sequence: Sequence,
    /// Set only in the confirmation of an unsolicited response.
    pub(crate) is_unsolicited: bool,
    pub(crate) function: u8,
    pub(crate) objects: Vec<u8>,
}

impl Request {
    /// Gives nothing for a fragment that the standard says to ignore.
    pub(crate) fn parse(fragment: &[u8]) -> Option<Self> {
        let &[flags, function, ref objects @ ..] = fragment else { return None };
        let is_whole = flags & control::FIRST != 0 && flags & control::FINAL != 0;
        let is_unsolicited = flags & control::UNSOLICITED != 0;
        let sequence = Sequence(flags & control::SEQUENCE);
        (is_whole && (!is_unsolicited || function == function::CONFIRM)).then(|| Self {
            sequence,
            is_unsolicited,
            function,
            objects: objects.to_vec(),
        })
    }
}

/// Which objects a header means.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Range {
    All,
    Span(RangeInclusive<u16>),
    Count(u16),
    /// This many, each after its index.
    Indexed {
        count: u16,
        is_wide: bool,
    },
    /// This many, each after its size.
    Free(u16),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Header {
    pub(crate) group: u8,
    pub(crate) variation: u8,
    pub(crate) range: Range,
}

/// A place in the objects of a request. Running off their end is a parameter error.
#[derive(Debug)]
pub(crate) struct Cursor<'a> {
    objects: &'a [u8],
    position: usize,
}

impl<'a> Cursor<'a> {
    pub(crate) fn new(objects: &'a [u8]) -> Self {
        Self { objects, position: 0 }
    }

    pub(crate) fn position(&self) -> usize {
        self.position
    }

    pub(crate) fn rest(&self) -> &'a [u8] {
        &self.objects[self.position..]
    }

    pub(crate) fn bytes(&mut self, count: usize) -> Result<&'a [u8], Iin> {
        self.rest().get(..count).inspect(|_| self.position += count).ok_or(Iin::PARAMETER_ERROR)
    }

    pub(crate) fn take<const N: usize>(&mut self) -> Result<[u8; N], Iin> {
        self.rest().first_chunk().copied().inspect(|_| self.position += N).ok_or(Iin::PARAMETER_ERROR)
    }

    /// Milliseconds since 1970, in 48 bits.
    pub(crate) fn millis(&mut self) -> Result<i64, Iin> {
        self.take().map(|[a, b, c, d, e, f]| i64::from_le_bytes([a, b, c, d, e, f, 0, 0]))
    }

    /// An index or a count, of two bytes if `is_wide`.
    pub(crate) fn number(&mut self, is_wide: bool) -> Result<u16, Iin> {
        if is_wide { self.take().map(u16::from_le_bytes) } else { self.take().map(|[byte]| byte.into()) }
    }

    /// The next header of a request, which must mean some object.
    pub(crate) fn next_header(&mut self) -> Result<Option<Header>, Iin> {
        match self.any_header()? {
            Some(Header { range: Range::Count(0) | Range::Indexed { count: 0, .. }, .. }) => Err(Iin::PARAMETER_ERROR),
            header => Ok(header),
        }
    }

    pub(crate) fn any_header(&mut self) -> Result<Option<Header>, Iin> {
        if self.position == self.objects.len() {
            return Ok(None);
        }
        let [group, variation, qualifier] = self.take()?;
        let is_wide = matches!(qualifier, 0x01 | 0x08 | 0x28);
        let range = match qualifier {
            0x06 => Range::All,
            0x00 | 0x01 => Range::Span(self.number(is_wide)?..=self.number(is_wide)?),
            0x07 | 0x08 => Range::Count(self.number(is_wide)?),
            0x17 | 0x28 => Range::Indexed { count: self.number(is_wide)?, is_wide },
            0x5B => Range::Free(self.number(false)?),
            _ => return Err(Iin::PARAMETER_ERROR),
        };
        match range {
            Range::Span(span) if span.is_empty() => Err(Iin::PARAMETER_ERROR),
            range => Ok(Some(Header { group, variation, range })),
        }
    }
}
