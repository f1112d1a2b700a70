//! Application service data units.

pub(crate) mod element;
mod packer;
mod tag;
mod types;

use tandem_config::iec104::Place;

#[cfg(any(test, feature = "fuzzing"))]
pub(crate) use self::types::TYPES;
pub(crate) use self::{
    packer::Packer,
    tag::Tag,
    types::{Content, Type, cause},
};
use crate::Violation;

const HEADER_BYTES: usize = 6;
const ADDRESS_BYTES: usize = 3;
/// In the second byte, above the number of objects.
const IN_SEQUENCE: u8 = 0x80;
/// In the third, above the cause.
const TEST: u8 = 0x80;
const NEGATIVE: u8 = 0x40;

/// If its type is known, it has the right size. It is kept as bytes, since most replies mirror their request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Asdu(Vec<u8>);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Object<'a> {
    pub(crate) place: Place,
    pub(crate) element: &'a [u8],
    pub(crate) tag: Option<Tag>,
}

impl Asdu {
    pub(crate) fn parse(bytes: Vec<u8>) -> Result<Self, Violation> {
        let (size, asdu) = (bytes.len(), Self(bytes));
        let fits = |known: Type| {
            let addresses = if asdu.is_sequence() { asdu.count().min(1) } else { asdu.count() };
            size == HEADER_BYTES + addresses * ADDRESS_BYTES + asdu.count() * known.object_bytes()
        };
        if size >= HEADER_BYTES && asdu.kind().is_none_or(fits) { Ok(asdu) } else { Err(Violation::Size(size)) }
    }

    pub(crate) fn single(content: Content, cause: u8, object: Object<'_>) -> Self {
        let mut asdu = Self::empty(Type::of(content, object.tag.is_some()), cause, 0, object.place.station);
        asdu.append(object);
        asdu
    }

    /// One that is about a whole `station`.
    pub(crate) fn general(content: Content, cause: u8, station: u16, qualifier: u8) -> Self {
        Self::single(content, cause, Object { place: Place { station, object: 0 }, element: &[qualifier], tag: None })
    }

    fn empty(kind: Type, cause: u8, originator: u8, station: u16) -> Self {
        let mut bytes = Vec::with_capacity(u8::MAX.into());
        bytes.extend([[kind.id, 0], [cause, originator], station.to_le_bytes()].as_flattened());
        Self(bytes)
    }

    fn append(&mut self, Object { place, element, tag }: Object<'_>) {
        if !self.is_sequence() {
            self.0.extend(&place.object.to_le_bytes()[..ADDRESS_BYTES]);
        }
        self.0.extend(element);
        self.0.extend(tag.as_ref().map_or(&[][..], |tag| &tag.0));
        self.0[1] += 1;
    }

    pub(crate) fn type_id(&self) -> u8 {
        self.0[0]
    }

    /// Its type, if that is known.
    pub(crate) fn kind(&self) -> Option<Type> {
        Type::by_id(self.type_id())
    }

    pub(crate) fn content(&self) -> Option<Content> {
        self.kind().map(|known| known.content)
    }

    fn count(&self) -> usize {
        (self.0[1] & !IN_SEQUENCE).into()
    }

    fn is_sequence(&self) -> bool {
        self.0[1] & IN_SEQUENCE != 0
    }

    pub(crate) fn cause(&self) -> u8 {
        self.0[2] & !(TEST | NEGATIVE)
    }

    pub(crate) fn is_test(&self) -> bool {
        self.0[2] & TEST != 0
    }

    pub(crate) fn is_negative(&self) -> bool {
        self.0[2] & NEGATIVE != 0
    }

    /// Some stations leave out the negative bit where the cause says it all.
    pub(crate) fn is_refusal(&self) -> bool {
        self.is_negative() || (cause::UNKNOWN_TYPE..=cause::UNKNOWN_OBJECT).contains(&self.cause())
    }

    pub(crate) fn originator(&self) -> u8 {
        self.0[3]
    }

    pub(crate) fn station(&self) -> u16 {
        u16::from_le_bytes([self.0[4], self.0[5]])
    }

    /// All that follows the header.
    pub(crate) fn body(&self) -> &[u8] {
        &self.0[HEADER_BYTES..]
    }

    /// None if its type is not known.
    pub(crate) fn objects(&self) -> impl Iterator<Item = Object<'_>> {
        let (kind, mut rest, mut next) = (self.kind(), self.body(), None);
        std::iter::from_fn(move || {
            let object = next.filter(|_| self.is_sequence()).or_else(|| {
                Some(rest.split_off(..ADDRESS_BYTES)?.iter().rfold(0, |high, &low| high << 8 | u32::from(low)))
            })?;
            let (element, tag) = rest.split_off(..kind?.object_bytes())?.split_at(kind?.element_bytes());
            next = Some(object + 1);
            Some(Object {
                place: Place { station: self.station(), object },
                element,
                tag: tag.try_into().ok().map(Tag),
            })
        })
        .take(self.count())
    }

    /// Its object, if it has just one.
    pub(crate) fn object(&self) -> Option<Object<'_>> {
        self.objects().next().filter(|_| self.count() == 1)
    }

    pub(crate) fn for_station(&self, station: u16) -> Self {
        Self([&self.0[..4], &station.to_le_bytes(), self.body()].concat())
    }

    /// The same with `bytes` at the start of its first object, after the address.
    pub(crate) fn overwritten(&self, bytes: &[u8]) -> Self {
        let mut changed = self.clone();
        changed.0.iter_mut().skip(HEADER_BYTES + ADDRESS_BYTES).zip(bytes).for_each(|(old, new)| *old = *new);
        changed
    }

    pub(crate) fn reply(&self, cause: u8) -> Self {
        let mut reply = self.clone();
        reply.0[2] = reply.0[2] & TEST | cause;
        reply
    }

    pub(crate) fn refusal(&self, cause: u8) -> Self {
        self.reply(cause | NEGATIVE)
    }

    /// Whether it mirrors `request`, whatever its cause.
    pub(crate) fn answers(&self, request: &Self) -> bool {
        let subject = |asdu: &Self| (asdu.type_id(), asdu.object().map(|object| object.place));
        subject(self) == subject(request) && self.cause() != cause::ACTIVATION
    }

    pub(crate) fn into_bytes(self) -> Vec<u8> {
        self.0
    }
}
