//! Fills one ASDU.

use super::{ADDRESS_BYTES, Asdu, Content, HEADER_BYTES, IN_SEQUENCE, Object, Type};

const MAX_OBJECTS: usize = 127;

#[derive(Debug)]
pub(crate) struct Packer {
    cause: u8,
    originator: u8,
    most_bytes: usize,
    /// With the address of its last object.
    filled: Option<(Asdu, u32)>,
    /// Spares the next object a search for its type.
    last_kind: Option<Type>,
}

impl Packer {
    pub(crate) fn new(cause: u8, originator: u8, most_bytes: usize) -> Self {
        Self { cause, originator, most_bytes, filled: None, last_kind: None }
    }

    /// The most objects of type `kind` that one ASDU can hold.
    pub(crate) fn capacity(kind: Type, most_bytes: usize, may_share_address: bool) -> usize {
        let each = kind.object_bytes() + if may_share_address { 0 } else { ADDRESS_BYTES };
        ((most_bytes - HEADER_BYTES) / each).min(MAX_OBJECTS)
    }

    /// Says whether `object` goes with the others, and has fitted. The first always does.
    pub(crate) fn push(&mut self, content: Content, object: Object<'_>, may_share_address: bool) -> bool {
        let (is_timed, place) = (object.tag.is_some(), object.place);
        let kind = self.last_kind.filter(|last| (last.content, last.is_timed) == (content, is_timed));
        let kind = *self.last_kind.insert(kind.unwrap_or_else(|| Type::of(content, is_timed)));
        let (asdu, last) =
            self.filled.get_or_insert_with(|| (Asdu::empty(kind, self.cause, self.originator, place.station), 0));
        let follows = may_share_address && !kind.is_timed && asdu.count() > 0 && place.object == *last + 1;
        // With one object, the two layouts are the same, so the second decides.
        let in_sequence = asdu.is_sequence() || (follows && asdu.count() == 1);
        let size = asdu.0.len() + kind.object_bytes() + if in_sequence { 0 } else { ADDRESS_BYTES };
        let belongs = (asdu.type_id(), asdu.station()) == (kind.id, place.station) && (follows || !in_sequence);
        let fits = belongs && size <= self.most_bytes && asdu.count() < MAX_OBJECTS;
        if fits {
            asdu.0[1] |= if in_sequence { IN_SEQUENCE } else { 0 };
            asdu.append(object);
            *last = place.object;
        }
        fits
    }

    pub(crate) fn finish(self) -> Option<Asdu> {
        self.filled.map(|(asdu, _)| asdu)
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, sample::select};
    use tandem_config::iec104::Place;

    use super::*;
    use crate::asdu::{TYPES, Tag};

    proptest! {
        #![proptest_config(crate::seeded(1000))]

        #[test]
        fn what_is_packed_keeps_to_its_limits_and_reads_back(
            kind in select(TYPES),
            steps in vec(prop_oneof![30 => Just(1_u32), 1 => 0_u32..3], 1..200),
            (most_bytes, may_share_address, bytes) in (25_usize..=249, any::<bool>(), any::<[u8; 7]>()),
        ) {
            let (mut packer, mut object, mut packed) = (Packer::new(20, 0, most_bytes), 0, Vec::new());
            for step in steps {
                object += step;
                let (element, tag) = (&bytes[..kind.element_bytes()], kind.is_timed.then_some(Tag(bytes)));
                let next = Object { place: Place { station: 7, object }, element, tag };
                if !packer.push(kind.content, next, may_share_address) {
                    break;
                }
                packed.push(next);
            }
            let bytes = packer.finish().unwrap().into_bytes();
            prop_assert!(bytes.len() <= most_bytes);
            let asdu = Asdu::parse(bytes).unwrap();
            prop_assert_eq!(asdu.objects().collect::<Vec<_>>(), packed);
        }
    }
}
