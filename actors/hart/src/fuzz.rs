//! What the fuzz target runs. It takes any bytes, and panics only if the code under test is wrong.

use tandem_actor::Dissector;
use tandem_config::hart::{Item, Point};
use tandem_points::PointId;

use crate::{
    HartDissector,
    frame::Framer,
    readings::value,
    universal::{Identity, Label, Limits, Reply, pack, unpack},
};

/// Reads `bytes` as a stream of frames, and as the reply to each command.
pub fn replies(bytes: &[u8]) {
    for frame in Framer::default().handle_bytes(bytes).into_iter().flatten() {
        assert_eq!(Framer::default().handle_bytes(&frame.encode(2)), [Ok(frame)]);
    }
    HartDissector::default().describe(bytes);
    let Some(reply) = Reply::parse(bytes) else { return };
    let known = Identity::parse(&[254, 1, 2, 5, 5, 1, 1, 0, 0, 0, 0, 1]);
    let identity = Identity::parse(&reply.data).or(known).expect("the second is sound");
    let items = (0..4).flat_map(|index| [Item::Variable(index), Item::Units(index)]);
    for item in items.chain([Item::Current, Item::Percent, Item::UpperRange, Item::Damping, Item::Flag(7)]) {
        let point = Point { id: PointId::new(0), item, units: None };
        assert!(value(&point, &identity, &reply).is_none_or(|(value, _)| value.is_finite()));
    }
    Limits::parse(&reply.data);
    if let Some(label) = Label::parse(&reply.data) {
        assert_eq!(label.encode().as_deref(), Some(&reply.data[..21]));
    }
    let whole = &bytes[..bytes.len().min(240) / 3 * 3];
    assert_eq!(pack(&unpack(whole), whole.len() / 3 * 4), whole);
}
